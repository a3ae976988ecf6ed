"""The outline of the active and reactive exchange that one period can reach. This is ours.

First come the points that lie furthest in each direction. Losses can dent the sides between them,
so long sides get points of their own. Every point of the outline is a confirmed power flow.

Distances are in the plane in which the outline is about round, and 1 across.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from ..core.arrays import Bools, Floats, Ints
from ..core.stacked import Stacked
from ..formulation.model import Model
from ..formulation.problem import Problem
from ..lp.program import Solution
from ..network.base import Flow, Network
from .single_points import Goal, PointProgram, SinglePoints
from .tolerances import ALLOWANCE, MOST_MISS
from .tuning import Tuning

DETAIL = 1e-4  # shallower dents and corners are smoothed out
_SAME_CORNER = 2e-4
_LONG_SIDE = 2e-2


class Coupling(Protocol):
    """More constraints on (k, m) controls, which involve their import."""

    def add(self, model: Model, x: Ints, slopes: Floats, offset: Floats) -> None:
        """Given the import's tangents: (k, m) slopes and (k) offsets."""

    def miss(self, x: Floats, imports: Floats) -> Floats:
        """(k) MW by which they are broken at the true imports."""


@dataclass(frozen=True)
class Outline(Stacked):
    """K points, counterclockwise."""

    x: Floats
    exchange: Floats  # (K, 2) MW and Mvar
    excess: Floats

    @classmethod
    def of(cls, network: Network, flow: Flow) -> Outline:
        return cls(flow.x, network.layout.exchange(flow.values), flow.excess)

    @property
    def next_x(self) -> Floats:
        """The controls at the end of the side that each point begins."""
        return np.roll(self.x, -1, axis=0)

    def sides(self, scale: Floats) -> tuple[Floats, Floats]:
        """(K, 2) from each point to the next, and the outward normals, in the scaled plane."""
        side = (np.roll(self.exchange, -1, axis=0) - self.exchange) @ scale
        length = np.maximum(np.hypot(*side.T), 1e-300)
        return side, np.c_[side[:, 1], -side[:, 0]] / length[:, None]


def rounding(exchange: Floats, least: float) -> Floats:
    """The (2, 2) map under which these points are about as wide as long, and 1 across."""
    _, axes = np.linalg.eigh(np.cov(exchange.T, bias=True))
    return axes / np.maximum(np.ptp(exchange @ axes, axis=0), least)


class _Furthest(Goal):
    """Maximise `ways @ exchange`, perhaps on the lines `lines[:2] @ exchange = lines[2]`."""

    # Proximal weights, per MW at a distance of a control's range. They grow, to come to rest.
    _WEIGHTS = (1e-3, 1e-3, 1e-3, 1e-3, 0.03, 0.3, 3.0, 10.0, 10.0, 10.0, 10.0)
    _LOSS_CURVATURE = 0.12
    _LIMIT_PRICE = 1e3
    _OFF_LINE_PRICE = 20.0
    most_iterations = len(_WEIGHTS)

    def __init__(self, ways: Floats, lines: Floats | None, coupling: Coupling | None) -> None:
        self._ways = ways / np.maximum(np.hypot(*ways.T), 1e-300)[:, None]
        self._lines = None if lines is None else lines / np.hypot(*lines[:, :2].T)[:, None]
        self._coupling = coupling

    def add(self, program: PointProgram) -> None:
        model = program.model
        network = model.network
        flow = program.flow
        rows, _ = program.add_cuts(program.cuts.cuts.of_grid)
        model.add_slack(rows, self._LIMIT_PRICE)
        slopes = network.exchange_sensitivities(flow)
        offset = network.layout.exchange(flow.values) - (slopes @ flow.x[..., None])[..., 0]
        ways = self._ways[program.points]
        model.minimise(-(ways[:, None] @ slopes)[:, 0], program.x)

        weight = np.full((len(ways), 1), self._WEIGHTS[program.count])
        if not network.linear:
            # Where lower losses are wanted, their curvature keeps the point from swinging.
            weight += self._LOSS_CURVATURE * np.maximum(-ways @ [0.6, 1.0], 0)[:, None]
        model.minimise(0.0, program.x, quadratic=weight / network.controls.sizes, centre=flow.x)

        if self._lines is not None:
            normal, level = np.hsplit(self._lines[program.points], [2])
            level = level[:, 0] - (normal * offset).sum(axis=1)
            rows = model.add_eq([], level, sums=[((normal[:, None] @ slopes)[:, 0], program.x)])
            model.add_slack_both_ways(rows, self._OFF_LINE_PRICE)
        if self._coupling is not None:
            self._coupling.add(model, program.x, slopes[:, 0], offset[:, 0])

    def is_finished(self, program: PointProgram, solution: Solution, flow: Flow) -> Bools:
        network = program.model.network
        if not network.linear and self._WEIGHTS[program.count + 1 :][:1] == self._WEIGHTS[:1]:
            return np.zeros(len(flow), bool)  # use all iterations that are free to move
        is_safe = network.keeps_limits(flow, ALLOWANCE)
        if self._coupling is None:
            return is_safe
        imports = network.layout.exchange(flow.values)[:, 0]
        miss = self._coupling.miss(flow.x, imports)
        return is_safe & (miss <= MOST_MISS * network.controls.tolerance)


