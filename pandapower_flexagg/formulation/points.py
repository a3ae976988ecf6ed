"""Operating points: device powers that obey the grid and reach an edge of the band.

Together these are Xie and Chen's set C_t in (10a).
"""

from __future__ import annotations

import weakref
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Bools, Floats, Ints
from ..lp.program import ABSENT, Solution, Term
from ..network.forced import forced_flow
from .cuts import LOWER, UPPER, Cuts, Known, SeparationPoints
from .model import Model, PointSet


def row_sizes(model: Model, cuts: Cuts) -> Floats:
    """Divided by these, cuts count in MW of their most effective control."""
    controls = model.problem.controls
    can_move = (controls.upper > controls.lower)[cuts.period]
    size = np.abs(cuts.sensitivity).max(axis=1, initial=0.0, where=can_move)
    return np.where(cuts.of_grid, np.maximum(size, controls.least_sensitivity), 1.0)


def add_ratings(model: Model, x: Ints, period: Ints | int, *, where: ArrayLike = True) -> Ints:
    """Keep devices within their `sn_mva`: a polygon inside the circles (2) and (3d)."""
    circles = model.problem.controls.circles
    terms: list[Term] = [
        (circles.p_factor[period], x[..., circles.p]),
        (circles.q_factor[period], x[..., circles.q]),
    ]
    return model.add_le(terms, circles.rating, where=circles.may_bind[period] & where)


class Prices(NamedTuple):
    """What the cuts of grid limits cost the objective, and what the storages earn it."""

    period: Ints
    limit: Ints
    per_excess: Floats
    of_storages: Floats  # (s) by all their moves from the baseline


