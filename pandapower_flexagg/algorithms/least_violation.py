"""The trajectory that breaks the limits least. It is a start, or the reason for a refusal."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.arrays import Floats
from ..errors import SolverError
from ..formulation.boxes import (
    BOTH,
    Corners,
    PowerRange,
    add_power_range,
    add_soc_box,
    serve_corners,
)
from ..formulation.model import Formulation, Model
from ..formulation.objective import Objective
from ..formulation.points import OperatingPoints, row_sizes
from ..formulation.problem import Problem
from ..lp.program import Solution
from ..lp.solver import CALLED_INFEASIBLE, Solver
from . import first_cuts
from .master import Iterate, Master, Outcome, Phase, Trajectory, Weights
from .sign_proofs import try_other_signs
from .tuning import tuning_for_band

# What gives way first, as prices per MW. A grid limit costs up to 1.
_UNMET_DEMAND_PRICE = 0.02  # of a vehicle or a heat pump, when they are to explain a failure
_FINAL_CHARGE_PRICE = 0.5
_ENERGY_PRICE = 200.0
_BASELINE_PRICE = 2e3
_VOLTAGE_RANGE = 0.02  # pu that weigh as much as a whole rating


@dataclass(frozen=True)
class Energies:
    """(T, s) the range of the storages' energies at each period's end."""

    low: Floats
    high: Floats


class NoTrajectoryError(Exception):
    """No trajectory keeps every limit. `nearest` breaks them least."""

    def __init__(self, problem: Problem, nearest: Outcome[Energies]) -> None:
        self.problem = problem
        self.nearest = nearest


def least_violation(
    problem: Problem, solver: Solver, *, doubtful: bool, corners: Corners | None = None
) -> Trajectory:
    """A feasible trajectory, or `NoTrajectoryError`. For the keywords, see `start.find_start`."""
    master = _master(problem, solver)
    if master.decomposition.active and not problem.network.firm_import:
        # Independent periods solve many times faster, and mostly settle the question.
        power = problem.storage.steered(problem.baseline_power)
        if problem.storage.admits(power).all():
            with suppress(NoTrajectoryError):
                found = _descend(master, partial(_period_by_period, power), doubtful=doubtful)
                return replace(found, discharging=(power < 0) | (problem.storage.p_max <= 0))
        _descend(master, partial(_period_by_period, None), doubtful=doubtful)
    return _exactly(master, partial(_whole_horizon, corners, _ENERGY_PRICE), doubtful=doubtful)


def with_demands_unmet(
    failure: NoTrajectoryError, solver: Solver, corners: Corners | None
) -> NoTrajectoryError:
    """The same failure, shown as the energy demands that are missed within the grid's limits."""
    # A demand that is missed early counts again in every later period.
    price = _UNMET_DEMAND_PRICE / failure.problem.case.periods
    master = _master(failure.problem, solver)
    try:
        with suppress(SolverError):
            _exactly(master, partial(_whole_horizon, corners, price), doubtful=True)
    except NoTrajectoryError as other:
        return other
    return failure


def _master(problem: Problem, solver: Solver) -> Master:
    tuning = tuning_for_band(problem, guaranteed=True)
    return Master(problem, Objective(), solver.built_in(), first_cuts.at_extremes(problem, tuning))


def _add_points(model: Model, corners: Corners | None = None) -> tuple[OperatingPoints, PowerRange]:
    """A point per period and edge, with slack variables on every cut."""
    problem = model.problem
    cuts = model.approximation.cuts
    corners = corners or Corners.everywhere(problem, BOTH, BOTH)
    points = OperatingPoints(model, corners.period, corners.side)
    powers = add_power_range(model, points, corners)
    forced_to, _, _ = serve_corners(model, points, corners, powers)
    # A limit that the devices can hardly move is to blame itself, not those broken to meet it.
    unit = np.where(model.network.limits.is_voltage[cuts.limit], _VOLTAGE_RANGE, 1)
    leverage = np.clip(row_sizes(model, cuts) * problem.controls.span / unit, 0.01, 1)
    edge_price = 1.0 if problem.baseline_import is None else _BASELINE_PRICE
    points.add_grid_constraints(forced_to, np.where(cuts.of_grid, leverage, edge_price))
    return points, powers


def _period_by_period(power: Floats | None, model: Model) -> Callable[[Solution], Energies]:
    """With the storages held at a safe `power` a restriction, and otherwise a relaxation."""
    points, _ = _add_points(model)
    if power is not None:
        model.add_eq([(1.0, points.power)], power[points.period])
    never_out_of_range = Energies(low=model.storage.most[1:], high=model.storage.least[1:])
    return lambda solution: never_out_of_range


