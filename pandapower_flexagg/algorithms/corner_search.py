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

_FORCED = 1e-7  # of the controls' scale: a floor that is less above its ceiling is rounding
_TIE = 4.0  # tolerances: a smaller shortfall that no corner confirms is rounding
_LEAST_DUAL = 1e-9  # among storages without a dual value, the most forced then comes first


def search_corners(
    engine: CuttingPlanes,
    edges: Floats,
    *,
    floor: Floats,
    ceiling: Floats,
    known: Corners,
    done: Bools,
) -> tuple[Corners, Bools]:
    """Failing corners beyond the `known` ones, and (T, 2) where the effort gave no answer.

    Each period and edge has a tree of its own, unless it is `done`. All trees advance together.
    """
    problem = engine.problem
    tuning = engine.tuning
    # (T, s) where no single power suits a storage both when it is empty and when it is full
    forced = floor - ceiling > _FORCED * problem.controls.scale
    closed = done.copy()
    unproven = np.zeros(done.shape, bool)
    spent = np.zeros(done.shape, int)
    seen = set(known.keys())
    roots = Corners.everywhere(problem, EITHER, EITHER)
    no_corners = roots[np.zeros(0, int)]
    failing = no_corners
    nodes = roots[~closed[roots.period, roots.side]]
    while len(nodes):
        spent += _count_per_tree(nodes, len(done))
        level = _Level(engine, nodes, edges, floor=floor, ceiling=ceiling)
        failed = level.failed_nodes()

        # One failing corner settles its tree.
        is_corner = (nodes.pattern[failed] != EITHER).all(axis=1)
        failing += _first_per_tree(nodes[failed[is_corner]], tuning.added_at_once)
        closed[failing.period, failing.side] = True

        children = [no_corners]
        for node in failed[~is_corner]:
            period = nodes.period[node]
            side = nodes.side[node]
            branches = Corners.at(period, side, level.branch(node, forced[period]))
            if len(branches) == 1 and branches.keys()[0] in seen:
                # The node fails, but blames only a corner that holds.
                unproven[period, side] |= level.shortfall[node] > _TIE * problem.controls.tolerance
            children.append(branches)
        nodes = _unseen(Corners.joined(children), seen)

        wanted = _count_per_tree(nodes, len(done))
        wanted[closed] = 0
        unproven |= _beyond_effort(engine, spent, wanted)
        closed |= unproven
        nodes = nodes[~closed[nodes.period, nodes.side]]
    return failing, unproven


class _Level:
    """One batch of nodes, solved in one program."""

    def __init__(
        self,
        engine: CuttingPlanes,
        nodes: Corners,
        edges: Floats,
        *,
        floor: Floats,
        ceiling: Floats,
    ) -> None:
        def formulate(model: Model) -> OperatingPoints:
            points = OperatingPoints(model, nodes.period, nodes.side)
            powers = PowerRange(
                floor=model.variables(floor, floor), ceiling=model.variables(ceiling, ceiling)
            )
            forced_to, self._floor_rows, self._ceiling_rows = serve_corners(
                model, points, nodes, powers
            )
            points.add_grid_constraints(forced_to)
            return points

        verdict = check_feasibility(engine, edges, formulate, jointly=False)
        self.shortfall = verdict.shortfall
        self._served = verdict.served
        self._pattern = nodes.pattern
        self._fixed_at_once = engine.tuning.fixed_at_once
        self._forced_mw = (floor - ceiling)[nodes.period]

        # The dual values say what it costs that each storage may be empty, and that it may be full.
        guard_rows = verdict.points.guard_rows
        is_guarded = guard_rows != ABSENT
        at_lower_edge = (nodes.side == LOWER)[:, None]
        rows_if_empty = np.where(is_guarded & ~at_lower_edge, guard_rows, self._floor_rows)
        rows_if_full = np.where(is_guarded & at_lower_edge, guard_rows, self._ceiling_rows)
        self._cost_if_empty = verdict.solution.dual(rows_if_empty)
        self._cost_if_full = verdict.solution.dual(rows_if_full)

    def failed_nodes(self) -> Ints:
        """The nodes that are not served, the largest shortfall first."""
        failed = np.flatnonzero(~self._served)
        return failed[np.argsort(-self.shortfall[failed])]

    def branch(self, node: int, forced: Bools) -> Ints:
        """The likeliest corner to fail, then patterns that together cover the node."""
        pattern = self._pattern[node]
        cost_if_empty = self._cost_if_empty[node]
        cost_if_full = self._cost_if_full[node]
        costlier_state = np.where(cost_if_full > cost_if_empty, FULL, EMPTY)
        likeliest = np.where(pattern == EITHER, costlier_state, pattern)

        # Fixing a storage helps most where both of its states cost something.
        candidates = np.flatnonzero((pattern == EITHER) & forced)
        score = (np.minimum(cost_if_empty, cost_if_full) + _LEAST_DUAL) * self._forced_mw[node]
        chosen = candidates[np.argsort(-score[candidates])[: self._fixed_at_once]]
        if not len(chosen):
            return likeliest[None]
        patterns = np.tile(pattern, (2 ** len(chosen), 1))
        patterns[:, chosen] = list(product((EMPTY, FULL), repeat=len(chosen)))
        return np.vstack([likeliest, patterns])


def _count_per_tree(nodes: Corners, periods: int) -> Ints:
    """(T, 2) how many of the nodes each period and edge has."""
    count = np.zeros((periods, 2), int)
    np.add.at(count, (nodes.period, nodes.side), 1)
    return count


def _unseen(nodes: Corners, seen: set[bytes]) -> Corners:
    """The nodes that are not in `seen`, once each. They are added to it."""
    fresh = {key: position for position, key in enumerate(nodes.keys()) if key not in seen}
    seen.update(fresh)
    return nodes[np.array(list(fresh.values()), int)]


def _first_per_tree(corners: Corners, count: int) -> Corners:
    """The first `count` corners of each period and edge."""
    tree = 2 * corners.period + corners.side
    same_tree = tree[:, None] == tree
    earlier_in_tree = np.tril(same_tree, -1).sum(axis=1)
    return corners[earlier_in_tree < count]


def _beyond_effort(engine: CuttingPlanes, spent: Ints, wanted: Ints) -> Bools:
    """(T, 2) the trees to give up on, from the nodes that each has `spent` and has `wanted` next.

    If the next program would be too large, the widest trees are given up first.
    """
    tuning = engine.tuning
    beyond = (wanted > 0) & (spent + wanted > tuning.most_corner_nodes)
    narrowest_first = np.argsort(wanted, axis=None)
    next_nodes = np.where(beyond, 0, wanted).ravel()
    entries = np.cumsum(next_nodes[narrowest_first]) * engine.problem.controls.count
    beyond.flat[narrowest_first[entries > tuning.most_corner_entries]] = True
    return beyond
