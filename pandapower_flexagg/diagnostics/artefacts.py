"""What the paper's index rewards in a band, but no operator would offer."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Floats
from ..formulation.problem import Problem

_NOTABLE = 0.05  # of the band's width
_CLOSED = 1e-4  # of what the devices span in a period: a narrower band counts as closed
_SAME_POINT = 1e-6  # of the controls' scale
_CURE = "For even reserve around a schedule, use `offer`."


def artefact_notes(problem: Problem, edges: Floats, upper: Floats) -> list[str]:
    """A note if the band closes, or gains by losses at its upper edge's (T, m) points `upper`."""
    controls = problem.controls
    width = edges[1] - edges[0]
    is_closed = width <= _CLOSED * controls.spans + controls.tolerance
    if is_closed.all():
        return []
    findings = []
    could_be_open = controls.spans > controls.tolerance
    closed_periods = int((is_closed & could_be_open).sum())
    if closed_periods:
        findings.append(f"is closed in {closed_periods} of {len(width)} periods")
    by_losses = _storage_losses(problem, upper) + _grid_losses(problem, upper)
    share = min(by_losses / width.sum(), 1.0)
    if share > _NOTABLE:
        findings.append(f"gains about {100 * share:.0f} % of its width by raising losses")
    return [f"The band {', and '.join(findings)}. {_CURE}"] if findings else []


def _storage_losses(problem: Problem, upper: Floats) -> float:
    """MW of charging that only the losses of cycling make room for, over all periods."""
    storage = problem.storage
    power = upper[:, : storage.count]
    discharging = np.maximum(-power, 0)
    cycling_loss = discharging * (storage.discharging_slope - storage.charging_slope)
    overflow = (storage.energies(power) - storage.most).max(axis=0, initial=0)
    wasted = np.where(storage.lossy, overflow, 0.0)
    by_cycling = (cycling_loss / storage.charging_slope).sum()
    by_waste = (wasted / storage.charging_slope[-1]).sum()
    return float(by_cycling + by_waste)


def _grid_losses(problem: Problem, upper: Floats) -> float:
    """MW lost to reactive power and to storages that work against each other, without need."""
    network = problem.network.physical
    plain = _without_circulation(problem, upper)
    if network.linear or np.allclose(plain, upper, atol=_SAME_POINT * problem.controls.scale):
        return 0.0
    periods = np.arange(len(upper))
    flow = network.flow(periods, upper)
    plain_flow = network.flow(periods, plain)
    is_needless = network.keeps_limits(plain_flow)
    extra_import = (flow.values - plain_flow.values)[is_needless, network.layout.imported]
    return float(np.maximum(extra_import, 0).sum())


def _without_circulation(problem: Problem, x: Floats) -> Floats:
    """(T, m) the same total power, with all storages in one direction and Q at rest."""
    controls = problem.controls
    storages = problem.storage.count
    power = x[:, :storages]
    total = power.sum(axis=1, keepdims=True)
    same_direction = np.where(power * total > 0, power, 0)
    their_total = np.where(total, same_direction.sum(axis=1, keepdims=True), 1)
    plain = x.copy()
    plain[:, :storages] = same_direction * total / their_total
    plain[:, controls.devices :] = controls.rest[:, controls.devices :]
    return plain
