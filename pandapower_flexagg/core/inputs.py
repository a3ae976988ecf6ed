"""What a band remembers of its input, so that the same case can be read again later."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from .case import Profiles

EDITION = 4  # of the rules by which a net is read

ForecastError: TypeAlias = Mapping[str, float | tuple[pd.DataFrame, pd.DataFrame]] | None
Contingencies: TypeAlias = Mapping[str, Mapping[str, Iterable[int]]] | None


@dataclass(frozen=True)
class InverterTables:
    """The net's DERControllers. `core.inverters` says what the values mean."""

    settings: pd.DataFrame  # a row per sgen or storage
    points: pd.DataFrame  # of the curves: `controller`, `curve`, `x` and `y`


@dataclass(frozen=True)
class ErrorRanges:
    """The keyword `forecast_error`."""

    shares: dict[str, float]  # by table
    bounds: dict[tuple[str, str], pd.DataFrame]  # by table, and "low" or "high"

    def part(self, periods: slice) -> ErrorRanges:
        """For some of the periods."""
        bounds = {key: frame.iloc[periods] for key, frame in self.bounds.items()}
        return ErrorRanges(self.shares, bounds)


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
    # not controllable, and of gens on a slack's node. Edition 2 knew neither drain_mw nor cop.
    # Edition 3 read one step of a tap characteristic table for all positions of a moving tap, and
    # ran tap controllers whatever their level, and even if their tap had no effect.
    edition: int = 1
    errors: ErrorRanges | None = None
    outages: dict[str, tuple[int, ...]] | None = None  # by table, the rows that may fail
    inverters: InverterTables | None = None
