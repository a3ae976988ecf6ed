"""The states of two storages from which the rest of a band can be followed."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.subproblem import check_feasibility
from ..core.arrays import Floats, Ints
from ..formulation.model import Model
from ..formulation.points import OperatingPoints
from ..formulation.trees import Tree, add_tree
from ..methods.base import Plan
from ..methods.enumeration import TreePlan

_MOST_VERTICES = 16  # each costs a solve of the remaining tree, and more do not show in a plot
_NOISE = 1e-4  # of the smaller capacity
_LIMIT_PRICE = 1e3  # far above the reward for going outward, so that no limit is broken for it
# Counterclockwise, and a little off the diagonals, along which a side is likely to lie.
_FIRST_DIRECTIONS = np.array([[1.0, 0.9], [-0.9, 1.0], [-1.0, -0.9], [0.9, -1.0]])


def state_regions(
    engine: CuttingPlanes, plan: Plan, edges: Floats, pair: list[int]
) -> list[Floats]:
    """A polygon in percent per period's end: a box, or the projection of enumeration's region."""
    problem = engine.problem
    case = problem.case
    regions = []
    for end in range(1, case.periods + 1):
        if isinstance(plan, TreePlan) and end < case.periods:
            vertices = _projection(engine, edges, end, pair)
        else:
            low = plan.low[end, pair]
            high = plan.high[end, pair]
            vertices = np.array([low, [high[0], low[1]], high, [low[0], high[1]]])
        stored = vertices - problem.storage.drained[end, pair]
        regions.append(100 * stored / case.storages.capacity[pair])
    return regions


def _projection(engine: CuttingPlanes, edges: Floats, end: int, pair: list[int]) -> Floats:
    """Push outward across each side of the polygon found so far, until none moves.

    The region is convex, so a point beyond a side is the vertex between that side's ends.
    """
    furthest = partial(_furthest_state, engine, edges, end, pair)
    noise = _NOISE * engine.problem.storage.capacity[pair].min()
    polygon = [furthest(direction) for direction in _FIRST_DIRECTIONS]
    side = 0
    while side < len(polygon) < _MOST_VERTICES:
        start = polygon[side]
        along = polygon[(side + 1) % len(polygon)] - start
        length = np.hypot(*along)
        if length > noise:
            outward = np.array([along[1], -along[0]]) / length
            point = furthest(outward)
            if outward @ (point - start) > noise:
                polygon.insert(side + 1, point)
                continue
        side += 1
    return np.array(polygon)


def _furthest_state(
    engine: CuttingPlanes, edges: Floats, end: int, pair: list[int], direction: Floats
) -> Floats:
    """The pair's (2) energies furthest in a direction, from which every sequence can follow."""
    storage = engine.problem.storage
    of_pair: Ints = np.zeros(0, np.int64)  # their variables in the last program

    def formulate(model: Model) -> OperatingPoints:
        nonlocal of_pair
        energies = model.variables(storage.least[[end]], storage.most[[end]])
        of_pair = energies[0, pair]
        model.minimise(-direction, of_pair)
        points, _ = add_tree(model, Tree.complete(end, model.case.periods), energies)
        return points

    verdict = check_feasibility(engine, edges, formulate, jointly=True, price=_LIMIT_PRICE)
    return verdict.solution[of_pair]
