"""Where taps and their controllers may act otherwise than a result assumes, or their owner."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from ..core.case import Case, Element
from ..core.taps import IN_STEP, TAP_TABLES
from ..errors import Fault, shortlist
from ..network.tap_travel import Travel, farthest_travel
from ..network.tapped_branches import ratio_response
from .elements.moving_taps import voltage_steps
from .elements.tap_changers import profiled_taps
from .elements.tap_controllers import choose_controllers
from .elements.topology import Topology
from .tables.cleaning import Tables
from .tables.control_roles import modelled_rows
from .tables.findings import Findings
from .tables.profiles import Timetable
from .tables.tap_columns import (
    TAP_CHANGERS,
    fault_at,
    shared_characteristic_fault,
    sharing_characteristic,
    why_not_listed,
    why_without_effect,
)
from .tables.tap_control import ControlledTap, read_tap_control, rows_of

_COUPLED_PU = 1e-4  # by which a step of one tap moves another controller's voltage


def tap_cautions(
    net: pandapowerNet, topology: Topology, timetable: Timetable, case: Case
) -> Iterator[Fault]:
    """Yield a caution for each cause."""
    controlled = rows_of(read_tap_control(net))
    yield from _merged(_ignored_positions(net, timetable, case, controlled))
    yield from _merged(_misread_characteristics(topology.tables, case))
    yield from omitted_controllers(net, topology, timetable, case, controlled)
    if modelled_rows(case.taps):
        by_transformer = {tap.transformer: tap for tap in controlled}
        taps, _ = case.regulation
        run = [by_transformer[Element(*element)] for element in taps.controlled]
        travels = farthest_travel(case)
        yield from _merged(_odd_starts(topology.tables, run))
        yield from _disturbed_levels(case, run)
        yield from _hunting(case, run, travels)
        yield from _merged(_drifting_apart(case, run, travels))


def omitted_controllers(
    net: pandapowerNet,
    topology: Topology,
    timetable: Timetable,
    case: Case,
    controlled: list[ControlledTap],
) -> Iterator[Fault]:
    """Yield the cause for each of these controllers that the case does not run."""
    run = case.taps.controlled if case.taps else ()
    if all(tap.transformer in run for tap in controlled):
        return
    choice = choose_controllers(
        net,
        timetable,
        topology,
        Findings(),
        grid=case.grid,
        controlled=controlled,
        held_nodes=_held_nodes(case),
    )
    alike = defaultdict(list)
    for tap, omission in choice.omitted.items():
        if tap.controller not in modelled_rows(case.taps):
            verdict = "is not run"
        elif omission.kind == "inert":
            verdict = "is not run for all its taps"
        else:
            continue  # a spare transformer
        pattern = replace(omission.cause, indices=())
        alike[verdict, omission.kind, pattern].append((tap.controller, omission.cause))
    for (verdict, kind, _), found in alike.items():
        (cause,) = _merged(cause for _, cause in found)
        text = f"{verdict}, because of {cause}"
        if kind == "unmodelled":
            text += ". The result holds only while its taps stay at their tap_pos"
        yield Fault(text, "controller", tuple(sorted({row for row, _ in found})))


def _merged(faults: Iterable[Fault]) -> list[Fault]:
    """One for all rows that have the same fault."""
    rows: dict[Fault, set[int]] = defaultdict(set)
    for fault in faults:
        rows[replace(fault, indices=())].update(fault.indices)
    return [replace(fault, indices=tuple(sorted(indices))) for fault, indices in rows.items()]


def _held_nodes(case: Case) -> np.ndarray:
    return np.r_[case.slacks.node, case.regulators.node]


def _ignored_positions(
    net: pandapowerNet, timetable: Timetable, case: Case, controlled: list[ControlledTap]
) -> Iterator[Fault]:
    """Taps that are set off neutral or have a profile, to no effect."""
    tables = timetable.tables
    in_grid = set(case.grid.branches)
    profiled = profiled_taps(timetable, case.grid)
    named_with_controller = {tap.transformer for tap in controlled}
    for name, tap in TAP_CHANGERS:
        table = tables[name]
        off_neutral = (table[f"{tap}_pos"] - table[f"{tap}_neutral"].fillna(0)).abs() > 0
        moved = {Element(name, row) for row in table.index[off_neutral].tolist()} & in_grid
        if tap == "tap":
            moved |= {element for element in profiled if element.table == name}
            moved -= named_with_controller
        for element in sorted(moved):
            if lack := why_without_effect(net, tables, element, tap):
                text = f"is ignored, as in runpp, for lack of a {lack.column}; {lack.cure}"
                if element not in profiled and lack.column != f"{tap}_neutral":
                    text += f", or set {tap}_pos to {tap}_neutral"
                yield fault_at(element, f"{tap}_pos", text)


def _misread_characteristics(tables: Tables, case: Case) -> Iterator[Fault]:
    """Of taps that stay. The result follows runpp, which does not read what their owner meant."""
    staying = set(case.grid.branches) - set(case.taps.elements if case.taps else ())
    for name in TAP_TABLES:
        position = tables[name]["tap_pos"]
        for row in position.index[tables[name]["tap_dependency_table"]].tolist():
            element = Element(name, row)
            if element not in staying:
                continue
            others = sharing_characteristic(tables, element)
            if fault := why_not_listed(tables, element, position[[row]].to_numpy()):
                yield fault
            elif any(position[other.row] != position[row] for other in others):
                yield shared_characteristic_fault(tables, element)


def _odd_starts(tables: Tables, run: list[ControlledTap]) -> Iterator[Fault]:
    """Starting positions from which pandapower's controller fails, or acts otherwise."""
    for tap in run:
        start = tables[tap.table].at[tap.element, "tap_pos"]
        if np.isnan(start):
            text = "is empty and read as tap_neutral, but pandapower's controller needs it; fill it"
        elif not tap.tap_min <= start <= tap.tap_max:
            text = (
                "lies outside tap_min to tap_max and is read as the nearest of them, but "
                "pandapower's controller may leave it there; correct it"
            )
        elif tap.discrete and ((start - tap.tap_min) % 1 or (tap.tap_max - start) % 1):
            text = (
                "is no whole number of steps from tap_min and tap_max, so pandapower's controller "
                "passes those and fails there; round it"
            )
        else:
            continue
        yield fault_at(tap.transformer, "tap_pos", text)


