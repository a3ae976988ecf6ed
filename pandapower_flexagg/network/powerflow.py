"""The AC power flow for many operating points at once, and its sensitivities."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from scipy.sparse.linalg import SuperLU

from ..core.arrays import Bools, Complexes, Floats, Ints
from ..core.case import Case
from .admittances import Admittances, Change
from .inverter_control import InverterControl, Secants
from .jacobian import Droop, Jacobian, Tangents
from .lossless import LinearGrid
from .quantities import Quantities

_MISMATCH_MVA = 1e-10
_ROUNDING = 1e-14  # of a node's admittances: very short branches leave that noise in the mismatch
_SHARED_STEPS = 40  # with one Jacobian for all points, which converges more slowly
_NEWTON_STEPS = 25
_SMALL_STEP = 0.05
_SECANT_STEPS = 60  # with inverters, whose curves have corners
# The lower branch of the nose curve solves the equations, but no grid runs there.
_LOWEST_VM_PU = 0.5
_CHUNK_ENTRIES = 200_000  # points are solved in chunks that stay in the processor's cache
_NODES_PER_TANGENT = 20_000  # of all points whose tangents share a factorisation
NODES_PER_FACTORISATION = 2_000  # of all points whose slopes share a factorisation

Slopes: TypeAlias = tuple[Ints, Floats, Floats]  # which rows, per P, per Q


def _part(values: Complexes | None, points: Ints | slice) -> Complexes | None:
    return None if values is None else values[points]


def _decay(log_step: Floats, angle_step: Floats) -> Complexes:
    """`exp(-step)`. For a small step, three terms are as good and several times as fast."""
    step = np.empty(log_step.shape, complex)
    step.real = log_step
    step.imag = angle_step
    if not np.abs(step.view(float)).max() < _SMALL_STEP:
        return np.exp(-step)
    return np.asarray(1 - step * (1 - 0.5 * step), complex)


class PowerFlow:
    """Newton's method in angles and log voltages, on pandapower's admittance matrices."""

    def __init__(self, case: Case, layout: Quantities) -> None:
        self._case = case
        self._nodes = len(case.grid.buses)
        self.layout = layout
        self.estimate = LinearGrid(case, layout, voltages=True)
        self._admittances = Admittances(case)
        self.tapped = self._admittances.tapped
        self.inverters: InverterControl | None = None
        if case.inverters is not None:
            self.inverters = InverterControl(case.inverters, self._nodes)
        self._jacobian = Jacobian(case, layout, self._admittances)
        node_tolerance = _MISMATCH_MVA + _ROUNDING * abs(case.grid.y_bus).sum(axis=1)
        self._tolerance = np.tile(node_tolerance, 2)[self._jacobian.free, None]

    def tap_change(self, position: Floats) -> Change:
        """What (K, g) tap positions add to the admittances."""
        return None if self.tapped is None else self.tapped.change(position)

    def end_currents(self, voltage: Complexes, change: Change) -> Complexes:
        """(K, 2b) into the branches, at all from ends and then at all to ends."""
        return self._admittances.end_currents(voltage, change)

    def solve(
        self,
        periods: Ints,
        demand: Complexes,
        change: Change = None,
        near: Complexes | None = None,
        asked: Complexes | None = None,
    ) -> tuple[Complexes, Bools]:
        """(K, n) voltages under a (K, n) demand, and which of them converged.

        If the (K, i) powers that are `asked` of the inverters are given, they follow their curves.
        The iteration starts from the voltages `near`, or else from `first_guess`.
        """
        voltage = np.empty(demand.shape, complex)
        solved = np.zeros(len(demand), bool)
        asked = asked if self.inverters else None
        with np.errstate(all="ignore"):
            for chunk in self._chunks(len(demand)):
                voltage[chunk], solved[chunk] = self._solve_chunk(
                    periods[chunk],
                    demand[chunk],
                    change=_part(change, chunk),
                    near=_part(near, chunk),
                    asked=_part(asked, chunk),
                )
        return voltage, solved

    def first_guess(self, periods: Ints, demand: Complexes, change: Change) -> Complexes:
        """(K, n) logarithms of the voltages, from the grid without losses."""
        angle, squared = np.hsplit(self.estimate.state(periods, demand).T, 2)
        angle = angle + self._case.grid.no_load_angle
        start = np.log(np.maximum(squared, _LOWEST_VM_PU**2)) / 2 + 1j * angle
        start.real[:, self.layout.held_nodes] = np.log(self.layout.held_vm[periods])
        if change is not None and self.tapped is not None:
            # Across a small impedance, a wrong ratio drives currents that Newton's method fails on.
            start += self.tapped.voltage_shift(change)
        return start

    def _solve_chunk(
        self,
        periods: Ints,
        demand: Complexes,
        *,
        change: Change,
        near: Complexes | None,
        asked: Complexes | None,
    ) -> tuple[Complexes, Bools]:
        if near is None:
            start = self.first_guess(periods, demand, change)
        else:
            # Keep the angles near their no-load values, which may lie beyond half a turn.
            no_load = 1j * self._case.grid.no_load_angle
            start = np.log(near / np.exp(no_load)) + no_load
        # One factorisation serves all points. Only those that do not converge get their own.
        shared = self._shared_factors(start, change, None if asked is None else self._mean_droop())
        voltage, solved = self._iterate(start, demand, change, asked, shared=shared)
        for point in np.flatnonzero(~solved):
            one = slice(point, point + 1)
            voltage[one], solved[one] = self._iterate(
                start[one], demand[one], _part(change, one), _part(asked, one), shared=None
            )
        return voltage, solved

    def _mean_droop(self) -> Complexes:
        """(1, n) with half of the steepest, the shared steps converge on every part of a curve."""
        assert self.inverters is not None
        return self.inverters.at_nodes(self.inverters.steepest_droop[None] / 2)

    def _shared_factors(self, start: Complexes, change: Change, droop: Droop) -> SuperLU | None:
        """The Jacobian's factors amid these (K, n) logarithms of voltages."""
        mean = start.mean(axis=0, keepdims=True)
        if change is None:
            return self._jacobian.factorise(np.exp(mean), None, droop)
        # The mean of several ratios' admittances is no transformer's, so take a real point.
        distance = np.abs(start - mean).sum(axis=1)
        typical = [int(distance.argmin())]
        return self._jacobian.factorise(np.exp(start[typical]), change[typical], droop)

    def _iterate(
        self,
        start: Complexes,
        demand: Complexes,
        change: Change,
        asked: Complexes | None,
        *,
        shared: SuperLU | None,
    ) -> tuple[Complexes, Bools]:
        """Steps with the `shared` factors; without any, Newton's own steps for a single point."""
        nodes = self._nodes
        free = self._jacobian.free
        result = np.exp(start)
        solved = np.zeros(len(start), bool)
        # The points that have not converged yet. Each has a column in the arrays of the loop.
        left = np.arange(len(start))
        voltage = result.T.copy()
        consumed = demand.T.copy()
        curves = None if asked is None or not self.inverters else Secants(self.inverters)
        own_steps = _NEWTON_STEPS if curves is None else _SECANT_STEPS
        for _ in range(own_steps if shared is None else _SHARED_STEPS):
            current = self._admittances.injected_currents(voltage.T, _part(change, left)).T
            imbalance = voltage * np.conj(current)
            imbalance += consumed
            if curves is not None and asked is not None:
                imbalance += curves.demand(asked[left], voltage.T).T
            mismatch = np.vstack([imbalance.real, imbalance.imag])[free]
            done = (np.abs(mismatch) < self._tolerance).all(axis=0)
            if done.any():
                result[left[done]] = voltage.T[done]
                solved[left[done]] = True
                left = left[~done]
                voltage = voltage.compress(~done, axis=1)
                consumed = consumed.compress(~done, axis=1)
                mismatch = mismatch[:, ~done]
            if not len(left):
                break
            factors = shared
            if factors is None:
                droop = None if curves is None else curves.droop()
                factors = self._jacobian.factorise(voltage.T[:1], change, droop)
            if factors is None:
                break
            step = np.zeros((2 * nodes, len(left)))
            step[free] = factors.solve(mismatch)
            voltage *= _decay(step[nodes:], step[:nodes])
        on_upper_branch = np.abs(result).min(axis=1) > _LOWEST_VM_PU
        return result, solved & on_upper_branch

    def values(self, voltage: Complexes, demand: Complexes, change: Change = None) -> Floats:
        """(K, quantities) at solved voltages."""
        slacks = self._case.slacks
        values = np.empty((len(voltage), self.layout.count))
        for chunk in self._chunks(len(voltage)):
            own_change = _part(change, chunk)
            supply = self._admittances.injected_powers(voltage[chunk], own_change) + demand[chunk]
            slack_p = supply.real[:, slacks.node]
            columns = [
                np.abs(voltage[chunk]),
                np.abs(self.end_currents(voltage[chunk], own_change)),
                slack_p,
                supply.imag[:, self.layout.held_nodes],
                (slack_p @ slacks.counted)[:, None],
            ]
            np.concatenate(columns, axis=1, out=values[chunk])
        return values

    def _chunks(self, count: int) -> list[slice]:
        size = max(_CHUNK_ENTRIES // self._nodes, 1)
        return [slice(first, first + size) for first in range(0, count, size)]

    def sensitivities(
        self,
        voltage: Complexes,
        points: Ints,
        quantities: Ints,
        change: Change = None,
        droop: Droop = None,
    ) -> Iterator[Slopes]:
        """The slopes of one quantity at one solved point each, per unit of each node's P and Q.

        Each pair of a point and a quantity is a row. The rows come in several batches.
        """
        order = np.argsort(points, kind="stable")
        distinct, first_row, owner = np.unique(
            points[order], return_index=True, return_inverse=True
        )
        # On a small grid the calls cost more than the arithmetic, so points share one.
        size = max(NODES_PER_FACTORISATION // self._nodes, 1)
        for start in range(0, len(distinct), size):
            begin, end = np.searchsorted(owner, [start, start + size])
            rows = np.arange(begin, end)
            chosen = distinct[start : start + size]
            slopes = self._slopes(
                voltage[chosen],
                _part(change, chosen),
                _part(droop, chosen),
                block=owner[rows] - start,
                column=rows - first_row[owner[rows]],
                quantities=quantities[order[rows]],
            )
            yield order[rows], slopes[:, : self._nodes], slopes[:, self._nodes :]

    def _slopes(
        self,
        voltage: Complexes,
        change: Change,
        droop: Droop,
        *,
        block: Ints,
        column: Ints,
        quantities: Ints,
    ) -> Floats:
        """(R, 2n) by the adjoint method: one solve with the transposed Jacobian for each row.

        Row r belongs to the point `block[r]`, and is its `column[r]`-th.
        """
        jacobian = self._jacobian
        slopes = jacobian.per_demand[quantities].toarray()
        factors = jacobian.factorise(voltage, change, droop, transposed=True)
        point_count = len(voltage)
        free_count = len(jacobian.free)
        if factors is not None:
            per_state = jacobian.per_state(voltage, change, droop)
            gradients = per_state[:, block * self.layout.count + quantities]
            # The points' blocks are independent, so they can share the right-hand sides.
            right_sides = np.zeros((point_count * free_count, column.max() + 1), order="F")
            column_of_entry = np.repeat(column, np.diff(gradients.indptr))
            right_sides[gradients.indices, column_of_entry] = gradients.data
            adjoint = factors.solve(right_sides).T.reshape(-1, point_count, free_count)
            slopes[:, jacobian.free] -= adjoint[column, block]
        elif point_count > 1 and free_count:  # one singular point must not spoil the others
            for point in range(point_count):
                own = block == point
                one = slice(point, point + 1)
                slopes[own] = self._slopes(
                    voltage[one],
                    _part(change, one),
                    _part(droop, one),
                    block=np.zeros_like(block[own]),
                    column=column[own],
                    quantities=quantities[own],
                )
        return slopes

    def tangents(self, voltage: Complexes, change: Change) -> Tangents:
        """The derivatives of all quantities at each of K solved points."""
        return Tangents(self._jacobian, voltage, change, max(_NODES_PER_TANGENT // self._nodes, 1))
