"""The nodes and branches of the chosen islands, with their limits."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from ...core.arrays import Complexes, Floats, Ints
from ...core.case import Element, Grid, Slacks
from ..tables.checks import DEFAULT_VM_PU
from ..tables.cleaning import Tables
from ..tables.findings import Findings, exceeds, otherwise, unbounded
from ..tables.pandapower_internals import Circuit
from .topology import Topology

DEFAULT_LOADING_PERCENT = 100.0
_WINDING = {"hv_bus": 0, "mv_bus": 1, "lv_bus": 2}
# Where a switch can sit: its `et`, the branch's table, and the column of the bus.
_SWITCHED_ENDS = [
    ("l", "line", "from_bus"),
    ("l", "line", "to_bus"),
    ("t", "trafo", "hv_bus"),
    ("t", "trafo", "lv_bus"),
    ("t3", "trafo3w", "hv_bus"),
    ("t3", "trafo3w", "mv_bus"),
    ("t3", "trafo3w", "lv_bus"),
]


def read_grid(circuit: Circuit, topology: Topology, slacks: Slacks, findings: Findings) -> Grid:
    """Cut the circuit down to the chosen islands and add the limits from the tables."""
    tables = topology.tables
    renumbered = topology.renumbered
    size = int(renumbered.max()) + 1
    kept = renumbered[circuit.from_node] >= 0
    start = renumbered[circuit.from_node[kept]]
    end = renumbered[circuit.to_node[kept]]
    names = circuit.branch_table[kept]
    rows = _branch_rows(circuit, tables)[kept]
    branches = tuple(map(Element, names.tolist(), rows.tolist()))

    admittance = circuit.admittance[kept]
    shunt = circuit.shunt[renumbered >= 0]
    broken = ~np.isfinite(admittance).all(axis=(1, 2))
    for name in dict.fromkeys(names[broken]):
        text = "its impedance or ratio is zero or not a number; check its parameters and taps"
        findings.flag(name, pd.Index(rows), None, broken & (names == name), text)
    if not np.isfinite(shunt).all():
        findings.add("an admittance is not a number; check the characteristic table", "shunt")

    vm_min, vm_max = _voltage_limits(topology, size, findings)
    rating, loading = _ratings(circuit, tables)
    return Grid(
        buses=_node_names(topology, size, branches, start, end),
        vm_min=vm_min,
        vm_max=vm_max,
        no_load_angle=_no_load_angles(size, start, end, circuit.ratio[kept], slacks),
        shunt=shunt,
        y_bus=_bus_admittance(admittance, shunt, start, end),
        y_from=_ends_matrix(admittance[:, 0], start, end, size),
        y_to=_ends_matrix(admittance[:, 1], start, end, size),
        branches=branches,
        from_node=start,
        to_node=end,
        impedance=circuit.impedance[kept],
        ratio=circuit.ratio[kept],
        shunt_from=circuit.shunt_from[kept],
        shunt_to=circuit.shunt_to[kept],
        rating_from=rating[0, kept],
        rating_to=rating[1, kept],
        max_loading_percent=loading[kept],
    )


def _loading_limits(table: pd.DataFrame) -> Floats:
    """Return `max_loading_percent`. pandapower reads 0 as not given, and so does this."""
    given = unbounded(table["max_loading_percent"].to_numpy())
    return np.where(given > 0, given, DEFAULT_LOADING_PERCENT)


def _branch_rows(circuit: Circuit, tables: Tables) -> Ints:
    """Each branch's index in its own table."""
    rows = np.zeros(len(circuit.branch_table), np.int64)
    for name in set(circuit.branch_table):
        mine = circuit.branch_table == name
        rows[mine] = tables[name].index[circuit.branch_position[mine]]
    return rows


def _bus_admittance(
    admittance: Complexes, shunt: Complexes, start: Ints, end: Ints
) -> sp.csr_array:
    """Sum each branch's 2 x 2 admittances and each node's shunt into one matrix."""
    size = len(shunt)
    nodes = np.arange(size)
    entries = np.concatenate([admittance.ravel(), shunt])
    rows = np.concatenate([np.stack([start, start, end, end], axis=1).ravel(), nodes])
    columns = np.concatenate([np.stack([start, end, start, end], axis=1).ravel(), nodes])
    return sp.csr_array((entries, (rows, columns)), shape=(size, size))


def _ends_matrix(values: Complexes, start: Ints, end: Ints, size: int) -> sp.csr_array:
    """A row per branch, with its two `values` in the columns of its two nodes."""
    rows = np.repeat(np.arange(len(start)), 2)
    columns = np.stack([start, end], axis=1).ravel()
    return sp.csr_array((values.ravel(), (rows, columns)), shape=(len(start), size))


def _node_names(
    topology: Topology, size: int, branches: tuple[Element, ...], start: Ints, end: Ints
) -> tuple[Element, ...]:
    """A bus of each node. An auxiliary node has none, and is named after a branch."""
    names = dict(zip(start.tolist(), branches, strict=True))
    names.update(zip(end.tolist(), branches, strict=True))
    # Falling order, so that the lowest of the fused buses names the node.
    buses = zip(topology.tables["bus"].index.tolist(), topology.bus_node.tolist(), strict=True)
    names.update((node, Element("bus", bus)) for bus, node in sorted(buses, reverse=True))
    return tuple(names[node] for node in range(size))


