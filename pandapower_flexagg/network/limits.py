"""The grid's limits as one table of rows `factor * quantity + direct @ x <= bound`.

The left side less the bound is a limit's *excess*: in pu for voltages, and as a share of the
rating for currents. The first two rows are the import itself, for the band's two edges.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..core.arrays import Bools, Floats, Ints
from ..core.case import Case, Element
from .controls import Controls, polygon
from .quantities import Quantities

IMPORT_AT_MOST = 0
IMPORT_AT_LEAST = 1
FIRST_GRID_LIMIT = 2
_GEN_CIRCLE_SIDES = 32


@dataclass(frozen=True)
class _Block:
    elements: list[Element]
    name: str  # the column that sets the limit
    quantity: Ints
    factor: Floats
    bound: Floats  # (T, rows)
    setting: Floats  # (T, rows) the limit as the user gave it
    per_excess: Floats  # the user's unit per unit of excess
    convex: bool


class Limits:
    """All limits that a network model checks.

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
        self._case = case
        self._layout = layout
        self._blocks = list[_Block]()
        self._power_unit = max(controls.span, 1e-3)
        for sign in (1.0, -1.0):
            self._add([case.slacks.elements[0]], "import", [layout.imported], sign, 0.0, 1.0)
        self._add_currents(both_ends=voltage_measure is not None)
        if case.slacks.counted.sum() > 1 or not case.slacks.counted.all() or controls.loose_import:
            self._add_slack_p()
        circle_entries: list[tuple[int, int, float]] = []
        if voltage_measure is not None:
            self._add_voltages(voltage_measure)
            self._add_reactive()
            circle_entries = self._add_gen_circles()

        blocks = self._blocks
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
        row, column, value = np.reshape(circle_entries, (-1, 3)).T
        self.direct = sp.csr_array(
            (value, (row.astype(int), column.astype(int))), shape=(self.count, controls.count)
        )
        self.is_current = self.name == "max_loading_percent"
        # Of the currents: which branch each belongs to.
        self.branch = (self.quantity - len(layout.voltage)) % max(len(case.grid.branches), 1)
        self.is_voltage = np.isin(self.name, ["min_vm_pu", "max_vm_pu"])
        self._adjacent = self._neighbours()
        del self._blocks

    def left_side(self, x: Floats, values: Floats) -> Floats:
        """(K, limits) from the controls and the quantities of K points."""
        left = values[:, self.quantity] * self.factor
        if self.direct.nnz:
            left += (self.direct @ x.T).T
        return left

    def excess(self, periods: Ints, x: Floats, values: Floats) -> Floats:
        """(K, limits) by how much K points break each limit."""
        return self.left_side(x, values) - self.bound[periods]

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
        vars(narrower).pop("windows", None)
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
                windows[:, lower] = windows[:, upper] = self.bound[:, lower] + self.bound[:, upper]
        return windows

    def peaks(self, chosen: Ints, excess: Floats) -> Ints:
        """Those of `chosen` that no neighbour exceeds: curing them tends to cure the rest."""
        pairs = self._adjacent[chosen].tocoo()
        own = excess[chosen[pairs.row]]
        other = excess[pairs.col]
        beaten = (other > own) | ((other == own) & (pairs.col < chosen[pairs.row]))
        return np.delete(chosen, pairs.row[beaten])

    def dominated(self, excess: Floats) -> Bools:
        """(K, limits) which voltages one neighbour exceeds, in all of N (K, limits) flows.

        The drop between neighbours follows their branch's flow, so it does in between too.
        """
        pairs = self._adjacent.tocoo()
        own = pairs.row[self.is_voltage[pairs.row]]
        other = pairs.col[self.is_voltage[pairs.row]]
        with np.errstate(invalid="ignore"):  # where neither has a limit
            lead = (excess[..., other] - excess[..., own]).min(axis=0)
        point, pair = np.nonzero((lead > 0) | ((lead == 0) & (other < own)))
        dominated = np.zeros(excess.shape[1:], bool)
        dominated[point, own[pair]] = True
        return dominated

    def _add(
        self,
        elements: Sequence[Element],
        name: str,
        quantity: ArrayLike,
        factor: ArrayLike,
        bound: ArrayLike,
        per_excess: ArrayLike,
        setting: ArrayLike | None = None,
    ) -> None:
        shape = (self._case.periods, len(elements))
        bounds = np.broadcast_to(np.asarray(bound, float), shape)
        kept = np.flatnonzero(np.isfinite(bounds).any(axis=0))
        factors = np.broadcast_to(np.asarray(factor, float), shape[1])[kept]
        # Losses raise currents and supplied powers, and lower voltages.
        convex = bool((factors > 0).all()) != name.endswith("vm_pu")
        self._blocks.append(
            _Block(
                [elements[i] for i in kept.tolist()],
                name,
                np.asarray(quantity, np.int64)[kept],
                factors,
                bounds[:, kept],
                np.broadcast_to(np.asarray(bound if setting is None else setting), shape)[:, kept],
                np.broadcast_to(np.asarray(per_excess, float), shape[1])[kept],
                convex,
            )
        )

    def _add_currents(self, both_ends: bool) -> None:
        grid = self._case.grid
        layout = self._layout
        ends = [(layout.current_from, grid.rating_from), (layout.current_to, grid.rating_to)]
        if not both_ends:
            ends = [(layout.current_from, np.minimum(grid.rating_from, grid.rating_to))]
        percent = grid.max_loading_percent
        for quantity, rating in ends:
            bound = np.where(np.isfinite(rating), 1.0, np.inf)
            factor = 1 / np.maximum(rating, 1e-12)
            self._add(
                grid.branches, "max_loading_percent", quantity, factor, bound, percent, percent
            )

    def _add_voltages(self, measure: Callable[[Floats], Floats]) -> None:
        grid = self._case.grid
        voltage = self._layout.voltage
        low = grid.vm_min.copy()
        high = grid.vm_max.copy()
        if (taps := self._case.taps) is not None and taps.control is not None:
            for vm in (low, high):  # `narrowed` needs their rows
                vm[taps.control.node] = vm[taps.control.node].clip(0.1, 10.0)
        for name, sign, vm in (("max_vm_pu", 1.0, high), ("min_vm_pu", -1.0, low)):
            bound = np.where(np.isfinite(vm) & (vm > 0), sign * measure(vm), np.inf)
            self._add(grid.buses, name, voltage, sign, bound, sign, vm)

    def _add_range(
        self,
        elements: Sequence[Element],
        column: str,
        quantity: Ints,
        limits: tuple[Floats, Floats],
        share: Floats | float = 1.0,
        offset: Floats | float = 0.0,
    ) -> None:
        unit = self._power_unit
        for prefix, sign, limit in (("min", -1.0, limits[0]), ("max", 1.0, limits[1])):
            factor = sign * share / unit
            bound = sign * (limit - offset) / unit
            # Without a share the power is constant, and a limit that it keeps needs no row.
            bound = np.where((factor == 0) & (bound >= 0), np.inf, bound)
            self._add(elements, f"{prefix}_{column}", quantity, factor, bound, sign * unit, limit)

    def _add_slack_p(self) -> None:
        # A single ext_grid needs no row: its limits bound the band's edges.
        slacks = self._case.slacks
        self._add_range(slacks.elements, "p_mw", self._layout.slack_p, (slacks.p_min, slacks.p_max))

    def _add_reactive(self) -> None:
        slacks = self._case.slacks
        regulators = self._case.regulators
        layout = self._layout
        limits = slacks.q_min, slacks.q_max
        shares = layout.slack_share, layout.slack_share_offset
        self._add_range(slacks.elements, "q_mvar", layout.slack_q, limits, *shares)
        self._add_range(
            regulators.elements,
            "q_mvar",
            layout.regulator_q,
            (regulators.q_min, regulators.q_max),
            layout.share,
            layout.share_offset,
        )

    def _add_gen_circles(self) -> list[tuple[int, int, float]]:
        """Add the rows, and return their (row, control, factor) entries for the gens' own P."""
        devices = self._case.devices
        layout = self._layout
        entries = []
        control = {element: i for i, element in enumerate(devices.elements)}
        p_factors, q_factors = polygon(_GEN_CIRCLE_SIDES)
        for i, gen in enumerate(self._case.regulators.elements):
            rating = devices.s_max[control[gen]] if gen in control else np.inf
            if not 0 < rating < np.inf or np.isinf(self._case.regulators.q_max[:, i]).all():
                continue
            for p_factor, q_factor in zip(p_factors / rating, q_factors / rating, strict=True):
                row = sum(len(block.elements) for block in self._blocks)
                entries.append((row, control[gen], float(p_factor)))
                bound = 1 - q_factor * layout.share_offset[i]
                factor = q_factor * layout.share[i]
                self._add([gen], "sn_mva", [layout.regulator_q[i]], factor, bound, rating, rating)
        return entries

    def _neighbours(self) -> sp.csr_array:
        """Limits of one kind on adjacent elements, which tend to be violated together."""
        grid = self._case.grid
        nodes = len(grid.buses)
        branches = len(grid.branches)
        ends = sp.csr_array(
            (
                np.ones(2 * branches),
                (np.tile(np.arange(branches), 2), np.r_[grid.from_node, grid.to_node]),
            ),
            shape=(branches, nodes),
        )
        neighbours = sp.csr_array((self.count, self.count))
        for name in ("max_vm_pu", "min_vm_pu", "max_loading_percent"):
            rows = np.flatnonzero(self.name == name)
            if name == "max_loading_percent":
                place = self.branch[rows]
                touches = ends
            else:
                place = self.quantity[rows]
                touches = ends.T
            at = sp.csr_array(
                (np.ones(len(rows)), (rows, place)), shape=(self.count, touches.shape[0])
            )
            reach = at @ touches
            neighbours = neighbours + reach @ reach.T
        return neighbours
