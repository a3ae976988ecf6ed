"""Device powers against their limits and schedules, and stored energy recomputed from them."""

from __future__ import annotations

from collections.abc import Sequence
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
    elements = case.devices.elements
    tolerance_mw = scope.power_tolerance_mw
    p = gather(dispatch, elements, "p_mw")
    q = gather(dispatch, elements, "q_mvar")
    findings.check(elements, "p_mw", p, (devices.p_min[rows], devices.p_max[rows]), tolerance_mw)

    # A gen's reactive power is a result of the power flow, and is checked there.
    given = np.array([element.table != "gen" for element in elements], dtype=bool)
    given = given & np.isfinite(p)
    q_limits = _reactive_limits(case, rows, scope, p)
    findings.check(elements, "q_mvar", q, q_limits, tolerance_mw, given)
    findings.check(elements, "s_mva", np.hypot(p, q), (0.0, devices.s_max), tolerance_mw, given)

    moving = {*elements, *case.slacks.elements}
    for table in DEVICE_TABLES:
        for column in ("p_mw",) if table == "gen" else ("p_mw", "q_mvar"):
            schedule = case.schedule[table, column]
            fixed = [Element(table, row) for row in schedule if (table, row) not in moving]
            planned = schedule[[element.row for element in fixed]].to_numpy(dtype=float)[rows]
            actual = gather(dispatch, fixed, column)
            findings.check(fixed, column, actual, (planned, planned), tolerance_mw)


def _reactive_limits(case: Case, rows: slice, scope: Scope, p: Floats) -> tuple[Floats, Floats]:
    """A load keeps its power factor, unless that reaches its own limits: then those count."""
    devices = case.devices
    slope = devices.q_per_p[rows]
    least = devices.q_min[rows]
    most = devices.q_max[rows]
    with np.errstate(invalid="ignore"):
        low = slope * p + least
        high = slope * p + most
    loads = np.array([element.table == "load" for element in devices.elements], dtype=bool)
    own = list(compress(devices.elements, loads))
    own_low, own_high = (_select(frame, own)[rows] for frame in scope.load_q_mvar)
    ends = (slope * np.stack([devices.p_min[rows], devices.p_max[rows]]) + least)[..., loads]
    reaches = ((ends <= own_low + _NOISE_MVAR) | (ends >= own_high - _NOISE_MVAR)).any(axis=0)
    low[:, loads] = np.where(reaches, own_low, low[:, loads])
    high[:, loads] = np.where(reaches, own_high, high[:, loads])
    return low, high


def check_energy(
    findings: Findings,
    case: Case,
    rows: slice,
    dispatch: Dispatch,
    tolerance_mw: float,
    final_energy: Floats | None,
) -> Floats:
    """Check the controllable storages' energy; return how far each period passes a limit."""
    storages = case.storages
    elements = case.storage_elements
    charge, discharge = _charge_and_discharge(findings, case, rows, dispatch, tolerance_mw)
    with np.errstate(invalid="ignore"):
        gain = (
            charge * storages.charge_efficiency * storages.cop[rows]
            - discharge / storages.discharge_efficiency
        )
    mwh_per_percent = storages.capacity / 100
    starts = _select(start_soc_of(dispatch), elements) * mwh_per_percent
    reported = gather(dispatch, elements, "soc_percent") * mwh_per_percent

    energy = np.empty_like(gain)
    began = np.empty_like(gain)
    for period, start in enumerate(starts):
        if period:
            # Only a measurement resets the count, so that small errors add up as they would.
            measured = np.abs(start - reported[period - 1]) > 1e-12 * storages.capacity
            start = np.where(measured, start, energy[period - 1])
        began[period] = start
        energy[period] = storages.retention * start + case.hours * gain[period]
        energy[period] -= storages.drain[rows][period]

    tolerance = ENERGY_TOLERANCE_MWH
    # Below its reserve, a storage may wait or charge. It must not make matters worse.
    drawn = case.hours * discharge / storages.discharge_efficiency
    recovering = (began < storages.e_min - tolerance) & (drawn <= tolerance)
    limits = np.where(recovering, 0.0, storages.least[rows]), storages.most[rows]
    excess = findings.check(elements, "e_mwh", energy, limits, tolerance)
    known = np.isfinite(energy)
    findings.check(elements, "reported_e_mwh", reported, (energy, energy), tolerance, known)
    if final_energy is not None:
        last = (np.arange(case.periods) == case.periods - 1)[rows, None]
        limits = np.minimum(final_energy, storages.most[-1]), np.full_like(final_energy, np.inf)
        short = findings.check(elements, "final_e_mwh", energy, limits, tolerance, last & known)
        excess = np.maximum(excess, short)
    return excess


def _charge_and_discharge(
    findings: Findings, case: Case, rows: slice, dispatch: Dispatch, tolerance_mw: float
) -> tuple[Floats, Floats]:
    """Each period's average charging and discharging power, checked if they are reported."""
    elements = case.storage_elements
    p = gather(dispatch, elements, "p_mw")
    if not all(("storage", name) in dispatch.profiles for name in _AVERAGES):
        return np.maximum(p, 0.0), np.maximum(-p, 0.0)
    charge, discharge = (gather(dispatch, elements, name) for name in _AVERAGES)
    findings.check(elements, "p_charge_less_discharge_mw", charge - discharge, (p, p), tolerance_mw)

    most_in = np.maximum(case.devices.p_max[rows, : len(elements)], 0.0)
    most_out = np.maximum(-case.devices.p_min[rows, : len(elements)], 0.0)
    # Charging and discharging take turns: what one uses of the period, the other lacks.
    share_in = np.divide(charge - tolerance_mw, most_in, np.zeros_like(p), where=most_in > 0)
    left_out = most_out * np.clip(1 - share_in, 0.0, 1.0)
    findings.check(elements, "p_charge_mw", charge, (0.0, most_in), tolerance_mw)
    findings.check(elements, "p_discharge_mw", discharge, (0.0, left_out), tolerance_mw)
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
