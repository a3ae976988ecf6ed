"""What the plans of all offers share: setpoints are requests around a baseline."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..algorithms.dispatch_step import Step
from ..algorithms.setpoints import Target
from ..core.arrays import Floats, Ints
from ..formulation.problem import Problem
from ..formulation.product import rebound_periods, whole_horizon
from ..network.base import Flow
from .base import Plan, stored_as


@dataclass(frozen=True)
class ReservePlan(Plan):
    """The devices stay on the baseline, and meet a request by the cheapest moves toward it."""

    windows: Ints | None = stored_as("windows", optional=True)  # see `Product`
    rebound: Floats | None = stored_as("rebound", optional=True)  # (2, T) MW below and above

    passes_on_errors = True

    @property
    def window_numbers(self) -> Ints:
        """(2, T) also for an offer without windows."""
        return whole_horizon(len(self.low) - 1) if self.windows is None else self.windows

    def rebound_in(self, period: int) -> tuple[float, float] | None:
        if self.rebound is None or not rebound_periods(self.window_numbers)[period]:
            return None
        below, above = self.rebound[:, period]
        return below, above

    def baseline_after(self, problem: Problem, positions: list[float]) -> Floats:
        """It is as announced. A rebound counts from there."""
        assert problem.baseline_import is not None
        return problem.baseline_import

    def with_tap_shares(self, shares: Floats | None) -> ReservePlan:
        """With what `Reserve.deliverable` keeps of a budget for the losses at other taps."""
        return self

    def _baseline(self, step: Step) -> float:
        return self.baseline_after(step.problem, step.positions)[step.period]

    def position(self, step: Step) -> float:
        """The *activation*: the request as a share of its reserve, from -1 to 1."""
        request = step.setpoint - self._baseline(step)
        reserve = abs(step.edges[int(request > 0), step.period] - self._baseline(step))
        return float(np.clip(request / reserve, -1, 1)) if reserve else 0.0

    def target(self, step: Step, floor: Floats, ceiling: Floats) -> Target:
        direction = float(np.sign(step.setpoint - self._baseline(step)))
        return replace(step.target(floor, ceiling), direction=direction)

    def cheapest(self, step: Step, floor: Floats, ceiling: Floats) -> Flow:
        """Without a request, that is exactly the baseline, if the storages can follow it."""
        problem = step.problem
        target = self.target(step, floor, ceiling)
        baseline = problem.controls.baseline[step.period]
        forced_away = np.abs(baseline.clip(target.lower, target.upper) - baseline).max(initial=0)
        if not target.direction and forced_away <= 1e-9 * problem.controls.scale:
            flow = problem.network.flow(np.array([step.period]), baseline[None])
            if step.search(target).meets(flow):
                return flow
        return super().cheapest(step, floor, ceiling)

    def guess(self, step: Step) -> Floats:
        baseline = step.problem.controls.baseline[step.period]
        activation = self.position(step)
        edge = step.edge_points[int(activation > 0), step.period]
        return baseline + abs(activation) * (edge - baseline)


@dataclass(frozen=True)
class Offered:
    """What an offer's formulation gives."""

    plan: ReservePlan
    low: Floats  # (T, s) energies that the reserve needs; the plan may allow more
    high: Floats
