"""What becomes of a dispatch under true values that it was not made for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from ..core.case import Case
from ..core.forecasts import (
    limits_under,
    natural_caps,
    schedule_changes,
    scheduled_under,
    within_horizon,
)
from ..results.dispatch import Dispatch, errors_of, first_step_of, is_schedule
from .device_checks import gather


def under_error(
    case: Case, dispatch: Dispatch, error: Floats, *, follows: bool = False
) -> Dispatch:
    """Uncontrolled elements take their true powers, and devices stay within their true limits.

    On a schedule, or if it `follows`, loads move by their error and sgens give up to their caps.
    """
    first = first_step_of(dispatch)
    elements = case.devices.elements
    rows = slice(first, first + len(error))
    # The devices' powers and the error span the whole horizon, of which the dispatch may be a part.
    whole_error = within_horizon(case, first, error)
    p = case.devices.p_baseline.copy()
    q = case.devices.q_baseline.copy()
    p[rows] = gather(dispatch, elements, "p_mw")
    q[rows] = gather(dispatch, elements, "q_mvar")

    known_error = errors_of(dispatch)
    if known_error is None and (follows or is_schedule(dispatch)):
        caps = natural_caps(case, p, q)
        if ("sgen", "max_p_mw") in dispatch.profiles:
            sgens = [i for i, element in enumerate(elements) if element.table == "sgen"]
            caps[rows, sgens] = gather(dispatch, [elements[i] for i in sgens], "max_p_mw")
        true_p = scheduled_under(case, caps, whole_error)
    else:
        least, most = limits_under(case, whole_error)
        true_p = np.clip(p, least, most)
    moved = true_p - p

    change = error.copy() if known_error is None else error - known_error
    device = case.forecasts.device
    controllable = device >= 0
    change[:, controllable] = moved[rows][:, device[controllable]]
    profiles = dict(dispatch.profiles)
    for key, added in schedule_changes(case, rows, change).items():
        profiles[key] = profiles[key][case.schedule[key].columns] + added

    # A controllable load's reactive power follows its own line.
    loads = [i for i, element in enumerate(elements) if element.table == "load"]
    true_q = q + case.devices.q_per_p * moved
    profiles["load", "q_mvar"][[elements[i].row for i in loads]] = true_q[rows][:, loads]
    return replace(dispatch, profiles=profiles, _errors=error)