def _voltage_limits(topology: Topology, size: int, findings: Findings) -> tuple[Floats, Floats]:
    """Per node, the strictest limits of its buses."""
    inside = topology.bus_node >= 0
    bus = topology.tables["bus"][inside]
    node = topology.bus_node[inside]
    low = np.full(size, -np.inf)
    high = np.full(size, np.inf)
    own_low = otherwise(unbounded(bus["min_vm_pu"].to_numpy()), DEFAULT_VM_PU[0])
    own_high = otherwise(unbounded(bus["max_vm_pu"].to_numpy()), DEFAULT_VM_PU[1])
    np.maximum.at(low, node, own_low)
    np.minimum.at(high, node, own_high)
    text = "lies above max_vm_pu of a bus that a closed switch joins it to; correct one of them"
    findings.flag("bus", bus.index, "min_vm_pu", exceeds(own_low, high[node]), text)
    return np.minimum(low, high), high


def _no_load_angles(size: int, start: Ints, end: Ints, ratio: Complexes, slacks: Slacks) -> Floats:
    """Walk out from the slacks, which hang on one extra node at angle 0."""
    start = np.append(start, np.full(len(slacks.node), size))
    end = np.append(end, slacks.node)
    shifts = np.append(-np.angle(ratio), slacks.angle)
    node_pairs = zip(start.tolist(), end.tolist(), strict=True)
    shift = dict(zip(node_pairs, shifts.tolist(), strict=True))
    links = sp.csr_array((np.ones(len(start)), (start, end)), shape=(size + 1, size + 1))
    order, parents = breadth_first_order(links, size, directed=False)
    angle = np.zeros(size + 1)
    for node, parent in zip(order[1:].tolist(), parents[order[1:]].tolist(), strict=True):
        step = shift[parent, node] if (parent, node) in shift else -shift[node, parent]
        angle[node] = angle[parent] + step
    return angle[:size]


def _ratings(circuit: Circuit, tables: Tables) -> tuple[Floats, Floats]:
    """Return the per-unit current limits at both ends, shaped (2, b), and the loading limits."""
    count = len(circuit.branch_table)
    # In MVA per kV, which times the node's nominal voltage is the current per unit.
    full_load = np.full((2, count), np.inf)
    loading = np.full(count, DEFAULT_LOADING_PERCENT)
    for name in set(circuit.branch_table) & {"line", "trafo", "trafo3w", "switch"}:
        mine = np.flatnonzero(circuit.branch_table == name)
        table = tables[name].iloc[circuit.branch_position[mine]]
        if name == "switch":
            rated_ka = unbounded(table["in_ka"].to_numpy())
            full_load[:, mine] = np.where(rated_ka > 0, np.sqrt(3) * rated_ka, np.inf)
            continue
        loading[mine] = _loading_limits(table)
        if name == "line":
            rated_ka = unbounded(table["max_i_ka"].to_numpy())
            rated_ka *= (table["df"] * table["parallel"]).to_numpy()
            full_load[:, mine] = np.sqrt(3) * otherwise(rated_ka, np.inf)
        elif name == "trafo":
            rated_mva = (table["sn_mva"] * table["df"] * table["parallel"]).to_numpy()
            full_load[:, mine] = rated_mva / table[["vn_hv_kv", "vn_lv_kv"]].to_numpy().T
        else:
            # Each winding is rated at its bus, not at the star point.
            winding = circuit.branch_winding[mine]
            rated_mva = table[["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"]].to_numpy()
            per_kv = rated_mva / table[["vn_hv_kv", "vn_mv_kv", "vn_lv_kv"]].to_numpy()
            full_load[np.minimum(winding, 1), mine] = per_kv[np.arange(len(mine)), winding]
    switched = _switch_ratings(circuit, tables)
    # A line without a rating of its own takes that of its switches.
    unrated = np.isinf(full_load).all(axis=0)
    full_load[:, unrated] = switched[:, unrated]
    loading[unrated] = DEFAULT_LOADING_PERCENT
    switch_loading = np.where(np.isinf(switched), np.inf, 100 * switched / full_load)
    loading = np.fmin(loading, np.fmin(switch_loading[0], switch_loading[1]))
    base_kv = circuit.base_kv[np.stack([circuit.from_node, circuit.to_node])]
    return full_load * base_kv * loading / 100, loading


def _switch_ratings(circuit: Circuit, tables: Tables) -> Floats:
    """Return the MVA per kV at which a closed switch at each end reaches its `in_ka`."""
    rating = np.full((2, len(circuit.branch_table)), np.inf)
    switch = tables["switch"]
    switch = switch[switch["closed"] & (switch["in_ka"] > 0)]
    if switch.empty:
        return rating
    for kind, name, column in _SWITCHED_ENDS:
        end = 0 if column in ("from_bus", "hv_bus") else 1
        is_mine = circuit.branch_table == name
        if name == "trafo3w":
            is_mine &= circuit.branch_winding == _WINDING[column]
        mine = np.flatnonzero(is_mine)
        table = tables[name].iloc[circuit.branch_position[mine]]
        rated_ka = switch[switch["et"] == kind].groupby(["element", "bus"])["in_ka"].min()
        at_end = rated_ka.reindex(pd.MultiIndex.from_arrays([table.index, table[column]]))
        rating[end, mine] = np.sqrt(3) * otherwise(unbounded(at_end.to_numpy(float)), np.inf)
    return rating
