"""How far all devices together can leave a baseline, if there were no grid."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Floats
from .problem import Problem
from .product import CLOSED, LEAST_BUDGET, Budget


def power_headroom(problem: Problem) -> tuple[Floats, Floats]:
    """(2, T) the MW by which all storages, and all other devices, can leave the baseline."""
    controls = problem.controls
    storages = problem.storage.count
    extremes = controls.extremes(idle_storage=False).swapaxes(0, 1)
    moves = np.abs(extremes - controls.baseline)
    return moves[..., :storages].sum(axis=2), moves[..., storages : controls.devices].sum(axis=2)


def storage_headroom(problem: Problem) -> tuple[Floats, Floats]:
    """(2, T, s) the MW by which each storage can leave the baseline, and the MW times periods."""
    storage = problem.storage
    baseline = problem.baseline_power
    energies = storage.energies(baseline)
    power = np.stack([baseline - storage.p_min, storage.p_max - baseline])
    down = (energies - storage.least)[1:] / storage.discharging_slope
    up = (storage.most - energies)[1:] / storage.charging_slope
    return np.maximum(power, 0), np.maximum([down, up], 0)


def energy_headroom(problem: Problem, budget: Budget | None) -> Floats:
    """(2, T) the reserve, in MW times periods, that all storages can back up to a period's end."""
    _, of_each = storage_headroom(problem)
    room = of_each.sum(axis=2)
    if budget is not None:
        # Reserve that is active only part of the time needs only that part of the energy.
        open_so_far = np.cumsum(budget.windows != CLOSED, axis=1)
        room *= np.maximum(open_so_far / np.maximum(budget.periods, LEAST_BUDGET), 1)
    return room
