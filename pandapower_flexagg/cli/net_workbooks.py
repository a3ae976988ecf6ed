"""Nets from pandapower's workbooks, also old ones and those that were edited by hand."""

from __future__ import annotations

import json
import logging
from pathlib import Path

import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs
from pandas.io.parsers import TextParser

from ..core.columns import SCHEMA
from ..errors import InputError
from ..files.spreadsheets.workbooks import Workbook, open_workbook
from .foreign import CURE, shelve_in_text

logger = logging.getLogger(__name__)

_GEODATA = ("bus_geodata", "line_geodata")
_JSON_COLUMNS = ("object", "recycle", "geo", "q_max_characteristic", "q_min_characteristic")
_LONGEST_CELL = 32_767  # Excel's limit
_MOST_PLACES_PER_CELL = 50


def net_from_workbook(path: Path, data: bytes) -> pp.pandapowerNet:
    """As pandapower's `from_excel`."""
    with open_workbook(str(path), data) as book:
        if not {"parameters", "bus"} <= set(book.names):
            raise InputError(f"{path} lacks the sheets 'parameters' and 'bus' of a net. {CURE}")
        sheets = {name: _table(path, book, name) for name in book.names if name not in _GEODATA}
        # pandapower 3 fails on these sheets of pandapower 2, and no band depends on them.
        for name in book.names:
            if name in _GEODATA and _has_rows(book, name):
                logger.warning("%s: skipped the old sheet %r, so net.json lacks it.", path, name)
    if "parameter" in sheets["parameters"]:  # early releases wrote them downwards
        sheets["parameters"] = pd.DataFrame([sheets["parameters"]["parameter"].to_dict()])
    sheets |= {name: _tidy(name, sheets[name]) for name in SCHEMA if name in sheets}
    if "dtypes" in sheets:
        casts = sheets["dtypes"]
        rows = casts[["element", "column", "dtype"]].itertuples(index=False)
        safe = [_is_safe(sheets.get(name), column, dtype) for name, column, dtype in rows]
        sheets["dtypes"] = casts[safe]
    net = from_dict_of_dfs(sheets)
    pp.convert_format(net)
    return net


def _has_rows(book: Workbook, name: str) -> bool:
    return any(row.line > 1 for row in book.rows(name))


def _table(path: Path, book: Workbook, name: str) -> pd.DataFrame:
    """As `read_excel`, which would fill in every empty row and column up to the last cell."""
    source = f"{path}, sheet {name!r}"
    book.require_few_rows(name)
    rows = [row.cells for row in book.rows(name)]
    if not rows:
        return pd.DataFrame()
    places = sorted({0}.union(*rows))
    if len(rows) * len(places) > _MOST_PLACES_PER_CELL * sum(map(len, rows)) + 100_000:
        raise InputError(
            f"{source} has a few cells scattered over {len(rows):,} rows and {len(places):,} "
            "columns. Remove the cells outside the table."
        )
    cells = [[_plain(row.get(place, "")) for place in places] for row in rows]
    table = TextParser(cells, header=0, index_col=0, skip_blank_lines=False).read()
    for place, heading in enumerate(cells[0]):
        if place and heading in _JSON_COLUMNS:
            # From the cells again, because pandas has taken "false" and "null" for values.
            texts = [_checked_json(source, row[place]) for row in cells[1:]]
            table[heading] = pd.Series(texts, table.index, dtype=object)
    return table


def _plain(cell: object) -> object:
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return cell if isinstance(cell, int | float) or hasattr(cell, "isoformat") else str(cell)


def _checked_json(source: str, cell: object) -> str:
    """A cell as JSON from which pandapower imports no foreign code."""
    if not isinstance(cell, str) or not cell:
        return json.dumps(None if cell == "" else cell)
    if len(cell) == _LONGEST_CELL:
        raise InputError(
            f"{source} has an object that was cut off at Excel's {_LONGEST_CELL:,} characters. "
            "Save the net with to_json."
        )
    return shelve_in_text(source, cell)


def _tidy(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Drop empty rows, and keep a limit headed "Max_vm_pu " from being overlooked."""
    plain = {heading: str(heading).strip().lower() for heading in table}
    known = {heading: text for heading, text in plain.items() if text in SCHEMA[name]}
    filled = table.index.notna() | table.notna().any(axis=1).to_numpy()
    return table[filled].rename(columns=known).infer_objects()


def _is_safe(table: pd.DataFrame | None, column: str, dtype: str) -> bool:
    """A cast to bool would make True of an empty cell and of the text "False"."""
    if table is None or column not in table or dtype == "object":
        return True
    cells = table[[column]]
    numeric = all(each.kind in "biuf" for each in cells.dtypes)
    return numeric and (dtype != "bool" or not cells.isna().any(axis=None))
