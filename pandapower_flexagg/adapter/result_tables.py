"""The net's result tables: flat and long, because nothing else survives `to_json`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.case import DEVICE_TABLES
from ..core.taps import TAP_TABLES
from ..results.dispatch import Dispatch, first_step_of
from ..results.flexibility import Flexibility
from ..results.reports import Validation, first_validated_step

_VALIDATION_TABLES = ("res_flex_validation",)
_DISPATCH_TABLES = tuple(f"res_flex_{table}" for table in DEVICE_TABLES + TAP_TABLES)


def write_band(net: pandapowerNet, flex: Flexibility) -> None:
    """Fill `res_flex_band` and `res_flex_soc`, and empty the older dispatch and validation."""
    edges = flex.soc_range
    soc = {
        name: edges[name] if len(edges.columns) else pd.DataFrame(index=flex.band.index)
        for name in ("min_soc_percent", "max_soc_percent")
    }
    tables = {
        "res_flex_band": period_table(flex.band),
        "res_flex_soc": _element_table(soc, first_step=0),
    }
    _assign(net, tables, outdated=(*_DISPATCH_TABLES, *_VALIDATION_TABLES, "res_flex_cost_curves"))


def write_dispatch(net: pandapowerNet, dispatch: Dispatch) -> None:
    """Fill `res_flex_load` and the other tables of elements, and empty the older validation."""
    first_step = first_step_of(dispatch)
    tables = {}
    for table in DEVICE_TABLES:
        none = pd.DataFrame(index=dispatch.setpoints_mw.index)
        frames = {"p_mw": none, "q_mvar": none}
        frames |= {key[1]: frame for key, frame in dispatch.profiles.items() if key[0] == table}
        tables[f"res_flex_{table}"] = _element_table(frames, first_step)
    for table in TAP_TABLES:
        positions = dispatch.profiles.get((table, "tap_pos"))
        if positions is not None:
            tables[f"res_flex_{table}"] = _element_table({"tap_pos": positions}, first_step)
    outdated = tuple(name for name in _DISPATCH_TABLES if name not in tables)
    _assign(net, tables, outdated=outdated + _VALIDATION_TABLES)


def write_validation(net: pandapowerNet, report: Validation) -> None:
    """Fill `res_flex_validation`."""
    net["res_flex_validation"] = period_table(report.steps, first_validated_step(report))


def write_cost_curves(net: pandapowerNet, curves: pd.DataFrame) -> None:
    """Fill `res_flex_cost_curves`."""
    net["res_flex_cost_curves"] = curves.assign(time=time_labels(pd.Index(curves["time"])))


def time_labels(index: pd.Index) -> np.ndarray:
    """Return ISO text for times, and the label as text for any other index."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    labels = [label.isoformat() if hasattr(label, "isoformat") else str(label) for label in index]
    return np.array(labels, dtype=object)


def period_table(frame: pd.DataFrame, first_step: int = 0) -> pd.DataFrame:
    """Return a copy with `step` and `time` columns in place of the index."""
    table = frame.reset_index(drop=True).rename_axis(columns=None)
    table.insert(0, "step", first_step + np.arange(len(frame), dtype=np.int64))
    table.insert(1, "time", time_labels(frame.index))
    return table


def _element_table(frames: Mapping[str, pd.DataFrame], first_step: int) -> pd.DataFrame:
    """One row per period and element of the first frame, and one column per frame."""
    first = next(iter(frames.values()))
    periods, count = first.shape
    columns = {
        "step": np.repeat(first_step + np.arange(periods, dtype=np.int64), count),
        "time": np.repeat(time_labels(first.index), count),
        "element": np.tile(first.columns.to_numpy(dtype=np.int64), periods),
    }
    for name, frame in frames.items():
        columns[name] = frame.reindex(columns=first.columns).to_numpy(dtype=float).ravel()
    return pd.DataFrame(columns)


def _assign(net: pandapowerNet, tables: dict[str, pd.DataFrame], outdated: tuple[str, ...]) -> None:
    # Emptied, not removed, as pandapower does with its own results.
    emptied = {name: net[name].iloc[:0].copy() for name in outdated if name in net}
    net.update(tables | emptied)
