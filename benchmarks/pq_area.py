"""PQ areas against a sweep of `runopp`: `python -m benchmarks.pq_area`.

Every vertex of each area, and random points inside it, are dispatched and checked with `runpp`.
"""

from __future__ import annotations

import argparse
import copy
import time
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import shapely

import pandapower_flexagg as fa

from .cases import fresh
from .common import hardware, print_table, quieten

GRIDS = ("cigre_radial", "cigre_meshed", "case33bw", "oberrhein")


def opf_grid(name: str, reactive: bool = True) -> pp.pandapowerNet:
    """A snapshot with enough controllable power to reach the grid's limits."""
    if name == "case33bw":
        net = fresh(pn.case33bw)
        buses = [12, 17, 24, 32]
        size = 2.0
        net.bus.loc[1:, ["min_vm_pu", "max_vm_pu"]] = 0.92, 1.03
    elif name == "oberrhein":
        net = pn.mv_oberrhein(separation_by_sub=True)[0]
        size = 3.0
        buses = net.load.bus.iloc[::6].tolist()
    else:
        net = fresh(pn.create_cigre_network_mv)
        buses = [4, 7, 10, 14]
        size = 4.0
        net.switch["closed"] |= name.endswith("meshed")
        net.load[["p_mw", "q_mvar"]] *= 0.8
    if name != "case33bw":
        net.bus["min_vm_pu"] = 0.95
        net.bus["max_vm_pu"] = 1.05
        net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    net.poly_cost = net.poly_cost.iloc[:0]
    net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = -99.0, 99.0, -99.0, 99.0
    q = 0.3 * size * reactive
    beside = buses if name == "oberrhein" else [bus - 1 for bus in buses]
    free = {"controllable": True, "min_p_mw": 0.0, "max_p_mw": size}
    pp.create_sgens(net, buses, 0.0, min_q_mvar=-q, max_q_mvar=q, **free)
    pp.create_loads(net, beside, 0.0, min_q_mvar=0.0, max_q_mvar=0.0, **free)
    for table in ("load", "sgen"):
        net[table]["controllable"] = net[table]["controllable"].eq(True)
    return net


def _furthest(net: pp.pandapowerNet, way: np.ndarray) -> list[np.ndarray]:
    """The exchange at which `runopp` ends in this direction, if it converges."""
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_poly_cost(net, net.ext_grid.index[0], "ext_grid", -way[0], cq1_eur_per_mvar=-way[1])
    try:
        with warnings.catch_warnings(action="ignore"):
            pp.runopp(net, init="pf", calculate_voltage_angles=False, numba=False)
    except pp.OPFNotConverged:
        return []
    return [net.res_ext_grid[["p_mw", "q_mvar"]].to_numpy()[0]]


def sweep(net: pp.pandapowerNet, directions: int) -> np.ndarray:
    net = copy.deepcopy(net)
    angles = np.linspace(0, 2 * np.pi, directions, endpoint=False)
    return np.array(
        [end for way in np.c_[np.cos(angles), np.sin(angles)] for end in _furthest(net, way)]
    )


def with_sides(net: pp.pandapowerNet, corners: np.ndarray) -> np.ndarray:
    """A sweep jumps over dents. So its long sides get `runopp`'s own points, at fixed imports."""
    net = copy.deepcopy(net)
    found = []
    for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        found.append(start)
        if abs(end[0] - start[0]) > 0.25 * np.ptp(corners[:, 0]):
            for p_mw in np.linspace(start[0], end[0], 6)[1:-1]:
                net.ext_grid[["min_p_mw", "max_p_mw"]] = p_mw - 1e-3, p_mw + 1e-3
                found += _furthest(net, np.array([0, np.sign(start[0] - end[0])]))
    return np.array(found)


def _covered(inner: np.ndarray, outer: np.ndarray) -> str:
    part, whole = (shapely.Polygon(each).buffer(0) for each in (inner, outer))
    return f"{100 * whole.intersection(part).area / whole.area:.1f} %"


def points_in(area: fa.PQArea, count: int, rng: np.random.Generator) -> np.ndarray:
    vertices = area.vertices.to_numpy()
    drawn = rng.uniform(vertices.min(axis=0), vertices.max(axis=0), (50 * count, 2))
    return drawn[shapely.contains_xy(shapely.Polygon(vertices), *drawn.T)][:count]


def _worst_miss(net: pp.pandapowerNet, points: np.ndarray) -> tuple[int, float]:
    """How many points fail, and the furthest that `runpp` ends from one."""
    flex = fa.aggregate(net)
    failures = 0
    worst = 0.0
    for p_mw, q_mvar in points:
        try:
            report = fa.validate(net, fa.Dispatcher(net, flex).step(p_mw, q_mvar=q_mvar))
        except fa.FlexError:
            failures += 1
            continue
        failures += not report.ok
        worst = max(worst, report.steps[["mismatch_mw", "mismatch_mvar"]].abs().max(axis=None))
    return failures, worst


def _row(name: str, inside: int) -> dict[str, object]:
    net = opf_grid(name)
    began = time.process_time()
    area = fa.pq_area(net)
    between = time.process_time()
    theirs = sweep(net, 72)
    ended = time.process_time()
    vertices = area.vertices.to_numpy()
    dented = with_sides(net, theirs)
    points = np.r_[vertices, points_in(area, inside, np.random.default_rng(0))]
    failures, worst = _worst_miss(net, points)
    row = {
        "Grid": name,
        "`pq_area`": f"{between - began:.2f} s",
        "`runopp` sweep": f"{ended - between:.0f} s, {len(theirs)} converged",
        "Covered": _covered(vertices, theirs),
        "Covered by `runopp` itself": _covered(dented, theirs),
        "Covered of that": _covered(vertices, dented),
        "Points, failures": f"{len(points)}, {failures}",
        "Worst miss (VA)": f"{1e6 * worst:.0f}",
    }
    print(row, flush=True)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inside", type=int, default=500, help="random points per grid")
    parser.add_argument("--only", default="", help="the grids whose name contains this")
    args = parser.parse_args()
    quieten()
    print(hardware(), end="\n\n")
    print_table([_row(name, args.inside) for name in GRIDS if args.only in name])


if __name__ == "__main__":
    main()
