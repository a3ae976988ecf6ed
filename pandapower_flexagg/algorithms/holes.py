"""Setpoints between the edges that no dispatch could meet.

A concave limit can be broken between two points that keep it: with reactive power held in a narrow
window, for instance, halfway between export and import.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.stacked import Stacked
from ..formulation.cuts import LOWER, UPPER, SeparationPoints
from ..formulation.problem import Problem
from ..network.base import Flow, Network, distinct_points
from ..network.limits import FIRST_GRID_LIMIT, IMPORT_AT_MOST
from ..network.worst_case import Box, Samples, worst_case
from .separation import Separator
from .setpoints import SetpointSearch, Target
from .tolerances import ALLOWANCE


@dataclass(frozen=True)
class _Between(Stacked):
    """K points between the edges."""

    flow: Flow
    ends: Floats  # (K, 2, m) between which a dispatch may move the storages to mend each


def close_holes(
    problem: Problem,
    separator: Separator,
    points: SeparationPoints,
    *,
    adjustable: bool,
    is_offer: bool,
) -> Bools:
    """(T) where a sample between the edges has no dispatch. There, both edges get its tangents."""
    network = problem.network
    holes = np.zeros(problem.case.periods, bool)
    if network.convex or _is_one_trajectory(points, len(holes)):
        return holes
    samples = _samples(network, points, np.asarray(separator.split.any(axis=1)))
    has_curves = network.case.inverters is not None
    if has_curves and is_offer:
        samples += _from_baseline(network, points)
    flow = samples.flow
    broken = (flow.excess > ALLOWANCE * network.tolerance) & (~network.limits.convex | has_curves)
    broken[:, :FIRST_GRID_LIMIT] = False
    for sample in np.flatnonzero(broken.any(axis=1)):
        period = flow.periods[sample]
        if holes[period]:
            continue
        floor, ceiling = np.sort(samples.ends[sample, :, : problem.storage.count], axis=0)
        target = Target.of(problem, period, flow.excess[sample, IMPORT_AT_MOST], floor, ceiling)
        search = SetpointSearch(problem, separator.tuning, target)
        if adjustable and search.meets(search.nearest(flow.x[sample])):
            continue
        holes[period] = True
        separator.never_split[period] = True
        separator.split[period] = False
        limit = np.repeat(np.flatnonzero(broken[sample]), 2)
        side = np.resize([LOWER, UPPER], len(limit))
        separator.cuts += separator.cuts_at(flow, np.full(len(limit), sample), side, limit)
    return holes


def _is_one_trajectory(points: SeparationPoints, periods: int) -> bool:
    """Whether all points of each period are the same, as a schedule's are."""
    flow = points.flow
    return len(distinct_points(flow.periods, flow.x)[0]) == periods


def _samples(network: Network, points: SeparationPoints, is_split: Bools) -> _Between:
    """On lines from a lower to an upper point."""
    samples = set[tuple[int, int, float]]()
    for period, has_narrow_window in enumerate(is_split):
        lower = np.flatnonzero((points.flow.periods == period) & (points.side == LOWER))
        upper = np.flatnonzero((points.flow.periods == period) & (points.side == UPPER))
        samples.add((lower[0], upper[0], 0.5))
        if has_narrow_window:
            samples |= {(lower[0], upper[0], share) for share in (0.2, 0.8)}
            samples |= {(start, end, 0.5) for start in lower[[0, -1]] for end in upper[[0, -1]]}
    ends = np.array([sample[:2] for sample in sorted(samples)])
    share = np.array([sample[2] for sample in sorted(samples)])
    return _on_lines(network, points.flow[ends[:, 0]], points.flow[ends[:, 1]], share)


def _from_baseline(network: Network, points: SeparationPoints) -> _Between:
    """On an offer's way to each edge. With a budget, no storage may run ahead of the request."""
    edge = points.flow[np.unique(points.origin, return_index=True)[1]]
    baseline = network.flow(edge.periods, network.controls.baseline[edge.periods])
    samples = _on_lines(network, baseline, edge, np.full(len(edge), 0.5))
    samples.ends[:, 1] = samples.flow.x
    return samples


def _on_lines(network: Network, start: Flow, end: Flow, share: Floats) -> _Between:
    """At these shares of the lines, and at the peaks of those that are sampled halfway."""
    flow = network.flow(start.periods, start.x + share[:, None] * (end.x - start.x))
    samples = _Between(flow, np.stack([start.x, end.x], axis=1))
    halfway = np.flatnonzero(share == 0.5)
    line, peak = _peaks(network, start[halfway], end[halfway], flow[halfway])
    if not len(line):
        return samples
    line = halfway[line]
    return samples + _Between(network.flow(flow.periods[line], peak), samples.ends[line])


def _peaks(network: Network, start: Flow, end: Flow, middle: Flow) -> tuple[Ints, Floats]:
    """The lines on which a concave limit is broken, and the x at which that is worst."""
    # A concave function lies below the extension of each of its chords.
    with np.errstate(invalid="ignore"):  # in periods without that limit
        highest = 2 * middle.excess - np.minimum(start.excess, end.excess)
    candidates = (highest > network.tolerance) & np.isfinite(highest) & ~network.limits.convex
    candidates[:, :FIRST_GRID_LIMIT] = False
    candidates &= ~network.limits.dominated(np.array([start.excess, middle.excess, end.excess]))
    line, limit = np.nonzero(candidates)
    origin = start.x[line]
    direction = end.x[line] - origin
    if not len(line):
        return line, origin

    def sample(searches: Ints, share: Floats, flow: Flow, rows: Ints) -> Samples:
        slopes = network.sensitivities(flow, rows, limit[searches]) * direction[searches]
        return Samples(share, flow.excess[rows, limit[searches]], slopes.sum(axis=1, keepdims=True))

    def measure(searches: Ints, share: Floats) -> Samples:
        x = origin[searches] + share * direction[searches]
        flow = network.flow(start.periods[line[searches]], x)
        return sample(searches, share, flow, np.arange(len(x)))

    def accuracy(excess: Floats) -> Floats:
        return np.maximum(np.abs(excess) / 2, network.tolerance)

    whole = Box(np.zeros((len(line), 1)), np.ones((len(line), 1)))
    from_end = end.excess[line, limit] > start.excess[line, limit]
    rows = line + len(start) * from_end
    first = sample(np.arange(len(line)), from_end[:, None].astype(float), start + end, rows)
    best, _ = worst_case(measure, first, whole, accuracy)
    inside = np.flatnonzero((best.value > network.tolerance) & (best.point[:, 0] % 1 > 0))
    worst_first = inside[np.argsort(-best.value[inside])]
    chosen = worst_first[np.unique(line[worst_first], return_index=True)[1]]
    return line[chosen], (origin + best.point * direction)[chosen]
