"""Enumeration: the whole tree of edge sequences. This is the multistage optimum."""

from __future__ import annotations

import numpy as np

from ..errors import InputError
from ..model.objectives import Objective
from ..model.paths import Paths, Tree
from ..model.rounds import Outcome, settle
from ..model.setting import Setting

_MOST_PERIODS, _MOST_ENTRIES = 12, 200_000


def enumeration(setting: Setting, objective: Objective) -> Outcome:
    periods, controls = setting.case.periods, setting.controls.count
    if periods > _MOST_PERIODS or 2 ** (periods + 1) * controls > _MOST_ENTRIES:
        raise InputError(
            f'method="enumeration" needs 2^{periods + 1} operating points of {controls} powers '
            f"each here. It takes at most {_MOST_PERIODS} periods and {_MOST_ENTRIES:,} powers in "
            'all. The methods "rectangular", "guarded" and "envelope" scale to any size.'
        )
    paths = Paths(setting, Tree.complete(0, periods))
    outcome = settle(setting, objective, paths)
    # The safe states form no box, and dispatch may leave the tree's own: only the limits bound it.
    low = np.vstack([setting.storage.e_min, setting.storage.least])
    high = np.tile(setting.storage.capacity, (periods + 1, 1))
    outcome.plan = {"low": low, "high": high, "energies": outcome.solution[paths.energy]}
    return outcome
