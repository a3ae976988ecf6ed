"""What an offer sells: its windows, its blocks and its activation budget.

Arrays of two rows hold the downward direction first.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Bools, Floats, Ints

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

    @property
    def window_numbers(self) -> Ints:
        """(2, T) also for a product without windows."""
        return whole_horizon(len(self.blocks)) if self.windows is None else self.windows

    @property
    def is_open(self) -> Bools:
        """(2, T) where reserve is offered."""
        return np.asarray(self.window_numbers != CLOSED)

    @cached_property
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
        return replace(
            self,
            blocks=self.blocks[first:] - self.blocks[first],
            prices=None if self.prices is None else self.prices[:, first:],
            windows=None if self.windows is None else self.windows[:, first:],
            max_rebound=None if self.max_rebound is None else self.max_rebound[first:],
        )
