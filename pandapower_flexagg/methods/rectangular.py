"""Rectangular: the best boxes of states. Start from two corners, and add those that fail."""

from __future__ import annotations

import numpy as np

from ..errors import shortlist
from ..model.boxes import EITHER, EMPTY, FULL, Boxes, Corners
from ..model.objectives import Objective
from ..model.rounds import Outcome, settle
from ..model.setting import Setting
from ..model.staging import solve_boxes
from .corner_search import search_corners
from .guarded import guarded
from .single_storage import single_storage

_MOST_SEARCHED_STATES = 1_000  # storages times periods
_MOST_SEARCHED_REACTIVE = 50  # reactive controls times periods
_MOST_EXTENSIONS = 12


def rectangular(setting: Setting, objective: Objective) -> Outcome:
    storages, two_corners = setting.storage.count, Corners.everywhere(setting, EMPTY, FULL)
    if not storages or setting.network.nested:
        if setting.network.nested and not setting.large:
            setting.cuts.seed_opposites()  # they complete the rows, so one solve is enough
            setting.one_solve = not setting.storage.open_signs.any()
        return solve_boxes(setting, objective, Boxes(setting, two_corners))
    if storages == 1:
        return single_storage(setting, objective)
    if not _worth_searching(setting):
        outcome = guarded(setting, objective)
        if setting.cuts.congested().any():
            outcome.doubts.append("Guard rows stand in for the search over mixed corners.")
        return outcome

    boxes = _Growing(setting, two_corners)
    outcome = settle(setting, objective, boxes, extend=boxes.extend)
    outcome.plan = boxes.plan(outcome.solution)
    periods = np.unique(boxes.corners.period[boxes.corners.pattern[:, 0] == EITHER])
    if len(periods):
        outcome.doubts.append(
            "The search over mixed corners ran out of effort, so guard rows cover period "
            f"{shortlist(setting.case.index[periods], 3)}."
        )
    return outcome


def _worth_searching(setting: Setting) -> bool:
    periods, network = setting.case.periods, setting.network
    if not network.convex or setting.storage.count * periods > _MOST_SEARCHED_STATES:
        return False
    # With losses, reactive power makes every added corner cost dozens of rounds.
    return network.linear or len(setting.controls.reactive) * periods <= _MOST_SEARCHED_REACTIVE


class _Growing(Boxes):
    _extensions = 0

    def extend(self, outcome: Outcome) -> bool:
        band, known = (outcome.p_min, outcome.p_max), self.corners
        failing, unproven = search_corners(
            self.setting, band, *self.power_limits(outcome.solution), known
        )
        self._extensions += 1
        if self._extensions > _MOST_EXTENSIONS:
            unproven[failing.period, failing.side] = True
        corners, guards = known + failing, Corners.everywhere(self.setting, EITHER, EITHER)
        self.corners = (
            corners[~unproven[corners.period, corners.side]]
            + guards[unproven[guards.period, guards.side]]
        )
        return bool(len(failing) or unproven.any())
