"""Solving a long horizon in windows, between boxes that an earlier solve of the whole has set."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Floats, Ints
from ..lp.program import ABSENT, Matrices, Solution
from ..lp.solver import Solver


def solve_in_windows(
    solver: Solver, problem: Matrices, states: Ints, earlier: Floats, length: int
) -> Solution | None:
    """A good solution without dual values; None if windows do not help or find none.

    The (T, n) `states` are the variables that link periods, and `earlier` their earlier values.
    """
    count = len(states) // length
    if count < 3 or problem.reward is not None:
        return None
    window_of_period = np.arange(len(states)) * count // len(states)
    borders = np.flatnonzero(np.diff(window_of_period))
    values, free = np.zeros(len(problem.cost)), np.ones(len(problem.cost), bool)
    values[states[borders]], free[states[borders]] = earlier[borders], False

    of_variable, of_row = problem.components(free, np.ones(len(problem.bound), bool))
    window = np.zeros(max(of_variable.max(), of_row.max()) + 1, int)
    window[of_variable[states]] = window_of_period[:, None]
    if len(np.unique(window[of_variable[free]])) < count:
        return None  # the objective links all periods
    of_variable = np.where(free, window[of_variable], ABSENT)
    return _solve_parts(solver, problem, of_variable, window[of_row], values)


def solve_components(solver: Solver, problem: Matrices, size: int) -> Solution | None:
    """The optimum, from batches of independent parts if it has more than `size` variables."""
    free = problem.upper > problem.lower
    if free.sum() <= size or problem.reward is not None:
        return solver.solve(problem)
    of_variable, of_row = problem.components(free, np.ones(len(problem.bound), bool))
    sizes = np.bincount(of_variable[free], minlength=len(of_variable) + len(of_row))
    batch = (np.cumsum(sizes) - 1) // (size // 5)
    of_variable = np.where(free, batch[of_variable], ABSENT)
    return _solve_parts(
        solver, problem, of_variable, batch[of_row], np.where(free, 0, problem.lower)
    )


def _solve_parts(
    solver: Solver, problem: Matrices, of_variable: Ints, of_row: Ints, values: Floats
) -> Solution | None:
    for each in np.unique(of_variable[of_variable != ABSENT]):
        columns = np.flatnonzero(of_variable == each)
        if (solution := solver.solve(problem.part(of_row == each, columns, values))) is None:
            return None
        values[columns] = solution.values
    return problem.solution(values)
