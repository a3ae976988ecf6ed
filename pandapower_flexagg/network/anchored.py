"""Any network model made convex, by fixing the tangents of its concave limits.

A concave excess, such as that of a high voltage, lies below each of its tangents. So a tangent that
stays at one *anchor* is safe everywhere, and is linear.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from .base import Flow, Network
from .limits import FIRST_GRID_LIMIT, IMPORT_AT_LEAST, IMPORT_AT_MOST
from .wrappers import Wrapper

_NEAR = 1e-3  # of a limit's excess
_ENTRIES_AT_ONCE = 500_000  # points times limits; more take memory, and leave the cache


class Anchored(Wrapper):
    """The inner model, with some grid limits replaced by their tangents at (T, m) controls."""

    def __init__(self, inner: Network, anchor: Floats, chosen: Bools) -> None:
        super().__init__(inner)
        self._chosen = chosen  # (T, limits)
        self._anchor = inner.flow_along(anchor)
        self._change = inner.linearised(self._anchor, chosen)

    def flow(self, periods: Ints, x: Floats) -> Flow:
        flow = self.inner.flow(periods, x)
        excess = np.empty(flow.excess.shape)
        by_period = np.argsort(periods, kind="stable")
        for rows in np.array_split(by_period, excess.size // _ENTRIES_AT_ONCE + 1):
            own = periods[rows]
            true = flow.excess[rows]
            tangent = self._change(own, flow.x[rows] - self._anchor.x[own])
            tangent += self._anchor.excess[own]
            # Shunts bend a few limits slightly the other way; the real power flow must hold too.
            excess[rows] = np.maximum(tangent, true, out=true, where=self._chosen[own])
        return replace(flow, excess=excess)

    def sensitivities(self, flow: Flow, points: Ints, limits: Ints) -> Floats:
        periods = flow.periods[points]
        fixed = self._chosen[periods, limits]
        slopes = np.empty((len(points), self.controls.count))
        slopes[fixed] = self.inner.sensitivities(self._anchor, periods[fixed], limits[fixed])
        slopes[~fixed] = self.inner.sensitivities(flow, points[~fixed], limits[~fixed])
        return slopes


class AnchoredImport(Wrapper):
    """The inner model, in which the upper edge counts only the losses of a fixed tangent."""

    def __init__(self, inner: Network, anchor: Floats) -> None:
        super().__init__(inner)
        self._anchor = inner.flow_along(anchor)
        periods = self._anchor.periods
        self._slopes = inner.sensitivities(
            self._anchor, periods, np.full(len(periods), IMPORT_AT_LEAST)
        )

    @property
    def loss_factors(self) -> Floats:
        return -self._slopes[:, : self.controls.storages]

    def flow(self, periods: Ints, x: Floats) -> Flow:
        flow = self.inner.flow(periods, x)
        change = ((flow.x - self._anchor.x[periods]) * self._slopes[periods]).sum(axis=1)
        excess = flow.excess.copy()
        excess[:, IMPORT_AT_LEAST] = self._anchor.excess[periods, IMPORT_AT_LEAST] + change
        # `import_rules` measures the deadbands of tap controllers against the tangent.
        if not self.inner.controls.setpoints:
            np.maximum(excess, flow.excess, out=excess)
        return replace(flow, excess=excess)

    def sensitivities(self, flow: Flow, points: Ints, limits: Ints) -> Floats:
        fixed = limits == IMPORT_AT_LEAST
        slopes = np.empty((len(points), self.controls.count))
        slopes[fixed] = self._slopes[flow.periods[points[fixed]]]
        slopes[~fixed] = self.inner.sensitivities(flow, points[~fixed], limits[~fixed])
        return slopes


class TangentImport(Wrapper):
    """The inner model, with the import on its tangent at (T, m) controls. Only for estimates."""

    def __init__(self, inner: Network, anchor: Floats) -> None:
        super().__init__(inner)
        flow = inner.flow_along(anchor)
        limit = np.full(len(flow), IMPORT_AT_MOST)
        self._slopes = inner.sensitivities(flow, flow.periods, limit)
        self._offset = inner.imports(flow) - (self._slopes * anchor).sum(axis=1)

    def flow(self, periods: Ints, x: Floats) -> Flow:
        flow = self.inner.flow(periods, x)
        imports = self._offset[periods] + (self._slopes[periods] * flow.x).sum(axis=1)
        excess = flow.excess.copy()
        excess[:, IMPORT_AT_MOST] = imports
        excess[:, IMPORT_AT_LEAST] = -imports
        return replace(flow, excess=excess)

    def sensitivities(self, flow: Flow, points: Ints, limits: Ints) -> Floats:
        of_grid = limits >= FIRST_GRID_LIMIT
        sign = np.where(limits == IMPORT_AT_MOST, 1.0, -1.0)
        slopes = sign[:, None] * self._slopes[flow.periods[points]]
        slopes[of_grid] = self.inner.sensitivities(flow, points[of_grid], limits[of_grid])
        return slopes


class _Convex(Wrapper):
    """States that no concave limit is left in the inner model."""

    def __init__(self, inner: Network) -> None:
        super().__init__(inner)
        self.convex = True


def convex_model(network: Network, low: Floats, high: Floats, exempt: Bools | None) -> Network:
    """With the grid's concave limits anchored at `low`, and the upper edge at `high`.

    Those that are `exempt` get a tangent from another wrapper. Behind local controllers no voltage
    follows one tangent. Only the upper edge is then anchored, and the model is not `convex`.
    """
    if network.has_controllers:
        return AnchoredImport(network, high)
    chosen = _concave_limits(network)
    if exempt is not None:
        chosen &= ~exempt
    return _Convex(AnchoredImport(Anchored(network, low, chosen), high))


def with_fixed_tangents(network: Network, low: Floats, high: Floats) -> Network:
    """`convex_model` for any model, even one with scenarios and outages."""

    def anchored(model: Network) -> Network:
        is_intact = model is network.intact
        if model.linear:
            return model
        if not model.has_controllers:
            return _anchored(model, low if is_intact else _toward_export(model, low), low, high)
        model = _anchored(model, low, low, high) if is_intact else model
        return model if model.case.inverters is None else _anchored_where_near(model, low)

    return network.each(anchored)


def _anchored_where_near(network: Network, baseline: Floats) -> Network:
    """A move along a concave limit would break it between the baseline and the edge.

    The other limits keep their moving tangents, which count on the help of the inverters' curves.
    """
    is_near = _concave_limits(network) & (network.flow_along(baseline).excess > -_NEAR)
    return Anchored(network, baseline, is_near) if is_near.any() else network


def _toward_export(network: Network, baseline: Floats) -> Floats:
    """(T, m) about where less consumption reaches the first concave limit.

    After an outage, voltages swing so far that a tangent at the baseline would waste reserve.
    """
    near = network.flow_along(baseline).excess
    far = network.flow_along(network.controls.extreme(-1, idle_storage=False))
    is_crossed = _concave_limits(network) & (far.excess > 0) & (near < 0)
    share = np.ones(near.shape)
    share[is_crossed] = near[is_crossed] / (near[is_crossed] - far.excess[is_crossed])
    return baseline + share.min(axis=1, keepdims=True) * (far.x - baseline)


def _anchored(network: Network, anchor: Floats, baseline: Floats, high: Floats) -> Network:
    """The tangents of the grid's limits are made at the `anchor`, and in one scenario.

    A limit that they overstate at the baseline, by much of its room, gets its tangent there.
    """

    def anchored(exempt: Bools | None) -> Network:
        def wrap(inner: Network, anchors: Floats) -> Network:
            return convex_model(inner, anchors[0], anchors[1], exempt)

        return network.with_innermost(wrap, np.array([anchor, high]))

    first = anchored(None)
    if anchor is baseline and not isinstance(network, Wrapper):
        return first
    true = network.flow_along(baseline).excess
    with np.errstate(invalid="ignore"):  # in periods without that limit
        overstated = first.flow_along(baseline).excess - true
    too_tight = overstated > np.maximum(-true / 2, network.tolerance)
    too_tight &= _concave_limits(network)
    return Anchored(anchored(too_tight), baseline, too_tight) if too_tight.any() else first


def _concave_limits(network: Network) -> Bools:
    """(T, limits) those of the grid."""
    concave = np.tile(~network.limits.convex, (network.case.periods, 1))
    concave[:, :FIRST_GRID_LIMIT] = False
    return concave
