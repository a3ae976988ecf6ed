"""What an offer sells: its windows, its blocks, its activation budget and its bids.

Arrays of two rows hold the downward direction first.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from .tariff import Tariff

_WHOLE = 1e-9  # of a bid's step: a quotient that is this near to a whole number is one
LEAST_BUDGET = 1e-9  # keeps a zero out of a divisor
CLOSED = -1  # in place of a window's number
OUTWARD = np.array([[-1.0], [1.0]])  # from the baseline to the lower and to the upper edge


def whole_horizon(periods: int) -> Ints:
    """(2, T) one window in each direction, which is always open."""
    return np.zeros((2, periods), int)


def rebound_periods(windows: Ints) -> Bools:
    """(T) where no window is open, but one has been."""
    any_open = (windows != CLOSED).any(axis=0)
    return np.asarray(np.logical_or.accumulate(any_open) & ~any_open)


@dataclass(frozen=True, eq=False)
class Budget:
    """Periods of full activation. They count for each direction and window anew."""

    windows: Ints  # (2, T)
    periods: Floats  # (2, T) of the window that each period lies in

    @classmethod
    def unlimited(cls, periods: int) -> Budget:
        return cls(whole_horizon(periods), np.full((2, periods), np.inf))

    @property
    def active(self) -> Floats:
        """(2, T) the most periods of full activation in the open window, up to a period's end."""
        return np.minimum(self.periods, self.sum_so_far(self.windows != CLOSED))

    @property
    def is_last(self) -> Bools:
        """(2, T) the periods with which a window closes."""
        changes = np.diff(self.windows, axis=1, append=CLOSED) != 0
        return np.asarray(changes & (self.windows != CLOSED))

    def sum_so_far(self, values: Floats | Bools) -> Floats:
        """(2, T) the running sum of (2, T) values, from each window's start."""
        total = np.cumsum(values, axis=1, dtype=float)
        is_first = np.diff(self.windows, axis=1, prepend=CLOSED - 1) != 0
        first = np.maximum.accumulate(is_first * np.arange(total.shape[1]), axis=1)
        return total - np.take_along_axis(total - values, first, axis=1)

    def sum_per_window(self, values: Floats) -> Floats:
        """(2, T) the sum of (2, T) values over the window that each period lies in."""
        numbers = self.windows - CLOSED
        sums = [np.bincount(numbers[side], values[side])[numbers[side]] for side in range(2)]
        return np.array(sums)

    def left(self, activations: list[float]) -> Floats:
        """(2) for the next period's window, after these shares of the reserve from -1 to 1."""
        count = len(activations)
        now = min(count, self.windows.shape[1] - 1)
        in_same_window = self.windows[:, :count] == self.windows[:, [now]]
        spent = np.maximum(OUTWARD * np.array(activations), 0) * in_same_window
        return np.maximum(self.periods[:, now] - spent.sum(axis=1), 0)

    def after(self, activations: list[float]) -> Budget:
        """For the periods that remain."""
        windows = self.windows[:, len(activations) :]
        whole = self.periods[:, len(activations) :]
        is_open_now = windows == windows[:, :1]
        return Budget(windows, np.where(is_open_now, self.left(activations)[:, None], whole))


@dataclass(frozen=True, eq=False)
class Product:
    """What the market buys."""

    blocks: Ints  # (T) the same number for the periods of one block, ascending from 0
    symmetric: bool = False
    prices: Floats | None = None  # (2, T) without, reserve is shared fairly
    hours: Floats | None = None  # (2) the activation budget
    windows: Ints | None = None  # (2, T) the number of the open one, or CLOSED
    max_rebound: Floats | None = None  # (T) MW
    first_hours: Floats | None = None  # (2) what is left of the budget in windows already open
    committed: Floats | None = None  # (2, T) MW that are already sold
    bid_step: float | None = None  # MW
    min_bid: float | None = None
    # What the baseline is chosen for:
    import_prices: Floats | None = None  # (T)
    peak_price: float | None = None
    planned_energy: Floats | None = None  # (s) the least at the end, if nothing is requested

    @property
    def tariff(self) -> Tariff | None:
        return Tariff.of(self.import_prices, self.peak_price)

    @property
    def trades(self) -> bool:
        """Whether reserve and import both have prices, so that one can be given for the other."""
        return self.prices is not None and self.tariff is not None

    @property
    def least_bid(self) -> float:
        """MW; 0 if any reserve can be bid."""
        return float(self.rounded_up(np.array(max(self.bid_step or 0, self.min_bid or 0))))

    def rounded_up(self, reserves: Floats) -> Floats:
        """The least bids that cover these reserves."""
        bids = np.where(reserves > 0, np.maximum(reserves, self.min_bid or 0), 0.0)
        step = self.bid_step
        return step * np.ceil(bids / step - _WHOLE) if step else bids

    def rounded_down(self, reserves: Floats, noise: float) -> Floats:
        """The largest bids that these reserves cover, give or take `noise`."""
        step = self.bid_step
        bids = step * np.floor((reserves + noise) / step) if step else reserves
        return np.where(bids + noise >= self.least_bid, np.maximum(bids, self.least_bid), 0.0)

    def sold(self, reserves: Floats, noise: float) -> Floats:
        """(2, T) the bids of these reserves. A commitment holds if it lacks only `noise`."""
        if self.committed is not None:
            needed = self.highest_per_block(self.committed)[self.owner]
            reserves = np.where(reserves + noise >= needed, np.maximum(reserves, needed), reserves)
        return self.rounded_down(reserves, noise)

    def shortfall(self, reserves: Floats) -> Floats:
        """(2, T) MW by which these reserves miss the commitments."""
        if self.committed is None:
            return np.zeros(reserves.shape)
        return np.maximum(self.committed - reserves, 0)

    def highest_per_block(self, values: Floats) -> Floats:
        """Of (2, T) values that are not negative, by the numbers in `owner`."""
        highest = np.zeros(self.owner.max() + 1)
        np.maximum.at(highest, self.owner, values)
        return highest

    @property
    def window_numbers(self) -> Ints:
        """(2, T) also for a product without windows."""
        return whole_horizon(len(self.blocks)) if self.windows is None else self.windows

    @property
    def is_open(self) -> Bools:
        """(2, T) where reserve is offered."""
        return np.asarray(self.window_numbers != CLOSED)

    @property
    def owner(self) -> Ints:
        """(2, T) which reserve each edge and period belongs to. A block ends with its window."""
        starts_block = np.diff(self.blocks, prepend=self.blocks[0]) != 0
        windows = self.window_numbers
        starts_window = np.diff(windows, axis=1, prepend=windows[:, :1]) != 0
        owner = np.cumsum(starts_block | starts_window, axis=1)
        if not self.symmetric:
            owner[1] += owner[0, -1] + 1
        return owner

    def budget(self, hours_per_period: float) -> Budget | None:
        """None if activation is not limited."""
        if self.hours is None:
            return None
        windows = self.window_numbers
        hours = np.broadcast_to(self.hours[:, None], windows.shape)
        if self.first_hours is not None:
            hours = np.where(windows == windows[:, :1], self.first_hours[:, None], hours)
        return Budget(windows, hours / hours_per_period)

    def rest(self, first: int) -> Product:
        """From the period `first` on."""
        per_period = ("prices", "windows", "max_rebound", "committed", "import_prices")
        given = [name for name in per_period if getattr(self, name) is not None]
        remaining = {name: getattr(self, name)[..., first:] for name in given}
        return replace(self, blocks=self.blocks[first:] - self.blocks[first], **remaining)
