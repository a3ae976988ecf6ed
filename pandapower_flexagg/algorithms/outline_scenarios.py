"""An outline of the exchange in the scenarios that push its sides furthest inward."""

from __future__ import annotations

from functools import reduce

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..network.base import Flow
from ..network.robust import Robust
from ..network.worst_case import Box, Samples, worst_case
from .outline import Outline


class OutlineScenarios:
    """The exchange of one period's points under the disturbances of a `Robust` model."""

    def __init__(self, network: Robust, period: int, passed_on: Bools) -> None:
        """Some of the (u) disturbances may be `passed_on`: an offer's setpoint moves with them."""
        self._network = network
        self._period = period
        self._passed_on = passed_on

    def worst(self, lobes: list[Outline], scale: Floats, accuracy: float) -> list[Floats]:
        """The (K, 2) exchange at all points of the `lobes`, in each scenario that matters."""
        x = reduce(Outline.__add__, lobes).x
        point, inward = _inward_normals(lobes, scale)
        ends = self._network.disturbances.extremes(np.array([self._period]), x[:1])[
            :, 0, x.shape[1] :
        ]
        exchanges = [self._in_scenario(x, each) for each in (*ends, ends.mean(axis=0))]
        if not len(point):
            return exchanges
        # Like a limit, a side can have a worst case of its own near either end.
        starts = np.repeat(ends, len(point), axis=0)
        point = np.tile(point, 2)
        inward = np.tile(inward, (2, 1))
        worst = self._search(x[point], inward, starts, accuracy)
        for _ in point:
            reached = np.max([(each[point] * inward).sum(axis=1) for each in exchanges], axis=0)
            if (worst.value - reached).max() <= accuracy:
                break
            exchanges.append(self._in_scenario(x, worst.point[(worst.value - reached).argmax()]))
        return exchanges

    def _search(self, x: Floats, inward: Floats, starts: Floats, accuracy: float) -> Samples:
        inner = self._network.inner
        first = x.shape[1]  # of the disturbances, among the inner model's controls

        def measure(searches: Ints, scenarios: Floats) -> Samples:
            def slopes_in(flow: Flow) -> Floats:
                slopes = inner.exchange_sensitivities(flow)
                slopes[:, 0, first + np.flatnonzero(self._passed_on)] = 0.0
                return np.einsum("ri,rim->rm", inward[searches], slopes)

            exchange, flow = self._exchange(x[searches], scenarios)
            point, slopes = inner.ascent(flow, np.arange(len(searches)), slopes_in)
            value = (inward[searches] * exchange).sum(axis=1)
            return Samples(point[:, first:], value, slopes[:, first:])

        periods = np.full(len(x), self._period)
        disturbances = self._network.disturbances
        box = Box(disturbances.low[periods], disturbances.high[periods])
        start = measure(np.arange(len(x)), starts)
        return worst_case(measure, start, box, lambda _: accuracy)[0]

    def _in_scenario(self, x: Floats, scenario: Floats) -> Floats:
        return self._exchange(x, np.tile(scenario, (len(x), 1)))[0]

    def _exchange(self, x: Floats, scenarios: Floats) -> tuple[Floats, Flow]:
        """(K, 2) at K points, each in its own scenario, less the baseline's drift; and the flow."""
        inner = self._network.inner
        periods = np.full(len(x), self._period)
        flow = inner.flow(periods, np.c_[x, scenarios])
        exchange = inner.layout.exchange(flow.values)
        if self._passed_on.any():
            baseline = self._network.controls.baseline[periods]
            drifted = inner.flow(periods, np.c_[baseline, scenarios * self._passed_on])
            forecast = inner.flow(periods, np.c_[baseline, 0 * scenarios])
            exchange[:, 0] -= (drifted.values - forecast.values)[:, inner.layout.imported]
        return exchange, flow


def _inward_normals(lobes: list[Outline], scale: Floats) -> tuple[Ints, Floats]:
    """Both ends of each side, as places among all points, and its normal per MW and Mvar."""
    points = [np.zeros(0, int)]
    normals = [np.zeros((0, 2))]
    first = 0
    for lobe in lobes:
        own = first + np.arange(len(lobe.x))
        first += len(own)
        if len(own) > 2:
            points += [own, np.roll(own, -1)]
            side, normal = lobe.sides(scale)
            length = np.hypot(*side.T)
            # Twice the signed area: a scale may mirror the plane.
            orientation = np.sign(((lobe.exchange @ scale) * normal * length[:, None]).sum())
            normals += 2 * [-orientation * normal @ scale.T]
    return np.concatenate(points), np.concatenate(normals)
