"""The keywords of `backtest`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Floats
from ..core.case import Case
from ..errors import Fault, InputError, shortlist
from .checks import flat, per_period, series_faults
from .final_charge import without_storages
from .offer import DIRECTIONS, Block, OfferOptions, length_faults, periods_in


@dataclass(frozen=True)
class BacktestOptions:
    every: Block
    horizon: Block
    requests: ArrayLike | None
    offer: OfferOptions

    def faults(self, periods: int | None) -> Iterator[Fault]:
        yield from length_faults("every", self.every)
        yield from length_faults("horizon", self.horizon)
        yield from self.offer.faults(periods)
        if self.offer.baseline is not None:
            yield Fault(
                "baseline cannot be given: each offer makes its own, from the charges reached."
            )
        if self.requests is not None:
            yield from (faults := list(series_faults("requests", self.requests, periods)))
            if not faults and len(beyond := np.flatnonzero(np.abs(flat(self.requests)) > 1)):
                yield Fault(
                    f"requests are shares from -1 to 1, but not at step {shortlist(beyond)}."
                )

    def lengths(self, case: Case) -> tuple[int, int]:
        """The interval and the horizon, in periods."""
        self.offer.product(case)  # its faults come before any work
        every = periods_in("every", self.every, case)
        horizon = periods_in("horizon", self.horizon, case)
        if horizon < every:
            raise InputError(f"horizon={self.horizon!r} must be as long as every={self.every!r}.")
        return every, horizon

    def on_periods(self, case: Case) -> BacktestOptions:
        """With one weight per period and direction, so that each offer can take its rows."""
        prices = self.offer.capacity_prices(case)
        if prices is None:
            return self
        weights = pd.DataFrame(prices.T, columns=list(DIRECTIONS))
        return replace(self, offer=replace(self.offer, weights=weights))

    def shares(self, case: Case) -> Floats:
        if self.requests is not None:
            return per_period("requests", self.requests, case.index)
        hour = (np.arange(case.periods) * min(case.hours, 1.0) + 1e-9).astype(int)
        # A third of the requests are for all of the reserve.
        return np.random.default_rng(0).uniform(-1.5, 1.5, hour[-1] + 1).clip(-1, 1)[hour]

    def offer_for(self, first: int, periods: int, absent: pd.Index) -> OfferOptions:
        """For these periods, in which some storages are `absent`."""
        weights = self.offer.weights
        rows = slice(first, first + periods)
        if weights is not None:
            weights = (
                weights.iloc[rows] if isinstance(weights, pd.DataFrame) else flat(weights)[rows]
            )
        final = without_storages(self.offer.final_soc_percent, absent)
        return replace(self.offer, weights=weights, final_soc_percent=final, progress=False)
