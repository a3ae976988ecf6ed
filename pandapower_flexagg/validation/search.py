"""The search for the scenario that takes one limit furthest in one period.

Sensitivities from `runpp` point at a corner of all ranges at once. That matters because the
dispatcher holds a limit for as long as it can, so that no single move shows any effect. Then each
range is searched on its own, from end to end, for mixed corners and for a worst case inside.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.case import FORECAST_TABLES, Element
from ..results.history import Record
from .probes import Bench, Probe, Prober, Scenario
from .tap_starts import at_deadband_edge, discrete_positions
from .zones import Zones

_NUDGE = 0.02  # of an element's range, for a finite difference
_MOST_THRESHOLDS = 4
_LAST_TAP_PROBES = 6
_HALVINGS = 5  # toward the point at which a tap switches
_NOISE = 0.01  # of a limit's tolerance: a probe must gain more than this
_PRICE_SPAN = 200.0


class Sensitivities:
    """How one MW more consumption moves a limit's excess, while all else is held."""

    def __init__(self, bench: Bench, at: Probe, limit: int, most_zones: int) -> None:
        self._bench = bench
        self._at = at
        self._limit = limit
        case = bench.case
        zones = Zones(case, bench.margins.limits[limit].element)

        devices = case.devices
        span = devices.p_max[at.period] - devices.p_min[at.period]
        self.of_devices = np.zeros(len(span))
        for zone in zones.split(np.arange(len(span)), devices.node, most_zones):
            self.of_devices[zone] = self._slope(
                [devices.elements[i] for i in zone],
                p_mw=_NUDGE * span[zone] * devices.sign[zone],
                q_per_p=devices.q_per_p[at.period, zone],
            )

        forecasts = case.forecasts
        span = forecasts.high[at.period] - forecasts.low[at.period]
        unit = forecasts.unit[at.period]
        self.error_zones: list[Ints] = []
        self.of_errors = np.zeros(len(span))
        for table in FORECAST_TABLES:
            in_table = np.array([element.table == table for element in forecasts.elements], bool)
            erring = np.flatnonzero(in_table & forecasts.erring & (span > 0))
            self.error_zones += zones.split(erring, forecasts.node, most_zones)
        for zone in self.error_zones:
            self.of_errors[zone] = self._slope(
                [forecasts.elements[i] for i in zone],
                p_mw=_NUDGE * span[zone] * np.sign(unit.real[zone]),
                q_per_p=unit.imag[zone],
            )
        self.error_zones.sort(key=lambda zone: -span[zone].sum())

    def _slope(self, elements: list[Element], p_mw: Floats, q_per_p: Floats) -> float:
        """The change of the excess per MW, when these elements move together by `p_mw`."""
        at = self._at
        assert at.inputs is not None
        if not p_mw.any():
            return 0.0
        replay = self._bench.replay
        inputs = {key: values.copy() for key, values in at.inputs.items()}
        for (table, row), change, factor in zip(elements, p_mw, q_per_p, strict=True):
            place = replay.net[table].index.get_loc(row)
            inputs[table, "p_mw"][place] += change
            if table == "load":
                inputs[table, "q_mvar"][place] += factor * change
        before = self._bench.margins.uncontrolled_excess(at.period, at.inputs, self._limit)
        after = self._bench.margins.uncontrolled_excess(at.period, inputs, self._limit)
        if np.isinf(before) or np.isinf(after):  # there is no such limit, or no power flow
            return 0.0
        return float((after - before) / np.abs(p_mw).sum())

    def prices(self, rng: np.random.Generator) -> Floats:
        """(d) costs under which the dispatcher prefers the devices that strain the limit."""
        slopes = self.of_devices
        jitter = rng.uniform(-1.0, 1.0, len(slopes))
        if not slopes.size or not np.ptp(slopes):
            return jitter
        of_consumption = -_PRICE_SPAN * (slopes - slopes.mean()) / np.ptp(slopes)
        return self._bench.case.devices.sign * of_consumption + jitter

    def corners(self, start: Scenario) -> list[Scenario]:
        """Consumption is pushed up where its slope passes a threshold, and down elsewhere.

        The import is given, so the threshold is the slope of whichever device makes up for a
        change. Only an offer's errors pass through to the slack, whose slope is zero.
        """
        absorbs = self._bench.flex.baseline is None
        storages = len(self._bench.case.storage_elements)
        levels = np.unique(self.of_devices)
        between = (levels[:-1] + levels[1:]) / 2
        in_widest_gaps = between[np.argsort(-np.diff(levels))[: _MOST_THRESHOLDS - 2]]
        corners = {}
        for threshold in (*in_widest_gaps, -np.inf, np.inf):
            error_threshold = threshold if absorbs else 0.0
            consumption = np.where(self.of_errors > error_threshold, 1.0, 0.0)
            charge = np.where(self.of_devices[:storages] < threshold, 1.0, 0.0)
            corner = replace(start, consumption=consumption, charge=charge)
            corners[consumption.tobytes(), charge.tobytes()] = corner
        return list(corners.values())


