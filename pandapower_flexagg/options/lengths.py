"""Lengths of time, given as such or as numbers of periods, and the blocks that they make."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..core.arrays import Ints
from ..core.quiet import ignore_warnings
from ..errors import Fault, InputError, Message, Setting

Block: TypeAlias = str | int | dt.timedelta | None
_DAY = pd.Timedelta(days=1)


def is_length(value: object) -> bool:
    """Whether this is a positive duration, or a positive number of periods."""
    is_count = isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0
    return is_count or _duration(value) is not None


def length_faults(name: str, value: object, periods: int | None) -> Iterator[Fault]:
    if not is_length(value):
        cure = ' must be a length such as "4h", or a whole number of periods.'
        yield Fault(Message(Setting(name, value), cure))


def periods_in(name: str, length: Any, hours: float) -> int:
    """How many periods of so many `hours` make up a checked length."""
    duration = _duration(length)
    if duration is None:
        return int(length)
    count = duration / pd.Timedelta(hours=hours)
    if round(count) < 1 or abs(count - round(count)) > 1e-6:
        raise InputError(
            Message(
                Setting(name, length),
                f" is no whole number of periods, which are {60 * hours:g} minutes long. Choose a "
                "multiple of that.",
            )
        )
    return round(count)


def block_numbers(block: Block, index: pd.Index, hours: float) -> Ints:
    """(periods) the block of each period. Durations count on the local clock, from midnight."""
    count = periods_in("block", block or 1, hours)
    duration = _duration(block)
    if duration is None or not isinstance(index, pd.DatetimeIndex):
        return np.arange(len(index)) // min(count, len(index))
    clock = index.tz_localize(None)
    midnight = clock.normalize()
    if duration > _DAY:
        midnight = midnight[0]
    starts = (midnight + (clock - midnight) // duration * duration).to_numpy()
    return np.r_[0, np.cumsum(starts[1:] != starts[:-1])]


def block_starts(block: Block, index: pd.Index, hours: float) -> pd.Index:
    """The first period of each block."""
    return index[np.diff(block_numbers(block, index, hours), prepend=-1) > 0]


def _duration(value: object) -> pd.Timedelta | None:
    """None for anything but a positive duration."""
    if isinstance(value, str) and not any(letter.isalpha() or letter == ":" for letter in value):
        return None  # pandas would read "4" as nanoseconds
    if not isinstance(value, str | dt.timedelta | np.timedelta64 | pd.offsets.Tick):
        return None
    try:
        with ignore_warnings():  # pandas deprecates "4H", which users still type
            duration = pd.Timedelta(value)
    except (ValueError, OverflowError):
        return None
    return duration if duration > pd.Timedelta(0) else None
