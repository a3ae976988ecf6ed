"""The limit that holds an offer back most, by the dual values that its search left."""

from __future__ import annotations

from collections import Counter

import pandas as pd

from ..formulation.cuts import AGAINST_COLLAPSE
from ..formulation.points import Prices
from ..formulation.problem import Problem
from . import lifts
from .lifts import Limit

_NO_WORTH = 1e-6  # of the devices' span


def top_bottleneck(problem: Problem, prices: Prices | None, reached: pd.DataFrame) -> str:
    """In words; empty if there is none. Without dual values, the one most often `reached`."""
    worth = _worth(problem, prices) if prices is not None else {}
    best = max(worth, key=lambda limit: worth[limit], default=None)
    if best is not None and worth[best] > _NO_WORTH * problem.controls.span:
        after = f" after the outage of {best.outage}" if best.outage else ""
        return f"{best.element}, {best.quantity}{after}"
    of_grid = reached.dropna(subset="element")
    words = of_grid["table"] + " " + of_grid["element"].astype(str) + ", " + of_grid["quantity"]
    return Counter(words).most_common(1)[0][0] if len(words) else ""


def _worth(problem: Problem, prices: Prices) -> dict[Limit, float]:
    """What lifting each limit gains the objective. A storage grows as a whole."""
    network = problem.network
    of_storages = zip(problem.case.storage_elements, prices.of_storages, strict=True)
    worth = {Limit(storage, "its size"): lifts.SHARE * each for storage, each in of_storages}
    is_limit = prices.limit != AGAINST_COLLAPSE
    rows = prices.limit[is_limit]
    lift = lifts.excess_of_lift(network, prices.period[is_limit], rows)
    for row, gain in zip(rows, prices.per_excess[is_limit] * lift, strict=True):
        limit = lifts.grid_limit(network, row)
        worth[limit] = worth.get(limit, 0.0) + gain
    return worth
