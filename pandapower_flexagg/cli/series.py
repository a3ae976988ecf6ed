"""The files of prices, weights, baselines, requests and setpoints, on the periods of a call."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.spans import Horizon, minutes
from ..errors import InputError
from ..files.series_files import (
    SeriesColumn,
    SeveralColumnsError,
    named_column,
    read_series_sheet,
    rows_by_direction,
    value_column,
)
from ..files.spreadsheets.layout import Column, Sheet
from ..options.keywords import Series
from ..options.lengths import block_starts, is_length
from ..options.windows import DIRECTIONS
from .flags import flag_of
from .inputs import given
from .messages import say


class SeriesFile:
    """The file of one flag. It is read once, and laid over the periods of each job."""

    def __init__(self, args: Namespace, keyword: str, form: Series, path: Path) -> None:
        self._path = path
        self._form = form
        self._announced = False
        if form.by_direction:
            self._columns = _columns_by_direction(args, keyword, form.heading, path)
        else:
            table = read_series_sheet(path, [form.heading], args.encoding, args.sheet)
            self._columns = {form.heading: _chosen_series(args, table, form.heading)}

    def on(self, horizon: Horizon) -> pd.Series | pd.DataFrame:
        """One row per period. A frame has the columns up and down."""
        found = {name: self._values(column, horizon) for name, column in self._columns.items()}
        return pd.DataFrame(found) if len(found) > 1 else found[self._form.heading]

    def _values(self, column: SeriesColumn, horizon: Horizon) -> pd.Series:
        if not self._form.averaged:
            return column.one_each(horizon)
        values, longest = column.means(horizon)
        if longest and horizon.step and longest > horizon.step and not self._announced:
            say(f"{self._path}: a row holds for several periods, up to {minutes(longest)}")
            self._announced = True
        return values


def with_files_read(options: dict[str, Any], periods: pd.Index) -> dict[str, Any]:
    """The keywords, with one value per period in place of each `SeriesFile`."""
    horizon = Horizon(periods, options.get("step_hours"))
    block = options.get("block")
    is_timed = isinstance(periods, pd.DatetimeIndex) and horizon.step is not None
    if is_timed and is_length(block):
        starts = block_starts(block, periods, horizon.step / pd.Timedelta(hours=1))
        horizon = Horizon(periods, horizon.hours, starts)
    return {
        name: value.on(horizon) if isinstance(value, SeriesFile) else value
        for name, value in options.items()
    }


def read_request(args: Namespace, periods: pd.Index) -> tuple[pd.Series, pd.Series | None]:
    """The setpoints of active power, and of reactive power if the file has those."""
    table = read_series_sheet(args.setpoints, ["p_mw"], args.encoding, args.sheet)
    active = _chosen_series(args, table, "p_mw")
    # A request beyond the band would be dropped unseen.
    count = len(active.sheet.lines)
    if count != len(periods):
        active.sheet.refuse_flaws()
        raise InputError(
            f"--setpoints has {count} values for {len(periods)} periods. Give one per period."
        )
    p_mw = active.one_each(Horizon(periods))
    reactive = named_column(table, "q_mvar")
    if reactive is None:
        return p_mw, None
    return p_mw, _series(args, table, reactive, "q_mvar").one_each(Horizon(periods))


def _columns_by_direction(
    args: Namespace, keyword: str, heading: str, path: Path
) -> dict[str, SeriesColumn]:
    """The columns up and down, from a wide or a long table; or else one column for both."""
    headings = (heading, *reversed(DIRECTIONS))
    table = read_series_sheet(path, headings, args.encoding, args.sheet)
    found = {name: named_column(table, name) for name in headings}
    named = {name: column for name, column in found.items() if column}
    if set(named) == set(DIRECTIONS):
        return {name: _series(args, table, column, name) for name, column in named.items()}
    if set(named) - {heading}:
        raise InputError(
            f"{path} has {' and '.join(map(repr, named))}. {flag_of(keyword)} takes either "
            f"{heading!r}, or both 'up' and 'down'."
        )
    tables = rows_by_direction(table) or {heading: table}
    return {name: _chosen_series(args, rows, heading) for name, rows in tables.items()}


def _chosen_series(args: Namespace, table: Sheet, heading: str) -> SeriesColumn:
    try:
        column = value_column(table, heading, args.column)
    except SeveralColumnsError as error:
        raise InputError(f"{error} Or name it with --column.") from None
    return _series(args, table, column, heading)


def _series(args: Namespace, table: Sheet, column: Column, quantity: str) -> SeriesColumn:
    return SeriesColumn(table, column, quantity, **given(args, "decimal", "dayfirst", "timezone"))
