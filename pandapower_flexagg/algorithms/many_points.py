"""Many independent operating points at once, by sequential linearisation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..formulation.cuts import Cuts
from ..formulation.model import Approximation, Model
from ..formulation.points import add_ratings, row_sizes
from ..formulation.problem import Problem
from ..lp.batches import solve_in_batches
from ..lp.solver import Solver
from ..network.base import Flow
from ..network.limits import FIRST_GRID_LIMIT
from .tuning import Tuning


@dataclass(frozen=True)
class Goal:
    """What the points are for. Both functions also get which of them they are asked about."""

    add: Callable[[Model, Ints, Flow, Ints], None]  # to a program, for (k, m) controls near a flow
    met: Callable[[Flow, Ints], Bools]
    pulls: tuple[float, ...]  # toward the last points, one per iteration
    least_iterations: int = 2


def solve_points(
    problem: Problem, tuning: Tuning, periods: Ints, bounds: Floats, start: Floats, goal: Goal
) -> tuple[Floats, Floats, Floats, Bools]:
    """For K points within (2, K, m) bounds: their controls, quantities and excess, and which of
    them meet the goal within all limits."""
    network = problem.network
    left = np.arange(len(periods))
    flow = network.flow(periods, np.clip(start, *bounds))
    x = flow.x.copy()
    values = flow.values.copy()
    excess = flow.excess.copy()
    good = left < 0
    watched = np.zeros(excess.shape, bool)
    binding = Cuts.none(problem.controls.count)
    for count, pull in enumerate(goal.pulls, start=1):
        watched[left] |= _near(problem, tuning, flow)
        point, limit = np.nonzero(watched[left])
        # A cut's side holds its point here.
        cuts = Cuts.at(flow, point, left[point], limit, network.sensitivities(flow, point, limit))
        cuts += binding[np.isin(binding.side, left)]
        model = Model(problem, Approximation(cuts, bounds[0], bounds[1], tuning.slack_price))
        controls = model.variables(*bounds[:, left])
        size = row_sizes(model, cuts)
        own = np.searchsorted(left, cuts.side)
        sums = [(cuts.sensitivity / size[:, None], controls[own])]
        model.add_slack(model.add_le([], -cuts.offset / size, sums=sums), tuning.miss_price / 10)
        add_ratings(model, controls, periods[left])
        goal.add(model, controls, flow, left)
        model.minimise(0.0, controls, pull / problem.controls.sizes, flow.x)
        solution = solve_in_batches(Solver(), model.matrices(), tuning.most_point_variables)
        if solution is None:
            break
        level = (cuts.sensitivity * solution[controls][own]).sum(axis=1) + cuts.offset
        convex = network.limits.convex[cuts.limit] | network.linear
        binding = cuts[convex & (level > -1e-4 * model.unit * size)]
        flow = network.flow(periods[left], solution[controls])
        good[left] = network.keeps_limits(flow, tuning.allowance) & goal.met(flow, left)
        x[left] = flow.x
        values[left] = flow.values
        excess[left] = flow.excess
        # A cut that overstates its limit where the point is now must not hold it back.
        there = np.searchsorted(left, binding.side)
        level = (binding.sensitivity * flow.x[there]).sum(axis=1) + binding.offset
        binding = binding[level <= flow.excess[there, binding.limit] + network.tolerance]
        if count >= goal.least_iterations or network.linear:
            flow = flow[np.flatnonzero(~good[left])]
            left = left[~good[left]]
            if not len(left):
                break
    return x, values, excess, good


def _near(problem: Problem, tuning: Tuning, flow: Flow) -> Bools:
    """The limits that are close or broken, unless a neighbour is more so."""
    near = flow.excess > -tuning.watched_excess * np.where(
        problem.network.limits.is_voltage, 0.1, 1
    )
    near[:, :FIRST_GRID_LIMIT] = False
    for point in np.flatnonzero(near.sum(axis=1) > 3):
        peaks = problem.network.limits.peaks(np.flatnonzero(near[point]), flow.excess[point])
        near[point] = False
        near[point, peaks] = True
    return near
