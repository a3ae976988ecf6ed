"""Solving for many storages as for a few pools of them.

The storages of a pool leave their baselines together, each by a fixed share of what the pool does.
That only narrows the program, so its solutions stay safe. Pools begin as the storages that act
alike on the cuts and have their room at the same times, and are split where the dual values show a
gain.
"""

from __future__ import annotations

import logging
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fclusterdata

from ..core.arrays import Bools, Floats, Ints
from ..formulation.headroom import storage_headroom
from ..formulation.model import Model
from ..formulation.points import row_sizes
from ..formulation.problem import Problem
from ..lp.pooling import Pooled, Shares
from ..lp.program import ABSENT, Matrices, Solution
from ..lp.solver import Solver

logger = logging.getLogger(__name__)

_ALIKE = 0.25  # the most by which two members differ in a trait; traits range from 0 to about 1
_OVER_TIME = 0.5  # the weight of how a room changes, since the dual values also show that
_REGAINED = 0.05  # of the room that a storage lacks at some later time: it may regain that
_LEAST_WEIGHT = 1e-6  # of a storage's size, so that one without any room has a share too
_TINY = 1e-12  # MW or MWh; keeps a storage without room from dividing by zero
MOST_POOLS = 1 / 3  # per storage; more are no faster than the whole program
_MOST_CLUSTERED = 4_000  # unlike storages; the memory for clustering grows with their square
_MOST_PARTS = 6  # into which one round splits a pool
_LEAST_REAL = 0.25  # of the gain that dual values show
_TRUSTED_GAIN = 0.1  # of the value; dual values that promise more only show that a pool is stuck


class _Members(NamedTuple):
    """The storages' variables in one program."""

    shares: Shares
    side: Ints
    storage: Ints
    is_energy: Bools


class _Round(NamedTuple):
    """What the solve before a split has shown."""

    objective: float
    gain: float


