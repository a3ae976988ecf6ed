"""Plots of bands, dispatches and their checks, from plain DataFrames."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from ..core.case import Profiles
from ..core.tolerances import TOLERANCES
from .axes import (
    BLACK,
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    VERMILION,
    draw_steps,
    fill_steps,
    legend_beside,
    line_style,
    mark_periods,
    plain,
    prepare,
    time_axis,
)

# Each table's sign in the import, its colour and its dashes.
_TABLE_STYLES = {
    "load": (1.0, ORANGE, "--"),
    "sgen": (-1.0, GREEN, "-."),
    "gen": (-1.0, PURPLE, ":"),
    "storage": (1.0, BLUE, "-"),
}
# Each figure's label, colour and marker.
_ERROR_STYLES = {
    "mismatch_mw": ("Import", BLUE, "o"),
    "vm_excess_pu": ("Voltage", ORANGE, "s"),
    "loading_excess_percent": ("Loading", GREEN, "^"),
    "energy_excess_mwh": ("Energy", PURPLE, "D"),
}
BEHIND_STYLE: dict[str, Any] = {"color": "0.85", "zorder": 0.8}


class Behind(NamedTuple):
    """Another band, which is shaded behind the one that is drawn."""

    band: pd.DataFrame
    label: str


def plot_band(
    band: pd.DataFrame, step_hours: float, ax: Axes | None = None, behind: Behind | None = None
) -> Axes:
    """Draw one band, and its baseline if it has one."""
    ax = prepare(ax)
    borders = time_axis(ax, band.index, step_hours)
    draw_steps(ax, borders, band["p_max_mw"], color=VERMILION, label="Upper edge")
    fill_steps(ax, borders, band["p_min_mw"], band["p_max_mw"], color=BLUE, alpha=0.15)
    if "p_base_mw" in band:
        # On top, as it often runs along an edge.
        style = {"color": BLACK, "linestyle": "--", "linewidth": 1.2, "zorder": 3}
        draw_steps(ax, borders, band["p_base_mw"], label="Baseline", **style)
    draw_steps(ax, borders, band["p_min_mw"], color=BLUE, label="Lower edge")
    if behind is not None:
        low = behind.band["p_min_mw"]
        high = behind.band["p_max_mw"]
        fill_steps(ax, borders, low, high, label=behind.label, **BEHIND_STYLE)
    ax.set_ylabel("Import (MW)")
    legend_beside(ax)
    return ax


def plot_bands(
    bands: Mapping[str, pd.DataFrame], step_hours: float, ax: Axes | None = None
) -> Axes:
    """Draw named bands of the same periods together."""
    ax = prepare(ax)
    for number, (name, band) in enumerate(bands.items()):
        borders = time_axis(ax, band.index, step_hours)
        style = line_style(number)
        low = band["p_min_mw"]
        high = band["p_max_mw"]
        fill_steps(ax, borders, low, high, color=style["color"], alpha=0.15 / len(bands))
        draw_steps(ax, borders, low, **style)
        draw_steps(ax, borders, high, label=plain(name), **style)
    ax.set_ylabel("Import (MW)")
    legend_beside(ax)
    return ax


def plot_dispatch(
    setpoints_mw: pd.Series, profiles: Profiles, step_hours: float, ax: Axes | None = None
) -> Axes:
    """Draw the setpoints, and each table's total in the sign of the import."""
    ax = prepare(ax)
    borders = time_axis(ax, setpoints_mw.index, step_hours)
    ax.axhline(0.0, color="0.6", linewidth=0.8)
    draw_steps(ax, borders, setpoints_mw, color=BLACK, linewidth=2.2, label="Import setpoint")
    for table, (sign, colour, dashes) in _TABLE_STYLES.items():
        if (table, "p_mw") in profiles and profiles[table, "p_mw"].size:
            total = sign * profiles[table, "p_mw"].sum(axis=1, skipna=False)
            draw_steps(ax, borders, total, color=colour, linestyle=dashes, label=table)
    ax.set_ylabel("Net consumption (MW)")
    legend_beside(ax)
    return ax


