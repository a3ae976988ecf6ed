"""The master problem, and the one loop that solves and checks it over the whole horizon.

The master problem has a method's constraints, with cuts in the place of the grid. Cuts can be
broken at a price, so a poor approximation never makes it infeasible.
"""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from ..core.arrays import Bools, Floats
from ..core.notes import Note
from ..formulation.cuts import Cuts, Known, SeparationPoints
from ..formulation.model import Approximation, Formulation, Model, Result, Variables
from ..formulation.objective import Objective
from ..formulation.points import Prices
from ..formulation.problem import Problem
from ..lp.program import Solution
from ..lp.solver import Solver
from ..network.limits import FIRST_GRID_LIMIT
from .decomposition import Decomposition
from .fixed_energies import Near
from .separation import Finding, Separator
from .signs import Signs
from .tolerances import EDGE_LEEWAY

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trajectory:
    """Controls for all periods that keep every limit."""

    points: Floats  # (T, 2, m) for the lower and the upper edge
    discharging: Bools  # (T, s)
    is_baseline: bool = False  # then it has been accepted, whatever fixed tangents say of it

    @classmethod
    def of(cls, problem: Problem, x: Floats, *, is_baseline: bool = False) -> Trajectory:
        """With the same (T, m) controls at both edges."""
        discharging = (x[:, : problem.storage.count] < 0) | (problem.storage.p_max <= 0)
        return cls(np.stack([x, x], axis=1), discharging, is_baseline)


@dataclass(frozen=True)
class Outcome(Generic[Result]):
    """A solution, as its formulation reads it."""

    edges: Floats  # (2, T) that its points reach in the network model
    result: Result
    points: SeparationPoints
    notes: tuple[Note, ...] = ()  # why the value is not proven optimal
    prices: Prices | None = None

    def noting(self, *notes: Note) -> Outcome[Result]:
        return replace(self, notes=tuple(dict.fromkeys(self.notes + notes)))


@dataclass(frozen=True, kw_only=True)
class Iterate(Generic[Result]):
    """One solution of the master problem, and what the network model says of it."""

    model: Model
    solution: Solution
    outcome: Outcome[Result]
    predicted: Floats  # (2, T) the edges according to the cuts
    finding: Finding
    failed: Bools  # (T, 2) where the network model rejects it
    confirming: bool
    coarse: bool  # whether the solver stopped well short of the optimum

    @property
    def excess(self) -> float:
        """Of the worst grid limit."""
        return float(self.outcome.points.flow.excess[:, FIRST_GRID_LIMIT:].max(initial=0))

    def as_near(self, weight: float) -> Near:
        """For a confirming solve, whose objective has this `weight`."""
        energies = self.model.named.get(Variables.ENERGIES)
        return Near(
            points=self.outcome.points,
            decisions=[self.solution[each.decisions] for each in self.model.points.values()],
            energies=None if energies is None else self.solution[energies],
            settled=np.asarray(~self.failed.any(axis=1) & self.confirming),
            weight=weight,
        )

    def noting(self, *notes: Note) -> Iterate[Result]:
        return replace(self, outcome=self.outcome.noting(*notes))


@dataclass(frozen=True, kw_only=True)
class Weights:
    """Of the terms in one solve. The proximal ones hold it near the last iterate."""

    objective: float = 1.0
    proximal: float = 0.0  # on all that the power flow depends on; the solve then *confirms*
    reactive: float = 0.0  # on reactive power alone


class Phase(ABC, Generic[Result]):
    """The goal and the stopping rule of one run of the loop."""

    most_iterations: int
    last: Iterate[Result] | None = None

    def weights(self, count: int) -> Weights:
        """For the solve of this number, counted from 0."""
        return Weights()

    @abstractmethod
    def is_over(self, count: int, iterate: Iterate[Result]) -> bool:
        """Take note of a new iterate. `last` is still the one before it."""