class OperatingPoints:
    """K points. One on the LOWER side imports at most `p_min`, an UPPER one at least `p_max`."""

    adjustable = True
    name = PointSet.EDGES

    def __init__(
        self, model: Model, period: Ints, side: Ints, *, outward_from: Floats | None = None
    ) -> None:
        """Storages stay on their own side of the (T, s) powers `outward_from`, if not NaN."""
        edge = model.band.at(period, side)
        lower = model.approximation.lower[period, side]
        upper = model.approximation.upper[period, side]
        if outward_from is not None:
            for bounds, own_side in ((upper, LOWER), (lower, UPPER)):
                is_kept = (side == own_side)[:, None] & ~np.isnan(outward_from[period])
                bounds[:, : model.storage.count][is_kept] = outward_from[period][is_kept]
        self._join(model, period, side, edge, model.variables(lower, upper))
        model.mark_storage_variables(self.power, side, model.problem.baseline_power[period])

    def _join(self, model: Model, period: Ints, side: Ints, edge: Ints, controls: Ints) -> None:
        self.period = period
        self.side = side
        self.edge = edge  # the import that each point must reach; ABSENT for none
        self.controls = controls
        self.power = controls[:, : model.storage.count]
        self._outward = np.where(side == LOWER, -1.0, 1.0)[:, None]
        self._network = model.network
        self._unit = model.unit
        # Weak, as a cycle would keep each iteration's large program in memory.
        self._model = weakref.proxy(model)
        model.points[self.name] = self

    def add_grid_constraints(
        self, forced_to: Ints | None = None, price: Floats | None = None
    ) -> None:
        """Make the points obey every cut, or pay its `price`, and keep the devices' ratings.

        A storage's state may force its power outward, as far as `forced_to`. Our *guard
        constraints* make each cut hold over that whole range, with the other devices unmoved.
        """
        approximation = self._model.approximation
        ranges = (approximation.upper - approximation.lower)[self.period, self.side]
        self._forced_to = np.full(self.power.shape, ABSENT) if forced_to is None else forced_to
        forced_by = self._add_forced_moves(ranges)
        self._add_cuts(forced_by, price)
        self._add_ratings(forced_by, ranges)
        self.row_moves = ranges.sum(axis=1)[self.row_point] > 0
        self.decisions = np.hstack([self.controls, self._forced_to])
        sizes = self._model.problem.controls.sizes
        of_storages = sizes[: self.power.shape[1]]
        self.sizes = np.r_[sizes, of_storages]

    def _add_forced_moves(self, ranges: Floats) -> Ints:
        """(K, s) variables: how far outward each storage can be forced, where that matters."""
        model = self._model
        controls = model.problem.controls
        count = controls.storages
        in_trust_region = ranges[:, :count] < (controls.upper - controls.lower)[self.period, :count]
        congested = model.approximation.cuts.congested(model.case.periods)[self.period, self.side]
        near_rating = ranges[:, controls.devices :].any(axis=1)
        matters = in_trust_region | (congested | near_rating)[:, None]
        guarded = (self._forced_to != ABSENT) & matters
        most = np.where(in_trust_region, ranges[:, :count], np.inf)
        forced_by = model.variables(0.0, most, where=guarded)
        model.mark_storage_variables(forced_by, self.side)
        outward = self._outward
        terms: list[Term] = [(outward, self._forced_to), (-outward, self.power), (-1.0, forced_by)]
        self.guard_rows = model.add_le(terms, where=guarded)
        return forced_by

    def _pairs(self, cuts: Cuts) -> tuple[Ints, Ints]:
        """Every point with every cut that it must obey."""
        point, cut = cuts.pairs(self.period, self.side)
        pinned = self._model.approximation.pinned
        if pinned is None:
            return point, cut
        # A cut that overstates its limit there would only add a huge constant to the objective.
        needed = ~(pinned[self.period, self.side][point] & cuts.of_grid[cut])
        return point[needed], cut[needed]

    def _add_cuts(self, forced_by: Ints, price: Floats | None) -> None:
        """One row for each point and cut: `sensitivity @ x + guard @ forced_by + offset <= 0`."""
        model = self._model
        approximation = model.approximation
        cuts = approximation.cuts
        point, cut = self._pairs(cuts)
        size = row_sizes(model, cuts)
        sensitivity = cuts.sensitivity[cut]
        sensitivity /= size[cut, None]
        # Only the storages whose forced move makes the cut worse are counted as forced.
        guard = np.maximum(self._outward[point] * sensitivity[:, : self.power.shape[1]], 0)
        self.rows = model.add_le(
            [(cuts.edge_factor[cut], self.edge[point])],
            (-cuts.offset / size)[cut],
            sums=[(sensitivity, self.controls[point]), (guard, forced_by[point])],
        )
        self.row_point = point
        self.row_cut = cut
        self.row_size = size[cut]  # excess per MW
        self.row_of_grid: Bools = cuts.of_grid[cut]
        # The MW by which each row may be broken, without the network model rejecting the point.
        of_limit = np.where(self.row_of_grid, model.network.tolerance / size[cut], np.inf)
        self.row_tolerance = np.minimum(of_limit, model.problem.controls.tolerance)
        reactive = np.s_[model.problem.controls.devices :]
        self._import_per_mvar = np.abs(sensitivity[~self.row_of_grid, reactive])
        prices = approximation.slack_price if price is None else price[cut]
        self.slack = model.add_slack(self.rows, prices)

    def _add_ratings(self, forced_by: Ints, ranges: Floats) -> None:
        circles = self._model.problem.controls.circles
        rows = add_ratings(self._model, self.controls, self.period, where=ranges[:, circles.q] > 0)
        of_storages = np.flatnonzero(circles.p < self.power.shape[1])
        guard = np.maximum(self._outward * circles.p_factor[:, of_storages][self.period], 0)
        self._model.add_terms(rows[:, of_storages], guard, forced_by[:, circles.p[of_storages]])

    def discount_reactive_power(self, moved: Ints) -> None:
        """Let no edge gain by the losses of reactive power, which has `moved` by these amounts."""
        of_import = ~self.row_of_grid
        points = self.row_point[of_import]
        self._model.add_terms(self.rows[of_import, None], self._import_per_mvar, moved[points])

    def prices(self, solution: Solution) -> Prices:
        """From the dual values of the cuts."""
        cuts = self._model.approximation.cuts
        per_excess = solution.dual(self.rows) / self.row_size
        moves = solution[self.power] - self._model.problem.baseline_power[self.period]
        effects = cuts.sensitivity[self.row_cut, : moves.shape[1]] * moves[self.row_point]
        of_grid = self.row_cut[self.row_of_grid]
        return Prices(
            period=cuts.period[of_grid],
            limit=cuts.limit[of_grid],
            per_excess=per_excess[self.row_of_grid],
            of_storages=-per_excess @ effects,
        )

    def per_point(self, of_rows: Floats) -> Floats:
        """The sum over each point's rows."""
        return np.bincount(self.row_point, of_rows, len(self.period)).astype(float)

    def shortfall(self, solution: Solution) -> Floats:
        """MW by which each point breaks its cuts."""
        return self.per_point(solution[self.slack])

    def separation_points(self, solution: Solution, known: Known | None = None) -> SeparationPoints:
        """The points themselves, and the worst cases among the forced moves of their storages."""
        x = solution[self.controls]
        moves = self._outward * self._forced_moves(solution)
        is_new = np.ones(len(x), bool)
        if known is not None:
            is_new = (solution[self.decisions] != known.decisions).any(axis=1)
        new = np.flatnonzero(is_new if is_new.any() else ~is_new)
        origin, flow = forced_flow(self._network, self.period[new], x[new], moves[new])
        origin = new[origin]
        if known is not None and len(new) < len(x):
            kept = np.flatnonzero(~is_new[known.points.origin])
            origin = np.r_[origin, known.points.origin[kept]]
            flow += known.points.flow[kept]
        any_import = -self._outward[:, 0] * np.inf
        edge = np.where(self.edge == ABSENT, any_import, solution[self.edge])
        return SeparationPoints(flow, side=self.side[origin], edge=edge[origin], origin=origin)

    def _forced_moves(self, solution: Solution) -> Floats:
        """(K, s) how far outward each storage can be forced."""
        beyond = self._outward * (solution[self._forced_to] - solution[self.power])
        return beyond * ((self._forced_to != ABSENT) & (beyond > 1e-8 * self._unit))


