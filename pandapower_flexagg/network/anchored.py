"""The AC model made convex, by fixing its tangents."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.case import Case
from .ac import AC
from .base import Flow, Network
from .controls import Controls
from .limits import IMPORT_AT_LEAST


class Anchored(AC):
    """The AC model with its non-convex limits replaced by their tangents at two anchors."""

    def __init__(self, case: Case, controls: Controls, low: Floats, high: Floats) -> None:
        super().__init__(case, controls)
        periods = np.arange(case.periods)
        self.exempt = np.zeros(self.limits.bound.shape, bool)  # with a tangent from elsewhere
        self._low = super().flow(periods, low)
        self._high = self._low if high is low else super().flow(periods, high)
        # Behind a tap controller no voltage follows one tangent, so only the import's is fixed.
        self.convex = not controls.setpoints
        states = self._low.state[: case.periods * self.convex, None]
        self._tangents = [self.power_flow.tangent(*self.voltages(state)) for state in states]
        self._import_slopes = super().sensitivities(
            self._high, periods, np.full(case.periods, IMPORT_AT_LEAST)
        )

    @property
    def loss_factors(self) -> Floats:
        return -self._import_slopes[:, : self.controls.storages]

    def flow(self, periods: Ints, x: Floats) -> Flow:
        flow = super().flow(periods, x)
        estimate = self._low.values[periods]
        added = self.controls.added_demand(periods, flow.x - self._low.x[periods])
        for period in np.unique(periods) if self.convex else ():
            here = periods == period
            estimate[here] += self._tangents[period].response(added[here])
        excess = self.limits.excess(periods, flow.x, estimate if self.convex else flow.values)
        moved = (flow.x - self._high.x[periods]) * self._import_slopes[periods]
        excess[:, IMPORT_AT_LEAST] = self._high.excess[periods, IMPORT_AT_LEAST] + moved.sum(axis=1)
        # Shunts bend a few limits slightly the other way; the real power flow must hold too.
        true = self.limits.convex | self.exempt[periods]
        excess = np.where(true, flow.excess, np.maximum(excess, flow.excess))
        return replace(flow, excess=excess)

    def sensitivities(self, flow: Flow, points: Ints, limits: Ints) -> Floats:
        slopes = np.empty((len(points), self.controls.count))
        periods = flow.periods[points]
        upper_edge = limits == IMPORT_AT_LEAST
        cone = self.limits.convex[limits] if self.convex else ~upper_edge
        cone = cone | self.exempt[periods, limits]
        anchored = ~cone & ~upper_edge
        slopes[cone] = super().sensitivities(flow, points[cone], limits[cone])
        slopes[anchored] = super().sensitivities(self._low, periods[anchored], limits[anchored])
        slopes[upper_edge] = self._import_slopes[periods[upper_edge]]
        return slopes


class Tangents:
    """Of the (T, limits) `chosen` limits, at a flow of all periods."""

    def __init__(self, network: Network, flow: Flow, chosen: Bools) -> None:
        self._chosen = chosen
        self._row = np.cumsum(chosen).reshape(chosen.shape) - 1
        periods, limits = np.nonzero(chosen)
        self._slopes = network.sensitivities(flow, periods, limits)
        self._offset = flow.excess[chosen] - (self._slopes * flow.x[periods]).sum(axis=1)

    def raise_excess(self, periods: Ints, x: Floats, excess: Floats) -> None:
        point, limit = np.nonzero(self._chosen[periods])
        row = self._row[periods[point], limit]
        level = self._offset[row] + (self._slopes[row] * x[point]).sum(axis=1)
        excess[point, limit] = np.maximum(excess[point, limit], level)

    def replace_slopes(self, periods: Ints, limits: Ints, slopes: Floats) -> None:
        own = self._chosen[periods, limits]
        slopes[own] = self._slopes[self._row[periods, limits][own]]
