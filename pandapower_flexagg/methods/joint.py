"""Choosing a baseline together with its reserve. This is ours.

The offer's program gets a third point per period: the baseline, whose energies lie inside the
boxes. The import counts by its tangent at an earlier baseline. So the result is only a proposal,
which the caller makes safe and then offers around as usual.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..algorithms.bids import best_bids
from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.master import Trajectory
from ..algorithms.signs import Signs
from ..algorithms.tuning import tuning_for_proposal
from ..core.arrays import Bools, Floats, Ints
from ..formulation.boxes import SocBox, add_soc_box, add_soc_trajectory
from ..formulation.energy_cost import EnergyCost
from ..formulation.model import Model, Variables
from ..formulation.moves import EdgesNearBaseline, MovedEnergy
from ..formulation.objective import Objective
from ..formulation.points import BaselinePoints
from ..formulation.problem import Problem
from ..formulation.product import OUTWARD, Budget, Product
from ..formulation.rebound import FlatRebound, with_rebound
from ..formulation.reserve import Reserve
from ..lp.program import Solution, Term
from ..lp.solver import Solver
from ..network.anchored import TangentImport
from ..network.limits import IMPORT_AT_MOST
from . import budget, offer

# Of a control's range. A solver's answer that is this near to rest is put at rest.
_NOISE = 1e-5
_COARSE_NOISE = 1e-2
_MOST_LOSS_SHARE = 0.03  # the extremes may lie far beyond the grid's limits
_EDGE_WEIGHT = 0.1  # of its usual one, since the edges now pull the baseline along


def formulate(product: Product, model: Model) -> Callable[[Solution], Floats]:
    """Its result is the baseline's (T, m) controls."""
    limit = product.budget(model.case.hours)
    if limit is None:
        box = add_soc_box(model, offer.add_guarded_points(model))
        baseline, energies = _add_baseline(model, product)
        model.add_le([(1.0, box.low), (-1.0, energies.low)])
        model.add_le([(1.0, energies.high), (-1.0, box.high)])
        model.mark_stages(np.hstack([*box, *energies]))
    else:
        edge_power = budget.add_edge_powers(model, outward_from=None)
        baseline, energies = _add_baseline(model, product)
        _fit_budget(model, limit, edge_power, baseline.power[: model.case.periods], energies)
    # In the rebound, each edge can meet the import's opposite limit.
    opposite_limit = np.array(model.problem.import_limits)[::-1]
    can_meet = model.problem.in_rebound & np.isfinite(opposite_limit)
    model.add_le([(-OUTWARD, np.stack(model.band))], -OUTWARD * opposite_limit, where=can_meet)
    return lambda solution: solution[baseline.x]


def _add_baseline(model: Model, product: Product) -> tuple[BaselinePoints, SocBox]:
    storage = model.storage
    controls = model.problem.controls
    both_bounds = np.ones((2, model.case.periods), bool)
    baseline = BaselinePoints(model, both_bounds, bounds=(controls.lower, controls.upper))
    baseline.add_grid_constraints()
    model.add_eq([(1.0, baseline.import_at_most), (-1.0, baseline.import_at_least)])
    energies = add_soc_trajectory(model, baseline.x[:, : storage.count])
    if product.planned_energy is not None:
        planned = np.minimum(product.planned_energy + storage.drained[-1], storage.most[-1])
        model.add_le([(-1.0, energies.low[-1])], -planned)
    return baseline, energies


def _fit_budget(
    model: Model, limit: Budget, edge_power: Ints, power: Ints, energies: SocBox
) -> None:
    """As `budget.formulate`, around the variables of the baseline's powers and energies."""
    storage = model.storage
    outward = OUTWARD[..., None]
    in_window = ~model.problem.in_rebound[:, None]
    model.add_le([(outward, power), (-outward, edge_power)], where=in_window)
    reach = budget.add_reach(model, limit, edge_power, baseline_power=power)
    terms: list[Term] = [*reach.terms, (outward, np.stack(energies))]
    model.add_le(terms, outward * np.stack([storage.least[1:], storage.most[1:]]))
    model.mark_stages(np.hstack([*reach.sums, *energies]))


