"""A heat pump with its store, as a storage that only charges."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from ..core.arrays import Floats
from ..errors import Fault, InputError, shortlist
from ..options.checks import flat, is_number, per_period, series_faults
from .adding import ProfileDict, add_storages, periods_of


def add_heat_pump(
    net: pandapowerNet,
    profiles: ProfileDict,
    bus: int,
    *,
    max_p_mw: float,
    heat_mw: ArrayLike,
    cop: ArrayLike,
    store_mwh: float,
    soc_percent: float = 50,
) -> pd.Index:
    """Add a heat pump and its heat store to the net and the profiles, as a storage.

    Its schedule follows the heat demand. Where that is more than the pump can give, the store
    helps: it is filled beforehand if need be, and brought back to `soc_percent` afterwards.

    Parameters
    ----------
    net, profiles
        Both are changed. The profiles give the periods.
    bus
        Where it is connected.
    max_p_mw
        The most electric power.
    heat_mw, cop
        The heat demand and the coefficient of performance: numbers, or one per period.
    store_mwh, soc_percent
        The heat that the store holds, and how full it starts.

    Returns
    -------
    pandas.Index
        With the new row of `net.storage`.

    Raises
    ------
    InputError
        With every fault. Nothing is changed then.
    """
    index, hours = periods_of(net, profiles)
    faults = [
        *_bus_faults(net, bus),
        *_size_faults(max_p_mw, store_mwh, soc_percent),
        *_profile_faults("heat_mw", heat_mw, len(index), may_be_zero=True),
        *_profile_faults("cop", cop, len(index), may_be_zero=False),
    ]
    if faults:
        raise InputError(faults)
    heat = _profile("heat_mw", heat_mw, index)
    factor = _profile("cop", cop, index)
    if hours is None:
        power = np.minimum(heat / factor, max_p_mw)
    else:
        power = _thermostat(
            demand_mwh=hours * heat,
            mwh_per_mw=hours * factor,
            max_p_mw=max_p_mw,
            start_mwh=soc_percent / 100 * store_mwh,
            store_mwh=store_mwh,
        )
    columns = {
        "bus": [bus],
        "name": "heat pump",
        "type": "heat pump",
        "soc_percent": soc_percent,
        "max_e_mwh": store_mwh,
        "min_p_mw": 0.0,
        "max_p_mw": max_p_mw,
    }
    series = {"p_mw": [power], "drain_mw": [heat], "cop": [factor]}
    return add_storages(net, profiles, index, columns, series)


def _profile(name: str, values: Any, index: pd.Index) -> Floats:
    if is_number(values):
        return np.full(len(index), float(values))
    return per_period(name, values, index)


def _thermostat(
    *, demand_mwh: Floats, mwh_per_mw: Floats, max_p_mw: float, start_mwh: float, store_mwh: float
) -> Floats:
    """The powers that hold the store at its start, or as much fuller as later periods need."""
    periods = len(demand_mwh)
    needed = np.zeros(periods)  # at each period's end
    for t in reversed(range(1, periods)):
        needed_before = needed[t] + demand_mwh[t] - mwh_per_mw[t] * max_p_mw
        needed[t - 1] = np.clip(needed_before, 0, store_mwh)
    power = np.zeros(periods)
    energy = start_mwh
    for t in range(periods):
        target = max(start_mwh, needed[t])
        power[t] = np.clip((target - energy + demand_mwh[t]) / mwh_per_mw[t], 0, max_p_mw)
        energy += mwh_per_mw[t] * power[t] - demand_mwh[t]
    return power


def _bus_faults(net: pandapowerNet, bus: Any) -> Iterator[Fault]:
    if not (is_number(bus) and bus in net.bus.index):
        yield Fault(f"bus={bus!r} is not an index of net.bus.")


def _size_faults(max_p_mw: Any, store_mwh: Any, soc_percent: Any) -> Iterator[Fault]:
    for name, size in (("max_p_mw", max_p_mw), ("store_mwh", store_mwh)):
        if not (is_number(size) and 0 < size < np.inf):
            yield Fault(f"{name}={size!r} must be a number above 0.")
    if not (is_number(soc_percent) and 0 <= soc_percent <= 100):
        yield Fault(f"soc_percent={soc_percent!r} must be a number from 0 to 100.")


def _profile_faults(name: str, values: Any, periods: int, *, may_be_zero: bool) -> list[Fault]:
    """Of a number, or of one per period."""
    is_single = is_number(values)
    faults = list(series_faults(name, values, None if is_single else periods))
    if faults:
        return faults
    too_low = flat(values) < 0 if may_be_zero else flat(values) <= 0
    if not too_low.any():
        return []
    allowed = "0 or more" if may_be_zero else "above 0"
    where = "" if is_single else f", but is not at step {shortlist(np.flatnonzero(too_low))}"
    return [Fault(f"{name} must be {allowed}{where}.")]
