"""Feasibility subproblems: can these operating points reach a band that is already fixed?"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Bools, Floats
from ..formulation.cuts import LOWER
from ..formulation.model import Model, fix_band
from ..formulation.points import OperatingPoints
from ..lp.program import Solution
from ..network.limits import IMPORT_AT_LEAST, IMPORT_AT_MOST
from .cutting_planes import CuttingPlanes


@dataclass(frozen=True)
class Verdict:
    points: OperatingPoints
    solution: Solution
    served: Bools  # per point, by the network model itself
    shortfall: Floats  # MW per point; a lower bound, since cuts may still be missing
    effort: int  # variables in all programs that it took


def check_feasibility(
    engine: CuttingPlanes,
    edges: Floats,
    formulate: Callable[[Model], OperatingPoints],
    *,
    jointly: bool,
    price: float = 1.0,
) -> Verdict:
    """Add cuts until each point is served or surely not. `jointly`: one failure settles it."""
    problem = engine.problem
    tolerance = engine.problem.controls.tolerance
    served: Bools | bool = False
    effort = 0
    for _ in range(engine.tuning.most_subproblem_iterations):
        model = Model(problem, replace(engine.approximation(), slack_price=price))
        fix_band(model, edges)
        points = formulate(model)
        solution = engine.solver.built_in().solve_feasible(model)
        effort += model.size + 500  # building a program costs about as much again
        checked = points.separation_points(solution)
        shortfall = points.shortfall(solution)
        excess = checked.flow.excess
        lower = checked.side == LOWER
        miss = np.where(
            lower,
            excess[:, IMPORT_AT_MOST] - checked.edge,
            excess[:, IMPORT_AT_LEAST] + checked.edge,
        )
        good = problem.network.keeps_limits(checked.flow) & (miss <= tolerance)
        served = (np.bincount(checked.origin, ~good) == 0) | (served & (not jointly))
        hopeless = shortfall.sum() > tolerance if jointly else shortfall > tolerance
        if np.all(served | hopeless) or not engine.separator.refine(checked).changed:
            break
    return Verdict(points, solution, np.asarray(served), shortfall, effort)
