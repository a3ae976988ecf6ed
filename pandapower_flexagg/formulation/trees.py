"""Scenario trees: sequences of edges, with an operating point and energies at each node."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Ints
from .cuts import LOWER, UPPER
from .dynamics import add_dynamics
from .model import Model
from .points import OperatingPoints

ROOT = -1  # the parent of a first node; as an index, it picks the initial energies


@dataclass(frozen=True)
class Tree:
    """A scenario tree. Each node serves one edge in one period, from its parent's energies."""

    period: Ints
    side: Ints
    parent: Ints

    @classmethod
    def of_sequences(cls, sides: Ints) -> Tree:
        """One separate path for each row of the (N, T) `sides`."""
        period = np.tile(np.arange(sides.shape[1]), len(sides))
        parent = np.where(period == 0, ROOT, np.arange(sides.size) - 1)
        return cls(period=period, side=sides.ravel(), parent=parent)

    @classmethod
    def complete(cls, first: int, end: int) -> Tree:
        """Every sequence of edges; those with the same beginning share their nodes."""
        depths = np.arange(end - first)
        period = first + np.repeat(depths, 2 ** (depths + 1))
        node = np.arange(len(period))
        return cls(period=period, side=node % 2, parent=node // 2 - 1)


def both_edges(periods: int) -> Ints:
    """The two sequences that stay on one edge."""
    return np.repeat([[LOWER], [UPPER]], periods, axis=1)


def add_tree(model: Model, tree: Tree, start: Ints) -> tuple[OperatingPoints, Ints]:
    """Xie and Chen's (11) at every node, from the (1, s) `start`. Returns points and energies."""
    points = OperatingPoints(model, tree.period, tree.side)
    storage = model.storage
    points.add_grid_constraints()
    energy = model.variables(storage.least[tree.period + 1], storage.most[tree.period + 1])
    parent_energy = np.vstack([energy, start])[tree.parent]
    add_dynamics(model, tree.period, before=parent_energy, power=points.power, after=energy)
    model.mark_stages(energy)
    return points, energy
