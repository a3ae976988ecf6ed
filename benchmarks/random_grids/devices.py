"""Draws the loads, generators and storages of a case, with their profiles and costs."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandas as pd

import pandapower_flexagg as fa

from .case import Case, Floats, Store


def draw_devices(case: Case, rng: np.random.Generator) -> None:
    for _ in range(rng.integers(1, 4)):
        _add_load(case, rng)
    for _ in range(rng.choice([0, 1, 1, 2, 2, 3])):
        _add_sgen(case, rng)
    can_move = case.controllable("load").any() or case.controllable("sgen").any()
    for _ in range(max(rng.choice([0, 1, 1, 2, 2, 3]), not can_move)):
        _add_battery(case, rng)
    if case.periods > 1 and rng.random() < 0.35:
        for _ in range(rng.integers(1, 4)):
            _add_vehicle(case, rng)
    if rng.random() < 0.2:
        _add_heat_pump(case, rng)
    if "medium voltage" in case.features and rng.random() < 0.4:
        _add_gen(case, rng)
    if rng.random() < 0.55:
        _add_costs(case, rng)


def _any_bus(case: Case, rng: np.random.Generator) -> int:
    return int(rng.integers(1, len(case.net.bus)))


def _set_profile(case: Case, table: str, row: int, column: str, values: Floats) -> None:
    """The table gets the first period, so that it is a snapshot of its own."""
    case.profiles.setdefault((table, column), pd.DataFrame(index=case.index))[row] = values
    case.net[table].loc[row, column] = values[0]


def _add_load(case: Case, rng: np.random.Generator) -> None:
    p_mw = case.unit_mw * rng.uniform(0.5, 4.0) * rng.uniform(0.4, 1.0, case.periods)
    flexible = bool(rng.random() < 0.3)
    row = pp.create_load(case.net, _any_bus(case, rng), p_mw[0], controllable=flexible)
    _set_profile(case, "load", row, "p_mw", p_mw)
    _set_profile(case, "load", row, "q_mvar", rng.uniform(0.0, 0.4) * p_mw)
    if flexible:
        case.features.add("flexible load")
        _set_profile(case, "load", row, "min_p_mw", rng.uniform(0.5, 0.9) * p_mw)
        _set_profile(case, "load", row, "max_p_mw", rng.uniform(1.0, 1.5) * p_mw)


def _add_sgen(case: Case, rng: np.random.Generator) -> None:
    size_mw = case.unit_mw * rng.uniform(1.0, 6.0)
    p_mw = size_mw * rng.uniform(0.2, 1.0, case.periods)
    p_mw[1:] *= rng.random(case.periods - 1) > 0.1  # night
    curtailable = bool(rng.random() < 0.6)
    row = pp.create_sgen(case.net, _any_bus(case, rng), p_mw[0], controllable=curtailable)
    _set_profile(case, "sgen", row, "p_mw", p_mw)
    if curtailable:
        case.features.add("curtailable sgen")
        if case.periods > 1 and rng.random() < 0.3:
            case.net.sgen.loc[row, "max_p_mw"] = size_mw
        if rng.random() < 0.35:
            _free_reactive_power(case, "sgen", row, rng.uniform(0.05, 0.3) * size_mw)


def _free_reactive_power(case: Case, table: str, row: int, most_mvar: float) -> None:
    case.features.add("reactive range")
    case.net[table].loc[row, "min_q_mvar"] = -most_mvar
    case.net[table].loc[row, "max_q_mvar"] = most_mvar


def _add_battery(case: Case, rng: np.random.Generator) -> None:
    case.features.add("battery")
    charge_mw = case.unit_mw * rng.uniform(0.5, 3.0)
    discharge_mw = charge_mw * rng.choice([1.0, 1.0, 0.6])
    capacity_mwh = charge_mw * case.hours * rng.uniform(1.0, 8.0)
    least_share = rng.choice([0.0, 0.0, 0.1])
    start_share = rng.choice([least_share, rng.uniform(0.15, 0.9), 1.0], p=[0.08, 0.84, 0.08])
    efficiencies = rng.uniform(0.85, 0.99, 2) if rng.random() < 0.7 else np.ones(2)
    daily_loss = rng.choice([0.0, 0.05], p=[0.8, 0.2])
    row = pp.create_storage(
        case.net,
        _any_bus(case, rng),
        p_mw=0.0,
        max_e_mwh=capacity_mwh,
        min_e_mwh=least_share * capacity_mwh,
        soc_percent=100 * start_share,
        min_p_mw=-discharge_mw,
        max_p_mw=charge_mw,
        controllable=True,
        charge_efficiency_percent=100 * efficiencies[0],
        discharge_efficiency_percent=100 * efficiencies[1],
        self_discharge_percent_per_day=100 * daily_loss,
    )
    if rng.random() < 0.55:
        _free_reactive_power(case, "storage", row, rng.uniform(0.1, 0.6) * charge_mw)
        if rng.random() < 0.3:
            case.net.storage.loc[row, "sn_mva"] = charge_mw
    always = np.ones(case.periods)
    store = Store(
        kind="battery",
        min_p_mw=-discharge_mw * always,
        max_p_mw=charge_mw * always,
        min_e_mwh=least_share * capacity_mwh * always,
        capacity_mwh=capacity_mwh,
        start_mwh=start_share * capacity_mwh,
        gain=efficiencies[0] * always,
        drain_mw=np.zeros(case.periods),
        discharge_efficiency=efficiencies[1],
        kept_per_period=(1 - daily_loss) ** (case.hours / 24),
    )
    case.stores.append(store)


def _add_vehicle(case: Case, rng: np.random.Generator) -> None:
    """Its stay lies within the horizon, and may begin and end in the middle of a period."""
    case.features.add("vehicle")
    arrival, departure = np.sort(rng.choice(2 * case.periods + 1, 2, replace=False)) / 2
    present = np.diff(np.clip(np.arange(case.periods + 1), arrival, departure))
    charger_mw = case.unit_mw * rng.uniform(0.3, 1.5)
    feed_back_mw = charger_mw * rng.choice([0.0, 0.0, 1.0])
    need_share = rng.choice([rng.uniform(0.2, 0.9), 1.0], p=[0.9, 0.1])
    need_mwh = need_share * charger_mw * case.hours * (departure - arrival)
    full_mwh = need_mwh * rng.choice([1.0, 1.5])
    stay = {
        "bus": _any_bus(case, rng),
        "arrival": case.index[0] + pd.Timedelta(hours=arrival * case.hours),
        "departure": case.index[0] + pd.Timedelta(hours=departure * case.hours),
        "energy_mwh": need_mwh,
        "max_energy_mwh": full_mwh,
        "min_p_mw": -feed_back_mw,
        "max_p_mw": charger_mw,
    }
    fa.add_vehicles(case.net, case.profiles, pd.DataFrame([stay]))
    store = Store(
        kind="vehicle",
        min_p_mw=-feed_back_mw * present,
        max_p_mw=charger_mw * present,
        min_e_mwh=need_mwh * (np.arange(1, case.periods + 1) >= departure),
        capacity_mwh=full_mwh,
        start_mwh=0.0,
        gain=np.ones(case.periods),
        drain_mw=np.zeros(case.periods),
    )
    case.stores.append(store)


def _add_heat_pump(case: Case, rng: np.random.Generator) -> None:
    case.features.add("heat pump")
    pump_mw = case.unit_mw * rng.uniform(0.3, 1.5)
    cop = rng.uniform(2.0, 4.0, case.periods)
    heat_mw = pump_mw * cop * rng.uniform(0.1, 1.05, case.periods)
    store_mwh = pump_mw * case.hours * rng.uniform(2.0, 10.0)
    start_share = rng.uniform(0.2, 0.8)
    fa.add_heat_pump(
        case.net,
        case.profiles,
        _any_bus(case, rng),
        max_p_mw=pump_mw,
        heat_mw=heat_mw,
        cop=cop,
        store_mwh=store_mwh,
        soc_percent=100 * start_share,
    )
    store = Store(
        kind="heat pump",
        min_p_mw=np.zeros(case.periods),
        max_p_mw=np.full(case.periods, pump_mw),
        min_e_mwh=np.zeros(case.periods),
        capacity_mwh=store_mwh,
        start_mwh=start_share * store_mwh,
        gain=cop,
        drain_mw=heat_mw,
    )
    case.stores.append(store)


def _add_gen(case: Case, rng: np.random.Generator) -> None:
    """It sits at the end of a line, and holds about the voltage that it finds there."""
    case.features.add("gen")
    net = case.net
    bus = net.bus.index[-1]
    p_mw = rng.uniform(0.5, 2.0)
    pp.runpp(net, run_control=case.controlled, numba=False)
    vm_pu = net.res_bus.vm_pu[bus] + rng.uniform(-0.002, 0.004)
    limits = {"min_p_mw": 0.3 * p_mw, "max_p_mw": 1.5 * p_mw}
    pp.create_gen(net, bus, p_mw, vm_pu=vm_pu, controllable=bool(rng.random() < 0.5), **limits)


def _add_costs(case: Case, rng: np.random.Generator) -> None:
    """Prices of either sign send the devices to opposite ends of their ranges."""
    case.features.add("costs")
    for table in ("load", "sgen", "storage", "gen"):
        for row in np.flatnonzero(case.controllable(table)):
            price = rng.uniform(-100.0, 100.0)
            shape = rng.choice(["none", "linear", "quadratic", "reactive", "piecewise"])
            if shape == "piecewise":
                kink_mw = 0.4 * case.unit_mw
                points = [[0.0, kink_mw, price], [kink_mw, 10 * case.unit_mw, price + 40]]
                pp.create_pwl_cost(case.net, row, table, points)
            elif shape != "none":
                pp.create_poly_cost(
                    case.net,
                    row,
                    table,
                    cp1_eur_per_mw=price,
                    cp2_eur_per_mw2=20 / case.unit_mw if shape == "quadratic" else 0.0,
                    cq1_eur_per_mvar=rng.uniform(-30, 30) if shape == "reactive" else 0.0,
                )
