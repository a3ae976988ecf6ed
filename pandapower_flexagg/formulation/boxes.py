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

from ..core.arrays import Floats, Ints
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


@dataclass(frozen=True)
class Corners(Stacked):
    """K operating points: the period and edge of each, and the states that it serves."""

    period: Ints
    side: Ints
    pattern: Ints  # (K, s)

    @classmethod
    def everywhere(cls, problem: Problem, lower_edge: int, upper_edge: int) -> Corners:
        """One per period and edge, each assuming the same of all storages."""
        periods = problem.case.periods
        side = np.repeat([LOWER, UPPER], periods)
        pattern = np.tile(np.array([lower_edge, upper_edge])[side, None], problem.storage.count)
        return cls(np.tile(np.arange(periods), 2), side, pattern)

    @classmethod
    def at(cls, period: int, side: int, patterns: Ints) -> Corners:
        return cls(np.full(len(patterns), period), np.full(len(patterns), side), patterns)

    def listed(self) -> Corners:
        """All 2^s corners in the place of each of these."""
        patterns = np.array(list(product((EMPTY, FULL), repeat=self.pattern.shape[1])), int)
        period, side = (np.repeat(each, len(patterns)) for each in (self.period, self.side))
        return Corners(period, side, np.tile(patterns, (len(self), 1)))

    def keys(self) -> list[bytes]:
        return [row.tobytes() for row in np.c_[self.period, self.side, self.pattern]]


class PowerRange(NamedTuple):
    floor: Ints  # (T, s)
    ceiling: Ints


class SocBox(NamedTuple):
    low: Ints  # (T, s) energies at each period's end
    high: Ints


def add_power_range(
    model: Model, points: OperatingPoints, corners: Corners, *, share: bool = True
) -> PowerRange:
    """Floors and ceilings. With `share`, a period's two points double as those if they can."""
    periods = model.case.periods
    storage = model.storage
    approximation = model.approximation
    slot = 2 * corners.period + corners.side
    alone = (np.bincount(slot, minlength=2 * periods).reshape(periods, 2) == 1).all(axis=1)
    member = np.zeros(2 * periods, np.int64)
    member[slot] = np.arange(len(corners))
    lower, upper = member.reshape(periods, 2).T
    plain = (corners.pattern[lower] == EMPTY) & (corners.pattern[upper] == FULL)
    reactive = (approximation.upper > approximation.lower)[..., model.problem.controls.devices :]
    one_is_unlimited = ~(approximation.cuts.congested(periods) | reactive.any(axis=2)).all(axis=1)
    shared = (plain | np.reshape(one_is_unlimited, (-1, 1))) & alone[:, None] & share
    floor, ceiling = model.variables(storage.p_min, storage.p_max, (2, 1, 1), where=~shared)
    return PowerRange(
        np.where(shared, points.power[lower], floor), np.where(shared, points.power[upper], ceiling)
    )


def serve_corners(
    model: Model, points: OperatingPoints, corners: Corners, powers: PowerRange
) -> tuple[Ints, Ints, Ints]:
    """Bind each point's powers to its corner.

    Returns what guarded powers can be forced to, and the rows of the floors and of the ceilings.
    """
    pattern = corners.pattern
    lower = (corners.side == LOWER)[:, None]
    power = points.power
    floor = powers.floor[corners.period]
    ceiling = powers.ceiling[corners.period]
    either = pattern == EITHER
    above = (pattern == EMPTY) | (pattern == BOTH) | (either & lower)
    below = (pattern == FULL) | (pattern == BOTH) | (either & ~lower)
    return (
        np.where(either, np.where(lower, ceiling, floor), ABSENT),
        model.add_le([(1.0, floor), (-1.0, power)], where=above & (floor != power)),
        model.add_le([(1.0, power), (-1.0, ceiling)], where=below & (ceiling != power)),
    )


def add_soc_box(
    model: Model, powers: PowerRange, *, bounded: bool = True, around: Floats | None = None
) -> SocBox:
    """The energies that floors and ceilings lead to: low above E_min, and high below E_max.

    They lie on both sides of the (T, s) energies `around`.
    """
    storage = model.storage
    periods = np.arange(model.case.periods)
    shape = powers.floor.shape
    least, most = (storage.least[1:], storage.most[1:]) if bounded else (-np.inf, np.inf)
    below, above = (np.inf, -np.inf) if around is None else (around, around)
    least = np.minimum(least, below)
    most = np.maximum(most, above)
    # A vehicle's energy has no choice before it arrives, and often none after it has left.
    settled = most - least <= 1e-9 * storage.capacity
    low = model.variables(least, np.where(settled, least, below), shape)
    high = model.variables(np.where(settled, most, above), most, shape)
    start = add_start(model)
    add_gain_at_most(model, periods, np.vstack([start, low[:-1]]), powers.floor, low)
    add_gain_at_least(model, periods, np.vstack([start, high[:-1]]), powers.ceiling, high)
    model.named[Variables.SIGNED_POWER] = powers.ceiling
    model.named[Variables.ENERGIES] = np.hstack([low, high])
    model.mark_stages(model.named[Variables.ENERGIES])
    return SocBox(low, high)


def add_soc_trajectory(model: Model, power: Ints) -> SocBox:
    """The energies under (T, s) powers. A lossy storage gets a box around them instead, which
    forgives a wrong guess of a sign."""
    storage = model.storage
    periods = np.arange(model.case.periods)
    start = add_start(model)
    lossy = storage.lossy
    least = storage.least[1:]
    most = storage.most[1:]
    low = model.variables(least, np.where(lossy, np.inf, most))
    high = np.where(lossy, model.variables(-np.inf, most, where=lossy), low)
    before = np.vstack([start, low[:-1]])
    terms: list[Term] = [(1.0, low), (-storage.retention, before), (-storage.charging_slope, power)]
    model.add_eq(terms, where=~lossy)
    add_gain_at_most(model, periods, before, power, low, where=lossy)
    add_gain_at_least(model, periods, np.vstack([start, high[:-1]]), power, high, where=lossy)
    model.named[Variables.SIGNED_POWER] = power
    model.named[Variables.ENERGIES] = np.hstack([low, high])
    model.mark_stages(model.named[Variables.ENERGIES])
    return SocBox(low, high)
