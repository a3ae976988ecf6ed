"""Which grid limit keeps a vehicle or a heat pump from the energy that it needs."""

from __future__ import annotations

import numpy as np

from ..errors import shortlist
from ..formulation.problem import Problem
from ..network.base import Flow
from ..network.limits import FIRST_GRID_LIMIT

_REACHED = 1e-3  # of a limit's excess
_NOTABLE = 0.02  # of the largest effect that any control has on a limit


def obstacles(problem: Problem, flow: Flow, storage: int, until: int) -> str:
    """The limits that are reached while it could charge more, up to the period `until`."""
    network = problem.network
    controls = problem.controls
    power = flow.x[:, storage]
    most = controls.upper[flow.periods, storage]
    held_back = (flow.periods <= until) & (power < most - _REACHED * controls.sizes[storage])
    reached = (flow.excess > -_REACHED) & held_back[:, None]
    reached[:, :FIRST_GRID_LIMIT] = False
    point, limit = np.nonzero(reached)
    names = list[str]()
    if len(point):
        slopes = network.sensitivities(flow, point, limit)
        limit = limit[slopes[:, storage] > _NOTABLE * np.abs(slopes).max(axis=1)]
        limits, counts = np.unique(limit, return_counts=True)
        table = network.limits
        names = [f"{table.name[i]} of {table.elements[i]}" for i in limits[np.argsort(-counts)]]
    imported = flow.values[:, network.layout.imported]
    if (
        held_back & (imported > problem.import_limits[1][flow.periods] - _REACHED * controls.scale)
    ).any():
        names.append(
            f"max_p_mw of {problem.case.slacks.elements[problem.case.slacks.counted.argmax()]}"
        )
    return shortlist(dict.fromkeys(names), 3) or "its own max_p_mw and max_e_mwh"
