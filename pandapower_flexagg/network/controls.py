"""The vector `x` that programs choose: each device's P, then the Q of those that can vary it."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Bools, Complexes, Floats, Ints
from ..core.case import Case
from ..core.inverters import Inverters

# A rating circle costs one row per side, device and period, so large cases get fewer sides.
_FINE_SIDES = 32
_COARSE_SIDES = 12
_MOST_FINE_CIRCLES = 2000
_ON_CORNER = 1e-6  # of a side: a baseline this close to a corner needs none of its own
_ROUNDING = 1e-12  # of a rating: a side that cuts off no more than this needs no row
_LEAST_RATING_LEFT = 1e-6  # the share of a rating that remains, however much headroom is kept

# A limit still counts as moving by this much over the devices' span, or over the least span.
_LEAST_EFFECT = 1e-4
_LEAST_SPAN_MW = 1e-3
_LEAST_SIZE = 1e-2  # of a typical device's range, so that a control without one has a size too
# How closely an import counts as met: this share of the span, but one to ten watts.
_TOLERANCE_SHARE = 1e-6
_LEAST_TOLERANCE_MW = 1e-6
_MOST_TOLERANCE_MW = 1e-5


def polygon(sides: int) -> tuple[Floats, Floats]:
    """Rows `a*p + b*q <= 1` of a polygon inside the unit circle, with corners on both axes."""
    angle = (np.arange(sides) + 0.5) * 2 * np.pi / sides
    inner_radius = np.cos(np.pi / sides)
    return np.cos(angle) / inner_radius, np.sin(angle) / inner_radius


def _polygons_around(baseline: Complexes, rating: Floats, sides: int) -> tuple[Floats, Floats]:
    """(T, devices, sides) as `polygon`, with a corner moved to a baseline that it would cut off."""
    # Directions are counted in sides, so the regular polygon has its corners at whole numbers.
    side_angle = 2 * np.pi / sides
    direction = np.angle(baseline) / side_angle % sides
    angle_to_normal = (direction % 1 - 0.5) * side_angle
    outside = np.abs(baseline) * np.cos(angle_to_normal) > rating * np.cos(side_angle / 2)
    between_corners = np.abs(direction - direction.round()) > _ON_CORNER
    period, device = np.nonzero(outside & between_corners)
    direction = direction[period, device]

    # The corners on the axes stay, so that P or Q alone can still reach the rating.
    quadrant = sides / 4
    axis = direction // quadrant * quadrant
    nearest_corner = np.clip(direction.round(), axis + 1, axis + quadrant - 1).astype(int)
    corners = np.tile(np.arange(sides + 1.0), (*baseline.shape, 1))
    corners[period, device, nearest_corner] = direction

    normal = (corners[..., 1:] + corners[..., :-1]) * side_angle / 2
    inner_radius = np.cos(np.diff(corners) * side_angle / 2)
    return np.cos(normal) / inner_radius, np.sin(normal) / inner_radius


@dataclass(frozen=True)
class Circles:
    """Rows `p_factor * x[p] + q_factor * x[q] <= rating` that keep devices within `sn_mva`."""

    p: Ints
    q: Ints
    p_factor: Floats  # (T, rows)
    q_factor: Floats
    rating: Floats
    may_bind: np.ndarray  # (T, rows) whether the row cuts anything off the limits of P and Q


class Injections(Protocol):
    """Further powers, each at a node and within (T) bounds."""

    @property
    def node(self) -> Ints: ...
    @property
    def unit(self) -> Complexes: ...
    @property
    def low(self) -> Floats: ...
    @property
    def high(self) -> Floats: ...
    @property
    def inverter(self) -> Ints: ...
    @property
    def setpoints(self) -> int: ...


class Controls:
    """Bounds and grid effect of the m controls. The first s are the storages' powers."""

    # Whether disturbances reach the import, so that the band's edges do not bound it.
    loose_import = False
    setpoints = 0  # how many of the last are the voltages of tap controllers; see `tap_control`

    def __init__(self, case: Case, around: Floats | None = None) -> None:
        """The polygons for the ratings contain the baseline, or its Q at the (T, d) MW `around`."""
        devices = case.devices
        self.devices = len(devices.elements)
        self.storages = len(case.storages.capacity)
        # The devices whose Q is a control.
        self.reactive = np.flatnonzero((devices.q_max > devices.q_min).any(axis=0))
        self.node = np.r_[devices.node, devices.node[self.reactive]]
        self.count = len(self.node)
        self.lower = np.hstack([devices.p_min, devices.q_min[:, self.reactive]])
        self.upper = np.hstack([devices.p_max, devices.q_max[:, self.reactive]])
        # The powers while nothing is asked: the tables' schedule, or an offer's baseline.
        self.baseline = np.hstack([devices.p_baseline, devices.q_baseline[:, self.reactive]])
        self.circles = self._fit_into_circles(
            devices.s_max[self.reactive], devices.p_baseline if around is None else around
        )
        self.rest = np.clip(0.0, self.lower, self.upper)  # (T, m) as near to 0 as allowed

        # (T, m) complex power consumed per unit of each control
        per_p = devices.sign * (1 + 1j * devices.q_per_p)
        per_q = np.tile(1j * devices.sign[self.reactive], (case.periods, 1))
        self.unit = np.hstack([per_p, per_q])
        self._nodes = len(case.grid.buses)
        self._q_per_p = devices.q_per_p
        self._fixed_q = devices.q_min.copy()
        self._fixed_q[:, self.reactive] = 0.0
        fixed_q_demand = self._to_nodes[:, : self.devices] @ (1j * devices.sign * self._fixed_q).T
        self._fixed_demand = case.fixed_demand + fixed_q_demand.T
        # (m) the inverter whose active power each control is, or -1
        self.inverter = np.full(self.count, -1)
        self._asked_anyway = np.zeros((case.periods, 0), complex)
        if case.inverters is not None:
            self._link_inverters(case, case.inverters)

        ranges = self.upper - self.lower
        p_ranges = np.minimum(ranges[:, : self.devices], _useful_ranges(case))
        self.spans = p_ranges.sum(axis=1)  # (T) about the most width that a band could have
        self.span = float(self.spans.max())
        # A limit that the devices can hardly move still counts as this sensitive, per MW.
        self.least_sensitivity = _LEAST_EFFECT / max(self.span, _LEAST_SPAN_MW)
        # A typical device's range in MW: programs are solved in this unit, on any voltage level.
        self.scale = float(p_ranges[p_ranges > 0].mean()) if self.span > 0 else 1.0
        q_ranges = np.minimum(ranges[:, self.devices :], self.span)
        # (m) each control's widest useful range
        self.sizes = np.hstack([p_ranges, q_ranges]).max(axis=0, initial=_LEAST_SIZE * self.scale)
        tolerance = _TOLERANCE_SHARE * self.span
        self.tolerance = float(np.clip(tolerance, _LEAST_TOLERANCE_MW, _MOST_TOLERANCE_MW))

    def _link_inverters(self, case: Case, inverters: Inverters) -> None:
        self.inverter[: self.devices] = inverters.places_of(case.devices.elements)
        p = inverters.scheduled(case.schedule, "p_mw")
        p[:, self.inverter[self.inverter >= 0]] = 0.0
        q = inverters.scheduled(case.schedule, "q_mvar") * inverters.keeps_q
        self._asked_anyway = p + 1j * q

    def _fit_into_circles(self, s_max: Floats, around: Floats) -> Circles:
        """The polygons of the devices that can vary Q. It narrows the bounds of their P to fit."""
        rated = np.flatnonzero(np.isfinite(s_max))
        circle_count = len(rated) * len(self.lower)
        sides = _FINE_SIDES if circle_count <= _MOST_FINE_CIRCLES else _COARSE_SIDES
        p = self.reactive[rated]
        q = self.devices + rated
        rating = s_max[rated]
        baseline = around[:, p] + 1j * self.baseline[:, q]
        p_factor, q_factor = _polygons_around(baseline, rating, sides)

        # P reaches furthest where Q is as near to 0 as its limits allow.
        least_q = np.clip(0.0, self.lower[:, q], self.upper[:, q])[..., None]
        p_at_side = (rating[:, None] - least_q * q_factor) / p_factor
        least_p = np.minimum(np.where(p_factor < 0, p_at_side, -np.inf).max(axis=-1), 0.0)
        most_p = np.maximum(np.where(p_factor > 0, p_at_side, np.inf).min(axis=-1), 0.0)
        for bound in (self.lower, self.upper):
            bound[:, p] = np.clip(bound[:, p], least_p, most_p)

        # From here on, there is one row for each device and side.
        p = np.repeat(p, sides)
        q = np.repeat(q, sides)
        rating = np.repeat(rating, sides)
        p_factor = p_factor.reshape(len(p_factor), -1)
        q_factor = q_factor.reshape(len(q_factor), -1)
        largest_left_side = self._largest(p_factor, p) + self._largest(q_factor, q)
        may_bind = largest_left_side > rating * (1 + _ROUNDING)
        return Circles(
            p=p, q=q, p_factor=p_factor, q_factor=q_factor, rating=rating, may_bind=may_bind
        )

    def _largest(self, factor: Floats, control: Ints) -> Floats:
        """(T, rows) the most that `factor * x[control]` can be within the bounds."""
        return np.maximum(factor * self.lower[:, control], factor * self.upper[:, control])

    @property
    def nearest_to_baseline(self) -> Floats:
        """(T, m) within the devices' limits."""
        return np.clip(self.baseline, self.lower, self.upper)

    def holding(self, storages: Bools) -> Controls:
        """With these (s) storages kept on the baseline."""
        held = np.r_[storages, np.zeros(self.count - len(storages), bool)]
        other = copy.copy(self)
        other.lower = np.where(held, self.baseline, self.lower)
        other.upper = np.where(held, self.baseline, self.upper)
        return other

    def with_headroom(self, extra: Floats) -> Controls:
        """With ratings that hold even with these (T, d) MW on top of the controls."""
        circles = self.circles
        taken = np.maximum(circles.p_factor * extra[:, circles.p], 0)
        rating_left = np.maximum(circles.rating - taken, _LEAST_RATING_LEFT * circles.rating)
        factor = circles.rating / rating_left
        other = copy.copy(self)
        other.circles = replace(
            circles,
            p_factor=factor * circles.p_factor,
            q_factor=factor * circles.q_factor,
            may_bind=circles.may_bind | (taken > 0),
        )
        return other

    def disturbed(self, more: Injections, *, firm_import: bool = False) -> Controls:
        """For a network model alone: these controls, followed by more that rest at 0."""
        wider = copy.copy(self)
        zero = np.zeros(more.low.shape)
        wider.node = np.r_[self.node, more.node]
        wider.inverter = np.r_[self.inverter, more.inverter]
        wider.unit = np.c_[self.unit, more.unit]
        wider.lower = np.c_[self.lower, more.low]
        wider.upper = np.c_[self.upper, more.high]
        wider.baseline = np.c_[self.baseline, zero]
        wider.rest = np.c_[self.rest, zero]
        wider.count = len(wider.node)
        wider.loose_import = not firm_import
        wider.setpoints = more.setpoints
        for cached in ("_to_nodes", "_to_inverters"):
            vars(wider).pop(cached, None)
        return wider

    def relocated(self, node: Ints, is_supplied: Bools, kept_nodes: Bools) -> Controls:
        """For a network model alone: at these (m) nodes of a grid that has only the (n) kept."""
        other = copy.copy(self)
        other.node = node
        other.unit = self.unit * is_supplied
        other.loose_import = True
        vars(other).pop("_to_nodes", None)
        vars(other).update(_nodes=kept_nodes.sum(), _fixed_demand=self._fixed_demand[:, kept_nodes])
        return other

    @cached_property
    def _to_inverters(self) -> sp.csr_array:
        """(i, m) adds up the controls of each inverter."""
        linked = np.flatnonzero(self.inverter >= 0)
        shape = (self._asked_anyway.shape[1], self.count)
        return sp.csr_array((np.ones(len(linked)), (self.inverter[linked], linked)), shape=shape)

    def per_inverter(self, x: Floats) -> Floats:
        """(K, i) the sums of (K, m) values."""
        return (self._to_inverters @ x.T).T

    def asked_of_inverters(self, periods: Ints, x: Floats) -> Complexes:
        """(K, i) see `Inverters`."""
        asked = self._asked_anyway[periods]
        if asked.size:
            asked.real += self.per_inverter(x)
        return asked

    @cached_property
    def _to_nodes(self) -> sp.csr_array:
        """(n, m) adds up the controls of each node."""
        places = (self.node, np.arange(self.count))
        return sp.csr_array((np.ones(self.count), places), shape=(self._nodes, self.count))

    def added_demand(self, periods: Ints, x: Floats) -> Complexes:
        """(K, n) what the controls of K points consume at each node."""
        return (self._to_nodes @ (x * self.unit[periods]).T).T

    def demand(self, periods: Ints, x: Floats) -> Complexes:
        """(K, n) all consumption at each node."""
        return self._fixed_demand[periods] + self.added_demand(periods, x)

    def chain(self, unit: Complexes, per_p: Floats, per_q: Floats) -> Floats:
        """Turn (R, n) slopes per unit of nodal demand into slopes per control of this `unit`."""
        return per_p[:, self.node] * unit.real + per_q[:, self.node] * unit.imag

    def extreme(self, direction: float, *, idle_storage: bool) -> Floats:
        """(T, m) every device at its most (+1) or least (-1) consumption, with Q at rest."""
        x = np.where(direction * self.unit.real > 0, self.upper, self.lower)
        x[:, self.devices :] = self.rest[:, self.devices :]
        if idle_storage:
            x[:, : self.storages] = self.rest[:, : self.storages]
        return x

    def extremes(self, *, idle_storage: bool) -> Floats:
        """(T, 2, m) the least and the most consumption."""
        return np.stack([self.extreme(way, idle_storage=idle_storage) for way in (-1, 1)], axis=1)

    def powers(self, period: int, x: Floats) -> tuple[Floats, Floats]:
        """Each device's P and Q in its table's sign."""
        p = x[: self.devices]
        q = self._q_per_p[period] * p + self._fixed_q[period]
        q[self.reactive] += x[self.devices :]
        return p, q


def _useful_ranges(case: Case) -> Floats:
    """(d) about the most range that each device can use, so that "unlimited" sets no scale."""
    grid = case.grid
    storages = case.storages
    ends = np.r_[grid.from_node, grid.to_node]
    ratings = np.r_[grid.rating_from, grid.rating_to]
    # The MW that a node's branches carry: by their ratings, or at most in a short circuit.
    short_circuit_power = np.abs(grid.y_bus.diagonal())
    carried = np.minimum(short_circuit_power, np.bincount(ends, ratings, len(grid.buses)))
    carried[case.slacks.node] = np.inf
    ranges = 4 * carried[case.devices.node]  # both directions, with a margin of two

    # A storage has no use for more power than fills or empties it in one period.
    energy = (storages.capacity + np.abs(storages.drain).max(axis=0)) / storages.cop.min(axis=0)
    filling_power = energy / (case.hours * storages.charge_efficiency)
    count = len(filling_power)
    ranges[:count] = np.minimum(ranges[:count], 2 * filling_power)
    return ranges
