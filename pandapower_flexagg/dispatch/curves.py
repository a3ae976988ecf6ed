"""Cost curves of a band in operation."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..algorithms.dispatch_step import Step
from ..algorithms.tuning import default_tuning
from ..core.arrays import Floats
from ..formulation.costs import Costs
from ..methods.base import Plan
from .operation import Dispatched, Operation
from .prices import (
    cheapest_setpoint,
    curve_table,
    device_costs,
    estimated_costs,
    requests,
    require_steps,
    slices,
)


class _Unrequested(NamedTuple):
    """A period in which nothing is requested, and the requests that are to be priced in it."""

    step: Step
    dispatched: Dispatched
    requests: Floats  # (2, steps) signed MW, downward and upward; 0 where there is none


def next_curve(operation: Operation, steps: int) -> pd.DataFrame:
    """The next period's cost curve, from a real dispatch of each request."""
    require_steps(steps)
    operation.require_next(0.0)
    costs = device_costs(operation.problem.network)
    period = _without_request(operation, costs, steps)
    extra_cost = _real_costs(operation, costs, period) - costs.of(period.dispatched.flow)
    return curve_table(operation.case.index, slices(period.step, period.requests, extra_cost))


def all_curves(operation: Operation, steps: int) -> pd.DataFrame:
    """Take a new operation through all periods without a request, and price each on the way."""
    require_steps(steps)
    case = operation.case
    plan = operation.promise.plan
    costs = device_costs(operation.problem.network)
    # Where the policy is the cheapest point in a range, many of them are found faster together.
    can_estimate = plan.safe_powers() is not None and not operation.periods.regulated
    is_estimated = can_estimate and case.periods * steps > default_tuning().most_priced_alone

    periods = []
    request_costs = np.zeros((case.periods, 2, steps))
    for t in range(case.periods):
        period = _without_request(operation, costs, steps)
        if not is_estimated:
            request_costs[t] = _real_costs(operation, costs, period)
        periods.append(period)
        operation.records.append(period.dispatched.record)
    if is_estimated:
        request_costs = _estimated_costs(plan, costs, periods)

    found = []
    for period, request_cost in zip(periods, request_costs, strict=True):
        extra_cost = request_cost - costs.of(period.dispatched.flow)
        found += slices(period.step, period.requests, extra_cost)
    return curve_table(case.index, found)


def _without_request(operation: Operation, costs: Costs, steps: int) -> _Unrequested:
    """The next period. Without a baseline, its import is the cheapest in the band."""
    t = operation.next_step
    plan = operation.promise.plan
    positions = operation.positions
    band = operation.flex.band
    edges = operation.band[:, t]
    energy = operation.energy(None) + operation.problem.storage.drained[t]
    step = operation.periods.step(0.0, energy, positions)

    baseline = plan.baseline_after(operation.problem, positions)
    if baseline is not None:
        setpoint = baseline[t]
    elif "p_base_mw" in band:
        setpoint = np.clip(band["p_base_mw"].iloc[t], *edges)
    else:
        setpoint = cheapest_setpoint(plan, step, costs)
    largest_requests = np.abs(edges - setpoint) * np.minimum(plan.activation_left(positions), 1)
    return _Unrequested(
        step=replace(step, setpoint=setpoint),
        dispatched=operation.decide(setpoint),
        requests=requests(step, largest_requests, steps),
    )


def _real_costs(operation: Operation, costs: Costs, period: _Unrequested) -> Floats:
    """(2, steps) the cost of the next period's dispatch under each request."""
    found = np.zeros(period.requests.shape)
    for place, request in np.ndenumerate(period.requests):
        if request:
            found[place] = costs.of(operation.decide(period.step.setpoint + request).flow)
    return found


def _estimated_costs(plan: Plan, costs: Costs, periods: list[_Unrequested]) -> Floats:
    """(T, 2, steps) the same for all periods, from one program."""
    all_requests = np.array([period.requests for period in periods])
    steps = []
    starts = []
    for period in periods:
        for request in period.requests[period.requests != 0]:
            steps.append(replace(period.step, setpoint=period.step.setpoint + request))
            starts.append(period.dispatched.flow.x[0])
    found = np.zeros(all_requests.shape)
    if steps:
        found[all_requests != 0] = estimated_costs(plan, steps, costs, np.array(starts))
    return found
