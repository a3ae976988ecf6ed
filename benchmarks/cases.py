"""Seeded reference cases, whose optimal values are in expected.json.

The values depend on the order of the random draws.
"""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

NO_LIMIT_KA = 1e3


@dataclass
class Case:
    net: pp.pandapowerNet
    profiles: dict[tuple[str, str], pd.DataFrame]
    weights: np.ndarray


def _frame(values, columns) -> pd.DataFrame:
    values = np.asarray(values, float)
    index = pd.date_range("2026-06-01", periods=len(values), freq="h")
    return pd.DataFrame(values, index=index, columns=list(columns))


def _storage(net, bus, *, charge, discharge, energy, soc, eta=(1.0, 1.0), keep=1.0) -> None:
    pp.create_storage(
        net,
        bus,
        p_mw=0.0,
        max_e_mwh=energy,
        min_e_mwh=0.0,
        soc_percent=soc,
        controllable=True,
        min_p_mw=-discharge,
        max_p_mw=charge,
        min_q_mvar=0.0,
        max_q_mvar=0.0,
        charge_efficiency_percent=100 * eta[0],
        discharge_efficiency_percent=100 * eta[1],
        self_discharge_percent_per_day=100 * (1 - keep**24),
    )


def _sgen(net, bus) -> int:
    return pp.create_sgen(
        net,
        bus,
        p_mw=0.0,
        controllable=True,
        min_p_mw=0.0,
        max_p_mw=0.0,
        min_q_mvar=0.0,
        max_q_mvar=0.0,
    )


@cache
def _loaded(maker) -> pp.pandapowerNet:
    return maker()


def fresh(maker) -> pp.pandapowerNet:
    """A copy of `maker()`, which is slow and so runs once per process."""
    return deepcopy(_loaded(maker))


def _substation() -> pp.pandapowerNet:
    net = fresh(pp.create_empty_network)
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    return net


def example1() -> Case:
    """One full, lossy storage for one hour."""
    net = _substation()
    _storage(net, 0, charge=1, discharge=1, energy=1, soc=100, eta=(0.9, 0.9))
    load = pp.create_load(net, 0, p_mw=0.0)
    return Case(net, {("load", "p_mw"): _frame([[0]], [load])}, np.ones(1))


def example2() -> Case:
    """A storage, a generator and a load behind a 1 MW line."""
    net = _substation()
    bus = pp.create_bus(net, 20.0)
    pp.create_line_from_parameters(
        net, 0, bus, 1.0, 0.0, 0.1, 0.0, 1 / (20 * 3**0.5), max_loading_percent=100.0
    )
    _storage(net, bus, charge=1, discharge=1, energy=1, soc=100)
    sgen = _sgen(net, bus)
    load = pp.create_load(net, bus, p_mw=0.0, controllable=True, min_p_mw=0.0, max_p_mw=0.0)
    profiles = {
        ("sgen", "max_p_mw"): _frame([[1], [0]], [sgen]),
        ("load", "max_p_mw"): _frame([[2], [0]], [load]),
    }
    return Case(net, profiles, np.ones(2))


def example3() -> Case:
    """An empty storage that a generator can refill in the cheap middle hour."""
    net = _substation()
    _storage(net, 0, charge=1, discharge=1, energy=1, soc=0)
    profiles = {("sgen", "max_p_mw"): _frame([[0], [2], [0]], [_sgen(net, 0)])}
    return Case(net, profiles, np.array([2.0, 1.0, 2.0]))


def _add_resources(net, rng, periods: int, storages: int, sgens: int, size: float) -> Case:
    """Flexible loads, curtailable generators and lossy storages of about `size` MW each."""
    buses = net.bus.index.difference(net.ext_grid.bus)
    shape = rng.uniform(0.45, 0.8, (periods, 1)) * rng.uniform(0.9, 1.1, (periods, len(net.load)))
    p = shape * net.load.p_mw.values
    q = shape * net.load.q_mvar.values
    net.load["controllable"] = True
    profiles = {
        ("load", "p_mw"): _frame(p, net.load.index),
        ("load", "q_mvar"): _frame(q, net.load.index),
        ("load", "min_p_mw"): _frame(0.9 * p, net.load.index),
        ("load", "max_p_mw"): _frame(1.1 * p, net.load.index),
    }
    added = [_sgen(net, bus) for bus in rng.choice(buses, sgens)]
    available = rng.uniform(0, 2 * size, (periods, sgens))
    profiles["sgen", "p_mw"] = _frame(available, added)
    profiles["sgen", "max_p_mw"] = _frame(available, added)
    for bus in rng.choice(buses, storages, replace=storages > len(buses)):
        _storage(
            net,
            bus,
            charge=size * rng.uniform(0.5, 1.5),
            discharge=size * rng.uniform(0.5, 1.5),
            energy=size * rng.uniform(1, 4),
            soc=rng.uniform(10, 90),
            eta=rng.uniform(0.88, 0.98, 2),
            keep=rng.uniform(0.99, 1.0),
        )
    return Case(net, profiles, rng.uniform(0, 1, periods))


