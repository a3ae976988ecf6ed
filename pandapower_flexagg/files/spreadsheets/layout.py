"""The layout of a table file: its header and the columns below it, whatever the format."""

from __future__ import annotations

import os
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

from ...errors import Fault, InputError

FilePath: TypeAlias = str | os.PathLike[str]

MOST_FAULTS = 10
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad"))


class Row(NamedTuple):
    """The filled cells of a line, by their place from 0."""

    line: int
    cells: Mapping[int, object]
    width: int | None = None  # in a text file, the number of all its cells


class _Gapped(Sequence[object]):
    """A column whose empty cells take no memory."""

    def __init__(self, filled: dict[int, object], length: int) -> None:
        self.filled, self._length = filled, length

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
        if len(filled) == length:
            return cls(heading, filled)
        return cls(heading, _Gapped(dict(zip(periods, filled, strict=True)), length))

    def filled(self) -> Iterator[tuple[int, object]]:
        """The cells that are not empty, each with its period."""
        cells = self.cells
        return iter(cells.filled.items()) if isinstance(cells, _Gapped) else enumerate(cells)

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

    def fault(self, text: str, column: Column, period: int | None = None) -> Fault:
        """A fault in one cell, or without a period in the column's heading."""
        line = self.header_line if period is None else self.lines[period]
        return Fault(f"{self.source}, line {line}, column {tidy(column.heading)!r}: {text}")

    def without_first_row(self) -> Sheet:
        if len(self.lines) == 1:
            raise _no_rows(self.source, self.header_line)
        time, *columns = (column.without_first() for column in (self.time, *self.columns))
        return replace(self, lines=self.lines[1:], time=time, columns=columns)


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
    body: Iterable[Row],
    *,
    delimiter: str | None = None,
    undecoded: bool = False,
) -> Sheet:
    """Sort the rows below the header into columns."""
    headings = {place: str(cell) for place, cell in header.cells.items() if tidy(str(cell))}
    lines, filled = _sort_cells(source, body, max(headings) + 1)
    if not lines:
        raise _no_rows(source, header.line)

    columns = []
    for place in sorted(headings.keys() | filled.keys()):
        column = Column.of(headings.get(place, ""), *filled.pop(place, ((), [])), len(lines))
        if place in headings:
            columns.append(column)
        elif not (place == 0 and _are_row_numbers(column)):
            refuse(_stray_cells(source, place, lines, column, delimiter))

    times = [column for column in columns if tidy(column.heading).casefold() == "time"]
    if len(times) > 1:
        raise InputError(f"{source}, line {header.line}: 'time' appears twice. Keep one.")
    others = [column for column in columns if column is not times[0]]
    return Sheet(source, header.line, lines, times[0], others, delimiter, undecoded)


def _sort_cells(
    source: str, body: Iterable[Row], needed: int
) -> tuple[list[int], dict[int, tuple[Sequence[int], list[object]]]]:
    """The lines that hold something, and for each place its periods and their cells."""
    lines: list[int] = []
    columns: dict[int, Any] = defaultdict(lambda: (array("i"), []))
    short: list[Fault] = []
    for row in body:
        period, is_filled = len(lines), False
        for place, written in row.cells.items():
            if (cell := tidy(written) if isinstance(written, str) else written) != "":
                periods, cells = columns[place]
                periods.append(period)
                cells.append(cell)
                is_filled = True
        if is_filled:
            lines.append(row.line)
            if row.width is not None and row.width < needed:
                short.append(_too_short(source, row, needed))
                if len(short) > MOST_FAULTS:
                    break
    refuse(short)
    return lines, columns


def _no_rows(source: str, header_line: int) -> InputError:
    return InputError(f"{source}: no rows follow the header in line {header_line}. Add them.")


def _too_short(source: str, row: Row, needed: int) -> Fault:
    return Fault(
        f"{source}, line {row.line}: {row.width} of the header's {needed} cells are there. "
        "The line is cut off or has another separator; complete or remove it."
    )


def _are_row_numbers(column: Column) -> bool:
    """pandas and R write them in front, without a heading. A row of units has none."""
    texts = [str(cell) for _, cell in column.filled()]
    counts = any(texts == [str(first + row) for row in range(len(texts))] for first in (0, 1))
    return counts and len(texts) == len(column.cells) - (column.cells[0] == "")


def _stray_cells(
    source: str, place: int, lines: Sequence[int], column: Column, delimiter: str | None
) -> Iterator[Fault]:
    hint = " Decimal commas need quotes, or semicolons between cells." if delimiter == "," else ""
    for period, cell in column.filled():
        yield Fault(
            f"{source}, line {lines[period]}: {str(cell)!r} in cell {place + 1} has no heading. "
            f"Give the column a heading or remove the cell.{hint}"
        )
