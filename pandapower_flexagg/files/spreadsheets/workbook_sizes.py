"""A pass over a workbook's XML that builds nothing. A small zip archive can hold a vast one."""

from __future__ import annotations

import zipfile
from contextlib import suppress
from dataclasses import dataclass
from xml.parsers import expat

from ...errors import InputError
from .. import file_limits as limits

_MOST_ELEMENTS_IN_A_ROW = 200_000  # Excel has 16,384 columns, and a cell takes a few elements


@dataclass
class Part:
    """What one file of the archive holds, if it is a sheet."""

    filled_rows: int = 0
    has_formulas: bool = False
    has_results: bool = False  # of formulas, other than 0


def measure(source: str, archive: zipfile.ZipFile) -> dict[str, Part]:
    """Refuse a workbook that is past a limit."""
    # zipfile unpacks no more than the stated size.
    unpacked = sum(entry.file_size for entry in archive.infolist())
    limits.require_at_most(source, unpacked, limits.MAX_UNPACKED_BYTES, "bytes when unpacked")
    counter = _Counter(source)
    return {name: counter.read(archive, name) for name in archive.namelist()}


class _Counter:
    """Counts the XML elements of one workbook, as the parser passes them."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._values = 0
        self._others = 0  # elements outside rows

    def read(self, archive: zipfile.ZipFile, name: str) -> Part:
        self._part = Part()
        self._depth = 0
        self._rows = 0
        self._row_depth = 0  # 0 outside a row
        self._row_size = 0
        self._is_filled = False
        self._in_formula = False
        parser = expat.ParserCreate()
        self._parser = parser
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.EntityDeclHandler = self._refuse_entity
        # Pictures are no XML, and damage is for the reader to report.
        with archive.open(name) as file, suppress(expat.ExpatError):
            while chunk := file.read(limits.MB):
                parser.Parse(chunk)
                self._check()
        self._check()
        return self._part

    def _start(self, name: str, _attributes: object) -> None:
        tag = name.rpartition(":")[2]
        self._depth += 1
        if self._depth > limits.MAX_DEPTH:
            self._check()
        if self._row_depth:
            self._row_size += 1
            if tag == "c":
                self._in_formula = False
            elif tag == "f":
                self._in_formula = True
                self._part.has_formulas = True
            elif tag in ("v", "is"):
                self._is_filled = True
                self._values += 1
                if self._in_formula:
                    self._parser.CharacterDataHandler = self._read_result
        elif tag == "row":
            self._row_depth = self._depth
            self._rows += 1
        else:
            self._others += 1

    def _read_result(self, text: str) -> None:
        self._part.has_results |= text.strip() not in ("", "0", "0.0")

    def _end(self, _name: str) -> None:
        if self._in_formula:
            self._parser.CharacterDataHandler = None
        if self._depth == self._row_depth:
            if self._row_size > _MOST_ELEMENTS_IN_A_ROW:
                self._check()
            self._part.filled_rows += self._is_filled
            self._row_depth = 0
            self._row_size = 0
            self._is_filled = False
        self._depth -= 1

    def _check(self) -> None:
        for count, limit, what in (
            (self._depth, limits.MAX_DEPTH, "levels of nesting"),
            (self._rows, limits.MAX_LINES, "lines in a sheet"),
            (self._row_size, _MOST_ELEMENTS_IN_A_ROW, "XML elements in a row"),
            (self._values, limits.MAX_CELLS, "filled cells"),
            (self._others, limits.MAX_NODES, "texts, styles and other XML elements"),
        ):
            limits.require_at_most(self._source, count, limit, what)

    def _refuse_entity(self, *_declaration: object) -> None:
        raise InputError(
            f"{self._source} declares XML entities, which could expand without limit. "
            "Save it again from a spreadsheet program."
        )
