"""What holds a voltage: slacks, gens and the inner nodes of xwards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats, Ints
from ...core.case import Element, Regulators, Slacks
from ..tables.findings import NO_LIMIT, Findings, exceeds, otherwise
from ..tables.pandapower_internals import Circuit
from ..tables.profiles import Timetable
from ..tables.rows import Rows
from .topology import Connection, Topology

Part = TypeVar("Part", bound=Any)


def side_by_side(parts: Sequence[Part]) -> Part:
    """Join dataclasses of one kind along their last axis, the elements."""
    joined: dict[str, Any] = {}
    for field in fields(parts[0]):
        values = [getattr(part, field.name) for part in parts]
        is_tuple = isinstance(values[0], tuple)
        joined[field.name] = sum(values, ()) if is_tuple else np.concatenate(values, axis=-1)
    return type(parts[0])(**joined)


def read_slacks(
    timetable: Timetable,
    topology: Topology,
    circuit: Circuit | None,
    connection: Connection,
    findings: Findings,
) -> Slacks:
    """Read the ext_grids and slack gens of the chosen islands."""
    parts = []
    for table in ("ext_grid", "gen"):
        external = table == "ext_grid"
        node = topology.node(table)
        chosen = node >= 0
        if not external:
            chosen &= timetable.tables[table]["slack"].to_numpy()
        rows = Rows(timetable, table, chosen, findings)
        vm = rows.varying("vm_pu")
        rows.flag("vm_pu", ~(np.isfinite(vm) & (vm > 0)), "must be a number above 0")
        has_angle = external and circuit is not None and circuit.uses_angles
        angle = np.deg2rad(rows.fixed("va_degree")) if has_angle else np.zeros(chosen.sum())
        p_min, p_max = rows.ordered_limits("p_mw")
        q_min, q_max = rows.ordered_limits("q_mvar")
        if timetable.edition == 1:
            # These bands limited the node's sum, which says nothing about the slack's share.
            gens = topology.node("gen")[~timetable.tables["gen"]["slack"].to_numpy()]
            beside_gen = np.isin(node[chosen], gens)
            q_min[:, beside_gen] = -np.inf
            q_max[:, beside_gen] = np.inf
        counted = rows.index.isin(connection.rows) & (table == connection.table)
        split_min, split_max = np.zeros((2, len(counted))) if external else _split_limits(rows)
        part = Slacks(
            elements=rows.elements,
            node=node[chosen],
            counted=counted,
            vm=vm,
            angle=angle,
            p_min=p_min,
            p_max=p_max,
            q_min=q_min,
            q_max=q_max,
            split_min=split_min,
            split_max=split_max,
        )
        parts.append(part)
    slacks = side_by_side(parts)
    shared = pd.Index(slacks.node).duplicated(keep=False)
    text = (
        "shares its bus, or a closed switch, with another slack; "
        "keep one of them in service, or set a gen's slack to False"
    )
    _flag(slacks.elements, "bus", shared, text, findings)
    return slacks


def read_regulators(
    timetable: Timetable, topology: Topology, circuit: Circuit | None, findings: Findings
) -> Regulators:
    """Read the gens that are no slacks, and the xwards."""
    parts = [_regulating_gens(timetable, topology, findings)]
    if circuit is not None:
        parts.append(_regulating_xwards(timetable, topology, circuit, findings))
    return side_by_side(parts)


def _regulating_gens(timetable: Timetable, topology: Topology, findings: Findings) -> Regulators:
    node = topology.node("gen")
    gen = timetable.tables["gen"]
    regulating = (node >= 0) & ~gen["slack"].to_numpy()
    gens = Rows(timetable, "gen", regulating, findings)
    limited = Rows(timetable, "gen", regulating & gen["controllable"].to_numpy(), findings)
    vm = gens.varying("vm_pu")
    controllable = gens.fixed("controllable")
    q_min = np.full(vm.shape, -np.inf)
    q_max = np.full(vm.shape, np.inf)
    if timetable.edition > 1:
        # As in runopp, these hold for a gen whose active power is fixed, too.
        q_min, q_max = gens.ordered_limits("q_mvar")
    low, high = limited.ordered_limits("q_mvar")
    low, high = within_circle(limited, "q_mvar", low, high)
    q_min[:, controllable] = low
    q_max[:, controllable] = high
    if timetable.edition == 1:
        on_slack = np.isin(node[regulating], np.r_[topology.node("ext_grid"), node[~regulating]])
        q_min[:, on_slack] = -np.inf
        q_max[:, on_slack] = np.inf
    split_min, split_max = _split_limits(gens)
    return Regulators(
        elements=gens.elements,
        node=node[regulating],
        vm=vm,
        q_min=q_min,
        q_max=q_max,
        split_min=split_min,
        split_max=split_max,
    )


def _regulating_xwards(
    timetable: Timetable, topology: Topology, circuit: Circuit, findings: Findings
) -> Regulators:
    """Each is alone on its inner node, and has no limits."""
    xwards = Rows(timetable, "xward", topology.node("xward") >= 0, findings)
    inner_node = topology.renumbered[circuit.xward_node[xwards.chosen]]
    vm = xwards.varying("vm_pu")
    return Regulators(
        elements=xwards.elements,
        node=inner_node,
        vm=vm,
        q_min=np.full(vm.shape, -np.inf),
        q_max=np.full(vm.shape, np.inf),
        split_min=np.zeros(len(inner_node)),
        split_max=np.zeros(len(inner_node)),
    )


def _split_limits(gens: Rows) -> Floats:
    """Return the two limits by which runpp divides a node's reactive power, shaped (2, gens)."""
    low = gens.fixed("min_q_mvar")
    high = gens.fixed("max_q_mvar")
    return np.clip([otherwise(low, -NO_LIMIT), otherwise(high, NO_LIMIT)], -NO_LIMIT, NO_LIMIT)


