"""Outer: only the two sequences that stay on one edge must be followed. An upper bound."""

from __future__ import annotations

import numpy as np

from ..errors import SolverError
from ..model.objectives import Objective
from ..model.paths import Paths, Tree
from ..model.rounds import MOST_BINARIES, Outcome, settle
from ..model.setting import Setting
from ..model.solver import OutOfTime


def outer(setting: Setting, objective: Objective) -> Outcome:
    storage = setting.storage
    storage.treatment = "hull"
    paths, outcome = _solve(setting, objective)
    if storage.name != "general" or not _overflows(setting, paths, outcome):
        return outcome
    if (
        storage.open_signs.sum() <= MOST_BINARIES
        and objective.wider_is_better
        and not setting.large
    ):
        storage.treatment = "binaries"
        try:
            _, exact = _solve(setting, objective)
        except OutOfTime:
            raise
        except SolverError:  # out of effort; the relaxation stands, with the note below
            pass
        else:
            if exact.solution.proven:
                return exact
    outcome.doubts.append("Storages were relaxed to the convex model, so this bound is looser.")
    return outcome


def _solve(setting: Setting, objective: Objective) -> tuple[Paths, Outcome]:
    paths = Paths(setting, Tree.of_both_edges(setting.case.periods))
    outcome = settle(setting, objective, paths, upper_bound=True)
    outcome.plan = paths.plan(outcome.solution)
    return paths, outcome


def _overflows(setting: Setting, paths: Paths, outcome: Outcome) -> bool:
    """Whether the paths rely on wasting energy, which the general model forbids."""
    storage, periods = setting.storage, setting.case.periods
    powers = outcome.solution[paths.points.power].reshape(2, periods, storage.count)
    energy = np.tile(storage.start, (2, 1))
    for t in range(periods):
        energy = storage.retention * energy + storage.gain(powers[:, t])
        if (energy > storage.capacity + 1e-7 * setting.controls.scale).any():
            return True
    return False
