"""What every element does when nobody dispatches it, and what that draws from each node."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.arrays import Complexes, Floats
from ...core.case import DEVICE_TABLES, Profiles
from ...core.energies import gains
from ..tables.findings import Findings
from ..tables.profiles import Timetable
from ..tables.rows import Rows
from .devices import SIGNS, is_device
from .storages import read_storages
from .topology import Topology


def read_schedule(timetable: Timetable, topology: Topology, findings: Findings) -> Profiles:
    """Scale the powers of all loads, generators and storages, and follow the states of charge."""
    schedule = {}
    for table in DEVICE_TABLES:
        rows = Rows(timetable, table, topology.supplied(table), findings)
        scaling = rows.varying("scaling")
        text = "is missing or infinite; give a number or a profile"
        rows.flag("scaling", ~np.isfinite(scaling), text)
        for column in ("p_mw", "q_mvar"):
            power = np.zeros((len(timetable.index), len(rows.chosen)))
            if (table, column) != ("gen", "q_mvar"):
                given = rows.varying(column)
                rows.flag(column, ~np.isfinite(given), text)
                power[:, rows.chosen] = given * scaling
            schedule[table, column] = power
    schedule["storage", "soc_percent"] = _states_of_charge(timetable, schedule["storage", "p_mw"])
    return {
        key: pd.DataFrame(values, timetable.index, timetable.tables[key[0]].index)
        for key, values in schedule.items()
    }


def fixed_demand(schedule: Profiles, topology: Topology) -> Complexes:
    """Sum, per period and node, the consumption of all that is neither device nor slack."""
    tables = topology.tables
    periods = len(schedule["load", "p_mw"])
    demand = np.zeros((int(topology.renumbered.max()) + 1, periods), complex)
    for table in DEVICE_TABLES:
        node = topology.node(table)
        fixed = (node >= 0) & ~is_device(topology, table)
        if table == "gen":
            fixed &= ~tables["gen"]["slack"].to_numpy()
        p = schedule[table, "p_mw"].to_numpy()[:, fixed]
        q = schedule[table, "q_mvar"].to_numpy()[:, fixed]
        np.add.at(demand, node[fixed], SIGNS[table] * (p + 1j * q).T)
    for table in ("ward", "xward", "motor", "asymmetric_load", "asymmetric_sgen"):
        if len(tables[table]):
            node = topology.node(table)
            power = _constant_power(table, tables[table][node >= 0])
            np.add.at(demand, node[node >= 0], power[:, None])
    return np.ascontiguousarray(demand.T)


def _constant_power(name: str, table: pd.DataFrame) -> Complexes:
    """What each row consumes at any voltage, as in runpp."""
    if name in ("ward", "xward"):
        return (table["ps_mw"] + 1j * table["qs_mvar"]).to_numpy()
    if name == "motor":
        p = table["pn_mech_mw"] * table["loading_percent"] / table["efficiency_percent"]
        q = p * np.tan(np.arccos(table["cos_phi"].clip(upper=1)))
        return (p * table["scaling"] + 1j * (q * table["scaling"]).abs()).to_numpy()
    power = sum(table[f"p_{phase}_mw"] + 1j * table[f"q_{phase}_mvar"] for phase in "abc")
    sign = 1 if name == "asymmetric_load" else -1
    return sign * (power * table["scaling"]).to_numpy()


def _states_of_charge(timetable: Timetable, power: Floats) -> Floats:
    """In percent at each period's end, for all storages under these powers."""
    # Storages that nobody dispatches need no energy data, so their faults are dropped.
    rows = Rows(timetable, "storage", np.ones(power.shape[1], bool), Findings())
    storages = read_storages(rows)
    gain = gains(storages, power, timetable.hours)
    states = np.empty_like(power)
    state = rows.fixed("soc_percent")
    for step, gained in enumerate(100 * gain / storages.capacity):
        state = storages.retention * state + gained
        states[step] = state
    return states
