"""Cheap copies of a net, on which a power flow can run without touching the original."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.columns import SCHEMA, VARYING
from .cleaning import Tables, clean_tables, empty_table
from .findings import Findings

_BULKY = ("profiles", "loadcases", "output_writer")
VOLTAGE_DEPENDENCE = tuple(f"const_{part}_{power}_percent" for part in "zi" for power in "pq")
# runpp reads these, although they have no effect with the options that are used here.
_EXPECTED = {
    "ext_grid": ("slack_weight",),
    "gen": ("slack_weight",),
    "xward": ("slack_weight",),
    "load": VOLTAGE_DEPENDENCE,
}


def working_copy(net: pandapowerNet) -> pandapowerNet:
    """Copy the element tables, without results, controllers and SimBench's profiles.

    Columns get the plain dtypes and the defaults that `runpp` needs. NaN powers become 0.
    """
    return copy_with_tables(net, clean_tables(net, Findings()))


def copy_with_tables(net: pandapowerNet, tables: Tables) -> pandapowerNet:
    """Make a working copy whose rows and values are those of the cleaned `tables`."""
    twin = copy.copy(net)
    for key, value in net.items():
        if key in _BULKY:
            del twin[key]
        elif key in tables and len(tables[key]):
            twin[key] = _runnable(key, value, tables[key])
        elif key in tables and isinstance(value, pd.DataFrame):
            twin[key] = _without_rows(key, tuple(value.dtypes.items())).copy(deep=False)
        elif not isinstance(value, pd.DataFrame):
            twin[key] = copy.copy(value)
        elif len(value) and (key.startswith("res_") or key == "controller"):
            twin[key] = value.iloc[:0].copy()
        else:
            twin[key] = value.copy(deep=len(value) > 0)
    return twin


@lru_cache(maxsize=256)
def _without_rows(name: str, dtypes: tuple[tuple[Hashable, Any], ...]) -> pd.DataFrame:
    original = pd.DataFrame({column: pd.Series(dtype=dtype) for column, dtype in dtypes})
    return _runnable(name, original, empty_table(name)).copy()


def _runnable(name: str, original: pd.DataFrame, clean: pd.DataFrame) -> pd.DataFrame:
    """The `original` table with the `clean` one's rows and columns, in a form that runpp takes."""
    if not name.endswith("characteristic_table") and not original.index.equals(clean.index):
        original = original.set_axis(original.index.astype(np.int64)).loc[clean.index]
    columns = {column: cells.array for column, cells in original.items()}
    for column, spec in SCHEMA[name].items():
        if spec.extra and column not in columns:
            continue
        values = clean[column].to_numpy()
        # NaN spreads through pandapower's sums, even from elements that are out of service.
        if spec.kind == "text":
            values = np.where(pd.isna(values), np.array(None), values)
        elif column in ("p_mw", "q_mvar", "scaling") and name in VARYING:
            values = np.where(np.isfinite(values), values, 0.0)
        elif spec.kind == "number" and spec.required:
            values = np.where(np.isfinite(values), values, 1.0)
        columns[column] = values.astype(np.int64) if column == "element" else values
    for column in _EXPECTED.get(name, ()):
        columns.setdefault(column, np.zeros(len(clean)))
    return pd.DataFrame(columns, index=clean.index, copy=True)
