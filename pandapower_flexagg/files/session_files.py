"""Charging sessions from CSV and xlsx files."""

from __future__ import annotations

import datetime as dt
import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats
from ..errors import InputError, Message, shortlist
from .profile_headings import ENCODING_HINT, Elements, normal_name
from .session_times import may_be_range, read_moments, read_ranges
from .spreadsheets.header import HeaderSearch, PeriodHeader
from .spreadsheets.layout import Column, FilePath, Row, Sheet, refuse, tidy
from .spreadsheets.numbers import read_numbers
from .spreadsheets.reading import read_sheet
from .spreadsheets.text_files import possible_spellings
from .spreadsheets.time_columns import TimePlaces
from .spreadsheets.units import divisors, has_row_of_units, own_name, without_units
from .spreadsheets.written_times import why_no_time

logger = logging.getLogger(__name__)

_TIMES = ("arrival", "departure")
_NUMBERS = ("energy_mwh", "max_p_mw")
_REQUIRED = ("bus", *_TIMES, *_NUMBERS)
_OPTIONAL = ("max_energy_mwh", "min_p_mw")
_FORM = "bus, arrival, departure, energy_kwh and max_p_kw (or energy_mwh and max_p_mw)"


@dataclass(frozen=True)
class SessionWords:
    """What a message calls the places and units of sessions: a DataFrame's, or a file's own."""

    file: str | None = None
    headings: dict[str, str] = field(default_factory=dict)  # each column's, as written

    @property
    def row(self) -> str:
        return "row" if self.file is None else "line"

    def heading(self, column: str) -> str:
        return repr(self.headings[column]) if column in self.headings else column

    def place(self, labels: pd.Index, column: str) -> str:
        rows = f"{self.row} {shortlist(labels, 20)}"
        return f"{self.file or 'sessions'}, {rows}, column {self.heading(column)}"

    def number(self, column: str, value: float) -> str:
        """A value in MW or MWh, in the unit of the column."""
        return f"{1000 * value if self._in_kilo(column) else value:.4g}"

    def amount(self, column: str, value: float) -> str:
        """The same with its unit."""
        prefix = "k" if self._in_kilo(column) else "M"
        unit = "Wh" if column.endswith("mwh") else "W"
        return f"{self.number(column, value)} {prefix}{unit}"

    def _in_kilo(self, column: str) -> bool:
        return _quantity(self.headings.get(column, column)) != column


@dataclass(frozen=True)
class Sessions:
    """The frame for `add_vehicles`, with the file's line numbers as its index."""

    frame: pd.DataFrame
    words: SessionWords


