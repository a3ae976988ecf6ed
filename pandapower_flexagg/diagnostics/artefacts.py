"""What the paper's index rewards in a band, but no operator would offer."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Floats
from ..formulation.problem import Problem

_NOTABLE = 0.05  # of the band's width
_CURE = "For even reserve around a schedule, use `offer`."


def artefact_notes(problem: Problem, edges: Floats, upper: Floats) -> list[str]:
    """`upper` is the (T, m) operating point of the upper edge."""
    width = edges[1] - edges[0]
    controls = problem.controls
    noise = 1e-4 * controls.spans + controls.tolerance
    if (width <= noise).all():
        return []
    findings = []
    if closed := int(((width <= noise) & (controls.spans > controls.tolerance)).sum()):
        findings.append(f"is closed in {closed} of {len(width)} periods")
    gained = _storage_losses(problem, upper) + _grid_losses(problem, upper)
    if (share := min(gained / width.sum(), 1.0)) > _NOTABLE:
        findings.append(f"gains about {100 * share:.0f} % of its width by raising losses")
    return [f"The band {', and '.join(findings)}. {_CURE}"] if findings else []


def _storage_losses(problem: Problem, upper: Floats) -> float:
    """MW of charging that only the losses of cycling make room for, over all periods."""
    storage = problem.storage
    power = upper[:, : storage.count]
    cycled = np.maximum(-power, 0) * (storage.discharging_slope - storage.charging_slope)
    wasted = (storage.energies(power) - storage.most).max(axis=0, initial=0) * storage.lossy
    return float(
        (cycled / storage.charging_slope).sum() + (wasted / storage.charging_slope[-1]).sum()
    )


def _grid_losses(problem: Problem, upper: Floats) -> float:
    """MW lost to reactive power and to storages that work against each other, without need."""
    network = problem.network.physical
    controls = problem.controls
    count = problem.storage.count
    calm = upper.copy()
    power = upper[:, :count]
    net = power.sum(axis=1, keepdims=True)
    along = np.where(power * net > 0, power, 0)
    calm[:, :count] = along * net / np.where(net, along.sum(axis=1, keepdims=True), 1)
    calm[:, controls.devices :] = controls.rest[:, controls.devices :]
    if network.linear or np.allclose(calm, upper, atol=1e-6 * controls.scale):
        return 0.0
    now, then = (network.flow(np.arange(len(upper)), x) for x in (upper, calm))
    needless = network.keeps_limits(then)
    gained = (now.values - then.values)[needless, network.layout.imported]
    return float(np.maximum(gained, 0).sum())
