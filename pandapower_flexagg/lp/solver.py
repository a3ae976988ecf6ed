"""Solving a program: choose a solver, check its answer, and try one other when it fails."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..core.arrays import Floats
from ..errors import Keyword, Message, Setting, SolverError
from . import backends
from .presolve import FEASIBILITY, presolve
from .program import Matrices, Program, Solution

logger = logging.getLogger(__name__)

_SMALL_VARIABLES = 5_000  # up to here, simplex is a quick second opinion
_SCALE_HINT = "Look for limits or powers that are orders of magnitude larger than the rest."
CALLED_INFEASIBLE = f"The solver called a feasible program infeasible. {_SCALE_HINT}"

Backend = Callable[[Matrices, float], backends.Answer]  # from a program and its time limit


class OutOfTimeError(SolverError):
    """The user's time limit has passed."""


@dataclass(frozen=True)
class Solver:
    """Solves programs, all within one time limit.

    `name` is the user's choice of a cvxpy solver, the only one tried on linear programs.
    """

    name: str | None = None
    time_limit_s: float = np.inf
    on_iteration: Callable[[], object] = lambda: None  # for a progress bar; algorithms call it
    began: float = field(default_factory=lambda: time.monotonic())

    def built_in(self) -> Solver:
        """Without the user's choice but with the deadline, for searches that need dual values."""
        return replace(self, name=None)

    @property
    def share_of_time_used(self) -> float:
        return (time.monotonic() - self.began) / self.time_limit_s

    def solve(self, original: Matrices) -> Solution | None:
        """The checked optimum, or None if the program is infeasible."""
        presolved = presolve(original)
        if presolved is None:
            return None
        problem = presolved.reduced
        troubles = list[str]()
        if not len(problem.cost):
            return presolved.restore(np.zeros(0), None)
        for name, backend in self._candidates(problem):
            if troubles:
                logger.info("%s; trying %s instead.", troubles[-1], name)
            answer = backend(problem, self._seconds_left())
            if answer.status == "infeasible":
                # PIQP's verdict is a heuristic, but on a coarse solve a second one takes minutes.
                if name == "PIQP" and (problem.is_feasible or not problem.gap):
                    continue
                return None
            if answer.values is None:
                troubles.append(f"{name} stopped with the status {answer.detail}")
                continue
            miss = _worst_miss(problem, answer.values)
            if miss <= FEASIBILITY:
                solution = presolved.restore(answer.values, answer.duals)
                return replace(solution, gap=answer.gap * original.unit)
            troubles.append(f"{name} broke a constraint by {miss * original.unit:.2g}")
        self._seconds_left()  # if the time has run out, that is the cause to report
        raise self._failure(troubles)

    def solve_feasible(self, program: Program) -> Solution:
        """For a program that is feasible by construction."""
        solution = self.solve(program.matrices())
        if solution is None:
            raise SolverError(CALLED_INFEASIBLE)
        return solution

    def _failure(self, troubles: list[str]) -> SolverError:
        cure: Message | str = ""
        if self.name:
            cure = Message("Leave out ", Keyword("solver", "`{}`"), ", or choose another. ")
        causes = "; ".join(troubles)
        return SolverError(Message(f"No answer could be confirmed: {causes}. ", cure, _SCALE_HINT))

    def _seconds_left(self) -> float:
        """Raises an error if there are none."""
        used = self.share_of_time_used
        if used >= 1:
            raise OutOfTimeError(
                Message(
                    "Nothing was confirmed within ",
                    Setting("time_limit_s", self.time_limit_s, "{:g}"),
                    ". Allow more time, or use fewer periods.",
                )
            )
        return (1 - used) * self.time_limit_s

    def _candidates(self, problem: Matrices) -> list[tuple[str, Backend]]:
        """The solvers to try, in order."""
        piqp = ("PIQP", backends.with_piqp)
        clarabel = ("CLARABEL", backends.with_clarabel)
        highs = ("HIGHS", backends.with_highs)
        linear = not problem.quadratic.any()
        small = len(problem.cost) <= _SMALL_VARIABLES
        if problem.integer.any():
            return [highs]
        if (self.name and linear) or problem.reward is not None:
            names = [self.name] if self.name else ["CLARABEL", "ECOS"]
            return [(name, partial(backends.with_cvxpy, name)) for name in names]
        if problem.algorithm == "simplex" and linear:
            return [highs, clarabel]
        if problem.algorithm == "supernodal" and not small:
            return [clarabel, piqp]
        return [piqp, highs if small and linear else clarabel]


def _worst_miss(problem: Matrices, values: Floats) -> float:
    """The most by which these values break a row or a bound."""
    rows = problem.rows @ values - problem.bound
    misses = np.r_[rows, -rows[problem.equal], problem.lower - values, values - problem.upper]
    return float(misses.max())
