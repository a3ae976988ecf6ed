"""Forecast errors that make a band hard to follow."""

from __future__ import annotations

import networkx as nx
import numpy as np

from ..core.arrays import Floats, Ints
from ..core.case import Case
from .zones import supply_tree

_ENDS = ("most consumption", "least consumption")
_MIXED = ("opposite feeders", "random ends", "random")


def draw_errors(
    case: Case, number: int, absorbed: bool, rng: np.random.Generator
) -> tuple[str, Floats]:
    """The kind and the (T, u) errors of a sequence. The first two are on the band's edges.

    An error that the devices have `absorbed` is hardest against the edge, and any other with it.
    """
    kinds = (*(_ENDS if absorbed else _ENDS[::-1]), *_MIXED)
    kind = kinds[number % len(kinds)]
    forecasts = case.forecasts
    shape = forecasts.low.shape
    if kind in _ENDS:
        share = np.full(shape, float(kind == _ENDS[0]))
    elif kind == "opposite feeders":
        feeder = _feeders(case)[forecasts.node]
        names, feeder = np.unique(feeder, return_inverse=True)
        halves = np.arange(len(names)) + rng.integers(2, size=(shape[0], 1))
        share = rng.permuted(halves % 2.0, axis=1)[:, feeder]
    else:
        share = rng.integers(2, size=shape) * 1.0 if kind == "random ends" else rng.random(shape)
    return kind, errors_at(case, share)


def errors_at(case: Case, consumption: Floats, periods: int | slice = slice(None)) -> Floats:
    """The errors that lie at these shares of the way from the least consumption to the most."""
    low = case.forecasts.low[periods]
    high = case.forecasts.high[periods]
    share = np.where(case.forecasts.unit[periods].real > 0, consumption, 1 - consumption)
    return ((1 - share) * low + share * high).clip(low, high)


def _feeders(case: Case) -> Ints:
    """(n) parts of a spanning tree, none of which holds more than half of the uncertain powers."""
    forecasts = case.forecasts
    root = len(case.grid.buses)
    edges = list(nx.bfs_edges(supply_tree(case), root))
    below = np.bincount(forecasts.node[forecasts.erring], minlength=root + 1)
    part = np.arange(root + 1)
    for parent, child in reversed(edges):
        below[parent] += below[child]
    for parent, child in edges:
        if below[parent] <= below[root] / 2:
            part[child] = part[parent]
    return part
