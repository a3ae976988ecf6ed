"""The time column: the order of day and month, ranges, clock changes and even steps."""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from zoneinfo import ZoneInfo

import pandas as pd

from ...core.spans import minutes
from ...core.zones import find_zone, in_zone
from ...errors import Fault, InputError
from .layout import Sheet, refuse, tidy
from .ranges import Reading, cell_readings, minus_ends_range
from .workbooks import UNCALCULATED_CURE, Uncalculated
from .zone_names import region_of, split_heading

_HOUR = dt.timedelta(hours=1)
_DAY = dt.timedelta(days=1)
# Above a year of quarter hours. Larger whole numbers are dates that lost their format.
_LAST_FIRST_STEP = 40_000
CLOCK_CHANGE_CURE = "If the clocks change here, pass the zone, such as timezone='Europe/Berlin'."


@dataclass(frozen=True)
class WrittenTimes:
    """The time column as it stands. Both dicts go by the sheet's rows."""

    readings: dict[int, Reading]
    unreadable: dict[int, Fault]
    zone: dt.tzinfo | None  # what the heading or an abbreviation names


@dataclass(frozen=True)
class PlacedTimes:
    """The rows' times with their UTC offsets, or all without."""

    rows: list[int]
    starts: list[dt.datetime]
    ends: list[dt.datetime] | None
    skipped: dict[int, Fault]  # rows at a time that the clocks skip


def read_times(sheet: Sheet, dayfirst: bool | None, timezone: str | None) -> pd.Index:
    """An evenly spaced index: times, or step numbers if the column counts up by one."""
    zone = checked_zone(timezone)
    check_dayfirst(dayfirst)
    if (steps := step_numbers(sheet)) is not None:
        return steps
    written = parse_times(sheet, dayfirst)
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
            f"timezone={timezone!r} is unknown. Pass a name such as 'Europe/Berlin' or 'UTC'."
        )
    return zone


def time_fault(sheet: Sheet, row: int, text: str) -> Fault:
    return sheet.fault(f"{str(sheet.time.cells[row])!r} {text}", sheet.time, row)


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
            raise _error(sheet, row, "breaks the count. Number the steps by one, or write times.")
    return pd.RangeIndex(first, first + len(texts), name="time")


def parse_times(sheet: Sheet, dayfirst: bool | None, offsets_fit: bool = True) -> WrittenTimes:
    """Read the column in the one way that fits all of it.

    Without `offsets_fit`, what could be a UTC offset or the end of a range is the latter.
    """
    texts = [cell.isoformat() if isinstance(cell, dt.date) else cell for cell in sheet.time.cells]
    are_ranges = minus_ends_range([text for text in texts if isinstance(text, str)], dayfirst)
    if are_ranges is None and offsets_fit:
        raise _error(
            sheet,
            0,
            "can be a range, or a time with a UTC offset. Put spaces around the dash of a range, "
            "or write the time with seconds.",
        )
    options = {}
    unreadable = {}
    for row, text in enumerate(texts):
        if found := _readings(text, dayfirst, are_ranges is not False):
            options[row] = found
        else:
            unreadable[row] = sheet.fault(_complaint(text, dayfirst), sheet.time, row)
    readings = dict(zip(options, _in_one_order(sheet, options), strict=True))
    regions = (region_of(each.start) for each in readings.values())
    zone = split_heading(tidy(sheet.time.heading))[1] or next(filter(None, regions), None)
    return WrittenTimes(readings, unreadable, zone)


def place_times(sheet: Sheet, written: WrittenTimes, zone: dt.tzinfo | None) -> PlacedTimes:
    """Take times without a UTC offset as those of the zone, if there is one."""
    readings = written.readings
    first = next(iter(readings.values()))
    for row, each in readings.items():
        if written.zone is None and (each.start.tzinfo is None) != (first.start.tzinfo is None):
            raise _error(sheet, row, "mixes times with and without a UTC offset. Use one form.")
        if (each.end is None) != (first.end is None):
            raise _error(sheet, row, "mixes ranges and single times. Use one form.")
    skipped = {}
    for row, each in readings.items():
        if _is_skipped(each, zone):
            text = (
                f"does not exist in {zone}, where the clocks skip it. Remove the row, or leave "
                "out timezone= if the file ignores clock changes."
            )
            skipped[row] = time_fault(sheet, row, text)
    rows = [row for row in readings if row not in skipped]
    starts = _localize(sheet, rows, [readings[row].start for row in rows], zone)
    ends = None
    if first.end is not None:
        ends = [_end(readings[row], start, zone) for row, start in zip(rows, starts, strict=True)]
    return PlacedTimes(rows, starts, ends, skipped)


def _as_index(times: Sequence[dt.datetime], zone: dt.tzinfo | None) -> pd.DatetimeIndex:
    if times[0].tzinfo is None:
        return pd.DatetimeIndex(times, name="time")
    index = pd.to_datetime(times, utc=True).rename("time")
    if isinstance(zone, ZoneInfo):
        return in_zone(index, zone)
    # Offsets do not name a zone, so only UTC can hold several of them.
    offsets = {time.tzinfo for time in times}
    return index.tz_convert(offsets.pop()) if len(offsets) == 1 else index


def _error(sheet: Sheet, row: int, text: str) -> InputError:
    return InputError([time_fault(sheet, row, text)])