class BaselinePoints(OperatingPoints):
    """One operating point per period, with a variable above and one below its import.

    The first is held by the cuts of the LOWER side, and the second by the UPPER side's tangent.
    """

    name = PointSet.BASELINE

    def __init__(
        self, model: Model, bounded: Bools, bounds: tuple[Floats, Floats] | None = None
    ) -> None:
        """(2, T) says in which periods the import is needed from above, and from below.

        The (T, m) `bounds` of the controls are by default those of the LOWER side.
        """
        least, most = model.problem.import_limits
        self.import_at_most = model.variables(-np.inf, most, where=bounded[LOWER])
        self.import_at_least = model.variables(least, np.inf, where=bounded[UPPER])
        approximation = model.approximation
        lower, upper = bounds or (approximation.lower[:, LOWER], approximation.upper[:, LOWER])
        self.x = model.variables(lower, upper)
        side, period = np.divmod(np.arange(bounded.size), model.case.periods)
        edge = np.r_[self.import_at_most, self.import_at_least]
        self._join(model, period, side, edge, self.x[period])

    def _pairs(self, cuts: Cuts) -> tuple[Ints, Ints]:
        """Both sides have the same grid cuts, so one side's are enough."""
        point, cut = super()._pairs(cuts)
        needed = np.where(cuts.of_grid[cut], self.side[point] == LOWER, self.edge[point] != ABSENT)
        return point[needed], cut[needed]
