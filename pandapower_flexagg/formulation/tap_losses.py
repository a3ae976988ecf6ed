"""What an offer keeps back, because the grid's losses differ between tap positions."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Floats
from .product import LEAST_BUDGET, Budget, Product

_WORTH_A_BUDGET = 20.0  # times what the taps take from a reserve; less would be spent on them


def kept_for_taps(spread: Floats, product: Product) -> Floats:
    """Per block and direction, the MW that `at_any_taps` takes from the reserve."""
    return product.highest_per_block(np.stack([spread, spread]))


def at_any_taps(
    reserves: Floats, spread: Floats, product: Product, budget: Budget | None
) -> tuple[Floats, Floats | None]:
    """The (2, T) reserves that are left at any tap position, and a budget's `BudgetPlan.shares`.

    `spread` is how far the baseline's import can differ between the positions that are accepted.
    """
    if not spread.any():
        return reserves, None
    kept_back = kept_for_taps(spread, product)[product.owner]
    left = np.maximum(reserves - kept_back, 0)
    if budget is None:
        return left, None
    # Even the smallest request may have to make up for the losses, and that uses the budget too.
    left *= reserves > _WORTH_A_BUDGET * kept_back
    for_losses = np.divide(spread, reserves, out=np.zeros(left.shape), where=left > 0)
    lost = budget.sum_per_window(for_losses) / np.maximum(budget.periods, LEAST_BUDGET)
    left = np.minimum(left, np.clip(1 - lost, 0, 1) * reserves)
    if product.symmetric:
        left[:] = left.min(axis=0)
    offered = np.divide(left, reserves, out=np.zeros(left.shape), where=left > 0)
    return left, np.stack([offered, for_losses])
