"""Which reserves to bid, where the market takes only whole steps or a minimum."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from ..core.arrays import Floats, Ints
from ..errors import SolverError
from ..formulation.model import Formulation, Model, Result, Variables
from ..formulation.product import Product
from ..formulation.tap_losses import kept_for_taps
from ..lp.program import Solution
from ..lp.solver import CALLED_INFEASIBLE
from .master import Master


@dataclass(frozen=True)
class Bids(Generic[Result]):
    """A solution of the mixed-integer program."""

    reserves: Floats  # (2, T)
    model: Model
    solution: Solution
    result: Result


def best_bids(
    master: Master, formulate: Formulation[Result], product: Product, margin: float = 0.0
) -> Bids[Result]:
    """On the master's present cuts. Each bid keeps the share `margin` in hand.

    The objective's quadratic terms are left out, as the solver takes none.
    """
    model, read = master.build(formulate, master.approximation())
    bids = _add_bids(model, product, margin)
    program = model.matrices()
    linear = replace(program, quadratic=np.zeros(len(program.cost)))
    # Slack makes any bids feasible, so a search that is cut short could end with absurd ones.
    slack = np.concatenate([points.slack for points in model.points.values()])
    without_slack = linear.with_fixed(slack, np.zeros(len(slack)))
    solution = master.solver.solve(without_slack) or master.solver.solve(linear)
    if solution is None:
        raise SolverError(CALLED_INFEASIBLE)
    reserves = product.rounded_down(solution[bids], model.problem.controls.tolerance)
    return Bids(reserves[product.owner], model, solution, read(solution))


def _add_bids(model: Model, product: Product, margin: float) -> Ints:
    """One variable per reserve: 0, or from the least bid up in whole steps."""
    reserve = model.named[Variables.RESERVES]
    most = 2 * model.problem.controls.span  # more than any reserve, losses included
    bid = model.variables(0.0, np.inf, reserve.shape)
    kept_back = kept_for_taps(model.network.loss_spread(), product)
    has_threshold = (product.least_bid > (product.bid_step or 0)) | (kept_back > 0)
    is_made = model.variables(0, 1, where=has_threshold, integer=True)
    model.add_le([(product.least_bid, is_made), (-1.0, bid)], where=has_threshold)
    model.add_le([(1.0, bid), (-most, is_made)], where=has_threshold)
    if product.bid_step:
        steps = model.variables(0, most // product.bid_step, reserve.shape, integer=True)
        model.add_eq([(1.0, bid), (-product.bid_step, steps)])
    model.add_eq([(1 + margin, bid), (kept_back, is_made), (-1.0, reserve)])
    return bid


def rounded_bids(reserves: Floats, product: Product, noise: float) -> Floats:
    """(2, T) for large cases: what rounding down frees goes to the blocks that lack least."""
    bids = product.rounded_down(reserves, noise)
    next_bids = product.rounded_up(np.where(bids < reserves - noise, reserves, bids))
    for side, owner in enumerate(product.owner):
        freed = (reserves - bids)[side].sum()  # MW times periods
        lacking = (next_bids - reserves)[side]
        for number in dict.fromkeys(owner[np.argsort(lacking, kind="stable")]):
            block = owner == number
            needed = (next_bids - bids)[side, block].sum()
            if needed <= freed:
                bids[side, block] = next_bids[side, block]
                freed -= needed
    if product.symmetric:
        bids[:] = bids.min(axis=0)
    return bids
