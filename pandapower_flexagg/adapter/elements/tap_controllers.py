"""Which tap controllers are run, and the one cause for each that is not."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.arrays import Complexes, Floats, Ints
from ...core.case import Element, Grid
from ...errors import Fault, shortlist
from ...network.tapped_branches import ratio_response
from ..tables.cleaning import Tables
from ..tables.findings import Findings
from ..tables.profiles import Timetable
from ..tables.tap_columns import (
    fault_at,
    is_tabulated,
    shared_characteristic_fault,
    sharing_characteristic,
    shifts_only,
    why_not_listed,
    why_without_effect,
)
from ..tables.tap_control import MOST_STEPS, ControlledTap
from .tap_branches import branch_parameters, branches_of
from .topology import Topology

_NO_EFFECT_PU = 1e-6  # of a step on a voltage
# Of a table's largest step. Below it, the spline between positions may turn back.
_SMALLEST_STEP_SHARE = 0.2


@dataclass(frozen=True)
class Omission:
    """Why a controller is not run for one transformer."""

    cause: Fault
    # "outside": the transformer is not in the grid. "inert": moving the tap changes nothing.
    # "unmodelled": it may change the grid, and the result does not cover that.
    kind: Literal["outside", "inert", "unmodelled"] = "unmodelled"


@dataclass(frozen=True, eq=False)
class MovingTap:
    """A controlled tap in the grid."""

    settings: ControlledTap
    node: int  # that its controller watches
    start: float
    direction: float  # in which pandapower moves the position when the voltage is too low
    speed: float  # relative to others, how far it moves at a time
    step_pu: float  # nominal
    knots: Floats
    parameters: Complexes
    effects: Floats  # of each step in that direction on the node's voltage, without load


@dataclass(frozen=True)
class Choice:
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
    grid: Grid,
    controlled: list[ControlledTap],
    held_nodes: Ints,
    findings: Findings,
) -> Choice:
    """Keep the controllers that bring their voltage into their deadband, as far as taps reach."""
    tables = topology.tables
    choice = Choice()
    # A result of an earlier edition counts on every controller that it has recorded.
    checked = timetable.edition > 3
    for tap in controlled:
        if cause := _why_outside(topology, grid, tap):
            choice.omitted[tap] = Omission(cause, "outside")
        elif checked and (lack := why_without_effect(net, tables, tap.transformer)):
            choice.omitted[tap] = Omission(lack.fault, "inert")
        elif checked and (cause := _why_unusable(tables, tap, controlled, findings)):
            choice.omitted[tap] = Omission(cause)
    usable = [tap for tap in controlled if tap not in choice.omitted]
    knots = {tap.transformer: _whole_positions(tap) for tap in usable}
    parameters = branch_parameters(net, timetable, knots, findings)
    if findings.faults or not usable:
        return choice
    branches = [branches_of(grid, tap.transformer) for tap in usable]
    response = ratio_response(grid, np.concatenate(branches), held_nodes)
    responses = np.hsplit(response, np.cumsum([len(each) for each in branches])[:-1])
    for tap, own in zip(usable, responses, strict=True):
        choice.run.append(_moving(topology, tap, parameters[tap.transformer], own))
    if checked:
        _check_nodes(tables, held_nodes, choice)
        _omit_companions(topology, choice)
    return choice


def starting_position(tables: Tables, element: Element) -> float:
    trafo = tables[element.table].loc[element.row]
    return float(trafo["tap_neutral"] if np.isnan(trafo["tap_pos"]) else trafo["tap_pos"])


def voltage_steps(parameters: Complexes, response: Floats) -> Floats:
    """What each step up the knots does to a node, given its `ratio_response` to the branches."""
    return np.diff(np.log(np.abs(parameters[..., 1])) @ response)


def _whole_positions(tap: ControlledTap) -> Floats:
    return np.arange(np.floor(tap.tap_min), np.ceil(tap.tap_max) + 1)


def _watched_node(topology: Topology, tap: ControlledTap) -> int:
    bus = topology.tables[tap.table].at[tap.element, f"{tap.side}_bus"]
    return int(topology.bus_node[topology.tables["bus"].index.get_loc(bus)])


def _why_outside(topology: Topology, grid: Grid, tap: ControlledTap) -> Fault | None:
    element = tap.transformer
    table = topology.tables[tap.table]
    if tap.element in table.index and not table.at[tap.element, "in_service"]:
        return fault_at(element, "in_service", "is False")
    if element not in grid.branches:
        return fault_at(element, None, "is not connected to the chosen slack")
    if _watched_node(topology, tap) < 0:
        return fault_at(element, f"{tap.side}_bus", "is not supplied, so it has no voltage to hold")
    return None


def _why_unusable(
    tables: Tables, tap: ControlledTap, controlled: list[ControlledTap], findings: Findings
) -> Fault | None:
    """What the controller's arguments and the transformer's row rule out."""
    element = tap.transformer
    trafo = tables[tap.table].loc[tap.element]
    tabulated = is_tabulated(tables, element)
    rivals = [other.controller for other in controlled if other.transformer == element]
    if len(rivals) > 1:
        return fault_at(element, None, f"is moved by controller {shortlist(rivals)}; keep one")
    if shifts_only(trafo) and not tabulated:
        text = 'makes it an ideal phase shifter, which holds no voltage; set it to "Ratio"'
        return fault_at(element, "tap_changer_type", text)
    if not 0 < tap.vm_high - tap.vm_low < np.inf:
        if tap.discrete:
            return Fault("its vm_lower_pu and vm_upper_pu: they must be numbers, in rising order")
        return Fault("its vm_set_pu and tol: they must be numbers above 0")
    for column, end in (("tap_min", tap.tap_min), ("tap_max", tap.tap_max)):
        if np.isnan(end):
            return fault_at(element, column, "is empty; give the tap its range")
    if tap.tap_min >= tap.tap_max:
        return fault_at(element, "tap_max", "is not above tap_min; give the tap its range")
    if tap.tap_max - tap.tap_min > MOST_STEPS:
        text = f"must be a number, within a range of at most {MOST_STEPS} steps"
        findings.flag(tap.table, pd.Index([tap.element]), "tap_pos", np.ones(1, bool), text)
        return fault_at(element, "tap_pos", text)
    if not tap.discrete and tabulated:
        text = "is set, but runpp reads only whole steps from the table; use a DiscreteTapControl"
        return fault_at(element, "tap_dependency_table", text)
    if not tap.discrete and trafo["tap_step_percent"] < 0:
        text = (
            "is negative, so a ContinuousTapControl moves the tap the wrong way; make it positive "
            "and mirror the positions, or use a DiscreteTapControl"
        )
        return fault_at(element, "tap_step_percent", text)
    if np.isnan(start := starting_position(tables, element)):
        return fault_at(element, "tap_pos", "is empty; give the position to start from")
    return why_not_listed(tables, element, np.append(_whole_positions(tap), start))


def _moving(
    topology: Topology, tap: ControlledTap, parameters: Complexes, response: Floats
) -> MovingTap:
    tables = topology.tables
    trafo = tables[tap.table].loc[tap.element]
    node = _watched_node(topology, tap)
    along = np.cos(np.deg2rad(np.nan_to_num(trafo["tap_step_degree"])))
    reversals = [
        trafo["tap_side"] == "hv",
        tap.side == "hv",
        trafo["tap_step_percent"] < 0,
        along < 0,
    ]
    direction = (-1.0) ** sum(map(int, reversals))
    step_pu = abs(trafo["tap_step_percent"] / 100 * along)
    listed = np.abs(np.diff(np.log(np.abs(parameters[..., 1])), axis=0)).max(axis=1)
    if is_tabulated(tables, tap.transformer) and listed.any():
        step_pu = np.fmin(step_pu or np.nan, listed.mean())
    return MovingTap(
        settings=tap,
        node=node,
        start=starting_position(tables, tap.transformer),
        direction=direction,
        speed=1.0 if tap.discrete else _continuous_speed(tables, tap),
        step_pu=float(step_pu),
        knots=_whole_positions(tap),
        parameters=parameters,
        effects=direction * voltage_steps(parameters, response[node]),
    )


def _continuous_speed(tables: Tables, tap: ControlledTap) -> float:
    """The steps that a ContinuousTapControl takes per percent of error."""
    trafo = tables[tap.table].loc[tap.element]
    high, low = (
        trafo[f"vn_{side}_kv"] / tables["bus"].at[trafo[f"{side}_bus"], "vn_kv"]
        for side in ("hv", "mv" if tap.side == "mv" else "lv")
    )
    return float(high / low / abs(trafo["tap_step_percent"]))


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
        elif cause := next(_group_faults(tables, group, leading), None):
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


def _group_faults(
    tables: Tables, group: list[MovingTap], leading: list[MovingTap]
) -> Iterator[Fault]:
    settings = [tap.settings for tap in group]
    kinds = {(each.discrete, round(each.vm_low, 9), round(each.vm_high, 9)) for each in settings}
    if len(kinds) > 1:
        rows = tuple(dict.fromkeys(each.controller for each in settings))
        text = "the class or the deadband differs for one bus; give them the same settings"
        yield Fault(text, "controller", rows, "object")
    for tap in leading:
        if tap.effects.min() < -_NO_EFFECT_PU:
            yield _wrong_way(tables, tap)
        element = tap.settings.transformer
        uneven = tap.effects.min() < _SMALLEST_STEP_SHARE * tap.effects.max() - _NO_EFFECT_PU
        if uneven and is_tabulated(tables, element):
            text = (
                f"has steps of voltage_ratio under {_SMALLEST_STEP_SHARE:.0%} of its largest; drop "
                "the positions that the tap only passes through, and renumber the others"
            )
            yield fault_at(element, "id_characteristic_table", text)
    first = leading[0]
    # The high-voltage side supplies the other, unless a step mainly moves its own voltage.
    least_effect = first.step_pu / 2 if first.settings.side == "hv" else 0.0
    if sum(tap.effects.mean() for tap in leading) < least_effect + _NO_EFFECT_PU:
        yield _out_of_reach(tables, first.settings)
    width = first.settings.vm_high - first.settings.vm_low
    coarsest = max(leading, key=lambda tap: tap.step_pu)
    if first.settings.discrete and width < coarsest.step_pu - 1e-9:
        element = coarsest.settings.transformer
        column = "id_characteristic_table" if is_tabulated(tables, element) else "tap_step_percent"
        text = (
            f"gives steps of {coarsest.step_pu:.4g} pu, so the tap may never come to rest within "
            f"{width:.4g} pu; give the controller a deadband of at least one step"
        )
        yield fault_at(element, column, text)


def _wrong_way(tables: Tables, tap: MovingTap) -> Fault:
    element = tap.settings.transformer
    text = "the controller's steps take the voltage away from its deadband"
    if is_tabulated(tables, element):
        cure = "voltage_ratio must rise with the step, or fall if tap_step_percent is negative"
        if tap.effects.max() > _NO_EFFECT_PU or tap.settings.side != "hv":
            return fault_at(element, "id_characteristic_table", f"{text}; {cure}")
    if tap.effects.max() > _NO_EFFECT_PU:
        cure = "such a tap mainly shifts the phase, so give it a profile instead"
        return fault_at(element, "tap_step_degree", f"at some positions, {text}; {cure}")
    return fault_at(element, "tap_side", f"{text}; correct this or the controller's side")


def _out_of_reach(tables: Tables, tap: ControlledTap) -> Fault:
    """Why the tap does not move the voltage that its controller watches."""
    switch = tables["switch"]
    kind = "t" if tap.table == "trafo" else "t3"
    trafo = tables[tap.table].loc[tap.element]
    opened = ~switch["closed"] & (switch["et"] == kind) & (switch["element"] == tap.element)
    opened &= switch["bus"].isin([trafo["hv_bus"], trafo[f"{tap.side}_bus"]])
    if opened.any():
        text = f"is False, so the tap of {tap.transformer} does not move the watched voltage"
        return Fault(text, "switch", tuple(switch.index[opened].tolist()), "closed")
    if tap.side != "hv" and trafo["tap_side"] not in ("hv", tap.side):
        text = f"does not feed {tap.side}_bus; correct this or the controller's side"
        return fault_at(tap.transformer, "tap_side", text)
    text = "is on the supplying side, which the tap hardly moves; change the controller's side"
    return fault_at(tap.transformer, f"{tap.side}_bus", text)


def _omit_companions(topology: Topology, choice: Choice) -> None:
    """Omit what would move together with an omitted tap, until nothing more follows."""
    while found := next(_tied_to_omitted(topology, choice), None):
        tap, cause = found
        choice.omit([tap], cause)


def _tied_to_omitted(topology: Topology, choice: Choice) -> Iterator[tuple[MovingTap, Fault]]:
    tables = topology.tables
    for other, omission in choice.omitted.items():
        if omission.kind != "unmodelled":
            continue
        node = _watched_node(topology, other)
        for tap in choice.run:
            in_parallel = tap.node == node and other.first_level <= tap.settings.first_level
            if in_parallel or tap.settings.controller == other.controller:
                yield tap, omission.cause
    motions = {tap.settings.transformer: _motion(tap) for tap in choice.run}
    for tap in choice.run:
        element = tap.settings.transformer
        if any(
            motions.get(other) != _motion(tap) for other in sharing_characteristic(tables, element)
        ):
            yield tap, shared_characteristic_fault(tables, element)


def _motion(tap: MovingTap) -> tuple[float, ...]:
    """Taps for which this is equal always have the same position."""
    return tap.node, tap.start, tap.direction, tap.settings.tap_min, tap.settings.tap_max
