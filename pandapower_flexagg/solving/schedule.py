"""From a checked case to its schedule."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.dispatch_step import Decision
from ..algorithms.master import Course
from ..algorithms.separation import Separator
from ..algorithms.signs import CourseSigns, Signs
from ..algorithms.start import feasible
from ..algorithms.tuning import Tuning, tuning_for_schedule
from ..core.arrays import Floats
from ..core.case import Case
from ..core.forecasts import is_table, limits_under
from ..core.inputs import Inputs
from ..core.notes import Kind, Subject
from ..errors import SolverError
from ..formulation.costs import Costs
from ..formulation.problem import Problem, Terms
from ..formulation.storage import StorageModel
from ..formulation.uncertainty import regulated, schedule_problem
from ..lp.solver import OutOfTime, Solver
from ..methods.schedule import Schedule
from ..network import NETWORKS
from ..network.controllers import settled_course
from ..network.dc import IGNORES_TAPS
from ..results.dispatch import Dispatch
from ..results.history import Presenter, Record
from .baseline import with_caps
from .coverage import covering
from .feasible import feasible_problem

_NEGLIGIBLE_SAVING = 5e-3  # of what the storages' energy costs or earns


def solve_schedule(
    case: Case,
    inputs: Inputs,
    network: str,
    terms: Terms,
    prices: Floats | None,
    solver: Solver,
    on_iteration: Callable[[], object],
    *,
    with_share: bool = True,
) -> tuple[Dispatch, list[str]]:
    """The nearest to the plan in `terms` or in the tables, or the cheapest; and its caveats.

    `with_share`, a refusal takes the time to say how much of the forecast error could be covered.
    """
    search = _Search(network, solver, on_iteration)
    uncertain = case.forecasts.uncertain
    if case.taps is not None and case.taps.control is not None and network == "dc":
        search.caveats.append(IGNORES_TAPS)
    if (found := search.directly(case, terms, prices)) is not None:
        problem, x = found
    else:
        find = partial(search.start, terms, prices is not None)
        problem, start = covering(case, find) if with_share else find(case)
        x = search.optimum(case, problem, start, prices)
    if not uncertain:
        return _dispatch(problem, network, inputs, x, prices), search.caveats
    if prices is not None:
        x[:, : problem.controls.devices] = _raised_caps(search, case, problem, x)
    caps = x[:, : problem.controls.devices].copy()
    sgens = np.flatnonzero(is_table(case, "sgen"))
    x[:, sgens] = np.minimum(caps, case.devices.p_max)[:, sgens]
    caps = np.where(caps >= limits_under(case, case.forecasts.high)[1], np.inf, caps)
    return with_caps(_dispatch(problem, network, inputs, x, prices), case, caps), search.caveats


@dataclass
class _Search:
    network: str
    solver: Solver
    on_iteration: Callable[[], object]
    caveats: list[str] = field(default_factory=list)

    def directly(
        self, case: Case, terms: Terms, prices: Floats | None
    ) -> tuple[Problem, Floats] | None:
        """With needs to meet, finding any safe course takes longer than finding the best one."""
        if not case.storages.needy.any():
            return None
        problem = schedule_problem(case, self.network, terms, beyond_forecast=prices is None)
        if prices is None and _plan_is_safe(problem):
            return problem, _clipped_plan(problem)
        try:
            return problem, self._optimise(case, problem, None, prices)
        except OutOfTime:
            raise
        except SolverError:
            return None

    def start(self, terms: Terms, priced: bool, case: Case) -> tuple[Problem, Course | None]:
        """No course is needed if the plan is the answer."""
        build = partial(schedule_problem, case, self.network, beyond_forecast=not priced)
        problem = build(terms)
        if not priced and _plan_is_safe(problem):
            return problem, None
        given = problem, terms, build, self.solver, self.on_iteration
        problem, _, start = feasible_problem(*given, wanted="safe schedule")
        return problem, start

    def optimum(
        self, case: Case, problem: Problem, start: Course | None, prices: Floats | None
    ) -> Floats:
        return (
            _clipped_plan(problem)
            if start is None
            else self._optimise(case, problem, start, prices)
        )

    def _optimise(
        self, case: Case, problem: Problem, start: Course | None, prices: Floats | None
    ) -> Floats:
        forecast = np.full(problem.controls.plan.shape, np.inf)
        if case.forecasts.uncertain:
            sgens = np.flatnonzero(is_table(case, "sgen"))
            forecast[:, sgens] = case.devices.p_max[:, sgens]
        x, caveats = _optimise(problem, prices, forecast, start, self.solver, self.on_iteration)
        self.caveats += [caveat for caveat in caveats if caveat not in self.caveats]
        return x


def _raised_caps(search: _Search, case: Case, problem: Problem, x: Floats) -> Floats:
    """(T, d) the cheapest day is for the forecast. Its caps are a schedule of the sgens alone."""
    controls = problem.controls
    devices = case.devices
    p = x[:, : controls.devices]
    q = devices.q_min.copy()
    q[:, controls.reactive] = x[:, controls.devices :]
    none = case.storages.without_any()
    sgens = is_table(case, "sgen")
    held = replace(
        devices,
        p_min=np.where(sgens, devices.p_min, p),
        p_max=np.where(sgens, devices.p_max, p),
        q_min=q,
        q_max=q,
    )
    case = replace(case, devices=held, storages=none)
    terms = Terms("general", plan=np.array([p, q]))
    problem = schedule_problem(case, search.network, terms, beyond_forecast=True, at_most=True)
    flow = problem.network.flow(np.arange(len(p)), p)
    problem.network.limits.admit(flow.periods, flow.excess, np.inf)
    try:
        start = None if _plan_is_safe(problem) else Course.of(problem, p)
        return search.optimum(case, problem, start, None)
    except SolverError:
        search.caveats.append("The schedule is safe, but higher caps for its sgens may exist.")
        return p


def safe_powers(
    case: Case, network: str, terms: Terms, solver: Solver, on_iteration: Callable[[], object]
) -> Floats | None:
    """(T, m) of a schedule that meets the storages' needs, if one is found at once."""
    found = _Search(network, solver, on_iteration).directly(case, terms, None)
    return None if found is None else found[1]


