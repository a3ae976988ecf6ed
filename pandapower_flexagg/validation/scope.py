"""The part of a net that its counted slacks supply, and the limits there."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import pandapowerNet
from pandapower.topology import connected_component, create_nxgraph

from ..adapter.tables.copying import working_copy
from ..adapter.tables.findings import NO_LIMIT
from ..core.arrays import Floats
from ..core.case import Element
from ..core.inputs import Inputs
from ..core.tolerances import LOW_VOLTAGE_POWER_TOLERANCE_MW, POWER_TOLERANCE_MW

# Each table's bus columns, and the `et` of the switches that can open it.
_BRANCHES = {
    "line": (("from_bus", "to_bus"), "l"),
    "trafo": (("hv_bus", "lv_bus"), "t"),
    "trafo3w": (("hv_bus", "mv_bus", "lv_bus"), "t3"),
}
# A small limit must not vanish in the usual tolerance. It gets this share of itself instead,
_SHARP_SHARE = 0.005
_SHARPEST = 0.1  # but no less than this share of the usual one.


@dataclass(frozen=True)
class Scope:
    """Limits, indexed by the supplied elements."""

    min_vm_pu: pd.Series
    max_vm_pu: pd.Series
    max_loading_percent: dict[str, pd.Series]  # by table
    sources: frozenset[Element]  # ext_grids and gens
    load_min_q_mvar: pd.DataFrame  # periods down; infinite where there is no limit
    load_max_q_mvar: pd.DataFrame
    power_tolerance_mw: float
    sharp: bool = False  # whether small limits get smaller tolerances

    def tolerance(self, usual: float, limits: ArrayLike) -> Floats:
        """By how much each of these limits may be passed."""
        size = np.abs(np.asarray(limits, dtype=float))
        scaled = np.clip(_SHARP_SHARE * size, _SHARPEST * usual, usual)
        return np.where(self.sharp & (size > 0), scaled, usual)

    @property
    def buses(self) -> pd.Index:
        return self.min_vm_pu.index


def read_scope(net: pandapowerNet, inputs: Inputs, slacks: Iterable[Element] = ()) -> Scope:
    """Find what the band's slacks and these supply, and read its limits from the net."""
    net = working_copy(net)  # for its plain dtypes
    graph = create_nxgraph(net, include_dclines=False)
    own = [(inputs.connection, row) for row in inputs.ext_grids]
    roots = [net[table].at[row, "bus"] for table, row in (*own, *slacks)]
    reached = {bus for root in roots if root in graph for bus in connected_component(graph, root)}
    buses = net.bus[net.bus.index.isin(reached)]

    # The slack of a low-voltage grid often lies above its transformer.
    below_slacks = buses[~buses.index.isin(roots)]
    deciding = below_slacks if len(below_slacks) else buses
    low_voltage = (deciding["vn_kv"] < 1.0).all()
    return Scope(
        min_vm_pu=_limit(buses, "min_vm_pu", 0.9),
        max_vm_pu=_limit(buses, "max_vm_pu", 1.1),
        max_loading_percent=_loading_limits(net, reached),
        sources=frozenset(
            Element(table, row)
            for table in ("ext_grid", "gen")
            for row in net[table].index[net[table]["bus"].isin(reached)]
        ),
        load_min_q_mvar=_load_limit(net, inputs, "min_q_mvar", -np.inf),
        load_max_q_mvar=_load_limit(net, inputs, "max_q_mvar", np.inf),
        power_tolerance_mw=LOW_VOLTAGE_POWER_TOLERANCE_MW if low_voltage else POWER_TOLERANCE_MW,
    )


def _loading_limits(net: pandapowerNet, reached: set[int]) -> dict[str, pd.Series]:
    """Of the live branches and the rated switches, by table. A table without any is left out."""
    limits = {}
    for table, (ends, kind) in _BRANCHES.items():
        opened = net.switch[(net.switch["et"] == kind) & ~net.switch["closed"].astype(bool)]
        open_ends = set(zip(opened["element"], opened["bus"], strict=True))
        fed = [
            any(bus in reached and (row, bus) not in open_ends for bus in terminals)
            for row, *terminals in net[table][list(ends)].itertuples()
        ]
        live = np.array(fed, dtype=bool) & net[table]["in_service"].to_numpy(dtype=bool)
        # pandapower writes 0 where it means that no limit was given.
        limits[table] = _limit(net[table][live], "max_loading_percent", 100.0).replace(0.0, 100.0)
    rated = _limit(net.switch, "in_ka", 0.0) > 0
    limits["switch"] = pd.Series(100.0, net.switch.index[rated & net.switch["bus"].isin(reached)])
    return {table: limit for table, limit in limits.items() if len(limit)}


def _load_limit(net: pandapowerNet, inputs: Inputs, column: str, unlimited: float) -> pd.DataFrame:
    """A limit of the loads in each period: its profile if there is one, or else the net's."""
    periods = max(map(len, inputs.profiles.values()), default=1)
    values = np.tile(_limit(net.load, column, unlimited).to_numpy(), (periods, 1))
    profile = inputs.profiles.get(("load", column))
    if profile is not None:
        values[:, net.load.index.get_indexer(profile.columns)] = profile.to_numpy()
    values = np.where(np.abs(values) < NO_LIMIT, values, unlimited)
    return pd.DataFrame(values, columns=net.load.index)


def _limit(table: pd.DataFrame, column: str, fallback: float) -> pd.Series:
    if column not in table:
        return pd.Series(fallback, table.index)
    return pd.to_numeric(table[column]).astype(float).fillna(fallback)
