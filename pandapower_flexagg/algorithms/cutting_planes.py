"""The cutting-plane method that solves every formulation.

1. *Improve*: solve, ask the network model, add cuts, and solve again, up to a fixed effort.
2. *Confirm*: stay ever nearer to the last solution, until the network model accepts one. This is
   Newton's method on the broken limits.
3. *Step back*: if that fails, start again within a trust region around a known feasible course.

Cuts can be broken at a price, so a poor approximation never makes a program infeasible.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Generic

import numpy as np

from ..core.arrays import Bools, Floats
from ..errors import SolverError, shortlist
from ..formulation.cuts import LOWER, Cuts, SeparationPoints
from ..formulation.model import Approximation, Formulation, Model, Result, add_band
from ..formulation.objectives import Objective
from ..formulation.problem import Problem
from ..lp.program import Solution
from ..lp.solver import OutOfTime, Solver
from ..network.limits import IMPORT_AT_LEAST, IMPORT_AT_MOST
from . import tuning as tunings
from .decomposition import Decomposition
from .holes import close_holes
from .separation import Finding, Separator
from .signs import Signs

logger = logging.getLogger(__name__)

NOT_CONVEX = "The AC power flow is not convex, so a wider band may exist."
CUT_SHORT = "The band is safe, but the search for a slightly wider one was cut short."
OUT_OF_TIME = "The band is safe, but time_limit_s ended the search for a wider one."
_SIGNS = "The band is safe, but other times for charging and discharging may give a wider one."


@dataclass(frozen=True)
class Course:
    """A way through all periods that keeps every limit."""

    points: Floats  # (T, 2, m) for the lower and the upper edge
    discharging: Bools  # (T, s)


@dataclass(frozen=True)
class Outcome(Generic[Result]):
    edges: Floats  # (2, T)
    result: Result
    points: SeparationPoints
    notes: tuple[str, ...] = ()  # why the value is not proven optimal

    def noting(self, *notes: str) -> Outcome[Result]:
        return replace(self, notes=tuple(dict.fromkeys(self.notes + notes)))


@dataclass(frozen=True)
class Iterate(Generic[Result]):
    model: Model
    solution: Solution
    outcome: Outcome[Result]  # with the edges that its points really reach
    finding: Finding
    failed: Bools  # (T, 2) where the network model rejects it
    coarse: bool
    effort: int = field(repr=False)


class CuttingPlanes:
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
    ) -> None:
        self.problem, self.objective, self.solver, self._start = problem, objective, solver, start
        self.tuning = tunings.tuning_for(problem, guaranteed=guaranteed)
        self.on_iteration, self.signs = on_iteration, Signs(problem.storage, self.tuning.stagger)
        self.separator = Separator(problem.network, self.tuning)
        self.separator.seed()
        self._master = Decomposition(problem, solver, self.tuning, self.separator.cuts)
        self._margin = self._master.margin if objective else None
        self._radius = np.full((problem.case.periods, 2), np.inf)

    def solve(self, formulate: Formulation[Result]) -> Outcome[Result]:
        """The best band that the network model confirms."""
        best = self._search(formulate)
        try:
            for _ in range(self.tuning.most_sign_proofs):
                proven, improvable = self.try_binaries(formulate, best)
                if not improvable:
                    break
                best = self._search(formulate)
        except OutOfTime:
            return best.outcome.noting(OUT_OF_TIME)
        if not self.problem.network.convex:
            return best.outcome.noting(NOT_CONVEX)
        return best.outcome if proven and not improvable else best.outcome.noting(_SIGNS)

    def relax(self, formulate: Formulation[Result]) -> Iterate[Result]:
        """For upper bounds, which need no confirmation: every iterate is a relaxation."""
        last, settled, _ = self._improve(formulate, follow_signs=False)
        if last is None:
            raise SolverError(_NO_CONFIRMED_BAND)
        edges = last.solution[np.stack(last.model.band)]
        notes = () if settled else ("More iterations could make this bound slightly tighter.",)
        notes += () if self.problem.network.convex else (NOT_CONVEX,)
        return replace(last, outcome=replace(last.outcome, edges=edges, notes=notes))

    def _search(self, formulate: Formulation[Result]) -> Iterate[Result]:
        radii, everywhere = self.tuning.trust_radii, np.ones(self._radius.shape, bool)
        for radius, only_failed in [*((each, True) for each in radii), (0.0, False), (None, False)]:
            last, settled, incumbent = self._improve(formulate)
            if last is not None and not (settled and self._accepts(last)):
                last = self._confirm(formulate, last, incumbent)
            if last is not None and not last.failed.any():
                return self._with_notes(last, settled)
            if radius is None or self._start is None:
                break
            self._step_back(radius, last.failed if last and only_failed else everywhere)
        raise SolverError(_NO_CONFIRMED_BAND)

    def _improve(
        self, formulate: Formulation[Result], follow_signs: bool = True
    ) -> tuple[Iterate[Result] | None, bool, Iterate[Result] | None]:
        """The last iterate, whether it is optimal, and the last one that broke no limit."""
        tuning, objective, linear = self.tuning, self.objective, self.problem.network.linear
        assert objective is not None
        last = incumbent = None
        effort, value, damping = 0, np.inf, 0.0 if linear else tuning.reactive_damping
        for count in range(tuning.most_iterations):
            guessing = self.signs.discharging is None and self.signs.open and follow_signs
            try:
                iterate = self.iterate(
                    formulate,
                    last,
                    damping=damping / (2 if self.problem.network.convex else 1) ** count,
                )
            except SolverError:
                if last is None:
                    raise
                break
            if iterate is None:
                break
            last, effort, before = iterate, effort + iterate.effort, value
            hoped = iterate.solution[np.stack(iterate.model.band)]
            value = (
                iterate.solution.objective
                if objective.wider_is_better
                else -objective.value(*hoped)
            )
            change = (value - before) / max(abs(value), self.problem.controls.tolerance)
            spent = count > 0 and effort > tuning.effort
            flipped = follow_signs and self.signs.follow(iterate.model, iterate.solution)
            moving = flipped or (damping > 0 and len(self.problem.controls.reactive) > 0)
            unfinished = objective.refine(*hoped) or (moving and abs(change) > tuning.stalled)
            if guessing:
                continue
            incumbent = incumbent if iterate.failed.any() else iterate
            if not (
                unfinished
                or iterate.finding.loose
                or iterate.coarse
                or (linear and iterate.finding.changed)
            ):
                return last, True, incumbent
            if self.solver.share_of_time_used > tuning.improving_share_of_time:
                return replace(last, outcome=last.outcome.noting(OUT_OF_TIME)), False, incumbent
            if (
                spent
                and max(change, iterate.outcome.points.flow.excess[:, 2:].max(initial=0))
                < tuning.unsettled
                and (iterate.coarse or not (linear and iterate.failed.any()))
            ):
                break
        return last, False, incumbent

    def _confirm(
        self,
        formulate: Formulation[Result],
        last: Iterate[Result],
        incumbent: Iterate[Result] | None,
    ) -> Iterate[Result]:
        """An iterate near the `last`, which has failed if none was accepted."""
        notes = last.outcome.notes
        if not last.coarse and self._accepts(last):
            return last
        try:
            for count in range(self.tuning.most_confirmations):
                iterate = self.iterate(formulate, last, weight=0.1**count)
                if iterate is None:
                    break
                last = iterate
                if self._accepts(last):
                    return replace(last, outcome=last.outcome.noting(*notes))
        except SolverError as error:
            if incumbent is not None and self._accepts(incumbent):
                note = OUT_OF_TIME if isinstance(error, OutOfTime) else CUT_SHORT
                return replace(incumbent, outcome=incumbent.outcome.noting(note))
            if isinstance(error, OutOfTime) or self.solver.name:
                raise
        return last if last.failed.any() else replace(last, failed=~last.failed)

    def _step_back(self, radius: float, where: Bools) -> None:
        assert self._start is not None
        self._radius[where | np.isfinite(self._radius)] = radius
        self.signs.discharging = self._start.discharging
        self.separator.visit(self._start.points, imports=True)
        logger.debug("stepping back to the radius %g in %d places", radius, where.sum())

    def _accepts(self, iterate: Iterate[Result]) -> bool:
        if not iterate.failed.any():
            points, adjustable = iterate.outcome.points, iterate.model.points.adjustable
            iterate.failed[close_holes(self.problem, self.separator, points, adjustable)] = True
        return not iterate.failed.any()

    def _with_notes(self, iterate: Iterate[Result], settled: bool) -> Iterate[Result]:
        outcome, narrowed = iterate.outcome, np.isfinite(self._radius).any(axis=1)
        if narrowed.any():
            outcome = outcome.noting(
                f"In period {shortlist(self.problem.case.index[narrowed], 3)} the band was narrowed "
                "until the power flow confirmed it. It is safe, but a much wider one may exist."
            )
        elif not (settled or outcome.notes) and self.problem.network.convex:
            outcome = outcome.noting(CUT_SHORT)
        return replace(iterate, outcome=outcome)

    def try_binaries(
        self, formulate: Formulation[Result], best: Iterate[Result]
    ) -> tuple[bool, bool]:
        """Whether binaries have proven their choice of signs, and whether it beats `best`."""
        count, objective = self.problem.storage.open_signs.sum(), self.objective
        possible = objective is None or (objective.wider_is_better and self.problem.network.convex)
        if not (possible and 0 < count <= self.tuning.most_binaries):
            return count == 0, False
        model, _ = self._build(formulate, replace(self.approximation(), binaries=True), 1.0)
        try:
            solution = self.solver.solve(model.matrices())
        except OutOfTime:
            raise
        except SolverError:  # out of effort; the band stands, and is reported as not exact
            solution = None
        if solution is None:
            return False, False
        noise = 3e-6 * max(abs(solution.objective), model.unit)
        better = solution.objective < best.solution.objective - noise
        return solution.proven, better and self.signs.follow(model, solution)

    def approximation(self) -> Approximation:
        (lower, upper), controls = self.separator.bounds(), self.problem.controls
        if self._start is not None and (near := np.isfinite(self._radius)).any():
            start, radius = self._start.points[near], self._radius[near][:, None]
            periods = np.nonzero(near)[0]
            lower[near] = start + radius * (controls.lower[periods] - start)
            upper[near] = start + radius * (controls.upper[periods] - start)
        price, signs = self.tuning.slack_price, self.signs
        return Approximation(
            self.separator.cuts,
            lower,
            upper,
            price,
            signs.discharging,
            signs.binaries,
            self._margin,
        )

    def _build(
        self, formulate: Formulation[Result], approximation: Approximation, weight: float
    ) -> tuple[Model, Callable[[Solution], Result]]:
        model = Model(self.problem, approximation)
        add_band(model)
        if self.objective is not None:
            self.objective.add(model, weight)
        return model, formulate(model)

    def iterate(
        self,
        formulate: Formulation[Result],
        last: Iterate[Result] | None = None,
        *,
        damping: float = 0.0,
        weight: float | None = None,
    ) -> Iterate[Result] | None:
        """Solve once, and separate. With the objective's `weight`, stay near the `last` iterate."""
        controls, approximation, built = self.problem.controls, self.approximation(), []

        def build(cuts: Cuts) -> Model:
            model, read = self._build(formulate, replace(approximation, cuts=cuts), weight or 1.0)
            built.append(read)
            if weight is not None and last is not None:
                pull, centre = (
                    self.tuning.confirming_pull,
                    last.model.points.positions(last.solution),
                )
                model.minimise(0.0, model.points.decisions, pull / model.points.sizes, centre)
            elif damping:
                reactive = np.s_[..., controls.devices :]
                centre = (
                    0.0 if last is None else last.solution[last.model.points.controls[reactive]]
                )
                model.minimise(
                    0.0, model.points.controls[reactive], damping / controls.sizes[reactive], centre
                )
            return model

        model, solution = self._master.solve(
            build, approximation.cuts, last.failed.any(axis=1) if weight and last else None
        )
        self.on_iteration()
        if solution is None:
            return None
        coarse, effort = (
            self._master.active and weight is None and model.states is not None,
            model.entries,
        )
        points = model.points.separation_points(solution)
        finding = self.separator.refine(
            points,
            strict=weight is not None,
            may_split=model.points.adjustable,
            pile_imports=not coarse,
        )
        edges, missed = self._delivered(points, solution[np.stack(model.band)])
        finding = replace(
            finding, changed=finding.changed or (missed & ~self.separator.missed).any()
        )
        self.separator.missed |= missed
        failed = finding.broken | missed
        logger.debug(
            "objective %.7g, width %.6g, %d cuts, %d places broken by %.1e, %d missed, slack %.1e%s",
            solution.objective,
            (edges[1] - edges[0]).sum(),
            len(approximation.cuts),
            finding.broken.sum(),
            points.flow.excess[:, 2:].max(initial=0),
            missed.sum(),
            solution[model.points.slack].sum(),
            ", confirming" * (weight is not None) + ", coarse" * coarse,
        )
        outcome = Outcome(edges, built[-1](solution), points)
        return Iterate(
            model, solution, outcome, finding, failed, coarse, effort + self.tuning.overhead
        )

    def _delivered(self, points: SeparationPoints, hoped: Floats) -> tuple[Floats, Bools]:
        """The edges that the points really reach, and (T, 2) which cross or miss the baseline."""
        problem, flow, lower = self.problem, points.flow, points.side == LOWER
        widest = self.objective is None or self.objective.wider_is_better
        p_min, p_max = np.array(problem.import_limits if widest else hoped)
        np.maximum.at(p_min, flow.periods[lower], flow.excess[lower, IMPORT_AT_MOST])
        np.minimum.at(p_max, flow.periods[~lower], -flow.excess[~lower, IMPORT_AT_LEAST])
        inside = (p_min + p_max) / 2 if problem.baseline is None else problem.baseline
        leeway = self.tuning.leeway * problem.controls.tolerance
        missed = np.c_[p_min - inside, inside - p_max] > leeway
        return np.array([np.minimum(p_min, inside), np.maximum(p_max, inside)]), missed


_NO_CONFIRMED_BAND = (
    "The limits can only just be met, and the network model confirmed no band within them. Relax "
    "the tightest limit a little, or leave out `solver`."
)
