"""Time zones. Their rules come from `zoneinfo` alone, whichever library made a user's zone."""

from __future__ import annotations

import datetime as dt
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd


def find_zone(name: str) -> ZoneInfo | None:
    """The zone of this IANA name, or None."""
    try:
        return ZoneInfo(name)
    except (KeyError, OSError, TypeError, ValueError):
        return None


def in_zone(times: pd.DatetimeIndex, zone: ZoneInfo) -> pd.DatetimeIndex:
    """The same instants on the zone's clock."""
    exact = times.tz_convert(zone)
    # pandas 2 takes a zone's name for pytz's zone, and will not align that with zoneinfo's. So
    # its own label is kept while it shows the right clock; pytz has no summer time after 2037.
    with suppress(KeyError):
        usual = times.tz_convert(zone.key)
        if same_clock(usual, exact):
            return usual
    return exact


def same_clock(first: pd.DatetimeIndex, second: pd.DatetimeIndex) -> bool:
    """Whether both show the same local times."""
    return _clock(first).equals(_clock(second))


def in_usable_zone(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The index itself, unless pandas cannot compute in its zone."""
    if _is_usable(times):
        return times
    zone = named_zone(times) or stand_in(times)
    return in_zone(times, zone) if isinstance(zone, ZoneInfo) else times.tz_convert(zone)


def named_zone(times: pd.DatetimeIndex) -> ZoneInfo | None:
    """The zone that the index names, if it has the index's offsets."""
    for name in own_names(times.tz):
        zone = find_zone(name)
        if zone and same_clock(times.tz_convert(zone), times):
            return zone
    return None


def own_names(zone: dt.tzinfo | None) -> Iterator[str]:
    """What zoneinfo, pytz or dateutil call the zone. dateutil may only know a file."""
    for attribute in ("key", "zone", "_filename"):
        name = getattr(zone, attribute, None)
        if isinstance(name, str):
            yield name_in_path(os.path.realpath(name) if os.path.isabs(name) else name)


def name_in_path(path: str) -> str:
    """A zone's name, from the path of its file or from the name itself."""
    return path.replace("\\", "/").rpartition("zoneinfo/")[2].removeprefix("posix/")


def stand_in(times: pd.DatetimeIndex) -> dt.tzinfo:
    """For a zone without a name: a fixed offset or a named zone with the same clock, else UTC."""
    times = times.tz_convert(dt.UTC).dropna().sort_values().tz_convert(times.tz)
    offsets = _clock(times) - times.tz_convert(None)
    if offsets.nunique() == 1:
        return dt.timezone(offsets[0].to_pytimedelta())
    changes = np.flatnonzero(offsets[1:] != offsets[:-1])
    instants = times.tz_convert(dt.UTC)
    samples = tuple(
        (instants[place].timestamp(), offsets[place].to_pytimedelta())
        for place in (*changes, *(changes + 1))
    )
    zones = _zones_with(samples) if samples else ()
    return next((zone for zone in zones if same_clock(times.tz_convert(zone), times)), dt.UTC)


def _is_usable(times: pd.DatetimeIndex) -> bool:
    """pandas 2 can hold any zone, but fails to read dateutil's rule texts and newer zone files."""
    try:
        times[:1].tz_localize(None)
    except AttributeError:
        return False
    return True


def _clock(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    if _is_usable(times):
        return times.tz_localize(None)
    instants = times.tz_convert(dt.UTC)
    offsets = [time.astimezone(times.tz).utcoffset() for time in instants.to_pydatetime()]
    return (instants.tz_convert(None) + pd.TimedeltaIndex(offsets)).as_unit(times.unit)


@lru_cache(maxsize=8)
def _zones_with(offsets: tuple[tuple[float, dt.timedelta], ...]) -> tuple[ZoneInfo, ...]:
    """All zones that have these UTC offsets at these POSIX times."""
    # Short names such as CET come first, because they claim no place.
    names = sorted(available_timezones() - {"localtime"}, key=lambda name: (len(name), name))
    return tuple(
        zone
        for zone in map(ZoneInfo, names)
        if all(dt.datetime.fromtimestamp(at, zone).utcoffset() == then for at, then in offsets)
    )
