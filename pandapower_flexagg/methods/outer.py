"""The Outer model (31): Xie and Chen, section 4.4. Its value is an upper bound."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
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

_ROUNDING = 1e-7  # of the model's unit: a smaller overflow is the solver's


def formulate(sequences: Ints, model: Model) -> Callable[[Solution], Plan]:
    """Each of the (N, T) sequences of edges is followed on its own, knowing its future."""
    start = model.storage.start
    _, energies = add_tree(model, Tree.of_sequences(sequences), add_start(model))

    def read(solution: Solution) -> Plan:
        trajectories = solution[energies].reshape(*sequences.shape, len(start))
        return Plan(
            low=np.vstack([start, trajectories.min(axis=0)]),
            high=np.vstack([start, trajectories.max(axis=0)]),
        )

    return read


def solve(engine: CuttingPlanes) -> Outcome[Plan]:
    """(30): only the two sequences that stay on one edge. Storages start as their convex hull."""
    storage = engine.problem.storage
    two_sequences = partial(formulate, both_edges(engine.problem.case.periods))
    hull = engine.relax(two_sequences)
    if storage.name != "general" or not _overflows(hull):
        return hull.outcome
    has_few_signs = storage.open_signs.sum() <= engine.tuning.most_binaries
    if engine.objective.wider_is_better and has_few_signs:
        # Out of time or effort, the relaxation stands, with the note below.
        with suppress(SolverError), _binary_signs(engine):
            exact = engine.relax(two_sequences)
            if not exact.solution.gap:
                return exact.outcome
    return hull.outcome.noting(Note(Kind.RELAXED_STORAGES))


@contextmanager
def _binary_signs(engine: CuttingPlanes) -> Iterator[None]:
    """Within it, binary variables choose between charging and discharging."""
    engine.signs.discharging = engine.problem.storage.p_max <= 0
    engine.signs.binaries = True
    try:
        yield
    finally:
        engine.signs.discharging = None
        engine.signs.binaries = False


def _overflows(hull: Iterate[Plan]) -> bool:
    """Whether the two trajectories rely on wasting energy, which the general model forbids."""
    model = hull.model
    storage = model.storage
    powers = hull.solution[model.main_points.controls[:, : storage.count]]
    most = storage.most + _ROUNDING * model.unit
    return any((storage.energies(power) > most).any() for power in np.split(powers, 2))


METHOD = Method(solve, Plan, caveat="it checks only the two sequences that stay on one edge")
