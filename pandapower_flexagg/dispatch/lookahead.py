"""Following a band from enumeration, whose safe states form no box."""

from __future__ import annotations

import numpy as np

from ..errors import SetpointError, SolverError, shortlist
from ..model.paths import Paths, Tree
from ..model.program import Program, Solution
from ..model.setting import Setting
from ..model.shortfall import Shortfall
from ..model.solver import Solver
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
        rows = shortlist(self.network.case.storage_elements)
        error = SetpointError if future.paid > self.network.controls.tolerance else SolverError
        raise error(
            f"From this combination of charges ({rows}), meeting {setpoint:.6g} MW in period "
            f"{self.network.case.index[period]} leaves the rest of the band short by "
            f"{future.paid:.3g} MW. Call `reaggregate` for a new band from the present state."
        )


class _Future:
    def __init__(self, policy: Lookahead, period: int, energy: Floats) -> None:
        self._policy, self._period, self._energy = policy, period, energy
        self._setting = Setting(policy.network, policy.storage, Solver())
        self._tree = Tree.complete(period + 1, policy.network.case.periods)
        self._shortfall: Shortfall | None = None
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
        program.at_most([(-1.0, self.after[0])], sums=[(mixture, shares)], equal=True)

    def holds(self, solution: Solution) -> bool:
        if self._shortfall is None:
            return True
        probes = self._shortfall.points.probes(solution)
        self.paid = float(self._shortfall.paid(solution).max())
        self.refined = self._setting.cuts.refine(probes).changed
        return not self.refined and self.paid <= 5 * self._setting.controls.tolerance
