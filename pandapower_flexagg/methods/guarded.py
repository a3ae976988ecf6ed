"""Guarded: two points per period, whose grid rows also cover what any state may force."""

from __future__ import annotations

from ..model.boxes import EITHER, Corners, solve_boxes
from ..model.objectives import Objective
from ..model.rounds import Outcome
from ..model.setting import Setting


def guarded(setting: Setting, objective: Objective) -> Outcome:
    return solve_boxes(setting, objective, Corners.everywhere(setting, EITHER, EITHER))
