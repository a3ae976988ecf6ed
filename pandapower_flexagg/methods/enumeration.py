"""The Enumeration model (17) and its Algorithm 1: Xie and Chen, section 4.1.

It follows the whole tree of edge sequences, and is the multistage optimum.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..algorithms import first_cuts
from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.dispatch_step import Decision, Step
from ..algorithms.master import Outcome
from ..algorithms.separation import Separator
from ..algorithms.setpoints import MISS_PRICE
from ..core.arrays import Floats, Ints
from ..errors import (
    Advice,
    Cure,
    InputError,
    Message,
    SetpointError,
    SolverError,
    choice,
    shortlist,
)
from ..formulation.dynamics import add_dynamics, add_start
from ..formulation.model import Approximation, Model
from ..formulation.points import OperatingPoints
from ..formulation.trees import Tree, add_tree
from ..lp.program import Solution
from .base import Method, Plan, stored_as

_MOST_PERIODS = 12  # the tree doubles with each
_MOST_ENTRIES = 200_000  # nodes times controls
_MOST_SHORTFALL = 5.0  # tolerances: more than the solver's rounding leaves of the later band


@dataclass(frozen=True)
class TreePlan(Plan):
    """The states of the whole tree.

    The safe states form no box, so `low` and `high` are only the storages' own limits.
    """

    energies: Floats = stored_as("energies")  # (nodes, s) the tree's states, level by level

    def greedy(self, step: Step) -> Decision:
        """Algorithm 1: the cheapest powers (18) that keep the rest of the tree feasible."""
        rest = _RestOfTree(self, step)
        target = step.target(step.storage.p_min, step.storage.p_max)
        try:
            flow, solution = step.cheapest(target, rest)
        except SolverError as error:  # no range has vouched for a measured state
            raise SetpointError(_refusal(step, "fails")) from error
        assert solution is not None
        shortfall = rest.shortfall(solution)
        if shortfall > _MOST_SHORTFALL * step.problem.controls.tolerance:
            raise SetpointError(_refusal(step, f"leaves the band {shortfall:.3g} MW short"))
        return step.decision(flow, solution[rest.after][0])

    def states_after(self, period: int) -> Floats:
        """(2^(period + 1), s) the tree's energies at this period's end."""
        count = 2 ** (period + 1)
        first = count - 2  # the earlier levels have 2 + 4 + ... nodes
        return self.energies[first : first + count]


def formulate(model: Model) -> Callable[[Solution], TreePlan]:
    """(17c): sequences that begin alike share their decisions, so none knows its future."""
    storage = model.storage
    _, energies = add_tree(model, Tree.complete(0, model.case.periods), add_start(model))

    def read(solution: Solution) -> TreePlan:
        return TreePlan(low=storage.least, high=storage.most.copy(), energies=solution[energies])

    return read


def solve(engine: CuttingPlanes) -> Outcome[TreePlan]:
    """The best band, if the whole tree fits into one program."""
    periods = engine.problem.case.periods
    controls = engine.problem.controls.count
    if periods > _MOST_PERIODS or 2 ** (periods + 1) * controls > _MOST_ENTRIES:
        raise InputError(
            Message(
                choice("method", "enumeration"),
                f" needs 2^{periods + 1} operating points of {controls} powers each here.",
                f" It takes at most {_MOST_PERIODS} periods and {_MOST_ENTRIES:,} powers in all.",
                ' The methods "rectangular", "guarded" and "envelope" scale to any size.',
            )
        )
    return engine.solve(formulate)


class _RestOfTree:
    """The constraints (18c) of one dispatch: the later periods must stay feasible.

    With grid losses, the next state is instead kept among the convex combinations of the tree's
    own, whose futures the power flow has confirmed.
    """

    def __init__(self, plan: TreePlan, step: Step) -> None:
        self._plan = plan
        self._step = step
        tuning = replace(step.tuning, weigh_losses=False, thinning_from=np.inf)
        if step.problem.network.linear:
            self._separator = first_cuts.at_extremes(step.problem, tuning)
        else:
            self._separator = Separator(step.problem.network, tuning)
        self._points: OperatingPoints | None = None
        self._outside_hull = np.zeros(0, np.int64)  # slack variables, in MWh

    def approximation(self) -> Approximation:
        lower, upper = self._separator.bounds(self._separator.cuts)
        cuts = self._separator.cuts
        return Approximation(cuts=cuts, lower=lower, upper=upper, slack_price=MISS_PRICE)

    def add(self, model: Model, x: Ints) -> None:
        """Tie the later periods to the (m) controls of this one."""
        step = self._step
        storage = model.storage
        t = step.period
        before = model.variables(step.energy[None], step.energy[None])
        self.after = model.variables(storage.least[[t + 1]], storage.most[[t + 1]])
        add_dynamics(model, np.array([t]), before, x[None, : storage.count], self.after)
        if t + 1 == model.case.periods:
            return
        if model.network.linear:
            model.fix_band(step.edges)
            self._points, _ = add_tree(model, Tree.complete(t + 1, model.case.periods), self.after)
        else:
            self._add_convex_hull(model, self._plan.states_after(t))

    def _add_convex_hull(self, model: Model, states: Floats) -> None:
        """The next energies are a convex combination of these (n, s) states, or pay for it."""
        shares = model.variables(0.0, np.inf, (len(states),))  # they add up to one unit
        model.add_eq([], model.unit, sums=[(1.0, shares)])
        per_share = states.T / model.unit
        both_ways = np.array([[1.0], [-1.0]])
        combination = [(both_ways[..., None] * per_share, shares)]
        rows = model.add_le([(-both_ways, self.after)], sums=combination)
        self._outside_hull = model.add_slack(rows, MISS_PRICE)

    def refine(self, solution: Solution) -> bool:
        """Add the cuts that the later periods lack. Returns whether there were any."""
        if self._points is None:
            return False
        return bool(self._separator.separate(self._points.separation_points(solution)).changed)

    def shortfall(self, solution: Solution) -> float:
        """MW by which a later edge may be missed."""
        if self._points is None:
            return float(solution[self._outside_hull].sum()) / self._step.problem.case.hours
        return float(self._points.shortfall(solution).max())


def _refusal(step: Step, outcome: str) -> str:
    """The message for a setpoint that cannot be met from the present state."""
    case = step.problem.case
    return Message(
        f"From this combination of charges ({shortlist(case.storage_elements)}), "
        f"meeting {step.setpoint:.6g} MW in period {case.index[step.period]} {outcome}. ",
        Advice(Cure.NEW_BAND, "Call `reaggregate` for a new band"),
        " from the present state.",
    )


METHOD = Method(solve, TreePlan, needs_convex_storage=True)
