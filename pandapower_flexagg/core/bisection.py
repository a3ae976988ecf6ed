"""Bisection of many intervals at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .arrays import Bools, Floats, Ints


def bisect(
    good: Floats,
    bad: Floats,
    accepts: Callable[[Ints, Floats], Bools],
    *,
    absolute: float,
    relative: float = 0.0,
) -> None:
    """Move each `good` and `bad` value toward the border between them, in place.

    `accepts` gets the numbers of some intervals, and a value in each. An interval is finished when
    it is no longer than `absolute`, or than the share `relative` of its good value.
    """
    while True:
        precision = np.maximum(absolute, relative * np.abs(good))
        unfinished = np.flatnonzero(np.abs(bad - good) > precision)
        if not len(unfinished):
            return
        middle = ((good[unfinished] + bad[unfinished]) / 2).astype(good.dtype)
        accepted = accepts(unfinished, middle)
        good[unfinished[accepted]] = middle[accepted]
        bad[unfinished[~accepted]] = middle[~accepted]
