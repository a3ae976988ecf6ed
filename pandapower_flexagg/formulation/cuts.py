"""The grid as programs see it: linear constraints, made where solutions broke a limit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.stacked import Stacked
from ..network.base import Flow
from ..network.limits import IMPORT_AT_LEAST, IMPORT_AT_MOST

# the side of an operating point: which edge of the band it serves
LOWER = 0
UPPER = 1

_TINY = 1e-300  # keeps a cut without any slope from dividing by zero
AGAINST_COLLAPSE = -1  # in the place of a limit: the cut keeps the losses from growing


@dataclass(frozen=True)
class SeparationPoints(Stacked):
    """Points at which a solution must obey the grid."""

    flow: Flow
    side: Ints
    edge: Floats  # the import that each must reach; infinite where any will do
    origin: Ints  # the operating point that each belongs to

    def predicted_edges(self, periods: int) -> Floats:
        """(2, T) the edges according to the master problem."""
        edges = np.tile([[np.inf], [-np.inf]], periods)
        edges[self.side, self.flow.periods] = self.edge
        return edges

    def reached_edges(self, periods: int) -> Floats:
        """(2, T) the lower and the upper edge that all points of a period serve."""
        flow = self.flow
        lower = self.side == LOWER
        p_min = np.full(periods, -np.inf)
        p_max = np.full(periods, np.inf)
        np.maximum.at(p_min, flow.periods[lower], flow.excess[lower, IMPORT_AT_MOST])
        np.minimum.at(p_max, flow.periods[~lower], -flow.excess[~lower, IMPORT_AT_LEAST])
        return np.array([p_min, p_max])


class Known(NamedTuple):
    """The separation points of an earlier solution, and the decisions that led to them."""

    points: SeparationPoints
    decisions: Floats


@dataclass(frozen=True)
class Cuts(Stacked):
    """R constraints `offset + sensitivity @ x + edge_factor * edge <= 0`.

    Each is the tangent of one limit's excess, and applies to the points of one period and side.
    """

    period: Ints
    side: Ints
    limit: Ints  # a row of the network's limits; or AGAINST_COLLAPSE
    sensitivity: Floats  # (R, m)
    offset: Floats
    excess: Floats  # at the point where the cut was made
    small_part: Floats  # what the sensitivities that `sparsified` drops add there

    @classmethod
    def at(
        cls,
        flow: Flow,
        points: Ints,
        side: Ints,
        limit: Ints,
        slopes: Floats,
        *,
        small: float = 0.0,
    ) -> Cuts:
        """The tangents of one limit at one point each. For `small`, see `sparsified`."""
        contributions = slopes * flow.x[points]
        excess = flow.excess[points, limit]
        return cls(
            period=flow.periods[points],
            side=side,
            limit=limit,
            sensitivity=slopes,
            offset=excess - contributions.sum(axis=1),
            excess=excess,
            small_part=contributions.sum(axis=1, where=_is_small(slopes, small)),
        )

    @classmethod
    def none(cls, controls: int) -> Cuts:
        """No cuts, for this number of controls."""
        no_indices = np.zeros(0, np.int64)
        return cls(
            period=no_indices,
            side=no_indices,
            limit=no_indices,
            sensitivity=np.zeros((0, controls)),
            offset=np.zeros(0),
            excess=np.zeros(0),
            small_part=np.zeros(0),
        )

    @property
    def of_grid(self) -> Bools:
        """Which are of a limit in the grid, and not of the import."""
        return (self.limit != IMPORT_AT_MOST) & (self.limit != IMPORT_AT_LEAST)

    @property
    def edge_factor(self) -> Floats:
        """A cut of the import compares it with the band's edge; for grid limits this is 0."""
        at_least = self.limit == IMPORT_AT_LEAST
        at_most = self.limit == IMPORT_AT_MOST
        return at_least.astype(float) - at_most

    def congested(self, periods: int) -> Bools:
        """(T, 2) which sides have a cut for a grid limit."""
        congested = np.zeros((periods, 2), bool)
        of_grid = self.of_grid
        congested[self.period[of_grid], self.side[of_grid]] = True
        return congested

    def involved(self, periods: int) -> Bools:
        """(T, 2, m) which controls enter a cut for a grid limit."""
        involved = np.zeros((periods, 2, self.sensitivity.shape[1]), bool)
        cut, control = np.nonzero((self.sensitivity != 0) & self.of_grid[:, None])
        involved[self.period[cut], self.side[cut], control] = True
        return involved

    def sparsified(
        self, least_share: float, near: SeparationPoints | None, *, chosen: Bools
    ) -> Cuts:
        """The `chosen` cuts without their small sensitivities, as if those controls stayed put.

        They stay where the cut was made, or else at the worst of the points `near`.
        """
        small = _is_small(self.sensitivity, least_share) & chosen[:, None]
        held = self.small_part * chosen
        if near is not None:
            point_slot = _slot(near.flow.periods, near.side)
            cut_slot = _slot(self.period, self.side)
            for slot in np.intersect1d(point_slot, cut_slot):
                rows = cut_slot == slot
                x = near.flow.x[point_slot == slot]
                dropped = self.sensitivity[rows] * small[rows]
                held[rows] = (x @ dropped.T).max(axis=0)
        sensitivity = np.where(small, 0.0, self.sensitivity)
        return replace(self, sensitivity=sensitivity, offset=self.offset + held)

    def with_small_part_at(self, x: Floats, least_share: float) -> Cuts:
        """Such that `sparsified` holds the dropped controls at the (T, 2, m) points."""
        contributions = self.sensitivity * x[self.period, self.side]
        small = _is_small(self.sensitivity, least_share)
        return replace(self, small_part=contributions.sum(axis=1, where=small))

    def nearly_implied(self, among: Bools, cosine: float) -> Bools:
        """Which of these cuts are almost parallel to a deeper one."""
        length = np.maximum(np.linalg.norm(self.sensitivity, axis=1), _TINY)
        depth = self.excess / length
        deepest_first = np.argsort(-depth, kind="stable")
        is_candidate = among & self.of_grid
        candidates = deepest_first[is_candidate[deepest_first]]
        candidate_slot = _slot(self.period, self.side)[candidates]
        implied = np.zeros(len(self), bool)
        for slot in np.unique(candidate_slot):
            rows = candidates[candidate_slot == slot]
            normals = self.sensitivity[rows] / length[rows, None]
            for rank, row in enumerate(rows):
                if not implied[row]:
                    shallower = slice(rank + 1, None)
                    implied[rows[shallower]] |= normals[shallower] @ normals[rank] > cosine
        return implied

    def pairs(self, period: Ints, side: Ints) -> tuple[Ints, Ints]:
        """Every point with every cut that applies to it: the points' indices, and the cuts'."""
        cut_slot = _slot(self.period, self.side)
        point_slot = _slot(period, side)
        order = np.argsort(cut_slot, kind="stable")
        # In that order, each point's cuts run from `first` to just before `end`.
        first = np.searchsorted(cut_slot[order], point_slot, side="left")
        end = np.searchsorted(cut_slot[order], point_slot, side="right")
        counts = end - first
        point = np.repeat(np.arange(len(period)), counts)
        pairs_before = np.cumsum(counts) - counts
        cut_number = np.arange(len(point)) - pairs_before[point]
        return point, order[first[point] + cut_number]


def _slot(period: Ints, side: Ints) -> Ints:
    """One number for each combination of a period and a side."""
    return 2 * period + side


def _is_small(sensitivity: Floats, share: float) -> Bools:
    """(R, m) which sensitivities are below this share of the largest in their row."""
    size = np.abs(sensitivity)
    return size < share * size.max(axis=1, keepdims=True, initial=0.0)
