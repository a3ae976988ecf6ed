"""Solving for boxes; with many storages, in two stages.

Storages meet only in a few rows per period, but each of those rows ties all their horizons
together, and the solver's work grows with the square of the rows. So a heavy case gets *drafts* of
the whole program. Then the boxes are fixed, and the periods, now independent, are solved until the
network model confirms them. If the boxes leave no way to do that, another draft follows.
"""

from __future__ import annotations

import logging
from contextlib import nullcontext, suppress

import numpy as np

from ..errors import SolverError
from ..reading.case import Floats, Ints
from .boxes import Boxes, Corners
from .cuts import Probes
from .groups import solve_in_groups
from .objectives import Edges, Objective
from .program import Program, Solution, Style
from .rounds import NoSolution, Outcome, assemble, settle, solve_once
from .setting import Setting

logger = logging.getLogger(__name__)

_MOST_DRAFTS, _SPARE_DRAFTS, _MOST_SCALINGS = 12, 2, 6
_GROUPED, _DAY = 15_000, 96  # storages times periods, but at least a day's: see `groups`
_WORTH_THINNING = 0.5  # of the grid rows' entries are faint
_MOST_REDRAFTS = 4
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
    drafts = _Drafts(setting, objective, boxes)
    best: Outcome | None = None
    for attempt in range(_MOST_DRAFTS):
        limits, hoped = drafts.next()
        outcome = _confirm(setting, objective, _FixedBoxes(setting, boxes.corners, *limits))
        if outcome is None:
            continue
        if best is None or _value(objective, outcome) > _value(objective, best):
            best = outcome
        if (
            _width(objective, best.p_max - best.p_min) >= _ENOUGH * hoped
            or attempt >= _SPARE_DRAFTS
        ):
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


def _width(objective: Objective, widths: Floats) -> float:
    return float(objective.weights @ widths)


class _Drafts:
    """Rough solutions of the whole program. Each adds rows, and moves tangents and signs."""

    def __init__(self, setting: Setting, objective: Objective, boxes: Boxes) -> None:
        self._setting, self._objective, self._boxes = setting, objective, boxes
        self._may_thin = True
        self._hoped = self._draw("sketch")[1]

    def next(self) -> tuple[tuple[Floats, Floats], float]:
        """Floors and ceilings, and the weighted width that they promise."""
        for _ in range(_MOST_REDRAFTS):
            before = self._hoped
            limits, self._hoped = self._draw("draft")
            # While new rows still cost this much, more are missing, and confirming would fail.
            if self._hoped >= _ENOUGH * before:
                break
        return limits, self._hoped

    def _draw(self, style: Style) -> tuple[tuple[Floats, Floats], float]:
        setting, objective, boxes = self._setting, self._objective, self._boxes
        sparse = self._may_thin and setting.cuts.faint_share() > _WORTH_THINNING
        with setting.cuts.sparsely() if sparse else nullcontext():
            edges, solution = self._solve(style)
        if solution is None and sparse:
            self._may_thin = False  # what sparse rows leave out may be just what a band needs
            edges, solution = self._solve(style)
        if solution is None:
            raise NoSolution
        p_min, p_max = solution[edges.p_min], solution[edges.p_max]
        setting.cuts.refine(boxes.probes(solution))
        objective.refine(p_min, p_max)
        setting.storage.follow_signs(solution)
        logger.debug("%s: value %.6g", style, objective.value(p_min, p_max))
        return boxes.power_limits(solution), _width(objective, p_max - p_min)

    def _solve(self, style: Style) -> tuple[Edges, Solution | None]:
        setting, storage = self._setting, self._setting.storage
        edges, program = assemble(setting, self._objective, self._boxes, style)
        if storage.count * max(setting.case.periods, _DAY) > _GROUPED:
            points, sizes = self._boxes.points, (storage.p_max - storage.p_min).mean(axis=0)
            solution = solve_in_groups(
                setting.solver, program, points.links, points.of_storages, sizes
            )
        else:
            solution = setting.solver.solve(program)
        setting.on_round()
        return edges, solution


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
        program.style, unit = "simplex", program.unit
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
