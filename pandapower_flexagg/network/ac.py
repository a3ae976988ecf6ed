"""The full AC power flow, on radial and meshed grids."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..errors import InfeasibleError, shortlist
from ..reading.case import Case, Complexes, Floats, Ints
from .base import Flow, Network
from .controls import Controls
from .powerflow import PowerFlow

_MOST_RETREAT_STEPS, _RETREAT_GAINS = 50, 4


class AC(Network):
    """Tangents of the limits that are not convex must follow the operating points."""

    convex = False

    def __init__(self, case: Case, controls: Controls) -> None:
        super().__init__(case, controls, lambda vm: vm)
        self.power_flow = PowerFlow(case, self.layout)

    def flow(self, periods: Ints, x: Floats) -> Flow:
        demand = self.controls.demand(periods, x)
        voltage, solved = self.power_flow.solve(periods, demand)
        if not solved.all():
            x = x.copy()
            x[~solved], voltage[~solved] = self._retreat(periods[~solved], x[~solved])
            demand = self.controls.demand(periods, x)
        values = self.power_flow.values(voltage, demand)
        return Flow(periods, x, values, self.limits.excess(periods, x, values), solved, voltage)

    def _retreat(self, periods: Ints, x: Floats) -> tuple[Floats, Complexes]:
        """Points towards `x` that still have a power flow: their broken limits rule `x` out."""
        controls = self.controls
        good, voltage = np.zeros_like(x), np.zeros((len(x), len(self.case.grid.buses)), complex)
        found = np.zeros(len(x), bool)
        least, most = (controls.extreme(way, idle_storage=False) for way in (-1.0, 1.0))
        for refuge in (controls.rest, (least + most) / 2, least, most):
            open_ = np.flatnonzero(~found)
            good[open_] = refuge[periods[open_]]
            voltage[open_], found[open_] = self._solve(periods[open_], good[open_])
        if not found.all():
            times = shortlist(self.case.index[np.unique(periods[~found])])
            raise InfeasibleError(
                f"No band exists: the power flow has no solution in period {times}, with the "
                "devices at rest, halfway or at either limit. Check the powers of that period "
                "and the grid data with pandapower.runpp."
            )
        bad = x.copy()
        gains = np.zeros(len(x), int)
        for _ in range(_MOST_RETREAT_STEPS):
            if gains.min() >= _RETREAT_GAINS:
                break
            middle = (good + bad) / 2
            trial, solved = self._solve(periods, middle)
            good[solved], voltage[solved] = middle[solved], trial[solved]
            bad[~solved] = middle[~solved]
            gains += solved
        return good, voltage

    def _solve(self, periods: Ints, x: Floats) -> tuple[Complexes, np.ndarray]:
        return self.power_flow.solve(periods, self.controls.demand(periods, x))

    def quantity_slopes(self, flow: Flow, points: Ints, quantities: Ints) -> Floats:
        slopes = np.empty((len(points), self.controls.count))
        for point in np.unique(points):
            rows = np.flatnonzero(points == point)
            tangent = self.power_flow.tangent(flow.state[point].astype(complex))
            per_p, per_q = tangent.per_demand(quantities[rows])
            slopes[rows] = self.controls.chain(flow.periods[[point]], per_p, per_q)
        return slopes

    @cached_property
    def storage_effect(self) -> Floats:
        return self.power_flow.estimate.storage_effect(self.case, self.layout)
