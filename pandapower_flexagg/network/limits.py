"""The grid's limits as one table of rows `factor * quantity + direct @ x <= bound`.

The left side less the bound is a limit's *excess*: in pu for voltages, and as a share of the
rating for currents. The first two rows are the import itself, for the band's two edges.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Bools, Floats, Ints
from ..core.case import Case, Grid
from .controls import Controls
from .limit_rows import LimitRows
from .quantities import Quantities

IMPORT_AT_MOST = 0
IMPORT_AT_LEAST = 1
FIRST_GRID_LIMIT = 2


class Limits:
    """All limits that a network model checks. The columns are those of `limit_rows.Block`.

    `convex` marks those whose excess grows faster than linearly in the AC power flow: a tangent
    never cuts off a feasible point. For the others a tangent errs on the safe side.
    """

    def __init__(
        self,
        case: Case,
        controls: Controls,
        layout: Quantities,
        voltage_measure: Callable[[Floats], Floats] | None,
    ) -> None:
        rows = LimitRows(case, controls, layout, voltage_measure)
        blocks = rows.blocks
        self.elements = [element for block in blocks for element in block.elements]
        self.count = len(self.elements)
        sizes = [len(block.elements) for block in blocks]
        self.name = np.repeat([block.name for block in blocks], sizes)
        self.convex = np.repeat([block.convex for block in blocks], sizes)
        self.quantity = np.concatenate([block.quantity for block in blocks])
        self.factor = np.concatenate([block.factor for block in blocks])
        self.per_excess = np.concatenate([block.per_excess for block in blocks])
        self.bound = np.hstack([block.bound for block in blocks])
        self.setting = np.hstack([block.setting for block in blocks])
        self.direct = rows.direct()
        self.is_current = self.name == "max_loading_percent"
        # Of the currents: which branch each belongs to.
        self.branch = (self.quantity - len(layout.voltage)) % max(len(case.grid.branches), 1)
        self.is_voltage = np.isin(self.name, ["min_vm_pu", "max_vm_pu"])
        self.outage = np.full(self.count, "")  # after which each must hold, by name
        self._adjacent = self._neighbours(case.grid)
        self._kind: Ints | None = None  # the same for one limit in the grids of all outages

    @staticmethod
    def joined(tables: Sequence[Limits], rows: Sequence[Ints], outages: Sequence[str]) -> Limits:
        """Some rows of each table, side by side. Only each table's own model can evaluate them."""
        parts = list(zip(tables, rows, strict=True))
        joined = copy.copy(tables[0])
        vars(joined).update(dict.fromkeys(("quantity", "factor", "direct", "branch")))
        for name in (
            *("name", "convex", "per_excess", "is_current", "is_voltage"),
            *("bound", "setting", "windows"),
        ):
            columns = [getattr(table, name)[..., own] for table, own in parts]
            setattr(joined, name, np.concatenate(columns, axis=-1))
        joined.elements = [table.elements[row] for table, own in parts for row in own]
        joined.count = len(joined.elements)
        joined.outage = np.repeat(outages, [len(own) for own in rows])
        blocks = [table._adjacent[own][:, own] for table, own in parts]  # noqa: SLF001
        numbers: dict[object, int] = {}
        keys = zip(joined.elements, joined.name, strict=True)
        kind = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        kind[:FIRST_GRID_LIMIT] = -1 - np.arange(FIRST_GRID_LIMIT)
        vars(joined).update(_adjacent=sp.csr_array(sp.block_diag(blocks)), _kind=kind)
        return joined

    def after_outage(self, row: int) -> str:
        """To follow a limit's name."""
        return f" after the outage of {self.outage[row]}" if self.outage[row] else ""

    def left_side(self, x: Floats, values: Floats) -> Floats:
        """(K, limits) from the controls and the quantities of K points."""
        left = np.take(values, self.quantity, axis=1)
        left *= self.factor
        if self.direct.nnz:
            left += (self.direct @ x.T).T
        return left

    def excess(self, periods: Ints, x: Floats, values: Floats) -> Floats:
        """(K, limits) by how much K points break each limit."""
        excess = self.left_side(x, values)
        excess -= self.bound[periods]
        return excess

    def admitting(self, periods: Ints, excess: Floats, most: float) -> Limits:
        """With the grid's bounds widened by each excess of these points that is up to `most`."""
        slight = (excess > 0) & (excess <= most)
        slight[:, :FIRST_GRID_LIMIT] = False
        if not slight.any():
            return self
        wider = copy.copy(self)
        wider.bound = self.bound.copy()
        wider.bound[periods] += np.where(slight, excess, 0.0)
        return wider

    def narrowed(self, periods: Ints, nodes: Ints, low: Floats, high: Floats) -> Limits:
        """With the voltages of these nodes also kept within (periods, nodes) ranges."""
        narrower = copy.copy(self)
        narrower.bound = self.bound.copy()
        narrower.setting = self.setting.copy()
        for name, sign, voltages in (("min_vm_pu", -1.0, low), ("max_vm_pu", 1.0, high)):
            for node, vm in zip(nodes, voltages.T, strict=True):
                (row,) = np.flatnonzero((self.name == name) & (self.quantity == node))
                tighter = sign * vm < self.bound[periods, row]
                narrower.bound[periods[tighter], row] = sign * vm[tighter]
                narrower.setting[periods[tighter], row] = vm[tighter]
        vars(narrower).pop("windows", None)  # cached from the old bounds
        return narrower

    @cached_property
    def windows(self) -> Floats:
        """(T, limits) the room between each limit and the opposite one of the same quantity."""
        keys = list(zip(self.elements, self.quantity, self.name, strict=True))
        row_of = {key: row for row, key in enumerate(keys)}
        windows = np.full(self.bound.shape, np.inf)
        for lower, (element, quantity, name) in enumerate(keys):
            upper = row_of.get((element, quantity, name.replace("min_", "max_")), lower)
            if upper != lower:
                room = self.bound[:, lower] + self.bound[:, upper]
                windows[:, lower] = room
                windows[:, upper] = room
        return windows

    def peaks(self, chosen: Ints, excess: Floats) -> Ints:
        """Those of `chosen` that no neighbour exceeds: curing them tends to cure the rest."""
        if self._kind is not None:  # of one limit, only its worst outage
            worst_first = chosen[np.argsort(-excess[chosen], kind="stable")]
            chosen = worst_first[np.unique(self._kind[worst_first], return_index=True)[1]]
        pairs = self._adjacent[chosen].tocoo()
        own = chosen[pairs.row]
        neighbour = pairs.col
        own_excess = excess[own]
        neighbour_excess = excess[neighbour]
        loses_tie = (neighbour_excess == own_excess) & (neighbour < own)
        exceeded = (neighbour_excess > own_excess) | loses_tie
        return np.delete(chosen, pairs.row[exceeded])

    def dominated(self, excess: Floats) -> Bools:
        """(K, limits) which voltages one neighbour exceeds, in all of N (K, limits) flows.

        The drop between neighbours follows their branch's flow, so it does in between too.
        """
        pairs = self._adjacent.tocoo()
        of_voltages = self.is_voltage[pairs.row]
        own = pairs.row[of_voltages]
        neighbour = pairs.col[of_voltages]
        with np.errstate(invalid="ignore"):  # where neither has a limit
            least_lead = (excess[..., neighbour] - excess[..., own]).min(axis=0)
        loses_tie = (least_lead == 0) & (neighbour < own)
        point, pair = np.nonzero((least_lead > 0) | loses_tie)
        dominated = np.zeros(excess.shape[1:], bool)
        dominated[point, own[pair]] = True
        return dominated

    def _neighbours(self, grid: Grid) -> sp.csr_array:
        """(limits, limits) pairs of one kind on adjacent elements, which tend to break together.

        Two nodes are adjacent if they share a branch, and two branches if they share a node.
        """
        branches = len(grid.branches)
        branch_of_end = np.tile(np.arange(branches), 2)
        node_of_end = np.r_[grid.from_node, grid.to_node]
        nodes_of_branch = sp.csr_array(
            (np.ones(2 * branches), (branch_of_end, node_of_end)), shape=(branches, len(grid.buses))
        )
        neighbours = sp.csr_array((self.count, self.count))
        for name in ("max_vm_pu", "min_vm_pu", "max_loading_percent"):
            rows = np.flatnonzero(self.name == name)
            if name == "max_loading_percent":
                element = self.branch[rows]
                incidence = nodes_of_branch
            else:
                element = self.quantity[rows]
                incidence = nodes_of_branch.T
            element_of_limit = sp.csr_array(
                (np.ones(len(rows)), (rows, element)), shape=(self.count, incidence.shape[0])
            )
            touched = element_of_limit @ incidence
            neighbours = neighbours + touched @ touched.T
        return neighbours
