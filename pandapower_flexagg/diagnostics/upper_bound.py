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
from .misses import worst_excess

logger = logging.getLogger(__name__)

_BINDING = 1e-5  # of a limit's excess


def bound_value(engine: CuttingPlanes) -> float:
    """The lower of the Outer model's value and that of this relaxation."""
    assert isinstance(engine.objective, BandValue)
    loose = outer.solve(engine)
    bound = engine.objective.value(*loose.edges)
    if not engine.problem.storage.count:
        return bound
    try:
        directions = _directions(engine, loose.points.flow)
        tight = engine.relax(partial(_formulate, directions))
    except SolverError as error:
        logger.warning("The bound is the Outer model's, as the tighter one failed: %s", error)
        return bound
    return min(bound, engine.objective.value(*tight.outcome.edges))


def _directions(engine: CuttingPlanes, flow: Flow) -> Floats:
    """All storages, then the groups behind limits that bind most often, then single storages."""
    problem = engine.problem
    cuts = engine.separator.cuts
    storages = problem.storage.count
    worst = worst_excess(problem.network, flow)
    binding = cuts[cuts.of_grid & (worst[cuts.period, cuts.limit] > -_BINDING)]
    # A storage is behind a limit if it has more than half the effect of the strongest.
    effect = np.abs(binding.sensitivity[:, :storages])
    is_behind = effect > effect.max(axis=1, keepdims=True) / 2
    groups, frequency = np.unique(is_behind[is_behind.any(axis=1)], axis=0, return_counts=True)
    candidates = np.vstack([np.ones(storages), groups[np.argsort(-frequency)], np.eye(storages)])
    _, first_seen = np.unique(candidates, axis=0, return_index=True)
    distinct = candidates[np.sort(first_seen)]

    most_directions, most_entries = engine.tuning.most_directions
    entries_per_direction = 2 * problem.case.periods * problem.controls.count + 8 * len(cuts)
    count = int(np.clip(most_entries // entries_per_direction, 1, most_directions))
    return distinct[:count]


def _formulate(w: Floats, model: Model) -> Callable[[Solution], None]:
    """For the (directions, s) `w`. Energies have the axes (trajectory, side, period, storage).

    Trajectory 0 is the Outer model's. Each other one starts every period anew, from the extreme
    state of its direction.
    """
    storage = model.storage
    periods = model.case.periods
    directions = len(w)
    trajectories = directions + 1
    tree = Tree.of_sequences(np.tile(both_edges(periods), (trajectories, 1)))
    points = OperatingPoints(model, tree.period, tree.side)
    points.add_grid_constraints()

    after = model.variables(storage.least[1:], storage.most[1:], (trajectories, 2, 1, 1))
    extreme = model.variables(storage.least[1:-1], storage.most[1:-1], (directions, 2, 1, 1))
    start = np.broadcast_to(add_start(model), after[:, :, :1].shape)
    before_later_periods = np.concatenate([after[:1, :, :-1], extreme])
    before = np.concatenate([start, before_later_periods], axis=2)
    by_node = (-1, storage.count)
    add_dynamics(model, tree.period, before.reshape(by_node), points.power, after.reshape(by_node))

    # (side, period, direction): the least and the most of w @ energy
    level = model.variables(-np.inf, np.inf, (2, periods - 1, directions))
    states = np.concatenate([after[:, :, :-1], extreme])[..., None, :]
    # An extreme state lies at or beyond its own level; a tie would leave no interior.
    reversed_for_own = 1 - 2 * np.eye(directions)
    for side, outward in ((LOWER, -1.0), (UPPER, 1.0)):
        # sign * (w @ state - level) <= 0
        sign = np.full((len(states), 2, 1, directions), outward)
        sign[trajectories:, side, 0] *= reversed_for_own
        model.add_le([(-sign, level[side])], sums=[(sign[..., None] * w, states)])
    return lambda solution: None
