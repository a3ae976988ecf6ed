"""The windows in which reserve is offered, from clock times or timestamps to periods."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..core.arrays import Ints
from ..errors import Fault, InputError, Keyword, Message
from ..formulation.product import CLOSED

Moment: TypeAlias = str | dt.time | dt.datetime | np.datetime64
Pairs: TypeAlias = Sequence[Sequence[Moment]] | Sequence[Moment]
Windows: TypeAlias = Pairs | Mapping[str, Pairs] | None

DIRECTIONS = ("down", "up")
_DAY = pd.Timedelta(days=1)
_CLOCK = re.compile(r"([01]?\d|2[0-3]|24(?=:00(?::00)?$)):([0-5]\d)(?::([0-5]\d))?")
_DATE_FIRST = re.compile(r"\d{4}-\d\d-\d\d")
_FORM = 'Give pairs (start, end) such as [("17:00", "19:00")], of clock times or of timestamps.'


class _Window(NamedTuple):
    """Its ends are both times since midnight, or both timestamps."""

    start: pd.Timedelta | pd.Timestamp
    end: pd.Timedelta | pd.Timestamp
    text: str  # as the user wrote it


def window_faults(name: str, windows: object, periods: int | None) -> Iterator[Fault]:
    try:
        _read(windows)
    except InputError as error:
        yield from error.faults


def window_numbers(windows: Windows, index: pd.Index, hours: float) -> Ints | None:
    """(2, periods) for each of the `DIRECTIONS`, the number of the open window, or CLOSED."""
    if windows is None:
        return None
    starts = _period_starts(index, hours)
    length = pd.Timedelta(hours=hours).round("ms")
    has_dates = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    numbers = np.full((2, len(index)), CLOSED)
    for row, of_direction in zip(numbers, _read(windows), strict=True):
        for window in of_direction:
            if isinstance(window.start, pd.Timestamp) and not has_dates:
                raise _error(f"{window.text} has dates, but the profiles have none.")
            opening = _openings(window, starts, length)
            is_open = opening != CLOSED
            if (is_open & (row != CLOSED)).any():
                raise _error(f"{window.text} overlaps another window. Join them into one.")
            row[is_open] = row.max() + 1 + opening[is_open]
    return numbers


def _period_starts(index: pd.Index, hours: float) -> pd.DatetimeIndex:
    """Numbered periods are counted from a midnight."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index
    if not pd.api.types.is_integer_dtype(index):
        raise _error("needs profiles with times, or with numbered periods.")
    since_midnight = pd.to_timedelta(index.to_numpy(float) * hours, unit="h").round("ms")
    return pd.Timestamp(0) + since_midnight


def _openings(window: _Window, starts: pd.DatetimeIndex, length: pd.Timedelta) -> Ints:
    """(periods) how often the window has closed before each period in it; else CLOSED."""
    clock = starts.tz_localize(None)
    if isinstance(window.start, pd.Timedelta):
        duration = window.end - window.start
        if duration < pd.Timedelta(0):  # it crosses midnight
            duration += _DAY
        day = (clock - window.start).normalize()
        elapsed = clock - window.start - day
        opens_within = elapsed + length > _DAY
    else:
        if window.start.tz is not None and starts.tz is None:
            raise _error(f"{window.text} has a time zone, but the profiles have none.")
        duration = window.end - window.start
        day = pd.Index(np.zeros(len(starts)))
        elapsed = (clock if window.start.tz is None else starts) - window.start
        opens_within = (elapsed < pd.Timedelta(0)) & (elapsed + length > pd.Timedelta(0))
    is_inside = (elapsed >= pd.Timedelta(0)) & (elapsed < duration)
    is_cut = opens_within | (is_inside & (elapsed + length > duration))
    if is_cut.any():
        raise _error(
            f"{window.text} starts or ends within the period from {clock[is_cut][0]:%H:%M}. "
            f"Periods are {length / pd.Timedelta(minutes=1):g} minutes long; choose their borders."
        )
    # When the clock is put back, a window can open twice on one day.
    continues = np.r_[False, is_inside[:-1] & (day[1:] == day[:-1])]
    return np.where(is_inside, np.cumsum(is_inside & ~continues) - 1, CLOSED)


def _read(windows: Any) -> list[list[_Window]]:
    """The windows of each of the `DIRECTIONS`."""
    if not isinstance(windows, Mapping):
        read = [_pairs(windows)] * 2
    elif set(windows) <= set(DIRECTIONS):
        read = [_pairs(windows.get(direction, ())) for direction in DIRECTIONS]
    else:
        raise _error(f'takes the keys "up" and "down", not {[*windows]}.')
    if not any(read):
        raise _error(f"is empty, so nothing would be offered. {_FORM}")
    return read


def _pairs(pairs: Any) -> list[_Window]:
    if not _is_list(pairs):
        raise _error(f"is {pairs!r:.60}. {_FORM}")
    is_one_pair = len(pairs) == 2 and not any(map(_is_list, pairs))
    return [_window(pair) for pair in ([pairs] if is_one_pair else pairs)]


def _is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, list | tuple | pd.Index)


def _window(pair: Any) -> _Window:
    if not (_is_list(pair) and len(pair) == 2):
        raise _error(f"has {pair!r:.60}. {_FORM}")
    start, end = map(_moment, pair)
    text = f"from {pair[0]} to {pair[1]}"
    if isinstance(start, pd.Timedelta) != isinstance(end, pd.Timedelta):
        raise _error(f"{text} mixes a clock time and a timestamp. {_FORM}")
    if isinstance(start, pd.Timedelta):
        if end in (start, start - _DAY):
            raise _error(f'{text} is empty. A whole day is ("00:00", "24:00").')
    elif (start.tz is None) != (end.tz is None):
        raise _error(f"{text} has a time zone at one end only.")
    elif end <= start:
        raise _error(f"{text} does not end after it starts.")
    return _Window(start, end, text)


def _moment(value: object) -> pd.Timedelta | pd.Timestamp:
    if isinstance(value, dt.time) and value.tzinfo is None:
        value = value.isoformat()
    if isinstance(value, str):
        value = value.strip()
        if clock := _CLOCK.fullmatch(value):
            hours, minutes, seconds = map(int, clock.groups("0"))
            return pd.Timedelta(hours=hours, minutes=minutes, seconds=seconds)
    # Other text would be given today's date, or have its day and month guessed.
    has_date = isinstance(value, str) and _DATE_FIRST.match(value)
    if has_date or isinstance(value, dt.date | np.datetime64):
        moment = pd.to_datetime(value, errors="coerce")
        if moment is not pd.NaT:
            return moment
    raise _error(
        f'has {value!r:.60}, which is neither a clock time such as "17:00" nor a timestamp such as '
        '"2026-01-21 17:00".'
    )


def _error(text: str) -> InputError:
    return InputError([Fault(Message(Keyword("windows"), " ", text))])
