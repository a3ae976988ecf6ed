"""Many grids and options, in search of false refusals and stalls: `python -m benchmarks.sweep`.

Each call's band is followed along both edges and a random sequence, and checked by `runpp`. Where
there is no band, `runpp` judges the schedule, and the same grid and options without the cause (the
baseline, or else the grid's limits) give the time to compare the explanation with.
"""

from __future__ import annotations

import argparse
import copy
import itertools
import sys
import time
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd

import pandapower_flexagg as fa

from . import sweep_grids as grids
from .common import hardware, print_table, quieten

_CHOICES = list(
    itertools.product(
        (None, "schedule"), (None, "initial"), ("width", "volume", "minimum"), *[(False, True)] * 2
    )
)
_PER_BARE = 1
_PER_EQUIPPED = 6
_PER_DAY = 3
_VALIDATED_PERIODS = 12  # of each day; every step is confirmed by the dispatcher's own power flow


@dataclass(frozen=True)
class Call:
    grid: str
    variant: str  # "bare", "equipped" or a day
    baseline: str | None
    final: str | None
    objective: str
    costs: bool
    reactive: bool

    def __str__(self) -> str:
        flags = [name for name in ("baseline", "final", "costs", "reactive") if getattr(self, name)]
        return " ".join([self.grid, self.variant, self.objective, *flags])

    def case(self) -> tuple[pp.pandapowerNet, grids.Profiles]:
        if self.grid in grids.STOCK:
            net, profiles = grids.stock(self.grid, self.variant == "equipped")
        else:
            net, profiles = grids.simbench(self.grid, self.variant)
        if self.reactive:
            grids.free_reactive_power(net)
        if self.costs:
            grids.add_costs(net)
        return net, profiles


def calls(grid: str, seed: int) -> list[Call]:
    rng = np.random.default_rng([seed, zlib.crc32(grid.encode())])
    variants = ["bare"] * _PER_BARE + ["equipped"] * _PER_EQUIPPED
    if grid not in grids.STOCK:
        variants = [day for day in grids.DAYS for _ in range(_PER_DAY)]
    chosen = rng.choice(len(_CHOICES), len(variants), replace=False)
    return [Call(grid, each, *_CHOICES[i]) for each, i in zip(variants, chosen, strict=True)]


def _runpp_seconds(net: pp.pandapowerNet) -> float:
    net = copy.deepcopy(net)
    times = []
    for _ in range(3):
        began = time.perf_counter()
        try:
            pp.runpp(net, numba=False)
        except pp.LoadflowNotConverged:
            net.sgen["scaling"] = 0.0
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def _schedule_is_safe(net: pp.pandapowerNet, profiles: grids.Profiles) -> bool:
    net = copy.deepcopy(net)
    limits = net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"])
    low, high = limits.fillna({"min_vm_pu": 0.9, "max_vm_pu": 1.1}).to_numpy().T
    for step in range(len(next(iter(profiles.values())))):
        for (table, column), frame in profiles.items():
            net[table].loc[frame.columns, column] = frame.iloc[step]
        try:
            pp.runpp(net, numba=False)
        except pp.LoadflowNotConverged:
            return False
        if ((net.res_bus.vm_pu < low) | (net.res_bus.vm_pu > high)).any():
            return False
        for table in ("line", "trafo"):
            most = net[table].get("max_loading_percent", 100.0)
            if (net[f"res_{table}"].loading_percent > most).any():
                return False
    return True


