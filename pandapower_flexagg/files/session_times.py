"""The arrivals and departures in a file: times in any order, and at any distance."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from itertools import product

from ..errors import InputError, Message, Setting
from .spreadsheets.date_order import OrderWords, in_one_order
from .spreadsheets.dates import has_plausible_year, readings
from .spreadsheets.layout import Column, Sheet, refuse, tidy
from .spreadsheets.ranges import Reading, cell_readings, minus_ends_range
from .spreadsheets.zone_names import split_heading

# A clock without seconds, and a minus: 08:00-09:00 is a range of times, or a time and its offset.
_RANGE_OR_OFFSET = re.compile(r"[t ]\d{1,2}(?:[:.]?\d\d)? ?- ?\d{1,2}(?:[:.]?\d\d)?$", re.I)
_RANGE_WITH_SECONDS = re.compile(r"- ?\d{1,2}:\d\d:\d\d(?:[.,]\d+)?$")
_WESTMOST_OFFSET = dt.timedelta(hours=-12)
_ORDER_WORDS = OrderWords(
    mixed="has day and month in another order than the times before it.",
    ambiguous_cure=(
        Message(
            "Pass ",
            Setting("dayfirst", value=True),
            " if the day comes first, or ",
            Setting("dayfirst", value=False),
            " if the month does.",
        )
    ),
)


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
    sheet: Sheet, columns: Sequence[Column], *, dayfirst: bool | None
) -> list[list[dt.datetime | None]]:
    """Each column's times, in the one order of day and month that fits them all.

    A cell that holds no time gives None.
    """
    rows = range(len(sheet.lines))
    meanings = {}
    for row, number in product(rows, range(len(columns))):
        if found := _meanings(columns[number].cells[row], dayfirst=dayfirst):
            meanings[row, number] = found

    def error_at(place: tuple[int, int], text: str) -> InputError:
        row, number = place
        column = columns[number]
        return InputError([sheet.fault(Message(f"{str(column.cells[row])!r} ", text), column, row)])

    chosen = in_one_order(meanings, error_at, _ORDER_WORDS, consecutive=False)
    times = {place: reading.start for place, reading in chosen.items()}
    return [[times.get((row, number)) for row in rows] for number in range(len(columns))]


def read_ranges(sheet: Sheet, *, dayfirst: bool | None) -> list[list[dt.datetime | None]]:
    """The arrivals and the departures, from a time column that has each stay as a range."""
    texts = [str(cell) for cell in sheet.time.cells]
    minus_ends = minus_ends_range(texts, dayfirst=dayfirst) is True
    meanings = {}
    for row, text in enumerate(texts):
        found = cell_readings(text, dayfirst=dayfirst, minus_ends_range=minus_ends)
        meanings[row] = {
            order: each
            for order, each in found.items()
            if each.end and has_plausible_year(each.start) and has_plausible_year(each.end)
        }
    no_range = (
        "is no range of times. Write it like 2026-06-01 18:30 - 2026-06-02 07:00, or give the "
        "columns 'arrival' and 'departure'."
    )
    refuse(sheet.time_fault(row, no_range) for row, found in meanings.items() if not found)
    stays = in_one_order(meanings, sheet.time_error, _ORDER_WORDS, consecutive=False).values()
    _, zone = split_heading(tidy(sheet.time.heading))

    def in_zone(time: dt.datetime) -> dt.datetime:
        return time.replace(tzinfo=time.tzinfo or zone)

    return [[in_zone(stay.start) for stay in stays], [in_zone(_departure(stay)) for stay in stays]]


def _departure(stay: Reading) -> dt.datetime:
    """A time of day before the arrival is on the next day."""
    assert stay.end is not None
    departure = stay.end - stay.padding
    if not stay.end_has_date and departure < stay.start:
        return departure + dt.timedelta(days=1)
    return departure


def _meanings(cell: object, *, dayfirst: bool | None) -> dict[str, Reading]:
    if isinstance(cell, dt.date):
        cell = cell.isoformat()
    if not isinstance(cell, str):
        return {}
    return {
        order: Reading(time)
        for order, time in readings(cell, dayfirst=dayfirst).items()
        if has_plausible_year(time) and has_real_offset(cell, time)
    }
