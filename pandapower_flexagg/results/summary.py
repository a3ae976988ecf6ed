"""Short summaries of results, for terminals and notebooks."""

from __future__ import annotations

from html import escape

import pandas as pd

from ..errors import Message


class Summarised:
    """Gives a result its `repr` and its notebook view."""

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        """A title, and rows of label and text."""
        raise NotImplementedError

    def __repr__(self) -> str:
        title, rows = self._summary()
        width = max(len(label) for label, _ in rows)
        lines = [Message(f"  {label:<{width}}  ", text) for label, text in rows]
        return Message.joined("\n", [title, *lines])

    def _repr_html_(self) -> str:
        title, rows = self._summary()
        left = 'style="text-align:left"'
        body = "".join(
            f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>"
            for label, text in rows
        )
        return f"<div><strong>{escape(title)}</strong><table>{body}</table></div>"


def counted(count: int, noun: str) -> str:
    """`1 period`, `2 periods`."""
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def span(values: pd.Series, unit: str, digits: int = 4) -> str:
    """The least to the greatest value."""
    if values.isna().all():
        return "none"
    low = _number(values.min(), digits)
    high = _number(values.max(), digits)
    return f"{low} {unit}" if low == high else f"{low} to {high} {unit}"


def _number(value: float, digits: int) -> str:
    # Solver noise such as -1e-12 should read as 0.
    return f"{round(value, 7) + 0.0:.{digits}g}"


def horizon(index: pd.Index, step_hours: float) -> str:
    """How many periods, how long, and from when."""
    length = f"{step_hours * 60:g} min" if step_hours < 1 else f"{step_hours:g} h"
    text = f"{counted(len(index), 'period')} of {length}"
    if isinstance(index, pd.DatetimeIndex) and len(index):
        text += f" from {index[0]:%Y-%m-%d %H:%M %Z}".rstrip()
    return text
