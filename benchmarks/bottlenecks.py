"""Gains against offers for nets with the limit lifted: `python -m benchmarks.bottlenecks`."""

from __future__ import annotations

import copy
import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

import pandapower_flexagg as fa

from . import cases, grids
from .common import measured, print_table, run_parts

_RIVALS = 4  # further rows that are lifted, to see whether one gains more than the first


def _feeder(name: str) -> grids.GridCase:
    case = cases.build(name)
    return grids.GridCase(case.net, case.profiles)


def _tightened(make: Callable[[], grids.GridCase], table: str, percent: float) -> grids.GridCase:
    case = make()
    case.net[table]["max_loading_percent"] = percent
    return case


def _priced(case: grids.GridCase) -> grids.GridCase:
    index = case.profiles["load", "p_mw"].index
    prices = np.random.default_rng(0).uniform(5, 15, (len(index), 2))
    weights = pd.DataFrame(prices, index, ["up", "down"])
    return replace(case, options=case.options | {"weights": weights})


def _with(make: Callable[[], grids.GridCase], **options: Any) -> grids.GridCase:
    case = make()
    return replace(case, options=case.options | options)


_CIGRE = partial(_tightened, grids.cigre_mv, "line", 45.0)
_OBERRHEIN = partial(_tightened, partial(grids.oberrhein, 1), "line", 40.0)
CASES: dict[str, Callable[[], grids.GridCase]] = {
    "feeder33, voltages": partial(_feeder, "feeder33-24-7-1-voltage"),
    "feeder33, ratings, prices": lambda: _priced(_feeder("feeder33-24-7-2-thermal")),
    "CIGRE MV": _CIGRE,
    "CIGRE MV, budget": partial(_with, _CIGRE, activation_hours=1),
    "CIGRE MV, meshed, prices": lambda: _priced(
        _tightened(partial(grids.cigre_mv, meshed=True), "line", 30.0)
    ),
    "CIGRE LV, budget": partial(_with, grids.cigre_lv, activation_hours=1),
    "Oberrhein": _OBERRHEIN,
    "Oberrhein, budget, prices": lambda: _priced(_with(_OBERRHEIN, activation_hours=2)),
    "LV-rural1, error": partial(
        _with, partial(grids.simbench_day, "LV_rural1", 207), forecast_error={"sgen": 0.1}
    ),
    "MV-rural, budget": partial(
        _with, partial(grids.simbench_day, "MV_rural", 100), activation_hours=2
    ),
}


def lifted(net: pp.pandapowerNet, table: str, element: int, quantity: str) -> pp.pandapowerNet:
    """A copy with that limit lifted as `bottlenecks` says."""
    net = copy.deepcopy(net)
    limit = net[table].at[element, quantity]
    outward = 1 if quantity.startswith("max") else -1
    lift = 0.001 if quantity.endswith("vm_pu") else 0.01 * abs(limit)
    net[table].loc[element, quantity] = limit + outward * lift
    return net


def _row(title: str, case: grids.GridCase) -> dict[str, object]:
    offer = partial(fa.offer, profiles=case.profiles, block="4h", **case.options)
    offer(case.net)  # fills the caches that the first call pays for
    made = measured(partial(offer, case.net))
    flex = made.result
    ranking = measured(partial(fa.bottlenecks, case.net, flex))
    best = ranking.result.head(1 + _RIVALS)
    anew = [
        offer(lifted(case.net, row.table, row.element, row.quantity), baseline=flex.baseline).value
        - flex.value
        for row in best.itertuples()
    ]
    first = best.iloc[0]
    return {
        "Case": title,
        "First row": f"{first.table} {first.element}, `{first.quantity}`",
        "Gain": f"{first.gain:.3g}",
        "Anew": f"{anew[0]:.3g}",
        "Best of the next four, anew": f"{max(anew[1:], default=0):.3g}",
        "Time against the offer": f"{ranking.seconds / made.seconds:.1f}",
    }


def gains() -> None:
    logging.getLogger("pandapower_flexagg").setLevel(logging.ERROR)  # Oberrhein has two slacks
    print_table([_row(title, make()) for title, make in CASES.items()])


if __name__ == "__main__":
    run_parts({"gains": gains}, __doc__)
