"""The derivatives of the AC power flow's equations, and of the quantities that it reports.

The *state* is all nodes' angles, followed by the logarithms of their voltages. The *balances* are
all nodes' active powers, followed by their reactive powers. Where a slack or a regulator fixes an
entry of the state, it supplies the balance of the same position. The other entries are *free*.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, spilu, splu

from ..core.arrays import Complexes, Floats, Ints
from ..core.case import Case
from .admittances import Admittances, Change
from .quantities import Quantities

# (K, n) how the demand follows the logarithm of its own voltage; see `inverter_control`.
Droop: TypeAlias = Complexes | None

_LEFT_OUT = -1  # in place of a row or a column
_LEAST_CURRENT = 1e-12  # the magnitude of a current has no derivative at 0
# A grid's factors have no dense blocks, and its diagonal is large enough. That is thrice as fast.
_FOR_GRIDS = {
    "relax": 1,
    "panel_size": 1,
    "diag_pivot_thresh": 0.01,
    "options": {"SymmetricMode": True},
}


def _lean_lu(matrix: sp.csc_array) -> SuperLU:
    """Exact, as nothing is dropped. `splu` would reserve twenty times the memory that it needs."""
    return spilu(
        matrix, drop_tol=0.0, fill_factor=2, drop_rule="basic", permc_spec="NATURAL", **_FOR_GRIDS
    )


def _elimination_order(y_bus: sp.coo_array) -> Ints:
    """The nodes in minimum-degree order, which is the same for every power flow of a grid."""
    links = sp.csc_array((np.ones(y_bus.nnz), (y_bus.row, y_bus.col)), shape=y_bus.shape)
    dominant = links + sp.diags_array(links.sum(axis=0) + 1.0)
    factors = splu(sp.csc_array(dominant), permc_spec="MMD_AT_PLUS_A", **_FOR_GRIDS)
    return np.argsort(factors.perm_c)


class _Pattern:
    """A sparse matrix whose entries change but whose places do not. Those of one place add up."""

    def __init__(self, rows: Ints, columns: Ints, shape: tuple[int, int]) -> None:
        height, width = shape
        self._shape = shape
        kept = np.flatnonzero((rows != _LEFT_OUT) & (columns != _LEFT_OUT))
        places, slot = np.unique(columns[kept] * height + rows[kept], return_inverse=True)
        self._to_places = sp.csr_array(
            (np.ones(len(kept)), (slot, kept)), shape=(len(places), len(rows))
        )
        column, row = np.divmod(places, max(height, 1))
        # The compressed-column structure, in the index type that SuperLU takes.
        self._row = row.astype(np.int32)
        self._column_starts = np.searchsorted(column, np.arange(width + 1)).astype(np.int32)

    def fill(self, entries: Floats) -> sp.csc_array:
        """The matrix; for (K, entries), K of them along the diagonal."""
        entries = np.atleast_2d(entries)
        height, width = self._shape
        count = len(entries)
        stored = len(self._row)
        block = np.arange(count, dtype=np.int32)[:, None]
        data = (self._to_places @ entries.T).T.ravel()
        rows = (self._row + block * height).ravel()
        column_ends = (self._column_starts[1:] + block * stored).ravel()
        column_starts = np.concatenate([self._column_starts[:1], column_ends])
        return sp.csc_array((data, rows, column_starts), shape=(count * height, count * width))


class Jacobian:
    """Derivatives by the free state at (K, n) voltages, as one diagonal block for each point.

    `per_demand` is (quantities, 2n): what a demand adds to the quantities while the state stays.
    """

    def __init__(self, case: Case, layout: Quantities, admittances: Admittances) -> None:
        self._admittances = admittances
        slacks = case.slacks
        nodes = len(case.grid.buses)
        every_node = np.arange(nodes)
        fixed = np.r_[slacks.node, nodes + layout.held_nodes]
        node_by_node = np.add.outer(_elimination_order(admittances.bus), [0, nodes]).ravel()
        self.free: Ints = node_by_node[~np.isin(node_by_node, fixed)]
        free_count = len(self.free)
        among_free = np.full(2 * nodes, _LEFT_OUT)
        among_free[self.free] = np.arange(free_count)

        # The balance and the state of each of the `_balance_entries`.
        row = np.r_[admittances.bus.row, every_node]
        column = np.r_[admittances.bus.col, every_node]
        balances = np.r_[row, row, nodes + row, nodes + row]
        states = np.r_[column, nodes + column, column, nodes + column]
        self._of_balances = _Pattern(
            among_free[balances], among_free[states], shape=(free_count, free_count)
        )
        self._transposed = _Pattern(
            among_free[states], among_free[balances], shape=(free_count, free_count)
        )

        # The quantities that a balance counts towards: a supplied power, and the import.
        as_supply = np.full(2 * nodes, _LEFT_OUT)
        as_supply[fixed] = np.r_[layout.slack_p, layout.held_q]
        as_import = np.full(2 * nodes, _LEFT_OUT)
        as_import[slacks.node[slacks.counted]] = layout.imported
        counts_towards = np.stack([as_supply, as_import])
        counts = counts_towards != _LEFT_OUT
        _, balance = np.nonzero(counts)
        self.per_demand = sp.csr_array(
            (np.ones(len(balance)), (counts_towards[counts], balance)),
            shape=(layout.count, 2 * nodes),
        )

        # The state and the quantity of each entry of `per_state`.
        end_node = admittances.end.col
        current = nodes + admittances.end.row
        entry_state = np.r_[nodes + every_node, end_node, nodes + end_node, states, states]
        entry_quantity = np.r_[
            layout.voltage, current, current, as_supply[balances], as_import[balances]
        ]
        self._of_quantities = _Pattern(
            among_free[entry_state], entry_quantity, shape=(free_count, layout.count)
        )

    def factorise(
        self, voltage: Complexes, change: Change, droop: Droop = None, *, transposed: bool = False
    ) -> SuperLU | None:
        """The LU factors of the free balances' derivatives; None if there are none.

        SuperLU solves thrice as fast with `transposed` factors as if it transposes them itself.
        """
        pattern = self._transposed if transposed else self._of_balances
        entries = self._balance_entries(voltage, change, droop)
        if not len(self.free) or not np.isfinite(entries).all():
            return None
        try:
            return _lean_lu(pattern.fill(entries))
        except RuntimeError:  # singular, at the point of voltage collapse
            return None

    def per_state(self, voltage: Complexes, change: Change, droop: Droop = None) -> sp.csc_array:
        """The quantities' derivatives, in blocks of the shape (free state, quantities)."""
        admittances = self._admittances
        end = admittances.end
        current = admittances.end_currents(voltage, change)[:, end.row]
        # A current's magnitude changes by the part of its change that is in phase with it.
        into_phase = np.conj(current) / np.maximum(np.abs(current), _LEAST_CURRENT)
        term = into_phase * admittances.end_entries(change) * voltage[:, end.col]
        current_per_angle = -term.imag
        current_per_log = term.real
        balance = self._balance_entries(voltage, change, droop)
        entries = [np.abs(voltage), current_per_angle, current_per_log, balance, balance]
        return self._of_quantities.fill(np.hstack(entries))

    def _balance_entries(self, voltage: Complexes, change: Change, droop: Droop) -> Floats:
        """(K, entries) P per angle, P per log voltage, Q per angle, and Q per log voltage.

        Each of the four has one entry for each admittance, and then one for each node.
        """
        admittances = self._admittances
        bus = admittances.bus
        term = voltage[:, bus.row] * np.conj(admittances.bus_entries(change) * voltage[:, bus.col])
        injected = admittances.injected_powers(voltage, change)
        per_angle = 1j * np.hstack([-term, injected])
        per_log = np.hstack([term, injected if droop is None else injected + droop])
        return np.hstack([per_angle.real, per_log.real, per_angle.imag, per_log.imag])


