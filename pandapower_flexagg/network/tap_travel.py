"""How far the tap controllers may have to go, and what a step does there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Complexes, Floats, Ints
from ..core.case import Case
from .controlled_flow import ControlledFlow
from .controls import Controls
from .local_control import Setting
from .powerflow import PowerFlow
from .quantities import Quantities
from .tap_control import TapController


@dataclass(frozen=True)
class Travel:
    """The taps where one controlled voltage needs the most raising, or the most lowering."""

    group: int
    position: Floats  # (g)
    step_pu: float  # by which a step of the group moves its voltage there


def farthest_travel(case: Case) -> list[Travel]:
    """Both ends for each controlled voltage, but for those that have no power flow."""
    taps, control = case.regulation
    layout = Quantities(case)
    flow = PowerFlow(case, layout)
    assert flow.tapped is not None
    groups, periods, demand = _hardest_demands(case, flow, layout)
    controlled = ControlledFlow(flow, [TapController(case)])
    in_the_middle = np.zeros((len(groups), len(control.node)))
    given = Setting(demand, taps.position[periods])
    state, solved = controlled.solve(periods, in_the_middle, given)
    position = state.position

    # A whole step around each position, or the last one within the range.
    down, up = taps.reach(position)
    own = np.eye(len(control.node))[groups]
    below = np.maximum(np.minimum(-0.5, up - 1), down)
    watched = []
    for steps in (below, below + 1):
        change = flow.tapped.change(taps.stepped(position, own * steps))
        voltage, converged = flow.solve(periods, demand, change)
        watched.append(np.abs(voltage[np.arange(len(groups)), control.node[groups]]))
        solved &= converged
    step_pu = control.middle[groups] * np.abs(np.log(watched[1] / watched[0]))
    return [
        Travel(int(groups[point]), position[point], float(step_pu[point]))
        for point in np.flatnonzero(solved)
    ]


def _hardest_demands(
    case: Case, flow: PowerFlow, layout: Quantities
) -> tuple[Ints, Ints, Complexes]:
    """The groups, periods and demands of the lowest and highest voltages with the taps at rest.

    From the plan, the devices and errors go as far as the group's transformers can carry.
    """
    taps, control = case.regulation
    assert flow.tapped is not None
    periods = np.tile(np.arange(case.periods), 2)
    change = flow.tapped.change(taps.position[periods])
    planned, extreme = _demands(case, periods)
    voltages = [flow.first_guess(periods, each, change).real for each in (planned, extreme)]
    powers = []
    for demand in (planned, extreme):
        readings = flow.estimate.readings(periods, demand)
        powers.append(readings[:, layout.current_from] + 1j * readings[:, layout.current_to])
    groups = []
    chosen = []
    demands = []
    for group, node in enumerate(control.node):
        members = np.flatnonzero(control.group == group)
        branches = np.concatenate([taps.branches[member] for member in members])
        rating = np.minimum(case.grid.rating_from, case.grid.rating_to)[branches]
        share = _share_within(powers[0][:, branches], powers[1][:, branches], rating).min(axis=1)
        voltage = (1 - share) * voltages[0][:, node] + share * voltages[1][:, node]
        for point in (voltage.argmin(), voltage.argmax()):
            groups.append(group)
            chosen.append(periods[point])
            demands.append((1 - share[point]) * planned[point] + share[point] * extreme[point])
    return np.array(groups), np.array(chosen), np.array(demands)


def _demands(case: Case, periods: Ints) -> tuple[Complexes, Complexes]:
    """(2T, n) on the plan; and with first the least, then the most consumption of P and Q."""
    controls = Controls(case)
    most = (np.arange(len(periods)) >= case.periods)[:, None]
    unit = controls.unit[periods]
    consumes = np.where(unit.real != 0, unit.real, unit.imag) > 0
    x = np.where(consumes == most, controls.upper[periods], controls.lower[periods])
    extreme = controls.demand(periods, x)
    forecasts = case.forecasts
    unit = forecasts.unit[periods]
    error = np.where((unit.real > 0) == most, forecasts.high[periods], forecasts.low[periods])
    erring = forecasts.erring
    np.add.at(extreme.T, forecasts.node[erring], (unit * error).T[erring])
    return controls.demand(periods, controls.nearest_to_baseline[periods]), extreme


def _share_within(start: Complexes, end: Complexes, rating: Floats) -> Floats:
    """The share of the way from one apparent power to another at which it leaves the rating."""
    length = np.maximum(np.abs(end - start), 1e-12)
    along = start * np.conj(end - start) / length
    inside = np.sqrt(np.maximum(rating**2 - along.imag**2, 0))
    return np.clip((inside - along.real) / length, 0, 1)
