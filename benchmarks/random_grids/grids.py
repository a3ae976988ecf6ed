"""Draws the buses, branches and tap changers of a case. Bus 0 has the ext_grid."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from .case import Case

_MV_LINES = ("NA2XS2Y 1x240 RM/25 12/20 kV", "NA2XS2Y 1x95 RM/25 12/20 kV", "94-AL1/15-ST1A 20.0")
_LV_LINES = ("NAYY 4x150 SE", "NAYY 4x120 SE", "94-AL1/15-ST1A 0.4")


def draw_grid(case: Case, rng: np.random.Generator) -> None:
    low_voltage = rng.random() < 0.35
    case.features.add("low voltage" if low_voltage else "medium voltage")
    case.unit_mw = 0.015 if low_voltage else 1.0
    _add_substation(case, rng, low_voltage)
    pp.create_ext_grid(case.net, 0, vm_pu=rng.choice([1.0, 1.02]))
    _add_feeders(case, rng)
    if len(case.net[case.tap_table]):
        _add_tap_changers(case, rng)


def _add_substation(case: Case, rng: np.random.Generator, low_voltage: bool) -> None:
    net = case.net
    kind = rng.choice(
        ["one transformer", "parallel transformers", "trafo3w", "no transformer"],
        p=[0.7, 0.15, 0.0, 0.15] if low_voltage else [0.55, 0.17, 0.2, 0.08],
    )
    case.features.add(str(kind))
    if kind == "no transformer":
        pp.create_bus(net, 0.4 if low_voltage else 20.0)
    elif kind == "trafo3w":
        pp.create_buses(net, 3, [110.0, 20.0, 10.0])
        pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    else:
        pp.create_buses(net, 2, [20.0, 0.4] if low_voltage else [110.0, 20.0])
        std_type = "0.25 MVA 20/0.4 kV" if low_voltage else "25 MVA 110/20 kV"
        for _ in range(2 if kind == "parallel transformers" else 1):
            pp.create_transformer(net, 0, 1, std_type)


def _add_feeders(case: Case, rng: np.random.Generator) -> None:
    net = case.net
    first = min(1, len(net.bus) - 1)  # the first bus below the transformers
    buses = max(rng.choice([3, 3, 4, 4, 5, 5, 6, 7, 8, 9, 10]), len(net.bus) + 1)
    while len(net.bus) < buses:
        parent = rng.integers(first, len(net.bus))
        _add_line(net, rng, parent, pp.create_bus(net, net.bus.vn_kv[parent]))
    level = net.bus.index[net.bus.vn_kv == net.bus.vn_kv.iloc[-1]]
    meshed = len(level) >= 3 and rng.random() < 0.45
    case.features.add("meshed" if meshed else "radial")
    if meshed:
        joined = set(zip(net.line.from_bus, net.line.to_bus, strict=True))
        apart = [(a, b) for a in level for b in level if a < b and (a, b) not in joined]
        for start, end in rng.permutation(apart)[: rng.integers(1, 3)]:
            _add_line(net, rng, start, end)


def _add_line(net: pp.pandapowerNet, rng: np.random.Generator, start: int, end: int) -> None:
    vn_kv = net.bus.vn_kv[start]
    if vn_kv < 1:
        pp.create_line(net, start, end, rng.uniform(0.03, 0.2), rng.choice(_LV_LINES))
    else:
        length_km = rng.uniform(1.5, 8.0) * (vn_kv / 20) ** 2
        pp.create_line(net, start, end, length_km, rng.choice(_MV_LINES))


def _add_tap_changers(case: Case, rng: np.random.Generator) -> None:
    """Parallel transformers get the same positions and controllers."""
    table = case.net[case.tap_table]
    table["tap_changer_type"] = "Ratio"
    table["tap_pos"] = float(rng.integers(-1, 2))
    kind = rng.choice(
        ["fixed tap", "tap profile", "discrete tap control", "continuous tap control"],
        p=[0.42, 0.13, 0.3, 0.15],
    )
    case.features.add(str(kind))
    target_pu = rng.uniform(0.99, 1.03)
    half_band_pu = rng.uniform(0.6, 1.1) * table.tap_step_percent[0] / 100
    where = {"element": case.tap_table, "side": "mv" if case.tap_table == "trafo3w" else "lv"}
    if kind == "tap profile":
        positions = rng.integers(-2, 2, case.periods).astype(float)
        frame = pd.DataFrame(dict.fromkeys(table.index, positions), case.index)
        case.profiles[case.tap_table, "tap_pos"] = frame
    for row in table.index:
        if kind == "discrete tap control":
            band = {
                "vm_lower_pu": target_pu - half_band_pu,
                "vm_upper_pu": target_pu + half_band_pu,
            }
            DiscreteTapControl(case.net, row, **band, **where)
        elif kind == "continuous tap control":
            ContinuousTapControl(case.net, row, vm_set_pu=target_pu, **where)