class Pools:
    """They only ever get finer, so that each solution is within reach of the next solve."""

    def __init__(
        self, problem: Problem, weights: Floats, traits: Floats, *, only_for_signs: bool = False
    ) -> None:
        """Shares go by the (2, s) `weights` in MW, among storages with like (s, any) `traits`."""
        storage = problem.storage
        self.only_for_signs = only_for_signs  # then they only serve the solve that guesses those
        self.numbers = np.zeros(storage.count, int)  # of each storage's pool, from 0
        self._weight = np.maximum(weights, _LEAST_WEIGHT * problem.controls.sizes[: storage.count])
        slopes = np.stack([storage.discharging_slope, storage.charging_slope])
        self._mwh_per_mw = slopes.mean(axis=1)
        self._separate(traits)

    @classmethod
    def for_reserve(cls, problem: Problem, lasting_periods: float) -> Pools:
        """Each direction is shared by the power that a storage can keep up so long."""
        power, energy = storage_headroom(problem)
        # What a request uses up may be missed at any later time.
        lasting_energy = np.minimum.accumulate(energy[:, ::-1], axis=1)[:, ::-1]
        lasting_energy += _REGAINED * (energy - lasting_energy)
        sustained = np.minimum(power, lasting_energy / lasting_periods).mean(axis=1)
        rooms = np.concatenate([power, energy])
        over_time = rooms / np.maximum(rooms.max(axis=1, keepdims=True), _TINY)
        return cls(problem, sustained, _OVER_TIME * np.vstack(over_time).T)

    @classmethod
    def for_signs(cls, problem: Problem) -> Pools:
        """For a band, whose storages cycle: alike in their charge and in how fast they fill."""
        power, energy = storage_headroom(problem)
        size = np.maximum(energy.sum(axis=0), _TINY)
        charge = (energy[0] / size).mean(axis=0)
        speed = np.log(np.maximum(power.sum(axis=0), _TINY) / size).mean(axis=0)
        weights = np.tile(problem.controls.sizes[: problem.storage.count], (2, 1))
        return cls(problem, weights, np.c_[charge, speed], only_for_signs=True)

    @property
    def count(self) -> int:
        return int(self.numbers.max()) + 1

    @property
    def pay(self) -> bool:
        """Whether they are few enough to save time."""
        return self.count <= MOST_POOLS * self.numbers.size

    def solve(
        self, solver: Solver, program: Matrices, model: Model, most_loss: float
    ) -> Solution | None:
        """A solution that falls short of the optimum by about this share at most.

        None if the pools have none, or have become too many.
        """
        last: _Round | None = None
        while self.pay and program.reward is None:
            members = self._members(model)
            pooled = Pooled(program, members.shares)
            optimum = solver.solve(pooled.program)
            if optimum is None:
                return None
            solution = pooled.restore(optimum)
            if np.isinf(most_loss) or self.only_for_signs:
                return solution
            gains = self._per_storage(members, pooled.gains(optimum))
            gain = float(gains.sum())
            logger.debug(
                "%d pools: objective %.7g, gain %.3g", self.count, solution.objective, gain
            )
            value = abs(solution.objective)
            expected = gain
            if last is not None and gain < min(last.gain, _TRUSTED_GAIN * value):
                # Dual values overstate a gain. The last split has shown by how much.
                real_share = (last.objective - solution.objective) / (last.gain - gain)
                expected *= np.clip(real_share, _LEAST_REAL, 1.0)
            if expected <= most_loss * value or not self._split(gains, most_loss * value):
                return solution
            last = _Round(solution.objective, gain)
        return None

    def separate_by_cuts(self, model: Model) -> None:
        """Part the storages by their mean effects on the limits that have cuts."""
        if not self.pay:
            return
        cuts = model.approximation.cuts
        effects = cuts.sensitivity[:, : model.storage.count] / row_sizes(model, cuts)[:, None]
        traits = [
            np.abs(effects[cuts.limit == limit]).mean(axis=0)
            for limit in np.unique(cuts.limit[cuts.of_grid])
        ]
        if traits:
            self._separate(np.array(traits).T)

    def _separate(self, traits: Floats) -> None:
        """Part the storages whose (s, any) traits are not alike."""
        # Storages of different pools are further apart than any that are alike.
        distinct, place = _distinct(np.c_[traits, self.numbers])
        if len(distinct) > _MOST_CLUSTERED:
            self.numbers = place
        elif len(distinct) > 1:
            clusters = fclusterdata(distinct, _ALIKE, "distance", "chebyshev", method="complete")
            self.numbers = clusters[place] - 1

    def _members(self, model: Model) -> _Members:
        marked = model.storage_variables()
        row, storage = np.nonzero(marked.variables != ABSENT)
        variables, first = np.unique(marked.variables[row, storage], return_index=True)
        row = row[first]
        storage = storage[first]
        side = marked.side[row]
        is_energy = marked.is_energy[row]
        number = row * self.count + self.numbers[storage]
        per_mw = np.where(is_energy, self._mwh_per_mw[side, storage], 1.0)
        weight = self._weight[side, storage] * per_mw
        share = weight / np.bincount(number, weight)[number]
        shares = Shares(variables, number, share, origin=marked.origin[row, storage])
        return _Members(shares, side, storage, is_energy)

    def _per_storage(self, members: _Members, gains: Floats) -> Floats:
        """(s, 2, 2) by storage and side: from its unused power, and from its unused energy."""
        sums = np.zeros((len(self.numbers), 2, 2))
        place = members.storage, members.side, members.is_energy.astype(int)
        np.add.at(sums, place, gains[members.shares.variables])
        return sums

    def _split(self, gains: Floats, allowed: float) -> bool:
        """Part the pools that lose most, by what their members lose. Returns whether any was."""
        before = self.count
        of_pool = np.bincount(self.numbers, gains.sum(axis=(1, 2)))
        # What is lost falls with about the square of the parts.
        parts = np.ceil(np.sqrt(of_pool * before / allowed)).clip(max=_MOST_PARTS)
        part = np.zeros(len(self.numbers), int)
        for number in np.flatnonzero((parts > 1) & (np.bincount(self.numbers) > 1)):
            own = self.numbers == number
            weight = self._weight[:, own].T
            per_share = gains[own] / (weight / weight.sum(axis=0))[..., None]
            distinct, place = _distinct(per_share.reshape(-1, 4) / per_share.max())
            if len(distinct) > _MOST_CLUSTERED:
                part[own] = place
            elif len(distinct) > 1:
                part[own] = fclusterdata(distinct, parts[number], "maxclust", method="ward")[place]
        self.numbers = np.unique(self.numbers * (part.max() + 1) + part, return_inverse=True)[1]
        return self.count > before


def _distinct(traits: Floats) -> tuple[Floats, Ints]:
    """The rows that differ by a hundredth, and each row's place among them."""
    distinct, place = np.unique(traits.round(2), axis=0, return_inverse=True)
    return distinct, place.ravel()
