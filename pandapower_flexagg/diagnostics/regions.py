"""The states of two storages from which the rest of a band can be followed."""

from __future__ import annotations

import numpy as np

from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.subproblem import check_feasibility
from ..core.arrays import Floats, Ints
from ..formulation.model import Model
from ..formulation.points import OperatingPoints
from ..formulation.trees import Tree, add_tree
from ..methods.base import Plan
from ..methods.enumeration import TreePlan

_MOST_VERTICES = 16


def state_regions(
    engine: CuttingPlanes, plan: Plan, edges: Floats, pair: list[int]
) -> list[Floats]:
    """A polygon in percent per period's end: a box, or the shadow of enumeration's region."""
    case = engine.problem.case
    regions = []
    for end in range(1, case.periods + 1):
        if isinstance(plan, TreePlan) and end < case.periods:
            corners = _shadow(engine, edges, end, pair)
        else:
            low = plan.low[end, pair]
            high = plan.high[end, pair]
            corners = np.array([low, [high[0], low[1]], high, [low[0], high[1]]])
        regions.append(
            100
            * (corners - engine.problem.storage.drained[end, pair])
            / case.storages.capacity[pair]
        )
    return regions


def _shadow(engine: CuttingPlanes, edges: Floats, end: int, pair: list[int]) -> Floats:
    """Push outward across each side of the polygon found so far, until none moves."""
    storage = engine.problem.storage
    states = list[Ints]()

    def farthest(direction: Floats) -> Floats:
        def formulate(model: Model) -> OperatingPoints:
            states.append(model.variables(storage.least[[end]], storage.most[[end]]))
            model.minimise(-direction, states[-1][0, pair])
            return add_tree(model, Tree.complete(end, model.case.periods), states[-1])[0]

        verdict = check_feasibility(engine, edges, formulate, jointly=True, price=1e3)
        return verdict.solution[states[-1][0, pair]]

    noise = 1e-4 * storage.capacity[pair].min()
    polygon = [
        farthest(np.array(way)) for way in ((1.0, 0.9), (-0.9, 1.0), (-1.0, -0.9), (0.9, -1.0))
    ]
    side = 0
    while side < len(polygon) < _MOST_VERTICES:
        along = polygon[(side + 1) % len(polygon)] - polygon[side]
        if (length := np.hypot(*along)) > noise:
            outward = np.array([along[1], -along[0]]) / length
            if outward @ ((point := farthest(outward)) - polygon[side]) > noise:
                polygon.insert(side + 1, point)
                continue
        side += 1
    return np.array(polygon)
