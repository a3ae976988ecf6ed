"""The rows of a file that belong to given periods. What lies outside them may be anything."""

from __future__ import annotations

import datetime as dt
import logging
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..core.spans import Cover, Horizon, Spans, cover, minutes
from ..core.zones import named_zone
from ..errors import InputError, Keyword, Message, Setting
from .spreadsheets.clock_changes import CLOCK_CHANGE_CURE, PlacedTimes, place_times
from .spreadsheets.layout import Sheet, refuse
from .spreadsheets.numbers import is_number
from .spreadsheets.times import check_dayfirst, checked_zone, step_numbers
from .spreadsheets.written_times import WrittenTimes, parse_times

logger = logging.getLogger(__name__)


class PeriodRows:
    """A sheet's times, read once for all the horizons that they are laid over."""

    def __init__(self, sheet: Sheet, *, dayfirst: bool | None, timezone: str | None) -> None:
        check_dayfirst(dayfirst)
        self._sheet = sheet
        self._dayfirst = dayfirst
        self._zone = checked_zone(timezone)
        self._read: dict[str, tuple[WrittenTimes, PlacedTimes, Spans]] = {}

    @cached_property
    def steps(self) -> pd.Index | None:
        """The step numbers, if the sheet has those in place of times."""
        return step_numbers(self._sheet)

    def has_times_for(self, horizon: Horizon) -> bool:
        """Whether both the sheet and the periods have times."""
        return self.steps is None and isinstance(horizon.index, pd.DatetimeIndex)

    def by_number(self, horizon: Horizon) -> list[int]:
        """One row per period, where the sheet or the periods have no times."""
        index = horizon.index
        count = len(self._sheet.lines)
        is_numbered = self.steps is not None and not isinstance(index, pd.DatetimeIndex)
        if self.steps is not None and is_numbered and index.isin(self.steps).all():
            rows = self.steps.get_indexer(index).tolist()
        elif count == len(index):
            rows = list(range(count))
        else:
            raise InputError(
                f"{self._sheet.source} has {count} rows for {len(index)} periods. Give it one row "
                "per period, or give times to both it and the profiles."
            )
        self._sheet.refuse_flaws(rows)
        return rows

    def one_each(self, horizon: Horizon) -> list[int]:
        """One row per period, with the period's own time."""
        if not self.has_times_for(horizon):
            return self.by_number(horizon)
        found = self._cover(horizon, own_step=False)
        edges = horizon.edges
        odd = ~np.isin(found.starts, edges[:-1])
        if horizon.step is not None:
            odd |= found.ends - found.starts != horizon.step.value
        if odd.any():
            length = f", which last {minutes(horizon.step)}" if horizon.step else ""
            text = f"is not one of the periods{length}. Give every period one row."
            raise self._sheet.time_error(int(found.rows[odd][0]), text)
        self._require_whole(found, "Give every period one row.")
        return found.rows.tolist()

    def covering(self, horizon: Horizon) -> Cover:
        """Rows of any length, of which exactly one holds at each time of the horizon."""
        found = self._cover(horizon, own_step=True)
        cure = "Add the row, or write times as ranges, such as 2026-06-01 00:00 - 04:00."
        self._require_whole(found, cure)
        return found

    def _cover(self, horizon: Horizon, *, own_step: bool) -> Cover:
        """A row without an end lasts for the file's `own_step`, or else for a period."""
        written, placed, spans = self._times_on(horizon.index)
        if spans.ends is None and not own_step:
            # Each row stands for the period in which it begins.
            spans = replace(spans, ends=spans.starts + (horizon.step or pd.Timedelta(1)))
        found = cover(spans, horizon)
        found = replace(found, rows=np.array(placed.rows, int)[found.rows])
        if len(found.rows):
            self._refuse_unplaced(written, placed, found.rows.min(), found.rows.max())
        self._sheet.refuse_flaws(found.rows.tolist())
        return found

    def _refuse_unplaced(
        self, written: WrittenTimes, placed: PlacedTimes, first: int, last: int
    ) -> None:
        """Rows without a valid time matter where they lie among the rows that are used."""
        cells = self._sheet.time.cells
        # Beside a lone row, a garbled time may be the one that would have ended it.
        is_lone = len(placed.rows) == 1 and placed.ends is None
        refuse(
            fault
            for row, fault in written.unreadable.items()
            if first < row < last or (is_lone and str(cells[row])[:1].isdecimal())
        )
        # ENTSO-E lists the hour that the clocks skip, without a value.
        refuse(
            fault
            for row, fault in placed.skipped.items()
            if first < row < last
            and any(is_number(column.cells[row]) for column in self._sheet.columns)
        )

    def _require_whole(self, found: Cover, cure: str) -> None:
        sheet = self._sheet
        index = found.horizon.index
        if found.first_overlap is not None:
            earlier, later = found.first_overlap
            text = f"overlaps line {sheet.lines[earlier]}. Keep one row for each time."
            hint = Message(" ", CLOCK_CHANGE_CURE) if index.tz is None else ""
            raise sheet.time_error(later, text + hint)
        gap = found.first_gap
        if gap is not None:
            _, _, spans = self._times_on(index)
            starts = spans.starts
            if index.tz is not None:
                starts = starts.tz_convert(index.tz)
            raise InputError(
                f"{sheet.source} has {_extent(starts)}, which do not cover the {_extent(index)}: "
                f"there is no row for {gap}. {cure}"
            )

    def _times_on(self, index: pd.DatetimeIndex) -> tuple[WrittenTimes, PlacedTimes, Spans]:
        key = repr(index.tz)
        if key not in self._read:
            is_zoned = index.tz is not None
            written = parse_times(self._sheet, dayfirst=self._dayfirst, offsets_fit=is_zoned)
            if not written.readings:
                refuse(written.unreadable.values())
            if index.tz is None:
                placed = place_times(self._sheet, self._without_zone(written), zone=None)
            else:
                placed = place_times(self._sheet, written, self._zone_for(written, index))
            if not placed.rows:
                refuse(placed.skipped.values())
            self._read[key] = written, placed, _spans(placed)
        return self._read[key]

    def _zone_for(self, written: WrittenTimes, index: pd.DatetimeIndex) -> dt.tzinfo:
        """Times that name no zone are on the periods' clock."""
        if zone := written.zone or self._zone:
            return zone
        is_local = next(iter(written.readings.values())).start.tzinfo is None
        if is_local and str(index.tz) == "UTC":
            text = "%s is read as UTC, like the periods. For local times, pass %s."
            logger.warning(text, self._sheet.source, Keyword("timezone", "{}="))
        return named_zone(index) or index.tz

    def _without_zone(self, written: WrittenTimes) -> WrittenTimes:
        """Periods without a zone are in local time, like CET. How far that is from UTC is open."""
        has_offsets = any(each.start.tzinfo for each in written.readings.values())
        if isinstance(written.zone, dt.timezone) or (written.zone is None and has_offsets):
            raise InputError(
                Message(
                    f"{self._sheet.source} is in UTC or has UTC offsets, but the profiles have "
                    "no zone. Pass theirs to every command, such as ",
                    Setting("timezone", "Europe/Berlin"),
                    ".",
                )
            )
        readings = {
            row: each._replace(
                start=each.start.replace(tzinfo=None),
                end=each.end and each.end.replace(tzinfo=None),
            )
            for row, each in written.readings.items()
        }
        return replace(written, readings=readings, zone=None)


def _extent(times: pd.Index) -> str:
    noun = "periods" if len(times) > 1 else "period"
    return f"{len(times)} {noun} from {times.min()} to {times.max()}"


def _spans(placed: PlacedTimes) -> Spans:
    is_zoned = placed.starts[0].tzinfo is not None
    return Spans(
        starts=pd.to_datetime(placed.starts, utc=is_zoned),
        ends=None if placed.ends is None else pd.to_datetime(placed.ends, utc=is_zoned),
        written=pd.DatetimeIndex([time.replace(tzinfo=None) for time in placed.starts]),
    )
