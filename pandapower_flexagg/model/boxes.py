"""Boxes of storage energies, and the operating points that serve their corners.

In each period a storage has a `floor`, the least power that keeps it inside the next box when it
starts at the bottom of this one, and a `ceiling`, the most when it starts at the top. Every state
in the box can be served if, for each corner and edge, some operating point respects the floors of
the empty storages and the ceilings of the full ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..reading.case import Floats, Ints
from .cuts import HIGH, LOW, Probes
from .objectives import Edges
from .points import Points
from .program import ABSENT, Program, Solution
from .setting import Setting

# What one operating point assumes of a storage.
EMPTY, FULL = 0, 1
EITHER = 2  # both, by guard rows
BOTH = 3  # both, with one power between floor and ceiling


@dataclass(frozen=True)
class Corners:
    period: Ints
    side: Ints
    pattern: Ints  # (K, s)

    @classmethod
    def everywhere(cls, setting: Setting, low: int, high: int) -> Corners:
        """One point per period and edge, each assuming the same of all storages."""
        periods = setting.case.periods
        side = np.repeat([LOW, HIGH], periods)
        pattern = np.tile(np.array([low, high])[side, None], setting.storage.count)
        return cls(np.tile(np.arange(periods), 2), side, pattern)

    @classmethod
    def at(cls, period: int, side: int, patterns: Ints) -> Corners:
        return cls(np.full(len(patterns), period), np.full(len(patterns), side), patterns)

    @classmethod
    def joined(cls, parts: Sequence[Corners]) -> Corners:
        columns = zip(*((part.period, part.side, part.pattern) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.period)

    def __getitem__(self, chosen: np.ndarray) -> Corners:
        return Corners(self.period[chosen], self.side[chosen], self.pattern[chosen])

    def __add__(self, other: Corners) -> Corners:
        return Corners.joined([self, other])

    def keys(self) -> list[bytes]:
        return [row.tobytes() for row in np.c_[self.period, self.side, self.pattern]]


def serve(
    program: Program, points: Points, pattern: Ints, floor: Ints, ceiling: Ints
) -> tuple[Ints, Ints, Ints]:
    """Bind each point's powers to its pattern.

    Returns the rows of the floors and of the ceilings, and what guarded powers can be forced to.
    """
    low, floor, ceiling = (
        (points.side == LOW)[:, None],
        floor[points.period],
        ceiling[points.period],
    )
    either = pattern == EITHER
    above = (pattern == EMPTY) | (pattern == BOTH) | (either & low)
    below = (pattern == FULL) | (pattern == BOTH) | (either & ~low)
    power = points.power
    floor_rows = program.at_most([(1.0, floor), (-1.0, power)], where=above & (floor != power))
    ceiling_rows = program.at_most(
        [(1.0, power), (-1.0, ceiling)], where=below & (ceiling != power)
    )
    return floor_rows, ceiling_rows, np.where(either, np.where(low, ceiling, floor), ABSENT)


def chain(
    setting: Setting, program: Program, floor: Ints, ceiling: Ints, *, bounded: bool = True
) -> tuple[Ints, Ints]:
    """The (T, s) bottoms and tops of the boxes, tied to floors and ceilings."""
    storage, periods = setting.storage, np.arange(len(floor))
    low = program.variables(storage.least if bounded else -np.inf, np.inf, floor.shape)
    high = program.variables(-np.inf, storage.capacity if bounded else np.inf, floor.shape)
    program.mark_states(np.hstack([low, high]))
    start = storage.starts(program)
    storage.gains_at_most(program, low, np.vstack([start, low[:-1]]), floor)
    storage.gains_at_least(program, periods, high, np.vstack([start, high[:-1]]), ceiling)
    return low, high


class Boxes:
    """The program for a given set of corners."""

    def __init__(self, setting: Setting, corners: Corners) -> None:
        self.setting, self.corners = setting, corners

    def build(self, program: Program, edges: Edges) -> None:
        self.add_points(program)
        self.reach(edges)
        self.low, self.high = chain(self.setting, program, self.floor, self.ceiling)
        program.at_most([(1.0, self.low), (-1.0, self.high)])

    def add_points(self, program: Program, *, share: bool = True) -> None:
        """With `share`, two points' powers double as floor and ceiling where that costs nothing."""
        setting, corners = self.setting, self.corners
        self.points = points = Points(setting, program, corners.period, corners.side)
        periods, storage = setting.case.periods, setting.storage
        slot = 2 * corners.period + corners.side
        alone = np.bincount(slot, minlength=2 * periods).reshape(periods, 2) == 1
        member = np.zeros(2 * periods, np.int64)
        member[slot] = np.arange(len(corners))
        low, high = member.reshape(periods, 2).T
        plain = (corners.pattern[low] == EMPTY) & (corners.pattern[high] == FULL)
        one_is_unlimited = ~(points.free[low] & points.free[high])
        shared = (plain | one_is_unlimited[:, None]) & alone.all(axis=1)[:, None] & share
        self.floor, self.ceiling = (
            np.where(
                shared,
                points.power[owner],
                program.variables(storage.p_min, storage.p_max, where=~shared),
            )
            for owner in (low, high)
        )
        self.forced_to = serve(program, points, corners.pattern, self.floor, self.ceiling)[2]

    def reach(self, edges: Edges) -> None:
        """Make the points obey the grid and serve the band."""
        self.points.obey_grid(self.points.band_edges(edges), self.forced_to)
        if self.setting.heavy or self.setting.ignores_reactive_losses:
            self.points.spare_reactive_power()

    def probes(self, solution: Solution) -> Probes:
        return self.points.probes(solution)

    def power_limits(self, solution: Solution) -> tuple[Floats, Floats]:
        """The loosest floors and ceilings that the solution's boxes allow."""
        return self.setting.storage.power_limits(solution[self.low], solution[self.high])

    def plan(self, solution: Solution) -> dict[str, Floats]:
        return self.setting.storage.plan(*self.power_limits(solution))
