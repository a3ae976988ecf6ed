"""What a band remembers of its input, so that the same case can be read again later."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from .case import Profiles

EDITION = 2  # of the rules by which a net is read


@dataclass(frozen=True)
class Inputs:
    """Plain data, independent of the user's objects.

    `tables` holds the columns of the net that the band depends on, as they were.
    """

    profiles: Profiles
    tables: dict[str, pd.DataFrame]
    step_hours: float
    ext_grids: tuple[int, ...]
    connection: str = "ext_grid"  # the table that `ext_grids` index: "gen" for slack gens
    # A stored band holds for the limits that it was computed with, so it is read as it was then.
    # Edition 1 took ±1e9 as a number, and left out the reactive limits of loads, of gens that are
    # not controllable, and of gens on a slack's node.
    edition: int = 1
