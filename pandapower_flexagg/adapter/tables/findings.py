"""Collects faults, so that the user hears of all of them at once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats
from ...errors import Fault, InputError, Message, shortlist

NO_LIMIT = 1e9  # what pandapower puts for a missing limit


class Findings:
    """The faults found so far. Each cell is reported once, with the first reason."""

    def __init__(self, faults: Iterable[Fault] = ()) -> None:
        self.faults = list(faults)
        self._reported: dict[tuple[str, str | None], set[int]] = defaultdict(set)

    def add(self, text: str, table: str | None = None, column: str | None = None) -> None:
        """Report a fault that belongs to no row."""
        self.faults.append(Fault(text, table, (), column))

    def flag(self, table: str, rows: pd.Index, column: str | None, bad: Bools, text: str) -> None:
        """Report the `rows` where `bad`, which is shaped (rows) or (periods, rows)."""
        if not bad.any():
            return
        reported = self._reported[table, column]
        fresh = np.atleast_2d(bad) & ~rows.isin(reported)
        indices = tuple(dict.fromkeys(int(row) for row in rows[fresh.any(axis=0)]))
        if not indices:
            return
        reported.update(indices)
        steps = np.flatnonzero(fresh.any(axis=1))
        if len(steps) < len(fresh):
            text = Message(f"in step {shortlist(steps)}: ", text)
        self.faults.append(Fault(text, table, indices, column))

    def flag_row(self, table: str, row: int, column: str | None, text: str) -> None:
        """Report one row."""
        self.flag(table, pd.Index([row]), column, np.ones(1, bool), text)

    def excuse(self, table: str, column: str, rows: Iterable[int]) -> None:
        """Report nothing more about these cells: an earlier fault explains them."""
        self._reported[table, column].update(rows)

    def raise_any(self) -> None:
        """Raise one InputError that lists every fault, if there is one."""
        if self.faults:
            raise InputError(self.faults)


def where(table: str, rows: pd.Index, column: str | None, bad: Bools, text: str) -> list[Fault]:
    """Return one fault for the `rows` where `bad`, or none."""
    return [Fault(text, table, tuple(rows[bad].tolist()), column)] if bad.any() else []


def exceeds(value: Floats | float, limit: Floats | float) -> Bools:
    """Tell where a value is above a limit by more than float noise, single precision included."""
    with np.errstate(invalid="ignore"):
        noise = 1e-9 + 2e-7 * np.minimum(np.abs(value), np.abs(limit))
        return np.asarray(np.subtract(value, limit) > noise)


def unbounded(limits: Floats) -> Floats:
    """Replace ±1e9, and what lies beyond, by infinity."""
    return np.where(np.abs(limits) >= NO_LIMIT, np.copysign(np.inf, limits), limits)


def otherwise(values: Floats, fallback: Floats | float) -> Floats:
    """Replace NaN by a fallback."""
    return np.where(np.isnan(values), fallback, values)
