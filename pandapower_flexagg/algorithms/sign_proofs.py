"""Whether other times for charging and discharging would be better than those of a solution."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import SolverError
from ..formulation.model import Approximation, Formulation, Model, Result, Variables
from ..lp.program import Solution
from ..lp.solver import OutOfTimeError
from .arbitrage import cheapest_powers
from .master import Master


class SignProof(NamedTuple):
    """What trying other signs has shown."""

    gap: float  # by which they could lower the program's objective; infinite if not known
    improvable: bool = False  # whether better ones were found, and are now selected


def try_other_signs(
    master: Master, formulate: Formulation[Result], best: Solution | None
) -> SignProof:
    """Prove or improve the signs of the `best` solution; None if the cuts have moved since."""
    choices = master.problem.storage.open_signs.sum() if master.signs.open else 0
    if not choices:
        return SignProof(0.0)
    if not master.objective.ranks_signs(master.problem):
        return SignProof(np.inf)
    if choices <= master.tuning.most_binaries:
        return _with_binaries(master, formulate, best)
    return _by_arbitrage(master, formulate) if master.signs.wastes else SignProof(np.inf)


def _with_binaries(
    master: Master, formulate: Formulation[Result], best: Solution | None
) -> SignProof:
    approximation = master.approximation()
    model, exact = _solve_once(master, formulate, replace(approximation, binaries=True))
    if exact is None:
        return SignProof(np.inf)
    if best is None:
        _, best = _solve_once(master, formulate, approximation)
    return SignProof(
        exact.gap, _is_better(exact, best, model) and master.signs.follow(model, exact)
    )


def _by_arbitrage(master: Master, formulate: Formulation[Result]) -> SignProof:
    """Each storage's own best trajectory at its marginal prices: a Lagrangian relaxation."""
    storage = master.problem.storage
    approximation = master.approximation()
    model, present = _solve_once(master, formulate, approximation)
    if present is None:
        return SignProof(np.inf)
    power = model.named[Variables.SIGNED_POWER]
    matrices = model.matrices()
    prices = matrices.marginal_costs(present, apart_from=model.named[Variables.ENERGIES])[power]
    curvature = matrices.quadratic[power]
    cheapest = cheapest_powers(storage, prices - curvature * present[power], curvature)
    moves = cheapest - present[power]
    savings = -((prices + curvature * moves / 2) * moves).sum(axis=0).clip(max=0.0)
    saving = float(savings.sum())
    if saving <= master.tuning.least_sign_saving * np.abs(prices * cheapest).sum():
        return SignProof(saving)

    changed = (savings > 0) & (cheapest != 0) & storage.open_signs
    discharging = np.where(changed, cheapest < 0, np.asarray(approximation.discharging))
    _, other = _solve_once(master, formulate, replace(approximation, discharging=discharging))
    if other is None or not _is_better(other, present, model):
        return SignProof(saving)
    master.signs.discharging = discharging
    return SignProof(saving, improvable=True)


def _solve_once(
    master: Master, formulate: Formulation[Result], approximation: Approximation
) -> tuple[Model, Solution | None]:
    model, _ = master.build(formulate, approximation)
    try:
        return model, master.solver.solve(model.matrices())
    except OutOfTimeError:
        raise
    except SolverError:  # out of effort; the result stands, and is reported as not exact
        return model, None


def _is_better(solution: Solution, present: Solution | None, model: Model) -> bool:
    noise = 3e-6 * max(abs(solution.objective), model.unit)
    return present is not None and solution.objective < present.objective - noise
