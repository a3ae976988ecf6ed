"""The only file that touches pandapower's private parts: the model that runpp would solve."""

from __future__ import annotations

import inspect
from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet, runpp
from pandapower.auxiliary import _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import branch_vectors

from ...core.arrays import Complexes, Floats, Ints
from ...core.columns import GRID_OPTIONS
from ...core.quiet import ignore_warnings
from .checks import foreign_tables
from .cleaning import Tables
from .copying import copy_with_tables


@dataclass(frozen=True)
class Circuit:
    """pandapower's nodes and branches in service, per unit on 1 MVA. Node -1 is not supplied."""

    bus_node: Ints  # per row of net.bus
    xward_node: Ints  # per row of net.xward, its inner node
    base_kv: Floats  # per node
    shunt: Complexes
    branch_table: np.ndarray  # per branch, the name of its table
    branch_position: Ints  # the position of its row there
    branch_winding: Ints  # 0, 1, 2 for the hv, mv, lv branch of a trafo3w; else 0
    from_node: Ints
    to_node: Ints
    impedance: Complexes
    ratio: Complexes
    shunt_from: Complexes
    shunt_to: Complexes
    admittance: Complexes  # (branches, 2, 2): voltages at both ends -> currents into them
    uses_angles: bool  # whether phase shifts and the slacks' angles apply


def build_circuit(net: pandapowerNet, tables: Tables) -> Circuit:
    """Convert the net as runpp does, with the values in `tables`, but solve nothing."""
    twin = copy_with_tables(net, tables)
    for name in foreign_tables(twin):
        twin[name] = twin[name].iloc[:0]
    # Conflicting setpoints are reported elsewhere, by name and period.
    twin.ext_grid[["vm_pu", "va_degree"]] = 1.0
    twin.gen["vm_pu"] = 1.0
    with ignore_warnings(), np.errstate(all="ignore"):
        _set_options(twin)
        _, ppci = _pd2ppc(twin)

    bus = ppci["bus"].real
    branch = ppci["branch"].real
    base = float(ppci["baseMVA"])
    lookups = twin._pd2ppc_lookups

    def nodes(buses: Ints) -> Ints:
        found = lookups["bus"][buses]
        return np.where(found < len(bus), found, -1).astype(np.int64)

    def pair(real: int, imaginary: int) -> Complexes:
        return branch[:, real] + 1j * branch[:, imaginary]

    table, position, winding = _branch_owners(twin, ppci["internal"]["branch_is"])
    tap = np.where(branch[:, idx_brch.TAP] == 0, 1.0, branch[:, idx_brch.TAP])
    charging = pair(idx_brch.BR_G, idx_brch.BR_B)
    # NaN parameters are let through, so that the caller can name their branch.
    sound = np.isfinite(branch[:, : idx_brch.BR_B + 1]).all(axis=1) & np.isfinite(tap * charging)
    sound &= np.isfinite(branch[:, idx_brch.SHIFT]) & (pair(idx_brch.BR_R, idx_brch.BR_X) != 0)
    admittance = np.full((len(branch), 2, 2), np.nan, complex)
    y_tt, y_ff, y_ft, y_tf = branch_vectors(branch[sound], int(sound.sum()))
    admittance[sound] = np.stack([y_ff, y_ft, y_tf, y_tt], axis=1).reshape(-1, 2, 2) * base
    return Circuit(
        bus_node=nodes(twin.bus.index.to_numpy()),
        xward_node=nodes(lookups["aux"].get("xward", np.zeros(0, np.int64))),
        base_kv=bus[:, idx_bus.BASE_KV],
        shunt=bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS],
        branch_table=table,
        branch_position=position,
        branch_winding=winding,
        from_node=branch[:, idx_brch.F_BUS].astype(np.int64),
        to_node=branch[:, idx_brch.T_BUS].astype(np.int64),
        impedance=pair(idx_brch.BR_R, idx_brch.BR_X) / base,
        ratio=tap * np.exp(1j * np.deg2rad(branch[:, idx_brch.SHIFT])),
        shunt_from=charging * base / 2,
        shunt_to=(charging + pair(idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM)) * base / 2,
        admittance=admittance,
        uses_angles=bool(twin._options["calculate_voltage_angles"]),
    )


def _set_options(net: pandapowerNet) -> None:
    """Set runpp's defaults, overruled by those of the user's options that shape the grid."""
    given = net.get("user_pf_options") or {}
    net["user_pf_options"] = {key: given[key] for key in GRID_OPTIONS if key in given}
    wanted = inspect.signature(_init_runpp_options).parameters
    options = {
        name: parameter.default
        for name, parameter in inspect.signature(runpp).parameters.items()
        if name in wanted and parameter.default is not parameter.empty
    }
    options.update(calculate_voltage_angles=True, voltage_depend_loads=False, init="flat")
    _init_runpp_options(net, **options, passed_parameters={}, numba=False, lightsim2grid=False)
    net["_pd2ppc_lookups"] = dict.fromkeys(
        ("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc"), np.zeros(0, np.int64)
    )


def _branch_owners(net: pandapowerNet, active: np.ndarray) -> tuple[np.ndarray, Ints, Ints]:
    """For each `active` branch: its table, the position of its row there, and its winding."""
    table = np.empty(len(active), object)
    position = np.zeros(len(active), np.int64)
    winding = np.zeros(len(active), np.int64)
    for name, (start, stop) in net._pd2ppc_lookups["branch"].items():
        table[start:stop] = name
        if name == "switch":
            position[start:stop] = np.flatnonzero(net._impedance_bb_switches)
        else:
            winding[start:stop], position[start:stop] = np.divmod(
                np.arange(stop - start), len(net[name])
            )
    return table[active], position[active], winding[active]
