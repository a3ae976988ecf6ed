"""What holds each edge of an offer back."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..algorithms.master import Outcome
from ..core.arrays import Bools
from ..formulation.problem import Problem
from ..formulation.reserve import Product
from ..methods.reserve_plan import Offered
from ..network.limits import IMPORT_AT_LEAST, IMPORT_AT_MOST
from .bottlenecks import EDGES, bottlenecks, edge_points, limits_table

_SPARE = 2e-3  # of a device's size or capacity; a solver's gap leaves less


def offer_limits(problem: Problem, product: Product, outcome: Outcome[Offered]) -> pd.DataFrame:
    """As for a band. Where a period alone could give more, the product's own rule is named."""
    assert problem.baseline_import is not None
    table = bottlenecks(problem, outcome)
    side = (table.edge == EDGES[1]).to_numpy(int)
    spare = _spare(problem, outcome)
    of_grid = table.element.notna().to_numpy()
    spare[side[of_grid], table.step[of_grid]] = False
    rows = [*table[~spare[side, table.step]].drop(columns="time").itertuples(False, None)]
    for edge, t in np.argwhere(spare).tolist():
        block = product.blocks == product.blocks[t]
        rule = "block" if not spare[edge, block].all() else "symmetric"
        if rule == "symmetric" and not (product.symmetric and not spare[1 - edge, block].all()):
            rule = "weights" if product.hours is None or product.hours[edge] else "activation_hours"
        reserve = abs(outcome.edges[edge, t] - problem.baseline_import[t])
        rows.append((t, EDGES[edge], "offer", None, rule, reserve))
    return limits_table(problem, rows)


def _spare(problem: Problem, outcome: Outcome[Offered]) -> Bools:
    """(2, T) where the devices could go beyond the edge, if the grid let them."""
    controls = problem.controls
    storage = problem.storage
    result = outcome.result
    x = edge_points(problem, outcome)
    ends = controls.extremes(idle_storage=False).swapaxes(0, 1)
    unused = (np.abs(ends - x) > _SPARE * controls.sizes)[..., : controls.devices]
    room = np.array([result.low - storage.least[1:], storage.most[1:] - result.high])
    later = np.minimum.accumulate(room[:, ::-1], axis=1)[:, ::-1]
    unused[..., : storage.count] &= later > _SPARE * storage.capacity
    points = outcome.points
    first = np.unique(points.origin, return_index=True)[1]  # each operating point itself
    side = points.side[first]
    period = points.flow.periods[first]
    beyond = np.zeros(x.shape[:2])
    limit = np.array([IMPORT_AT_MOST, IMPORT_AT_LEAST])[side]
    outward = 2.0 * side - 1
    beyond[side, period] = -points.flow.excess[first, limit] - outward * outcome.edges[side, period]
    return unused.any(axis=2) | (beyond > _SPARE * controls.span)
