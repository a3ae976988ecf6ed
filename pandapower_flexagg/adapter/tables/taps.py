"""Tap positions that have no effect in pandapower."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Bools

TAP_CHANGERS = (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap"))
_TYPES = ("Ratio", "Symmetrical", "Ideal")


def ignored_taps(net: Mapping[str, Any], name: str, table: pd.DataFrame, tap: str) -> Bools:
    """Tell which rows of a cleaned table lack the changer type that makes `tap` act."""
    # Nets from before pandapower 3 have the other column, and still work.
    if f"{tap}_changer_type" not in net[name] and f"{tap}_phase_shifter" in net[name]:
        return np.zeros(len(table), bool)
    by_table = table["tap_dependency_table"] & (tap == "tap")
    return (~table[f"{tap}_changer_type"].isin(_TYPES) & ~by_table).to_numpy()