class _ReserveAroundVariables(Reserve):
    """Its edges do not tell its value, as the baseline moves with them."""

    unit = np.inf  # the price that counts as 1; by default only what is committed counts

    def _reward(self, model: Model, reserve: Ints, weight: float) -> None:
        model.minimise(-weight * self._worth / self.unit, reserve)

    def merit(self, edges: Floats) -> None:
        return None

    def gap(self, predicted: Floats, reached: Floats) -> float:
        return np.inf

    def idle(self, edges: Floats) -> Bools:
        return np.zeros(edges.T.shape, bool)


def best_baseline(around: Problem, product: Product, solver: Solver) -> Floats:
    """(T, m) the controls that earn most; or the cheapest or nearest that hold the commitments.

    `around` is the problem of an offer around a safe baseline.
    """
    controls = around.controls
    tangent = TangentImport(around.network.intact, controls.baseline)
    problem = with_rebound(Problem(around.network.with_intact(tangent), around.storage), product)
    tuning = tuning_for_proposal(around)
    separator = offer.first_separator(problem, product, tuning)
    separator.needs_all[~product.is_open.any(axis=0)] = True  # to follow the baseline
    discharging = Trajectory.of(problem, controls.baseline).discharging
    engine = CuttingPlanes(
        problem,
        _objective(around, product),
        solver,
        separator,
        signs=Signs(problem.storage, discharging=discharging),
    )
    x = engine.estimate(partial(formulate, product)).result
    if product.least_bid and not engine.decomposition.active:
        x = _for_whole_bids(engine, product, _loss_share(around, tangent))
    noise = (_COARSE_NOISE if engine.decomposition.active else _NOISE) * controls.sizes
    for rest in (controls.baseline, np.clip(0.0, controls.lower, controls.upper)):
        x = np.where(np.abs(x - rest) <= noise, rest, x)
    return x


def _for_whole_bids(engine: CuttingPlanes, product: Product, margin: float) -> Floats:
    """This errs on the safe side: a bid that the offer misses by a hair loses a whole step."""
    bids = best_bids(engine, partial(formulate, product), product, margin)
    if not engine.signs.follow(bids.model, bids.solution):
        return bids.result

    def with_these_signs(model: Model) -> Callable[[Solution], Floats]:
        read = formulate(product, model)
        assert engine.signs.discharging is not None
        sign = np.where(engine.signs.discharging, 1.0, -1.0)
        power = model.named[Variables.SIGNED_POWER]
        model.add_le([(sign, power)], where=model.storage.open_signs)
        return read

    return best_bids(engine, with_these_signs, product, margin).result


def _loss_share(around: Problem, tangent: TangentImport) -> float:
    """About the share of a reserve by which the tangent can be off: its error at the extremes."""
    controls = around.controls
    errors = [0.0]
    for x in controls.extremes(idle_storage=False).swapaxes(0, 1):
        true = around.network.intact.flow_along(x).excess[:, IMPORT_AT_MOST]
        errors.append(np.abs(true - tangent.flow_along(x).excess[:, IMPORT_AT_MOST]).max())
    return float(np.fmin(2 * np.max(errors) / (controls.span or 1.0), _MOST_LOSS_SHARE))


def _objective(around: Problem, product: Product) -> Objective:
    reserve = _ReserveAroundVariables(product, around)
    ties = EdgesNearBaseline(_EDGE_WEIGHT) + FlatRebound()
    if product.tariff is None:
        return reserve + MovedEnergy(np.full(around.controls.baseline.shape, np.inf)) + ties
    cost = EnergyCost(around, product.tariff, damping=0.0)
    cost.tie_price = 0.0  # the edges' term breaks ties, and so small a price stalls the solver
    if product.prices is not None:
        reserve.unit = cost.unit = max(cost.unit, product.prices.max())
    return reserve + cost + ties
