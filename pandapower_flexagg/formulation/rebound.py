"""The rebound: outside an offer's windows, storages make up for what requests took or gave.

A period of rebound is one with negative reserve. Its lower edge lies above the baseline, as far as
the emptiest storages must raise the import, and its upper edge below.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from .model import Model, PointSet
from .moves import baseline_points, place_edges, price_moves
from .objective import Objective
from .points import OperatingPoints
from .problem import Problem, Rebound
from .product import OUTWARD, Product, rebound_periods

# Per MW, where a MW of reserve is worth about 1.
_PRICE = 5e-4
_FLATTENING = 5e-3  # on top of that, at the storages' whole range of power
_OTHER_DEVICES_PRICE = 1e-2  # above both, so that only a limit moves a load or an sgen


def with_rebound(problem: Problem, product: Product) -> Problem:
    """The problem around a baseline, with room for the rebound after the product's windows."""
    if product.windows is None:
        return problem
    most = np.maximum(_allowed(problem, product) - problem.network.loss_spread(), 0)
    periods = rebound_periods(product.windows)
    is_early = ~product.is_open.any(axis=0) & ~periods
    return replace(problem, rebound=Rebound(periods, most, is_early))


def rebound_at(edges: Floats, problem: Problem, product: Product) -> Floats:
    """(2, T) the most MW below and above the baseline, given the edges that the points reach."""
    assert problem.baseline_import is not None
    above, below = -OUTWARD * (edges - problem.baseline_import)
    reached = np.array([below, above])
    needed = np.where(reached > problem.controls.tolerance, reached, 0.0)
    return np.minimum(needed + problem.network.loss_spread(), _allowed(problem, product))


def _allowed(problem: Problem, product: Product) -> Floats:
    """(2, T) MW below and above the baseline, within the import's limits."""
    room = np.full((2, problem.case.periods), np.inf)
    if problem.baseline_import is not None:
        room = OUTWARD * (np.array(problem.import_limits) - problem.baseline_import)
    most = np.inf if product.max_rebound is None else product.max_rebound
    return np.where(rebound_periods(product.window_numbers), np.clip(room, 0, most), 0.0)


class FlatRebound(Objective):
    """Among equal offers, the one with the least and flattest rebound."""

    def add(self, model: Model, weight: float) -> None:
        problem = model.problem
        controls = problem.controls
        if problem.rebound is None:
            return
        periods = problem.rebound.periods
        below, above = problem.rebound.most
        # The lower edge lies above the baseline, and the upper one below.
        rebound = model.variables(0.0, np.array([above, below]), where=periods)
        place_edges(model, (-1.0, rebound), where=periods)
        ranges = (controls.upper - controls.lower)[:, : controls.storages]
        scale = max(ranges.sum(axis=1).max(), controls.tolerance)
        model.minimise(weight * _PRICE, rebound, quadratic=weight * _FLATTENING / scale)
        _price_other_devices(model, weight * _OTHER_DEVICES_PRICE)


def _price_other_devices(model: Model, price: float) -> None:
    controls = model.problem.controls
    points = model.points[PointSet.EDGES]
    assert isinstance(points, OperatingPoints)
    chosen = model.problem.in_rebound[points.period]
    period = points.period[chosen]
    side = points.side[chosen]
    others = np.s_[controls.storages : controls.devices]
    x = points.controls[chosen, others]
    if model.problem.baseline_import is None:
        rows = model.add_eq([(1.0, x), (-1.0, baseline_points(model).x[period, others])])
        model.add_slack_both_ways(rows, price)
        return
    lower = model.approximation.lower[period, side, others]
    upper = model.approximation.upper[period, side, others]
    price_moves(model, x, controls.baseline[period, others], (lower, upper), rise=price, fall=price)
