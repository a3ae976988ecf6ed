"""Solving one iteration's program; with many storages, in parts.

Storages meet only in a few cuts per period, but each of those ties all their horizons together,
and the solver's work grows with the storages times the square of the cuts. So a large case gets
*coarse solves*, for `pools` of storages where those pay, and else for `groups`. While confirming,
the storages keep their energies where they can: see `fixed_energies`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..formulation.cuts import Cuts, SeparationPoints
from ..formulation.model import Model, Variables
from ..formulation.problem import Problem
from ..lp.program import Matrices, Solution
from ..lp.solver import Solver
from .fixed_energies import FixedEnergies, Near, periods_with_slack
from .groups import solve_in_groups
from .pools import Pools
from .tuning import FINE_GAP, Tuning

_MOST_GAP = 1e-2  # of the value; a solve can miss that if only a few periods have any
_VALUE_PER_SPAN = 4.0  # about the most that an objective gains per MW and period


class Decomposition:
    """Unless it is `active`, it hands each program to the solver as it is."""

    def __init__(self, problem: Problem, solver: Solver, tuning: Tuning, cuts: Cuts) -> None:
        self._solver = solver
        self._tuning = tuning
        network = problem.network
        storage = problem.storage
        # With nothing but the edges to couple the storages, the exact optimum is within reach.
        is_plain = network.linear and not cuts.of_grid.any() and not storage.open_signs.any()
        self.active = not is_plain and storage.count * len(cuts) ** 2 > tuning.decompose_from
        self._first_gap, self._later_gap, self._fixed_gap = tuning.gaps
        self.coarse = self.active and self._first_gap > self._fixed_gap
        # PIQP takes a scaled objective to be at least 1, so small devices need a smaller gap.
        most_value = _VALUE_PER_SPAN * problem.controls.span * problem.case.periods
        self._gap_share = min(1.0, most_value / tuning.objective_scaling)
        self._is_radial = self.active and network.radial
        self._needs_dense = np.zeros(problem.case.periods, bool)  # where sparse cuts took slack
        self.pools: Pools | None = None  # for a formulation whose storages move from a baseline
        many_storages, many_states = tuning.groups_from
        are_many = storage.count >= many_storages or storage.p_min.size > many_states
        # No storage can stand in for others whose energy demands come at other times.
        self._in_groups = self.active and are_many and not problem.case.storages.has_demand.any()
        self._cost: float | None = None  # of the last solution, at an objective weight of 1
        self._may_fix = tuning.fixes_energies

    def applies_to(self, model: Model) -> bool:
        """Whether this program is large, and has energies that tie its periods together."""
        return self.active and Variables.ENERGIES in model.named

    def release(self) -> None:
        """The last energies may not fit the next program, so fix none of them."""
        self._may_fix = False

    def sharpen(self) -> bool:
        """Give up the groups, or else the coarse solves. Returns whether there were any."""
        if self._in_groups:
            self._in_groups = False
            return True
        was_coarse = self.coarse
        self.coarse = False
        self._first_gap = self._later_gap = FINE_GAP
        return was_coarse

    def solve(
        self, build: Callable[[Cuts], Model], cuts: Cuts, near: Near | None
    ) -> tuple[Model, Solution | None]:
        """A solve with `near` confirms."""
        sparse = self.sparse(cuts, None if near is None else near.points)
        model = build(sparse)
        if not self.applies_to(model):
            model = model if sparse is cuts else build(cuts)
            return model, self._solver.solve(model.matrices())
        program = self._coarse_program(model, near)
        pools = self.pools_for(model)
        if near is None:
            solution = self._with_free_energies(program, model, pools, self._tuning.pooling_loss)
        else:
            solution = self._confirming(program, model, pools, near)
        self._may_fix = self._tuning.fixes_energies
        if solution is not None:
            self._cost = _cost(program, model, solution) / (1.0 if near is None else near.weight)
            self._needs_dense[periods_with_slack(model, solution)] = True
        return model, solution

    def _confirming(
        self, program: Matrices, model: Model, pools: Pools | None, near: Near
    ) -> Solution | None:
        """Release ever more energies, until the cuts hold at little loss. Else take the best."""
        assert self._cost is not None
        good_enough = near.weight * (self._cost + self._tuning.fixing_loss * abs(self._cost))
        found = []
        if self._may_fix:
            fixed = FixedEnergies(self._solver, self._tuning, model, near)
            for each in fixed.solutions(replace(program, gap=self._gap(self._fixed_gap)), pools):
                if _cost(program, model, each) <= good_enough:
                    return each
                found.append(each)
        solution = self._with_free_energies(program, model, pools, np.inf)
        if solution is not None:
            found.append(solution)
        return min(found, key=lambda each: _cost(program, model, each), default=None)

    def sparse(self, cuts: Cuts, points: SeparationPoints | None) -> Cuts:
        """In a tree, a limit hardly feels the other feeders. In a mesh, small parts add up."""
        if not self._is_radial:
            return cuts
        chosen = cuts.of_grid & ~self._needs_dense[cuts.period]
        sparse = cuts.sparsified(self._tuning.least_sensitivity, points, chosen=chosen)
        before = np.count_nonzero(cuts.sensitivity[chosen])
        after = np.count_nonzero(sparse.sensitivity[chosen])
        return sparse if 2 * after < before else cuts

    def pools_for(self, model: Model) -> Pools | None:
        """Those that suit this program's cuts, if they are few enough."""
        pools = self.pools
        if pools is None or (pools.only_for_signs and model.approximation.discharging is not None):
            return None
        pools.separate_by_cuts(model)
        return pools if pools.pay else None

    def _gap(self, share_of_value: float) -> float:
        return max(share_of_value * self._gap_share, FINE_GAP)

    def _coarse_program(self, model: Model, near: Near | None) -> Matrices:
        tuning = self._tuning
        program = replace(model.matrices(), is_feasible=tuning.always_feasible)
        if tuning.improving_scaling and near is None:
            return replace(program, gap=FINE_GAP, objective_scaling=tuning.improving_scaling)
        share = self._first_gap if self._cost is None else self._later_gap
        return replace(
            program,
            gap=self._gap(share),
            most_gap=max(2 * share, _MOST_GAP) if near is None and share > FINE_GAP else 0.0,
            objective_scaling=tuning.objective_scaling,
        )

    def _with_free_energies(
        self, program: Matrices, model: Model, pools: Pools | None, most_loss: float
    ) -> Solution | None:
        solution = None if pools is None else pools.solve(self._solver, program, model, most_loss)
        if solution is not None:
            return solution
        if self._in_groups:
            return solve_in_groups(self._solver, program, model, self._tuning.group_size)
        return self._solver.solve(program)


def _cost(program: Matrices, model: Model, solution: Solution) -> float:
    """The linear part of the objective without the cuts' slack, and so without proximal terms."""
    slack = sum(solution[points.slack].sum() for points in model.points.values())
    cost = program.cost @ solution.values + program.constant
    return float(cost - model.approximation.slack_price * slack)
