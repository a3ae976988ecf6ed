"""Which reserves to bid, where the market takes only whole steps or a minimum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core.arrays import Floats, Ints
from ..errors import SolverError
from ..formulation.model import Formulation, Model, Result, Variables
from ..formulation.product import Product
from ..formulation.reserve import kept_for_taps
from ..lp.program import Solution
from ..lp.solver import CALLED_INFEASIBLE
from .master import Master


def best_bids(
    master: Master, formulate: Formulation[Result], product: Product
) -> tuple[Floats, Callable[[], Result]]:
    """(2, T) by a mixed-integer program on the master's present cuts; and how to read its result.

    The objective's quadratic terms are left out, as the solver takes none.
    """
    model, read = master.build(formulate, master.approximation())
    bids = _add_bids(model, product)
    program = model.matrices()
    linear = replace(program, quadratic=np.zeros(len(program.cost)))
    solution: Solution | None = master.solver.solve(linear)
    if solution is None:
        raise SolverError(CALLED_INFEASIBLE)
    noise = model.problem.controls.tolerance
    return product.rounded_down(solution[bids], noise)[product.owner], lambda: read(solution)


def _add_bids(model: Model, product: Product) -> Ints:
    """One variable per reserve: 0, or from the least bid up in whole steps."""
    reserve = model.named[Variables.RESERVES]
    most = 2 * model.problem.controls.span  # more than any reserve, losses included
    bid = model.variables(0.0, np.inf, reserve.shape)
    is_made = model.variables(0, 1, reserve.shape, integer=True)
    model.add_le([(product.least_bid, is_made), (-1.0, bid)])
    model.add_le([(1.0, bid), (-most, is_made)])
    if product.bid_step:
        steps = model.variables(0, most // product.bid_step, reserve.shape, integer=True)
        model.add_eq([(1.0, bid), (-product.bid_step, steps)])
    kept_back = kept_for_taps(model.network.loss_spread(), product)
    model.add_eq([(1.0, bid), (kept_back, is_made), (-1.0, reserve)])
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
