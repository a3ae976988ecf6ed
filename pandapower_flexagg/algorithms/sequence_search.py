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

_OPEN = 2


class OutOfEffortError(Exception):
    """The search has neither found a failing sequence nor ruled one out."""


class SequenceSearch:
    def __init__(self, engine: CuttingPlanes) -> None:
        self._engine = engine
        problem = engine.problem
        self._effort = engine.tuning.sequence_effort // (1 if problem.network.linear else 10)
        self._guarded = Corners.everywhere(problem, EITHER, EITHER)
        # Listed corners clear more nodes than guarded ones, and two storages have only four.
        self._corners = self._guarded.listed() if problem.storage.count <= 2 else self._guarded

    def failing_sequence(self, edges: Floats, known: Ints) -> Ints | None:
        """One that is not among the `known`, or None if all can be followed."""
        seen = {sequence.tobytes() for sequence in known}
        stack = [np.full(edges.shape[1], _OPEN)]
        while stack:
            node = stack.pop()
            if node.tobytes() in seen:
                continue
            seen.add(node.tobytes())
            strain = self._strain(node, edges)
            if strain is None:
                continue
            open_ = np.flatnonzero(node == _OPEN)
            if not len(open_):
                return node
            suspect = np.where(node == _OPEN, strain.argmax(axis=1), node)
            torn = strain.min(axis=1) + 1e-3 * strain.max(axis=1)
            period = open_[np.argmax(torn[open_])]
            for side in (1 - suspect[period], suspect[period]):
                stack.append(np.where(np.arange(len(node)) == period, side, node))
            stack.append(suspect)
        return None

    def _strain(self, node: Ints, edges: Floats) -> Floats | None:
        """None if the node is cleared; else (T, 2) how much each edge is to blame."""
        if self._effort <= 0:
            raise OutOfEffortError
        corners = self._corners if (node == _OPEN).any() else self._guarded
        corners = corners[node[corners.period] != 1 - corners.side]

        def formulate(model: Model) -> OperatingPoints:
            points = OperatingPoints(model, corners.period, corners.side)
            powers = add_power_range(model, points, corners, share=False)
            points.add_grid_constraints(serve_corners(model, points, corners, powers)[0])
            low, high = add_soc_box(model, powers)
            model.add_le([(1.0, low)], model.storage.most[1:])
            model.add_le([(-1.0, high)], -model.storage.least[1:])
            return points

        verdict = check_feasibility(self._engine, edges, formulate, jointly=True)
        self._effort -= verdict.effort
        if verdict.served.all():
            return None
        points = verdict.points
        strain = np.zeros((len(node), 2))
        blame = verdict.solution.dual(points.rows) * np.where(points.row_of_grid, 0.1, 1.0)
        np.add.at(strain, (corners.period, corners.side), points.per_point(blame))
        return strain
