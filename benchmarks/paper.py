"""Xie and Chen's two experiments on seeded cases of the same sizes: `python -m benchmarks.paper`.

As in the paper: the DC model, convex storage, random weights, and random setpoints from the
intersection of the guaranteed bands where they overlap. The data is not the authors'.
"""

from __future__ import annotations

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandapower as pp

import pandapower_flexagg as fa

from . import cases
from .common import hardware, print_table, quieten

SIZES = [
    (grid, periods, storages)
    for grid, counts in (("mesh5", (1, 2, 5)), ("feeder33", (7, 16, 33)))
    for periods in (8, 24)
    for storages in counts
]
METHODS = ("envelope", "rectangular", "enumeration", "two_stage", "outer", "affine")
POLICIES = {
    "envelope, interpolating": ("envelope", "interpolate"),
    **{
        method: (method, "greedy")
        for method in ("envelope", "rectangular", "enumeration", "affine")
    },
}
SLOW_SEQUENCES = 1

Row = dict[str, object]


def _add_costs(case: cases.Case) -> None:
    """Generating costs 20 to 60 per MWh, and wear 5 to 15 per MWh through a storage."""
    net = case.net
    rng = np.random.default_rng(0)
    for sgen in net.sgen.index:
        pp.create_poly_cost(net, sgen, "sgen", cp1_eur_per_mw=rng.uniform(20, 60))
    for storage, wear in zip(net.storage.index, rng.uniform(5, 15, len(net.storage)), strict=True):
        pp.create_pwl_cost(net, storage, "storage", [[-1e3, 0, -wear], [0, 1e3, wear]])


def _aggregate(case: cases.Case, affine_limit: int) -> tuple[dict[str, fa.Flexibility], Row]:
    bands = {}
    row = Row()
    periods = len(case.weights)
    storages = len(case.net.storage)
    for method in METHODS:
        if (method == "enumeration" and periods > 8) or (
            method == "affine" and periods > 8 and storages > affine_limit
        ):
            row[method] = "-"
            continue
        began = time.perf_counter()
        options = {"network": "dc", "storage_model": "convex", "weights": case.weights}
        bands[method] = flex = fa.aggregate(case.net, case.profiles, method=method, **options)
        row[method] = (
            f"{flex.value:.2f}{'' if flex.exact else '†'}, {time.perf_counter() - began:.1f} s"
        )
    row["gain"] = f"{100 * (bands['rectangular'].value / bands['envelope'].value - 1):.1f} %"
    return bands, row


def _dispatch(case: cases.Case, bands: dict[str, fa.Flexibility], sequences: int) -> Row:
    edges = np.array([flex.band.to_numpy().T for flex in bands.values() if flex.guaranteed])
    low = edges[:, 0].max(axis=0)
    high = edges[:, 1].min(axis=0)
    wanted = low + np.random.default_rng(0).random((sequences, len(low))) * (high - low)
    row = Row()
    costs = {}
    for label, (method, policy) in POLICIES.items():
        if method not in bands:
            row[label] = "-"
            continue
        flex = bands[method]
        slow = method == "enumeration" and sequences > SLOW_SEQUENCES
        # Where the bands do not overlap, each takes its nearest value.
        own = wanted.clip(flex.band.p_min_mw.to_numpy(), flex.band.p_max_mw.to_numpy())
        costs[label] = []
        seconds = 0.0
        for setpoints in own[: SLOW_SEQUENCES if slow else None]:
            dispatcher = fa.Dispatcher(case.net, flex, policy=policy)
            began = time.perf_counter()
            costs[label].append(sum(dispatcher.step(setpoint).cost for setpoint in setpoints))
            seconds += time.perf_counter() - began
        mean = np.mean(costs[label])
        count = len(costs[label])
        row[label] = f"{mean:.0f}{'‡' * slow}, {seconds / count:.2f} s"
    saving = 1 - np.mean(costs["envelope"]) / np.mean(costs["envelope, interpolating"])
    return row | {"saving": f"{100 * saving:.1f} %"}


def _run(size: tuple[str, int, int], sequences: int, affine_limit: int) -> tuple[Row, Row]:
    quieten()
    name = "-".join(map(str, size))
    case = cases.build(f"{name}-1")
    _add_costs(case)
    bands, values = _aggregate(case, affine_limit)
    label: Row = {"Grid, periods, storages": name}
    rows = label | values, label | (_dispatch(case, bands, sequences) if sequences else {})
    print(rows, file=sys.stderr, flush=True)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sequences", type=int, default=100)
    parser.add_argument("--affine-limit", type=int, default=7, help="most storages at 24 periods")
    parser.add_argument("--workers", type=int, default=1)
    args = parser.parse_args()
    print(hardware(), end="\n\n")
    with ProcessPoolExecutor(args.workers) as pool:
        run = partial(_run, sequences=args.sequences, affine_limit=args.affine_limit)
        values, costs = zip(*pool.map(run, SIZES), strict=True)
    print("Value and time; gain of rectangular over envelope; † not proven optimal\n")
    print_table(list(values))
    print(
        f"Mean cost and time per sequence; saving of greedy; ‡ of the first {SLOW_SEQUENCES} only\n"
    )
    print_table(list(costs))


if __name__ == "__main__":
    main()
