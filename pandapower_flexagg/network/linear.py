"""What the DC and LinDistFlow models share: a grid state that is linear in the demand."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Floats, Ints
from .base import Flow, Network
from .lossless import LinearGrid
from .tapped_branches import TappedBranches


class LinearNetwork(Network):
    """A model whose quantities are each the largest of a few *facets*: linear mixes of readings."""

    linear = True
    tolerance = 1e-7
    most_moves = np.inf
    facets_per_current: int

    @cached_property
    def _grids(self) -> tuple[list[LinearGrid], Ints]:
        """One for each set of tap positions, and (T) which a period has."""
        cases = [self.case]
        which = np.zeros(self.case.periods, np.int64)
        if self.case.taps is not None:
            positions, which = np.unique(self.case.taps.position, axis=0, return_inverse=True)
            cases = list(map(TappedBranches(self.case).for_lossless_model, positions))
        return [
            LinearGrid(each, self.layout, voltages=self.has_voltages) for each in cases
        ], which.ravel()

    def _by_grid(self, periods: Ints) -> Iterator[tuple[LinearGrid, Ints]]:
        grids, which = self._grids
        for each in np.unique(which[periods]):
            yield grids[each], np.flatnonzero(which[periods] == each)

    @abstractmethod
    def _quantities(self, readings: Floats) -> Floats:
        """(K, quantities)."""

    @abstractmethod
    def _active_facets(self, readings: Floats, points: Ints, quantities: Ints) -> Ints:
        """Which facet is the largest, for one quantity at one point each."""

    @abstractmethod
    def _facets(self, quantities: Ints, facets: Ints) -> tuple[sp.csr_array, Floats]:
        """The mixes of readings, and their constants."""

    def flow(self, periods: Ints, x: Floats) -> Flow:
        readings = np.empty((len(x), self.layout.count))
        demand = self.controls.demand(periods, x)
        for grid, here in self._by_grid(periods):
            readings[here] = grid.readings(periods[here], demand[here])
        values = self._quantities(readings)
        excess = self.limits.excess(periods, x, values)
        return Flow(periods, x, values, excess, np.ones(len(x), bool), readings)

    def quantity_sensitivities(self, flow: Flow, points: Ints, quantities: Ints) -> Floats:
        slopes = np.empty((len(points), self.controls.count))
        for grid, here in self._by_grid(flow.periods[points]):
            slopes[here] = self._slopes(grid, flow, points[here], quantities[here])
        return slopes

    def _slopes(self, grid: LinearGrid, flow: Flow, points: Ints, quantities: Ints) -> Floats:
        facets = self._active_facets(flow.state, points, quantities)
        # Periods share their facets, and only differ in the loads' power factors.
        distinct, position = np.unique([quantities, facets], axis=1, return_inverse=True)
        per_p, per_q = grid.per_demand(self._facets(*distinct)[0])
        nodes = self.controls.node
        unit = self.controls.unit[flow.periods[points]]
        position = position.ravel()
        slopes = per_p[:, nodes][position] * unit.real + per_q[:, nodes][position] * unit.imag
        # Rounding dust would make every row dense.
        slopes[np.abs(slopes) < 1e-10 * np.abs(slopes).max(axis=1, keepdims=True, initial=0)] = 0
        return slopes

    @property
    def estimate(self) -> LinearGrid:
        return self._grids[0][0]

    def worst_vertices(self, period: int, origin: Floats, moves: Floats) -> Floats:
        limits = self.limits
        periods = np.full(len(moves), period)
        limit, (mixes, constants) = self._all_facets
        readings = self.flow(np.array([period]), origin[None]).state[0]
        grids, which = self._grids
        change = grids[which[period]].response(self.controls.added_demand(periods, moves))
        factor = limits.factor[limit]
        rises = factor[:, None] * (mixes @ change.T) + limits.direct[limit] @ moves.T
        excess = factor * (mixes @ readings + constants) + limits.direct[limit] @ origin
        excess += np.maximum(rises, 0).sum(axis=1) - limits.bound[period, limit]
        order = np.argsort(-excess)[: int((excess > self.tolerance).sum())]
        worst = order[np.unique(limit[order], return_index=True)[1]]
        return np.vstack([origin, origin + (rises[worst] > 0) @ moves])

    @cached_property
    def _all_facets(self) -> tuple[Ints, tuple[sp.csr_array, Floats]]:
        counts = np.where(self.limits.is_current, self.facets_per_current, 1)
        limit = np.repeat(np.arange(self.limits.count), counts)
        facet = np.arange(len(limit)) - (np.cumsum(counts) - counts)[limit]
        return limit, self._facets(self.limits.quantity[limit], facet)
