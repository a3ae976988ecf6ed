"""Operating points: device powers that obey the grid and reach an edge of the band.

Together these are Xie and Chen's set C_t in (10a).
"""

from __future__ import annotations

import weakref

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats, Ints
from ..lp.program import ABSENT, Solution, Term
from ..network.forced import forced_flow
from .cuts import LOWER, UPPER, Cuts, SeparationPoints
from .model import Model


def row_sizes(model: Model, cuts: Cuts) -> Floats:
    """Divided by these, cuts count in MW of their most effective control."""
    controls = model.problem.controls
    moves = (controls.upper > controls.lower)[cuts.period]
    size = np.abs(cuts.sensitivity * moves).max(axis=1, initial=0.0)
    return np.where(cuts.edge_factor == 0, np.maximum(size, controls.least_sensitivity), 1.0)


def add_ratings(model: Model, x: Ints, period: Ints | int, where: ArrayLike = True) -> Ints:
    """Keep devices within their `sn_mva`: a polygon inside the circles (2) and (3d)."""
    circles = model.problem.controls.circles
    terms = [(circles.p_factor[period], x[..., circles.p])]
    terms.append((circles.q_factor[period], x[..., circles.q]))
    return model.add_le(terms, circles.rating, where=circles.cuts[period] & where)


class OperatingPoints:
    """K points. One on the LOWER side imports at most `p_min`, an UPPER one at least `p_max`."""

    adjustable = True

    def __init__(
        self,
        model: Model,
        period: Ints,
        side: Ints,
        *,
        controls: Ints | None = None,
        outward_from: Floats | None = None,
    ) -> None:
        """Storages may be kept on their own side of the (T, s) powers `outward_from`."""
        # Weak, as a cycle would keep each iteration's large program in memory.
        self._model = weakref.ref(model)
        self.period = period
        self.side = side
        self._network = model.network
        self._unit = model.unit
        self._edge = model.band.at(period, side)
        lower = model.approximation.lower[period, side]
        upper = model.approximation.upper[period, side]
        if outward_from is not None:
            for bound, edge in ((upper, LOWER), (lower, UPPER)):
                bound[side == edge, : model.storage.count] = outward_from[period[side == edge]]
        self.controls = model.variables(lower, upper) if controls is None else controls
        self.power = self.controls[:, : model.storage.count]
        self._outward = np.where(side == LOWER, -1.0, 1.0)[:, None]
        model.points = self

    def add_grid_constraints(
        self, forced_to: Ints | None = None, price: Floats | None = None
    ) -> None:
        """Make the points obey every cut, or pay its `price`.

        A storage's state may force its power outward, as far as `forced_to`. Our *guard
        constraints* make each cut hold over that whole range, with the other devices unmoved.
        """
        model = self._model()
        assert model is not None
        cuts = model.approximation.cuts
        count = self.power.shape[1]
        outward = self._outward
        controls = model.problem.controls
        self._forced_to = np.full(self.power.shape, ABSENT) if forced_to is None else forced_to
        ranges = (model.approximation.upper - model.approximation.lower)[self.period, self.side]
        narrowed = ranges[:, :count] < (controls.upper - controls.lower)[self.period, :count]
        matters = cuts.congested(model.case.periods)[self.period, self.side, None] | narrowed
        matters |= ranges[:, controls.devices :].any(axis=1, keepdims=True)  # for the ratings
        guarded = (self._forced_to != ABSENT) & matters
        most = np.where(narrowed, ranges[:, :count], np.inf)
        self._forced = forced = model.variables(0.0, most, where=guarded)
        terms: list[Term] = [(outward, self._forced_to), (-outward, self.power), (-1.0, forced)]
        self.guard_rows = model.add_le(terms, where=guarded)
        self.decisions = np.hstack([self.controls, self._forced_to, forced])
        self.sizes = np.r_[controls.sizes, controls.sizes[:count], controls.sizes[:count]]

        point, cut = cuts.pairs(self.period, self.side)
        size = row_sizes(model, cuts)
        sensitivity = (cuts.sensitivity / size[:, None])[cut]
        guard = np.maximum(outward[point] * sensitivity[:, :count], 0)
        margin = model.approximation.margin
        margin = 0 * size if margin is None else margin[cuts.limit] / size
        self.rows = model.add_le(
            [(cuts.edge_factor[cut], self._edge[point])],
            (-cuts.offset / size - margin)[cut],
            sums=[(sensitivity, self.controls[point]), (guard, forced[point])],
        )
        self.row_period = self.period[point]
        self.row_moves = ranges.sum(axis=1)[point] > 0
        self._row_point = point
        self.row_of_grid = cuts.edge_factor[cut] == 0
        self._reactive_effect = np.abs(sensitivity[~self.row_of_grid, controls.devices :])
        prices = model.approximation.slack_price if price is None else price[cut]
        self.slack = model.add_slack(self.rows, prices)
        if margin.any():
            model.add_slack(self.rows, model.approximation.margin_price, margin[cut])

        circles = controls.circles
        rows = add_ratings(model, self.controls, self.period, ranges[:, circles.q] > 0)
        stored = np.flatnonzero(circles.p < count)
        guard = np.maximum(outward * circles.p_factor[:, stored][self.period], 0)
        model.add_terms(rows[:, stored], guard, forced[:, circles.p[stored]])

    def discount_reactive_power(self, moved: Ints) -> None:
        """Let no edge gain by the losses of reactive power, which has `moved` by these amounts."""
        model = self._model()
        edge = ~self.row_of_grid
        assert model is not None
        model.add_terms(self.rows[edge, None], self._reactive_effect, moved[self._row_point[edge]])

    def per_point(self, of_rows: Floats) -> Floats:
        return np.bincount(self._row_point, of_rows, len(self.period)).astype(float)

    def shortfall(self, solution: Solution) -> Floats:
        """MW by which each point breaks its cuts."""
        return self.per_point(solution[self.slack])

    def _beyond(self, solution: Solution) -> Floats:
        """(K, s) how far outward each storage can be forced."""
        beyond = self._outward * (solution[self._forced_to] - solution[self.power])
        return beyond * ((self._forced_to != ABSENT) & (beyond > 1e-8 * self._unit))

    def separation_points(self, solution: Solution) -> SeparationPoints:
        moves = self._outward * self._beyond(solution)
        origin, flow = forced_flow(self._network, self.period, solution[self.controls], moves)
        edge = solution[self._edge]
        return SeparationPoints(flow, self.side[origin], edge[origin], origin)

    def positions(self, solution: Solution) -> Floats:
        return np.hstack(
            [solution[self.controls], solution[self._forced_to], self._beyond(solution)]
        )
