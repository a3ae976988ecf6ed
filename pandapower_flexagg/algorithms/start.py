"""Finding one course that keeps every limit. With it, every method has a band, however narrow."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.arrays import Bools, Floats
from ..errors import SolverError
from ..formulation.boxes import (
    BOTH,
    Corners,
    PowerRange,
    add_power_range,
    add_soc_box,
    serve_corners,
)
from ..formulation.cuts import LOWER, UPPER
from ..formulation.model import Formulation, Model
from ..formulation.points import OperatingPoints, row_sizes
from ..formulation.problem import Problem
from ..lp.program import Solution
from ..lp.solver import CALLED_INFEASIBLE, Solver
from ..network.limits import IMPORT_AT_LEAST, IMPORT_AT_MOST
from .master import Course, Master, Outcome
from .tuning import Tuning


@dataclass(frozen=True)
class Energies:
    low: Floats  # (T, s) at each period's end
    high: Floats


class NoCourse(Exception):
    """No course keeps every limit. `nearest` breaks them least."""

    def __init__(self, problem: Problem, nearest: Outcome[Energies]) -> None:
        self.problem = problem
        self.nearest = nearest


def find_start(
    problem: Problem,
    solver: Solver,
    on_iteration: Callable[[], object],
    *,
    known: Floats | None = None,
    doubtful: bool = False,
    corners: Corners | None = None,
) -> Course:
    """A plain course if one is feasible, or else the one that breaks the limits least.

    The (T, m) `known` controls are tried first. If the problem is `doubtful`, a course that only
    the cuts accept is not enough. Where the devices absorb an error, even a band without width
    needs ranges of energy, so the search uses the method's own `corners`.
    """
    if problem.network.firm_import:
        if course := _absorbing_course(problem):
            return course
        master = Master(problem, None, solver.built_in(), on_iteration=on_iteration)
        return _over_whole_horizon(master, True, corners)
    course = None if known is None else _plain_course(problem, known)
    return (
        course
        or _plain_course(problem, problem.controls.plan)
        or _least_violation(
            Master(problem, None, solver.built_in(), on_iteration=on_iteration), doubtful
        )
    )


def with_needs_unmet(
    failure: NoCourse, solver: Solver, on_iteration: Callable[[], object], corners: Corners | None
) -> NoCourse:
    """The same failure, shown as the needs that cannot be met while the grid keeps its limits."""
    master = Master(failure.problem, None, solver.built_in(), on_iteration=on_iteration)
    # A need that is missed early counts again in every later period.
    price = master.tuning.unmet_need_price / failure.problem.case.periods
    master.tuning = replace(master.tuning, need_price=price)
    try:
        with suppress(SolverError):
            _over_whole_horizon(master, True, corners)
    except NoCourse as other:
        return other
    return failure


def _plain_course(problem: Problem, known: Floats) -> Course | None:
    """Storages on schedule or idle; per period, the others on schedule, at a limit or halfway."""
    controls = problem.controls
    count = problem.storage.count
    periods = problem.case.periods
    plan = np.clip(known, controls.lower, controls.upper)
    least, most = (controls.extreme(way, idle_storage=True) for way in (-1.0, 1.0))
    for wish in (plan[:, :count], *([0 * plan[:, :count]] if plan[:, :count].any() else [])):
        if (power := _steered(problem, wish)) is None:
            continue
        x = plan.copy()
        left = np.arange(periods)
        for others in (plan, most, least, (least + most) / 2):
            x[left] = np.hstack([power, others[:, count:]])[left]
            left = left[~feasible(problem, left, x[left])]
            if not len(left):
                return Course.of(problem, x)
    return None


def _absorbing_course(problem: Problem) -> Course | None:
    """An envelope in which the storages share, by their room, what the others cannot absorb."""
    controls = problem.controls
    storage = problem.storage
    network = problem.network
    x = controls.extremes(idle_storage=True)
    periods = np.arange(problem.case.periods)
    least, most = problem.import_limits if problem.baseline is None else [problem.baseline] * 2

    def reached(side: int) -> tuple[Floats, Bools]:
        flow = network.flow(periods, x[:, side])
        safe = network.keeps_limits(flow)
        return flow.excess[:, IMPORT_AT_LEAST if side else IMPORT_AT_MOST] * (1 - 2 * side), safe

    low, safe = reached(LOWER)
    high, _ = reached(UPPER)
    for share in (0.25, 0.5, 1.0):  # of the way to the other edge, where the grid needs it
        if not safe.all():
            x[~safe, LOWER] += share * (x[:, UPPER] - x[:, LOWER])[~safe]
            low, safe = reached(LOWER)
    idle = storage.energies(x[:, LOWER, : storage.count])
    room = np.maximum([idle - storage.least, storage.most - idle], 0).min(axis=1)
    total = np.maximum(room.sum(axis=1), 1e-300)
    middle = np.clip(low + (high - low) * total[LOWER] / total.sum(), least, most)
    for side, missing in enumerate([np.minimum(middle - low, 0), np.maximum(middle - high, 0)]):
        x[:, side, : storage.count] += 1.1 * missing[:, None] * room[side] / total[side]  # losses
    x = np.clip(x, controls.lower[:, None], controls.upper[:, None])
    low, safe = reached(LOWER)
    high, also_safe = reached(UPPER)
    kept = all(storage.admits(x[:, side, : storage.count]).all() for side in (LOWER, UPPER))
    if kept and (safe & also_safe & (np.maximum(low, least) <= np.minimum(high, most))).all():
        return Course(x, storage.p_max <= 0)
    return None


def _steered(problem: Problem, wish: Floats) -> Floats | None:
    power = problem.storage.steered(wish)
    return power if problem.storage.admits(power).all() else None


def feasible(problem: Problem, periods: np.ndarray, x: Floats, allowance: float = 1.0) -> Bools:
    """Which of the points keep every limit of the grid and the ratings, and meet the baseline."""
    flow = problem.network.flow(periods, x)
    circles = problem.controls.circles
    least, most = problem.import_limits if problem.baseline is None else [problem.baseline] * 2
    miss = np.maximum(
        flow.excess[:, IMPORT_AT_MOST] - most[periods],
        flow.excess[:, IMPORT_AT_LEAST] + least[periods],
    )
    apparent = (
        circles.p_factor[periods] * x[:, circles.p] + circles.q_factor[periods] * x[:, circles.q]
    )
    return (
        problem.network.keeps_limits(flow, allowance)
        & (miss <= allowance * problem.controls.tolerance / 4)
        & (apparent <= circles.rating * (1 + 1e-9)).all(axis=1)
    )


def _add_points(
    tuning: Tuning, model: Model, corners: Corners | None = None
) -> tuple[OperatingPoints, PowerRange]:
    """A point per period and edge, with slack variables on every cut."""
    problem = model.problem
    cuts = model.approximation.cuts
    corners = corners or Corners.everywhere(problem, BOTH, BOTH)
    points = OperatingPoints(model, corners.period, corners.side)
    powers = add_power_range(model, points, corners)
    forced_to, _, _ = serve_corners(model, points, corners, powers)
    # A limit that the devices can hardly move is to blame itself, not those broken to meet it.
    unit = np.where(model.network.limits.is_voltage[cuts.limit], tuning.voltage_range, 1)
    leverage = np.clip(row_sizes(model, cuts) * problem.controls.span / unit, 0.01, 1)
    of_edge = 1.0 if problem.baseline is None else tuning.baseline_price
    points.add_grid_constraints(forced_to, np.where(cuts.edge_factor == 0, leverage, of_edge))
    return points, powers


def _period_by_period(
    tuning: Tuning, power: Floats | None, model: Model
) -> Callable[[Solution], Energies]:
    """With the storages held at a safe `power` a restriction, and otherwise a relaxation."""
    points, _ = _add_points(tuning, model)
    if power is not None:
        model.add_eq([(1.0, points.power)], power[points.period])
    return lambda solution: Energies(model.storage.most[1:], model.storage.least[1:])


def _whole_horizon(
    tuning: Tuning, corners: Corners | None, model: Model
) -> Callable[[Solution], Energies]:
    """Boxes, by default of an envelope, whose energy limits have slack variables too."""
    storage = model.storage
    _, powers = _add_points(tuning, model, corners)
    low, high = add_soc_box(model, powers, bounded=False)
    model.add_le([(1.0, low), (-1.0, high)])
    overdrawn, overfull = model.variables(0.0, np.inf, (2, *low.shape))
    short = model.variables(0.0, np.inf, (storage.count,))
    model.add_le([(-1.0, low), (-1.0, overdrawn)], -storage.required[1:])
    model.add_le([(1.0, high), (-1.0, overfull)], storage.most[1:])
    model.add_le([(-1.0, low[-1]), (-1.0, short)], -storage.least[-1])
    price = np.where(model.case.storages.needy, tuning.need_price, tuning.energy_price)
    model.minimise(price / model.case.hours, overdrawn)
    model.minimise(tuning.energy_price / model.case.hours, overfull)
    model.minimise(tuning.final_price / model.case.hours, short)
    return lambda solution: Energies(solution[low], solution[high])


def _least_violation(master: Master, doubtful: bool) -> Course:
    problem = master.problem
    tuning = master.tuning
    descend = partial(_descend, master, doubtful)
    if master.decomposition.active:
        # Independent periods solve many times faster, and mostly settle the question.
        power = _steered(problem, problem.controls.plan[:, : problem.storage.count])
        if power is not None:
            with suppress(NoCourse):
                course = descend(partial(_period_by_period, tuning, power))
                return replace(course, discharging=(power < 0) | (problem.storage.p_max <= 0))
        descend(partial(_period_by_period, tuning, None))
    return _over_whole_horizon(master, doubtful, None)


def _over_whole_horizon(master: Master, doubtful: bool, corners: Corners | None) -> Course:
    formulate = partial(_whole_horizon, master.tuning, corners)
    while True:
        try:
            return _descend(master, doubtful, formulate)
        except NoCourse:
            # Neither groups nor a coarse solve can show that nothing exists.
            if master.decomposition.in_groups:
                master.decomposition.in_groups = False
            elif not master.decomposition.sharpen():
                raise


def _descend(master: Master, doubtful: bool, formulate: Formulation[Energies]) -> Course:
    problem = master.problem
    tuning = master.tuning
    storage = master.problem.storage
    penalty = np.inf
    effort = 0
    noise = problem.controls.tolerance / 10
    near = None
    excess = np.inf
    for count in range(tuning.most_iterations):
        lines = master.signs.discharging
        if (last := master.iterate(formulate, near, weight=1.0)) is None:
            raise SolverError(CALLED_INFEASIBLE)
        effort += last.model.entries + tuning.overhead
        flipped = master.signs.follow(last.model, last.solution)
        energies = last.outcome.result
        beyond = np.maximum(storage.least[1:] - energies.low, energies.high - storage.most[1:])
        out_of_range = beyond.max(initial=0) > noise
        slack = max(beyond.max(initial=0), last.solution[last.model.points.slack].max())
        if lines is None and flipped:
            continue  # the convex hull was only a guess of the signs
        if not (out_of_range or last.failed.any()):
            break
        before, penalty = (penalty, last.solution.objective)
        earlier, excess = (excess, last.excess)
        small = slack <= tuning.settled_step * problem.controls.span
        enough = tuning.unsettled if effort > tuning.effort else tuning.stalled
        stable = slack > noise and abs(penalty - before) <= enough * penalty
        # More cuts can raise the penalty for long, while the worst limit stays as broken as it is.
        stable |= not small and penalty >= before and abs(excess - earlier) < 1e-3 * excess
        finished = stable or not (last.finding.changed or flipped)
        if finished and not master.try_other_signs(formulate, last).improvable:
            break
        costly = master.decomposition.active and last.model.states is not None
        converging = excess < earlier / 2
        if near and costly and count >= tuning.most_overtime and not converging:
            break
        # Without slack all points are equally good, so only a pull makes them converge.
        near = last if (near or small) and not problem.network.linear else None
    assert last is not None
    if out_of_range or (last.failed.any() and (slack > noise or doubtful)):
        raise NoCourse(problem, last.outcome)
    x = last.solution[last.model.points.controls].reshape(2, problem.case.periods, -1)
    return Course(x.swapaxes(0, 1), storage.p_max <= 0 if lines is None else lines)
