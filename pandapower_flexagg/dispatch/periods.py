"""A band's promise for one period, as it stands once the true values are known."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from ..algorithms import tuning
from ..algorithms.best_effort import best_effort
from ..algorithms.dispatch_step import Decision, Step
from ..core.arrays import Floats
from ..core.case import Case
from ..core.forecasts import realised, scheduled_under, within_horizon
from ..errors import InfeasibleError
from ..formulation.costs import Costs
from ..formulation.problem import ADMITTED, Problem
from ..formulation.uncertainty import caps_of, regulated
from ..methods.base import Plan
from ..network.controllers import at_positions, settled
from ..network.controls import Controls
from ..network.dc import DC
from ..results.promise import Promise

logger = logging.getLogger(__name__)


class Periods:
    """Makes the `Step` of each period."""

    def __init__(self, case: Case, network: str, promise: Promise) -> None:
        problem = Problem.physical(case, network, promise.terms)
        self._promise = promise
        self._case = problem.case
        self._around = problem.case.devices.p_plan
        self._caps = None
        if promise.offer is not None:
            self._caps = caps_of(self._case, promise.terms)
            if case.forecasts.uncertain:
                self._around = scheduled_under(self._case, self._caps, case.forecasts.high)
                controls = Controls(self._case, self._around)
                problem = replace(problem, network=problem.network.under(self._case, controls))
            problem = problem.around_plan(problem.network)
        self.regulated = regulated(case, network)
        self.problem = problem
        self._costs = Costs(problem.network)

    def step(self, setpoint: float, energy: Floats, positions: list[float]) -> Step:
        """Under the forecast."""
        given = self.problem, tuning.DEFAULT, self._costs, self._promise.edges, self._promise.points
        return Step(*given, len(positions), setpoint, energy, positions)

    def under(self, step: Step, error: Floats) -> Step:
        """With a (u) error. An offer's baseline follows it, and takes band and setpoint along."""
        t = step.period
        forecast = self.problem
        whole = within_horizon(self._case, t, error[None])
        case = realised(self._case, whole)
        if self._caps is not None:
            plan = scheduled_under(self._case, self._caps, whole)
            case = replace(case, devices=replace(case.devices, p_plan=plan))
        controls = Controls(case, self._around)
        network = forecast.network.under(case, controls)
        if forecast.baseline is None:
            return replace(step, problem=replace(forecast, network=network), costs=Costs(network))
        try:
            if self.regulated and case.taps is not None:
                position, _ = settled(network, t, controls.plan[t], case.taps.position[t])
                network = at_positions(network, t, position)
            flow = network.flow(np.array([t]), controls.plan[[t]])
        except InfeasibleError:
            flow = DC(case, controls).flow(np.array([t]), controls.plan[[t]])
        else:
            network.limits.admit(flow.periods, flow.excess, ADMITTED * network.tolerance)
        baseline = forecast.baseline.copy()
        baseline[t] = flow.values[0, network.layout.imported]
        shift = baseline - forecast.baseline
        return replace(
            step,
            problem=Problem(network, forecast.storage, baseline),
            costs=Costs(network),
            edges=step.edges + shift,
            edge_points=step.edge_points + (controls.plan - forecast.controls.plan),
            setpoint=baseline[t] + (step.setpoint - forecast.baseline[t]),
        )


def without_promise(plan: Plan, step: Step) -> tuple[Step, Decision]:
    """The best that can be done, and the step in whose network model that was found."""
    if step.problem.baseline is not None:
        position = step.activation
    else:
        low, high = step.edges[:, step.period]
        position = float(np.clip((step.setpoint - low) / (high - low), 0, 1)) if high > low else 0.0
    box = plan.safe_energies(step.problem.storage, [*step.positions, position])
    try:
        return step, best_effort(step, *box, position)
    except InfeasibleError:
        logger.warning(
            "Period %s: the true values have no power flow; dispatching in the DC model.",
            step.problem.case.index[step.period],
        )
        network = DC(step.problem.case, step.problem.controls)
        step = replace(step, problem=replace(step.problem, network=network), costs=Costs(network))
        return step, best_effort(step, *box, position)
