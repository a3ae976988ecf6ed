"""From a checked case to its band."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..algorithms import first_cuts
from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.master import Outcome
from ..algorithms.pools import Pools
from ..algorithms.tuning import tuning_for_band
from ..core.arrays import Floats
from ..core.case import Case
from ..core.inputs import Inputs
from ..core.notes import Subject
from ..core.progress import progress_bar
from ..diagnostics.artefacts import artefact_notes
from ..diagnostics.bottlenecks import bottlenecks, edge_points
from ..errors import Fault, InfeasibleError, InputError, Keyword, Message, choice, shortlist
from ..formulation.band_values import BandValue
from ..formulation.error_rules import Absorbed
from ..formulation.problem import Problem, Terms
from ..formulation.uncertainty import robust_problem
from ..lp.solver import Solver
from ..methods import METHODS
from ..methods.base import Plan
from ..network.controls import Controls
from ..options.band import Options
from ..options.checks import per_period
from ..results.dispatch import Dispatch
from ..results.flexibility import Flexibility, promise_of
from ..results.promise import Promise
from .baseline import device_powers
from .feasible import Baseline, Feasible, StartSearch, covering, recovery_note
from .held_taps import following_taps, held_note, holding_taps
from .schedule import ScheduleSearch
from .tables import band_table, soc_range


def solve_band(case: Case, inputs: Inputs, options: Options, final: Floats | None) -> Flexibility:
    """Aggregate a case whose options have been checked. `final` is the least final energy."""
    method = METHODS[options.method]
    _require_method_fits(case, options)
    with progress_bar("Aggregating, iterations", None, enabled=options.progress) as bar:
        solver = Solver(
            name=options.solver and options.solver.upper(),
            time_limit_s=options.time_limit_s or np.inf,
            on_iteration=bar.update,
        )
        engine, objective, terms = band_engine(case, options, final, solver)
        outcome = method.solve(engine)

    problem = engine.problem
    band = band_table(case, outcome.edges, problem.baseline_import)
    promise = Promise(
        edges=band[["p_min_mw", "p_max_mw"]].to_numpy(copy=True).T,
        points=edge_points(problem, outcome),
        weights=objective.weights,
        terms=terms,
        follows_schedule=isinstance(options.baseline, str),
        plan=outcome.result,
    )
    caveats = _caveats(options)
    notes = [*caveats, *_notes(problem, terms, objective, outcome)]
    if not caveats:
        notes += artefact_notes(problem, promise.edges, promise.points[1])
    return Flexibility(
        band=band,
        value=objective.value(*outcome.edges),
        soc_range=soc_range(problem, outcome.result),
        guaranteed=not caveats,
        exact=not outcome.notes,
        limits=bottlenecks(problem, outcome),
        notes=tuple(notes),
        method=options.method,
        network=options.network,
        storage_model=options.storage_model,
        objective=objective.name,
        _inputs=inputs,
        _promise=promise,
    )


def band_engine(
    case: Case, options: Options, final: Floats | None, solver: Solver
) -> tuple[CuttingPlanes, BandValue, Terms]:
    """With a start and the first cuts; and the objective and the terms that it works with."""
    terms = Terms(options.storage_model, final)
    problem, terms, start = covering(case, partial(_feasible, options, solver, terms))
    objective = options.objective_for(case, problem.controls.spans)
    tuning = tuning_for_band(problem, guaranteed=not METHODS[options.method].caveat)
    separator = first_cuts.at_extremes(problem, tuning)
    engine = CuttingPlanes(problem, objective, solver, separator, start=start)
    if engine.decomposition.active and engine.signs.open:
        engine.decomposition.pools = Pools.for_signs(problem)
    return engine, objective, terms


def keywords_of(flex: Flexibility, first_step: int = 0) -> dict[str, Any]:
    """Those of `aggregate` that a band was made with, for its periods from this one on."""
    promise = promise_of(flex)
    keywords: dict[str, Any] = {
        "method": flex.method,
        "network": flex.network,
        "storage_model": flex.storage_model,
        "objective": flex.objective,
        "weights": promise.weights[first_step:],
    }
    if promise.follows_schedule:
        keywords["baseline"] = "schedule"
    elif "p_base_mw" in flex.band:
        keywords["baseline"] = flex.band["p_base_mw"].to_numpy()[first_step:]
    return keywords


def _feasible(options: Options, solver: Solver, terms: Terms, case: Case) -> Feasible:
    """The band's problem, and a start."""
    build = partial(robust_problem, case, options.network, rule=Absorbed())
    corners = METHODS[options.method].corners
    given = _baseline_controls(case, options)

    def find(terms: Terms) -> Feasible:
        problem = build(terms)
        known = given
        if known is None and not problem.network.firm_import:
            known = ScheduleSearch(options.network, solver.built_in()).meeting_demands(case, terms)
        search = StartSearch(
            build=build,
            solver=solver,
            subject=Subject.BAND,
            baseline=_baseline(case, problem, options),
            corners=corners(problem) if corners else None,
            known=known,
        )
        return search.find(problem, terms)

    return holding_taps(case, options.network, terms, find, along=given)


