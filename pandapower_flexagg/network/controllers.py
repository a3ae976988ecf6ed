"""Tap controllers as they act: step by step, and only outside their deadband."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from .base import Network

# pandapower's controllers leave no margin, and its power flow differs from ours by rounding.
MARGIN_PU = 2e-6
_MOST_MOVES = 60


def at_positions(network: Network, period: int, position: Floats) -> Network:
    """With the taps at these (g) positions in one period."""
    taps, _ = network.case.regulation
    positions = taps.position.copy()
    positions[period] = position
    case = replace(network.case, taps=replace(taps, position=positions))
    return network.under(case, network.controls)


def settled(network: Network, period: int, x: Floats, start: Floats) -> tuple[Floats, bool]:
    """Where the controllers take the taps from `start`, and whether they come to rest there."""
    taps, control = network.case.regulation
    position = start
    moving = np.zeros(len(control.node), bool)
    seen = set[bytes]()
    for _ in range(_MOST_MOVES):
        flow = at_positions(network, period, position).flow(np.array([period]), x[None])
        vm = flow.values[0, control.node]
        way = (vm < control.vm_low + MARGIN_PU) * 1.0 - (vm > control.vm_high - MARGIN_PU)
        # Once it moves, a continuous controller aims at its setpoint.
        moving |= way != 0
        moving &= np.abs(vm - control.middle) > (control.vm_high - control.vm_low) / 20
        steps = np.where(control.discrete, way, moving * (control.middle - vm) / control.per_step)
        moved = taps.stepped(position[None], steps[None])[0]
        if (moved == position).all():
            return position, True
        if moved.tobytes() in seen:
            break
        seen.add(position.tobytes())
        position = moved
    return position, False


def settled_course(network: Network, x: Floats) -> Floats:
    """(T, g) the positions along (T, m) controls, each period starting from the last."""
    taps, control = network.case.regulation
    positions = taps.position.copy()
    count = len(control.group)
    for period in range(len(x)):
        positions[period, :count] = positions[max(period - 1, 0), :count]
        positions[period] = settled(network, period, x[period], positions[period])[0]
    return positions


def keep_in_deadband(network: Network, period: int) -> None:
    """Limit the voltages to what the controllers accept at the period's positions."""
    taps, control = network.case.regulation
    down, up = (each[0] for each in taps.reach(taps.position[[period]]))
    room = MARGIN_PU + 4 * network.tolerance
    low = np.where(up > 0, control.vm_low + room, -np.inf)
    network.limits.narrow(
        period, control.node, low, np.where(down < 0, control.vm_high - room, np.inf)
    )
