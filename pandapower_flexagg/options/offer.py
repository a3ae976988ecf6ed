"""The keywords of `offer`."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Floats, Ints
from ..core.case import Case
from ..core.quiet import ignore_warnings
from ..errors import Fault, InputError
from ..formulation.reserve import Product
from ..results.dispatch import Dispatch
from .checks import flat, is_number, per_period, weight_faults
from .common import CommonOptions
from .timed import has_times

Block: TypeAlias = str | int | dt.timedelta | None
DIRECTIONS = ("down", "up")
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class OfferOptions(CommonOptions):
    baseline: Dispatch | None = None
    block: Block = None
    symmetric: bool = False
    activation_hours: float | Mapping[str, float] | None = None
    weights: ArrayLike | pd.DataFrame | None = None

    def faults(self, periods: int | None) -> Iterator[Fault]:
        yield from super().faults(periods)
        if not isinstance(self.baseline, Dispatch | None):
            yield Fault(
                f"baseline must be a Dispatch, not a {type(self.baseline).__name__}: an offer "
                "needs every device's power. Pass the result of `schedule`, or leave it out."
            )
        if self.block is not None:
            yield from length_faults("block", self.block)
        if not isinstance(self.symmetric, bool | np.bool_):
            yield Fault(f"symmetric={self.symmetric!r} must be True or False.")
        if self.activation_hours is not None:
            yield from _budget_faults(self.activation_hours)
        if self.weights is not None:
            yield from _price_faults(self.weights, periods)

    def product(self, case: Case) -> Product:
        blocks = _blocks(self.block, case.index, case.hours)
        budget = _budget(self.activation_hours)
        return Product(blocks, bool(self.symmetric), self.capacity_prices(case), budget)

    def capacity_prices(self, case: Case) -> Floats | None:
        """(2, periods) the weights of the `DIRECTIONS`."""
        if self.weights is None:
            return None
        starts = block_starts(self.block, case.index, case.hours)
        columns = {
            name: per_period(name, each, case.index, hours=case.hours, block_starts=starts)
            for name, each in _by_direction(self.weights).items()
        }
        if faults := list(_value_faults(columns, case.periods)):
            raise InputError(faults)
        return np.broadcast_to(list(columns.values()), (2, case.periods)).copy()


def block_starts(block: Block, index: pd.Index, hours: float) -> pd.Index:
    """The first period of each block."""
    return index[np.diff(_blocks(block, index, hours), prepend=-1) > 0]


def _is_count(block: object) -> bool:
    return isinstance(block, Integral) and not isinstance(block, bool) and int(block) > 0


def _length(block: object) -> pd.Timedelta | None:
    if isinstance(block, str) and not any(letter.isalpha() or letter == ":" for letter in block):
        return None  # pandas would read "4" as nanoseconds
    if not isinstance(block, str | dt.timedelta | np.timedelta64 | pd.offsets.Tick):
        return None
    try:
        with ignore_warnings():  # pandas deprecates "4H", which users still type
            length = pd.Timedelta(block)
    except (ValueError, OverflowError):
        return None
    return length if length > pd.Timedelta(0) else None


def length_faults(name: str, value: object) -> Iterator[Fault]:
    if not (_is_count(value) or _length(value)):
        yield Fault(
            f'{name}={value!r} must be a length such as "4h", or a whole number of periods.'
        )


def periods_in(name: str, value: Any, case: Case) -> int:
    return _count_periods(name, value, case.hours)


def _count_periods(name: str, value: Any, hours: float) -> int:
    if (length := _length(value)) is None:
        return int(value)
    count = length / pd.Timedelta(hours=hours)
    if round(count) < 1 or abs(count - round(count)) > 1e-6:
        raise InputError(
            f"{name}={value!r} is no whole number of periods, which are {60 * hours:g} "
            "minutes long. Choose a multiple of that."
        )
    return round(count)


def _blocks(block: Any, index: pd.Index, hours: float) -> Ints:
    count = _count_periods("block", block or 1, hours)
    length = _length(block)
    if length is None or not isinstance(index, pd.DatetimeIndex):
        return np.arange(len(index)) // min(count, len(index))
    clock = index.tz_localize(None)
    midnight = clock.normalize() if length <= _DAY else clock.normalize()[[0] * len(clock)]
    starts = (midnight + (clock - midnight) // length * length).to_numpy()
    return np.r_[0, np.cumsum(starts[1:] != starts[:-1])]


def _budget(hours: float | Mapping[str, float] | None) -> Floats | None:
    if isinstance(hours, Mapping):
        budget = np.array([hours[name] for name in DIRECTIONS], float)
    else:
        budget = np.full(2, np.inf if hours is None else float(hours))
    return None if np.isinf(budget).all() else budget


def _budget_faults(hours: object) -> Iterator[Fault]:
    if isinstance(hours, Mapping) and set(hours) == set(DIRECTIONS):
        good = all(is_number(each) and each >= 0 for each in hours.values())
    else:
        good = is_number(hours) and hours > 0
    if not good:
        yield Fault(
            f"activation_hours={hours!r} must be a positive number of hours, or a dict of hours "
            'for "up" and "down".'
        )


def _by_direction(weights: Any) -> dict[str, Any]:
    if isinstance(weights, pd.DataFrame) and set(DIRECTIONS) <= set(weights.columns):
        return {f'weights["{name}"]': weights[name] for name in DIRECTIONS}
    return {"weights": weights}


def _price_faults(weights: Any, periods: int | None) -> Iterator[Fault]:
    columns = _by_direction(weights)
    partial = isinstance(weights, pd.DataFrame) and len(columns) == 1
    if partial and (weights.shape[1] != 1 or weights.columns[0] in DIRECTIONS):
        yield Fault(f'A frame of weights needs the columns "up" and "down", not {[*weights]}.')
        return
    if not all(map(has_times, columns.values())):  # else the periods decide which values count
        yield from _value_faults(columns, periods)


def _value_faults(columns: dict[str, Any], periods: int | None) -> Iterator[Fault]:
    faults = [
        fault for name, each in columns.items() for fault in weight_faults(each, periods, name)
    ]
    yield from faults
    if not faults and not any(flat(each).any() for each in columns.values()):
        yield Fault("weights is zero in every period, so any offer would do. Make one positive.")
