"""The keywords of `schedule`."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..core.arrays import Floats
from ..core.case import Case
from ..formulation.storage import STORAGE_MODELS
from .checks import number_faults, one_of, per_period, timed_faults
from .common import CommonOptions
from .keywords import Flag, Series, keyword

# A relaxed storage follows no real schedule.
_STORAGE_MODELS = [name for name in STORAGE_MODELS if name != "relaxed"]


@dataclass(frozen=True, kw_only=True)
class PricedOptions(CommonOptions):
    """The prices of the import, which `schedule` and `offer` share."""

    prices: ArrayLike | None = keyword(
        None,
        check=timed_faults,
        per_period=True,
        flag=Flag(
            help="per MWh of import: one number per period, or a file with times and prices",
            unset="stay nearest to the net's own schedule",
            metavar="PRICE",
            series=Series("price"),
            group=None,
        ),
    )
    peak_price: float | None = keyword(
        None,
        check=number_faults,
        flag=Flag(help="per MW of the highest import", metavar="PRICE", parse=float, group=None),
    )

    def import_prices(self, case: Case) -> Floats | None:
        """(periods) the price of a MWh of import."""
        if self.prices is None:
            return None
        return per_period("prices", self.prices, case.index, hours=case.hours)


@dataclass(frozen=True, kw_only=True)
class ScheduleOptions(PricedOptions):
    """See `schedule`."""

    storage_model: str = keyword(
        "general", check=one_of(_STORAGE_MODELS), flag=Flag(choices=_STORAGE_MODELS)
    )
