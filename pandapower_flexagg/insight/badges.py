"""Numbers beside points of a map, placed so that none covers another."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ..core.arrays import Floats

# In typographic points:
_DISTANCES = (26, 42, 60, 80)  # from its place, at which a badge is tried
_DIAMETER = 22  # with a margin
_DIRECTIONS = 16


def draw_badges(ax: Axes, places: Floats, crowd: Floats, colour: str) -> None:
    """Number the (K, 2) `places` from 1, each where it hides least of the (N, 2) `crowd`."""
    figure = ax.figure.figure  # the root, even of a subfigure
    figure.draw_without_rendering()  # settles the layout, and so the scale
    to_points = 72 / figure.dpi
    anchors = ax.transData.transform(places) * to_points
    crowd = ax.transData.transform(crowd) * to_points
    low, high = ax.bbox.get_points() * to_points
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    offsets = np.vstack([size * np.c_[np.cos(angles), np.sin(angles)] for size in _DISTANCES])
    taken = anchors
    for number, (place, anchor) in enumerate(zip(places, anchors, strict=True), 1):
        spots = anchor + offsets
        is_outside = ((spots < low + _DIAMETER / 2) | (spots > high - _DIAMETER / 2)).any(axis=1)
        # The first of equally good spots is the nearest.
        best = np.lexsort([_covered(spots, crowd), is_outside, _covered(spots, taken)])[0]
        taken = np.vstack([taken, spots[best]])
        ax.annotate(
            str(number),
            tuple(place),
            tuple(offsets[best]),
            textcoords="offset points",
            ha="center",
            va="center",
            color="white",
            fontweight="bold",
            bbox={"boxstyle": "circle,pad=0.3", "facecolor": colour, "edgecolor": "white"},
            arrowprops={"arrowstyle": "-", "color": colour, "shrinkA": 0, "shrinkB": 0},
            zorder=10,
        ).set_in_layout(False)


def _covered(spots: Floats, points: Floats) -> Floats:
    """How many of the points a badge at each spot would touch."""
    distances = np.linalg.norm(spots[:, None] - points, axis=2)
    return np.asarray((distances < _DIAMETER).sum(axis=1), float)
