"""Problems under forecast error, and with the deadbands of tap controllers. This is ours.

Each call promises something else about an error. Its `ErrorRule` turns the error into narrower
limits for the devices, and into disturbances that the network model takes at their worst.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Floats
from ..core.case import Case
from ..network import NETWORKS
from ..network.base import Network
from ..network.composing import deadbands_of, regulated, with_outages
from ..network.controls import Controls
from ..network.disturbances import Disturbances
from ..network.import_rules import ImportRule
from ..network.robust import Robust
from .problem import Problem, Terms


@dataclass(frozen=True)
class DeviceRanges:
    """(T, d) MW. A device's power is its control, plus a disturbance from `low` to `high`."""

    least: Floats  # the limits of the control
    most: Floats
    low: Floats
    high: Floats
    certain: Floats | None = None  # a curtailable sgen may fall short of what it is asked beyond


class ErrorRule(ABC):
    """Who bears a forecast error."""

    physical = True  # whether the result is for the model in which setpoints are met

    def applies(self, case: Case, network_name: str) -> bool:
        """Whether there is anything to bear."""
        return case.forecasts.uncertain or regulated(case, network_name)

    def terms(self, case: Case, terms: Terms) -> Terms:
        """As they are under the error."""
        return terms

    @abstractmethod
    def ranges(self, case: Case, terms: Terms) -> DeviceRanges:
        """What the error leaves of the devices' limits, and how it moves them."""

    def controls(self, case: Case, ranges: DeviceRanges) -> Controls:
        """For the case with those limits."""
        return Controls(case)

    @abstractmethod
    def import_rule(self, case: Case, network_name: str, controls: Controls) -> ImportRule:
        """What counts as the import."""


def robust_problem(case: Case, network_name: str, terms: Terms, rule: ErrorRule) -> Problem:
    """The problem whose solutions hold for every error and every tap position that is accepted."""
    if not rule.applies(case, network_name):
        plain = (Problem.physical if rule.physical else Problem.of)(case, network_name, terms)
        return replace(plain, network=plain.network.screened())
    terms = rule.terms(case, terms)
    ranges = rule.ranges(case, terms)
    disturbances = _disturbances(case, network_name, ranges)
    narrowed = replace(case.devices, p_min=ranges.least, p_max=ranges.most)
    case = terms.applied_to(replace(case, devices=narrowed))
    controls = rule.controls(case, ranges)

    def make(case: Case, controls: Controls) -> Network:
        model = NETWORKS[network_name](case, controls)
        return model.physical if rule.physical else model

    if len(disturbances.node):
        imports = rule.import_rule(case, network_name, controls)
        inner = make(case, controls.disturbed(disturbances, firm_import=imports.firm))
        network = with_outages(Robust(inner, controls, disturbances, imports), make, disturbances)
    else:
        network = with_outages(make(case, controls), make, None)
    return Problem(network.screened(), terms.storage(case, controls))


def _disturbances(case: Case, network_name: str, ranges: DeviceRanges) -> Disturbances:
    """The ranges of the devices, the errors of all that is not controllable, and the deadbands."""
    devices = case.devices
    forecasts = case.forecasts
    certain = np.full(ranges.low.shape, np.inf) if ranges.certain is None else ranges.certain
    curtailable = np.asarray(np.isfinite(certain).any(axis=0))
    own = np.flatnonzero((ranges.high > ranges.low).any(axis=0) | curtailable)
    fixed = np.flatnonzero(forecasts.erring & (forecasts.device < 0))
    unit = devices.sign * (1 + 1j * devices.q_per_p)
    elements = [devices.elements[i] for i in own] + [forecasts.elements[i] for i in fixed]
    inverter = case.inverters.places_of(elements) if case.inverters else np.full(len(elements), -1)
    powers = Disturbances(
        node=np.r_[devices.node[own], forecasts.node[fixed]],
        unit=np.c_[unit[:, own], forecasts.unit[:, fixed]],
        low=np.c_[ranges.low[:, own], forecasts.low[:, fixed]],
        high=np.c_[ranges.high[:, own], forecasts.high[:, fixed]],
        control=np.r_[np.where(curtailable[own], own, -1), np.full(len(fixed), -1)],
        certain=np.c_[certain[:, own], np.full((case.periods, len(fixed)), np.inf)],
        of_state=np.r_[own < len(case.storage_elements), np.zeros(len(fixed), bool)],
        inverter=inverter,
    )
    return deadbands_of(case, powers) if regulated(case, network_name) else powers
