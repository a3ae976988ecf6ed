"""From a checked case to its offer: a baseline, the reserve around it, and the result."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..algorithms.master import Outcome
from ..algorithms.tolerances import MOST_MISS
from ..algorithms.tuning import default_tuning
from ..core.arrays import Bools, Floats
from ..core.case import Case
from ..core.inputs import Inputs
from ..core.notes import Kind, Note, Subject
from ..core.progress import progress_bar
from ..diagnostics.bottlenecks import edge_points
from ..diagnostics.offer_limits import offer_limits
from ..errors import SolverError
from ..formulation.problem import Problem, Terms
from ..formulation.product import Product
from ..formulation.rebound import rebound_at, with_rebound
from ..formulation.reserve import Reserve, deliverable
from ..lp.solver import OutOfTimeError, Solver
from ..methods import offer
from ..methods.reserve_plan import Offered
from ..network.anchored import with_fixed_tangents
from ..options.offer import OfferOptions
from ..results.flexibility import Flexibility
from ..results.promise import Offer, Promise
from .baseline import baseline_problem, device_powers
from .feasible import recovery_note
from .held_taps import following_taps
from .schedule import solve_schedule
from .tables import as_dispatch, band_table, soc_range


def solve_offer(
    case: Case,
    inputs: Inputs,
    options: OfferOptions,
    product: Product,
    final: Floats | None,
    *,
    near: Floats | None = None,
    with_share: bool = True,
) -> Flexibility:
    """Without a given baseline, take the safe schedule nearest to the tables, or to `near`.

    `final` is the least final energy. For `with_share`, see `solve_schedule`.
    """
    network_name = options.network
    terms = Terms("general", final)
    baseline = options.baseline
    notes: list[str] = []
    with progress_bar("Offering, iterations", None, enabled=options.progress) as bar:
        solver = Solver(time_limit_s=options.time_limit_s or np.inf, on_iteration=bar.update)
        if baseline is None:
            baseline, notes = solve_schedule(
                case,
                inputs,
                network_name,
                replace(terms, baseline=near),
                solver=solver,
                with_share=with_share,
            )
        problem, terms = baseline_problem(case, network_name, terms, baseline)
        x = problem.controls.baseline
        problem = replace(problem, network=with_fixed_tangents(problem.network, x, x))
        problem = with_rebound(problem.around_baseline(), product)
        reserve = Reserve(product, problem)
        held = _many_fixed_demands(problem)
        outcome = _most_reserve(problem.holding(held) if held.any() else problem, reserve, solver)
    if held.any() and product.hours is None:  # with a budget they could not move anyway
        outcome = outcome.noting(Note(Kind.HELD_DEMANDS, str(held.sum())))
    draft = _Draft(
        problem=problem,
        terms=terms,
        network_name=network_name,
        inputs=inputs,
        details=Offer(baseline, product),
        follows_schedule=options.baseline is None and near is None,
    )
    return draft.finished(outcome, notes)


def empty_offer(case: Case, inputs: Inputs, network_name: str, note: str) -> Flexibility:
    """No reserve around the tables' schedule, safe or not: something for a dispatcher to aim at."""
    tables = Problem.physical(case, network_name, Terms("general"))
    x = tables.storage.within_limits(tables.controls.nearest_to_baseline)
    baseline = as_dispatch(tables, network_name, inputs, x)
    terms = following_taps(
        case, network_name, Terms("general", baseline=device_powers(case, baseline))
    )
    problem = Problem.physical(case, network_name, terms).around_baseline()
    product = Product(blocks=np.zeros(case.periods, int))
    draft = _Draft(
        problem=problem,
        terms=terms,
        network_name=network_name,
        inputs=inputs,
        details=Offer(baseline, product),
        follows_schedule=True,
    )
    return draft.finished(offer.without_reserve(problem, product), [note])