def plot_validation(
    steps: pd.DataFrame, tolerance_mw: float, step_hours: float, ax: Axes | None = None
) -> Axes:
    """Draw the import's mismatch, and below it a strip for each kind of failure."""
    ax = prepare(ax)
    borders = time_axis(ax, steps.index, step_hours)
    mismatch_kw = steps["mismatch_mw"] * 1e3
    allowed_kw = tolerance_mw * 1e3
    # As segments, so that a period beside one without a result is still drawn whole.
    x = np.repeat(borders, 2)[1:-1]
    y = np.repeat(mismatch_kw.to_numpy(), 2)
    ax.plot(x, y, color=BLUE, label="Mismatch")
    ax.axhspan(-allowed_kw, allowed_kw, color="0.5", alpha=0.2, linewidth=0, label="Tolerance")

    failures = _failures(steps, missed=mismatch_kw.abs() > allowed_kw)
    low = np.nanmin([-allowed_kw, *y])
    high = np.nanmax([allowed_kw, *y])
    strip = 0.06 * (high - low)
    for number, failure in enumerate(failures):
        mark_periods(
            ax,
            borders,
            failure.periods,
            bottom=low - (number + 2) * strip,
            height=0.7 * strip,
            colour=failure.colour,
            label=failure.label,
        )
    ax.set_ylim(low - (len(failures) + 2) * strip, high + 2 * strip)
    ax.set_ylabel("Import less setpoint (kW)")
    legend_beside(ax)
    return ax


class _Failure(NamedTuple):
    label: str
    periods: pd.Series  # whether each failed in this way
    colour: str


def _failures(steps: pd.DataFrame, missed: pd.Series) -> list[_Failure]:
    """The kinds of failure that occur."""
    failures = [_Failure("Import missed", missed, BLUE)]
    for column, (label, colour, _) in _ERROR_STYLES.items():
        if column in TOLERANCES:
            failures.append(_Failure(f"{label} limit", steps[column] > TOLERANCES[column], colour))
    failures.append(_Failure("Not converged", ~steps["converged"], BLACK))
    explained = np.any([failure.periods for failure in failures], axis=0)
    failures.append(_Failure("Other violation", ~steps["ok"] & ~explained, VERMILION))
    return [failure for failure in failures if failure.periods.any()]


def plot_stress(sequences: pd.DataFrame, tolerance_mw: float, ax: Axes | None = None) -> Axes:
    """Draw each sequence's worst errors as multiples of their tolerances."""
    ax = prepare(ax, (8.0, min(1.8 + 0.32 * len(sequences), 20.0)))
    rows = np.arange(len(sequences))
    tolerances = pd.Series({"mismatch_mw": tolerance_mw, **TOLERANCES})
    ratios = sequences[list(_ERROR_STYLES)] / tolerances
    for number, (column, (label, colour, marker)) in enumerate(_ERROR_STYLES.items()):
        beside = rows + 0.17 * (number - 1.5)
        ax.plot(ratios[column], beside, marker, color=colour, markersize=5, label=label)
    ax.axvline(1.0, color=BLACK, linestyle="--", linewidth=1, label="Tolerance")
    ax.set_xscale("symlog", linthresh=1.0)
    largest_finite = np.nanmax(ratios.replace(np.inf, np.nan).fillna(0.0))
    ax.set_xlim(-0.08, 2 * max(5.0, largest_finite))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    ax.set_xlabel("Worst error, in multiples of its tolerance")

    verdicts = np.where(sequences["refused_steps"] > 0, " (refused)", " (failed)")
    verdicts[sequences["ok"]] = ""
    names = [plain(name) + verdict for name, verdict in zip(sequences.index, verdicts, strict=True)]
    ax.set_yticks(rows, names)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    for row in rows[~sequences["ok"]]:
        ax.axhspan(row - 0.5, row + 0.5, color=VERMILION, alpha=0.1, linewidth=0)
    legend_beside(ax)
    return ax