def _in_one_order(sheet: Sheet, options: dict[int, dict[str, Reading]]) -> Sequence[Reading]:
    """The readings in the one order of day and month that fits the whole column."""
    orders = ["dmy", "mdy", "ymd"]
    for row, option in options.items():
        orders = [order for order in orders if "" in option or order in option]
        if not orders:
            text = "has day and month in another order than the lines above. Use one order."
            raise _error(sheet, row, text)
    candidates: list[list[Reading]] = []
    for order in orders:
        candidate = [option.get("") or option[order] for option in options.values()]
        if candidate not in candidates:
            candidates.append(candidate)
    # At midnight, the wrong order jumps by a month.
    candidates = [each for each in candidates if not _jumps(each)] or candidates
    if len(candidates) > 1:
        for row, one, other in zip(options, *candidates[:2], strict=True):
            if one != other:
                raise _error(
                    sheet,
                    row,
                    f"can mean {one.start:%d %B %Y} or {other.start:%d %B %Y}. Pass dayfirst=True "
                    "if the day comes first or dayfirst=False if the month does, or write dates "
                    "as year-month-day in full.",
                )
    return candidates[0]


def _readings(cell: object, dayfirst: bool | None, are_ranges: bool) -> dict[str, Reading]:
    found = cell_readings(cell, dayfirst, are_ranges) if isinstance(cell, str) else {}
    return {
        order: each._replace(start=_rounded(each.start), end=each.end and _rounded(each.end))
        for order, each in found.items()
        if 1900 < each.start.year < 2200 and 1900 < (each.end or each.start).year < 2200
    }


def _rounded(time: dt.datetime) -> dt.datetime:
    """Times filled down in a spreadsheet drift by milliseconds."""
    return (time + dt.timedelta(seconds=0.5)).replace(microsecond=0) if time.microsecond else time


def _complaint(cell: object, dayfirst: bool | None) -> str:
    if cell == "":
        return "the cell is empty. Give the row a time, or remove it if it is not a period."
    if isinstance(cell, Uncalculated):
        return f"{cell.formula!r} {UNCALCULATED_CURE}"
    if re.fullmatch(r"\d{5}([.,]\d+)?", str(cell)):
        return f"{cell} looks like a spreadsheet's day number. Format the column as date and time."
    order = "" if dayfirst is None else f" with dayfirst={dayfirst}"
    return (
        f"{str(cell)!r} is not a date with a time{order}. Write it like 2026-06-01 13:15 or "
        "2026-06-01T13:15+02:00, or remove the row if it is not a period."
    )


def _jumps(readings: Sequence[Reading]) -> bool:
    days = [time.toordinal() for each in readings for time in (each.start, each.end) if time]
    return any(abs(later - earlier) > 1 for earlier, later in pairwise(days))


def _passes(time: dt.datetime, zone: dt.tzinfo | None) -> tuple[dt.datetime, dt.datetime]:
    """A time at the offsets before and after a clock change. They differ only during one."""
    zone = time.tzinfo or zone
    if zone is None:
        return time, time
    offsets = [
        time.replace(tzinfo=zone, fold=fold).utcoffset() or dt.timedelta() for fold in (0, 1)
    ]
    before, after = (time.replace(tzinfo=dt.timezone(offset)) for offset in offsets)
    return before, after


def _is_skipped(reading: Reading, zone: dt.tzinfo | None) -> bool:
    """A block that only begins in the skipped hour still exists."""
    before, after = _passes(reading.start, zone)
    is_block = reading.end is not None and reading.end - reading.start > _HOUR
    return before > after and not is_block


def _localize(
    sheet: Sheet, rows: list[int], times: Sequence[dt.datetime], zone: dt.tzinfo | None
) -> list[dt.datetime]:
    """The hour that repeats in autumn is told apart by the rows' order."""
    passes = [_passes(time, zone) for time in times]
    if all(early >= late for early, late in passes):
        return [early for early, _ in passes]
    clock = [time.replace(tzinfo=None) for time in times]
    turns = [later <= earlier for earlier, later in pairwise(clock)]
    if clock[0] - clock[-1] > _HOUR and sum(turns) > len(turns) / 2:  # the newest row comes first
        return _localize(sheet, rows[::-1], times[::-1], zone)[::-1]
    instants = [passes[0][0]]
    if not any(turns) and passes[0][0] != passes[0][1]:
        if passes[-1][0] != passes[-1][1]:
            text = f"happens twice in {zone}. Write the times with UTC offsets."
            raise _error(sheet, rows[0], text)
        instants = [passes[0][1]]  # the file begins in the second pass of that hour
    for early, late in passes[1:]:
        instants.append(early if early > instants[-1] else max(early, late))
    return instants


def _end(reading: Reading, start: dt.datetime, zone: dt.tzinfo | None) -> dt.datetime:
    """The first moment after the start at which a clock shows the range's end."""
    written = reading.end
    assert written is not None
    early, late = _passes(written, zone)
    candidates = [early, max(early, late)]
    length = written.replace(tzinfo=None) - start.replace(tzinfo=None)
    if dt.timedelta(0) < length <= _HOUR and written.tzinfo in (None, reading.start.tzinfo):
        candidates.append(start + length)  # 03:00 on a clock that is just being put back
    if start.tzinfo is None and -_HOUR < length <= dt.timedelta(0) and 1 <= start.hour <= 3:
        candidates.append(written + _HOUR)  # 02:45 - 02:00, where no zone tells why
    if not reading.end_has_date:
        candidates.append(_passes(written + _DAY, zone)[0])
    return min((each for each in candidates if each > start), default=early)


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
            text += f" {CLOCK_CHANGE_CURE}"
        raise _error(sheet, row, text)
    for row, end in enumerate(placed.ends or ()):
        length = end - times[row]
        if length <= dt.timedelta(0):
            raise _error(sheet, row, "does not end after its start. Correct it.")
        if gaps and length != step:
            text = f"lasts {minutes(length)}, but the step is {minutes(step)}."
            raise _error(sheet, row, f"{text} Give every period one row.")
