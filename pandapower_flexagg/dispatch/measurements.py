"""Measured states of charge."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.case import Case
from ..errors import Advice, Cure, Fault, InputError, Message, SetpointError, Setting

_ROUNDING = 1e-7  # of the capacity


def read_soc(case: Case, soc_percent: Any, strict: bool = True) -> pd.Series:
    """Percentages by storage index; NaN means not measured and is left out."""
    everyone = case.schedule["storage", "p_mw"].columns
    controllable = [element.row for element in case.storage_elements]
    try:
        if isinstance(soc_percent, Mapping | pd.Series):
            values = pd.Series(dict(soc_percent), dtype=float)
        else:
            numbers = np.array(soc_percent, dtype=float, ndmin=1)
            values = pd.Series(numbers, everyone if len(numbers) == len(everyone) else controllable)
    except (TypeError, ValueError):
        raise InputError(
            "soc_percent must map storage indices to numbers, or list one number for each of the "
            f"{len(everyone)} storages or the {len(controllable)} controllable ones."
        ) from None
    faults = [
        Fault(f"soc_percent names storage {row!r}, which is not in net.storage.")
        for row in values.index
        if row not in everyone
    ]
    faults += [
        Fault(
            f"the measured {value:g} % is impossible. Give 0 to 100.",
            "storage",
            (row,),
            "soc_percent",
        )
        for row, value in values.items()
        if strict and abs(value - 50) > 50 + 100 * _ROUNDING
    ]
    if faults:
        raise InputError(faults)
    return values.dropna().clip(0, 100)


def require_within(case: Case, period: int, energy: Floats, low: Floats, high: Floats) -> None:
    """Raise SetpointError for each storage outside the guaranteed range."""
    capacity = case.storages.capacity
    outside = np.maximum(low - energy, energy - high)
    lines = [
        f"- {case.storage_elements[i]} is at {100 * energy[i] / capacity[i]:.5g} %, which is "
        f"{100 * outside[i] / capacity[i]:.3g} points ({outside[i]:.3g} MWh) "
        f"{'below' if energy[i] < low[i] else 'above'} its range of "
        f"{100 * low[i] / capacity[i]:.5g} to {100 * high[i] / capacity[i]:.5g} %"
        for i in np.flatnonzero(outside > _ROUNDING * capacity + 1e-12)
    ]
    if lines:
        heading = f"The band is not guaranteed from this charge before period {case.index[period]}:"
        cure = Message(
            Advice(Cure.NEW_BAND, "Call `reaggregate(soc_percent=...)` for a new band"),
            " from the measured state, or dispatch with ",
            Setting("strict", value=False),
            ".",
        )
        raise SetpointError(Message.joined("\n", [heading, *lines, cure]))
