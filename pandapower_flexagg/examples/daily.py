"""A summer weekday on the 5-bus and 33-bus test systems, with made-up devices and profiles."""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

from ..core.arrays import Floats
from .parts import Example, add_generator, add_storage, hourly

# Per cent of the peak, for each hour from midnight.
# fmt: off
_PERCENT = {
    "Households": [44, 38, 35, 34, 35, 42, 58, 72, 74, 70, 68, 72,
                   78, 74, 68, 66, 70, 82, 95, 100, 96, 88, 74, 56],
    "Businesses": [36, 34, 33, 33, 35, 40, 52, 72, 90, 98, 100, 100,
                   94, 92, 95, 93, 88, 78, 64, 54, 48, 44, 41, 38],
    "Solar": [0, 0, 0, 0, 0, 3, 12, 28, 47, 65, 79, 88,
              91, 88, 74, 66, 48, 30, 14, 4, 0, 0, 0, 0],
    "Wind": [62, 66, 71, 68, 63, 57, 50, 44, 38, 33, 30, 31,
             35, 40, 43, 41, 37, 32, 29, 31, 38, 46, 53, 59],
}
# fmt: on
_case33bw = cache(pn.case33bw)  # loading it takes most of a second
_LOAD_FLEXIBILITY = 0.25
_ENERGY_EUR_PER_MWH = 80.0


class _Plant(NamedTuple):
    kind: str
    bus: int
    p_mw: float


class _Battery(NamedTuple):
    bus: int
    p_mw: float
    e_mwh: float
    soc_percent: float
    efficiency_percent: float


def mesh5() -> Example:
    """A day on the meshed PJM 5-bus system, where line ratings limit the band.

    The lines of ``pandapower.networks.case5`` carry a twentieth of its load, 50 MW installed,
    and are rated to match. A solar park, a wind park and four unlike, lossy storages replace the
    power plants. Two of the three loads can move by 25 %. Devices, profiles and costs are made
    up. The schedule (storages idle, nothing curtailed) obeys every limit in the AC power flow.

    Returns
    -------
    net : pandapowerNet
    profiles : dict
        24 hourly periods.
    """
    net = _bare(pn.case5(), "PJM 5-bus system")
    net.load[["p_mw", "q_mvar"]] *= 0.05
    net.line["max_i_ka"] = np.array([12, 14, 10, 9, 16, 12]) / (230 * math.sqrt(3))
    profiles = _add_load_profiles(net, businesses=[1], flexible=[0, 1])
    plants = [_Plant("Solar", bus=2, p_mw=14.0), _Plant("Wind", bus=4, p_mw=18.0)]
    profiles["sgen", "p_mw"] = _add_generators(net, plants)
    batteries = [
        _Battery(bus=0, p_mw=4.0, e_mwh=12.0, soc_percent=50.0, efficiency_percent=95.0),
        _Battery(bus=1, p_mw=6.0, e_mwh=14.0, soc_percent=40.0, efficiency_percent=92.0),
        _Battery(bus=2, p_mw=5.0, e_mwh=20.0, soc_percent=60.0, efficiency_percent=96.0),
        _Battery(bus=4, p_mw=6.0, e_mwh=18.0, soc_percent=50.0, efficiency_percent=90.0),
    ]
    _add_storages(net, batteries)
    _add_costs(net)
    return net, profiles


def feeder33() -> Example:
    """A day on the 33-bus feeder of Baran and Wu, where voltages limit the band.

    ``pandapower.networks.case33bw`` is fed at 1.02 pu and must stay between 0.95 and 1.05 pu.
    Its loads peak at 80 % of their published values, and six large ones can move by 25 %. Three
    solar parks, a wind turbine and four unlike, lossy storages are added. Devices, ratings,
    profiles and costs are made up. The schedule (storages idle, nothing curtailed) obeys every
    limit in the AC power flow.

    Returns
    -------
    net : pandapowerNet
    profiles : dict
        24 hourly periods.
    """
    net = _bare(copy.deepcopy(_case33bw()), "33-bus feeder")
    net.load[["p_mw", "q_mvar"]] *= 0.8
    net.ext_grid["vm_pu"] = 1.02
    net.bus["min_vm_pu"] = 0.95
    net.bus["max_vm_pu"] = 1.05
    net.line["max_i_ka"] = np.where(net.line.to_bus <= 5, 0.21, 0.12)
    large = net.load.index[net.load.bus.isin([6, 7, 23, 24, 29, 31])]
    profiles = _add_load_profiles(net, businesses=large, flexible=large)
    plants = [
        _Plant("Solar", bus=15, p_mw=0.9),
        _Plant("Solar", bus=24, p_mw=0.8),
        _Plant("Solar", bus=30, p_mw=0.7),
        _Plant("Wind", bus=11, p_mw=0.6),
    ]
    profiles["sgen", "p_mw"] = _add_generators(net, plants)
    batteries = [
        _Battery(bus=17, p_mw=0.4, e_mwh=1.2, soc_percent=50.0, efficiency_percent=95.0),
        _Battery(bus=21, p_mw=0.3, e_mwh=0.6, soc_percent=40.0, efficiency_percent=92.0),
        _Battery(bus=24, p_mw=0.5, e_mwh=1.5, soc_percent=60.0, efficiency_percent=96.0),
        _Battery(bus=32, p_mw=0.5, e_mwh=2.0, soc_percent=50.0, efficiency_percent=90.0),
    ]
    _add_storages(net, batteries)
    _add_costs(net)
    return net, profiles


