"""The forms of the flags' values."""

from __future__ import annotations

import argparse
import math
import os
import re
from pathlib import Path

from ..core.case import FORECAST_TABLES

MARKED_TABLES = ("sgen", "storage", "load")


def length(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def error_term(text: str) -> Path | list[tuple[str, float]]:
    """A file, or shares such as `load=0.05` and `load=5%,sgen=20%`."""
    if os.path.isfile(os.path.expanduser(text)):
        return Path(text)
    shares = []
    for part in re.split(r"[,\s]+", text.strip(", ")):
        table, _, value = part.lower().partition("=")
        share = _share(value)
        if table not in FORECAST_TABLES or not 0 <= share <= 1:
            raise argparse.ArgumentTypeError(
                f"{text!r} is neither a file nor a share from 0 to 1 for load or sgen, such as "
                "load=0.05 or sgen=20%"
            )
        shares.append((table, share))
    return shares


def mark(text: str) -> str:
    """The text itself, once `marks` has accepted it."""
    marks(text)
    return text


def marks(text: str) -> dict[str, float | None]:
    """Tables to make controllable, such as `sgen` and `load=0.2`, with the share if given."""
    found: dict[str, float | None] = {}
    for part in re.split(r"[,\s]+", text.strip(", ")):
        table, equals, value = part.lower().partition("=")
        if table == "load" and equals and 0 < _share(value) <= 1:
            found[table] = _share(value)
        elif table in MARKED_TABLES and not equals:
            found[table] = None
        else:
            raise argparse.ArgumentTypeError(
                f"{text!r} is not sgen, storage, or load with a share above 0 and up to 1, such "
                "as load=0.2 or load=20%"
            )
    return found


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def final_charge(text: str) -> str | float:
    if text != "initial" and math.isnan(_number(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a percentage or 'initial'")
    return text if text == "initial" else float(text)


def budget(text: str) -> float | dict[str, float]:
    if not math.isnan(_number(text)):
        return float(text)
    parts = [part.partition("=") for part in text.split(",")]
    hours = {name.strip(): _number(value) for name, _, value in parts}
    if len(parts) != 2 or set(hours) != {"up", "down"} or not all(h >= 0 for h in hours.values()):
        raise argparse.ArgumentTypeError(f"{text!r} is not hours, such as 1.5 or up=2,down=1")
    return hours


def positive_hours(text: str) -> float:
    if not 0 < _number(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number of hours")
    return float(text)


def percentage(text: str) -> float:
    if not 0 <= _number(text) <= 100:
        raise argparse.ArgumentTypeError(f"{text!r} is not a percentage from 0 to 100")
    return float(text)


def _share(text: str) -> float:
    return _number(text[:-1]) / 100 if text.endswith("%") else _number(text)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
