"""Windows and joint offers on SimBench: `python -m benchmarks.windows FILE`.

FILE has charging sessions, as for `benchmarks.vehicles`. Name parts to run only those.
"""

from __future__ import annotations

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

import pandapower_flexagg as fa

from . import scaling, vehicles
from .cases import Case
from .common import hardware, measured, print_table, quieten

EVENING = {"down": [("17:00", "19:00")]}
TWO_WINDOWS = [("07:00", "09:00"), ("17:00", "19:00")]
FIRST_DAY = vehicles.FIRST_DAY + vehicles.TO_SIMBENCH
SHARES = (0.995, 0.99, 0.98, 0.95, 0.9, 0.5)  # of the cut with foresight, tried in turn
TIMED = [("1-MV-urban--2-sw", "2016-01-21"), ("1-MV-rural--2-sw", "2016-05-26")]
STRESSED = [
    ("1-LV-rural1--2-sw", "2016-05-26"),
    ("1-LV-semiurb4--2-sw", "2016-01-21"),
    ("1-LV-urban6--2-sw", "2016-03-27"),
    ("1-MV-rural--2-sw", "2016-04-10"),
    ("1-MV-urban--2-sw", "2016-01-21"),
    ("1-MV-comm--2-sw", "2016-10-30"),
]


def _street(code: str, day: pd.Timestamp, stays: pd.DataFrame, *, batteries: bool = True):
    net, profiles = fa.examples.simbench(code, day.date())
    net.storage["controllable"] = batteries
    cars = fa.add_vehicles(net, profiles, vehicles.at_houses(net, stays))
    return net, profiles, len(cars)


def _can_cut(net, profiles, flex: fa.Flexibility, cut_mw: float) -> bool:
    """Whether a schedule that knows of it can stay this far below the baseline in the window."""
    band = flex.band
    most = (band["p_base_mw"] - cut_mw).where(band["down_mw"] > 0, 1e9)
    limited = profiles | {("ext_grid", "max_p_mw"): most.to_frame(net.ext_grid.index[0])}
    try:
        fa.schedule(net, limited)
    except fa.InfeasibleError:
        return False
    return True


def _evening(code: str, day: pd.Timestamp, stays: pd.DataFrame) -> dict[str, object]:
    net, profiles, count = _street(code, day, stays, batteries=False)  # foresight would fill them
    plain = measured(partial(fa.offer, net, profiles, block="4h"))
    run = measured(partial(fa.offer, net, profiles, windows=EVENING))
    sold = run.result.band["down_mw"].max()
    beyond = (each for each in SHARES if not _can_cut(net, profiles, run.result, sold / each))
    return {
        "Grid, day": f"{code[2:-6]}, {day:%a}",
        "Stays": count,
        "Down (kW)": f"{1e3 * sold:.0f}",
        "Of the cut with foresight": f"over {100 * next(beyond, 0):g} %",
        "Without, with the window (s)": f"{plain.seconds:.1f}, {run.seconds:.1f}",
    }


def week(stays: pd.DataFrame) -> None:
    days = pd.date_range(FIRST_DAY, periods=7)
    print_table([_evening(vehicles.GRID, day, stays) for day in days])


def crowd(stays: pd.DataFrame) -> None:
    stays = vehicles.crowded(stays, FIRST_DAY)
    net, profiles, count = _street(vehicles.CROWDED_GRID, FIRST_DAY, stays)
    run = measured(partial(fa.offer, net, profiles, windows=EVENING))
    sold_kw = 1e3 * run.result.band["down_mw"].max()
    print(f"{count} stays: {sold_kw:.0f} kW down in {run.seconds:.1f} s\n")


def _trading(index: pd.DatetimeIndex) -> dict[str, Any]:
    """Energy is dear in the morning and the evening, and capacity earns 10 per MW and hour."""
    hour = index.hour + index.minute / 60
    prices = 80 + 40 * np.cos((hour.to_numpy() - 7.5) * np.pi / 6)
    weights = np.full(len(index), 10.0)
    return {"prices": prices, "weights": weights, "block": "4h", "activation_hours": 1}


