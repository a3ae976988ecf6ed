"""Reserve with an activation budget. This is ours, with the budget of Bertsimas and Sim (2004).

A request at the share ξ of its edge moves each storage by at most ξ of the way from its baseline
power to its edge power. If full activation adds (or takes) the energy u_k in period k, and the ξ
add up to at most H periods, then for any threshold z ≥ 0 the energy at t is off by at most

    min(H, t) z + Σ_{k ≤ t} retention^(t - k) max(u_k - z, 0).

No storage is ever forced, so there are no guard constraints.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..algorithms.dispatch_step import Decision, Step
from ..core.arrays import Floats
from ..formulation.boxes import EMPTY, FULL, Corners
from ..formulation.model import Model, Variables
from ..formulation.points import OperatingPoints
from ..formulation.problem import Problem
from ..formulation.storage import StorageModel
from ..lp.program import ABSENT, Solution, Term
from .base import ProportionalMoves, stored_as
from .reserve_plan import Offered, ReservePlan

_OUTWARD = np.array([-1.0, 1.0])[:, None, None]  # arrays of two rows hold the downward one first


@dataclass(frozen=True)
class BudgetPlan(ReservePlan):
    """For an offer whose requests add up to at most a budget."""

    power: Floats = stored_as("power")  # (T, s) MW of the baseline
    edge_power: Floats = stored_as("edge_power")  # (2, T, s)
    threshold: Floats = stored_as("threshold")  # (2, s) MWh per period: z
    budget: Floats = stored_as("budget")  # (2) periods of full activation: H
    # (2, 2, T) With tap controllers, a request at the share ξ may use `shares[0] * ξ + shares[1]`.
    shares: Floats | None = stored_as("shares", optional=True)

    @classmethod
    def without_reserve(cls, budget: Floats, problem: Problem) -> BudgetPlan:
        power = problem.baseline_power
        energies = problem.storage.energies(power)
        return cls(
            low=energies,
            high=energies,
            power=power,
            edge_power=np.stack([power, power]),
            threshold=np.zeros((2, problem.storage.count)),
            budget=budget,
        )

    def with_tap_shares(self, shares: Floats | None) -> BudgetPlan:
        return replace(self, shares=shares)

    def activation_left(self, positions: list[float]) -> Floats:
        spent = np.maximum(_OUTWARD[:, 0] * np.array(positions), 0).sum(axis=1)
        return np.maximum(self.budget - spent, 0)

    def within_budget(self, edges: Floats, baseline_import: float) -> Floats:
        """A budget that is shorter than a period does not reach the edge."""
        return baseline_import + np.minimum(self.budget, 1) * (edges - baseline_import)

    def greedy(self, step: Step) -> Decision:
        flow = self.cheapest(step, *self.power_range(step))
        return step.decision(flow, step.storage.most[step.period + 1], self.position(step))

    def safe_powers(self) -> Floats:
        return self.edge_power

    def proportional_moves(self) -> ProportionalMoves:
        shares = np.ones(self.edge_power.shape[:2]) if self.shares is None else self.shares[0]
        return ProportionalMoves(self.power, self.edge_power - self.power, shares)

    def power_range(self, step: Step) -> tuple[Floats, Floats]:
        """From the baseline, up to the request's share of the way to the edge."""
        storage = step.storage
        t = step.period
        activation = self.position(step)
        (used,) = self._used(t, [activation])
        edge = self.edge_power[int(activation > 0), t]
        furthest = self.power[t] + abs(used) * (edge - self.power[t])
        # A solver's rounding must end up in the setpoint, not beyond a storage's limits.
        least = storage.least_power(np.minimum(storage.least, self.low)[t + 1] - step.kept)
        most = storage.least_power(np.maximum(storage.most, self.high)[t + 1] - step.kept)
        floor, ceiling = np.clip(np.sort([self.power[t], furthest], axis=0), least, most)
        return floor, ceiling

    def safe_energies(self, storage: StorageModel, positions: list[float]) -> tuple[Floats, Floats]:
        """The baseline's, plus the room that no remaining request can need."""
        now = len(positions)
        energies = storage.energies(self.power)
        room = np.maximum(_room(storage, energies), self.reach(storage, 0, self.budget))[:, now:]
        budget_left = self.activation_left(self._used(0, positions))
        spare = room - self.reach(storage, now, budget_left)
        spare /= storage.retention ** np.arange(spare.shape[1])[:, None]
        low, high = energies[now] + _OUTWARD[:, 0] * spare.min(axis=1)
        return low, high

    def reach(self, storage: StorageModel, first: int, budget: Floats) -> Floats:
        """(2, T - first + 1, s) how far requests from `first` on can move the energies."""
        storage = storage.at(slice(first, None))
        baseline = self.power[first:]
        down, up = self.edge_power[:, first:]
        taken = storage.gain(baseline) - storage.gain(down)
        added = storage.slope(baseline) * (up - baseline)
        z = self.threshold[:, None]
        sums = [np.zeros(self.threshold.shape)]
        for beyond_threshold in np.maximum(np.array([taken, added]) - z, 0).swapaxes(0, 1):
            sums.append(storage.retention * sums[-1] + beyond_threshold)
        active_periods = np.minimum(budget[:, None], np.arange(len(sums)))
        return active_periods[..., None] * z + np.stack(sums, axis=1)

    def _used(self, first: int, positions: list[float]) -> list[float]:
        """The shares of the storages' moves that these activations may take, from a period on."""
        if self.shares is None:
            return positions
        side = (np.array(positions) > 0) * 1
        per_activation, for_losses = self.shares[:, side, first + np.arange(len(positions))]
        return list(per_activation * positions + for_losses * np.sign(positions))


