"""Guarded: two points per period, whose grid rows also cover what any state may force."""

from __future__ import annotations

from ..model.boxes import EITHER, Boxes, Corners
from ..model.objectives import Objective
from ..model.rounds import Outcome
from ..model.setting import Setting
from ..model.staging import solve_boxes


def guarded(setting: Setting, objective: Objective) -> Outcome:
    corners = Corners.everywhere(setting, EITHER, EITHER)
    return solve_boxes(setting, objective, Boxes(setting, corners))
