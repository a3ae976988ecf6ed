"""What a map shows of a result: its devices' parts, and the limits that hold it back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.case import Case, Element
from ..diagnostics.gains import Gain
from ..diagnostics.lifts import Limit
from ..results.dispatch import Dispatch, first_step_of
from ..results.flexibility import Flexibility, promise_of
from .ranking import can_be_ranked, ranked_gains

_MOST_NUMBERED = 5
_NOTABLE = 0.02  # of the best gain
_LEAST_MOVE_MW = 1e-5  # less is rounding


class Bottlenecks(NamedTuple):
    """Of one map."""

    numbered: list[Gain]  # the best, in their order
    reached: list[Element]  # all whose limit in the grid is reached


def bottlenecks_of(case: Case, flex: Flexibility, row: int | None) -> Bottlenecks:
    """In all periods, or those that are reached in one."""
    table = flex.limits.dropna(subset="element")
    if row is not None:
        table = table[table["step"] == row]
    pairs = zip(table["table"], table["element"].astype(int), strict=True)
    reached = list(dict.fromkeys(Element(*pair) for pair in pairs))
    gains = ranked_gains(case, flex) if can_be_ranked(flex) else []
    if row is not None:
        gains = [gain for gain in gains if gain.limit.element in reached]
    return Bottlenecks(_best_places(gains), reached)


def _best_places(gains: list[Gain]) -> list[Gain]:
    """Limits in series count once, by what they gain together. Of the storages, only the best."""
    best: list[Gain] = []
    named: set[Limit] = set()
    for gain in sorted(gains, key=lambda gain: -np.fmax(gain.alone, gain.together)):
        is_storage = gain.limit.element.table == "storage"
        has_storage = any(each.limit.element.table == "storage" for each in best)
        if gain.limit not in named and not (is_storage and has_storage):
            best.append(gain)
            named.update(gain.partners)
    worth = [np.fmax(gain.alone, gain.together) for gain in best]
    return best[: min(_MOST_NUMBERED, sum(each >= _NOTABLE * worth[0] for each in worth))]


def parts_in_reserve(case: Case, flex: Flexibility, row: int | None) -> pd.Series:
    """MW by device: its part of the band's width, on average or in one period."""
    promise = promise_of(flex)
    devices = case.devices
    low, high = promise.points[..., : len(devices.elements)]
    if promise.offer is None or promise.terms.baseline is None:
        moves = np.array([high - low])
        widths = np.diff(promise.edges, axis=0)
    else:
        baseline = promise.terms.baseline[0]
        moves = np.array([baseline - low, high - baseline])
        widths = flex.band[["down_mw", "up_mw"]].to_numpy().T
    # An edge's point may go further than what is offered.
    moves = np.maximum(devices.sign * moves, 0)
    parts = moves * (widths / np.maximum(moves.sum(axis=2), _LEAST_MOVE_MW))[..., None]
    is_offered = widths.sum(axis=0) > 0
    chosen = [row] if row is not None else is_offered if is_offered.any() else [0]
    return _by_device(case, parts.sum(axis=0)[chosen].mean(axis=0))


def moves_of(case: Case, dispatch: Dispatch, row: int | None) -> tuple[pd.Series, pd.Series]:
    """MW by device against the tables' schedule: what is curtailed, and all other changes.

    Without a row, the most in any period.
    """
    devices = case.devices
    first = first_step_of(dispatch)
    scheduled = np.clip(devices.p_baseline, devices.p_min, devices.p_max)
    moves = -scheduled[first : first + len(dispatch.setpoints_mw)]
    for number, element in enumerate(devices.elements):
        moves[:, number] += dispatch.profiles[element.table, "p_mw"][element.row].to_numpy()
    moves = moves if row is None else moves[[row]]
    is_curtailed = np.array([each.table == "sgen" for each in devices.elements]) & (moves < 0)
    curtailed = np.abs(moves).max(axis=0, where=is_curtailed, initial=0.0)
    moved = np.abs(moves).max(axis=0, where=~is_curtailed, initial=0.0)
    return _by_device(case, curtailed), _by_device(case, moved)


def _by_device(case: Case, mw: Floats) -> pd.Series:
    """Indexed by table and row, without those that have next to nothing."""
    index = pd.MultiIndex.from_tuples(case.devices.elements, names=Element._fields)
    return pd.Series(mw, index)[mw > _LEAST_MOVE_MW]