class Search:
    """Improves on a probe, and keeps all that it tried."""

    def __init__(self, prober: Prober, history: list[Record], limit: int, most_probes: int) -> None:
        self.tried: list[Probe] = []
        self._prober = prober
        self._bench = prober.bench
        self._history = history
        self._limit = limit
        self._most_probes = most_probes
        self._best: Probe | None = None

    @property
    def best(self) -> Probe:
        assert self._best is not None
        return self._best

    def value(self, probe: Probe) -> float:
        """A refusal is worse than any excess."""
        return np.inf if probe.excess is None else float(probe.excess[self._limit])

    def attempt(self, period: int, scenario: Scenario) -> Probe:
        """Try a scenario. Once there is nothing to gain or to spend, the best stands for it."""
        if self.tried and (self.best.excess is None or len(self.tried) >= self._most_probes):
            return self.best
        probe = self._prober.probe(self._history[:period], scenario)
        self.tried.append(probe)
        noise = _NOISE * self._bench.margins.tolerance[self._limit]
        if self._best is None or self.value(probe) > self.value(self._best) + noise:
            self._best = probe
        return probe

    def refine(self, error_zones: list[Ints]) -> None:
        """Search the starting taps, the size of the request and each zone's error in turn."""
        self._move_taps()
        full = self.best.scenario.request
        if full:
            self._search_range(partial(_with_request, full), now=1.0)
        for zone in error_zones:
            now = float(self.best.scenario.consumption[zone[0]])
            self._search_range(partial(_with_consumption, zone), now)
        # Every other move may have thrown a tap off the edge of its deadband.
        self._most_probes = len(self.tried) + _LAST_TAP_PROBES
        self._move_taps()

    def _move_taps(self) -> None:
        """Try starts toward each edge of the deadbands: of all taps together, then of each."""
        taps = self._bench.case.taps
        if taps is None or taps.control is None:
            return
        count = len(taps.control.node)
        selections = [np.ones(count)]
        if count > 1:
            selections.extend(np.eye(count))
        any_continuous = not taps.control.discrete.all()
        for selected in selections:
            before = self.best
            for direction in (selected, -selected):
                is_worse = self._start_toward(direction, before=None)
                if is_worse and any_continuous:
                    self._start_toward(direction, before)
                    self._start_just_beyond(before)
                if self.best is not before:
                    break

    def _start_toward(self, direction: Floats, before: Probe | None) -> bool:
        """Start the taps nearer to an edge of their deadband, and tell whether that was worse."""
        origin = self.best
        start = at_deadband_edge(self._bench, origin, direction, before)
        self.attempt(origin.period, replace(origin.scenario, tap_pos=start))
        return self.best is not origin

    def _start_just_beyond(self, before: Probe) -> None:
        """Go on from `before` past the best probe, until the limit should just be broken.

        From a start far beyond it, the dispatcher would set the taps to a safe position.
        """
        best = self.best
        if best.record is None or before.record is None or self.value(best) > 0:
            return
        taps, control = self._bench.case.regulation
        assert best.record.tap_pos is not None and before.record.tap_pos is not None
        missing = self._bench.margins.tolerance[self._limit] - self.value(best)
        further = missing / (self.value(best) - self.value(before))
        start = best.record.tap_pos + further * (best.record.tap_pos - before.record.tap_pos)
        count = len(control.group)
        if (start == start.clip(taps.lowest, taps.highest)).all():
            whole = control.discrete[control.group]
            start = np.where(whole, best.record.tap_pos[:count], start[:count])
            self.attempt(best.period, replace(best.scenario, tap_pos=start))

    def _search_range(self, moved: Callable[[Scenario, float], Scenario], now: float) -> None:
        """Search one range from 0 to 1, in which the best probe lies at `now`."""
        origin = self.best

        def at(share: float) -> Probe:
            if share == now:
                return origin
            return self.attempt(origin.period, moved(origin.scenario, share))

        probes = {share: at(share) for share in (0.0, 0.5, 1.0)}
        low = self.value(probes[0.0])
        middle = self.value(probes[0.5])
        high = self.value(probes[1.0])
        if np.isinf(self.value(self.best)):
            return
        curvature = low - 2 * middle + high
        if curvature < 0:
            peak = 0.5 + (low - high) / (4 * curvature)  # of the parabola through the three
            if 0 < peak < 1:
                at(peak)
        for (left, before), (right, after) in pairwise(probes.items()):
            taps = discrete_positions(self._bench, before)
            if taps == discrete_positions(self._bench, after):
                continue
            # A voltage is furthest out just before its tap switches.
            for _ in range(_HALVINGS):
                share = (left + right) / 2
                if discrete_positions(self._bench, at(share)) == taps:
                    left = share
                else:
                    right = share


def _with_request(full: float, scenario: Scenario, share: float) -> Scenario:
    return replace(scenario, request=share * full)


def _with_consumption(zone: Ints, scenario: Scenario, share: float) -> Scenario:
    consumption = scenario.consumption.copy()
    consumption[zone] = share
    return replace(scenario, consumption=consumption)
