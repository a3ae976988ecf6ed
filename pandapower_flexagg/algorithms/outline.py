"""The outline of the active and reactive exchange that one period can reach. This is ours.

First come the points that lie furthest in each direction. Losses can dent the sides between them,
so long sides get points of their own. Every point of the outline is a confirmed power flow.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from ..core.arrays import Bools, Floats, Ints
from ..formulation.model import Model
from ..formulation.problem import Problem
from ..network.base import Flow
from .many_points import Goal, solve_points
from .tuning import Tuning

# More constraints on (k, m) controls, given their import's (k, m) slopes and (k) offsets
Coupling = Callable[[Model, Ints, Floats, Floats], None]


@dataclass(frozen=True)
class Outline:
    """K points, counterclockwise."""

    x: Floats
    exchange: Floats  # (K, 2) MW and Mvar
    excess: Floats

    def __getitem__(self, chosen: Ints | Bools) -> Outline:
        return Outline(self.x[chosen], self.exchange[chosen], self.excess[chosen])

    def __add__(self, other: Outline) -> Outline:
        return Outline(
            *(np.r_[a, b] for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def rounding(exchange: Floats, least: float) -> Floats:
    """The (2, 2) map under which these points are about as wide as long, and 1 across."""
    axes = np.linalg.eigh(np.cov(exchange.T, bias=True))[1]
    return axes / np.maximum(np.ptp(exchange @ axes, axis=0), least)


class Tracer:
    def __init__(
        self,
        problem: Problem,
        tuning: Tuning,
        period: int,
        bounds: Floats,
        coupling: Coupling | None = None,
    ) -> None:
        """`bounds` are those of the controls, shaped (2, m)."""
        self._problem = problem
        self._tuning = tuning
        self._period = period
        self._bounds = bounds
        self._coupling = coupling
        self._least = 100 * problem.controls.tolerance

    def trace(self, starts: Floats) -> Outline:
        """From (2, m) safe points of low and of high import."""
        controls = self._problem.controls
        tuning = self._tuning
        angles = np.linspace(0, 2 * np.pi, tuning.area_directions, endpoint=False)
        ranges = np.diff(self._bounds, axis=0)[0].clip(max=controls.sizes)
        moves = ranges * controls.unit[self._period]
        reach = np.array([np.abs(moves.real).sum(), np.abs(moves.imag).sum()]) + self._least
        ways = np.c_[np.cos(angles), np.sin(angles)] / np.maximum(reach, reach.max() / 30)
        found = self._confirmed(starts) + self._furthest(ways, starts[(ways[:, 0] > 0) * 1])
        if len(found.x) < 3:
            return found
        scale = rounding(found.exchange, self._least)
        for _ in range(2):
            found = _hull(found, scale, self._tuning.least_side / 10)
            side, normal = sides_of(found, scale)
            long = np.flatnonzero(np.hypot(*side.T) > 10 * self._tuning.least_side)
            middle = (found.x + np.roll(found.x, -1, axis=0)) / 2
            found += self._furthest(normal[long] @ scale.T, middle[long])
        found = self._with_side_points(_hull(found, scale, self._tuning.least_side / 10), scale)
        sides = np.arange(len(found.x))
        for _ in range(3):
            found, sides = self._with_dents(found, sides, scale)
        return found

    def _with_side_points(self, found: Outline, scale: Floats) -> Outline:
        side, normal = sides_of(found, scale)
        length = np.hypot(*side.T)
        tuning = self._tuning
        parts = np.round(tuning.side_points * length / max(length.sum(), tuning.least_side))
        parts = np.maximum(parts, 1).astype(int)
        owner = np.repeat(np.arange(len(parts)), parts - 1)
        share = (np.arange(len(owner)) - np.searchsorted(owner, owner) + 1) / parts[owner]
        starts = found.x[owner] + share[:, None] * (np.roll(found.x, -1, axis=0) - found.x)[owner]
        along = side[owner] @ scale.T
        on_side = found.exchange[owner] @ scale + share[:, None] * side[owner]
        level = (on_side * side[owner]).sum(axis=1)
        more, good = self._solve(normal[owner] @ scale.T, starts, np.c_[along, level])
        order = np.r_[np.arange(len(parts)), (owner + share)[good]]
        return (found + more[good])[np.argsort(order)]

    def _with_dents(self, found: Outline, sides: Ints, scale: Floats) -> tuple[Outline, Ints]:
        """With the flows halfway along the `sides` where those lie inside; and the new sides."""
        if not len(sides):
            return found, sides
        middle, safe = self._flows((found.x + np.roll(found.x, -1, axis=0))[sides] / 2)
        away = (middle.exchange - found.exchange[sides]) @ scale
        bulge = (away * sides_of(found, scale)[1][sides]).sum(axis=1)
        dents = safe & (bulge < -self._tuning.area_detail)
        order = np.argsort(np.r_[np.arange(len(found.x)), sides[dents] + 0.5])
        added = np.flatnonzero(order >= len(found.x))
        return (found + middle[dents])[order], np.union1d(added - 1, added)

    def _flows(self, x: Floats) -> tuple[Outline, Bools]:
        network = self._problem.network
        flow = network.flow(np.full(len(x), self._period), np.clip(x, *self._bounds))
        points = Outline(flow.x, network.layout.exchange(flow.values), flow.excess)
        return points, network.keeps_limits(flow, self._tuning.allowance)

    def _confirmed(self, x: Floats) -> Outline:
        points, safe = self._flows(x)
        return points[safe]

    def _furthest(self, ways: Floats, starts: Floats) -> Outline:
        found, good = self._solve(ways, starts, None)
        return found[good]

    def _solve(self, ways: Floats, starts: Floats, lines: Floats | None) -> tuple[Outline, Bools]:
        """Maximise `ways @ exchange`, each on its line `lines[:2] @ exchange = lines[2]`."""
        network = self._problem.network
        count = len(ways)
        if not count:
            return self._flows(self._bounds[:1])[0][np.zeros(0, int)], np.zeros(0, bool)
        ways = ways / np.maximum(np.hypot(*ways.T), 1e-300)[:, None]
        lines = None if lines is None else lines / np.hypot(*lines[:, :2].T)[:, None]
        expected = np.zeros(count)

        def add(model: Model, x: Ints, flow: Flow, chosen: Ints) -> None:
            slopes = network.exchange_sensitivities(flow)
            offset = network.layout.exchange(flow.values) - (slopes @ flow.x[..., None])[..., 0]
            model.minimise(-(ways[chosen, None] @ slopes)[:, 0], x)
            # Where lower losses are wanted, their curvature keeps the point from swinging.
            lowered = np.maximum(-ways[chosen] @ [0.6, 1.0], 0)[:, None] * (not network.linear)
            bend = self._tuning.loss_curvature * lowered
            model.minimise(0.0, x, bend / self._problem.controls.sizes, flow.x)
            if lines is not None:
                along = (lines[chosen, None, :2] @ slopes)[:, 0]
                level = lines[chosen, 2] - (lines[chosen, :2] * offset).sum(axis=1)
                off = model.variables(0.0, np.inf, (len(chosen), 2))
                model.minimise(20.0, off)
                model.add_eq([], level, sums=[(along, x), (np.array([1.0, -1.0]), off)])
            if self._coupling is not None:
                self._coupling(model, x, slopes[:, 0], offset[:, 0])
                expected[chosen] = network.layout.exchange(flow.values)[:, 0]

        def met(flow: Flow, chosen: Ints) -> Bools:
            """A coupling counts on the import's tangent, so the point must have come to rest."""
            moved = np.abs(network.layout.exchange(flow.values)[:, 0] - expected[chosen])
            return (self._coupling is None) | (moved < 1e-2 * self._problem.controls.span)

        bounds = np.broadcast_to(self._bounds[:, None], (2, *starts.shape))
        given = (
            np.full(count, self._period),
            bounds,
            starts,
            Goal(add, met, self._tuning.area_pulls, 4),
        )
        x, values, excess, good = solve_points(self._problem, self._tuning, *given)
        return Outline(x, network.layout.exchange(values), excess), good


