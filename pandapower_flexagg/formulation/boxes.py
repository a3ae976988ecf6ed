"""Boxes of storage energies, and the operating points that serve their corners.

In each period a storage has a `floor`, the least power that keeps it inside the next box when it
starts at the bottom of this one, and a `ceiling`, the most when it starts at the top. They stand
for the energies in Xie and Chen's (22b)-(22d): a corner is served by any operating point that
respects the floors of its empty storages and the ceilings of its full ones.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.stacked import Stacked
from ..lp.program import ABSENT, Term
from .cuts import LOWER, UPPER
from .dynamics import add_gain_at_least, add_gain_at_most, add_start
from .model import Model, Variables
from .points import OperatingPoints
from .problem import Problem

# Which states of a storage one operating point serves. `serve_corners` makes it so.
EMPTY = 0
FULL = 1
EITHER = 2  # any: its state may force its power away from the point, within guard constraints
BOTH = 3  # any: one power, between floor and ceiling, suits them all

_NO_ROOM = 1e-9  # of the capacity: limits of an energy that are this close leave no choice


@dataclass(frozen=True)
class Corners(Stacked):
    """K operating points: the period and edge of each, and the states that it serves."""

    period: Ints
    side: Ints
    pattern: Ints  # (K, s)

    @classmethod
    def everywhere(cls, problem: Problem, lower_edge: int, upper_edge: int) -> Corners:
        """One per period and edge, each assuming the same state of all storages."""
        periods = problem.case.periods
        side = np.repeat([LOWER, UPPER], periods)
        state = np.array([lower_edge, upper_edge])[side]
        pattern = np.tile(state[:, None], problem.storage.count)
        return cls(np.tile(np.arange(periods), 2), side, pattern)

    @classmethod
    def at(cls, period: int, side: int, patterns: Ints) -> Corners:
        """One for each of the (K, s) patterns, all in one period and on one edge."""
        return cls(np.full(len(patterns), period), np.full(len(patterns), side), patterns)

    def listed(self) -> Corners:
        """All 2^s corners in the place of each of these."""
        storages = self.pattern.shape[1]
        patterns = np.array(list(product((EMPTY, FULL), repeat=storages)), int)
        period = np.repeat(self.period, len(patterns))
        side = np.repeat(self.side, len(patterns))
        return Corners(period, side, np.tile(patterns, (len(self), 1)))

    def keys(self) -> list[bytes]:
        """A hashable identity for each."""
        return [row.tobytes() for row in np.c_[self.period, self.side, self.pattern]]


class PowerRange(NamedTuple):
    """The variables of the storages' floors and ceilings."""

    floor: Ints  # (T, s)
    ceiling: Ints


class SocBox(NamedTuple):
    """The variables of the least and the most energy that each storage may hold."""

    low: Ints  # (T, s) energies at each period's end
    high: Ints


def add_power_range(
    model: Model, points: OperatingPoints, corners: Corners, *, share: bool = True
) -> PowerRange:
    """Floors and ceilings.

    With `share`, the lower point's powers are themselves the floors, and the upper point's the
    ceilings, wherever that loses nothing. A floor below its point only helps if both edges must
    guard against forced moves, which an edge without any limit need not.
    """
    periods = model.case.periods
    storage = model.storage
    slot = 2 * corners.period + corners.side
    points_per_edge = np.bincount(slot, minlength=2 * periods).reshape(periods, 2)
    has_two_points = (points_per_edge == 1).all(axis=1)
    point_of_slot = np.zeros(2 * periods, np.int64)
    point_of_slot[slot] = np.arange(len(corners))
    lower_point, upper_point = point_of_slot.reshape(periods, 2).T

    empty_and_full = (corners.pattern[lower_point] == EMPTY) & (
        corners.pattern[upper_point] == FULL
    )
    can_share = empty_and_full | _has_unlimited_edge(model)[:, None]
    shared = can_share & has_two_points[:, None] & share
    floor, ceiling = model.variables(storage.p_min, storage.p_max, (2, 1, 1), where=~shared)
    model.mark_storage_variables(floor, LOWER, model.problem.baseline_power)
    model.mark_storage_variables(ceiling, UPPER, model.problem.baseline_power)
    return PowerRange(
        floor=np.where(shared, points.power[lower_point], floor),
        ceiling=np.where(shared, points.power[upper_point], ceiling),
    )


def _has_unlimited_edge(model: Model) -> Bools:
    """(T) where an edge has neither a cut for a grid limit nor reactive power to choose."""
    approximation = model.approximation
    has_range = approximation.upper > approximation.lower
    chooses_q = has_range[..., model.problem.controls.devices :].any(axis=2)
    limited = approximation.cuts.congested(model.case.periods) | chooses_q
    return np.asarray(~limited.all(axis=1))


