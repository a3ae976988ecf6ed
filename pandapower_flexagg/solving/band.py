"""From a checked case to its band."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.master import Course
from ..core.arrays import Floats
from ..core.case import Case
from ..core.inputs import Inputs
from ..core.notes import Subject
from ..core.progress import progress_bar
from ..diagnostics.artefacts import artefact_notes
from ..diagnostics.bottlenecks import bottlenecks, edge_points
from ..errors import Fault, InfeasibleError, InputError, shortlist
from ..formulation.problem import Problem, Terms
from ..formulation.uncertainty import band_problem
from ..lp.solver import Solver
from ..methods import METHODS
from ..network.base import Flow
from ..options.band import Options
from ..options.checks import per_period
from ..results.dispatch import Dispatch
from ..results.flexibility import Flexibility
from ..results.promise import Promise
from .baseline import device_powers
from .coverage import covering
from .feasible import Baseline, feasible_problem, reserve_note
from .schedule import safe_powers
from .tables import band_table, soc_range
from .taps import following_taps, held_note, holding_taps

_RELAXED_CAVEAT = 'storage_model="relaxed" lets storages charge and discharge at once'


def solve_band(case: Case, inputs: Inputs, options: Options, final: Floats | None) -> Flexibility:
    """Aggregate a case whose options have been checked. `final` is the least final energy."""
    solver = Solver(options.solver and options.solver.upper(), options.time_limit_s or np.inf)
    method = METHODS[options.method]
    terms = Terms(options.storage_model, final)
    _require_method_fits(case, options)
    with progress_bar("Aggregating, iterations", None, options.progress) as bar:
        find = partial(_feasible, options, solver, bar.update)
        problem, terms, start = covering(
            case, lambda case: holding_taps(case, options.network, terms, partial(find, case))
        )
        objective = options.objective_for(case, problem.controls.spans)
        engine = CuttingPlanes(
            problem, objective, solver, start, guaranteed=not method.caveat, on_iteration=bar.update
        )
        outcome = method.solve(engine)

    caveats = [_RELAXED_CAVEAT] if options.storage_model == "relaxed" else []
    if method.caveat:
        caveats.append(f'method="{options.method}" is an upper bound, as {method.caveat}')
    notes = [f"Not guaranteed: {caveat}." for caveat in caveats]
    notes += case.notes
    notes += [note.text(Subject.BAND) for note in outcome.notes]
    notes += filter(None, [problem.network.note, *reserve_note(problem), *held_note(case, terms)])
    if (closed := objective.closed(*outcome.edges)).any():
        notes.append(
            f"The band has no width in period {shortlist(case.index[closed], 3)}. The value counts "
            "such a period as 1 W wide; give it the weight 0 to leave it out."
        )
    band = band_table(case, outcome.edges, problem.baseline)
    edges = band[["p_min_mw", "p_max_mw"]].to_numpy(copy=True).T
    points = edge_points(problem, outcome)
    if not caveats:
        notes += artefact_notes(problem, edges, points[1])
    follows_schedule = isinstance(options.baseline, str)
    promise = Promise(edges, points, objective.weights, terms, follows_schedule, outcome.result)
    return Flexibility(
        band,
        objective.value(*outcome.edges),
        soc_range(problem, outcome.result),
        not caveats,
        not outcome.notes,
        bottlenecks(problem, outcome),
        tuple(notes),
        options.method,
        options.network,
        options.storage_model,
        objective.name,
        inputs,
        promise,
    )


def _feasible(
    options: Options, solver: Solver, on_iteration: Callable[[], object], case: Case, terms: Terms
) -> tuple[Problem, Terms, Course]:
    build = partial(band_problem, case, options.network)
    corners = METHODS[options.method].corners
    problem = build(terms)
    known = None
    if not problem.network.firm_import:
        known = safe_powers(case, options.network, terms, solver.built_in(), on_iteration)
    return feasible_problem(
        problem,
        terms,
        build,
        solver,
        on_iteration,
        baseline=_baseline(case, problem, options),
        corners=corners(problem) if corners else None,
        known=known,
    )


def _baseline(case: Case, problem: Problem, options: Options) -> Baseline | None:
    if isinstance(given := options.baseline, str):
        if problem.network.firm_import:
            terms = following_taps(case, options.network, Terms(options.storage_model))
            problem = Problem.physical(case, options.network, terms)
        flow = _schedule_flow(problem)
        return Baseline(flow.values[:, problem.network.layout.imported], flow)
    if given is None:
        return None
    imported = per_period("baseline", options.baseline_mw, case.index)
    controls = None
    if isinstance(given, Dispatch):
        with suppress(InputError):  # of another net, it still gives an import
            p, q = device_powers(case, given)
            controls = np.hstack([p, q[:, problem.controls.reactive]])
    return Baseline(imported, controls=controls)


def _require_method_fits(case: Case, options: Options) -> None:
    method = options.method
    elements = case.storage_elements
    if case.forecasts.uncertain and METHODS[method].corners is None:
        takers = ", ".join(f'"{name}"' for name, each in METHODS.items() if each.corners)
        raise InputError(f'method="{method}" does not take forecast_error. Use one of {takers}.')
    lossy = case.storages.charge_efficiency * case.storages.discharge_efficiency < 1
    if METHODS[method].needs_convex_storage and options.storage_model == "general" and lossy.any():
        text = (
            f'is lossy, and method="{method}" needs a convex storage model. Pass '
            'storage_model="convex": a storage may then charge for one part of a period and '
            "discharge for the rest, and its powers are averages over the period."
        )
        rows = tuple(elements[i].row for i in np.flatnonzero(lossy))
        raise InputError([Fault(text, "storage", rows)])


def _schedule_flow(problem: Problem) -> Flow:
    flow = problem.network.physical.flow(np.arange(problem.case.periods), problem.controls.plan)
    if not flow.solved.all():
        raise InfeasibleError(
            "No band contains the baseline: the schedule has no power flow, or voltages far beyond "
            f"min_vm_pu or max_vm_pu, in period {shortlist(problem.case.index[~flow.solved])}. "
            "Lower the devices' p_mw there, or leave out `baseline`."
        )
    return flow
