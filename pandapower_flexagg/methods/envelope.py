"""The Envelope model (27) and its Algorithm 3: Xie and Chen, section 4.3, after Chen et al.

Each storage has a range of power per period, its envelope, that is safe from every state.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.dispatch_step import Decision, Step
from ..algorithms.master import Outcome
from ..core.arrays import Floats
from ..core.notes import Kind, Note
from ..formulation.band_values import BandValue
from ..formulation.boxes import (
    BOTH,
    Corners,
    PowerRange,
    add_power_range,
    add_soc_box,
    serve_corners,
)
from ..formulation.model import Model
from ..formulation.points import OperatingPoints
from ..formulation.problem import Problem
from ..lp.program import ABSENT, Solution
from ..lp.solver import OutOfTimeError
from .base import Method
from .rectangular import BoxPlan

_SECOND_RANK = 1e-5  # envelopes count this much less than the band, so that they cannot trade it
_ROUNDING = 1e-7  # of the model's unit: by how much a widened envelope may be narrower than before
_ROUNDING_PRICE = 1e3  # far above the reward for width, so that this room is not spent on it


@dataclass(frozen=True)
class EnvelopePlan(BoxPlan):
    """Its `floor` and `ceiling` are the envelopes."""

    policies = ("greedy", "interpolate")

    def power_range(self, step: Step) -> tuple[Floats, Floats]:
        """Algorithm 3: `greedy` takes the cheapest powers (29) inside the envelopes (29c)."""
        floor, ceiling = super().power_range(step)
        t = step.period
        return np.maximum(floor, self.floor[t]), np.minimum(ceiling, self.ceiling[t])

    def interpolate(self, step: Step) -> Decision:
        """Chen et al.'s policy: the mix of the two edges' points that meets the setpoint."""
        controls = step.problem.controls
        t = step.period
        low, high = np.clip(step.edge_points[:, t], controls.lower[t], controls.upper[t])
        flow, position = step.between(low, high, adjustable=True)
        return step.decision(flow, self.high[t + 1], position)


def _corners(problem: Problem) -> Corners:
    """One point per period and edge, which suits every state."""
    return Corners.everywhere(problem, BOTH, BOTH)


def formulate(reward: Floats, model: Model) -> Callable[[Solution], BoxPlan]:
    """(27). With a `reward` per period for the envelopes' width, it is (28).

    The reward is so small that the band keeps its value, which stands for (28b).
    """
    corners = _corners(model.problem)
    points = OperatingPoints(model, corners.period, corners.side)
    points.add_grid_constraints()  # (27e)
    envelopes = add_power_range(model, points, corners, share=not reward.any())
    serve_corners(model, points, corners, envelopes)  # (27f)
    return _add_energies(model, envelopes, reward)


def _add_energies(
    model: Model, envelopes: PowerRange, reward: Floats
) -> Callable[[Solution], BoxPlan]:
    """The energies that the envelopes lead to, and the reward for their width."""
    storage = model.storage
    low, high = add_soc_box(model, envelopes)  # (27b)-(27d), (27g)
    # (27c) and (27d) are inequalities here, so the order of the gains must be stated: the boxes
    # never shrink.
    at_start = np.full_like(low[:1], ABSENT)  # the first box has no width
    low_before = np.vstack([at_start, low[:-1]])
    high_before = np.vstack([at_start, high[:-1]])
    retention = storage.retention
    model.add_le([(1.0, low), (-1.0, high), (-retention, low_before), (retention, high_before)])
    model.minimise(reward[:, None], envelopes.floor)  # (28a)
    model.minimise(-reward[:, None], envelopes.ceiling)
    return lambda solution: EnvelopePlan.of(storage, solution[low], solution[high])


def solve(engine: CuttingPlanes) -> Outcome[BoxPlan]:
    """The best band, then the widest envelopes that keep it: they leave room for cheap dispatch."""
    assert isinstance(engine.objective, BandValue)
    reward = engine.objective.weights / engine.objective.weights.max()
    tuning = engine.tuning
    outcome = engine.solve(partial(formulate, np.zeros_like(reward)))
    if not engine.problem.storage.count:
        return outcome
    is_one_linear_program = engine.problem.network.linear and np.isinf(tuning.decompose_from)
    try:
        if tuning.weigh_losses or is_one_linear_program:  # a second solve is affordable
            wider = engine.solve(partial(formulate, _SECOND_RANK * reward))
            outcome = replace(wider, notes=outcome.notes)
        return replace(outcome, result=_widened(engine, reward, outcome.result))
    except OutOfTimeError:
        return outcome.noting(Note(Kind.OUT_OF_TIME))


def _widened(engine: CuttingPlanes, reward: Floats, plan: BoxPlan) -> BoxPlan:
    """(28) while the operating points, which the network model has confirmed, stay put."""
    model = Model(engine.problem, engine.approximation())
    storage = engine.problem.storage
    room = _ROUNDING * model.unit
    floor = model.variables(storage.p_min, np.minimum(plan.floor + room, storage.p_max))
    ceiling = model.variables(np.maximum(plan.ceiling - room, storage.p_min), storage.p_max)
    # The room is for rounding only: spent by many storages at once, it overloads a full line.
    floor_rows = model.add_le([(1.0, floor)], plan.floor)
    model.add_slack(floor_rows, _ROUNDING_PRICE)
    ceiling_rows = model.add_le([(-1.0, ceiling)], -plan.ceiling)
    model.add_slack(ceiling_rows, _ROUNDING_PRICE)
    read = _add_energies(model, PowerRange(floor, ceiling), reward)
    solution = engine.solver.solve(model.matrices())
    return plan if solution is None else read(solution)


METHOD = Method(solve, EnvelopePlan, corners=_corners)
