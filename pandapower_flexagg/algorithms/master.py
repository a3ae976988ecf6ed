"""The master problem: a method's constraints, with cuts in the place of the grid.

Cuts can be broken at a price, so a poor approximation never makes it infeasible.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats
from ..core.notes import Note
from ..errors import SolverError
from ..formulation.cuts import Cuts, SeparationPoints
from ..formulation.model import Approximation, Formulation, Model, Result, add_band
from ..formulation.objectives import Objective
from ..formulation.problem import Problem
from ..lp.program import Solution
from ..lp.solver import OutOfTime, Solver
from ..network.limits import FIRST_GRID_LIMIT
from . import tuning as tunings
from .arbitrage import cheapest_powers
from .decomposition import Decomposition
from .separation import Finding, Separator
from .signs import Signs

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Course:
    """A way through all periods that keeps every limit."""

    points: Floats  # (T, 2, m) for the lower and the upper edge
    discharging: Bools  # (T, s)

    @classmethod
    def of(cls, problem: Problem, x: Floats) -> Course:
        discharging = (x[:, : problem.storage.count] < 0) | (problem.storage.p_max <= 0)
        return cls(np.stack([x, x], axis=1), discharging)


@dataclass(frozen=True)
class Outcome(Generic[Result]):
    edges: Floats  # (2, T)
    result: Result
    points: SeparationPoints
    notes: tuple[Note, ...] = ()  # why the value is not proven optimal

    def noting(self, *notes: Note) -> Outcome[Result]:
        return replace(self, notes=tuple(dict.fromkeys(self.notes + notes)))


@dataclass(frozen=True)
class Iterate(Generic[Result]):
    model: Model
    solution: Solution
    outcome: Outcome[Result]  # with the edges that its points really reach
    finding: Finding
    failed: Bools  # (T, 2) where the network model rejects it
    coarse: bool

    @property
    def hoped(self) -> Floats:
        """The (2, T) edges according to the cuts."""
        return self.solution[np.stack(self.model.band)]

    @property
    def excess(self) -> float:
        return float(self.outcome.points.flow.excess[:, FIRST_GRID_LIMIT:].max(initial=0))

    def noting(self, *notes: Note) -> Iterate[Result]:
        return replace(self, outcome=self.outcome.noting(*notes))


class SignProof(NamedTuple):
    gap: float  # by which other signs could lower the program's objective; infinite if not known
    improvable: bool = False  # whether better ones were found, and are now selected


class Master:
    """Solves formulations of one problem. Each starts from the cuts that the earlier ones found."""

    def __init__(
        self,
        problem: Problem,
        objective: Objective | None,
        solver: Solver,
        start: Course | None = None,
        *,
        guaranteed: bool = True,
        on_iteration: Callable[[], object] = lambda: None,
        separator: Separator | None = None,
        signs: Signs | None = None,
    ) -> None:
        self.problem = problem
        self.objective = objective
        self.solver = solver
        self.start = start
        if separator is None:
            separator = Separator(
                problem.network, tunings.tuning_for(problem, guaranteed=guaranteed)
            )
            separator.seed()
        self.separator = separator
        self.tuning = separator.tuning
        self.on_iteration = on_iteration
        self.signs = signs or Signs(problem.storage, self.tuning.stagger)
        self.decomposition = Decomposition(problem, solver, self.tuning, self.separator.cuts)
        self.radius = np.full((problem.case.periods, 2), np.inf)  # of the trust region at `start`
        self.stepped_back = np.zeros(self.radius.shape, bool)

    def approximation(self) -> Approximation:
        lower, upper = self.separator.bounds()
        controls = self.problem.controls
        if self.start is not None and (near := np.isfinite(self.radius)).any():
            start = self.start.points[near]
            radius = self.radius[near][:, None]
            periods = np.nonzero(near)[0]
            lower[near] = start + radius * (controls.lower[periods] - start)
            upper[near] = start + radius * (controls.upper[periods] - start)
        cuts = self.separator.cuts
        price = self.tuning.slack_price
        signs = self.signs
        return Approximation(cuts, lower, upper, price, signs.discharging, signs.binaries)

    def iterate(
        self,
        formulate: Formulation[Result],
        last: Iterate[Result] | None = None,
        *,
        damping: float = 0.0,
        weight: float | None = None,
    ) -> Iterate[Result] | None:
        """Solve once, and separate. With the objective's `weight`, stay near the `last` iterate.

        `damping` holds back reactive power alone.
        """
        approximation = self.approximation()
        readers = []
        near = last if weight is not None else None

        def build(cuts: Cuts) -> Model:
            model, read = self._build(formulate, replace(approximation, cuts=cuts), weight or 1.0)
            readers.append(read)
            points = model.points
            controls = self.problem.controls
            if near is not None:
                pull = self.tuning.confirming_pull / points.sizes
                pull /= 1.0 if self.objective else self.tuning.slack_price  # its prices are near 1
                model.minimise(
                    0, points.decisions, pull, near.model.points.positions(near.solution)
                )
            elif damping:
                q = np.s_[..., controls.devices :]
                centre = 0.0 if last is None else last.solution[last.model.points.controls[q]]
                model.minimise(0, points.controls[q], damping / controls.sizes[q], centre)
            return model

        held = None if near is None else (near.outcome.points, near.failed)
        model, solution = self.decomposition.solve(build, approximation.cuts, held)
        self.on_iteration()
        if solution is None:
            return None
        iterate = self._separate(model, solution, readers[-1](solution), near is not None)
        logger.debug(
            "objective %.7g, %d cuts, excess %.1e, %d failed%s",
            *(solution.objective, len(approximation.cuts), iterate.excess, iterate.failed.sum()),
            ", confirming" * (near is not None),
        )
        return iterate

    def try_other_signs(self, formulate: Formulation[Result], best: Iterate[Result]) -> SignProof:
        """Prove or improve the signs of the `best` iterate."""
        count = self.signs.open * self.problem.storage.open_signs.sum()
        if not count:
            return SignProof(0.0)
        if self.objective is not None and not self.objective.follows_signs(self.problem):
            return SignProof(np.inf)
        if count <= self.tuning.most_binaries:
            return self._try_binaries(formulate, best)
        return self._try_arbitrage(formulate) if self.signs.wastes else SignProof(np.inf)

    def _try_binaries(self, formulate: Formulation[Result], best: Iterate[Result]) -> SignProof:
        model, solution = self._solve_once(formulate, binaries=True)
        if solution is None:
            return SignProof(np.inf)
        present: Solution | None = best.solution
        if self.objective is not None and not self.problem.network.convex:
            _, present = self._solve_once(formulate)  # its cuts and tangents have moved since
        better = _is_better(solution, present, model)
        return SignProof(solution.gap, better and self.signs.follow(model, solution))

    def _try_arbitrage(self, formulate: Formulation[Result]) -> SignProof:
        """Each storage's own best trajectory at its marginal prices: a Lagrangian relaxation."""
        model, present = self._solve_once(formulate)
        if present is None:
            return SignProof(np.inf)
        assert model.signed_power is not None and model.states is not None
        matrices = model.matrices()
        prices = matrices.marginal_costs(present, apart_from=model.states)[model.signed_power]
        curvature = matrices.quadratic[model.signed_power]
        before = present[model.signed_power]
        powers = cheapest_powers(self.problem.storage, prices - curvature * before, curvature)
        moves = powers - before
        savings = -((prices + curvature * moves / 2) * moves).sum(axis=0).clip(max=0.0)
        changed = (savings > 0) & (powers != 0) & self.problem.storage.open_signs
        discharging = np.where(changed, powers < 0, np.asarray(self.signs.discharging))
        if savings.sum() <= self.tuning.least_sign_saving * np.abs(prices * powers).sum():
            return SignProof(float(savings.sum()))
        _, other = self._solve_once(formulate, discharging=discharging)
        if better := other is not None and _is_better(other, present, model):
            self.signs.discharging = discharging
        return SignProof(float(savings.sum()), better)

    def _solve_once(
        self, formulate: Formulation[Result], **changes: Any
    ) -> tuple[Model, Solution | None]:
        """With these `changes` to the approximation, and without separation."""
        model, _ = self._build(formulate, replace(self.approximation(), **changes), 1.0)
        try:
            return model, self.solver.solve(model.matrices())
        except OutOfTime:
            raise
        except SolverError:  # out of effort; the result stands, and is reported as not exact
            return model, None

    def _build(
        self, formulate: Formulation[Result], approximation: Approximation, weight: float
    ) -> tuple[Model, Callable[[Solution], Result]]:
        if self.objective is not None:
            margin = self.decomposition.margin
            price = weight * self.tuning.margin_price
            approximation = replace(approximation, margin=margin, margin_price=price)
        model = Model(self.problem, approximation)
        model.weight = weight
        if self.objective is None:
            add_band(model)
        else:
            self.objective.add(model, weight)
        return model, formulate(model)

    def _separate(
        self, model: Model, solution: Solution, result: Result, confirming: bool
    ) -> Iterate[Result]:
        coarse = self.decomposition.coarse and not confirming and model.states is not None
        points = model.points.separation_points(solution)
        separator = self.separator
        finding = separator.refine(
            points, strict=confirming, may_split=model.points.adjustable, pile_imports=not coarse
        )
        edges, missed = self._delivered(points, solution[np.stack(model.band)])
        if (self.problem.baseline is not None or self.objective is None) and (
            missed & ~separator.missed
        ).any():
            finding = replace(finding, changed=True)
            separator.missed = separator.missed | missed
        failed = finding.broken | missed
        if self.objective is not None and self.objective.starts_at_baseline:
            failed &= self.radius > 0  # fixed tangents can overstate a limit there
        return Iterate(model, solution, Outcome(edges, result, points), finding, failed, coarse)

    def _delivered(self, points: SeparationPoints, hoped: Floats) -> tuple[Floats, Bools]:
        """The edges that the points really reach, and (T, 2) which cross or miss the baseline."""
        problem = self.problem
        widest = self.objective is None or self.objective.wider_is_better
        outermost = problem.import_limits if widest else hoped
        reached = points.reached_edges(problem.case.periods)
        p_min = np.maximum(outermost[0], reached[0])
        p_max = np.minimum(outermost[1], reached[1])
        inside = (p_min + p_max) / 2 if problem.baseline is None else problem.baseline
        leeway = self.tuning.leeway * problem.controls.tolerance
        missed = np.c_[p_min - inside, inside - p_max] > leeway
        return np.array([np.minimum(p_min, inside), np.maximum(p_max, inside)]), missed


def _is_better(solution: Solution, present: Solution | None, model: Model) -> bool:
    noise = 3e-6 * max(abs(solution.objective), model.unit)
    return present is not None and solution.objective < present.objective - noise
