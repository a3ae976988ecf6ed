"""Solving a program: choose a solver, check its answer, and try one other when it fails."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..errors import SolverError
from ..reading.case import Bools, Floats
from . import backends
from .backends import Answer
from .program import ROUGH_GAPS, Matrices, Program, Solution

logger = logging.getLogger(__name__)

_FEASIBILITY = 1e-6  # the most by which an answer may break a row, in the program's unit
_SMALL_VARIABLES = 5_000
_SCALE_HINT = "Look for limits or powers that are orders of magnitude larger than the rest."

Backend = Callable[[Matrices, float], Answer]


class OutOfTime(SolverError):
    """The user's time limit has passed."""


class Solver:
    """`name` is the user's choice of a cvxpy solver; it is then the only one that is tried."""

    def __init__(self, name: str | None = None, time_limit_s: float | None = None) -> None:
        self.name, self._time_limit_s = name, time_limit_s
        self._deadline = time.monotonic() + (np.inf if time_limit_s is None else time_limit_s)

    def built_in(self) -> Solver:
        """For searches, which need dual values; it keeps the deadline."""
        solver = Solver(None, self._time_limit_s)
        solver._deadline = self._deadline
        return solver

    def solve(self, program: Program) -> Solution | None:
        """The checked optimum, or None if the program is infeasible."""
        return self.solve_matrices(program.matrices(), program.unit)

    def solve_matrices(self, original: Matrices, unit: float) -> Solution | None:
        reduction = _Reduction.of(original, unit)
        if reduction is None:
            return None
        problem, troubles = reduction.reduced, list[str]()
        if not len(problem.cost):
            return reduction.restore(Answer("solved", "", np.zeros(0)))
        for name, backend in self._candidates(problem):
            if troubles:
                logger.warning("%s; trying %s instead.", troubles[-1], name)
            answer = backend(problem, self._seconds_left())
            if answer.status == "infeasible":
                # PIQP's verdict is a heuristic, but on a draft a second opinion takes minutes.
                if name == "PIQP" and problem.style not in ROUGH_GAPS:
                    continue
                return None
            if answer.values is None:
                troubles.append(f"{name} stopped with the status {answer.detail}")
            elif not (miss := _worst_miss(problem, answer.values)) <= _FEASIBILITY:
                troubles.append(f"{name} broke a constraint by {miss * unit:.2g}")
            else:
                return reduction.restore(answer)
        self._seconds_left()
        cure = "Leave out `solver`, or choose" if self.name else "Choose"
        raise SolverError(
            f"No answer could be confirmed: {'; '.join(troubles)}. {cure} another solver. "
            + _SCALE_HINT
        )

    def solve_elastic(self, program: Program) -> Solution:
        """For a program that is feasible by construction."""
        solution = self.solve(program)
        if solution is None:
            raise SolverError(f"The solver called a feasible program infeasible. {_SCALE_HINT}")
        return solution

    def _seconds_left(self) -> float:
        left = self._deadline - time.monotonic()
        if left <= 0:
            raise OutOfTime(
                f"No confirmed band within time_limit_s={self._time_limit_s:g}. Allow more time, "
                'use fewer periods, or choose method="guarded".'
            )
        return left

    def _candidates(self, problem: Matrices) -> list[tuple[str, Backend]]:
        if problem.integer.any():
            return [("HIGHS", backends.with_highs)]
        if self.name is not None or problem.reward is not None:
            names = ["CLARABEL", "ECOS"] if self.name is None else [self.name]
            return [(name, partial(backends.with_cvxpy, name)) for name in names]
        clarabel, highs = ("CLARABEL", backends.with_clarabel), ("HIGHS", backends.with_highs)
        if problem.style == "simplex" and not problem.quadratic.any():
            return [highs, clarabel]
        if problem.style == "supernodal" and len(problem.cost) > _SMALL_VARIABLES:
            return [clarabel, ("PIQP", backends.with_piqp)]
        small = len(problem.cost) <= _SMALL_VARIABLES and not problem.quadratic.any()
        return [("PIQP", backends.with_piqp), highs if small else clarabel]


def _worst_miss(problem: Matrices, values: Floats) -> float:
    rows = problem.rows @ values - problem.bound
    misses = np.r_[rows, -rows[problem.equal], problem.lower - values, values - problem.upper]
    return float(misses.max())


@dataclass(frozen=True)
class _Reduction:
    """A program without fixed variables and empty rows, in its unit; and the way back."""

    original: Matrices
    reduced: Matrices
    free: Bools
    used_rows: Bools
    fixed: Floats
    sizes: Floats

    @classmethod
    def of(cls, original: Matrices, unit: float) -> _Reduction | None:
        if (original.lower > original.upper + _FEASIBILITY * unit).any():
            return None
        free = original.upper - original.lower > 1e-9 * unit
        fixed = np.where(free, 0.0, original.lower)
        bound = (original.bound - original.rows @ fixed) / unit
        sizes = np.where(original.integer, 1.0, unit)[free]
        rows = original.rows[:, free]
        rows.data *= (sizes / unit)[rows.indices]
        used = np.diff(rows.indptr) > 0
        if (np.where(original.equal, np.abs(bound), -bound)[~used] > _FEASIBILITY).any():
            return None

        reduced = Matrices(
            original.cost[free] * sizes / unit,
            original.quadratic[free] * sizes**2 / unit,
            rows if used.all() else rows[used],
            bound[used],
            original.equal[used],
            original.lower[free] / sizes,
            original.upper[free] / sizes,
            original.integer[free],
            original.state_of[free],
            original.style,
        )
        if (reward := original.reward) is not None:
            spread = sp.eye_array(len(free), format="csc")[:, free] * unit
            reduced = replace(reduced, reward=lambda x: reward(spread @ x + fixed))
        return cls(original, reduced, free, used, fixed, sizes)

    def restore(self, answer: Answer) -> Solution:
        original, values, duals = self.original, self.fixed.copy(), np.zeros(len(self.used_rows))
        assert answer.values is not None
        values[self.free] = answer.values * self.sizes
        values = np.clip(values, original.lower, original.upper)
        if answer.duals is not None:
            duals[self.used_rows] = answer.duals
        objective = original.cost @ values + original.quadratic @ values**2 / 2
        return Solution(values, duals, float(objective), answer.status == "solved")
