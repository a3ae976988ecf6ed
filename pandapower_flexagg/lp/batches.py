"""Solving a very large program whose parts are independent, a few of them at a time."""

from __future__ import annotations

import numpy as np

from .program import ABSENT, Matrices, Solution
from .solver import Solver

_BATCHES_PER_SIZE = 5  # a batch has about a fifth of the variables that call for batches


def solve_in_batches(solver: Solver, problem: Matrices, size: int) -> Solution | None:
    """The optimum; without dual values if it has more than `size` variables."""
    free = problem.upper > problem.lower
    if free.sum() <= size or problem.reward is not None:
        return solver.solve(problem)
    all_rows = np.ones(len(problem.bound), bool)
    part_of_variable, part_of_row = problem.components(free, all_rows)
    most_parts = len(part_of_variable) + len(part_of_row)
    part_sizes = np.bincount(part_of_variable[free], minlength=most_parts)
    batch_of_part = (np.cumsum(part_sizes) - 1) // (size // _BATCHES_PER_SIZE)
    batch_of_variable = np.where(free, batch_of_part[part_of_variable], ABSENT)
    batch_of_row = batch_of_part[part_of_row]

    values = np.where(free, 0, problem.lower)
    for batch in np.unique(batch_of_variable[free]):
        columns = np.flatnonzero(batch_of_variable == batch)
        solution = solver.solve(problem.part(batch_of_row == batch, columns, values))
        if solution is None:
            return None
        values[columns] = solution.values
    return problem.solution(values)
