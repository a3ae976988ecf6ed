"""Which keywords each public call has."""

from __future__ import annotations

from .backtest import REFUSED, BacktestOptions
from .band import Options
from .common import CaseOptions
from .keywords import Declaration
from .offer import OfferOptions
from .schedule import ScheduleOptions


def _without(keywords: dict[str, Declaration], *names: str) -> dict[str, Declaration]:
    return {name: declared for name, declared in keywords.items() if name not in names}


_OFFER = OfferOptions.declarations() | CaseOptions.declarations()
_AGGREGATE = Options.declarations() | CaseOptions.declarations()

KEYWORDS: dict[str, dict[str, Declaration]] = {
    "schedule": ScheduleOptions.declarations() | CaseOptions.declarations(),
    "offer": _OFFER,
    "aggregate": _AGGREGATE,
    "backtest": BacktestOptions.declarations() | _without(_OFFER, *REFUSED),
    "compare": _without(_AGGREGATE, "method"),
}
