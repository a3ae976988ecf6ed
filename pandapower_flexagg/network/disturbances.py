"""Powers that nobody chooses, each within a range."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Bools, Complexes, Floats, Ints
from .base import Network
from .screening import REACTIVE_LOSSES

_CHUNK = 200  # nodes whose effect on the whole grid is held at once


@dataclass(frozen=True)
class Disturbances:
    """The ranges contain 0. A point's *scenario* puts each of the u powers at one end."""

    node: Ints
    unit: Complexes  # (T, u) consumed per MW
    low: Floats  # (T, u)
    high: Floats
    # A curtailable sgen also falls short of its control by what that asks beyond the `certain` MW.
    control: Ints  # (u) or -1
    certain: Floats  # (T, u) infinite for the others
    setpoints: int = (
        0  # how many of the last are no powers, but pu within a tap controller's deadband
    )

    of_state: Bools | bool = False  # (u) which come from the storages' charges or the taps

    def ends(self, periods: Ints, x: Floats) -> tuple[Floats, Floats]:
        """(K, u) the low and the high ends at K points."""
        low = self.low[periods]
        if len(linked := np.flatnonzero(self.control >= 0)):
            short = self.certain[periods][:, linked] - x[:, self.control[linked]]
            low[:, linked] += np.minimum(short, 0)
        return low, self.high[periods]

    @property
    def consumes(self) -> Bools:
        return self.unit[0].real > 0

    def swings(self, network: Network, widest: Floats) -> tuple[Floats, Floats, Floats]:
        """(T, limits) by a linear estimate: how far each excess can move; how much further a mixed
        scenario can take it than all consuming the most or the least; and what losses add."""
        layout = network.layout
        limits = network.limits
        nodes = len(network.case.grid.buses)
        # By node: the ranges of P, of Q along with P, and of Q either way.
        ranges = np.zeros((3, nodes, len(widest)))
        q = (self.unit.imag * self.unit.real * widest).T
        powers = widest * np.abs(self.unit.real)
        for total, part in zip(ranges, (powers.T, q, np.abs(q)), strict=True):
            np.add.at(total, self.node, part)
        swing, along = np.zeros((2, len(widest), layout.count))
        uncertain = np.unique(self.node)
        reversed_ = np.zeros(swing.shape)
        for first in range(0, len(uncertain), _CHUNK):
            here = uncertain[first : first + _CHUNK]
            per_p, per_q = network.estimate.per_node(here)
            p, signed_q, any_q = ranges[:, here].swapaxes(1, 2)
            swing += p @ np.abs(per_p) + any_q @ np.abs(per_q)
            along += p @ per_p + signed_q @ per_q
            reversed_[:, layout.voltage] += p @ network.voltage_reversal(per_p, per_q)
        mixed = (swing - np.abs(along)) / 2
        active = layout.current_from
        reactive = layout.current_to
        mixed[:, active] = mixed[:, reactive] = mixed[:, active] + swing[:, reactive]
        swing[:, active] = swing[:, reactive] = swing[:, active] + swing[:, reactive]
        # The estimate has no losses, through which any power moves the sources' reactive power.
        if not network.linear:
            mixed[:, layout.held_q] += REACTIVE_LOSSES * widest.sum(axis=1, keepdims=True)
        if self.setpoints:
            deadband = widest[:, -self.setpoints :].max(axis=1, keepdims=True)
            # Reactive power circulates between any two places that hold a voltage.
            coupled = len(network.case.regulators.node) > 0 or not network.radial
            mixed[:, layout.voltage] += deadband * (2 if coupled else 0.2)
            mixed[:, layout.voltage] += swing[:, self.node[-self.setpoints :]].max(
                axis=1, keepdims=True
            )
            swing[:, layout.voltage] += 2 * deadband
            mixed[:, layout.held_q] = mixed[:, layout.slack_p] = np.inf
            if coupled:
                mixed[:, np.r_[active, reactive]] = np.inf
        bend = swing[:, layout.voltage].max(axis=1, keepdims=True) / 2 * limits.is_current
        size = np.maximum(np.abs(limits.factor), 1e-300)
        swing, mixed, reversed_ = (
            each[:, limits.quantity] * size for each in (swing, mixed, reversed_)
        )
        return swing + bend, mixed + bend, reversed_
