"""The columns in which downloaded files keep their times, joined into one."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Mapping
from typing import NamedTuple

from .zone_names import split_heading, zone_behind_time

# The first of these that a header has is taken.
_STARTS = (
    *("time", "timestamp", "time stamp", "datetime", "date time", "mtu", "time interval"),
    *("delivery period", "delivery start", "interval start", "period start", "start time"),
    *("start", "from", "valid from", "time of day", "zeitstempel", "zeitraum", "zeit"),
    *("uhrzeit", "anfang", "beginn", "von", "start date", "date from", "datum von"),
    *("time from", "zeit von"),
)
_ENDS = (
    *("delivery end", "interval end", "period end", "end time", "end", "to", "valid to"),
    *("ende", "bis", "end date", "date to", "datum bis", "time to", "zeit bis"),
)
_DAYS = ("date", "day", "delivery date", "delivery day", "datum", "date from", "start date")
_ZONES = ("time zone", "timezone", "zeitzone", "zeitzone von")
_END_ZONES = ("zeitzone bis",)
# These hold the time of day only beside a column of days.
_CLOCKS = ("hours", "product", "productname")
_CLOCK = re.compile(r"\d\d?(?::\d\d| ?[-\u2013] ?\d\d?(?![\d./-]))")
_TIME_OR_DATE = re.compile(r"\d:\d\d|\d[./-]\d+[./-]\d|, \d{4}")
_HAS_OFFSET = re.compile(r":\d\d(?:Z|[+-]\d\d:?\d\d)$")
# A block of the German reserve auctions, such as NEGPOS_00_04.
PRODUCT = re.compile(r"(?P<direction>NEGPOS|NEG|POS)_(?P<start>\d\d)_(?P<end>\d\d)")


class TimePlaces(NamedTuple):
    """The columns that say when a row holds, by their place in the header."""

    start: int
    day: int | None = None
    end: int | None = None
    zone: int | None = None
    end_zone: int | None = None


def find_time_places(headings: Mapping[int, str]) -> TimePlaces | None:
    """None unless a heading is known to stand above the starts of periods."""
    places: dict[str, int] = {}
    for place, heading in headings.items():
        if len(heading) < 60:
            name, _ = split_heading(heading)
            places.setdefault(" ".join(re.split(r"[ _/]+", name)), place)

    def first_of(names: tuple[str, ...]) -> int | None:
        return next((places[name] for name in names if name in places), None)

    start = first_of(_STARTS)
    day = first_of(_DAYS)
    clock = first_of(_CLOCKS)
    if day is not None and clock is not None and start in (None, day):
        return TimePlaces(start=clock, day=day)
    if start is None:
        return None if day is None else TimePlaces(start=day)
    return TimePlaces(
        start=start,
        day=None if day == start else day,
        end=first_of(_ENDS),
        zone=first_of(_ZONES),
        end_zone=first_of(_END_ZONES),
    )


def joined_time(start: object, day: object, end: object, zone: object, end_zone: object) -> object:
    """One cell with a row's time or range, from those at the `TimePlaces`; "" if there is none."""
    text = _text(start)
    if product := PRODUCT.fullmatch(text):
        text = f"{product['start']}:00 - {product['end']}:00"
    if day != "" and _CLOCK.match(text):
        date = day.date() if isinstance(day, dt.datetime) else day
        text = f"{date} {text}"
    if not _TIME_OR_DATE.search(text):
        return start
    text = _with_zone(text, zone)
    if _TIME_OR_DATE.search(_text(end)):
        text += f" - {_with_zone(_text(end), end_zone)}"
    return text


def _with_zone(time: str, zone: object) -> str:
    is_known = zone_behind_time(str(zone).casefold()) is not None
    return f"{time} {zone}" if is_known and not _HAS_OFFSET.search(time) else time


def _text(cell: object) -> str:
    if isinstance(cell, dt.timedelta):  # a workbook's 24:00
        hours, minutes = divmod(round(cell.total_seconds() / 60), 60)
        return f"{hours:02}:{minutes:02}"
    return str(cell)
