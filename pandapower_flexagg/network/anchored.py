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


class Anchored(Wrapper):
    """The inner model, with some grid limits replaced by their tangents at (T, m) controls."""

    def __init__(self, inner: Network, anchor: Floats, chosen: Bools) -> None:
        super().__init__(inner)
        self._chosen = chosen  # (T, limits)
        self._anchor = inner.flow_along(anchor)
        self._change = inner.linearised(self._anchor, chosen)

    def flow(self, periods: Ints, x: Floats) -> Flow:
        flow = self.inner.flow(periods, x)
        moves = flow.x - self._anchor.x[periods]
        tangent = self._anchor.excess[periods] + self._change(periods, moves)
        # Shunts bend a few limits slightly the other way; the real power flow must hold too.
        safe = np.maximum(tangent, flow.excess)
        return replace(flow, excess=np.where(self._chosen[periods], safe, flow.excess))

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
        if not self.has_controllers:  # whose deadbands `import_rules` measures against the tangent
            excess = np.maximum(excess, flow.excess)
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
    """`convex_model` for any model, even one that takes the worst of several scenarios.

    The tangents are made in one scenario. A limit that is worst in another, and has little room
    there, gets its tangent in that one instead.
    """
    if network.linear:
        return network

    def anchored(exempt: Bools | None) -> Network:
        def wrap(inner: Network, anchors: Floats) -> Network:
            return convex_model(inner, anchors[0], anchors[1], exempt)

        return network.with_innermost(wrap, np.array([low, high]))

    first = anchored(None)
    if not isinstance(network, Wrapper):
        return first
    true = network.flow_along(low).excess
    with np.errstate(invalid="ignore"):  # in periods without that limit
        overstated = first.flow_along(low).excess - true
    too_tight = overstated > np.maximum(-true / 2, network.tolerance)
    too_tight &= _concave_limits(network)
    return Anchored(anchored(too_tight), low, too_tight) if too_tight.any() else first


def _concave_limits(network: Network) -> Bools:
    """(T, limits) those of the grid."""
    concave = np.tile(~network.limits.convex, (network.case.periods, 1))
    concave[:, :FIRST_GRID_LIMIT] = False
    return concave
