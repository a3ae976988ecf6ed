"""What runpp or runopp would read differently from a band, named by table and column."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..core.arrays import Floats
from ..core.case import Case
from ..core.columns import SCHEMA
from ..errors import Fault
from .elements.topology import Topology
from .tables.cleaning import raw_numbers
from .tables.copying import VOLTAGE_DEPENDENCE
from .tables.findings import NO_LIMIT, Findings, exceeds, where
from .tables.profiles import Timetable
from .tables.rows import Rows

# Options that change runpp's answer but not the band, with their defaults.
_OPTIONS: dict[str, object] = {
    "ac": True,
    "mode": "pf",
    "delta": 0,
    "delta_q": 0,
    "q_lim_default": NO_LIMIT,
}
# runpp does without these, or their NaN is refused elsewhere.
_MAY_BE_EMPTY = ("min_e_mwh", "z_ohm")
_STANDBY_MW = 1e-3


def ignored_input(
    net: Mapping[str, Any], topology: Topology, timetable: Timetable, case: Case
) -> Iterator[Fault]:
    """Yield a caution for each column or option that is set but has no effect on the band."""
    yield from _options(net)
    yield from _voltage_dependence(net, topology)
    yield from _empty_cells(net, timetable)
    yield from _voltage_ranges(net, topology)
    yield from _slack_ratings(topology)
    yield from _limits_of_fixed_sgens(topology, timetable, case)
    yield from _switch_ratings(topology)
    yield from _impedance_ratings(topology, case)


def _options(net: Mapping[str, Any]) -> Iterator[Fault]:
    given = net.get("user_pf_options") or {}
    for option in ("enforce_p_lims", "enforce_q_lims"):
        if given.get(option):
            text = "is ignored by the band, which holds only controllable elements within limits"
            yield Fault(f"{text}; validate applies it", "user_pf_options", (), option)
    for option, default in _OPTIONS.items():
        if given.get(option, default) != default:
            text = f"is ignored: bands and validate use runpp's default, {default!r}"
            yield Fault(text, "user_pf_options", (), option)


def _voltage_dependence(net: Mapping[str, Any], topology: Topology) -> Iterator[Fault]:
    if not (net.get("user_pf_options") or {}).get("voltage_depend_loads", True):
        return
    rows = topology.tables["load"].index
    columns = (*VOLTAGE_DEPENDENCE, "const_z_percent", "const_i_percent")
    shares = np.nan_to_num([raw_numbers(net, "load", column, rows) for column in columns])
    dependent = (shares != 0) & (topology.node("load") >= 0)
    named = ", ".join(np.array(columns)[dependent.any(axis=1)])
    text = (
        f"depends on the voltage ({named}), but the band treats it as constant power; runpp and "
        "validate do so too after pp.set_user_pf_options(net, voltage_depend_loads=False)"
    )
    yield from where("load", rows, None, dependent.any(axis=0), text)


def _empty_cells(net: Mapping[str, Any], timetable: Timetable) -> Iterator[Fault]:
    for name, table in timetable.tables.items():
        if not len(table):
            continue
        for column, spec in SCHEMA[name].items():
            has_default = spec.kind == "number" and not spec.required and not np.isnan(spec.default)
            if not has_default or column in _MAY_BE_EMPTY or column not in net[name]:
                continue
            empty = np.isnan(raw_numbers(net, name, column, table.index))
            empty &= table["in_service"].to_numpy() & ~timetable.profiled(name, column)
            text = f"is empty and read as {spec.default:g}, but runpp computes with NaN; fill it"
            yield from where(name, table.index, column, empty, text)


def _voltage_ranges(net: Mapping[str, Any], topology: Topology) -> Iterator[Fault]:
    rows = topology.tables["ext_grid"].index
    controllable = raw_numbers(net, "ext_grid", "controllable", rows) == 1
    free = controllable & (topology.node("ext_grid") >= 0)
    text = (
        "lets runopp choose the voltage, but the band holds vm_pu, as runpp does; set it to False"
    )
    yield from where("ext_grid", rows, "controllable", free, text)

    gen = topology.tables["gen"]
    for column, sign in (("min_vm_pu", -1), ("max_vm_pu", 1)):
        limit = raw_numbers(net, "gen", column, gen.index)
        beyond = exceeds(sign * gen["vm_pu"].to_numpy(), sign * limit) & (topology.node("gen") >= 0)
        text = "excludes vm_pu, which the gen holds all the same, as in runpp; correct one of them"
        yield from where("gen", gen.index, column, beyond, text)


def _slack_ratings(topology: Topology) -> Iterator[Fault]:
    gen = topology.tables["gen"]
    rated = gen["slack"] & (gen["sn_mva"] < NO_LIMIT) & (topology.node("gen") >= 0)
    text = "is not enforced for a slack; give limits of active and reactive power, and NaN here"
    yield from where("gen", gen.index, "sn_mva", rated.to_numpy(), text)


def _limits_of_fixed_sgens(topology: Topology, timetable: Timetable, case: Case) -> Iterator[Fault]:
    """runopp would clip them."""
    fixed = ~topology.tables["sgen"]["controllable"].to_numpy() & (topology.node("sgen") >= 0)
    sgens = Rows(timetable, "sgen", fixed, Findings())
    for power in ("p_mw", "q_mvar"):
        plan = case.schedule["sgen", power].to_numpy()[:, sgens.chosen]
        low, high = sgens.limits(power)
        for column, excess in ((f"min_{power}", low - plan), (f"max_{power}", plan - high)):
            text = f"is passed by {power}, which this sgen follows as it is not controllable"
            beyond = (excess > _STANDBY_MW).any(axis=0)
            yield from where("sgen", sgens.index, column, beyond, f"{text}; correct one of them")


def _switch_ratings(topology: Topology) -> Iterator[Fault]:
    switch = topology.tables["switch"]
    inside = topology.tables["bus"].index[topology.bus_node >= 0]
    fused = switch["closed"] & (switch["et"] == "b") & (switch["z_ohm"] == 0)
    rated = fused & switch["bus"].isin(inside) & switch["in_ka"].between(0, NO_LIMIT, "neither")
    text = "is not enforced, as runpp finds no current in a bus-bus switch without z_ohm; give one"
    yield from where("switch", switch.index, "in_ka", rated.to_numpy(), text)


def _impedance_ratings(topology: Topology, case: Case) -> Iterator[Fault]:
    """runopp takes the base of an impedance as its rating. Say so where a flow may reach it."""
    branches = case.grid.branches
    impedances = [place for place, branch in enumerate(branches) if branch.table == "impedance"]
    if not impedances:
        return
    most_mva = _largest_flows(case, impedances)
    rows = [branches[place].row for place in impedances]
    base = topology.tables["impedance"]["sn_mva"][rows]
    text = "is a rating for runopp, but here only the base of its values; to limit it, use a line"
    yield from where("impedance", base.index, "sn_mva", most_mva > base.to_numpy(), text)


def _largest_flows(case: Case, branches: list[int]) -> Floats:
    """A rough estimate in MVA: powers spread like currents in a network of resistors."""
    grid = case.grid
    devices = case.devices
    count = len(grid.branches)
    size = len(grid.buses)
    largest = np.zeros(len(branches))
    free = np.setdiff1d(np.arange(size), case.slacks.node)
    if not len(free):
        return largest

    rows = np.tile(np.arange(count), 2)
    columns = np.r_[grid.from_node, grid.to_node]
    incidence = sp.csr_array((np.repeat([1.0, -1.0], count), (rows, columns)), shape=(count, size))
    flow_per_potential = sp.csr_array(incidence.multiply(1 / np.abs(grid.impedance)[:, None]))
    laplacian = splu(sp.csc_matrix((incidence.T @ flow_per_potential)[free][:, free]))

    p = np.fmax(-devices.p_min, devices.p_max)
    q = np.fmax(-devices.q_min, devices.q_max)
    device_mva = np.hypot(p, np.abs(devices.q_per_p) * p + q)
    share = np.zeros(size)  # of each node's power that passes the branch
    for place, branch in enumerate(branches):
        share[free] = laplacian.solve(flow_per_potential[[branch]].toarray()[0, free])
        fixed_flow = np.abs(case.fixed_demand @ share)
        device_flow = device_mva @ np.abs(share[devices.node])
        largest[place] = (fixed_flow + device_flow).max()
    return largest
