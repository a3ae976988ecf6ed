"""The true powers of loads and sgens, as errors of their forecasts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.case import FORECAST_TABLES, Case, Profiles
from ..core.inputs import Inputs
from ..errors import InputError, Keyword, Message, SetpointError, Setting
from .tables.cleaning import as_indices, as_numbers
from .tables.findings import Findings, exceeds
from .tables.profiles import rows_for

_MOST_LINES = 8


def read_errors(case: Case, inputs: Inputs, actual: object, first: int, count: int) -> Floats:
    """(count, u) for the periods from `first` on. What is left out or NaN follows its forecast."""
    if not isinstance(actual, Mapping):
        raise InputError(
            "actual must be a dict of profiles such as {('load', 'p_mw'): DataFrame}, not a "
            f"{type(actual).__name__}."
        )
    forecasts = case.forecasts
    findings = Findings()
    rows = slice(first, first + count)
    frames = {
        key: _frame(case, key, given, findings, first=first, count=count)
        for key, given in actual.items()
    }
    findings.raise_any()
    frames = {key: frame for key, frame in frames.items() if frame.size}
    change = np.zeros((count, len(forecasts.elements)))
    for table in FORECAST_TABLES:
        frame = frames.pop((table, "p_mw"), None)
        if frame is not None:
            place = _places(case, table, frame.columns)
            change[:, place] = np.nan_to_num(frame.to_numpy() - forecasts.value[rows, place])
    for key, frame in frames.items():
        _require_implied(case, inputs, key, frame, findings, rows=rows, change=change)
    findings.raise_any()
    error = change * forecasts.scaling[rows]
    inside = error.clip(forecasts.low[rows], forecasts.high[rows])
    power = (forecasts.value * forecasts.scaling)[rows]
    # What leaves its range by mere float noise counts as inside.
    beyond = exceeds(power + error, power + inside) | exceeds(power + inside, power + error)
    return np.where(beyond, error, inside)


def true_profiles(case: Case, error: Floats) -> Profiles:
    """The inverse of `read_errors`, for all periods."""
    forecasts = case.forecasts
    profiles = {}
    true = forecasts.value + error / np.where(forecasts.scaling, forecasts.scaling, np.inf)
    for table in FORECAST_TABLES:
        rows = case.schedule[table, "p_mw"].columns
        values = true[:, _places(case, table, rows)]
        profiles[table, "p_mw"] = pd.DataFrame(values, index=case.index, columns=rows)
    return profiles


def require_in_range(case: Case, first: int, error: Floats) -> None:
    """Raise SetpointError for the true values that are outside the guarantee."""
    forecasts = case.forecasts
    rows = slice(first, first + len(error))
    low = forecasts.low[rows]
    high = forecasts.high[rows]
    outside = np.argwhere((error < low) | (error > high))
    lines = []
    beyond = np.maximum(low - error, error - high)[tuple(outside.T)]
    furthest_first = np.argsort(-beyond, kind="stable")
    for t, i in outside[furthest_first[:_MOST_LINES]]:
        errors = np.array([error[t, i], low[t, i], high[t, i]])
        true, *ends = forecasts.value[first + t, i] + errors / forecasts.scaling[first + t, i]
        covered = f"its forecast of {ends[0]:.6g}"
        if ends[0] != ends[1]:
            covered = f"its range of {min(ends):.6g} to {max(ends):.6g}"
        lines.append(
            f"- {forecasts.elements[i]} has p_mw {true:.6g} in period {case.index[first + t]}, "
            f"against {covered}"
        )
    if len(outside) > _MOST_LINES:
        lines.append(f"- and {len(outside) - _MOST_LINES} more")
    if lines:
        cure = Message(
            "Pass ",
            Setting("strict", value=False),
            " to come as near as possible, or start again with a ",
            Keyword("forecast_error"),
            " that covers these values.",
        )
        heading = "Nothing is guaranteed for these true values, the furthest first:"
        raise SetpointError(Message.joined("\n", [heading, *lines, cure]))


def _places(case: Case, table: str, rows: pd.Index) -> np.ndarray:
    """Where these rows are among the forecasts, in which the loads come first."""
    before = case.schedule["load", "p_mw"].shape[1] if table == "sgen" else 0
    return before + case.schedule[table, "p_mw"].columns.get_indexer(rows)


def _frame(
    case: Case, key: Any, given: Any, findings: Findings, *, first: int, count: int
) -> pd.DataFrame:
    """The wanted periods as floats, by element."""
    index = case.index[first : first + count]
    nothing = pd.DataFrame()
    if not (isinstance(key, tuple) and len(key) == 2):
        findings.add(f"the key {key!r} must be a pair such as ('load', 'p_mw')", "actual")
        return nothing
    table, column = key
    if isinstance(given, Mapping | pd.Series) and count == 1:
        label = getattr(given, "name", None)
        timed = isinstance(label, pd.Timestamp)
        given = pd.DataFrame([dict(given)], pd.DatetimeIndex([label]) if timed else index)
    if not isinstance(given, pd.DataFrame):
        findings.add("actual needs a DataFrame with periods down and element indices across", *key)
        return nothing
    if given.columns.empty:
        return nothing
    frame = rows_for(given, index, first=first, horizon=case.periods)
    if frame is None:
        wanted = f"period {index[0]}" if count == 1 else f"periods {index[0]} to {index[-1]}"
        findings.add(f"actual must hold the {wanted}, or all of the band's periods", *key)
        return nothing
    indices, invalid = as_indices(frame.columns)
    rows = pd.Index(indices)
    if invalid.any():
        findings.add(f"the columns of actual must be indices of net.{table}", *key)
        return nothing
    if table in FORECAST_TABLES:
        unknown = ~rows.isin(case.schedule[table, "p_mw"].columns)
        findings.flag(table, rows, column, unknown, f"is in actual but not in net.{table}")
    findings.flag(table, rows, column, rows.duplicated(), "occurs twice in actual; keep one")
    flat, unreadable = as_numbers(pd.Series(frame.to_numpy().ravel()))
    bad = (unreadable | np.isinf(flat)).reshape(frame.shape)
    findings.flag(table, rows, column, bad, "actual holds something that is not a number")
    return pd.DataFrame(flat.reshape(frame.shape), columns=rows)


def _require_implied(
    case: Case,
    inputs: Inputs,
    key: tuple[str, str],
    frame: pd.DataFrame,
    findings: Findings,
    *,
    rows: slice,
    change: Floats,
) -> None:
    """Other profiles may come along, as long as they say nothing new."""
    table, column = key
    known = inputs.profiles.get(key, pd.DataFrame(index=case.index))
    forecast = known.iloc[rows].reindex(columns=frame.columns).to_numpy(float)
    implied = forecast
    if table in FORECAST_TABLES:
        place = _places(case, table, frame.columns)
        if column == "q_mvar":
            implied = forecast + case.forecasts.unit[rows, place].imag * change[:, place]
        elif "p_mw" in column:
            implied = forecast + change[:, place]
    same = [np.isclose(frame, each, rtol=1e-6, atol=1e-9) for each in (forecast, implied)]
    same.append(frame.isna().to_numpy())
    text = Message(
        Keyword("actual"),
        " differs from the forecast here, but only p_mw of loads and sgens can. A load "
        "keeps its power factor, and limits move with p_mw; leave this profile out",
    )
    findings.flag(table, frame.columns, column, ~np.any(same, axis=0), text)
