"""Following a band from enumeration, whose safe states form no box."""

from __future__ import annotations

import numpy as np

from ..errors import SetpointError, SolverError, shortlist
from ..model.paths import Paths, Tree
from ..model.program import Program, Solution
from ..model.setting import Setting
from ..model.shortfall import Shortfall
from ..model.solver import Solver
from ..network.base import Flow
from ..reading.case import Floats, Ints
from .policies import Decision, Greedy
from .step import MISS_PRICE

_MOST_ROUNDS = 30


class Lookahead(Greedy):
    """The cheapest powers after which every sequence of edges can still be followed.

    On a lossless model that is the paper's Algorithm 1. With losses, the next state is kept among
    the mixtures of the tree's own states, whose futures the power flow has confirmed.
    """

    def decide(
        self, period: int, energy: Floats, setpoint: float, positions: list[float]
    ) -> Decision:
        storage = self.storage
        target = self._target(period, setpoint, storage.p_min[period], storage.p_max[period])
        future = _Future(self, period, energy)
        for _ in range(_MOST_ROUNDS):
            flow, step = self._cheapest(target, future.add)
            assert step.solution is not None
            if future.holds(step.solution):
                gain = step.solution[future.after][0] - storage.retention * energy
                return Decision(flow, self._gain(period, flow, gain))
            if not future.refined:
                break
        error = SolverError if future.refined else SetpointError
        raise error(self._refusal(period, setpoint, f"leaves the band {future.paid:.3g} MW short"))

    def _confirmed(self, flow: Flow, setpoint: float) -> Flow:
        # No range vouches for a measured state here, so a miss is that state's doing.
        try:
            return super()._confirmed(flow, setpoint)
        except SolverError as error:
            raise SetpointError(self._refusal(flow.periods[0], setpoint, "fails")) from error

    def _refusal(self, period: int, setpoint: float, outcome: str) -> str:
        case = self.network.case
        return (
            f"From this combination of charges ({shortlist(case.storage_elements)}), meeting "
            f"{setpoint:.6g} MW in period {case.index[period]} {outcome}. Call `reaggregate` for "
            "a new band from the present state."
        )


class _Future:
    def __init__(self, policy: Lookahead, period: int, energy: Floats) -> None:
        self._policy, self._period, self._energy = policy, period, energy
        self._setting = Setting(policy.network, policy.storage, Solver())
        self._tree = Tree.complete(period + 1, policy.network.case.periods)
        self._shortfall: Shortfall | None = None
        self._strayed = np.zeros(0, np.int64)
        self.refined, self.paid = False, 0.0
        if policy.network.linear:
            self._setting.seed()

    def add(self, program: Program, x: Ints) -> None:
        policy, period, storage = self._policy, self._period, self._policy.storage
        before = program.variables(self._energy[None], self._energy[None])
        self.after = program.variables(storage.least[[period]], storage.capacity)
        power = x[None, : storage.count]
        storage.gains_at_most(program, self.after, before, power)
        storage.gains_at_least(program, np.array([period]), self.after, before, power)
        if not len(self._tree.period):
            return
        if policy.network.linear:
            paths = Paths(self._setting, self._tree)
            paths.grow(program, self.after)
            self._shortfall = Shortfall(program, paths.points, policy.band, price=MISS_PRICE)
            return
        states = policy.plan["energies"][2 ** (period + 1) - 2 : 2 ** (period + 2) - 2]
        shares = program.variables(0.0, np.inf, (len(states),))  # they add up to one unit
        program.at_most([], program.unit, sums=[(1.0, shares)], equal=True)
        mixture = states.T / program.unit
        signs = np.array([[1.0], [-1.0]])
        rows = program.at_most([(-signs, self.after)], sums=[(signs[..., None] * mixture, shares)])
        self._strayed = program.relieve(rows, MISS_PRICE)

    def holds(self, solution: Solution) -> bool:
        if self._shortfall is None:
            self.paid = float(solution[self._strayed].sum()) / self._setting.case.hours
            return self.paid <= 5 * self._setting.controls.tolerance
        probes = self._shortfall.points.probes(solution)
        self.paid = float(self._shortfall.paid(solution).max())
        self.refined = self._setting.cuts.refine(probes).changed
        return not self.refined and self.paid <= 5 * self._setting.controls.tolerance
