"""Inverter curves and outages on whole days: `python -m benchmarks.real_grids`.

Name parts to run only those.
"""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from pandapower.contingency import run_contingency
from pandapower.control.controller.DERController import DERController, QModelQVCurve

import pandapower_flexagg as fa

from . import grids
from .common import CALLS, measured, print_table, quieten, run_parts

# Within SimBench's voltage limits, so that the curve acts
CURVE = {"vm_points_pu": [0.95, 0.98, 1.02, 1.06], "q_points_pu": [0.33, 0.0, 0.0, -0.33]}
# The days, and how many sequences each of their calls gets
WITH_CURVES = {
    "MV-rural 2016-07-26": 3,
    "MV-semiurb 2016-05-26": 3,
    "LV-rural1 2016-05-26": 4,
    "LV-rural3 2016-07-26": 4,
    "LV-semiurb4 2016-05-26": 4,
}
WITH_OUTAGES = {"HV-urban 2016-07-26": 2, "MV-rural 2016-07-26": 10, "CIGRE MV": 24}
_TOLERANCES = {"vm_pu": 1e-4, "loading_percent": 0.1}


def _day(name: str) -> grids.GridCase:
    if name == "CIGRE MV":
        return grids.cigre_mv(meshed=True)
    code, day = name.split()
    return grids.GridCase(*fa.examples.simbench(f"1-{code}--2-sw", day))


def _with_curves(name: str) -> grids.GridCase:
    case = _day(name)
    DERController(case.net, case.net.sgen.index, q_model=QModelQVCurve(CURVE))
    return case


def _with_outages(name: str) -> grids.GridCase:
    """The N-1 limits are those that operators often allow."""
    case = _day(name)
    net = case.net
    for table in ("line", "trafo"):
        net[table]["max_loading_percent_nminus1"] = 120.0
    net.bus[["min_vm_nminus1_pu", "max_vm_nminus1_pu"]] = 0.9, 1.1
    cases = {"trafo": {"index": net.trafo.index}}
    if name == "CIGRE MV":
        cases = {"line": {"index": [2, 9]}}
    elif name.startswith("HV"):
        lines = np.random.default_rng(0).choice(net.line.index, 20 - len(net.trafo), replace=False)
        cases["line"] = {"index": lines}
    case.options["contingencies"] = cases
    return case


def times() -> None:
    rows = []
    timed = [(name, "Q(U)", _with_curves) for name in WITH_CURVES if name.startswith("MV")]
    for name, change, make in [*timed, (next(iter(WITH_OUTAGES)), "20 outages", _with_outages)]:
        plain = _day(name)
        changed = make(name)
        for title in ("offer", "aggregate"):
            call = partial(CALLS[title], profiles=plain.profiles)
            before = measured(partial(call, plain.net))
            after = measured(partial(call, changed.net, **changed.options))
            rows.append(
                {
                    "Day": name,
                    "With": change,
                    "Call": title,
                    "Time (s)": f"{before.seconds:.1f} to {after.seconds:.1f}",
                    "Ratio": f"{after.seconds / before.seconds:.1f}",
                    "Value": f"{100 * after.result.value / before.result.value:.0f} %",
                }
            )
    print_table(rows)


def _contingency_failures(case: grids.GridCase, flex: fa.Flexibility, asked: pd.Series) -> int:
    """The periods of one sequence that pandapower's `run_contingency` rejects."""
    net = copy.deepcopy(case.net)
    dispatch = fa.disaggregate(net, flex, asked)
    failures = 0
    for step in range(len(asked)):
        dispatch.apply(net, step)
        result = run_contingency(
            net, case.options["contingencies"], write_to_net=False, raise_errors=True, numba=False
        )
        bus = result.pop("bus")
        vm = np.fmax(bus["max_vm_pu"] - 1.1, 0.9 - bus["min_vm_pu"])
        loading = np.concatenate([each["max_loading_percent"] - 120 for each in result.values()])
        is_broken = np.nanmax(vm) > _TOLERANCES["vm_pu"]
        failures += is_broken or np.nanmax(loading) > _TOLERANCES["loading_percent"]
    return failures


def _stressed(make: Callable[[str], grids.GridCase], name: str, sequences: int) -> dict:
    quieten()
    case = make(name)
    row = {"Day": name, "Periods": 0, "Failures": 0, "Worst miss (W)": 0}
    for title, call in CALLS.items():
        flex = call(case.net, case.profiles, **case.options)
        report = fa.stress_test(case.net, flex, sequences=sequences)
        table = report.sequences
        row["Periods"] += table["periods"].sum()
        row["Failures"] += table["violations"].sum()
        row["Worst miss (W)"] = max(row["Worst miss (W)"], round(1e6 * table["mismatch_mw"].max()))
        if case.options and title == "offer":
            asked = report.setpoints_mw.iloc[:, 0]
            rejected = _contingency_failures(case, flex, asked)
            row["Rejected by run_contingency"] = f"{rejected} of {len(asked)}"
        print(title, row, *table["refusal"].unique(), file=sys.stderr, flush=True)
    return row


def _stress(make: Callable[[str], grids.GridCase], days: dict[str, int]) -> None:
    with ProcessPoolExecutor() as pool:
        print_table(list(pool.map(partial(_stressed, make), days, days.values())))


PARTS = {
    "times": times,
    "curves": partial(_stress, _with_curves, WITH_CURVES),
    "outages": partial(_stress, _with_outages, WITH_OUTAGES),
}


if __name__ == "__main__":
    run_parts(PARTS, __doc__)
