"""The filled cells of an xlsx workbook, row by row."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import Any

import openpyxl

# openpyxl's public rows are padded: one far cell would cost 16,384 places in each.
from openpyxl.worksheet._reader import WorkSheetParser

from ...core.quiet import ignore_warnings
from ...errors import InputError
from .. import file_limits as limits
from .layout import Row
from .workbook_sizes import Part, measure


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


@contextmanager
def open_workbook(source: str, data: bytes) -> Iterator[Workbook]:
    """Check the workbook's size, and open it."""
    # openpyxl warns of styles and extensions, which do not matter for reading values.
    with ignore_warnings(), ExitStack() as stack:
        with _damage_named(source):
            archive = stack.enter_context(zipfile.ZipFile(io.BytesIO(data)))
            parts = measure(source, archive)
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
            stack.enter_context(closing(book))
            is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
        yield Workbook(source, book, parts, is_stale=bool(is_stale))


class Workbook:
    """An open xlsx file. It `is_stale` if it asks to be recalculated on opening."""

    def __init__(self, source: str, book: Any, parts: dict[str, Part], *, is_stale: bool) -> None:
        self._source = source
        self._book = book
        self._parts = parts
        self._is_stale = is_stale
        self.names: list[str] = [sheet.title for sheet in book.worksheets]

    def require_few_rows(self, name: str) -> None:
        rows = self._part(name).filled_rows
        limits.require_at_most(f"{self._source}, sheet {name!r}", rows, limits.MAX_ROWS, "rows")

    def rows(self, name: str) -> Iterator[Row]:
        """The sheet's rows that hold something."""
        part = self._part(name)
        # XlsxWriter stores 0 for every formula and asks Excel to recalculate on opening.
        are_placeholders = self._is_stale and not part.has_results
        with _damage_named(self._source):
            formulas = self._parse(name, results=False) if part.has_formulas else None
            for line, cells in self._parse(name, results=True):
                values = {cell["column"] - 1: cell["value"] for cell in cells}
                cells_as_typed = next(formulas)[1] if formulas else []
                for cell in cells_as_typed:
                    place = cell["column"] - 1
                    formula = cell["value"]
                    if cell["data_type"] == "f" and (are_placeholders or values[place] is None):
                        values[place] = Uncalculated(str(getattr(formula, "text", formula)))
                if filled := {place: v for place, v in values.items() if v not in (None, "")}:
                    yield Row(line, filled)

    def _part(self, name: str) -> Part:
        return self._parts[self._book[name]._worksheet_path]

    def _parse(self, name: str, *, results: bool) -> Iterator[tuple[int, list[dict[str, Any]]]]:
        book = self._book
        sheet = self._book[name]
        with sheet._get_source() as xml:
            yield from WorkSheetParser(
                xml,
                sheet._shared_strings,
                data_only=results,
                epoch=book.epoch,
                date_formats=book._date_formats,
                timedelta_formats=book._timedelta_formats,
            ).parse()


@contextmanager
def _damage_named(source: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever the zip and XML layers raise
        raise InputError(
            f"{source} is cut off, damaged or not an Excel workbook ({error}). "
            "Save it again as xlsx."
        ) from error
