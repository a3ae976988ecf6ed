"""One written time, read in a given order of day, month and year."""

from __future__ import annotations

import datetime as dt
import re

from .zone_names import zone_behind_time

OWN_ORDER = ""  # stands for the order of a date that can be read in only one

DAY_NUMBER = re.compile(r"\d{5}([.,]\d+)?")  # a spreadsheet's date that has lost its format

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})([ ./-]) ?(\d{1,2}|[a-z]{3,9})[ ,./-]+(\d{1,4})\.?(.*)")
_CLOCK = re.compile(
    r"(?:t|,? )(?P<hour>\d{1,2})"
    r"(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?[(\[]?(?P<zone>[a-z+-][a-z\d/:+ -]*)?[)\]]?"
)


def readings(text: str, *, dayfirst: bool | None) -> dict[str, dt.datetime]:
    """The valid meanings of a text by order: "dmy", "mdy", "ymd", or `OWN_ORDER`."""
    text = text.casefold()
    match = _DATE.fullmatch(text)
    if match is None:
        return _compact_iso(text)
    first, separator, second, third, clock = match.groups()
    if len(first) == 4 and first.isdecimal():
        orders = {OWN_ORDER: "ymd"}
    elif first.isalpha() or second.isalpha():
        orders = {OWN_ORDER: "mdy" if first.isalpha() else "dmy"}
    elif dayfirst is not None or separator == ".":  # nobody puts the month first with dots
        orders = {OWN_ORDER: "mdy" if dayfirst is False else "dmy"}
    else:
        orders = {"dmy": "dmy", "mdy": "mdy"}
        if separator == "-":
            orders["ymd"] = "ymd"

    found = {}
    for key, order in orders.items():
        parts = dict(zip(order, (first, second, third), strict=True))
        try:
            found[key] = _add_clock(_date(parts["y"], parts["m"], parts["d"]), clock)
        except (ValueError, OverflowError):
            continue
    return found


def has_plausible_year(time: dt.datetime) -> bool:
    """Databases mark a missing time by the year 1 or 9999, with which pandas cannot count."""
    return 1900 < time.year < 2200


def on_day(day: dt.date, text: str) -> dt.datetime | None:
    """A time of day on that day, or None if the text is none."""
    try:
        return _add_clock(dt.datetime.combine(day, dt.time()), f" {text}")
    except (ValueError, OverflowError):
        return None


def _compact_iso(text: str) -> dict[str, dt.datetime]:
    try:
        return {OWN_ORDER: dt.datetime.fromisoformat(text.upper())} if "t" in text else {}
    except ValueError:
        return {}


def _date(year: str, month: str, day: str) -> dt.datetime:
    if month.isalpha():
        [number] = [n for n, name in enumerate(_MONTHS, start=1) if name.startswith(month)]
    else:
        number = int(month)
    full_year = dt.datetime.strptime(year, "%y" if len(year) == 2 else "%Y").year
    return dt.datetime(full_year, number, int(day))


def _add_clock(midnight: dt.datetime, text: str) -> dt.datetime:
    if not text:
        return midnight
    clock = _CLOCK.fullmatch(text)
    if clock is None:
        raise ValueError(text)
    hour = int(clock["hour"])
    minute = int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if minute >= 60 or second >= 60 or (hour, minute, second) > (24, 0, 0):
        raise ValueError(text)
    if clock["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(text)
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    time = midnight + dt.timedelta(hours=hour, minutes=minute, seconds=second)
    if clock["zone"] in (None, "uhr"):
        return time
    zone = zone_behind_time(clock["zone"])
    if zone is None:
        raise ValueError(text)
    return time.replace(tzinfo=zone)
