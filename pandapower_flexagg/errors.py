"""The error family. Every message names the place and the cure."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd


class FlexError(Exception):
    """Base of every error that this package raises on purpose."""


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input: where it is, and a text with cause and cure."""

    text: str
    table: str | None = None
    indices: tuple[int, ...] = ()
    column: str | None = None

    def __str__(self) -> str:
        place = [self.table] if self.table else []
        if self.indices:
            place.append(f"index {shortlist(self.indices)}")
        if self.column:
            place.append(f"column {self.column}")
        return f"{', '.join(place)}: {self.text}" if place else self.text


class InputError(FlexError):
    """The net, the profiles, a file or an argument cannot be used.

    Attributes
    ----------
    faults : tuple
        Every reason, each with its `text` and, where known, `table`, `indices` and `column`.
    """

    def __init__(self, faults: str | Iterable[Fault]) -> None:
        self.faults = (Fault(faults),) if isinstance(faults, str) else tuple(faults)
        lines = [str(fault) for fault in self.faults]
        heading = [f"{len(lines)} faults in the input:"] if len(lines) > 1 else []
        super().__init__("\n- ".join(heading + lines))

    def __reduce__(self) -> tuple[Any, ...]:
        # Worker processes send errors back, and the default would keep only the message.
        return type(self), (self.faults,)


class InfeasibleError(FlexError):
    """No band exists.

    Attributes
    ----------
    violations : pandas.DataFrame
        The limits that are missed: `step`, `time`, `table`, `element`, `quantity`, `value`,
        `limit` and `miss`.
    """

    def __init__(self, message: str, violations: pd.DataFrame | None = None) -> None:
        super().__init__(message)
        self.violations = pd.DataFrame() if violations is None else violations


class SetpointError(FlexError):
    """A setpoint or a measured state of charge lies outside what the band guarantees."""


class SolverError(FlexError):
    """A solver or the power flow gave no answer that could be confirmed."""


def shortlist(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items and count the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
