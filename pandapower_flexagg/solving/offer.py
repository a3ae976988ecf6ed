"""From a checked case to its offer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.master import Course, Outcome
from ..algorithms.separation import Separator
from ..algorithms.signs import Signs
from ..algorithms.tuning import DEFAULT, tuning_for_offer
from ..core.arrays import Bools, Floats
from ..core.case import Case
from ..core.inputs import Inputs
from ..core.notes import Kind, Note, Subject
from ..core.progress import progress_bar
from ..diagnostics.bottlenecks import edge_points
from ..diagnostics.offer_limits import offer_limits
from ..errors import SolverError
from ..formulation.cuts import SeparationPoints
from ..formulation.problem import Problem, Terms
from ..formulation.reserve import Product, Reserve
from ..formulation.uncertainty import anchored
from ..lp.solver import OutOfTime, Solver
from ..methods import budget, offer
from ..options.offer import OfferOptions
from ..results.dispatch import Dispatch
from ..results.flexibility import Flexibility
from ..results.promise import Offer, Promise
from .baseline import baseline_problem, device_powers
from .feasible import reserve_note
from .schedule import planned, solve_schedule
from .tables import band_table, soc_range
from .taps import deliverable, following_taps, loss_spread


def solve_offer(
    case: Case,
    inputs: Inputs,
    options: OfferOptions,
    product: Product,
    final: Floats | None,
    near: Floats | None = None,
    *,
    with_share: bool = True,
) -> Flexibility:
    """Without a given baseline, take the safe schedule nearest to the tables, or to `near`."""
    solver = Solver(None, options.time_limit_s or np.inf)
    terms = Terms("general", final)
    baseline = options.baseline
    notes = list[str]()
    with progress_bar("Offering, iterations", None, options.progress) as bar:
        if baseline is None:
            given = options.network, replace(terms, plan=near), None, solver, bar.update
            baseline, notes = solve_schedule(case, inputs, *given, with_share=with_share)
        problem, terms = baseline_problem(case, options.network, terms, baseline)
        network = problem.network
        plan = problem.controls.plan
        problem = problem.around_plan(network if network.linear else anchored(problem, plan, plan))
        objective = Reserve(product, problem)
        held = _many_fixed_needs(problem)
        if held.any() and product.hours is None:  # with a budget they could not move anyway
            notes.append(
                f"The {held.sum()} storages with a fixed need of energy stay on the baseline. "
                "Shifting their charging might add a little reserve."
            )
        outcome = _solve(
            problem.holding(held) if held.any() else problem, product, objective, solver, bar.update
        )
    follows = options.baseline is None and near is None
    offered = _Offered(problem, terms, objective, outcome, Offer(baseline, product))
    return _flexibility(offered, inputs, options.network, notes, follows)


def _many_fixed_needs(problem: Problem) -> Bools:
    """(s) storages that can only shift their charging. With hundreds of cars, leaving them alone
    made offers three to eight times as fast, and none smaller."""
    storage = problem.storage
    fixed = storage.most[-1] - storage.least[-1] <= 1e-9 * storage.capacity
    fixed &= problem.case.storages.needy
    return fixed & ((storage.p_max > storage.p_min)[:, fixed].sum() > DEFAULT.large_states)


def empty_offer(case: Case, inputs: Inputs, network: str, note: str) -> Flexibility:
    """No reserve around the tables' schedule, safe or not: something for a dispatcher to aim at."""
    problem = Problem.physical(case, network, Terms("general"))
    product = Product(np.zeros(case.periods, int))
    baseline = planned(problem, network, inputs)
    terms = following_taps(case, network, Terms("general", plan=device_powers(case, baseline)))
    problem = Problem.physical(case, network, terms)
    problem = problem.around_plan(problem.network)
    given = Reserve(product, problem), _no_reserve(problem, None), Offer(baseline, product)
    return _flexibility(_Offered(problem, terms, *given), inputs, network, [note], True)


class _Offered(NamedTuple):
    problem: Problem
    terms: Terms
    objective: Reserve
    outcome: Outcome[offer.Offered]
    details: Offer


