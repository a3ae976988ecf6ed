"""Putting a case's model together from a plain one, its disturbances and its outages."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..core.case import Case
from .base import Network
from .controls import Controls
from .disturbances import Disturbances
from .import_rules import ImportRule
from .outages import case_after, controls_after, disturbances_after
from .robust import Robust
from .worst_of import Part, WorstOf


def regulated(case: Case, network_name: str) -> bool:
    """Whether tap controllers are run. With inverters, the AC model stands in for DC."""
    return case.has_tap_control and (network_name != "dc" or case.inverters is not None)


def deadbands_of(case: Case, powers: Disturbances | None = None) -> Disturbances:
    """The voltages that the tap controllers accept, after any disturbances of the `powers`."""
    if powers is None:
        none = np.zeros((case.periods, 0))
        powers = Disturbances.of(np.zeros(0, int), none.astype(complex), none, np.zeros(0, int))
    _, control = case.regulation
    return powers.with_deadbands(control.node, control.vm_high - control.middle)


def with_outages(
    intact: Network, make: Callable[[Case, Controls], Network], disturbances: Disturbances | None
) -> Network:
    """Beside the intact grid, a model from `make` for each outage, under these disturbances."""
    parts = [Part.of(intact, None)]
    for outage in intact.case.outages:
        case = case_after(intact.case, outage)
        controls = controls_after(intact.controls, outage)
        if disturbances is None:
            model = make(case, controls)
        else:
            own = disturbances_after(disturbances, outage)
            model = Robust(make(case, controls.disturbed(own)), controls, own, ImportRule())
        parts.append(Part.of(model, outage))
    return WorstOf(parts) if len(parts) > 1 else intact
