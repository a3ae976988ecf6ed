"""Starting positions from which tap controllers rest at an edge of their deadband."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Floats
from .probes import Bench, Probe

# A continuous controller that starts outside its deadband returns to the middle. As the effect of
# a step is only estimated, each move covers this share of the way to the edge.
_APPROACH = 0.9


def at_deadband_edge(bench: Bench, near: Probe, direction: Floats | float) -> Floats | None:
    """Move the taps of a probe so that each controlled voltage rises (1), falls (-1) or stays."""
    taps = bench.case.taps
    if taps is None or taps.control is None or near.record is None or near.results is None:
        return None
    control = taps.control
    buses = [bench.case.grid.buses[node].row for node in control.node]
    vm = near.results["bus", "vm_pu"][bench.replay.net.bus.index.get_indexer(buses)]
    edge = np.where(np.asarray(direction) > 0, control.vm_high, control.vm_low)
    to_edge = np.maximum(direction * (edge - vm), 0) / control.per_step
    # A discrete controller that starts outside stops at the first position inside.
    steps = direction * np.where(control.discrete, np.ceil(to_edge) + 1, _APPROACH * to_edge)

    assert near.record.tap_pos is not None
    position = near.record.tap_pos[None]
    count = len(control.group)
    # Parallel transformers must keep their distance, so the first at its end stops them all.
    reached = (taps.stepped(position, steps[None]) - position)[0, :count] / control.raising
    room = np.abs(steps)
    np.minimum.at(room, control.group, np.abs(reached))
    return taps.stepped(position, (np.sign(steps) * room)[None])[0, :count]


def discrete_positions(bench: Bench, probe: Probe) -> list[float]:
    """Where the taps that move in whole steps came to rest."""
    taps = bench.case.taps
    if taps is None or taps.control is None or probe.record is None:
        return []
    assert probe.record.tap_pos is not None
    discrete = taps.control.discrete[taps.control.group]
    return list(probe.record.tap_pos[: len(discrete)][discrete])