def _flexibility(
    offered: _Offered, inputs: Inputs, model: str, notes: list[str], follows: bool
) -> Flexibility:
    problem, terms, objective, outcome, details = offered
    case = problem.case
    network = problem.network
    product = details.product
    baseline = details.baseline
    assert problem.baseline is not None
    periods = None if product.hours is None else product.hours / case.hours
    given = loss_spread(problem), product.blocks, product.symmetric, periods
    reserves, shares = deliverable(objective.reserves(*outcome.edges), *given)
    if isinstance(plan := outcome.result.plan, budget.BudgetPlan):
        plan = replace(plan, shares=shares)
    edges = problem.baseline + np.array([[-1.0], [1.0]]) * reserves
    outcome = replace(outcome, edges=edges)
    # With losses an offer is never called exact, so these two go without saying.
    implied = () if network.linear else (Kind.CUT_SHORT, Kind.NOT_CONVEX)
    notes += [note.text(Subject.OFFER) for note in outcome.notes if note.kind not in implied]
    notes += filter(None, [*case.notes, network.note])
    notes += [*reserve_note(problem), *_remarks(problem, product, baseline)]
    points = edge_points(problem, outcome)
    promise = Promise(
        edges.copy(), points, objective.weights, terms, follows, plan, details, outcome.notes
    )
    band = band_table(case, edges, problem.baseline).assign(up_mw=reserves[1], down_mw=reserves[0])
    return Flexibility(
        band,
        objective.value(*edges),
        soc_range(problem, plan),
        True,
        network.linear and not outcome.notes,
        offer_limits(problem, product, outcome),
        tuple(dict.fromkeys(notes)),
        "offer" if product.hours is None else "budgeted_offer",
        model,
        terms.storage_model,
        objective.name,
        inputs,
        promise,
    )


def _solve(
    problem: Problem,
    product: Product,
    objective: Reserve,
    solver: Solver,
    on_iteration: Callable[[], object],
) -> Outcome[offer.Offered]:
    controls = problem.controls
    storage = problem.storage
    tuning = tuning_for_offer(problem)
    start = Course.of(problem, controls.plan)
    extremes = controls.extremes(idle_storage=False)
    extremes[..., controls.devices :] = start.points[..., controls.devices :]
    ends = np.concatenate([start.points[..., : storage.count], extremes[..., storage.count :]], 2)
    separator = Separator(problem.network, tuning, ends)
    if not problem.network.linear:
        separator.pivot_on(problem.network.flow(np.arange(len(ends)), controls.plan))
    separator.visit(start.points, imports=True)
    # The first cuts are of the limits that storages break at a power which they can keep up.
    lasting = tuning.lasting_share * len(ends) if product.hours is None else 1.0
    most = (storage.capacity / storage.discharging_slope / max(lasting, 1.0))[:, None]
    most = np.where(problem.case.storages.needy, np.inf, most)  # they can trade places
    stored = np.s_[..., : storage.count]
    extremes[stored] = np.clip(extremes[stored], ends[stored] - most, ends[stored] + most)
    separator.visit(extremes, imports=False)
    separator.cuts = separator.cuts.with_small_part_at(ends, tuning.least_sensitivity)
    engine = CuttingPlanes(
        problem,
        objective,
        solver,
        start,
        on_iteration=on_iteration,
        separator=separator,
        signs=Signs(storage, discharging=start.discharging, fixed=True),
    )
    if engine.decomposition.active:
        objective.expand_near_estimate(problem, Solver())
    periods = None if product.hours is None else product.hours / problem.case.hours
    try:
        if periods is None:
            return engine.solve(partial(offer.formulate, tuning))
        return engine.solve(partial(budget.formulate, tuning, periods))
    except SolverError as error:
        cause = "time_limit_s ran out" if isinstance(error, OutOfTime) else "the solver failed"
        return _no_reserve(problem, periods).noting(Note(Kind.NO_RESERVE, cause))


def _no_reserve(problem: Problem, periods: Floats | None) -> Outcome[offer.Offered]:
    assert problem.baseline is not None
    x = problem.controls.plan
    storage = problem.storage
    power = x[:, : storage.count]
    side, period = np.divmod(np.arange(2 * len(x)), len(x))
    energies = storage.energies(power)
    plan: offer.OfferPlan | budget.BudgetPlan = offer.OfferPlan(energies, energies, power, power)
    if periods is not None:
        idle = np.stack([power, power]), np.zeros((2, storage.count))
        plan = budget.BudgetPlan(energies, energies, power, *idle, periods)
    flow = problem.network.flow(period, x[period])
    points = SeparationPoints(flow, side, problem.baseline[period], np.arange(len(side)))
    result = offer.Offered(plan, energies[1:], energies[1:])
    return Outcome(np.stack([problem.baseline] * 2), result, points)


def _remarks(problem: Problem, product: Product, baseline: Dispatch) -> list[str]:
    remarks = []
    off = np.abs(baseline.setpoints_mw.to_numpy() - problem.baseline).max()
    if off > 10 * problem.controls.tolerance:
        remarks.append(
            f"The baseline's devices import up to {off:.3g} MW more or less here than its "
            "setpoints_mw say, as it was made with another network model or forecast. Go by "
            "p_base_mw."
        )
    if product.hours is not None and (np.abs(product.hours / problem.case.hours - 0.5) < 0.5).any():
        remarks.append(
            "The activation budget is shorter than one period, so no request can reach the edge."
        )
    return remarks
