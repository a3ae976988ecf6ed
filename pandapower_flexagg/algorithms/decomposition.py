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
from ..formulation.model import Model
from ..formulation.points import OperatingPoints
from ..formulation.problem import Problem
from ..lp.batches import solve_in_batches
from ..lp.presolve import bounds_from_single_rows
from ..lp.program import Matrices, Solution
from ..lp.solver import Solver
from ..network.limits import IMPORT_AT_MOST
from .groups import solve_in_groups
from .tuning import DEFAULT, Tuning


class Decomposition:
    def __init__(self, problem: Problem, solver: Solver, tuning: Tuning, cuts: Cuts) -> None:
        self._solver = solver
        self._tuning = tuning
        network = problem.network
        storage = problem.storage
        # With nothing but the edges to couple the storages, the exact optimum is within reach.
        plain = network.linear and cuts.edge_factor.all() and not storage.open_signs.any()
        self.active = not plain and storage.count * len(cuts) ** 2 > tuning.decompose_from
        self.coarse = self.active and tuning.gaps[0] > tuning.gaps[2]
        self._gaps = tuning.gaps[:2]
        self._radial = self.active and network.radial
        self.margin = None
        if self.active and not network.linear:
            current, voltage, imported = tuning.margins
            self.margin = current * network.limits.is_current + voltage * network.limits.is_voltage
            self.margin[IMPORT_AT_MOST] = imported * problem.controls.span
        # Groups restrict the program, so they cannot show that it has no solution.
        # Nor can one stand in for others whose needs come at other times.
        alike = not problem.case.storages.needy.any()
        self.in_groups = (self.active and alike) and (
            storage.count >= tuning.groups_from[0] or storage.p_min.size > tuning.groups_from[1]
        )
        self._states: Floats | None = None  # of the last solve
        self._released = not tuning.fixes_energies

    def release(self) -> None:
        """The last energies may not fit the next program, so fix none of them."""
        self._released = True

    def sharpen(self) -> bool:
        """Stop no later solve short of its optimum. Returns whether the last one was."""
        was_coarse = self.coarse
        self.coarse = False
        self._gaps = (self._tuning.fine_gap,) * 2
        return was_coarse

    def solve(
        self,
        build: Callable[[Cuts], Model],
        cuts: Cuts,
        near: tuple[SeparationPoints, Bools] | None,
    ) -> tuple[Model, Solution | None]:
        """While confirming, `near` has the last solution's points, and (T, 2) where they failed."""
        fixing = None if self._released else near
        dense = near is not None and cuts.sensitivity.size <= self._tuning.most_dense_entries
        dense &= bool(fixing) or not self._tuning.fixes_energies
        sparse = self._sparse(cuts, near and near[0]) if self.active and not dense else cuts
        model = build(sparse)
        if not self.active or (states := model.states) is None:
            model = model if sparse is cuts else build(cuts)
            return model, self._solver.solve(model.matrices())
        self._released = not self._tuning.fixes_energies
        solution = fixing and self._with_most_fixed(model, np.asarray(fixing[1].any(axis=1)))
        if solution is None:
            gap = self._gaps[self._states is not None]
            program = replace(model.matrices(), gap=gap, ease=self._tuning.ease)
            if self.in_groups:
                solution = solve_in_groups(self._solver, program, model, self._tuning.group_size)
            else:
                solution = self._solver.solve(program)
            if solution is None and self._tuning.always_feasible:
                solution = self._solver.solve(replace(program, gap=0.0, ease=DEFAULT.ease))
        if solution is not None:
            self._states = solution[states]
        return model, solution

    def _with_most_fixed(self, model: Model, failed: Bools) -> Solution | None:
        """Release the energies ever further around the `failed` periods, until no cut breaks."""
        assert isinstance(model.points, OperatingPoints) and model.states is not None
        held = np.ones(len(failed), bool)
        reach = self._tuning.first_release
        program = model.matrices()
        while held.any():
            if (solution := self._with_fixed(program, model.states, held)) is not None:
                short = solution[model.points.slack] > model.problem.controls.tolerance
                short &= model.points.row_moves  # no release helps an edge pinned to the baseline
                if not short.any():
                    return solution
                failed[model.points.row_period[short]] = True
            # A period's energies are those at its end, so the ones before it count too.
            held = ~maximum_filter1d(failed, reach, origin=-1)
            reach = 4 * reach
            held &= failed.any()
        return None

    def _sparse(self, cuts: Cuts, near: SeparationPoints | None) -> Cuts:
        """In a tree, a limit hardly feels the other feeders. In a mesh, small parts add up."""
        tuning = self._tuning
        grid = cuts.edge_factor == 0
        if not self._radial:
            return cuts
        sparse = cuts.sparsified(tuning.least_sensitivity, near)
        before, after = (np.count_nonzero(each.sensitivity[grid]) for each in (cuts, sparse))
        return sparse if 2 * after < before else cuts

    def _with_fixed(self, problem: Matrices, states: Ints, held: Bools) -> Solution | None:
        assert self._states is not None
        problem = bounds_from_single_rows(problem.with_fixed(states[held], self._states[held]))
        problem = replace(problem, gap=self._tuning.gaps[2], ease=self._tuning.ease)
        return solve_in_batches(self._solver, problem, self._tuning.most_variables)
