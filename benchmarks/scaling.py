"""How an offer grows with storages, buses and periods; part of `benchmarks.speed`."""

from __future__ import annotations

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd
from matplotlib.ticker import LogLocator

import pandapower_flexagg as fa

from .cases import Case
from .common import Measured, measured, median_run, print_table

PICTURE = Path(__file__).parents[1] / "docs" / "scaling.png"
BASE = {"storages": 60, "buses": 200, "periods": 96}
FACTORS = (1, 3, 10)
_FEEDERS = 8
_PLANTS = 40
_SUN = {"Near its limit": 1.0, "Congested": 2.0}  # with twice the sun, the tables break a limit


def grid(storages: int, buses: int, periods: int, sun_factor: float = 1.0) -> Case:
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
        ("sgen", "p_mw"): pd.DataFrame(sun_factor * sun, index, solar),
    }
    return Case(net, profiles, rng.uniform(0, 1, periods))


def _run(case: Case) -> Measured:
    return measured(lambda: fa.offer(case.net, case.profiles, block="4h").value)


def _growth(values: np.ndarray, unit: str, digits: int) -> str:
    first = values[0]
    last = values[-1]
    return f"{first:.{digits}f} to {last:.{digits}f} {unit} ({last / first:.1f} times)"


def _runs(sun_factor: float) -> dict[str, list[Measured]]:
    """For each size that grows, one run per factor."""

    def run(**sizes: int) -> Measured:
        return median_run(_run, grid(**BASE | sizes, sun_factor=sun_factor))

    base = run()
    return {
        name: [base, *(run(**{name: size * factor}) for factor in FACTORS[1:])]
        for name, size in BASE.items()
    }


def _draw(runs: dict[str, list[Measured]]) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
    measures = {"seconds": "Time (s)", "added_mb": "Added memory (MB)"}
    for ax, (measure, label) in zip(axes, measures.items(), strict=True):
        for name, colour, marker in zip(
            BASE, ("#0072B2", "#E69F00", "#009E73"), "os^", strict=True
        ):
            values = [getattr(run, measure) for run in runs[name]]
            legend = f"{name}, from {BASE[name]}"
            ax.loglog(FACTORS, values, marker=marker, color=colour, label=legend)
        ax.plot(FACTORS, values[0] * np.array(FACTORS), ":", color="grey", label="in proportion")
        ax.set(xlabel="Size, as a multiple of the base case", ylabel=label)
        ax.set_xticks(FACTORS, [str(factor) for factor in FACTORS])
        ax.set_xticks([], minor=True)
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.set_yticks([], minor=True)
    axes[0].legend()
    figure.savefig(PICTURE, dpi=110)


def main() -> None:
    runs = {title: _runs(factor) for title, factor in _SUN.items()}
    rows: list[dict[str, object]] = [
        {
            "Grid": title,
            "Ten times the": name,
            "Time": _growth(np.array([run.seconds for run in series]), "s", 1),
            "Added memory": _growth(np.array([run.added_mb for run in series]), "MB", 0),
        }
        for title, of_grid in runs.items()
        for name, series in of_grid.items()
    ]
    _draw(runs["Congested"])
    print_table(rows)
