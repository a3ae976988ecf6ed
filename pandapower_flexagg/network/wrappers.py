"""Network models that are made of any other one. See also `anchored`, `robust` and `worst_of`."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.case import Case
from .base import Flow, Linearisation, Network, SlopesIn, Wrap
from .controls import Controls
from .limits import Limits
from .lossless import LinearGrid


class Wrapper(Network):
    """Behaves as its `inner` model. Subclasses change one thing about it."""

    def __init__(self, inner: Network, controls: Controls | None = None) -> None:
        self.inner = inner
        self.case = inner.case
        self.controls = controls or inner.controls
        self.layout = inner.layout
        self.limits = inner.limits
        self.has_voltages = inner.has_voltages
        self.has_controllers = inner.has_controllers
        self.linear = inner.linear
        self.convex = inner.convex
        self.firm_import = inner.firm_import
        self.most_moves = inner.most_moves
        self.tolerance = inner.tolerance
        self.note = inner.note

    def around(self, inner: Network) -> Self:
        """The same wrapper around another model of the same grid."""
        other = copy.copy(self)
        other.inner = inner
        other.case = inner.case
        other.convex = inner.convex
        other.note = inner.note
        return other

    def flow(self, periods: Ints, x: Floats) -> Flow:
        return self.inner.flow(periods, x)

    def quantity_sensitivities(self, flow: Flow, points: Ints, quantities: Ints) -> Floats:
        return self.inner.quantity_sensitivities(flow, points, quantities)

    def sensitivities(self, flow: Flow, points: Ints, limits: Ints) -> Floats:
        return self.inner.sensitivities(flow, points, limits)

    def ascent(self, flow: Flow, points: Ints, slopes_in: SlopesIn) -> tuple[Floats, Floats]:
        return self.inner.ascent(flow, points, slopes_in)

    def worst_vertices(self, period: int, origin: Floats, moves: Floats) -> Floats:
        return self.inner.worst_vertices(period, origin, moves)

    def reading(self, period: Ints, limit: Ints, excess: Floats) -> Floats:
        return self.inner.reading(period, limit, excess)

    def loss_spread(self) -> Floats:
        return self.inner.loss_spread()

    def under(self, case: Case, controls: Controls) -> Network:
        other = self.around(self.inner.under(case, controls))
        other.controls = controls
        return other

    def with_innermost(self, wrap: Wrap, points: Floats) -> Network:
        return self.around(self.inner.with_innermost(wrap, points))

    @property
    def estimate(self) -> LinearGrid:
        return self.inner.estimate

    @property
    def loss_factors(self) -> Floats | None:
        return self.inner.loss_factors

    @property
    def nested(self) -> bool:
        return self.inner.nested

    @property
    def physical(self) -> Network:
        physical = self.inner.physical
        return self if physical is self.inner else self.around(physical)


class WithLimits(Wrapper):
    """The inner model, with other bounds on the same limits."""

    def __init__(self, inner: Network, limits: Limits) -> None:
        super().__init__(inner)
        self.limits = limits
        self._more_room = np.zeros(limits.bound.shape)
        differs = limits.bound != inner.limits.bound
        np.subtract(limits.bound, inner.limits.bound, out=self._more_room, where=differs)

    def flow(self, periods: Ints, x: Floats) -> Flow:
        flow = self.inner.flow(periods, x)
        return replace(flow, excess=flow.excess - self._more_room[periods])

    def linearised(self, anchor: Flow, chosen: Bools) -> Linearisation:
        return self.inner.linearised(anchor, chosen)


def admitting(network: Network, flow: Flow, tolerances: float) -> Network:
    """With limits that give way to a flow, where it breaks them by at most so many tolerances."""
    limits = network.limits.admitting(flow.periods, flow.excess, tolerances * network.tolerance)
    if limits is network.limits:
        return network
    if network.intact is network:
        return WithLimits(network, limits)
    return network.each(
        lambda model: admitting(model, model.flow(flow.periods, flow.x), tolerances)
    )
