"""How far the tap controllers may have to go, and what a step does there."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Complexes, Floats, Ints
from ..core.case import Case
from .controlled_flow import ControlledFlow
from .controls import Controls
from .local_control import Setting
from .powerflow import PowerFlow
from .quantities import Quantities
from .tap_control import TapController

_LEAST_MVA = 1e-12  # keeps a move of no length from dividing by zero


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
    flow = PowerFlow(replace(case, inverters=None), layout)  # they only shorten the way
    assert flow.tapped is not None
    groups, periods, demand = _hardest_demands(case, flow, layout)
    controlled = ControlledFlow(flow, [TapController(case)])
    in_the_middle = np.zeros((len(groups), len(control.node)))
    setting = Setting(demand, taps.position[periods], asked=np.zeros((len(periods), 0), complex))
    state, solved = controlled.solve(periods, in_the_middle, setting)
    position = state.position

    # A whole step around each position, or the last one within the range.
    down, up = taps.reach(position)
    own_group = np.eye(len(control.node))[groups]
    lower_step = np.maximum(np.minimum(-0.5, up - 1), down)
    controlled_vm = []
    for steps in (lower_step, lower_step + 1):
        change = flow.tapped.change(taps.stepped(position, own_group * steps))
        voltage, converged = flow.solve(periods, demand, change)
        controlled_vm.append(np.abs(voltage[np.arange(len(groups)), control.node[groups]]))
        solved &= converged
    vm_before, vm_after = controlled_vm
    step_pu = control.middle[groups] * np.abs(np.log(vm_after / vm_before))
    return [
        Travel(group=int(groups[point]), position=position[point], step_pu=float(step_pu[point]))
        for point in np.flatnonzero(solved)
    ]


def _hardest_demands(
    case: Case, flow: PowerFlow, layout: Quantities
) -> tuple[Ints, Ints, Complexes]:
    """The groups, periods and demands of the lowest and highest voltages with the taps at rest.

    From the baseline, the devices and errors go as far as the group's transformers can carry.
    """
    taps, control = case.regulation
    assert flow.tapped is not None
    periods = np.tile(np.arange(case.periods), 2)
    change = flow.tapped.change(taps.position[periods])
    baseline, extreme = _demands(case, periods)
    baseline_log_vm = flow.first_guess(periods, baseline, change).real
    extreme_log_vm = flow.first_guess(periods, extreme, change).real

    def branch_powers(demand: Complexes) -> Complexes:
        readings = flow.estimate.readings(periods, demand)
        return readings[:, layout.current_from] + 1j * readings[:, layout.current_to]

    baseline_power = branch_powers(baseline)
    extreme_power = branch_powers(extreme)
    rating = np.minimum(case.grid.rating_from, case.grid.rating_to)
    groups = []
    hardest_periods = []
    demands = []
    for group, node in enumerate(control.node):
        members = np.flatnonzero(control.group == group)
        branches = np.concatenate([taps.branches[member] for member in members])
        share_by_branch = _share_within(
            baseline_power[:, branches], extreme_power[:, branches], rating[branches]
        )
        share = share_by_branch.min(axis=1)
        log_vm = (1 - share) * baseline_log_vm[:, node] + share * extreme_log_vm[:, node]
        for point in (log_vm.argmin(), log_vm.argmax()):
            groups.append(group)
            hardest_periods.append(periods[point])
            demands.append((1 - share[point]) * baseline[point] + share[point] * extreme[point])
    return np.array(groups), np.array(hardest_periods), np.array(demands)


def _demands(case: Case, periods: Ints) -> tuple[Complexes, Complexes]:
    """(2T, n) on the baseline; and with first the least, then the most consumption of P and Q."""
    controls = Controls(case)
    baseline = controls.demand(periods, controls.nearest_to_baseline[periods])

    wants_most = (np.arange(len(periods)) >= case.periods)[:, None]
    unit = controls.unit[periods]
    consumes = np.where(unit.real != 0, unit.real, unit.imag) > 0
    x = np.where(consumes == wants_most, controls.upper[periods], controls.lower[periods])
    extreme = controls.demand(periods, x)

    forecasts = case.forecasts
    error_unit = forecasts.unit[periods]
    error_consumes = error_unit.real > 0
    error = np.where(error_consumes == wants_most, forecasts.high[periods], forecasts.low[periods])
    erring = forecasts.erring
    np.add.at(extreme.T, forecasts.node[erring], (error_unit * error).T[erring])
    return baseline, extreme


def _share_within(start: Complexes, end: Complexes, rating: Floats) -> Floats:
    """The share of the way from one apparent power to another at which it leaves the rating."""
    length = np.maximum(np.abs(end - start), _LEAST_MVA)
    # Turn the plane so that the way runs along the real axis. It then is a chord of the circle.
    turned_start = start * np.conj(end - start) / length
    half_chord = np.sqrt(np.maximum(rating**2 - turned_start.imag**2, 0))
    return np.clip((half_chord - turned_start.real) / length, 0, 1)
