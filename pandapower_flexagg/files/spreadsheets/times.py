"""The time column as an evenly spaced index, and the options for reading it."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from zoneinfo import ZoneInfo

import pandas as pd

from ...core.spans import minutes
from ...core.zones import find_zone, in_zone
from ...errors import InputError, Message, Setting
from .clock_changes import CLOCK_CHANGE_CURE, PlacedTimes, place_times
from .layout import Sheet, refuse
from .written_times import parse_times

_HOUR = dt.timedelta(hours=1)
# Above a year of quarter hours. Larger whole numbers are dates that lost their format.
_LAST_FIRST_STEP = 40_000


def read_times(sheet: Sheet, *, dayfirst: bool | None, timezone: str | None) -> pd.Index:
    """An evenly spaced index: times, or step numbers if the column counts up by one."""
    zone = checked_zone(timezone)
    check_dayfirst(dayfirst)
    steps = step_numbers(sheet)
    if steps is not None:
        return steps
    written = parse_times(sheet, dayfirst=dayfirst)
    refuse(written.unreadable.values())
    placed = place_times(sheet, written, written.zone or zone)
    refuse(placed.skipped.values())
    _check_steps(sheet, placed)
    index = _as_index(placed.starts, zone or written.zone)
    if len(index) == 1 and placed.ends:
        return pd.DatetimeIndex(index, freq=placed.ends[0] - placed.starts[0])
    return index


def check_dayfirst(dayfirst: object) -> None:
    if dayfirst is not None and not isinstance(dayfirst, bool):
        raise InputError(f"dayfirst={dayfirst!r} is not understood. Pass True or False.")


def checked_zone(timezone: str | None) -> ZoneInfo | None:
    zone = None if timezone is None else find_zone(timezone)
    if zone is None and timezone is not None:
        raise InputError(
            Message(
                Setting("timezone", timezone),
                " is unknown. Pass a name such as 'Europe/Berlin' or 'UTC'.",
            )
        )
    return zone


def step_numbers(sheet: Sheet) -> pd.Index | None:
    """None unless the column holds step numbers."""
    texts = [str(cell) for cell in sheet.time.cells]
    if not all(text.isdecimal() and len(text) < 10 for text in texts):
        return None
    first = int(texts[0])
    if first > _LAST_FIRST_STEP:
        return None
    for row, text in enumerate(texts):
        if int(text) != first + row:
            raise sheet.time_error(
                row, "breaks the count. Number the steps by one, or write times."
            )
    return pd.RangeIndex(first, first + len(texts), name="time")


def _as_index(times: Sequence[dt.datetime], zone: dt.tzinfo | None) -> pd.DatetimeIndex:
    if times[0].tzinfo is None:
        return pd.DatetimeIndex(times, name="time")
    index = pd.to_datetime(times, utc=True).rename("time")
    if isinstance(zone, ZoneInfo):
        return in_zone(index, zone)
    # Offsets do not name a zone, so only UTC can hold several of them.
    offsets = {time.tzinfo for time in times}
    return index.tz_convert(offsets.pop()) if len(offsets) == 1 else index


def _check_steps(sheet: Sheet, placed: PlacedTimes) -> None:
    times = placed.starts
    gaps = [later - earlier for earlier, later in pairwise(times)]
    forward = Counter(gap for gap in gaps if gap > dt.timedelta(0))
    step = max(forward, key=lambda gap: (forward[gap], -gap), default=_HOUR)
    for row, gap in enumerate(gaps, start=1):
        if gap == step:
            continue
        before = f"{str(sheet.time.cells[row - 1])!r} in line {sheet.lines[row - 1]}"
        if gap > dt.timedelta(0):
            text = (
                f"comes {minutes(gap)} after {before}, but the step is {minutes(step)}. "
                "Give every period one row."
            )
        else:
            text = f"is not later than {before}. Sort the rows by time and remove repeated ones."
        if times[0].tzinfo is None and abs(gap - step) == _HOUR:
            text += Message(" ", CLOCK_CHANGE_CURE)
        raise sheet.time_error(row, text)
    for row, end in enumerate(placed.ends or ()):
        length = end - times[row]
        if length <= dt.timedelta(0):
            raise sheet.time_error(row, "does not end after its start. Correct it.")
        if gaps and length != step:
            text = f"lasts {minutes(length)}, but the step is {minutes(step)}."
            raise sheet.time_error(row, Message(text, " Give every period one row."))
