"""The grids of `benchmarks.sweep`: pandapower's distribution grids, and SimBench days."""

from __future__ import annotations

import copy
import random
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

import pandapower_flexagg as fa

Profiles = dict[tuple[str, str], pd.DataFrame]

_KERBER = [name for name in dir(pn) if name.startswith(("create_kerber_", "kb_extrem_"))]
_DICKERT = [
    ("short", "cable", "multiple", "good"),
    ("middle", "C&OHL", "multiple", "average"),
    ("long", "cable", "multiple", "bad"),
    ("long", "C&OHL", "multiple", "bad"),
]
_SYNTHETIC = ("rural_1", "rural_2", "village_1", "village_2", "suburb_1")
STOCK: dict[str, Callable[[], pp.pandapowerNet]] = {
    **{name.removeprefix("create_"): getattr(pn, name) for name in _KERBER},
    **{
        f"dickert-{'-'.join(kind)}": partial(pn.create_dickert_lv_network, *kind)
        for kind in _DICKERT
    },
    **{
        f"synthetic-{kind}": partial(pn.create_synthetic_voltage_control_lv_network, kind)
        for kind in _SYNTHETIC
    },
    "cigre_lv": pn.create_cigre_network_lv,
    "cigre_mv": pn.create_cigre_network_mv,
    "case33bw": pn.case33bw,
    "mv_oberrhein": pn.mv_oberrhein,
    "mv_open_ring": pn.simple_mv_open_ring_net,
    "four_bus": pn.simple_four_bus_system,
    "four_load_branch": pn.panda_four_load_branch,
    "four_branches_out": pn.four_loads_with_branches_out,
    "ieee_european_lv": pn.ieee_european_lv_asymmetric,
}
_LOW = ("rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6")
SIMBENCH = [
    *(f"1-LV-{name}--2-sw" for name in _LOW),
    *(f"1-MV-{name}--2-sw" for name in ("rural", "semiurb", "urban", "comm")),
    "1-HVMV-urban-2.203-1-no_sw",
    "1-HVMV-mixed-1.105-1-no_sw",
]
DAYS = ("2016-01-21", "2016-04-10", "2016-07-26")


@lru_cache(maxsize=1)
def _stock(name: str) -> pp.pandapowerNet:
    random.seed(1)  # Kerber's house cables are drawn from the global generator
    return STOCK[name]()


def stock(name: str, equipped: bool) -> tuple[pp.pandapowerNet, Profiles]:
    """Four hours at noon; if `equipped`, solar on every house and a battery in every second."""
    net = copy.deepcopy(_stock(name))
    net.ext_grid["min_p_mw"] = np.nan  # case33bw forbids export
    times = pd.date_range("2026-06-01 10:00", periods=4, freq="h")
    if equipped:
        houses = net.load if len(net.load) else net.asymmetric_load
        low = net.bus.vn_kv[houses.bus].to_numpy() < 1
        size = np.where(low, 0.01, np.minimum(houses.get("p_mw", 0.0), 1.0))
        pp.create_sgens(net, houses.bus, size, controllable=True)
        buses = houses.bus.to_numpy()[::2]
        mw = size[::2] / 2
        limits = {"min_p_mw": -mw, "max_p_mw": mw, "controllable": True}
        pp.create_storages(net, buses, 0.0, 2 * mw, soc_percent=50.0, **limits)
        net.storage["efficiency_percent"] = 95.0
    sun = np.outer([0.8, 0.9, 1.0, 0.9], net.sgen.p_mw)
    profiles = {
        ("sgen", "p_mw"): pd.DataFrame(sun, times, net.sgen.index),
        ("load", "p_mw"): pd.DataFrame(np.tile(net.load.p_mw, (4, 1)), times, net.load.index),
    }
    if not len(net.sgen) + len(net.load):
        profiles = {("ext_grid", "vm_pu"): pd.DataFrame(net.ext_grid.vm_pu.to_dict(), times)}
    return net, {key: frame for key, frame in profiles.items() if frame.size}


def simbench(code: str, day: str) -> tuple[pp.pandapowerNet, Profiles]:
    net, profiles = fa.examples.simbench(code, day)
    if "HVMV" in code:
        # At neutral taps, the medium-voltage level lies 3 % above its limit all day.
        feeds_mv = net.trafo.vn_lv_kv < 60
        net.trafo.loc[feeds_mv, ["tap_changer_type", "tap_pos"]] = "Ratio", 4
    return net, profiles


def free_reactive_power(net: pp.pandapowerNet) -> None:
    """Down to a power factor of 0.9 at full power."""
    for table, column in (("sgen", "p_mw"), ("storage", "max_p_mw")):
        if column in net[table]:
            net[table]["max_q_mvar"] = 0.48 * net[table][column].abs()
            net[table]["min_q_mvar"] = -net[table]["max_q_mvar"]


def add_costs(net: pp.pandapowerNet) -> None:
    """Prices for curtailing and for discharging."""
    rng = np.random.default_rng(0)
    for table, low, high in (("sgen", 60, 120), ("storage", 40, 80)):
        if len(net[table]):
            prices = -rng.uniform(low, high, len(net[table]))
            pp.create_poly_costs(net, net[table].index, table, cp1_eur_per_mw=prices)
