"""The input of the rest of a horizon, from the present state and a new forecast."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..core.case import Profiles
from ..core.inputs import Inputs
from ..errors import InputError
from .elements.forecasts import clean_forecast_error
from .tables.cleaning import as_numbers, clean_tables, element_index
from .tables.findings import Findings
from .tables.profiles import clean_profiles, rows_for, select_frames


def remaining_inputs(
    inputs: Inputs,
    first_step: int,
    soc_percent: pd.Series,
    profiles: Profiles | None = None,
    *,
    end: int | None = None,
    tap_pos: Mapping[tuple[str, int], float] | None = None,
    changes: dict[str, Any] | None = None,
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
    end
        The position of the first period that is not kept any more.
    tap_pos
        The positions at its start, by table and index.
    changes
        Keywords. A `forecast_error` is taken out of them, and replaces the recorded one.
    """
    index = next((frame.index for frame in inputs.profiles.values()), pd.RangeIndex(1))
    if not isinstance(first_step, Integral) or not 0 <= first_step < len(index):
        raise InputError(
            f"no periods remain from step {first_step}; the steps are 0 to {len(index) - 1}"
        )
    findings = Findings()
    rest = index[first_step:end]
    tables = {name: table.copy() for name, table in inputs.tables.items()}
    _set_charge(tables.get("storage", pd.DataFrame()), soc_percent, findings)
    for (name, row), position in (tap_pos or {}).items():
        tables[name].loc[row, "tap_pos"] = position

    forecast = {}
    for key, frame in select_frames(profiles, findings).items():
        rows = rows_for(frame, rest, first=first_step, horizon=len(index))
        if rows is None:
            findings.add(
                f"the new forecast must cover the {len(rest)} remaining periods "
                f"from {rest[0]} to {rest[-1]}, or the whole horizon, in the same steps",
                *key,
            )
        else:
            forecast[key] = rows
    merged = {key: frame.iloc[first_step:end].copy() for key, frame in inputs.profiles.items()}
    clean = clean_tables(tables, findings)
    for key, frame in clean_profiles(forecast, clean, findings).items():
        kept = merged.get(key, frame).drop(columns=frame.columns, errors="ignore")
        columns = kept.columns.append(frame.columns)
        merged[key] = pd.DataFrame(np.hstack([kept, frame]), index=rest, columns=columns)

    errors = None if inputs.errors is None else inputs.errors.part(slice(first_step, end))
    if changes and "forecast_error" in changes:
        given = changes.pop("forecast_error")
        errors = clean_forecast_error(given, clean, rest, findings, before=first_step)
    findings.raise_any()
    return replace(inputs, profiles=merged, tables=tables, errors=errors)


def _set_charge(storage: pd.DataFrame, soc_percent: pd.Series, findings: Findings) -> None:
    rows = element_index(soc_percent.index)
    values, unreadable = as_numbers(soc_percent)
    unknown = ~rows.isin(storage.index)
    findings.flag("storage", rows, "soc_percent", unknown, "is not in net.storage; leave it out")
    findings.flag("storage", rows, "soc_percent", unreadable, "must be a number")
    given = ~unknown & ~np.isnan(values)
    if given.any():
        storage["soc_percent"] = np.asarray(storage.get("soc_percent", np.nan), float)
        storage.loc[rows[given], "soc_percent"] = values[given]
