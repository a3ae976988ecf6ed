"""Reserve around a baseline. This is ours: the guarded method, with four changes.

1. The boxes contain the baseline's energies, so no reserve at all is always feasible.
2. The top of a box follows the line of the gain that the baseline lies on. Cycling earns nothing.
3. The upper edge is judged by its tangent at the baseline, and so are high voltages unless tap
   controllers act (`network.anchored`).
4. The objective is `formulation.reserve`. A small term keeps the edges' points near the baseline.

Outside any windows the same constraints give the rebound, as `formulation.rebound` explains.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..algorithms import first_cuts
from ..algorithms.bids import best_bids, rounded_bids
from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.dispatch_step import Decision, Step
from ..algorithms.master import Outcome, Trajectory
from ..algorithms.pools import Pools
from ..algorithms.separation import Separator
from ..algorithms.signs import Signs
from ..algorithms.tuning import Tuning, tuning_for_offer
from ..core.notes import Kind, Note
from ..formulation.boxes import (
    EITHER,
    Corners,
    PowerRange,
    SocBox,
    add_power_range,
    add_soc_box,
    serve_corners,
)
from ..formulation.cuts import SeparationPoints
from ..formulation.model import Formulation, Model
from ..formulation.moves import EdgesNearBaseline
from ..formulation.objective import Objective
from ..formulation.points import OperatingPoints
from ..formulation.problem import Problem
from ..formulation.product import Product
from ..formulation.rebound import FlatRebound
from ..formulation.reserve import Reserve
from ..lp.program import ABSENT, Solution, Term
from ..lp.solver import Solver
from . import budget
from .rectangular import BoxPlan
from .reserve_plan import Offered, ReservePlan


@dataclass(frozen=True)
class OfferPlan(ReservePlan, BoxPlan):
    """For an offer whose requests may last throughout."""

    @classmethod
    def without_reserve(cls, problem: Problem) -> OfferPlan:
        power = problem.baseline_power
        energies = problem.storage.energies(power)
        return cls(low=energies, high=energies, floor=power, ceiling=power)

    def greedy(self, step: Step) -> Decision:
        """The least departure from the baseline that ends inside the next box."""
        flow = self.cheapest(step, *self.power_range(step))
        return step.decision(flow, self.high[step.period + 1], self.position(step))


def formulate(model: Model) -> Callable[[Solution], Offered]:
    """One operating point per period and edge, which serves any charge in the period's box.

    The letters are the equations of the offer in docs/background/mathematics.md. The edges are tied
    to the blocks' reserves by the objective, `Reserve.add`.
    """
    storage = model.storage
    baseline_energy = storage.energies(model.problem.baseline_power)
    powers = add_guarded_points(model)  # with (d) as the upper edge's cut
    # (a); and (b), since `solve` fixes the storages' signs at the baseline's.
    box = add_soc_box(model, powers, around=baseline_energy[1:])
    _discount_grid_losses(model, powers, box)  # (c)

    def read(solution: Solution) -> Offered:
        low = solution[box.low]
        high = solution[box.high]
        widest = BoxPlan.of(storage, low, high)
        plan = OfferPlan(
            low=np.minimum(widest.low, baseline_energy),  # rounding must not shut the baseline out
            high=np.maximum(widest.high, baseline_energy),
            floor=widest.floor,
            ceiling=widest.ceiling,
        )
        return Offered(plan, low, high)

    return read


def add_guarded_points(model: Model) -> PowerRange:
    """The edges' points, which keep the grid's limits wherever a charge may force them."""
    corners = Corners.everywhere(model.problem, EITHER, EITHER)
    points = OperatingPoints(model, corners.period, corners.side)
    powers = add_power_range(model, points, corners)
    forced_to, _, _ = serve_corners(model, points, corners, powers)
    points.add_grid_constraints(forced_to)
    return powers


def _discount_grid_losses(model: Model, powers: PowerRange, box: SocBox) -> None:
    """Making room while the grid's losses are low, to charge when they are high, earns nothing.

    So the top of the box rises by at least the baseline's gain, plus the move at a discount.
    """
    storage = model.storage
    loss_factors = model.network.loss_factors
    if loss_factors is None:
        return
    baseline = model.problem.baseline_power
    discount = np.clip(loss_factors / loss_factors.max(axis=0), 0, 1)
    slope = discount * storage.slope(baseline)
    before = np.vstack([np.full((1, storage.count), ABSENT), box.high[:-1]])
    bound = slope * baseline - storage.gain(baseline)
    bound[0] -= storage.retention * storage.start
    terms: list[Term] = [(-1.0, box.high), (storage.retention, before), (slope, powers.ceiling)]
    is_request = ~model.problem.in_rebound[:, None]
    model.add_le(terms, bound, where=is_request & (discount < 1 - 1e-4))


class OfferMethod(NamedTuple):
    """One way to compute an offer."""

    name: str  # in results and saved files
    formulate: Formulation[Offered]
    without_reserve: Callable[[Problem], ReservePlan]


def method_for(product: Product, hours_per_period: float) -> OfferMethod:
    """Boxes of energy, or the thresholds of an activation budget."""
    limit = product.budget(hours_per_period)
    if limit is None:
        return OfferMethod("offer", formulate, OfferPlan.without_reserve)
    return OfferMethod(
        "budgeted_offer",
        partial(budget.formulate, limit),
        partial(budget.BudgetPlan.without_reserve, limit),
    )


def solve(problem: Problem, reserve: Reserve, solver: Solver) -> Outcome[Offered]:
    """The most reserve around the problem's baseline."""
    engine, formulation = engine_for(problem, reserve, solver)
    outcome = engine.solve(formulation)
    prices = engine.prices
    if reserve.product.least_bid:
        outcome = _in_whole_bids(engine, formulation, reserve, outcome)
    outcome = replace(outcome, prices=prices)
    return outcome.noting(Note(Kind.CUT_SHORT)) if engine.decomposition.active else outcome


