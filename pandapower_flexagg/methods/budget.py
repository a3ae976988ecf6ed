"""Reserve with an activation budget. This is ours, with the budget of Bertsimas and Sim (2004).

A request at the share ξ of its edge moves each storage by at most ξ of the way from its baseline
power to its edge power. If full activation adds (or takes) the energy u_k in period k, and the ξ
add up to at most H periods, then for any threshold z ≥ 0 the energy at t is off by at most

    min(H, t) z + Σ_{k ≤ t} retention^(t - k) max(u_k - z, 0).

No storage is ever forced by a request, so there are no guard constraints. Each window has its own
z, and starts from what the earlier ones and the rebound have left. In the rebound, the bound is a
box with a floor and a ceiling, as in `formulation.boxes`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..algorithms.dispatch_step import Decision, Step
from ..core.arrays import Floats, Ints
from ..formulation.boxes import EITHER, EMPTY, FULL, Corners, add_power_range, serve_corners
from ..formulation.cuts import LOWER, UPPER
from ..formulation.model import Model, Variables
from ..formulation.points import OperatingPoints
from ..formulation.problem import Problem
from ..formulation.product import Budget, rebound_periods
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
    # With windows, these two have an axis of T after the first.
    threshold: Floats = stored_as("threshold")  # (2, s) MWh per period: z
    budget: Floats = stored_as("budget")  # (2) periods of full activation: H
    # (2, 2, T) With tap controllers, a request at the share ξ may use `shares[0] * ξ + shares[1]`.
    shares: Floats | None = stored_as("shares", optional=True)

    @classmethod
    def without_reserve(cls, budget: Budget, problem: Problem) -> BudgetPlan:
        power = problem.baseline_power
        energies = problem.storage.energies(power)
        plan = cls(
            low=energies,
            high=energies,
            power=power,
            edge_power=np.stack([power, power]),
            threshold=np.zeros((2, problem.storage.count)),
            budget=budget.periods[:, 0],
        )
        if not budget.windows.any():
            return plan
        threshold = np.zeros(plan.edge_power.shape)
        return replace(plan, threshold=threshold, budget=budget.periods, windows=budget.windows)

    def with_tap_shares(self, shares: Floats | None) -> BudgetPlan:
        return replace(self, shares=shares)

    def activation_budget(self) -> Budget:
        windows = self.window_numbers
        return Budget(windows, np.broadcast_to(self.budget.reshape(2, -1), windows.shape))

    def within_budget(self, period: int, edges: Floats, baseline_import: float) -> Floats:
        """A budget that is shorter than a period does not reach the edge."""
        share = np.minimum(self.activation_budget().periods[:, period], 1)
        return baseline_import + share * (edges - baseline_import)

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
        if self.rebound_in(t) is not None:
            # A measured charge may lie outside the box. It is safe at the planned powers.
            floor, ceiling = super().power_range(step)
            planned_floor, planned_ceiling = self.edge_power[:, t]
            return np.minimum(floor, planned_floor), np.maximum(ceiling, planned_ceiling)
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
        budget = self.activation_budget()
        room = np.maximum(_room(storage, energies), self.reach(storage, budget))[:, now:]
        budget_left = budget.after(self._used(0, positions))
        spare = room - self.reach(storage, budget_left, least=-np.inf)
        spare /= storage.retention ** np.arange(spare.shape[1])[:, None]
        low, high = energies[now] + _OUTWARD[:, 0] * spare.min(axis=1)
        return low, high

    def reach(self, storage: StorageModel, budget: Budget, least: float = 0.0) -> Floats:
        """(2, periods + 1, s) how far requests can move the energies in the budget's last periods.

        The rebound takes that back down to `least`.
        """
        remaining = np.s_[len(self.power) - budget.windows.shape[1] :]
        moves = self._energy_moves(storage)[:, remaining]
        per_period = self.threshold if self.threshold.ndim == 3 else self.threshold[:, None]
        z = np.broadcast_to(per_period, self.edge_power.shape)[:, remaining]
        in_rebound = rebound_periods(self.window_numbers)[remaining, None]
        added = np.where(in_rebound, moves, np.maximum(moves - z, 0))
        of_budget = budget.active[..., None] * z
        is_last = budget.is_last[..., None]

        carried = np.zeros((2, storage.count))  # the Σ in the bound
        reach = [carried]
        for t in range(moves.shape[1]):
            carried = np.maximum(storage.retention * carried + added[:, t], least)
            reach.append(carried + of_budget[:, t])
            carried = np.where(is_last[:, t], reach[-1], carried)
        return np.stack(reach, axis=1)

    def _energy_moves(self, storage: StorageModel) -> Floats:
        """(2, T, s) the MWh that the edges' powers take and add: u."""
        down, up = self.edge_power
        taken = storage.gain(self.power) - storage.gain(down)
        added = storage.slope(self.power) * (up - self.power)
        in_rebound = rebound_periods(self.window_numbers)[:, None]
        added = np.where(in_rebound, storage.gain(up) - storage.gain(self.power), added)
        return np.array([taken, added])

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


