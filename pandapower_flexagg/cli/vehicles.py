"""`--vehicles`: charging sessions from a file, as storages of the net."""

from __future__ import annotations

import datetime as dt
import logging
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..adapter.vehicles import VEHICLE_TYPE
from ..batch.jobs import light_copy
from ..core.case import Profiles
from ..devices.stay_times import StayTimes
from ..devices.stays import read_stays
from ..devices.vehicles import add_stays
from ..errors import InputError, shortlist
from ..files.session_files import read_sessions
from .forecasts import periods_of
from .inputs import given
from .messages import say

logger = logging.getLogger(__name__)

_HOUR = pd.Timedelta(hours=1)


class Fleet:
    """A file's sessions, read and checked once for all days of the profiles."""

    def __init__(self, args: Namespace, net: pandapowerNet, profiles: Profiles) -> None:
        index = periods_of(profiles)
        if not isinstance(index, pd.DatetimeIndex):
            raise InputError("--vehicles needs times, and the profiles have step numbers.")
        if len(index) == 1 and not 0 < (args.step_hours or 0) < np.inf:
            raise InputError("A single time does not tell a period's length. Pass --step-hours.")
        self._step = index[1] - index[0] if len(index) > 1 else args.step_hours * _HOUR
        self._start = index[0]
        hours = (index[-1] + self._step - self._start) / _HOUR
        sessions = read_sessions(
            args.vehicles,
            net.bus,
            relevant=lambda times: StayTimes(times, self._start).may_overlap(hours),
            **given(args, "decimal", "dayfirst", "encoding", "sheet"),
        )
        self._stays = read_stays(sessions.frame, net.bus.index, self._start, hours, sessions.words)
        if str(index.tz) == "UTC" and args.timezone is None and _has_local_times(sessions.frame):
            text = "%s is read as UTC, like the profiles. For local times, pass --timezone."
            logger.warning(text, args.vehicles)
        if count := len(self._stays.labels):
            say(f"{args.vehicles}: {count} of {len(sessions.frame)} sessions fall in the periods")
        else:
            logger.warning("%s has no session from %s to %s.", args.vehicles, index[0], index[-1])

    def add_to(self, net: pandapowerNet, profiles: Profiles) -> Profiles:
        """Change the net, and return the profiles with those of its new storages."""
        index = pd.DatetimeIndex(periods_of(profiles))
        if len(index) == 1:
            index = pd.DatetimeIndex(index, freq=self._step)
        joined = {key: frame.set_axis(index) for key, frame in profiles.items()}
        net["storage"] = net.storage.drop(_earlier_vehicles(net, profiles))
        hours = self._step / _HOUR
        start = (index[0] - self._start) / _HOUR
        end = (index[-1] + self._step - self._start) / _HOUR
        add_stays(net, joined, self._stays.within(start, end), index, hours)
        return joined

    def beside(self, net: pandapowerNet, profiles: Profiles) -> tuple[pandapowerNet, Profiles]:
        """As `add_to`, for one of several jobs that share the net."""
        twin = light_copy(net)
        return twin, self.add_to(twin, profiles)


def read_fleet(
    args: Namespace, path: Path, net: pandapowerNet, profiles: Profiles | None
) -> Fleet | None:
    """None without the flag. `path` is the net's."""
    earlier = _earlier_vehicles(net, profiles or {})
    if args.vehicles is None or not profiles:
        if len(earlier):
            logger.warning(
                "%s has vehicles from an earlier run as storage %s. Without their sessions they "
                "count as always plugged in, with no need; repeat --vehicles.",
                path,
                shortlist(earlier, 3),
            )
        return None
    fleet = Fleet(args, net, profiles)
    if len(earlier):
        say(f"They replace the vehicles that {path} has as storage {shortlist(earlier, 3)}")
    return fleet


def _earlier_vehicles(net: pandapowerNet, profiles: Profiles) -> pd.Index:
    """Those in a written net.json, whose stays were profiles and are therefore not in it."""
    cells = net.storage.reindex(columns=["type", "name"]).astype(str)
    rows = cells.index[(cells["type"] == VEHICLE_TYPE) & cells["name"].str.match("vehicle ")]
    profiled = [
        row for (table, _), frame in profiles.items() if table == "storage" for row in frame
    ]
    return rows[~rows.isin(profiled)]


def _has_local_times(sessions: pd.DataFrame) -> bool:
    times = sessions[["arrival", "departure"]].to_numpy().flat
    return any(isinstance(time, dt.datetime) and time.tzinfo is None for time in times)
