"""The keywords that `backtest` has beside those of `offer`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats
from ..core.case import Case
from ..errors import Fault, InputError, Keyword, Message, Setting, shortlist
from . import flag_values
from .checks import flat, per_period, series_faults
from .keywords import Flag, Keywords, Series, keyword
from .lengths import Block, length_faults, periods_in
from .offer import OfferOptions

# The keywords of `offer` that a backtest does not take, and why.
REFUSED = {"baseline": "each offer makes its own, from the charges reached"}


def refusals(offer: OfferOptions) -> Iterator[Fault]:
    """A fault for each of the `REFUSED` keywords that is set."""
    for name, reason in REFUSED.items():
        if getattr(offer, name) is not None:
            yield Fault(f"{name} cannot be given: {reason}.")


def _request_faults(name: str, shares: Any, periods: int | None) -> Iterator[Fault]:
    if faults := list(series_faults(name, shares, periods)):
        yield from faults
        return
    beyond = np.flatnonzero(np.abs(flat(shares)) > 1)
    if len(beyond):
        cause = f" are shares from -1 to 1, but not at step {shortlist(beyond)}."
        yield Fault(Message(Keyword(name), cause))


@dataclass(frozen=True, kw_only=True)
class BacktestOptions(Keywords):
    """See `backtest`."""

    every: Block = keyword(
        "4h",
        check=length_faults,
        flag=Flag(
            help="how often an offer is made: a length or a number of periods",
            metavar="LENGTH",
            parse=flag_values.length,
            group=None,
        ),
    )
    horizon: Block = keyword(
        "24h",
        check=length_faults,
        flag=Flag(
            help="how far each offer reaches",
            metavar="LENGTH",
            parse=flag_values.length,
            group=None,
        ),
    )
    requests: ArrayLike | None = keyword(
        None,
        check=_request_faults,
        per_period=True,
        flag=Flag(
            help="of the reserve, from -1 (all down) to 1 (all up): one number per period, or a "
            "file with the columns time and share",
            unset="random, but the same in every run",
            metavar="SHARE",
            series=Series("share"),
            group=None,
        ),
    )

    def lengths(self, case: Case) -> tuple[int, int]:
        """The interval and the horizon, in periods."""
        every = periods_in("every", self.every, case.hours)
        horizon = periods_in("horizon", self.horizon, case.hours)
        if horizon < every:
            raise InputError(
                Message(
                    Setting("horizon", self.horizon),
                    " must be as long as ",
                    Setting("every", self.every),
                    ".",
                )
            )
        return every, horizon

    def shares(self, case: Case) -> Floats:
        """(periods) the share of the reserve that is requested."""
        if self.requests is not None:
            return per_period("requests", self.requests, case.index)
        hour = (np.arange(case.periods) * min(case.hours, 1.0) + 1e-9).astype(int)
        # A third of the requests are for all of the reserve.
        hourly = np.random.default_rng(0).uniform(-1.5, 1.5, hour[-1] + 1).clip(-1, 1)
        return hourly[hour]
