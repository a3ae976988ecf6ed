"""A job's fingerprint, which tells whether a stored result was made from the same input."""

from __future__ import annotations

import datetime as dt
import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..adapter.tables.der_control import read_der_control
from ..adapter.tables.tap_control import read_tap_control
from ..core.inputs import ErrorRanges, Inputs, InverterTables
from ..core.version import __version__
from ..errors import InputError
from ..files.codec import encode
from ..results.dispatch import Dispatch

# Stored fingerprints of `aggregate` hold these keywords even at their defaults. Never add one.
_FIRST_KEYWORDS = (
    "method",
    "network",
    "storage_model",
    "objective",
    "weights",
    "step_hours",
    "ext_grid",
    "baseline",
    "final_soc_percent",
    "solver",
    "time_limit_s",
    "progress",
)
_AS_TEXT = ("windows", "contingencies")
_WITHOUT_EFFECT = ("controller", "converged", "OPF_converged")


def fingerprint(
    call: str,
    net: pandapowerNet,
    profiles: Any,
    options: Mapping[str, Any],
    defaults: Mapping[str, Any],
) -> str | None:
    """Equal for equal input, in any process. None where that cannot be told."""
    try:
        frames = sorted((profiles or {}).items(), key=lambda item: repr(item[0]))
        arguments = encode([__version__, frames, *_call_data(call, options, defaults)])
    except (InputError, AttributeError, TypeError, ValueError):
        return None  # such as a callable objective, whose results may depend on anything
    tables = {
        key: _table_text(value) if isinstance(value, pd.DataFrame) else repr(value)
        for key, value in net.items()
        if key not in _WITHOUT_EFFECT
        and not key.startswith("_")
        and not (isinstance(value, pd.DataFrame) and value.empty)
    }
    tap_control = read_tap_control(net)
    if len(tap_control):
        tables["controller"] = _table_text(tap_control)
    inverters = read_der_control(net).tables
    if inverters is not None:
        tables["inverters"] = _table_text(inverters.settings) + _table_text(inverters.points)
    return hashlib.sha256(json.dumps([arguments, tables], sort_keys=True).encode()).hexdigest()


def _call_data(call: str, options: Mapping[str, Any], defaults: Mapping[str, Any]) -> list[Any]:
    """A keyword at its default is left out, so that a new one makes no stored result stale."""
    kept = {}
    for name, value in options.items():
        if call == "aggregate" and name in _FIRST_KEYWORDS:
            kept[name] = _plain(value) if isinstance(value, Dispatch) else value
        elif not _is_default(value, defaults[name]):
            kept[name] = _plain(_as_text(value) if name in _AS_TEXT else value)
    return [kept] if call == "aggregate" else [kept, call]


def _is_default(value: Any, default: Any) -> bool:
    return type(value) is type(default) and value == default


def _plain(value: Any) -> Any:
    """What `encode` takes, whatever the order of a dict."""
    if isinstance(value, Dispatch | Inputs | ErrorRanges | InverterTables):
        content = {field.name: getattr(value, field.name) for field in fields(value)}
        return {type(value).__name__: _plain(content)}
    if isinstance(value, Mapping):
        return {key: _plain(value[key]) for key in sorted(value, key=repr)}
    if isinstance(value, dt.timedelta | np.timedelta64 | pd.offsets.Tick):
        return {"Timedelta": pd.Timedelta(value).isoformat()}
    return value


def _as_text(value: Any) -> Any:
    """Lists of text, since `encode` takes neither clock times, dates nor ranges."""
    if isinstance(value, Mapping):
        return {key: _as_text(items) for key, items in value.items()}
    if pd.api.types.is_list_like(value) and not isinstance(value, Iterator):
        return [_as_text(item) for item in value]
    return str(value)


def _table_text(table: pd.DataFrame) -> str:
    # SimBench orders its columns differently in each process.
    return table.sort_index(axis=1, key=lambda headings: headings.map(str)).to_csv()
