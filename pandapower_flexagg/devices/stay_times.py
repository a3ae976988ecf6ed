"""The arrivals and departures in a table of sessions, on the profiles' clock."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats
from ..files.session_times import has_real_offset, may_be_range
from ..files.spreadsheets.dates import has_plausible_year

# The column, the rows, and what is to be said about them.
Remark: TypeAlias = tuple[str, Bools, str]

_HOUR = pd.Timedelta(hours=1)
_LONGEST_OPEN_STAY_HOURS = 7 * 24  # assumed of a row that has only one of its two times


class StayTimes:
    """`arrival` and `departure` are hours from the start; NaN where they cannot be read."""

    def __init__(self, sessions: pd.DataFrame, start: pd.Timestamp) -> None:
        self._start = start
        self._cells = {name: sessions[name].tolist() for name in ("arrival", "departure")}
        self._times = {name: list(map(_time, cells)) for name, cells in self._cells.items()}
        self.arrival = self._hours("arrival", late=False)
        self.departure = self._hours("departure", late=True)

    def may_overlap(self, hours: float) -> Bools:
        """Which rows may bear on the `hours` from the start, even if their times have faults."""
        earliest = np.fmin(self.arrival, self.departure)
        latest = np.fmax(self.arrival, self.departure)
        earliest[np.isnan(self.arrival)] -= _LONGEST_OPEN_STAY_HOURS
        latest[np.isnan(self.departure)] += _LONGEST_OPEN_STAY_HOURS
        return ~((latest <= 0) | (earliest >= hours))

    def faults(self) -> Iterator[Remark]:
        cures = {
            "arrival": "give it",
            "departure": "give the time, or the end of the horizon if it stays",
        }
        for name, cells in self._cells.items():
            blank = np.array([pd.isna(cell) or not str(cell).strip() for cell in cells], bool)
            yield name, blank, f"is missing; {cures[name]}, or drop the row"
            unreadable = np.array([time is None for time in self._times[name]], bool)
            yield name, unreadable, "is no date and time; write it as 2026-01-31 18:30"
        text = "lies before the arrival; correct one of them"
        yield "departure", self.departure < self.arrival, text

    def cautions(self, hours: float, zone_cure: str) -> Iterator[Remark]:
        """What was assumed about the rows without a fault."""
        text = "is not known, and is taken to lie before the periods, as the arrival is long before"
        yield "departure", np.isnan(self.departure) & (self.arrival < 0), text
        named = np.zeros(len(self.arrival), bool)
        for name, times in self._times.items():
            if self._start.tz is None:
                zoned = np.array([time is not None and time.tz is not None for time in times], bool)
                doubtful = zoned & self._near(hours)
                text = (
                    "has a UTC offset, which is ignored, as the profiles have no time zone. "
                    f"{zone_cure}, or give single times on the profiles' clock"
                )
            else:
                pairs = zip(self._cells[name], times, strict=True)
                doubtful = np.array([self._may_be_range(cell, time) for cell, time in pairs], bool)
                doubtful &= self._near(hours)
                text = (
                    "has an end that is read as a UTC offset, but could be that of a range of "
                    "times. Give one time, such as 2026-01-31 18:30 or 2026-01-31 18:30:00-05:00"
                )
            yield name, doubtful & ~named, text
            named |= doubtful

    def _near(self, hours: float) -> Bools:
        """Which stays would overlap the periods on some clock."""
        return (self.departure > -24) & (self.arrival < hours + 24)

    def _may_be_range(self, cell: Any, time: pd.Timestamp | None) -> bool:
        """The offset that the profiles have at that time is believed."""
        if time is None or time.tz is None or not isinstance(cell, str) or not may_be_range(cell):
            return False
        return bool(time.utcoffset() != time.tz_convert(self._start.tz).utcoffset())

    def _hours(self, name: str, *, late: bool) -> Floats:
        return np.array([self._since_start(time, late=late) for time in self._times[name]], float)

    def _since_start(self, time: pd.Timestamp | None, *, late: bool) -> float:
        """In the hour that occurs twice, a stay is taken as the longer one."""
        if time is None:
            return np.nan
        if self._start.tz is None:
            time = time.tz_localize(None)
        elif time.tz is None:
            time = time.tz_localize(self._start.tz, ambiguous=not late, nonexistent="shift_forward")
        return float((time - self._start) / _HOUR)


def _time(cell: Any) -> pd.Timestamp | None:
    if isinstance(cell, str):
        try:
            # Only ISO text: in any other, day and month could be swapped without a sign.
            written = dt.datetime.fromisoformat(cell.strip())
        except ValueError:
            return None
        if not has_real_offset(cell, written):
            return None
        cell = written
    if not isinstance(cell, dt.date | np.datetime64) or pd.isna(cell):
        return None
    time = pd.Timestamp(cell)
    return time if has_plausible_year(time) else None
