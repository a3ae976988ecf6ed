"""Solving for very many storages, group by group.

A factorisation grows much faster than the number of storages in it. So they are dealt into groups
that act alike on the rows which link them, and each group is solved enlarged to the size of all.
The weighted mean of those solutions obeys every row, as each of them does; it is just not quite
optimal.
"""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..reading.case import Bools, Floats, Ints
from .program import ABSENT, Matrices, Solution
from .solver import Solver

logger = logging.getLogger(__name__)

_GROUP_SIZE = 25
_FEWEST_GROUPS = 3  # two take as long as the whole
_SHARED = -1  # in place of a storage or a group: present in every group's program


def solve_in_groups(
    solver: Solver, problem: Matrices, unit: float, links: Ints, members: Ints, sizes: Floats
) -> Solution | None:
    """A good solution without dual values, or the optimum where groups do not help.

    `links` are the rows in which storages meet. The (K, s) `members` are variables of each
    storage; whatever other rows tie to them is that storage's too. `sizes` are in MW.
    """
    free = problem.upper > problem.lower
    linking = np.zeros(len(problem.bound), bool)
    linking[links] = True
    owner = _owners(problem, linking, free, members)
    group_of = _deal(_leverage(problem, linking, owner, len(sizes)), sizes, owner[free])
    while problem.reward is None and group_of.max() > 0:
        group = np.where(owner == _SHARED, _SHARED, group_of[owner])
        totals = np.bincount(group_of + 1, sizes)[1:]
        values = _mean(solver, problem, unit, linking, group, totals / totals.sum())
        if values is not None:
            return Solution(values, np.zeros(len(linking)), float(problem.cost @ values))
        logger.debug("a group cannot stand in for all storages; joining the groups in pairs")
        group_of //= 2
    return solver.solve_matrices(problem, unit)


def _owners(problem: Matrices, linking: Bools, free: Bools, members: Ints) -> Ints:
    """The storage that each variable belongs to."""
    part = problem.parts(free, ~linking)[0]
    owner, real = np.full(part.max() + 1, _SHARED), (members != ABSENT) & free[members]
    owner[part[members[real]]] = np.nonzero(real)[1]
    return owner[part]


def _leverage(problem: Matrices, linking: Bools, owner: Ints, storages: int) -> sp.csc_array:
    """(links, s) each storage's share of how far all of them can move a row."""
    reach = problem.upper - problem.lower
    used = np.flatnonzero((owner != _SHARED) & np.isfinite(reach))
    per_storage = sp.csr_array((reach[used], (used, owner[used])), shape=(len(owner), storages))
    moves = abs(problem.rows[linking]) @ per_storage
    return sp.csc_array(sp.diags_array(1 / np.maximum(moves.sum(axis=1), 1e-300)) @ moves)


def _deal(leverage: sp.csc_array, sizes: Floats, owners: Ints) -> Ints:
    """Each storage's group. One that outweighs a group's part of some row has no stand-in."""
    weight = leverage.max(axis=0).toarray().ravel()
    variables = np.bincount(owners + 1, minlength=len(sizes) + 1)
    for count in range(-(-len(sizes) // _GROUP_SIZE), _FEWEST_GROUPS - 1, -1):
        dealt = (sizes > 0) & (weight > 0) & (weight * count < 1)
        own = variables[1:][dealt].sum()
        # What is shared is solved again with every group, so it must not outgrow one.
        if own >= count * (variables.sum() - own):
            break
    else:
        return np.full(len(sizes), _SHARED)
    group_of, load = np.full(len(sizes), _SHARED), np.zeros((count, leverage.shape[0]))
    for storage in np.flatnonzero(dealt)[np.argsort(-sizes[dealt], kind="stable")]:
        entries = slice(*leverage.indptr[storage : storage + 2])
        rows, share = leverage.indices[entries], leverage.data[entries]
        group_of[storage] = lightest = np.argmin(load[:, rows] @ share)
        load[lightest, rows] += share
    return group_of


def _mean(
    solver: Solver, problem: Matrices, unit: float, linking: Bools, group: Ints, shares: Floats
) -> Floats | None:
    entries, row_group = problem.rows.tocoo(), np.full(len(linking), _SHARED)
    np.maximum.at(row_group, entries.row, group[entries.col])
    row_group[linking] = _SHARED
    values = np.zeros(len(group))
    for each, share in enumerate(shares):
        rows = np.isin(row_group, (each, _SHARED))
        columns = np.flatnonzero(np.isin(group, (each, _SHARED)))
        part, factor = problem.cut(rows, columns), np.where(group[columns] == each, 1 / share, 1.0)
        in_link = np.repeat(linking[rows], np.diff(part.rows.indptr))
        part.rows.data[in_link] *= factor[part.rows.indices[in_link]]
        part = replace(part, cost=part.cost * factor, quadratic=part.quadratic * factor)
        solution = solver.solve_matrices(part, unit)
        if solution is None:
            return None
        values[columns] += share * factor * solution.values
    return values
