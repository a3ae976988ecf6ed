"""The polygon of active and reactive import that a band or an offer can deliver in one period.

It is the traced outline, cut to what holds in every scenario and to the band's edges, less a
margin. Polygons are handled in the plane of `outline.rounding`, where the area is about round.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np
import shapely

from ..algorithms.outline import DETAIL, Outline, Tracer, rounding
from ..algorithms.outline_scenarios import OutlineScenarios
from ..algorithms.tolerances import ALLOWANCE, MOST_MISS
from ..algorithms.tuning import tuning_for_area
from ..core.arrays import Floats, Ints
from ..core.case import Case
from ..formulation.cuts import LOWER, UPPER
from ..formulation.error_rules import Absorbed, FromAnyState, PassedOn
from ..formulation.model import Model
from ..formulation.problem import Problem
from ..formulation.uncertainty import robust_problem
from ..methods.base import ProportionalMoves
from ..network.limits import FIRST_GRID_LIMIT
from ..network.robust import Robust
from ..results.promise import Promise

# What bounds a side, where no grid limit does
DEVICES = "devices"
BAND = "band"

_MARGIN = 4e-4  # of the area's size, so that the dispatch has room to converge
_LEAST_MARGIN = 3 * MOST_MISS  # tolerances: well above what a dispatch may miss its setpoint by
_LEAST_WIDTH = 100  # tolerances: a narrower area is not stretched any further to make it round
_REACHED = 1e-3  # of a limit's excess
_VOLTAGE_REACHED = _REACHED / 5  # voltages move far less than loadings
_CONSTANT = 1e-9  # an excess that varies less, such as the slack's own voltage, bounds nothing
_VERTICAL = 1e-7  # of the band's width: a side along which P changes less lies on an edge
_CURVE_POINTS = 9  # toward each edge
# Per MW, against 1 for going further outward. It is high, as a Mvar causes only small losses.
_WRONG_WAY_PRICE = 1e4


@dataclass(frozen=True)
class Polygon:
    """The deliverable exchange."""

    vertices: Floats  # (K, 2) MW and Mvar, counterclockwise
    limits: list[str]  # what bounds the side that each vertex begins


def deliverable_polygon(case: Case, model: str, promise: Promise, period: int) -> Polygon | None:
    """From any charge that the band allows. None if no safe point was found."""
    problem = _from_any_state(case, model, promise, period)
    lobes = [lobe for lobe in _trace(problem, promise, period) if len(lobe)]
    if not lobes:
        return None
    area = _Area(problem, promise, period, lobes)
    vertices = area.vertices()
    if not len(vertices) and not isinstance(problem.network.intact, Robust):
        vertices = area.curve()
    return Polygon(vertices, area.limits(vertices))


def _from_any_state(case: Case, model: str, promise: Promise, period: int) -> Problem:
    powers = promise.plan.safe_powers()
    assert powers is not None
    floor, ceiling = powers[:, period]
    of_band = PassedOn() if promise.plan.passes_on_errors else Absorbed()
    rule = FromAnyState(of_band=of_band, period=period, floor=floor, ceiling=ceiling)
    return robust_problem(case, model, promise.terms, rule)


def _trace(problem: Problem, promise: Promise, period: int) -> list[Outline]:
    """The outline; or a lobe for each direction, if a storage moves only with the request."""
    moves = promise.plan.proportional_moves()
    if moves is not None:
        return [_trace_lobe(problem, promise, moves, period, side) for side in (LOWER, UPPER)]
    tracer = Tracer(problem, tuning_for_area(problem), period, _bounds(problem, period))
    return [tracer.trace(promise.points[:, period])]


def _bounds(problem: Problem, period: int) -> Floats:
    """(2, m) of the controls."""
    return np.array([problem.controls.lower[period], problem.controls.upper[period]])


def _trace_lobe(
    problem: Problem, promise: Promise, moves: ProportionalMoves, period: int, side: int
) -> Outline:
    """The outline on one side of the baseline's import."""
    baseline_import = promise.offered_import(period)
    assert baseline_import is not None
    baseline_power = moves.baseline[period]
    reserve = promise.edges[side, period] - baseline_import
    if abs(reserve) > problem.controls.tolerance:  # less is the rounding of the baseline
        full_move = moves.to_edge[side, period] * moves.shares[side, period]
        move_per_mw = full_move / reserve
    else:
        full_move = move_per_mw = np.zeros_like(baseline_power)
    coupling = _WithRequest(
        baseline_import=baseline_import,
        baseline_power=baseline_power,
        move_per_mw=move_per_mw,
        outward=1.0 if side == UPPER else -1.0,
    )
    bounds = _bounds(problem, period)
    bounds[:, : len(full_move)] = np.sort([baseline_power, baseline_power + full_move], axis=0)
    starts = promise.points[:, period].copy()
    starts[1 - side] = problem.controls.baseline[period]
    return Tracer(problem, tuning_for_area(problem), period, bounds, coupling).trace(starts)


