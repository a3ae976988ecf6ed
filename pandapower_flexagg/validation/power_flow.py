"""pandapower's `runpp` on a copy of the net, with the options that the user's own call has."""

from __future__ import annotations

from importlib.util import find_spec
from typing import Any

import numpy as np
import pandapower as pp

from ..adapter.tables.cleaning import raw_numbers
from ..adapter.tables.copying import VOLTAGE_DEPENDENCE, working_copy
from ..core.columns import GRID_OPTIONS
from ..core.quiet import ignore_warnings
from ..errors import InputError
from .scope import Scope

# These decide what the solution is, and the others only how it is searched for.
_MODEL_OPTIONS = (*GRID_OPTIONS, "enforce_p_lims", "enforce_q_lims", "voltage_depend_loads")
_SEARCH_OPTIONS = ("algorithm", "max_iteration", "tolerance_mva", "init")
_STARTS = {"init_vm_pu": "vm_pu", "init_va_degree": "va_degree"}
# Very short branches put rounding noise above the first; the second is still just one watt.
_TOLERANCES_MVA = (1e-8, 1e-6)
_RECYCLE = {"bus_pq": True, "gen": False, "trafo": False}
_DIVERGED = (pp.LoadflowNotConverged, FloatingPointError, np.linalg.LinAlgError)
_HAS_NUMBA = find_spec("numba") is not None


class PowerFlow:
    """Solves `net`, a working copy, again and again."""

    def __init__(self, original: pp.pandapowerNet, scope: Scope) -> None:
        net = working_copy(original)
        self.net = net
        given = original.get("user_pf_options") or {}
        net["user_pf_options"] = {name: given[name] for name in _MODEL_OPTIONS if name in given}
        for column in VOLTAGE_DEPENDENCE:
            net.load[column] = np.nan_to_num(raw_numbers(net, "load", column, net.load.index))
        if "z_ohm" in original.switch:
            # NaN stays, because runpp may take such a switch as open.
            net.switch["z_ohm"] = raw_numbers(original, "switch", "z_ohm", net.switch.index)
        # Another island must not keep this one from converging.
        for table in ("ext_grid", "gen"):
            net[table].loc[~net[table]["bus"].isin(scope.buses), "in_service"] = False

        self._numba = _HAS_NUMBA and bool(given.get("numba", True))
        # pandapower compares this tolerance with per-unit values.
        self._searches: list[dict[str, Any]] = [
            {"max_iteration": 30, "tolerance_mva": mva / net.sn_mva} for mva in _TOLERANCES_MVA
        ]
        self._users_search = _users_search(original, net)
        # Neither a dcline's helper gens nor the gens that were held at a limit survive recycling.
        self._recycles = not len(net.dcline) and not given.get("enforce_q_lims")
        self._solved = False

    def solve(self, *, same_grid: bool = False) -> bool:
        """Tell whether it converged. With `same_grid`, only loads, sgens and storages changed."""
        can_recycle = same_grid and self._solved and self._recycles
        if can_recycle and self._attempt({"recycle": _RECYCLE}, _DIVERGED):
            return True
        self._solved = self._solve_from({"init_vm_pu": self._mean_setpoint()})
        if self._solved:
            return True
        # Other algorithms fail in ways of their own, and cannot be recycled.
        if self._users_search and self._attempt(self._users_search, (Exception,)):
            return True
        # The usual start, a DC power flow, divides by each reactance.
        self._solved = self._solve_from({"init": "flat"})
        return self._solved

    def solve_after_tap_step(self) -> bool:
        """Like `solve`, where only taps have moved, so that the last solution is a good start."""
        warm = self._searches[0] | {"init": "results"}
        return (self._solved and self._attempt(warm, _DIVERGED)) or self.solve()

    def _solve_from(self, start: dict[str, Any]) -> bool:
        return any(self._attempt(search | start, _DIVERGED) for search in self._searches)

    def _mean_setpoint(self) -> float:
        """runpp's own start, which it takes a fifth of its time to look up."""
        tables = (self.net.ext_grid, self.net.gen)
        held = np.concatenate([each["vm_pu"].values[each["in_service"].values] for each in tables])
        return float(held.mean()) if len(held) else 1.0

    def _attempt(self, search: dict[str, Any], failures: tuple[type[Exception], ...]) -> bool:
        # A diverging flow warns of overflows and singular matrices. It is reported as a finding.
        with ignore_warnings(), np.errstate(all="ignore"):
            try:
                pp.runpp(self.net, numba=self._numba, **search)
            except failures:
                return False
            except (ValueError, UserWarning) as error:
                raise InputError(f"pandapower's runpp refuses this net: {error}") from error
        return True


def _users_search(original: pp.pandapowerNet, net: pp.pandapowerNet) -> dict[str, Any]:
    """The user's way to a solution. The copy has no results, so a start from them is spelt out."""
    given = original.get("user_pf_options") or {}
    search = {name: given[name] for name in (*_SEARCH_OPTIONS, *_STARTS) if name in given}
    all_from_results = str(search.get("init")) == "results"
    if all_from_results:
        del search["init"]
    for name, column in _STARTS.items():
        if all_from_results or str(search.get(name)) == "results":
            start = raw_numbers(original, "res_bus", column, net.bus.index)
            flat = 1.0 if column == "vm_pu" else 0.0
            search[name] = np.nan_to_num(start, nan=flat)
    return search
