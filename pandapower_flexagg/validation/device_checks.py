"""Device powers against their limits and schedules, and stored energy recomputed from them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.case import DEVICE_TABLES, Case, Element
from ..core.tolerances import ENERGY_TOLERANCE_MWH
from ..results.dispatch import Dispatch, start_soc_of
from .findings import Findings
from .scope import Scope

_AVERAGES = ("p_charge_mw", "p_discharge_mw")
_NOISE_MVAR = 1e-9


def check_devices(
    findings: Findings, case: Case, rows: slice, scope: Scope, dispatch: Dispatch
) -> None:
    """Check controllable elements against their limits, and the others against their schedule."""
    devices = case.devices
    elements = devices.elements
    check = partial(findings.check, tolerance=scope.power_tolerance_mw)
    p = gather(dispatch, elements, "p_mw")
    q = gather(dispatch, elements, "q_mvar")
    check(elements, "p_mw", p, low=devices.p_min[rows], high=devices.p_max[rows])

    # A gen's reactive power is a result of the power flow, and is checked there.
    no_gen = np.array([element.table != "gen" for element in elements], dtype=bool)
    q_is_set = no_gen & np.isfinite(p)
    # What an inverter's controller decides is checked by running it.
    decided = {"p_mw": set[tuple[str, int]](), "q_mvar": set[tuple[str, int]]()}
    if (inverters := case.inverters) is not None:
        q_is_set &= inverters.places_of(elements) < 0
        saturating = compress(inverters.elements, np.isfinite(inverters.saturation_mva))
        decided = {"p_mw": set(saturating), "q_mvar": set(inverters.elements)}
    q_min, q_max = _reactive_limits(case, rows, scope, p)
    check(elements, "q_mvar", q, low=q_min, high=q_max, where=q_is_set)
    check(elements, "s_mva", np.hypot(p, q), low=0.0, high=devices.s_max, where=q_is_set)

    moving = {*elements, *case.slacks.elements}
    for table in DEVICE_TABLES:
        columns = ("p_mw",) if table == "gen" else ("p_mw", "q_mvar")
        for column in columns:
            schedule = case.schedule[table, column]
            free = moving | decided[column]
            fixed = [Element(table, row) for row in schedule if (table, row) not in free]
            scheduled = _select(schedule, fixed)[rows]
            check(fixed, column, gather(dispatch, fixed, column), low=scheduled, high=scheduled)


def _reactive_limits(case: Case, rows: slice, scope: Scope, p: Floats) -> tuple[Floats, Floats]:
    """A load keeps its power factor, unless that reaches its own limits: then those count."""
    devices = case.devices
    slope = devices.q_per_p[rows]
    least = devices.q_min[rows]
    most = devices.q_max[rows]
    with np.errstate(invalid="ignore"):
        low = slope * p + least
        high = slope * p + most
    is_load = np.array([element.table == "load" for element in devices.elements], dtype=bool)
    loads = list(compress(devices.elements, is_load))
    own_low = _select(scope.load_min_q_mvar, loads)[rows]
    own_high = _select(scope.load_max_q_mvar, loads)[rows]
    p_ends = np.stack([devices.p_min[rows], devices.p_max[rows]])
    q_ends = (slope * p_ends + least)[..., is_load]
    at_limit = (q_ends <= own_low + _NOISE_MVAR) | (q_ends >= own_high - _NOISE_MVAR)
    reaches = at_limit.any(axis=0)
    low[:, is_load] = np.where(reaches, own_low, low[:, is_load])
    high[:, is_load] = np.where(reaches, own_high, high[:, is_load])
    return low, high


def check_energy(
    findings: Findings,
    case: Case,
    rows: slice,
    dispatch: Dispatch,
    *,
    tolerance_mw: float,
    final_energy: Floats | None,
) -> Floats:
    """Check the controllable storages' energy; return how far each period passes a limit."""
    storages = case.storages
    elements = case.storage_elements
    check = partial(findings.check, elements, tolerance=ENERGY_TOLERANCE_MWH)
    charge, discharge = _charge_and_discharge(findings, case, rows, dispatch, tolerance_mw)
    with np.errstate(invalid="ignore"):
        stored_mw = charge * storages.charge_efficiency * storages.cop[rows]
        drawn_mw = discharge / storages.discharge_efficiency
        gain_mw = stored_mw - drawn_mw
    mwh_per_percent = storages.capacity / 100
    reported_start = _select(start_soc_of(dispatch), elements) * mwh_per_percent
    reported_end = gather(dispatch, elements, "soc_percent") * mwh_per_percent

    start = reported_start.copy()
    end = np.empty_like(gain_mw)
    for period in range(len(start)):
        if period > 0:
            # Only a measurement resets the count, so that small errors add up as they would.
            jump = np.abs(reported_start[period] - reported_end[period - 1])
            measured = jump > 1e-12 * storages.capacity
            start[period] = np.where(measured, reported_start[period], end[period - 1])
        end[period] = storages.retention * start[period] + case.hours * gain_mw[period]
        end[period] -= storages.drain[rows][period]

    # Below its minimum state of charge, a storage may wait or charge, but not discharge.
    below_minimum = start < storages.e_min - ENERGY_TOLERANCE_MWH
    recovering = below_minimum & (case.hours * drawn_mw <= ENERGY_TOLERANCE_MWH)
    least = np.where(recovering, 0.0, storages.least[rows])
    excess = check("e_mwh", end, low=least, high=storages.most[rows])
    known = np.isfinite(end)
    check("reported_e_mwh", reported_end, low=end, high=end, where=known)
    if final_energy is None:
        return excess
    is_last = (np.arange(case.periods) == case.periods - 1)[rows, None]
    least_final = np.minimum(final_energy, storages.most[-1])
    shortfall = check("final_e_mwh", end, low=least_final, high=np.inf, where=is_last & known)
    return np.maximum(excess, shortfall)


