"""The full AC power flow, on radial and meshed grids."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..core.arrays import Bools, Complexes, Floats, Ints
from ..core.case import Case
from ..errors import InfeasibleError, shortlist
from .base import Flow, Network, SlopesIn, distinct_points
from .controllers import keep_in_deadband
from .controls import Controls
from .lossless import LinearGrid
from .powerflow import Change, PowerFlow
from .regulation import TappedFlow

# beyond a voltage limit; of the angle across a branch
_WILD_PU = 0.1
_WILD_COSINE = 0.75
_MOST_RETREAT_STEPS = 50
_RETREAT_GAINS = 4


class AC(Network):
    """Tangents of the limits that are not convex must follow the operating points."""

    convex = False

    def __init__(self, case: Case, controls: Controls) -> None:
        super().__init__(case, controls, lambda vm: vm)
        self.power_flow = PowerFlow(case, self.layout)
        self._tapped = None if case.taps is None else TappedFlow(self.power_flow, self.layout)
        if controls.setpoints and case.taps is not None and case.taps.held is not None:
            for period in np.flatnonzero(case.taps.held).tolist():
                keep_in_deadband(self, period)

    def voltages(self, state: Complexes) -> tuple[Complexes, Change]:
        """A flow's state as the power flow takes it."""
        change = None if self._tapped is None else self._tapped.change(self.case, state)
        return state[:, : len(self.layout.voltage)], change

    def flow(self, periods: Ints, x: Floats) -> Flow:
        own, place = distinct_points(periods, x)
        voltage, converged, solved = self._solve(periods[own], x[own])
        voltage = voltage[place]
        converged = converged[place]
        solved = solved[place]
        if not solved.all():
            x = x.copy()
            wild = np.flatnonzero(~solved)
            nearer, their_voltage, found = self._retreat(
                periods[wild], x[wild], converged[wild], voltage.shape[1]
            )
            x[wild[found]] = nearer[found]
            voltage[wild[found]] = their_voltage[found]
            solved[wild[~found]] = True
        state = voltage
        voltage, change = self.voltages(voltage)
        values = self.power_flow.values(voltage, self.controls.demand(periods, x), change)
        return Flow(periods, x, values, self.limits.excess(periods, x, values), solved, state)

    def _solve(self, periods: Ints, x: Floats) -> tuple[Complexes, Bools, Bools]:
        """States, whether they converged, and whether they are calm enough to trust a tangent."""
        grid = self.case.grid
        controls = self.controls
        if self._tapped is None:
            state, converged = self.power_flow.solve(periods, controls.demand(periods, x))
        else:
            state, converged = self._tapped.solve(self.case, controls, periods, x)
        voltage = state[:, : len(grid.buses)]
        vm = np.abs(voltage)
        turn = voltage[:, grid.from_node] * np.conj(voltage[:, grid.to_node] * grid.ratio)
        calm = (np.maximum(vm - grid.vm_max, grid.vm_min - vm) < _WILD_PU).all(axis=1)
        calm &= (turn.real > _WILD_COSINE * np.abs(turn)).all(axis=1)
        return state, converged, converged & calm

    def _retreat(
        self, periods: Ints, x: Floats, converged: Bools, width: int
    ) -> tuple[Floats, Complexes, Bools]:
        """Points on the way to `x` whose broken limits rule it out, and which `x` have one.

        Near voltage collapse there is no power flow, or its tangents point the wrong way.
        """
        controls = self.controls
        good = np.zeros_like(x)
        voltage = np.zeros((len(x), width), complex)
        rank = np.zeros(len(x), int)  # of the best refuge: 1 has a power flow, 2 a calm one
        least, most = (controls.extreme(way, idle_storage=False) for way in (-1.0, 1.0))
        plan = np.clip(controls.plan, controls.lower, controls.upper)
        for refuge in (controls.rest, plan, (least + most) / 2, least, most):
            if not len(open_ := np.flatnonzero(rank < 2)):
                break
            trial, *grades = self._solve(periods[open_], refuge[periods[open_]])
            grade = np.sum(grades, axis=0)
            better = grade > rank[open_]
            chosen = open_[better]
            good[chosen] = refuge[periods[chosen]]
            voltage[chosen] = trial[better]
            rank[chosen] = grade[better]
        if (lost := (rank == 0) & ~converged).any():
            times = shortlist(self.case.index[np.unique(periods[lost])])
            raise InfeasibleError(
                f"The power flow has no solution in period {times}, with the "
                "devices at rest, on schedule, halfway or at either limit. Check the powers of "
                "that period and the grid data with pandapower.runpp."
            )
        found = (rank == 2) | ~converged
        bad = x.copy()
        gains = np.zeros(len(x), int)
        for _ in range(_MOST_RETREAT_STEPS):
            open_ = np.flatnonzero(found & (gains < _RETREAT_GAINS))
            if not len(open_):
                break
            middle = (good[open_] + bad[open_]) / 2
            trial, *grades = self._solve(periods[open_], middle)
            fine = np.sum(grades, axis=0) >= rank[open_]
            good[open_[fine]] = middle[fine]
            voltage[open_[fine]] = trial[fine]
            bad[open_[~fine]] = middle[~fine]
            gains[open_[fine]] += 1
        return good, voltage, found

    def quantity_sensitivities(self, flow: Flow, points: Ints, quantities: Ints) -> Floats:
        slopes = np.empty((len(points), self.controls.count))
        if self._tapped is not None and len(points):
            given = self.case, self.controls, flow.periods, flow.state
            return self._tapped.sensitivities(*given, points, quantities)
        voltage = np.asarray(flow.state, complex)
        for rows, per_p, per_q in self.power_flow.sensitivities(voltage, points, quantities):
            slopes[rows] = self.controls.chain(flow.periods[points[rows]], per_p, per_q)
        return slopes

    def ascent(self, flow: Flow, points: Ints, slopes_in: SlopesIn) -> tuple[Floats, Floats]:
        """At a tap's end its setpoint has no slope, though the way back may lead uphill."""
        x, slopes = super().ascent(flow, points, slopes_in)
        count = self.controls.setpoints
        if self._tapped is None or not count:
            return x, slopes
        ways = self._tapped.ways_off_ends(self.case, flow.periods, flow.state)
        if not ways[points].any():
            return x, slopes
        _, control = self.case.regulation
        at_corner = replace(flow, x=flow.x.copy(), state=flow.state.copy())
        reached = flow.values[:, control.node] - control.middle
        at_corner.x[:, -count:] = np.where(ways != 0, reached, flow.x[:, -count:])
        at_corner.state[:, -count:] += ways != 0
        slopes_back = slopes_in(at_corner)
        uphill = (slopes_back[:, -count:] * ways[points] > 0).any(axis=1, keepdims=True)
        return np.where(uphill, at_corner.x[points], x), np.where(uphill, slopes_back, slopes)

    @property
    def estimate(self) -> LinearGrid:
        return self.power_flow.estimate

    @cached_property
    def storage_effect(self) -> Floats:
        return self.estimate.storage_effect(self.case, self.layout)


def in_place_of(name: str, network: AC, reason: str) -> AC:
    network.note = f'{reason} network="{name}", so the AC power flow itself was used.'
    return network
