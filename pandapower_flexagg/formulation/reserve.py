"""The objective of an offer: flat reserve per block, at capacity prices or shared fairly."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..lp.program import ABSENT, Program, Term
from ..lp.solver import Solver
from .band_values import BandValue
from .model import Model
from .problem import Problem

# Shares of the span:
_LEAST = 0.01  # the ε in log(ε + reserve)
_TYPICAL = 0.05  # the reserve at which a MW is worth 1
_NEGLIGIBLE = 1e-3  # no more reserve than this leaves an edge idle

_WORTH_A_BUDGET = 20.0  # times what the taps take from a reserve; less would be spent on them
_SEGMENT_RATIO = 1.5  # the logarithm's slope is then right within 4 %
_OUTWARD = np.array([[-1.0], [1.0]])  # from the baseline to the lower and to the upper edge
# These keep zeros out of divisors.
_LEAST_HOURS = 1e-6
_LEAST_BUDGET = 1e-9
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Product:
    """What the market buys. Arrays of two rows hold the downward direction first."""

    blocks: Ints  # (T) the same number for the periods of one block, ascending from 0
    symmetric: bool = False
    prices: Floats | None = None  # (2, T) without, reserve is shared fairly
    hours: Floats | None = None  # (2) the activation budget

    def budget(self, hours_per_period: float) -> Floats | None:
        """(2) periods of full activation, if they are limited."""
        return None if self.hours is None else self.hours / hours_per_period

    def rest(self, first: int) -> Product:
        """From the period `first` on."""
        prices = None if self.prices is None else self.prices[:, first:]
        return replace(self, blocks=self.blocks[first:] - self.blocks[first], prices=prices)


class Reserve(BandValue):
    """The value of an offer.

    Each block has one reserve per direction, by which the edges lie around the baseline.
    """

    name = "reserve"

    def __init__(self, product: Product, problem: Problem) -> None:
        super().__init__(np.ones(len(product.blocks)), problem.controls.spans)
        assert problem.baseline_import is not None
        self.product = product
        self._baseline = problem.baseline_import
        self._span = problem.controls.span
        self._noise = 4 * problem.controls.tolerance  # MW; no more than this counts as no reserve
        self._prices = np.stack([self.weights] * 2) if product.prices is None else product.prices
        # (2, T) which reserve each edge and period belongs to
        first_upward = 0 if product.symmetric else product.blocks[-1] + 1
        self._owner = product.blocks + np.array([[0], [first_upward]])
        # Per reserve: the sum of its periods' prices, and whether it is offered at all.
        self._worth = np.bincount(self._owner.ravel(), self._prices.ravel())
        self._wanted = (self._worth > 0) & (self._span > 0)
        self._estimate: Floats | None = None  # see `expand_near_estimate`
        if product.hours is not None:
            self._wanted[self._owner[product.hours <= 0]] = False

    def add(self, model: Model, weight: float) -> None:
        reserve = self._add_reserves(model)
        # Each edge lies its reserve away from the baseline, less some room for rounding.
        room = model.problem.controls.tolerance / 4
        terms: list[Term] = [(_OUTWARD, np.stack(model.band)), (-1.0, reserve[self._owner])]
        model.add_eq(terms, _OUTWARD * self._baseline - room)
        if self.product.prices is not None:
            highest_price = self._prices.max() or 1.0
            model.minimise(-weight * self._worth / highest_price, reserve)
        elif self._estimate is not None:
            level = _LEAST * self._span + self._estimate
            slope = weight * self._worth * _TYPICAL * self._span / level
            model.minimise(-slope, reserve, quadratic=slope / level, centre=self._estimate)
        elif self._span > 0:
            self._reward_logarithm(model, reserve, weight)

    def _add_reserves(self, program: Program) -> Ints:
        return program.variables(0.0, np.where(self._wanted, np.inf, 0.0))

    def _reward_logarithm(self, program: Program, reserve: Ints, weight: float) -> None:
        """Maximise the reserves' logarithms, as quadratic segments.

        The segments fill in order, so one solve gives an even share.
        """
        count = np.log(1 / _LEAST) // np.log(_SEGMENT_RATIO) + 2  # the last starts beyond the span
        borders = _LEAST * self._span * _SEGMENT_RATIO ** np.arange(count)
        slopes = _TYPICAL * self._span / borders
        widths = np.append(np.diff(borders), np.inf)
        segments = program.variables(0.0, widths, (len(reserve), 1))
        program.add_eq([(1.0, reserve)], sums=[(-1.0, segments)])
        curvature = -np.diff(slopes, append=slopes[-1]) / widths
        worth = weight * self._worth[:, None]
        program.minimise(-worth * slopes, segments, quadratic=worth * curvature)

    def expand_near_estimate(self, problem: Problem, solver: Solver) -> None:
        """Replace the logarithm by its parabola at the offer of one big storage without a grid.

        An interior-point solver then needs less than half of the iterations.
        """
        if self.product.prices is not None or self._span <= 0:
            return
        storage_power, other_power = _power_headroom(problem)
        energy_room = _energy_headroom(problem, self.product.hours)
        # Without a budget, the storages may also move against the request to regain room.
        least_move = -storage_power[::-1] if self.product.hours is None else 0.0

        program = Program(self._span)
        reserve = self._add_reserves(program)
        used = program.variables(0.0, np.maximum(energy_room, 0))  # MW times periods, so far
        used_before = np.c_[np.full(2, ABSENT), used[:, :-1]]
        move = program.variables(least_move, storage_power)
        program.add_le([(1.0, move), (1.0, used_before), (-1.0, used)])
        program.add_le([(1.0, reserve[self._owner]), (-1.0, move)], other_power)
        self._reward_logarithm(program, reserve, 1.0)
        self._estimate = solver.solve_feasible(program)[reserve]

    def reserves(self, p_min: Floats, p_max: Floats) -> Floats:
        """(2, T) the flat reserves that fit within these edges."""
        least = np.where(self._wanted, np.inf, 0.0)
        np.minimum.at(least, self._owner, [self._baseline - p_min, p_max - self._baseline])
        return np.where(least > self._noise, least, 0.0)[self._owner]

    def value(self, p_min: Floats, p_max: Floats) -> float:
        return float((self._prices * self.reserves(p_min, p_max)).sum())

    def merit(self, edges: Floats) -> float:
        """The plain sum. Under fair shares that is not the objective, but shows when it settles."""
        return self.value(*edges)

    def idle(self, edges: Floats) -> Bools:
        reserves = self.reserves(*edges).T
        return reserves <= _NEGLIGIBLE * self._span

    def gap(self, predicted: Floats, reached: Floats) -> float:
        most = self.reserves(*predicted)
        worth = self._prices
        if self.product.prices is None:
            # The logarithm's slope.
            worth = worth / (_LEAST * self._span + most + self._noise)
        lost = worth * (most - self.reserves(*reached))
        return float(lost.sum() / max((worth * most).sum(), _TINY))


def _power_headroom(problem: Problem) -> tuple[Floats, Floats]:
    """(2, T) the MW by which all storages, and all other devices, can leave the baseline."""
    controls = problem.controls
    storages = problem.storage.count
    extremes = controls.extremes(idle_storage=False).swapaxes(0, 1)
    moves = np.abs(extremes - controls.baseline)
    return moves[..., :storages].sum(axis=2), moves[..., storages : controls.devices].sum(axis=2)


def _energy_headroom(problem: Problem, budget_hours: Floats | None) -> Floats:
    """(2, T) the reserve, in MW times periods, that all storages can back up to a period's end."""
    storage = problem.storage
    energies = storage.energies(problem.controls.baseline[:, : storage.count])
    down = (energies - storage.least)[1:] / storage.discharging_slope
    up = (storage.most - energies)[1:] / storage.charging_slope
    room = np.stack([down, up]).sum(axis=2)
    if budget_hours is not None:
        # Reserve that is active only part of the time needs only that part of the energy.
        hours_so_far = np.arange(1, room.shape[1] + 1) * problem.case.hours
        room *= np.maximum(hours_so_far / np.maximum(budget_hours, _LEAST_HOURS)[:, None], 1)
    return room


def deliverable(
    reserves: Floats, spread: Floats, product: Product, budget: Floats | None
) -> tuple[Floats, Floats | None]:
    """The (2, T) reserves that are left at any tap position, and a budget's `BudgetPlan.shares`.

    `spread` is how far the baseline's import can differ between the positions that are accepted.
    """
    if not spread.any():
        return reserves, None
    of_block = np.zeros(product.blocks[-1] + 1)
    np.maximum.at(of_block, product.blocks, spread)
    kept_back = of_block[product.blocks]
    left = np.maximum(reserves - kept_back, 0)
    if budget is None:
        return left, None
    # Even the smallest request may have to make up for the losses, and that uses the budget too.
    left *= reserves > _WORTH_A_BUDGET * kept_back
    for_losses = np.divide(spread, reserves, out=np.zeros(left.shape), where=left > 0)
    usable = np.clip(1 - for_losses.sum(axis=1) / np.maximum(budget, _LEAST_BUDGET), 0, 1)
    left = np.minimum(left, usable[:, None] * reserves)
    if product.symmetric:
        left[:] = left.min(axis=0)
    offered = np.divide(left, reserves, out=np.zeros(left.shape), where=left > 0)
    return left, np.stack([offered, for_losses])
