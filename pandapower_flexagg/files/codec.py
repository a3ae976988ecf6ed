"""Python, NumPy and pandas values as strict JSON data, and back without loss.

Whatever JSON lacks is an object with a `$type`. Decoding builds only the types listed here.
"""

from __future__ import annotations

import datetime as dt
import logging
import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..core.zones import find_zone, name_in_path, own_names, same_clock, stand_in
from ..errors import InputError
from .file_limits import MAX_JSON_VALUES

logger = logging.getLogger(__name__)

# A zone's name without this mark is pandas' own zone, which pandas 2 does not count as equal.
_ZONEINFO = "zoneinfo:"
_TYPE = "$type"
_PLAIN_DTYPE = re.compile(r"bool|object|str|(u?int|float|complex|datetime|timedelta)\d+(\[\w+\])?")


def encode(value: Any) -> Any:
    """Return data that `json.dumps` takes with `allow_nan=False`."""
    if isinstance(value, np.bool_ | np.integer | np.floating | np.str_):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else _tag("float", value=str(value))
    if value is pd.NA:
        return _tag("missing")
    if isinstance(value, dt.datetime):
        return _tag("time", index=_encode_index(pd.DatetimeIndex([value])))
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return _tag("tuple", items=[encode(item) for item in value])
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and key != _TYPE for key in value):
            return {key: encode(item) for key, item in value.items()}
        return _tag("dict", items=[[encode(key), encode(item)] for key, item in value.items()])
    return _encode_arraylike(value)


def _encode_arraylike(value: Any) -> dict[str, Any]:
    if isinstance(value, np.ndarray):
        return _encode_array(value)
    if isinstance(value, pd.Index):
        return _encode_index(value)
    if isinstance(value, pd.Series):
        index = _encode_index(value.index)
        return _tag("series", name=encode(value.name), index=index, values=_encode_column(value))
    if isinstance(value, pd.DataFrame):
        return _encode_frame(value)
    raise InputError(
        f"A {type(value).__name__} cannot be saved. Use numbers or text for {value!r}."
    )


def decode(data: Any) -> Any:
    """Invert `encode`."""
    if isinstance(data, list):
        return [decode(item) if isinstance(item, list | dict) else item for item in data]
    if not isinstance(data, dict):
        return data
    fields = {key: decode(item) for key, item in data.items() if key != _TYPE}
    return _DECODERS[data[_TYPE]](**fields) if _TYPE in data else fields


def _tag(kind: str, /, **fields: Any) -> dict[str, Any]:
    return {_TYPE: kind, **fields}


def _encode_array(array: np.ndarray) -> dict[str, Any]:
    flat = np.ascontiguousarray(array).ravel()
    kind = array.dtype.kind
    if kind in "fc":
        flat = flat.view(flat.real.dtype)
        values = flat.tolist()
        for position in np.flatnonzero(~np.isfinite(flat)):
            values[position] = str(values[position])
    elif kind in "mM":
        values = flat.view(np.int64).tolist()
    elif kind in "biu":
        values = flat.tolist()
    else:
        values = [encode(item) for item in flat]
    dtype = "str" if kind == "U" else array.dtype.name
    return _tag("array", dtype=dtype, shape=list(array.shape), values=values)


def _decode_array(dtype: str, shape: list[int], values: list[Any]) -> np.ndarray:
    # A few bytes must not stand for a vast array, as with "U999999999" or one very long text.
    if not _PLAIN_DTYPE.fullmatch(dtype):
        raise ValueError(f"unknown dtype {dtype!r:.40}")
    if dtype == "str" and len(values) * max(map(len, values), default=0) > MAX_JSON_VALUES:
        raise ValueError("overlong texts")
    kind = np.dtype(dtype).kind
    if kind == "O":
        flat = np.fromiter(values, dtype=object, count=len(values))
    elif kind in "fc":
        part = np.empty(0, dtype).real.dtype
        flat = np.array([float(item) for item in values], dtype=part).view(dtype)
    elif kind in "mM":
        flat = np.array(values, dtype=np.int64).view(dtype)
    else:
        flat = np.array(values, dtype=dtype)
    return flat.reshape(shape)


def _encode_column(column: pd.Series | pd.Index) -> dict[str, Any]:
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        return _encode_array(column.to_numpy())
    if isinstance(dtype, pd.DatetimeTZDtype):
        return _encode_index(pd.DatetimeIndex(column))
    if isinstance(dtype, pd.CategoricalDtype):
        codes = encode(column.array.codes)
        categories = _encode_index(dtype.categories)
        return _tag("categorical", codes=codes, categories=categories, ordered=dtype.ordered)
    items = column.astype(str) if isinstance(dtype, pd.PeriodDtype) else column
    return _tag("extension", dtype=str(dtype), values=[encode(item) for item in items])


