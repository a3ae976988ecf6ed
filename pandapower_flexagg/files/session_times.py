"""The arrivals and departures in a file: times in any order, and at any distance."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from itertools import product

from ..errors import InputError
from .spreadsheets.dates import readings
from .spreadsheets.layout import Column, Sheet
from .spreadsheets.workbooks import UNCALCULATED_CURE, Uncalculated

# A clock without seconds, and a minus: 08:00-09:00 is a range of times, or a time and its offset.
_RANGE_OR_OFFSET = re.compile(r"[t ]\d{1,2}(?:[:.]?\d\d)? ?- ?\d{1,2}(?:[:.]?\d\d)?$", re.I)
_RANGE_WITH_SECONDS = re.compile(r"- ?\d{1,2}:\d\d:\d\d(?:[.,]\d+)?$")
_WESTMOST_OFFSET = dt.timedelta(hours=-12)


def may_be_range(text: str) -> bool:
    """Tell whether what reads as a UTC offset could also be the end of a range of times."""
    return _RANGE_OR_OFFSET.search(text.strip()) is not None


def has_real_offset(text: str, time: dt.datetime) -> bool:
    """False where the UTC offset that was read from the text can only be the end of a range."""
    offset = time.utcoffset()
    if offset is None:
        return True
    return offset >= _WESTMOST_OFFSET and not _RANGE_WITH_SECONDS.search(text.strip())


def read_moments(
    sheet: Sheet, columns: Sequence[Column], dayfirst: bool | None
) -> list[list[dt.datetime | None]]:
    """Each column's times, in the one order of day and month that fits them all.

    A cell that holds no time gives None.
    """
    meanings = {
        (row, number): found
        for row, number in product(range(len(sheet.lines)), range(len(columns)))
        if (found := _meanings(columns[number].cells[row], dayfirst))
    }

    def error(place: tuple[int, int], text: str) -> InputError:
        row, number = place
        column = columns[number]
        return InputError([sheet.fault(f"{str(column.cells[row])!r} {text}", column, row)])

    orders = ["dmy", "mdy", "ymd"]
    for place, found in meanings.items():
        if not (orders := [order for order in orders if "" in found or order in found]):
            raise error(place, "has day and month in another order than the times before it.")
    times, *others = (
        {place: found.get("") or found[order] for place, found in meanings.items()}
        for order in orders
    )
    for other, place in product(others, times):
        if other[place] != times[place]:
            raise error(
                place,
                f"can mean {times[place]:%d %B %Y} or {other[place]:%d %B %Y}. Pass dayfirst=True "
                "if the day comes first, or dayfirst=False if the month does.",
            )
    rows = range(len(sheet.lines))
    return [[times.get((row, number)) for row in rows] for number in range(len(columns))]


def _meanings(cell: object, dayfirst: bool | None) -> dict[str, dt.datetime]:
    if isinstance(cell, dt.date):
        cell = cell.isoformat()
    found = readings(cell, dayfirst) if isinstance(cell, str) else {}
    return {
        order: time
        for order, time in found.items()
        if 1900 < time.year < 2200 and has_real_offset(str(cell), time)
    }


def why_no_time(cell: object, dayfirst: bool | None) -> str:
    if isinstance(cell, Uncalculated):
        return f"{cell.formula!r} {UNCALCULATED_CURE}"
    if cell == "":
        return "the cell is empty. Give the time, or remove the row if it is not a session."
    if re.fullmatch(r"\d{5}([.,]\d+)?", str(cell)):
        return f"{cell} looks like a spreadsheet's day number. Format the column as date and time."
    order = "" if dayfirst is None else f" with dayfirst={dayfirst}"
    return f"{str(cell)!r} is not a date with a time{order}. Write it like 2026-06-01 18:30."
