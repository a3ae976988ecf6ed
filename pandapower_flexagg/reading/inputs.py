"""What a band remembers of its input, so that the same case can be read again later."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from .case import Profiles


@dataclass(frozen=True)
class Inputs:
    """Plain data, independent of the user's objects.

    `tables` holds the columns of the net that the band depends on, as they were.
    """

    profiles: Profiles
    tables: dict[str, pd.DataFrame]
    step_hours: float
    ext_grids: tuple[int, ...]
