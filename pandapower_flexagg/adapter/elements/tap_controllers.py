"""Which tap controllers are run, and the one cause for each that is not."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from pandapower import pandapowerNet

from ...core.arrays import Ints
from ...core.case import Grid
from ...errors import Fault
from ...network.tapped_branches import ratio_response
from ..tables.cleaning import Tables
from ..tables.findings import Findings
from ..tables.profiles import Timetable
from ..tables.tap_columns import (
    fault_at,
    shared_characteristic_fault,
    sharing_characteristic,
    why_without_effect,
)
from ..tables.tap_control import ControlledTap
from .moving_taps import MovingTap, moving_tap, watched_node, whole_positions
from .tap_branches import branch_parameters, branches_of
from .tap_faults import group_faults, why_outside, why_unusable
from .topology import Topology


@dataclass(frozen=True)
class Omission:
    """Why a controller is not run for one transformer."""

    cause: Fault
    # "outside": the transformer is not in the grid. "inert": moving the tap changes nothing.
    # "unmodelled": it may change the grid, and the result does not cover that.
    kind: Literal["outside", "inert", "unmodelled"] = "unmodelled"


@dataclass(frozen=True)
class Choice:
    """The controlled taps that the model runs, and those that it leaves where they are."""

    run: list[MovingTap] = field(default_factory=list)
    omitted: dict[ControlledTap, Omission] = field(default_factory=dict)

    def omit(self, taps: Iterable[MovingTap], cause: Fault) -> None:
        for tap in list(taps):
            self.run.remove(tap)
            self.omitted[tap.settings] = Omission(cause)


def choose_controllers(
    net: pandapowerNet,
    timetable: Timetable,
    topology: Topology,
    findings: Findings,
    *,
    grid: Grid,
    controlled: list[ControlledTap],
    held_nodes: Ints,
) -> Choice:
    """Keep the controllers that bring their voltage into their deadband, as far as taps reach."""
    tables = topology.tables
    choice = Choice()
    # A result of an earlier edition counts on every controller that it has recorded.
    checked = timetable.edition > 3
    for tap in controlled:
        if cause := why_outside(topology, grid, tap):
            choice.omitted[tap] = Omission(cause, "outside")
        elif not checked:
            continue
        elif lack := why_without_effect(net, tables, tap.transformer):
            choice.omitted[tap] = Omission(lack.fault, "inert")
        elif cause := why_unusable(tables, tap, controlled, findings):
            choice.omitted[tap] = Omission(cause)
    usable = [tap for tap in controlled if tap not in choice.omitted]
    knots = {tap.transformer: whole_positions(tap) for tap in usable}
    parameters = branch_parameters(net, timetable, knots, findings)
    if findings.faults or not usable:
        return choice
    branches = [branches_of(grid, tap.transformer) for tap in usable]
    response = ratio_response(grid, np.concatenate(branches), held_nodes)
    borders = np.cumsum([len(each) for each in branches])[:-1]
    responses = np.hsplit(response, borders)
    for tap, own in zip(usable, responses, strict=True):
        choice.run.append(moving_tap(topology, tap, parameters[tap.transformer], own))
    if checked:
        _check_nodes(tables, held_nodes, choice)
        _omit_companions(topology, choice)
    return choice


def _check_nodes(tables: Tables, held_nodes: Ints, choice: Choice) -> None:
    """The taps that watch one node must move as one, and take its voltage into the deadband."""
    groups = defaultdict(list)
    for tap in choice.run:
        groups[tap.node].append(tap)
    for node, group in groups.items():
        first_level = min(tap.settings.first_level for tap in group)
        leading = [tap for tap in group if tap.settings.first_level == first_level]
        if node in held_nodes:
            text = "has its voltage held by a gen or an ext_grid; remove one of the two controls"
            for tap in group:
                choice.omit([tap], _at_watched_bus(tap, text))
        elif cause := next(group_faults(tables, group, leading), None):
            choice.omit(group, cause)
        elif len(leading) < len(group):
            # pandapower settles each level before the next, which then finds little left to do.
            rows = tuple(dict.fromkeys(tap.settings.controller for tap in group))
            text = (
                "differs for one bus, so the later ones move only once the first is at its end; "
                "give them the same level"
            )
            later = [tap for tap in group if tap not in leading]
            choice.omit(later, Fault(text, "controller", rows, "level"))


def _at_watched_bus(tap: MovingTap, text: str) -> Fault:
    return fault_at(tap.settings.transformer, f"{tap.settings.side}_bus", text)


def _omit_companions(topology: Topology, choice: Choice) -> None:
    """Omit what would move together with an omitted tap, until nothing more follows."""
    while found := next(_tied_to_omitted(topology, choice), None):
        tap, cause = found
        choice.omit([tap], cause)


def _tied_to_omitted(topology: Topology, choice: Choice) -> Iterator[tuple[MovingTap, Fault]]:
    """Running taps that share a node, a controller or a characteristic with one that is not."""
    tables = topology.tables
    for other, omission in choice.omitted.items():
        if omission.kind != "unmodelled":
            continue
        node = watched_node(topology, other)
        for tap in choice.run:
            in_parallel = tap.node == node and other.first_level <= tap.settings.first_level
            if in_parallel or tap.settings.controller == other.controller:
                yield tap, omission.cause
    motions = {tap.settings.transformer: _motion(tap) for tap in choice.run}
    for tap in choice.run:
        element = tap.settings.transformer
        others = sharing_characteristic(tables, element)
        if any(motions.get(other) != _motion(tap) for other in others):
            yield tap, shared_characteristic_fault(tables, element)


def _motion(tap: MovingTap) -> tuple[float, ...]:
    """Taps for which this is equal always have the same position."""
    return tap.node, tap.start, tap.direction, tap.settings.tap_min, tap.settings.tap_max