def _bare(net: pp.pandapowerNet, name: str) -> pp.pandapowerNet:
    """Keep the wires and loads of a test system, without its plants, costs and import limits."""
    net.name = name
    for table in ("gen", "sgen", "poly_cost"):
        net[table] = net[table].iloc[:0].copy()
    net.ext_grid = net.ext_grid.drop(columns=["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"])
    net.ext_grid["name"] = "Upstream grid"
    net.bus["name"] = [f"Bus {bus}" for bus in net.bus.index]
    net.line["name"] = [f"Line {a}-{b}" for a, b in net.line[["from_bus", "to_bus"]].to_numpy()]
    net.line["max_loading_percent"] = 100.0
    return net


def _shape(kind: str) -> Floats:
    return np.array(_PERCENT[kind]) / 100


def _add_load_profiles(
    net: pp.pandapowerNet, businesses: Collection[int], flexible: Collection[int]
) -> dict[tuple[str, str], pd.DataFrame]:
    """Give each load its kind's shape, and the `flexible` ones limits around it."""
    load = net.load
    kinds = {row: "Businesses" if row in businesses else "Households" for row in load.index}
    load["name"] = [f"{kinds[row]} {bus}" for row, bus in load.bus.items()]
    load["controllable"] = load.index.isin(flexible)
    shapes = hourly({row: _shape(kind) for row, kind in kinds.items()})
    profiles = {("load", column): shapes * load[column] for column in ("p_mw", "q_mvar")}
    limits = {"min_p_mw": 1 - _LOAD_FLEXIBILITY, "max_p_mw": 1 + _LOAD_FLEXIBILITY}
    for column, factor in limits.items():
        load[column] = (factor * load.p_mw).where(load.controllable)
        profiles["load", column] = factor * profiles["load", "p_mw"][list(flexible)]
    return profiles


def _add_generators(net: pp.pandapowerNet, plants: Sequence[_Plant]) -> pd.DataFrame:
    """Add the plants, and return their forecast."""
    forecast = {}
    for plant in plants:
        row = add_generator(net, plant.bus, f"{plant.kind} {plant.bus}", plant.p_mw)
        forecast[row] = plant.p_mw * _shape(plant.kind)
    return hourly(forecast)


def _add_storages(net: pp.pandapowerNet, batteries: Sequence[_Battery]) -> None:
    for battery in batteries:
        add_storage(
            net,
            battery.bus,
            f"Battery {battery.bus}",
            p_mw=battery.p_mw,
            e_mwh=battery.e_mwh,
            soc_percent=battery.soc_percent,
            efficiency_percent=battery.efficiency_percent,
            self_discharge_percent_per_day=0.2,
        )


def _add_costs(net: pp.pandapowerNet) -> None:
    """Energy consumed or stored has a value, so curtailment comes last. Storages also wear."""
    for row, name in net.sgen.name.items():
        pp.create_poly_cost(net, row, "sgen", cp1_eur_per_mw=6.0 if "Wind" in name else 2.0)
    flexible = net.load.index[net.load.controllable]
    for row, share in zip(flexible, np.linspace(0.9, 1.1, len(flexible)), strict=True):
        pp.create_poly_cost(net, row, "load", cp1_eur_per_mw=-share * _ENERGY_EUR_PER_MWH)
    for row, p_mw in net.storage.max_p_mw.items():
        pp.create_poly_cost(
            net, row, "storage", cp1_eur_per_mw=-_ENERGY_EUR_PER_MWH, cp2_eur_per_mw2=20.0 / p_mw
        )
