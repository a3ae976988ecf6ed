"""The AC power flow together with the equations of local controllers. This is ours."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Bools, Complexes, Floats, Ints
from .controls import Controls
from .jacobian import Droop
from .local_control import Corner, GridState, LocalController, MismatchSlopes, Setting
from .powerflow import PowerFlow

_MOST_STEPS = 30
_SETTLED = 1e-8  # of a mismatch
_MISSED = 1e-5
_COLLAPSED = -0.05  # the mismatch without a power flow: raising the voltage may bring one about


class ControlledFlow:
    """Without any controller, this is the plain power flow."""

    def __init__(self, power_flow: PowerFlow, controllers: Sequence[LocalController]) -> None:
        self._power_flow = power_flow
        self._node = np.concatenate([np.zeros(0, int), *(each.node for each in controllers)])
        self._controllers: list[tuple[LocalController, slice]] = []  # with their actions' columns
        first = 0
        for controller in controllers:
            self._controllers.append((controller, slice(first, first + len(controller.node))))
            first += len(controller.node)

    def solve(self, periods: Ints, x: Floats, given: Setting) -> tuple[GridState, Bools]:
        """The states in which all controllers rest, and which of them were found."""
        change = self._power_flow.tap_change(given.position)
        voltage, converged = self._power_flow.solve(
            periods, given.demand, change, asked=given.asked
        )
        action = np.zeros((len(periods), len(self._node)))
        state = GridState(
            voltage=voltage,
            position=given.position.copy(),
            asked=given.asked,
            action=action,
            free=np.ones(action.shape, bool),
        )
        if self._controllers:
            converged = self._settle(periods, x, given, state, converged)
        return state, converged

    def _settle(
        self, periods: Ints, x: Floats, given: Setting, state: GridState, converged: Bools
    ) -> Bools:
        """Broyden's method on the actions. It updates the `state`, and returns where that rests."""
        least, most = np.concatenate([each.reach(periods) for each, _ in self._controllers], axis=2)
        gains = np.concatenate([each.gain for each, _ in self._controllers])
        jacobian = np.tile(np.diag(gains), (len(periods), 1, 1))
        mismatch = np.where(converged[:, None], self._mismatch(periods, x, state), _COLLAPSED)
        for _ in range(_MOST_STEPS):
            stuck_low = (state.action <= least) & (mismatch >= 0)
            stuck_high = (state.action >= most) & (mismatch <= 0)
            state.free[:] = ~(stuck_low | stuck_high)
            left = np.flatnonzero((np.abs(mismatch) * state.free > _SETTLED).any(axis=1))
            if not len(left):
                break
            newton = -_solve_free(state.free[left], jacobian[left], mismatch[left, :, None])
            action = np.clip(state.action[left] + newton[..., 0], least[left], most[left])
            step = action - state.action[left]
            setting = self._act(given[left], action)
            warm = bool(converged[left].all())
            voltage, solved = self._solve_near(periods[left], setting, state[left], warm=warm)
            state.action[left] = action
            state.position[left] = setting.position
            state.voltage[left] = voltage

            after = self._mismatch(periods[left], x[left], state[left])
            after = np.where(solved[:, None], after, 0.0)
            surprise = after - mismatch[left] - (jacobian[left] @ step[..., None])[..., 0]
            direction = step / np.maximum((step**2).sum(axis=1, keepdims=True), 1e-300)
            direction *= (solved & converged[left])[:, None]
            jacobian[left] += surprise[:, :, None] * direction[:, None]
            mismatch[left] = after
            converged[left] = solved
        # A state that misses its equations would understate the worst case.
        return converged & (np.abs(mismatch) * state.free < _MISSED).all(axis=1)

    def _solve_near(
        self, periods: Ints, setting: Setting, before: GridState, *, warm: bool
    ) -> tuple[Complexes, Bools]:
        power_flow = self._power_flow
        change = power_flow.tap_change(setting.position)
        near = before.voltage if warm else None
        if near is not None and power_flow.tapped is not None and change is not None:
            shift = power_flow.tapped.voltage_shift
            near = near * np.exp(shift(change) - shift(power_flow.tapped.change(before.position)))
        return power_flow.solve(periods, setting.demand, change, near, setting.asked)

    def _act(self, setting: Setting, action: Floats) -> Setting:
        for controller, own in self._controllers:
            setting = controller.act(setting, action[:, own])
        return setting

    def demand(self, given: Setting, state: GridState) -> Complexes:
        """(K, n) with what the controllers and the inverters add."""
        demand = self._act(given, state.action).demand
        inverters = self._power_flow.inverters
        if inverters is None:
            return demand
        consumed = inverters.consumed(state.asked, inverters.own_vm(state.voltage))
        return demand + inverters.at_nodes(consumed)

    def _mismatch(self, periods: Ints, x: Floats, state: GridState) -> Floats:
        vm = np.abs(state.voltage[:, self._node])
        parts = [
            controller.mismatch(periods, x, vm[:, own], state.action[:, own])
            for controller, own in self._controllers
        ]
        return np.hstack(parts)

    def _mismatch_slopes(self, periods: Ints, x: Floats, state: GridState) -> MismatchSlopes:
        vm = np.abs(state.voltage[:, self._node])
        parts = [
            controller.slopes(periods, x, vm[:, own], state.action[:, own])
            for controller, own in self._controllers
        ]
        return MismatchSlopes(*(np.concatenate(each, axis=1) for each in zip(*parts, strict=True)))

    def sensitivities(
        self,
        controls: Controls,
        periods: Ints,
        x: Floats,
        state: GridState,
        *,
        points: Ints,
        quantities: Ints,
    ) -> Floats:
        """(R, m) of one quantity at one of the K points each, with the controllers following.

        By the implicit function theorem, the free actions move so that their equations stay met.
        """
        distinct, owner = np.unique(points, return_inverse=True)
        periods = periods[distinct]
        state = state[distinct]
        count = len(self._node)
        # The watched voltages of each point are appended to what is asked for.
        per_control, per_action = self._at_fixed_actions(
            controls,
            periods,
            state,
            points=np.r_[owner, np.repeat(np.arange(len(distinct)), count)],
            quantities=np.r_[quantities, np.tile(self._node, len(distinct))],
        )
        if not count:
            return per_control
        asked = len(points)
        equations = self._mismatch_slopes(periods, x[distinct], state)
        per_voltage = equations.per_voltage[..., None]
        drift = per_voltage * per_control[asked:].reshape(len(distinct), count, -1)
        drift += equations.per_control
        jacobian = per_voltage * per_action[asked:].reshape(-1, count, count)
        jacobian += equations.per_action[..., None] * np.eye(count)
        follow = _solve_free(state.free, jacobian, drift)
        slopes = per_control[:asked]
        for action in range(count):
            slopes -= per_action[:asked, [action]] * follow[owner, action]
        return slopes

    def _at_fixed_actions(
        self, controls: Controls, periods: Ints, state: GridState, points: Ints, quantities: Ints
    ) -> tuple[Floats, Floats]:
        """(R, m) the quantities' slopes per control, and (R, G) per action."""
        power_flow = self._power_flow
        effects = [
            effect for each, _ in self._controllers for effect in each.effects(power_flow, state)
        ]
        per_control = np.empty((len(points), controls.count))
        per_action = np.zeros((len(points), len(effects)))
        change = power_flow.tap_change(state.position)
        unit, droop = self._with_inverters(controls, periods, state)
        for rows, per_p, per_q in power_flow.sensitivities(
            state.voltage, points, quantities, change, droop
        ):
            per_control[rows] = controls.chain(unit[points[rows]], per_p, per_q)
            for action, effect in enumerate(effects):
                power = effect.power[points[rows]]
                parts = per_p[:, effect.nodes] * power.real + per_q[:, effect.nodes] * power.imag
                per_action[rows, action] = parts.sum(axis=1)
        for action, effect in enumerate(effects):
            is_own = quantities[:, None] == effect.quantities
            per_action[:, action] += (effect.change[points] * is_own).sum(axis=1)
        return per_control, per_action

    def _with_inverters(
        self, controls: Controls, periods: Ints, state: GridState
    ) -> tuple[Complexes, Droop]:
        """(K, m) the power that is consumed per unit of each control, and the droop."""
        unit = controls.unit[periods]
        inverters = self._power_flow.inverters
        if inverters is None:
            return unit, None
        vm = inverters.own_vm(state.voltage)
        linked = controls.inverter >= 0
        unit[:, linked] += inverters.per_power(state.asked, vm)[:, controls.inverter[linked]]
        return unit, inverters.at_nodes(inverters.droop(state.asked, vm))

    def corners(self, periods: Ints, x: Floats, state: GridState) -> tuple[Corner, GridState]:
        """Those of all saturated actions, and the same states with these actions set free."""
        vm = np.abs(state.voltage[:, self._node])
        way = np.zeros(state.action.shape)
        control = np.zeros(len(self._node), int)
        for controller, own in self._controllers:
            corner = controller.corners(periods, x, vm[:, own], state.action[:, own])
            way[:, own] = corner.way * ~state.free[:, own]
            control[own] = corner.control
            x = np.where(way[:, own].any(axis=1, keepdims=True), corner.x, x)
        return Corner(way, x, control), replace(state, free=state.free | (way != 0))


def _solve_free(free: Bools, matrices: Floats, sides: Floats) -> Floats:
    """Solve K systems for their `free` unknowns; the others are 0."""
    both_free = free[:, :, None] & free[:, None]
    matrices = np.where(both_free, matrices, np.eye(free.shape[1]))
    return np.linalg.pinv(matrices) @ (sides * free[..., None])
