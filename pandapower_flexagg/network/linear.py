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

_ROUNDING = 1e-10  # of a row's largest slope; keeping smaller ones would make every row dense


class LinearNetwork(Network):
    """A model whose quantities are each the largest of a few *facets*: linear mixes of readings."""

    linear = True
    tolerance = 1e-7
    most_moves = np.inf
    facets_per_current: int

    @cached_property
    def _grids(self) -> tuple[list[LinearGrid], Ints]:
        """A lossless grid for each set of tap positions, and (T) which of them a period has."""
        cases = [self.case]
        which = np.zeros(self.case.periods, np.int64)
        if self.case.taps is not None:
            positions, which = np.unique(self.case.taps.position, axis=0, return_inverse=True)
            tapped = TappedBranches(self.case)
            cases = [tapped.for_lossless_model(position) for position in positions]
        grids = [LinearGrid(case, self.layout, voltages=self.has_voltages) for case in cases]
        return grids, which.ravel()

    def _by_grid(self, periods: Ints) -> Iterator[tuple[LinearGrid, Ints]]:
        """Each grid, with the points that have it."""
        grids, which = self._grids
        for each in np.unique(which[periods]):
            yield grids[each], np.flatnonzero(which[periods] == each)

    @abstractmethod
    def _quantities(self, readings: Floats) -> Floats:
        """(K, quantities) from the readings of a `LinearGrid`."""

    @abstractmethod
    def _active_facets(self, readings: Floats, points: Ints, quantities: Ints) -> Ints:
        """Which facet is the largest, for one quantity at one point each."""

    @abstractmethod
    def _facets(self, quantities: Ints, facets: Ints) -> tuple[sp.csr_array, Floats]:
        """(R, readings) one facet of one quantity each, as a mix of readings; and its constant."""

    def flow(self, periods: Ints, x: Floats) -> Flow:
        readings = np.empty((len(x), self.layout.count))
        demand = self.controls.demand(periods, x)
        for grid, here in self._by_grid(periods):
            readings[here] = grid.readings(periods[here], demand[here])
        values = self._quantities(readings)
        excess = self.limits.excess(periods, x, values)
        solved = np.ones(len(x), bool)
        return Flow(periods, x, values, excess=excess, solved=solved, state=readings)

    def quantity_sensitivities(self, flow: Flow, points: Ints, quantities: Ints) -> Floats:
        slopes = np.empty((len(points), self.controls.count))
        for grid, here in self._by_grid(flow.periods[points]):
            slopes[here] = self._slopes(grid, flow, points[here], quantities[here])
        return slopes

    def _slopes(self, grid: LinearGrid, flow: Flow, points: Ints, quantities: Ints) -> Floats:
        facets = self._active_facets(flow.state, points, quantities)
        # Periods share their facets, and only differ in the loads' power factors.
        distinct, position = np.unique([quantities, facets], axis=1, return_inverse=True)
        mixes, _ = self._facets(quantities=distinct[0], facets=distinct[1])
        per_p, per_q = grid.per_demand(mixes)
        nodes = self.controls.node
        unit = self.controls.unit[flow.periods[points]]
        position = position.ravel()
        slopes = per_p[:, nodes][position] * unit.real + per_q[:, nodes][position] * unit.imag
        size = np.abs(slopes)
        slopes[size < _ROUNDING * size.max(axis=1, keepdims=True, initial=0)] = 0
        return slopes

    @property
    def estimate(self) -> LinearGrid:
        grids, _ = self._grids
        return grids[0]

    def worst_vertices(self, period: int, origin: Floats, moves: Floats) -> Floats:
        """A facet is linear, so its worst vertex takes exactly the moves that raise it."""
        limits = self.limits
        limit, mixes, constants = self._all_facets
        factor = limits.factor[limit]
        direct = limits.direct[limit]
        grids, which = self._grids
        periods = np.full(len(moves), period)
        readings = self.flow(np.array([period]), origin[None]).state[0]
        change = grids[which[period]].response(self.controls.added_demand(periods, moves))

        rises = factor[:, None] * (mixes @ change.T) + direct @ moves.T  # (facets, J)
        at_origin = factor * (mixes @ readings + constants) + direct @ origin
        room = limits.bound[period, limit] - np.maximum(rises, 0).sum(axis=1)
        excess = at_origin - room

        broken_count = int((excess > self.tolerance).sum())
        broken = np.argsort(-excess)[:broken_count]  # the worst first
        _, first_of_limit = np.unique(limit[broken], return_index=True)
        taken = rises[broken[first_of_limit]] > 0
        return np.vstack([origin, origin + taken @ moves])

    @cached_property
    def _all_facets(self) -> tuple[Ints, sp.csr_array, Floats]:
        """For each facet of each limit: that limit, its mix of readings, and its constant."""
        counts = np.where(self.limits.is_current, self.facets_per_current, 1)
        limit = np.repeat(np.arange(self.limits.count), counts)
        facets_before = np.cumsum(counts) - counts
        facet = np.arange(len(limit)) - facets_before[limit]
        mixes, constants = self._facets(self.limits.quantity[limit], facet)
        return limit, mixes, constants
