"""The net's tables as floats, bools and strings, with every column of the schema present."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats, Ints
from ...core.columns import SCHEMA
from .findings import Findings, otherwise

Tables: TypeAlias = dict[str, pd.DataFrame]

_WORDS = {"true": 1.0, "false": 0.0}


def clean_tables(net: Mapping[str, Any], findings: Findings) -> Tables:
    """Copy the columns that matter. A cell that cannot be read is a fault, and becomes NaN."""
    tables = {name: _clean_table(name, net.get(name), findings) for name in SCHEMA}
    shunt = tables["shunt"]
    # runpp writes this default into the user's table, which must not count as a change.
    bus_kv = tables["bus"]["vn_kv"].reindex(shunt["bus"]).to_numpy()
    shunt["vn_kv"] = otherwise(shunt["vn_kv"].to_numpy(), bus_kv)
    return tables


def as_numbers(cells: pd.Series | pd.Index) -> tuple[Floats, Bools]:
    """Convert cells of any dtype to floats, and tell which of them held something else."""
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "fiub":
        return cells.values.astype(float), np.zeros(len(cells), bool)
    if cells.dtype.kind in "fiub":
        return cells.to_numpy(float, na_value=np.nan, copy=True), np.zeros(len(cells), bool)
    numbers = np.array([_number(cell) for cell in cells], float)
    return numbers, np.isnan(numbers) & np.asarray(cells.notna())


def as_indices(labels: pd.Index) -> tuple[Ints, Bools]:
    """Convert labels to element indices, and tell which of them are none."""
    numbers, _ = as_numbers(labels.to_flat_index())
    valid = (numbers >= 0) & (numbers < 2**53) & (numbers == np.round(numbers))
    return np.where(valid, numbers, -1).astype(np.int64), ~valid


def element_index(labels: pd.Index) -> pd.Index:
    """The labels as element indices, with -1 for any that is none."""
    indices, _ = as_indices(labels)
    return pd.Index(indices)


def has_one_column(table: object, column: str) -> bool:
    """Tell whether an unchecked table is a DataFrame that has this column exactly once."""
    return isinstance(table, pd.DataFrame) and list(table.columns).count(column) == 1


def raw_numbers(net: Mapping[str, Any], name: str, column: str, rows: pd.Index) -> Floats:
    """Return a column as the net itself has it, without defaults, for these cleaned rows."""
    if not has_one_column(net.get(name), column):
        return np.full(len(rows), np.nan)
    numbers, _ = as_numbers(net[name][column])
    cells = pd.Series(numbers, element_index(net[name].index))
    return cells[~cells.index.duplicated()].reindex(rows).to_numpy()


def _number(cell: Any) -> float:
    try:
        return np.nan if isinstance(cell, complex) else float(cell)
    except (TypeError, ValueError):
        return np.nan


def _clean_table(name: str, table: Any, findings: Findings) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        if table is not None:
            findings.add(f"must be a DataFrame, not {type(table).__name__}", name)
        table = pd.DataFrame()
    if not len(table) and not table.columns.has_duplicates:
        return empty_table(name).copy(deep=False)
    return _clean_rows(name, table, findings)


@cache
def empty_table(name: str) -> pd.DataFrame:
    """Most tables of most nets are empty, and building one takes far longer than copying it."""
    return _clean_rows(name, pd.DataFrame(), Findings())


def _clean_rows(name: str, table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    if name.endswith("characteristic_table"):
        table = table.reset_index(drop=True)
    indices, invalid = as_indices(table.index)
    rows = pd.Index(indices)
    if invalid.any():
        findings.add("the index must hold whole numbers from 0 up; renumber the table", name)
    repeated = rows.duplicated() & ~invalid
    findings.flag(name, rows, None, repeated, "occurs twice; give every row its own index")
    twice = table.columns[table.columns.duplicated()] if table.columns.has_duplicates else ()
    for column in dict.fromkeys(each for each in twice if each in SCHEMA[name]):
        findings.add("occurs twice; drop one of them", name, column)
    if invalid.any() or repeated.any() or table.columns.has_duplicates:
        keep = ~invalid & ~repeated
        table = table.loc[keep, ~table.columns.duplicated()]
        rows = rows[keep]
    cells = {column: _clean_column(name, rows, column, table, findings) for column in SCHEMA[name]}
    return pd.DataFrame(cells, index=rows, copy=False)


def _clean_column(
    name: str, rows: pd.Index, column: str, table: pd.DataFrame, findings: Findings
) -> np.ndarray:
    spec = SCHEMA[name][column]
    present = len(rows) > 0 and column in table
    if spec.kind == "text":
        cells = table[column].tolist() if present else [None] * len(rows)
        return np.array([_text(cell) for cell in cells], object)
    values = np.full(len(rows), float(spec.default))
    if present:
        given = table[column]
        if spec.kind == "flag" and given.dtype.kind not in "fiub":
            words = [_WORDS.get(str(cell).strip().lower(), cell) for cell in given]
            given = pd.Series(words, dtype=object)
        values, unreadable = as_numbers(given)
        if spec.kind == "flag":
            unreadable |= (values != 0) & (values != 1) & (spec.required | ~np.isnan(values))
        expected = "True or False" if spec.kind == "flag" else "a number"
        findings.flag(name, rows, column, unreadable, f"must be {expected}")
    if spec.kind == "flag":
        return otherwise(values, spec.default) != 0
    if spec.kind == "bus":
        return as_indices(pd.Index(values))[0] if len(rows) else np.zeros(0, np.int64)
    return values if spec.required else otherwise(values, spec.default)


def _text(cell: Any) -> str | float:
    # Files turn an empty cell into one of these words.
    return cell if isinstance(cell, str) and cell not in ("", "None", "nan") else np.nan
