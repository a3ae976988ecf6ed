"""A band's promise for one period, as it stands once the true values are known."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..algorithms.dispatch_step import Step
from ..algorithms.tuning import default_tuning
from ..core.arrays import Floats
from ..core.case import Case
from ..core.forecasts import realised, scheduled_under, within_horizon
from ..errors import InfeasibleError
from ..formulation.costs import Costs
from ..formulation.error_rules import caps_of
from ..formulation.problem import ADMITTED, Problem
from ..network.base import Network
from ..network.composing import regulated
from ..network.controls import Controls
from ..network.dc import DC
from ..network.tap_control import at_positions, settled
from ..network.wrappers import admitting
from ..results.promise import Promise


class Periods:
    """Makes the `Step` of each period. The devices absorb an error, as a band promises."""

    def __init__(self, case: Case, network_name: str, promise: Promise) -> None:
        self._promise = promise
        self.regulated = regulated(case, network_name)
        problem = Problem.physical(case, network_name, promise.terms)
        self._case = problem.case
        self.problem = self._under_forecast(problem)
        self._costs = Costs(self.problem.network)

    @staticmethod
    def of(case: Case, network_name: str, promise: Promise) -> Periods:
        """Of the kind that the promise needs."""
        kind = Periods if promise.offer is None else _OfferPeriods
        return kind(case, network_name, promise)

    def _under_forecast(self, problem: Problem) -> Problem:
        return problem

    def step(self, setpoint: float, energy: Floats, positions: list[float]) -> Step:
        """Under the forecast."""
        return Step(
            problem=self.problem,
            tuning=default_tuning(),
            costs=self._costs,
            edges=self._promise.edges,
            edge_points=self._promise.points,
            setpoint=setpoint,
            energy=energy,
            positions=positions,
        )

    def under(self, step: Step, error: Floats) -> Step:
        """With a (u) error in the step's period."""
        case = realised(self._case, within_horizon(self._case, step.period, error[None]))
        network = self.problem.network.under(case, Controls(case, self._case.devices.p_baseline))
        return replace(step, problem=replace(self.problem, network=network), costs=Costs(network))


class _OfferPeriods(Periods):
    """The baseline follows an error, and takes band and setpoint along."""

    def _under_forecast(self, problem: Problem) -> Problem:
        case = self._case
        self._caps = caps_of(case, self._promise.terms)
        self._highest = case.devices.p_baseline  # (T, d) powers that the ratings must contain
        if case.forecasts.uncertain:
            self._highest = scheduled_under(case, self._caps, case.forecasts.high)
            network = problem.network.under(case, Controls(case, self._highest))
            problem = replace(problem, network=network)
        return problem.around_baseline()

    def step(self, setpoint: float, energy: Floats, positions: list[float]) -> Step:
        """Outside the windows, asking for the baseline allows the rebound."""
        step = super().step(setpoint, energy, positions)
        plan = self._promise.plan
        baseline = plan.baseline_after(self.problem, positions)
        assert baseline is not None
        if setpoint != baseline[step.period]:
            return step
        return replace(step, rebound=plan.rebound_in(step.period))

    def under(self, step: Step, error: Floats) -> Step:
        t = step.period
        errors = within_horizon(self._case, t, error[None])
        case = realised(self._case, errors)
        followed = scheduled_under(self._case, self._caps, errors)
        case = replace(case, devices=replace(case.devices, p_baseline=followed))
        controls = Controls(case, self._highest)
        network, imported = self._on_baseline(self.problem.network.under(case, controls), t)

        announced = self.problem.baseline_import
        assert announced is not None
        baseline = announced.copy()
        baseline[t] = imported
        return replace(
            step,
            problem=Problem(network, self.problem.storage, baseline),
            costs=Costs(network),
            edges=step.edges + (baseline - announced),
            edge_points=step.edge_points + (controls.baseline - self.problem.controls.baseline),
            setpoint=imported + (step.setpoint - announced[t]),
        )

    def _on_baseline(self, network: Network, period: int) -> tuple[Network, float]:
        """The model with the taps and the limits that the baseline needs, and its import."""
        case = network.case
        x = network.controls.baseline[[period]]
        try:
            if self.regulated and case.taps is not None:
                position, _ = settled(network, period, x[0], case.taps.position[period])
                network = at_positions(network, period, position)
            flow = network.flow(np.array([period]), x)
        except InfeasibleError:  # `best_effort` then dispatches in the DC model too
            flow = DC(case, network.controls).flow(np.array([period]), x)
            return network, network.imports(flow)[0]
        return admitting(network, flow, ADMITTED), network.imports(flow)[0]
