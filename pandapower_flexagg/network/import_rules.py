"""What counts as the import of an operating point, while disturbances lie anywhere in a box."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Ints
from .base import Flow, Network
from .disturbances import Disturbances
from .limits import FIRST_GRID_LIMIT, IMPORT_AT_LEAST, IMPORT_AT_MOST
from .scenarios import Scenarios
from .screening import SAFETY_FACTOR
from .worst_case import Box, Samples, worst_case

_IMPORTS = np.s_[..., :FIRST_GRID_LIMIT]


class ImportRule:
    """The rules differ in who bears a disturbance: our devices, or the grid upstream."""

    firm = False  # whether a setpoint must be met whatever the disturbances are
    needs_forecast = False  # whether the undisturbed flows must follow those at the two ends

    def for_model(self, inner: Network, disturbances: Disturbances, baseline: Floats) -> ImportRule:
        """Ready for use with this model, and these (T, m) controls of the baseline."""
        return self

    def settle(self, found: Scenarios) -> Floats:
        """Write the two import limits into what was `found`. Returns the points' quantities."""
        return found.flows.values[found.ends].mean(axis=0)


class WorstImport(ImportRule):
    """For a band: the import counts at its worst too, so the devices absorb the disturbances."""

    firm = True


class ForecastImport(ImportRule):
    """For a schedule: the disturbances pass through to the import, which counts without them."""

    needs_forecast = True

    def settle(self, found: Scenarios) -> Floats:
        undisturbed = found.ends.size + np.arange(len(found.excess))
        found.excess[_IMPORTS] = found.flows.excess[undisturbed][_IMPORTS]
        found.row[_IMPORTS] = undisturbed[:, None]
        return found.flows.values[undisturbed]


@dataclass(frozen=True)
class MoveFromBaseline(ImportRule):
    """For an offer: the announced import, plus the worst difference from the baseline's.

    With losses, a move is worth less to the import in some scenarios than in others.
    """

    announced: Floats  # (T) MW of the baseline without disturbances

    def for_model(self, inner: Network, disturbances: Disturbances, baseline: Floats) -> ImportRule:
        periods = np.arange(len(baseline))
        points = np.vstack(list(disturbances.extremes(periods, baseline)))
        flow = inner.flow(np.tile(periods, 2), points)
        slopes = _import_slopes(inner, flow, np.arange(len(flow)))[:, baseline.shape[1] :]
        return _MeasuredMove(
            announced=self.announced,
            inner=inner,
            baseline_imports=flow.excess[_IMPORTS].reshape(2, len(periods), -1),
            baseline_slopes=slopes.reshape(2, len(periods), -1),
        )


@dataclass(frozen=True)
class _MeasuredMove(MoveFromBaseline):
    inner: Network
    # Of the baseline, with the least and with the most consumption:
    baseline_imports: Floats  # (2, T, 2) the excess of the two import limits
    baseline_slopes: Floats  # (2, T, u) the import per unit of each disturbance

    def settle(self, found: Scenarios) -> Floats:
        periods = found.flows.periods[found.ends[0]]
        moved = found.flows.excess[found.ends][_IMPORTS] - self.baseline_imports[:, periods]
        true_move = moved[..., IMPORT_AT_MOST]
        most = true_move.max(axis=0)
        least = -moved[..., IMPORT_AT_LEAST].max(axis=0)
        if not self.inner.linear:
            lowest, highest = self._in_mixed_scenarios(found, true_move)
            least = np.minimum(least, lowest)
            most = np.maximum(most, highest)
        announced = self.announced[periods]
        found.excess[:, IMPORT_AT_MOST] = announced + most
        found.excess[:, IMPORT_AT_LEAST] = -announced - least
        found.row[_IMPORTS] = np.take_along_axis(found.ends.T, moved.argmax(axis=0), axis=1)
        values = super().settle(found)
        values[:, self.inner.layout.imported] = announced + true_move.mean(axis=0)
        return values

    def _in_mixed_scenarios(self, found: Scenarios, true_move: Floats) -> tuple[Floats, Floats]:
        """(K) bounds on the move, from the tangent at the end where it is smaller."""
        points = np.arange(true_move.shape[1])
        end = np.abs(true_move).argmin(axis=0)
        near = found.ends[end, points]
        far = found.ends[1 - end, points]
        slopes = _import_slopes(self.inner, found.flows, near)[:, found.columns]
        slopes -= self.baseline_slopes[end, found.flows.periods[near]]
        ranges = (found.flows.x[far] - found.flows.x[near])[:, found.columns]
        gains = SAFETY_FACTOR * slopes * ranges
        move = true_move[end, points]
        return move + gains.clip(max=0).sum(axis=1), move + gains.clip(min=0).sum(axis=1)


def loss_spread(inner: Network, disturbances: Disturbances, baseline: Floats) -> Floats:
    """(T) how far the import of (T, m) controls can differ within the controllers' deadbands."""
    periods = np.arange(len(baseline))
    if not disturbances.setpoints:
        return np.zeros(len(periods))
    voltages = np.s_[..., -disturbances.setpoints :]
    extremes = disturbances.extremes(periods, baseline)
    # One search for each extreme of the errors, each end of the deadbands and each direction.
    errors, end, direction, period = np.indices((2, 2, 2, len(periods))).reshape(4, -1)
    sign = 2.0 * direction - 1

    def measure(searches: Ints, setpoints: Floats) -> Samples:
        x = extremes[errors[searches], period[searches]]
        x[voltages] = setpoints
        flow = inner.flow(period[searches], x)
        rows = np.arange(len(x))

        def slopes_in(flow: Flow) -> Floats:
            return sign[searches, None] * _import_slopes(inner, flow, rows)

        x, slopes = inner.ascent(flow, rows, slopes_in)
        value = sign[searches] * flow.excess[:, IMPORT_AT_MOST]
        return Samples(x[voltages], value, slopes[voltages])

    box = Box(disturbances.low[period][voltages], disturbances.high[period][voltages])
    start = measure(np.arange(len(period)), extremes[end, period][voltages])
    _, bound = worst_case(measure, start, box, lambda _: inner.controls.tolerance)
    from_both_ends = bound.reshape(2, 2, 2, -1).max(axis=1)
    return from_both_ends.sum(axis=1).max(axis=0)


def _import_slopes(network: Network, flow: Flow, rows: Ints) -> Floats:
    return network.sensitivities(flow, rows, np.full(len(rows), IMPORT_AT_MOST))
