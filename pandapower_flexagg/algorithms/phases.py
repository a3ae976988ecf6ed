"""The two phases of the cutting-plane method: improving a solution, and confirming one."""

from __future__ import annotations

import numpy as np

from ..formulation.model import Result
from ..formulation.points import OperatingPoints
from .holes import close_holes
from .master import Iterate, Master, Phase, Weights


class Improve(Phase[Result]):
    """Add cuts until the optimum stays put, or a fixed effort is spent."""

    def __init__(self, master: Master, *, follow_signs: bool = True) -> None:
        self._master = master
        self._tuning = master.tuning
        self._follow_signs = follow_signs
        self.most_iterations = master.tuning.most_iterations
        self.incumbent: Iterate[Result] | None = None  # the last iterate that broke no limit
        self.is_optimal = False
        self.is_out_of_time = False
        self._effort = 0
        self._extra_iterations = 0

    def weights(self, count: int) -> Weights:
        network = self._master.problem.network
        if network.linear:
            return Weights()
        # Losses that are to be lowered make their own cuts, so the damping can fade.
        factor = 0.5**count if network.convex else 4.0**self._extra_iterations
        return Weights(reactive=self._tuning.reactive_damping * factor)

    def is_over(self, count: int, iterate: Iterate[Result]) -> bool:
        master = self._master
        tuning = self._tuning
        self._effort += iterate.model.entries + tuning.overhead
        change = self._change(iterate)
        points = iterate.model.main_points
        if isinstance(points, OperatingPoints):
            master.prices = points.prices(iterate.solution)
        was_hull = self._follow_signs and master.signs.open and master.signs.discharging is None
        is_settled = self._is_settled(iterate, change)
        if was_hull:  # it served only to guess the signs
            return False
        if not iterate.failed.any():
            self.incumbent = iterate
        if is_settled:
            self.is_optimal = True
            return True
        if master.solver.share_of_time_used > tuning.improving_share_of_time:
            self.is_out_of_time = True
            return True
        # At first, an edge may lack reserve only because its devices have not been set free.
        if count >= 2:
            _pin_idle_edges(master, iterate)
        if count + 1 >= tuning.least_iterations and self._effort > tuning.effort:
            self._extra_iterations += 1
            return not self._is_worth_more(iterate, change)
        return False

    def _change(self, iterate: Iterate[Result]) -> float:
        """The share by which the value got worse since the last iterate."""
        if self.last is None:
            return -np.inf
        old = self._cost(self.last)
        new = self._cost(iterate)
        return (new - old) / max(abs(new), self._master.problem.controls.tolerance)

    def _cost(self, iterate: Iterate[Result]) -> float:
        merit = self._master.objective.merit(iterate.predicted)
        return iterate.solution.objective if merit is None else -merit

    def _is_settled(self, iterate: Iterate[Result], change: float) -> bool:
        """Update the signs and the objective's tangents. Returns whether all was in place."""
        master = self._master
        linear = master.problem.network.linear
        flipped = self._follow_signs and master.signs.follow(iterate.model, iterate.solution)
        if master.objective.refine(iterate.predicted):
            return False
        if not iterate.failed.any():
            gap = master.objective.gap(iterate.predicted, iterate.outcome.edges)
            if gap <= self._tuning.close_enough:
                return True
        is_damped = not linear and len(master.problem.controls.reactive) > 0
        if (flipped or is_damped) and abs(change) > self._tuning.stalled:
            return False
        finding = iterate.finding
        return not (finding.inaccurate or iterate.coarse or (linear and finding.changed))

    def _is_worth_more(self, iterate: Iterate[Result], change: float) -> bool:
        tuning = self._tuning
        if self._master.problem.network.linear and iterate.failed.any() and not iterate.coarse:
            return True  # the cuts are finitely many, and give the exact optimum
        excess = iterate.excess if self._effort <= tuning.most_effort else 0.0
        is_unsettled = max(change, excess) >= tuning.unsettled
        return is_unsettled and self._extra_iterations <= tuning.most_extra_iterations


class Confirm(Phase[Result]):
    """Stay ever nearer to the last iterate until one is accepted: Newton's method on the limits."""

    def __init__(self, master: Master, last: Iterate[Result]) -> None:
        self._master = master
        self.most_iterations = master.tuning.most_confirmations
        self.last = last
        self.is_accepted = False
        self._far_off = 0  # iterates so far that still found limits far broken
        _pin_idle_edges(master, last)

    def weights(self, count: int) -> Weights:
        return Weights(
            objective=0.1 ** (count - self._far_off), proximal=self._master.tuning.confirming_weight
        )

    def is_over(self, count: int, iterate: Iterate[Result]) -> bool:
        tuning = self._master.tuning
        # While new limits still turn up, a fading objective would give up value for them.
        if iterate.excess >= tuning.unsettled and count < tuning.most_extra_iterations:
            self._far_off += 1
        self.is_accepted = is_accepted(self._master, iterate)
        _pin_idle_edges(self._master, iterate)
        return self.is_accepted


def is_accepted(master: Master, iterate: Iterate[Result]) -> bool:
    """Whether it holds at its edges and between them. A hole there is marked as failed."""
    if not iterate.failed.any():
        adjustable = iterate.model.main_points.adjustable
        points = iterate.outcome.points
        is_offer = master.start is not None and master.start.is_baseline
        holes = close_holes(
            master.problem, master.separator, points, adjustable=adjustable, is_offer=is_offer
        )
        iterate.failed[holes] = True
    return not iterate.failed.any()


def _pin_idle_edges(master: Master, iterate: Iterate[Result]) -> None:
    """Fix a failing edge without reserve at the start: it has no room for cuts to converge in."""
    if master.problem.network.linear:
        return
    pinned = iterate.failed & master.objective.idle(iterate.predicted) & (master.radius > 0)
    if pinned.any():
        master.radius[pinned] = 0.0
        master.decomposition.release()
