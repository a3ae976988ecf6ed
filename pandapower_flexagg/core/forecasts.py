"""What an error of the forecast does to a case.

An *error* is an array of (T, u) MW for the elements of `case.forecasts`, in their tables' signs.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .arrays import Bools, Floats
from .case import Case

_NOISE = 1e-6  # of a power


def is_table(case: Case, table: str) -> Bools:
    """(d) which devices are rows of this table."""
    return np.array([element.table == table for element in case.devices.elements], bool)


def of_devices(case: Case, error: Floats) -> Floats:
    """(T, d) the devices' part of an error."""
    device = case.forecasts.device
    part = np.zeros(case.devices.p_baseline.shape)
    part[:, device[device >= 0]] = error[:, device >= 0]
    return part


def limits_under(case: Case, error: Floats) -> tuple[Floats, Floats]:
    """(T, d) a load's limits move with its error, and so does an sgen's available power."""
    devices = case.devices
    forecasts = case.forecasts
    moved = of_devices(case, error)
    # An sgen falls below 0 only as far as it draws power on standby.
    standby = np.minimum(np.minimum(devices.p_baseline + moved, devices.p_max), 0)
    available = np.maximum(forecasts.available + moved, standby)
    available = np.minimum(available, forecasts.rated)
    is_erring_sgen = is_table(case, "sgen") & (moved != 0)
    p_min = np.where(
        is_erring_sgen, np.minimum(forecasts.must_run, available), devices.p_min + moved
    )
    p_max = np.where(is_erring_sgen, available, devices.p_max + moved)
    return p_min, p_max


def natural_caps(case: Case, p: Floats, q: Floats) -> Floats:
    """(T, d) an sgen that is scheduled at all that it has gives more if it can, within `sn_mva`."""
    devices = case.devices
    circle = np.sqrt(np.maximum(devices.s_max**2 - q**2, p**2))  # what `q` leaves of `sn_mva`
    circle_binds = circle < case.forecasts.rated * (1 - _NOISE)
    cap = np.where(circle_binds, circle, np.inf)
    is_uncurtailed = p >= devices.p_max - _NOISE * np.abs(devices.p_max)
    return np.where(is_uncurtailed & is_table(case, "sgen"), cap, p)


def scheduled_under(case: Case, caps: Floats, error: Floats) -> Floats:
    """(T, d) the powers on a schedule: loads move by their error, and sgens stop at their caps."""
    shift = of_devices(case, error) * is_table(case, "load")
    p_min, p_max = limits_under(case, error)
    return np.clip(caps + shift, p_min, p_max)


def realised(case: Case, error: Floats) -> Case:
    """The case that this error makes true."""
    forecasts = case.forecasts
    p_min, p_max = limits_under(case, error)
    plan = case.devices.p_baseline + of_devices(case, error)
    is_fixed = (forecasts.device < 0) & (forecasts.node >= 0)
    demand = case.fixed_demand.copy()
    periods = np.flatnonzero(error.any(axis=1))
    added = (error * forecasts.unit)[periods][:, is_fixed]
    np.add.at(demand, (periods[:, None], forecasts.node[is_fixed]), added)
    schedule = dict(case.schedule)
    for key, change in schedule_changes(case, slice(None), error).items():
        schedule[key] = schedule[key] + change
    devices = replace(case.devices, p_min=p_min, p_max=p_max, p_baseline=plan)
    return replace(case, devices=devices, fixed_demand=demand, schedule=schedule)


def schedule_changes(case: Case, rows: slice, error: Floats) -> dict[tuple[str, str], Floats]:
    """What the error of some periods adds to the tables of `case.schedule`."""
    loads = case.schedule["load", "p_mw"].shape[1]
    return {
        ("load", "p_mw"): error[:, :loads],
        ("load", "q_mvar"): (error * case.forecasts.unit[rows].imag)[:, :loads],
        ("sgen", "p_mw"): error[:, loads:],
    }


def within_horizon(case: Case, first: int, error: Floats) -> Floats:
    """(T, u) from the error of the periods from `first` on."""
    whole = np.zeros(case.forecasts.low.shape)
    whole[first : first + len(error)] = error
    return whole


def with_share_of_error(case: Case, share: float) -> Case:
    """The case with only this share of each error's range."""
    low = share * case.forecasts.low
    high = share * case.forecasts.high
    return replace(case, forecasts=replace(case.forecasts, low=low, high=high))
