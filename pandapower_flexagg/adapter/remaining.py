"""The input of the rest of a horizon, from the present state and a new forecast."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd

from ..core.case import Profiles
from ..core.inputs import Inputs
from ..errors import InputError
from .tables.cleaning import as_indices, as_numbers, clean_tables
from .tables.findings import Findings
from .tables.profiles import clean_profiles, select_frames
from .tables.timeline import plain_index, same_periods


def remaining_inputs(
    inputs: Inputs, first_step: int, soc_percent: pd.Series, profiles: Profiles | None = None
) -> Inputs:
    """Cut the inputs down to the periods from `first_step` on.

    Parameters
    ----------
    inputs
        The inputs of the whole horizon. They are left as they are.
    first_step
        The position of the first period to keep.
    soc_percent
        The charge at its start, by storage index. NaN and absent storages keep the recorded one.
    profiles
        A new forecast for the remaining periods or the whole horizon. It replaces the keys and
        elements that it names.
    """
    index = next((frame.index for frame in inputs.profiles.values()), pd.RangeIndex(1))
    if not isinstance(first_step, Integral) or not 0 <= first_step < len(index):
        raise InputError(
            f"no periods remain from step {first_step}; the steps are 0 to {len(index) - 1}"
        )
    findings, rest = Findings(), index[first_step:]
    tables = {name: table.copy() for name, table in inputs.tables.items()}
    _set_charge(tables.get("storage", pd.DataFrame()), soc_percent, findings)

    forecast = {}
    for key, frame in select_frames(profiles, findings).items():
        start = _first_row(plain_index(frame.index), rest, len(index))
        if start is None:
            findings.add(
                f"the new forecast must cover the {len(rest)} remaining periods "
                f"from {rest[0]} to {rest[-1]}, or the whole horizon, in the same steps",
                *key,
            )
        else:
            forecast[key] = frame.iloc[start : start + len(rest)].set_axis(rest)
    merged = {key: frame.iloc[first_step:].copy() for key, frame in inputs.profiles.items()}
    for key, frame in clean_profiles(forecast, clean_tables(tables, findings), findings).items():
        kept = merged.get(key, frame).drop(columns=frame.columns, errors="ignore")
        merged[key] = pd.DataFrame(
            np.hstack([kept, frame]), rest, kept.columns.append(frame.columns)
        )
    findings.raise_any()
    return replace(inputs, profiles=merged, tables=tables)


def _set_charge(storage: pd.DataFrame, soc_percent: pd.Series, findings: Findings) -> None:
    rows = pd.Index(as_indices(soc_percent.index)[0])
    values, unreadable = as_numbers(soc_percent)
    unknown = ~rows.isin(storage.index)
    findings.flag("storage", rows, "soc_percent", unknown, "is not in net.storage; leave it out")
    findings.flag("storage", rows, "soc_percent", unreadable, "must be a number")
    given = ~unknown & ~np.isnan(values)
    if given.any():
        storage["soc_percent"] = np.asarray(storage.get("soc_percent", np.nan), float)
        storage.loc[rows[given], "soc_percent"] = values[given]


def _first_row(given: pd.Index, rest: pd.Index, horizon: int) -> int | None:
    """Find where the remaining periods start in a forecast's index."""
    timed = [isinstance(index, pd.DatetimeIndex) for index in (given, rest)]
    if timed[0] == timed[1]:
        for start in np.flatnonzero(given.isin(rest[:1])).tolist():
            if same_periods(given[start : start + len(rest)], rest):
                return start
    # Rows that are merely counted from 0 say nothing but their number.
    if given.equals(pd.RangeIndex(len(given))) and len(given) in (len(rest), horizon):
        return len(given) - len(rest)
    return None