def _baseline_controls(case: Case, options: Options) -> Floats | None:
    """(T, m) of a baseline that is a dispatch of this net."""
    if isinstance(options.baseline, Dispatch):
        with suppress(InputError):  # of another net, it still gives an import
            p, q = device_powers(case, options.baseline)
            return np.hstack([p, q[:, Controls(case).reactive]])
    return None


def _baseline(case: Case, problem: Problem, options: Options) -> Baseline | None:
    if options.baseline is None:
        return None
    if not isinstance(options.baseline, str):
        return Baseline(per_period("baseline", options.baseline_mw, case.index))
    if problem.network.firm_import:  # the schedule's own import is the one without disturbances
        terms = following_taps(case, options.network, Terms(options.storage_model))
        problem = Problem.physical(case, options.network, terms)
    flow = problem.network.physical.flow_along(problem.controls.baseline)
    if not flow.solved.all():
        raise InfeasibleError(
            Message(
                "No band contains the baseline: the schedule has no power flow, or voltages "
                "far beyond min_vm_pu or max_vm_pu, in period "
                f"{shortlist(case.index[~flow.solved])}. Lower the devices' p_mw there, or "
                "leave out ",
                Keyword("baseline", "`{}`"),
                ".",
            )
        )
    return Baseline(problem.network.imports(flow), schedule=flow)


def _require_method_fits(case: Case, options: Options) -> None:
    name = options.method
    if case.forecasts.uncertain and METHODS[name].corners is None:
        takers = ", ".join(f'"{other}"' for other, method in METHODS.items() if method.corners)
        raise InputError(
            Message(
                choice("method", name),
                " does not take ",
                Keyword("forecast_error"),
                f". Use one of {takers}.",
            )
        )
    lossy = case.storages.charge_efficiency * case.storages.discharge_efficiency < 1
    if METHODS[name].needs_convex_storage and options.storage_model == "general" and lossy.any():
        text = Message(
            "is lossy, and ",
            choice("method", name),
            " needs a convex storage model. Pass ",
            choice("storage_model", "convex"),
            ": a storage may then charge for one part of a period and discharge for the "
            "rest, and its powers are averages over the period.",
        )
        rows = tuple(case.storage_elements[i].row for i in np.flatnonzero(lossy))
        raise InputError([Fault(text, "storage", rows)])


def _caveats(options: Options) -> list[str]:
    """Why the band is not guaranteed."""
    caveats = []
    if options.storage_model == "relaxed":
        caveats.append('storage_model="relaxed" lets storages charge and discharge at once')
    if reason := METHODS[options.method].caveat:
        caveats.append(f'method="{options.method}" is an upper bound, as {reason}')
    return [f"Not guaranteed: {caveat}." for caveat in caveats]


def _notes(
    problem: Problem, terms: Terms, objective: BandValue, outcome: Outcome[Plan]
) -> list[str]:
    case = problem.case
    notes = [*case.notes, *case.caveats, *(note.text(Subject.BAND) for note in outcome.notes)]
    if problem.network.note:
        notes.append(problem.network.note)
    notes += recovery_note(problem) + held_note(case, terms)
    closed = objective.closed(*outcome.edges)
    if closed.any():
        notes.append(
            f"The band has no width in period {shortlist(case.index[closed], 3)}. The value counts "
            "such a period as 1 W wide; give it the weight 0 to leave it out."
        )
    return notes
