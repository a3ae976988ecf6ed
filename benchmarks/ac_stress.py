"""Bands against pandapower's AC power flow: `python -m benchmarks.ac_stress`.

The first table stresses the default band on every grid. The second follows the edges of each
network model's band, and gives its width and its worst error in the power flow.
"""

from __future__ import annotations

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pandas as pd

import pandapower_flexagg as fa

from . import cases, grids
from .common import hardware, print_table, quieten

FEEDERS = [
    f"feeder33-24-7-{seed}-{limit}" for limit in ("voltage", "thermal") for seed in range(20)
]
NETWORKS = ("dc", "lindistflow", "socp", "ac")


def _load(name: str) -> grids.GridCase:
    quieten()
    if name in grids.GRIDS:
        return grids.GRIDS[name]()
    case = cases.build(name)
    return grids.GridCase(case.net, case.profiles, {"weights": case.weights})


def _stress(name: str, sequences: int, network: str = "ac") -> dict:
    case = _load(name)
    try:
        flex = fa.aggregate(case.net, case.profiles, network=network, **case.options)
    except (fa.InfeasibleError, fa.InputError) as error:
        print(f"{name}, {network}: {error}", file=sys.stderr, flush=True)
        return {"name": name, "refusal": "mesh" if isinstance(error, fa.InputError) else "no band"}
    table = fa.stress_test(case.net, flex, sequences=sequences).sequences
    result = {
        "name": name,
        "width": (flex.band.p_max_mw - flex.band.p_min_mw).mean(),
        **table[["periods", "refused_steps", "violations"]].sum(),
        **table[
            ["mismatch_mw", "vm_excess_pu", "loading_excess_percent", "energy_excess_mwh"]
        ].max(),
    }
    print(network, result, file=sys.stderr, flush=True)
    return result


def _stress_rows(results: list[dict]) -> list[dict[str, object]]:
    table = pd.DataFrame(results)
    groups = table.name.str.replace(r"feeder33-.*-", "feeder33, 20 seeds, ", regex=True)
    groups = groups.str.replace(r"-(summer|winter)", ", 2 days", regex=True)
    return [
        {
            "Grid": name,
            "Without a band": int(part.periods.isna().sum()),
            "Periods": int(part.periods.sum()),
            "Failures": int(part.violations.sum()),
            "Import (W)": f"{1e6 * part.mismatch_mw.max():.0f}",
            "Voltage (pu)": f"{part.vm_excess_pu.max():.0e}",
            "Loading (points)": f"{part.loading_excess_percent.max():.0e}",
            "Energy (MWh)": f"{part.energy_excess_mwh.max():.0e}",
        }
        for name, part in [*table.groupby(groups, sort=False), ("all", table)]
    ]


def _network_row(name: str) -> dict[str, object]:
    row: dict[str, object] = {"Grid": name}
    for network in NETWORKS:
        result = _stress(name, 2, network)
        row[f"`{network}`"] = result.get("refusal") or (
            f"{result['width']:.4g} MW; {1e3 * result['mismatch_mw']:.2f} kW, "
            f"{result['vm_excess_pu']:.4f} pu, {result['loading_excess_percent']:.1f} points"
        )
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sequences", type=int, default=11, help="per band; half on feeder33")
    parser.add_argument("--only", default="", help="the grids whose name contains this")
    parser.add_argument("--table", choices=["stress", "networks"], help="just one of the two")
    args = parser.parse_args()
    print(hardware(), end="\n\n")
    feeders, others = (
        [name for name in part if args.only in name] for part in (FEEDERS, grids.GRIDS)
    )
    with ProcessPoolExecutor() as pool:
        if args.table != "networks":
            results = [
                *pool.map(partial(_stress, sequences=max(args.sequences // 2, 1)), feeders),
                *pool.map(partial(_stress, sequences=args.sequences), others),
            ]
            print_table(_stress_rows(results))
        if args.table != "stress":
            names = [name for name in feeders if "-1-" in name] + [
                name for name in others if "winter" not in name
            ]
            print_table(list(pool.map(_network_row, names)))


if __name__ == "__main__":
    main()
