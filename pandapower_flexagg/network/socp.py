"""The second-order cone relaxation of the branch flow model, kept from inventing losses.

The cone is right about what losses make worse: the lower edge, low voltages and currents. On a
radial grid its least-loss point is the power flow itself, so those limits are enforced by the
cone's supporting planes, taken from the power flow. What losses would make *better*, the upper
edge and high voltages, is counted with one fixed tangent per period, which under-estimates them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..reading.case import Case, Floats, Ints
from .ac import AC
from .base import Flow, Network
from .controls import Controls
from .limits import IMPORT_AT_LEAST
from .topology import require_radial


class Convexified(AC):
    """The AC model with its non-convex limits replaced by their tangents at two anchors."""

    convex = True

    def __init__(self, case: Case, controls: Controls, low: Floats, high: Floats) -> None:
        super().__init__(case, controls)
        periods = np.arange(case.periods)
        self._low, self._high = super().flow(periods, low), super().flow(periods, high)
        self._tangents = [
            self.power_flow.tangent(voltage.astype(complex)) for voltage in self._low.state
        ]
        self._import_slopes = super().slopes(
            self._high, periods, np.full(case.periods, IMPORT_AT_LEAST)
        )

    @property
    def physical(self) -> Network:
        return AC(self.case, self.controls)

    def flow(self, periods: Ints, x: Floats) -> Flow:
        flow = super().flow(periods, x)
        estimate = self._low.values[periods]
        added = self.controls.added_demand(periods, flow.x - self._low.x[periods])
        for period in np.unique(periods):
            here = periods == period
            estimate[here] += self._tangents[period].response(added[here])
        excess = self.limits.excess(periods, flow.x, estimate)
        moved = (flow.x - self._high.x[periods]) * self._import_slopes[periods]
        excess[:, IMPORT_AT_LEAST] = self._high.excess[periods, IMPORT_AT_LEAST] + moved.sum(axis=1)
        # Shunts bend a few limits slightly the other way; the real power flow must hold too.
        excess = np.where(self.limits.convex, flow.excess, np.maximum(excess, flow.excess))
        return replace(flow, excess=excess)

    def slopes(self, flow: Flow, points: Ints, limits: Ints) -> Floats:
        slopes = np.empty((len(points), self.controls.count))
        periods, cone = flow.periods[points], self.limits.convex[limits]
        upper_edge = limits == IMPORT_AT_LEAST
        anchored = ~cone & ~upper_edge
        slopes[cone] = super().slopes(flow, points[cone], limits[cone])
        slopes[anchored] = super().slopes(self._low, periods[anchored], limits[anchored])
        slopes[upper_edge] = self._import_slopes[periods[upper_edge]]
        return slopes


def socp(case: Case, controls: Controls) -> Network:
    """Anchored at the least and the most consumption, with idle storages."""
    require_radial(case, "socp")
    low, high = (controls.extreme(way, idle_storage=True) for way in (-1.0, 1.0))
    return Convexified(case, controls, low, high)
