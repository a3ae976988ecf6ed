"""Solving for boxes; with many storages, in two stages.

Storages meet only in a few rows per period, but each of those rows ties all their horizons
together, and the solver's work grows with the square of the rows. So a heavy case gets *drafts* of
the whole program. Then the boxes are fixed, and the periods, now independent, are solved until the
network model confirms them. If the boxes leave no way to do that, another draft follows.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..errors import SolverError
from ..reading.case import Floats, Ints
from .boxes import Boxes, Corners
from .cuts import Probes
from .drafts import Drafts
from .objectives import Edges, Objective
from .program import Program, Solution
from .rounds import NoSolution, Outcome, settle, solve_once
from .setting import Setting

_MOST_DRAFTS, _SPARE_DRAFTS, _MOST_SCALINGS = 12, 2, 6
# Few storages need scaling back, and each that may slows the solver. So a sample is tried first.
_SAMPLE, _KEPT_BY_SAMPLE = 70, 0.99
_ENOUGH = 0.97  # of a draft's width; if less is confirmed, a spare draft tries to do better


def solve_boxes(setting: Setting, objective: Objective, boxes: Boxes) -> Outcome:
    """The best band for corners that cover every state."""
    # With nothing but the edges to couple the storages, the exact optimum is within reach.
    plain = setting.network.linear and not setting.cuts.congested().any()
    if setting.heavy and not (plain and not setting.storage.open_signs.any()):
        return _in_stages(setting, objective, boxes)
    outcome = settle(setting, objective, boxes)
    outcome.plan = boxes.plan(outcome.solution)
    return outcome


def _in_stages(setting: Setting, objective: Objective, boxes: Boxes) -> Outcome:
    drafts = Drafts(setting, objective, boxes)
    best: Outcome | None = None
    for attempt in range(_MOST_DRAFTS):
        limits, hoped = drafts.next()
        outcome = _confirm(setting, objective, _FixedBoxes(setting, boxes.corners, *limits))
        if outcome is None:
            continue
        if best is None or _value(objective, outcome) > _value(objective, best):
            best = outcome
        width = objective.weights @ (best.p_max - best.p_min)
        if width >= _ENOUGH * hoped or attempt >= _SPARE_DRAFTS:
            break
    if best is None:
        raise SolverError(
            f"The network model confirmed none of {_MOST_DRAFTS} drafts. Aggregate fewer periods "
            'at once, or try method="envelope".'
        )
    best.doubts.append("With this many storages, their ranges come from an unrefined draft.")
    return best


def _value(objective: Objective, outcome: Outcome) -> float:
    return objective.value(outcome.p_min, outcome.p_max)


def _confirm(setting: Setting, objective: Objective, fixed: _FixedBoxes) -> Outcome | None:
    for _ in range(_MOST_SCALINGS):
        with suppress(NoSolution):
            outcome = settle(setting, objective, fixed, signs="fixed")
            outcome.plan = setting.storage.plan(fixed.floor, fixed.ceiling)
            return outcome
        if not fixed.scale_back(objective):
            break
    return None


class _FixedBoxes:
    def __init__(self, setting: Setting, corners: Corners, floor: Floats, ceiling: Floats) -> None:
        self._setting, self._corners, self.floor, self.ceiling = setting, corners, floor, ceiling
        self._may_shrink = np.zeros(setting.storage.count, bool)

    def build(self, program: Program, edges: Edges) -> None:
        # Simplex is quick on independent periods, but not when many shares link them.
        linked = 4 * self._may_shrink.sum() > len(self.floor)
        program.style, unit = "draft" if linked else "simplex", program.unit
        boxes = self._boxes = Boxes(self._setting, self._corners)
        boxes.add_points(program)
        boxes.reach(edges)
        self._share = program.variables(np.where(self._may_shrink, 0.0, unit), unit)
        program.at_most([(self.floor / unit, self._share), (-1.0, boxes.floor)])
        program.at_most([(1.0, boxes.ceiling), (-self.ceiling / unit, self._share)])

    def probes(self, solution: Solution) -> Probes:
        return self._boxes.probes(solution)

    def scale_back(self, objective: Objective) -> bool:
        """Let each storage keep only a share of its draft: on the way to idle, it stays safe."""
        storage = self._setting.storage
        idle = storage.start * storage.retention ** np.arange(1, len(self.floor) + 1)[:, None]
        may_idle = (idle >= storage.least) & (storage.p_min <= 0) & (storage.p_max >= 0)
        may_shrink = np.flatnonzero(may_idle.all(axis=0))
        share = None
        if len(may_shrink) > 2 * _SAMPLE:
            share = self._shares(objective, may_shrink[:: len(may_shrink) // _SAMPLE])
        sizes = np.abs(self.ceiling).sum(axis=0) + np.abs(self.floor).sum(axis=0)
        if share is None or share @ sizes < _KEPT_BY_SAMPLE * sizes.sum():
            share = self._shares(objective, may_shrink)
        if share is None:
            return False
        self.floor, self.ceiling = share * self.floor, share * self.ceiling
        return True

    def _shares(self, objective: Objective, shrinking: Ints) -> Floats | None:
        self._may_shrink[shrinking] = True
        solution = solve_once(self._setting, objective, self)[1]
        self._may_shrink[:] = False
        return None if solution is None else solution[self._share] / self._setting.controls.scale