def _whole_horizon(
    corners: Corners | None, demand_price: float, model: Model
) -> Callable[[Solution], Energies]:
    """Boxes, by default of an envelope, whose energy limits have slack variables too."""
    storage = model.storage
    hours = model.case.hours
    _, powers = _add_points(model, corners)
    low, high = add_soc_box(model, powers, bounded=False)
    model.add_le([(1.0, low), (-1.0, high)])
    overdrawn_price = np.where(model.case.storages.has_demand, demand_price, _ENERGY_PRICE)
    model.add_slack(model.add_le([(-1.0, low)], -storage.required[1:]), overdrawn_price / hours)
    model.add_slack(model.add_le([(1.0, high)], storage.most[1:]), _ENERGY_PRICE / hours)
    final_charge = model.add_le([(-1.0, low[-1])], -storage.least[-1])
    model.add_slack(final_charge, _FINAL_CHARGE_PRICE / hours)
    return lambda solution: Energies(solution[low], solution[high])


def _exactly(master: Master, formulate: Formulation[Energies], *, doubtful: bool) -> Trajectory:
    """Neither groups nor a coarse solve can show that nothing exists."""
    while True:
        try:
            return _descend(master, formulate, doubtful=doubtful)
        except NoTrajectoryError:
            if not master.decomposition.sharpen():
                raise


def _descend(master: Master, formulate: Formulation[Energies], *, doubtful: bool) -> Trajectory:
    problem = master.problem
    phase = _Descent(master, formulate)
    if not master.run(formulate, phase) or phase.last is None:
        raise SolverError(CALLED_INFEASIBLE)
    last = phase.last
    if phase.is_out_of_range or (last.failed.any() and (phase.needs_slack or doubtful)):
        raise NoTrajectoryError(problem, last.outcome)
    x = last.solution[last.model.main_points.controls].reshape(2, problem.case.periods, -1)
    discharging = last.model.approximation.discharging
    if discharging is None:
        discharging = problem.storage.p_max <= 0
    return Trajectory(x.swapaxes(0, 1), discharging)


class _Descent(Phase[Energies]):
    """Lower the penalty for broken limits, until none is left or it stays put."""

    def __init__(self, master: Master, formulate: Formulation[Energies]) -> None:
        self._master = master
        self._formulate = formulate
        self._tuning = master.tuning
        self.most_iterations = master.tuning.most_iterations
        self.is_out_of_range = False  # the storages' energies
        self.needs_slack = False
        self._effort = 0
        self._penalty = np.inf
        self._excess = np.inf
        self._stays_near = False

    def weights(self, count: int) -> Weights:
        """Its prices are near 1 where other programs have the slack price."""
        proximal = self._tuning.confirming_weight / self._tuning.slack_price
        return Weights(proximal=proximal if self._stays_near else 0.0)

    def is_over(self, count: int, iterate: Iterate[Energies]) -> bool:
        master = self._master
        controls = master.problem.controls
        storage = master.problem.storage
        self._effort += iterate.model.entries + self._tuning.overhead
        flipped = master.signs.follow(iterate.model, iterate.solution)
        energies = iterate.outcome.result
        beyond = np.maximum(storage.least[1:] - energies.low, energies.high - storage.most[1:])
        slack = max(beyond.max(initial=0), iterate.solution[iterate.model.main_points.slack].max())
        self.is_out_of_range = beyond.max(initial=0) > controls.tolerance / 10
        self.needs_slack = slack > controls.tolerance / 10
        if flipped and iterate.model.approximation.discharging is None:
            return False  # the convex hull served only to guess the signs
        if not (self.is_out_of_range or iterate.failed.any()):
            return True

        is_slight = slack <= self._tuning.settled_step * controls.span
        has_stalled = self._has_stalled(iterate, is_slight=is_slight)
        is_converging = iterate.excess < self._excess / 2
        self._penalty = iterate.solution.objective
        self._excess = iterate.excess
        is_stuck = has_stalled or not (iterate.finding.changed or flipped)
        if is_stuck and not try_other_signs(master, self._formulate, iterate.solution).improvable:
            return True
        is_costly = master.decomposition.applies_to(iterate.model)
        is_late = count >= self._tuning.most_extra_iterations
        if self._stays_near and is_costly and is_late and not is_converging:
            return True
        # Without slack all points are equally good, so only a proximal term makes them converge.
        self._stays_near |= is_slight and not master.problem.network.linear
        return False

    def _has_stalled(self, iterate: Iterate[Energies], *, is_slight: bool) -> bool:
        tuning = self._tuning
        penalty = iterate.solution.objective
        noticeable = tuning.unsettled if self._effort > tuning.effort else tuning.stalled
        if self.needs_slack and abs(penalty - self._penalty) <= noticeable * penalty:
            return True
        # More cuts can raise the penalty for long, while the worst limit stays as broken as it is.
        same_excess = abs(iterate.excess - self._excess) < 1e-3 * iterate.excess
        return not is_slight and penalty >= self._penalty and same_excess