def _decode_series(name: Any, index: pd.Index, values: Any) -> pd.Series:
    if len(values) != len(index):
        raise ValueError("a column of the wrong length")
    return pd.Series(values, index=index, name=name, dtype=values.dtype)


def _encode_frame(frame: pd.DataFrame) -> dict[str, Any]:
    dtypes = set(frame.dtypes)
    values: Any
    if len(dtypes) == 1 and isinstance(dtypes.pop(), np.dtype):
        values = _encode_array(frame.to_numpy())
    else:
        values = [_encode_column(column) for _, column in frame.items()]
    index = _encode_index(frame.index)
    columns = _encode_index(frame.columns)
    return _tag("frame", index=index, columns=columns, values=values)


def _decode_frame(index: pd.Index, columns: pd.Index, values: Any) -> pd.DataFrame:
    if isinstance(values, np.ndarray):
        return pd.DataFrame(values, index=index, columns=columns, dtype=values.dtype)
    rows = pd.RangeIndex(len(index))
    series = {place: _decode_series(None, rows, column) for place, column in enumerate(values)}
    return pd.DataFrame(series, index=rows).set_axis(index).set_axis(columns, axis=1)


def _encode_index(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.MultiIndex):
        levels = encode(list(index.levels))
        codes = encode(list(index.codes))
        return _tag("multi_index", levels=levels, codes=codes, names=encode(list(index.names)))
    name = encode(index.name)
    if isinstance(index, pd.RangeIndex):
        return _tag("range_index", name=name, start=index.start, stop=index.stop, step=index.step)
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = None if getattr(index, "tz", None) is None else _encode_zone(index)
        without_zone = index if zone is None else index.tz_convert(None)
        values = _encode_array(without_zone.to_numpy())
        return _tag("time_index", name=name, zone=zone, freq=index.freqstr, values=values)
    return _tag("index", name=name, values=_encode_column(index))


def _decode_range_index(name: Any, start: int, stop: int, step: int) -> pd.Index:
    if len(range(start, stop, step)) > MAX_JSON_VALUES:
        raise ValueError("an overlong index")
    return pd.RangeIndex(start, stop, step, name=name)


def _decode_time_index(name: Any, zone: Any, freq: str | None, values: np.ndarray) -> pd.Index:
    index = pd.Index(values, name=name)
    if zone is not None:
        index = _decode_zone(index.tz_localize("UTC"), zone)
    # Only a hint: a custom calendar's name does not say enough to rebuild it.
    with suppress(ValueError):
        index.freq = freq
    return index


def _encode_zone(times: pd.DatetimeIndex) -> str | float:
    """A name or an offset in seconds that gives these times their clock back, on any machine."""
    marks = [_ZONEINFO] if isinstance(times.tz, ZoneInfo) else ["", _ZONEINFO]
    for name in filter(find_zone, own_names(times.tz)):
        for mark in marks:
            if same_clock(_decode_zone(times, mark + name), times):
                return mark + name
    offset = times.tz.utcoffset(None)
    if offset is not None:
        return offset.total_seconds()
    zone = stand_in(times)
    if isinstance(zone, ZoneInfo):
        return _ZONEINFO + zone.key
    return (zone.utcoffset(None) or dt.timedelta(0)).total_seconds()


def _decode_zone(times: pd.DatetimeIndex, saved: str | float) -> pd.DatetimeIndex:
    """The instants in the saved zone. They are right in any zone, so none is refused."""
    if not isinstance(saved, str):
        return times.tz_convert(dt.timezone(dt.timedelta(seconds=saved)))
    name = name_in_path(saved.removeprefix(_ZONEINFO))
    zone = find_zone(name)
    if zone is None:
        logger.warning(
            "The saved time zone %r is unknown here, so its times are given in UTC. If it is a "
            "new zone, upgrade the tzdata package.",
            name,
        )
        return times.tz_convert(dt.UTC)
    if not saved.startswith(_ZONEINFO):
        with suppress(KeyError):
            return times.tz_convert(zone.key)
    return times.tz_convert(zone)


_DECODERS: dict[str, Callable[..., Any]] = {
    "float": lambda value: float(value),
    "missing": lambda: pd.NA,
    "time": lambda index: index[0],
    "tuple": lambda items: tuple(items),
    "dict": lambda items: dict(items),
    "array": _decode_array,
    "categorical": lambda codes, categories, ordered: pd.Categorical.from_codes(
        codes, categories, ordered
    ),
    "extension": lambda dtype, values: pd.array(values, dtype=dtype),
    "series": _decode_series,
    "frame": _decode_frame,
    "multi_index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "range_index": _decode_range_index,
    "time_index": _decode_time_index,
    "index": lambda name, values: pd.Index(
        values, name=name, dtype=values.dtype, tupleize_cols=False
    ),
}