def _room(storage: StorageModel, energies: Floats) -> Floats:
    """(2, T + 1, s) below and above these energies."""
    return np.stack([energies - storage.least, storage.most - energies])


def formulate(budget: Floats, model: Model) -> Callable[[Solution], Offered]:
    """The bound above must fit into the room that the baseline leaves."""
    storage = model.storage
    baseline = model.problem.baseline_power
    energies = storage.energies(baseline)
    gain = storage.gain(baseline)
    room = np.maximum(_room(storage, energies), 0)[:, 1:]

    corners = Corners.everywhere(model.problem, EMPTY, FULL)
    points = OperatingPoints(model, corners.period, corners.side, outward_from=baseline)
    points.add_grid_constraints()
    edge_power = points.power.reshape(2, model.case.periods, -1)

    z = model.variables(0.0, np.inf, (2, 1, storage.count))
    sums = model.variables(0.0, np.inf, room.shape)  # the Σ in the bound
    before = np.concatenate([np.full_like(z, ABSENT), sums[:, :-1]], axis=1)
    # Each period adds at least 0 to the sum, and at least u - z.
    minus_added: list[Term] = [(storage.retention, before), (-1.0, sums)]
    model.add_le(minus_added, where=before != ABSENT)
    # Upward the gain lies below the baseline's line. Downward it is the lower of its two lines.
    own_slope = storage.slope(baseline)
    other_slope = storage.charging_slope + storage.discharging_slope - own_slope
    model.add_le([*minus_added, (-1.0, z), (_OUTWARD * own_slope, edge_power)], _OUTWARD * gain)
    may_turn = (_OUTWARD < 0) & storage.lossy & (baseline >= 0) & (storage.p_min < 0)
    model.add_le([*minus_added, (-1.0, z), (-other_slope, edge_power)], -gain, where=may_turn)
    active_periods = np.minimum(budget[:, None], np.arange(1, model.case.periods + 1))
    model.add_le([(active_periods[..., None], z), (1.0, sums)], room)
    model.named[Variables.ENERGIES] = np.hstack([*sums, *np.broadcast_to(z, room.shape)])
    model.mark_stages(np.hstack(list(sums)))

    def read(solution: Solution) -> Offered:
        plan = replace(
            BudgetPlan.without_reserve(budget, model.problem),
            edge_power=solution[edge_power],
            threshold=solution[z[:, 0]],
        )
        low, high = energies + _OUTWARD * plan.reach(storage, 0, budget)
        low = np.maximum(low, np.minimum(storage.least, energies))
        high = np.minimum(high, np.maximum(storage.most, energies))
        return Offered(replace(plan, low=low, high=high), low[1:], high[1:])

    return read
