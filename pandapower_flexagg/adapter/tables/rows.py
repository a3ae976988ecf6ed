"""A selection of one table's rows, to read per period and to report faults on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats
from ...core.case import Element
from .findings import Findings, exceeds, unbounded
from .profiles import Timetable


@dataclass(frozen=True)
class Rows:
    """The rows of `table` where `chosen`."""

    timetable: Timetable
    table: str
    chosen: Bools
    findings: Findings

    @property
    def index(self) -> pd.Index:
        return self.timetable.tables[self.table].index[self.chosen]

    @property
    def elements(self) -> tuple[Element, ...]:
        return tuple(Element(self.table, row) for row in self.index.tolist())

    def fixed(self, column: str) -> np.ndarray:
        """Return a column of the table, shaped (rows)."""
        return self.timetable.tables[self.table][column].to_numpy()[self.chosen]

    def varying(self, column: str) -> Floats:
        """Return a column with its profile laid over it, shaped (periods, rows)."""
        return self.timetable.values(self.table, column, self.chosen)

    def profiled(self, column: str) -> Bools:
        """Tell which rows have a profile for this column."""
        return self.timetable.profiled(self.table, column)[self.chosen]

    def flag(self, column: str | None, bad: Bools, text: str) -> None:
        """Report the rows where `bad`."""
        self.findings.flag(self.table, self.index, column, bad, text)

    def as_limit(self, values: Floats) -> Floats:
        """Make infinite what stands for no limit."""
        return unbounded(values) if self.timetable.edition > 1 else values

    def limits(self, power: str) -> tuple[Floats, Floats]:
        """Return the limits on "p_mw" or "q_mvar", infinite where none is given."""
        low = self.as_limit(self.varying(f"min_{power}"))
        high = self.as_limit(self.varying(f"max_{power}"))
        text = "is {}, which stands for no limit but has the wrong sign; give the real limit"
        self.flag(f"min_{power}", low == np.inf, text.format("1e9 or more"))
        self.flag(f"max_{power}", high == -np.inf, text.format("-1e9 or less"))
        return np.where(np.isfinite(low), low, -np.inf), np.where(np.isfinite(high), high, np.inf)

    def ordered_limits(self, power: str) -> tuple[Floats, Floats]:
        """Return the `limits`, checked to be in order."""
        low, high = self.limits(power)
        return self.ordered(power, low, high)

    def ordered(self, power: str, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Report crossed limits, and snap those that cross by float noise."""
        text = f"lies above max_{power}; correct one of them"
        self.flag(f"min_{power}", exceeds(low, high), text)
        return np.minimum(low, high), high
