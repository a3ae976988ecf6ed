"""The layout of a table file: its header and the columns below it, whatever the format."""

from __future__ import annotations

import os
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

from ...errors import Fault, InputError, Message
from .time_columns import PRODUCT, TimePlaces, joined_time

FilePath: TypeAlias = str | os.PathLike[str]

MOST_FAULTS = 10
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad"))


class Shared(str):
    """An option that was given for several files at once. It yields to one that it cannot fit."""


class Row(NamedTuple):
    """The filled cells of a line, by their place from 0."""

    line: int
    cells: Mapping[int, object]
    width: int | None = None  # in a text file, the number of all its cells


class _Gapped(Sequence[object]):
    """A column whose empty cells take no memory."""

    def __init__(self, filled: dict[int, object], length: int) -> None:
        self.filled = filled
        self._length = length

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, period: Any) -> Any:
        return self.filled.get(range(self._length)[period], "")


@dataclass(frozen=True)
class Column:
    """A heading as written, and one cell per period. Text is trimmed; an empty cell is ""."""

    heading: str
    cells: Sequence[object]

    @classmethod
    def of(cls, heading: str, periods: Iterable[int], filled: list[object], length: int) -> Column:
        """A column of this `length`, from its `filled` cells and their `periods`."""
        if len(filled) == length:
            return cls(heading, filled)
        return cls(heading, _Gapped(dict(zip(periods, filled, strict=True)), length))

    def filled(self) -> Iterator[tuple[int, object]]:
        """The cells that are not empty, each with its period."""
        cells = self.cells
        return iter(cells.filled.items()) if isinstance(cells, _Gapped) else enumerate(cells)

    def take(self, periods: Sequence[int]) -> Column:
        return Column(self.heading, [self.cells[period] for period in periods])

    def without_first(self) -> Column:
        periods = (period - 1 for period, _ in self.filled() if period)
        filled = [cell for period, cell in self.filled() if period]
        return Column.of(self.heading, periods, filled, len(self.cells) - 1)


@dataclass(frozen=True)
class Sheet:
    """The table of a file, without title, empty rows and empty columns."""

    source: str
    header_line: int
    lines: Sequence[int]
    time: Column
    columns: Sequence[Column]
    delimiter: str | None = None  # None in a workbook
    # The file is in an unknown code page, and each character stands for one of its bytes.
    undecoded: bool = False
    # What is wrong with whole lines, by their number: too few cells, or too many.
    flaws: Mapping[int, str] = field(default_factory=dict)

    def refuse_flaws(self, periods: Iterable[int] | None = None) -> None:
        """Raise the flaws of these rows, or of all."""
        lines = self.flaws if periods is None else (self.lines[period] for period in periods)
        refuse(
            Fault(f"{self.source}, line {line}: {self.flaws[line]}")
            for line in lines
            if line in self.flaws
        )

    def take(self, periods: Sequence[int]) -> Sheet:
        """Only these rows."""
        lines = [self.lines[period] for period in periods]
        columns = [column.take(periods) for column in self.columns]
        return replace(self, lines=lines, time=self.time.take(periods), columns=columns)

    def fault(self, text: str, column: Column, period: int | None = None) -> Fault:
        """A fault in one cell, or without a period in the column's heading."""
        line = self.header_line if period is None else self.lines[period]
        return Fault(
            Message(f"{self.source}, line {line}, column {tidy(column.heading)!r}: ", text)
        )

    def time_fault(self, row: int, text: str) -> Fault:
        """A fault in the time column. The text goes on from the quoted cell."""
        return self.fault(Message(f"{str(self.time.cells[row])!r} ", text), self.time, row)

    def time_error(self, row: int, text: str) -> InputError:
        """The `time_fault` alone, ready to be raised."""
        return InputError([self.time_fault(row, text)])

    def without_first_row(self) -> Sheet:
        if len(self.lines) == 1:
            raise _no_rows(self.source, self.header_line)
        columns = [column.without_first() for column in self.columns]
        return replace(self, lines=self.lines[1:], time=self.time.without_first(), columns=columns)


def tidy(text: str) -> str:
    """Drop invisible characters and stray spaces."""
    return " ".join((text if text.isascii() else text.translate(_INVISIBLE)).split())


