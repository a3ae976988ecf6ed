"""Envelope: each storage has a range of power per period that is safe from every state."""

from __future__ import annotations

import numpy as np

from ..model.boxes import BOTH, Boxes, Corners, chain
from ..model.objectives import Edges, Objective
from ..model.program import ABSENT, Program
from ..model.rounds import Outcome, settle
from ..model.setting import Setting
from ..model.staging import solve_boxes
from ..reading.case import Floats, Ints

# The second solve ranks envelopes this far below the band, so that it cannot trade them.
_SECOND_RANK = 1e-5
_ROOM_PRICE = 1e3


def envelope(setting: Setting, objective: Objective) -> Outcome:
    """The best band, then the widest envelopes that keep it: they leave room for cheap dispatch."""
    boxes = _Envelopes(setting, objective.weights)
    outcome = solve_boxes(setting, objective, boxes)
    if not setting.storage.count:
        return outcome
    if not setting.heavy and (setting.network.linear or not setting.large):
        boxes.widening, doubts = True, outcome.doubts
        outcome = settle(setting, objective, boxes, signs="iterated")
        outcome.doubts, outcome.plan = doubts, boxes.plan(outcome.solution)
    limits = outcome.plan["floor"], outcome.plan["ceiling"]
    outcome.plan = setting.storage.plan(*_widen_around(setting, objective.weights, *limits))
    return outcome


class _Envelopes(Boxes):
    def __init__(self, setting: Setting, weights: Floats) -> None:
        super().__init__(setting, Corners.everywhere(setting, BOTH, BOTH))
        self._weights, self.widening = weights, False

    def build(self, program: Program, edges: Edges) -> None:
        self.add_points(program, share=not self.widening)
        self.reach(edges)
        reward = self.widening * _SECOND_RANK * self._weights / self._weights.max()
        self.low, self.high = _add_envelopes(
            self.setting, program, reward, self.floor, self.ceiling
        )


def _add_envelopes(
    setting: Setting, program: Program, reward: Floats, floor: Ints, ceiling: Ints
) -> tuple[Ints, Ints]:
    storage = setting.storage
    low, high = chain(setting, program, floor, ceiling)
    # The energy gained has an envelope too, whatever the state: the boxes never shrink.
    low_before, high_before = (
        np.vstack([np.full(storage.count, ABSENT), box[:-1]]) for box in (low, high)
    )
    program.at_most(
        [
            (1.0, low),
            (-1.0, high),
            (-storage.retention, low_before),
            (storage.retention, high_before),
        ]
    )
    program.minimise(reward[:, None], floor)
    program.minimise(-reward[:, None], ceiling)
    return low, high


def _widen_around(
    setting: Setting, weights: Floats, floor: Floats, ceiling: Floats
) -> tuple[Floats, Floats]:
    """Grow the envelopes while the operating points, which the network has confirmed, stay put."""
    storage, program = setting.storage, setting.program()
    room = 1e-7 * setting.controls.scale
    lower = program.variables(storage.p_min, np.minimum(floor + room, storage.p_max))
    upper = program.variables(np.maximum(ceiling - room, storage.p_min), storage.p_max)
    # The room is for rounding only: spent by many storages at once, it overloads a full line.
    program.relieve(program.at_most([(1.0, lower)], floor), _ROOM_PRICE)
    program.relieve(program.at_most([(-1.0, upper)], -ceiling), _ROOM_PRICE)
    low, high = _add_envelopes(setting, program, weights / weights.max(), lower, upper)
    solution = setting.solver.solve_elastic(program)
    return storage.power_limits(solution[low], solution[high])
