"""Single storage: both ends of its range, at both edges. This is the multistage optimum."""

from __future__ import annotations

from ..errors import InputError, shortlist
from ..model.boxes import EMPTY, FULL, Boxes, Corners
from ..model.objectives import Objective
from ..model.rounds import Outcome
from ..model.setting import Setting
from ..model.staging import solve_boxes


def single_storage(setting: Setting, objective: Objective) -> Outcome:
    if setting.storage.count > 1:
        raise InputError(
            f'method="single_storage" takes one controllable storage, but the net has '
            f'{shortlist(setting.case.storage_elements)}. Use method="rectangular".'
        )
    corners = Corners.everywhere(setting, EMPTY, FULL) + Corners.everywhere(setting, FULL, EMPTY)
    return solve_boxes(setting, objective, Boxes(setting, corners))