def read_sessions(
    path: FilePath,
    buses: pd.DataFrame,
    *,
    relevant: Callable[[pd.DataFrame], Bools] | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Sessions:
    """A row per stay, in MW and MWh. The last options are those of `read_profiles`.

    `relevant` tells from the arrivals and departures which rows must be sound. In the others, a
    cell that cannot be read is left empty.
    """
    table = read_sheet(path, _SessionHeader(), encoding, sheet)
    has_ranges = not any(_quantity(column.heading) == "departure" for column in table.columns)
    columns = _known_columns(table, has_ranges=has_ranges)
    names = [name for name in _NUMBERS + _OPTIONAL if name in columns]
    quantities = [_quantity(columns[name].heading) for name in names]
    numbers = replace(table, columns=[columns[name] for name in names])
    if has_row_of_units(numbers):
        table = without_units(numbers, quantities)
        columns = {name: column.without_first() for name, column in columns.items()}

    frame = pd.DataFrame(index=list(table.lines))
    if has_ranges:
        moments = read_ranges(table, dayfirst=dayfirst)
    else:
        moments = read_moments(table, [columns[name] for name in _TIMES], dayfirst=dayfirst)
    for name, times in zip(_TIMES, moments, strict=True):
        cells = times if has_ranges else map(_keeping_doubt, times, columns[name].cells)
        frame[name] = pd.Series(cells, frame.index, object)  # offsets may differ from row to row
    needed = np.ones(len(frame), bool) if relevant is None else relevant(frame)
    rows = np.flatnonzero(needed).tolist()
    refuse(
        table.fault(_why_no_time(columns[name].cells[row], dayfirst=dayfirst), columns[name], row)
        for row in rows
        for name, times in zip(_TIMES, moments, strict=True)
        if times[row] is None
    )
    refuse(
        table.fault("the cell is empty. Fill it in, or remove the row.", columns[name], row)
        for name in ("bus", *_NUMBERS)
        for row in rows
        if columns[name].cells[row] == ""
    )
    values = _numbers(table, [columns[name] for name in names], needed, decimal)
    frame[names] = values / divisors(quantities)
    frame["bus"] = _bus_indices(table, columns["bus"], buses, rows)
    headings = {name: tidy(column.heading) for name, column in columns.items()}
    return Sessions(frame, SessionWords(table.source, headings))


def _why_no_time(cell: object, *, dayfirst: bool | None) -> str:
    return why_no_time(
        cell,
        dayfirst=dayfirst,
        if_empty="Give the time, or remove the row if it is not a session.",
        if_unreadable="Write it like 2026-06-01 18:30.",
    )


def _keeping_doubt(time: dt.datetime | None, cell: object) -> dt.datetime | str | None:
    """What could be a range stays text, as only the profiles' zone tells whether to believe it."""
    if time is not None and time.tzinfo is not None and may_be_range(str(cell)):
        return time.isoformat(timespec="minutes")
    return time


def _numbers(table: Sheet, columns: list[Column], needed: Bools, decimal: str | None) -> Floats:
    """Rows that are not `needed` help to tell the decimal mark, unless they have faults."""
    filled = np.array([[cell != "" for cell in column.cells] for column in columns])

    def read(chosen: Bools) -> Floats:
        # A zero holds the place of each other cell.
        held = [
            replace(column, cells=np.where(kept, np.array([*column.cells], object), 0).tolist())
            for column, kept in zip(columns, chosen, strict=True)
        ]
        return np.where(chosen.T, read_numbers(table, held, decimal), np.nan)

    try:
        return read(filled)
    except InputError:
        return read(filled & needed)


def _quantity(heading: str) -> str:
    """`Energy (kWh)` is `energy_kwh`."""
    return "_".join(re.findall(r"[^\W_]+", tidy(heading).casefold()))


class _SessionHeader(HeaderSearch):
    """A sheet is laid out along its `time` column. Here that is the arrival."""

    def __init__(self) -> None:
        super().__init__(lambda heading: _quantity(heading) == "departure", "departure")

    def attempts(self) -> list[HeaderSearch]:
        return [self, _RangeHeader()]

    def find(self, source: str, rows: Iterator[Row]) -> Row | None:
        return super().find(source, (row._replace(cells=_as_timed(row)) for row in rows))

    def failure(self, source: str) -> InputError:
        return InputError(
            f"{source} has no header with 'arrival' and 'departure' in separate cells. Charging "
            f"sessions need the columns {_FORM}."
        )


class _RangeHeader(PeriodHeader):
    """Without `arrival` and `departure`, the stays are ranges under the headings of periods."""

    def __init__(self) -> None:
        super().__init__(lambda heading: _quantity(heading) == "bus", "bus")

    def time_places(self, header: Row) -> TimePlaces | None:
        if any(_quantity(str(cell)) in _TIMES for cell in header.cells.values()):
            return None
        return super().time_places(header)


def _as_timed(row: Row) -> dict[int, object]:
    names = {"arrival": "time", "time": "time (unused)"}
    return {place: names.get(_quantity(str(cell)), cell) for place, cell in row.cells.items()}


def _known_columns(table: Sheet, *, has_ranges: bool) -> dict[str, Column]:
    """Exports have many other columns, so only one that looks misspelt gets a warning."""
    if has_ranges:
        columns = dict.fromkeys(_TIMES, table.time)
    else:
        columns = {"arrival": replace(table.time, heading="arrival")}
    for column in table.columns:
        name = own_name(_quantity(column.heading))
        if name in columns:
            text = f"this is already given by {tidy(columns[name].heading)!r}. Keep one."
            raise InputError([table.fault(text, column)])
        if name in _REQUIRED + _OPTIONAL:
            columns[name] = column
        elif like := get_close_matches(name, _OPTIONAL, n=1, cutoff=0.75):
            heading = tidy(column.heading)
            logger.warning("%s: skipped the column %r. Is it %s?", table.source, heading, like[0])
    if missing := [name for name in _REQUIRED if name not in columns]:
        raise InputError(
            f"{table.source}, line {table.header_line}: the header lacks {shortlist(missing)}. "
            f"Charging sessions need the columns {_FORM}."
        )
    return columns


def _bus_indices(table: Sheet, column: Column, buses: pd.DataFrame, needed: list[int]) -> list[int]:
    """A whole number is an index, as in pandapower's tables. Any other text is a name."""
    elements = Elements("bus", buses)

    def rows_of(cell: object) -> list[int]:
        label = normal_name(cell)
        if number := re.fullmatch(r"(-?\d{1,18})(?:[.,]0{1,2})?", label):
            return [int(number[1])] if int(number[1]) in buses.index else []
        spellings = possible_spellings(str(cell)) if table.undecoded else [label]
        return sorted({row for text in spellings for row in elements.named(normal_name(text))})

    def complaint(cell: object) -> str:
        may_be_garbled = table.undecoded and not str(cell).isascii()
        hint = ENCODING_HINT if may_be_garbled else ""
        if rows := found[cell]:
            return Message(f"{cell!r} is the name of bus {shortlist(rows)}. Use the index.", hint)
        return Message(f"net.bus has no index or name {cell!r}. Correct it.", hint)

    found = {cell: rows_of(cell) for cell in set(column.cells)}
    refuse(
        table.fault(complaint(column.cells[row]), column, row)
        for row in needed
        if len(found[column.cells[row]]) != 1
    )
    return [found[cell][0] if len(found[cell]) == 1 else -1 for cell in column.cells]