def _follow(net: pp.pandapowerNet, flex: fa.Flexibility) -> dict[str, object]:
    low = flex.band.p_min_mw.to_numpy()
    high = flex.band.p_max_mw.to_numpy()
    shares = np.random.default_rng(0).choice([0.0, 0.0, 1.0, 1.0, 0.3, 0.7], len(low))
    dispatcher = fa.Dispatcher(net, flex)
    slowest = 0.0
    valid = True
    for step, setpoint in enumerate(low + shares * (high - low)):
        began = time.perf_counter()
        dispatch = dispatcher.step(setpoint)
        slowest = max(slowest, time.perf_counter() - began)
        if len(low) > _VALIDATED_PERIODS and step % (len(low) // _VALIDATED_PERIODS) == 0:
            valid &= fa.validate(net, dispatch).ok
    if len(low) <= _VALIDATED_PERIODS:
        valid = fa.validate(net, dispatcher.dispatch).ok
    return {"step": slowest / _runpp_seconds(net), "valid": valid}


def _seconds_without_cause(net: pp.pandapowerNet, profiles: grids.Profiles, options: dict) -> float:
    loose = copy.deepcopy(net)
    loose.bus["min_vm_pu"] = 0.7
    loose.bus["max_vm_pu"] = 1.3
    loose.line["max_loading_percent"] = loose.trafo["max_loading_percent"] = 500.0
    for each in [net, loose] if options["baseline"] else [loose]:
        began = time.perf_counter()
        with suppress(fa.InfeasibleError):
            fa.aggregate(each, profiles, **options | {"baseline": None})
            return time.perf_counter() - began
    return np.nan


def run(call: Call) -> dict[str, object]:
    net, profiles = call.case()
    options = {"baseline": call.baseline, "final_soc_percent": call.final}
    options |= {"objective": call.objective, "ext_grid": list(net.ext_grid.index)}
    low_voltage = net.bus.vn_kv.min() < 1 and call.grid in grids.STOCK
    row: dict[str, object] = {"call": str(call), "grid": call.grid, "short_lv": low_voltage}
    began = time.perf_counter()
    try:
        flex = fa.aggregate(net, profiles, **options)
        row |= {"result": "band", "seconds": time.perf_counter() - began, "value": flex.value}
        row["width"] = (flex.band.p_max_mw - flex.band.p_min_mw).mean()
        row |= _follow(net, flex)
    except fa.InfeasibleError:
        row["seconds"] = seconds = time.perf_counter() - began
        row["result"] = "false refusal" if _schedule_is_safe(net, profiles) else "no band"
        row["ratio"] = seconds / _seconds_without_cause(net, profiles, options)
    except fa.FlexError as error:
        row.setdefault("seconds", time.perf_counter() - began)
        row["result"] = f"{type(error).__name__}: {error}"
    print(row, file=sys.stderr, flush=True)
    return row


def _run_grid(chosen: list[Call]) -> list[dict[str, object]]:
    quieten()
    warnings.filterwarnings("ignore", "Nothing is controllable")
    return [run(call) for call in chosen]


def _worst(table: pd.DataFrame, column: str, unit: str) -> str:
    if column not in table or table[column].isna().all():
        return "none"
    row = table.loc[table[column].idxmax()]
    return f"{row[column]:.1f} {unit}: {row.call}"


def report(table: pd.DataFrame) -> None:
    bands = table[table.result == "band"]
    figures = {
        "Calls": len(table),
        **{f"Result: {name}": count for name, count in table.result.value_counts().items()},
        "Dispatches that `runpp` rejects": int((~bands.valid.astype(bool)).sum()),
        "Slowest call": _worst(table, "seconds", "s"),
        "Slowest low-voltage call of four periods": _worst(table[table.short_lv], "seconds", "s"),
        "Slowest step": _worst(bands, "step", "runpp"),
        "Slowest explanation": _worst(table, "ratio", "times the band without its cause"),
    }
    print_table([{"Figure": name, "Value": value} for name, value in figures.items()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the calls whose description contains this")
    parser.add_argument("--seed", type=int, default=0, help="chooses each grid's options")
    parser.add_argument("--workers", type=int, default=1)
    args = parser.parse_args()
    print(hardware(), end="\n\n")
    work = [
        [call for call in calls(grid, args.seed) if args.only in str(call)]
        for grid in (*grids.STOCK, *grids.SIMBENCH)
    ]
    with ProcessPoolExecutor(args.workers) as pool:
        report(pd.DataFrame([row for rows in pool.map(_run_grid, work) for row in rows]))


if __name__ == "__main__":
    main()
