"""Real grids with seeded flexible devices, and small random grids for property tests."""

from __future__ import annotations

import random
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

from .cases import Case, fresh, simbench

HOURS = np.arange(24)
SIMBENCH_GRIDS = (
    "LV_rural1",
    "LV_semiurb4",
    "MV_rural",
    "MV_semiurb",
    "MV_urban",
    "MV_comm",
    "HV_urban",
)
SIMBENCH_DAYS = {"summer": 207, "winter": 20}


@dataclass
class GridCase:
    net: pp.pandapowerNet
    profiles: dict[tuple[str, str], pd.DataFrame]
    options: dict = field(default_factory=dict)  # further keywords for aggregate


def _frame(values, columns) -> pd.DataFrame:
    index = pd.date_range("2026-06-01", periods=len(values), freq="h")
    return pd.DataFrame(values, index=index, columns=list(columns))


def _load_profiles(net, shape, flexible, spread) -> dict:
    p = _frame(shape * net.load.p_mw.to_numpy(), net.load.index)
    net.load["controllable"] = net.load.index.isin(flexible)
    actual = (p * net.load.scaling)[list(flexible)]
    return {
        ("load", "p_mw"): p,
        ("load", "q_mvar"): _frame(shape * net.load.q_mvar.to_numpy(), net.load.index),
        ("load", "min_p_mw"): (1 - spread) * actual,
        ("load", "max_p_mw"): (1 + spread) * actual,
    }


def _add_storages(net, rng, buses, size, lossy=True) -> None:
    count = len(buses)
    if not count:
        return
    pp.create_storages(
        net,
        buses,
        p_mw=0.0,
        controllable=True,
        min_p_mw=-size * rng.uniform(0.5, 1.5, count),
        max_p_mw=size * rng.uniform(0.5, 1.5, count),
        max_e_mwh=size * rng.uniform(1, 4, count),
        soc_percent=rng.uniform(10, 90, count),
    )
    net.storage["charge_efficiency_percent"] = 100 - lossy * rng.uniform(2, 12, count)
    net.storage["discharge_efficiency_percent"] = 100 - lossy * rng.uniform(2, 12, count)
    net.storage["self_discharge_percent_per_day"] = lossy * rng.uniform(0, 5, count)


def _equip(net, *, seed, peak, solar_mw, storage_mw, count, vm_pu) -> GridCase:
    """Add `count` solar plants and storages, and let a third of the loads move."""
    rng = np.random.default_rng(seed)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = vm_pu
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    buses = np.unique(net.load.bus)

    day = (
        0.45 + 0.3 * np.exp(-(((HOURS - 10) / 4) ** 2)) + 0.55 * np.exp(-(((HOURS - 19) / 3) ** 2))
    )
    shape = peak * day[:, None] * rng.uniform(0.9, 1.0, (24, len(net.load)))
    profiles = _load_profiles(net, shape, net.load.index[1::3], spread=0.2)

    size = solar_mw * rng.uniform(0.6, 1.4, count)
    plants = pp.create_sgens(
        net,
        rng.choice(buses, count, replace=False),
        p_mw=size,
        controllable=True,
        min_p_mw=0.0,
        max_p_mw=size,
    )
    sun = np.maximum(np.cos((HOURS - 12.5) * np.pi / 15), 0) ** 2
    profiles["sgen", "p_mw"] = _frame(
        sun[:, None] * size * rng.uniform(0.8, 1, (24, count)), plants
    )
    _add_storages(net, rng, rng.choice(buses, count, replace=False), storage_mw)

    # In turn: no reactive power, a range, a circle, and both.
    for table, rows in ("sgen", plants), ("storage", net.storage.index):
        devices = net[table]
        kind = np.arange(count) % 4
        power = devices.loc[rows, ["min_p_mw", "max_p_mw"]].abs().max(axis=1)
        devices.loc[rows, "max_q_mvar"] = (0.3 * power).where(kind % 2 == 1)
        devices.loc[rows, "min_q_mvar"] = -devices.loc[rows, "max_q_mvar"]
        devices.loc[rows, "sn_mva"] = (1.02 * power).where(kind >= 2)
    pp.reset_results(net)
    return GridCase(net, profiles)


def cigre_mv(meshed: bool = False, seed: int = 1) -> GridCase:
    net = fresh(pn.create_cigre_network_mv)
    if meshed:
        net.switch["closed"] = True
    return _equip(
        net, seed=seed, peak=0.75, solar_mw=0.7, storage_mw=1.0, count=6, vm_pu=(0.95, 1.05)
    )


def cigre_lv(seed: int = 1) -> GridCase:
    net = fresh(pn.create_cigre_network_lv)
    return _equip(
        net, seed=seed, peak=0.8, solar_mw=0.03, storage_mw=0.03, count=8, vm_pu=(0.92, 1.05)
    )


def oberrhein(substation: int, seed: int = 1) -> GridCase:
    """Both feeding areas stay in the net; the band is that of one. Loads keep their scaling."""
    net = fresh(pn.mv_oberrhein)
    case = _equip(
        net, seed=seed, peak=0.9, solar_mw=1.2, storage_mw=1.5, count=16, vm_pu=(0.965, 1.06)
    )
    case.options["ext_grid"] = int(net.ext_grid.index[substation])
    return case


