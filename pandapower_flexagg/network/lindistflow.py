"""LinDistFlow: lossless active and reactive flows, and squared voltages, on radial grids."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Floats, Ints
from ..core.case import Case
from ..core.loops import require_radial
from .ac import AC, controllers_of, in_place_of
from .base import Network
from .controls import Controls, polygon
from .linear import LinearNetwork

_SIDES = 64  # the polygon gives up at most 0.12 % of a rating
_P_FACTOR, _Q_FACTOR = polygon(_SIDES)
# Chords of v = sqrt(w) from 1 down to 0.9 pu and up to 1.1 pu, which stay below the curve.
_CHORD_SLOPES = 1 / np.array([1.9, 2.1])


def _voltage_measure(vm: Floats) -> Floats:
    """Linear in the squared voltage, and close to the voltage itself."""
    return (1 + vm**2) / 2


def _side(p: Floats, q: Floats) -> Ints:
    """The side of the polygon that each apparent power points at."""
    angle = np.arctan2(q, p)
    return np.floor(angle * _SIDES / (2 * np.pi)).astype(np.int64) % _SIDES


def lindistflow(case: Case, controls: Controls) -> Network:
    """LinDistFlow; or the AC power flow, if there are controllers."""
    require_radial(case, "lindistflow")
    if controllers := controllers_of(case):
        return in_place_of("lindistflow", AC(case, controls), f"{controllers} cannot be run in")
    return LinDistFlow(case, controls)


class LinDistFlow(LinearNetwork):
    """The LinDistFlow model, in which w is a squared voltage.

    A rating is a current, so `|S| <= rating * v`, with a polygon inside that circle. To keep it
    linear, a branch end's quantity is `|S| + rating * (1 - v)`. Its facet `2 * side + chord` takes
    one side of the polygon for |S|, and one chord for v.
    """

    facets_per_current = 2 * _SIDES

    def __init__(self, case: Case, controls: Controls) -> None:
        super().__init__(case, controls, _voltage_measure)
        grid = case.grid
        layout = self.layout
        self._ends = np.r_[layout.current_from, layout.current_to]
        # Per quantity: where its readings are. Only the entries of branch ends are used.
        self._p = np.zeros(layout.count, np.int64)
        self._q = np.zeros(layout.count, np.int64)
        self._w = np.zeros(layout.count, np.int64)
        self._p[self._ends] = np.tile(layout.current_from, 2)
        self._q[self._ends] = np.tile(layout.current_to, 2)
        self._w[self._ends] = np.r_[grid.from_node, grid.to_node]
        self._rating = np.zeros(layout.count)
        self._rating[self._ends] = np.nan_to_num(np.r_[grid.rating_from, grid.rating_to], posinf=0)

    def reading(self, period: Ints, limit: Ints, excess: Floats) -> Floats:
        setting = self.limits.setting[period, limit]
        sign = self.limits.factor[limit]
        voltage = np.sqrt(np.maximum(setting**2 + 2 * sign * excess, 0))
        return np.where(
            self.limits.is_voltage[limit], voltage, super().reading(period, limit, excess)
        )

    def _quantities(self, readings: Floats) -> Floats:
        layout = self.layout
        ends = self._ends
        p = readings[:, layout.current_from]
        q = readings[:, layout.current_to]
        side = _side(p, q)
        w_rise = readings[:, self._w[ends]] - 1
        chord = (w_rise > 0).astype(np.int64)
        power = np.tile(_P_FACTOR[side] * p + _Q_FACTOR[side] * q, 2)
        values = readings.copy()
        values[:, layout.voltage] = (1 + readings[:, layout.voltage]) / 2
        values[:, ends] = power - self._rating[ends] * w_rise * _CHORD_SLOPES[chord]
        return values

    def _active_facets(self, readings: Floats, points: Ints, quantities: Ints) -> Ints:
        p = readings[points, self._p[quantities]]
        q = readings[points, self._q[quantities]]
        w = readings[points, self._w[quantities]]
        facet = 2 * _side(p, q) + (w > 1)
        return np.where(np.isin(quantities, self._ends), facet, 0)

    def _facets(self, quantities: Ints, facets: Ints) -> tuple[sp.csr_array, Floats]:
        is_end = np.isin(quantities, self._ends)
        is_voltage = quantities < len(self.layout.voltage)
        side, chord = np.divmod(facets, 2)
        # A branch end mixes P, Q and w. A voltage is (1 + w) / 2, and the rest is read as it is.
        per_own_reading = np.select([is_end, is_voltage], [0.0, 0.5], 1.0)
        per_p = np.where(is_end, _P_FACTOR[side], 0.0)
        per_q = np.where(is_end, _Q_FACTOR[side], 0.0)
        per_w = -self._rating[quantities] * _CHORD_SLOPES[chord]
        constants = np.where(is_voltage, 0.5, -per_w)

        factors = np.r_[per_own_reading, per_p, per_q, per_w]
        columns = np.r_[quantities, self._p[quantities], self._q[quantities], self._w[quantities]]
        rows = np.tile(np.arange(len(quantities)), 4)
        mixes = sp.csr_array((factors, (rows, columns)), shape=(len(quantities), self.layout.count))
        return mixes, constants