@dataclass(frozen=True)
class _WithRequest:
    """An outline's `Coupling`: no storage moves further than in proportion to the request."""

    baseline_import: float
    baseline_power: Floats  # (s)
    move_per_mw: Floats  # (s) per MW of request
    outward: float  # the sign of the request

    def miss(self, x: Floats, imports: Floats) -> Floats:
        request = self.outward * (imports - self.baseline_import)
        moves = self.outward * (x[:, : len(self.baseline_power)] - self.baseline_power)
        allowed = self.move_per_mw * np.maximum(request, 0)[:, None]
        return np.maximum(moves - allowed, 0).sum(axis=1) + np.maximum(-request, 0)

    def add(self, model: Model, x: Ints, slopes: Floats, offset: Floats) -> None:
        outward = self.outward
        # request <= outward * (offset + slopes @ x - baseline_import)
        request = model.variables(0.0, np.inf, (len(x),))
        bound = outward * (offset - self.baseline_import)
        rows = model.add_le([(1.0, request)], bound, sums=[(-outward * slopes, x)])
        model.add_slack(rows, _WRONG_WAY_PRICE)
        # outward * (power - baseline_power) <= move_per_mw * request
        power = x[:, : len(self.baseline_power)]
        model.add_le(
            [(outward, power), (-self.move_per_mw, request[:, None])], outward * self.baseline_power
        )


