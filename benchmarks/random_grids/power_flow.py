"""pandapower's power flow on one copy of a case's net, and the quantities that have limits."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandapower as pp
from pandapower.control import DiscreteTapControl, run_control
from pandapower.topology import unsupplied_buses

from .case import POWER_COLUMNS, Case, Floats, Powers

_EDGE_PRECISION_PU = 1e-4
_MOST_TAP_ROUNDS = 8
_MOST_CONTROL_STEPS = 100


@dataclass(frozen=True)
class Limit:
    """One side of a result column, for all elements of a table."""

    table: str
    result: str
    column: str
    default: float

    @property
    def sign(self) -> float:
        return 1.0 if self.column.startswith("max_") else -1.0

    def tolerance(self, case: Case) -> float:
        return {"vm_pu": 1e-4, "loading_percent": 0.1}.get(self.result, case.power_tolerance_mw)

    def __str__(self) -> str:
        return f"{self.table} {self.column}"


_MIN_VOLTAGE = Limit("bus", "vm_pu", "min_vm_pu", 0.9)
LIMITS = (
    _MIN_VOLTAGE,
    Limit("bus", "vm_pu", "max_vm_pu", 1.1),
    Limit("line", "loading_percent", "max_loading_percent", 100.0),
    Limit("trafo", "loading_percent", "max_loading_percent", 100.0),
    Limit("trafo3w", "loading_percent", "max_loading_percent", 100.0),
    Limit("ext_grid", "p_mw", "min_p_mw", -np.inf),
    Limit("ext_grid", "p_mw", "max_p_mw", np.inf),
    Limit("ext_grid", "q_mvar", "min_q_mvar", -np.inf),
    Limit("ext_grid", "q_mvar", "max_q_mvar", np.inf),
    Limit("gen", "q_mvar", "min_q_mvar", -np.inf),
    Limit("gen", "q_mvar", "max_q_mvar", np.inf),
)


@dataclass(frozen=True)
class Flow:
    values: dict[Limit, Floats]
    import_mw: float
    import_mvar: float
    taps: Floats


class PowerFlow:
    """The intact grid and the case's outages. Each limit's value is the worst of them."""

    def __init__(self, case: Case) -> None:
        self._grids = [_Grid(case, outage) for outage in (None, *case.outages)]

    def solve(
        self, period: int, powers: Powers, taps: Floats | None = None, *, control: bool = False
    ) -> Flow:
        """With `control`, the tap controllers run, starting from `taps`. Inverters always do."""
        intact, *others = self._grids
        flow = intact.solve(period, powers, taps, control=control)
        after = [grid.solve(period, powers, flow.taps, control=True) for grid in others]
        return _worst_of([flow, *after])

    def across_deadband(self, period: int, powers: Powers, points: int = 2) -> list[Flow]:
        """Flows from edge to edge of the deadband, even between a discrete tap's steps.

        The manual promises the whole deadband, so a witness must hold in all of it.
        """
        per_grid = [grid.across_deadband(period, powers, points) for grid in self._grids]
        return [_worst_of(flows) for flows in zip(*per_grid, strict=True)]


def _worst_of(flows: Sequence[Flow]) -> Flow:
    """What an outage has cut off is NaN, and does not count."""
    values = {
        limit: limit.sign * np.nanmax([limit.sign * flow.values[limit] for flow in flows], axis=0)
        for limit in flows[0].values
    }
    return replace(flows[0], values=values)


class _Grid:
    def __init__(self, case: Case, outage: tuple[str, int] | None) -> None:
        self._case = case
        self._net = copy.deepcopy(case.net)
        if outage is not None:
            table, row = outage
            self._net[table].loc[row, "in_service"] = False
        self._lost = list(unsupplied_buses(self._net))
        self._is_inverter = self._net.controller.object.map(lambda each: hasattr(each, "q_model"))
        self._limits = [limit for limit in LIMITS if len(case.net[limit.table])]
        self._given_taps = case.values(case.tap_table, "tap_pos")
        self._edge_taps: dict[float, float] = {}  # where each edge of the deadband was last found
        self._pu_per_step: float | None = None
        self._modelled_taps: Floats | None = None
        self._known: dict[tuple[bytes, bool], Flow] = {}

    def solve(
        self, period: int, powers: Powers, taps: Floats | None = None, *, control: bool = False
    ) -> Flow:
        taps = self._given_taps[period] if taps is None else taps
        state = np.concatenate([taps, *(powers[key] for key in POWER_COLUMNS)])
        key = (state.tobytes(), control and self._case.controlled)
        if key not in self._known:
            self._known[key] = self._solve(powers, taps, control=key[1])
        return self._known[key]

    def _solve(self, powers: Powers, taps: Floats, *, control: bool) -> Flow:
        net = self._net
        for table, column in POWER_COLUMNS:
            if len(net[table]):
                net[table][column] = np.array(powers[table, column])
        net[self._case.tap_table]["tap_pos"] = np.array(taps)
        if control or self._case.has_inverters:
            net.controller["in_service"] = self._is_inverter | control
            run_control(net, run=self._runpp, max_iter=_MOST_CONTROL_STEPS)
        else:
            self._runpp(net)
        values = {
            limit: net[f"res_{limit.table}"][limit.result].to_numpy(copy=True)
            for limit in self._limits
        }
        for limit in values:
            if limit.table in ("bus", "gen"):
                buses = net.bus.index if limit.table == "bus" else net.gen.bus
                values[limit][buses.isin(self._lost)] = np.nan
        return Flow(
            values,
            import_mw=net.res_ext_grid.p_mw[0],
            import_mvar=net.res_ext_grid.q_mvar[0],
            taps=self._modelled_taps,
        )

    def _runpp(self, net: pp.pandapowerNet, **_: object) -> None:
        """Only powers and taps change between runs, so pandapower keeps the rest of its model."""
        taps = net[self._case.tap_table].tap_pos.to_numpy(float, copy=True)
        recycle = None
        if self._modelled_taps is not None:
            moved = not np.array_equal(taps, self._modelled_taps)
            recycle = {"bus_pq": True, "gen": len(net.gen) > 0, "trafo": moved}
        pp.runpp(net, numba=False, recycle=recycle)
        self._modelled_taps = taps
        net.res_bus.loc[self._lost, "vm_pu"] = 1.0  # or a DERController there would never rest

    def across_deadband(self, period: int, powers: Powers, points: int) -> list[Flow]:
        if not self._case.controlled:
            return [self.solve(period, powers)]
        controller = self._net.controller.object[0]
        if isinstance(controller, DiscreteTapControl):
            edges = [controller.vm_lower_pu, controller.vm_upper_pu]
        else:
            edges = [controller.vm_set_pu / (1 + sign * controller.tol) for sign in (1, -1)]
        return [self._holding(period, powers, vm_pu) for vm_pu in np.linspace(*edges, points)]

    def _holding(self, period: int, powers: Powers, vm_pu: float) -> Flow:
        """The secant method finds the tap position that gives bus 1 this voltage."""
        table = self._net[self._case.tap_table]
        position = self._edge_taps.get(vm_pu, 0.0)
        slope = self._pu_per_step or -table.tap_step_percent[0] / 100
        last_position = None
        last_offset = 0.0
        for _ in range(_MOST_TAP_ROUNDS):
            flow = self.solve(period, powers, np.full(len(table), position))
            offset = flow.values[_MIN_VOLTAGE][1] - vm_pu
            if last_position is not None:
                slope = (offset - last_offset) / (position - last_position)
            last_position = position
            last_offset = offset
            position = np.clip(position - offset / slope, table.tap_min[0], table.tap_max[0])
            if abs(offset) < _EDGE_PRECISION_PU or position == last_position:
                break
        self._pu_per_step = slope
        self._edge_taps[vm_pu] = position
        return flow
