"""Any network model, with each limit taken at its worst over a box of disturbances. This is ours.

Methods and algorithms see an ordinary model. Its excess at a point is the largest that the inner
model gives in any scenario, and its sensitivities are those in that scenario. The search starts
from the least and the most consumption, and goes on wherever a limit is near (`scenarios`).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.case import Case
from .base import Flow, Network, SlopesIn, Wrap, distinct_points
from .controls import Controls
from .disturbances import Disturbances
from .import_rules import ImportRule, loss_spread
from .limits import FIRST_GRID_LIMIT, IMPORT_AT_MOST
from .scenarios import Scenarios
from .screening import FAR, ROOM
from .worst_case import Box
from .wrappers import Wrapper


class _Worst(NamedTuple):
    """A point's state: the inner model's flows, and which of them is the worst for each limit."""

    scenarios: Flow
    row: Ints


class Robust(Wrapper):
    """The `inner` model's controls are this one's, followed by the disturbances."""

    def __init__(
        self, inner: Network, controls: Controls, disturbances: Disturbances, rule: ImportRule
    ) -> None:
        super().__init__(inner, controls)
        self.disturbances = disturbances
        self.firm_import = rule.firm
        self._rule = rule.for_model(inner, disturbances, controls.baseline)
        low, high = disturbances.ends(np.arange(self.case.periods), controls.upper)
        self._swings = disturbances.swings(inner, high - low)
        # More consumption always raises the import, but a higher voltage may or may not.
        searches_import = rule.firm and disturbances.setpoints > 0
        self._swings.mixed[:, :FIRST_GRID_LIMIT] = np.inf if searches_import else 0.0

    def around(self, inner: Network) -> Self:
        other = super().around(inner)
        other._rule = self._rule.for_model(inner, self.disturbances, self.controls.baseline)  # noqa: SLF001
        return other

    def under(self, case: Case, controls: Controls) -> Network:
        wider = controls.disturbed(self.disturbances, firm_import=self.firm_import)
        other = self.around(self.inner.under(case, wider))
        other.controls = controls
        return other

    def with_innermost(self, wrap: Wrap, points: Floats) -> Network:
        """The points take the least consumption, where voltages are mostly highest."""
        periods = np.arange(self.case.periods)
        inner_points = np.array([self.disturbances.extremes(periods, x)[0] for x in points])
        return super().with_innermost(wrap, inner_points)

    def flow(self, periods: Ints, x: Floats) -> Flow:
        own, place = distinct_points(periods, x)
        return self._worst_flow(periods[own], x[own])[place]

    def _worst_flow(self, periods: Ints, x: Floats) -> Flow:
        starts = list(self.disturbances.extremes(periods, x))
        if self._rule.needs_forecast:
            starts.append(np.c_[x, np.zeros((len(x), len(self.disturbances.node)))])
        flows = self.inner.flow(np.tile(periods, len(starts)), np.vstack(starts))
        found = self._search(flows, Box(*self.disturbances.ends(periods, x)))
        values = self._rule.settle(found)

        # Without a power flow in some scenario, its stand-in is the whole answer.
        x = x.copy()
        solved = np.asarray(found.flows.solved[found.row].all(axis=1))
        for point in np.flatnonzero(~solved).tolist():
            unsolved = found.row[point, found.flows.solved[found.row[point]].argmin()]
            found.row[point] = unsolved
            found.excess[point] = found.flows.excess[unsolved]
            x[point] = found.flows.x[unsolved, : x.shape[1]]
        state = np.empty(len(x), object)
        for point in range(len(x)):
            state[point] = _Worst(found.flows, found.row[point])
        return Flow(periods, x, values, excess=found.excess, solved=solved, state=state)

    def _search(self, flows: Flow, box: Box) -> Scenarios:
        """The first `flows` are those with the least and with the most consumption."""
        ends = np.arange(2 * len(box.low)).reshape(2, -1)
        periods = flows.periods[ends[0]]
        found = Scenarios(self.inner, flows, ends, np.s_[self.controls.count :])
        by_losses = self._swings.by_losses[periods]
        if by_losses.any():
            by_losses = by_losses * ~self.limits.dominated(flows.excess[ends])
        room = ROOM * (self._swings.mixed[periods] + by_losses)
        far_broken = found.excess >= np.where(self.limits.is_voltage, FAR / 10, FAR)
        far_broken[:, :FIRST_GRID_LIMIT] = False
        room[far_broken] = 0.0
        loading = found.excess + 1
        reversible = self.limits.is_current & (loading < ROOM * self._swings.whole[periods])
        found.search(box, room, reversible=reversible)
        return found

    def sensitivities(self, flow: Flow, points: Ints, limits: Ints) -> Floats:
        return self._in_worst_scenarios(self.inner.sensitivities, flow, points, limits, limits)

    def quantity_sensitivities(self, flow: Flow, points: Ints, quantities: Ints) -> Floats:
        """In the scenario that counts for the import."""
        limits = np.full(len(points), IMPORT_AT_MOST)
        gradients = self.inner.quantity_sensitivities
        return self._in_worst_scenarios(gradients, flow, points, limits, quantities)

    def _in_worst_scenarios(
        self,
        gradients: Callable[[Flow, Ints, Ints], Floats],
        flow: Flow,
        points: Ints,
        limits: Ints,
        wanted: Ints,
    ) -> Floats:
        """The inner model's `gradients` of what is `wanted`, where these `limits` are worst."""
        count = self.controls.count
        slopes = np.empty((len(points), count))
        states: list[_Worst] = flow.state[points].tolist()
        searches = np.array([id(state.scenarios) for state in states])
        rows = np.array([state.row[i] for state, i in zip(states, limits, strict=True)], int)
        curtailable = np.flatnonzero(self.disturbances.control >= 0)
        for search in np.unique(searches):
            here = np.flatnonzero(searches == search)
            scenarios = states[here[0]].scenarios
            inner = gradients(scenarios, rows[here], wanted[here])
            # An sgen that falls short does so whatever more is asked of it.
            falls_short = scenarios.x[rows[here]][:, count + curtailable] < 0
            inner[:, self.disturbances.control[curtailable]] *= ~falls_short
            slopes[here] = inner[:, :count]
        return slopes

    def ascent(self, flow: Flow, points: Ints, slopes_in: SlopesIn) -> tuple[Floats, Floats]:
        return Network.ascent(self, flow, points, slopes_in)

    def worst_vertices(self, period: int, origin: Floats, moves: Floats) -> Floats:
        return Network.worst_vertices(self, period, origin, moves)

    def loss_spread(self) -> Floats:
        return loss_spread(self.inner, self.disturbances, self.controls.baseline)
