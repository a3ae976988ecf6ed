"""A period for which the promise is void: it gets an answer all the same.

First come the devices' limits, then the grid's, then the energy that storages must have now or
later, then the setpoint, then the storages' boxes.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from ..errors import SetpointError, SolverError
from ..network.limits import IMPORT_AT_MOST
from .dispatch_step import Decision, Step
from .single_period import SinglePeriod


def best_effort(step: Step, low: Floats, high: Floats, position: float) -> Decision:
    """The storages should end the period between the energies `low` and `high`."""
    problem = step.problem
    t = step.period
    storage = step.storage
    controls = problem.controls

    def powers(least: Floats, most: Floats) -> Floats:
        return np.array(
            [storage.least_power(least - step.kept), storage.most_power(most - step.kept)]
        )

    empty = storage.drained[t + 1]
    whole = problem.storage
    # A storage at its reserve gives no more, even for the grid.
    reserve = np.clip(step.kept, empty, empty + problem.case.storages.e_min)
    possible = powers(reserve, empty + storage.capacity)
    needed = powers(*(each[t + 1] for each in whole.widest_boxes(whole.p_max, whole.p_min)))
    target = step.target(*possible)
    search = SinglePeriod(problem, step.tuning, target)
    wanted = powers(low, high)
    flow = search.nearest(needed, wanted)
    if search.miss(flow) <= step.tuning.most_miss:
        # The setpoint can be met, so there may be a cheaper way that leaves the boxes no further.
        power = flow.x[0, : storage.count]
        noise = 1e-6 * controls.scale
        floor = np.where(power < wanted[0] - noise, power, wanted[0])
        ceiling = np.where(power > wanted[1] + noise, power, wanted[1])
        near = replace(step, edge_points=np.broadcast_to(flow.x[0], step.edge_points.shape))
        choose = near.cheapest_flow if problem.baseline is None else near.from_baseline
        with suppress(SetpointError, SolverError):
            flow = choose(*np.clip([floor, ceiling], *possible))
    miss = abs(flow.excess[0, IMPORT_AT_MOST] - step.setpoint)
    decision = step.decision(flow, high, position)
    return replace(decision, miss=float(miss * (miss > step.tuning.most_miss * controls.tolerance)))
