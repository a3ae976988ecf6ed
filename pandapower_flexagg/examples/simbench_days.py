"""One day of a SimBench grid, made flexible."""

from __future__ import annotations

import datetime as dt
import difflib
import math
from copy import deepcopy
from functools import lru_cache
from numbers import Integral
from types import ModuleType

import pandapower as pp
import pandas as pd
from pandapower.control import DiscreteTapControl

from ..errors import InputError
from .parts import Example

_FIRST_DAY = dt.date(2016, 1, 1)
_DAYS = 366
_ZONE = "Europe/Berlin"
_PROFILES = (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"), ("gen", "p_mw"))


def simbench(code: str, day: int | str | dt.date, *, taps: bool = False) -> Example:
    """One day of quarter hours on a SimBench grid. Needs the ``simbench`` extra.

    Grids and profiles are from SimBench (Meinecke et al., https://simbench.de), whose database
    is under the Open Database License.

    Parameters
    ----------
    code : str
        A SimBench code such as ``"1-MV-rural--2-sw"``. Scenario 0 has no storages.
    day : int, str or date
        A day of 2016: its number from 0 to 365, a date, or ISO text such as ``"2016-05-26"``.
    taps : bool
        Give each transformer that SimBench marks with ``autoTap`` and a setpoint a
        ``DiscreteTapControl``, whose deadband is a little more than one step.

    Returns
    -------
    net : pandapowerNet
        A new copy, without the year's profile tables.
    profiles : dict
        On a Europe/Berlin index, so 27 March has 92 periods and 30 October has 100.

    Raises
    ------
    InputError
        If the extra is missing, or the code or the day is unknown.

    Notes
    -----
    SimBench does not say what is flexible. This example assumes:

    - Loads and gens follow their profiles. Gens hold their voltage without reactive limits.
    - Every sgen can be curtailed from its profile to zero. Negative profile values become zero.
    - Every storage can charge and discharge up to its ``sn_mva``. It starts at 50 % and is idle
      on schedule. SimBench's storage profiles are left out, because they include generation.
    - SimBench's storage efficiency of 0.95 applies to charging and again to discharging. Its
      self-discharge of 0.13 per day is left out, so that an idle storage keeps its charge.
    - The reactive power of sgens and storages is zero.
    - Voltage and loading limits are SimBench's. There are no costs.
    - Taps start neutral and, without ``taps``, stay so, which is how pandapower computes
      SimBench's grids.

    On some grids and days the schedule breaks a limit, so that some curtailment is forced.
    The last two grids stay in memory, so further days of them come quickly.
    """
    date = _date(day)
    sb = _import_simbench()
    if not isinstance(code, str):
        raise InputError(f"code must be text such as '1-MV-rural--2-sw', not {code!r}.")
    template, year = _load(code)
    rows, index = _quarter_hours(date)

    # Slice before scaling: a year of absolute values takes gigabytes on the large grids.
    net = deepcopy(template)
    net["profiles"] = {
        name: table.iloc[rows].reset_index(drop=True) for name, table in year.items()
    }
    profiles = {}
    for table, column in _PROFILES:
        if len(net[table]):
            absolute = sb.get_absolute_profiles_from_relative_profiles(net, table, column)
            profiles[table, column] = absolute.set_axis(index)
    del net["profiles"]
    if ("sgen", "p_mw") in profiles:
        profiles["sgen", "p_mw"] = profiles["sgen", "p_mw"].clip(lower=0.0)
    if taps:
        _add_tap_controllers(net)
    return net, profiles


def _add_tap_controllers(net: pp.pandapowerNet) -> None:
    automatic = net.trafo[(net.trafo["autoTap"] == 1) & net.trafo["autoTapSetp"].notna()]
    net.trafo.loc[automatic.index, "tap_changer_type"] = "Ratio"
    for row, setpoint, side in automatic[["autoTapSetp", "autoTapSide"]].itertuples():
        DiscreteTapControl.from_tap_step_percent(net, int(row), setpoint, side=side.lower())


def _import_simbench() -> ModuleType:
    try:
        import simbench as sb
    except ImportError as error:
        raise InputError(
            "The SimBench examples need the simbench extra: pip install simbench"
        ) from error
    return sb


def _date(day: object) -> dt.date:
    date = None
    if isinstance(day, Integral) and not isinstance(day, bool):
        if 0 <= int(day) < _DAYS:
            date = _FIRST_DAY + dt.timedelta(days=int(day))
    elif isinstance(day, dt.date):
        date = day.date() if isinstance(day, dt.datetime) else day
    elif isinstance(day, str):
        try:
            date = dt.date.fromisoformat(day.strip())
        except ValueError:
            date = None
    if date is None or date.year != _FIRST_DAY.year:
        raise InputError(
            f"day={day!r} is not a day of 2016, the year of SimBench's profiles. Pass a number "
            f"from 0 to {_DAYS - 1}, a date, or text such as '2016-05-26'."
        )
    return date


def _quarter_hours(date: dt.date) -> tuple[slice, pd.DatetimeIndex]:
    """The day's rows in the year's tables, which run evenly through both clock changes."""
    new_year = pd.Timestamp(_FIRST_DAY, tz=_ZONE)
    start = pd.Timestamp(date, tz=_ZONE)
    end = pd.Timestamp(date + dt.timedelta(days=1), tz=_ZONE)
    index = pd.date_range(start, end, freq="15min", inclusive="left", name="time")
    first = (start - new_year) // pd.Timedelta(minutes=15)
    return slice(first, first + len(index)), index


@lru_cache(maxsize=2)
def _load(code: str) -> tuple[pp.pandapowerNet, dict[str, pd.DataFrame]]:
    """The flexible net and the year's relative profiles. Callers must not change them."""
    sb = _import_simbench()
    codes = sb.collect_all_simbench_codes()
    if code not in codes:
        close = difflib.get_close_matches(code, codes, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(
            f"{code!r} is not a SimBench code.{hint} "
            "simbench.collect_all_simbench_codes() lists them all."
        )
    net = sb.get_simbench_net(code)
    net.name = code
    _make_flexible(net)
    return net, net.pop("profiles")


def _make_flexible(net: pp.pandapowerNet) -> None:
    """Write the assumptions that `simbench` lists into the tables."""
    no_reactive_power = {"q_mvar": 0.0, "min_q_mvar": 0.0, "max_q_mvar": 0.0}
    net.gen = net.gen.assign(controllable=False, min_q_mvar=math.nan, max_q_mvar=math.nan)
    # SimBench names no tap_changer_type, so runpp takes every tap as neutral.
    untyped = net.trafo["tap_changer_type"].isna()
    net.trafo.loc[untyped, "tap_pos"] = net.trafo.loc[untyped, "tap_neutral"]
    # Without a max_p_mw, the forecast alone is the cap.
    net.sgen = net.sgen.drop(columns="max_p_mw", errors="ignore").assign(
        controllable=True, min_p_mw=0.0, **no_reactive_power
    )
    if net.storage.empty:
        return
    storage = net.storage
    efficiency_percent = 100 * storage.pop("efficiency_percent")  # SimBench stores a fraction
    storage.pop("self-discharge_percent_per_day")
    net.storage = storage.assign(
        controllable=True,
        p_mw=0.0,
        min_p_mw=-storage.sn_mva,
        max_p_mw=storage.sn_mva,
        soc_percent=50.0,
        charge_efficiency_percent=efficiency_percent,
        discharge_efficiency_percent=efficiency_percent,
        **no_reactive_power,
    )
