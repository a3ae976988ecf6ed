"""Plots of states of charge, from plain DataFrames and polygons."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..core.arrays import Floats
from .axes import (
    BLACK,
    BLUE,
    COLOURS,
    DASHES,
    legend_beside,
    line_style,
    plain,
    prepare,
    time_axis,
    write_note,
)

# Beyond these counts, single storages can no longer be told apart.
_MOST_RANGES = 4
_MOST_LINES = 7


def plot_soc_range(soc_range: pd.DataFrame, step_hours: float, ax: Axes | None = None) -> Axes:
    """Draw each storage's range at the periods' ends; for many, the mean and the outermost."""
    ax, borders = _soc_axes(ax, soc_range.index, step_hours)
    if not len(soc_range.columns):
        write_note(ax, "No controllable storage")
        return ax
    low = soc_range["min_soc_percent"]
    high = soc_range["max_soc_percent"]
    count = len(low.columns)
    ends = borders[1:]
    if count <= _MOST_RANGES:
        ranges = [(f"storage {row}", low[row], high[row], COLOURS[n]) for n, row in enumerate(low)]
    else:
        ranges = [
            (f"Mean range of\n{count} storages", low.mean(axis=1), high.mean(axis=1), BLUE),
            ("Outermost", low.min(axis=1), high.max(axis=1), "0.55"),
        ]
    for number, (label, least, most, colour) in enumerate(ranges):
        if len(ends) == 1:
            # No line can be drawn through one point, so the ranges stand side by side.
            x = ends[0] - 0.03 * (len(ranges) - number) * (borders[1] - borders[0])
            ax.plot([x, x], [least.iloc[0], most.iloc[0]], "o-", color=colour, label=label)
            continue
        ax.fill_between(ends, least, most, color=colour, alpha=0.12, linewidth=0)
        ax.plot(ends, least, color=colour, linestyle=DASHES[number])
        ax.plot(ends, most, color=colour, linestyle=DASHES[number], label=label)
    ax.set_ylabel("State of charge at period end (%)")
    legend_beside(ax)
    return ax


def plot_soc(
    starts: pd.DataFrame, ends: pd.DataFrame, step_hours: float, ax: Axes | None = None
) -> Axes:
    """Draw each storage's charge from each period's start to its end; for many, also the mean."""
    ax, borders = _soc_axes(ax, ends.index, step_hours)
    ends = ends.dropna(axis=1, how="all")
    if ends.empty:
        write_note(ax, "No storage")
        return ax
    x = np.repeat(borders, 2)[1:-1]
    paths = np.stack([starts.reindex(columns=ends.columns), ends], axis=1).reshape(len(x), -1)
    count = len(ends.columns)
    if count <= _MOST_LINES:
        for number, row in enumerate(ends.columns):
            ax.plot(x, paths[:, number], label=f"storage {row}", **line_style(number))
    else:
        lines = [np.column_stack([x, path]) for path in paths.T]
        faint = float(np.clip(12 / count, 0.06, 0.5))
        ax.add_collection(LineCollection(lines, colors=BLUE, linewidths=0.8, alpha=faint))
        ax.plot([], [], color=BLUE, linewidth=0.8, label=f"{count} storages")
        ax.plot(x, pd.DataFrame(paths).mean(axis=1), color=BLACK, linewidth=2, label="Mean")
    # An uncontrollable storage's schedule can take it past its capacity.
    ax.set_ylim(min(np.nanmin(paths), 0) - 3, max(np.nanmax(paths), 100) + 3)
    legend_beside(ax)
    return ax


def plot_soc_regions(
    regions: Mapping[str, Sequence[Floats]],
    index: pd.Index,
    storages: tuple[int, int],
    ax: Axes | None = None,
) -> Axes:
    """Draw named regions of two storages' charge, in a panel for each period.

    A region is its polygon's (k, 2) vertices in percent, in order; it may be a line, a point or
    empty. The panels are the `child_axes` of the returned axes, which only frames them.
    """
    across = len(index) if len(index) <= 4 else math.ceil(math.sqrt(2 * len(index)))
    down = math.ceil(len(index) / across)
    if ax is None:
        side = min(2.4, 14 / across)
        size = (side * across + 2.2, side * down + 0.9)
        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax = prepare(ax)
    ax.set(xticks=[], yticks=[], frame_on=False)
    ax.set_xlabel(f"Charge of storage {storages[0]} (%)", labelpad=24)
    ax.set_ylabel(f"Charge of storage {storages[1]} (%)", labelpad=34)

    for period, title in enumerate(_period_titles(index)):
        row, column = divmod(period, across)
        left = column / across
        bottom = (down - 1 - row) / down
        panel = prepare(ax.inset_axes((left, bottom, 0.9 / across, 0.82 / down)))
        panel.set(xlim=(-5, 105), ylim=(-5, 105), xticks=[0, 50, 100], yticks=[0, 50, 100])
        panel.tick_params(labelleft=column == 0, labelbottom=period + across >= len(index))
        panel.set_title(title, fontsize="small", pad=3)
        for number, polygons in enumerate(regions.values()):
            # Later dots are smaller, so that none hides another.
            dot_size = 2 + 2.5 * (len(regions) - number)
            _draw_region(panel, polygons[period], line_style(number), dot_size)
    for number, name in enumerate(regions):
        ax.plot([], [], label=plain(name), **line_style(number))
    legend_beside(ax)
    return ax


def _draw_region(ax: Axes, polygon: Floats, style: dict[str, Any], dot_size: float) -> None:
    """A region that is too small to be seen becomes a dot."""
    corners = np.asarray(polygon, dtype=float).reshape(-1, 2)
    if not len(corners):
        return
    x, y = np.vstack([corners, corners[:1]]).T
    is_point = np.ptp(corners, axis=0).max() < 1.0
    ax.fill(x, y, color=style["color"], alpha=0.12, linewidth=0)
    ax.plot(x, y, marker="o" if is_point else "", markersize=dot_size, **style)


def _period_titles(index: pd.Index) -> list[str]:
    if not isinstance(index, pd.DatetimeIndex):
        return [f"End of period {plain(label)}" for label in index]
    clock = "%H:%M" if index[0].date() == index[-1].date() else "%d %b %H:%M"
    return [f"End of the {time.strftime(clock)} period" for time in index]


def _soc_axes(ax: Axes | None, index: pd.Index, step_hours: float) -> tuple[Axes, Floats]:
    ax = prepare(ax)
    ax.set(ylim=(-3, 103), ylabel="State of charge (%)")
    return ax, time_axis(ax, index, step_hours)
