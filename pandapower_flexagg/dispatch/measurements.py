"""Measured states of charge: reading them, and whether the guarantee covers them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.case import Case
from ..errors import Advice, Cure, Fault, InputError, Message, SetpointError, Setting

_ROUNDING = 1e-7  # of the capacity
_LEAST_ROUNDING_MWH = 1e-12  # for a storage without capacity


def read_soc(case: Case, soc_percent: Any, *, strict: bool) -> pd.Series:
    """Percentages by storage index; NaN means not measured and is left out.

    A value beyond 0 or 100 is refused if `strict`, and clipped otherwise.
    """
    all_storages = case.schedule["storage", "p_mw"].columns
    values = _by_storage(case, soc_percent, all_storages)
    faults = [
        Fault(f"soc_percent names storage {row!r}, which is not in net.storage.")
        for row in values.index
        if row not in all_storages
    ]
    rounding_percent = 100 * _ROUNDING
    for row, value in values.items():
        if strict and (value < -rounding_percent or value > 100 + rounding_percent):
            text = f"the measured {value:g} % is impossible. Give 0 to 100."
            faults.append(Fault(text, table="storage", indices=(row,), column="soc_percent"))
    if faults:
        raise InputError(faults)
    return values.dropna().clip(0, 100)


def _by_storage(case: Case, soc_percent: Any, all_storages: pd.Index) -> pd.Series:
    """A plain list is for all storages, or for the controllable ones."""
    controllable = [element.row for element in case.storage_elements]
    try:
        if isinstance(soc_percent, Mapping | pd.Series):
            return pd.Series(dict(soc_percent), dtype=float)
        numbers = np.array(soc_percent, dtype=float, ndmin=1)
        rows = all_storages if len(numbers) == len(all_storages) else controllable
        return pd.Series(numbers, rows)
    except (TypeError, ValueError):
        raise InputError(
            "soc_percent must map storage indices to numbers, or list one number for each of the "
            f"{len(all_storages)} storages or the {len(controllable)} controllable ones."
        ) from None


def require_within(case: Case, period: int, energy: Floats, *, low: Floats, high: Floats) -> None:
    """Raise one SetpointError that lists the storages outside their guaranteed range."""
    capacity = case.storages.capacity
    outside = np.maximum(low - energy, energy - high)
    lines = []
    for i in np.flatnonzero(outside > _ROUNDING * capacity + _LEAST_ROUNDING_MWH):
        in_mwh = np.array([energy[i], outside[i], low[i], high[i]])
        soc, points, least, most = 100 * in_mwh / capacity[i]
        side = "below" if energy[i] < low[i] else "above"
        lines.append(
            f"- {case.storage_elements[i]} is at {soc:.5g} %, "
            f"which is {points:.3g} points ({outside[i]:.3g} MWh) "
            f"{side} its range of {least:.5g} to {most:.5g} %"
        )
    if not lines:
        return
    heading = f"The band is not guaranteed from this charge before period {case.index[period]}:"
    cure = Message(
        Advice(Cure.NEW_BAND, "Call `reaggregate(soc_percent=...)` for a new band"),
        " from the measured state, or dispatch with ",
        Setting("strict", value=False),
        ".",
    )
    raise SetpointError(Message.joined("\n", [heading, *lines, cure]))
