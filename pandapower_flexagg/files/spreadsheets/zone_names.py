"""The time zones that downloaded files name in a heading or behind a time."""

from __future__ import annotations

import datetime as dt
import re

from ...core.zones import find_zone

# Each abbreviation's hours ahead of UTC, and the zone whose clocks show it.
_ABBREVIATIONS = {
    "wet": (0, "WET"),
    "west": (1, "WET"),
    "bst": (1, "Europe/London"),
    "cet": (1, "CET"),
    "cest": (2, "CET"),
    "mez": (1, "CET"),
    "mesz": (2, "CET"),
    "eet": (2, "EET"),
    "eest": (3, "EET"),
}
_NAMES = "|".join(_ABBREVIATIONS)
_OFFSET = re.compile(r"(?:utc|gmt)? ?(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?")
_PAIR = re.compile(rf"({_NAMES}|gmt) ?/ ?(?P<summer>{_NAMES})")
_LABEL = re.compile(r"(?P<name>.*?)[ _]*(?:[(\[](?P<bracket>[^()\[\]]+)[)\]]|[ _](?P<word>\S+))")


def zone_behind_time(text: str) -> dt.tzinfo | None:
    """For "z", "+02:00" or "cest" a fixed offset, and for "cet/cest" the zone. Else None."""
    if text in ("z", "utc", "gmt"):
        return dt.UTC
    if text in _ABBREVIATIONS:
        return dt.timezone(dt.timedelta(hours=_ABBREVIATIONS[text][0]), text.upper())
    if pair := _PAIR.fullmatch(text):
        return find_zone(_ABBREVIATIONS[pair["summer"]][1])
    if (match := _OFFSET.fullmatch(text)) and int(match["hours"]) < 24:
        offset = dt.timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
        return dt.timezone(-offset if match["sign"] == "-" else offset)
    return None


def region_of(time: dt.datetime) -> dt.tzinfo | None:
    """The zone of a time that was written with an abbreviation such as CEST."""
    known = _ABBREVIATIONS.get((time.tzname() or "").casefold())
    return find_zone(known[1]) if known else None


def split_heading(heading: str) -> tuple[str, dt.tzinfo | None]:
    """``MTU (CET)`` as "mtu" and the zone. Above a column, CET includes its summer time."""
    if match := _LABEL.fullmatch(heading):
        written = (match["bracket"] or match["word"]).strip()
        label = written.casefold()
        zone: dt.tzinfo | None
        if label in _ABBREVIATIONS:
            zone = find_zone(_ABBREVIATIONS[label][1])
        else:
            zone = zone_behind_time(label) or (find_zone(written) if "/" in label else None)
        if zone is not None or label in ("local", "local time"):
            return match["name"].casefold(), zone
    return heading.casefold(), None
