"""The list of what went beyond its tolerance."""

from __future__ import annotations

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

    def __init__(self, index: pd.Index, first_step: int) -> None:
        self.failed: Bools = np.zeros(len(index), dtype=bool)
        self._times = time_labels(index)
        self._first_step = first_step
        self._rows: list[tuple[int, str, str, int, str, float, float]] = []

    def add(self, period: int, element: Element, quantity: str, value: float, limit: float) -> None:
        """Note one violation; `period` counts from the first of these periods."""
        self.failed[period] = True
        when = self._first_step + period, self._times[period]
        self._rows.append((*when, *element, quantity, value, limit))

    def check(
        self,
        elements: Sequence[Element],
        quantity: str,
        values: Floats,
        limits: tuple[ArrayLike, ArrayLike],
        tolerance: float | Floats,
        where: Bools | bool = True,
    ) -> Floats:
        """Note the (periods, elements) `values` that are outside their limits or not finite.

        Returns how far each period passes a limit at most, and 0 if it passes none.
        """
        low, high = (np.broadcast_to(np.asarray(x, dtype=float), values.shape) for x in limits)
        with np.errstate(invalid="ignore"):
            excess = np.where(where, np.maximum(low - values, values - high), 0.0)
        # Negated, so that NaN fails.
        for period, place in np.argwhere(~(excess <= tolerance)):
            value = values[period, place]
            least = low[period, place]
            most = high[period, place]
            self.add(period, elements[place], quantity, value, least if value < least else most)
        return excess.max(axis=1, initial=0.0)

    def table(self) -> pd.DataFrame:
        """Return the violations, in the order of their periods."""
        table = pd.DataFrame(self._rows, columns=list(_DTYPES)).astype(_DTYPES)
        return table.sort_values("step", kind="stable", ignore_index=True)
