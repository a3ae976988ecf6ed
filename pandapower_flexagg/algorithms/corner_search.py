"""Branch and bound for corners of the state boxes from which an edge cannot be served.

A node fixes some storages as empty or full and guards the rest. If one operating point serves the
node, it serves every corner below it. Otherwise the dual values tell which storages to fix next,
and which corner is the likeliest to fail.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..formulation.boxes import EITHER, EMPTY, FULL, Corners, PowerRange, serve_corners
from ..formulation.cuts import LOWER
from ..formulation.model import Model
from ..formulation.points import OperatingPoints
from ..lp.program import ABSENT
from .cutting_planes import CuttingPlanes
from .subproblem import check_feasibility


def search_corners(
    engine: CuttingPlanes,
    edges: Floats,
    floor: Floats,
    ceiling: Floats,
    known: Corners,
    done: Bools,
) -> tuple[Corners, Bools]:
    """Failing corners beyond the `known` ones, and (T, 2) where the effort gave no answer."""
    problem = engine.problem
    closed = done.copy()
    periods = problem.case.periods
    unproven = np.zeros((periods, 2), bool)
    spent = np.zeros((periods, 2), int)
    forced = floor - ceiling > 1e-7 * problem.controls.scale
    nodes = Corners.everywhere(problem, EITHER, EITHER)
    seen = set(known.keys())
    failing = nodes[np.zeros(0, int)]
    while len(nodes := nodes[~closed[nodes.period, nodes.side]]):
        np.add.at(spent, (nodes.period, nodes.side), 1)
        level = _Level(engine, nodes, edges, floor, ceiling)
        failed = np.flatnonzero(~level.served)
        failed = failed[np.argsort(-level.shortfall[failed])]
        is_corner = (nodes.pattern[failed] != EITHER).all(axis=1)
        failing += _first_few(nodes[failed[is_corner]], engine.tuning.added_at_once)
        closed[failing.period, failing.side] = True

        children = [nodes[np.zeros(0, int)]]
        for node in failed[~is_corner]:
            period = nodes.period[node]
            side = nodes.side[node]
            patterns = level.below(node, forced[period])
            if len(patterns) == 1 and Corners.at(period, side, patterns).keys()[0] in seen:
                # The node fails and blames a corner that holds: a tie within rounding.
                unproven[period, side] |= level.shortfall[node] > 4 * problem.controls.tolerance
            children.append(Corners.at(period, side, patterns))
        nodes = _unseen(Corners.joined(children), seen)
        wanted = np.zeros((periods, 2), int)
        np.add.at(wanted, (nodes.period, nodes.side), 1)
        wanted[closed] = 0
        unproven |= _beyond_effort(engine, spent, wanted)
        closed |= unproven
    return failing, unproven


class _Level:
    """One batch of nodes, solved in one program."""

    def __init__(
        self, engine: CuttingPlanes, nodes: Corners, edges: Floats, floor: Floats, ceiling: Floats
    ) -> None:
        self._fixed_at_once = engine.tuning.fixed_at_once
        rows = list[Ints]()

        def formulate(model: Model) -> OperatingPoints:
            points = OperatingPoints(model, nodes.period, nodes.side)
            powers = PowerRange(*(model.variables(value, value) for value in (floor, ceiling)))
            forced_to, *rows[:] = serve_corners(model, points, nodes, powers)
            points.add_grid_constraints(forced_to)
            return points

        verdict = check_feasibility(engine, edges, formulate, jointly=False)
        self._pattern = nodes.pattern
        self.served = verdict.served
        self.shortfall = verdict.shortfall
        guard_rows = verdict.points.guard_rows
        low = (nodes.side == LOWER)[:, None]
        guarded = guard_rows != ABSENT
        # What it costs that each storage may be empty, and that it may be full.
        self._empty = verdict.solution.dual(np.where(guarded & ~low, guard_rows, rows[0]))
        self._full = verdict.solution.dual(np.where(guarded & low, guard_rows, rows[1]))
        self._forced_by = (floor - ceiling)[nodes.period]

    def below(self, node: int, forced: Bools) -> Ints:
        """The likeliest corner to fail, then patterns that together cover the node."""
        pattern = self._pattern[node]
        empty = self._empty[node]
        full = self._full[node]
        suspect = np.where(pattern == EITHER, np.where(full > empty, FULL, EMPTY), pattern)
        open_ = np.flatnonzero((pattern == EITHER) & forced)
        gain = ((np.minimum(empty, full) + 1e-9) * self._forced_by[node])[open_]
        chosen = open_[np.argsort(-gain)[: self._fixed_at_once]]
        if not len(chosen):
            return suspect[None]
        patterns = np.tile(pattern, (2 ** len(chosen), 1))
        patterns[:, chosen] = list(product((EMPTY, FULL), repeat=len(chosen)))
        return np.vstack([suspect, patterns])


def _unseen(nodes: Corners, seen: set[bytes]) -> Corners:
    fresh = {key: position for position, key in enumerate(nodes.keys()) if key not in seen}
    seen.update(fresh)
    return nodes[np.array(list(fresh.values()), int)]


def _first_few(corners: Corners, count: int) -> Corners:
    slot = 2 * corners.period + corners.side
    earlier = np.tril(slot[:, None] == slot, -1).sum(axis=1)
    return corners[earlier < count]


def _beyond_effort(engine: CuttingPlanes, spent: Ints, wanted: Ints) -> Bools:
    """Give up on the widest searches first."""
    beyond = (wanted > 0) & (spent + wanted > engine.tuning.most_corner_nodes)
    order = np.argsort(wanted, axis=None)
    entries = np.cumsum((wanted * ~beyond).ravel()[order]) * engine.problem.controls.count
    beyond.ravel()[order[entries > engine.tuning.most_corner_entries]] = True
    return beyond
