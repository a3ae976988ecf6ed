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
    given = {"heat_mw": heat_mw, "cop": cop}
    sizes = {"max_p_mw": max_p_mw, "store_mwh": store_mwh}
    if faults := list(_faults(net, len(index), bus, given, sizes, soc_percent)):
        raise InputError(faults)
    heat, factor = (
        np.full(len(index), float(each)) if is_number(each) else per_period(name, each, index)
        for name, each in given.items()
    )
    power = np.minimum(heat / factor, max_p_mw)
    if hours is not None:
        start = soc_percent / 100 * store_mwh
        power = _thermostat(hours * heat, hours * factor, max_p_mw, start, store_mwh)
    columns = {"bus": [bus], "name": "heat pump", "type": "heat pump", "soc_percent": soc_percent}
    columns |= {"max_e_mwh": store_mwh, "min_p_mw": 0.0, "max_p_mw": max_p_mw}
    series = {"p_mw": [power], "drain_mw": [heat], "cop": [factor]}
    return add_storages(net, profiles, index, columns, series)


def _thermostat(drawn: Floats, per_mw: Floats, most: float, start: float, store: float) -> Floats:
    """The powers that hold the store at its `start`, or as much fuller as later periods need."""
    needed = np.zeros(len(drawn))  # at each period's end
    for t in reversed(range(1, len(drawn))):
        needed[t - 1] = np.clip(needed[t] + drawn[t] - per_mw[t] * most, 0, store)
    power = np.zeros(len(drawn))
    energy = start
    for t in range(len(drawn)):
        power[t] = np.clip((max(start, needed[t]) - energy + drawn[t]) / per_mw[t], 0, most)
        energy += per_mw[t] * power[t] - drawn[t]
    return power


def _faults(
    net: pandapowerNet,
    periods: int,
    bus: Any,
    series: dict[str, Any],
    sizes: dict[str, Any],
    soc_percent: Any,
) -> Iterator[Fault]:
    if not (is_number(bus) and bus in net.bus.index):
        yield Fault(f"bus={bus!r} is not an index of net.bus.")
    for name, size in sizes.items():
        if not (is_number(size) and 0 < size < np.inf):
            yield Fault(f"{name}={size!r} must be a number above 0.")
    if not (is_number(soc_percent) and 0 <= soc_percent <= 100):
        yield Fault(f"soc_percent={soc_percent!r} must be a number from 0 to 100.")
    for name, values in series.items():
        yield from (
            faults := list(series_faults(name, values, None if is_number(values) else periods))
        )
        if not faults and (low := flat(values) <= 0 if name == "cop" else flat(values) < 0).any():
            where = (
                ""
                if is_number(values)
                else f", but is not at step {shortlist(np.flatnonzero(low))}"
            )
            yield Fault(f"{name} must be {'above 0' if name == 'cop' else '0 or more'}{where}.")
