"""The net's controllers, acting on a copy."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Hashable
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import run_control

from ..adapter.tables.control_roles import (
    active_controllers,
    is_covered,
    modelled_rows,
    only_writes_data,
)
from ..adapter.tables.der_control import read_der_control
from ..core.arrays import Ints
from ..core.case import Case
from ..core.inverters import Inverters
from ..core.quiet import ignore_warnings
from ..errors import shortlist
from ..results.applying import forget_last_powers, power_flow_state
from ..results.dispatch import Dispatch, dispatch_inputs, first_step_of, periods_of
from ..results.reports import Validation, first_validated_step
from .power_flow import PowerFlow
from .recorded_inverters import RecordedInverters

_NO_OWNER = -1
_MOST_ITERATIONS = 30  # pandapower's own; inverters that follow a tap need several times that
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
    """Some rows of `net.controller`, and the controllers of a result's inverters.

    Without a `dispatch` to take the times from, the rows must all be plain tap controllers. Those
    depend on nothing but the tables, and can tell at once whether they would move.
    """

    def __init__(
        self,
        net: pp.pandapowerNet,
        rows: Collection[int],
        inverters: Inverters | None = None,
        dispatch: Dispatch | None = None,
    ) -> None:
        self.have_memory = dispatch is not None
        self._table = net.get("controller")
        self._dispatch = dispatch
        self._inverters = inverters
        self._moves_taps = bool(rows)
        by_table = {} if inverters is None else inverters.by_table()
        self.inverter_rows = {table: indices for table, (_, indices) in by_table.items()}
        self._owners = _owners(net, inverters)
        chosen = {*rows, *self._owners.tolist()}
        self.rows = tuple(row for row in active_controllers(net) if row in chosen)

    @classmethod
    def of_case(cls, net: pp.pandapowerNet, case: Case) -> Controllers:
        """Those that a result counts on."""
        return cls(net, modelled_rows(case.taps), case.inverters)

    def install(self, net: pp.pandapowerNet) -> None:
        """Give a working copy its own controllers: they keep state while they run."""
        if self.rows:
            assert self._table is not None
            table = self._table.loc[list(self.rows)].copy()
            net["controller"] = table.assign(object=copy.deepcopy(table["object"].tolist()))
            forget_last_powers(net)
        if self._inverters is not None and (self._owners == _NO_OWNER).any():
            RecordedInverters(net, self._inverters, self._owners == _NO_OWNER)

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
                self._show_inverters_a_voltage(flow.net)
                if self.have_memory or not _at_rest(flow.net):
                    most = _MOST_ITERATIONS * (3 if self.inverter_rows else 1)
                    run_control(flow.net, run=self._as_runpp(flow), max_iter=most)
            except _DIVERGED:
                return False
            except ValueError:  # of a PQV area that leaves no reactive power
                if not self.inverter_rows or self.have_memory:
                    raise
                return False
        return True

    def _as_runpp(self, flow: PowerFlow) -> Callable[..., None]:
        """A power flow in the form that `run_control` calls."""
        # A DERController's step sets negative powers to 0, though it is asked only for Q.
        powers = {name: flow.net[name]["p_mw"][rows] for name, rows in self.inverter_rows.items()}
        negative = {table: power[power < 0] for table, power in powers.items() if power.min() < 0}

        def run(net: pp.pandapowerNet, **_: object) -> None:
            for table, power in negative.items():
                net[table].loc[power.index, "p_mw"] = power
            if self._moves_taps and not self.have_memory:
                is_solved = flow.solve_after_tap_step()
            else:
                is_solved = flow.solve(same_grid=not self.have_memory)
            if not is_solved:
                raise pp.LoadflowNotConverged
            self._show_inverters_a_voltage(net)

        return run

    def _show_inverters_a_voltage(self, net: pp.pandapowerNet) -> None:
        """On a bus that is cut off, a DERController would never come to rest."""
        if self.inverter_rows and net.res_bus["vm_pu"].hasnans:
            buses = np.concatenate([net[table]["bus"] for table in self.inverter_rows])
            is_lost = net.res_bus["vm_pu"].isna() & net.res_bus.index.isin(buses)
            net.res_bus.loc[is_lost, "vm_pu"] = 1.0


def _owners(net: pp.pandapowerNet, inverters: Inverters | None) -> Ints:
    """(i) the row of the net's own controller for each inverter, if it can be run."""
    if inverters is None:
        return np.zeros(0, int)
    owners = np.full(len(inverters.elements), _NO_OWNER)
    present = read_der_control(net).tables
    if present is not None:
        settings = present.settings
        place = inverters.places_of(list(zip(settings["table"], settings["element"], strict=True)))
        owners[place[place >= 0]] = settings["controller"][place >= 0]
    return owners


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
