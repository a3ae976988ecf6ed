"""Tap controllers, as local controllers of the power flow. This is ours.

A controller's voltage can lie anywhere in its deadband. So the last G controls of its model are
setpoints, counted from the middle of each deadband, and `robust` takes them at their worst. The
taps meet them without steps, as far as they reach; every real position lies between.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.case import Case
from .base import Network
from .limits import Limits
from .local_control import Corner, Effect, GridState, LocalController, MismatchSlopes, Setting
from .powerflow import PowerFlow

# pandapower's controllers leave no margin, and its power flow differs from ours by rounding.
_MARGIN_PU = 2e-6
_MOST_MOVES = 60
_DIFFERENCE = 1e-4  # of a step, for derivatives


class TapController(LocalController):
    """An action counts the steps by which the taps of one voltage raise it."""

    def __init__(self, case: Case) -> None:
        self._taps, self._control = case.regulation
        self.node = self._control.node
        self.gain = self._control.per_step
        self._setpoints = np.arange(-len(self.node), 0)  # their columns among the controls

    def reach(self, periods: Ints) -> tuple[Floats, Floats]:
        least, most = self._taps.reach(self._taps.position[periods])
        if self._taps.held is None:
            return least, most
        may_move = ~self._taps.held[periods, None]
        return least * may_move, most * may_move

    def act(self, setting: Setting, action: Floats) -> Setting:
        return replace(setting, position=self._taps.stepped(setting.position, action))

    def mismatch(self, periods: Ints, x: Floats, vm: Floats, action: Floats) -> Floats:
        return vm - (self._control.middle + x[:, self._setpoints])

    def slopes(self, periods: Ints, x: Floats, vm: Floats, action: Floats) -> MismatchSlopes:
        per_control = np.zeros((*vm.shape, x.shape[1]))
        per_control[:, np.arange(len(self.node)), self._setpoints] = -1.0
        return MismatchSlopes(np.ones(vm.shape), np.zeros(vm.shape), per_control)

    def effects(self, power_flow: PowerFlow, state: GridState) -> list[Effect]:
        tapped = power_flow.tapped
        assert tapped is not None
        layout = power_flow.layout
        count = len(state)
        current = power_flow.end_currents(state.voltage, tapped.change(state.position))
        current = current.reshape(count, 2, -1)[:, :, tapped.branch].swapaxes(1, 2)
        own_currents = np.stack([layout.current_from, layout.current_to], axis=1)[tapped.branch]
        effects = []
        for step in _DIFFERENCE * np.eye(len(self.node))[:, None]:
            above = tapped.change(self._taps.stepped(state.position, step))
            below = tapped.change(self._taps.stepped(state.position, -step))
            added = tapped.currents((above - below) / (2 * _DIFFERENCE), state.voltage)
            power = state.voltage[:, tapped.ends] * np.conj(added)
            magnitude = (np.conj(current) * added).real / np.maximum(np.abs(current), 1e-12)
            effects.append(
                Effect(
                    nodes=tapped.ends.ravel(),
                    power=power.reshape(count, -1),
                    quantities=own_currents.ravel(),
                    change=magnitude.reshape(count, -1),
                )
            )
        return effects

    def corners(self, periods: Ints, x: Floats, vm: Floats, action: Floats) -> Corner:
        """A tap at its end within the deadband leaves it once the setpoint passes its voltage."""
        control = self._control
        least, most = self.reach(periods)
        way = (action <= least) * 1.0 - (action >= most)
        way *= (vm > control.vm_low) & (vm < control.vm_high)
        x = x.copy()
        x[:, self._setpoints] = np.where(way != 0, vm - control.middle, x[:, self._setpoints])
        return Corner(way, x, self._setpoints)

    def replay(self, vm_at: Callable[[Floats], Floats], start: Floats) -> tuple[Floats, bool]:
        """The states are the (g) positions. A controller acts only outside its deadband."""
        control = self._control
        position = start
        moving = np.zeros(len(self.node), bool)
        seen = set[bytes]()
        for _ in range(_MOST_MOVES):
            vm = vm_at(position)
            too_low = vm < control.vm_low + _MARGIN_PU
            too_high = vm > control.vm_high - _MARGIN_PU
            way = too_low * 1.0 - too_high
            # Once it moves, a continuous controller aims at its setpoint.
            moving |= way != 0
            moving &= np.abs(vm - control.middle) > (control.vm_high - control.vm_low) / 20
            to_setpoint = moving * (control.middle - vm) / control.per_step
            steps = np.where(control.discrete, way, to_setpoint)
            moved = self._taps.stepped(position[None], steps[None])[0]
            if (moved == position).all():
                return position, True
            if moved.tobytes() in seen:
                break
            seen.add(position.tobytes())
            position = moved
        return position, False


def at_positions(network: Network, period: int, position: Floats) -> Network:
    """With the taps at these (g) positions in one period."""
    taps, _ = network.case.regulation
    positions = taps.position.copy()
    positions[period] = position
    case = replace(network.case, taps=replace(taps, position=positions))
    return network.under(case, network.controls)


def settled(network: Network, period: int, x: Floats, start: Floats) -> tuple[Floats, bool]:
    """Where the controllers take the taps from `start`, and whether they come to rest there."""
    controller = TapController(network.case)

    def vm_at(position: Floats) -> Floats:
        flow = at_positions(network.intact, period, position).flow(np.array([period]), x[None])
        return flow.values[0, controller.node]

    return controller.replay(vm_at, start)


def settled_along(network: Network, x: Floats) -> Floats:
    """(T, g) the positions along (T, m) controls, each period starting from the last."""
    taps, _ = network.case.regulation
    positions = taps.position.copy()
    count = len(taps.controlled)
    for period in range(len(x)):
        positions[period, :count] = positions[max(period - 1, 0), :count]
        positions[period], _ = settled(network, period, x[period], positions[period])
    return positions


def deadband_limits(network: Network, periods: Ints) -> Limits:
    """With the voltages of these periods kept to what the controllers accept at their positions."""
    taps, control = network.case.regulation
    down, up = taps.reach(taps.position[periods])
    room = _MARGIN_PU + 4 * network.tolerance
    low = np.where(up > 0, control.vm_low + room, -np.inf)
    high = np.where(down < 0, control.vm_high - room, np.inf)
    return network.limits.narrowed(periods, control.node, low, high)
