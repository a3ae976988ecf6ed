"""Times that are written as ranges, such as ``01.06.2026 13:00 - 14:00``."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from .dates import OWN_ORDER, on_day, readings

_DASH = "[-\u2010-\u2015\u2212]"
# A separator between spaces goes first: dates and offsets have bare ones.
_SEPARATORS = (
    re.compile(rf" (?:{_DASH}{{1,2}}|[/~]|to|bis) "),
    re.compile(rf" ?(?:{_DASH}{{1,2}}|[/~]) ?"),
)
_HAS_CLOCK = re.compile(r"\d:\d\d|\dt\d|\d[./-]\d+[./-]\d+\.?,? \d|\d{4},? \d")
# What follows the minus is a UTC offset, or the end of a range.
_MINUS_TAIL = re.compile(r"(?P<start>.*[ t](?P<clock>[\d:.]+) ?(?:[ap]m)?) ?-(?P<tail>[\d:]{1,5})")
_WESTERN_OFFSET = re.compile(r"(?:0?[1-9]|1[0-2])(?::?00)?|0?[239]:?30")


class Reading(NamedTuple):
    """One meaning of a cell."""

    start: dt.datetime
    end: dt.datetime | None = None
    end_has_date: bool = True
    padding: dt.timedelta = dt.timedelta(0)  # by which a period ends after the written time


def cell_readings(
    text: str, *, dayfirst: bool | None, minus_ends_range: bool
) -> dict[str, Reading]:
    """The valid meanings of a time or a range, by the order of day and month as in `readings`."""
    text = text.casefold()
    whole = {order: Reading(time) for order, time in readings(text, dayfirst=dayfirst).items()}
    if whole and not (minus_ends_range and _MINUS_TAIL.fullmatch(text)):
        return whole
    for separator in _SEPARATORS:
        for match in separator.finditer(text):
            before = text[: match.start()]
            after = text[match.end() :]
            if found := _range(before, after, dayfirst=dayfirst):
                return found
    return {}


def minus_ends_range(texts: Sequence[str], *, dayfirst: bool | None) -> bool | None:
    """Whether ``00:00-05:00`` is a range in this column, or a time in New York. None if unclear.

    An offset stays, or moves by an hour with summer time. The end of a range moves with its start.
    """
    matches = [_MINUS_TAIL.fullmatch(text.casefold()) for text in texts if "-" in text[-6:]]
    found = [match for match in matches if match and readings(match["start"], dayfirst=dayfirst)]
    tails = {match["tail"] for match in found}
    if not tails:
        return False
    if len(tails) > 2:
        return True
    if not all(_WESTERN_OFFSET.fullmatch(tail) for tail in tails):
        # Some programs write UTC as -00:00.
        are_zero = all(set(tail) <= set("0:") for tail in tails)
        return not (are_zero and _is_machine_made(found[0]))
    meanings = [
        cell_readings(match[0], dayfirst=dayfirst, minus_ends_range=True) for match in found
    ]
    if not all(meanings):
        return False
    ranges = [next(iter(each.values())) for each in meanings]
    if any(each.end is None or each.end <= each.start for each in ranges):
        return False
    if len(tails) == 2:
        lengths = {each.end - each.start for each in ranges if each.end}
        return len(lengths) == 1 or all(a.end == b.start for a, b in pairwise(ranges))
    if len({match["clock"] for match in found}) > 1 or _is_machine_made(found[0]):
        return False
    return None if re.match(r"\d{4}-", found[0][0]) else True


def _is_machine_made(match: re.Match[str]) -> bool:
    """ISO 8601's letter T, or seconds that the tail lacks."""
    return bool(re.search(r"\dt\d", match["start"])) or match["clock"].count(":") == 2


def _range(first: str, second: str, *, dayfirst: bool | None) -> dict[str, Reading]:
    """The meanings of two texts as a start and an end. The end may be just a time of day."""
    starts = readings(first, dayfirst=dayfirst)
    if not starts:
        return {}
    found = {}
    if ends := readings(second, dayfirst=dayfirst):
        has_clock = bool(_HAS_CLOCK.search(second))
        for order, start in starts.items():
            if end := ends.get(order) or ends.get(OWN_ORDER):
                found[order] = _between(start, end, has_clock=has_clock)
    elif _HAS_CLOCK.search(first):
        for order, start in starts.items():
            if end := on_day(start.date(), second):
                found[order] = _between(start, end, has_clock=True)._replace(end_has_date=False)
    return found


def _between(start: dt.datetime, end: dt.datetime, *, has_clock: bool) -> Reading:
    padding = dt.timedelta(0)
    if not has_clock and end == start:
        padding = dt.timedelta(days=1)
    # A range that ends at 00:59 or 00:14:59 names its last minute or second.
    elif end.second == 59:
        padding = dt.timedelta(seconds=1)
    elif end.minute % 15 == 14 and start.minute % 15 == 0:
        padding = dt.timedelta(minutes=1)
    # A zone behind the range is meant for both of its times.
    return Reading(
        start=start.replace(tzinfo=start.tzinfo or end.tzinfo),
        end=end.replace(tzinfo=end.tzinfo or start.tzinfo) + padding,
        padding=padding,
    )