def starts_near(outline: Outline, exchange: Floats, least: float) -> Floats:
    """Controls on the sides that lie nearest to a (2) exchange."""
    if not len(outline.x):
        return outline.x
    scale = rounding(outline.exchange, 100 * least)
    side = sides_of(outline, scale)[0]
    away = (exchange - outline.exchange) @ scale
    share = np.clip((away * side).sum(1) / np.maximum((side**2).sum(1), 1e-300), 0, 1)[:, None]
    nearest = np.argsort(np.hypot(*(away - share * side).T))[:4]
    return (outline.x + share * (np.roll(outline.x, -1, axis=0) - outline.x))[nearest]


def _hull(found: Outline, scale: Floats, least: float) -> Outline:
    try:
        corners = ConvexHull(found.exchange @ scale).vertices
    except QhullError:  # all on one line
        return found[np.argsort(found.exchange[:, 0])[[0, -1]]]
    found = found[corners]
    apart = np.hypot(*sides_of(found, scale)[0].T) > least
    return found[apart] if apart.sum() > 2 else found


def sides_of(found: Outline, scale: Floats) -> tuple[Floats, Floats]:
    """(K, 2) from each point to the next, and the outward normals, in the scaled plane."""
    side = (np.roll(found.exchange, -1, axis=0) - found.exchange) @ scale
    return side, np.c_[side[:, 1], -side[:, 0]] / np.maximum(np.hypot(*side.T), 1e-300)[:, None]
