"""Plots in two panels: an offer with its reserve per block, and a backtest with its charge."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from mpl_toolkits.axes_grid1 import make_axes_locatable

from ..core.arrays import Ints
from .axes import (
    BLACK,
    BLUE,
    GREEN,
    ORANGE,
    VERMILION,
    draw_steps,
    fill_steps,
    legend_beside,
    mark_periods,
    prepare,
    time_axis,
)
from .plots import BEHIND_STYLE, Behind, plot_band

_MOST_LABELS = 12  # blocks; more numbers would overlap
_KILOWATTS_BELOW_MW = 0.2


def plot_offer(
    band: pd.DataFrame, blocks: Ints, step_hours: float, *, ax: Axes | None, behind: Behind | None
) -> Axes:
    """Draw on the place of `ax`, and return the upper panel."""
    top = prepare(ax, (8.0, 5.5))
    bottom = prepare(_split_off(top))
    plot_band(band, step_hours, top, behind)
    top.set_xlabel("")
    top.tick_params(labelbottom=False)
    _plot_reserves(bottom, band, blocks, step_hours, behind)
    return top


def _plot_reserves(
    ax: Axes, band: pd.DataFrame, blocks: Ints, step_hours: float, behind: Behind | None
) -> None:
    """A bar for each block and direction."""
    borders = time_axis(ax, band.index, step_hours)
    first_periods = np.flatnonzero(np.diff(blocks, prepend=-1))
    left = borders[first_periods]
    widths = np.diff(left, append=borders[-1])
    few = len(first_periods) <= _MOST_LABELS
    in_kilowatts = band[["up_mw", "down_mw"]].max(axis=None) < _KILOWATTS_BELOW_MW
    per_mw = 1e3 if in_kilowatts else 1.0
    for column, sign, colour, label in (
        ("up_mw", 1, VERMILION, "Up: more import"),
        ("down_mw", -1, BLUE, "Down: less import"),
    ):
        reserve = per_mw * band[column].to_numpy()[first_periods]
        bars = ax.bar(
            left,
            sign * reserve,
            widths,
            align="edge",
            label=label,
            color=colour,
            alpha=0.75,
            edgecolor="white",
            linewidth=1.0 if few else 0.0,
        )
        if few:
            labels = ax.bar_label(bars, [f"{each:.3g}" for each in reserve], padding=2, size=8)
            for text in labels:  # matplotlib puts the label of an empty bar above it
                text.set(va="bottom" if sign > 0 else "top", position=(0, 2 * sign))
    if behind is not None and "up_mw" in behind.band:
        other = per_mw * behind.band
        fill_steps(ax, borders, -other["down_mw"], other["up_mw"], **BEHIND_STYLE)
    if few and len(first_periods) > 2 and widths.min() > widths.max() / 3:
        ax.set_xticks([*left, borders[-1]])
    ax.axhline(0.0, color="0.3", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(y=0.2)
    ax.set_ylabel("Reserve (kW)" if in_kilowatts else "Reserve (MW)")
    legend_beside(ax)


def plot_backtest(table: pd.DataFrame, step_hours: float, ax: Axes | None = None) -> Axes:
    """Draw on the place of `ax`, and return the upper panel."""
    top = prepare(ax, (9.0, 5.5))
    bottom = prepare(_split_off(top))
    borders = time_axis(top, table.index, step_hours)
    missed = ~table["delivered"].to_numpy()
    middle = (borders[1:] + borders[:-1]) / 2
    fill_steps(
        top, borders, -table["down_mw"], table["up_mw"], color=BLUE, alpha=0.2, label="Offered"
    )
    draw_steps(top, borders, table["requested_mw"], color=BLACK, linewidth=1.0, label="Requested")
    if missed.any():
        short = table["delivered_mw"][missed]
        top.plot(
            middle[missed], short, "x", color=VERMILION, markersize=5, label="Delivered instead"
        )
    top.set(xlabel="", ylabel="Reserve (MW), up is more import")
    top.tick_params(labelbottom=False)
    legend_beside(top)

    time_axis(bottom, table.index, step_hours)
    if table["soc_percent"].notna().any():
        bottom.plot(borders[1:], table["soc_percent"], color=GREEN, label="Storages")
    mark_periods(
        bottom,
        borders,
        ~table["in_range"],
        bottom=-10,
        height=6,
        colour=ORANGE,
        label="True value out of range",
    )
    mark_periods(
        bottom,
        borders,
        ~table["limits_kept"],
        bottom=-19,
        height=6,
        colour=VERMILION,
        label="Limit broken",
    )
    bottom.set(ylim=(-22, 104), yticks=[0, 50, 100], ylabel="Charge (%)")
    legend_beside(bottom)
    return top


def _split_off(ax: Axes) -> Axes:
    """New axes that take the lower part of this one's place."""
    place = ax.get_subplotspec()
    if place is None:
        return make_axes_locatable(ax).append_axes("bottom", "65%", pad=0.1, sharex=ax)
    parts = place.subgridspec(2, 1, height_ratios=(3, 2))
    ax.set_subplotspec(parts[0])
    return ax.figure.add_subplot(parts[1], sharex=ax)