def apparent_limit(rows: Rows) -> Floats:
    """Return `sn_mva`, infinite where none is given."""
    rated = otherwise(rows.as_limit(rows.fixed("sn_mva")), np.inf)
    rows.flag("sn_mva", rated < 0, "must be 0 or more, or NaN for no limit")
    return np.where(rated >= 0, rated, np.inf)


def within_circle(
    rows: Rows, power: str, low: Floats, high: Floats, taken: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """Cut one power's limits to the `sn_mva` circle, of which the other power has `taken` some."""
    radius = apparent_limit(rows)
    reach = np.sqrt(np.maximum(radius**2 - np.square(taken), 0))
    wanted = (np.isfinite(low) & (low != 0)) | (np.isfinite(high) & (high != 0))
    rows.flag("sn_mva", (radius == 0) & wanted, "is 0, which allows no power; use NaN for no limit")
    text = f"leaves no room between min_{power} and max_{power}; raise it or widen them"
    rows.flag("sn_mva", exceeds(low, reach) | exceeds(-reach, high), text)
    return np.clip(low, -reach, reach), np.clip(high, -reach, reach)


def check_setpoints(slacks: Slacks, regulators: Regulators, findings: Findings) -> None:
    """Report gens that want another voltage than their neighbour on the same node."""
    node: Ints = np.append(slacks.node, regulators.node)
    vm = np.hstack([slacks.vm, regulators.vm])
    _, first, group = np.unique(node, return_index=True, return_inverse=True)
    differs = np.abs(vm - vm[:, first[group]]) > 1e-6
    text = "differs from that of a gen or ext_grid on the same bus; give them the same voltage"
    _flag(regulators.elements, "vm_pu", differs[:, len(slacks.node) :], text, findings)


def _flag(
    elements: tuple[Element, ...], column: str, bad: Bools, text: str, findings: Findings
) -> None:
    """`Findings.flag` for elements of several tables."""
    if bad.any():
        names, rows = zip(*elements, strict=True)
        for name in dict.fromkeys(names):
            findings.flag(name, pd.Index(rows), column, bad & (np.array(names) == name), text)
