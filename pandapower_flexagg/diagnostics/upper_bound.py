"""An upper bound on the multistage optimum. It is ours, and tighter than the paper's Outer model.

For any direction `w`, take the reachable states with the least and the most `w @ energy`. The
first must have a successor at the lower edge and the second at the upper edge, and every state
that is reached lies between the two. The program may choose those states freely, so it is a
relaxation; it grows linearly with the horizon.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import partial

import numpy as np

from ..algorithms.cutting_planes import CuttingPlanes
from ..core.arrays import Floats
from ..errors import SolverError
from ..formulation.band_values import BandValue
from ..formulation.cuts import LOWER, UPPER
from ..formulation.dynamics import add_dynamics, add_start
from ..formulation.model import Model
from ..formulation.points import OperatingPoints
from ..formulation.trees import Tree, both_edges
from ..lp.program import Solution
from ..methods import outer
from ..network.base import Flow

logger = logging.getLogger(__name__)


def bound_value(engine: CuttingPlanes) -> float:
    assert isinstance(engine.objective, BandValue)
    loose = outer.solve(engine)
    bound = engine.objective.value(*loose.edges)
    if not engine.problem.storage.count:
        return bound
    try:
        tight = engine.relax(partial(_formulate, _directions(engine, loose.points.flow)))
    except SolverError as error:
        logger.warning("The bound is the Outer model's, as the tighter one failed: %s", error)
        return bound
    return min(bound, engine.objective.value(*tight.outcome.edges))


def _directions(engine: CuttingPlanes, flow: Flow) -> Floats:
    """All storages, then the groups behind limits that bind most often, then single storages."""
    problem = engine.problem
    cuts = engine.separator.cuts
    count = engine.problem.storage.count
    worst = np.full(problem.network.limits.bound.shape, -np.inf)
    np.maximum.at(worst, flow.periods, flow.excess)
    binding = cuts[cuts.of_grid & (worst[cuts.period, cuts.limit] > -1e-5)]
    size = np.abs(binding.sensitivity[:, :count])
    behind = size > size.max(axis=1, keepdims=True) / 2
    groups, times = np.unique(behind[behind.any(axis=1)], axis=0, return_counts=True)
    candidates = np.vstack([np.ones(count), groups[np.argsort(-times)], np.eye(count)])
    first = np.sort(np.unique(candidates, axis=0, return_index=True)[1])
    most, entries = engine.tuning.most_directions
    affordable = entries // (2 * problem.case.periods * problem.controls.count + 8 * len(cuts))
    return candidates[first[: int(np.clip(affordable, 1, most))]]


def _formulate(w: Floats, model: Model) -> Callable[[Solution], None]:
    """Arrays have the axes (course, side, period, storage); course 0 is the Outer model's."""
    storage = model.storage
    periods = model.case.periods
    courses = len(w) + 1
    tree = Tree.of_sequences(np.tile(both_edges(periods), (courses, 1)))
    points = OperatingPoints(model, tree.period, tree.side)
    points.add_grid_constraints()

    after = model.variables(storage.least[1:], storage.most[1:], (courses, 2, 1, 1))
    extreme = model.variables(storage.least[1:-1], storage.most[1:-1], (len(w), 2, 1, 1))
    start = np.broadcast_to(add_start(model), after[:, :, :1].shape)
    before = np.concatenate([start, np.concatenate([after[:1, :, :-1], extreme])], axis=2)
    rows = (-1, storage.count)
    add_dynamics(model, tree.period, before.reshape(rows), points.power, after.reshape(rows))

    # (side, period, direction): the least and the most of w @ energy
    level = model.variables(-np.inf, np.inf, (2, periods - 1, len(w)))
    states = np.concatenate([after[:, :, :-1], extreme])[..., None, :]
    for side, sign in ((LOWER, -1.0), (UPPER, 1.0)):
        # An extreme state lies at or beyond its own level; a tie would leave no interior.
        facing = np.full((len(states), 2, 1, len(w)), sign)
        facing[courses:, side, 0] *= 1 - 2 * np.eye(len(w))
        model.add_le([(-facing, level[side])], sums=[(facing[..., None] * w, states)])
    return lambda solution: None
