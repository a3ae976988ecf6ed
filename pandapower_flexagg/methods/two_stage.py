"""Two-stage: every sequence must be possible when it is known in advance. An upper bound.

Column-and-constraint generation: start from the Outer model's two sequences, and add failing ones.
"""

from __future__ import annotations

import numpy as np

from ..model.cuts import HIGH, LOW
from ..model.objectives import Objective
from ..model.paths import Paths, Tree
from ..model.rounds import Outcome, settle
from ..model.setting import Setting
from ..model.solver import OutOfTime
from .sequence_search import OutOfEffort, SequenceSearch


def two_stage(setting: Setting, objective: Objective) -> Outcome:
    sequences = np.repeat([[LOW], [HIGH]], setting.case.periods, axis=1)
    paths, search = Paths(setting, Tree.of_sequences(sequences)), SequenceSearch(setting)
    bounds: list[Outcome] = []

    def extend(outcome: Outcome) -> bool:
        nonlocal sequences
        outcome.plan = paths.plan(outcome.solution)
        bounds.append(outcome)
        # With nested limits, a proof of failure splits into one for each of the first two.
        if setting.network.nested or not setting.storage.count:
            return False
        failing = search.failing_sequence((outcome.p_min, outcome.p_max), sequences)
        if failing is None:
            return False
        sequences = np.vstack([sequences, failing])
        paths.tree = Tree.of_sequences(sequences)
        return True

    try:
        return settle(setting, objective, paths, extend=extend, upper_bound=True)
    except (OutOfEffort, OutOfTime) as stop:
        if not bounds:
            raise
        reason = "time" if isinstance(stop, OutOfTime) else "effort"
        bounds[-1].doubts.append(
            f"The search for failing sequences ran out of {reason}; the value is an upper bound."
        )
        return bounds[-1]
