"""The grid as programs see it: linear constraints, made where solutions broke a limit."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.stacked import Stacked
from ..network.base import Flow
from ..network.limits import IMPORT_AT_LEAST, IMPORT_AT_MOST

# the side of an operating point: which edge of the band it serves
LOWER = 0
UPPER = 1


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


@dataclass(frozen=True)
class Cuts(Stacked):
    """R constraints `offset + sensitivity @ x + edge_factor * edge <= 0`.

    Each is the tangent of one limit's excess, and applies to the points of one period and side.
    """

    period: Ints
    side: Ints
    limit: Ints  # a row of the network's limits; negative for a cut against voltage collapse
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
        parts = slopes * flow.x[points]
        excess = flow.excess[points, limit]
        offset = excess - parts.sum(axis=1)
        small_part = parts.sum(1, where=_below(slopes, small))
        return cls(flow.periods[points], side, limit, slopes, offset, excess, small_part)

    @classmethod
    def none(cls, controls: int) -> Cuts:
        number = np.zeros(0, np.int64)
        table = np.zeros((0, controls))
        return cls(number, number, number, table, *np.zeros((3, 0)))

    @property
    def of_grid(self) -> Bools:
        """Which are of a limit in the grid, and not of the import."""
        return (self.limit != IMPORT_AT_MOST) & (self.limit != IMPORT_AT_LEAST)

    @property
    def edge_factor(self) -> Floats:
        """A cut of the import compares it with the band's edge; for grid limits this is 0."""
        return (self.limit == IMPORT_AT_LEAST) * 1.0 - (self.limit == IMPORT_AT_MOST)

    def congested(self, periods: int) -> Bools:
        """(T, 2) which sides have a cut for a grid limit."""
        congested = np.zeros((periods, 2), bool)
        of_grid = self.of_grid
        congested[self.period[of_grid], self.side[of_grid]] = True
        return congested

    def sparsified(self, least_share: float, near: SeparationPoints | None = None) -> Cuts:
        """Without the small sensitivities of grid limits, as if those controls stayed put.

        They stay where the cut was made, or else at the worst of the points `near`.
        """
        grid = self.of_grid
        small = _below(self.sensitivity, least_share) & grid[:, None]
        held = self.small_part * grid
        if near is not None:
            slots = 2 * near.flow.periods + near.side
            own = 2 * self.period + self.side
            for slot in np.intersect1d(slots, own):
                rows = own == slot
                x = near.flow.x[slots == slot]
                held[rows] = (x @ (self.sensitivity[rows] * small[rows]).T).max(axis=0)
        sensitivity = np.where(small, 0.0, self.sensitivity)
        return replace(self, sensitivity=sensitivity, offset=self.offset + held)

    def with_small_part_at(self, x: Floats, least_share: float) -> Cuts:
        """Such that `sparsified` holds the dropped controls at the (T, 2, m) points."""
        parts = self.sensitivity * x[self.period, self.side]
        return replace(self, small_part=parts.sum(1, where=_below(self.sensitivity, least_share)))

    def nearly_implied(self, among: Bools, cosine: float) -> Bools:
        """Which of these cuts are almost parallel to a deeper one."""
        length = np.maximum(np.linalg.norm(self.sensitivity, axis=1), 1e-300)
        implied = np.zeros(len(self), bool)
        slot = 2 * self.period + self.side
        order = np.argsort(-self.excess / length, kind="stable")
        order = order[(among & self.of_grid)[order]]
        for each in np.unique(slot[order]):
            rows = order[slot[order] == each]
            normals = self.sensitivity[rows] / length[rows, None]
            for rank, row in enumerate(rows):
                if not implied[row]:
                    implied[rows[rank + 1 :]] |= normals[rank + 1 :] @ normals[rank] > cosine
        return implied

    def pairs(self, period: Ints, side: Ints) -> tuple[Ints, Ints]:
        """Every point with every cut that applies to it."""
        key = 2 * self.period + self.side
        order = np.argsort(key, kind="stable")
        first = np.searchsorted(key[order], 2 * period + side, "left")
        last = np.searchsorted(key[order], 2 * period + side, "right")
        point = np.repeat(np.arange(len(period)), last - first)
        skipped = np.cumsum(last - first) - last
        return point, order[np.arange(len(point)) - skipped[point]]


def _below(sensitivity: Floats, share: float) -> Bools:
    size = np.abs(sensitivity)
    return size < share * size.max(axis=1, keepdims=True, initial=0.0)
