"""A net with its forecast and the keywords of its call, whole or as calendar days."""

from __future__ import annotations

import logging
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from pandapower import pandapowerNet

from ..adapter.reachable import with_reachable_profiles
from ..core.arrays import Ints
from ..core.case import Profiles
from ..errors import InputError
from ..options.calls import KEYWORDS
from ..options.keywords import rows_of
from .flags import flag_of
from .forecasts import check_error_terms, error_files, error_option, periods_of
from .inputs import read_forecast
from .keywords import model_options
from .marking import read_marked_net
from .nets import net_file
from .series import with_files_read
from .vehicles import read_fleet

logger = logging.getLogger(__name__)


class Study(NamedTuple):
    """The arguments of one call."""

    net: pandapowerNet
    profiles: Profiles | None
    options: dict[str, Any]


def shared_options(
    args: Namespace, nets: list[Path], files: list[Path]
) -> tuple[dict[str, Any], list[Path]]:
    """The keywords that depend on no net, and every file that the command reads."""
    check_error_terms(args, max(len(nets), len(files)))
    if args.vehicles and not files:
        raise InputError("--vehicles needs --profiles, whose times give the periods.")
    options, inputs = model_options(args)
    others = [path for path in (args.vehicles, getattr(args, "actual", None)) if path]
    return options, [*map(net_file, nets), *files, *inputs, *error_files(args), *others]


def read_study(args: Namespace, path: Path, file: Path | None, options: dict[str, Any]) -> Study:
    """For a command that runs once."""
    net = read_marked_net(path, args)
    profiles = read_forecast(args, file, net)
    options = options_for(args, net, profiles, options)
    fleet = read_fleet(args, path, net, profiles)
    if fleet and profiles:
        profiles = fleet.add_to(net, profiles)
    return Study(net, profiles, options)


def options_for(
    args: Namespace,
    net: pandapowerNet,
    profiles: Profiles | None,
    shared: dict[str, Any],
    job: int = 0,
) -> dict[str, Any]:
    """The `shared` keywords, and those that depend on the net and the periods."""
    periods = periods_of(profiles) if profiles else pd.RangeIndex(1)
    return with_files_read(shared, periods) | error_option(args, net, profiles, job)


def split_days(args: Namespace, study: Study, file: Path | None) -> dict[str, Study]:
    """A study for each calendar day. Options with a value for every period are split too."""
    net = study.net
    profiles = study.profiles or {}
    options = study.options
    index = periods_of(profiles)
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(f"--split-days needs times, and {file} has step numbers.")
    if args.timezone is None and str(index.tz) == "UTC":
        logger.warning("%s is split at midnight UTC. For local days, pass --timezone.", file)
    if len(index) > 1:  # a day may have a single period, which does not tell its length
        options = {"step_hours": (index[1] - index[0]) / pd.Timedelta(hours=1)} | options
    declared = KEYWORDS[args.command]
    per_period = {name: value for name, value in options.items() if declared[name].per_period}
    for name, value in per_period.items():
        if isinstance(value, pd.Series | pd.DataFrame) and len(value) != len(index):
            raise InputError(f"{flag_of(name)} has {len(value)} rows, and {file} has {len(index)}.")
    if len(index) > 1:
        profiles = with_reachable_profiles(net, profiles, options["step_hours"])
    days = pd.Series(index.strftime("%Y-%m-%d"))
    return {
        day: Study(net, rows_of(profiles, rows), options | _values_in(rows, per_period, len(index)))
        for day, rows in days.groupby(days).indices.items()
    }


def _values_in(rows: Ints, per_period: dict[str, Any], periods: int) -> dict[str, Any]:
    """Typed numbers for all `periods` are split like a file. Fewer hold for each day anew."""
    values = rows_of(per_period, rows)
    for name, value in per_period.items():
        if isinstance(value, list) and len(value) == periods:
            values[name] = [value[row] for row in rows]
    return values
