"""Which rows the table of `Limits` has for a case, and how each is scaled."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..core.arrays import Floats, Ints
from ..core.case import Case, Element
from .controls import Controls, polygon
from .quantities import Quantities

_GEN_CIRCLE_SIDES = 32
_LEAST_POWER_UNIT_MW = 1e-3  # in place of the devices' span, where they have none
_LEAST_RATING = 1e-12  # keeps a rating of 0 from dividing by zero
# Limits that never bind. They give a controlled voltage the rows that `Limits.narrowed` needs.
_LOOSEST_VM_MIN_PU = 0.1
_LOOSEST_VM_MAX_PU = 10.0


@dataclass(frozen=True)
class Block:
    """The rows `factor * quantity <= bound` of one kind of limit."""

    elements: list[Element]
    name: str  # the column that sets the limit
    quantity: Ints
    factor: Floats
    bound: Floats  # (T, rows)
    setting: Floats  # (T, rows) the limit as the user gave it
    per_excess: Floats  # the user's unit per unit of excess
    convex: bool


class LimitRows:
    """A case's limits as `blocks` of rows, in the order of the table."""

    def __init__(
        self,
        case: Case,
        controls: Controls,
        layout: Quantities,
        voltage_measure: Callable[[Floats], Floats] | None,
    ) -> None:
        self._case = case
        self._controls = controls
        self._layout = layout
        self._power_unit = max(controls.span, _LEAST_POWER_UNIT_MW)
        self.blocks: list[Block] = []
        self._direct_entries: list[tuple[int, int, float]] = []  # row, control, factor

        self._add_import()
        self._add_currents(both_ends=voltage_measure is not None)
        self._add_slack_p()
        if voltage_measure is not None:
            self._add_voltages(voltage_measure)
            self._add_reactive()
            self._add_gen_circles()

    @property
    def count(self) -> int:
        return sum(len(block.elements) for block in self.blocks)

    def direct(self) -> sp.csr_array:
        """(rows, m) the factors of controls that enter a row directly, not through a quantity."""
        row, control, factor = np.reshape(self._direct_entries, (-1, 3)).T
        places = (row.astype(int), control.astype(int))
        return sp.csr_array((factor, places), shape=(self.count, self._controls.count))

    def _add(
        self,
        elements: Sequence[Element],
        name: str,
        *,
        quantity: ArrayLike,
        factor: ArrayLike,
        bound: ArrayLike,
        per_excess: ArrayLike,
        setting: ArrayLike,
    ) -> None:
        """A block, without the elements that have no limit in any period."""
        count = len(elements)
        shape = (self._case.periods, count)
        bounds = np.broadcast_to(np.asarray(bound, float), shape)
        kept = np.flatnonzero(np.isfinite(bounds).any(axis=0))
        factors = np.broadcast_to(np.asarray(factor, float), count)[kept]
        # Losses raise currents and supplied powers, and lower voltages.
        is_upper_limit = bool((factors > 0).all())
        is_voltage = name.endswith("vm_pu")
        block = Block(
            elements=[elements[i] for i in kept.tolist()],
            name=name,
            quantity=np.asarray(quantity, np.int64)[kept],
            factor=factors,
            bound=bounds[:, kept],
            setting=np.broadcast_to(np.asarray(setting), shape)[:, kept],
            per_excess=np.broadcast_to(np.asarray(per_excess, float), count)[kept],
            convex=not is_upper_limit if is_voltage else is_upper_limit,
        )
        self.blocks.append(block)

    def _add_import(self) -> None:
        """The import and its negative, which cuts compare with the band's two edges."""
        for sign in (1.0, -1.0):
            self._add(
                [self._case.slacks.elements[0]],
                "import",
                quantity=[self._layout.imported],
                factor=sign,
                bound=0.0,
                per_excess=1.0,
                setting=0.0,
            )

    def _add_currents(self, *, both_ends: bool) -> None:
        """Each branch's current, as a share of its rating."""
        grid = self._case.grid
        layout = self._layout
        if both_ends:
            ends = [(layout.current_from, grid.rating_from), (layout.current_to, grid.rating_to)]
        else:
            ends = [(layout.current_from, np.minimum(grid.rating_from, grid.rating_to))]
        for quantity, rating in ends:
            self._add(
                grid.branches,
                "max_loading_percent",
                quantity=quantity,
                factor=1 / np.maximum(rating, _LEAST_RATING),
                bound=np.where(np.isfinite(rating), 1.0, np.inf),
                per_excess=grid.max_loading_percent,
                setting=grid.max_loading_percent,
            )

    def _add_voltages(self, measure: Callable[[Floats], Floats]) -> None:
        grid = self._case.grid
        taps = self._case.taps
        low = grid.vm_min.copy()
        high = grid.vm_max.copy()
        if taps is not None and taps.control is not None:
            controlled = taps.control.node
            for vm in (low, high):
                vm[controlled] = vm[controlled].clip(_LOOSEST_VM_MIN_PU, _LOOSEST_VM_MAX_PU)
        for name, sign, vm in (("max_vm_pu", 1.0, high), ("min_vm_pu", -1.0, low)):
            has_limit = np.isfinite(vm) & (vm > 0)
            self._add(
                grid.buses,
                name,
                quantity=self._layout.voltage,
                factor=sign,
                bound=np.where(has_limit, sign * measure(vm), np.inf),
                per_excess=sign,
                setting=vm,
            )

    def _add_power_range(
        self,
        elements: Sequence[Element],
        column: str,
        *,
        quantity: Ints,
        least: Floats,
        most: Floats,
        share: Floats | float = 1.0,
        offset: Floats | float = 0.0,
    ) -> None:
        """`least <= share * quantity + offset <= most`, in units of the devices' span."""
        unit = self._power_unit
        for prefix, sign, limit in (("min", -1.0, least), ("max", 1.0, most)):
            factor = sign * share / unit
            bound = sign * (limit - offset) / unit
            # Without a share the power is constant, and a limit that it keeps needs no row.
            always_kept = (factor == 0) & (bound >= 0)
            self._add(
                elements,
                f"{prefix}_{column}",
                quantity=quantity,
                factor=factor,
                bound=np.where(always_kept, np.inf, bound),
                per_excess=sign * unit,
                setting=limit,
            )

    def _add_slack_p(self) -> None:
        """The slacks' active powers, unless the band's edges bound the only one."""
        slacks = self._case.slacks
        has_others = slacks.counted.sum() > 1 or not slacks.counted.all()
        if has_others or self._controls.loose_import:
            self._add_power_range(
                slacks.elements,
                "p_mw",
                quantity=self._layout.slack_p,
                least=slacks.p_min,
                most=slacks.p_max,
            )

    def _add_reactive(self) -> None:
        """The reactive powers of the slacks and of the regulators."""
        slacks = self._case.slacks
        regulators = self._case.regulators
        layout = self._layout
        self._add_power_range(
            slacks.elements,
            "q_mvar",
            quantity=layout.slack_q,
            least=slacks.q_min,
            most=slacks.q_max,
            share=layout.slack_share,
            offset=layout.slack_share_offset,
        )
        self._add_power_range(
            regulators.elements,
            "q_mvar",
            quantity=layout.regulator_q,
            least=regulators.q_min,
            most=regulators.q_max,
            share=layout.share,
            offset=layout.share_offset,
        )

    def _add_gen_circles(self) -> None:
        """A polygon inside each gen's `sn_mva`. Its P is a control, and its Q a quantity."""
        devices = self._case.devices
        regulators = self._case.regulators
        layout = self._layout
        control_of = {element: i for i, element in enumerate(devices.elements)}
        p_factors, q_factors = polygon(_GEN_CIRCLE_SIDES)
        for i, gen in enumerate(regulators.elements):
            rating = devices.s_max[control_of[gen]] if gen in control_of else np.inf
            if not 0 < rating < np.inf or np.isinf(regulators.q_max[:, i]).all():
                continue
            for p_factor, q_factor in zip(p_factors / rating, q_factors / rating, strict=True):
                self._direct_entries.append((self.count, control_of[gen], float(p_factor)))
                self._add(
                    [gen],
                    "sn_mva",
                    quantity=[layout.regulator_q[i]],
                    factor=q_factor * layout.share[i],
                    bound=1 - q_factor * layout.share_offset[i],
                    per_excess=rating,
                    setting=rating,
                )