def _charge_and_discharge(
    findings: Findings, case: Case, rows: slice, dispatch: Dispatch, tolerance_mw: float
) -> tuple[Floats, Floats]:
    """Each period's average charging and discharging power, checked if they are reported."""
    elements = case.storage_elements
    p = gather(dispatch, elements, "p_mw")
    if not all(("storage", name) in dispatch.profiles for name in _AVERAGES):
        return np.maximum(p, 0.0), np.maximum(-p, 0.0)
    check = partial(findings.check, elements, tolerance=tolerance_mw)
    charge = gather(dispatch, elements, "p_charge_mw")
    discharge = gather(dispatch, elements, "p_discharge_mw")
    check("p_charge_less_discharge_mw", charge - discharge, low=p, high=p)

    most_charge = np.maximum(case.devices.p_max[rows, : len(elements)], 0.0)
    most_discharge = np.maximum(-case.devices.p_min[rows, : len(elements)], 0.0)
    # Charging and discharging take turns: what one uses of the period, the other lacks.
    charging_share = np.divide(
        charge - tolerance_mw, most_charge, out=np.zeros_like(p), where=most_charge > 0
    )
    discharge_left = most_discharge * np.clip(1 - charging_share, 0.0, 1.0)
    check("p_charge_mw", charge, low=0.0, high=most_charge)
    check("p_discharge_mw", discharge, low=0.0, high=discharge_left)
    return charge, discharge


def gather(dispatch: Dispatch, elements: Sequence[Element], column: str) -> Floats:
    """The (periods, elements) values of one column of the dispatch."""
    values = np.empty((len(dispatch.setpoints_mw), len(elements)))
    for table in {element.table for element in elements}:
        places = [place for place, element in enumerate(elements) if element.table == table]
        frame = dispatch.profiles[table, column]
        values[:, places] = _select(frame, [elements[place] for place in places])
    return values


def _select(frame: pd.DataFrame, elements: Sequence[Element]) -> Floats:
    return frame.reindex(columns=[element.row for element in elements]).to_numpy(dtype=float)
