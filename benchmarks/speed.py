"""Speed and memory against the baseline program: `python -m benchmarks.speed`.

Name parts to run only those. Run it on an otherwise idle machine.
"""

from __future__ import annotations

import copy
import time
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp

import pandapower_flexagg as fa

from . import baseline, cases, scaling
from .common import Measured, alone, measured, median_run, print_table, run_parts
from .sweep_grids import add_costs, free_reactive_power

DAYS = [
    "MV_rural-146-1",
    "MV_rural-20-2",
    "MV_semiurb-146-1",
    "MV_semiurb-280-2",
    "MV_urban-207-1",
    "MV_comm-146-1",
    "MV_comm-20-2",
]
CONGESTED_DAY = "MV_rural-100-1"  # its tables' schedule breaks a limit
LARGE_DAY = "MVLV_rural_all-146-1"
OFFERS: dict[str, dict[str, Any]] = {"Offer": {}, "With a budget": {"activation_hours": 2}}
ERROR = {"forecast_error": {"load": 0.05, "sgen": 0.1}}


def _build(name: str) -> cases.Case:
    case = cases.build(name)
    case.net.pop("profiles", None)
    return case


def _baseline(case: cases.Case) -> Measured:
    return measured(lambda: baseline.solve(case))


def _aggregate(case: cases.Case, options: dict[str, Any]) -> Measured:
    return measured(lambda: fa.aggregate(case.net, case.profiles, weights=case.weights, **options))


def _offer(case: cases.Case, options: dict[str, Any]) -> Measured:
    return measured(lambda: fa.offer(case.net, case.profiles, block="4h", **options))


def _against(ours: Measured, theirs: Measured) -> str:
    return (
        f"{ours.seconds:.1f} s ({ours.seconds / theirs.seconds:.2f}), "
        f"{100 * ours.result.value / theirs.result:.0f} %, {ours.peak_mb:.0f} MB"
    )


def days() -> None:
    rows: list[dict[str, object]] = []
    for name in DAYS:
        case = _build(f"simbench-{name}")
        theirs = alone(_baseline, case)
        guarded = alone(_aggregate, case, {"method": "guarded", "network": "lindistflow"})
        rows.append(
            {
                "Grid, day, seed": name,
                "Storages": len(case.net.storage),
                "Baseline": f"{theirs.seconds:.1f} s, {theirs.peak_mb:.0f} MB",
                "`guarded`, `lindistflow`": _against(guarded, theirs),
                "Default call": _against(median_run(_aggregate, case, {}), theirs),
            }
        )
    print("Time (its ratio to the baseline's), share of the baseline's value, peak memory\n")
    print_table(rows)


def offers() -> None:
    rows: list[dict[str, object]] = []
    ratios: dict[str, list[float]] = {title: [] for title in OFFERS}
    for name in (*DAYS, CONGESTED_DAY):
        case = _build(f"simbench-{name}")
        theirs = alone(_baseline, case).seconds
        rows.append({"Grid, day, seed": name, "Baseline": f"{theirs:.1f} s"})
        for title, options in OFFERS.items():
            ours = median_run(_offer, case, options)
            ratios[title].append(ours.seconds / theirs)
            rows[-1][title] = f"{ours.seconds:.2f} s ({ratios[title][-1]:.3f})"
            rows[-1][f"{title}: value"] = f"{ours.result.value:.0f}"
    rows[-1]["Grid, day, seed"] = f"{CONGESTED_DAY}, congested"
    means = {title: f"({np.mean(each[: len(DAYS)]):.3f})" for title, each in ratios.items()}
    rows.append(dict.fromkeys(rows[0], "") | {"Grid, day, seed": "Mean, uncongested"} | means)
    print_table(rows)


def large_offer(**options: Any) -> None:
    theirs = alone(_baseline, _build(f"simbench-{DAYS[0]}")).seconds
    run = alone(_offer, _build(f"simbench-{LARGE_DAY}"), options)
    print(
        f"{LARGE_DAY}: {run.seconds:.0f} s, {run.seconds / theirs:.1f} times the baseline for "
        f"{DAYS[0]}; {run.peak_mb / 1e3:.2f} GB; value {run.result.value:.0f}\n",
        flush=True,
    )


