"""Any network model, with each limit taken at its worst over a box of disturbances. This is ours.

Methods and algorithms see an ordinary model. Its excess at a point is the largest that the inner
model gives in any scenario, and its sensitivities are those in that scenario. The search starts
from the least and the most consumption, and goes on wherever a limit is near (`scenarios`).
"""

from __future__ import annotations

import copy
from typing import NamedTuple, Self

import numpy as np

from ..core.arrays import Floats, Ints
from .anchored import Anchored, Tangents
from .base import Flow, Network, distinct_points
from .controls import Controls
from .disturbances import Disturbances
from .limits import FIRST_GRID_LIMIT, IMPORT_AT_LEAST, IMPORT_AT_MOST
from .lossless import LinearGrid
from .scenarios import Scenarios
from .screening import FAR, ROOM, SAFETY_FACTOR
from .worst_case import Box, Samples, worst_case


class _Worst(NamedTuple):
    """A point's state: the inner model's flows, and which of them is the worst for each limit."""

    scenarios: Flow
    row: Ints


class Robust(Network):
    """The import counts at its worst too, so the devices must absorb the disturbances."""

    firm_import = True
    _nominal = False  # whether the undisturbed flow is needed
    _tangents: Tangents | None = None

    def __init__(self, inner: Network, controls: Controls, disturbances: Disturbances) -> None:
        """The `inner` model's controls are these, followed by the disturbances."""
        self.case = inner.case
        self.controls = controls
        self.disturbances = disturbances
        self._wrap(inner)
        low, high = disturbances.ends(np.arange(self.case.periods), controls.upper)
        self._swing, self._mixed, self._reversed = disturbances.swings(inner, high - low)
        # More consumption always raises the import, but a higher voltage may or may not.
        mixed_import = self.firm_import and disturbances.setpoints
        self._mixed[:, :FIRST_GRID_LIMIT] = np.inf if mixed_import else 0.0

    def _wrap(self, inner: Network) -> None:
        self.inner = inner
        self.layout = inner.layout
        self.limits = inner.limits
        self.has_voltages = inner.has_voltages
        self.linear = inner.linear
        self.convex = inner.convex
        self.tolerance = inner.tolerance
        self.note = inner.note

    def around(self, inner: Network) -> Self:
        """The same with another inner model."""
        other = copy.copy(self)
        Robust._wrap(other, inner)
        return other

    def anchored_at(self, inner: Anchored, true: Flow) -> Self:
        """The same with fixed tangents, which do not overstate this flow of all periods by much.

        The inner ones are made in one scenario. A limit that is worst in another, and has little
        room there, gets its tangent in that one.
        """
        other = self.around(inner)
        overstated = other.flow(true.periods, true.x).excess - true.excess
        chosen = (overstated > np.maximum(-true.excess / 2, self.tolerance)) & ~self.limits.convex
        chosen[:, :FIRST_GRID_LIMIT] = False
        if chosen.any():
            inner.exempt = chosen
            other._tangents = Tangents(self, true, chosen)  # noqa: SLF001
        return other

    def extremes(self, periods: Ints, x: Floats) -> Floats:
        """(2, K, m + u) the inner points with the least and with the most consumption."""
        low, high = self.disturbances.ends(periods, x)
        consumes = self.disturbances.consumes
        return np.stack([np.c_[x, np.where(each, high, low)] for each in (~consumes, consumes)])

    def flow(self, periods: Ints, x: Floats) -> Flow:
        own, place = distinct_points(periods, x)
        return self._worst_flow(periods[own], x[own])[place]

    def _worst_flow(self, periods: Ints, x: Floats) -> Flow:
        count = len(x)
        points = self.extremes(periods, x)
        if self._nominal:
            points = np.r_[points, [np.c_[x, 0 * self.disturbances.low[periods]]]]
        flows = self.inner.flow(np.tile(periods, len(points)), np.vstack(list(points)))
        found = self._search(flows, Box(*self.disturbances.ends(periods, x)))
        scenarios = found.flows
        excess = found.excess
        row = found.row
        values = self._imports(flows, count, excess, row)

        # Without a power flow in some scenario, its stand-in is the whole answer.
        x = x.copy()
        solved = np.asarray(scenarios.solved[row].all(axis=1))
        for point in np.flatnonzero(~solved).tolist():
            row[point] = lost = row[point, scenarios.solved[row[point]].argmin()]
            x[point] = scenarios.x[lost, : x.shape[1]]
            excess[point] = scenarios.excess[lost]
        if self._tangents:
            self._tangents.raise_excess(periods, x, excess)
        state = np.empty(count, object)
        for point in range(count):
            state[point] = _Worst(scenarios, row[point])
        return Flow(periods, x, values, excess, solved, state)

    def _imports(self, scenarios: Flow, count: int, excess: Floats, row: Ints) -> Floats:
        """Settle the two import limits, and return the points' values."""
        return (scenarios.values[:count] + scenarios.values[count:]) / 2

    def _search(self, flows: Flow, box: Box) -> Scenarios:
        """The first `flows` are those with the least and with the most consumption."""
        ends = np.arange(2 * len(box.low)).reshape(2, -1)
        periods = flows.periods[ends[0]]
        found = Scenarios(self.inner, flows, ends, np.s_[self.controls.count :])
        reversed_ = self._reversed[periods]
        if reversed_.any():
            reversed_ = reversed_ * ~self.limits.outdone(periods, *flows.values[ends])
        room = ROOM * (self._mixed[periods] + reversed_)
        far_broken = found.excess >= np.where(self.limits.is_voltage, FAR / 10, FAR)
        far_broken[:, :FIRST_GRID_LIMIT] = False
        room[far_broken] = 0.0
        reversible = self.limits.is_current & (found.excess + 1 < ROOM * self._swing[periods])
        found.search(box, room, reversible)
        return found

    def sensitivities(self, flow: Flow, points: Ints, limits: Ints) -> Floats:
        slopes = self._slopes(flow, points, limits, None)
        if self._tangents:
            self._tangents.replace_slopes(flow.periods[points], limits, slopes)
        return slopes

    def quantity_sensitivities(self, flow: Flow, points: Ints, quantities: Ints) -> Floats:
        return self._slopes(flow, points, 0 * points + IMPORT_AT_MOST, quantities)

    def _slopes(self, flow: Flow, points: Ints, limits: Ints, quantities: Ints | None) -> Floats:
        slopes = np.empty((len(points), self.controls.count))
        first = self.controls.count
        states: list[_Worst] = flow.state[points].tolist()
        sources = np.array([id(state.scenarios) for state in states])
        rows = np.array([state.row[i] for state, i in zip(states, limits, strict=True)], int)
        linked = np.flatnonzero(self.disturbances.control >= 0)
        for source in np.unique(sources):
            here = np.flatnonzero(sources == source)
            scenarios = states[here[0]].scenarios
            row = rows[here]
            if quantities is None:
                inner = self.inner.sensitivities(scenarios, row, limits[here])
            else:
                inner = self.inner.quantity_sensitivities(scenarios, row, quantities[here])
            # An sgen that falls short does so whatever more is asked of it.
            short = scenarios.x[row][:, first + linked] < 0
            inner[:, self.disturbances.control[linked]] *= ~short
            slopes[here] = inner[:, :first]
        return slopes

    @property
    def storage_effect(self) -> Floats:
        return self.inner.storage_effect

    @property
    def estimate(self) -> LinearGrid:
        return self.inner.estimate

    def reading(self, period: Ints, limit: Ints, excess: Floats) -> Floats:
        return self.inner.reading(period, limit, excess)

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


