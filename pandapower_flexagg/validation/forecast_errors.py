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
    case: Case, number: int, rng: np.random.Generator, *, absorbed: bool
) -> tuple[str, Floats]:
    """The kind and the (T, u) errors of a sequence. The first two are on the band's edges.

    An error that the devices have `absorbed` is hardest against the edge, and any other with it.
    """
    ends = _ENDS if absorbed else _ENDS[::-1]
    kinds = (*ends, *_MIXED)
    kind = kinds[number % len(kinds)]
    shape = case.forecasts.low.shape
    if kind == "most consumption":
        consumption = np.ones(shape)
    elif kind == "least consumption":
        consumption = np.zeros(shape)
    elif kind == "opposite feeders":
        consumption = _opposite_feeders(case, rng)
    elif kind == "random ends":
        consumption = rng.integers(2, size=shape).astype(float)
    else:
        consumption = rng.random(shape)
    return kind, errors_at(case, consumption)


def _opposite_feeders(case: Case, rng: np.random.Generator) -> Floats:
    """(T, u) in each period, 1 on a random half of the feeders and 0 on the others."""
    feeders, feeder_of = np.unique(_feeders(case)[case.forecasts.node], return_inverse=True)
    first_end = rng.integers(2, size=(len(case.forecasts.low), 1))
    alternating = (np.arange(len(feeders)) + first_end) % 2.0
    return rng.permuted(alternating, axis=1)[:, feeder_of]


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