def exchange() -> None:
    rows: list[dict[str, object]] = []
    for name in (DAYS[0], DAYS[4]):
        case = _build(f"simbench-{name}")
        rng = np.random.default_rng(0)
        add_costs(case.net)
        flex = _offer(case, {}).result
        curves = measured(partial(fa.cost_curves, case.net, flex))
        dispatcher = fa.Dispatcher(case.net, flex)
        over = []
        checked = rng.choice(len(flex.band), 12, replace=False)
        for step, setpoint in enumerate(flex.band.p_base_mw):
            if step in checked:
                real = dispatcher.cost_curve(1)
                ours = curves.result.query(f"step == {step}")
                total = (
                    (ours.eur_per_mwh * (ours.to_mw - ours.from_mw)).groupby(ours.direction).sum()
                )
                cost = real.eur_per_mwh * real.to_mw
                over += list((total[real.direction].to_numpy() - cost) / cost.abs())
            dispatcher.step(setpoint)
        free_reactive_power(case.net)
        flex = _offer(case, {}).result
        areas = [
            measured(partial(fa.pq_area, case.net, flex, step)).seconds for step in (8, 48, 76)
        ]
        rows.append(
            {
                "Grid, day, seed": name,
                "Cost curves": f"{curves.seconds:.1f} s",
                "Above the dispatch's cost": f"{100 * min(over):.2f} to {100 * max(over):.2f} %",
                "One area": f"{min(areas):.1f} to {max(areas):.1f} s",
            }
        )
    print_table(rows)


def feeder() -> None:
    case = _build("feeder33-24-33-1")
    options = {"network": "dc", "storage_model": "convex"}
    run = median_run(_aggregate, case, options)
    print(f"feeder33-24-33-1, rectangular, dc: {run.seconds:.2f} s, value {run.result.value:.5f}\n")


def step() -> None:
    case = _build(f"simbench-{DAYS[0]}")
    rng = np.random.default_rng(0)
    net = case.net
    flex = _aggregate(case, {}).result
    priced = copy.deepcopy(net)
    other = copy.deepcopy(net)
    for table in ("storage", "sgen"):
        prices = rng.uniform(-50, 50, len(net[table]))
        pp.create_poly_costs(priced, net[table].index, table, cp1_eur_per_mw=prices)
    shares = rng.choice([0.0, 1.0, 0.3, 0.7], len(flex.band))
    setpoints = flex.band.p_min_mw + shares * (flex.band.p_max_mw - flex.band.p_min_mw)
    for label, each in (("no costs", net), ("a cost on every device", priced)):
        dispatcher = fa.Dispatcher(each, flex)
        steps = []
        flows = []
        for setpoint in setpoints:
            began = time.perf_counter()
            dispatcher.step(setpoint)
            between = time.perf_counter()
            pp.runpp(other, numba=False)
            steps.append(between - began)
            flows.append(time.perf_counter() - between)
        ours = 1e3 * np.median(steps)
        theirs = 1e3 * np.median(flows)
        print(
            f"Dispatch step, {label}: {ours:.0f} ms, {ours / theirs:.2f} runpp of {theirs:.0f} ms"
        )
    print()


def large() -> None:
    case = _build(f"simbench-{LARGE_DAY}")
    run = alone(_aggregate, case, {})
    print(f"{LARGE_DAY}, default call: {run.seconds:.0f} s, {run.peak_mb / 1e3:.1f} GB", flush=True)
    for edge in ("p_min_mw", "p_max_mw"):
        dispatch = measured(
            lambda e=edge: fa.disaggregate(case.net, run.result, run.result.band[e])
        )
        report = fa.validate(case.net, dispatch.result)
        watts = 1e6 * report.steps.mismatch_mw.abs().max()
        print(
            f"  {edge}: followed in {dispatch.seconds:.0f} s, ok={report.ok}, off by {watts:.0f} W"
        )
    print()


PARTS = {"days": days, "feeder": feeder, "step": step, "large": large, "scaling": scaling.main}
PARTS |= {"offers": offers, "large_offer": large_offer, "exchange": exchange}
PARTS["large_error"] = partial(large_offer, **ERROR)


if __name__ == "__main__":
    run_parts(PARTS, __doc__)