def planned(problem: Problem, network: str, inputs: Inputs) -> Dispatch:
    """The plan as far as the devices can follow it, whatever that does to the grid."""
    return _dispatch(
        problem, network, inputs, _steered(problem.storage, _clipped_plan(problem)), None
    )


def _clipped_plan(problem: Problem) -> Floats:
    return np.clip(problem.controls.plan, problem.controls.lower, problem.controls.upper)


def _plan_is_safe(problem: Problem) -> bool:
    x = _clipped_plan(problem)
    storage = problem.storage
    safe = storage.admits(x[:, : storage.count]).all()
    return bool(safe and feasible(problem, np.arange(len(x)), x).all())


def _optimise(
    problem: Problem,
    prices: Floats | None,
    forecast: Floats,
    start: Course | None,
    solver: Solver,
    on_iteration: Callable[[], object],
) -> tuple[Floats, list[str]]:
    tuning = tuning_for_schedule(problem, priced=prices is not None)
    plan = Course.of(problem, _clipped_plan(problem))
    objective = Schedule(problem, tuning, prices, forecast)
    separator = Separator(problem.network, tuning)
    separator.visit(plan.points, imports=bool(objective.watched.any()))
    if prices is None and problem.storage.open_signs.any():
        signs = Signs(problem.storage, discharging=plan.discharging)
    else:
        signs = CourseSigns(problem.storage, tuning.stagger)
    start = start and replace(start, points=start.points[:, [0, 0]])
    engine = CuttingPlanes(
        problem,
        objective,
        solver,
        start,
        on_iteration=on_iteration,
        separator=separator,
        signs=signs,
    )
    outcome = engine.solve(objective.formulate)
    x = _cleaned(problem, outcome.result, tuning)
    notes = {note.kind: note for note in outcome.notes}
    caveats = []
    if Kind.OUT_OF_TIME in notes:
        caveats.append(notes[Kind.OUT_OF_TIME].text(Subject.SCHEDULE))
    if Kind.NARROWED in notes:
        caveats.append("The schedule is safe, but the power flow confirmed none near the best one.")
    if objective.damped:
        caveats.append("The schedule is safe, but a slightly cheaper one may exist.")
    if prices is not None and signs.wastes and not caveats:
        saving = engine.sign_gap * objective.price_unit
        bills = np.abs(prices @ x[:, : problem.storage.count]).sum()
        if saving > _NEGLIGIBLE_SAVING * max(bills, objective.price_unit * problem.controls.scale):
            caveats.append(_other_signs(saving * problem.case.hours))
    return x, caveats


def _other_signs(saving: float) -> str:
    amount = f" by about {saving:.3g} at most" if np.isfinite(saving) else ""
    return (
        "The schedule is safe, but other times for charging and discharging may lower its "
        f"cost{amount}."
    )


def _cleaned(problem: Problem, x: Floats, tuning: Tuning) -> Floats:
    """Exactly within the energy limits, and exactly on the plan where it nearly is."""
    controls = problem.controls
    storage = problem.storage
    periods = np.arange(len(x))
    plan = _clipped_plan(problem)
    near = np.abs(x - plan) <= tuning.solver_noise * controls.sizes
    for _ in range(tuning.most_overtime):
        cleaned = _steered(storage, np.where(near, plan, x))
        if (safe := feasible(problem, periods, cleaned, tuning.allowance)).all():
            return cleaned
        near[: np.flatnonzero(~safe)[-1] + 1, : storage.count] = near[~safe] = False
    return _steered(storage, x)


def _steered(storage: StorageModel, x: Floats) -> Floats:
    if storage.name != "general":
        return x  # what it wastes absorbs the rounding
    return np.hstack([storage.steered(x[:, : storage.count]), x[:, storage.count :]])


def _dispatch(
    problem: Problem, model: str, inputs: Inputs, x: Floats, prices: Floats | None
) -> Dispatch:
    if (taps := problem.case.taps) is not None and regulated(problem.case, model):
        plain = NETWORKS[model](problem.case, problem.controls)
        taps = replace(taps, position=settled_course(plain, x))
        problem = replace(
            problem, network=plain.under(replace(problem.case, taps=taps), problem.controls)
        )
    case = problem.case
    network = problem.network
    storage = problem.storage
    flow = network.flow(np.arange(case.periods), x)
    power = x[:, : storage.count]
    costs = Costs(network, import_priced=prices is not None)
    imported = flow.values[:, network.layout.imported]
    _, high = storage.widest_boxes(power, power)
    records = list[Record]()
    energy = storage.start
    for t in range(case.periods):
        decision = Decision.of(storage, flow[[t]], storage.retention * energy, high[t + 1])
        record = Record.of(problem, costs, float(imported[t]), energy, decision)
        paid = 0.0 if prices is None else case.hours * prices[t] * imported[t]
        records.append(replace(record, cost=record.cost + paid))
        energy = record.end_mwh + storage.drained[t + 1]
    dispatch = Presenter(case, inputs, storage.name == "convex").dispatch(records, 0)
    return replace(dispatch, _scheduled=True)
