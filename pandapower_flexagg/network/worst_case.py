"""The largest value of a nearly quadratic function over a box. This is ours.

Currents and imports are close to convex in the injections and in a tap's position, and voltages are
close to concave. On one side of each, the worst case is at a vertex of the box. On the other it can
lie inside, where the losses are least; there the tangent at any point bounds the whole box.

One search serves both. It steps to the best point of a model: the tangent, bent down by whatever
concave curvature its steps have shown. Without any, that point is a vertex. The result is the
highest value of the last tangent, so a search that stops early errs on the safe side.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.stacked import Stacked
from ..lp.program import Program
from ..lp.solver import Solver
from .screening import MOST_SEARCH_STEPS, SAFETY_FACTOR

_ON_THE_BOUND = 1e-7  # of a range: an interior-point method stops this short of its end
_ROUNDING = 1e-9  # of the largest slope


@dataclass(frozen=True)
class Box(Stacked):
    """The (R, k) ranges of R searches."""

    low: Floats
    high: Floats

    def opposite(self, point: Floats) -> Floats:
        return self.low + self.high - point

    def best_vertex(self, slopes: Floats, point: Floats) -> Floats:
        """Where a tangent is highest. Coordinates without a slope stay at the `point`."""
        rounding = _ROUNDING * np.abs(slopes).max(axis=1, keepdims=True, initial=0.0)
        return np.select([slopes > rounding, slopes < -rounding], [self.high, self.low], point)

    def rise(self, slopes: Floats, point: Floats) -> Floats:
        """(R) how far a tangent rises from the `point`."""
        return (slopes * (self.best_vertex(slopes, point) - point)).sum(axis=1).clip(min=0.0)


@dataclass(frozen=True)
class Samples(Stacked):
    """The function at one point for each of R searches."""

    point: Floats  # (R, k)
    value: Floats
    slopes: Floats  # (R, k)


# Samples the function of each of these searches at a point.
Measure: TypeAlias = Callable[[Ints, Floats], Samples]
# From the searches' highest values, by how much their bounds may lie above them.
Accuracy: TypeAlias = Callable[[Floats], Floats | float]


def worst_case(
    measure: Measure, start: Samples, box: Box, accuracy: Accuracy
) -> tuple[Samples, Floats]:
    """The highest sample of each search, and (R) a bound on the function over its box."""
    best = start[np.arange(len(start.value))]
    bound = best.value + box.rise(best.slopes, best.point)
    searches = np.flatnonzero(bound - best.value > accuracy(best.value))
    across_peak = np.full(len(bound), np.inf)
    # (searches, rank, k): the model lies |curvature @ step|² / 2 below the tangent.
    curvature = np.zeros((len(searches), 0, best.point.shape[1]))
    for _ in range(MOST_SEARCH_STEPS):
        if not len(searches):
            break
        old = best[searches]
        new = measure(searches, _best_of_model(old, curvature, box[searches]))
        learned = _new_curvature(old, new, curvature)
        improved = new.value > old.value
        best.put(searches[improved], new[np.flatnonzero(improved)])
        top = best[searches]
        own_tangent = top.value + box[searches].rise(top.slopes, top.point)
        mixed = np.minimum(across_peak[searches], _bound_across_peak(old, new, box[searches]))
        # A sample above that bound shows that the function is not concave there.
        across_peak[searches] = np.where(mixed >= top.value, mixed, np.inf)
        bound[searches] = np.minimum(own_tangent, across_peak[searches])

        unsettled = (bound - best.value > accuracy(best.value))[searches]
        goes_on = unsettled & (improved | learned.any(axis=1))
        searches = searches[goes_on]
        curvature = curvature[goes_on]
        if learned[goes_on].any():
            curvature = np.concatenate([curvature, learned[goes_on, None]], axis=1)
    return best, best.value + SAFETY_FACTOR * (bound - best.value)


def _new_curvature(old: Samples, new: Samples, curvature: Floats) -> Floats:
    """(R, k) the symmetric rank-one update, or 0 where the step showed no more concavity."""
    step = new.point - old.point
    expected = np.einsum("rjk,rj->rk", curvature, np.einsum("rjk,rk->rj", curvature, step))
    unexplained = old.slopes - new.slopes - expected
    along_step = (unexplained * step).sum(axis=1)
    # Where its terms cancel, or it hardly changes the rise, the update is mostly rounding.
    concave = along_step > 1e-3 * np.abs(unexplained * step).sum(axis=1)
    concave &= along_step > 1e-3 * np.abs((old.slopes * step).sum(axis=1))
    return unexplained * (concave / np.sqrt(np.where(concave, along_step, 1.0)))[:, None]


def _bound_across_peak(old: Samples, new: Samples, box: Box) -> Floats:
    """(R) from the mix of two tangents that is level between their points; infinite without one.

    At a corner of the function, such as where a tap reaches its end, no single tangent is level.
    """
    step = new.point - old.point
    uphill = (old.slopes * step).sum(axis=1)
    downhill = -(new.slopes * step).sum(axis=1)
    peaks = (uphill > 0) & (downhill > 0)
    share = uphill / np.where(peaks, uphill + downhill, np.inf)  # of the new tangent
    level = (1 - share) * old.value + share * (new.value + downhill)
    slopes = old.slopes + share[:, None] * (new.slopes - old.slopes)
    return np.where(peaks, level + box.rise(slopes, old.point), np.inf)


def _best_of_model(at: Samples, curvature: Floats, box: Box) -> Floats:
    """(R, k) where each search's model is highest."""
    point = box.best_vertex(at.slopes, at.point)
    curved = np.flatnonzero(curvature.any(axis=(1, 2)))
    if len(curved):
        point[curved] = _peak_of_model(at[curved], curvature[curved], box[curved])
    return point


def _peak_of_model(at: Samples, curvature: Floats, box: Box) -> Floats:
    """A quadratic program, with each step as a share of its range."""
    width = box.high - box.low
    divisor = np.where(width > 0, width, np.inf)
    least = (box.low - at.point) / divisor
    most = (box.high - at.point) / divisor
    curvature = curvature * width[:, None]
    size = np.maximum((curvature**2).sum(axis=(1, 2)), 1e-300)
    curvature /= np.sqrt(size)[:, None, None]
    slopes = at.slopes * width / size[:, None]
    # A slope that the curvature cannot turn around leads to its end, and would spoil the scaling.
    most_turned = np.einsum("rjk,rj->rk", np.abs(curvature), np.abs(curvature).sum(axis=2))
    decided = np.abs(slopes) >= most_turned
    end = np.select([slopes > 0, slopes < 0], [most, least], 0.0)

    program = Program(unit=1.0)
    step = program.variables(np.where(decided, end, least), np.where(decided, end, most))
    bend = program.variables(-np.inf, np.inf, curvature.shape[:2])
    program.add_eq([(-1.0, bend)], sums=[(curvature, step[:, None])])
    program.minimise(-slopes * ~decided, step)
    program.minimise(0.0, bend, quadratic=1.0)
    share = Solver().solve_feasible(program)[step]
    on_a_bound = [share <= least + _ON_THE_BOUND, share >= most - _ON_THE_BOUND]
    return np.select(on_a_bound, [box.low, box.high], at.point + share * width)
