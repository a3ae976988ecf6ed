"""The grid's admittance matrices, at tap positions that may differ from point to point."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Complexes, Ints
from ..core.case import Case
from .tapped_branches import TappedBranches

# What tap positions add to the admittances at each point; see `TappedBranches.change`.
Change: TypeAlias = Complexes | None


class Admittances:
    """Turns (K, n) voltages into currents.

    `bus` gives the currents that the nodes inject. `end` gives those into the branches, at all
    from ends and then at all to ends. Taps change some of their entries, but add none.
    """

    def __init__(self, case: Case) -> None:
        grid = case.grid
        self.bus = grid.y_bus.tocoo()
        self.end = sp.vstack([grid.y_from, grid.y_to]).tocoo()
        self._y_bus = grid.y_bus
        self._y_ends = self.end.tocsr()
        self.tapped = None if case.taps is None else TappedBranches(case)
        if self.tapped is not None:
            # (k, 2) the rows of `end` that belong to the tapped branches
            self._tapped_rows = self.tapped.branch[:, None] + np.array([0, len(grid.branches)])
            # A branch's change is a 2 by 2 block, which is listed row by row.
            nodes = self.tapped.ends
            columns = np.tile(nodes, 2).ravel()
            self._change_to_bus = _placement(self.bus, np.repeat(nodes, 2), columns)
            self._change_to_end = _placement(self.end, np.repeat(self._tapped_rows, 2), columns)

    def injected_currents(self, voltage: Complexes, change: Change) -> Complexes:
        """(K, n) from the nodes into the grid."""
        current = (self._y_bus @ voltage.T).T
        if change is not None and self.tapped is not None:
            added = self.tapped.currents(change, voltage)
            np.add.at(current.T, self.tapped.ends, np.moveaxis(added, 0, 2))
        return current

    def injected_powers(self, voltage: Complexes, change: Change) -> Complexes:
        """(K, n) from the nodes into the grid."""
        return voltage * np.conj(self.injected_currents(voltage, change))

    def end_currents(self, voltage: Complexes, change: Change) -> Complexes:
        """(K, 2b) into the branches."""
        current = (self._y_ends @ voltage.T).T
        if change is not None and self.tapped is not None:
            current[:, self._tapped_rows] += self.tapped.currents(change, voltage)
        return current

    def bus_entries(self, change: Change) -> Complexes:
        """The stored entries of `bus`; with a change, one row of them for each point."""
        if change is None:
            return self.bus.data
        return self.bus.data + change.reshape(len(change), -1) @ self._change_to_bus

    def end_entries(self, change: Change) -> Complexes:
        """The same for `end`."""
        if change is None:
            return self.end.data
        return self.end.data + change.reshape(len(change), -1) @ self._change_to_end


def _placement(matrix: sp.coo_array, rows: Ints, columns: Ints) -> sp.csr_array:
    """The map from values at these rows and columns to the matrix's stored entries."""
    stored = zip(matrix.row.tolist(), matrix.col.tolist(), strict=True)
    entry_at = {place: entry for entry, place in enumerate(stored)}
    entries = [entry_at[place] for place in zip(rows.tolist(), columns.tolist(), strict=True)]
    count = len(entries)
    return sp.csr_array((np.ones(count), (np.arange(count), entries)), shape=(count, matrix.nnz))
