"""Solving a long horizon in windows, between boxes that an earlier solve of the whole has set."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..reading.case import Floats, Ints
from .program import Matrices, Solution
from .solver import Solver

_WINDOW = 96  # periods


def solve_in_windows(
    solver: Solver, problem: Matrices, unit: float, states: Ints, earlier: Floats
) -> Solution | None:
    """A good solution without dual values; None if windows do not help or find none.

    The (T, n) `states` are the variables that link periods, and `earlier` their earlier values.
    """
    count = len(states) // _WINDOW
    if count < 3 or problem.reward is not None:
        return None
    window_of_period = np.arange(len(states)) * count // len(states)
    borders = np.flatnonzero(np.diff(window_of_period))
    values, free = np.zeros(len(problem.cost)), np.ones(len(problem.cost), bool)
    values[states[borders]], free[states[borders]] = earlier[borders], False
    problem = replace(problem, bound=problem.bound - problem.rows @ values)

    of_variable, of_row = problem.parts(free, np.ones(len(problem.bound), bool))
    window = np.zeros(max(of_variable.max(), of_row.max()) + 1, int)
    window[of_variable[states]] = window_of_period[:, None]
    if len(np.unique(window[of_variable[free]])) < count:
        return None  # the objective links all periods
    for each in range(count):
        columns = np.flatnonzero(free & (window[of_variable] == each))
        solution = solver.solve_matrices(problem.cut(window[of_row] == each, columns), unit)
        if solution is None:
            return None
        values[columns] = solution.values
    return Solution(values, np.zeros(len(problem.bound)), float(problem.cost @ values))
