"""A solution's limits as the network model finds them, beside what its cuts predicted."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Floats, Ints
from ..formulation.cuts import LOWER, Cuts, SeparationPoints
from ..network.limits import FIRST_GRID_LIMIT, IMPORT_AT_LEAST, IMPORT_AT_MOST


class Readings:
    """A *slot* is one period and side. It may have many points, and the worst one counts.

    Attributes
    ----------
    worst, worst_at
        (T, 2, limits) the highest true excess in each slot, and the point that has it.
    peak, peak_at
        (R, 2) each cut's highest value on either side of its period, and the point that has it.
    at_worst
        (R) each cut's value at the point of its own slot where its limit is truly worst.
    """

    def __init__(self, periods: int, cuts: Cuts, points: SeparationPoints) -> None:
        flow = points.flow
        lower = points.side == LOWER
        self._excess = flow.excess
        self._edges = np.zeros((len(flow), FIRST_GRID_LIMIT + 1))  # the last is for the grid
        self._edges[:, IMPORT_AT_MOST] = np.where(lower, points.edge, np.inf)
        self._edges[:, IMPORT_AT_LEAST] = np.where(lower, np.inf, -points.edge)
        self.worst = np.full((periods, 2, flow.excess.shape[1]), -np.inf)
        self.worst_at = np.zeros(self.worst.shape, np.int32)
        self.peak = np.full((len(cuts), 2), -np.inf)
        self.peak_at = np.zeros(self.peak.shape, int)
        self.at_worst = np.full(len(cuts), -np.inf)

        edge_factor = cuts.edge_factor
        # A point that only one outage's grid has solved says nothing of the other grids' cuts.
        has_gaps = np.isneginf(flow.excess[:, IMPORT_AT_MOST]).any()
        for slot in np.unique(2 * flow.periods + points.side):
            period, side = divmod(slot, 2)
            here = np.flatnonzero((flow.periods == period) & (points.side == side))
            excess = flow.excess[here]
            excess[:, :FIRST_GRID_LIMIT] -= self._edges[here, :FIRST_GRID_LIMIT]
            self.worst[period, side] = excess.max(axis=0)
            worst = excess.argmax(axis=0) if len(here) > 1 else np.zeros(excess.shape[1], int)
            self.worst_at[period, side] = here[worst]

            rows = np.flatnonzero(cuts.period == period)
            values = flow.x[here] @ cuts.sensitivity[rows].T + cuts.offset[rows]
            of_import = np.flatnonzero(edge_factor[rows])
            values[:, of_import] += points.edge[here, None] * edge_factor[rows[of_import]]
            if has_gaps:
                values[np.isneginf(flow.excess[np.ix_(here, cuts.limit[rows])])] = -np.inf
            self.peak[rows, side] = values.max(axis=0)
            self.peak_at[rows, side] = here[values.argmax(axis=0)]
            own = np.flatnonzero(cuts.side[rows] == side)
            self.at_worst[rows[own]] = values[worst[cuts.limit[rows[own]]], own]

    def excess(self, points: Ints, limits: Ints) -> Floats:
        """Of one limit at one point each. An import's counts from the edge that it must reach."""
        edge = self._edges[points, np.minimum(limits, FIRST_GRID_LIMIT)]
        return self._excess[points, limits] - edge