class Master:
    """Solves formulations of one problem. Each starts from the cuts that the earlier ones found."""

    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        solver: Solver,
        separator: Separator,
        *,
        start: Trajectory | None = None,
        signs: Signs | None = None,
    ) -> None:
        self.problem = problem
        self.objective = objective
        self.solver = solver
        self.separator = separator
        self.start = start
        self.tuning = separator.tuning
        self.signs = signs or Signs(problem.storage, stagger=self.tuning.stagger)
        self.decomposition = Decomposition(problem, solver, self.tuning, separator.cuts)
        # (T, 2) of a trust region around the start, as a share of the controls' ranges
        self.radius = np.full((problem.case.periods, 2), np.inf)
        self.prices: Prices | None = None  # of the last solve without proximal terms

    def run(self, formulate: Formulation[Result], phase: Phase[Result]) -> bool:
        """Solve and check until the phase is over. Returns False if a program had no solution."""
        for count in range(phase.most_iterations):
            weights = phase.weights(count)
            model, solution, read = self._solve(formulate, weights, phase.last)
            self.solver.on_iteration()
            if solution is None:
                return False
            self.objective.follow(model, solution)
            confirming = weights.proximal > 0
            points = _separation_points(model, solution, phase.last if confirming else None)
            iterate = self._check(model, solution, read(solution), points, confirming=confirming)
            is_over = phase.is_over(count, iterate)
            phase.last = iterate
            if is_over:
                break
        return True

    def approximation(self, cuts: Cuts | None = None) -> Approximation:
        """The present signs and trust region, with these cuts or else the present ones."""
        cuts = self.separator.cuts if cuts is None else cuts
        lower, upper = self.separator.bounds(cuts)
        narrowed = np.isfinite(self.radius)
        if self.start is not None and narrowed.any():
            controls = self.problem.controls
            start = self.start.points[narrowed]
            radius = self.radius[narrowed][:, None]
            periods, _ = np.nonzero(narrowed)
            lower[narrowed] = start + radius * (controls.lower[periods] - start)
            upper[narrowed] = start + radius * (controls.upper[periods] - start)
        return Approximation(
            cuts=cuts,
            lower=lower,
            upper=upper,
            slack_price=self.tuning.slack_price,
            discharging=self.signs.discharging,
            binaries=self.signs.binaries,
            pinned=self.radius == 0,
        )

    def build(
        self, formulate: Formulation[Result], approximation: Approximation, weight: float = 1.0
    ) -> tuple[Model, Callable[[Solution], Result]]:
        """The program, with the objective at this `weight`; and how to read its solution."""
        model = Model(self.problem, approximation)
        read = formulate(model)
        self.objective.add(model, weight)
        return model, read

    def _solve(
        self, formulate: Formulation[Result], weights: Weights, last: Iterate[Result] | None
    ) -> tuple[Model, Solution | None, Callable[[Solution], Result]]:
        readers = []

        def build(cuts: Cuts) -> Model:
            model, read = self.build(formulate, self.approximation(cuts), weights.objective)
            _add_proximal_terms(model, weights, last)
            readers.append(read)
            return model

        near = last.as_near(weights.objective) if last and weights.proximal else None
        model, solution = self.decomposition.solve(build, self.separator.cuts, near)
        return model, solution, readers[-1]

    def _check(
        self,
        model: Model,
        solution: Solution,
        result: Result,
        point_sets: list[SeparationPoints],
        *,
        confirming: bool,
    ) -> Iterate[Result]:
        """Compare a solution with the network model at its points, and renew the cuts."""
        coarse = (
            self.decomposition.coarse and self.decomposition.applies_to(model) and not confirming
        )
        points = point_sets[0]
        finding = self.separator.separate(
            points if len(point_sets) == 1 else SeparationPoints.joined(point_sets),
            strict=confirming,
            may_split=model.main_points.adjustable,
            pile_imports=not coarse,
        )
        predicted = points.predicted_edges(self.problem.case.periods)
        edges, missed = self._reached_edges(points, predicted)
        # A band that has a start can simply close where its edges cross. Others need all devices.
        if self.start is None or self.problem.baseline_import is not None:
            finding.changed |= bool((missed & ~self.separator.needs_all).any())
            self.separator.needs_all |= missed
        failed = finding.broken | missed
        if self.start is not None and self.start.is_baseline:
            # A radius of 0 fixes a point and its forced moves at the baseline, which is known safe.
            failed &= self.radius > 0
        iterate = Iterate(
            model=model,
            solution=solution,
            outcome=Outcome(edges, result, points),
            predicted=predicted,
            finding=finding,
            failed=failed,
            confirming=confirming,
            coarse=coarse,
        )
        logger.debug(
            "objective %.7g, %d cuts, excess %.1e, %d failed, confirming: %s",
            solution.objective,
            len(model.approximation.cuts),
            iterate.excess,
            failed.sum(),
            confirming,
        )
        return iterate

    def _reached_edges(self, points: SeparationPoints, predicted: Floats) -> tuple[Floats, Bools]:
        """The edges in the network model, and (T, 2) which cross or miss the baseline."""
        problem = self.problem
        outermost = problem.import_limits if self.objective.wider_is_better else predicted
        reached = points.reached_edges(problem.case.periods)
        p_min = np.maximum(outermost[0], reached[0])
        p_max = np.minimum(outermost[1], reached[1])
        with np.errstate(invalid="ignore"):  # a subproblem has no points in some periods
            least, most = problem.import_range
            if problem.baseline_import is None:
                least = most = (p_min + p_max) / 2
            miss = np.c_[p_min - most, least - p_max]
        if problem.baseline_import is None:
            miss[problem.in_rebound] = 0.0  # those edges cross by design
        edges = np.array([np.minimum(p_min, most), np.maximum(p_max, least)])
        return edges, miss > EDGE_LEEWAY * problem.controls.tolerance


def _separation_points(
    model: Model, solution: Solution, last: Iterate[Result] | None
) -> list[SeparationPoints]:
    """Of each set of points. Those that have not moved since the `last` iterate keep its flows."""
    main, *others = model.points.values()
    known = None
    if last is not None:
        before = last.solution[last.model.main_points.decisions]
        known = Known(last.outcome.points, before)
    return [
        main.separation_points(solution, known),
        *(points.separation_points(solution) for points in others),
    ]


def _add_proximal_terms(model: Model, weights: Weights, last: Iterate[Result] | None) -> None:
    controls = model.problem.controls
    reactive = np.s_[..., controls.devices :]
    for name, points in model.points.items():
        if weights.proximal and last is not None:
            centre = last.solution[last.model.points[name].decisions]
            weight = weights.proximal / points.sizes
            model.minimise(0.0, points.decisions, quadratic=weight, centre=centre)
        elif weights.reactive:
            before = last.solution[last.model.points[name].controls[reactive]] if last else 0.0
            weight = weights.reactive / controls.sizes[reactive]
            model.minimise(0.0, points.controls[reactive], quadratic=weight, centre=before)