def _many_fixed_demands(problem: Problem) -> Bools:
    """(s) storages that can only shift their charging, if they are many.

    With hundreds of cars, leaving them alone made offers three to eight times as fast, and none
    smaller. That is not so once they can make up for a request in a rebound.
    """
    storage = problem.storage
    is_fixed = storage.most[-1] - storage.least[-1] <= 1e-9 * storage.capacity
    is_fixed &= problem.case.storages.has_demand & (problem.rebound is None)
    choices = (storage.p_max > storage.p_min)[:, is_fixed].sum()
    return is_fixed & (choices > default_tuning().large_states)


def _most_reserve(problem: Problem, reserve: Reserve, solver: Solver) -> Outcome[Offered]:
    """An offer exists whenever its baseline does, if need be without reserve."""
    try:
        return offer.solve(problem, reserve, solver)
    except SolverError as error:
        cause = "time_limit_s ran out" if isinstance(error, OutOfTimeError) else "the solver failed"
        return offer.without_reserve(problem, reserve.product).noting(Note(Kind.NO_RESERVE, cause))


@dataclass(frozen=True, kw_only=True)
class _Draft:
    """All of an offer but its reserve."""

    problem: Problem
    terms: Terms
    network_name: str
    inputs: Inputs
    details: Offer
    follows_schedule: bool

    def finished(self, outcome: Outcome[Offered], notes: list[str]) -> Flexibility:
        problem = self.problem
        case = problem.case
        product = self.details.product
        reserve = Reserve(product, problem)
        reserves, shares = deliverable(
            reserve.reserves(*outcome.edges),
            spread=problem.network.loss_spread(),
            product=product,
            budget=product.budget(case.hours),
        )
        plan = outcome.result.plan.with_tap_shares(shares)
        baseline = plan.baseline_after(problem, [])
        down, up = reserves
        edges = np.array([baseline - down, baseline + up])
        band = band_table(case, edges, baseline).assign(up_mw=up, down_mw=down)
        if product.windows is not None:
            rebound = rebound_at(outcome.edges, problem, product)
            plan = replace(plan, windows=product.windows, rebound=rebound)
            band = band.assign(rebound_up_mw=rebound[1], rebound_down_mw=rebound[0])
        outcome = replace(outcome, edges=edges)
        promise = Promise(
            edges=outcome.edges.copy(),
            points=edge_points(problem, outcome),
            weights=reserve.weights,
            terms=self.terms,
            follows_schedule=self.follows_schedule,
            plan=plan,
            offer=self.details,
            notes=outcome.notes,
        )
        return Flexibility(
            band=band,
            value=reserve.value(*outcome.edges),
            soc_range=soc_range(problem, plan),
            guaranteed=True,
            exact=problem.network.linear and not outcome.notes,
            limits=offer_limits(problem, product, outcome, plan.rebound),
            notes=tuple(dict.fromkeys([*notes, *self._notes(outcome, baseline)])),
            method=offer.method_for(product, case.hours).name,
            network=self.network_name,
            storage_model=self.terms.storage_model,
            objective=reserve.name,
            _inputs=self.inputs,
            _promise=promise,
        )

    def _notes(self, outcome: Outcome[Offered], baseline: Floats) -> list[str]:
        problem = self.problem
        network = problem.network
        # With losses an offer is never called exact, so these two go without saying.
        implied = () if network.linear else (Kind.CUT_SHORT, Kind.NOT_CONVEX)
        notes = [note.text(Subject.OFFER) for note in outcome.notes if note.kind not in implied]
        notes += problem.case.notes
        if network.note:
            notes.append(network.note)
        notes += recovery_note(problem)
        difference = np.abs(self.details.baseline.setpoints_mw.to_numpy() - baseline).max()
        if difference > MOST_MISS * problem.controls.tolerance:
            notes.append(
                f"The baseline's devices import up to {difference:.3g} MW more or less here than "
                "its setpoints_mw say, as it was made with another network model or forecast. Go "
                "by p_base_mw."
            )
        product = self.details.product
        if not product.is_open.any():
            notes.append("No window lies within these periods, so there is no reserve.")
        budget = product.budget(problem.case.hours)
        if budget is not None and ((budget.periods > 0) & (budget.periods < 1)).any():
            notes.append(
                "The activation budget is shorter than one period, so no request can reach the "
                "edge."
            )
        return notes
