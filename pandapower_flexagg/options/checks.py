"""Checks of single keywords."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from numbers import Real
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.spans import Horizon
from ..errors import Advice, Cure, Fault, InputError, Keyword, Message, Setting, shortlist
from .keywords import Check
from .timed import has_times, means_over, require_same_kind_of_clock


def series_faults(name: str, values: Any, periods: int | None) -> Iterator[Fault]:
    """What keeps `values` from being one finite number per period."""
    try:
        numbers = flat(values)
    except (TypeError, ValueError):
        yield _fault(name, f"must be one number per period, not {values!r:.60}.")
        return
    if periods is not None and len(numbers) != periods:
        yield _fault(name, f"has {len(numbers)} values for {periods} periods. Give one per period.")
    missing = np.flatnonzero(~np.isfinite(numbers))
    if len(missing):
        yield _fault(name, f"is missing or infinite at step {shortlist(missing)}. Give a number.")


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
        wrong = np.flatnonzero(labels != index[: len(labels)])
        if len(wrong):
            step = wrong[0]
            cause = f" has the time {labels[step]} at step {step}, where the period is "
            cure = Advice(Cure.MATCH_TIMES, "Give it the profiles' index.")
            raise InputError(Message(Keyword(name), cause, f"{index[step]}. ", cure))
    return flat(values)


def flat(values: Any) -> Floats:
    """One column of numbers as an array. Anything else raises a ValueError or a TypeError."""
    numbers = np.array(values, dtype=float, ndmin=1)
    if numbers.ndim > 2 or numbers.size != len(numbers):
        raise ValueError("not one column")
    return numbers.ravel()


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def choice_faults(
    name: str, value: object, known: Collection[str], more: str = ""
) -> Iterator[Fault]:
    """A fault unless the value is one of the `known` names. `more` ends the list of those."""
    if not (isinstance(value, str) and value in known):
        names = ", ".join(f'"{each}"' for each in known)
        yield Fault(Message(Setting(name, value), f" is not known. Use one of {names}{more}."))


def one_of(known: Collection[str]) -> Check:
    """The check of a keyword that takes one of these names."""
    return lambda name, value, periods: choice_faults(name, value, known)


def switch_faults(name: str, value: object, periods: int | None) -> Iterator[Fault]:
    if not isinstance(value, bool | np.bool_):
        yield Fault(Message(Setting(name, value), " must be True or False."))


def number_faults(name: str, value: object, periods: int | None) -> Iterator[Fault]:
    """A fault unless the value is one finite number that is not negative."""
    if not (is_number(value) and 0 <= value < np.inf):
        yield Fault(Message(Setting(name, value), " must be a number, 0 or more."))


def amount_faults(name: str, values: Any, periods: int | None) -> Iterator[Fault]:
    """As `series_faults`, for numbers that cannot be negative."""
    if faults := list(series_faults(name, values, periods)):
        yield from faults
        return
    negative = np.flatnonzero(flat(values) < 0)
    if len(negative):
        yield _fault(name, f"is negative at step {shortlist(negative)}. Use 0 or more.")


def weight_faults(
    columns: Mapping[str, Any], periods: int | None, *, result: str
) -> Iterator[Fault]:
    """What keeps these named columns from being the weights of a `result`, such as "band"."""
    faults = [
        fault for name, column in columns.items() for fault in amount_faults(name, column, periods)
    ]
    yield from faults
    if not faults and not any(flat(column).any() for column in columns.values()):
        text = f"is zero in every period, so any {result} would do. Make one positive."
        yield _fault("weights", text)


def _fault(name: str, text: str) -> Fault:
    return Fault(Message(Keyword(name), " ", text))
