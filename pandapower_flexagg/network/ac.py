"""The full AC power flow, on radial and meshed grids."""

from __future__ import annotations

import copy
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.bisection import bisect
from ..core.case import Case
from ..errors import InfeasibleError, shortlist
from .base import Flow, Linearisation, Network, SlopesIn, distinct_points
from .controlled_flow import ControlledFlow
from .controls import Controls
from .local_control import GridState, LocalController, Setting
from .lossless import LinearGrid
from .powerflow import PowerFlow
from .tap_control import TapController, deadband_limits

# The grades of a power flow. Tangents can be trusted only at a normal one.
_DIVERGED = 0
_NEAR_COLLAPSE = 1
_NORMAL = 2
_REMEMBERED = 3
_COLLAPSE_PU = 0.1  # beyond a voltage limit
_COLLAPSE_COSINE = 0.75  # of the angle across a branch


class _Solved(NamedTuple):
    """One batch of power flows."""

    row_of: dict[tuple[int, bytes], int]  # by period and controls
    state: GridState
    grade: Ints


class AC(Network):
    """pandapower's own equations. The tangents of concave limits must follow the solution."""

    convex = False

    def __init__(self, case: Case, controls: Controls) -> None:
        super().__init__(case, controls, lambda vm: vm)
        self._power_flow = PowerFlow(case, self.layout)
        # The last few batches: many points stay on the baseline, or where they were before.
        self._remembered: deque[_Solved] = deque(maxlen=_REMEMBERED)
        self.has_controllers = bool(self.controllers()) or case.inverters is not None
        if controls.setpoints and case.taps is not None and case.taps.held is not None:
            self.limits = deadband_limits(self, np.flatnonzero(case.taps.held))

    def controllers(self) -> list[LocalController]:
        """Those that act in the power flow. Without setpoints, the taps are where the case says."""
        has_setpoints = self.controls.setpoints and self.case.has_tap_control
        return [TapController(self.case)] if has_setpoints else []

    @property
    def estimate(self) -> LinearGrid:
        return self._power_flow.estimate

    @property
    def _controlled(self) -> ControlledFlow:
        return ControlledFlow(self._power_flow, self.controllers())

    def under(self, case: Case, controls: Controls) -> Network:
        other = super().under(case, controls)
        vars(other)["_remembered"] = deque(maxlen=_REMEMBERED)
        return other

    def flow(self, periods: Ints, x: Floats) -> Flow:
        own, place = distinct_points(periods, x)
        if len(own) < len(x):
            return self.flow(periods[own], x[own])[place]
        state, grade = self._solve_once(periods, x)
        solved = grade == _NORMAL
        if not solved.all():
            failed = np.flatnonzero(~solved)
            x = x.copy()
            state = state[np.arange(len(x))]  # a copy, as the original is remembered
            x[failed], solved[failed] = self._backtrack(periods[failed], x[failed], grade[failed])
            state.put(failed, self._solve(periods[failed], x[failed])[0])
        demand = self._controlled.demand(self._setting(periods, x), state)
        change = self._power_flow.tap_change(state.position)
        values = self._power_flow.values(state.voltage, demand, change)
        excess = self.limits.excess(periods, x, values)
        return Flow(periods, x, values, excess=excess, solved=solved, state=state)

    def _setting(self, periods: Ints, x: Floats) -> Setting:
        taps = self.case.taps
        position = np.zeros((len(periods), 0)) if taps is None else taps.position[periods]
        asked = self.controls.asked_of_inverters(periods, x)
        return Setting(self.controls.demand(periods, x), position, asked)

    def _solve_once(self, periods: Ints, x: Floats) -> tuple[GridState, Ints]:
        """As `_solve`, which only gets the points that were not solved lately."""
        keys = [(t, row.tobytes()) for t, row in zip(periods.tolist(), x, strict=True)]
        is_left = np.ones(len(keys), bool)
        places = []
        parts = []
        for solved in self._remembered.copy():
            rows = np.array([solved.row_of.get(key, -1) for key in keys], int)
            known = np.flatnonzero(is_left & (rows >= 0))
            if len(known):
                is_left[known] = False
                places.append(known)
                parts.append((solved.state[rows[known]], solved.grade[rows[known]]))
        left = np.flatnonzero(is_left)
        if len(left) or not parts:
            state, grade = self._solve(periods[left], x[left])
            row_of = {keys[point]: row for row, point in enumerate(left.tolist())}
            self._remembered.append(_Solved(row_of, state, grade))
            if not parts:
                return state, grade
            places.append(left)
            parts.append((state, grade))
        order = np.argsort(np.concatenate(places))
        states, grades = zip(*parts, strict=True)
        return GridState.joined(states)[order], np.concatenate(grades)[order]

    def _solve(self, periods: Ints, x: Floats) -> tuple[GridState, Ints]:
        """The states, and their grades."""
        grid = self.case.grid
        state, converged = self._controlled.solve(periods, x, self._setting(periods, x))
        voltage = state.voltage
        vm = np.abs(voltage)
        across = voltage[:, grid.from_node] * np.conj(voltage[:, grid.to_node] * grid.ratio)
        normal = (np.maximum(vm - grid.vm_max, grid.vm_min - vm) < _COLLAPSE_PU).all(axis=1)
        normal &= (across.real > _COLLAPSE_COSINE * np.abs(across)).all(axis=1)
        return state, np.select([~converged, ~normal], [_DIVERGED, _NEAR_COLLAPSE], _NORMAL)

    def _backtrack(self, periods: Ints, x: Floats, grade: Ints) -> tuple[Floats, Bools]:
        """Points on the way to `x` whose broken limits rule it out, and which `x` stay themselves.

        Near voltage collapse there is no power flow, or its tangents point the wrong way.
        """
        origin, best_grade = self._backtracking_points(periods)
        hopeless = (best_grade == _DIVERGED) & (grade == _DIVERGED)
        if hopeless.any():
            times = shortlist(self.case.index[np.unique(periods[hopeless])])
            raise InfeasibleError(
                f"The power flow has no solution in period {times}, with the "
                "devices at rest, on schedule, halfway or at either limit. Check the powers of "
                "that period and the grid data with pandapower.runpp."
            )

        def as_good(chosen: Ints, share: Floats) -> Bools:
            between = origin[chosen] + share[:, None] * (x - origin)[chosen]
            return self._solve(periods[chosen], between)[1] >= best_grade[chosen]

        stays = (grade == _NEAR_COLLAPSE) & (best_grade < _NORMAL)
        share = stays * 1.0
        bisect(share, np.ones(len(x)), as_good, absolute=1e-15, relative=1 / 14)
        return np.where(stays[:, None], x, origin + share[:, None] * (x - origin)), stays

    def _backtracking_points(self, periods: Ints) -> tuple[Floats, Ints]:
        """For each of these periods, the first plain point with the best grade; and that grade."""
        controls = self.controls
        least, most = controls.extremes(idle_storage=False).swapaxes(0, 1)
        best = np.zeros((len(periods), controls.count))
        best_grade = np.full(len(periods), _DIVERGED)
        for x in (controls.rest, controls.nearest_to_baseline, (least + most) / 2, least, most):
            left = np.flatnonzero(best_grade < _NORMAL)
            if not len(left):
                break
            _, grade = self._solve(periods[left], x[periods[left]])
            better = grade > best_grade[left]
            best[left[better]] = x[periods[left[better]]]
            best_grade[left[better]] = grade[better]
        return best, best_grade

    def quantity_sensitivities(self, flow: Flow, points: Ints, quantities: Ints) -> Floats:
        if not len(points):
            return np.empty((0, self.controls.count))
        return self._controlled.sensitivities(
            self.controls, flow.periods, flow.x, flow.state, points=points, quantities=quantities
        )

    def ascent(self, flow: Flow, points: Ints, slopes_in: SlopesIn) -> tuple[Floats, Floats]:
        """Beyond a controller's end nothing has a slope, though the way back may lead uphill."""
        x, slopes = super().ascent(flow, points, slopes_in)
        if flow.state.free[points].all():
            return x, slopes
        corner, freed = self._controlled.corners(flow.periods, flow.x, flow.state)
        if not corner.way[points].any():
            return x, slopes
        slopes_back = slopes_in(replace(flow, x=corner.x, state=freed))
        rises = slopes_back[:, corner.control] * corner.way[points] > 0
        uphill = rises.any(axis=1, keepdims=True)
        return np.where(uphill, corner.x[points], x), np.where(uphill, slopes_back, slopes)

    def linearised(self, anchor: Flow, chosen: Bools) -> Linearisation:
        """One factorisation per period serves all limits, which is far less than their slopes."""
        if self.has_controllers:
            return super().linearised(anchor, chosen)
        state = anchor.state
        tangents = self._power_flow.tangents(
            state.voltage, self._power_flow.tap_change(state.position)
        )

        def excess_change(periods: Ints, moves: Floats) -> Floats:
            demand = self.controls.added_demand(periods, moves)
            return self.limits.left_side(moves, tangents.response(periods, demand))

        return excess_change


def controllers_of(case: Case) -> str:
    """Names those that need the AC power flow; empty if there are none."""
    kinds = {"Tap controllers": case.has_tap_control, "Inverter curves": case.inverters is not None}
    return " and ".join(kind for kind, is_there in kinds.items() if is_there).capitalize()


def in_place_of(name: str, network: AC, reason: str) -> AC:
    """With a note that it stands in for the model of this name."""
    noted = copy.copy(network)
    noted.note = f'{reason} network="{name}", so the AC power flow itself was used.'
    return noted
