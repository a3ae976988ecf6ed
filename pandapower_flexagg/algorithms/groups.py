"""Solving for very many storages, group by group.

A factorisation grows much faster than the number of storages in it. So they are dealt into groups
that act alike on the rows which link them, and each group is solved enlarged to the size of all.
The weighted mean of those solutions obeys every row, as each of them does; it is just not quite
optimal.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Bools, Floats, Ints
from ..formulation.model import Model
from ..lp.program import ABSENT, Matrices, Solution
from ..lp.solver import Solver

_FEWEST_GROUPS = 3  # two take as long as the whole
_SHARED = -1  # in place of a storage or a group: present in every group's program


def solve_in_groups(solver: Solver, problem: Matrices, model: Model, size: int) -> Solution | None:
    """A good solution without dual values, or the optimum where groups do not help."""
    free = problem.upper > problem.lower
    linking = np.zeros(len(problem.bound), bool)
    for points in model.points.values():
        linking[points.rows] = True
    owner = _owners(problem, linking, free, model)
    sizes = model.problem.controls.sizes
    sizes = sizes[: model.storage.count]
    group_of = deal(_leverage(problem, linking, owner, len(sizes)), sizes, owner[free], size)
    if problem.reward is None and group_of.max() > 0:
        group = np.where(owner == _SHARED, _SHARED, group_of[owner])
        totals = np.bincount(group_of + 1, sizes)[1:]
        if (values := _mean(solver, problem, linking, group, totals / totals.sum())) is not None:
            return problem.solution(values)
    return solver.solve(problem)


def _owners(problem: Matrices, linking: Bools, free: Bools, model: Model) -> Ints:
    """The storage that each variable belongs to: its powers, and whatever is tied to them."""
    controls = model.problem.controls
    component = problem.components(free, ~linking)[0]
    device = np.r_[np.arange(controls.devices), controls.reactive]
    members = np.vstack([points.controls for points in model.points.values()])
    owner = np.full(component.max() + 1, _SHARED)
    real = (members != ABSENT) & free[members] & (device < controls.storages)
    owner[component[members[real]]] = device[np.nonzero(real)[1]]
    return owner[component]


def _leverage(problem: Matrices, linking: Bools, owner: Ints, storages: int) -> sp.csc_array:
    """(links, s) each storage's share of how far all of them can move a row."""
    reach = problem.upper - problem.lower
    used = np.flatnonzero((owner != _SHARED) & np.isfinite(reach))
    per_storage = sp.csr_array((reach[used], (used, owner[used])), shape=(len(owner), storages))
    moves = abs(problem.rows[linking]) @ per_storage
    return sp.csc_array(sp.diags_array(1 / np.maximum(moves.sum(axis=1), 1e-300)) @ moves)


def deal(leverage: sp.csc_array, sizes: Floats, owners: Ints, size: int) -> Ints:
    """Each storage's group. One that outweighs a group's part of some row has no stand-in."""
    weight = leverage.max(axis=0).toarray().ravel()
    variables = np.bincount(owners + 1, minlength=len(sizes) + 1)
    for count in range(-(-len(sizes) // size), _FEWEST_GROUPS - 1, -1):
        dealt = (sizes > 0) & (weight > 0) & (weight * count < 1)
        own = variables[1:][dealt].sum()
        # What is shared is solved again with every group, so it must not outgrow one.
        if own >= count * (variables.sum() - own):
            break
    else:
        return np.full(len(sizes), _SHARED)
    group_of = np.full(len(sizes), _SHARED)
    load = np.zeros((count, leverage.shape[0]))
    for storage in np.flatnonzero(dealt)[np.argsort(-sizes[dealt], kind="stable")]:
        entries = slice(*leverage.indptr[storage : storage + 2])
        rows = leverage.indices[entries]
        share = leverage.data[entries]
        group_of[storage] = lightest = np.argmin(load[:, rows] @ share)
        load[lightest, rows] += share
    return group_of


def _mean(
    solver: Solver, problem: Matrices, linking: Bools, group: Ints, shares: Floats
) -> Floats | None:
    entries = problem.rows.tocoo()
    row_group = np.full(len(linking), _SHARED)
    np.maximum.at(row_group, entries.row, group[entries.col])
    row_group[linking] = _SHARED
    values = np.zeros(len(group))
    for each, share in enumerate(shares):
        rows = np.isin(row_group, (each, _SHARED))
        columns = np.flatnonzero(np.isin(group, (each, _SHARED)))
        part = problem.part(rows, columns, problem.centre)
        # A group's moves away from the centre are enlarged; the other groups stay there.
        factor = np.where(group[columns] == each, 1 / share, 1.0)
        before = part.rows @ part.centre
        in_link = np.repeat(linking[rows], np.diff(part.rows.indptr))
        part.rows.data[in_link] *= factor[part.rows.indices[in_link]]
        bound = part.bound + part.rows @ part.centre - before
        part = replace(
            part,
            cost=part.cost * factor,
            quadratic=part.quadratic * factor,
            bound=bound,
            is_feasible=False,
        )
        if (solution := solver.solve(part)) is None:
            return None
        values[columns] += share * factor * solution.values
    return values