def serve_corners(
    model: Model, points: OperatingPoints, corners: Corners, powers: PowerRange
) -> tuple[Ints, Ints, Ints]:
    """Bind each point's powers to its corner.

    Returns what guarded powers can be forced to, and the rows of the floors and of the ceilings.
    """
    pattern = corners.pattern
    on_lower_edge = (corners.side == LOWER)[:, None]
    power = points.power
    floor = powers.floor[corners.period]
    ceiling = powers.ceiling[corners.period]
    either = pattern == EITHER
    keeps_floor = (pattern == EMPTY) | (pattern == BOTH) | (either & on_lower_edge)
    keeps_ceiling = (pattern == FULL) | (pattern == BOTH) | (either & ~on_lower_edge)
    opposite_end = np.where(on_lower_edge, ceiling, floor)
    forced_to = np.where(either, opposite_end, ABSENT)
    # Where the floor or the ceiling is the very same variable as the power, it needs no row.
    floor_rows = model.add_le([(1.0, floor), (-1.0, power)], where=keeps_floor & (floor != power))
    ceiling_rows = model.add_le(
        [(1.0, power), (-1.0, ceiling)], where=keeps_ceiling & (ceiling != power)
    )
    return forced_to, floor_rows, ceiling_rows


def add_soc_box(
    model: Model, powers: PowerRange, *, bounded: bool = True, around: Floats | None = None
) -> SocBox:
    """The energies that floors and ceilings lead to: low above E_min, and high below E_max.

    They lie on both sides of the (T, s) energies `around`.
    """
    storage = model.storage
    periods = np.arange(model.case.periods)
    shape = powers.floor.shape
    low_at_most = np.inf if around is None else around
    high_at_least = -np.inf if around is None else around
    least = np.minimum(storage.least[1:] if bounded else -np.inf, low_at_most)
    most = np.maximum(storage.most[1:] if bounded else np.inf, high_at_least)
    if around is not None and model.problem.rebound is not None:
        # Nothing can be requested before the first window.
        is_early = model.problem.rebound.is_early[:, None]
        least = np.where(is_early, around, least)
        most = np.where(is_early, around, most)
    # A vehicle's energy has no choice before it arrives, and often none after it has left.
    settled = most - least <= _NO_ROOM * storage.capacity
    low = model.variables(least, np.where(settled, least, low_at_most), shape)
    high = model.variables(np.where(settled, most, high_at_least), most, shape)
    on_baseline = storage.energies(model.problem.baseline_power)[1:]
    model.mark_storage_variables(low, LOWER, on_baseline, is_energy=True)
    model.mark_storage_variables(high, UPPER, on_baseline, is_energy=True)

    start = add_start(model)
    low_before = np.vstack([start, low[:-1]])
    high_before = np.vstack([start, high[:-1]])
    add_gain_at_most(model, periods, before=low_before, power=powers.floor, after=low)
    add_gain_at_least(model, periods, before=high_before, power=powers.ceiling, after=high)
    return _named_box(model, low, high, signed_power=powers.ceiling)


def add_soc_trajectory(model: Model, power: Ints, held: Floats | None = None) -> SocBox:
    """The energies under (T, s) powers.

    A lossy storage gets a box around them instead, which forgives a wrong guess of a sign. The
    (T, s) energies `held` are those of storages without any choice, and NaN for the others.
    """
    storage = model.storage
    periods = np.arange(model.case.periods)
    start = add_start(model)
    lossy = storage.lossy
    least = storage.least[1:]
    most = storage.most[1:]
    low_at_most = np.where(lossy, np.inf, most)
    high_at_least = np.full(most.shape, -np.inf)
    if held is not None:
        is_held = ~np.isnan(held)
        least = np.where(is_held, held, least)
        most = np.where(is_held, held, most)
        low_at_most = np.where(is_held, held, low_at_most)
        high_at_least = np.where(is_held, held, high_at_least)
    low = model.variables(least, low_at_most)
    high = np.where(lossy, model.variables(high_at_least, most, where=lossy), low)
    low_before = np.vstack([start, low[:-1]])
    high_before = np.vstack([start, high[:-1]])
    balance: list[Term] = [
        (1.0, low),
        (-storage.retention, low_before),
        (-storage.charging_slope, power),
    ]
    model.add_eq(balance, where=~lossy)
    add_gain_at_most(model, periods, before=low_before, power=power, after=low, where=lossy)
    add_gain_at_least(model, periods, before=high_before, power=power, after=high, where=lossy)
    return _named_box(model, low, high, signed_power=power)


def _named_box(model: Model, low: Ints, high: Ints, *, signed_power: Ints) -> SocBox:
    """Make the energies, and the powers whose signs matter, known to the algorithms."""
    energies = np.hstack([low, high])
    model.named[Variables.SIGNED_POWER] = signed_power
    model.named[Variables.ENERGIES] = energies
    model.mark_stages(energies)
    return SocBox(low, high)
