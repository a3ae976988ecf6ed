"""Confirming a large solution with its storages' energies fixed, which unties the periods."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..formulation.cuts import SeparationPoints
from ..formulation.model import Model, Variables
from ..formulation.points import OperatingPoints
from ..lp.batches import solve_in_batches
from ..lp.presolve import bounds_from_single_rows
from ..lp.program import ABSENT, Matrices, Solution
from ..lp.solver import Solver
from .pools import Pools
from .tuning import Tuning

_SLIGHT_BREAK = 0.01  # of the storages' power behind a limit: others mend that at little cost
_BEARING = 0.3  # of the strongest storage's effect on a limit: with less, one can do little for it
_HELPERS = 12  # of the largest storages or pools; they are enough for the small breaks
_MOST_RELEASED = 0.75  # of the storages or pools; with more, fixing the rest saves nothing


class Near(NamedTuple):
    """The iterate that a confirming solve stays near."""

    points: SeparationPoints
    decisions: list[Floats]  # of each set of points
    energies: Floats | None  # as in `Variables.ENERGIES`
    settled: Bools  # (T) periods that a confirming solve has already got right
    weight: float  # of the objective in the next solve


class FixedEnergies:
    """The solves of one program with the energies of an iterate."""

    def __init__(self, solver: Solver, tuning: Tuning, model: Model, near: Near) -> None:
        self._solver = solver
        self._tuning = tuning
        self._model = model
        self._near = near

    def solutions(self, program: Matrices, pools: Pools | None) -> Iterator[Solution]:
        """With all energies fixed, and then with most. Only those that keep their cuts."""
        everyone = np.ones(self._model.storage.count, bool)
        fixed = self._with_energies(self._with_settled(program), everyone)
        solution = solve_in_batches(self._solver, fixed, self._tuning.most_variables)
        if solution is not None and self._near.settled[self._slack_in(solution)].all():
            yield solution

        unit = np.arange(len(everyone)) if pools is None else pools.numbers
        is_released = self._released(unit)
        if is_released.mean() > _MOST_RELEASED:
            return
        fixed = self._with_energies(program, ~is_released[unit])
        if pools is None:
            solution = self._solver.solve(fixed)
        else:
            solution = pools.solve(self._solver, fixed, self._model, most_loss=np.inf)
        if solution is not None and not len(self._slack_in(solution)):
            yield solution

    def _slack_in(self, solution: Solution) -> Ints:
        return periods_with_slack(self._model, solution)

    def _with_energies(self, program: Matrices, storages: Bools) -> Matrices:
        """With those of these (s) storages fixed."""
        assert self._near.energies is not None
        energies = self._model.named[Variables.ENERGIES]
        held = np.resize(storages, energies.shape[1])
        fixed = program.with_fixed(energies[:, held], self._near.energies[:, held])
        return replace(bounds_from_single_rows(fixed), is_feasible=False)

    def _with_settled(self, program: Matrices) -> Matrices:
        """With the points of the settled periods where they are, so that they need no new check."""
        near = self._near
        for points, values in zip(self._model.points.values(), near.decisions, strict=True):
            assert isinstance(points, OperatingPoints)
            held = near.settled[points.period, None] & (points.decisions != ABSENT)
            program = program.with_fixed(points.decisions[held], values[held])
        return program

    def _released(self, unit: Ints) -> Bools:
        """Which units are free: those behind a broken limit, and the largest, to make up for them.

        `unit` has the number of each storage's pool, or its own.
        """
        sizes = np.bincount(unit, self._model.problem.controls.sizes[: len(unit)])
        is_released = np.bincount(unit, self._behind_broken_limits()) > 0
        is_released[np.argsort(-sizes, kind="stable")[:_HELPERS]] = True
        return is_released

    def _behind_broken_limits(self) -> Bools:
        """(s) storages that bear on a limit which the iterate breaks by more than a little."""
        model = self._model
        points = self._near.points
        cuts = model.approximation.cuts
        storages = np.s_[: model.storage.count]
        point, cut = cuts.pairs(points.flow.periods, points.side)
        excess = points.flow.excess[point, cuts.limit[cut]]
        effect = np.abs(cuts.sensitivity[:, storages])
        reach = effect @ model.problem.controls.sizes[storages]
        broken = cut[cuts.of_grid[cut] & (excess > _SLIGHT_BREAK * reach[cut])]
        bears = effect[broken] > _BEARING * effect[broken].max(axis=1, keepdims=True)
        return np.asarray(bears.any(axis=0))


def periods_with_slack(model: Model, solution: Solution) -> Ints:
    """Those in which a cut is broken."""
    periods = []
    for points in model.points.values():
        assert isinstance(points, OperatingPoints)
        short = solution[points.slack] > points.row_tolerance
        short &= points.row_moves  # no release helps an edge that is pinned to the baseline
        periods.append(points.period[points.row_point[short]])
    return np.concatenate(periods)
