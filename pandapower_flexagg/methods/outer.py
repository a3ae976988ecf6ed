"""The Outer model (31): Xie and Chen, section 4.4. Its value is an upper bound."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.master import Iterate, Outcome
from ..core.arrays import Ints
from ..core.notes import Kind, Note
from ..errors import SolverError
from ..formulation.dynamics import add_start
from ..formulation.model import Model
from ..formulation.trees import Tree, add_tree, both_edges
from ..lp.program import Solution
from .base import Method, Plan


def formulate(sequences: Ints, model: Model) -> Callable[[Solution], Plan]:
    """Each of the (N, T) sequences of edges is followed on its own, knowing its future."""
    start = model.storage.start
    _, energies = add_tree(model, Tree.of_sequences(sequences), add_start(model))

    def plan(solution: Solution) -> Plan:
        paths = solution[energies].reshape(*sequences.shape, len(start))
        return Plan(np.vstack([start, paths.min(axis=0)]), np.vstack([start, paths.max(axis=0)]))

    return plan


def solve(engine: CuttingPlanes) -> Outcome[Plan]:
    """(30): only the two sequences that stay on one edge. Storages start as their convex hull."""
    storage = engine.problem.storage
    objective = engine.objective
    two_sequences = partial(formulate, both_edges(engine.problem.case.periods))
    hull = engine.relax(two_sequences)
    if storage.name != "general" or not _overflows(hull):
        return hull.outcome
    if objective.wider_is_better and storage.open_signs.sum() <= engine.tuning.most_binaries:
        engine.signs.discharging = storage.p_max <= 0
        engine.signs.binaries = True
        try:
            if not (exact := engine.relax(two_sequences)).solution.gap:
                return exact.outcome
        except SolverError:  # out of time or effort; the relaxation stands, with the note below
            pass
        finally:
            engine.signs.discharging = None
            engine.signs.binaries = False
    return hull.outcome.noting(Note(Kind.RELAXED_STORAGES))


def _overflows(hull: Iterate[Plan]) -> bool:
    """Whether the paths rely on wasting energy, which the general model forbids."""
    storage = hull.model.storage
    model = hull.model
    paths = np.split(hull.solution[model.main_points.controls[:, : storage.count]], 2)
    return any((storage.energies(path) > storage.most + 1e-7 * model.unit).any() for path in paths)


METHOD = Method(solve, Plan, caveat="it checks only the two sequences that stay on one edge")
