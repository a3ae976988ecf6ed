"""Where to check the grid when each storage may or may not be forced away from a point."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from .base import Flow, Network
from .limits import FIRST_GRID_LIMIT
from .scenarios import Scenarios
from .screening import FAR, MOST_FOR_CORNERS, OWN_FLOW, REACTIVE_LOSSES, ROOM
from .worst_case import Box
from .worst_of import Piece, WorstOf


def forced_flow(network: Network, periods: Ints, x: Floats, moves: Floats) -> tuple[Ints, Flow]:
    """The flow at each of K points, and at the worst cases within their (K, s) storage `moves`.

    Returns the point that each row of the flow belongs to; the first K rows are the points.
    """
    if isinstance(network, WorstOf):
        return _in_each_grid(network, periods, x, moves)
    count = len(x)
    moving = np.flatnonzero(moves.any(axis=1))
    origin = np.r_[np.arange(count), moving]
    flow = network.flow(periods[origin], np.vstack([x, _moved(x[moving], moves[moving])]))
    if not len(moving):
        return origin, flow
    far = count + np.arange(len(moving))
    if not network.linear:
        searched = _against_losses(network, flow, np.array([moving, far]), moves[moving])
        flow = searched.with_bounds()
        origin = np.r_[origin, moving[searched.owner[len(origin) :]]]
    huge = moves.shape[1] * network.case.fixed_demand.size > MOST_FOR_CORNERS
    owners = list[int]()
    corners = list[Floats]()
    for point, end in zip(moving.tolist(), far.tolist(), strict=True):
        move = moves[point]
        if not network.one_way:
            patterns = _mixed_signs(network, flow.excess[point], move)
        elif not huge:
            patterns = _subtrees(network, flow, point, end)
        else:
            break
        patterns = patterns & (move != 0)
        mixed = patterns[patterns.any(axis=1) & (patterns != (move != 0)).any(axis=1)]
        for pattern in {row.tobytes(): row for row in mixed}.values():
            owners.append(point)
            corners.append(move * pattern)
    if network.one_way and huge:
        _add_safety_margin(network, flow, moving, far)
    if not owners:
        return origin, flow
    more = network.flow(periods[owners], _moved(x[owners], np.array(corners)))
    return np.r_[origin, owners], flow + more


def _in_each_grid(network: WorstOf, periods: Ints, x: Floats, moves: Floats) -> tuple[Ints, Flow]:
    """Each grid has worst cases of its own, which the others need not solve."""
    moving = np.flatnonzero(moves.any(axis=1))
    common = np.r_[np.arange(len(x)), moving]
    if not len(moving):
        return common, network.flow(periods, x)
    origins = [common]
    pieces = []
    for number, part in enumerate(network.parts):
        points = np.flatnonzero(part.periods[periods])
        if not len(points):
            continue
        origin, flow = forced_flow(part.model, periods[points], x[points], moves[points])
        shared = np.flatnonzero(part.periods[periods[common]])
        if not flow.solved[: len(shared)].all():
            ends = np.vstack([x, _moved(x[moving], moves[moving])])
            return common, network.flow(periods[common], ends)
        is_kept = _are_worst(flow, origin) | (part.outage is None)
        is_kept[: len(shared)] = True
        own_origin = points[origin[is_kept][len(shared) :]]
        own = sum(map(len, origins)) + np.arange(len(own_origin))
        pieces.append(Piece(number, flow[is_kept], np.r_[shared, own]))
        origins.append(own_origin)
    return np.concatenate(origins), network.joined(pieces)


def _are_worst(flow: Flow, origin: Ints) -> Bools:
    """Which rows are their point's worst for a limit that is near."""
    excess = flow.excess[:, FIRST_GRID_LIMIT:]
    worst = np.full((origin.max() + 1, excess.shape[1]), -FAR)
    np.maximum.at(worst, origin, excess)
    return (excess >= worst[origin]).any(axis=1) | ~flow.solved


def _against_losses(network: Network, flow: Flow, ends: Ints, moves: Floats) -> Scenarios:
    """Search the voltages and reactive powers on which losses may turn a storage's effect around.

    The (2, K) `ends` are the rows of the points, and of those with all storages moved.
    """
    limits = network.limits
    layout = network.layout
    reach = np.zeros((len(moves), layout.count))
    reach[:, layout.voltage] = np.abs(moves) @ network.storage_reversal
    reach[:, layout.held_q] = REACTIVE_LOSSES * np.abs(moves).sum(axis=1, keepdims=True)
    if network.case.inverters is not None:
        vm_change = np.abs(moves) @ np.abs(network.storage_effect[layout.voltage]).T
        sizes = _moved(np.zeros((len(moves), network.controls.count)), np.abs(moves))
        reach += network.inverter_swing(vm_change, network.controls.per_inverter(sizes))
    room = ROOM * reach[:, limits.quantity] * np.abs(limits.factor)
    scenarios = Scenarios(network, flow, ends, np.s_[: moves.shape[1]])
    some = np.flatnonzero(((room > 0) & (scenarios.excess + room > 0)).any(axis=1))
    if len(some):
        room[some] *= ~limits.dominated(flow.excess[ends[:, some]])
        powers = flow.x[ends, : moves.shape[1]]
        scenarios.search(Box(powers.min(axis=0), powers.max(axis=0)), room)
    return scenarios


def _moved(x: Floats, moves: Floats) -> Floats:
    x = x.copy()
    x[:, : moves.shape[1]] += moves
    return x


def _add_safety_margin(network: Network, flow: Flow, near: Ints, far: Ints) -> None:
    """Storages elsewhere change a branch's current by no more than they change its voltage."""
    grid = network.case.grid
    limits = network.limits
    voltage = network.layout.voltage
    branch = limits.branch[limits.is_current]
    shift = np.abs(flow.values[far][:, voltage] - flow.values[near][:, voltage])
    bend = np.minimum(shift[:, grid.from_node], shift[:, grid.to_node])[:, branch]
    for points in (near, far):
        place = np.ix_(points, limits.is_current)
        flow.excess[place] += ROOM * bend * (1 + flow.excess[place])


def _subtrees(network: Network, flow: Flow, near: int, far: int) -> Bools:
    """In a tree, all or none is the worst, except that voltages also bend currents a little."""
    limits = network.limits
    voltage = network.layout.voltage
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
