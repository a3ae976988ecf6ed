"""Small seeded grids, each with one limit and a copy in which that limit is slightly too loose."""

from __future__ import annotations

from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import ContinuousTapControl, DiscreteTapControl

import pandapower_flexagg as fa

from .cases import fresh

LOOSER_SHARE = 0.01
LOOSER_PU = 0.0005
CORNERS = 360
# By kind: the table, its result column, and the limits on it
LIMITS = {
    "current": [
        ("line", "loading_percent", "max_loading_percent"),
        ("line", "loading_percent", "max_loading_percent"),
        ("trafo", "loading_percent", "max_loading_percent"),
    ],
    "voltage": [("bus", "vm_pu", "min_vm_pu"), ("bus", "vm_pu", "max_vm_pu")],
    "power": [("ext_grid", "p_mw", "min_p_mw"), ("ext_grid", "p_mw", "max_p_mw")],
    "reactive power": [
        ("ext_grid", "q_mvar", "min_q_mvar"),
        ("ext_grid", "q_mvar", "max_q_mvar"),
        ("gen", "q_mvar", "min_q_mvar"),
        ("gen", "q_mvar", "max_q_mvar"),
    ],
}
# Consecutive seeds take these in turn: the call, whether it has forecast errors, and taps.
SETTINGS = list(
    product(("offer", "offer with a budget", "aggregate"), (False, True), (False, True))
)


@dataclass(frozen=True)
class Limit:
    table: str
    row: int
    quantity: str
    column: str
    value: float

    def loosened(self) -> float:
        by = LOOSER_PU if self.quantity == "vm_pu" else LOOSER_SHARE * abs(self.value)
        return self.value + by if self.column.startswith("max_") else self.value - by


@dataclass(frozen=True)
class LooseCase:
    net: pp.pandapowerNet  # with the true limit
    loose_net: pp.pandapowerNet
    limit: Limit
    make: partial[fa.Flexibility]  # takes either net
    labels: dict[str, str]


