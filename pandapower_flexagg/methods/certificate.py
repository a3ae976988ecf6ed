"""An upper bound on the multistage optimum that is tighter than the Outer model.

For any direction `w`, take the reachable states with the least and the most `w @ energy`. The
first must have a successor at the lower edge and the second at the upper edge, and every state
that is reached lies between the two. The program may choose those states freely, so it is a
relaxation; it grows linearly with the horizon.
"""

from __future__ import annotations

import logging

import numpy as np

from ..errors import SolverError
from ..model.cuts import HIGH, LOW, Probes
from ..model.objectives import Edges, Objective
from ..model.paths import Tree, follow
from ..model.points import Points
from ..model.program import Program, Solution
from ..model.rounds import settle
from ..model.setting import Setting
from ..network.limits import FIRST_GRID_LIMIT
from ..reading.case import Floats
from .outer import outer

logger = logging.getLogger(__name__)

_MOST_DIRECTIONS, _MOST_ENTRIES = 12, 40_000


def certificate(setting: Setting, objective: Objective) -> float:
    loose = outer(setting, objective)
    bound = objective.value(loose.p_min, loose.p_max)
    if not setting.storage.count:
        return bound
    setting.storage.treatment = "hull"
    directions = _directions(setting, loose.probes)
    try:
        tight = settle(setting, objective, _Extremes(setting, directions), upper_bound=True)
    except SolverError as error:
        logger.warning("The bound is the Outer model's, as the tighter one failed: %s", error)
        return bound
    return min(bound, objective.value(tight.p_min, tight.p_max))


def _directions(setting: Setting, probes: Probes) -> Floats:
    """All storages, then the groups behind limits that bind most often, then single storages."""
    cuts, count = setting.cuts, setting.storage.count
    worst = np.full(cuts.margin.shape, -np.inf)
    np.maximum.at(worst, probes.flow.periods, probes.flow.excess)
    binding = (cuts.limit >= FIRST_GRID_LIMIT) & (worst[cuts.period, cuts.limit] > -1e-5)
    slopes = np.abs(cuts.rows(np.flatnonzero(binding))[0][:, :count])
    behind = slopes > slopes.max(axis=1, keepdims=True) / 2
    groups, times = np.unique(behind[behind.any(axis=1)], axis=0, return_counts=True)
    candidates = np.vstack([np.ones(count), groups[np.argsort(-times)], np.eye(count)])
    first = np.sort(np.unique(candidates, axis=0, return_index=True)[1])
    per_course = 2 * setting.case.periods * setting.controls.count + 8 * cuts.sides.sum()
    affordable = _MOST_ENTRIES // per_course
    return candidates[first[: int(np.clip(affordable, 1, _MOST_DIRECTIONS))]]


class _Extremes:
    """Arrays have the axes (course, side, period, storage); course 0 is the Outer model's."""

    def __init__(self, setting: Setting, directions: Floats) -> None:
        self._setting, self._directions = setting, directions

    def build(self, program: Program, edges: Edges) -> None:
        setting, storage, w = self._setting, self._setting.storage, self._directions
        periods, courses = setting.case.periods, len(w) + 1
        tree = Tree.of_sequences(np.tile([[LOW], [HIGH]], (courses, periods)))
        self._points = Points(setting, program, tree.period, tree.side)
        self._points.obey_grid(self._points.band_edges(edges))

        shape = (courses, 2, periods, storage.count)
        after = program.variables(storage.least, storage.capacity, shape)
        extreme = program.variables(storage.least[:-1], storage.capacity, after[1:, :, 1:].shape)
        start = np.broadcast_to(storage.starts(program), after[:, :, :1].shape)
        before = np.concatenate([start, np.concatenate([after[:1, :, :-1], extreme])], axis=2)
        rows = (-1, storage.count)
        follow(setting, program, self._points, before.reshape(rows), after.reshape(rows))

        # (side, period, direction): the least and the most of w @ energy
        level = program.variables(-np.inf, np.inf, (2, periods - 1, len(w)))
        states = np.concatenate([after[:, :, :-1], extreme])[..., None, :]
        for side, sign in ((LOW, -1.0), (HIGH, 1.0)):
            # An extreme state lies at or beyond its own level; a tie would leave no interior.
            facing = np.full((len(states), 2, 1, len(w)), sign)
            facing[courses:, side, 0] *= 1 - 2 * np.eye(len(w))
            program.at_most([(-facing, level[side])], sums=[(facing[..., None] * w, states)])

    def probes(self, solution: Solution) -> Probes:
        return self._points.probes(solution)