def mesh5(periods: int, storages: int, seed: int) -> Case:
    """The meshed PJM 5-bus system with congested lines. For the DC model."""
    rng = np.random.default_rng(seed)
    net = fresh(pn.case5)
    for table in ("gen", "sgen", "poly_cost"):
        net[table] = net[table].iloc[:0]
    net.ext_grid = net.ext_grid.drop(columns=["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"])
    net.load[["p_mw", "q_mvar"]] *= 0.05
    net.line["max_loading_percent"] = 100.0
    net.line["max_i_ka"] = np.array([14, 16, 8, 6, 16, 9]) / (230 * 3**0.5)
    return _add_resources(net, rng, periods, storages, sgens=2, size=5.0)


def feeder33(periods: int, storages: int, seed: int, limit: str = "current") -> Case:
    """The 33-bus feeder, held back by its `voltage` band or by line ratings.

    The ratings are sized on the DC flow (`current`, too tight for most AC runs)
    or the AC flow (`thermal`).
    """
    rng = np.random.default_rng(seed)
    net = fresh(pn.case33bw)
    net.poly_cost = net.poly_cost.iloc[:0]
    net.ext_grid = net.ext_grid.drop(columns=["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"])
    net.line["max_loading_percent"] = 100.0
    net.line["max_i_ka"] = NO_LIMIT_KA
    if limit == "current":
        pp.rundcpp(net)
        rating = net.res_line.p_from_mw.abs().fillna(0) * rng.uniform(0.9, 1.1, len(net.line))
        net.line["max_i_ka"] = (rating + 0.1) / (12.66 * 3**0.5)
        pp.reset_results(net)
    elif limit == "thermal":
        pp.runpp(net, numba=False)
        net.line["max_i_ka"] = (
            net.res_line.i_ka.fillna(0) * rng.uniform(0.9, 1.1, len(net.line)) + 0.005
        )
        pp.reset_results(net)
    else:
        net.bus["min_vm_pu"] = 0.935
        net.bus["max_vm_pu"] = 1.005
    return _add_resources(net, rng, periods, storages, sgens=4, size=0.3)


@lru_cache(maxsize=8)
def _simbench_year(code: str):
    import simbench as sb

    net = sb.get_simbench_net(code)
    net.trafo["tap_pos"] = net.trafo["tap_neutral"]  # as runpp reads taps without a changer type
    return net, net.pop("profiles")


def simbench(grid: str, day: int, seed: int = 0) -> Case:
    """One day of quarter hours on `1-<grid>--2-sw`, with `_` for `-` in the grid's name.

    Generators may curtail and storages are free. A seed above 0 makes every storage different.
    """
    import simbench as sb

    name = grid.replace("_", "-")
    net, year = _simbench_year(f"1-{name}{'-' if name.endswith('all') else '--'}2-sw")
    net = deepcopy(net)
    net.profiles = {
        key: table.iloc[96 * day : 96 * (day + 1)].reset_index(drop=True)
        for key, table in year.items()
    }
    values = sb.get_absolute_values(net, profiles_instead_of_study_cases=True)
    index = pd.date_range(
        pd.Timestamp("2016-01-01") + pd.Timedelta(days=day), periods=96, freq="15min"
    )
    profiles = {
        key: values[key].set_axis(index)
        for key in [("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw")]
    }
    profiles["sgen", "p_mw"] = profiles["sgen", "max_p_mw"] = profiles["sgen", "p_mw"].clip(lower=0)
    net.sgen = net.sgen.assign(
        controllable=True, min_p_mw=0.0, q_mvar=0.0, min_q_mvar=0.0, max_q_mvar=0.0
    )
    rng = np.random.default_rng(seed)
    count = len(net.storage)
    spread = rng.uniform(-1, 1, (3, count)) * (seed > 0)
    net.storage = net.storage.drop(
        columns=["efficiency_percent", "self-discharge_percent_per_day"]
    ).assign(
        controllable=True,
        p_mw=0.0,
        q_mvar=0.0,
        min_q_mvar=0.0,
        max_q_mvar=0.0,
        min_p_mw=-net.storage.sn_mva,
        max_p_mw=net.storage.sn_mva,
        max_e_mwh=net.storage.max_e_mwh * (1 + 0.3 * spread[0]),
        soc_percent=50 + 40 * spread[1],
        charge_efficiency_percent=95 + 3 * spread[2],
        discharge_efficiency_percent=95 + 3 * spread[2],
    )
    return Case(net, profiles, rng.uniform(0, 1, 96))


def build(name: str) -> Case:
    """Make the case whose name is its maker, then the arguments.

    For example `example2`, `mesh5-8-2-1`, `feeder33-8-7-1-voltage` or `simbench-MV_rural-146`.
    """
    maker, *words = name.split("-")
    return globals()[maker](*(int(word) if word.isdigit() else word for word in words))