def draw_case(seed: int) -> LooseCase:
    """A grid with two limits that its storages can reach, of which the first is loosened."""
    rng = np.random.default_rng(seed)
    call, has_errors, has_taps = SETTINGS[seed % len(SETTINGS)]
    meshed = rng.random() < 0.4
    net = _draw_grid(rng, meshed)
    taps = _add_controller(net, rng) if has_taps else "none"
    profiles = _draw_profiles(net, rng)

    kind = list(LIMITS)[seed // len(SETTINGS) % len(LIMITS)]
    reach = _reach(net, profiles)
    limit = _draw_limit(net, reach, kind, rng)
    other = _draw_limit(net, reach, rng.choice(list(LIMITS)), rng)
    for each in (other, limit):
        net[each.table].loc[each.row, each.column] = each.value
    loose_net = deepcopy(net)
    loose_net[limit.table].loc[limit.row, limit.column] = limit.loosened()

    options: dict[str, object] = {"step_hours": 1.0}
    if has_errors:
        options["forecast_error"] = {"load": rng.uniform(0.02, 0.1), "sgen": rng.uniform(0.05, 0.2)}
    if call != "aggregate":
        options["block"] = int(rng.choice([1, 1, 2, 3]))
    if call == "offer with a budget":
        options["activation_hours"] = float(rng.choice([1, 1, 2]))
    make = partial(fa.aggregate if call == "aggregate" else fa.offer, profiles=profiles, **options)
    labels = {
        "call": call,
        "limit": kind,
        "errors": "yes" if has_errors else "no",
        "taps": taps,
        "grid": "meshed" if meshed else "radial",
    }
    return LooseCase(net, loose_net, limit, make, labels)


def _draw_grid(rng: np.random.Generator, meshed: bool) -> pp.pandapowerNet:
    net = fresh(pp.create_empty_network)
    pp.create_ext_grid(net, pp.create_bus(net, 110.0), vm_pu=rng.uniform(1.0, 1.03))
    buses = pp.create_buses(net, int(rng.integers(5, 9)), 20.0)
    net.bus["min_vm_pu"] = 0.85
    net.bus["max_vm_pu"] = 1.15
    pp.create_transformer(net, 0, buses[0], "25 MVA 110/20 kV")
    ends = [(rng.choice(buses[:place][-3:]), buses[place]) for place in range(1, len(buses))]
    if meshed:
        ends.append((buses[0], buses[-1]))
    for start, end in ends:
        pp.create_line(net, start, end, rng.uniform(1.0, 5.0), "NA2XS2Y 1x240 RM/25 12/20 kV")

    anywhere = partial(rng.choice, buses[1:])
    for _ in range(rng.integers(2, 5)):
        p_mw = rng.uniform(0.5, 2.0)
        pp.create_load(net, anywhere(), p_mw, p_mw * rng.uniform(0.1, 0.4))
    pp.create_sgen(net, anywhere(), rng.uniform(1.0, 4.0))
    if rng.random() < 0.5:
        pp.create_sgen(net, anywhere(), rng.uniform(0.5, 2.0), controllable=True)
    for _ in range(rng.integers(2, 5)):
        mw = rng.uniform(0.7, 2.0)
        pp.create_storage(
            net,
            anywhere(),
            p_mw=0.0,
            max_e_mwh=mw * rng.uniform(3.0, 14.0),
            soc_percent=rng.uniform(30.0, 70.0),
            controllable=True,
            min_p_mw=-mw,
            max_p_mw=mw,
            charge_efficiency_percent=95.0,
            discharge_efficiency_percent=95.0,
        )
    if rng.random() < 0.35:
        bus = buses[-2]
        pp.runpp(net, numba=False)
        pp.create_gen(
            net,
            bus,
            p_mw=0.5,
            vm_pu=net.res_bus.vm_pu[bus],
            controllable=True,
            min_p_mw=0.2,
            max_p_mw=0.8,
            min_q_mvar=-20.0,
            max_q_mvar=20.0,
        )
    return net


def _add_controller(net: pp.pandapowerNet, rng: np.random.Generator) -> str:
    middle = net.gen.vm_pu.iloc[0] if len(net.gen) else rng.uniform(1.0, 1.03)
    if rng.random() < 0.5:
        ContinuousTapControl(net, 0, middle)
        return "continuous"
    half = rng.uniform(0.009, 0.016)
    DiscreteTapControl(net, 0, middle - half, middle + half)
    return "discrete"


def _draw_profiles(net: pp.pandapowerNet, rng: np.random.Generator) -> dict:
    """Six hours, with one peak of the loads and one of the sgens."""
    periods = 6
    profiles = {}
    for table, columns in (("load", ("p_mw", "q_mvar")), ("sgen", ("p_mw",))):
        shape = rng.uniform(0.2, 0.7, (periods, len(net[table])))
        shape[rng.integers(periods)] = 1.0
        for column in columns:
            profiles[table, column] = pd.DataFrame(shape * net[table][column].to_numpy())
    return profiles


def _reach(net: pp.pandapowerNet, profiles: dict) -> dict[str, list[dict[str, pd.DataFrame]]]:
    """The result tables in both peaks, with the storages idle and at full power either way."""
    net = deepcopy(net)
    peaks = [profiles[table, "p_mw"].sum(axis=1).argmax() for table in ("load", "sgen")]
    results: dict[str, list[dict[str, pd.DataFrame]]] = {"idle": [], "active": []}
    for period, share in product(peaks, (-1.0, 0.0, 1.0)):
        for (table, column), frame in profiles.items():
            net[table][column] = frame.iloc[period]
        net.storage["p_mw"] = share * net.storage["max_p_mw"]
        pp.runpp(net, run_control=len(net.controller) > 0, numba=False)
        tables = ("bus", "line", "trafo", "ext_grid", "gen")
        results["active" if share else "idle"].append(
            {table: net[f"res_{table}"].copy() for table in tables}
        )
    return results


def _draw_limit(net: pp.pandapowerNet, reach: dict, kind: str, rng: np.random.Generator) -> Limit:
    """Between what the grid reaches with idle and with active storages, where those differ most."""
    choices = [each for each in LIMITS[kind] if len(net[each[0]])]
    table, quantity, column = choices[rng.integers(len(choices))]
    outward = 1.0 if column.startswith("max_") else -1.0
    idle, active = (
        pd.concat([outward * each[table][quantity] for each in reach[state]], axis=1).max(axis=1)
        for state in ("idle", "active")
    )
    row = rng.choice((active - idle).nlargest(3).index)
    value = outward * (idle[row] + rng.uniform(0.2, 0.7) * (active[row] - idle[row]))
    return Limit(table, int(row), quantity, column, float(value))


def binds(true: fa.Flexibility, loose: fa.Flexibility) -> bool:
    """Whether loosening the limit changes the summed width, or a baseline, by more than 1 kW."""
    change = loose.band - true.band
    widened = abs((change["p_max_mw"] - change["p_min_mw"]).sum())
    moved = change["p_base_mw"].abs().max() if "p_base_mw" in change else 0.0
    return bool(max(widened, moved) > 1e-3)


def breaks_at_a_corner(case: LooseCase, flex: fa.Flexibility, rng: np.random.Generator) -> bool:
    """Whether random edges, costs, charges, errors and starting taps break the true limit.

    It must be broken by more than a report would tolerate. Only `runpp` judges.
    """
    limit = case.limit
    outward = np.sign(limit.loosened() - limit.value)
    tolerance = {"vm_pu": 1e-4, "loading_percent": 0.1}.get(limit.quantity, 1e-3)
    if limit.quantity != "vm_pu":
        tolerance = np.clip(0.005 * abs(limit.value), tolerance / 10, tolerance)
    trial = deepcopy(case.net)
    for _ in range(CORNERS // len(flex.band)):
        net = deepcopy(case.loose_net)
        for table in ("storage", "sgen", "gen"):
            for row in net[table].index:
                pp.create_poly_cost(net, row, table, cp1_eur_per_mw=rng.uniform(-50, 50))
        dispatcher = fa.Dispatcher(net, flex)
        for period in range(len(flex.band)):
            _step_at_a_corner(case, flex, dispatcher, rng).apply(trial, period)
            pp.runpp(trial, numba=False)
            value = trial[f"res_{limit.table}"].at[limit.row, limit.quantity]
            if outward * (value - limit.value) > tolerance:
                return True
    return False


def _step_at_a_corner(
    case: LooseCase, flex: fa.Flexibility, dispatcher: fa.Dispatcher, rng: np.random.Generator
) -> fa.Dispatch:
    period = dispatcher.next_step
    band = flex.band.iloc[period]
    keywords: dict[str, object] = {}
    if errors := case.make.keywords.get("forecast_error"):
        keywords["actual"] = {}
        for table, share in errors.items():
            forecast = case.make.keywords["profiles"][table, "p_mw"].iloc[period]
            keywords["actual"][table, "p_mw"] = forecast * (
                1 + rng.choice([-share, share], len(forecast))
            )
    if period and len(case.net.controller):
        last = dispatcher.dispatch.profiles["trafo", "tap_pos"][0].iloc[-1]
        away = rng.choice([-4, 4]) if case.labels["taps"] == "discrete" else rng.uniform(-0.2, 0.2)
        keywords["tap_pos"] = float(np.clip(last + away, -9, 9))
    ends = flex.soc_range.iloc[period - 1].unstack(level=0)
    charges = ends.to_numpy()[np.arange(len(ends)), rng.integers(2, size=len(ends))]
    edge = band[rng.choice(["p_min_mw", "p_max_mw"])]
    for soc_percent in (charges.clip(0, 100), None):
        with suppress(fa.SetpointError):  # beyond the budget, or not a state that it allows
            if rng.random() < 0.7:
                return dispatcher.step(edge, soc_percent, **keywords)
    return dispatcher.step(band.get("p_base_mw", edge), **keywords)
