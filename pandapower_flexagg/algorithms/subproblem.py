"""Feasibility subproblems: can these operating points reach a band that is already fixed?"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Bools, Floats
from ..errors import SolverError
from ..formulation.cuts import LOWER
from ..formulation.model import Model
from ..formulation.objective import Objective
from ..formulation.points import OperatingPoints
from ..lp.program import Solution
from ..lp.solver import CALLED_INFEASIBLE
from ..network.limits import IMPORT_AT_LEAST, IMPORT_AT_MOST
from .decomposition import Decomposition
from .master import Iterate, Master, Phase


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """Of a subproblem's last solve."""

    points: OperatingPoints
    solution: Solution
    served: Bools  # per point, by the network model itself
    shortfall: Floats  # MW per point; a lower bound, since cuts may still be missing
    effort: int  # variables in all programs that it took


class _Serve(Phase[OperatingPoints]):
    """Add cuts until each point is served or surely not."""

    def __init__(self, master: Master, *, jointly: bool) -> None:
        self._problem = master.problem
        self._jointly = jointly
        self.most_iterations = master.tuning.most_iterations // 3
        self.verdict: Verdict | None = None

    def is_over(self, count: int, iterate: Iterate[OperatingPoints]) -> bool:
        tolerance = self._problem.controls.tolerance
        checked = iterate.outcome.points
        above_edge = checked.flow.excess[:, IMPORT_AT_MOST] - checked.edge
        below_edge = checked.flow.excess[:, IMPORT_AT_LEAST] + checked.edge
        miss = np.where(checked.side == LOWER, above_edge, below_edge)
        holds = self._problem.network.keeps_limits(checked.flow) & (miss <= tolerance)
        served = np.bincount(checked.origin, ~holds) == 0
        effort = iterate.model.size + 500  # building a program costs about as much again
        if self.verdict is not None:
            effort += self.verdict.effort
            served |= self.verdict.served & (not self._jointly)
        points = iterate.outcome.result
        shortfall = points.shortfall(iterate.solution)
        self.verdict = Verdict(
            points=points,
            solution=iterate.solution,
            served=served,
            shortfall=shortfall,
            effort=effort,
        )
        hopeless = (shortfall.sum() if self._jointly else shortfall) > tolerance
        return bool(np.all(served | hopeless)) or not iterate.finding.changed


def check_feasibility(
    engine: Master,
    edges: Floats,
    add_points: Callable[[Model], OperatingPoints],
    *,
    jointly: bool,
    price: float = 1.0,
) -> Verdict:
    """With the `engine`'s cuts, which cost `price` per MW. `jointly`: one failure settles it."""

    def formulate(model: Model) -> Callable[[Solution], OperatingPoints]:
        model.fix_band(edges)
        points = add_points(model)
        return lambda solution: points

    # The searches need dual values, which only a whole program on a built-in solver has.
    master = copy.copy(engine)
    master.objective = Objective()
    master.solver = engine.solver.built_in()
    master.tuning = replace(engine.tuning, slack_price=price, decompose_from=np.inf)
    master.decomposition = Decomposition(
        master.problem, master.solver, master.tuning, master.separator.cuts
    )
    phase = _Serve(master, jointly=jointly)
    if not master.run(formulate, phase) or phase.verdict is None:
        raise SolverError(CALLED_INFEASIBLE)
    return phase.verdict
