"""Numbers with a decimal point or a decimal comma, decided once per file."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from ...core.arrays import Floats
from ...errors import Fault, InputError, Message, Setting
from .layout import MOST_FAULTS, Column, Shared, Sheet, refuse
from .workbooks import UNCALCULATED_CURE, Uncalculated

_OTHER_MARK = {".": ",", ",": "."}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
# What meters and spreadsheets write where a value is missing.
_GAPS = ("", "-", "--", "\u2013", "nan", "na", "n/a", "n/e", "#n/a", "#nv", "null", "none")
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)"
        rf"(?:\d*|[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*)"
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, other in _OTHER_MARK.items()
}


def read_numbers(
    sheet: Sheet,
    columns: Sequence[Column],
    decimal: str | None,
    rows: Sequence[int] | None = None,
    *,
    gaps: bool = False,
) -> Floats:
    """The finite values of the columns in these `rows` or all, periods down. `gaps` are NaN."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal={decimal!r} is not a decimal mark. Pass '.' or ','.")
    if isinstance(decimal, Shared) and _only_other_mark(columns, decimal):
        decimal = None
    if rows is not None:
        with suppress(InputError):  # the other rows may show the mark, or be junk
            decimal = decimal or _decimal_mark(sheet, columns)
        sheet = replace(sheet, columns=columns).take(rows)
        columns = sheet.columns
    mark = decimal or _decimal_mark(sheet, columns)
    # Column by column, so that a wide and nearly empty table is refused before it is filled.
    values = []
    faults: list[Iterator[Fault]] = []
    for column in columns:
        numbers = np.fromiter((_number(cell, mark) for cell in column.cells), float)
        values.append(numbers)
        bad = np.flatnonzero(~np.isfinite(numbers)).tolist()
        if gaps:
            bad = [row for row in bad if str(column.cells[row]).casefold() not in _GAPS]
        if bad:
            faults.append(_faults(sheet, column, bad, mark))
            if len(faults) > MOST_FAULTS:
                break
    refuse(chain.from_iterable(faults))
    return np.array(values).T


def has_numbers(column: Column) -> bool:
    return any(is_number(cell) for _, cell in column.filled())


def is_number(cell: object) -> bool:
    """With either decimal mark."""
    return any(math.isfinite(_number(cell, mark)) for mark in _OTHER_MARK)


def _faults(sheet: Sheet, column: Column, periods: Iterable[int], mark: str) -> Iterator[Fault]:
    for period in periods:
        yield sheet.fault(_complaint(column.cells[period], mark), column, period)


def _number(cell: object, mark: str) -> float:
    """NaN if the cell is not a number with this decimal mark."""
    if isinstance(cell, str):
        text = cell if cell.isascii() else cell.translate(_SIGNS)
        if match := _PATTERNS[mark].fullmatch(text):
            return float(text.replace(match["group"] or " ", "").replace(mark, "."))
    elif isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell) if abs(cell) < 1e308 else math.inf  # a larger int would raise
    return math.nan


def _fitting_marks(cell: object) -> list[str]:
    """The decimal marks with which the cell is a number."""
    return [mark for mark in _OTHER_MARK if not math.isnan(_number(cell, mark))]


def _only_other_mark(columns: Sequence[Column], mark: str) -> bool:
    """Whether some numbers need the other decimal mark, and none needs this one."""
    needed = set()
    for column in columns:
        for _, cell in column.filled():
            marks = _fitting_marks(cell)
            if len(marks) == 1:
                needed.add(marks[0])
    return needed == {_OTHER_MARK[mark]}


def _decimal_mark(sheet: Sheet, columns: Sequence[Column]) -> str:
    """Tell the mark from numbers such as 0,5. One such as 1,234 could have either."""
    # By mark, the first cell that needs it, and the first that has it but could do without.
    proofs: dict[str, tuple[Column, int]] = {}
    doubts: dict[str, tuple[Column, int]] = {}
    groups_thousands = False
    for column in columns:
        for period, cell in column.filled():
            if not isinstance(cell, str) or not ("." in cell or "," in cell):
                continue
            marks = _fitting_marks(cell)
            if len(marks) == 1:
                proofs.setdefault(marks[0], (column, period))
                groups_thousands |= _OTHER_MARK[marks[0]] in cell
            elif marks:
                doubts.setdefault("." if "." in cell else ",", (column, period))

    if len(proofs) > 1:
        (first, first_period), (column, period) = proofs.values()
        text = (
            f"{column.cells[period]!r} has another decimal mark than "
            f"{first.cells[first_period]!r} in line {sheet.lines[first_period]}. Use one mark."
        )
        raise InputError([sheet.fault(text, column, period)])
    default = "." if sheet.delimiter == "," else None
    mark = next(iter(proofs), default)
    for written, (column, period) in doubts.items():
        # Next to 0,5, a lone 1.234 is as likely a slip as a thousands separator.
        if written != mark and not groups_thousands:
            cell = column.cells[period]
            other = _OTHER_MARK[written]
            text = Message(
                f"{cell!r} can mean {_number(cell, written):g} or {_number(cell, other):g}. Pass ",
                Setting("decimal", written),
                " for the first or ",
                Setting("decimal", other),
                " for the second.",
            )
            raise InputError([sheet.fault(text, column, period)])
    return mark or "."


def _complaint(cell: object, mark: str) -> str:
    if cell == "":
        return "the cell is empty. Give every period a value."
    if isinstance(cell, Uncalculated):
        return f"{cell.formula!r} {UNCALCULATED_CURE}"
    if isinstance(cell, dt.date | dt.time | dt.timedelta):
        return f"the cell holds a date or time ({cell}). Format it as a number and type it again."
    if math.isfinite(_number(cell, _OTHER_MARK[mark])):
        return Message(
            f"{cell!r} is not a number with ",
            Setting("decimal", mark),
            ". Correct the cell or the option.",
        )
    return f"{cell!r} is not a finite number. Write one like -1.5, without a unit."
