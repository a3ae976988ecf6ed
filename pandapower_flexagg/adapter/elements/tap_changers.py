"""The tap changers that a profile or a controller moves."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.arrays import Floats, Ints
from ...core.case import Element, Grid
from ...core.taps import TAP_TABLES, TapControl, Taps
from ..tables.findings import Findings, otherwise
from ..tables.profiles import Timetable
from ..tables.tap_columns import (
    shared_characteristic_fault,
    sharing_characteristic,
    why_not_listed,
    why_without_effect,
)
from ..tables.tap_control import MOST_STEPS, rows_of
from .moving_taps import MovingTap
from .tap_branches import branch_parameters, branches_of
from .tap_controllers import choose_controllers
from .topology import Topology


def read_taps(
    net: pandapowerNet,
    timetable: Timetable,
    topology: Topology,
    findings: Findings,
    *,
    grid: Grid,
    control: pd.DataFrame,
    held_nodes: Ints,
) -> Taps | None:
    """The taps under a controller, and then those with a profile. None if no tap moves.

    `control` is the table of `read_tap_control`. Slacks and gens hold the voltage of `held_nodes`.
    """
    choice = choose_controllers(
        net,
        timetable,
        topology,
        findings,
        grid=grid,
        controlled=rows_of(control),
        held_nodes=held_nodes,
    )
    controlled = [tap.settings.transformer for tap in choice.run]
    profiled = profiled_taps(timetable, grid)
    for element in profiled:
        _check_profile(net, timetable, element, controlled, findings)
    elements = [*controlled, *profiled]
    if not elements or findings.faults:
        return None
    position = np.column_stack([positions(timetable, element) for element in elements])
    given = position[:, len(controlled) :]
    lowest = np.r_[[tap.settings.tap_min for tap in choice.run], given.min(axis=0)]
    highest = np.r_[[tap.settings.tap_max for tap in choice.run], given.max(axis=0)]
    knots = {
        element: _knots(profile, timetable.edition)
        for element, profile in zip(profiled, given.T, strict=True)
    }
    parameters = branch_parameters(net, timetable, knots, findings)
    return Taps(
        elements=tuple(elements),
        position=position.clip(lowest, highest),
        lowest=lowest,
        highest=highest,
        branches=[branches_of(grid, element) for element in elements],
        knots=[tap.knots for tap in choice.run] + [knots[element] for element in profiled],
        parameters=[tap.parameters for tap in choice.run] + [parameters[each] for each in profiled],
        control=_groups(choice.run),
    )


def profiled_taps(timetable: Timetable, grid: Grid) -> list[Element]:
    """The transformers of the grid that have a profile of positions."""
    elements = [
        Element(name, row)
        for name in TAP_TABLES
        for row in timetable.tables[name].index[timetable.profiled(name, "tap_pos")].tolist()
    ]
    return [element for element in elements if element in grid.branches]


def positions(timetable: Timetable, element: Element) -> Floats:
    """(T) from the profile, or else from the table."""
    table = timetable.tables[element.table]
    given = timetable.values(element.table, "tap_pos", table.index == element.row)[:, 0]
    return otherwise(given, table["tap_neutral"][element.row])


def _check_profile(
    net: pandapowerNet,
    timetable: Timetable,
    element: Element,
    controlled: list[Element],
    findings: Findings,
) -> None:
    tables = timetable.tables
    profile = positions(timetable, element)

    def refuse(text: str) -> None:
        findings.flag_row(element.table, element.row, "tap_pos", text)

    lack = why_without_effect(net, tables, element)
    # Any other lack gets a warning.
    if lack and lack.column in ("tap_changer_type", "tap_dependency_table"):
        cause = f"{lack.column} {lack.state}"
        refuse(f"has a profile, which runpp would ignore, as {cause}; {lack.cure}")
    elif element in controlled:
        refuse("has both a profile and a tap controller; drop one of them")
    elif not (np.isfinite(profile).all() and np.ptp(profile) <= MOST_STEPS):
        refuse(f"must be a number, within a range of at most {MOST_STEPS} steps")
    elif timetable.edition > 3:
        fault = why_not_listed(tables, element, profile)
        others = sharing_characteristic(tables, element)
        if any((positions(timetable, other) != profile).any() for other in others):
            fault = shared_characteristic_fault(tables, element)
        if fault and fault not in findings.faults:
            findings.faults.append(fault)


def _knots(profile: Floats, edition: int) -> Floats:
    """The profile's own positions, unless they are so many that a spline must serve."""
    if edition < 4:
        return np.arange(np.floor(profile.min()), np.ceil(profile.max()) + 1)
    distinct = np.unique(profile)
    if len(distinct) <= MOST_STEPS + 1:
        return distinct
    return np.linspace(distinct[0], distinct[-1], MOST_STEPS + 1)


def _groups(taps: list[MovingTap]) -> TapControl | None:
    """The taps that watch one node form a group, which has the deadband of its first."""
    if not taps:
        return None
    node, first, group = np.unique(
        [tap.node for tap in taps], return_index=True, return_inverse=True
    )
    leaders = [taps[place].settings for place in first]

    def group_mean(values: Floats) -> Floats:
        return np.bincount(group, values) / np.bincount(group)

    speed = np.array([tap.speed for tap in taps])
    speed /= group_mean(speed)[group]
    return TapControl(
        rows=tuple(dict.fromkeys(tap.settings.controller for tap in taps)),
        node=node,
        vm_low=np.array([settings.vm_low for settings in leaders]),
        vm_high=np.array([settings.vm_high for settings in leaders]),
        discrete=np.array([settings.discrete for settings in leaders], bool),
        per_step=group_mean(speed * [tap.step_pu for tap in taps]),
        group=group,
        raising=speed * [tap.direction for tap in taps],
    )
