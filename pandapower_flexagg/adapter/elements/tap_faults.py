"""What keeps a tap controller from bringing its voltage into its deadband."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...core.case import Grid
from ...errors import Fault, shortlist
from ..tables.cleaning import Tables
from ..tables.findings import Findings
from ..tables.tap_columns import fault_at, is_tabulated, shifts_only, why_not_listed
from ..tables.tap_control import MOST_STEPS, ControlledTap
from .moving_taps import MovingTap, starting_position, watched_node, whole_positions
from .topology import Topology

_NO_EFFECT_PU = 1e-6  # of a step on a voltage
# Of a table's largest step. Below it, the spline between positions may turn back.
_SMALLEST_STEP_SHARE = 0.2


def why_outside(topology: Topology, grid: Grid, tap: ControlledTap) -> Fault | None:
    """None if the transformer and the watched bus are part of the grid."""
    element = tap.transformer
    table = topology.tables[tap.table]
    if tap.element in table.index and not table.at[tap.element, "in_service"]:
        return fault_at(element, "in_service", "is False")
    if element not in grid.branches:
        return fault_at(element, None, "is not connected to the chosen slack")
    if watched_node(topology, tap) < 0:
        return fault_at(element, f"{tap.side}_bus", "is not supplied, so it has no voltage to hold")
    return None


def why_unusable(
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
        findings.flag_row(tap.table, tap.element, "tap_pos", text)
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
    start = starting_position(tables, element)
    if np.isnan(start):
        return fault_at(element, "tap_pos", "is empty; give the position to start from")
    return why_not_listed(tables, element, np.append(whole_positions(tap), start))


def group_faults(
    tables: Tables, group: list[MovingTap], leading: list[MovingTap]
) -> Iterator[Fault]:
    """Of the taps that watch one node. The `leading` ones are those on the first level."""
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
    """Why some of the controller's steps move the voltage against its aim."""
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
