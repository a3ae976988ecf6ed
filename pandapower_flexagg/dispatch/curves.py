"""Cost curves of a band in operation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..algorithms.dispatch_step import Step
from ..algorithms.tuning import default_tuning
from ..core.arrays import Floats
from ..formulation.costs import Costs
from ..network.base import Flow
from ..results.history import Record
from .operation import Operation
from .prices import (
    cheapest_setpoint,
    curve_table,
    device_costs,
    estimated_costs,
    requests,
    require_steps,
    slices,
)


def next_curve(run: Operation, steps: int) -> pd.DataFrame:
    require_steps(steps)
    run.require_next(0.0)
    costs = device_costs(run.problem.network)
    step, _, flow, asked = _without_request(run, costs, steps)
    extra = _real_costs(run, costs, step, asked) - costs.of(flow)
    return curve_table(run.case.index, slices(step, asked, extra))


def all_curves(run: Operation, steps: int) -> pd.DataFrame:
    """Take a new operation through all periods without a request, and price each on the way."""
    require_steps(steps)
    problem = run.problem
    plan = run.promise.plan
    records = run.records
    costs = device_costs(problem.network)
    extra = np.zeros((problem.case.periods, 2, steps))
    # Where the policy is the cheapest point in a range, many of them are found faster together.
    together = plan.safe_powers() is not None and not run.periods.regulated
    together &= problem.case.periods * steps > default_tuning().most_priced_alone
    usual = list[Step]()
    asked = np.zeros(extra.shape)
    starts = []
    for t in range(problem.case.periods):
        step, record, flow, asked[t] = _without_request(run, costs, steps)
        real = 0.0 if together else _real_costs(run, costs, step, asked[t])
        extra[t] = real - costs.of(flow)
        usual.append(step)
        starts.append(flow.x[0])
        records.append(record)
    if together and asked.any():
        period = np.nonzero(asked)[0]
        wanted = [
            replace(usual[t], setpoint=usual[t].setpoint + mw)
            for t, mw in zip(period, asked[asked != 0], strict=True)
        ]
        extra[asked != 0] += estimated_costs(plan, wanted, costs, np.array(starts)[period])
    found = [
        each for step in usual for each in slices(step, asked[step.period], extra[step.period])
    ]
    return curve_table(problem.case.index, found)


def _without_request(run: Operation, costs: Costs, steps: int) -> tuple[Step, Record, Flow, Floats]:
    """The next period if nothing is requested, and the (2, steps) requests to be priced."""
    t = run.next_step
    plan = run.promise.plan
    band = run.flex.band
    energy = run.energy(None) + run.problem.storage.drained[t]
    step = run.periods.step(0.0, energy, run.positions)
    edges = run.band[:, t]
    baseline = plan.baseline_after(run.problem, run.positions)
    if baseline is not None:
        usual = baseline[t]
    elif "p_base_mw" in band:
        usual = np.clip(band["p_base_mw"].iloc[t], *edges)
    else:
        usual = cheapest_setpoint(plan, step, costs)
    reach = np.abs(edges - usual) * np.minimum(plan.activation_left(run.positions), 1)
    return replace(step, setpoint=usual), *run.decide(usual), requests(step, reach, steps)


def _real_costs(run: Operation, costs: Costs, step: Step, asked: Floats) -> Floats:
    found = [costs.of(run.decide(step.setpoint + mw)[1]) if mw else 0.0 for mw in asked.flat]
    return np.reshape(found, asked.shape)
