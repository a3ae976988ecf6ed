"""Reserve around a baseline. This is ours: the guarded method, with four changes.

1. The boxes contain the baseline's energies, so no reserve at all is always feasible.
2. The top of a box follows the line of the gain that the baseline lies on. Cycling earns nothing.
3. The tangents of the upper edge and of high voltages stay at the baseline (`network.anchored`).
4. The objective is `formulation.reserve`, and among equal offers the one that moves least.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..algorithms.dispatch_step import Decision, Step
from ..algorithms.tuning import Tuning
from ..core.arrays import Floats
from ..formulation.boxes import (
    EITHER,
    Corners,
    PowerRange,
    SocBox,
    add_power_range,
    add_soc_box,
    serve_corners,
)
from ..formulation.model import Model
from ..formulation.points import OperatingPoints
from ..lp.program import ABSENT, Solution, Term
from .base import Plan
from .rectangular import BoxPlan


@dataclass(frozen=True)
class Offered:
    plan: Plan
    low: Floats  # (T, s) energies that the reserve needs; the plan may allow more
    high: Floats


@dataclass(frozen=True)
class OfferPlan(BoxPlan):
    def greedy(self, step: Step) -> Decision:
        """The least departure from the baseline that ends inside the next box."""
        flow = step.from_baseline(*self.power_range(step))
        return step.decision(flow, self.high[step.period + 1], step.activation)


def formulate(tuning: Tuning, model: Model) -> Callable[[Solution], Offered]:
    storage = model.storage
    corners = Corners.everywhere(model.problem, EITHER, EITHER)
    energies = storage.energies(model.problem.controls.plan[:, : storage.count])
    points = OperatingPoints(model, corners.period, corners.side)
    powers = add_power_range(model, points, corners)
    forced_to, _, _ = serve_corners(model, points, corners, powers)
    points.add_grid_constraints(forced_to)
    box = add_soc_box(model, powers, around=energies[1:])
    _discount_grid_losses(model, powers, box, energies)
    prefer_baseline(tuning, model, points)

    def read(solution: Solution) -> Offered:
        low = solution[box.low]
        high = solution[box.high]
        plan = BoxPlan.of(storage, low, high)
        widened = np.minimum(plan.low, energies), np.maximum(plan.high, energies)  # by rounding
        return Offered(OfferPlan(*widened, plan.floor, plan.ceiling), low, high)

    return read


def prefer_baseline(tuning: Tuning, model: Model, points: OperatingPoints) -> None:
    """Move as little as possible, and reactive power only for a limit."""
    controls = model.problem.controls
    pull = model.weight * tuning.baseline_pull
    plan = controls.plan[points.period]
    q = np.s_[:, controls.devices :]
    model.minimise(0.0, points.controls, pull / controls.sizes, plan)
    lower = model.approximation.lower
    upper = model.approximation.upper
    free = (upper > lower)[points.period, points.side][q]
    moved = model.variables(0.0, np.inf, where=free)
    sign = np.array([1.0, -1.0])[:, None, None]
    model.add_le([(sign, points.controls[q]), (-1.0, moved)], sign * plan[q], where=free)
    model.minimise(pull, moved)
    points.discount_reactive_power(moved)


def _discount_grid_losses(model: Model, powers: PowerRange, box: SocBox, energies: Floats) -> None:
    """Making room while the grid's losses are low, to charge when they are high, earns nothing."""
    storage = model.storage
    factor = model.network.loss_factors
    if factor is None:
        return
    plan = model.problem.controls.plan[:, : storage.count]
    share = np.clip(factor / factor.max(axis=0), 0, 1)
    slope = share * storage.slope(plan)
    before = np.vstack([np.full((1, storage.count), ABSENT), box.high[:-1]])
    bound = slope * plan - storage.gain(plan)
    bound[0] -= storage.retention * energies[0]
    terms: list[Term] = [(-1.0, box.high), (storage.retention, before), (slope, powers.ceiling)]
    model.add_le(terms, bound, where=share < 1 - 1e-4)