class Tracer:
    """Finds the outline of one period, with the controls within (2, m) bounds."""

    def __init__(
        self,
        problem: Problem,
        tuning: Tuning,
        period: int,
        bounds: Floats,
        coupling: Coupling | None = None,
    ) -> None:
        self._problem = problem
        self._tuning = tuning
        self._period = period
        self._bounds = bounds
        self._coupling = coupling

    def trace(self, starts: Floats) -> Outline:
        """From (2, m) safe points of low and of high import."""
        least_width = 100 * self._problem.controls.tolerance
        ways = self._first_directions(least_width)
        found, is_safe = self._points_at(starts)
        found = found[is_safe] + self._furthest(ways, starts[(ways[:, 0] > 0) * 1])
        if len(found) < 3:
            return found
        scale = rounding(found.exchange, least_width)
        for _ in range(2):
            found = _hull(found, scale)
            side, normal = found.sides(scale)
            is_long = np.hypot(*side.T) > _LONG_SIDE
            middle = (found.x + found.next_x) / 2
            found += self._furthest(normal[is_long] @ scale.T, middle[is_long])
        found = self._with_side_points(_hull(found, scale), scale)
        sides = np.arange(len(found))
        for _ in range(3):
            found, sides = self._with_dents(found, sides, scale)
        return found

    def _first_directions(self, least_width: float) -> Floats:
        """(K, 2) evenly spread, if P and Q are each measured by how far the devices reach."""
        controls = self._problem.controls
        lower, upper = self._bounds
        moves = (upper - lower).clip(max=controls.sizes) * controls.unit[self._period]
        reach = np.array([np.abs(moves.real).sum(), np.abs(moves.imag).sum()]) + least_width
        angles = np.linspace(0, 2 * np.pi, self._tuning.area_directions, endpoint=False)
        return np.c_[np.cos(angles), np.sin(angles)] / np.maximum(reach, reach.max() / 30)

    def _with_side_points(self, found: Outline, scale: Floats) -> Outline:
        """With points that are spread along the sides, and pushed outward from there."""
        side, normal = found.sides(scale)
        length = np.hypot(*side.T)
        count = self._tuning.area_directions * 5 // 3
        parts = np.round(count * length / max(length.sum(), 10 * _SAME_CORNER))
        parts = np.maximum(parts, 1).astype(int)
        owner = np.repeat(np.arange(len(parts)), parts - 1)
        share = (np.arange(len(owner)) - np.searchsorted(owner, owner) + 1) / parts[owner]
        starts = found.x[owner] + share[:, None] * (found.next_x - found.x)[owner]
        on_side = found.exchange[owner] @ scale + share[:, None] * side[owner]
        lines = np.c_[side[owner] @ scale.T, (on_side * side[owner]).sum(axis=1)]
        more, is_found = self._solve(normal[owner] @ scale.T, starts, lines)
        order = np.r_[np.arange(len(parts)), (owner + share)[is_found]]
        return (found + more[is_found])[np.argsort(order)]

    def _with_dents(self, found: Outline, sides: Ints, scale: Floats) -> tuple[Outline, Ints]:
        """With the flows halfway along the `sides` where those lie inside; and the new sides."""
        if not len(sides):
            return found, sides
        middle, is_safe = self._points_at((found.x + found.next_x)[sides] / 2)
        _, normal = found.sides(scale)
        bulge = ((middle.exchange - found.exchange[sides]) @ scale * normal[sides]).sum(axis=1)
        is_dent = is_safe & (bulge < -DETAIL)
        order = np.argsort(np.r_[np.arange(len(found)), sides[is_dent] + 0.5])
        added = np.flatnonzero(order >= len(found))
        return (found + middle[is_dent])[order], np.union1d(added - 1, added)

    def _points_at(self, x: Floats) -> tuple[Outline, Bools]:
        """And which of them keep the limits."""
        network = self._problem.network
        flow = network.flow(np.full(len(x), self._period), np.clip(x, *self._bounds))
        return Outline.of(network, flow), network.keeps_limits(flow, ALLOWANCE)

    def _furthest(self, ways: Floats, starts: Floats) -> Outline:
        found, is_found = self._solve(ways, starts, None)
        return found[is_found]

    def _solve(self, ways: Floats, starts: Floats, lines: Floats | None) -> tuple[Outline, Bools]:
        network = self._problem.network
        if not len(ways):
            nothing = Outline(starts, np.zeros((0, 2)), np.zeros((0, network.limits.count)))
            return nothing, np.zeros(0, bool)
        periods = np.full(len(ways), self._period)
        bounds = np.broadcast_to(self._bounds[:, None], (2, *starts.shape))
        points = SinglePoints(self._problem, self._tuning, periods, bounds)
        flow, is_found = points.run(_Furthest(ways, lines, self._coupling), points.flow_at(starts))
        return Outline.of(network, flow), is_found


def starts_near(outline: Outline, exchange: Floats, tolerance: float) -> Floats:
    """Controls on the sides that lie nearest to a (2) exchange."""
    if not len(outline):
        return outline.x
    scale = rounding(outline.exchange, 100 * tolerance)
    side, _ = outline.sides(scale)
    away = (exchange - outline.exchange) @ scale
    share = (away * side).sum(axis=1) / np.maximum((side**2).sum(axis=1), 1e-300)
    share = share.clip(0, 1)[:, None]
    nearest = np.argsort(np.hypot(*(away - share * side).T))[:4]
    return (outline.x + share * (outline.next_x - outline.x))[nearest]


def _hull(found: Outline, scale: Floats) -> Outline:
    try:
        found = found[ConvexHull(found.exchange @ scale).vertices]
    except QhullError:  # all on one line
        return found[np.argsort(found.exchange[:, 0])[[0, -1]]]
    side, _ = found.sides(scale)
    is_apart = np.hypot(*side.T) > _SAME_CORNER
    return found[is_apart] if is_apart.sum() > 2 else found
