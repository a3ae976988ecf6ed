"""The cuts with which a search begins. Good ones often save all solves but the first."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Bools, Floats
from ..formulation.problem import Problem
from .separation import Separator
from .tuning import Tuning


def at_extremes(problem: Problem, tuning: Tuning) -> Separator:
    """For a band: the imports, and the limits that extreme operation breaks."""
    separator = Separator(problem.network, tuning)
    extremes = problem.controls.extremes(idle_storage=False)
    separator.linearise_at(separator.held_at)
    separator.cut_off(extremes)
    if problem.network.nested and np.isinf(tuning.thinning_from):
        separator.cut_off(extremes[:, ::-1])
    return separator


def at_baseline(problem: Problem, tuning: Tuning, *, with_imports: bool) -> Separator:
    """For a schedule: the limits that the tables' own breaks."""
    controls = problem.controls
    storage = problem.storage
    points = _on_both_sides(controls.nearest_to_baseline)
    separator = Separator(problem.network, tuning, points)
    power = controls.nearest_to_baseline[:, : storage.count]
    separator.always_free[: storage.count] = ~storage.admits(power).all(axis=0)
    # The tables may break a device's rating.
    separator.always_free[controls.circles.p] = True
    separator.always_free[controls.circles.q] = True
    if with_imports:
        separator.linearise_at(points)
    else:
        separator.cut_off(points)
    return separator


def around_baseline(
    problem: Problem, tuning: Tuning, lasting_periods: float, in_window: Bools
) -> Separator:
    """For an offer: the limits that storages break at a power which they can keep up so long.

    Outside the (T) periods `in_window`, the other devices are held on the baseline.
    """
    controls = problem.controls
    storage = problem.storage
    storages = np.s_[..., : storage.count]
    baseline = _on_both_sides(controls.baseline)
    held_at = controls.extremes(idle_storage=False)
    held_at[..., controls.devices :] = baseline[..., controls.devices :]
    strained = held_at.copy()
    held_at[storages] = baseline[storages]
    held_at[~in_window] = baseline[~in_window]
    others = np.s_[~in_window, :, storage.count :]
    strained[others] = baseline[others]
    lasting_power = (storage.capacity / storage.discharging_slope / lasting_periods)[:, None]
    # Storages with an energy demand can trade places with each other.
    lasting_power = np.where(problem.case.storages.has_demand, np.inf, lasting_power)
    strained[storages] = strained[storages].clip(
        baseline[storages] - lasting_power, baseline[storages] + lasting_power
    )

    separator = Separator(problem.network, tuning, held_at)
    if not problem.network.linear:
        separator.pivot_on(problem.network.flow_along(controls.baseline))
    separator.linearise_at(baseline)
    in_rebound = problem.in_rebound[:, None, None]
    separator.cut_off(np.where(in_window[:, None, None] | in_rebound, strained, baseline))
    if problem.rebound is not None:
        # There each edge's point moves toward the other edge.
        separator.cut_off(np.where(in_rebound, strained[:, ::-1], baseline))
        # A bound on the rebound is a limit too, for which the other devices may move.
        is_bounded = np.isfinite(problem.rebound.most).any(axis=0)
        separator.needs_all[problem.in_rebound & is_bounded] = True
    separator.cuts = separator.cuts.with_small_part_at(held_at, tuning.least_sensitivity)
    return separator


def _on_both_sides(x: Floats) -> Floats:
    return np.stack([x, x], axis=1)
