"""pandapower's `runpp` for each period of a dispatch, on a copy of the net."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ..reading.case import Bools, Floats
from ..reading.copying import working_copy
from ..reading.schema import GRID_OPTIONS
from .scope import Scope

_OPTIONS = {
    "calculate_voltage_angles": True,
    "voltage_depend_loads": False,
    "max_iteration": 30,
    "numba": find_spec("numba") is not None,
}
# Very short branches put rounding noise above the first; the second is still just one watt.
_TOLERANCES_MVA = (1e-8, 1e-6)
# `recycle` keeps the matrices and rereads the powers of these tables only.
_RECYCLED_TABLES = ("load", "sgen", "storage")
_RECYCLE = {"bus_pq": True, "gen": False, "trafo": False}


@dataclass(frozen=True)
class PowerFlows:
    """Columns of pandapower's result tables, with a row per period; NaN where not converged."""

    converged: Bools
    results: dict[tuple[str, str], pd.DataFrame]


def replay(
    net: pp.pandapowerNet,
    scope: Scope,
    state: Mapping[tuple[str, str], pd.DataFrame],
    periods: int,
    advance: Callable[[], object],
) -> PowerFlows:
    """Run a power flow for each row of `state`, and call `advance` after each."""
    net = _prepare(net, scope)
    inputs = {key: _whole_column(net, *key, frame) for key, frame in state.items()}
    recorded = [
        ("bus", "vm_pu"),
        *((table, "loading_percent") for table in scope.max_loading_percent),
        *((table, column) for table in ("ext_grid", "gen") for column in ("p_mw", "q_mvar")),
    ]
    results = {key: np.full((periods, len(net[key[0]])), np.nan) for key in recorded}
    converged = np.zeros(periods, dtype=bool)
    for period in range(periods):
        # A dcline's helper gens do not survive recycling.
        reusable = period > 0 and bool(converged[period - 1]) and not len(net.dcline)
        for (table, column), values in inputs.items():
            if period and np.array_equal(values[period], values[period - 1], equal_nan=True):
                continue
            net[table][column] = values[period].copy()
            reusable &= table in _RECYCLED_TABLES
        converged[period] = _run(net, reusable)
        for (table, column), values in results.items():
            if converged[period] and values.size:
                values[period] = net[f"res_{table}"][column].reindex(net[table].index).to_numpy()
        advance()
    frames = {key: pd.DataFrame(x, columns=net[key[0]].index) for key, x in results.items()}
    return PowerFlows(converged, frames)


def _prepare(net: pp.pandapowerNet, scope: Scope) -> pp.pandapowerNet:
    net = working_copy(net)
    # The user's options may shape the grid, as they did for the band, but not the replay.
    chosen = net.get("user_pf_options") or {}
    net["user_pf_options"] = {name: chosen[name] for name in GRID_OPTIONS if name in chosen}
    # Another island must not keep this one from converging.
    for table in ("ext_grid", "gen"):
        net[table].loc[~net[table]["bus"].isin(scope.buses), "in_service"] = False
    return net


def _whole_column(net: pp.pandapowerNet, table: str, column: str, frame: pd.DataFrame) -> Floats:
    """The column in each period: the frame's values, else the table's own."""
    own = pd.to_numeric(net[table].get(column, np.nan), errors="coerce")
    values = np.tile(pd.Series(own, net[table].index, dtype=float).to_numpy(), (len(frame), 1))
    values[:, net[table].index.get_indexer(frame.columns)] = frame.to_numpy(dtype=float)
    return values


def _run(net: pp.pandapowerNet, reusable: bool) -> bool:
    """Try from the last period's solution, then from scratch."""
    attempts: list[dict[str, Any]] = [{"recycle": _RECYCLE}] if reusable else []
    # pandapower compares this tolerance with per-unit values.
    attempts += [{"tolerance_mva": tolerance / net.sn_mva} for tolerance in _TOLERANCES_MVA]
    for attempt in attempts:
        # A diverging flow warns of overflows and singular matrices. It is reported as a finding.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                pp.runpp(net, **_OPTIONS, **attempt)
            except (pp.LoadflowNotConverged, FloatingPointError, np.linalg.LinAlgError):
                continue
        return True
    return False
