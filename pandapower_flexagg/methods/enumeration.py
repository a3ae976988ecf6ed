"""The Enumeration model (17) and its Algorithm 1: Xie and Chen, section 4.1.

It follows the whole tree of edge sequences, and is the multistage optimum.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.dispatch_step import Decision, Step
from ..algorithms.master import Outcome
from ..algorithms.separation import Separator
from ..algorithms.single_period import Future
from ..core.arrays import Floats, Ints
from ..errors import InputError, SetpointError, SolverError, shortlist
from ..formulation.dynamics import add_dynamics, add_start
from ..formulation.model import Approximation, Model, fix_band
from ..formulation.points import OperatingPoints
from ..formulation.trees import Tree, add_tree
from ..lp.program import Solution
from .base import Method, Plan, stored_as

_MOST_PERIODS = 12
_MOST_ENTRIES = 200_000


@dataclass(frozen=True)
class TreePlan(Plan):
    """The safe states form no box, so `low` and `high` are only the storages' own limits."""

    energies: Floats = stored_as("energies")  # (nodes, s) the tree's states, level by level

    def greedy(self, step: Step) -> Decision:
        """Algorithm 1: the cheapest powers (18) that keep the rest of the tree feasible."""
        storage = step.problem.storage
        t = step.period
        rest = _RestOfTree(self, step)
        for _ in range(step.tuning.most_iterations):
            try:
                flow, solution = step.cheapest(storage.p_min[t], storage.p_max[t], rest.future())
            except SolverError as error:  # no range has vouched for a measured state
                raise SetpointError(_refusal(step, "fails")) from error
            assert solution is not None
            if not rest.refine(solution):
                break
        assert solution is not None
        if (short := rest.shortfall(solution)) > 5 * step.problem.controls.tolerance:
            raise SetpointError(_refusal(step, f"leaves the band {short:.3g} MW short"))
        return step.decision(flow, solution[rest.after][0])


def formulate(model: Model) -> Callable[[Solution], TreePlan]:
    """(17c): sequences that begin alike share their decisions, so none knows its future."""
    storage = model.storage
    _, energies = add_tree(model, Tree.complete(0, model.case.periods), add_start(model))
    return lambda solution: TreePlan(storage.least, storage.most.copy(), solution[energies])


def solve(engine: CuttingPlanes) -> Outcome[TreePlan]:
    periods = engine.problem.case.periods
    controls = engine.problem.controls.count
    if periods > _MOST_PERIODS or 2 ** (periods + 1) * controls > _MOST_ENTRIES:
        raise InputError(
            f'method="enumeration" needs 2^{periods + 1} operating points of {controls} powers '
            f"each here. It takes at most {_MOST_PERIODS} periods and {_MOST_ENTRIES:,} powers in "
            'all. The methods "rectangular", "guarded" and "envelope" scale to any size.'
        )
    return engine.solve(formulate)


class _RestOfTree:
    """(18c). With grid losses, the next state is instead kept among the mixtures of the tree's
    own, whose futures the power flow has confirmed."""

    def __init__(self, plan: TreePlan, step: Step) -> None:
        self._plan = plan
        self._step = step
        network = step.problem.network
        self._separator = Separator(
            network, replace(step.tuning, weigh_losses=False, thinning_from=np.inf)
        )
        self._points: OperatingPoints | None = None
        self._strayed = np.zeros(0, np.int64)
        if network.linear:
            self._separator.seed()

    def future(self) -> Future:
        separator = self._separator
        price = self._step.tuning.miss_price
        return Future(self._add, Approximation(separator.cuts, *separator.bounds(), price))

    def _add(self, model: Model, x: Ints) -> None:
        step = self._step
        storage = model.storage
        t = self._step.period
        before = model.variables(step.energy[None], step.energy[None])
        self.after = model.variables(storage.least[[t + 1]], storage.most[[t + 1]])
        add_dynamics(model, np.array([t]), before, x[None, : storage.count], self.after)
        if t + 1 == model.case.periods:
            return
        if model.network.linear:
            fix_band(model, step.edges)
            self._points, _ = add_tree(model, Tree.complete(t + 1, model.case.periods), self.after)
            return
        mixture = self._plan.energies[2 ** (t + 1) - 2 : 2 ** (t + 2) - 2].T / model.unit
        shares = model.variables(0.0, np.inf, mixture.shape[1:])  # they add up to one unit
        model.add_eq([], model.unit, sums=[(1.0, shares)])
        signs = np.array([[1.0], [-1.0]])
        rows = model.add_le([(-signs, self.after)], sums=[(signs[..., None] * mixture, shares)])
        self._strayed = model.add_slack(rows, step.tuning.miss_price)

    def refine(self, solution: Solution) -> bool:
        """Whether cuts were missing."""
        points = self._points
        return bool(points and self._separator.refine(points.separation_points(solution)).changed)

    def shortfall(self, solution: Solution) -> float:
        if self._points is None:
            return float(solution[self._strayed].sum()) / self._step.problem.case.hours
        return float(self._points.shortfall(solution).max())


def _refusal(step: Step, outcome: str) -> str:
    case = step.problem.case
    return (
        f"From this combination of charges ({shortlist(case.storage_elements)}), meeting "
        f"{step.setpoint:.6g} MW in period {case.index[step.period]} {outcome}. Call `reaggregate` "
        "for a new band from the present state."
    )


METHOD = Method(solve, TreePlan, needs_convex_storage=True)