def times(stays: pd.DataFrame) -> None:
    rows = []
    for code, day in TIMED:
        net, profiles = fa.examples.simbench(code, day)
        offer = partial(fa.offer, net, profiles)
        plain = measured(partial(offer, block="4h")).seconds
        window = measured(partial(offer, windows=EVENING, final_soc_percent="initial"))
        trading = _trading(window.result.band.index)
        planned = measured(partial(fa.schedule, net, profiles, prices=trading["prices"]))
        after = measured(partial(offer, baseline=planned.result, **trading | {"prices": None}))
        joint = measured(partial(offer, **trading))
        rows.append(
            {
                "Grid, day": f"{code[2:-6]}, {day}",
                "Plain offer (s)": f"{plain:.1f}",
                "Window (s)": f"{window.seconds:.1f}",
                "Down in it (MW)": f"{window.result.band['down_mw'].max():.2f}",
                "Schedule, then offer (s)": f"{planned.seconds + after.seconds:.1f}",
                "Joint (s)": f"{joint.seconds:.1f}",
                "Joint earns more": f"{_earnings(joint.result) - _earnings(after.result):.0f}",
            }
        )
    print_table(rows)


def _least_peak(case: Case) -> float:
    """By a plain linear program without a grid."""
    storage = case.net.storage
    profiles = case.profiles
    demand = profiles["load", "p_mw"].sum(axis=1) - profiles["sgen", "p_mw"].sum(axis=1)
    shape = (len(demand), len(storage))
    power, capacity, start, efficiency = (
        np.broadcast_to(storage[column], shape)
        for column in ("max_p_mw", "max_e_mwh", "soc_percent", "charge_efficiency_percent")
    )
    charge = cp.Variable(shape, bounds=[0, power])
    discharge = cp.Variable(shape, bounds=[0, power])
    energy = cp.Variable(shape, bounds=[0, capacity])
    gain = (cp.multiply(charge, efficiency / 100) - cp.multiply(discharge, 100 / efficiency)) / 4
    before = cp.vstack([(start * capacity / 100)[:1], energy[:-1]])
    peak = cp.max(demand.to_numpy() + cp.sum(charge - discharge, axis=1))
    return cp.Problem(cp.Minimize(peak), [energy == before + gain]).solve("PIQP")


def peak(stays: pd.DataFrame) -> None:
    case = scaling.grid(storages=500, buses=200, periods=96)
    case.net.sgen["controllable"] = False
    case.net.bus[["min_vm_pu", "max_vm_pu"]] = [0.9, 1.1]
    shave = partial(fa.schedule, case.net, case.profiles, peak_price=1000)
    lossless = measured(partial(shave, network="dc"))
    above = lossless.result.setpoints_mw.max() / _least_peak(case) - 1
    print(
        f"Peak with 500 batteries: {100 * above:.3f} % above the linear program's, in "
        f"{lossless.seconds:.1f} s with dc and {measured(shave).seconds:.1f} s with ac\n"
    )


def _earnings(flex: fa.Flexibility) -> float:
    return flex.value / 4 - flex.baseline.cost


def _stressed(code: str, day: str) -> list[dict[str, object]]:
    quieten()
    net, profiles = fa.examples.simbench(code, day)
    windows = {"windows": TWO_WINDOWS, "final_soc_percent": "initial"}
    products = {
        "windows": windows,
        "windows with a budget": windows | {"activation_hours": 1},
        "joint": _trading(profiles["load", "p_mw"].index),
    }
    rows = []
    for name, keywords in products.items():
        report = fa.stress_test(net, fa.offer(net, profiles, **keywords), sequences=6)
        figures = report.sequences
        rows.append(
            {
                "Offer": name,
                "periods": figures["periods"].sum(),
                "failures": figures["violations"].sum(),
                "miss": figures["mismatch_mw"].max(),
            }
        )
    return rows


def stress(stays: pd.DataFrame) -> None:
    with ProcessPoolExecutor() as pool:
        days = pool.map(_stressed, *zip(*STRESSED, strict=True))
        table = pd.DataFrame([row for day in days for row in day])
    print_table(
        [
            {
                "Offer": name,
                "Stressed periods": rows["periods"].sum(),
                "Failures": rows["failures"].sum(),
                "Worst miss (W)": f"{1e6 * rows['miss'].max():.0f}",
            }
            for name, rows in [*table.groupby("Offer", sort=False), ("all", table)]
        ]
    )


PARTS = {"week": week, "crowd": crowd, "times": times, "peak": peak, "stress": stress}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    quieten()
    print(hardware(), end="\n\n")
    stays = vehicles.read_stays(args.file)
    for name in args.parts or PARTS:
        PARTS[name](stays)


if __name__ == "__main__":
    main()
