"""How near a power flow comes to each of the grid's limits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats, Ints
from ..core.case import Case, Element
from ..core.tolerances import LOADING_TOLERANCE_PERCENT, VM_TOLERANCE_PU
from .grids import ReplayedGrid
from .scope import Scope
from .solutions import Columns

_LOWER = -1.0
_UPPER = 1.0


class Limit(NamedTuple):
    """The upper or the lower limit on one quantity of one element."""

    element: Element
    quantity: str
    is_upper: bool
    outage: str

    def __str__(self) -> str:
        side = "highest" if self.is_upper else "lowest"
        when = f" after the outage of {self.outage}" if self.outage else ""
        return f"{side} {self.quantity} of {self.element}{when}"


class _Block(NamedTuple):
    """The limits on one side of one result column."""

    key: tuple[str, str]
    places: Ints
    outward: float  # 1 for upper limits, -1 for lower ones
    bounds: Floats  # (T, places) with their tolerances


class Margins:
    """The L limits on voltages, loadings and the sources' powers in all grids, as one vector."""

    def __init__(self, grids: Sequence[ReplayedGrid], case: Case) -> None:
        self._grids = [_GridMargins(grid, case) for grid in grids]
        self.limits = [limit for grid in self._grids for limit in grid.limits]
        self.tolerance = np.concatenate([grid.tolerance for grid in self._grids])
        self._places = [(grid, i) for grid in self._grids for i in range(len(grid.limits))]

    def excess(self, period: int, inputs: Columns) -> Floats | None:
        """(L) how far each limit is passed beyond its tolerance; None without a power flow."""
        parts = []
        for grid in self._grids:
            excess = grid.excess(period, inputs, controlled=True)
            if excess is None:
                return None
            parts.append(excess)
        return np.concatenate(parts)

    def uncontrolled_excess(self, period: int, inputs: Columns, limit: int) -> float:
        """That of one limit while no controller moves; infinite where there is none."""
        grid, place = self._places[limit]
        excess = grid.excess(period, inputs, controlled=False)
        return np.inf if excess is None else float(excess[place])


class _GridMargins:
    """The limits of one grid."""

    def __init__(self, grid: ReplayedGrid, case: Case) -> None:
        scope = grid.scope
        self.limits: list[Limit] = []
        self.tolerance = np.zeros(0)  # the least over the periods
        self._grid = grid
        self._periods = case.periods
        self._blocks: list[_Block] = []

        buses = scope.buses.tolist()
        for outward, limit in ((_LOWER, scope.min_vm_pu), (_UPPER, scope.max_vm_pu)):
            self._add(
                "bus", buses, "vm_pu", outward=outward, bounds=limit, tolerance=VM_TOLERANCE_PU
            )
        for table, limit in scope.max_loading_percent.items():
            rows = limit.index.tolist()
            tolerance = scope.tolerance(LOADING_TOLERANCE_PERCENT, limit)
            self._add(
                table, rows, "loading_percent", outward=_UPPER, bounds=limit, tolerance=tolerance
            )
        slacks = case.slacks
        gens = case.regulators
        self._add_sources(scope, slacks.elements, "p_mw", low=slacks.p_min, high=slacks.p_max)
        self._add_sources(scope, slacks.elements, "q_mvar", low=slacks.q_min, high=slacks.q_max)
        self._add_sources(scope, gens.elements, "q_mvar", low=gens.q_min, high=gens.q_max)

    def _add_sources(
        self, scope: Scope, elements: Sequence[Element], quantity: str, *, low: Floats, high: Floats
    ) -> None:
        for place, element in enumerate(elements):
            if element not in scope.sources:
                continue
            for outward, bounds in ((_LOWER, low[:, [place]]), (_UPPER, high[:, [place]])):
                tolerance = scope.tolerance(scope.power_tolerance_mw, bounds)
                self._add(
                    element.table,
                    [element.row],
                    quantity,
                    outward=outward,
                    bounds=bounds,
                    tolerance=tolerance,
                )

    def _add(
        self,
        table: str,
        rows: list[int],
        quantity: str,
        *,
        outward: float,
        bounds: ArrayLike,
        tolerance: ArrayLike,
    ) -> None:
        is_upper = outward == _UPPER
        outage = self._grid.outage
        self.limits += [Limit(Element(table, row), quantity, is_upper, outage) for row in rows]
        shape = (self._periods, len(rows))
        allowed = np.broadcast_to(np.asarray(tolerance, float), shape)
        self.tolerance = np.append(self.tolerance, allowed.min(axis=0))
        block = _Block(
            key=(table, quantity),
            places=self._grid.replay.net[table].index.get_indexer(rows),
            outward=outward,
            bounds=np.asarray(bounds, float) + outward * allowed,
        )
        self._blocks.append(block)

    def excess(self, period: int, inputs: Columns, *, controlled: bool) -> Floats | None:
        """As `Margins.excess`; -inf where there is no limit."""
        results = self._grid.replay.solve(inputs, controlled=controlled)
        if results is None:
            return None
        parts = [
            block.outward * (results[block.key][block.places] - block.bounds[period])
            for block in self._blocks
        ]
        excess = np.concatenate(parts)
        return np.where(np.isnan(excess), -np.inf, excess)
