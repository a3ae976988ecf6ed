"""Checks of single keywords."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from numbers import Real
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.spans import Horizon
from ..errors import Fault, InputError, shortlist
from .timed import has_times, means_over, require_same_kind_of_clock


def series_faults(name: str, values: Any, periods: int | None) -> Iterator[Fault]:
    """What keeps `values` from being one finite number per period."""
    try:
        numbers = flat(values)
    except (TypeError, ValueError):
        yield Fault(f"{name} must be one number per period, not {values!r:.60}.")
        return
    if periods is not None and len(numbers) != periods:
        yield Fault(f"{name} has {len(numbers)} values for {periods} periods. Give one per period.")
    if len(bad := np.flatnonzero(~np.isfinite(numbers))):
        yield Fault(f"{name} is missing or infinite at step {shortlist(bad)}. Give a number.")


def timed_faults(name: str, values: Any, periods: int | None) -> Iterator[Fault]:
    """As `series_faults`. Values with times wait for `per_period`, which knows those that count."""
    if not has_times(values):
        yield from series_faults(name, values, periods)


def per_period(
    name: str,
    values: Any,
    index: pd.Index,
    *,
    hours: float | None = None,
    block_starts: pd.Index | None = None,
) -> Floats:
    """One number per period. Values with times may have any step, and cover more."""
    means = means_over(name, values, Horizon(index, hours, block_starts))
    if means is not None:
        return means
    if faults := list(series_faults(name, values, len(index))):
        raise InputError(faults)
    return flat(values)


def on_own_times(name: str, values: Any, index: pd.Index) -> Floats:
    """Checked values as an array. Times on them must be the periods' own."""
    labels = values.index if isinstance(values, pd.Series | pd.DataFrame) else None
    if isinstance(labels, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex):
        require_same_kind_of_clock(name, labels, index)
        if len(wrong := np.flatnonzero(labels != index[: len(labels)])):
            raise InputError(
                f"{name} has the time {labels[wrong[0]]} at step {wrong[0]}, where the period is "
                f"{index[wrong[0]]}. Give it the profiles' index."
            )
    return flat(values)


def flat(values: Any) -> Floats:
    numbers = np.array(values, dtype=float, ndmin=1)
    if numbers.ndim > 2 or numbers.size != len(numbers):
        raise ValueError("not one column")
    return numbers.ravel()


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def choice_faults(
    name: str, value: object, known: Collection[str], more: str = ""
) -> Iterator[Fault]:
    if not (isinstance(value, str) and value in known):
        names = ", ".join(f'"{each}"' for each in known)
        yield Fault(f"{name}={value!r} is not known. Use one of {names}{more}.")


def weight_faults(weights: Any, periods: int | None, name: str = "weights") -> Iterator[Fault]:
    faults = list(series_faults(name, weights, periods))
    yield from faults
    if faults:
        return
    numbers = flat(weights)
    if len(negative := np.flatnonzero(numbers < 0)):
        yield Fault(f"{name} is negative at step {shortlist(negative)}. Use 0 or more.")
    elif name == "weights" and not numbers.any():
        yield Fault("weights is zero in every period, so any band would do. Make one positive.")
