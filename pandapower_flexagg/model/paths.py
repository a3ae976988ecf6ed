"""Courses of operation that branch: a tree of operating points with the storages' energies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..reading.case import Floats, Ints
from .cuts import HIGH, LOW, Probes
from .objectives import Edges
from .points import Points
from .program import Program, Solution
from .setting import Setting

ROOT = -1


@dataclass(frozen=True)
class Tree:
    """Each node serves one edge in one period, starting from its parent's energies."""

    period: Ints
    side: Ints
    parent: Ints

    @classmethod
    def of_sequences(cls, sides: Ints) -> Tree:
        """One separate path for each row of the (N, T) `sides`."""
        period = np.tile(np.arange(sides.shape[1]), len(sides))
        return cls(period, sides.ravel(), np.where(period == 0, ROOT, np.arange(sides.size) - 1))

    @classmethod
    def of_both_edges(cls, periods: int) -> Tree:
        return cls.of_sequences(np.repeat([[LOW], [HIGH]], periods, axis=1))

    @classmethod
    def complete(cls, first: int, end: int) -> Tree:
        """Every sequence of edges; those with the same beginning share their nodes."""
        depths = np.arange(end - first)
        period = first + np.repeat(depths, 2 ** (depths + 1))
        node = np.arange(len(period))
        return cls(period, node % 2, node // 2 - 1)


def follow(setting: Setting, program: Program, points: Points, before: Ints, after: Ints) -> None:
    """Tie the energies `after` each point to those `before` it."""
    setting.storage.gains_at_most(program, after, before, points.power)
    setting.storage.gains_at_least(program, points.period, after, before, points.power)


class Paths:
    """The program in which a given tree can be followed."""

    def __init__(self, setting: Setting, tree: Tree) -> None:
        self.setting, self.tree = setting, tree

    def build(self, program: Program, edges: Edges) -> None:
        self.grow(program, self.setting.storage.starts(program))
        self.points.obey_grid(self.points.band_edges(edges))

    def grow(self, program: Program, start: Ints) -> None:
        """Add the points and energies, from the (1, s) energies `start`."""
        setting, tree, storage = self.setting, self.tree, self.setting.storage
        self.points = Points(setting, program, tree.period, tree.side)
        self.energy = program.variables(storage.least[tree.period], storage.capacity)
        program.mark_states(self.energy)
        before = np.vstack([self.energy, start])[tree.parent]
        follow(setting, program, self.points, before, self.energy)

    def probes(self, solution: Solution) -> Probes:
        return self.points.probes(solution)

    def plan(self, solution: Solution) -> dict[str, Floats]:
        """The range of the energies that the paths pass through."""
        storage, energy = self.setting.storage, solution[self.energy]
        levels = [energy[self.tree.period == t] for t in range(self.setting.case.periods)]
        return {
            "low": np.vstack([storage.start, *(level.min(axis=0) for level in levels)]),
            "high": np.vstack([storage.start, *(level.max(axis=0) for level in levels)]),
        }
