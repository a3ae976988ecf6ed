"""Bands and offers under forecast error in the power flow: `python -m benchmarks.forecast_errors`.

Each is timed against the same call without the error, and stressed with errors in range.
"""

from __future__ import annotations

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pandas as pd

import pandapower_flexagg as fa

from . import cases, grids
from .common import CALLS, hardware, print_table, quieten

ERROR = {"load": 0.05, "sgen": 0.1}
# The grids, and how many sequences each call gets
SEQUENCES = {
    **{f"feeder33-24-7-{seed}-{limit}": 10 for seed in (1, 2) for limit in ("voltage", "thermal")},
    "cigre_mv-radial": 20,
    "cigre_mv-meshed": 40,
    "cigre_lv": 10,
    "oberrhein-0": 10,
    "kerber": 10,
    "simbench-LV_rural1-summer": 10,
    "simbench-LV_semiurb4-winter": 10,
    "simbench-MV_rural-summer": 5,
    "simbench-MV_semiurb-winter": 5,
    "simbench-MV_urban-winter": 5,
    "simbench-HV_urban-summer": 5,
}


def _timed(call, net, profiles, **options) -> tuple[fa.Flexibility, float]:
    began = time.process_time()
    return call(net, profiles, **options), time.process_time() - began


def _grid(name: str, stress: bool) -> list[dict]:
    quieten()
    case = grids.GRIDS[name]() if name in grids.GRIDS else cases.build(name)
    rows = []
    share = 1.0
    for title, call in CALLS.items():
        call = partial(call, ext_grid=getattr(case, "options", {}).get("ext_grid"))
        plain, seconds = _timed(call, case.net, case.profiles)
        # Where the devices cannot absorb the error, it is halved until they can.
        for share in (1.0, 0.5, 0.25, 0.125, 0.0625):
            error = {table: share * size for table, size in ERROR.items()}
            try:
                flex, longer = _timed(call, case.net, case.profiles, forecast_error=error)
                break
            except fa.InfeasibleError as refusal:
                print(name, title, str(refusal).splitlines()[-1], file=sys.stderr, flush=True)
        else:
            continue
        row = {"grid": name, "call": title, "share": share, "kept": flex.value / plain.value}
        row |= {"time": longer / seconds, "periods": 0, "violations": 0, "mismatch_mw": 0.0}
        if stress:
            table = fa.stress_test(case.net, flex, sequences=SEQUENCES[name]).sequences
            row |= {**table[["periods", "violations"]].sum(), **table[["mismatch_mw"]].max()}
        print(row, file=sys.stderr, flush=True)
        rows.append(row)
    return rows


def _summary(name: str, part: pd.DataFrame) -> dict[str, object]:
    return {
        "Call": name,
        "Cases": f"{len(part)}, {(part.share < 1).sum()} with a smaller error",
        "Value kept": f"{100 * part.kept.min():.0f} to {100 * part.kept.max():.0f} %",
        "Time, median and most": f"{part.time.median():.1f}, {part.time.max():.1f}",
        "Periods": int(part.periods.sum()),
        "Failures": int(part.violations.sum()),
        "Worst miss (W)": f"{1e6 * part.mismatch_mw.max():.0f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the grids whose name contains this")
    parser.add_argument("--no-stress", action="store_true", help="only the times")
    parser.add_argument("--workers", type=int, help="processes; by default one per core")
    args = parser.parse_args()
    print(hardware(), end="\n\n")
    names = [name for name in SEQUENCES if args.only in name]
    with ProcessPoolExecutor(args.workers) as pool:
        found = pool.map(partial(_grid, stress=not args.no_stress), names)
        table = pd.DataFrame([row for rows in found for row in rows])
    print_table([_summary(*each) for each in [*table.groupby("call", sort=False), ("all", table)]])


if __name__ == "__main__":
    main()
