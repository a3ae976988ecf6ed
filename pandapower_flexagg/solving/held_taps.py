"""Where the tap controllers are along a baseline, and where a band must hold them there.

Which position a controller holds depends on the past, and the losses depend on the position.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..core.arrays import Bools, Floats
from ..core.case import Case
from ..diagnostics.explanation import BaselineOutOfReachError
from ..errors import InfeasibleError, shortlist
from ..formulation.problem import Problem, Terms
from ..network.composing import regulated
from ..network.tap_control import settled_along

Found = TypeVar("Found")


def following_taps(case: Case, network_name: str, terms: Terms, x: Floats | None = None) -> Terms:
    """With the positions that the controllers take along (T, m) controls, or else the baseline."""
    if not regulated(case, network_name):
        return terms
    problem = Problem.physical(replace(case, outages=()), network_name, replace(terms, taps=None))
    x = problem.controls.nearest_to_baseline if x is None else x
    return replace(terms, taps=settled_along(problem.network, x))


def holding_taps(
    case: Case,
    network_name: str,
    terms: Terms,
    find: Callable[[Terms], Found],
    along: Floats | None,
) -> Found:
    """Where no device can make up for another position's losses, the dispatch sets the taps.

    It takes the positions `along` these (T, m) controls, by default the tables' schedule.
    """
    if not regulated(case, network_name) or case.forecasts.uncertain:
        return find(terms)
    held = np.asarray(~(case.devices.p_max > case.devices.p_min).any(axis=1))
    while True:
        if held.any():
            terms = (
                terms
                if terms.taps is not None
                else following_taps(case, network_name, terms, along)
            )
            terms = replace(terms, held_taps=held.astype(float))
        try:
            return find(terms)
        except InfeasibleError as error:
            more = _worth_holding(error, held)
            if not more.any():
                raise
            held |= more


def _worth_holding(error: InfeasibleError, held: Bools) -> Bools:
    """(T) the periods in which the losses may be to blame for a refusal."""
    missed = error.violations
    more = np.zeros(len(held), bool)
    if not missed.empty:
        more[missed["step"]] = True
    more &= ~held
    if isinstance(error, BaselineOutOfReachError):
        # Storages that make up for the losses of one period may lack the energy in any other.
        return more if more.any() else ~held
    return more & (not missed.empty and missed["quantity"].eq("forecast_error").all())


def held_note(case: Case, terms: Terms) -> list[str]:
    """For the user, who must then send the positions."""
    if terms.held_taps is None:
        return []
    return [
        f"In period {shortlist(case.index[terms.held_taps > 0], 3)} no device can make up for the "
        "losses at another tap position, so the taps must take the dispatch's positions. Their "
        "controllers accept those."
    ]
