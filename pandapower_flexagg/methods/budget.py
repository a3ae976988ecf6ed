"""Reserve with an activation budget. This is ours, with the budget of Bertsimas and Sim (2004).

A request at the share ξ of its edge moves each storage by at most ξ of the way from its baseline
power to its edge power. If full activation adds (or takes) the energy u_k in period k, and the ξ
add up to at most H periods, then for any threshold z ≥ 0 the energy at t is off by at most

    min(H, t) z + Σ_{k ≤ t} retention^(t - k) max(u_k - z, 0).

No storage is ever forced, so there are no guard constraints.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..algorithms.dispatch_step import Decision, Step
from ..algorithms.tuning import Tuning
from ..core.arrays import Floats
from ..formulation.boxes import EMPTY, FULL, Corners
from ..formulation.model import Model
from ..formulation.points import OperatingPoints
from ..formulation.storage import StorageModel
from ..lp.program import ABSENT, Solution, Term
from .base import Plan, stored_as
from .offer import Offered, prefer_baseline

_OUTWARD = np.array([-1.0, 1.0])[:, None, None]  # arrays of two rows hold the downward one first


@dataclass(frozen=True)
class BudgetPlan(Plan):
    power: Floats = stored_as("power")  # (T, s) MW of the baseline
    edge_power: Floats = stored_as("edge_power")  # (2, T, s)
    threshold: Floats = stored_as("threshold")  # (2, s) MWh per period
    budget: Floats = stored_as("budget")  # (2) periods of full activation
    # (2, 2, T) With tap controllers, a request at the share ξ may use `shares[0] * ξ + shares[1]`.
    shares: Floats | None = stored_as("shares", optional=True)

    def _used(self, first: int, positions: list[float]) -> list[float]:
        if self.shares is None:
            return positions
        slope, extra = self.shares[
            :, (np.array(positions) > 0) * 1, first + np.arange(len(positions))
        ]
        return list(slope * positions + extra * np.sign(positions))

    def activation_left(self, positions: list[float]) -> Floats:
        spent = np.maximum(_OUTWARD[:, 0] * np.array(positions), 0).sum(axis=1)
        return np.maximum(self.budget - spent, 0)

    def greedy(self, step: Step) -> Decision:
        flow = step.from_baseline(*self.power_range(step))
        return step.decision(flow, step.storage.most[step.period + 1], step.activation)

    def power_range(self, step: Step) -> tuple[Floats, Floats]:
        storage = step.storage
        t = step.period
        share = step.activation
        furthest = self.power[t] + abs(*self._used(t, [share])) * (
            self.edge_power[int(share > 0), t] - self.power[t]
        )
        # A solver's rounding must end up in the setpoint, not beyond a storage's limits.
        limits = np.minimum(storage.least, self.low), np.maximum(storage.most, self.high)
        least, most = (storage.least_power(each[t + 1] - step.kept) for each in limits)
        floor, ceiling = np.clip(np.sort([self.power[t], furthest], axis=0), least, most)
        return floor, ceiling

    def safe_energies(self, storage: StorageModel, positions: list[float]) -> tuple[Floats, Floats]:
        first = len(positions)
        energies = storage.energies(self.power)
        room = _OUTWARD * (np.stack([storage.least, storage.most]) - energies)
        room = np.maximum(room, self.reach(storage, 0, self.budget))[:, first:]
        spare = room - self.reach(storage, first, self.activation_left(self._used(0, positions)))
        spare /= storage.retention ** np.arange(spare.shape[1])[:, None]
        low, high = energies[first] + _OUTWARD[:, 0] * spare.min(axis=1)
        return low, high

    def reach(self, storage: StorageModel, first: int, budget: Floats) -> Floats:
        """(2, T - first + 1, s) how far requests from `first` on can move the energies."""
        down, up = self.edge_power[:, first:]
        power = self.power[first:]
        z = self.threshold[:, None]
        storage = storage.at(slice(first, None))
        energy = storage.gain(power) - storage.gain(down), storage.slope(power) * (up - power)
        beyond = [0 * self.threshold]
        for excess in np.maximum(energy - z, 0).swapaxes(0, 1):
            beyond.append(storage.retention * beyond[-1] + excess)
        periods = np.minimum(budget[:, None], np.arange(len(beyond)))
        return periods[..., None] * z + np.stack(beyond, axis=1)


def formulate(tuning: Tuning, budget: Floats, model: Model) -> Callable[[Solution], Offered]:
    storage = model.storage
    periods = model.case.periods
    power = model.problem.controls.plan[:, : storage.count]
    energies = storage.energies(power)
    gain = storage.gain(power)
    room = np.maximum(_OUTWARD * (np.stack([storage.least, storage.most]) - energies), 0)[:, 1:]

    corners = Corners.everywhere(model.problem, EMPTY, FULL)
    points = OperatingPoints(model, corners.period, corners.side, outward_from=power)
    points.add_grid_constraints()
    prefer_baseline(tuning, model, points)
    edge_power = points.power.reshape(2, periods, -1)

    z = model.variables(0.0, np.inf, (2, 1, storage.count))
    beyond = model.variables(0.0, np.inf, room.shape)  # the sum in the bound above
    before = np.concatenate([np.full_like(z, ABSENT), beyond[:, :-1]], axis=1)
    growth: list[Term] = [(storage.retention, before), (-1.0, beyond)]
    model.add_le(growth, where=before != ABSENT)
    # Upward the gain lies below the baseline's line. Downward it is the lower of its two lines.
    own = storage.slope(power)
    other = storage.charging_slope + storage.discharging_slope - own
    model.add_le([*growth, (-1.0, z), (_OUTWARD * own, edge_power)], _OUTWARD * gain)
    turns = (_OUTWARD < 0) & storage.lossy & (power >= 0) & (storage.p_min < 0)
    model.add_le([*growth, (-1.0, z), (-other, edge_power)], -gain, where=turns)
    active = np.minimum(budget[:, None], np.arange(1, periods + 1))[..., None]
    model.add_le([(active, z), (1.0, beyond)], room)
    model.states = np.hstack([*beyond, *np.broadcast_to(z, room.shape)])
    model.mark_stages(np.hstack(list(beyond)))

    def read(solution: Solution) -> Offered:
        terms = power, solution[edge_power], solution[z[:, 0]], budget
        low, high = energies + _OUTWARD * BudgetPlan(energies, energies, *terms).reach(
            storage, 0, budget
        )
        low = np.maximum(low, np.minimum(storage.least, energies))
        high = np.minimum(high, np.maximum(storage.most, energies))
        return Offered(BudgetPlan(low, high, *terms), low[1:], high[1:])

    return read
