"""A problem together with one course that keeps every limit, or the reason why there is none."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..algorithms.master import Course
from ..algorithms.start import NoCourse, find_start, with_needs_unmet
from ..core.arrays import Floats
from ..diagnostics.explanation import explain, require_baseline_within_limits
from ..errors import shortlist
from ..formulation.boxes import Corners
from ..formulation.problem import Problem, Terms
from ..lp.solver import Solver
from ..network.base import Flow
from ..network.limits import FIRST_GRID_LIMIT


@dataclass(frozen=True)
class Baseline:
    import_mw: Floats
    schedule: Flow | None = None  # of the tables' schedule, if this is its import
    controls: Floats | None = None  # (T, m) that are said to import this


def feasible_problem(
    problem: Problem,
    terms: Terms,
    build: Callable[[Terms], Problem],
    solver: Solver,
    on_iteration: Callable[[], object],
    *,
    baseline: Baseline | None = None,
    wanted: str = "band",
    corners: Corners | None = None,
    known: Floats | None = None,
) -> tuple[Problem, Terms, Course]:
    """Our own choices give way before anything is refused. `build` makes a problem anew."""
    storages = problem.case.storages
    schedule = baseline.schedule if baseline else None
    unsafe = schedule is not None and bool(
        (schedule.excess[:, FIRST_GRID_LIMIT:] > problem.network.tolerance).any()
    )
    known = baseline.controls if baseline and baseline.controls is not None else known
    while True:
        try:
            # A fault that has nothing to do with the baseline is the one to report.
            start = find_start(problem, solver, on_iteration, known=known, corners=corners)
            if baseline is not None:
                problem = replace(problem, baseline=baseline.import_mw)
                require_baseline_within_limits(problem)
                start = find_start(
                    problem, solver, on_iteration, known=known, doubtful=unsafe, corners=corners
                )
            return problem, terms, start
        except NoCourse as error:
            failure = error
            if not terms.patient and (storages.e_start < storages.e_min).any():
                terms = replace(terms, patient=True)
                problem = build(terms)
            elif (physical := problem.network.physical) is not problem.network:
                problem = replace(problem, network=physical, baseline=None)
            else:
                flow = None if problem.baseline is None else schedule
                if storages.needy.any() and problem.baseline is None:
                    failure = with_needs_unmet(failure, solver, on_iteration, corners)
                raise explain(failure, flow, wanted) from None


def reserve_note(problem: Problem) -> list[str]:
    case = problem.case
    short = problem.storage.least < case.storages.e_min + problem.storage.drained
    if not short.any():
        return []
    names = shortlist(case.storage_elements[i] for i in np.flatnonzero(short[0]))
    back = "as far as the horizon allows"
    if not short[-1].any():
        back = f"by the end of period {case.index[short.any(axis=1).sum() - 1]}"
    return [f"The charge of {names} starts below min_e_mwh. Any dispatch brings it back {back}."]