class Tangents:
    """The power flow linearised at K points, of which `size` share a factorisation."""

    def __init__(self, jacobian: Jacobian, voltage: Complexes, change: Change, size: int) -> None:
        self._jacobian = jacobian
        self._size = size
        self._groups = []
        for first in range(0, len(voltage), size):
            own = np.s_[first : first + size]
            state = voltage[own], None if change is None else change[own]
            self._groups.append((jacobian.factorise(*state), jacobian.per_state(*state).T))

    def response(self, points: Ints, demand: Complexes) -> Floats:
        """(R, quantities) change for an (R, n) change of demand, each at one of the points."""
        jacobian = self._jacobian
        balances = np.hstack([demand.real, demand.imag])
        change = (jacobian.per_demand @ balances.T).T
        group, block = np.divmod(points, self._size)
        turn = pd.Series(points).groupby(points).cumcount().to_numpy()
        for number in np.unique(group):
            factors, per_state = self._groups[number]
            if factors is None:
                continue
            rows = np.flatnonzero(group == number)
            blocks = per_state.shape[0] // change.shape[1]
            sides = np.zeros((turn[rows].max() + 1, blocks, len(jacobian.free)))
            sides[turn[rows], block[rows]] = balances[rows][:, jacobian.free]
            moved = per_state @ factors.solve(sides.reshape(len(sides), -1).T)
            change[rows] -= moved.reshape(blocks, -1, len(sides))[block[rows], :, turn[rows]]
        return change
