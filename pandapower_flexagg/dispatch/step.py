"""Meeting one setpoint at the least cost, within the grid's limits and given storage ranges."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..model.program import Program, Solution
from ..model.solver import Solver
from ..network.base import Flow, Network
from ..network.limits import FIRST_GRID_LIMIT, IMPORT_AT_MOST
from ..reading.case import Floats, Ints
from .costs import Costs

MISS_PRICE = 1e4  # per MW of setpoint or limit, where the dearest device costs 1
_MOST_ROUNDS, _MOST_COST_ROUNDS, _PLAIN_ROUNDS, _MOST_LINEAR_ROUNDS = 30, 8, 6, 50
# Price per MW at a distance of the whole span: far below a miss, yet within the solver's sight.
_SCHEDULE_PULL, _CORRECTION_PULL = 30.0, 3e3
_MOST_FOR_SIMPLEX = 8_000  # variables; only a look-ahead has more
_FAR = 1e-4
_ALLOWANCE = 2.0  # times the tolerance within which the band was confirmed
_NEAR, _MOST_ROWS_AT_ONCE = 0.01, 60

Extra = Callable[[Program, Ints], None]


@dataclass(frozen=True)
class Target:
    period: int
    setpoint: float
    lower: Floats  # (m) the controls' bounds, narrowed for the storages
    upper: Floats


def miss(network: Network, flow: Flow, setpoint: float) -> float:
    """How far the import is off, in tolerances; infinite if a limit is broken."""
    broken = flow.excess[0, FIRST_GRID_LIMIT:] > (_ALLOWANCE + 1) * network.tolerance
    if broken.any() or not flow.solved[0]:
        return np.inf
    return abs(flow.excess[0, IMPORT_AT_MOST] - setpoint) / network.controls.tolerance


class Step:
    """Linearises the grid, optimises, and repeats until the network model agrees.

    The programs are always feasible: a miss is paid for, so that solver tolerance ends up in the
    setpoint and never in the storages' ranges. After a few rounds only the miss is corrected.
    """

    def __init__(
        self, network: Network, costs: Costs, target: Target, extra: Extra | None = None
    ) -> None:
        self._network, self._costs, self._target, self._extra = network, costs, target, extra
        self._solver, self._periods = Solver(), np.array([target.period])
        self._watched = np.zeros(0, np.int64)
        self._old_rows = np.zeros((0, network.controls.count)), np.zeros(0)
        self.solution: Solution | None = None

    def run(self, start: Floats, *, cheapest: bool = True) -> Flow:
        """The best point found; the caller judges its `miss`."""
        network, target = self._network, self._target
        flow = self._flow(start)
        best, least = flow, np.inf
        for round_ in range(_MOST_LINEAR_ROUNDS if network.linear else _MOST_ROUNDS):
            # Old tangents are valid only as far as the power flow is convex; the end does without.
            piled = network.linear or round_ < _MOST_ROUNDS - _PLAIN_ROUNDS
            flow = self._flow(self._optimise(flow) if cheapest else self._correct(flow, piled))
            off = miss(network, flow, target.setpoint)
            if off < least:
                best, least = flow, off
            if off <= 1 or (network.linear and np.isfinite(off) and not cheapest):
                break
            cheapest &= np.isinf(off) if network.linear else self._still_far(flow, round_)
        return best if np.isfinite(least) else flow

    def _still_far(self, flow: Flow, round_: int) -> bool:
        """Whether correcting this point, with no regard to cost, would move it noticeably."""
        off = abs(flow.excess[0, IMPORT_AT_MOST] - self._target.setpoint)
        worst = flow.excess[0, FIRST_GRID_LIMIT:].max(initial=0.0)
        far = off > _FAR * self._network.controls.span or worst > _FAR
        return round_ < 1 or (far and round_ + 1 < _MOST_COST_ROUNDS)

    def _flow(self, x: Floats) -> Flow:
        x = np.clip(x, self._target.lower, self._target.upper)
        return self._network.flow(self._periods, x[None])

    def _rows(self, flow: Flow, keep_old: bool) -> tuple[Floats, Floats]:
        """Slopes and bounds: the import's first, then those of the limits that came close."""
        network, excess = self._network, flow.excess[0]
        close = FIRST_GRID_LIMIT + np.flatnonzero(excess[FIRST_GRID_LIMIT:] > -_NEAR)
        if len(close) > _MOST_ROWS_AT_ONCE:
            worst = close[np.argsort(-excess[close])[:_MOST_ROWS_AT_ONCE]]
            close = np.union1d(worst[excess[worst] > 0], network.limits.peaks(close, excess))
        self._watched = np.union1d(self._watched, close)
        limits = np.r_[IMPORT_AT_MOST, self._watched]
        slopes = network.slopes(flow, np.zeros_like(limits), limits)
        bound = slopes @ flow.x[0] - excess[limits]
        old_slopes, old_bound = self._old_rows
        # Tangents of convex limits stay valid, and stop the point from swinging to and fro.
        lasting = (
            network.limits.is_current[limits] if network.linear else network.limits.convex[limits]
        )
        bound[0] += self._target.setpoint
        self._old_rows = np.vstack([old_slopes, slopes[lasting]]), np.r_[old_bound, bound[lasting]]
        if keep_old:
            return np.vstack([slopes, old_slopes]), np.r_[bound, old_bound]
        return slopes, bound

    def _program(self, flow: Flow, keep_old: bool) -> tuple[Program, Ints]:
        network, controls, target = self._network, self._network.controls, self._target
        program = Program(controls.scale)
        x = program.variables(target.lower, target.upper)
        slopes, bound = self._rows(flow, keep_old)
        missed = program.variables(0.0, np.inf, (2,))
        program.minimise(MISS_PRICE, missed)
        sums = [(slopes[0], x), (np.array([1.0, -1.0]), missed)]
        program.at_most([], bound[0], sums=sums, equal=True)

        size = np.maximum(
            np.abs(slopes[1:]).max(axis=1, initial=0), 1e-4 / max(controls.span, 1e-3)
        )
        rows = program.at_most([], bound[1:] / size, sums=[(slopes[1:] / size[:, None], x)])
        program.relieve(rows, MISS_PRICE / 100, _ALLOWANCE * network.tolerance / size)
        program.relieve(rows, 2 * MISS_PRICE)
        circles = controls.circles
        terms = [(circles.p_factor, x[circles.p]), (circles.q_factor, x[circles.q])]
        program.at_most(terms, circles.rating, where=circles.cuts[target.period])
        if self._extra is not None:
            self._extra(program, x)
        return program, x

    def _nearest(self, program: Program, x: Ints, point: Floats, pull: float) -> Floats:
        scale = (self._network.controls.span or 1.0) / pull
        program.minimise(-point / scale, x, 1 / scale)
        self.solution = self._solver.solve_elastic(program)
        return self.solution[x]

    def _correct(self, flow: Flow, keep_old: bool) -> Floats:
        program, x = self._program(flow, keep_old)
        return self._nearest(program, x, flow.x[0], _CORRECTION_PULL)

    def _optimise(self, flow: Flow) -> Floats:
        """The cheapest point, and among equally cheap ones the closest to the schedule."""
        controls = self._network.controls
        program, x = self._program(flow, keep_old=True)
        if self._costs.steer:
            self._costs.add(program, x, flow)
            program.style = "simplex" if program.size <= _MOST_FOR_SIMPLEX else "interior"
            program.keep_optimal(self._solver.solve_elastic(program))
        return self._nearest(program, x, controls.plan[self._target.period], _SCHEDULE_PULL)