def engine_for(
    problem: Problem, reserve: Reserve, solver: Solver
) -> tuple[CuttingPlanes, Formulation[Offered]]:
    """With the first cuts, and the formulation for it to solve."""
    product = reserve.product
    tuning = tuning_for_offer(problem)
    if product.committed is not None or product.least_bid:
        tuning = replace(tuning, least_iterations=tuning.most_extra_iterations)  # to reach them
    start = _baseline_trajectory(problem)
    engine = CuttingPlanes(
        problem,
        _with_ties(reserve),
        solver,
        first_separator(problem, product, tuning),
        start=start,
        signs=Signs(problem.storage, discharging=start.discharging, fixed=True),
    )
    if problem.rebound is not None:
        engine.radius[problem.rebound.is_early] = 0.0
    if engine.decomposition.active:
        reserve.expand_near_estimate(problem, Solver())
        lasting_periods = _longest_request(product, problem.case.hours)
        engine.decomposition.pools = Pools.for_reserve(problem, lasting_periods)
    return engine, method_for(product, problem.case.hours).formulate


def _longest_request(product: Product, hours_per_period: float) -> float:
    """In periods of full activation."""
    limit = product.budget(hours_per_period)
    open_periods = product.is_open.any(axis=0).sum()
    return max(open_periods if limit is None else min(limit.periods.max(), open_periods), 1)


def _with_ties(reserve: Reserve) -> Objective:
    return reserve + EdgesNearBaseline() + FlatRebound()


def first_separator(problem: Problem, product: Product, tuning: Tuning) -> Separator:
    """With the cuts for requests that last about as long as the product allows."""
    in_window = np.asarray(product.is_open.any(axis=0))
    lasting_periods = min(tuning.lasting_share * problem.case.periods, in_window.sum())
    if product.hours is not None:
        lasting_periods = 1
    return first_cuts.around_baseline(problem, tuning, max(lasting_periods, 1), in_window)


def _in_whole_bids(
    engine: CuttingPlanes,
    formulation: Formulation[Offered],
    reserve: Reserve,
    free: Outcome[Offered],
) -> Outcome[Offered]:
    """Choose the bids, and solve for just those. If that is worse, round the `free` reserves."""
    product = reserve.product
    if engine.decomposition.active:
        bids = rounded_bids(reserve.reserves(*free.edges), product, reserve.noise)
    else:
        bids = best_bids(engine, formulation, product).reserves
    engine.objective = _with_ties(Reserve(product, engine.problem, bids))
    best = max(engine.solve(formulation), free, key=lambda each: reserve.rank(each.edges))
    return best.noting(Note(Kind.LOCAL, "bids"))


def _baseline_trajectory(problem: Problem) -> Trajectory:
    """In the rebound, a storage that rests on the baseline gives up energy by discharging."""
    start = Trajectory.of(problem, problem.controls.baseline, is_baseline=True)
    may_turn = (problem.baseline_power <= 0) & (problem.storage.p_min < 0)
    turns = may_turn & problem.in_rebound[:, None]
    return replace(start, discharging=start.discharging | turns)


def without_reserve(problem: Problem, product: Product) -> Outcome[Offered]:
    """Both edges lie on the baseline."""
    plan = method_for(product, problem.case.hours).without_reserve(problem)
    imports = plan.baseline_after(problem, [])
    side, period = np.divmod(np.arange(2 * len(imports)), len(imports))
    flow = problem.network.flow(period, problem.controls.baseline[period])
    points = SeparationPoints(flow, side=side, edge=imports[period], origin=np.arange(len(side)))
    return Outcome(np.stack([imports, imports]), Offered(plan, plan.low[1:], plan.high[1:]), points)
