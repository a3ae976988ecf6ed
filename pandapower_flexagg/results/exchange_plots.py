"""Plots for the transmission operator: a PQ area, and a band in the colours of its prices."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import CenteredNorm

from .axes import (
    BLACK,
    BLUE,
    COLOURS,
    draw_steps,
    legend_beside,
    plain,
    prepare,
    time_axis,
    write_note,
)

_MOST_NAMES = len(COLOURS) - 2


def plot_area(vertices: pd.DataFrame, limits: pd.Series, period: str, ax: Axes | None) -> Axes:
    """Draw a PQ area, with each side in the colour of its limit."""
    ax = prepare(ax, (7.5, 4.5))
    points = vertices.to_numpy()
    ax.set(xlabel="Active import (MW)", ylabel="Reactive import (Mvar)", title=plain(period))
    if not len(points):
        write_note(ax, "No point can be promised.")
        return ax
    ax.fill(points[:, 0], points[:, 1], color=BLUE, alpha=0.1, linewidth=0)
    next_points = np.roll(points, -1, axis=0)
    sides = np.stack([points, next_points], axis=1)

    # The limits with the longest sides, as drawn, get colours of their own.
    extent = np.maximum(np.ptp(points, axis=0), 1e-9)
    lengths = pd.Series(np.linalg.norm((next_points - points) / extent, axis=1))
    ranked = lengths.groupby(limits.to_numpy()).sum().sort_values(ascending=False).index
    of_grid = [name for name in ranked if name not in ("devices", "band")][:_MOST_NAMES]
    colours = {"devices": "0.45", "band": BLACK} | dict(zip(of_grid, COLOURS, strict=False))
    names = limits.where(limits.isin(list(colours)), "other limits").to_numpy()
    colours["other limits"] = COLOURS[-1]
    for name, colour in colours.items():
        own_sides = list(sides[names == name])
        if own_sides:
            lines = LineCollection(own_sides, colors=colour, linewidths=2.2, label=plain(name))
            lines.set_capstyle("round")
            ax.add_collection(lines)
    legend_beside(ax)
    return ax


def plot_prices(
    band: pd.DataFrame, curves: pd.DataFrame, step_hours: float, ax: Axes | None
) -> Axes:
    """Each slice of each period's reserve, in the colour of its price."""
    ax = prepare(ax)
    borders = time_axis(ax, band.index, step_hours)
    step = curves["step"].to_numpy()
    is_up = curves["direction"] == "up"
    if "p_base_mw" in band:
        label = "Baseline"
        reference = band["p_base_mw"]
    else:
        label = "Cheapest setpoint"
        reserve_up = curves[is_up].groupby("step")["to_mw"].max().reindex(range(len(band)))
        reference = band["p_max_mw"] - reserve_up.fillna(0).to_numpy()
    sign = np.where(is_up, 1, -1)
    origin = reference.to_numpy()[step]
    near = origin + sign * curves["from_mw"].to_numpy()
    far = origin + sign * curves["to_mw"].to_numpy()
    left = borders[step]
    right = borders[step + 1]
    corners = np.array([[left, near], [right, near], [right, far], [left, far]]).transpose(2, 0, 1)
    prices = curves["eur_per_mwh"].to_numpy()
    slices = PolyCollection(list(corners), array=prices, cmap="viridis", antialiased=False)
    if prices.min(initial=0) < 0 < prices.max(initial=0):  # savings in blue, costs in red
        slices.set(cmap="coolwarm", norm=CenteredNorm(0.0, np.abs(prices).max()))
    ax.add_collection(slices)
    draw_steps(ax, borders, reference, color=BLACK, linewidth=1.4, label=label)
    ax.autoscale(axis="y")
    ax.set_ylabel("Import (MW)")
    ax.figure.colorbar(slices, ax=ax, label="Price of a request (EUR/MWh)")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    return ax
