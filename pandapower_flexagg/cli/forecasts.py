"""`--forecast-error` and `--actual`: how wrong a forecast may be, and what came true."""

from __future__ import annotations

import logging
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..core.case import FORECAST_TABLES, Profiles
from ..core.spans import Horizon
from ..errors import InputError, shortlist
from ..files.profile_files import read_profiles_for
from .inputs import file_form

logger = logging.getLogger(__name__)


def error_files(args: Namespace) -> list[Path]:
    return [term for term in args.forecast_error or () if isinstance(term, Path)]


def check_error_terms(args: Namespace, jobs: int = 1) -> None:
    """What can be told without reading a file. `jobs` counts the pairs of net and profiles."""
    tables = [table for table, _ in _shares(args)]
    if twice := [table for table in FORECAST_TABLES if tables.count(table) > 1]:
        raise InputError(f"--forecast-error gives {twice[0]} twice. Keep one share.")
    files = error_files(args)
    if files and len(files) not in (2, 2 * jobs):
        each = f", or such a pair for each of the {jobs} jobs" if jobs > 1 else ""
        raise InputError(
            f"--forecast-error {shortlist(files)}: give two profile files, the low one first"
            f"{each}, or shares such as load=0.05 sgen=0.2."
        )
    if files and not args.profiles:
        raise InputError("--forecast-error with files needs --profiles, for the forecast itself.")


def error_option(
    args: Namespace, net: pandapowerNet, profiles: Profiles | None, job: int = 0
) -> dict[str, Any]:
    """The keyword `forecast_error`, if the flag is given, for the periods of `profiles`."""
    ranges: dict[str, Any] = dict(_shares(args))
    files = error_files(args)
    if files and profiles:
        first = 2 * job % len(files)
        low_file = files[first]
        high_file = files[first + 1]
        low = _read_end(args, low_file, net, periods_of(profiles))
        high = _read_end(args, high_file, net, periods_of(profiles))
        for table in FORECAST_TABLES:
            if odd := sorted(set(low.get(table, ())) ^ set(high.get(table, ()))):
                raise InputError(
                    f"Only one of {low_file} and {high_file} has p_mw of {table} {shortlist(odd)}. "
                    "Give each element both ends, or neither."
                )
            if table in low and table in ranges:
                raise InputError(
                    f"--forecast-error has a share for {table}, and {low_file} a range. Keep one."
                )
        ranges |= {table: (low[table], high[table]) for table in low}
    return {"forecast_error": ranges} if ranges else {}


def read_actual(args: Namespace, net: pandapowerNet, periods: pd.Index) -> Profiles | None:
    if args.actual is None:
        return None
    return read_profiles_for(args.actual, net, Horizon(periods), gaps=True, **file_form(args))


def periods_of(profiles: Profiles) -> pd.Index:
    return next(iter(profiles.values())).index


def _shares(args: Namespace) -> list[tuple[str, float]]:
    terms = args.forecast_error or ()
    return [share for term in terms if not isinstance(term, Path) for share in term]


def _read_end(
    args: Namespace, path: Path, net: pandapowerNet, periods: pd.Index
) -> dict[str, pd.DataFrame]:
    """One end of the range: the file's `p_mw`, by table."""
    profiles = read_profiles_for(path, net, Horizon(periods), **file_form(args))
    tables = [table for table in FORECAST_TABLES if (table, "p_mw") in profiles]
    end = {table: profiles.pop((table, "p_mw")) for table in tables}
    if not end:
        raise InputError(f"{path} has no p_mw of a load or an sgen. Only those can have an error.")
    if profiles:
        logger.warning(
            "%s: skipped %s. Only p_mw of loads and sgens can have an error.",
            path,
            shortlist(f"{column} of {table}" for table, column in profiles),
        )
    return end
