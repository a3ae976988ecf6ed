"""The periods of a horizon: their index and their length."""

from __future__ import annotations

from datetime import datetime
from numbers import Real

import numpy as np
import pandas as pd

from ...core.zones import in_usable_zone
from ...errors import Advice, Cure, Keyword, Message, shortlist
from .findings import Findings

_HOUR = pd.Timedelta(hours=1)


def plain_index(index: pd.Index) -> pd.Index:
    """Turn the other ways to write times or step numbers into a DatetimeIndex or integers."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return in_usable_zone(index)
    if index.dtype.kind in "iu" and not index.hasnans:
        return index if index.dtype == np.int64 else index.astype(np.int64)
    if index.dtype != object or isinstance(index, pd.MultiIndex):
        return index
    # Offsets that change with daylight saving time leave pandas with an index of objects.
    if len(index) and all(isinstance(time, datetime) and time.tzinfo for time in index):
        return pd.DatetimeIndex(pd.to_datetime(index, utc=True))
    return index.infer_objects()


def same_periods(first: pd.Index, second: pd.Index) -> bool:
    """Tell whether two indices name the same periods, in whatever time zone."""
    aware = [getattr(index, "tz", None) is not None for index in (first, second)]
    if all(aware):
        first = first.tz_convert("UTC")
        second = second.tz_convert("UTC")
    return aware[0] == aware[1] and first.equals(second)


def period_hours(index: pd.Index | None, step_hours: object, findings: Findings) -> float:
    """Find the length of a period. `index` is None without profiles."""
    given = _given_hours(step_hours, findings)
    if index is None:
        return given or 1.0
    timed = isinstance(index, pd.DatetimeIndex)
    if not timed and index.dtype != np.int64:
        findings.add(
            Message(
                f"the index holds {index.inferred_type} values; use times (frame.index = "
                "pd.to_datetime(frame.index)) or step numbers with ",
                Keyword("step_hours"),
            ),
            "profiles",
        )
        return 1.0
    step = _even_step(index, findings)
    if not timed or (len(index) == 1 and index.freq is None):
        if step_hours is None:
            reason = "a single time" if timed else "an index of step numbers"
            other_cure = (
                Message(Advice(Cure.GIVE_PERIOD_LENGTH, "give the index a freq"), ", or ")
                if timed
                else ""
            )
            findings.add(
                Message(
                    f"{reason} does not tell how long a period is; ",
                    other_cure,
                    "pass ",
                    Keyword("step_hours"),
                    ", such as 0.25 for quarter hours",
                ),
                "profiles",
            )
        return given or 1.0
    if len(index) == 1:
        return given or float((index[0] + index.freq - index[0]) / _HOUR)
    if step and given and not np.isclose(step, given, rtol=1e-6, atol=0):
        findings.add(
            Message(
                Keyword("step_hours"),
                f" is {given:g}, but the profiles' times are {step:g} h apart; leave it out",
            )
        )
    return step or 1.0


def _given_hours(step_hours: object, findings: Findings) -> float | None:
    if step_hours is None:
        return None
    if isinstance(step_hours, Real) and not isinstance(step_hours, bool):
        hours = float(step_hours)
        if 0 < hours < np.inf:
            return hours
    findings.add(Message(Keyword("step_hours"), f" must be a number above 0, not {step_hours!r}"))
    return None


def _even_step(index: pd.Index, findings: Findings) -> float | None:
    """Return the one distance between neighbours, in hours for times."""
    if index.hasnans:
        steps = shortlist(np.flatnonzero(index.isna()))
        findings.add(f"the time of step {steps} is missing; fill it in", "profiles")
        return None
    if len(index) < 2:
        return None
    timed = isinstance(index, pd.DatetimeIndex)
    differences = index[1:] - index[:-1]
    gaps = np.asarray(differences / _HOUR if timed else differences, float)
    sizes, counts = np.unique(gaps, return_counts=True)
    usual = float(sizes[counts.argmax()])
    if (gaps <= 0).any():
        odd = gaps <= 0
        problem = "repeats or runs backwards"
        cure = "sort it and drop repeats"
    elif len(sizes) > 1:
        odd = gaps != usual
        problem = "has uneven steps"
        cure = "fill the gaps or resample"
    else:
        return usual
    if timed and index.tz is None:
        cure += ", or use tz_localize if the clocks change there"
    findings.add(f"the index {problem} at {shortlist(index[1:][odd], 3)}; {cure}", "profiles")
    return None
