"""The AC power flow for many operating points at once, and its derivatives."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from ..core.arrays import Bools, Complexes, Floats, Ints
from ..core.case import Case
from .lossless import LinearGrid
from .quantities import Quantities
from .tapped_branches import TappedBranches

_MISMATCH_MVA = 1e-10
_SHARED_STEPS = 40
_NEWTON_STEPS = 25
_CHUNK_ENTRIES = 200_000  # points are solved in chunks that stay in the processor's cache
NODES_PER_FACTORISATION = 2_000  # of all points whose slopes share a factorisation

Slopes: TypeAlias = tuple[Ints, Floats, Floats]  # which rows, per P, per Q
Change: TypeAlias = Complexes | None  # of the admittances at each point; see `TappedBranches`


def _part(values: Complexes | None, points: Ints | slice) -> Complexes | None:
    return None if values is None else values[points]


def _placement(matrix: sp.coo_array, rows: Ints, columns: Ints) -> sp.csr_array:
    """Adds values at these rows and columns to the matrix's own entries."""
    place = {
        pair: i for i, pair in enumerate(zip(matrix.row.tolist(), matrix.col.tolist(), strict=True))
    }
    entry = [place[pair] for pair in zip(rows.tolist(), columns.tolist(), strict=True)]
    return sp.csr_array(
        (np.ones(len(entry)), (np.arange(len(entry)), entry)), (len(entry), matrix.nnz)
    )


class _Pattern:
    """A sparse matrix whose entries change but whose places do not."""

    def __init__(self, rows: Ints, columns: Ints, shape: tuple[int, int]) -> None:
        self._kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        places, self._slot = np.unique(
            columns[self._kept] * shape[0] + rows[self._kept], return_inverse=True
        )
        column, row = np.divmod(places, max(shape[0], 1))
        pointers = np.searchsorted(column, np.arange(shape[1] + 1))
        self._structure = (row.astype(np.int32), pointers.astype(np.int32))
        self._shape = shape

    def fill(self, entries: Floats) -> sp.csc_array:
        """The matrix; for (K, entries), K of them along the diagonal."""
        entries = np.atleast_2d(entries)
        row, pointers = self._structure
        count = len(entries)
        block = np.arange(len(entries), dtype=np.int32)[:, None]
        slots = (self._slot + block * len(row)).ravel()
        data = np.bincount(slots, entries[:, self._kept].ravel(), count * len(row)).astype(float)
        height, width = self._shape
        ends = (pointers[1:] + block * len(row)).ravel()
        structure = (row + block * height).ravel(), np.concatenate([pointers[:1], ends])
        return sp.csc_array((data, *structure), shape=(count * height, count * width))


