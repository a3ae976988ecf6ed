"""pandapower's `runpp_3ph`, in the states that the balanced replay has reached."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandapower as pp
import pandas as pd

from ..adapter.tables.cleaning import raw_numbers
from ..adapter.tables.copying import working_copy
from ..adapter.tables.findings import where
from ..core.columns import GRID_OPTIONS
from ..core.quiet import ignore_warnings
from ..errors import Fault, InputError, Message, Setting
from .scope import Scope
from .solutions import Columns

PHASES = "abc"
_OPTION = Setting("three_phase", True)
_ZERO_SEQUENCE = {
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
    "impedance": ("rft0_pu", "xft0_pu", "rtf0_pu", "xtf0_pu"),
}
_VECTOR_GROUPS = ("ynyn", "dyn", "yzn", "yy", "yd", "dy", "dd")
_NOT_MODELLED = ("gen", "trafo3w", "motor", "ward", "xward", "dcline")
_INJECTIONS = ("load", "sgen", "asymmetric_load", "asymmetric_sgen")
_POWER_COLUMNS = ("p_mw", "q_mvar", "scaling")
_DIVERGED = (pp.LoadflowNotConverged, FloatingPointError, np.linalg.LinAlgError)


class PhaseFlow:
    """Solves a working copy of the net, in which runpp_3ph leaves nothing out."""

    def __init__(self, original: pp.pandapowerNet, scope: Scope) -> None:
        net = working_copy(original)
        if faults := list(_faults(net)):
            raise InputError(faults)
        given = original.get("user_pf_options") or {}
        net["user_pf_options"] = {name: given[name] for name in GRID_OPTIONS if name in given}
        for table, columns in _ZERO_SEQUENCE.items():
            for column in columns:  # only what is out of service can still lack it
                values = raw_numbers(net, table, column, net[table].index)
                net[table][column] = np.nan_to_num(values, nan=1.0)
        # runpp_3ph skips storages, and any element whose type is another word, such as "PV".
        self._loads = net.load.index
        self._storages = pd.Index([], np.int64)
        if len(net.storage):
            storage = net.storage
            same = {name: storage[name].to_numpy() for name in (*_POWER_COLUMNS, "in_service")}
            self._storages = pd.Index(pp.create_loads(net, storage["bus"], **same))
            net["storage"] = storage.iloc[:0]
        for table in _INJECTIONS:
            is_delta = net[table].reindex(columns=["type"])["type"].eq("delta").fillna(False)
            net[table]["type"] = np.where(is_delta, "delta", "wye")
        self.net = net
        branches = [table for table in scope.max_loading_percent if table != "switch"]
        # By the table and column of a balanced result, the column of one phase.
        self.keys = {("bus", "vm_pu"): "vm_{}_pu", ("ext_grid", "p_mw"): "p_{}_mw"}
        self.keys |= {(table, "loading_percent"): "loading_{}_percent" for table in branches}

    def solve(self, state: Columns) -> dict[str, Columns] | None:
        """By phase, the results under the names of the balanced ones. None without a solution."""
        net = self.net
        for (table, column), values in state.items():
            if table == "storage":
                net.load.loc[self._storages, column] = values
            elif table == "load":
                net.load.loc[self._loads, column] = values
            else:
                net[table][column] = values
        with ignore_warnings(), np.errstate(all="ignore"):
            try:
                pp.runpp_3ph(net, numba=False)
            except _DIVERGED:
                return None
            except (ValueError, KeyError, NotImplementedError, UserWarning) as error:
                raise InputError(f"pandapower's runpp_3ph refuses this net: {error}") from error
        if not net.converged or net.res_bus_3ph["vm_a_pu"].isna().all():
            return None
        return {phase: self._results(phase) for phase in PHASES}

    def _results(self, phase: str) -> Columns:
        results = {}
        for (table, column), name in self.keys.items():
            values = self.net[f"res_{table}_3ph"][name.format(phase)]
            results[table, column] = np.array(values.reindex(self.net[table].index), float)
        return results


def _faults(net: pp.pandapowerNet) -> Iterator[Fault]:
    missing = Message("is missing, and ", _OPTION, " needs this zero-sequence value; give it")
    for table, columns in _ZERO_SEQUENCE.items():
        rows = net[table].index
        for column in columns:
            lacks = ~np.isfinite(raw_numbers(net, table, column, rows))
            yield from where(table, rows, column, lacks & _in_service(net, table), missing)
    groups = net.trafo.reindex(columns=["vector_group"])["vector_group"].astype(str).str.lower()
    text = Message("must be one that runpp_3ph takes for ", _OPTION, ", such as Dyn, YNyn or Yzn")
    is_unknown = ~groups.isin(_VECTOR_GROUPS).to_numpy() & _in_service(net, "trafo")
    yield from where("trafo", net.trafo.index, "vector_group", is_unknown, text)
    text = Message("has no model in runpp_3ph; replace it, or leave out ", _OPTION)
    for table in _NOT_MODELLED:
        yield from where(table, net[table].index, None, _in_service(net, table), text)


def _in_service(net: pp.pandapowerNet, table: str) -> np.ndarray:
    return net[table]["in_service"].to_numpy(bool)
