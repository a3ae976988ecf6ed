"""The values of the flags that stand for no keyword of a call."""

from __future__ import annotations

import argparse
import math
from itertools import pairwise

from ..options.flag_values import listed, number_or_nan, share_or_nan

MARKED_TABLES = ("sgen", "storage", "load")


def mark(text: str) -> str:
    """The text itself, once `marks` has accepted it."""
    marks(text)
    return text


def marks(text: str) -> dict[str, float | None]:
    """Tables to make controllable, such as `sgen` and `load=0.2`, with the share if given."""
    found: dict[str, float | None] = {}
    for part in listed(text):
        table, equals, value = part.lower().partition("=")
        if table == "load" and equals and 0 < share_or_nan(value) <= 1:
            found[table] = share_or_nan(value)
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


def positive_hours(text: str) -> float:
    if not 0 < number_or_nan(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number of hours")
    return float(text)


def percentage(text: str) -> float:
    if not 0 <= number_or_nan(text) <= 100:
        raise argparse.ArgumentTypeError(f"{text!r} is not a percentage from 0 to 100")
    return float(text)


def q_curve(text: str) -> list[tuple[float, float]]:
    """Points such as `0.97:0,1.03:0,1.07:-0.33`."""
    points = _points(text)
    if not all(0.5 <= vm <= 1.5 and abs(q) <= 1 for vm, q in points):
        raise argparse.ArgumentTypeError(f"{text!r} must be in per unit, such as 1.03:0,1.07:-0.33")
    return points


def cos_phi_curve(text: str) -> list[tuple[float, float]]:
    """Points such as `0.5:1,1:-0.95`."""
    points = _points(text)
    if not all(0 <= p <= 2 and 0 < abs(cos_phi) <= 1 for p, cos_phi in points):
        raise argparse.ArgumentTypeError(
            f"{text!r} must be powers in per unit with power factors, such as 0.5:1,1:-0.95"
        )
    return points


def _points(text: str) -> list[tuple[float, float]]:
    parts = [part.partition(":") for part in listed(text)]
    points = [(number_or_nan(x), number_or_nan(y)) for x, _, y in parts]
    if not all(before < after for (before, _), (after, _) in pairwise(points)):
        raise argparse.ArgumentTypeError(f"{text!r} must be points x:y with rising x")
    return points
