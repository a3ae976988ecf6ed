"""Starting positions from which tap controllers rest at an edge of their deadband."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Floats
from .probes import Bench, Probe

# A continuous controller that starts outside its deadband returns to the middle. So a move covers
# only this share of the way to the edge, by whether the effect of a step is estimated or measured.
_ESTIMATED_APPROACH = 0.8
_MEASURED_APPROACH = 0.97
_LEAST_EFFECT = 0.02  # of the estimate; a gen nearby may hold the voltage almost still


def at_deadband_edge(
    bench: Bench, near: Probe, direction: Floats | float, before: Probe | None = None
) -> Floats | None:
    """Move the taps of a probe so that each controlled voltage rises (1), falls (-1) or stays.

    A probe `before`, which differs only in its taps, shows the true effect of a step.
    """
    taps = bench.case.taps
    if taps is None or taps.control is None or near.record is None:
        return None
    control = taps.control
    vm = _controlled_voltages(bench, near)
    per_step = control.per_step
    approach = _ESTIMATED_APPROACH
    if before is not None:
        moved = _steps_of(bench, near) - _steps_of(bench, before)
        rise = vm - _controlled_voltages(bench, before)
        measured = np.divide(rise, moved, out=per_step.copy(), where=moved != 0)
        per_step = np.maximum(measured, _LEAST_EFFECT * per_step)
        approach = _MEASURED_APPROACH
    edge = np.where(np.asarray(direction) > 0, control.vm_high, control.vm_low)
    to_edge = np.maximum(direction * (edge - vm), 0) / per_step
    # A discrete controller that starts outside stops at the first position inside.
    past_edge = np.ceil(to_edge) + 1
    steps = direction * np.where(control.discrete, past_edge, approach * to_edge)

    assert near.record.tap_pos is not None
    position = near.record.tap_pos[None]
    count = len(control.group)
    # Parallel transformers must keep their distance, so the first at its end stops them all.
    reached = (taps.stepped(position, steps[None]) - position)[0, :count] / control.raising
    room = np.abs(steps)
    np.minimum.at(room, control.group, np.abs(reached))
    common_steps = np.sign(steps) * room
    return taps.stepped(position, common_steps[None])[0, :count]


def _controlled_voltages(bench: Bench, probe: Probe) -> Floats:
    assert probe.results is not None
    _, control = bench.case.regulation
    buses = [bench.case.grid.buses[node].row for node in control.node]
    return probe.results["bus", "vm_pu"][bench.replay.net.bus.index.get_indexer(buses)]


def _steps_of(bench: Bench, probe: Probe) -> Floats:
    """For each controlled voltage, the mean position of its taps, in steps that raise it."""
    assert probe.record is not None and probe.record.tap_pos is not None
    _, control = bench.case.regulation
    steps = probe.record.tap_pos[: len(control.group)] / control.raising
    return np.bincount(control.group, steps) / np.bincount(control.group)


def discrete_positions(bench: Bench, probe: Probe) -> list[float]:
    """Where the taps that move in whole steps came to rest."""
    taps = bench.case.taps
    if taps is None or taps.control is None or probe.record is None:
        return []
    assert probe.record.tap_pos is not None
    discrete = taps.control.discrete[taps.control.group]
    return list(probe.record.tap_pos[: len(discrete)][discrete])
