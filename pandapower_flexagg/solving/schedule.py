"""From a checked case to its schedule."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..algorithms.master import Trajectory
from ..algorithms.tolerances import ALLOWANCE
from ..core.arrays import Floats
from ..core.case import Case
from ..core.forecasts import is_table
from ..core.inputs import Inputs
from ..core.notes import Kind, Note, Subject
from ..errors import SolverError
from ..formulation.error_rules import Capped
from ..formulation.problem import Problem, Terms
from ..formulation.tariff import Tariff
from ..formulation.uncertainty import robust_problem
from ..lp.solver import OutOfTimeError, Solver
from ..methods import schedule
from ..network.composing import regulated
from ..network.dc import IGNORES_TAPS
from ..network.wrappers import admitting
from ..results.dispatch import Dispatch
from .baseline import with_caps
from .feasible import StartSearch, covering
from .tables import as_dispatch

_SOLVER_NOISE = 3e-6  # of a control's size: an interior point stays this far from a kink
_MOST_CLEANINGS = 4


def solve_schedule(
    case: Case,
    inputs: Inputs,
    network_name: str,
    terms: Terms,
    *,
    solver: Solver,
    tariff: Tariff | None = None,
    with_share: bool = True,
) -> tuple[Dispatch, list[str]]:
    """A safe schedule, with its cost at the `tariff`; and its caveats.

    It is the nearest to the baseline in `terms`, or else the cheapest, or else the nearest to the
    tables. `with_share`, a refusal says how much of the forecast error could be covered.
    """
    search = ScheduleSearch(network_name, solver, tariff if terms.baseline is None else None)
    problem, x = search.best(case, terms, with_share=with_share)
    caps = None
    if case.forecasts.uncertain:
        if search.tariff is not None:
            x[:, : problem.controls.devices] = search.raised_caps(case, problem, x)
        x, caps = Capped.powers_and_caps(case, x)
    if case.forecasts.uncertain or regulated(case, network_name):
        intact = replace(case, outages=())
        problem = replace(Problem.physical(intact, network_name, terms), storage=problem.storage)
    dispatch = as_dispatch(problem, network_name, inputs, x, tariff)
    caveats = [note.text(Subject.SCHEDULE) for note in dict.fromkeys(search.notes)]
    if case.has_tap_control and not regulated(case, network_name):
        caveats.insert(0, IGNORES_TAPS)
    if case.inverters is not None and problem.network.note:
        caveats.insert(0, problem.network.note)
    caveats += case.caveats
    return dispatch if caps is None else with_caps(dispatch, case, caps), caveats


@dataclass(frozen=True)
class ScheduleSearch:
    """Finds (T, m) controls: the cheapest at the `tariff`, or without one the nearest."""

    network_name: str
    solver: Solver
    tariff: Tariff | None = None
    notes: list[Note] = field(default_factory=list)

    def best(self, case: Case, terms: Terms, *, with_share: bool) -> tuple[Problem, Floats]:
        """The controls, and the problem that they solve."""
        found = self._without_start(case, terms)
        if found is not None:
            return found
        find = partial(self._start, terms)
        problem, start = covering(case, find) if with_share else find(case)
        if start is None:
            return problem, problem.controls.nearest_to_baseline
        return problem, self.optimum(case, problem, start)

    def meeting_demands(self, case: Case, terms: Terms) -> Floats | None:
        """Controls that give the storages the energy that they need, if any are found at once."""
        found = self._without_start(case, terms)
        return None if found is None else found[1]

    def _problem(self, case: Case, terms: Terms) -> Problem:
        return robust_problem(
            case, self.network_name, terms, Capped(beyond_forecast=self.tariff is None)
        )

    def baseline_is_best(self, problem: Problem) -> bool:
        if self.tariff is not None:
            return False
        x = problem.controls.nearest_to_baseline
        if not problem.storage.admits(x[:, : problem.storage.count]).all():
            return False
        return bool(problem.is_feasible(problem.network.flow_along(x)).all())

    def _without_start(self, case: Case, terms: Terms) -> tuple[Problem, Floats] | None:
        """With energy demands or outages, any safe trajectory is harder to find than the best."""
        if not (case.storages.has_demand.any() or case.outages):
            return None
        problem = self._problem(case, terms)
        if self.baseline_is_best(problem):
            return problem, problem.controls.nearest_to_baseline
        try:
            return problem, self.optimum(case, problem, None)
        except OutOfTimeError:
            raise
        except SolverError:
            return None

    def _start(self, terms: Terms, case: Case) -> tuple[Problem, Trajectory | None]:
        """No start is needed if the baseline is the answer."""
        problem = self._problem(case, terms)
        if self.baseline_is_best(problem):
            return problem, None
        build = partial(self._problem, case)
        search = StartSearch(build=build, solver=self.solver, subject=Subject.SCHEDULE)
        problem, _, start = search.find(problem, terms)
        return problem, start

    def optimum(self, case: Case, problem: Problem, start: Trajectory | None) -> Floats:
        if self.tariff is not None:
            outcome = schedule.cheapest(problem, self.tariff, self.solver, start)
        else:
            forecast = np.full(problem.controls.baseline.shape, np.inf)
            if case.forecasts.uncertain:
                sgens = np.flatnonzero(is_table(case, "sgen"))
                forecast[:, sgens] = case.devices.p_max[:, sgens]
            outcome = schedule.nearest(problem, forecast, self.solver, start)
        self.notes.extend(outcome.notes)
        return _cleaned(problem, outcome.result)

    def raised_caps(self, case: Case, problem: Problem, x: Floats) -> Floats:
        """(T, d) the cheapest day is for the forecast. Its caps are a schedule of sgens alone."""
        p = x[:, : problem.controls.devices]
        q = case.devices.q_min.copy()
        q[:, problem.controls.reactive] = x[:, problem.controls.devices :]
        sgens = is_table(case, "sgen")
        only_sgens_free = replace(
            case.devices,
            p_min=np.where(sgens, case.devices.p_min, p),
            p_max=np.where(sgens, case.devices.p_max, p),
            q_min=q,
            q_max=q,
        )
        case = replace(case, devices=only_sgens_free, storages=case.storages.without_any())
        rule = Capped(beyond_forecast=True, at_most_baseline=True)
        problem = robust_problem(
            case, self.network_name, Terms("general", baseline=np.array([p, q])), rule
        )
        network = admitting(problem.network, problem.network.flow_along(p), np.inf)
        problem = replace(problem, network=network)
        unpriced = replace(self, tariff=None)
        if unpriced.baseline_is_best(problem):
            return problem.controls.nearest_to_baseline
        try:
            return unpriced.optimum(case, problem, Trajectory.of(problem, p))
        except SolverError:
            self.notes.append(Note(Kind.LOW_CAPS))
            return p


def _cleaned(problem: Problem, x: Floats) -> Floats:
    """Exactly within the energy limits, and exactly on the baseline where it nearly is."""
    baseline = problem.controls.nearest_to_baseline
    is_near = np.abs(x - baseline) <= _SOLVER_NOISE * problem.controls.sizes
    for _ in range(_MOST_CLEANINGS):
        cleaned = problem.storage.within_limits(np.where(is_near, baseline, x))
        unsafe = ~problem.is_feasible(problem.network.flow_along(cleaned), ALLOWANCE)
        if not unsafe.any():
            return cleaned
        is_near[unsafe] = False
        is_near[: np.flatnonzero(unsafe)[-1], : problem.storage.count] = False
    return problem.storage.within_limits(x)