def formulate(budget: Budget, model: Model) -> Callable[[Solution], Offered]:
    """The bound above must fit into the room that the baseline leaves."""
    storage = model.storage
    energies = storage.energies(model.problem.baseline_power)
    room = np.maximum(_room(storage, energies), 0)[:, 1:]
    in_window = np.where(model.problem.in_rebound[:, None], np.nan, model.problem.baseline_power)
    edge_power = add_edge_powers(model, outward_from=in_window)
    terms, z, sums = add_reach(model, budget, edge_power)
    model.add_le(terms, room)
    model.named[Variables.ENERGIES] = np.hstack([*sums, *np.where(z == ABSENT, sums, z)])
    model.mark_stages(np.hstack(list(sums)))

    def read(solution: Solution) -> Offered:
        plan = BudgetPlan.without_reserve(budget, model.problem)
        threshold = solution[z[:, 0] if plan.windows is None else z]
        plan = replace(plan, edge_power=solution[edge_power], threshold=threshold)
        low, high = energies + _OUTWARD * plan.reach(storage, budget)
        low = np.maximum(low, np.minimum(storage.least, energies))
        high = np.minimum(high, np.maximum(storage.most, energies))
        return Offered(replace(plan, low=low, high=high), low[1:], high[1:])

    return read


def add_edge_powers(model: Model, *, outward_from: Floats | None) -> Ints:
    """(2, T, s) the storages' powers at both edges. In the rebound, their floors and ceilings."""
    problem = model.problem
    corners = Corners.everywhere(problem, EMPTY, FULL)
    corners.pattern[problem.in_rebound[corners.period]] = EITHER
    points = OperatingPoints(model, corners.period, corners.side, outward_from=outward_from)
    powers = add_power_range(model, points, corners)
    forced_to, _, _ = serve_corners(model, points, corners, powers)
    points.add_grid_constraints(forced_to)
    return np.stack(powers)


class Reach(NamedTuple):
    """The bound on how far requests can move the energies, and its (2, T, s) variables."""

    terms: list[Term]
    z: Ints
    sums: Ints


def add_reach(
    model: Model, budget: Budget, edge_power: Ints, *, baseline_power: Ints | None = None
) -> Reach:
    """Around the problem's baseline, or around the (T, s) variables `baseline_power`."""
    z = _add_thresholds(model, budget)
    sums = model.variables(0.0, np.inf, z.shape)
    for energies in (z, sums):
        model.mark_storage_variables(energies, [[LOWER], [UPPER]], is_energy=True)
    carried = _carried(model, budget, z, sums)
    _add_moves(model, [*carried, (-1.0, z)], edge_power, baseline_power)
    return Reach([(budget.active[..., None], z), (1.0, sums)], z, sums)


def _add_thresholds(model: Model, budget: Budget) -> Ints:
    """(2, T, s) the z of the window that each period lies in; ABSENT where there is none."""
    shape = (*budget.windows.shape, model.storage.count)
    at_ends = model.variables(0.0, np.inf, shape, where=budget.is_last[..., None])
    z = np.full(shape, ABSENT)
    for side, last in np.argwhere(budget.is_last):
        z[side, budget.windows[side] == budget.windows[side, last]] = at_ends[side, last]
    return z


def _carried(model: Model, budget: Budget, z: Ints, sums: Ints) -> list[Term]:
    """What the Σ carries into each period, less its new value. Only the rebound can lower it.

    When a window closes, the rest of its bound joins the Σ.
    """
    retention = model.storage.retention
    before = _period_before(sums)
    closed_z = _period_before(np.where(budget.is_last[..., None], z, ABSENT))
    closed_periods = np.roll(budget.active, 1, axis=1)[..., None]
    terms: list[Term] = [(retention, before), (retention * closed_periods, closed_z), (-1.0, sums)]
    model.add_le(terms, where=(before != ABSENT) & ~model.problem.in_rebound[:, None])
    return terms


def _add_moves(model: Model, terms: list[Term], edge_power: Ints, baseline: Ints | None) -> None:
    """`terms + u <= 0`, where u is the energy that the edges' powers take or add."""
    storage = model.storage
    in_rebound = model.problem.in_rebound[:, None]
    discharges = model.approximation.discharging
    assert discharges is not None
    may_turn = (_OUTWARD < 0) & storage.lossy & (storage.p_min < 0)
    gain = np.zeros(discharges.shape)
    if baseline is None:
        gain = storage.gain(model.problem.baseline_power)
        discharges = np.where(in_rebound, discharges, model.problem.baseline_power < 0)
        may_turn = may_turn & (~discharges | in_rebound)
    # Upward the gain lies below the baseline's line. Downward it is the lower of its two lines.
    own_slope = np.where(discharges, storage.discharging_slope, storage.charging_slope)
    other_slope = storage.charging_slope + storage.discharging_slope - own_slope
    if baseline is not None:
        terms = [*terms, (-_OUTWARD * own_slope, baseline)]
    model.add_le([*terms, (_OUTWARD * own_slope, edge_power)], _OUTWARD * gain)
    model.add_le([*terms, (-other_slope, edge_power)], -gain, where=may_turn)


def _period_before(variables: Ints) -> Ints:
    """(2, T, s) variables, moved on by one period."""
    return np.concatenate([np.full_like(variables[:, :1], ABSENT), variables[:, :-1]], axis=1)
