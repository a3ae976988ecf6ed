"""The list of what went beyond its tolerance."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..adapter.result_tables import time_labels
from ..core.arrays import Bools, Floats
from ..core.case import Element

WHOLE_NET = Element("net", -1)

_DTYPES = {
    "step": np.int64,
    "time": object,
    "table": object,
    "element": np.int64,
    "quantity": object,
    "value": float,
    "limit": float,
}


class Findings:
    """Collects violations in consecutive periods."""

    def __init__(self, index: pd.Index, first_step: int, labels: Sequence[str] = ()) -> None:
        """The `labels` are further columns, which say where a violation was found: see `within`."""
        self._labels = dict.fromkeys(labels, "")
        self.failed: Bools = np.zeros(len(index), dtype=bool)
        self._times = time_labels(index)
        self._first_step = first_step
        self._rows: list[tuple[object, ...]] = []

    def within(self, **labels: str) -> Findings:
        """The same list, to which this one adds with these labels."""
        other = copy.copy(self)
        vars(other)["_labels"] = {name: labels.get(name, old) for name, old in self._labels.items()}
        return other

    def add(
        self, period: int, element: Element, quantity: str, *, value: float, limit: float
    ) -> None:
        """Note one violation; `period` counts from the first of these periods."""
        self.failed[period] = True
        step = self._first_step + period
        time = self._times[period]
        self._rows.append((step, time, *element, quantity, value, limit, *self._labels.values()))

    def check(
        self,
        elements: Sequence[Element],
        quantity: str,
        values: Floats,
        *,
        low: ArrayLike,
        high: ArrayLike,
        tolerance: float | Floats,
        where: Bools | bool = True,
    ) -> Floats:
        """Note the (periods, elements) `values` that are outside their limits or not finite.

        Returns how far each period passes a limit at most, and 0 if it passes none.
        """
        least = np.broadcast_to(np.asarray(low, dtype=float), values.shape)
        most = np.broadcast_to(np.asarray(high, dtype=float), values.shape)
        with np.errstate(invalid="ignore"):
            excess = np.where(where, np.maximum(least - values, values - most), 0.0)
        # Negated, so that NaN fails.
        for period, place in np.argwhere(~(excess <= tolerance)):
            value = values[period, place]
            passed = least if value < least[period, place] else most
            self.add(period, elements[place], quantity, value=value, limit=passed[period, place])
        return excess.max(axis=1, initial=0.0)

    def table(self) -> pd.DataFrame:
        """Return the violations, in the order of their periods."""
        dtypes = _DTYPES | dict.fromkeys(self._labels, object)
        table = pd.DataFrame(self._rows, columns=list(dtypes)).astype(dtypes)
        return table.sort_values("step", kind="stable", ignore_index=True)