class RobustGrid(Robust):
    """For a schedule: the disturbances pass through to the import, which counts without them."""

    firm_import = False
    _nominal = True

    def _imports(self, scenarios: Flow, count: int, excess: Floats, row: Ints) -> Floats:
        excess[:, :FIRST_GRID_LIMIT] = scenarios.excess[2 * count :, :FIRST_GRID_LIMIT]
        row[:, :FIRST_GRID_LIMIT] = 2 * count + np.arange(count)[:, None]
        return scenarios.values[2 * count :]


class RobustReserve(Robust):
    """For an offer: the import is the plan's, plus the worst difference from it in any scenario.

    With losses, a move is worth less to the import in some scenarios than in others.
    """

    firm_import = False

    def __init__(
        self, inner: Network, controls: Controls, disturbances: Disturbances, plain: Network
    ) -> None:
        """`plain` is the model without disturbances, with the taps at the baseline's positions."""
        super().__init__(inner, controls, disturbances)
        nominal = plain.flow(np.arange(self.case.periods), controls.plan)
        self._baseline = nominal.values[:, self.layout.imported]
        self._measure_plan()

    def around(self, inner: Network) -> Self:
        other = super().around(inner)
        RobustReserve._measure_plan(other)
        return other

    def _measure_plan(self) -> None:
        periods = np.arange(self.case.periods)
        points = self.extremes(periods, self.controls.plan)
        flow = self.inner.flow(np.tile(periods, 2), np.vstack(list(points)))
        rows = 2 * len(periods)
        self._plan_imports = flow.excess[:, :FIRST_GRID_LIMIT].reshape(2, len(periods), -1)
        slopes = self.inner.sensitivities(flow, np.arange(rows), np.full(rows, IMPORT_AT_MOST))
        self._plan_slopes = slopes[:, self.controls.count :].reshape(2, len(periods), -1)

    def loss_spread(self) -> Floats:
        """(T) how far the plan's import can differ within the tap controllers' deadbands."""
        periods = np.arange(self.case.periods)
        count = self.disturbances.setpoints
        if not count:
            return np.zeros(len(periods))
        # One search for each extreme of the errors, each end of the deadbands and each direction.
        extremes = self.extremes(periods, self.controls.plan)
        errors, end, direction, period = np.indices((2, 2, 2, len(periods))).reshape(4, -1)
        sign = 2.0 * direction - 1

        def measure(searches: Ints, voltages: Floats) -> Samples:
            x = extremes[errors[searches], period[searches]]
            x[:, -count:] = voltages
            flow = self.inner.flow(period[searches], x)
            rows = np.arange(len(x))

            def slopes_in(flow: Flow) -> Floats:
                slopes = self.inner.sensitivities(flow, rows, np.full(len(rows), IMPORT_AT_MOST))
                return sign[searches, None] * slopes

            x, slopes = self.inner.ascent(flow, rows, slopes_in)
            value = sign[searches] * flow.excess[:, IMPORT_AT_MOST]
            return Samples(x[:, -count:], value, slopes[:, -count:])

        box = Box(self.disturbances.low[period, -count:], self.disturbances.high[period, -count:])
        start = measure(np.arange(len(period)), extremes[end, period, -count:])
        _, bound = worst_case(measure, start, box, lambda _: self.controls.tolerance)
        return bound.reshape(2, 2, 2, -1).max(axis=1).sum(axis=1).max(axis=0)

    def _imports(self, scenarios: Flow, count: int, excess: Floats, row: Ints) -> Floats:
        periods = scenarios.periods[:count]
        points = np.arange(count)
        first = self.controls.count
        moved = scenarios.excess[: 2 * count, :FIRST_GRID_LIMIT].reshape(2, count, FIRST_GRID_LIMIT)
        moved = moved - self._plan_imports[:, periods]
        true = moved[..., IMPORT_AT_MOST]
        baseline = self._baseline[periods]
        row[:, :FIRST_GRID_LIMIT] = points[:, None] + count * moved.argmax(axis=0)
        most = true.max(axis=0)
        least = -moved[..., IMPORT_AT_LEAST].max(axis=0)
        if not self.linear:
            end = np.abs(true).argmin(axis=0)
            near = points + count * end
            far = points + count * (1 - end)
            slopes = self.inner.sensitivities(scenarios, near, 0 * near + IMPORT_AT_MOST)[:, first:]
            flips = (scenarios.x[far] - scenarios.x[near])[:, first:]
            gains = SAFETY_FACTOR * (slopes - self._plan_slopes[end, periods]) * flips
            most = np.maximum(most, true[end, points] + np.maximum(gains, 0).sum(axis=1))
            least = np.minimum(least, true[end, points] + np.minimum(gains, 0).sum(axis=1))
        excess[:, IMPORT_AT_MOST] = baseline + most
        excess[:, IMPORT_AT_LEAST] = -baseline - least
        values = super()._imports(scenarios, count, excess, row)
        values[:, self.layout.imported] = baseline + true.mean(axis=0)
        return values
