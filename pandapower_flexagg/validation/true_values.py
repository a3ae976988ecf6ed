"""What becomes of a dispatch under true values that it was not made for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from ..core.case import FORECAST_TABLES, Case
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
    whole = within_horizon(case, first, error)
    p = case.devices.p_plan.copy()
    q = case.devices.q_plan.copy()
    p[rows], q[rows] = (gather(dispatch, elements, column) for column in ("p_mw", "q_mvar"))
    made_for = errors_of(dispatch)
    if made_for is None and (follows or is_schedule(dispatch)):
        caps = natural_caps(case, p, q)
        if ("sgen", "max_p_mw") in dispatch.profiles:
            sgens = [i for i, element in enumerate(elements) if element.table == "sgen"]
            caps[rows, sgens] = gather(dispatch, [elements[i] for i in sgens], "max_p_mw")
        true = scheduled_under(case, caps, whole)
    else:
        true = np.clip(p, *limits_under(case, whole))
    change = error - (0.0 if made_for is None else made_for)
    device = case.forecasts.device
    change[:, device >= 0] = (true - p)[rows][:, device[device >= 0]]
    profiles = dict(dispatch.profiles)
    for key, added in schedule_changes(case, rows, change).items():
        profiles[key] = profiles[key][case.schedule[key].columns] + added
    # A controllable load's reactive power follows its own line.
    loads = [i for i, element in enumerate(elements) if element.table == FORECAST_TABLES[0]]
    along = (q + case.devices.q_per_p * (true - p))[rows][:, loads]
    profiles["load", "q_mvar"][[elements[i].row for i in loads]] = along
    return replace(dispatch, profiles=profiles, _errors=error)
