"""Branch and bound for a sequence of edges that cannot be followed even when known in advance.

A node fixes the edge in some periods. It is cleared by floors and ceilings as in the Rectangular
model, whose boxes may here be turned inside out: with the future known, a storage can be steered
to the state that it will need. With every period fixed, this test is exact.
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import Floats, Ints
from ..formulation.boxes import EITHER, Corners, add_power_range, add_soc_box, serve_corners
from ..formulation.model import Model
from ..formulation.points import OperatingPoints
from .cutting_planes import CuttingPlanes
from .subproblem import check_feasibility

_OPEN = 2  # in the place of an edge: the node leaves this period open
_EFFORT_OF_LOSSES = 10  # a model with losses needs many more cuts, so it gets this much less effort
_MOST_LISTED_STORAGES = 2  # listed corners clear more nodes than guarded ones, and these have four
_GRID_BLAME = 0.1  # the weight of a grid limit's dual value, beside that of an edge
_TIE_BREAK = 1e-3  # where one edge alone is to blame, the period with most blame is branched on


class OutOfEffortError(Exception):
    """The search has neither found a failing sequence nor ruled one out."""


class SequenceSearch:
    """A depth-first search, whose effort is limited over all of its calls."""

    def __init__(self, engine: CuttingPlanes) -> None:
        problem = engine.problem
        self._engine = engine
        self._effort_left = engine.tuning.sequence_effort
        if not problem.network.linear:
            self._effort_left //= _EFFORT_OF_LOSSES
        self._guarded = Corners.everywhere(problem, EITHER, EITHER)
        self._corners = self._guarded
        if problem.storage.count <= _MOST_LISTED_STORAGES:
            self._corners = self._guarded.listed()

    def failing_sequence(self, edges: Floats, known: Ints) -> Ints | None:
        """One that is not among the `known`, or None if all can be followed."""
        seen = {sequence.tobytes() for sequence in known}
        stack = [np.full(edges.shape[1], _OPEN)]
        while stack:
            node = stack.pop()
            if node.tobytes() in seen:
                continue
            seen.add(node.tobytes())
            blame = self._blame(node, edges)
            if blame is None:
                continue
            if (node != _OPEN).all():
                return node
            stack += _branches(node, blame)
        return None

    def _blame(self, node: Ints, edges: Floats) -> Floats | None:
        """None if the node is cleared; else (T, 2) how much each edge is to blame."""
        if self._effort_left <= 0:
            raise OutOfEffortError
        corners = self._corners if (node == _OPEN).any() else self._guarded
        fixed_to_other_edge = node[corners.period] == 1 - corners.side
        corners = corners[~fixed_to_other_edge]

        def formulate(model: Model) -> OperatingPoints:
            points = OperatingPoints(model, corners.period, corners.side)
            powers = add_power_range(model, points, corners, share=False)
            forced_to, _, _ = serve_corners(model, points, corners, powers)
            points.add_grid_constraints(forced_to)
            low, high = add_soc_box(model, powers)
            model.add_le([(1.0, low)], model.storage.most[1:])
            model.add_le([(-1.0, high)], -model.storage.least[1:])
            return points

        verdict = check_feasibility(self._engine, edges, formulate, jointly=True)
        self._effort_left -= verdict.effort
        if verdict.served.all():
            return None
        points = verdict.points
        row_weight = np.where(points.row_of_grid, _GRID_BLAME, 1.0)
        of_rows = verdict.solution.dual(points.rows) * row_weight
        blame = np.zeros((len(node), 2))
        np.add.at(blame, (corners.period, corners.side), points.per_point(of_rows))
        return blame


def _branches(node: Ints, blame: Floats) -> list[Ints]:
    """Two nodes that cover this one, and the sequence that is likeliest to fail.

    They are in the order for a stack: the likeliest comes last.
    """
    likeliest = np.where(node == _OPEN, blame.argmax(axis=1), node)
    # Fixing a period helps most where both of its edges are to blame.
    score = blame.min(axis=1) + _TIE_BREAK * blame.max(axis=1)
    open_periods = np.flatnonzero(node == _OPEN)
    period = open_periods[np.argmax(score[open_periods])]
    branches = []
    for side in (1 - likeliest[period], likeliest[period]):
        child = node.copy()
        child[period] = side
        branches.append(child)
    return [*branches, likeliest]
