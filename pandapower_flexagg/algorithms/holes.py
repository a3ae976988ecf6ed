"""Setpoints between the edges that no dispatch could meet.

A limit that is not convex can be broken between two points that keep it: with reactive power held
in a narrow window, for instance, halfway between export and import.
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..formulation.cuts import LOWER, UPPER, SeparationPoints
from ..formulation.problem import Problem
from ..network.base import Flow, Network
from ..network.limits import FIRST_GRID_LIMIT, IMPORT_AT_LEAST, IMPORT_AT_MOST
from ..network.worst_case import Box, Samples, worst_case
from .separation import Separator
from .single_period import SinglePeriod, Target


def close_holes(
    problem: Problem, separator: Separator, points: SeparationPoints, adjustable: bool
) -> Bools:
    """(T) where a sample between the edges has no dispatch. There, both get its tangents."""
    network = problem.network
    tuning = separator.tuning
    count = problem.storage.count
    holes = np.zeros(problem.case.periods, bool)
    x = points.flow.x
    if network.convex:
        return holes
    samples = set[tuple[int, int, float]]()
    for period, split in enumerate(map(np.any, separator.split)):
        here = points.flow.periods == period
        lower, upper = (np.flatnonzero(here & (points.side == side)) for side in (LOWER, UPPER))
        samples |= {(lower[0], upper[0], share) for share in ((0.2, 0.5, 0.8) if split else (0.5,))}
        samples |= {(a, b, 0.5) for a in lower[[0, -1]] for b in upper[[0, -1]] if split}
    lower, upper, share = map(np.array, zip(*sorted(samples), strict=True))
    flow = network.flow(
        points.flow.periods[lower], x[lower] + share[:, None] * (x[upper] - x[lower])
    )
    halfway = np.flatnonzero(share == 0.5)
    line, peak = _peaks(
        network, points.flow[lower[halfway]], points.flow[upper[halfway]], flow[halfway]
    )
    if len(line):
        flow += network.flow(flow.periods[halfway[line]], peak)
        lower = np.r_[lower, lower[halfway[line]]]
        upper = np.r_[upper, upper[halfway[line]]]
    broken = (flow.excess > tuning.allowance * network.tolerance) & ~network.limits.convex
    broken[:, IMPORT_AT_LEAST] = False
    for sample in np.flatnonzero(broken.any(axis=1)):
        period = flow.periods[sample]
        ends = x[[lower[sample], upper[sample]], :count]
        if holes[period]:
            continue
        setpoint = flow.excess[sample, IMPORT_AT_MOST]
        target = Target.of(problem, period, setpoint, ends.min(axis=0), ends.max(axis=0))
        search = SinglePeriod(problem, tuning, target)
        if adjustable and search.miss(search.correct(flow.x[sample])) <= tuning.most_miss:
            continue
        holes[period] = separator.never_split[period] = True
        separator.split[period] = False
        limit = np.repeat(np.flatnonzero(broken[sample]), 2)
        side = np.resize([LOWER, UPPER], len(limit))
        separator.cuts += separator.cuts_at(flow, np.full(len(limit), sample), side, limit)
    return holes


def _peaks(network: Network, lower: Flow, upper: Flow, middle: Flow) -> tuple[Ints, Floats]:
    """Where concave limits are broken between two points: on which line, and at which x."""
    # A concave function lies below the extension of each of its chords.
    with np.errstate(invalid="ignore"):  # in periods without that limit
        highest = 2 * middle.excess - np.minimum(lower.excess, upper.excess)
    candidates = (highest > network.tolerance) & ~network.limits.convex
    candidates[:, :FIRST_GRID_LIMIT] = False
    line, limit = np.nonzero(candidates)
    origin = lower.x[line]
    direction = upper.x[line] - origin
    if not len(line):
        return line, origin

    def measure(searches: Ints, share: Floats) -> Samples:
        x = origin[searches] + share * direction[searches]
        flow = network.flow(lower.periods[line[searches]], x)
        rows = np.arange(len(x))
        slopes = network.sensitivities(flow, rows, limit[searches]) * direction[searches]
        return Samples(share, flow.excess[rows, limit[searches]], slopes.sum(axis=1, keepdims=True))

    def accuracy(excess: Floats) -> Floats:
        return np.maximum(-excess / 2, network.tolerance)

    whole = Box(np.zeros((len(line), 1)), np.ones((len(line), 1)))
    worse_end = upper.excess[line, limit] > lower.excess[line, limit]
    start = measure(np.arange(len(line)), worse_end[:, None].astype(float))
    best, _ = worst_case(measure, start, whole, accuracy)
    inside = (best.value > network.tolerance) & (best.point[:, 0] % 1 > 0)
    return line[inside], (origin + best.point * direction)[inside]
