"""Finding one trajectory that keeps every limit. With it, every method has a band, however narrow.

A guess costs a few power flows, and mostly holds. Otherwise `least_violation` searches.
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import Bools, Floats
from ..formulation.boxes import Corners
from ..formulation.cuts import LOWER, UPPER
from ..formulation.problem import Problem
from ..lp.solver import Solver
from ..network.limits import IMPORT_AT_LEAST, IMPORT_AT_MOST
from .least_violation import least_violation
from .master import Trajectory


def find_start(
    problem: Problem,
    solver: Solver,
    *,
    known: Floats | None = None,
    doubtful: bool = False,
    corners: Corners | None = None,
) -> Trajectory:
    """A feasible trajectory, or `NoTrajectoryError` with the one that breaks the limits least.

    The (T, m) `known` controls are tried first. If the problem is `doubtful`, a trajectory that
    only the cuts accept is not enough. Where the devices absorb an error, even a band without width
    needs ranges of energy, so the search uses the method's own `corners`.
    """
    if problem.network.firm_import:
        guess = _absorbing_guess(problem)
        return guess or least_violation(problem, solver, doubtful=True, corners=corners)
    for wish in (known, problem.controls.baseline):
        guess = None if wish is None else _plain_guess(problem, wish)
        if guess is not None:
            return guess
    return least_violation(problem, solver, doubtful=doubtful)


def _plain_guess(problem: Problem, wish: Floats) -> Trajectory | None:
    """Storages as wished or idle; per period, the others as wished, at a limit or halfway."""
    controls = problem.controls
    storage = problem.storage
    wish = np.clip(wish, controls.lower, controls.upper)
    least, most = controls.extremes(idle_storage=True).swapaxes(0, 1)
    wished_powers = [wish[:, : storage.count]]
    if wished_powers[0].any():
        wished_powers.append(np.zeros(storage.p_min.shape))
    for wished_power in wished_powers:
        power = storage.steered(wished_power)
        if not storage.admits(power).all():
            continue
        x = wish.copy()
        left = np.arange(len(x))
        for others in (wish, most, least, (least + most) / 2):
            x[left] = np.hstack([power, others[:, storage.count :]])[left]
            left = left[~problem.is_feasible(problem.network.flow(left, x[left]))]
            if not len(left):
                return Trajectory.of(problem, x)
    return None


def _absorbing_guess(problem: Problem) -> Trajectory | None:
    """An envelope in which the storages share, by their room, what the others cannot absorb."""
    controls = problem.controls
    storage = problem.storage
    storages = np.s_[: storage.count]
    least, most = problem.import_range
    x = controls.extremes(idle_storage=True)

    def edge(side: int) -> tuple[Floats, Bools]:
        """The import that this side reaches whatever happens, and where it keeps the limits."""
        flow = problem.network.flow_along(x[:, side])
        at_worst = (flow.excess[:, IMPORT_AT_MOST], -flow.excess[:, IMPORT_AT_LEAST])[side]
        return at_worst, problem.network.keeps_limits(flow)

    p_min, is_safe = edge(LOWER)
    p_max, _ = edge(UPPER)
    for share in (0.25, 0.5, 1.0):  # of the way to the other edge, where the grid needs it
        if not is_safe.all():
            x[~is_safe, LOWER] += share * (x[:, UPPER] - x[:, LOWER])[~is_safe]
            p_min, is_safe = edge(LOWER)

    idle = storage.energies(x[:, LOWER, storages])
    room = np.maximum([idle - storage.least, storage.most - idle], 0).min(axis=1)
    total_room = np.maximum(room.sum(axis=1), 1e-300)
    setpoint = p_min + (p_max - p_min) * total_room[LOWER] / total_room.sum()
    setpoint = setpoint.clip(least, most)
    missing = np.minimum(setpoint - p_min, 0), np.maximum(setpoint - p_max, 0)
    with_losses = 1.1
    for side in (LOWER, UPPER):
        x[:, side, storages] += with_losses * missing[side][:, None] * room[side] / total_room[side]
    x = np.clip(x, controls.lower[:, None], controls.upper[:, None])

    p_min, lower_is_safe = edge(LOWER)
    p_max, upper_is_safe = edge(UPPER)
    has_import = np.maximum(p_min, least) <= np.minimum(p_max, most)
    has_energy = all(storage.admits(x[:, side, storages]).all() for side in (LOWER, UPPER))
    if has_energy and (lower_is_safe & upper_is_safe & has_import).all():
        return Trajectory(x, storage.p_max <= 0)
    return None
