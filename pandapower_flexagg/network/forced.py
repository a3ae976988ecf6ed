"""Where to check the grid when each storage may or may not be forced away from a point."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from .base import Flow, Network
from .limits import FIRST_GRID_LIMIT
from .screening import MOST_FOR_CORNERS, OWN_FLOW, ROOM


def forced_flow(network: Network, periods: Ints, x: Floats, moves: Floats) -> tuple[Ints, Flow]:
    """The flow at each of K points, and at the worst corners of their (K, s) storage `moves`.

    Returns the point that each row of the flow belongs to; the first K rows are the points.
    """
    count, moving = len(x), np.flatnonzero(moves.any(axis=1))
    origin = np.r_[np.arange(count), moving]
    flow = network.flow(periods[origin], np.vstack([x, _moved(x[moving], moves[moving])]))
    if not len(moving):
        return origin, flow
    far = count + np.arange(len(moving))
    turned = _against_losses(network, flow, moving, far, moves[moving])
    huge = moves.shape[1] * network.case.fixed_demand.size > MOST_FOR_CORNERS
    owners, corners = list[int](), list[Floats]()
    for point, end, patterns in zip(moving.tolist(), far.tolist(), turned, strict=True):
        move = moves[point]
        if not network.one_way:
            patterns = np.vstack([patterns, _mixed_signs(network, flow.excess[point], move)])
        elif not huge:
            patterns = np.vstack([patterns, _subtrees(network, flow, point, end)])
        patterns = patterns & (move != 0)
        mixed = patterns[patterns.any(axis=1) & (patterns != (move != 0)).any(axis=1)]
        for pattern in {row.tobytes(): row for row in mixed}.values():
            owners.append(point)
            corners.append(move * pattern)
    if network.one_way and huge:
        _surcharge(network, flow, moving, far)
    if not owners:
        return origin, flow
    more = network.flow(periods[owners], _moved(x[owners], np.array(corners)))
    return np.r_[origin, owners], flow + more


def _against_losses(
    network: Network, flow: Flow, near: Ints, far: Ints, moves: Floats
) -> list[Bools]:
    """For each point, the worst corners of its voltages where losses may turn an effect around."""
    limits = network.limits
    voltages = np.flatnonzero(limits.is_voltage)
    room = ROOM * (np.abs(moves) @ network.storage_reversal)[:, limits.quantity[voltages]]
    excess = np.maximum(flow.excess[near], flow.excess[far])
    close = (room > network.tolerance) & (excess[:, voltages] + room > 0)
    if not close.any():
        return [np.zeros((0, moves.shape[1]), bool)] * len(near)
    some = close.any(axis=1)
    ends = flow.values[near[some]], flow.values[far[some]]
    close[some] &= ~limits.outdone(flow.periods[near[some]], *ends)[:, voltages]
    point, limit = np.nonzero(close)[0], voltages[np.nonzero(close)[1]]
    worse = np.where(flow.excess[far[point], limit] < excess[point, limit], near[point], far[point])
    rising = network.sensitivities(flow, worse, limit)[:, : moves.shape[1]] * moves[point] > 0
    return np.split(rising, np.searchsorted(point, np.arange(1, len(near))))


def _moved(x: Floats, moves: Floats) -> Floats:
    x = x.copy()
    x[:, : moves.shape[1]] += moves
    return x


def _surcharge(network: Network, flow: Flow, near: Ints, far: Ints) -> None:
    """Storages elsewhere change a branch's current by no more than they change its voltage."""
    grid, limits, voltage = network.case.grid, network.limits, network.layout.voltage
    branch = limits.branch[limits.is_current]
    shift = np.abs(flow.values[far][:, voltage] - flow.values[near][:, voltage])
    bend = np.minimum(shift[:, grid.from_node], shift[:, grid.to_node])[:, branch]
    for points in (near, far):
        place = np.ix_(points, limits.is_current)
        flow.excess[place] += ROOM * bend * (1 + flow.excess[place])


def _subtrees(network: Network, flow: Flow, near: int, far: int) -> Bools:
    """In a tree, all or none is the worst, except that voltages also bend currents a little."""
    limits, voltage = network.limits, network.layout.voltage
    bend = ROOM * np.abs(flow.values[far, voltage] - flow.values[near, voltage]).max()
    close = limits.is_current & (np.maximum(flow.excess[near], flow.excess[far]) > -bend)
    below = np.abs(network.storage_effect[limits.quantity[close]]) > OWN_FLOW
    return np.vstack([below, ~below])


def _mixed_signs(network: Network, excess: Floats, move: Floats) -> Bools:
    effect = network.storage_effect[network.limits.quantity] * move
    swing = np.maximum(np.maximum(effect, 0).sum(axis=1), np.maximum(-effect, 0).sum(axis=1))
    close = excess + ROOM * swing * np.abs(network.limits.factor) > 0
    close[:FIRST_GRID_LIMIT] = False
    return np.vstack([effect[close] > 0, effect[close] < 0])
