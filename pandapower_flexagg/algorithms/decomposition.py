"""Solving one iteration's program; with many storages, in parts.

Storages meet only in a few cuts per period, but each of those ties all their horizons together,
and the solver's work grows with the square of the cuts. So while improving, a large case gets
*coarse solves*. While confirming, its energies are fixed, which makes the periods independent.
If that needs slack, they are released around the periods that failed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..core.arrays import Bools, Floats, Ints
from ..formulation.cuts import Cuts, SeparationPoints
from ..formulation.model import Model, Variables
from ..formulation.points import OperatingPoints
from ..formulation.problem import Problem
from ..lp.batches import solve_in_batches
from ..lp.presolve import bounds_from_single_rows
from ..lp.program import Matrices, Solution
from ..lp.solver import Solver
from ..network.limits import IMPORT_AT_MOST
from .groups import solve_in_groups
from .tuning import FINE_GAP, Tuning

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
        self.margin: Floats | None = None  # (limits) see `Tuning.margins`
        if self.active and not network.linear:
            current, voltage, imported = tuning.margins
            self.margin = current * network.limits.is_current + voltage * network.limits.is_voltage
            self.margin[IMPORT_AT_MOST] = imported * problem.controls.span
        many_storages, many_states = tuning.groups_from
        are_many = storage.count >= many_storages or storage.p_min.size > many_states
        # No storage can stand in for others whose energy demands come at other times.
        self._in_groups = self.active and are_many and not problem.case.storages.has_demand.any()
        self._energies: Floats | None = None  # of the last solve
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
        self,
        build: Callable[[Cuts], Model],
        cuts: Cuts,
        near: tuple[SeparationPoints, Bools] | None,
    ) -> tuple[Model, Solution | None]:
        """While confirming, `near` has the last solution's points, and (T, 2) where they failed."""
        last_points, failed = near or (None, None)
        sparse = cuts if self._keeps_dense(cuts, last_points) else self._sparse(cuts, last_points)
        model = build(sparse)
        if not self.applies_to(model):
            model = model if sparse is cuts else build(cuts)
            return model, self._solver.solve(model.matrices())
        solution = None
        if failed is not None and self._may_fix:
            solution = self._with_most_fixed(model, np.asarray(failed.any(axis=1)))
        self._may_fix = self._tuning.fixes_energies
        solution = solution or self._coarsely(model, confirming=near is not None)
        if solution is not None:
            self._energies = solution[model.named[Variables.ENERGIES]]
        return model, solution

    def _keeps_dense(self, cuts: Cuts, last_points: SeparationPoints | None) -> bool:
        """In a tree, a limit hardly feels the other feeders. In a mesh, small parts add up."""
        if not self._is_radial:
            return True
        if last_points is None or cuts.sensitivity.size > self._tuning.most_dense_entries:
            return False
        return self._may_fix or not self._tuning.fixes_energies

    def _sparse(self, cuts: Cuts, last_points: SeparationPoints | None) -> Cuts:
        sparse = cuts.sparsified(self._tuning.least_sensitivity, last_points)
        before = np.count_nonzero(cuts.sensitivity[cuts.of_grid])
        after = np.count_nonzero(sparse.sensitivity[cuts.of_grid])
        return sparse if 2 * after < before else cuts

    def _gap(self, share_of_value: float) -> float:
        return max(share_of_value * self._gap_share, FINE_GAP)

    def _coarsely(self, model: Model, *, confirming: bool) -> Solution | None:
        program = replace(
            model.matrices(),
            gap=self._gap(self._first_gap if self._energies is None else self._later_gap),
            objective_scaling=self._tuning.objective_scaling,
            is_feasible=self._tuning.always_feasible,
        )
        if self._tuning.improving_scaling and not confirming:
            scaling = self._tuning.improving_scaling
            program = replace(program, gap=FINE_GAP, objective_scaling=scaling)
        if self._in_groups:
            return solve_in_groups(self._solver, program, model, self._tuning.group_size)
        return self._solver.solve(program)

    def _with_most_fixed(self, model: Model, failed: Bools) -> Solution | None:
        """Release the energies ever further around the `failed` periods, until no cut breaks."""
        program = model.matrices()
        held = np.ones(len(failed), bool)
        reach = self._tuning.first_release
        while held.any():
            solution = self._with_fixed(program, model.named[Variables.ENERGIES], held)
            if solution is not None:
                short = _periods_with_slack(model, solution)
                if not len(short):
                    return solution
                failed[short] = True
            if not failed.any():
                break
            # A period's energies are those at its end, so the ones before it count too.
            held = ~maximum_filter1d(failed, reach, origin=-1)
            reach *= 4
        return None

    def _with_fixed(self, program: Matrices, energies: Ints, held: Bools) -> Solution | None:
        assert self._energies is not None
        program = bounds_from_single_rows(program.with_fixed(energies[held], self._energies[held]))
        scaling = self._tuning.objective_scaling
        program = replace(program, gap=self._gap(self._fixed_gap), objective_scaling=scaling)
        return solve_in_batches(self._solver, program, self._tuning.most_variables)


def _periods_with_slack(model: Model, solution: Solution) -> Ints:
    periods = []
    for points in model.points.values():
        assert isinstance(points, OperatingPoints)
        short = solution[points.slack] > points.row_tolerance
        short &= points.row_moves  # no release helps an edge that is pinned to the baseline
        periods.append(points.period[points.row_point[short]])
    return np.concatenate(periods)
