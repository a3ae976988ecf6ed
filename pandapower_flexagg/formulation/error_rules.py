"""Who bears a forecast error in a band, a schedule, an offer and a PQ area. This is ours.

Where a result must be translated back, the way back stands beside its rule.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Floats
from ..core.case import Case
from ..core.forecasts import is_table, limits_under, natural_caps, scheduled_under
from ..network import NETWORKS
from ..network.controls import Controls
from ..network.import_rules import ForecastImport, ImportRule, MoveFromBaseline, WorstImport
from .problem import Terms
from .uncertainty import DeviceRanges, ErrorRule


class Absorbed(ErrorRule):
    """For a band: the devices absorb the error, so that the setpoint is met all the same.

    Whatever happens, a device can take any power between its highest lower limit and its lowest
    upper limit. Where those cross, it is forced to some power between them.
    """

    physical = False

    def ranges(self, case: Case, terms: Terms) -> DeviceRanges:
        floor, _ = limits_under(case, case.forecasts.high)
        _, ceiling = limits_under(case, case.forecasts.low)
        return DeviceRanges(
            least=floor,
            most=np.maximum(ceiling, floor),
            low=np.minimum(ceiling - floor, 0),
            high=np.zeros(floor.shape),
        )

    def import_rule(self, case: Case, network_name: str, controls: Controls) -> ImportRule:
        return WorstImport()


@dataclass(frozen=True, kw_only=True)
class Capped(ErrorRule):
    """For a schedule: loads move by their error, and an sgen's control is its cap."""

    # Whether an sgen that is to give all that it has is planned at the top of its range.
    beyond_forecast: bool
    at_most_baseline: bool = False  # whether no sgen may exceed that plan

    def terms(self, case: Case, terms: Terms) -> Terms:
        if not self.beyond_forecast:
            return terms
        devices = terms.applied_to(case).devices
        p = np.clip(devices.p_baseline, case.devices.p_min, devices.p_max)
        q = np.clip(devices.q_baseline, devices.q_min, devices.q_max)
        caps = natural_caps(case, p, q)
        top = scheduled_under(case, caps, case.forecasts.high)
        raised = np.where(caps > p, top, devices.p_baseline)
        return replace(terms, baseline=np.array([raised, devices.q_baseline]), caps=caps)

    def ranges(self, case: Case, terms: Terms) -> DeviceRanges:
        devices = case.devices
        sgens = is_table(case, "sgen")
        most = devices.p_max
        if self.beyond_forecast:
            top = scheduled_under(case, caps_of(case, terms), case.forecasts.high)
            at_least = devices.p_min if self.at_most_baseline else devices.p_max
            most = np.where(sgens, np.maximum(top, at_least), most)
        _, certain = limits_under(case, case.forecasts.low)
        forced, _ = limits_under(case, case.forecasts.high)
        forced_up = forced - devices.p_min
        return DeviceRanges(
            least=devices.p_min,
            most=most,
            low=np.where(sgens, 0.0, certain - devices.p_max),
            high=np.where(sgens, np.maximum(forced_up, 0), forced_up),
            certain=np.where(sgens & (certain < most), certain, np.inf),
        )

    def import_rule(self, case: Case, network_name: str, controls: Controls) -> ImportRule:
        return ForecastImport()

    @staticmethod
    def powers_and_caps(case: Case, x: Floats) -> tuple[Floats, Floats]:
        """The way back: the (T, m) controls under the forecast, and the (T, d) caps in `x`."""
        caps = x[:, : len(case.devices.elements)]
        sgens = np.flatnonzero(is_table(case, "sgen"))
        powers = x.copy()
        powers[:, sgens] = np.minimum(caps, case.devices.p_max)[:, sgens]
        _, most_available = limits_under(case, case.forecasts.high)
        return powers, np.where(caps >= most_available, np.inf, caps)


class PassedOn(ErrorRule):
    """For an offer: the baseline follows the error, and a request moves the devices from there.

    The way back, which keeps reserve for the taps' losses, is `Reserve.deliverable`.
    """

    def ranges(self, case: Case, terms: Terms) -> DeviceRanges:
        assert terms.baseline is not None
        baseline = terms.baseline[0]
        forecasts = case.forecasts
        errors = forecasts.low, np.zeros(forecasts.low.shape), forecasts.high
        caps = caps_of(case, terms)
        followed = np.array([scheduled_under(case, caps, error) for error in errors])
        # (errors, lower and upper limit, T, d) the room around the baseline that follows each
        room = np.array([limits_under(case, error) for error in errors]) - followed[:, None]
        errs = followed[0] != followed[-1]
        narrower = errs | is_table(case, "sgen")
        return DeviceRanges(
            least=np.where(narrower, baseline + room[:, 0].max(axis=0), case.devices.p_min),
            most=np.where(narrower, baseline + room[:, 1].min(axis=0), case.devices.p_max),
            low=np.minimum(followed[0] - baseline, 0) * errs,
            high=np.maximum(followed[-1] - baseline, 0) * errs,
        )

    def controls(self, case: Case, ranges: DeviceRanges) -> Controls:
        return Controls(case, around=case.devices.p_baseline + ranges.high).with_headroom(
            ranges.high
        )

    def import_rule(self, case: Case, network_name: str, controls: Controls) -> ImportRule:
        undisturbed = NETWORKS[network_name](case, controls).physical
        return MoveFromBaseline(undisturbed.imports(undisturbed.flow_along(controls.baseline)))


@dataclass(frozen=True)
class FromAnyState(ErrorRule):
    """For the PQ area of one period, from any state of charge that its band or offer allows.

    The storages keep between their floors and ceilings. Where those cross, the state forces some
    power between them: one more disturbance.
    """

    of_band: ErrorRule
    period: int
    floor: Floats  # (s) MW
    ceiling: Floats

    def applies(self, case: Case, network_name: str) -> bool:
        return True

    def terms(self, case: Case, terms: Terms) -> Terms:
        return replace(terms, deferred_recovery=False)

    def ranges(self, case: Case, terms: Terms) -> DeviceRanges:
        ranges = self.of_band.ranges(case, terms)
        storages = np.s_[self.period, : len(self.floor)]
        crossed = self.ceiling < self.floor - 1e-9 * case.storages.capacity
        ranges.least[storages] = self.floor
        ranges.most[storages] = np.maximum(self.ceiling, self.floor)
        ranges.low[storages] = np.where(crossed, self.ceiling - self.floor, 0.0)
        return ranges

    def controls(self, case: Case, ranges: DeviceRanges) -> Controls:
        controls = Controls(case, around=case.devices.p_baseline + ranges.high)
        forced_storages = ranges.low * is_table(case, "storage")
        return controls.with_headroom(ranges.high).with_headroom(forced_storages)

    def import_rule(self, case: Case, network_name: str, controls: Controls) -> ImportRule:
        """The outline takes the exchange in each scenario itself."""
        return WorstImport() if isinstance(self.of_band, Absorbed) else ForecastImport()


def caps_of(case: Case, terms: Terms) -> Floats:
    """(T, d) of a baseline; for devices other than sgens, their powers."""
    assert terms.baseline is not None
    return natural_caps(case, *terms.baseline) if terms.caps is None else terms.caps
