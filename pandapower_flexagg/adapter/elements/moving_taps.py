"""How pandapower's controller moves a tap, and what each step does to the watched voltage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Complexes, Floats
from ...core.case import Element
from ..tables.cleaning import Tables
from ..tables.tap_columns import is_tabulated
from ..tables.tap_control import ControlledTap
from .topology import Topology


@dataclass(frozen=True, eq=False)
class MovingTap:
    """A controlled tap in the grid."""

    settings: ControlledTap
    node: int  # that its controller watches
    start: float
    direction: float  # in which pandapower moves the position when the voltage is too low
    speed: float  # relative to others, how far it moves at a time
    step_pu: float  # nominal
    knots: Floats  # its whole positions
    parameters: Complexes  # of its branches there, as in `Taps`
    effects: Floats  # of each step in that direction on the node's voltage, without load


def starting_position(tables: Tables, element: Element) -> float:
    """The table's `tap_pos`, or else its `tap_neutral`."""
    trafo = tables[element.table].loc[element.row]
    return float(trafo["tap_neutral"] if np.isnan(trafo["tap_pos"]) else trafo["tap_pos"])


def voltage_steps(parameters: Complexes, response: Floats) -> Floats:
    """What each step up the knots does to a node, given its `ratio_response` to the branches."""
    return np.diff(_log_ratios(parameters) @ response)


def whole_positions(tap: ControlledTap) -> Floats:
    """The whole positions that span the tap's range."""
    return np.arange(np.floor(tap.tap_min), np.ceil(tap.tap_max) + 1)


def watched_node(topology: Topology, tap: ControlledTap) -> int:
    """The node whose voltage the controller holds, or -1 outside the chosen islands."""
    bus = topology.tables[tap.table].at[tap.element, f"{tap.side}_bus"]
    return int(topology.bus_node[topology.tables["bus"].index.get_loc(bus)])


def moving_tap(
    topology: Topology, tap: ControlledTap, parameters: Complexes, response: Floats
) -> MovingTap:
    """`response` is the `ratio_response` of all nodes to this transformer's branches."""
    tables = topology.tables
    trafo = tables[tap.table].loc[tap.element]
    node = watched_node(topology, tap)
    in_phase_share = np.cos(np.deg2rad(np.nan_to_num(trafo["tap_step_degree"])))
    reversals = [
        trafo["tap_side"] == "hv",
        tap.side == "hv",
        trafo["tap_step_percent"] < 0,
        in_phase_share < 0,
    ]
    direction = (-1.0) ** sum(map(int, reversals))
    step_pu = abs(trafo["tap_step_percent"] / 100 * in_phase_share)
    listed_steps = np.abs(np.diff(_log_ratios(parameters), axis=0)).max(axis=1)
    if is_tabulated(tables, tap.transformer) and listed_steps.any():
        step_pu = np.fmin(step_pu or np.nan, listed_steps.mean())
    return MovingTap(
        settings=tap,
        node=node,
        start=starting_position(tables, tap.transformer),
        direction=direction,
        speed=1.0 if tap.discrete else _continuous_speed(tables, tap),
        step_pu=float(step_pu),
        knots=whole_positions(tap),
        parameters=parameters,
        effects=direction * voltage_steps(parameters, response[node]),
    )


def _continuous_speed(tables: Tables, tap: ControlledTap) -> float:
    """The steps that a ContinuousTapControl takes per percent of error."""
    trafo = tables[tap.table].loc[tap.element]

    def rated_pu(side: str) -> float:
        return trafo[f"vn_{side}_kv"] / tables["bus"].at[trafo[f"{side}_bus"], "vn_kv"]

    low_side = "mv" if tap.side == "mv" else "lv"
    return float(rated_pu("hv") / rated_pu(low_side) / abs(trafo["tap_step_percent"]))


def _log_ratios(parameters: Complexes) -> Floats:
    """Per position and branch, the logarithm of the ratio's magnitude."""
    return np.log(np.abs(parameters[..., 1]))
