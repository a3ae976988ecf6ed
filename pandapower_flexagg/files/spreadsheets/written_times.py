"""The cells of the time column, read in the one way that fits them all."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from functools import partial

from ...errors import Fault, Message, Setting
from .date_order import OrderWords, in_one_order
from .dates import DAY_NUMBER, has_plausible_year
from .layout import Sheet, tidy
from .ranges import Reading, cell_readings, minus_ends_range
from .workbooks import UNCALCULATED_CURE, Uncalculated
from .zone_names import region_of, split_heading

_ORDER_WORDS = OrderWords(
    mixed="has day and month in another order than the lines above. Use one order.",
    ambiguous_cure=(
        Message(
            "Pass ",
            Setting("dayfirst", value=True),
            " if the day comes first or ",
            Setting("dayfirst", value=False),
            " if the month does, or write dates as year-month-day in full.",
        )
    ),
)
_IF_EMPTY = "Give the row a time, or remove it if it is not a period."
_IF_UNREADABLE = (
    "Write it like 2026-06-01 13:15 or 2026-06-01T13:15+02:00, or remove the row if it is not a "
    "period."
)


@dataclass(frozen=True)
class WrittenTimes:
    """The time column as it stands. Both dicts go by the sheet's rows."""

    readings: dict[int, Reading]
    unreadable: dict[int, Fault]
    zone: dt.tzinfo | None  # what the heading or an abbreviation names


def parse_times(sheet: Sheet, *, dayfirst: bool | None, offsets_fit: bool = True) -> WrittenTimes:
    """Read the time column.

    Without `offsets_fit`, what could be a UTC offset or the end of a range is the latter.
    """
    cells = [cell.isoformat() if isinstance(cell, dt.date) else cell for cell in sheet.time.cells]
    texts = [cell for cell in cells if isinstance(cell, str)]
    are_ranges = minus_ends_range(texts, dayfirst=dayfirst)
    if are_ranges is None and offsets_fit:
        raise sheet.time_error(
            0,
            "can be a range, or a time with a UTC offset. Put spaces around the dash of a range, "
            "or write the time with seconds.",
        )
    meanings_of = partial(_meanings, dayfirst=dayfirst, are_ranges=are_ranges is not False)
    meanings = {}
    unreadable = {}
    for row, cell in enumerate(cells):
        if found := meanings_of(cell):
            meanings[row] = found
        else:
            text = why_no_time(
                cell, dayfirst=dayfirst, if_empty=_IF_EMPTY, if_unreadable=_IF_UNREADABLE
            )
            unreadable[row] = sheet.fault(text, sheet.time, row)
    readings = in_one_order(meanings, sheet.time_error, _ORDER_WORDS, consecutive=True)

    _, zone = split_heading(tidy(sheet.time.heading))
    if zone is None:
        regions = (region_of(each.start) for each in readings.values())
        zone = next(filter(None, regions), None)
    return WrittenTimes(readings, unreadable, zone)


def why_no_time(cell: object, *, dayfirst: bool | None, if_empty: str, if_unreadable: str) -> str:
    """What to say of a cell without a time. The last two arguments are the cures."""
    if cell == "":
        return f"the cell is empty. {if_empty}"
    if isinstance(cell, Uncalculated):
        return f"{cell.formula!r} {UNCALCULATED_CURE}"
    if DAY_NUMBER.fullmatch(str(cell)):
        return f"{cell} looks like a spreadsheet's day number. Format the column as date and time."
    order = "" if dayfirst is None else Message(" with ", Setting("dayfirst", dayfirst))
    return f"{str(cell)!r} is not a date with a time{order}. {if_unreadable}"


def _meanings(cell: object, *, dayfirst: bool | None, are_ranges: bool) -> dict[str, Reading]:
    if not isinstance(cell, str):
        return {}
    found = cell_readings(cell, dayfirst=dayfirst, minus_ends_range=are_ranges)
    return {
        order: each._replace(start=_rounded(each.start), end=each.end and _rounded(each.end))
        for order, each in found.items()
        if has_plausible_year(each.start) and has_plausible_year(each.end or each.start)
    }


def _rounded(time: dt.datetime) -> dt.datetime:
    """Times filled down in a spreadsheet drift by milliseconds."""
    return (time + dt.timedelta(seconds=0.5)).replace(microsecond=0) if time.microsecond else time
