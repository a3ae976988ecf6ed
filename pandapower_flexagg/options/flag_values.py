"""From a word on the command line to the value of a keyword."""

from __future__ import annotations

import math
import os
import re
from argparse import ArgumentTypeError
from pathlib import Path

from ..core.case import FORECAST_TABLES

_MOST_OUTAGES = 100_000  # in one range


def length(text: str) -> int | str:
    """A number of periods, or a length such as `4h`."""
    return int(text) if text.isdecimal() else text


def error_term(text: str) -> Path | list[tuple[str, float]]:
    """A file, or shares such as `load=0.05` and `load=5%,sgen=20%`."""
    if os.path.isfile(os.path.expanduser(text)):
        return Path(text)
    shares = []
    for part in listed(text):
        table, _, value = part.lower().partition("=")
        share = share_or_nan(value)
        if table not in FORECAST_TABLES or not 0 <= share <= 1:
            raise ArgumentTypeError(
                f"{text!r} is neither a file nor a share from 0 to 1 for load or sgen, such as "
                "load=0.05 or sgen=20%"
            )
        shares.append((table, share))
    return shares


def final_charge(text: str) -> str | float:
    """A percentage, or `initial`."""
    if text == "initial":
        return text
    if math.isnan(number_or_nan(text)):
        raise ArgumentTypeError(f"{text!r} is not a percentage or 'initial'")
    return float(text)


def budget(text: str) -> float | dict[str, float]:
    """Hours for both directions, or as `up=2,down=1`."""
    if not math.isnan(number_or_nan(text)):
        return float(text)
    parts = [part.partition("=") for part in text.split(",")]
    hours = {name.strip(): number_or_nan(value) for name, _, value in parts}
    names_both = len(parts) == 2 and set(hours) == {"up", "down"}
    if not names_both or not all(each >= 0 for each in hours.values()):
        raise ArgumentTypeError(f"{text!r} is not hours, such as 1.5 or up=2,down=1")
    return hours


def windows(text: str) -> list[tuple[str, str, str]]:
    """Direction, start and end of each in `17:00-19:00,down=07:00-09:00,21:00-22:00`.

    A direction holds up to the next one. Before the first it is "", for both.
    """
    found = []
    direction = ""
    for part in text.split(","):
        named, _, times = part.strip().rpartition("=")
        direction = named or direction
        ends = times.split("/" if "/" in times else "-")
        if direction not in ("", "up", "down") or len(ends) != 2:
            raise ArgumentTypeError(
                f"{part!r} is not a window such as 17:00-19:00, down=17:00-19:00 or "
                "2026-01-21T17:00/2026-01-21T19:00"
            )
        found.append((direction, ends[0], ends[1]))
    return found


def joined_windows(words: list[list[tuple[str, str, str]]]) -> dict[str, list[tuple[str, str]]]:
    """The `windows` of several words, by direction."""
    found = [window for word in words for window in word]
    return {
        direction: [(start, end) for way, start, end in found if way in ("", direction)]
        for direction in ("down", "up")
    }


def outages(text: str) -> list[tuple[str, int]]:
    """Table and index of each in `line=1,4-7,trafo=0`. A table holds up to the next one."""
    found = []
    table = ""
    for part in listed(text):
        named, _, indices = part.rpartition("=")
        table = named or table
        ends = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", indices)
        rows = range(int(ends[1]), int(ends[2] or ends[1]) + 1) if ends else range(0)
        if not table or not 0 < len(rows) <= _MOST_OUTAGES:
            raise ArgumentTypeError(f"{text!r} is not a list such as line=1,4-7 or trafo=0")
        found += [(table, row) for row in rows]
    return found


def joined_outages(words: list[list[tuple[str, int]]]) -> dict[str, dict[str, list[int]]]:
    """The `contingencies` of several words."""
    joined: dict[str, dict[str, list[int]]] = {}
    for table, row in (outage for word in words for outage in word):
        joined.setdefault(table, {"index": []})["index"].append(row)
    return joined


def listed(text: str) -> list[str]:
    """The items between commas or spaces."""
    return re.split(r"[,\s]+", text.strip(", "))


def share_or_nan(text: str) -> float:
    """From `0.2` or `20%`."""
    return number_or_nan(text[:-1]) / 100 if text.endswith("%") else number_or_nan(text)


def number_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
