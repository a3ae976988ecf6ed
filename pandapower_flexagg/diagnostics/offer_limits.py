"""What holds each edge of an offer back."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..algorithms.master import Outcome
from ..core.arrays import Bools, Floats
from ..formulation.cuts import UPPER
from ..formulation.problem import Problem
from ..formulation.product import Product
from ..methods.reserve_plan import Offered
from ..network.limits import IMPORT_AT_LEAST, IMPORT_AT_MOST
from .bottlenecks import EDGES, Bottleneck, bottlenecks, edge_points, limits_table

_SPARE = 2e-3  # of a device's size or capacity; a solver's gap leaves less


def offer_limits(
    problem: Problem, product: Product, outcome: Outcome[Offered], rebound: Floats | None
) -> pd.DataFrame:
    """As for a band. Where a period alone could give more, the product's own rule is named.

    Outside the windows, only the limits that the (2, T) `rebound` reaches are listed.
    """
    assert problem.baseline_import is not None
    table = bottlenecks(problem, outcome)
    side_of_row = (table.edge == EDGES[UPPER]).to_numpy(int)
    of_grid = table.element.notna().to_numpy()
    # (2, T) where neither the devices nor the grid hold an edge back
    has_spare = _has_unused_device(problem, outcome) | _passes_edge(problem, outcome)
    has_spare[side_of_row[of_grid], table.step[of_grid]] = False
    has_spare &= product.is_open

    is_offered = product.is_open[side_of_row, table.step]
    holds_rebound = of_grid & problem.in_rebound[table.step]
    is_listed = (is_offered & ~has_spare[side_of_row, table.step]) | holds_rebound
    physical = table[is_listed].drop(columns="time")
    rows = [Bottleneck(*row) for row in physical.itertuples(index=False, name=None)]
    for side, t in np.argwhere(has_spare).tolist():
        row = Bottleneck(
            step=t,
            edge=EDGES[side],
            table="offer",
            element=None,
            quantity=_binding_rule(product, has_spare, side, t),
            limit=abs(outcome.edges[side, t] - problem.baseline_import[t]),
        )
        rows.append(row)
    return limits_table(problem, rows + _of_rebound(problem, product, rebound))


def _of_rebound(problem: Problem, product: Product, rebound: Floats | None) -> list[Bottleneck]:
    """A rebound below the baseline follows upward requests, and so holds back the upper edge."""
    if rebound is None or product.max_rebound is None:
        return []
    at_limit = rebound >= (1 - _SPARE) * product.max_rebound
    after_window = np.logical_or.accumulate(product.is_open, axis=1)
    return [
        Bottleneck(
            step=t,
            edge=EDGES[side],
            table="offer",
            element=None,
            quantity="max_rebound_mw",
            limit=product.max_rebound[t],
        )
        for side, t in np.argwhere(at_limit[::-1] & after_window & problem.in_rebound).tolist()
    ]


def _binding_rule(product: Product, has_spare: Bools, side: int, period: int) -> str:
    """The keyword of `offer` for which an edge leaves something to spare."""
    block = product.owner[side] == product.owner[side, period]
    if not has_spare[side, block].all():
        return "block"
    if product.symmetric and not has_spare[1 - side, block].all():
        return "symmetric"
    if product.hours is not None and not product.hours[side]:
        return "activation_hours"
    return "weights"


def _has_unused_device(problem: Problem, outcome: Outcome[Offered]) -> Bools:
    """(2, T) where a device could go further; a storage only if it has room from then on."""
    controls = problem.controls
    storage = problem.storage
    needed = outcome.result
    extremes = controls.extremes(idle_storage=False).swapaxes(0, 1)
    unused_power = np.abs(extremes - edge_points(problem, outcome))
    is_unused = (unused_power > _SPARE * controls.sizes)[..., : controls.devices]
    room = np.array([needed.low - storage.least[1:], storage.most[1:] - needed.high])
    least_later_room = np.minimum.accumulate(room[:, ::-1], axis=1)[:, ::-1]
    is_unused[..., : storage.count] &= least_later_room > _SPARE * storage.capacity
    return is_unused.any(axis=2)


def _passes_edge(problem: Problem, outcome: Outcome[Offered]) -> Bools:
    """(2, T) where the import of an edge's operating point lies beyond that edge."""
    points = outcome.points
    _, first = np.unique(points.origin, return_index=True)  # each operating point itself
    side = points.side[first]
    period = points.flow.periods[first]
    import_limit = np.where(side == UPPER, IMPORT_AT_LEAST, IMPORT_AT_MOST)
    outward = np.where(side == UPPER, 1.0, -1.0)
    outward_import = -points.flow.excess[first, import_limit]
    beyond = np.zeros(outcome.edges.shape)
    beyond[side, period] = outward_import - outward * outcome.edges[side, period]
    return beyond > _SPARE * problem.controls.span
