"""The vector `x` that programs choose: each device's P, then the Q of those that can vary it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..reading.case import Case, Complexes, Floats, Ints

# A rating circle costs one row per side, device and period, so large cases get fewer sides.
_FINE_SIDES, _COARSE_SIDES, _MOST_FINE_CIRCLES = 32, 12, 2000


def polygon(sides: int) -> tuple[Floats, Floats]:
    """Rows `a*p + b*q <= 1` of a polygon inside the unit circle, with corners on both axes."""
    angle = (np.arange(sides) + 0.5) * 2 * np.pi / sides
    inner_radius = np.cos(np.pi / sides)
    return np.cos(angle) / inner_radius, np.sin(angle) / inner_radius


@dataclass(frozen=True)
class Circles:
    """Rows `p_factor * x[p] + q_factor * x[q] <= rating` that keep devices within `sn_mva`."""

    p: Ints
    q: Ints
    p_factor: Floats
    q_factor: Floats
    rating: Floats
    cuts: np.ndarray  # (T, rows) whether the row cuts anything off the limits of P and Q


class Controls:
    """Bounds and grid effect of the m controls. The first s are the storages' powers."""

    def __init__(self, case: Case) -> None:
        devices = case.devices
        self.devices = len(devices.elements)
        self.storages = len(case.storages.capacity)
        self.reactive = np.flatnonzero((devices.q_max > devices.q_min).any(axis=0))
        self.node = np.r_[devices.node, devices.node[self.reactive]]
        self.count = len(self.node)
        self.lower = np.hstack([devices.p_min, devices.q_min[:, self.reactive]])
        self.upper = np.hstack([devices.p_max, devices.q_max[:, self.reactive]])
        self.plan = np.hstack([devices.p_plan, devices.q_plan[:, self.reactive]])
        self.circles = self._fit_into_circles(devices.s_max[self.reactive])
        self.rest = np.clip(0.0, self.lower, self.upper)

        per_q = np.broadcast_to(
            1j * devices.sign[self.reactive], (case.periods, len(self.reactive))
        )
        # (T, m) complex power consumed per unit of each control
        self.unit = np.hstack([devices.sign * (1 + 1j * devices.q_per_p), per_q])
        self._to_nodes = sp.csr_array(
            (np.ones(self.count), (self.node, np.arange(self.count))),
            shape=(len(case.grid.buses), self.count),
        )
        self._q_per_p = devices.q_per_p
        self._fixed_q = devices.q_min.copy()
        self._fixed_q[:, self.reactive] = 0.0
        held = self._to_nodes[:, : self.devices] @ (1j * devices.sign * self._fixed_q).T
        self._fixed_demand = case.fixed_demand + held.T

        ranges = np.minimum((self.upper - self.lower)[:, : self.devices], _useful_ranges(case))
        self.span = float(ranges.sum(axis=1).max())
        # A typical device's range in MW: programs are solved in this unit, on any voltage level.
        self.scale = float(ranges[ranges > 0].mean()) if self.span > 0 else 1.0
        # How closely an import counts as met: one to ten watts.
        self.tolerance = float(np.clip(1e-6 * self.span, 1e-6, 1e-5))

    def _fit_into_circles(self, s_max: Floats) -> Circles:
        rated = np.flatnonzero(np.isfinite(s_max))
        few = len(rated) * len(self.lower) <= _MOST_FINE_CIRCLES
        p_factor, q_factor = polygon(_FINE_SIDES if few else _COARSE_SIDES)
        p, q, rating = self.reactive[rated], self.devices + rated, s_max[rated]
        least_q = np.abs(np.clip(0.0, self.lower[:, q], self.upper[:, q]))
        right = p_factor > 0
        reach = (rating[:, None] - least_q[..., None] * q_factor[right]) / p_factor[right]
        reach = np.maximum(reach.min(axis=-1), 0.0)
        for bound in (self.lower, self.upper):
            bound[:, p] = np.clip(bound[:, p], -reach, reach)

        sides = len(p_factor)
        p, q, rating = np.repeat(p, sides), np.repeat(q, sides), np.repeat(rating, sides)
        p_factor, q_factor = np.tile(p_factor, len(rated)), np.tile(q_factor, len(rated))
        most = sum(
            np.maximum(factor * self.lower[:, column], factor * self.upper[:, column])
            for factor, column in ((p_factor, p), (q_factor, q))
        )
        return Circles(p, q, p_factor, q_factor, rating, most > rating * (1 + 1e-12))

    def added_demand(self, periods: Ints, x: Floats) -> Complexes:
        """(K, n) what the controls of K points consume at each node."""
        return (self._to_nodes @ (x * self.unit[periods]).T).T

    def demand(self, periods: Ints, x: Floats) -> Complexes:
        """(K, n) all consumption at each node."""
        return self._fixed_demand[periods] + self.added_demand(periods, x)

    def chain(self, periods: Ints, per_p: Floats, per_q: Floats) -> Floats:
        """Turn (R, n) slopes per unit of nodal demand into (R, m) slopes per control."""
        unit = self.unit[periods]
        return per_p[:, self.node] * unit.real + per_q[:, self.node] * unit.imag

    def extreme(self, direction: float, *, idle_storage: bool) -> Floats:
        """(T, m) every device at its most (+1) or least (-1) consumption, with Q at rest."""
        x = np.where(direction * self.unit.real > 0, self.upper, self.lower)
        x[:, self.devices :] = self.rest[:, self.devices :]
        if idle_storage:
            x[:, : self.storages] = self.rest[:, : self.storages]
        return x

    def powers(self, period: int, x: Floats) -> tuple[Floats, Floats]:
        """Each device's P and Q in its table's sign."""
        p = x[: self.devices]
        q = self._q_per_p[period] * p + self._fixed_q[period]
        q[self.reactive] += x[self.devices :]
        return p, q


def _useful_ranges(case: Case) -> Floats:
    """(d) about the most range that each device can use, so that "unlimited" sets no scale."""
    grid, storages = case.grid, case.storages
    ends, ratings = np.r_[grid.from_node, grid.to_node], np.r_[grid.rating_from, grid.rating_to]
    carried = np.minimum(np.abs(grid.y_bus.diagonal()), np.bincount(ends, ratings, len(grid.buses)))
    carried[case.slacks.node] = np.inf
    ranges = 4 * carried[case.devices.node]
    fills = storages.capacity / (case.hours * storages.charge_efficiency)
    ranges[: len(fills)] = np.minimum(ranges[: len(fills)], 2 * fills)
    return ranges
