"""Offers on every SimBench LV and MV grid, on a day in each month: `python -m benchmarks.offers`.

Each offer is followed at its baseline, where nothing may move. Some are also stressed.
"""

from __future__ import annotations

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import pandapower_flexagg as fa

from .common import hardware, print_table, quieten
from .sweep_grids import SIMBENCH

GRIDS = [code for code in SIMBENCH if code.startswith(("1-LV-", "1-MV-"))]
BUDGET_HOURS = 2.0
# By month, the activation hours of the offers that are stressed.
STRESSED = {1: [BUDGET_HOURS], 4: [None, BUDGET_HOURS], 7: [None]}


def _largest_move(net, flex: fa.Flexibility) -> float:
    followed = fa.disaggregate(net, flex, flex.band["p_base_mw"]).profiles
    return max(
        np.abs(frame - flex.baseline.profiles[key]).to_numpy().max(initial=0)
        for key, frame in followed.items()
        if key[1] == "p_mw"
    )


def _day(code: str, month: int, sequences: int) -> dict:
    net, profiles = fa.examples.simbench(code, f"2016-{month:02}-10")
    row = {"grid": code, "month": month}
    began = time.process_time()
    try:
        flex = fa.offer(net, profiles, block="4h")
    except fa.InfeasibleError as error:
        print(code, month, error, file=sys.stderr, flush=True)
        return row | {"refused": 1}
    row["seconds"] = time.process_time() - began
    curtailed = profiles["sgen", "p_mw"] - flex.baseline.profiles["sgen", "p_mw"]
    stored = flex.baseline.profiles["storage", "p_mw"].abs()
    row["congested"] = int(curtailed.sum().sum() + stored.sum().sum() > 1e-6)
    row |= {"up": flex.band["up_mw"].mean(), "down": flex.band["down_mw"].mean()}
    row |= {"moved": _largest_move(net, flex), "periods": 0, "failures": 0, "miss": 0.0}
    for hours in STRESSED.get(month, []) if sequences else []:
        stressed = fa.offer(net, profiles, block="4h", activation_hours=hours)
        table = fa.stress_test(net, stressed, sequences=sequences, seed=month).sequences
        row["periods"] += table["periods"].sum()
        row["failures"] += table["violations"].sum()
        row["miss"] = max(row["miss"], table["mismatch_mw"].max())
    print(row, flex.notes, file=sys.stderr, flush=True)
    return row | {"refused": 0}


def _year(code: str, sequences: int) -> list[dict]:
    quieten()
    return [_day(code, month, sequences) for month in range(1, 13)]


def _summary(name: str, days: pd.DataFrame) -> dict[str, object]:
    return {
        "Grid": name.removeprefix("1-").removesuffix("--2-sw"),
        "Offers": f"{len(days) - days.refused.sum()} of {len(days)}",
        "Congested": int(days.congested.sum()),
        "Mean up, down (MW)": f"{days.up.mean():.3g}, {days.down.mean():.3g}",
        "Slowest (s)": f"{days.seconds.max():.1f}",
        "Moved at the baseline (W)": f"{1e6 * days.moved.max():.0f}",
        "Stressed periods": int(days.periods.sum()),
        "Failures": int(days.failures.sum()),
        "Worst miss (W)": f"{1e6 * days.miss.max():.0f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sequences", type=int, default=6, help="per stressed offer")
    parser.add_argument("--only", default="", help="the grids whose code contains this")
    parser.add_argument("--workers", type=int, help="processes; by default one per core")
    args = parser.parse_args()
    print(hardware(), end="\n\n")
    codes = [code for code in GRIDS if args.only in code]
    with ProcessPoolExecutor(args.workers) as pool:
        years = pool.map(partial(_year, sequences=args.sequences), codes)
        days = pd.DataFrame([day for year in years for day in year])
    print_table([_summary(*each) for each in [*days.groupby("grid", sort=False), ("all", days)]])


if __name__ == "__main__":
    main()
