"""The objective of an offer: flat reserve per block, at capacity prices or shared fairly."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..lp.program import ABSENT, Program, Term
from ..lp.solver import Solver
from .band_values import BandValue
from .headroom import energy_headroom, power_headroom
from .model import Model, Variables
from .moves import place_edges
from .problem import Problem
from .product import OUTWARD, Product
from .tap_losses import at_any_taps, kept_for_taps

# Shares of the span:
_LEAST = 0.01  # the ε in log(ε + reserve)
_TYPICAL = 0.05  # the reserve at which a MW is worth 1
_NEGLIGIBLE = 1e-3  # no more reserve than this leaves an edge idle

# Per MW and period by which a commitment is missed: above any reserve's worth, and below a limit's.
_COMMITTED_PRICE = 100.0
# With losses, cuts overstate a reserve a little. So a committed one aims this share higher.
_CUSHION = 0.01
_CUSHION_PRICE = 10.0
_TILT = 0.1  # of the logarithm's least slope
_SEGMENT_RATIO = 1.5  # the logarithm's slope is then right within 4 %
_TINY = 1e-300  # keeps a zero out of a divisor


class Reserve(BandValue):
    """The value of an offer.

    Each block has one reserve per direction, by which the edges lie around the baseline.
    """

    name = "reserve"

    def __init__(self, product: Product, problem: Problem, bids: Floats | None = None) -> None:
        """With (2, T) `bids`, those are to be held and no more."""
        super().__init__(np.ones(len(product.blocks)), problem.controls.spans)
        assert problem.baseline_import is not None
        self.product = product
        self._baseline = problem.baseline_import
        self._span = problem.controls.span
        self.noise = 4 * problem.controls.tolerance  # MW; no more than this counts as no reserve
        prices = self.weights if product.prices is None else product.prices
        self._prices = np.where(product.is_open, prices, 0.0)
        self._owner = product.owner
        self._in_rebound = problem.in_rebound
        self._budget = product.budget(problem.case.hours)
        # Per reserve: the sum of its periods' prices, and whether it is offered at all.
        self._worth = np.bincount(self._owner.ravel(), self._prices.ravel())
        self._spread = problem.network.loss_spread()
        self._needed = _needed(product, self._spread, product.committed if bids is None else bids)
        self._cushion = 0.0 if problem.network.linear else _CUSHION
        self._most = np.inf if bids is None else (1 + self._cushion) * self._needed
        self._wanted = ((self._worth > 0) | (self._needed > 0)) & (self._span > 0)
        self._estimate: Floats | None = None  # see `expand_near_estimate`
        if self._budget is not None:
            self._wanted[self._owner[self._budget.periods <= 0]] = False

    def add(self, model: Model, weight: float) -> None:
        reserve = self._add_reserves(model)
        model.named[Variables.RESERVES] = reserve
        place_edges(model, (1.0, reserve[self._owner]), where=~self._in_rebound)
        self._hold_needed(model, reserve, weight)
        self._reward(model, reserve, weight)

    def _hold_needed(self, model: Model, reserve: Ints, weight: float) -> None:
        """A commitment can be missed at a price, so that the result shows how much can be held."""
        is_needed = self._needed > 0
        if not is_needed.any():
            return
        periods = np.bincount(self._owner.ravel())
        rows = model.add_le([(-1.0, reserve)], -self._needed, where=is_needed)
        model.add_slack(rows, _COMMITTED_PRICE * periods)
        if self._cushion:
            cushion = np.maximum(self._cushion * self._needed, self.noise)
            rows = model.add_le([(-1.0, reserve)], -self._needed - cushion, where=is_needed)
            # Least squares, so that every block gets some of it.
            missing = model.add_slack(rows, 0.0)
            model.minimise(0.0, missing, quadratic=weight * _CUSHION_PRICE * periods / cushion)

    def _reward(self, model: Model, reserve: Ints, weight: float) -> None:
        if self.product.prices is not None:
            model.minimise(-weight * self._worth / self.value_per_cost, reserve)
        elif self._estimate is not None:
            level = _LEAST * self._span + self._estimate
            slope = weight * self._worth * _TYPICAL * self._span / level
            model.minimise(-slope, reserve, quadratic=slope / level, centre=self._estimate)
        elif self._span > 0:
            self._reward_logarithm(model, reserve, weight)

    @property
    def value_per_cost(self) -> float:
        """With prices."""
        return float(self._prices.max() or 1.0)

    def slight_tilt(self, reserves: Floats) -> tuple[float, Floats]:
        """A weight for the value that is small beside the fair shares', and its costs of these."""
        least_slope = _TYPICAL * self._span / max(_LEAST * self._span + reserves.max(), _TINY)
        tilt = _TILT * least_slope or 1.0
        return tilt, np.asarray(-tilt * self._worth, float)

    def _add_reserves(self, program: Program) -> Ints:
        return program.variables(0.0, np.where(self._wanted, self._most, 0.0))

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
        storage_power, other_power = power_headroom(problem)
        energy_room = energy_headroom(problem, self._budget)
        # Storages regain room in the rebound, and without a budget also against a request.
        may_regain = self._in_rebound | (self._budget is None)
        least_move = np.where(may_regain, -storage_power[::-1], 0.0)

        program = Program(self._span)
        reserve = self._add_reserves(program)
        used = program.variables(0.0, np.maximum(energy_room, 0))  # MW times periods, so far
        used_before = np.c_[np.full(2, ABSENT), used[:, :-1]]
        move = program.variables(least_move, storage_power)
        program.add_le([(1.0, move), (1.0, used_before), (-1.0, used)])
        delivered: list[Term] = [(1.0, reserve[self._owner]), (-1.0, move)]
        program.add_le(delivered, other_power, where=~self._in_rebound)
        self._reward_logarithm(program, reserve, 1.0)
        self._estimate = solver.solve_feasible(program)[reserve]

    def reserves(self, p_min: Floats, p_max: Floats) -> Floats:
        """(2, T) the flat reserves that fit within these edges."""
        least = np.where(self._wanted, np.inf, 0.0)
        np.minimum.at(least, self._owner, [self._baseline - p_min, p_max - self._baseline])
        return np.where(least > self.noise, least, 0.0)[self._owner]

    def deliverable(self, edges: Floats) -> tuple[Floats, Floats | None]:
        """The (2, T) reserves that these edges leave at any tap position; see `at_any_taps`."""
        return at_any_taps(self.reserves(*edges), self._spread, self.product, self._budget)

    def value(self, p_min: Floats, p_max: Floats) -> float:
        return float((self._prices * self.reserves(p_min, p_max)).sum())

    def rank(self, edges: Floats) -> tuple[float, float]:
        """Higher for better bids: first by the commitments that they hold, then by their value."""
        product = self.product
        bids = product.sold(self.deliverable(edges)[0], self.noise)
        missing = product.shortfall(bids).sum()
        if product.prices is not None:
            return -missing, (self._prices * bids).sum()
        return -missing, (self._prices * np.log1p(bids / max(_LEAST * self._span, _TINY))).sum()

    def merit(self, edges: Floats) -> float | None:
        """The plain sum. Under fair shares that is not the objective, but shows when it settles."""
        return self.value(*edges)

    def idle(self, edges: Floats) -> Bools:
        # In the rebound, either edge must let its storages be forced as far as the other one's.
        rebound = (-OUTWARD * (edges - self._baseline)).max(axis=0)
        distance = np.maximum(self.reserves(*edges), rebound).T
        return distance <= _NEGLIGIBLE * self._span

    def gap(self, predicted: Floats, reached: Floats) -> float:
        most = self.reserves(*predicted)
        needed = np.minimum(most, self._needed[self._owner])
        if (self.reserves(*reached) < needed - self.noise / 2).any():
            return np.inf
        worth = self._prices
        if self.product.prices is None:
            # The logarithm's slope.
            worth = worth / (_LEAST * self._span + most + self.noise)
        lost = worth * (most - self.reserves(*reached))
        return float(lost.sum() / max((worth * most).sum(), _TINY))


def _needed(product: Product, spread: Floats, sold: Floats | None) -> Floats:
    """Per block and direction, the reserve that it takes to deliver the (2, T) MW `sold`."""
    if sold is None:
        return np.zeros(product.owner.max() + 1)
    bids = product.rounded_up(product.highest_per_block(sold))
    return np.where(bids > 0, bids + kept_for_taps(spread, product), 0.0)
