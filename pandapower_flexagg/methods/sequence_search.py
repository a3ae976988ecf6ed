"""Branch and bound for a sequence of edges that cannot be followed even when known in advance.

A node fixes the edge in some periods. It is cleared by floors and ceilings as in the Rectangular
model, whose boxes may here be turned inside out: with the future known, a storage can be steered
to the state that it will need. With every period fixed, this test is exact.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from ..model.boxes import EITHER, EMPTY, FULL, Boxes, Corners, chain
from ..model.cuts import HIGH, LOW
from ..model.program import Program
from ..model.setting import Setting
from ..model.shortfall import Shortfall, judge
from ..reading.case import Floats, Ints

_OPEN = 2
_MOST_LISTED_STORAGES = 2  # up to here all corners are listed, which clears more than guards do
_EFFORT = 1_000_000  # variables in all nodes together


class OutOfEffort(Exception):
    """The search has neither found a failing sequence nor ruled one out."""


class SequenceSearch:
    def __init__(self, setting: Setting) -> None:
        self._setting, self._effort = setting, _EFFORT
        if not setting.network.linear:  # each sequence that is found costs many rounds as well
            self._effort //= 10
        count, periods = setting.storage.count, setting.case.periods
        patterns = np.full((1, count), EITHER)
        if count <= _MOST_LISTED_STORAGES:
            patterns = np.array(list(product((EMPTY, FULL), repeat=count)))
        self._corners = Corners.joined(
            [Corners.at(t, side, patterns) for t in range(periods) for side in (LOW, HIGH)]
        )

    def failing_sequence(self, band: tuple[Floats, Floats], known: Ints) -> Ints | None:
        """One that is not among the `known`, or None if all can be followed."""
        seen = {sequence.tobytes() for sequence in known}
        stack = [np.full(self._setting.case.periods, _OPEN)]
        while stack:
            node = stack.pop()
            if node.tobytes() in seen:
                continue
            seen.add(node.tobytes())
            strain = self._strain(node, band)
            if strain is None:
                continue
            open_ = np.flatnonzero(node == _OPEN)
            if not len(open_):
                return node
            suspect = np.where(node == _OPEN, strain.argmax(axis=1), node)
            torn = strain.min(axis=1) + 1e-3 * strain.max(axis=1)
            period = open_[np.argmax(torn[open_])]
            for side in (1 - suspect[period], suspect[period]):
                stack.append(np.where(np.arange(len(node)) == period, side, node))
            stack.append(suspect)
        return None

    def _strain(self, node: Ints, band: tuple[Floats, Floats]) -> Floats | None:
        """None if the node is cleared; else (T, 2) how much each edge is to blame."""
        if self._effort <= 0:
            raise OutOfEffort
        setting, storage, corners = self._setting, self._setting.storage, self._corners
        if (node != _OPEN).all():
            corners = Corners.everywhere(setting, EITHER, EITHER)
        corners = corners[node[corners.period] != 1 - corners.side]

        def build(program: Program) -> Shortfall:
            boxes = Boxes(setting, corners)
            boxes.add_points(program, share=False)
            low, high = chain(setting, program, boxes.floor, boxes.ceiling)
            program.at_most([(1.0, low)], storage.capacity)
            program.at_most([(-1.0, high)], -storage.least)
            return Shortfall(program, boxes.points, band, boxes.forced_to)

        verdict = judge(setting, build, jointly=True)
        self._effort -= verdict.effort
        setting.on_round()
        if verdict.served.all():
            return None
        shortfall, dual = verdict.shortfall, verdict.solution.dual
        strain = np.zeros((len(node), 2))
        blame = dual(shortfall.edge_rows) + 0.1 * shortfall.per_point(dual(shortfall.grid_rows))
        np.add.at(strain, (corners.period, corners.side), blame)
        return strain