def _disturbed_levels(case: Case, run: list[ControlledTap]) -> Iterator[Fault]:
    """pandapower does not return to a level after a later one has moved its voltage."""
    taps, control = case.regulation
    last_level = np.array([tap.last_level for tap in run])
    disturbed = set[int]()
    disturbing = set[int]()
    for later in np.flatnonzero(last_level > last_level.min()).tolist():
        response = ratio_response(case.grid, taps.branches[later], _held_nodes(case))
        others = control.group != control.group[later]
        for earlier in np.flatnonzero(others & (last_level < last_level[later])).tolist():
            node = control.node[control.group[earlier]]
            if np.abs(voltage_steps(taps.parameters[later], response[node])).max() > _COUPLED_PU:
                disturbed.add(run[earlier].controller)
                disturbing.add(run[later].controller)
    if disturbed:
        text = (
            f"comes before that of controller {shortlist(sorted(disturbing))}, which then moves "
            "its voltage. The result holds only if both come to rest; give them the same level"
        )
        yield Fault(text, "controller", tuple(sorted(disturbed)), "level")


def _members(case: Case, group: int) -> list[int]:
    _, control = case.regulation
    return np.flatnonzero(control.group == group).tolist()


def _hunting(case: Case, run: list[ControlledTap], travels: list[Travel]) -> Iterator[Fault]:
    """Off neutral and under load, a step can be larger than its nominal size."""
    _, control = case.regulation
    for group in np.flatnonzero(control.discrete).tolist():
        own = [travel for travel in travels if travel.group == group]
        largest = max(own, key=lambda travel: travel.step_pu, default=None)
        width = control.vm_high[group] - control.vm_low[group]
        if largest is None or largest.step_pu <= width:
            continue
        members = _members(case, group)
        text = (
            f"may never come to rest, and the result holds only where it does: near tap_pos "
            f"{round(largest.position[members[0]])} of {run[members[0]].transformer}, a step moves "
            f"the voltage by {largest.step_pu:.4g} pu, but the deadband from vm_lower_pu to "
            f"vm_upper_pu is {width:.4g} pu wide; widen it"
        )
        yield Fault(text, "controller", tuple(dict.fromkeys(run[i].controller for i in members)))


def _drifting_apart(case: Case, run: list[ControlledTap], travels: list[Travel]) -> Iterator[Fault]:
    """Parallel taps keep their distance only until one of them waits at its end."""
    taps, control = case.regulation
    half_deadband = (control.vm_high - control.middle) / control.per_step  # in steps
    for travel in travels:
        members = _members(case, travel.group)
        for way in (-1, 1):
            rate = way * control.raising[members]
            end = np.where(rate > 0, taps.highest[members], taps.lowest[members])
            reach = (end - taps.position[0, members]) / rate
            left = (end - travel.position[members]) / rate
            first = int(reach.argmin())
            if np.ptp(reach) < IN_STEP or left[first] > half_deadband[travel.group]:
                continue
            others = shortlist(run[each].transformer for each in members if each != members[first])
            text = (
                f"may be reached while {others} in parallel moves on. The result holds only while "
                "they keep their distance; give them the same number of steps from tap_pos"
            )
            column = "tap_max" if rate[first] > 0 else "tap_min"
            yield fault_at(run[members[first]].transformer, column, text)