class PowerFlow:
    """Newton's method in angles and log voltages, on pandapower's admittance matrices."""

    def __init__(self, case: Case, layout: Quantities) -> None:
        grid = case.grid
        slacks = case.slacks
        self._case = case
        self.layout = layout
        self._y = grid.y_bus
        self.estimate = LinearGrid(case, layout, voltages=True)
        nodes = self._nodes = len(grid.buses)
        self._free = np.setdiff1d(
            np.arange(2 * nodes), np.r_[slacks.node, nodes + layout.held_nodes]
        )
        # Very short branches leave rounding noise in the mismatch.
        self._tolerance = _MISMATCH_MVA + 1e-14 * abs(grid.y_bus).sum(axis=1)

        place = np.full(2 * nodes, -1)
        place[self._free] = np.arange(len(self._free))
        self._bus = grid.y_bus.tocoo()
        self._end = sp.vstack([grid.y_from, grid.y_to]).tocoo()
        self._y_ends = self._end.tocsr()
        row, column = (np.r_[each, np.arange(nodes)] for each in (self._bus.row, self._bus.col))
        rows = np.r_[row, row, row + nodes, row + nodes]
        columns = np.r_[column, column + nodes, column, column + nodes]
        self._jacobian = _Pattern(place[rows], place[columns], (len(self._free),) * 2)

        supplies = np.full((2, 2 * nodes), -1)
        supplies[0, np.r_[slacks.node, nodes + layout.held_nodes]] = np.r_[
            layout.slack_p, layout.held_q
        ]
        supplies[1, slacks.node[slacks.counted]] = layout.imported
        end_row = nodes + self._end.row
        end_column = self._end.col
        self._per_state = _Pattern(
            place[
                np.r_[nodes + np.arange(nodes), end_column, nodes + end_column, columns, columns]
            ],
            np.r_[layout.voltage, end_row, end_row, supplies[0, rows], supplies[1, rows]],
            (len(self._free), layout.count),
        )
        _, balance = np.nonzero(supplies >= 0)
        self._per_demand = sp.csr_array(
            (np.ones(len(balance)), (supplies[supplies >= 0], balance)),
            shape=(layout.count, 2 * nodes),
        )
        self.tapped = None if case.taps is None else TappedBranches(case)
        if self.tapped is not None:
            ends = self.tapped.ends
            branch = self.tapped.branch[:, None]
            sides = np.repeat(ends, 2)
            columns = np.tile(ends, 2).ravel()
            self._to_bus = _placement(self._bus, sides, columns)
            rows = np.repeat(branch + np.array([0, len(grid.branches)]), 2)
            self._to_end = _placement(self._end, rows, columns)

    def tap_change(self, position: Floats) -> Change:
        """What (K, g) tap positions add to the admittances."""
        return None if self.tapped is None else self.tapped.change(position)

    def _injected(self, voltage: Complexes, change: Change) -> Complexes:
        """(K, n) currents into the grid."""
        current = (self._y @ voltage.T).T
        if change is not None and self.tapped is not None:
            np.add.at(
                current.T,
                self.tapped.ends,
                np.moveaxis(self.tapped.currents(change, voltage), 0, 2),
            )
        return current

    def end_currents(self, voltage: Complexes, change: Change) -> Complexes:
        """(K, 2b) into the branches, at all from ends and then at all to ends."""
        current = (self._y_ends @ voltage.T).T
        if change is not None and self.tapped is not None:
            ends = self.tapped.branch[:, None] + np.array([0, current.shape[1] // 2])
            current[:, ends] += self.tapped.currents(change, voltage)
        return current

    def solve(
        self, periods: Ints, demand: Complexes, change: Change = None, near: Complexes | None = None
    ) -> tuple[Complexes, Bools]:
        """(K, n) voltages under a (K, n) demand, and which of them converged."""
        voltage = np.empty(demand.shape, complex)
        solved = np.zeros(len(demand), bool)
        size = max(_CHUNK_ENTRIES // self._nodes, 1)
        with np.errstate(all="ignore"):
            for first in range(0, len(demand), size):
                chunk = slice(first, first + size)
                voltage[chunk], solved[chunk] = self._solve_chunk(
                    periods[chunk], demand[chunk], _part(change, chunk), _part(near, chunk)
                )
        return voltage, solved

    def first_guess(self, periods: Ints, demand: Complexes, change: Change) -> Complexes:
        """(K, n) logarithms of the voltages, from the grid without losses."""
        angle, squared = np.hsplit(self.estimate.state(periods, demand).T, 2)
        angle = angle + self._case.grid.no_load_angle
        start = np.log(np.maximum(squared, 0.25)) / 2 + 1j * angle
        start.real[:, self.layout.held_nodes] = np.log(self.layout.held_vm[periods])
        if change is not None and self.tapped is not None:
            # Across a small impedance, a wrong ratio drives currents that Newton's method fails on.
            start += self.tapped.voltage_shift(change)
        return start

    def _solve_chunk(
        self, periods: Ints, demand: Complexes, change: Change, near: Complexes | None
    ) -> tuple[Complexes, Bools]:
        if near is None:
            start = self.first_guess(periods, demand, change)
        else:
            turned = 1j * self._case.grid.no_load_angle
            start = np.log(near / np.exp(turned)) + turned
        # One factorisation serves all points; only stragglers get their own.
        mean = start.mean(axis=0, keepdims=True)
        if change is None:
            shared = self._factorise(np.exp(mean), None)
        else:
            # The mean of several ratios' admittances is no transformer's, so take a real point.
            typical = [int(np.abs(start - mean).sum(axis=1).argmin())]
            shared = self._factorise(np.exp(start[typical]), change[typical])
        voltage, solved = self._iterate(start, demand, change, shared)
        for point in np.flatnonzero(~solved):
            one = slice(point, point + 1)
            voltage[one], solved[one] = self._iterate(
                start[one], demand[one], _part(change, one), None
            )
        return voltage, solved

    def _iterate(
        self, start: Complexes, demand: Complexes, change: Change, shared: SuperLU | None
    ) -> tuple[Complexes, Bools]:
        nodes = self._nodes
        free = self._free
        result = np.exp(start)
        solved = np.zeros(len(start), bool)
        left = np.arange(len(start))
        log_voltage = start.T.copy()
        wanted = demand.T
        tolerance = np.tile(self._tolerance, 2)[free, None]
        for _ in range(_NEWTON_STEPS if shared is None else _SHARED_STEPS):
            voltage = np.exp(log_voltage)
            power = voltage * np.conj(self._injected(voltage.T, _part(change, left)).T) + wanted
            mismatch = np.vstack([power.real, power.imag])[free]
            done = (np.abs(mismatch) < tolerance).all(axis=0)
            if done.any():
                result[left[done]] = voltage.T[done]
                solved[left[done]] = True
                left = left[~done]
                log_voltage = log_voltage[:, ~done]
                wanted = wanted[:, ~done]
                mismatch = mismatch[:, ~done]
            if not len(left):
                break
            factors = shared or self._factorise(voltage.T[:1], change)
            if factors is None:
                break
            step = np.zeros((2 * nodes, len(left)))
            step[free] = factors.solve(mismatch)
            log_voltage -= step[nodes:] + 1j * step[:nodes]
        # The lower branch of the nose curve solves the equations, but no grid runs there.
        return result, solved & (np.abs(result).min(axis=1) > 0.5)

    def _power_entries(self, voltage: Complexes, change: Change) -> Floats:
        bus = self._bus
        data = (
            bus.data
            if change is None
            else bus.data + change.reshape(len(change), -1) @ self._to_bus
        )
        pair = voltage[:, bus.row] * np.conj(data * voltage[:, bus.col])
        own = voltage * np.conj(self._injected(voltage, change))
        per_angle = 1j * np.hstack([-pair, own])
        per_log = np.hstack([pair, own])
        return np.hstack([per_angle.real, per_log.real, per_angle.imag, per_log.imag])

    def _factorise(self, voltage: Complexes, change: Change) -> SuperLU | None:
        entries = self._power_entries(voltage, change)
        if not len(self._free) or not np.isfinite(entries).all():
            return None
        try:
            return splu(self._jacobian.fill(entries), permc_spec="MMD_AT_PLUS_A")
        except RuntimeError:  # singular, at the point of voltage collapse
            return None

    def values(self, voltage: Complexes, demand: Complexes, change: Change = None) -> Floats:
        """(K, quantities) at solved voltages."""
        slacks = self._case.slacks
        supply = voltage * np.conj(self._injected(voltage, change)) + demand
        slack_p = supply.real[:, slacks.node]
        return np.hstack(
            [
                np.abs(voltage),
                np.abs(self.end_currents(voltage, change)),
                slack_p,
                supply.imag[:, self.layout.held_nodes],
                (slack_p @ slacks.counted)[:, None],
            ]
        )

    def _state_entries(self, voltage: Complexes, change: Change) -> Floats:
        end = self._end
        data = (
            end.data
            if change is None
            else end.data + change.reshape(len(change), -1) @ self._to_end
        )
        current = self.end_currents(voltage, change)[:, end.row]
        along = np.conj(current) / np.maximum(np.abs(current), 1e-12)
        per_log = along * data * voltage[:, end.col]
        power = self._power_entries(voltage, change)
        return np.hstack([np.abs(voltage), -per_log.imag, per_log.real, power, power])

    def sensitivities(
        self, voltage: Complexes, points: Ints, quantities: Ints, change: Change = None
    ) -> Iterator[Slopes]:
        """Of one quantity at one solved point each, per unit of each node's P and of its Q."""
        order = np.argsort(points, kind="stable")
        distinct, first, owner = np.unique(points[order], return_index=True, return_inverse=True)
        # On a small grid the calls cost more than the arithmetic, so points share one.
        size = max(NODES_PER_FACTORISATION // self._nodes, 1)
        for start in range(0, len(distinct), size):
            here = np.arange(*np.searchsorted(owner, [start, start + size]))
            chosen = distinct[start : start + size]
            block = owner[here] - start
            column = here - first[owner[here]]
            slopes = self._slopes(
                voltage[chosen], _part(change, chosen), block, column, quantities[order[here]]
            )
            yield order[here], slopes[:, : self._nodes], slopes[:, self._nodes :]

    def _slopes(
        self, voltage: Complexes, change: Change, block: Ints, column: Ints, quantities: Ints
    ) -> Floats:
        """Row r belongs to the point `block[r]`, and is its `column[r]`-th."""
        slopes = self._per_demand[quantities].toarray()
        factors = self._factorise(voltage, change)
        count = len(voltage)
        free = len(self._free)
        if factors is not None:
            per_state = self._per_state.fill(self._state_entries(voltage, change))
            chosen = per_state[:, block * self.layout.count + quantities]
            sides = np.zeros((count * free, column.max() + 1), order="F")
            sides[chosen.indices, np.repeat(column, np.diff(chosen.indptr))] = chosen.data
            solved = factors.solve(sides, "T").T.reshape(-1, count, free)
            slopes[:, self._free] -= solved[column, block]
        elif count > 1 and free:  # one singular point must not spoil the others
            for point in range(count):
                own = block == point
                slopes[own] = self._slopes(
                    voltage[[point]],
                    _part(change, np.array([point])),
                    0 * block[own],
                    column[own],
                    quantities[own],
                )
        return slopes

    def tangent(self, voltage: Complexes, change: Change = None) -> Tangent:
        """The derivatives of all quantities at one solved point, shaped (1, n)."""
        per_state = self._per_state.fill(self._state_entries(voltage, change))
        return Tangent(self._factorise(voltage, change), self._free, per_state, self._per_demand)


class Tangent:
    """The power flow linearised at one point."""

    def __init__(
        self, factors: SuperLU | None, free: Ints, per_state: sp.csc_array, per_demand: sp.csr_array
    ) -> None:
        self._factors = factors
        self._free = free
        self._per_state = per_state
        self._per_demand = per_demand

    def response(self, demand: Complexes) -> Floats:
        """(K, quantities) change for a (K, n) change of demand."""
        stacked = np.hstack([demand.real, demand.imag]).T
        change = self._per_demand @ stacked
        if self._factors is not None:
            change -= self._per_state.T @ self._factors.solve(stacked[self._free])
        return change.T
