"""The net's controllers, acting on a copy."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Hashable
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import run_control

from ..adapter.tables.control_roles import active_controllers, is_covered, only_writes_data
from ..core.quiet import ignore_warnings
from ..errors import shortlist
from ..results.applying import power_flow_state
from ..results.dispatch import Dispatch, dispatch_inputs, first_step_of, periods_of
from ..results.reports import Validation, first_validated_step
from .power_flow import PowerFlow

_DIVERGED = (
    pp.LoadflowNotConverged,
    pp.ControllerNotConverged,
    pp.auxiliary.NetCalculationNotConverged,
)


def uncovered_controllers(net: pp.pandapowerNet, dispatch: Dispatch) -> tuple[int, ...]:
    """The rows of those in service whose effect the dispatch does not overwrite."""
    written = {**dispatch_inputs(dispatch).profiles, **power_flow_state(periods_of(dispatch))}
    controllers = active_controllers(net)
    return tuple(row for row in controllers if not is_covered(controllers[row], written))


class Controllers:
    """Some rows of `net.controller`.

    Without a `dispatch` to take the times from, they must all be plain tap controllers. Those
    depend on nothing but the tables, and can tell at once whether they would move.
    """

    def __init__(
        self, net: pp.pandapowerNet, rows: Collection[int], dispatch: Dispatch | None = None
    ) -> None:
        self.rows = tuple(row for row in active_controllers(net) if row in rows)
        self.have_memory = dispatch is not None
        self._table = net.get("controller")
        self._dispatch = dispatch

    def install(self, net: pp.pandapowerNet) -> None:
        """Give a working copy its own controllers: they keep state while they run."""
        if self.rows:
            assert self._table is not None
            table = self._table.loc[list(self.rows)].copy()
            net["controller"] = table.assign(object=copy.deepcopy(table["object"].tolist()))

    def feed(self, net: pp.pandapowerNet, period: int) -> None:
        """Write what a time series would, such as a tap position or a line's state."""
        if self._dispatch is not None:
            for controller in filter(only_writes_data, net.controller["object"]):
                controller.time_step(net, _time_step(controller, self._dispatch, period))

    def solve(self, flow: PowerFlow, *, same_grid: bool) -> bool:
        """Run the control loop, and tell whether it came to rest."""
        with ignore_warnings(), np.errstate(all="ignore"):
            try:
                if not flow.solve(same_grid=same_grid and not self.have_memory):
                    return False
                if self.have_memory:
                    run_control(flow.net, run=_as_runpp(flow.solve))
                elif not _at_rest(flow.net):
                    run_control(flow.net, run=_as_runpp(flow.solve_after_tap_step))
            except _DIVERGED:
                return False
        return True


def _as_runpp(solve: Callable[[], bool]) -> Callable[..., None]:
    """A power flow in the form that `run_control` calls."""

    def run(net: pp.pandapowerNet, **_: object) -> None:
        if not solve():
            raise pp.LoadflowNotConverged

    return run


def _time_step(controller: Any, dispatch: Dispatch, period: int) -> Hashable:
    """The time step of `run_timeseries`, as DispatchControl reads it."""
    index = dispatch.setpoints_mw.index
    data = getattr(controller.data_source, "df", None)
    timed = isinstance(getattr(data, "index", None), pd.DatetimeIndex)
    if timed or pd.api.types.is_integer_dtype(index):
        return index[period]
    return first_step_of(dispatch) + period


def _at_rest(net: pp.pandapowerNet) -> bool:
    for controller in net.controller["object"]:
        controller.initialize_control(net)
    return all(controller.is_converged(net) for controller in net.controller["object"])


def changed_verdict(plain: Validation, controlled: Validation) -> str:
    """Describe the periods that pass in one report and fail in the other. Empty if none does."""
    steps = first_validated_step(plain) + np.arange(len(plain.steps))
    before = plain.steps["ok"].to_numpy()
    after = controlled.steps["ok"].to_numpy()
    failing = steps[before & ~after]
    passing = steps[~before & after]
    changes = []
    if len(failing):
        found = controlled.violations
        first = found[found["step"] == failing[0]].iloc[0]
        changes.append(
            f"step {shortlist(failing)} would fail ({first['table']} {first['element']} has "
            f"{first['quantity']} {first['value']:.6g} against {first['limit']:.6g})"
        )
    if len(passing):
        changes.append(f"step {shortlist(passing)} would pass")
    return " and ".join(changes)
