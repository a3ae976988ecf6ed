"""What goes into pandapower's power flows, and what comes out."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandapower as pp
import pandas as pd

from ..core.arrays import Bools, Floats

# Whole columns of the net's tables or of its result tables in one period, by table and column
Columns: TypeAlias = dict[tuple[str, str], Floats]


@dataclass(frozen=True)
class PowerFlows:
    """Columns of pandapower's result tables, with a row per period; NaN where not converged."""

    converged: Bools
    results: dict[tuple[str, str], pd.DataFrame]

    @classmethod
    def of(
        cls,
        net: pp.pandapowerNet,
        solutions: list[Columns | None],
        keys: Iterable[tuple[str, str]],
    ) -> PowerFlows:
        """From the solutions of consecutive periods."""
        frames = {}
        for table, column in keys:
            rows = net[table].index
            unknown = np.full(len(rows), np.nan)
            values = [unknown if each is None else each[table, column] for each in solutions]
            frames[table, column] = pd.DataFrame(np.array(values), columns=rows)
        return cls(np.array([each is not None for each in solutions]), frames)
