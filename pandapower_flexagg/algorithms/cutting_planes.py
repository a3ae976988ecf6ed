"""The cutting-plane method that solves every formulation.

1. *Improve*: solve, ask the network model, add cuts, and solve again, up to a fixed effort.
2. *Confirm*: stay ever nearer to the last solution, until the network model accepts one. This is
   Newton's method on the broken limits.
3. *Step back*: if that fails, start again within a trust region around a known feasible course.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Generic, NamedTuple

import numpy as np

from ..core.arrays import Bools
from ..core.notes import Kind, Note
from ..errors import SolverError, shortlist
from ..formulation.model import Formulation, Result
from ..lp.solver import OutOfTime
from .holes import close_holes
from .master import Iterate, Master, Outcome, SignProof


class _Improved(NamedTuple, Generic[Result]):
    last: Iterate[Result] | None
    optimal: bool
    incumbent: Iterate[Result] | None  # the last iterate that broke no limit


class CuttingPlanes(Master):
    sign_gap = np.inf  # of the last solve; see `SignProof`

    def solve(self, formulate: Formulation[Result]) -> Outcome[Result]:
        """The best band that the network model confirms."""
        best = self._search(formulate)
        try:
            for _ in range(self.tuning.most_sign_proofs):
                proof = self.try_other_signs(formulate, best)
                if not proof.improvable:
                    break
                best = self._search(formulate)
        except OutOfTime:
            return best.outcome.noting(Note(Kind.OUT_OF_TIME))
        except SolverError:  # with the other signs; the last result stands
            proof = SignProof(np.inf)
        self.sign_gap = proof.gap
        if not self.problem.network.convex:
            return best.outcome.noting(Note(Kind.NOT_CONVEX))
        if proof.improvable or proof.gap > 0:
            return best.outcome.noting(Note(Kind.SIGNS))
        return best.outcome

    def relax(self, formulate: Formulation[Result]) -> Iterate[Result]:
        """For upper bounds, which need no confirmation: every iterate is a relaxation."""
        last, optimal, _ = self._improve(formulate, follow_signs=False)
        if last is None:
            raise self._nothing_confirmed()
        notes = (Note(Kind.LOOSE_BOUND),) * (not optimal)
        notes += (Note(Kind.NOT_CONVEX),) * (not self.problem.network.convex)
        return replace(last, outcome=replace(last.outcome, edges=last.hoped, notes=notes))

    def _nothing_confirmed(self) -> SolverError:
        other_solver = ", or leave out `solver`" if self.solver.name else ""
        return SolverError(
            "The limits can only just be met, and the network model confirmed nothing within them. "
            f"Relax the tightest limit a little{other_solver}."
        )

    def _search(self, formulate: Formulation[Result]) -> Iterate[Result]:
        """The three phases."""
        radii = [np.inf, *self.tuning.trust_radii]
        everywhere = np.ones(self.radius.shape, bool)
        while True:
            last, optimal, incumbent = self._improve(formulate)
            if last is not None:
                last = self._confirm(formulate, last, incumbent)
                if not last.failed.any():
                    return self._with_notes(last, optimal)
                # The start's signs alone are a cure only for a program without a solution.
                radii = [each for each in radii if np.isfinite(each)]
            if self.start is None or not self.radius.any():
                raise self._nothing_confirmed()
            where = last.failed if last is not None and radii else everywhere
            self._step_back(radii.pop(0) if radii else 0.0, where)

    def _improve(
        self, formulate: Formulation[Result], follow_signs: bool = True
    ) -> _Improved[Result]:
        tuning = self.tuning
        network = self.problem.network
        last = incumbent = None
        effort = 0
        overtime = 0
        for count in range(tuning.most_iterations):
            guessing = follow_signs and self.signs.open and self.signs.discharging is None
            # Losses that are to be lowered make their own cuts, so the damping can fade.
            damping = tuning.reactive_damping * (0.5**count if network.convex else 4.0**overtime)
            try:
                iterate = self.iterate(formulate, last, damping=damping * (not network.linear))
            except SolverError:
                if last is None:
                    raise
                break
            if iterate is None:
                break
            change = self._change(last, iterate)
            last = iterate
            effort += iterate.model.entries + tuning.overhead
            finished = self._finished(iterate, change, follow_signs)
            if guessing:
                continue
            incumbent = incumbent if iterate.failed.any() else iterate
            if finished:
                return _Improved(last, True, incumbent)
            if self.solver.share_of_time_used > tuning.improving_share_of_time:
                return _Improved(last.noting(Note(Kind.OUT_OF_TIME)), False, incumbent)
            if count >= tuning.idle_iterations:
                self._pin_idle(iterate)
            overtime += count + 1 >= tuning.least_iterations and effort > tuning.effort
            if overtime and not self._worth_overtime(iterate, change, overtime, effort):
                break
        return _Improved(last, False, incumbent)

    def _change(self, before: Iterate[Result] | None, after: Iterate[Result]) -> float:
        """The share by which the value got worse."""
        if before is None or self.objective is None:
            return -np.inf
        old = before.solution.objective
        new = after.solution.objective
        if not self.objective.wider_is_better:
            old, new = (-self.objective.value(*each.hoped) for each in (before, after))
        return (new - old) / max(abs(new), self.problem.controls.tolerance)

    def _finished(self, iterate: Iterate[Result], change: float, follow_signs: bool) -> bool:
        """Update the signs and the objective's tangents. Returns whether all was in place."""
        linear = self.problem.network.linear
        finding = iterate.finding
        moving = follow_signs and self.signs.follow(iterate.model, iterate.solution)
        moving |= not linear and len(self.problem.controls.reactive) > 0
        if self.objective is not None and self.objective.refine(*iterate.hoped):
            return False
        if self.objective is not None and not iterate.failed.any():
            gap = self.objective.gap(iterate.hoped, iterate.outcome.edges)
            if gap <= self.tuning.close_enough:
                return True
        if moving and abs(change) > self.tuning.stalled:
            return False
        return not (finding.loose or iterate.coarse or (linear and finding.changed))

    def _worth_overtime(
        self, iterate: Iterate[Result], change: float, overtime: int, effort: int
    ) -> bool:
        if self.problem.network.linear and iterate.failed.any() and not iterate.coarse:
            return True  # the cuts are finitely many, and give the exact optimum
        excess = iterate.excess if effort <= self.tuning.most_effort else 0.0
        unsettled = max(change, excess) >= self.tuning.unsettled
        return unsettled and overtime <= self.tuning.most_overtime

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
                self._pin_idle(last)
                if (iterate := self.iterate(formulate, last, weight=0.1**count)) is None:
                    break
                if self._accepts(last := iterate):
                    return last.noting(*notes)
        except SolverError as error:
            if incumbent is not None and self._accepts(incumbent):
                kind = Kind.OUT_OF_TIME if isinstance(error, OutOfTime) else Kind.CUT_SHORT
                return incumbent.noting(Note(kind))
            if isinstance(error, OutOfTime) or self.solver.name:
                raise
        return last if last.failed.any() else replace(last, failed=~last.failed)

    def _pin_idle(self, iterate: Iterate[Result]) -> None:
        """An edge without reserve has no room around it, in which cuts could converge."""
        if (pinned := iterate.failed & self._idle(iterate) & (self.radius > 0)).any():
            self.radius[pinned] = 0.0
            self.decomposition.release()

    def _idle(self, iterate: Iterate[Result]) -> Bools:
        if self.objective is None or self.problem.network.linear:
            return np.zeros(self.radius.shape, bool)
        return self.objective.idle(*iterate.hoped)

    def _step_back(self, radius: float, where: Bools) -> None:
        assert self.start is not None
        self.radius[where | np.isfinite(self.radius)] = radius
        self.stepped_back |= where & np.isfinite(radius)
        self.signs.discharging = self.start.discharging
        self.separator.visit(self.start.points, imports=True)

    def _accepts(self, iterate: Iterate[Result]) -> bool:
        if not iterate.failed.any():
            points = iterate.outcome.points
            adjustable = iterate.model.points.adjustable
            iterate.failed[close_holes(self.problem, self.separator, points, adjustable)] = True
        return not iterate.failed.any()

    def _with_notes(self, iterate: Iterate[Result], optimal: bool) -> Iterate[Result]:
        if (narrowed := self.stepped_back.any(axis=1)).any():
            periods = shortlist(self.problem.case.index[narrowed], 3)
            return iterate.noting(Note(Kind.NARROWED, periods))
        quiet = optimal or iterate.outcome.notes or not self.problem.network.convex
        return iterate if quiet else iterate.noting(Note(Kind.CUT_SHORT))
