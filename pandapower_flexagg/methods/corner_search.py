"""Branch and bound for corners of the state boxes from which an edge cannot be served.

A node fixes some storages as empty or full and guards the rest. If one operating point serves the
node, it serves every corner below it. Otherwise the dual values tell which storages to fix next,
and which corner is the likeliest to fail.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from ..model.boxes import EITHER, EMPTY, FULL, Corners, serve
from ..model.cuts import LOW
from ..model.points import Points
from ..model.program import ABSENT, Program
from ..model.setting import Setting
from ..model.shortfall import Shortfall, judge
from ..reading.case import Bools, Floats, Ints

_FIXED_AT_ONCE = 2
_MOST_NODES = 400  # per period and edge: enough for every corner of eight forced storages
_MOST_LEVEL_ENTRIES = 60_000  # nodes times controls in one program
_ADDED_AT_ONCE = 3


def search_corners(
    setting: Setting, band: tuple[Floats, Floats], floor: Floats, ceiling: Floats, known: Corners
) -> tuple[Corners, Bools]:
    """Failing corners beyond the `known` ones, and (T, 2) where the effort gave no answer."""
    periods = setting.case.periods
    unproven, spent = np.zeros((periods, 2), bool), np.zeros((periods, 2), int)
    closed = np.zeros((periods, 2), bool)
    guards = known[(known.pattern == EITHER).all(axis=1)]
    closed[guards.period, guards.side] = True
    forced = floor - ceiling > 1e-7 * setting.controls.scale
    nodes, seen = Corners.everywhere(setting, EITHER, EITHER), set(known.keys())
    failing = nodes[np.zeros(0, int)]
    while len(nodes := nodes[~closed[nodes.period, nodes.side]]):
        np.add.at(spent, (nodes.period, nodes.side), 1)
        level = _Level(setting, nodes, band, floor, ceiling)
        failed = np.flatnonzero(~level.served)
        failed = failed[np.argsort(-level.paid[failed])]
        is_corner = (nodes.pattern[failed] != EITHER).all(axis=1)
        failing += _first_few(nodes[failed[is_corner]])
        closed[failing.period, failing.side] = True

        children = [nodes[np.zeros(0, int)]]
        for node in failed[~is_corner]:
            period, side = nodes.period[node], nodes.side[node]
            patterns = level.below(node, forced[period])
            if len(patterns) == 1 and Corners.at(period, side, patterns).keys()[0] in seen:
                # The node fails and blames a corner that holds: a tie within rounding.
                unproven[period, side] |= level.paid[node] > 4 * setting.controls.tolerance
            children.append(Corners.at(period, side, patterns))
        nodes = _unseen(Corners.joined(children), seen)
        wanted = np.zeros((periods, 2), int)
        np.add.at(wanted, (nodes.period, nodes.side), 1)
        wanted[closed] = 0
        unproven |= _beyond_effort(setting, spent, wanted)
        closed |= unproven
    return failing, unproven


class _Level:
    """One batch of nodes, solved in one program."""

    def __init__(
        self,
        setting: Setting,
        nodes: Corners,
        band: tuple[Floats, Floats],
        floor: Floats,
        ceiling: Floats,
    ) -> None:
        rows = list[Ints]()

        def build(program: Program) -> Shortfall:
            points = Points(setting, program, nodes.period, nodes.side)
            limits = (program.variables(value, value) for value in (floor, ceiling))
            *rows[:], forced_to = serve(program, points, nodes.pattern, *limits)
            return Shortfall(program, points, band, forced_to)

        verdict = judge(setting, build, jointly=False)
        self._pattern, self.served, self.paid = nodes.pattern, verdict.served, verdict.paid
        guard_rows, low = verdict.shortfall.points.guard_rows, (nodes.side == LOW)[:, None]
        guarded = guard_rows != ABSENT
        # What it costs that each storage may be empty, and that it may be full.
        self._empty = verdict.solution.dual(np.where(guarded & ~low, guard_rows, rows[0]))
        self._full = verdict.solution.dual(np.where(guarded & low, guard_rows, rows[1]))
        self._forced_by = (floor - ceiling)[nodes.period]

    def below(self, node: int, forced: Bools) -> Ints:
        """The likeliest corner to fail, then patterns that together cover the node."""
        pattern, empty, full = self._pattern[node], self._empty[node], self._full[node]
        suspect = np.where(pattern == EITHER, np.where(full > empty, FULL, EMPTY), pattern)
        open_ = np.flatnonzero((pattern == EITHER) & forced)
        gain = ((np.minimum(empty, full) + 1e-9) * self._forced_by[node])[open_]
        chosen = open_[np.argsort(-gain)[:_FIXED_AT_ONCE]]
        if not len(chosen):
            return suspect[None]
        patterns = np.tile(pattern, (2 ** len(chosen), 1))
        patterns[:, chosen] = list(product((EMPTY, FULL), repeat=len(chosen)))
        return np.vstack([suspect, patterns])


def _unseen(nodes: Corners, seen: set[bytes]) -> Corners:
    fresh = {key: position for position, key in enumerate(nodes.keys()) if key not in seen}
    seen.update(fresh)
    return nodes[np.array(list(fresh.values()), int)]


def _first_few(corners: Corners) -> Corners:
    slot = 2 * corners.period + corners.side
    earlier = np.tril(slot[:, None] == slot, -1).sum(axis=1)
    return corners[earlier < _ADDED_AT_ONCE]


def _beyond_effort(setting: Setting, spent: Ints, wanted: Ints) -> Bools:
    """Give up on the widest searches first."""
    beyond = (wanted > 0) & (spent + wanted > _MOST_NODES)
    order = np.argsort(wanted, axis=None)
    entries = np.cumsum((wanted * ~beyond).ravel()[order]) * setting.controls.count
    beyond.ravel()[order[entries > _MOST_LEVEL_ENTRIES]] = True
    return beyond
