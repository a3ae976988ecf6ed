"""What all plots share: colours, the time axis and the legend."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..core.arrays import Floats
from ..errors import InputError

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
BLACK = "#000000"
YELLOW = "#F0E442"
COLOURS = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, BLACK, YELLOW)
DASHES = ("-", "--", "-.", ":")


_OFF_SCREEN = ContextVar("off_screen", default=False)


@contextmanager
def off_screen() -> Iterator[None]:
    """New figures bypass pyplot, so they need no display and leave the user's backend alone."""
    token = _OFF_SCREEN.set(True)
    try:
        yield
    finally:
        _OFF_SCREEN.reset(token)


def new_figure(size: tuple[float, float]) -> Figure:
    """A figure of this size in inches, which pyplot shows unless it is made `off_screen`."""
    if _OFF_SCREEN.get():
        return Figure(figsize=size, layout="constrained")
    return plt.figure(figsize=size, layout="constrained")


def prepare(ax: Axes | None, size: tuple[float, float] = (8.0, 4.0)) -> Axes:
    """Return `ax`, or the axes of a new figure, with a light grid."""
    if ax is None:
        ax = new_figure(size).subplots()
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    ax.grid(visible=True, color="0.9", linewidth=0.8)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def time_axis(ax: Axes, index: pd.Index, step_hours: float) -> Floats:
    """Set up the x axis, and return the borders of the periods: one more than there are periods."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) and len(index):
        borders = _clock_axis(ax, index, step_hours)
    else:
        borders = _period_axis(ax, index, step_hours)
    if len(index):
        ax.set_xlim(borders[0], borders[-1])
    return borders


def _clock_axis(ax: Axes, index: pd.DatetimeIndex, step_hours: float) -> Floats:
    starts = mdates.date2num(index.to_pydatetime())
    # Times without a zone count as UTC in matplotlib, whatever its own setting.
    zone: Any = index.tz or dt.UTC
    ax.xaxis_date(zone)
    locator = mdates.AutoDateLocator(tz=zone, minticks=3, maxticks=9)
    ax.xaxis.set_major_locator(locator)
    formatter = mdates.ConciseDateFormatter(locator, zone, show_offset=False)
    first = f"{index[0]:%Y-%m-%d}"
    last = f"{index[-1]:%Y-%m-%d}"
    if first == last:
        # The label has the date, so midnight is a time like any other.
        formatter.zero_formats[3] = "%H:%M"
    ax.xaxis.set_major_formatter(formatter)
    days = first if first == last else f"{first} to {last}"
    ax.set_xlabel(f"Time, {days}{_zone_name(index)}")
    return np.append(starts, starts[-1] + step_hours / 24)


def _period_axis(ax: Axes, index: pd.Index, step_hours: float) -> Floats:
    counts_up = pd.api.types.is_integer_dtype(index) and (np.diff(index) == 1).all()
    offset = int(index[0]) if counts_up and len(index) else 0
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if not counts_up:
        labels = {place: plain(label) for place, label in enumerate(index)}
        ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: labels.get(x, "")))
    ax.set_xlabel(f"Period ({step_hours:g} h each)")
    return offset + np.arange(len(index) + 1, dtype=float)


def draw_steps(ax: Axes, borders: Floats, values: pd.Series, **style: Any) -> None:
    """Draw each value across its whole period."""
    held = _held(values)
    ax.plot(borders[: len(held)], held, drawstyle="steps-post", **style)


def fill_steps(ax: Axes, borders: Floats, low: pd.Series, high: pd.Series, **style: Any) -> None:
    """Fill between two values across each whole period."""
    ax.fill_between(borders, _held(low), _held(high), step="post", linewidth=0, **style)


def mark_periods(
    ax: Axes,
    borders: Floats,
    marked: pd.Series,
    *,
    bottom: float,
    height: float,
    colour: str,
    label: str,
) -> None:
    """Draw a strip along the `marked` periods, if there are any."""
    spans = [(borders[t], borders[t + 1] - borders[t]) for t in np.flatnonzero(marked)]
    if spans:
        ax.broken_barh(spans, (bottom, height), facecolor=colour, linewidth=0, label=label)


def legend_beside(ax: Axes) -> None:
    """Put the legend right of the axes, where it covers nothing."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1.0), frameon=False, borderaxespad=0)


def write_note(ax: Axes, text: str) -> None:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="0.35")


def line_style(number: int) -> dict[str, Any]:
    """The colour and the dashes that tell one of several lines apart."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}


def plain(label: object) -> str:
    """Keep a user's label from being read as a formula."""
    return str(label).replace("$", r"\$")


def _held(values: pd.Series) -> Floats:
    """With the last value once more, for the end of its period."""
    array = values.to_numpy(dtype=float)
    return np.append(array, array[-1:])


def _zone_name(index: pd.DatetimeIndex) -> str:
    names = dict.fromkeys(time.tzname() or f"UTC{time:%z}" for time in (index[0], index[-1]))
    return f" ({'/'.join(names)})" if index.tz else ""
