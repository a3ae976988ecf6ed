"""What tap controllers mean for a band, a schedule and an offer.

Which position a controller holds depends on the past, and the losses depend on the position.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.case import Case
from ..errors import InfeasibleError, shortlist
from ..formulation.problem import Problem, Terms
from ..formulation.uncertainty import regulated
from ..network.controllers import settled_course
from ..network.robust import RobustReserve

Found = TypeVar("Found")
_LEAST_RESERVE = (
    20.0  # times what the taps take from it; below that, a budget would be spent on them
)


def following_taps(case: Case, network: str, terms: Terms, x: Floats | None = None) -> Terms:
    """With the positions that the controllers take along (T, m) controls, by default the plan."""
    if not regulated(case, network):
        return terms
    problem = Problem.physical(case, network, replace(terms, taps=None))
    controls = problem.controls
    x = np.clip(controls.plan, controls.lower, controls.upper) if x is None else x
    return replace(terms, taps=settled_course(problem.network, x))


def holding_taps(case: Case, network: str, terms: Terms, find: Callable[[Terms], Found]) -> Found:
    """Where no device can make up for another position's losses, the dispatch sets the taps."""
    if not regulated(case, network) or case.forecasts.uncertain:
        return find(terms)
    held = np.asarray(~(case.devices.p_max > case.devices.p_min).any(axis=1))
    while True:
        if held.any():
            terms = terms if terms.taps is not None else following_taps(case, network, terms)
            terms = replace(terms, held_taps=held.astype(float))
        try:
            return find(terms)
        except InfeasibleError as error:
            found = error.violations
            if found.empty or not found["quantity"].isin(["forecast_error", "baseline"]).all():
                raise
            if held[found["step"]].all():
                raise
            held[found["step"]] = True


def held_note(case: Case, terms: Terms) -> list[str]:
    if terms.held_taps is None:
        return []
    return [
        f"In period {shortlist(case.index[terms.held_taps > 0], 3)} no device can make up for the "
        "losses at another tap position, so the taps must take the dispatch's positions. Their "
        "controllers accept those."
    ]


def loss_spread(problem: Problem) -> Floats:
    """(T) how far the baseline's import can differ between the positions that are accepted."""
    if isinstance(problem.network, RobustReserve):
        return problem.network.loss_spread()
    return np.zeros(problem.case.periods)


def deliverable(
    reserves: Floats, spread: Floats, blocks: Ints, symmetric: bool, budget: Floats | None
) -> tuple[Floats, Floats | None]:
    """The (2, T) reserves that are left at any position, and a budget's `BudgetPlan.shares`."""
    if not spread.any():
        return reserves, None
    worst = np.zeros(blocks[-1] + 1)
    np.maximum.at(worst, blocks, spread)
    left = np.maximum(reserves - worst[blocks], 0)
    if budget is None:
        return left, None
    # Even the smallest request may have to make up for the losses, and that uses the budget too.
    left *= reserves > _LEAST_RESERVE * worst[blocks]
    extra = np.divide(spread, reserves, out=0 * reserves, where=left > 0)
    usable = np.clip(1 - extra.sum(axis=1) / np.maximum(budget, 1e-9), 0, 1)
    left = np.minimum(left, usable[:, None] * reserves)
    left = np.stack([left.min(axis=0)] * 2) if symmetric else left
    return left, np.stack([np.divide(left, reserves, out=0 * left, where=left > 0), extra])
