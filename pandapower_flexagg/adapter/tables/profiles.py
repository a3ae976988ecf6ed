"""Profiles as float frames on one index, and the values that they give each period."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats
from ...core.case import Profiles
from ...core.columns import VARYING
from ...errors import shortlist
from .cleaning import Tables, as_indices, as_numbers
from .findings import Findings
from .timeline import plain_index, same_periods


@dataclass(frozen=True)
class Timetable:
    """The cleaned tables with their profiles laid over them."""

    tables: Tables
    profiles: Profiles
    index: pd.Index
    hours: float
    edition: int  # see Inputs

    def values(self, table: str, column: str, rows: Bools | slice = slice(None)) -> Floats:
        """Return a column for every period, shaped (periods, rows)."""
        cells = self.tables[table][column][rows]
        values = np.tile(cells.to_numpy(float), (len(self.index), 1))
        frame = self.profiles.get((table, column))
        if frame is not None:
            source = frame.columns.get_indexer(cells.index)
            values[:, source >= 0] = frame.to_numpy()[:, source[source >= 0]]
        return values

    def profiled(self, table: str, column: str) -> Bools:
        """Tell which rows have a profile for this column."""
        frame = self.profiles.get((table, column))
        return self.tables[table].index.isin([] if frame is None else frame.columns)


def count_periods(profiles: object) -> int | None:
    """Count the periods, or return None where the profiles are too broken to tell."""
    if profiles is None:
        return 1
    if not isinstance(profiles, Mapping):
        return None
    if not all(isinstance(frame, pd.DataFrame) for frame in profiles.values()):
        return None
    lengths = {len(frame) for frame in _filled(profiles).values()} or {1}
    if len(lengths) > 1 or 0 in lengths:
        return None
    return lengths.pop()


def select_frames(profiles: object, findings: Findings) -> dict[tuple[str, str], pd.DataFrame]:
    """Keep the frames that have a usable key and some periods. Their cells are not read yet."""
    if profiles is None:
        return {}
    if not isinstance(profiles, Mapping):
        findings.add(
            "profiles must be a dict such as {('load', 'p_mw'): DataFrame}, "
            f"not {type(profiles).__name__}"
        )
        return {}
    frames = {}
    for key, frame in _filled(profiles).items():
        if not (isinstance(key, tuple) and len(key) == 2 and all(isinstance(k, str) for k in key)):
            findings.add(f"the key {key!r} must be a pair such as ('load', 'p_mw')", "profiles")
        elif key[1] not in VARYING.get(key[0], ()):
            known = VARYING.get(key[0])
            choice = f"its columns {', '.join(known)}" if known else ", ".join(VARYING)
            findings.add(f"cannot have a profile; only {choice} can", *key)
        elif not isinstance(frame, pd.DataFrame):
            text = "the profile must be a DataFrame with periods down and element indices across"
            findings.add(f"{text}, not {type(frame).__name__}", *key)
        elif not len(frame):
            findings.add("the profile has no periods; give it at least one row", *key)
        else:
            frames[key] = frame
    return frames


def clean_profiles(frames: Profiles, tables: Tables, findings: Findings) -> Profiles:
    """Copy the frames as floats, on the index that most of them share."""
    indices = [plain_index(frame.index) for frame in frames.values()]
    if not indices:
        return {}
    index = max(indices, key=lambda one: sum(same_periods(one, other) for other in indices))
    clean = {}
    for (key, frame), own in zip(frames.items(), indices, strict=True):
        cells = _clean_cells(key, frame, tables[key[0]], findings)
        if not same_periods(index, own):
            findings.add(
                f"the profile has {_describe(own)}, but another has {_describe(index)}; "
                "give all profiles the same index",
                *key,
            )
            # Still counts as a profile, so that the table's cells are not reported as missing.
            cells = pd.DataFrame(np.nan, range(len(index)), cells.columns)
            findings.excuse(*key, cells.columns)
        clean[key] = cells.set_axis(index.copy())
    return clean


def rows_for(frame: pd.DataFrame, index: pd.Index, first: int, horizon: int) -> pd.DataFrame | None:
    """A frame's rows for the periods `index`, which start at `first` in a `horizon` of periods."""
    given = plain_index(frame.index)
    if isinstance(given, pd.DatetimeIndex) == isinstance(index, pd.DatetimeIndex):
        for start in np.flatnonzero(given.isin(index[:1])).tolist():
            if same_periods(given[start : start + len(index)], index):
                return frame.iloc[start : start + len(index)].set_axis(index)
    # Rows that are merely counted from 0 say nothing but their number.
    if given.equals(pd.RangeIndex(len(given))) and len(given) in (len(index), horizon):
        start = first if len(given) == horizon else 0
        return frame.iloc[start : start + len(index)].set_axis(index)
    return None


def _filled(profiles: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Drop frames without elements, as SimBench gives for empty tables, unless only they exist."""

    def not_empty_along(axis: int) -> dict[Any, Any]:
        return {
            key: frame
            for key, frame in profiles.items()
            if not isinstance(frame, pd.DataFrame) or frame.shape[axis]
        }

    return not_empty_along(axis=1) or not_empty_along(axis=0)


def _describe(index: pd.Index) -> str:
    return f"{len(index)} periods from {index[0]} to {index[-1]}"


def _clean_cells(
    key: tuple[str, str], frame: pd.DataFrame, table: pd.DataFrame, findings: Findings
) -> pd.DataFrame:
    name, column = key
    indices, invalid = as_indices(frame.columns)
    rows = pd.Index(indices)
    if invalid.any():
        labels = shortlist(repr(label) for label in frame.columns[invalid])
        findings.add(f"the profile's columns must be indices of net.{name}, not {labels}", *key)
    unknown = ~rows.isin(table.index) & ~invalid
    repeated = rows.duplicated() & ~invalid
    text = f"has a profile but is not in net.{name}; drop that column of the profile"
    findings.flag(name, rows, column, unknown, text)
    findings.flag(name, rows, column, repeated, "occurs twice in the profile; keep one")

    keep = ~(invalid | unknown | repeated)
    frame = frame.loc[:, keep]
    rows = rows[keep]
    if all(dtype.kind in "fiu" for dtype in set(frame.dtypes)):
        values = frame.to_numpy(float, na_value=np.nan, copy=True)
    else:
        flat, unreadable = as_numbers(pd.Series(frame.to_numpy(object).ravel(), dtype=object))
        values = flat.reshape(frame.shape)
        text = "the profile holds something that is not a number; correct it"
        findings.flag(name, rows, column, unreadable.reshape(frame.shape), text)
    gaps = np.isnan(values) & table["in_service"].reindex(rows).to_numpy()
    findings.flag(name, rows, column, gaps, "the profile has a gap (NaN); fill it")
    return pd.DataFrame(values, columns=rows)
