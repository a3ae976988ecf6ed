"""A program as solvers like it, and the way back from their answer."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Bools, Floats
from .program import Matrices, Solution

FEASIBILITY = 1e-6  # the most by which an answer may break a row, in the program's unit
_FIXED_RANGE = 1e-9  # in that unit; a variable with no more room counts as fixed


@dataclass(frozen=True)
class Presolved:
    """A program without fixed variables and empty rows, in its unit, counted from its centre."""

    original: Matrices
    reduced: Matrices
    free: Bools  # which of the original variables are left
    used_rows: Bools  # and which rows
    origin: Floats  # the original variables where the reduced ones are 0
    sizes: Floats  # the unit of each reduced variable

    def restore(self, values: Floats, duals: Floats | None) -> Solution:
        """The original program's solution, from the reduced one's."""
        all_values = self.origin.copy()
        all_duals = np.zeros(len(self.used_rows))
        all_values[self.free] += values * self.sizes
        all_duals[self.used_rows] = 0.0 if duals is None else duals
        original = self.original
        return original.solution(np.clip(all_values, original.lower, original.upper), all_duals)


def presolve(original: Matrices) -> Presolved | None:
    """The reduced program; None if the bounds or an empty row show that it is infeasible."""
    unit = original.unit
    if (original.lower > original.upper + FEASIBILITY * unit).any():
        return None
    free = original.upper - original.lower > _FIXED_RANGE * unit
    origin = np.where(free, original.centre, original.lower)
    bound = (original.bound - original.rows @ origin) / unit
    sizes = np.where(original.integer, 1.0, unit)[free]
    rows = original.rows[:, free]
    rows.data *= (sizes / unit)[rows.indices]
    used = np.diff(rows.indptr) > 0
    missed_by = np.where(original.equal, np.abs(bound), -bound)
    if (missed_by[~used] > FEASIBILITY).any():
        return None
    reduced = replace(
        original,
        cost=original.cost[free] * sizes / unit,
        quadratic=original.quadratic[free] * sizes**2 / unit,
        centre=np.zeros(len(sizes)),
        rows=rows if used.all() else rows[used],
        bound=bound[used],
        equal=original.equal[used],
        family=original.family[used],
        lower=(original.lower - origin)[free] / sizes,
        upper=(original.upper - origin)[free] / sizes,
        integer=original.integer[free],
        stage=original.stage[free],
        unit=1.0,
        constant=(float(original.cost @ origin) + original.constant) / unit,
    )
    reward = original.reward
    if reward is not None:
        to_original = sp.eye_array(len(free), format="csc")[:, free] * unit
        reduced = replace(reduced, reward=lambda x: reward(to_original @ x + origin) / unit)
    return Presolved(
        original=original, reduced=reduced, free=free, used_rows=used, origin=origin, sizes=sizes
    )


def bounds_from_single_rows(problem: Matrices) -> Matrices:
    """Turn inequalities with one free variable into its bounds. They give way to each other."""
    free = problem.upper > problem.lower
    rows = problem.rows @ sp.diags_array(free.astype(float))
    rows.eliminate_zeros()
    single = (np.diff(rows.indptr) <= 1) & ~problem.equal
    fixed_values = np.where(free, 0.0, problem.lower)
    bound = (problem.bound - problem.rows @ fixed_values)[single]
    entries = rows[single].tocoo()
    lower = problem.lower.copy()
    upper = problem.upper.copy()
    limit = bound[entries.row] / entries.data
    is_upper = entries.data > 0
    np.minimum.at(upper, entries.col[is_upper], limit[is_upper])
    np.maximum.at(lower, entries.col[~is_upper], limit[~is_upper])
    lower = np.minimum(lower, problem.upper)
    rest = problem.part(~single, np.arange(len(free)), lower)
    return replace(rest, lower=lower, upper=np.maximum(upper, lower))
