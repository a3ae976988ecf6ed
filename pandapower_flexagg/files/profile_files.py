"""Profiles and setpoints from CSV and xlsx files."""

from __future__ import annotations

import logging
from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np
import pandapower as pp
import pandas as pd

from ..core.arrays import Floats
from ..core.spans import Horizon
from ..errors import InputError
from .period_rows import PeriodRows
from .profile_headings import (
    Target,
    advise_heading,
    is_profile_heading,
    match_headings,
    quantity_of,
)
from .series_files import SeriesColumn, read_series_sheet, value_column
from .spreadsheets.header import PeriodHeader
from .spreadsheets.layout import FilePath, Sheet, tidy
from .spreadsheets.numbers import has_numbers, read_numbers
from .spreadsheets.reading import read_sheet
from .spreadsheets.times import read_times
from .spreadsheets.units import divisors, without_units

logger = logging.getLogger(__name__)


def read_profiles(
    path: FilePath,
    net: pp.pandapowerNet,
    *,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    sheet: str | None = None,
) -> dict[tuple[str, str], pd.DataFrame]:
    """Read profiles from a CSV or xlsx file.

    The file has a ``time`` column and columns such as ``load.3.p_mw``, with the element's index
    or its unique name. Headings that end in ``_kw``, ``_kvar`` or ``_kwh`` are converted. The
    file's form is detected. Where it is ambiguous, the error names the option that settles it.

    Parameters
    ----------
    path : str or path
        The file.
    net : pandapowerNet
        The grid whose elements the headings name. It is not changed.
    decimal : {".", ","}, optional
        The decimal mark.
    dayfirst : bool, optional
        Whether ``01/02/2026`` is in February.
    encoding : str, optional
        The encoding of a text file without a byte-order mark, such as ``"cp1250"``.
    timezone : str, optional
        A zone such as ``"Europe/Berlin"``. Times without a UTC offset are taken as local times
        there, and times with one are converted to it.
    sheet : str, optional
        The name of the workbook's sheet, if several hold profiles.

    Returns
    -------
    dict
        ``{(table, column): DataFrame}``, with periods down and element indices across.

    Raises
    ------
    InputError
        If the file is unreadable, incomplete or ambiguous. It names the line and the cure.
    """
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(
            f"net must be a pandapower net, not {type(net).__name__}. "
            "Call read_profiles(path, net)."
        )
    table, targets, divisor = _profile_table(path, net, encoding, sheet, whole=True)
    index = read_times(table, dayfirst=dayfirst, timezone=timezone)
    values = read_numbers(table, table.columns, decimal) / divisor
    return _as_profiles(targets, values, index)


def read_profiles_for(
    path: FilePath,
    net: pp.pandapowerNet,
    horizon: Horizon,
    *,
    gaps: bool = False,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    sheet: str | None = None,
) -> dict[tuple[str, str], pd.DataFrame]:
    """These periods of a profile file, which may hold more. With `gaps`, an empty cell is NaN."""
    table, targets, divisor = _profile_table(path, net, encoding, sheet, whole=False)
    times = PeriodRows(table, dayfirst=dayfirst, timezone=timezone)
    rows = times.one_each(horizon)
    if not times.has_times_for(horizon):
        _require_same_steps(table, times.steps, rows, horizon.index)
    values = read_numbers(table, table.columns, decimal, rows, gaps=gaps) / divisor
    if empty := np.isnan(values).sum():
        text = "%s: the forecast stands in for %d of %d values, which are missing."
        logger.warning(text, table.source, empty, values.size)
    return _as_profiles(targets, values, horizon.index)


def read_setpoints(
    path: FilePath,
    *,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    sheet: str | None = None,
) -> pd.Series:
    """Read setpoints from a CSV or xlsx file with the columns ``time`` and ``p_mw``.

    Other columns are ignored. A lone column of numbers may have any heading.

    Parameters
    ----------
    path : str or path
        The file.
    decimal, dayfirst, encoding, timezone, sheet : optional
        As in `read_profiles`.

    Returns
    -------
    Series
        The requested import in MW, by time.

    Raises
    ------
    InputError
        If the file is unreadable, incomplete or ambiguous. It names the line and the cure.
    """
    table = read_series_sheet(path, ["p_mw"], encoding, sheet)
    column = value_column(table, "p_mw")
    series = SeriesColumn(
        table, column, "p_mw", decimal=decimal, dayfirst=dayfirst, timezone=timezone
    )
    return series.whole()


def _profile_table(
    path: FilePath, net: pp.pandapowerNet, encoding: str | None, sheet: str | None, *, whole: bool
) -> tuple[Sheet, list[Target], Floats]:
    """The columns of profiles, what each one sets, and what it must be divided by."""
    search = PeriodHeader(is_profile_heading, "load.3.p_mw", partial(advise_heading, net))
    table = _drop_remarks(read_sheet(path, search, encoding, sheet, whole=whole))
    targets = match_headings(table, net)
    quantities = [quantity_of(column.heading) for column in table.columns]
    return without_units(table, quantities), targets, divisors(quantities)


def _as_profiles(
    targets: list[Target], values: Floats, index: pd.Index
) -> dict[tuple[str, str], pd.DataFrame]:
    groups: dict[tuple[str, str], dict[int, Floats]] = defaultdict(dict)
    for target, column in sorted(zip(targets, values.T, strict=True), key=lambda pair: pair[0]):
        groups[target.table, target.column][target.row] = column
    return {key: pd.DataFrame(columns, index=index.copy()) for key, columns in groups.items()}


def _require_same_steps(
    table: Sheet, steps: pd.Index | None, rows: list[int], periods: pd.Index
) -> None:
    """Rows that are merely counted from 0 fit any periods."""
    if steps is None or not (steps[0] == 0 or steps[rows].equals(periods)):
        raise InputError(
            f"{table.source} has rows that do not cover the periods from {periods[0]} to "
            f"{periods[-1]}. Give it the times of the forecast."
        )


def _drop_remarks(table: Sheet) -> Sheet:
    """A column without numbers under a plain heading cannot be a misspelt profile."""
    columns = []
    for column in table.columns:
        if "." in column.heading or has_numbers(column):
            columns.append(column)
        else:
            logger.warning("%s: skipped the text column %r.", table.source, tidy(column.heading))
    return replace(table, columns=columns)
