"""Rough solutions of a heavy case's whole program, which `staging` then confirms."""

from __future__ import annotations

import logging

import numpy as np

from ..reading.case import Floats
from .boxes import Boxes
from .groups import solve_in_groups
from .objectives import Edges, Objective
from .program import Solution, Style
from .rounds import NoSolution, assemble
from .setting import Setting
from .windows import solve_in_windows

logger = logging.getLogger(__name__)

_MOST_STORAGES, _MOST_STATES = 156, 15_000  # for one factorisation; states are storages x periods
_MOST_REDRAFTS = 4
_SETTLED = 0.97  # of the width before


class Drafts:
    """Each draft adds rows, and moves tangents and signs. A sketch comes before the first."""

    def __init__(self, setting: Setting, objective: Objective, boxes: Boxes) -> None:
        self._setting, self._objective, self._boxes = setting, objective, boxes
        self._may_thin = True
        self._energies: Floats | None = None  # the last draft's, if it covered the whole horizon
        self._hoped = self._draw("sketch")[1]

    def next(self) -> tuple[tuple[Floats, Floats], float]:
        """Floors and ceilings, and the weighted width that they promise."""
        for _ in range(_MOST_REDRAFTS):
            before = self._hoped
            limits, self._hoped = self._draw("draft")
            # While new rows still cost this much, more are missing, and confirming would fail.
            if self._hoped >= _SETTLED * before:
                break
        return limits, self._hoped

    def _draw(self, style: Style) -> tuple[tuple[Floats, Floats], float]:
        setting, objective, boxes = self._setting, self._objective, self._boxes
        with setting.cuts.sparsely(self._may_thin) as sparse:
            edges, solution = self._solve(style)
        if solution is None and sparse:
            self._may_thin = False  # what sparse rows leave out may be just what a band needs
            edges, solution = self._solve(style)
        setting.on_round()
        if solution is None:
            raise NoSolution
        p_min, p_max = solution[edges.p_min], solution[edges.p_max]
        setting.cuts.refine(boxes.probes(solution))
        objective.refine(p_min, p_max)
        setting.storage.follow_signs(solution)
        logger.debug("%s: value %.6g", style, objective.value(p_min, p_max))
        return boxes.power_limits(solution), float(objective.weights @ (p_max - p_min))

    def _solve(self, style: Style) -> tuple[Edges, Solution | None]:
        solver, boxes, storage = self._setting.solver, self._boxes, self._setting.storage
        edges, program = assemble(self._setting, self._objective, boxes, style)
        problem, unit = program.matrices(), program.unit
        states, earlier, self._energies = np.hstack([boxes.low, boxes.high]), self._energies, None
        few = storage.count <= _MOST_STORAGES
        if few and earlier is not None:
            solution = solve_in_windows(solver, problem, unit, states, earlier)
            if solution is not None:
                return edges, solution
        if few and boxes.low.size <= _MOST_STATES:
            solution = solver.solve_matrices(problem, unit)
        else:
            links, members = boxes.points.links, boxes.points.of_storages
            sizes = (storage.p_max - storage.p_min).mean(axis=0)
            solution = solve_in_groups(solver, problem, unit, links, members, sizes)
        self._energies = None if solution is None else solution[states]
        return edges, solution
