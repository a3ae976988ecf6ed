"""Bands and offers under tap controllers in the power flow: `python -m benchmarks.taps`.

The upstream voltage swings by 3 % either way, so the taps must move. The stress test runs
pandapower's controllers in every period.
"""

from __future__ import annotations

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from pandapower.control import ContinuousTapControl, DiscreteTapControl

import pandapower_flexagg as fa

from . import grids
from .common import CALLS, hardware, print_table, quieten

# The grids, and how many sequences each call gets
SEQUENCES = {
    "CIGRE MV": 14,
    "CIGRE MV, continuous": 6,
    "Oberrhein": 10,
    "MV-rural": 6,
    "MV-urban": 6,
}
DAYS = {"MV-rural": "2016-07-26", "MV-urban": "2016-01-21"}
CIGRE_TAPS = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -9, "tap_max": 9}
CIGRE_TAPS |= {"tap_step_percent": 1.5, "tap_changer_type": "Ratio"}


def build(name: str) -> grids.GridCase:
    if name in DAYS:
        case = grids.GridCase(*fa.examples.simbench(f"1-{name}--2-sw", DAYS[name], taps=True))
    else:
        case = grids.oberrhein(0) if name == "Oberrhein" else grids.cigre_mv()
        if name != "Oberrhein":
            case.net.trafo = case.net.trafo.assign(**CIGRE_TAPS)
        chosen = case.net.ext_grid.bus[case.options.get("ext_grid", 0)]
        for row in case.net.trafo.index[case.net.trafo.hv_bus == chosen]:
            if "continuous" in name:
                ContinuousTapControl(case.net, row, 1.02)
            else:
                DiscreteTapControl(case.net, row, 1.01, 1.03)
    index = next(iter(case.profiles.values())).index
    source = case.net.ext_grid
    swing = 0.03 * np.sin(2 * np.pi * np.arange(len(index)) / len(index))
    voltages = np.add.outer(swing, source.vm_pu.to_numpy())
    case.profiles["ext_grid", "vm_pu"] = pd.DataFrame(voltages, index, source.index)
    case.net.bus.loc[case.net.bus.vn_kv > 100, ["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    return case


def _grid(name: str) -> list[dict[str, object]]:
    quieten()
    case = build(name)
    rows = []
    for title, call in CALLS.items():
        began = time.process_time()
        flex = call(case.net, case.profiles, ext_grid=case.options.get("ext_grid"))
        seconds = time.process_time() - began
        table = fa.stress_test(case.net, flex, sequences=SEQUENCES[name]).sequences
        rows.append(
            {
                "Grid": name,
                "Call": title,
                "Time (s)": f"{seconds:.1f}",
                "Mean width (MW)": f"{(flex.band.p_max_mw - flex.band.p_min_mw).mean():.3g}",
                "Periods": int(table.periods.sum()),
                "Failures": int(table.violations.sum()),
                "Worst miss (W)": f"{1e6 * table.mismatch_mw.max():.0f}",
            }
        )
        print(rows[-1], *table.refusal.unique(), file=sys.stderr, flush=True)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the grids whose name contains this")
    parser.add_argument("--workers", type=int, help="processes; by default one per core")
    args = parser.parse_args()
    print(hardware(), end="\n\n")
    with ProcessPoolExecutor(args.workers) as pool:
        found = pool.map(_grid, [name for name in SEQUENCES if args.only in name])
        print_table([row for rows in found for row in rows])


if __name__ == "__main__":
    main()
