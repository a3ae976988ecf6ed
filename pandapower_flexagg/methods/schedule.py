"""One trajectory through all periods: the nearest to the tables, or the cheapest at some prices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..algorithms import first_cuts
from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.master import Outcome, Trajectory
from ..algorithms.signs import Signs, TrajectorySigns
from ..algorithms.tuning import tuning_for_schedule
from ..core.arrays import Bools, Floats
from ..core.notes import Kind, Note
from ..formulation.boxes import add_soc_trajectory
from ..formulation.cuts import LOWER
from ..formulation.energy_cost import EnergyCost
from ..formulation.model import Model
from ..formulation.moves import MovedEnergy
from ..formulation.points import BaselinePoints
from ..formulation.problem import Problem
from ..formulation.tariff import Tariff
from ..lp.program import Solution
from ..lp.solver import Solver

_NEGLIGIBLE_SAVING = 5e-3  # of what the storages' energy costs or earns


def formulate(bounded: Bools, model: Model) -> Callable[[Solution], Floats]:
    """Its result is the (T, m) controls. For `bounded`, see `BaselinePoints`."""
    storage = model.storage
    points = BaselinePoints(model, bounded)
    points.add_grid_constraints()
    low, high = add_soc_trajectory(model, points.x[:, : storage.count], _held_energies(model))
    if model.approximation.discharging is None:
        model.add_eq([(1.0, low), (-1.0, high)], where=storage.lossy)
    return lambda solution: solution[points.x]


def _held_energies(model: Model) -> Floats:
    """(T, s) of the storages that are held on a baseline within their limits; else NaN."""
    storage = model.storage
    power = model.problem.controls.nearest_to_baseline[:, : storage.count]
    place = np.s_[:, LOWER, : storage.count]
    approximation = model.approximation
    is_held = (approximation.lower[place] == power) & (approximation.upper[place] == power)
    is_settled = is_held.all(axis=0) & storage.admits(power).all(axis=0)
    return np.where(is_settled, storage.energies(power)[1:], np.nan)


def nearest(
    problem: Problem, forecast: Floats, solver: Solver, start: Trajectory | None
) -> Outcome[Floats]:
    """The safe schedule that moves the least energy. For the `forecast`, see `MovedEnergy`."""
    bounded = _bounded_imports(problem, np.zeros(problem.case.periods))
    tuning = tuning_for_schedule(problem, priced=False)
    if bounded.any():
        tuning = replace(tuning, weigh_losses=True)  # every device bears on the import
    tables = Trajectory.of(problem, problem.controls.nearest_to_baseline)
    discharging = tables.discharging if problem.storage.open_signs.any() else None
    engine = CuttingPlanes(
        problem,
        MovedEnergy(forecast),
        solver,
        first_cuts.at_baseline(problem, tuning, with_imports=bool(bounded.any())),
        start=_single(start),
        signs=Signs(problem.storage, discharging=discharging),
    )
    return _with_own_notes(engine.solve(partial(formulate, bounded)))


def cheapest(
    problem: Problem, tariff: Tariff, solver: Solver, start: Trajectory | None
) -> Outcome[Floats]:
    """The safe schedule with the least cost of import and devices."""
    prices = tariff.energy_prices(problem.case.periods)
    bounded = _bounded_imports(problem, prices)
    bounded[LOWER] |= tariff.peak_price > 0
    tuning = tuning_for_schedule(problem, priced=True)
    cost = EnergyCost(problem, tariff, tuning.fleet_damping)
    signs = TrajectorySigns(problem.storage, stagger=tuning.stagger)
    engine = CuttingPlanes(
        problem,
        cost,
        solver,
        first_cuts.at_baseline(problem, tuning, with_imports=bool(bounded.any())),
        start=_single(start),
        signs=signs,
    )
    outcome = _with_own_notes(engine.solve(partial(formulate, bounded)))
    if cost.is_damped:
        return outcome.noting(Note(Kind.DAMPED))
    saving = engine.sign_gap * cost.unit
    bills = np.abs(prices @ outcome.result[:, : problem.storage.count]).sum()
    is_notable = saving > _NEGLIGIBLE_SAVING * max(bills, cost.unit * problem.controls.scale)
    if outcome.notes or not (signs.wastes and is_notable):
        return outcome
    amount = f" by about {saving * problem.case.hours:.3g} at most" if np.isfinite(saving) else ""
    return outcome.noting(Note(Kind.CHEAPER_SIGNS, amount))


def _bounded_imports(problem: Problem, prices: Floats) -> Bools:
    """(2, T) where a price or a limit needs a bound on the import from above, and from below."""
    least, most = problem.import_limits
    return np.stack([np.isfinite(most) | (prices > 0), np.isfinite(least) | (prices < 0)])


def _single(start: Trajectory | None) -> Trajectory | None:
    """A start has two edges, and a schedule follows the lower one."""
    return start and replace(start, points=start.points[:, [0, 0]])


def _with_own_notes(outcome: Outcome[Floats]) -> Outcome[Floats]:
    """A schedule is never called exact, so only the graver reasons are worth a word."""
    notes = [note for note in outcome.notes if note.kind in (Kind.OUT_OF_TIME, Kind.NARROWED)]
    return replace(outcome, notes=tuple(notes))
