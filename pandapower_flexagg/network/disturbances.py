"""Powers that nobody chooses, each within a range."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import Bools, Complexes, Floats, Ints
from .base import Network
from .screening import REACTIVE_LOSSES, ROOM

_CHUNK = 200  # nodes whose effect on the whole grid is held at once


class Swings(NamedTuple):
    """How far the disturbances can move each quantity or limit, by a linear estimate."""

    whole: Floats
    mixed: Floats  # beyond the scenarios in which all consume the most or the least
    by_losses: Floats  # what losses and inverter curves add to that


@dataclass(frozen=True)
class Disturbances:
    """The ranges of u powers, which contain 0. A *scenario* gives each a value in its range."""

    node: Ints
    unit: Complexes  # (T, u) consumed per MW
    low: Floats  # (T, u)
    high: Floats
    # A curtailable sgen also falls short of its control by what that asks beyond the `certain` MW.
    control: Ints  # (u) or -1
    certain: Floats  # (T, u) infinite for the others
    of_state: Bools  # (u) which come from the storages' charges or the controllers, not a forecast
    inverter: Ints  # (u) the inverter whose active power each is a part of, or -1
    setpoints: int = 0  # how many of the last are no powers, but pu within a controller's deadband

    @classmethod
    def of(cls, node: Ints, unit: Complexes, high: Floats, inverter: Ints) -> Disturbances:
        """Plain ranges from 0 up."""
        return cls(
            node=node,
            unit=unit,
            low=np.zeros(high.shape),
            high=high,
            control=np.full(len(node), -1),
            certain=np.full(high.shape, np.inf),
            of_state=np.ones(len(node), bool),
            inverter=inverter,
        )

    def with_deadbands(self, nodes: Ints, half_width: Floats) -> Disturbances:
        """Followed by the voltages that controllers accept, counted from the middle."""
        half = np.tile(half_width, (len(self.low), 1))
        return Disturbances(
            node=np.r_[self.node, nodes],
            unit=np.c_[self.unit, np.zeros(half.shape)],
            low=np.c_[self.low, -half],
            high=np.c_[self.high, half],
            control=np.r_[self.control, np.full(len(nodes), -1)],
            certain=np.c_[self.certain, np.full(half.shape, np.inf)],
            of_state=np.r_[self.of_state, np.ones(len(nodes), bool)],
            inverter=np.r_[self.inverter, np.full(len(nodes), -1)],
            setpoints=self.setpoints + len(nodes),
        )

    def ends(self, periods: Ints, x: Floats) -> tuple[Floats, Floats]:
        """(K, u) the low and the high ends at K points."""
        low = self.low[periods]
        curtailable = np.flatnonzero(self.control >= 0)
        shortfall = self.certain[periods][:, curtailable] - x[:, self.control[curtailable]]
        low[:, curtailable] += np.minimum(shortfall, 0)
        return low, self.high[periods]

    def extremes(self, periods: Ints, x: Floats) -> Floats:
        """(2, K, m + u) the points, followed by the least and by the most consumption."""
        low, high = self.ends(periods, x)
        consumes = self.unit[0].real > 0
        least = np.where(consumes, low, high)
        most = np.where(consumes, high, low)
        return np.stack([np.c_[x, least], np.c_[x, most]])

    def swings(self, network: Network, widths: Floats) -> Swings:
        """(T, limits) for ranges of these (T, u) widths."""
        layout = network.layout
        limits = network.limits
        swings = self._lossless_swings(network, widths)
        # The estimate has no losses, through which any power moves the sources' reactive power.
        if not network.linear:
            swings.mixed[:, layout.held_q] += REACTIVE_LOSSES * widths.sum(axis=1, keepdims=True)
        if self.setpoints:
            self._add_deadbands(network, widths, swings)
        if network.case.inverters is not None:
            self._add_inverters(network, widths, swings, len(network.case.inverters.node))
        # A current also follows the voltage.
        bend = swings.whole[:, layout.voltage].max(axis=1, keepdims=True) / 2 * limits.is_current
        size = np.maximum(np.abs(limits.factor), 1e-300)
        return Swings(
            whole=swings.whole[:, limits.quantity] * size + bend,
            mixed=swings.mixed[:, limits.quantity] * size + bend,
            by_losses=swings.by_losses[:, limits.quantity] * size,
        )

    def _lossless_swings(self, network: Network, widths: Floats) -> Swings:
        """(T, quantities)."""
        layout = network.layout

        def by_node(ranges: Floats) -> Floats:
            total = np.zeros((len(network.case.grid.buses), len(widths)))
            np.add.at(total, self.node, ranges.T)
            return total.T

        q_along_p = self.unit.imag * self.unit.real * widths
        p = by_node(widths * np.abs(self.unit.real))
        signed_q = by_node(q_along_p)
        any_q = by_node(widths * np.abs(self.unit.imag))
        whole, together, by_losses = np.zeros((3, len(widths), layout.count))
        nodes = np.unique(self.node)
        for first in range(0, len(nodes), _CHUNK):
            here = nodes[first : first + _CHUNK]
            per_p, per_q = network.estimate.per_node(here)
            whole += p[:, here] @ np.abs(per_p) + any_q[:, here] @ np.abs(per_q)
            together += p[:, here] @ per_p + signed_q[:, here] @ per_q
            by_losses[:, layout.voltage] += p[:, here] @ network.voltage_reversal(per_p, per_q)
        mixed = (whole - np.abs(together)) / 2
        # The lossless grid has a branch's P and Q where the others have its two currents.
        active = layout.current_from
        reactive = layout.current_to
        mixed[:, active] = mixed[:, reactive] = mixed[:, active] + whole[:, reactive]
        whole[:, active] = whole[:, reactive] = whole[:, active] + whole[:, reactive]
        return Swings(whole, mixed, by_losses)

    def _add_inverters(self, network: Network, widths: Floats, swings: Swings, count: int) -> None:
        """More power on one feeder makes its inverters lower the voltages of the others."""
        power_change = widths @ (self.inverter[:, None] == np.arange(count))
        vm_change = swings.whole[:, network.layout.voltage] / 2  # the reading is its square
        answer = network.inverter_swing(vm_change, power_change)
        swings.whole[:] += answer
        swings.by_losses[:] += answer

    def _add_deadbands(self, network: Network, widths: Floats, swings: Swings) -> None:
        layout = network.layout
        deadband = widths[:, -self.setpoints :].max(axis=1, keepdims=True)
        corrected = swings.whole[:, self.node[-self.setpoints :]].max(axis=1, keepdims=True)
        # Reactive power circulates between any two places that hold a voltage.
        circulates = len(network.case.regulators.node) > 0 or not network.radial
        swings.mixed[:, layout.voltage] += deadband * (2 if circulates else 0.2) + corrected
        swings.whole[:, layout.voltage] += 2 * deadband
        swings.mixed[:, np.r_[layout.held_q, layout.slack_p]] = np.inf
        if circulates:
            swings.mixed[:, np.r_[layout.current_from, layout.current_to]] = np.inf


def reachable_limits(network: Network) -> Bools:
    """(T, limits) those that some operation of the devices might break."""
    controls = network.controls
    widths = controls.upper - controls.lower
    widths[:, controls.devices :] *= 2  # as the extremes leave reactive power at rest
    ranges = Disturbances.of(controls.node, controls.unit, widths, controls.inverter)
    swings = ranges.swings(network, widths)
    ends = [network.flow_along(x) for x in controls.extremes(idle_storage=False).swapaxes(0, 1)]
    highest = np.maximum(ends[0].excess, ends[1].excess) + ROOM * (swings.mixed + swings.by_losses)
    is_unknown = ~(ends[0].solved & ends[1].solved)
    return (highest > -network.tolerance) | is_unknown[:, None]