def refuse(faults: Iterable[Fault]) -> None:
    """Raise the first few faults, if there are any. The rest are not looked for."""
    first = list(islice(faults, MOST_FAULTS + 1))
    if len(first) > MOST_FAULTS:
        first[-1] = Fault("and more like these")
    if first:
        raise InputError(first)


def lay_out(
    source: str,
    header: Row,
    times: TimePlaces,
    body: Iterable[Row],
    *,
    delimiter: str | None = None,
    undecoded: bool = False,
) -> Sheet:
    """Sort the rows below the header into columns."""
    headings = {place: str(cell) for place, cell in header.cells.items() if tidy(str(cell))}
    if sum(tidy(heading).casefold() == "time" for heading in headings.values()) > 1:
        raise InputError(f"{source}, line {header.line}: 'time' appears twice. Keep one.")
    headings.setdefault(times.start, "time")
    below = (row for row in body if row.line > header.line)
    lines, filled, flaws = _sort_cells(below, max(headings) + 1)
    if not lines:
        raise _no_rows(source, header.line)

    columns = {}
    for place in sorted(headings.keys() | filled.keys()):
        periods, cells = filled.pop(place, ((), []))
        column = Column.of(headings.get(place, ""), periods, cells, len(lines))
        if place in headings:
            columns[place] = column
        elif not (place == 0 and _are_row_numbers(column)):
            for period, cell in column.filled():
                if lines[period] not in flaws:
                    flaws[lines[period]] = _stray_cell(cell, place, delimiter)
    time = _time_column(columns, times)
    # A product tells a direction besides its time.
    is_product = any(PRODUCT.fullmatch(str(cell)) for cell in islice(columns[times.start].cells, 2))
    others = [
        column
        for place, column in columns.items()
        if place not in times or (place == times.start and is_product)
    ]
    return Sheet(
        source=source,
        header_line=header.line,
        lines=lines,
        time=time,
        columns=others,
        delimiter=delimiter,
        undecoded=undecoded,
        flaws=flaws,
    )


def _time_column(columns: Mapping[int, Column], times: TimePlaces) -> Column:
    start = columns[times.start]
    if times == TimePlaces(times.start):
        return start
    empty = [""] * len(start.cells)
    parts = [empty if place is None else columns[place].cells for place in times]
    return Column(start.heading, list(map(joined_time, *parts)))


def _sort_cells(
    body: Iterable[Row], needed: int
) -> tuple[list[int], dict[int, tuple[Sequence[int], list[object]]], dict[int, str]]:
    """The lines that hold something, each place's periods and cells, and the short lines."""
    lines: list[int] = []
    columns: dict[int, Any] = defaultdict(lambda: (array("i"), []))
    short: dict[int, str] = {}
    for row in body:
        period = len(lines)
        is_filled = False
        for place, written in row.cells.items():
            cell = tidy(written) if isinstance(written, str) else written
            if cell != "":
                periods, cells = columns[place]
                periods.append(period)
                cells.append(cell)
                is_filled = True
        if is_filled:
            lines.append(row.line)
            if row.width is not None and row.width < needed:
                short[row.line] = _too_short(row.width, needed)
    return lines, columns, short


def _no_rows(source: str, header_line: int) -> InputError:
    return InputError(f"{source}: no rows follow the header in line {header_line}. Add them.")


def _too_short(width: int, needed: int) -> str:
    return (
        f"{width} of the header's {needed} cells are there. "
        "The line is cut off or has another separator; complete or remove it."
    )


def _are_row_numbers(column: Column) -> bool:
    """pandas and R write them in front, without a heading. A row of units has none."""
    texts = [str(cell) for _, cell in column.filled()]
    counts = any(texts == [str(first + row) for row in range(len(texts))] for first in (0, 1))
    unit_rows = 1 if column.cells[0] == "" else 0
    return counts and len(texts) == len(column.cells) - unit_rows


def _stray_cell(cell: object, place: int, delimiter: str | None) -> str:
    hint = " Decimal commas need quotes, or semicolons between cells." if delimiter == "," else ""
    return (
        f"{str(cell)!r} in cell {place + 1} has no heading. "
        f"Give the column a heading or remove the cell.{hint}"
    )
