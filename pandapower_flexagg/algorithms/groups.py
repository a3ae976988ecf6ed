"""Solving for very many storages, group by group.

A factorisation grows much faster than the number of storages in it. So they are dealt into groups
that act alike on the rows which link them, and each group is solved enlarged to the size of all.
The weighted mean of those solutions obeys every row, as each of them does; it is just not quite
optimal.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Bools, Floats, Ints
from ..formulation.model import Model
from ..lp.program import ABSENT, Matrices, Solution
from ..lp.solver import Solver

_FEWEST_GROUPS = 3  # two take as long as the whole
_SHARED = -1  # in place of a storage or a group: present in every group's program


def solve_in_groups(solver: Solver, program: Matrices, model: Model, size: int) -> Solution | None:
    """A good solution without dual values, or the optimum where groups do not help.

    A group has about `size` storages.
    """
    is_free = program.upper > program.lower
    is_linking = np.zeros(len(program.bound), bool)
    for points in model.points.values():
        is_linking[points.rows] = True
    owner = _owners(program, is_linking, is_free, model)
    sizes = model.problem.controls.sizes[: model.storage.count]
    leverage = _leverage(program, is_linking, owner, len(sizes))
    group_of_storage = deal(leverage, sizes, owner[is_free], size)
    if program.reward is None and group_of_storage.max() > 0:
        group_of_variable = np.where(owner == _SHARED, _SHARED, group_of_storage[owner])
        is_dealt = group_of_storage != _SHARED
        group_sizes = np.bincount(group_of_storage[is_dealt], sizes[is_dealt])
        shares = group_sizes / group_sizes.sum()
        values = _mean_solution(solver, program, is_linking, group_of_variable, shares=shares)
        if values is not None:
            return program.solution(values)
    return solver.solve(program)


def _owners(program: Matrices, is_linking: Bools, is_free: Bools, model: Model) -> Ints:
    """The storage that each variable belongs to: its powers, and whatever is tied to them."""
    controls = model.problem.controls
    component = program.components(is_free, ~is_linking)[0]
    device_of_control = np.r_[np.arange(controls.devices), controls.reactive]
    x = np.vstack([points.controls for points in model.points.values()])
    of_storage = (x != ABSENT) & is_free[x] & (device_of_control < controls.storages)
    _, control = np.nonzero(of_storage)
    owner_of_component = np.full(component.max() + 1, _SHARED)
    owner_of_component[component[x[of_storage]]] = device_of_control[control]
    return owner_of_component[component]


def _leverage(program: Matrices, is_linking: Bools, owner: Ints, storages: int) -> sp.csc_array:
    """(links, s) each storage's share of how far all of them can move a row."""
    ranges = program.upper - program.lower
    used = np.flatnonzero((owner != _SHARED) & np.isfinite(ranges))
    per_storage = sp.csr_array((ranges[used], (used, owner[used])), shape=(len(owner), storages))
    moves = abs(program.rows[is_linking]) @ per_storage
    row_totals = np.maximum(moves.sum(axis=1), 1e-300)
    return sp.csc_array(sp.diags_array(1 / row_totals) @ moves)


def deal(leverage: sp.csc_array, sizes: Floats, owners: Ints, size: int) -> Ints:
    """Each storage's group. The largest go first, each to the group with least load on its rows.

    `owners` has the storage of each free variable.
    """
    count, is_dealt = _number_of_groups(leverage, sizes, owners, size)
    group_of = np.full(len(sizes), _SHARED)
    load = np.zeros((count, leverage.shape[0]))
    largest_first = np.flatnonzero(is_dealt)[np.argsort(-sizes[is_dealt], kind="stable")]
    for storage in largest_first:
        entries = slice(leverage.indptr[storage], leverage.indptr[storage + 1])
        rows = leverage.indices[entries]
        share = leverage.data[entries]
        lightest = np.argmin(load[:, rows] @ share)
        group_of[storage] = lightest
        load[lightest, rows] += share
    return group_of


def _number_of_groups(
    leverage: sp.csc_array, sizes: Floats, owners: Ints, size: int
) -> tuple[int, Bools]:
    """The most groups that pay, or 0; and (s) which storages are dealt into them.

    A storage that outweighs a group's part of some row has no stand-in, so all groups share it.
    """
    weight = leverage.max(axis=0).toarray().ravel()
    variables_per_storage = np.bincount(owners[owners != _SHARED], minlength=len(sizes))
    for count in range(math.ceil(len(sizes) / size), _FEWEST_GROUPS - 1, -1):
        is_dealt = (sizes > 0) & (weight > 0) & (weight * count < 1)
        dealt_variables = variables_per_storage[is_dealt].sum()
        shared_variables = len(owners) - dealt_variables
        # What is shared is solved again with every group, so it must not outgrow one.
        if dealt_variables >= count * shared_variables:
            return count, is_dealt
    return 0, np.zeros(len(sizes), bool)


def _mean_solution(
    solver: Solver, program: Matrices, is_linking: Bools, group_of: Ints, *, shares: Floats
) -> Floats | None:
    """The groups' solutions, weighted by their `shares`. None if one has no solution."""
    entries = program.rows.tocoo()
    group_of_row = np.full(len(is_linking), _SHARED)
    np.maximum.at(group_of_row, entries.row, group_of[entries.col])
    group_of_row[is_linking] = _SHARED
    values = np.zeros(len(group_of))
    for group, share in enumerate(shares):
        rows = np.isin(group_of_row, (group, _SHARED))
        columns = np.flatnonzero(np.isin(group_of, (group, _SHARED)))
        # The other groups stay at the centre.
        part = program.part(rows, columns, program.centre)
        factor = np.where(group_of[columns] == group, 1 / share, 1.0)
        solution = solver.solve(_enlarged(part, is_linking[rows], factor))
        if solution is None:
            return None
        values[columns] += share * factor * solution.values
    return values


def _enlarged(part: Matrices, is_linking: Bools, factor: Floats) -> Matrices:
    """Each variable's move from the centre counts `factor` times, in the costs and linking rows.

    The rows of `part` are changed in place.
    """
    at_centre_before = part.rows @ part.centre
    in_linking_row = np.repeat(is_linking, np.diff(part.rows.indptr))
    part.rows.data[in_linking_row] *= factor[part.rows.indices[in_linking_row]]
    return replace(
        part,
        cost=part.cost * factor,
        quadratic=part.quadratic * factor,
        bound=part.bound + part.rows @ part.centre - at_centre_before,
        is_feasible=False,
    )
