"""Solving a long horizon in windows, between boxes that an earlier solve of the whole has set."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Floats, Ints
from ..lp.program import Matrices, Solution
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
    for each in range(count):
        columns = np.flatnonzero(free & (window[of_variable] == each))
        solution = solver.solve(problem.part(window[of_row] == each, columns, values))
        if solution is None:
            return None
        values[columns] = solution.values
    return problem.solution(values)
