"""A problem with one trajectory that keeps every limit, or the reason why there is none."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ..algorithms.least_violation import NoTrajectoryError, with_demands_unmet
from ..algorithms.master import Trajectory
from ..algorithms.start import find_start
from ..core.arrays import Bools, Floats, Ints
from ..core.bisection import bisect
from ..core.case import Case
from ..core.forecasts import with_share_of_error
from ..core.notes import Subject
from ..diagnostics.explanation import explain, require_baseline_within_limits
from ..errors import InfeasibleError, Keyword, Message, SolverError, shortlist
from ..formulation.boxes import Corners
from ..formulation.problem import Problem, Terms
from ..lp.solver import Solver
from ..network.base import Flow

Found = TypeVar("Found")


@dataclass(frozen=True)
class Baseline:
    """The import that a band must contain."""

    import_mw: Floats
    schedule: Flow | None = None  # of the tables' schedule, if this is its import


class Feasible(NamedTuple):
    """A problem that has a solution, under these terms."""

    problem: Problem
    terms: Terms
    start: Trajectory


@dataclass(frozen=True, kw_only=True)
class StartSearch:
    """Our own choices give way before anything is refused."""

    build: Callable[[Terms], Problem]
    solver: Solver
    subject: Subject
    baseline: Baseline | None = None
    corners: Corners | None = None  # see `find_start`
    known: Floats | None = None

    def find(self, problem: Problem, terms: Terms) -> Feasible:
        """For the problem that `build` makes of these terms, or a more lenient one."""
        storages = problem.case.storages
        try:
            # A fault that has nothing to do with the baseline is the one to report.
            start = find_start(problem, self.solver, known=self.known, corners=self.corners)
            if self.baseline is None:
                return Feasible(problem, terms, start)
            return self._with_baseline(problem, terms, self.baseline)
        except NoTrajectoryError as error:
            failure = error
        if not terms.deferred_recovery and (storages.e_start < storages.e_min).any():
            terms = replace(terms, deferred_recovery=True)
            return self.find(self.build(terms), terms)
        physical = problem.network.physical
        if physical is not problem.network:
            return self.find(replace(problem, network=physical), terms)
        if self.baseline is not None and failure.problem.baseline_import is not None:
            raise explain(failure, self.baseline.schedule, self.subject)
        if storages.has_demand.any():
            failure = with_demands_unmet(failure, self.solver, self.corners)
        raise explain(failure, None, self.subject)

    def _with_baseline(self, problem: Problem, terms: Terms, baseline: Baseline) -> Feasible:
        problem = replace(problem, baseline_import=baseline.import_mw)
        require_baseline_within_limits(problem)
        schedule = baseline.schedule
        is_unsafe = schedule is not None and not problem.network.keeps_limits(schedule).all()
        start = find_start(
            problem, self.solver, known=self.known, doubtful=is_unsafe, corners=self.corners
        )
        return Feasible(problem, terms, start)


def covering(case: Case, find: Callable[[Case], Found]) -> Found:
    """What `find` returns. If the forecast error rules that out, say which share would not."""
    try:
        return find(case)
    except InfeasibleError as error:
        if not case.forecasts.uncertain:
            raise
        refusal = error

    def is_covered(_: Ints, percent: Floats) -> Bools:
        try:
            find(with_share_of_error(case, percent[0] / 100))
        except InfeasibleError:
            return np.array([False])
        return np.array([True])

    covered = np.array([0])
    beyond = np.array([100])
    with suppress(SolverError):  # out of time: what has been found so far still holds
        find(with_share_of_error(case, 0.0))  # a fault that is there anyway is the one to report
        bisect(covered, beyond, is_covered, absolute=1)
    share = f"{covered[0]} %"
    if not covered[0]:
        share = f"Less than {beyond[0]} %"
    elif beyond[0] - covered[0] > 1:
        share = f"At least {share}"
    hint = Message(
        f"{share} of this ", Keyword("forecast_error"), " could be covered in all periods."
    )
    raise InfeasibleError(Message.joined("\n", [str(refusal), hint]), refusal.violations)


def recovery_note(problem: Problem) -> list[str]:
    """For the user, if a storage starts below its minimum state of charge."""
    case = problem.case
    is_below = problem.storage.least < case.storages.e_min + problem.storage.drained
    if not is_below.any():
        return []
    names = shortlist(case.storage_elements[i] for i in np.flatnonzero(is_below[0]))
    when = "as far as the horizon allows"
    if not is_below[-1].any():
        when = f"by the end of period {case.index[is_below.any(axis=1).sum() - 1]}"
    return [f"The charge of {names} starts below min_e_mwh. Any dispatch brings it back {when}."]
