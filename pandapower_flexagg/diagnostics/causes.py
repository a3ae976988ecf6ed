"""What lies behind a miss: a limit in the way of an energy demand, or a voltage that is held."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Bools
from ..core.case import Case, Element
from ..errors import Keyword, Message, shortlist
from ..formulation.problem import Problem
from ..network.base import Flow
from ..network.limits import FIRST_GRID_LIMIT
from .misses import connection_point

_REACHED = 1e-3  # of a limit's excess, or of a power's range
_NOTABLE = 0.02  # of the largest effect that any control has on a limit


def obstacles(problem: Problem, flow: Flow, storage: int, until: int) -> str:
    """The limits that are reached while a storage could charge more, up to the period `until`."""
    controls = problem.controls
    most_power = controls.upper[flow.periods, storage]
    could_charge_more = flow.x[:, storage] < most_power - _REACHED * controls.sizes[storage]
    held_back = (flow.periods <= until) & could_charge_more
    names = _grid_obstacles(problem, flow, storage, held_back)

    imported = flow.values[:, problem.network.layout.imported]
    most_import = problem.import_limits[1][flow.periods]
    at_import_limit = imported > most_import - _REACHED * controls.scale
    if (held_back & at_import_limit).any():
        names.append(f"max_p_mw of {connection_point(problem.case)}")
    return shortlist(dict.fromkeys(names), 3) or "its own max_p_mw and max_e_mwh"


def _grid_obstacles(problem: Problem, flow: Flow, storage: int, held_back: Bools) -> list[str]:
    """The limits that these points reach and that its charging loads, the most frequent first."""
    network = problem.network
    reached = (flow.excess > -_REACHED) & held_back[:, None]
    reached[:, :FIRST_GRID_LIMIT] = False
    point, limit = np.nonzero(reached)
    if not len(point):
        return []
    slopes = network.sensitivities(flow, point, limit)
    is_loaded = slopes[:, storage] > _NOTABLE * np.abs(slopes).max(axis=1)
    in_the_way, counts = np.unique(limit[is_loaded], return_counts=True)
    limits = network.limits
    return [
        f"{limits.name[i]} of {limits.elements[i]}{limits.after_outage(i)}"
        for i in in_the_way[np.argsort(-counts)]
    ]


class Cause(NamedTuple):
    """A `clause` that goes on from "No band exists", and what to do about it."""

    clause: str
    cure: str


def voltage_cause(problem: Problem, misses: pd.DataFrame, flow: Flow) -> Cause | None:
    """Taps and voltage setpoints stay as they are, and that is the usual reason for grid misses."""
    case = problem.case
    if not problem.network.has_voltages or misses.table.eq("storage").all():
        return None
    if "outage" in misses and misses["outage"].ne("").all():
        return Cause(
            " that keeps the limits after every outage",
            Message("Set pandapower's N-1 limits, or list fewer ", Keyword("contingencies"), "."),
        )
    voltages = misses[misses.quantity.str.endswith("vm_pu")]
    if holders := _voltage_holders(case, voltages):
        return Cause(
            f": the voltage setpoint vm_pu of {shortlist(holders)} lies outside its bus's limits",
            "Set vm_pu within them, or widen them.",
        )
    if len(voltages) and case.taps is not None and case.taps.control is not None:
        return Cause(
            " for every voltage that the tap controllers accept, as far as their taps reach",
            "Move or narrow their deadband.",
        )
    if len(voltages) and case.unmodelled_taps:
        return Cause(
            f" at the present tap_pos of {shortlist(case.unmodelled_taps)}, "
            "whose tap controller is not run",
            "Call pp.runpp(net, run_control=True) first, "
            "so that tap_pos is where the controller puts it.",
        )
    if gens := [element for element in case.regulators.elements if element.table == "gen"]:
        return Cause(
            f" at the voltage setpoints vm_pu of {shortlist(gens)}, which stay fixed",
            "If runopp solves this net, "
            "copy the voltages that it finds into gen.vm_pu and ext_grid.vm_pu.",
        )
    return _slack_voltage_cause(problem, voltages, flow)


def _voltage_holders(case: Case, voltages: pd.DataFrame) -> list[Element]:
    """The slacks and generators that hold the voltage at one of the buses with a miss."""
    holders_at: dict[Element, list[Element]] = {}
    for sources in (case.slacks, case.regulators):
        for element, node in zip(sources.elements, sources.node, strict=True):
            holders_at.setdefault(case.grid.buses[node], []).append(element)
    buses = dict.fromkeys(map(Element, voltages.table, voltages.element))
    return [element for bus in buses for element in holders_at.get(bus, [])]


def _slack_voltage_cause(problem: Problem, voltages: pd.DataFrame, flow: Flow) -> Cause | None:
    """If all voltages miss on one side, and the other side has the room to shift them all."""
    shifts = (voltages.limit - voltages.value).to_numpy()
    if not len(shifts) or shifts.min() * shifts.max() <= 0:
        return None
    are_too_high = shifts[0] < 0
    opposite = problem.network.limits.name == ("min_vm_pu" if are_too_high else "max_vm_pu")
    room = -flow.excess[:, opposite].max(initial=-np.inf)
    shift = np.abs(shifts).max()
    if not shift < room:
        return None
    verb = "Lower" if are_too_high else "Raise"
    return Cause(
        f" at the voltage setpoint vm_pu of {shortlist(problem.case.slacks.elements)}",
        f"{verb} it, or move a tap, by a little more than {shift:.2g} pu.",
    )
