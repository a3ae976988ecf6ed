"""Steering a solver's sparse factorisation to go period by period, where that is cheaper.

Minimum-degree ordering starts with the storages' chains of energies, which have few neighbours.
That leaves the grid rows of all periods as one dense block: fine for a few hundred rows, ruinous
for thousands. Stored zeros among the energies of each state make it leave those until later.
That saves 60 % of the time on a congested feeder with 33 storages.
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import Ints
from .program import ABSENT, Matrices

_LONG_ROW = 8  # entries; a storage's own rows are shorter
_WORK_PER_ENTRY = 30  # and row, for eliminating the storages; fitted to timings
_LEAST_GAIN = 4  # where the two estimates are close, the solver's own order is twice as fast


def stored_zeros(problem: Matrices) -> tuple[Ints, Ints]:
    """Places above the diagonal of the objective's matrix; none where they would not help."""
    energies = np.flatnonzero(problem.stage != ABSENT)
    if not len(energies) or not _cheaper_by_period(problem, problem.stage[energies]):
        return energies[:0], energies[:0]
    energies = energies[np.argsort(problem.stage[energies], kind="stable")]
    state = problem.stage[energies]
    # Pair each energy with all later ones of the same state.
    end_of_state = np.searchsorted(state, state, side="right")
    partners = end_of_state - np.arange(1, len(state) + 1)
    first = np.repeat(np.arange(len(state)), partners)
    pairs_before = np.cumsum(partners) - partners
    partner_number = np.arange(len(first)) - pairs_before[first]
    second = first + 1 + partner_number
    return energies[first], energies[second]


def _cheaper_by_period(problem: Matrices, states: Ints) -> bool:
    """Compare the work on all grid rows at once with a dense block for each pair of states."""
    lengths = np.diff(problem.rows.indptr)
    lengths = lengths[lengths > _LONG_ROW]
    blocks = len(np.unique(states))
    rows = len(lengths)
    entries = int(lengths.sum())
    work_at_once = rows**3 + _WORK_PER_ENTRY * entries * rows
    block_size = (rows + 2 * len(states)) / blocks
    work_by_period = blocks * block_size**3
    return work_at_once > _LEAST_GAIN * work_by_period
