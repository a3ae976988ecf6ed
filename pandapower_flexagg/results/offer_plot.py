"""Plots in two panels: an offer with its reserve per block, and a backtest with its charge."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from mpl_toolkits.axes_grid1 import make_axes_locatable

from ..core.arrays import Floats, Ints
from ..formulation.product import Product
from .axes import (
    BLACK,
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    VERMILION,
    YELLOW,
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
_WINDOW_STYLE: dict[str, Any] = {"color": YELLOW, "alpha": 0.2, "linewidth": 0, "zorder": 0.4}
_REBOUND_STYLE: dict[str, Any] = {"color": PURPLE, "alpha": 0.6, "label": "Rebound, at most"}


class _Direction(NamedTuple):
    side: int  # its row in a product's arrays
    column: str
    sign: int
    colour: str
    label: str


_DIRECTIONS = (
    _Direction(side=1, column="up_mw", sign=1, colour=VERMILION, label="Up: more import"),
    _Direction(side=0, column="down_mw", sign=-1, colour=BLUE, label="Down: less import"),
)


def plot_offer(
    band: pd.DataFrame,
    product: Product,
    step_hours: float,
    *,
    ax: Axes | None,
    behind: Behind | None,
) -> Axes:
    """Draw on the place of `ax`, and return the upper panel."""
    top = prepare(ax, (8.0, 5.5))
    bottom = prepare(_split_off(top))
    plot_band(band, step_hours, top, behind)
    top.set_xlabel("")
    top.tick_params(labelbottom=False)
    borders = time_axis(bottom, band.index, step_hours)
    if product.windows is not None:
        for panel in (top, bottom):
            _shade_windows(panel, borders, product)
        _fill_rebound(top, borders, band, around=band["p_base_mw"])
        legend_beside(top)
    _plot_reserves(bottom, borders, band, product, behind)
    return top


def _shade_windows(ax: Axes, borders: Floats, product: Product) -> None:
    """Where reserve is offered in either direction."""
    any_open = product.is_open.any(axis=0)
    opens_or_closes = np.diff(any_open, prepend=False, append=False)
    for number, (start, end) in enumerate(borders[opens_or_closes].reshape(-1, 2)):
        ax.axvspan(start, end, label="Window" if number == 0 else None, **_WINDOW_STYLE)


def _fill_rebound(ax: Axes, borders: Floats, band: pd.DataFrame, around: pd.Series | float) -> None:
    below = band["rebound_down_mw"]
    above = band["rebound_up_mw"]
    if below.any() or above.any():
        fill_steps(ax, borders, around - below, around + above, **_REBOUND_STYLE)


def _plot_reserves(
    ax: Axes, borders: Floats, band: pd.DataFrame, product: Product, behind: Behind | None
) -> None:
    """A bar for each block and direction, and the rebound between them."""
    drawn = band.filter(["up_mw", "down_mw", "rebound_up_mw", "rebound_down_mw"])
    in_kilowatts = drawn.max(axis=None) < _KILOWATTS_BELOW_MW
    per_mw = 1e3 if in_kilowatts else 1.0
    drawn = per_mw * drawn
    for direction in _DIRECTIONS:
        _draw_blocks(ax, borders, drawn[direction.column], product, direction)
    if product.windows is None:
        _tick_blocks(ax, borders, product.blocks)
    else:
        _fill_rebound(ax, borders, drawn, around=0.0)
    if behind is not None and "up_mw" in behind.band:
        other = per_mw * behind.band
        fill_steps(ax, borders, -other["down_mw"], other["up_mw"], **BEHIND_STYLE)
    ax.axhline(0.0, color="0.3", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(y=0.2)
    ax.set_ylabel("Reserve (kW)" if in_kilowatts else "Reserve (MW)")
    legend_beside(ax)


def _draw_blocks(
    ax: Axes, borders: Floats, reserve: pd.Series, product: Product, direction: _Direction
) -> None:
    """A bar for each of one direction's blocks that lie within a window."""
    owner = product.owner[direction.side]
    is_open = product.is_open[direction.side]
    if not is_open.any():
        return
    first_periods = np.flatnonzero(np.diff(owner, prepend=-1))
    widths = np.diff(borders[first_periods], append=borders[-1])[is_open[first_periods]]
    first_periods = first_periods[is_open[first_periods]]
    sizes = reserve.to_numpy()[first_periods]
    few = len(sizes) <= _MOST_LABELS
    bars = ax.bar(
        borders[first_periods],
        direction.sign * sizes,
        widths,
        align="edge",
        label=direction.label,
        color=direction.colour,
        alpha=0.75,
        edgecolor="white",
        linewidth=1.0 if few else 0.0,
    )
    if few:
        labels = ax.bar_label(bars, [f"{size:.3g}" for size in sizes], padding=2, size=8)
        for text in labels:  # matplotlib puts the label of an empty bar above it
            text.set(va="bottom" if direction.sign > 0 else "top", position=(0, 2 * direction.sign))


def _tick_blocks(ax: Axes, borders: Floats, blocks: Ints) -> None:
    """Put the ticks on the blocks' borders, if those are few and evenly spread."""
    ticks = borders[np.diff(blocks, prepend=-1, append=-1) != 0]
    widths = np.diff(ticks)
    if 2 < len(widths) <= _MOST_LABELS and widths.min() > widths.max() / 3:
        ax.set_xticks(ticks)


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
