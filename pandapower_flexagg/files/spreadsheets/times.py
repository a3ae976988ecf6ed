"""The time column: the order of day and month, clock changes and even steps."""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from zoneinfo import ZoneInfo

import pandas as pd

from ...core.zones import find_zone, in_zone
from ...errors import InputError
from .dates import readings
from .layout import Sheet, refuse
from .workbooks import UNCALCULATED_CURE, Uncalculated

_HOUR = dt.timedelta(hours=1)
# Above a year of quarter hours. Larger whole numbers are dates that lost their format.
_LAST_FIRST_STEP = 40_000


def read_times(sheet: Sheet, dayfirst: bool | None, timezone: str | None) -> pd.Index:
    """An evenly spaced index: times, or step numbers if the column counts up by one."""
    if dayfirst is not None and not isinstance(dayfirst, bool):
        raise InputError(f"dayfirst={dayfirst!r} is not understood. Pass True or False.")
    zone = _zone(timezone)
    if (steps := _step_numbers(sheet)) is not None:
        return steps

    times = _parse(sheet, dayfirst)
    has_offset = times[0].tzinfo is not None
    for period, time in enumerate(times):
        if (time.tzinfo is not None) != has_offset:
            raise _error(sheet, period, "mixes times with and without a UTC offset. Use one form.")
    if zone is not None and not has_offset:
        times = _localize(sheet, times, zone)
    _check_steps(sheet, times)
    if times[0].tzinfo is None:
        return pd.DatetimeIndex(times, name="time")
    index = pd.to_datetime(times, utc=True).rename("time")
    if zone is not None:
        return in_zone(index, zone)
    # Offsets do not name a zone, so only UTC can hold several of them.
    offsets = {time.tzinfo for time in times}
    return index.tz_convert(offsets.pop()) if len(offsets) == 1 else index


def _error(sheet: Sheet, period: int, text: str) -> InputError:
    cell = str(sheet.time.cells[period])
    return InputError([sheet.fault(f"{cell!r} {text}", sheet.time, period)])


def _zone(timezone: str | None) -> ZoneInfo | None:
    zone = None if timezone is None else find_zone(timezone)
    if zone is None and timezone is not None:
        raise InputError(
            f"timezone={timezone!r} is unknown. Pass a name such as 'Europe/Berlin' or 'UTC'."
        )
    return zone


def _step_numbers(sheet: Sheet) -> pd.Index | None:
    texts = [str(cell) for cell in sheet.time.cells]
    if not all(text.isdecimal() and len(text) < 10 for text in texts):
        return None
    first = int(texts[0])
    if first > _LAST_FIRST_STEP:
        return None
    for period, text in enumerate(texts):
        if int(text) != first + period:
            raise _error(
                sheet, period, "breaks the count. Number the steps by one, or write times."
            )
    return pd.RangeIndex(first, first + len(texts), name="time")


def _parse(sheet: Sheet, dayfirst: bool | None) -> list[dt.datetime]:
    """The times, in the one order of day and month that fits the whole column."""
    options = [_readings(cell, dayfirst) for cell in sheet.time.cells]
    refuse(
        sheet.fault(_complaint(cell, dayfirst), sheet.time, period)
        for period, cell in enumerate(sheet.time.cells)
        if not options[period]
    )
    orders = ["dmy", "mdy", "ymd"]
    for period, option in enumerate(options):
        orders = [order for order in orders if "" in option or order in option]
        if not orders:
            text = "has day and month in another order than the lines above. Use one order."
            raise _error(sheet, period, text)
    candidates = list(
        dict.fromkeys(
            tuple(option.get("") or option[order] for option in options) for order in orders
        )
    )
    # At midnight, the wrong order jumps by a month.
    candidates = [times for times in candidates if not _jumps(times)] or candidates
    if len(candidates) > 1:
        period, one, other = next(
            (period, one, other)
            for period, (one, other) in enumerate(zip(*candidates[:2], strict=True))
            if one != other
        )
        raise _error(
            sheet,
            period,
            f"can mean {one:%d %B %Y} or {other:%d %B %Y}. Pass dayfirst=True if the day comes "
            "first or dayfirst=False if the month does, or write dates as year-month-day in full.",
        )
    return list(candidates[0])


def _readings(cell: object, dayfirst: bool | None) -> dict[str, dt.datetime]:
    if isinstance(cell, str):
        found = readings(cell, dayfirst)
    else:
        found = readings(cell.isoformat(), None) if isinstance(cell, dt.date) else {}
    # Times filled down in a spreadsheet drift by milliseconds.
    return {
        order: (time + dt.timedelta(seconds=0.5)).replace(microsecond=0)
        for order, time in found.items()
        if 1900 < time.year < 2200
    }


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


def _jumps(times: Sequence[dt.datetime]) -> bool:
    return any(abs(b.toordinal() - a.toordinal()) > 1 for a, b in pairwise(times))


def _localize(sheet: Sheet, times: Sequence[dt.datetime], zone: ZoneInfo) -> list[dt.datetime]:
    """Local times as UTC. The hour that repeats in autumn is told apart by the rows' order."""
    early, late = (
        [time.replace(tzinfo=zone, fold=fold).astimezone(dt.UTC) for time in times]
        for fold in (0, 1)
    )
    for period in range(len(times)):
        if early[period] > late[period]:
            raise _error(
                sheet,
                period,
                f"does not exist in {zone}, where the clocks skip it. Remove the row, or leave "
                "out timezone= if the file ignores clock changes.",
            )
    turn = next((t for t in range(1, len(times)) if times[t] <= times[t - 1]), None)
    if turn is None and early[0] != late[0]:
        if early[-1] != late[-1]:
            raise _error(sheet, 0, f"happens twice in {zone}. Write the times with UTC offsets.")
        return late  # the file begins in the second pass of that hour

    instants = early[:1]
    for first_pass, second_pass in zip(early[1:], late[1:], strict=True):
        instants.append(first_pass if first_pass > instants[-1] else second_pass)
    return instants


def _check_steps(sheet: Sheet, times: Sequence[dt.datetime]) -> None:
    gaps = [later - earlier for earlier, later in pairwise(times)]
    forward = Counter(gap for gap in gaps if gap > dt.timedelta(0))
    step = max(forward, key=lambda gap: (forward[gap], -gap), default=_HOUR)
    for period, gap in enumerate(gaps, start=1):
        if gap == step:
            continue
        before = f"{str(sheet.time.cells[period - 1])!r} in line {sheet.lines[period - 1]}"
        if gap > dt.timedelta(0):
            text = (
                f"comes {_minutes(gap)} after {before}, but the step is {_minutes(step)}. "
                "Give every period one row."
            )
        else:
            text = f"is not later than {before}. Sort the rows by time and remove repeated ones."
        if times[0].tzinfo is None and abs(gap - step) == _HOUR:
            text += " If the clocks change here, pass the zone, such as timezone='Europe/Berlin'."
        raise _error(sheet, period, text)


def _minutes(gap: dt.timedelta) -> str:
    return f"{gap.total_seconds() / 60:g} min"
