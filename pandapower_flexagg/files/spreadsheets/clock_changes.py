"""Written times as instants, also in the hours that the clocks skip or repeat."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ...errors import Fault, Keyword, Message, Setting
from .layout import Sheet
from .ranges import Reading
from .written_times import WrittenTimes

_HOUR = dt.timedelta(hours=1)
_DAY = dt.timedelta(days=1)
CLOCK_CHANGE_CURE = Message(
    "If the clocks change here, pass the zone, such as ", Setting("timezone", "Europe/Berlin"), "."
)


@dataclass(frozen=True)
class PlacedTimes:
    """The rows' times with their UTC offsets, or all without."""

    rows: list[int]
    starts: list[dt.datetime]
    ends: list[dt.datetime] | None
    skipped: dict[int, Fault]  # rows at a time that the clocks skip


def place_times(sheet: Sheet, written: WrittenTimes, zone: dt.tzinfo | None) -> PlacedTimes:
    """Take times without a UTC offset as those of the zone, if there is one."""
    readings = written.readings
    first = next(iter(readings.values()))
    for row, each in readings.items():
        if written.zone is None and (each.start.tzinfo is None) != (first.start.tzinfo is None):
            raise sheet.time_error(row, "mixes times with and without a UTC offset. Use one form.")
        if (each.end is None) != (first.end is None):
            raise sheet.time_error(row, "mixes ranges and single times. Use one form.")
    skipped = {}
    for row, each in readings.items():
        if _is_skipped(each, zone):
            text = Message(
                f"does not exist in {zone}, where the clocks skip it. Remove the row, or "
                "leave out ",
                Keyword("timezone", "{}="),
                " if the file ignores clock changes.",
            )
            skipped[row] = sheet.time_fault(row, text)
    rows = [row for row in readings if row not in skipped]
    starts = _localize(sheet, rows, [readings[row].start for row in rows], zone)
    ends = None
    if first.end is not None:
        ends = [_end(readings[row], start, zone) for row, start in zip(rows, starts, strict=True)]
    return PlacedTimes(rows, starts, ends, skipped)


def _passes(time: dt.datetime, zone: dt.tzinfo | None) -> tuple[dt.datetime, dt.datetime]:
    """A time at the offsets before and after a clock change. They differ only during one."""
    zone = time.tzinfo or zone
    if zone is None:
        return time, time
    offset_before = time.replace(tzinfo=zone, fold=0).utcoffset() or dt.timedelta()
    offset_after = time.replace(tzinfo=zone, fold=1).utcoffset() or dt.timedelta()
    before = time.replace(tzinfo=dt.timezone(offset_before))
    after = time.replace(tzinfo=dt.timezone(offset_after))
    return before, after


def _is_skipped(reading: Reading, zone: dt.tzinfo | None) -> bool:
    """A block that only begins in the skipped hour still exists."""
    before, after = _passes(reading.start, zone)
    is_block = reading.end is not None and reading.end - reading.start > _HOUR
    return before > after and not is_block


def _localize(
    sheet: Sheet, rows: list[int], times: Sequence[dt.datetime], zone: dt.tzinfo | None
) -> list[dt.datetime]:
    """The hour that repeats in autumn is told apart by the rows' order."""
    passes = [_passes(time, zone) for time in times]
    if all(early >= late for early, late in passes):
        return [early for early, _ in passes]
    clock = [time.replace(tzinfo=None) for time in times]
    turns_back = [later <= earlier for earlier, later in pairwise(clock)]
    is_newest_first = clock[0] - clock[-1] > _HOUR and sum(turns_back) > len(turns_back) / 2
    if is_newest_first:
        return _localize(sheet, rows[::-1], times[::-1], zone)[::-1]
    first_early, first_late = passes[0]
    last_early, last_late = passes[-1]
    instants = [first_early]
    if not any(turns_back) and first_early != first_late:
        if last_early != last_late:
            text = f"happens twice in {zone}. Write the times with UTC offsets."
            raise sheet.time_error(rows[0], text)
        instants = [first_late]  # the file begins in the second pass of that hour
    for early, late in passes[1:]:
        instants.append(early if early > instants[-1] else max(early, late))
    return instants


def _end(reading: Reading, start: dt.datetime, zone: dt.tzinfo | None) -> dt.datetime:
    """The first moment after the start at which a clock shows the range's end."""
    written = reading.end
    assert written is not None
    early, late = _passes(written, zone)
    candidates = [early, max(early, late)]
    length = written.replace(tzinfo=None) - start.replace(tzinfo=None)
    if dt.timedelta(0) < length <= _HOUR and written.tzinfo in (None, reading.start.tzinfo):
        candidates.append(start + length)  # 03:00 on a clock that is just being put back
    if start.tzinfo is None and -_HOUR < length <= dt.timedelta(0) and 1 <= start.hour <= 3:
        candidates.append(written + _HOUR)  # 02:45 - 02:00, where no zone tells why
    if not reading.end_has_date:
        candidates.append(_passes(written + _DAY, zone)[0])
    return min((each for each in candidates if each > start), default=early)
