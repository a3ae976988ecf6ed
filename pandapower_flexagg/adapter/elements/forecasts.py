"""The forecasts of loads and sgens, and how wrong they may be."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Complexes, Floats
from ...core.case import FORECAST_TABLES, Devices, Element, Forecasts
from ...core.inputs import ErrorRanges
from ..tables.cleaning import Tables
from ..tables.findings import Findings, exceeds
from ..tables.profiles import Timetable, clean_profiles, rows_for
from ..tables.rows import Rows
from .devices import SIGNS, capped_by_forecast, is_device, power_factors
from .topology import Topology

_KEYWORD = "forecast_error"
_ENDS = ("low", "high")


def clean_forecast_error(
    given: object, tables: Tables, index: pd.Index, findings: Findings, before: int = 0
) -> ErrorRanges | None:
    """The keyword as plain data for these periods, which have `before` others in their horizon."""
    if given is None or isinstance(given, ErrorRanges):
        return given
    if not isinstance(given, Mapping):
        findings.add(
            f'{_KEYWORD} must be a dict such as {{"load": 0.05, "sgen": 0.2}}, not {given!r:.60}.'
        )
        return None
    shares = {}
    bounds = dict[tuple[str, str], pd.DataFrame]()
    for table, value in given.items():
        name = f"{_KEYWORD}[{table!r}]"
        if table not in FORECAST_TABLES:
            findings.add(f'{name} is not known. Only "load" and "sgen" can have an error.')
        elif isinstance(value, Real) and not isinstance(value, bool):
            share = float(value)
            if not 0 <= share <= 1:
                findings.add(f"{name}={value!r} must be a share from 0 to 1, such as 0.05 for 5 %.")
            elif share:
                shares[table] = share
        elif _is_pair(value):
            bounds |= _clean_pair(table, value, tables, findings, index=index, before=before)
        else:
            findings.add(f"{name} must be a share, or a pair (low, high) of frames in MW.")
    return ErrorRanges(shares, bounds) if shares or bounds else None


def _is_pair(value: object) -> bool:
    return (
        isinstance(value, tuple | list)
        and len(value) == 2
        and all(isinstance(each, pd.DataFrame) for each in value)
    )


def _clean_pair(
    table: str,
    pair: tuple[pd.DataFrame, pd.DataFrame],
    tables: Tables,
    findings: Findings,
    *,
    index: pd.Index,
    before: int,
) -> dict[tuple[str, str], pd.DataFrame]:
    """One table's low and high frame, as `ErrorRanges.bounds`."""
    name = f"{_KEYWORD}[{table!r}]"
    frames = {}
    for end, frame in zip(_ENDS, pair, strict=True):
        rows = rows_for(frame, index, first=before, horizon=before + len(index))
        if rows is None:
            findings.add(
                f"{name}: the {end} frame must have the {len(index)} periods from {index[0]} to "
                f"{index[-1]}. Give it the profiles' index."
            )
            return {}
        key = table, f"p_mw ({end} end of {_KEYWORD})"
        frames[end] = clean_profiles({key: rows}, tables, findings)[key]
    low = frames["low"]
    high = frames["high"]
    if set(low.columns) != set(high.columns):
        findings.add(f"{name}: the low and the high frame must name the same elements.")
        return {}
    high = high[low.columns]
    text = f"the low end of {_KEYWORD} lies above the high one; swap them"
    findings.flag(table, low.columns, "p_mw", exceeds(low.to_numpy(), high.to_numpy()), text)
    return {(table, "low"): low, (table, "high"): high}


class _TableForecast(NamedTuple):
    """One table's part of the like-named fields of `Forecasts`."""

    value: Floats
    scaling: Floats
    unit: Complexes
    low: Floats
    high: Floats


