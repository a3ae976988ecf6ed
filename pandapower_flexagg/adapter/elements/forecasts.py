"""The forecasts of loads and sgens, and how wrong they may be."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from ...core.arrays import Floats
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
            if not 0 <= (share := float(value)) <= 1:
                findings.add(f"{name}={value!r} must be a share from 0 to 1, such as 0.05 for 5 %.")
            elif share:
                shares[table] = share
        elif _is_pair(value):
            bounds |= _clean_pair(name, table, value, tables, index, before, findings)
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
    name: str,
    table: str,
    pair: tuple[pd.DataFrame, pd.DataFrame],
    tables: Tables,
    index: pd.Index,
    before: int,
    findings: Findings,
) -> dict[tuple[str, str], pd.DataFrame]:
    frames = {}
    for end, frame in zip(_ENDS, pair, strict=True):
        if (rows := rows_for(frame, index, before, before + len(index))) is None:
            findings.add(
                f"{name}: the {end} frame must have the {len(index)} periods from {index[0]} to "
                f"{index[-1]}. Give it the profiles' index."
            )
            return {}
        key = table, f"p_mw ({end} end of {_KEYWORD})"
        frames[end] = clean_profiles({key: rows}, tables, findings)[key]
    low, high = frames.values()
    if set(low.columns) != set(high.columns):
        findings.add(f"{name}: the low and the high frame must name the same elements.")
        return {}
    high = high[low.columns]
    text = f"the low end of {_KEYWORD} lies above the high one; swap them"
    findings.flag(table, low.columns, "p_mw", exceeds(low.to_numpy(), high.to_numpy()), text)
    return {(table, "low"): low, (table, "high"): high}


def read_forecasts(
    timetable: Timetable, topology: Topology, devices: Devices, ranges: ErrorRanges | None
) -> Forecasts:
    """Faults in these cells have been reported by the other readers."""
    parts = []
    elements = list[Element]()
    for table in FORECAST_TABLES:
        rows = Rows(timetable, table, np.ones(len(timetable.tables[table]), bool), Findings())
        parts.append(_read_table(rows, topology, ranges or ErrorRanges({}, {})))
        elements += rows.elements
    value, scaling, unit, low, high = map(np.hstack, zip(*parts, strict=True))
    place = {element: i for i, element in enumerate(devices.elements)}
    return Forecasts(
        tuple(elements),
        np.concatenate([topology.node(table) for table in FORECAST_TABLES]),
        np.array([place.get(element, -1) for element in elements], np.int64),
        value,
        scaling,
        unit,
        low,
        high,
        *_read_availability(timetable, topology, devices),
    )


def _read_table(rows: Rows, topology: Topology, ranges: ErrorRanges) -> list[np.ndarray]:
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
    ends = value + np.array([-1, 1])[:, None, None] * ranges.shares.get(table, 0.0) * np.abs(value)
    for end, name in zip(ends, _ENDS, strict=True):
        if (frame := ranges.bounds.get((table, name))) is not None:
            end[:, rows.index.get_indexer(frame.columns)] = frame.to_numpy()
    errors = np.where(supplied, (ends - value) * scaling, 0.0)
    # The forecast itself is always in range, as a baseline is made for it.
    return [value, scaling, unit, errors.min(axis=0, initial=0), errors.max(axis=0, initial=0)]


def _read_availability(
    timetable: Timetable, topology: Topology, devices: Devices
) -> tuple[Floats, Floats, Floats]:
    sgens = Rows(timetable, "sgen", is_device(topology, "sgen"), Findings())
    mine = np.array([element.table == "sgen" for element in devices.elements], bool)
    low, high = sgens.limits("p_mw")
    plan = devices.p_plan[:, mine]
    nameplate = capped_by_forecast(sgens) | np.isinf(high)
    least_q = np.clip(0.0, devices.q_min, devices.q_max)
    rated = np.sqrt(np.maximum(devices.s_max**2 - least_q**2, devices.p_max**2))
    rated[:, mine] = np.minimum(rated[:, mine], np.where(nameplate, high, np.inf))
    available = devices.p_max.copy()
    must_run = devices.p_min.copy()
    available[:, mine] = np.where(nameplate, plan, high)
    must_run[:, mine] = np.maximum(must_run[:, mine], np.where(np.isfinite(low), low, 0.0))
    return available, rated, must_run
