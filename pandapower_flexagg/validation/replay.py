"""pandapower's `runpp` for each period of a dispatch, on a copy of the net."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandapower as pp
import pandas as pd

from ..core.arrays import Floats
from ..results.applying import power_flow_state
from ..results.dispatch import Dispatch, periods_of
from .controllers import Controllers
from .power_flow import PowerFlow
from .scope import Scope
from .solutions import Columns, PowerFlows

# `recycle` keeps the matrices and rereads the powers of these tables only.
_RECYCLED_TABLES = ("load", "sgen", "storage")
_POWERS = ("p_mw", "q_mvar")
# Inputs that agree in this many decimals count as the same power flow.
_DECIMALS = 11
_MOST_REMEMBERED_VALUES = 5_000_000


class Replay:
    """Runs the power flows of dispatches, and none of them twice."""

    def __init__(self, net: pp.pandapowerNet, scope: Scope, controllers: Controllers) -> None:
        self._flow = PowerFlow(net, scope)
        self.net = self._flow.net
        self._controllers = controllers
        controllers.install(self.net)
        self._recorded = [
            ("bus", "vm_pu"),
            *((table, "loading_percent") for table in scope.max_loading_percent),
            *((table, column) for table in ("ext_grid", "gen") for column in _POWERS),
            *((table, column) for table in controllers.inverter_rows for column in _POWERS),
        ]
        self._original: Columns = {}
        self._remembered: dict[tuple[object, ...], Columns | None] = {}

    def original(self, table: str, column: str) -> Floats:
        """The column as the user's net has it."""
        if (table, column) not in self._original:
            cells = pd.to_numeric(self.net[table].get(column, np.nan), errors="coerce")
            series = pd.Series(cells, self.net[table].index, dtype=float)
            self._original[table, column] = series.to_numpy(copy=True)
        return self._original[table, column]

    def inputs(self, dispatch: Dispatch) -> list[Columns]:
        """For each period, the columns that the dispatch sets."""
        periods: list[Columns] = [{} for _ in dispatch.setpoints_mw]
        for (table, column), frame in power_flow_state(periods_of(dispatch)).items():
            values = np.tile(self.original(table, column), (len(periods), 1))
            values[:, self.net[table].index.get_indexer(frame.columns)] = frame.to_numpy(float)
            for inputs, row in zip(periods, values, strict=True):
                inputs[table, column] = row
        return periods

    def run(self, dispatch: Dispatch, advance: Callable[[], object] = lambda: None) -> PowerFlows:
        """Solve each period, and call `advance` after each."""
        periods = self.inputs(dispatch)
        solutions = []
        for period, inputs in enumerate(periods):
            self._controllers.feed(self.net, period)
            solutions.append(self.solve(inputs))
            advance()
        return self.collect(solutions, periods[0])

    def collect(self, solutions: list[Columns | None], inputs: Columns) -> PowerFlows:
        """Join the solutions of consecutive periods, which have `inputs` like these."""
        return PowerFlows.of(self.net, solutions, self._result_keys(inputs))

    def settled(self, dispatch: Dispatch, flows: PowerFlows) -> list[Columns]:
        """The `inputs`, with the positions and powers at which the controllers came to rest."""
        periods = self.inputs(dispatch)
        for period in np.flatnonzero(flows.converged):
            for key in periods[period].keys() & flows.results.keys() - {("gen", "p_mw")}:
                periods[period][key] = flows.results[key].to_numpy()[period]
        return periods

    def solve(self, inputs: Columns, *, controlled: bool = True) -> Columns | None:
        """The results and the taps' final positions, or None if there is no solution."""
        if self._controllers.have_memory:
            return self._solve(inputs, controlled=controlled)
        key = (controlled, _fingerprint(inputs))
        if key not in self._remembered:
            size = len(self.net.bus) + sum(map(len, inputs.values()))
            if len(self._remembered) * size > _MOST_REMEMBERED_VALUES:
                self._remembered.clear()
            self._remembered[key] = self._solve(inputs, controlled=controlled)
        return self._remembered[key]

    def _solve(self, inputs: Columns, *, controlled: bool) -> Columns | None:
        same_grid = True
        for (table, column), values in inputs.items():
            if not np.array_equal(values, self.net[table][column].to_numpy(), equal_nan=True):
                self.net[table][column] = values.copy()
                same_grid &= table in _RECYCLED_TABLES
        if controlled and len(self.net.controller):
            converged = self._controllers.solve(self._flow, same_grid=same_grid)
        else:
            converged = self._flow.solve(same_grid=same_grid)
        if not converged:
            return None
        keys = self._result_keys(inputs)
        return {(table, column): self._read(table, column) for table, column in keys}

    def _result_keys(self, inputs: Columns) -> list[tuple[str, str]]:
        taps = [(table, column) for table, column in inputs if column == "tap_pos"]
        return self._recorded + taps

    def _read(self, table: str, column: str) -> Floats:
        rows = self.net[table].index
        if rows.empty:
            return np.zeros(0)
        source = table if column == "tap_pos" else f"res_{table}"
        return np.array(self.net[source][column].reindex(rows), dtype=float)


def _fingerprint(inputs: Columns) -> tuple[object, ...]:
    """The same for inputs that count as the same power flow."""
    # Adding zero removes the sign of -0.
    rounded = {key: values.round(_DECIMALS) + 0.0 for key, values in inputs.items()}
    return tuple((key, values.tobytes()) for key, values in rounded.items())
