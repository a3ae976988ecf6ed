"""The layout of a table file: its header and the columns below it, whatever the format."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from ..errors import Fault, InputError

FilePath: TypeAlias = str | os.PathLike[str]
Row: TypeAlias = tuple[int, Sequence[object]]  # the line number and the cells
HeadingTest: TypeAlias = Callable[[str], bool]

_MOST_FAULTS = 10
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad"))


@dataclass(frozen=True)
class Column:
    """A heading as written, and one cell per period. Text is trimmed; an empty cell is ""."""

    heading: str
    cells: Sequence[object]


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


def tidy(text: str) -> str:
    """Drop invisible characters and stray spaces."""
    return " ".join((text if text.isascii() else text.translate(_INVISIBLE)).split())


def refuse(faults: Sequence[Fault]) -> None:
    """Raise the first few faults, if there are any."""
    if faults:
        rest = len(faults) - _MOST_FAULTS
        more = [Fault(f"and {rest} more like these")] if rest > 0 else []
        raise InputError([*faults[:_MOST_FAULTS], *more])


def is_header(cells: Sequence[object], is_value_heading: HeadingTest) -> bool:
    """Whether a row has `time` and a value heading; a title may well have just one of them."""
    headings = [tidy(cell).casefold() for cell in cells if isinstance(cell, str)]
    return "time" in headings and any(map(is_value_heading, headings))


def lay_out(
    source: str,
    header: Row,
    body: Iterable[Row],
    *,
    delimiter: str | None = None,
    undecoded: bool = False,
) -> Sheet:
    """Sort the rows below the header into columns."""
    header_line, headings = header[0], ["" if cell is None else str(cell) for cell in header[1]]
    trimmed = ((line, [_trim(cell) for cell in cells]) for line, cells in body)
    rows = [(line, cells) for line, cells in trimmed if any(cell != "" for cell in cells)]
    if not rows:
        raise InputError(f"{source}: no rows follow the header in line {header_line}. Add them.")
    if delimiter is not None:
        _check_widths(source, headings, rows)

    lines, columns = [line for line, _ in rows], []
    for place in range(max(len(headings), *(len(cells) for _, cells in rows))):
        heading = headings[place] if place < len(headings) else ""
        cells = [cells[place] if place < len(cells) else "" for _, cells in rows]
        if tidy(heading):
            columns.append(Column(heading, cells))
        elif not (place == 0 and _are_row_numbers(cells)):
            refuse(_stray_cells(source, place, lines, cells, delimiter))

    times = [column for column in columns if tidy(column.heading).casefold() == "time"]
    if len(times) > 1:
        raise InputError(f"{source}, line {header_line}: 'time' appears twice. Keep one.")
    others = [column for column in columns if column is not times[0]]
    return Sheet(source, header_line, lines, times[0], others, delimiter, undecoded)


def _trim(cell: object) -> object:
    return "" if cell is None else tidy(cell) if isinstance(cell, str) else cell


def _check_widths(source: str, headings: Sequence[str], rows: Sequence[Row]) -> None:
    needed = max(place for place, heading in enumerate(headings) if tidy(heading)) + 1
    refuse(
        [
            Fault(
                f"{source}, line {line}: {len(cells)} of the header's {needed} cells are there. "
                "The line is cut off or has another separator; complete or remove it."
            )
            for line, cells in rows
            if len(cells) < needed
        ]
    )


def _are_row_numbers(cells: Sequence[object]) -> bool:
    """pandas and R write them in front, without a heading."""
    texts = [str(cell) for cell in cells]
    return any(texts == [str(first + row) for row in range(len(cells))] for first in (0, 1))


def _stray_cells(
    source: str, place: int, lines: Sequence[int], cells: Sequence[object], delimiter: str | None
) -> list[Fault]:
    hint = " Decimal commas need quotes, or semicolons between cells." if delimiter == "," else ""
    return [
        Fault(
            f"{source}, line {line}: {str(cell)!r} in cell {place + 1} has no heading. "
            f"Give the column a heading or remove the cell.{hint}"
        )
        for line, cell in zip(lines, cells, strict=True)
        if cell != ""
    ]
