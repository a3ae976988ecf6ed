"""Checks of the grid's own data, and of what cannot be modelled at all."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Bools
from ...core.columns import SCHEMA, SWITCHED, VARYING
from .cleaning import Tables, as_numbers, element_index, raw_numbers
from .findings import Findings, exceeds, otherwise

DEFAULT_VM_PU = (0.9, 1.1)

_UNMODELLED_OPTIONS = {
    "distributed_slack": "a distributed slack",
    "tdpf": "a temperature-dependent power flow",
}


def check_tables(tables: Tables, findings: Findings) -> None:
    """Report what would keep pandapower from building the grid's admittances."""
    for name, table in tables.items():
        if len(table):
            _check_columns(name, table, tables["bus"].index, findings)
    _check_switches(tables, findings)
    _check_impedances(tables, findings)


def check_limits(tables: Tables, findings: Findings) -> None:
    """Report crossed voltage limits and impossible power factors."""
    bus = tables["bus"]
    motor = tables["motor"]
    low = otherwise(bus["min_vm_pu"].to_numpy(), DEFAULT_VM_PU[0])
    high = otherwise(bus["max_vm_pu"].to_numpy(), DEFAULT_VM_PU[1])
    text = "lies above max_vm_pu (absent limits are 0.9 and 1.1); correct one of them"
    findings.flag("bus", bus.index, "min_vm_pu", exceeds(low, high) & _in_service(bus), text)
    impossible = exceeds(motor["cos_phi"].to_numpy(), 1.0) & _in_service(motor)
    findings.flag("motor", motor.index, "cos_phi", impossible, "must be at most 1")


def check_switch_impedances(net: Mapping[str, Any], tables: Tables, findings: Findings) -> None:
    """Refuse an empty `z_ohm` where it decides whether runpp joins two buses."""
    switch = tables["switch"]
    bus = tables["bus"]
    if not len(switch) or "z_ohm" not in net["switch"]:
        return
    live = bus.index[bus["in_service"]]
    joins = switch["closed"] & (switch["et"] == "b")
    joins &= switch["bus"].isin(live) & switch["element"].isin(live)
    empty = np.isnan(raw_numbers(net, "switch", "z_ohm", switch.index))
    text = (
        "is empty, so runpp takes this closed switch as open unless numba is installed; "
        'fill it, for example net.switch["z_ohm"] = net.switch["z_ohm"].fillna(0.0)'
    )
    findings.flag("switch", switch.index, "z_ohm", joins.to_numpy() & empty, text)


def foreign_tables(net: Mapping[str, Any]) -> list[str]:
    """Name the filled element tables that the schema does not know: dcline, svc, ..."""
    return [
        name
        for name, table in net.items()
        if isinstance(table, pd.DataFrame)
        and len(table)
        and name not in SCHEMA
        and not name.startswith(("res_", "_"))
        and "in_service" in table
        and (name == "bus_dc" or any("bus" in str(column).split("_") for column in table))
    ]


def check_modelled(net: Mapping[str, Any], findings: Findings) -> None:
    """Refuse elements and power flow options that no network model covers."""
    for name in foreign_tables(net):
        in_service, _ = as_numbers(net[name]["in_service"])
        active = in_service != 0
        rows = element_index(net[name].index)
        text = "cannot be modelled; set in_service to False, or replace it by loads and sgens"
        findings.flag(name, rows, None, active, text)
    options = net.get("user_pf_options") or {}
    for option, meaning in _UNMODELLED_OPTIONS.items():
        if options.get(option):
            findings.add(f"{meaning} cannot be modelled; remove it", "user_pf_options", option)
    if options.get("trafo_loading", "current") != "current":
        text = "ratings are currents here; remove this option"
        findings.add(text, "user_pf_options", "trafo_loading")


def _in_service(table: pd.DataFrame) -> Bools:
    return table["in_service"].to_numpy() if "in_service" in table else np.ones(len(table), bool)


def _check_columns(name: str, table: pd.DataFrame, buses: pd.Index, findings: Findings) -> None:
    rows = table.index
    active = _in_service(table)
    for column, spec in SCHEMA[name].items():
        values = table[column].to_numpy()
        if spec.kind == "bus":
            text = "names no bus of net.bus; correct it or drop the element"
            findings.flag(name, rows, column, buses.get_indexer(values) < 0, text)
        if spec.kind != "number" or column in VARYING.get(name, ()):
            continue
        if spec.required or not np.isnan(spec.default):
            text = "is missing or infinite; give a number"
            findings.flag(name, rows, column, active & ~np.isfinite(values), text)
        if spec.sign == "positive":
            findings.flag(name, rows, column, active & (values <= 0), "must be above 0")
        if spec.sign == "not negative":
            findings.flag(name, rows, column, active & (values < 0), "must not be negative")


def _check_switches(tables: Tables, findings: Findings) -> None:
    switch = tables["switch"]
    rows = switch.index
    element = switch["element"].to_numpy()
    bus = switch["bus"].to_numpy()
    unknown = ~switch["et"].isin(list(SWITCHED)).to_numpy()
    findings.flag("switch", rows, "et", unknown, f"must be one of {', '.join(SWITCHED)}")
    for kind, name in SWITCHED.items():
        mine = switch["et"].to_numpy() == kind
        if not mine.any():
            continue
        position = tables[name].index.get_indexer(element)
        text = f"names no row of net.{name}; correct it or drop the switch"
        findings.flag("switch", rows, "element", mine & (position < 0), text)
        ends = [column for column, spec in SCHEMA[name].items() if spec.kind == "bus"]
        if ends and len(tables[name]):
            attached = (tables[name][ends].to_numpy()[position] == bus[:, None]).any(axis=1)
            astray = mine & (position >= 0) & ~attached & ~switch["closed"].to_numpy()
            findings.flag("switch", rows, "bus", astray, f"is no end of its {name}; correct it")


def _check_impedances(tables: Tables, findings: Findings) -> None:
    series = [
        ("line", "r_ohm_per_km", "x_ohm_per_km"),
        ("impedance", "rft_pu", "xft_pu"),
        ("impedance", "rtf_pu", "xtf_pu"),
        ("xward", "r_ohm", "x_ohm"),
    ]
    short_circuit = [("trafo", "vkr_percent", "vk_percent")] + [
        ("trafo3w", f"vkr_{side}_percent", f"vk_{side}_percent") for side in ("hv", "mv", "lv")
    ]
    for name, real, other in series + short_circuit:
        table = tables[name]
        resistive = np.abs(table[real].to_numpy())
        rest = np.abs(table[other].to_numpy())
        active = _in_service(table)
        text = "the impedance is zero; give one"
        if name in ("line", "impedance"):
            text += ", or set it out of service and join the buses by a closed switch"
        findings.flag(name, table.index, other, active & (resistive == 0) & (rest == 0), text)
        if name.startswith("trafo"):
            text = f"must not be above {other}"
            findings.flag(name, table.index, real, active & (resistive > rest), text)
