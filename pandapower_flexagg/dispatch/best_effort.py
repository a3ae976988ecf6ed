"""A period outside the guarantee: it gets an answer all the same.

First come the devices' limits, then the grid's, then the energy that storages must have now or
later, then the setpoint, then the storages' boxes.
"""

from __future__ import annotations

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..algorithms.dispatch_step import Decision, Step
from ..algorithms.tolerances import MOST_MISS
from ..core.arrays import Floats
from ..errors import InfeasibleError, SetpointError, SolverError
from ..formulation.costs import Costs
from ..methods.base import Plan
from ..network.dc import DC

logger = logging.getLogger(__name__)


def best_effort(plan: Plan, step: Step) -> tuple[Step, Decision]:
    """The best that can be done, and the step in whose network model that was found."""
    try:
        return step, _decide(plan, step)
    except InfeasibleError:
        logger.warning(
            "Period %s: the true values have no power flow; dispatching in the DC model.",
            step.problem.case.index[step.period],
        )
        network = DC(step.problem.case, step.problem.controls)
        step = replace(step, problem=replace(step.problem, network=network), costs=Costs(network))
        return step, _decide(plan, step)


def _decide(plan: Plan, step: Step) -> Decision:
    problem = step.problem
    storage = problem.storage
    end = step.period + 1

    def powers_to_end_between(least: Floats, most: Floats) -> Floats:
        now = step.storage
        return np.array([now.least_power(least - step.kept), now.most_power(most - step.kept)])

    # A storage at its minimum state of charge gives no more, even for the grid.
    empty = storage.drained[end]
    minimum = np.clip(step.kept, empty, empty + problem.case.storages.e_min)
    possible = powers_to_end_between(minimum, empty + storage.capacity)
    lowest, highest = storage.widest_boxes(storage.p_max, storage.p_min)
    needed = powers_to_end_between(lowest[end], highest[end])
    position = plan.position(step)
    low, high = plan.safe_energies(storage, [*step.positions, position])
    wanted = powers_to_end_between(low, high)

    search = step.search(step.target(*possible))
    flow = search.best_effort(needed, wanted)
    if search.meets(flow):
        # There may be a cheaper way that leaves the boxes no further.
        power = flow.x[0, : storage.count]
        noise = 1e-6 * problem.controls.scale
        floor = np.where(power < wanted[0] - noise, power, wanted[0])
        ceiling = np.where(power > wanted[1] + noise, power, wanted[1])
        from_there = replace(step, edge_points=np.broadcast_to(flow.x[0], step.edge_points.shape))
        with suppress(SetpointError, SolverError):
            flow = plan.cheapest(from_there, *np.clip([floor, ceiling], *possible))
    miss = abs(float(problem.network.imports(flow)[0]) - step.setpoint_at(flow))
    is_met = miss <= MOST_MISS * problem.controls.tolerance
    return replace(step.decision(flow, high, position), miss=0.0 if is_met else miss)
