"""The cutting-plane method: the one driver of schedules, offers and bands.

1. *Improve*: solve, ask the network model, add cuts, and solve again, up to a fixed effort.
2. *Confirm*: stay ever nearer to the last solution, until the network model accepts one.
3. *Step back*: if that fails, start again within a trust region around a feasible trajectory.
4. *Prove the signs*: if lossy storages do better by charging at other times, start again.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Bools
from ..core.notes import Kind, Note
from ..errors import Keyword, Message, SolverError, shortlist
from ..formulation.model import Formulation, Result
from ..lp.solver import OutOfTimeError
from .master import Iterate, Master, Outcome
from .phases import Confirm, Improve, is_accepted
from .sign_proofs import SignProof, try_other_signs


class CuttingPlanes(Master):
    """Finds the best solution of a formulation that the network model confirms."""

    sign_gap = np.inf  # of the last solve; see `SignProof`
    last_formulation: Formulation[Any] | None = None

    @cached_property
    def _stepped_back(self) -> Bools:
        """(T) where a trust region has narrowed the result."""
        return np.zeros(len(self.radius), bool)

    def solve(self, formulate: Formulation[Result]) -> Outcome[Result]:
        """The best solution, with a note for each reason why a better one may exist."""
        self.last_formulation = formulate
        is_convex = self.problem.network.convex
        best = self._search(formulate)
        try:
            for _ in range(self.tuning.most_sign_proofs):
                proof = try_other_signs(self, formulate, best.solution if is_convex else None)
                if not proof.improvable:
                    break
                best = self._search(formulate)
        except OutOfTimeError:
            return best.outcome.noting(Note(Kind.OUT_OF_TIME))
        except SolverError:  # with the other signs; the last result stands
            proof = SignProof(np.inf)
        self.sign_gap = proof.gap
        if not is_convex:
            return best.outcome.noting(Note(Kind.NOT_CONVEX))
        if proof.improvable or proof.gap > 0:
            return best.outcome.noting(Note(Kind.SIGNS))
        return best.outcome

    def relax(self, formulate: Formulation[Result]) -> Iterate[Result]:
        """For upper bounds, which need no confirmation: every iterate is a relaxation."""
        phase = self._improve(formulate, follow_signs=False)
        if phase.last is None:
            raise self._nothing_confirmed()
        outcome = replace(phase.last.outcome, edges=phase.last.predicted)
        if not phase.is_optimal:
            outcome = outcome.noting(Note(Kind.LOOSE_BOUND))
        if not self.problem.network.convex:
            outcome = outcome.noting(Note(Kind.NOT_CONVEX))
        return replace(phase.last, outcome=outcome)

    def estimate(self, formulate: Formulation[Result]) -> Outcome[Result]:
        """For a proposal that is confirmed elsewhere: the last iterate, safe or not."""
        last = self._improve(formulate).last
        if last is None:
            raise self._nothing_confirmed()
        return last.outcome

    def _search(self, formulate: Formulation[Result]) -> Iterate[Result]:
        """Steps 1 to 3. If the solver fails or the time runs out, the last safe iterate stands."""
        # An infinite radius takes only the start's signs: the cure for a program without solution.
        radii = [np.inf, *self.tuning.trust_radii]
        incumbent = None
        while True:
            where = np.ones(self.radius.shape, bool)
            try:
                improved = self._improve(formulate)
                incumbent = improved.incumbent or incumbent
                last = self._confirm(formulate, improved)
            except SolverError as error:
                if incumbent is None or not is_accepted(self, incumbent):
                    raise
                is_late = isinstance(error, OutOfTimeError)
                kind = Kind.OUT_OF_TIME if is_late else Kind.SOLVER_FAILED
                return self._with_notes(incumbent.noting(Note(kind)), improved)
            if last is not None:
                if not last.failed.any():
                    return self._with_notes(last, improved)
                radii = [radius for radius in radii if np.isfinite(radius)]
                where = last.failed if radii else where
            if self.start is None or not self.radius.any():
                raise self._nothing_confirmed()
            self._step_back(radii.pop(0) if radii else 0.0, where)

    def _improve(
        self, formulate: Formulation[Result], *, follow_signs: bool = True
    ) -> Improve[Result]:
        phase = Improve[Result](self, follow_signs=follow_signs)
        try:
            self.run(formulate, phase)
        except SolverError as error:
            if phase.last is None:
                raise
            phase.is_out_of_time = isinstance(error, OutOfTimeError)
        return phase

    def _confirm(
        self, formulate: Formulation[Result], improved: Improve[Result]
    ) -> Iterate[Result] | None:
        """An iterate near the improved one. It has `failed` somewhere unless it was accepted."""
        last = improved.last
        if last is None or (not last.coarse and is_accepted(self, last)):
            return last
        phase = Confirm(self, last)
        # On a large grid its flows and its program fill much memory, so let the phase drop them.
        improved.last = None
        del last
        try:
            self.run(formulate, phase)
        except SolverError as error:
            # Without a safe iterate, a built-in solver's failure is cured by stepping back.
            has_safe = improved.incumbent is not None and is_accepted(self, improved.incumbent)
            if has_safe or isinstance(error, OutOfTimeError) or self.solver.name:
                raise
        final = phase.last
        assert final is not None
        if phase.is_accepted or final.failed.any():
            return final
        return replace(final, failed=np.ones(final.failed.shape, bool))

    def _step_back(self, radius: float, where: Bools) -> None:
        assert self.start is not None
        self.radius[where | np.isfinite(self.radius)] = radius
        self._stepped_back[where.any(axis=1)] |= np.isfinite(radius)
        self.signs.discharging = self.start.discharging
        self.separator.linearise_at(self.start.points)

    def _with_notes(self, iterate: Iterate[Result], improved: Improve[Result]) -> Iterate[Result]:
        if improved.is_out_of_time:
            iterate = iterate.noting(Note(Kind.OUT_OF_TIME))
        if self._stepped_back.any():
            periods = shortlist(self.problem.case.index[self._stepped_back], 3)
            return iterate.noting(Note(Kind.NARROWED, periods))
        if improved.is_optimal or iterate.outcome.notes or not self.problem.network.convex:
            return iterate
        return iterate.noting(Note(Kind.CUT_SHORT))

    def _nothing_confirmed(self) -> SolverError:
        other_solver = (
            Message(", or leave out ", Keyword("solver", "`{}`")) if self.solver.name else ""
        )
        return SolverError(
            Message(
                "The limits can only just be met, and the network model confirmed nothing "
                "within them. Relax the tightest limit a little",
                other_solver,
                ".",
            )
        )
