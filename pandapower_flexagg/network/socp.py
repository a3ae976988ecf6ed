"""The second-order cone relaxation of the branch flow model, kept from inventing losses.

The cone is right about what losses make worse: the lower edge, low voltages and currents. On a
radial grid its least-loss point is the power flow itself, so those limits are enforced by the
cone's supporting planes, taken from the power flow. What losses would make *better*, the upper
edge and high voltages, is counted with one fixed tangent per period, which under-estimates them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.case import Case
from .ac import AC
from .base import Flow, Network
from .controls import Controls
from .limits import FIRST_GRID_LIMIT, IMPORT_AT_LEAST
from .topology import require_radial

_SAMPLES, _BISECTIONS = 9, 10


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
        self._import_slopes = super().sensitivities(
            self._high, periods, np.full(case.periods, IMPORT_AT_LEAST)
        )

    @property
    def physical(self) -> Network:
        return _in_its_place(AC(self.case, self.controls))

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

    def sensitivities(self, flow: Flow, points: Ints, limits: Ints) -> Floats:
        slopes = np.empty((len(points), self.controls.count))
        periods, cone = flow.periods[points], self.limits.convex[limits]
        upper_edge = limits == IMPORT_AT_LEAST
        anchored = ~cone & ~upper_edge
        slopes[cone] = super().sensitivities(flow, points[cone], limits[cone])
        slopes[anchored] = super().sensitivities(self._low, periods[anchored], limits[anchored])
        slopes[upper_edge] = self._import_slopes[periods[upper_edge]]
        return slopes


def socp(case: Case, controls: Controls) -> Network:
    require_radial(case, "socp")
    network = AC(case, controls)
    if _needs_reactive_power(network):
        return _in_its_place(network)
    return Convexified(case, controls, *_anchors(network))


def _in_its_place(network: AC) -> AC:
    network.note = (
        'The limits are too tight for the linear estimates of network="socp", so this band is from '
        "the AC power flow itself."
    )
    return network


def _needs_reactive_power(network: AC) -> bool:
    """Whether a narrow window of voltage or reactive power leaves no place for fixed tangents."""
    controls, limits = network.controls, network.limits
    if not len(controls.reactive) and not len(network.case.regulators.node):
        return False
    low, high = (controls.extreme(way, idle_storage=True) for way in (-1.0, 1.0))
    of_window = np.isfinite(network.windows).any(axis=0) & ~limits.is_current
    periods, shares = np.arange(len(low)), np.linspace(0.1, 0.9, 5)
    excess = [network.flow(periods, low + share * (high - low)).excess for share in shares]
    return bool(((np.array(excess)[..., of_window] > 0).any(axis=2).sum(axis=0) >= 2).any())


def _anchors(network: AC) -> tuple[Floats, Floats]:
    """The least and the most consumption with idle storages, pulled back inside the limits."""
    low, high = (network.controls.extreme(way, idle_storage=True) for way in (-1.0, 1.0))

    def breach(periods: Ints, share: Floats) -> Floats:
        flow = network.flow(periods, low[periods] + share[:, None] * (high - low)[periods])
        worst = flow.excess[:, FIRST_GRID_LIMIT:].max(axis=1, initial=0.0)
        return np.where(flow.solved, worst, np.inf)

    ends = np.tile([[0.0], [1.0]], len(low))
    broken = np.array([breach(np.arange(len(low)), share) for share in ends]) > 0
    periods = np.flatnonzero(broken.any(axis=0))
    if len(periods):
        samples = np.linspace(0, 1, _SAMPLES)
        breaches = np.array([breach(periods, np.full(len(periods), each)) for each in samples])
        for end, chosen in zip(ends, broken[:, periods], strict=True):
            good, bad = samples[breaches.argmin(axis=0)][chosen], end[periods[chosen]]
            allowed = breaches.min(axis=0)[chosen]
            for _ in range(_BISECTIONS if chosen.any() else 0):
                middle = (good + bad) / 2
                fine = breach(periods[chosen], middle) <= allowed
                good, bad = np.where(fine, middle, good), np.where(fine, bad, middle)
            end[periods[chosen]] = good
    return low + ends[0][:, None] * (high - low), low + ends[1][:, None] * (high - low)