def _kerber_village() -> pp.pandapowerNet:
    # pandapower draws the house cables from the global generator.
    state = random.getstate()
    random.seed(1)
    try:
        return pn.create_kerber_dorfnetz()
    finally:
        random.setstate(state)


def kerber(seed: int = 1) -> GridCase:
    net = fresh(_kerber_village)
    return _equip(
        net, seed=seed, peak=0.9, solar_mw=0.015, storage_mw=0.02, count=10, vm_pu=(0.95, 1.04)
    )


def simbench_day(grid: str, day: int, seed: int = 1) -> GridCase:
    case = simbench(grid, day, seed)
    return GridCase(case.net, case.profiles)


GRIDS: dict[str, Callable[[], GridCase]] = {
    "cigre_mv-radial": cigre_mv,
    "cigre_mv-meshed": partial(cigre_mv, meshed=True),
    "cigre_lv": cigre_lv,
    "oberrhein-0": partial(oberrhein, 0),
    "oberrhein-1": partial(oberrhein, 1),
    "kerber": kerber,
    **{
        f"simbench-{grid}-{season}": partial(simbench_day, grid, day)
        for grid in SIMBENCH_GRIDS
        for season, day in SIMBENCH_DAYS.items()
    },
}


def random_grid(
    seed: int, *, storages: int, periods: int, meshed: bool = False, lossy: bool = True
) -> Case:
    """A 20 kV grid of 3 to 7 buses, whose limits leave the schedule only a little room.

    `lossy` is about the storages; the lines always have resistance.
    """
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 8))
    vn_kv = 20.0
    ends = [(int(rng.integers(max(bus - 2, 0), bus)), bus) for bus in range(1, count)]
    if meshed:
        free = [(a, b) for b in range(count) for a in range(b) if (a, b) not in ends]
        ends.append(free[rng.integers(len(free))])
    ends = np.array(ends)
    length = rng.uniform(2, 6, len(ends))
    r = rng.uniform(0.15, 0.5, len(ends))
    x = rng.uniform(0.12, 0.4, len(ends))

    net = fresh(pp.create_empty_network)
    pp.create_buses(net, count, vn_kv)
    pp.create_ext_grid(net, 0)
    p = rng.uniform(0.2, 0.8, count - 1)
    loads = pp.create_loads(net, range(1, count), p_mw=p, q_mvar=p * rng.uniform(0, 0.4, count - 1))
    shape = rng.uniform(0.4, 1, (periods, len(loads)))
    profiles = _load_profiles(net, shape, loads[rng.integers(2) :: 2], rng.uniform(0.1, 0.5))
    plants = pp.create_sgens(
        net,
        rng.integers(1, count, rng.integers(1, 3)),
        p_mw=1.2,
        controllable=True,
        min_p_mw=0.0,
        max_p_mw=1.2,
    )
    profiles["sgen", "p_mw"] = _frame(rng.uniform(0, 1.2, (periods, len(plants))), plants)
    _add_storages(net, rng, rng.integers(1, count, storages), 0.8, lossy)

    vm, mva = _estimate_flows(net, profiles, ends, (r + 1j * x) * length / vn_kv**2)
    swing = max(np.ptp(vm), 0.005)
    net.bus["min_vm_pu"] = vm.min() - swing * rng.uniform(0.1, 0.6)
    net.bus["max_vm_pu"] = vm.max() + swing * rng.uniform(0.05, 0.4)
    rating = 1.08 * mva + rng.uniform(0.05, 1.0, len(ends))
    pp.create_lines_from_parameters(
        net,
        ends[:, 0],
        ends[:, 1],
        length,
        r,
        x,
        0.0,
        rating / (vn_kv * 3**0.5),
        max_loading_percent=100.0,
    )
    for table in "load", "sgen", "storage":
        if len(net[table]):
            rows = net[table].index[net[table].controllable.astype(bool)]
            pp.create_poly_costs(net, rows, table, cp1_eur_per_mw=rng.uniform(-50, 50, len(rows)))
    return Case(net, profiles, rng.uniform(0.1, 1, periods))


def _estimate_flows(net, profiles, ends, impedance):
    """Linear voltages and each line's largest flow, on schedule and with all sgens curtailed."""
    nodes = np.eye(len(net.bus))[:, 1:]
    load = (profiles["load", "p_mw"] + 1j * profiles["load", "q_mvar"]).to_numpy() @ nodes[
        net.load.bus
    ]
    demand = np.vstack([load, load - profiles["sgen", "p_mw"].to_numpy() @ nodes[net.sgen.bus]])
    incidence = nodes[ends[:, 0]] - nodes[ends[:, 1]]

    def solve(z, power):
        currents = incidence / z[:, None]
        drop = np.linalg.solve(incidence.T @ currents, power.conj().T)
        return drop, np.abs(currents @ drop).max(axis=1)

    drop, ac_flow = solve(impedance, demand)
    _, dc_flow = solve(impedance.imag, demand.real)
    return np.append(1 - drop.real, 1.0), np.maximum(ac_flow, dc_flow)
