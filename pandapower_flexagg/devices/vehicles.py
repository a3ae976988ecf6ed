"""Charging sessions as storages: one per stay, which holds the energy received since arrival."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..adapter.tables.sizes import MAX_DEVICE_PERIODS
from ..adapter.vehicles import VEHICLE_TYPE
from ..core.arrays import Floats
from ..errors import InputError
from ..files.session_files import SessionWords
from .adding import ProfileDict, add_storages, periods_of
from .stays import Stays, read_stays

_SMALLEST_MWH = 1e-6  # a storage needs a capacity, even for a stay without a need
_POWERS = ("p_mw", "min_p_mw", "max_p_mw")
_ENERGIES = ("min_e_mwh", "max_e_mwh")


def add_vehicles(net: pandapowerNet, profiles: ProfileDict, sessions: pd.DataFrame) -> pd.Index:
    """Add a storage for each stay at a charger to the net and the profiles.

    Its schedule charges on arrival. In a period that a stay covers in part, it gets that part of
    the charger's power. A stay that reaches beyond the horizon needs the share of its energy that
    its time within it makes up. Stays outside the horizon are left out, with their faults.

    Beyond 5,000,000 storages times periods, the new profiles have sparse columns. Only `backtest`
    takes so many.

    Parameters
    ----------
    net, profiles
        Both are changed. The profiles give the periods, and need an index of times.
    sessions
        A row per stay: `bus`, `arrival`, `departure`, `energy_mwh` (needed by then) and `max_p_mw`.
        Optional are `max_energy_mwh` (until it is full; else the need) and `min_p_mw` (negative to
        feed back, though never below its charge on arrival). Times without a zone are on the
        profiles' clock.

    Returns
    -------
    pandas.Index
        The new rows of `net.storage`, in the order of the stays. Each is named after its row.

    Raises
    ------
    InputError
        With every faulty row. Nothing is changed then.
    """
    index, hours = periods_of(net, profiles)
    if hours is None:
        raise InputError("Stays need profiles with an index of times, such as pd.date_range(...).")
    stays = read_stays(sessions, net.bus.index, index[0], hours * len(index), SessionWords())
    return add_stays(net, profiles, stays, index, hours)


def add_stays(
    net: pandapowerNet, profiles: ProfileDict, stays: Stays, index: pd.Index, hours: float
) -> pd.Index:
    """For checked stays that all overlap the periods `index`, each of these `hours`."""
    count = len(stays.labels)
    borders = hours * np.arange(len(index) + 1, dtype=np.float64)
    visits = [_visit(stays, number, borders, hours) for number in range(count)]
    departures = index[0] + pd.to_timedelta(stays.departure, unit="h").round("s")
    columns = {
        "bus": stays.bus,
        "name": [f"vehicle {label}" for label in stays.labels],
        "type": VEHICLE_TYPE,
        # As text, because to_json does not keep a column of times.
        "departure": [time.isoformat() for time in departures],
        "soc_percent": 0.0,
        "max_e_mwh": np.maximum([visit.room for visit in visits], _SMALLEST_MWH),
        "min_p_mw": stays.min_p,
        "max_p_mw": stays.max_p,
    }
    too_many = (len(net.storage) + count) * len(index) > MAX_DEVICE_PERIODS
    spread = _Visit.sparse if too_many else _Visit.dense
    series = {
        name: [spread(visit, name, len(index)) for visit in visits] for name in _POWERS + _ENERGIES
    }
    return add_storages(net, profiles, index, columns, series)


class _Visit(NamedTuple):
    """A stay's profiles, from the period before its arrival to that of its departure."""

    periods: slice
    room: float  # MWh
    series: dict[str, Floats]

    def dense(self, name: str, periods: int) -> Floats:
        """Outside the stay there is no power, and the limits of the energy stay as they are."""
        values = np.zeros(periods)
        values[self.periods] = self.series[name]
        if name in _ENERGIES:
            values[self.periods.stop :] = self.series[name][-1]
        return values

    def sparse(self, name: str, periods: int) -> pd.arrays.SparseArray:
        """Without power the energy cannot change, so it needs no limits of its own outside."""
        outside = self.room if name == "max_e_mwh" else 0.0
        values = np.full(periods, outside)
        values[self.periods] = self.series[name]
        return pd.arrays.SparseArray(values, fill_value=outside)


def _visit(stays: Stays, number: int, borders: Floats, hours: float) -> _Visit:
    arrival = stays.arrival[number]
    departure = stays.departure[number]
    max_p = stays.max_p[number]
    first = max(int(np.searchsorted(borders, arrival, side="right")) - 2, 0)
    end = min(int(np.searchsorted(borders, departure)), len(borders) - 1)
    # The hours that it has been plugged in within the horizon, at each border between periods.
    elapsed = np.clip(borders[first : end + 1], arrival, departure)
    elapsed -= elapsed[0]
    present = np.diff(elapsed) / hours  # as a share of each period
    arrived = elapsed[1:] > 0
    need = stays.energy[number] * elapsed[-1] / (departure - arrival)
    room = need + (stays.max_energy[number] - stays.energy[number])
    # So that a horizon which is cut off during the stay leaves the need within the charger's reach.
    cannot_wait = np.maximum(need - max_p * (elapsed[-1] - elapsed[1:]), 0.0)
    series = {
        "p_mw": np.diff(np.minimum(max_p * elapsed, need)) / hours,
        "min_p_mw": stays.min_p[number] * present + 0.0,  # no negative zeros
        "max_p_mw": max_p * present,
        "min_e_mwh": cannot_wait * arrived,
        "max_e_mwh": room * arrived,
    }
    return _Visit(slice(first, end), float(room), series)
