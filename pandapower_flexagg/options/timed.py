"""Prices and weights that come with their own times."""

from __future__ import annotations

from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.spans import Horizon, Spans, cover
from ..core.zones import in_usable_zone
from ..errors import Advice, Cure, InputError, Keyword, Message


def has_times(values: Any) -> bool:
    """Whether this is one column of values, on an index of times, periods or intervals."""
    is_column = isinstance(values, pd.Series) or (
        isinstance(values, pd.DataFrame) and values.shape[1] == 1
    )
    return is_column and values.index.nlevels == 1 and _spans(values.index.dropna()) is not None


def means_over(name: str, values: Any, horizon: Horizon) -> Floats | None:
    """Each period's mean of the values. None where they can only be taken in their order."""
    index = horizon.index
    if not (has_times(values) and isinstance(index, pd.DatetimeIndex)):
        return None
    values = values[values.index.notna()]
    spans = _spans(values.index)
    assert spans is not None
    if isinstance(values.index, pd.PeriodIndex) and index.tz and len(values) == len(index):
        return None  # pandas' periods cannot have a zone
    require_same_kind_of_clock(name, spans.starts, index)
    found = cover(spans, horizon)
    if found.first_overlap is not None:
        time = spans.starts[found.first_overlap[1]]
        raise InputError(f"{name} has two values for {time}. Keep one.")
    if found.first_gap is not None:
        raise InputError(
            f"{name} has no value for {found.first_gap}. Its times must cover the periods from "
            f"{index[0]} to {index[-1]} in even steps. Fill the gap."
        )
    numbers = pd.to_numeric(pd.Series(values.to_numpy().ravel()[found.rows]), errors="coerce")
    used = numbers.to_numpy(float, na_value=np.nan)
    bad = found.rows[~np.isfinite(used)]
    if len(bad):
        raise InputError(f"{name} is missing or infinite at {spans.starts[bad[0]]}. Give a number.")
    return found.means(used)


def require_same_kind_of_clock(name: str, times: pd.DatetimeIndex, index: pd.DatetimeIndex) -> None:
    if (times.tz is None) != (index.tz is None):
        cause = " and the profiles must both have a time zone, or neither. "
        cure = Advice(Cure.MATCH_ZONES, "Use tz_localize, or pass plain values.")
        raise InputError(Message(Keyword(name), cause, cure))


def _spans(labels: pd.Index) -> Spans | None:
    """The times that the labels stand for, if they are times."""
    if not len(labels):
        return None
    if isinstance(labels, pd.DatetimeIndex):
        return Spans(in_usable_zone(labels))
    if isinstance(labels, pd.PeriodIndex):
        return Spans(labels.to_timestamp(), (labels + 1).to_timestamp())
    if isinstance(labels, pd.IntervalIndex) and isinstance(labels.left, pd.DatetimeIndex):
        return Spans(labels.left, labels.right)
    # Offsets that change with summer time leave pandas with an index of objects.
    if all(isinstance(time, datetime) and time.tzinfo for time in labels):
        written = pd.DatetimeIndex([time.replace(tzinfo=None) for time in labels])
        return Spans(pd.to_datetime(labels, utc=True), written=written)
    return None
