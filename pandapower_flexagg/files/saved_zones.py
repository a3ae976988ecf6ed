"""A time zone as saved: a name, or a fixed offset in seconds."""

from __future__ import annotations

import datetime as dt
import logging
from contextlib import suppress
from zoneinfo import ZoneInfo

import pandas as pd

from ..core.zones import find_zone, name_in_path, own_names, same_clock, stand_in

logger = logging.getLogger(__name__)

# A name without this mark is pandas' own zone, which pandas 2 does not count as equal.
_ZONEINFO = "zoneinfo:"


def encode_zone(times: pd.DatetimeIndex) -> str | float:
    """A form that gives these times their clock back, on any machine."""
    marks = [_ZONEINFO] if isinstance(times.tz, ZoneInfo) else ["", _ZONEINFO]
    for saved in (mark + name for name in own_names(times.tz) if find_zone(name) for mark in marks):
        if same_clock(decode_zone(times, saved), times):
            return saved
    if (offset := times.tz.utcoffset(None)) is not None:
        return offset.total_seconds()
    zone = stand_in(times)
    if isinstance(zone, ZoneInfo):
        return _ZONEINFO + zone.key
    return (zone.utcoffset(None) or dt.timedelta(0)).total_seconds()


def decode_zone(times: pd.DatetimeIndex, saved: str | float) -> pd.DatetimeIndex:
    """The instants in the saved zone. They are right in any zone, so none is refused."""
    if not isinstance(saved, str):
        return times.tz_convert(dt.timezone(dt.timedelta(seconds=saved)))
    name = name_in_path(saved.removeprefix(_ZONEINFO))
    zone = find_zone(name)
    if zone is None:
        logger.warning(
            "The saved time zone %r is unknown here, so its times are given in UTC. If it is a "
            "new zone, upgrade the tzdata package.",
            name,
        )
        return times.tz_convert(dt.UTC)
    if not saved.startswith(_ZONEINFO):
        with suppress(KeyError):
            return times.tz_convert(zone.key)
    return times.tz_convert(zone)