class _Area:
    """The traced lobes of one period, and what is deliverable of them."""

    def __init__(
        self, problem: Problem, promise: Promise, period: int, lobes: list[Outline]
    ) -> None:
        self._problem = problem
        self._promise = promise
        self._period = period
        self._lobes = lobes
        self._outline = reduce(Outline.__add__, lobes)
        self._scale = rounding(self._outline.exchange, _LEAST_WIDTH * problem.controls.tolerance)
        self._unscale = np.linalg.inv(self._scale)
        self._baseline_import = promise.offered_import(period)
        self._edges = promise.edges[:, period]
        if self._baseline_import is not None:
            self._edges = promise.plan.within_budget(period, self._edges, self._baseline_import)

    def vertices(self) -> Floats:
        """(K, 2) of what lies within the outline in every scenario, and within the band."""
        shapes = [self._shape(exchange) for exchange in self._scenarios()]
        common = shapely.intersection_all([*shapes, self._band_strip()]).simplify(DETAIL)
        least_margin_mw = _LEAST_MARGIN * self._problem.controls.tolerance
        margin = max(_MARGIN, least_margin_mw * np.linalg.norm(self._scale, 2))
        inner = common.buffer(-margin, join_style="mitre").simplify(DETAIL)
        largest = max(shapely.get_parts(inner), key=lambda part: part.area, default=None)
        if largest is None or largest.area == 0:
            return np.zeros((0, 2))
        vertices = np.array(largest.exterior.coords)[:-1] @ self._unscale
        return vertices if shapely.LinearRing(vertices).is_ccw else vertices[::-1]

    def _scenarios(self) -> list[Floats]:
        """The (K, 2) exchange of all points, in the scenarios that push a side furthest inward."""
        network = self._problem.network.intact
        if not isinstance(network, Robust):
            return [self._outline.exchange]
        of_forecast = ~np.asarray(network.disturbances.of_state)
        passed_on = of_forecast & self._promise.plan.passes_on_errors
        scenarios = OutlineScenarios(network, self._period, passed_on)
        return scenarios.worst(self._lobes, self._scale, DETAIL)

    def _shape(self, exchange: Floats) -> shapely.Geometry:
        """The union of the lobes, with their points at this (K, 2) exchange."""
        lobe_starts = np.cumsum([len(lobe) for lobe in self._lobes])[:-1]
        rings = np.split(exchange @ self._scale, lobe_starts)
        # `buffer(0)` mends a ring that crosses itself.
        polygons = [shapely.Polygon(ring).buffer(0) for ring in rings if len(ring) > 2]
        # The lobes meet at the baseline only up to rounding, so they are joined while enlarged.
        enlarged = [polygon.buffer(_MARGIN, join_style="mitre") for polygon in polygons]
        return shapely.union_all(enlarged).buffer(-_MARGIN, join_style="mitre")

    def _band_strip(self) -> shapely.Geometry:
        """All that lies between the edges, with Q far beyond the outline."""
        p_min, p_max = self._edges
        q_centre = self._outline.exchange[:, 1].mean()
        far = 2 * np.abs(self._unscale).sum()
        q_min = q_centre - far
        q_max = q_centre + far
        corners = np.array([[p_min, q_min], [p_max, q_min], [p_max, q_max], [p_min, q_max]])
        return shapely.Polygon(corners @ self._scale).buffer(0)

    def curve(self) -> Floats:
        """Without room for reactive power: the power flows between the edges, there and back."""
        controls = self._problem.controls
        network = self._problem.network
        t = self._period
        ends = np.clip(self._promise.points[:, t], controls.lower[t], controls.upper[t])
        start = ends.mean(axis=0) if self._baseline_import is None else controls.baseline[t]
        share = np.linspace(0, 1, _CURVE_POINTS)[:, None]
        x = np.vstack([start + share * (end - start) for end in ends])
        flow = network.flow(np.full(len(x), t), x)

        exchange = network.layout.exchange(flow.values)
        p_mw = exchange[:, 0]
        p_min, p_max = self._edges
        in_band = (p_mw >= p_min - controls.tolerance) & (p_mw <= p_max + controls.tolerance)
        is_safe = network.keeps_limits(flow, ALLOWANCE) & in_band
        exchange[:, 0] = p_mw.clip(p_min, p_max)
        there = np.unique(exchange[is_safe], axis=0)
        back = there[-2:0:-1]
        return np.r_[there, back]

    def limits(self, vertices: Floats) -> list[str]:
        """For each side, the grid limit that the nearest point of the outline has reached."""
        limits = self._problem.network.limits
        outline = self._outline
        # A limit is reached from -1 on.
        nearness = outline.excess / np.where(limits.is_voltage, _VOLTAGE_REACHED, _REACHED)
        nearness[:, :FIRST_GRID_LIMIT] = -np.inf
        is_checked = np.isfinite(outline.excess)
        nearness[:, np.ptp(np.where(is_checked, outline.excess, 0.0), axis=0) < _CONSTANT] = -np.inf
        # The edges of a single period are the devices' own limits.
        has_other_periods = self._promise.edges.shape[1] > 1

        names = []
        for start, end in zip(vertices, np.roll(vertices, -1, axis=0), strict=True):
            from_middle = (outline.exchange - (start + end) / 2) @ self._scale
            nearest_point = np.hypot(*from_middle.T).argmin()
            limit = int(nearness[nearest_point].argmax())
            is_vertical = abs(end[0] - start[0]) < _VERTICAL * np.ptp(self._edges)
            if nearness[nearest_point, limit] >= -1:
                name = f"{limits.elements[limit]} {limits.name[limit]}"
                names.append(name + limits.after_outage(limit))
            elif is_vertical and has_other_periods:
                names.append(BAND)
            else:
                names.append(DEVICES)
        return names
