"""The one loop for operating points that are independent of each other.

It is sequential linear programming: linearise the limits that are near, solve, run the network
model, and repeat. A `Goal` says what the points are for, and when each is finished.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.stacked import Stacked
from ..formulation.cuts import Cuts
from ..formulation.model import Approximation, Model
from ..formulation.points import add_ratings, row_sizes
from ..formulation.problem import Problem
from ..lp.batches import solve_in_batches
from ..lp.program import Solution
from ..lp.solver import Solver
from ..network.base import Flow
from ..network.limits import FIRST_GRID_LIMIT, IMPORT_AT_MOST
from .tuning import Tuning


@dataclass(frozen=True)
class PointCuts(Stacked):
    """Cuts that each belong to one point."""

    cuts: Cuts
    point: Ints  # the number among all points of the call
    is_new: Bools  # whether it was made where the point is now


@dataclass(frozen=True, kw_only=True)
class PointProgram:
    """One iteration's program, for the k points that are not finished."""

    model: Model
    x: Ints  # (k, m) their controls
    bounds: Floats  # (2, k, m)
    flow: Flow  # where they are now
    points: Ints  # (k) their numbers among all
    count: int  # of the iterations before this one
    cuts: PointCuts

    def add_cuts(self, chosen: Bools, imports: Floats | None = None) -> tuple[Ints, Floats]:
        """Rows in MW, and the excess per MW of each. Cuts of the import keep it below `imports`."""
        cuts = self.cuts.cuts[chosen]
        own = np.searchsorted(self.points, self.cuts.point[chosen])
        size = row_sizes(self.model, cuts)
        bound = -cuts.offset / size
        if imports is not None:
            bound -= cuts.edge_factor * imports[own]
        sums = [(cuts.sensitivity / size[:, None], self.x[own])]
        return self.model.add_le([], bound, sums=sums), size


class Goal(ABC):
    """What the points are for, and when to stop."""

    most_iterations: int
    setpoints: Floats | None = None  # (K) MW. If there are any, the import gets cuts too

    def approximation(self) -> Approximation | None:
        """For a goal that adds operating points of other periods."""
        return None

    @abstractmethod
    def add(self, program: PointProgram) -> None:
        """Add the grid's cuts at a price, any other constraints, and the objective."""

    @abstractmethod
    def is_finished(self, program: PointProgram, solution: Solution, flow: Flow) -> Bools:
        """(k) given the program's solution, and the flow there."""


class SinglePoints:
    """K points within (2, K, m) bounds. Several goals in turn share the cuts."""

    def __init__(self, problem: Problem, tuning: Tuning, periods: Ints, bounds: Floats) -> None:
        self._problem = problem
        self._network = problem.network
        self._tuning = tuning
        self._periods = periods
        self._bounds = bounds
        self._watched = np.zeros((len(periods), problem.network.limits.count), bool)
        no_cuts = Cuts.none(problem.controls.count)
        self._binding = PointCuts(no_cuts, np.zeros(0, int), np.zeros(0, bool))

    def flow_at(self, x: Floats) -> Flow:
        """Of all points, brought within their bounds."""
        return self._network.flow(self._periods, np.clip(x, *self._bounds))

    def run(self, goal: Goal, flow: Flow) -> tuple[Flow, Bools]:
        """From the points of this flow: where they end up, and which of them are finished."""
        left = np.arange(len(flow))
        finished_flows: list[Flow] = []
        finished_points = []
        for count in range(goal.most_iterations):
            program = self._program(goal, flow, left, count)
            matrices = program.model.matrices()
            solution = solve_in_batches(Solver(), matrices, self._tuning.most_variables // 2)
            if solution is None:
                break
            x = np.clip(solution[program.x], *program.bounds)
            self._keep_binding(goal, program, x)
            flow = self._network.flow(flow.periods, x)
            is_finished = goal.is_finished(program, solution, flow)
            if is_finished.all() and not finished_flows:
                return flow, is_finished
            if is_finished.any():
                finished_flows.append(flow[is_finished])
                finished_points.append(left[is_finished])
                flow = flow[~is_finished]
                left = left[~is_finished]
            if not len(left):
                break
        order = np.argsort(np.concatenate([*finished_points, left]))
        return Flow.joined([*finished_flows, flow])[order], order < len(order) - len(left)

    def _program(self, goal: Goal, flow: Flow, points: Ints, count: int) -> PointProgram:
        cuts = self._linearise(goal, flow, points)
        bounds = self._bounds[:, points]
        plain = Approximation(cuts=cuts.cuts, lower=bounds[0], upper=bounds[1], slack_price=np.inf)
        model = Model(self._problem, goal.approximation() or plain)
        x = model.variables(*bounds)
        add_ratings(model, x, flow.periods)
        program = PointProgram(
            model=model, x=x, bounds=bounds, flow=flow, points=points, count=count, cuts=cuts
        )
        goal.add(program)
        return program

    def _linearise(self, goal: Goal, flow: Flow, points: Ints) -> PointCuts:
        """Every limit that has come near so far, and the convex cuts that held the last points."""
        network = self._network
        self._watched[points] |= self._near_limits(flow)
        self._watched[:, IMPORT_AT_MOST] = goal.setpoints is not None
        row, limit = np.nonzero(self._watched[points])
        slopes = network.sensitivities(flow, row, limit)
        cuts = Cuts.at(flow, row, np.zeros(len(row), int), limit, slopes)
        new = PointCuts(cuts, points[row], np.ones(len(row), bool))
        if not len(self._binding):
            return new
        # The old ones stop a point from swinging to and fro, unless they overstate their limit.
        old = self._binding[np.isin(self._binding.point, points)]
        row = np.searchsorted(points, old.point)
        value = (old.cuts.sensitivity * flow.x[row]).sum(axis=1) + old.cuts.offset
        return new + old[value < flow.excess[row, old.cuts.limit] - 1e-3 * network.tolerance]

    def _near_limits(self, flow: Flow) -> Bools:
        """(k, limits) those that are close or broken; of many, only the worst among neighbours."""
        near = flow.excess > -self._tuning.watched_excess
        near[:, :FIRST_GRID_LIMIT] = False
        if near.sum() * self._problem.controls.count > self._tuning.thinning_from / 4:
            for row in np.flatnonzero(near.sum(axis=1) > 3):
                peaks = self._network.limits.peaks(np.flatnonzero(near[row]), flow.excess[row])
                near[row] = False
                near[row, peaks] = True
        return near

    def _keep_binding(self, goal: Goal, program: PointProgram, x: Floats) -> None:
        network = self._network
        cuts = program.cuts.cuts
        point = program.cuts.point
        value = (cuts.sensitivity * x[np.searchsorted(program.points, point)]).sum(axis=1)
        value += cuts.offset
        if goal.setpoints is not None:
            value += cuts.edge_factor * goal.setpoints[point]
        is_binding = value > -1e-4 * program.model.unit * row_sizes(program.model, cuts)
        kept = (is_binding & network.limits.convex[cuts.limit]) | network.linear
        self._binding = PointCuts(cuts[kept], point[kept], np.zeros(kept.sum(), bool))
