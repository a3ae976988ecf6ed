"""Terms of an objective that keep the devices near their baseline."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Bools, Floats, Ints
from ..lp.program import ABSENT, Program, Term
from .cuts import LOWER
from .model import Model, PointSet
from .objective import Objective
from .points import BaselinePoints, OperatingPoints
from .problem import Problem
from .product import OUTWARD

# Quadratic weights are prices per MW at a distance of a control's range.
_TIE_WEIGHT = 1e-3  # least squares decides only among all but equal results
_LOSS_WEIGHT = 1e-2  # about the losses' curvature, which the first cut of the lower edge lacks
_IN_REBOUND = 0.01  # of either, so that a flat sum comes before even shares
_CAP_PRICE = 0.02  # per MW that an sgen may give beyond its forecast, where a move costs 1


def price_moves(
    program: Program,
    x: Ints,
    centre: Floats,
    bounds: tuple[Floats, Floats],
    *,
    rise: ArrayLike,
    fall: ArrayLike,
) -> None:
    """Pay `rise` per unit above the `centre` and `fall` per unit below it."""
    lower, upper = bounds
    both = np.add(rise, fall)
    only_above = lower >= centre
    above = program.variables(0.0, np.inf, where=~only_above & (upper > centre) & (both > 0))
    program.add_le([(1.0, x), (-1.0, above)], centre, where=above != ABSENT)
    program.minimise(both, above)
    slope = np.where(only_above, rise, np.negative(fall))
    program.minimise(slope, x)
    program.constant -= float(np.sum(slope * centre))


def baseline_points(model: Model) -> BaselinePoints:
    """Those of a model that has them."""
    points = model.points[PointSet.BASELINE]
    assert isinstance(points, BaselinePoints)
    return points


def place_edges(model: Model, distance: Term, *, where: Bools) -> None:
    """Put an offer's edges this (2, T) distance outward of the baseline's import, fixed or not."""
    factor, variables = distance
    terms: list[Term] = [(OUTWARD, np.stack(model.band)), (np.negative(factor), variables)]
    baseline = model.problem.baseline_import
    if baseline is None:
        model.add_eq([*terms, (-OUTWARD, baseline_points(model).import_at_most)], where=where)
    else:
        room = model.problem.controls.tolerance / 4  # for rounding
        model.add_eq(terms, OUTWARD * baseline - room, where=where)


@dataclass(frozen=True)
class MovedEnergy(Objective):
    """The energy by which a schedule leaves the tables' own, shared evenly among equals."""

    forecast: Floats  # (T, m) a control above it is a cap, which matters only on a better day

    def add(self, model: Model, weight: float) -> None:
        controls = model.problem.controls
        x = baseline_points(model).x
        price = weight * (np.arange(controls.count) < controls.devices)
        centre = np.minimum(controls.baseline, self.forecast)
        rise = np.where(centre < controls.baseline, -_CAP_PRICE * price, price)
        bounds = model.approximation.lower[:, LOWER], model.approximation.upper[:, LOWER]
        price_moves(model, x, centre, bounds, rise=rise, fall=price)
        evenly = weight * _TIE_WEIGHT / controls.sizes.max(initial=1e-9)
        model.minimise(0.0, x, quadratic=evenly, centre=controls.baseline)

    def ranks_signs(self, problem: Problem) -> bool:
        return problem.network.convex


@dataclass(frozen=True)
class EdgesNearBaseline(Objective):
    """Among equal offers, the one that moves least, and reactive power only for a limit."""

    share: float = 1.0  # of its usual weight

    def add(self, model: Model, weight: float) -> None:
        controls = model.problem.controls
        points = model.points[PointSet.EDGES]
        assert isinstance(points, OperatingPoints)
        price = self.share * weight * (_TIE_WEIGHT if model.network.linear else _LOSS_WEIGHT)
        baseline = controls.baseline[points.period]
        share = np.where(model.problem.in_rebound[points.period], _IN_REBOUND, 1.0)
        evenly = price * share[:, None] / controls.sizes
        model.minimise(0.0, points.controls, quadratic=evenly, centre=baseline)

        reactive = np.s_[:, controls.devices :]
        is_free = model.approximation.upper > model.approximation.lower
        is_free = is_free[points.period, points.side][reactive]
        moved = model.variables(0.0, np.inf, where=is_free)
        for sign in (1.0, -1.0):
            terms = [(sign, points.controls[reactive]), (-1.0, moved)]
            model.add_le(terms, sign * baseline[reactive], where=is_free)
        model.minimise(price, moved)
        points.discount_reactive_power(moved)
