"""By how much operating points fall short of a band that is already fixed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..network.limits import FIRST_GRID_LIMIT
from ..reading.case import Bools, Floats, Ints
from .cuts import LOW, Probes
from .points import Points
from .program import Program, Solution
from .setting import Setting

_MOST_ROUNDS = 20
_OVERHEAD = 500  # building any program costs about as much as solving for this many variables


class Shortfall:
    """Makes points reach fixed edges and obey the grid, or pay `price` per MW that they miss."""

    def __init__(
        self,
        program: Program,
        points: Points,
        band: tuple[Floats, Floats],
        forced_to: Ints | None = None,
        price: float = 1.0,
    ) -> None:
        self.points = points
        self._target = np.where(points.side == LOW, band[0][points.period], band[1][points.period])
        self._edge = program.variables(-np.inf, np.inf, self._target.shape)
        # The band was itself a solver's answer, so exactly on its edge there may be no point.
        outward, room = points.direction, points.tolerance / 8
        self.edge_rows = program.at_most([(-outward, self._edge)], room - outward * self._target)
        self._edge_relief = program.relieve(self.edge_rows, price)
        self.grid_rows = points.obey_grid(self._edge, forced_to)
        self._grid_relief = program.relieve(self.grid_rows, price)

    def paid(self, solution: Solution) -> Floats:
        """MW per point; a lower bound, since rows may still be missing."""
        return solution[self._edge_relief] + self.per_point(solution[self._grid_relief])

    def per_point(self, of_grid_rows: Floats) -> Floats:
        return np.bincount(self.points.row_point, of_grid_rows, len(self._target)).astype(float)

    def confirmed(self, setting: Setting, probes: Probes) -> Bools:
        """Which points the network model itself accepts."""
        flow, low = probes.flow, probes.side == LOW
        target = self._target[probes.origin]
        miss = np.where(low, flow.excess[:, 0] - target, flow.excess[:, 1] + target)
        good = (flow.excess[:, FIRST_GRID_LIMIT:] <= setting.network.tolerance).all(axis=1)
        good &= flow.solved & (miss <= setting.controls.tolerance)
        return np.bincount(probes.origin, ~good) == 0


@dataclass(frozen=True)
class Verdict:
    shortfall: Shortfall
    solution: Solution
    served: Bools  # per point
    paid: Floats
    effort: int  # variables in all programs that it took


def judge(setting: Setting, build: Callable[[Program], Shortfall], *, jointly: bool) -> Verdict:
    """Add rows until each point is served or surely not. `jointly`: one failure settles it."""
    solver, tolerance = setting.solver.built_in(), setting.controls.tolerance
    served: Bools | bool = False
    effort = 0
    for _ in range(_MOST_ROUNDS):
        program = setting.program()
        shortfall = build(program)
        solution = solver.solve_elastic(program)
        effort += len(solution.values) + _OVERHEAD
        probes, paid = shortfall.points.probes(solution), shortfall.paid(solution)
        served = shortfall.confirmed(setting, probes) | (served & (not jointly))
        hopeless = paid.sum() > tolerance if jointly else paid > tolerance
        if np.all(served | hopeless) or not setting.cuts.refine(probes).changed:
            break
    return Verdict(shortfall, solution, np.asarray(served), paid, effort)
