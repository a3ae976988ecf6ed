"""The states of two storages from which the rest of a band can be followed."""

from __future__ import annotations

import numpy as np

from ..model.paths import Paths, Tree
from ..model.program import Program
from ..model.setting import Setting
from ..model.shortfall import Shortfall, judge
from ..reading.case import Floats, Ints

_MISS_PRICE = 1e3
_MOST_VERTICES = 16


def state_regions(setting: Setting, plan: dict[str, Floats], pair: tuple[int, int]) -> list[Floats]:
    """A polygon in percent per period's end: a box, or the shadow of enumeration's region."""
    chosen, regions = list(pair), []
    setting.seed()
    for period in range(setting.case.periods):
        if "energies" in plan and period + 1 < setting.case.periods:
            corners = _shadow(setting, plan["edges"], period, chosen)
        else:
            low, high = plan["low"][period + 1, chosen], plan["high"][period + 1, chosen]
            corners = np.array([low, [high[0], low[1]], high, [low[0], high[1]]])
        regions.append(100 * corners / setting.storage.capacity[chosen])
    return regions


def _shadow(setting: Setting, edges: Floats, period: int, chosen: list[int]) -> Floats:
    """Push outward across each side of the polygon found so far, until none moves."""
    storage, states = setting.storage, list[Ints]()
    paths = Paths(setting, Tree.complete(period + 1, setting.case.periods))

    def farthest(direction: Floats) -> Floats:
        def build(program: Program) -> Shortfall:
            states.append(program.variables(storage.least[[period]], storage.capacity))
            paths.grow(program, states[-1])
            program.minimise(-direction, states[-1][0, chosen])
            return Shortfall(program, paths.points, (edges[0], edges[1]), price=_MISS_PRICE)

        return judge(setting, build, jointly=True).solution[states[-1][0, chosen]]

    noise = 1e-4 * storage.capacity[chosen].min()
    polygon = [
        farthest(np.array(way)) for way in ((1.0, 0.9), (-0.9, 1.0), (-1.0, -0.9), (0.9, -1.0))
    ]
    side = 0
    while side < len(polygon) < _MOST_VERTICES:
        along = polygon[(side + 1) % len(polygon)] - polygon[side]
        if (length := np.hypot(*along)) > noise:
            outward = np.array([along[1], -along[0]]) / length
            if outward @ ((point := farthest(outward)) - polygon[side]) > noise:
                polygon.insert(side + 1, point)
                continue
        side += 1
    return np.array(polygon)
