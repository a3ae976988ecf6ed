"""How the default call grows with storages, buses and periods; part of `benchmarks.speed`."""

from __future__ import annotations

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd
from matplotlib.ticker import LogLocator

import pandapower_flexagg as fa

from .cases import Case
from .common import Measured, alone, measured, print_table

PICTURE = Path(__file__).parents[1] / "docs" / "scaling.png"
BASE = {"storages": 60, "buses": 200, "periods": 96}
FACTORS = (1, 3, 10)
_FEEDERS = 8
_PLANTS = 40
_REPEATS = 3


def grid(storages: int, buses: int, periods: int) -> Case:
    """Eight 20 kV feeders whose solar plants and storages reach the voltage limit around noon."""
    rng = np.random.default_rng(1)
    net = pp.create_empty_network()
    nodes = pp.create_buses(net, buses + 1, 20.0, min_vm_pu=0.96, max_vm_pu=1.03)[1:]
    pp.create_ext_grid(net, 0)
    parents = np.maximum(nodes - _FEEDERS, 0)
    length_km = 25.0 * _FEEDERS / buses
    pp.create_lines_from_parameters(net, parents, nodes, length_km, 0.3, 0.13, 200.0, 0.3)

    def somewhere(count: int) -> np.ndarray:
        return nodes[
            (rng.random(count) * buses / _FEEDERS).astype(int) * _FEEDERS
            + np.arange(count) % _FEEDERS
        ]

    solar = pp.create_sgens(net, somewhere(_PLANTS), 1.0, controllable=True, min_p_mw=0.0)
    power = 12.0 / storages * rng.uniform(0.5, 1.5, storages)
    energy = power * rng.uniform(1, 3, storages)
    soc = rng.uniform(10, 90, storages)
    pp.create_storages(
        net,
        somewhere(storages),
        0.0,
        energy,
        soc_percent=soc,
        controllable=True,
        min_p_mw=-power,
        max_p_mw=power,
    )
    efficiency = rng.uniform(92, 98, storages)
    net.storage["charge_efficiency_percent"] = net.storage["discharge_efficiency_percent"] = (
        efficiency
    )
    loads = pp.create_loads(net, nodes, 0.0)

    index = pd.date_range("2026-06-01", periods=periods, freq="15min")
    hour = (np.arange(periods) / 4 % 24)[:, None]
    demand = (
        (0.7 + 0.3 * np.sin((hour - 12) * np.pi / 12)) * rng.uniform(0.5, 1.5, buses) * 8 / buses
    )
    sun = np.maximum(np.cos((hour - 12) * np.pi / 14), 0) * rng.uniform(0.3, 0.7, _PLANTS)
    profiles = {
        ("load", "p_mw"): pd.DataFrame(demand, index, loads),
        ("load", "q_mvar"): pd.DataFrame(0.3 * demand, index, loads),
        ("sgen", "p_mw"): pd.DataFrame(sun, index, solar),
    }
    return Case(net, profiles, rng.uniform(0, 1, periods))


def _run(case: Case) -> Measured:
    return measured(lambda: fa.aggregate(case.net, case.profiles, weights=case.weights).value)


def _median_run(sizes: dict[str, int]) -> Measured:
    case = grid(**sizes)
    runs = [alone(_run, case) for _ in range(_REPEATS)]
    return sorted(runs, key=lambda run: run.seconds)[_REPEATS // 2]


def _growth(values: np.ndarray, unit: str, digits: int) -> str:
    first = values[0]
    last = values[-1]
    return f"{first:.{digits}f} to {last:.{digits}f} {unit} ({last / first:.1f} times)"


def main() -> None:
    base = _median_run(BASE)
    rows = list[dict[str, object]]()
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
    for name, colour, marker in zip(BASE, ("#0072B2", "#E69F00", "#009E73"), "os^", strict=True):
        runs = [base, *(_median_run(BASE | {name: BASE[name] * f}) for f in FACTORS[1:])]
        seconds, memory = np.array([(run.seconds, run.added_mb) for run in runs]).T
        for ax, values in zip(axes, (seconds, memory), strict=True):
            ax.loglog(
                FACTORS, values, marker=marker, color=colour, label=f"{name}, from {BASE[name]}"
            )
        rows.append(
            {
                "Ten times the": name,
                "Time": _growth(seconds, "s", 1),
                "Added memory": _growth(memory, "MB", 0),
                "Peak memory": f"{base.peak_mb:.0f} to {runs[-1].peak_mb:.0f} MB",
            }
        )
    for ax, label, first in zip(
        axes, ("Time (s)", "Added memory (MB)"), (base.seconds, base.added_mb), strict=True
    ):
        ax.plot(FACTORS, first * np.array(FACTORS), ":", color="grey", label="in proportion")
        ax.set(xlabel="Size, as a multiple of the base case", ylabel=label)
        ax.set_xticks(FACTORS, [str(factor) for factor in FACTORS])
        ax.set_xticks([], minor=True)
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.set_yticks([], minor=True)
    axes[0].legend()
    figure.savefig(PICTURE, dpi=110)
    print_table(rows)
