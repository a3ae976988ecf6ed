"""Excel workbooks: the choice of sheet, and formulas that were never calculated."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import openpyxl

from ..errors import InputError, shortlist
from .spreadsheet import HeadingTest, Row, Sheet, is_header, lay_out, tidy


@dataclass(frozen=True)
class Uncalculated:
    """A formula whose result is not stored in the file."""

    formula: str

    def __str__(self) -> str:
        return self.formula


UNCALCULATED_CURE = (
    "is a formula without a stored result. Open the file in a spreadsheet program, "
    "recalculate and save it, or write plain values."
)


def read_xlsx(
    source: str, data: bytes, is_value_heading: HeadingTest, sheet: str | None
) -> Sheet | None:
    """The table in the named sheet or in the only one that has a header; None if none has."""
    sheets = _load(source, data)
    if sheet is not None:
        wanted = tidy(str(sheet)).casefold()
        named = {name: rows for name, rows in sheets.items() if tidy(name).casefold() == wanted}
        if not named:
            raise InputError(
                f"{source} has no sheet {sheet!r}. Pass one of {shortlist(map(repr, sheets))}."
            )
        sheets = named
    headers = {}
    for name, rows in sheets.items():
        header = next((row for row in rows if is_header(row[1], is_value_heading)), None)
        if header is not None:
            headers[name] = header
    if not headers:
        return None
    if len(headers) > 1:
        raise InputError(
            f"{source}: the sheets {shortlist(map(repr, headers))} each hold such a table. "
            "Choose one with sheet=."
        )
    [(name, header)] = headers.items()
    return lay_out(f"{source}, sheet {name!r}", header, sheets[name][header[0] :])


def _load(source: str, data: bytes) -> dict[str, list[Row]]:
    try:
        values, formulas = _cells(data, results=True), _cells(data, results=False)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    except Exception as error:  # openpyxl passes on whatever the zip and XML layers raise
        raise InputError(
            f"{source} is cut off, damaged or not an xlsx workbook ({error}). "
            "Save it again as xlsx or CSV."
        ) from error
    for name, rows in values.items():
        _mark_uncalculated(rows, formulas[name], bool(is_stale))
    return {name: list(enumerate(rows, start=1)) for name, rows in values.items()}


def _cells(data: bytes, *, results: bool) -> dict[str, list[list[Any]]]:
    with warnings.catch_warnings():
        # They are about styles and extensions, which do not matter for reading values.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)
        with closing(book):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state too small a size
            return {sheet.title: [list(row) for row in sheet.values] for sheet in book.worksheets}


def _mark_uncalculated(values: list[list[Any]], formulas: list[list[Any]], is_stale: bool) -> None:
    places = [
        (row, place)
        for row, cells in enumerate(formulas)
        for place, cell in enumerate(cells)
        if cell != values[row][place]
    ]
    # XlsxWriter stores 0 for every formula and asks Excel to recalculate on opening.
    are_placeholders = is_stale and not any(values[row][place] for row, place in places)
    for row, place in places:
        if are_placeholders or values[row][place] is None:
            formula = formulas[row][place]
            values[row][place] = Uncalculated(str(getattr(formula, "text", formula)))
