"""How near a power flow comes to each of the grid's limits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from ..core.arrays import Floats, Ints
from ..core.case import Case, Element
from ..core.tolerances import LOADING_TOLERANCE_PERCENT, VM_TOLERANCE_PU
from .replay import Columns
from .scope import Scope


class Limit(NamedTuple):
    element: Element
    quantity: str
    is_upper: bool

    def __str__(self) -> str:
        return f"{'highest' if self.is_upper else 'lowest'} {self.quantity} of {self.element}"


class _Block(NamedTuple):
    """The limits on one side of one result column."""

    key: tuple[str, str]
    places: Ints
    outward: float
    bounds: Floats  # (T, places) with their tolerances


class Margins:
    """The L limits on voltages, loadings and the sources' powers, as one vector."""

    def __init__(self, net: pandapowerNet, case: Case, scope: Scope) -> None:
        self.limits: list[Limit] = []
        self.tolerance = np.zeros(0)  # the least over the periods
        self._net = net
        self._periods = case.periods
        self._blocks: list[_Block] = []

        buses = scope.buses.tolist()
        self._add("bus", buses, "vm_pu", False, scope.min_vm_pu, VM_TOLERANCE_PU)
        self._add("bus", buses, "vm_pu", True, scope.max_vm_pu, VM_TOLERANCE_PU)
        for table, limit in scope.max_loading_percent.items():
            tolerance = scope.tolerance(LOADING_TOLERANCE_PERCENT, limit)
            self._add(table, limit.index.tolist(), "loading_percent", True, limit, tolerance)
        slacks = case.slacks
        gens = case.regulators
        for elements, quantity, low, high in (
            (slacks.elements, "p_mw", slacks.p_min, slacks.p_max),
            (slacks.elements, "q_mvar", slacks.q_min, slacks.q_max),
            (gens.elements, "q_mvar", gens.q_min, gens.q_max),
        ):
            for place, (table, row) in enumerate(elements):
                if (table, row) in scope.sources:
                    for is_upper, bounds in ((False, low[:, [place]]), (True, high[:, [place]])):
                        tolerance = scope.tolerance(scope.power_tolerance_mw, bounds)
                        self._add(table, [row], quantity, is_upper, bounds, tolerance)

    def _add(
        self,
        table: str,
        rows: list[int],
        quantity: str,
        is_upper: bool,
        bounds: ArrayLike,
        tolerance: ArrayLike,
    ) -> None:
        self.limits += [Limit(Element(table, row), quantity, is_upper) for row in rows]
        shape = (self._periods, len(rows))
        allowed = np.broadcast_to(np.asarray(tolerance, float), shape)
        self.tolerance = np.append(self.tolerance, allowed.min(axis=0))
        outward = 1.0 if is_upper else -1.0
        block = _Block(
            key=(table, quantity),
            places=self._net[table].index.get_indexer(rows),
            outward=outward,
            bounds=np.asarray(bounds, float) + outward * allowed,
        )
        self._blocks.append(block)

    def excess(self, period: int, results: Columns) -> Floats:
        """(L) how far each limit is passed beyond its tolerance; -inf where there is none."""
        parts = [
            block.outward * (results[block.key][block.places] - block.bounds[period])
            for block in self._blocks
        ]
        excess = np.concatenate(parts)
        return np.where(np.isnan(excess), -np.inf, excess)