def read_forecasts(
    timetable: Timetable, topology: Topology, devices: Devices, ranges: ErrorRanges | None
) -> Forecasts:
    """Read all loads and sgens. Faults in these cells have been reported by the other readers."""
    ranges = ranges or ErrorRanges(shares={}, bounds={})
    parts = []
    elements = list[Element]()
    for table in FORECAST_TABLES:
        every_row = np.ones(len(timetable.tables[table]), bool)
        rows = Rows(timetable, table, every_row, Findings())
        parts.append(_read_table(rows, topology, ranges))
        elements += rows.elements
    device_of = {element: place for place, element in enumerate(devices.elements)}
    available, rated, must_run = _read_availability(timetable, topology, devices)
    return Forecasts(
        elements=tuple(elements),
        node=np.concatenate([topology.node(table) for table in FORECAST_TABLES]),
        device=np.array([device_of.get(element, -1) for element in elements], np.int64),
        value=np.hstack([part.value for part in parts]),
        scaling=np.hstack([part.scaling for part in parts]),
        unit=np.hstack([part.unit for part in parts]),
        low=np.hstack([part.low for part in parts]),
        high=np.hstack([part.high for part in parts]),
        available=available,
        rated=rated,
        must_run=must_run,
    )


def _read_table(rows: Rows, topology: Topology, ranges: ErrorRanges) -> _TableForecast:
    table = rows.table
    supplied = topology.supplied(rows.table)
    value = rows.varying("p_mw")
    scaling = rows.varying("scaling")
    unit = np.full(value.shape, SIGNS[table], complex)
    if table == "load":
        unit += 1j * np.where(supplied, power_factors(value, rows.varying("q_mvar")), 0.0)
    else:
        # Where only the available power has a profile, that is the forecast.
        by_limit = is_device(topology, table) & rows.profiled("max_p_mw") & ~rows.profiled("p_mw")
        value = np.where(by_limit, rows.varying("max_p_mw"), value)
        scaling = np.where(by_limit, 1.0, scaling)
    value = np.where(supplied, value, 0.0)
    scaling = np.where(supplied, scaling, 0.0)
    spread = ranges.shares.get(table, 0.0) * np.abs(value)
    ends = np.stack([value - spread, value + spread])
    for end, name in zip(ends, _ENDS, strict=True):
        frame = ranges.bounds.get((table, name))
        if frame is not None:
            end[:, rows.index.get_indexer(frame.columns)] = frame.to_numpy()
    errors = np.where(supplied, (ends - value) * scaling, 0.0)
    # The forecast itself is always in range, as a baseline is made for it.
    low = errors.min(axis=0, initial=0)
    high = errors.max(axis=0, initial=0)
    return _TableForecast(value=value, scaling=scaling, unit=unit, low=low, high=high)


def _read_availability(
    timetable: Timetable, topology: Topology, devices: Devices
) -> tuple[Floats, Floats, Floats]:
    """`Forecasts.available`, `rated` and `must_run`."""
    sgens = Rows(timetable, "sgen", is_device(topology, "sgen"), Findings())
    is_sgen = np.array([element.table == "sgen" for element in devices.elements], bool)
    low, high = sgens.limits("p_mw")
    # There the schedule tells the power available, and max_p_mw is at most a nameplate rating.
    follows_schedule = capped_by_forecast(sgens) | np.isinf(high)

    available = devices.p_max.copy()
    available[:, is_sgen] = np.where(follows_schedule, devices.p_baseline[:, is_sgen], high)

    least_q = np.clip(0.0, devices.q_min, devices.q_max)
    rated = np.sqrt(np.maximum(devices.s_max**2 - least_q**2, devices.p_max**2))
    nameplate = np.where(follows_schedule, high, np.inf)
    rated[:, is_sgen] = np.minimum(rated[:, is_sgen], nameplate)

    must_run = devices.p_min.copy()
    given_low = np.where(np.isfinite(low), low, 0.0)
    must_run[:, is_sgen] = np.maximum(must_run[:, is_sgen], given_low)
    return available, rated, must_run
