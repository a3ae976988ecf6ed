"""Sequences that aim at the limits which a band comes nearest to.

A survey asks for both edges in every period. Each sequence then takes the nearest limit that is
left, searches for its worst scenario, and requests that where the limit is nearest.

A limit's *nearness* is its excess, as a share of how far the survey moved it: negative while the
limit holds. A *side* is the direction of a request: 0 for down and 1 for up.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats
from ..results.flexibility import promise_of
from ..results.history import Record
from .probes import Bench, Probe, Prober, Scenario, Trial
from .search import Search, Sensitivities
from .sequences import draw_prices, spend
from .tap_starts import at_deadband_edge

_DIRECTIONS = np.array([-1.0, 1.0])  # arrays of two rows hold the downward one first
_OTHER_PERIODS = 2  # in which a search tries its corner, before it settles on one
# Limits whose excesses correlate like this count as one, such as the voltages along a feeder.
_ALIKE = 0.95
# Each sequence that aimed at a limit makes it count as this much further away.
_AIMED_PENALTY = 0.25
_SEARCHED_PENALTY = 10.0  # and this much in the period that was searched
# A search's effort grows with the horizon, as that of a sequence does.
_LEAST_PROBES = 24
_LEAST_ZONES = 4
_PERIODS_PER_ZONE = 8


class Aiming:
    """Makes one aimed sequence after another."""

    def __init__(self, bench: Bench, rng: np.random.Generator) -> None:
        self._bench = bench
        self._rng = rng
        self._budget = promise_of(bench.flex).plan.activation_budget()
        self._largest_request = np.minimum(self._budget.periods, 1.0)  # (2, T)
        self._history: list[Record] = []  # without any request
        self._survey: list[Probe] = []
        self._run_survey()

        unknown = np.full(len(bench.margins.limits), np.nan)
        excess = np.array(
            [unknown if each.excess is None else each.excess for each in self._survey]
        )
        self._excess = pd.DataFrame(np.where(np.isfinite(excess), excess, np.nan))
        spread = (self._excess.max() - self._excess.min()).to_numpy()
        self._scale = np.fmax(spread, bench.margins.tolerance)
        self._nearness = np.array([self._nearness_of(probe) for probe in self._survey])
        self._period = np.array([probe.period for probe in self._survey])
        self._side = np.array([int(probe.scenario.request > 0) for probe in self._survey])
        self._priority = self._nearness.copy()  # (probes, L) the highest is aimed at next
        self._requested = np.zeros((2, bench.case.periods), bool)

    def next_trial(self) -> Trial:
        """Aim at the nearest limit that earlier sequences have left."""
        place, limit = divmod(int(self._priority.argmax()), self._priority.shape[1])
        start = self._survey[place]
        side = self._side[place]
        urgency = self._by_period(self._nearness[:, limit])[side]
        if self._worst_nearness(start) > 0:
            prober = Prober(self._bench, start.prices)
            worst = start
        else:
            prober, worst = self._search(start, limit, urgency)
        self._lower_priority(place, limit)
        urgency[worst.period] = np.inf
        trial = prober.follow(self._scenarios(worst, side, urgency))
        if worst.excess is None:
            return replace(trial, aim=f"the setpoint in step {worst.period}")
        if self._worst_nearness(worst) > 0:
            limit = int(self._nearness_of(worst).argmax())
        return replace(trial, aim=f"{self._bench.margins.limits[limit]} in step {worst.period}")

    def _run_survey(self) -> None:
        """Probe each edge twice, with opposite costs, charges, errors and starting taps."""
        case = self._bench.case
        prices = draw_prices(case.devices.elements, self._rng)
        probers = [Prober(self._bench, prices), Prober(self._bench, -prices)]
        storages = len(case.storage_elements)
        errors = len(case.forecasts.elements)
        for period in range(case.periods):
            idle = probers[0].probe(self._history, self._idle())
            self._survey.append(idle)
            if idle.record is None:
                return
            for consumption, prober in enumerate(probers):
                # Those that the costs want to charge have room for it.
                charge = np.where(prober.prices[:storages] > 0, 1.0, 0.0)
                voltage_direction = -1.0 if consumption else 1.0
                state = Scenario(
                    request=0.0,
                    consumption=np.full(errors, float(consumption)),
                    charge=charge,
                    tap_pos=at_deadband_edge(self._bench, idle, voltage_direction),
                )
                for request in _DIRECTIONS * self._largest_request[:, period]:
                    scenario = replace(state, request=request)
                    self._survey.append(prober.probe(self._history, scenario))
            self._history.append(idle.record)

    def _idle(self) -> Scenario:
        """No request, and every forecast error in the middle of its range."""
        errors = len(self._bench.case.forecasts.elements)
        return Scenario(request=0.0, consumption=np.full(errors, 0.5))

    def _nearness_of(self, probe: Probe) -> Floats:
        """(L) the excesses, as shares of how far the survey moved each. Positive ones fail."""
        if probe.excess is None:
            return np.full(len(self._scale), np.inf)
        return probe.excess / self._scale

    def _worst_nearness(self, probe: Probe) -> float:
        return float(self._nearness_of(probe).max())

    def _by_period(self, values: Floats) -> Floats:
        """(2, T) the highest of the survey's `values` in each direction and period."""
        highest = np.full(self._requested.shape, -np.inf)
        np.maximum.at(highest, (self._side, self._period), values)
        return highest

    def _search(self, start: Probe, limit: int, urgency: Floats) -> tuple[Prober, Probe]:
        """The worst probe that is found for the limit, and the prober with its costs."""
        periods = self._bench.case.periods
        most_zones = max(_LEAST_ZONES, periods // _PERIODS_PER_ZONE)
        slopes = Sensitivities(self._bench, start, limit, most_zones)
        prober = Prober(self._bench, slopes.prices(self._rng))
        most_probes = max(_LEAST_PROBES, periods // 2)
        search = Search(prober, self._history, limit, most_probes)
        for scenario in (*slopes.corners(start.scenario), start.scenario):
            search.attempt(start.period, scenario)
        corner = search.best.scenario
        others = [t for t in np.argsort(-urgency) if t != start.period and t < len(self._history)]
        for period in others[:_OTHER_PERIODS]:
            search.attempt(period, corner)
        search.refine(slopes.error_zones)
        # On its way, the search may have broken another limit.
        failing = max(search.tried, key=self._worst_nearness)
        return prober, failing if self._worst_nearness(failing) > 0 else search.best

    def _lower_priority(self, place: int, limit: int) -> None:
        """Turn the next sequences to other limits, or else to other periods."""
        idle = np.array([probe.scenario.request == 0 for probe in self._survey])
        same_side = (self._side == self._side[place]) | idle
        same_period = same_side & (self._period == self._period[place])
        alike = self._alike(limit) | (self._survey[place].excess is None)
        self._priority[np.ix_(same_side, alike)] -= _AIMED_PENALTY
        searched = np.ix_(same_period, alike)
        self._priority[searched] = np.minimum(self._priority[searched], 0.0) - _SEARCHED_PENALTY

    def _alike(self, limit: int) -> Bools:
        """(L) which limits rise and fall with this one."""
        centred = (self._excess - self._excess.mean()).fillna(0.0).to_numpy()
        lengths = np.linalg.norm(centred, axis=0)
        alike = centred[:, limit] @ centred > _ALIKE * lengths * lengths[limit]
        alike[limit] = True
        return alike

    def _scenarios(self, worst: Probe, side: int, urgency: Floats) -> list[Scenario]:
        """The worst scenario in the most urgent periods, as far as the budget reaches.

        In the periods left, the other direction repeats the survey's nearest probes.
        """
        shares = self._spend_budget(worst, side, urgency)
        self._requested |= shares > 0

        scenarios = [self._idle()] * self._bench.case.periods
        for period in np.flatnonzero(shares[side]):
            request = _DIRECTIONS[side] * shares[side, period]
            scenarios[period] = replace(worst.scenario, request=request)
        other = 1 - side
        nearest = self._nearness.max(axis=1)
        for period in np.flatnonzero(shares[other]):
            places = np.flatnonzero((self._side == other) & (self._period == period))
            repeated = self._survey[places[nearest[places].argmax()]] if len(places) else worst
            request = _DIRECTIONS[other] * shares[other, period]
            scenarios[period] = replace(repeated.scenario, request=request)
        scenarios[worst.period] = worst.scenario
        return scenarios

    def _spend_budget(self, worst: Probe, side: int, urgency: Floats) -> Floats:
        """(2, T) the shares of the reserve to request. `side` has the first choice of periods."""
        band = self._bench.flex.band
        has_reserve = np.ones(self._requested.shape, bool)
        if self._bench.flex.baseline is not None:
            edges = band[["p_min_mw", "p_max_mw"]].to_numpy().T
            has_reserve = edges != band["p_base_mw"].to_numpy()
        has_reserve[side, worst.period] = True
        shares = np.zeros(self._requested.shape)
        shares[side] = spend(has_reserve[side].astype(float), urgency, self._budget, side)

        other = 1 - side
        nearest = self._by_period(self._nearness.max(axis=1))[other]
        other_urgency = np.where(self._requested[other], -np.inf, nearest)
        free = has_reserve[other] & (shares[side] == 0)
        shares[other] = spend(free.astype(float), other_urgency, self._budget, other)
        return shares
