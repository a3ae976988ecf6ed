"""A period's dispatch together with the positions that the tap controllers take."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..algorithms.dispatch_step import Decision, Step
from ..core.arrays import Floats
from ..core.case import Case
from ..core.taps import IN_STEP, Taps
from ..errors import InputError, SetpointError, SolverError
from ..network.controllers import at_positions, keep_in_deadband, settled
from ..options.checks import is_number

Decide = Callable[[Step], tuple[Step, Decision]]


def with_taps(step: Step, decide: Decide, start: Floats) -> tuple[Step, Decision]:
    """The taps stay at `start` unless their controllers move them.

    Only where the setpoint cannot be met like that, they are set to other positions that the
    controllers accept.
    """
    network = step.problem.network
    t = step.period
    refusal = SolverError if step.q_mvar is None else SetpointError
    position = settled(network, t, _guess(step), start)[0]
    rested = None
    tried = list[Floats]()
    with suppress(SolverError, refusal):
        while len(tried) < step.tuning.most_tap_rounds and not any(
            (position == each).all() for each in tried
        ):
            tried.append(position)
            result = decide(_at(step, position))
            if not result[0].problem.network.has_voltages:
                return result
            x = result[1].flow.x[0]
            natural, rests = settled(network, t, x, start)
            if rests and (natural == position).all():
                return result
            if (settled(network, t, x, position)[0] == position).all():
                rested = result
                if np.abs(natural - position).max() < 0.5:  # continuous, and as good as there
                    break
            position = natural
    if rested is not None:
        return rested
    for other in _alternatives(step, position):
        with suppress(SolverError, refusal):
            held = _at(step, other)
            keep_in_deadband(held.problem.network, t)
            return decide(held)
    raise refusal(
        f"No dispatch was found for {step.setpoint:.6g} MW in period {network.case.index[t]} at "
        "which the tap controllers come to rest. The state is unchanged. Ask for a slightly "
        "different value, or widen their deadband."
    )


def _guess(step: Step) -> Floats:
    """Controls that come near the setpoints, so that the taps settle near their final positions."""
    x = _between_edges(step)
    if step.q_mvar is None:
        return x
    network = step.problem.network
    controls = step.problem.controls
    t = step.period
    flow = network.flow(np.array([t]), x[None])
    missing = step.q_mvar - network.layout.exchange(flow.values)[0, 1]
    slopes = network.exchange_sensitivities(flow)[0, 1]
    move = np.where(slopes * missing > 0, controls.upper[t], controls.lower[t]) - x
    move[: controls.devices] = 0.0
    return x + move * min(abs(missing) / max(abs(slopes @ move), controls.tolerance), 1.0)


def _between_edges(step: Step) -> Floats:
    problem = step.problem
    t = step.period
    if problem.baseline is not None:
        plan = problem.controls.plan[t]
        share = step.activation
        return plan + abs(share) * (step.edge_points[int(share > 0), t] - plan)
    low, high = step.edge_points[:, t]
    p_min, p_max = step.edges[:, t]
    share = np.clip((step.setpoint - p_min) / (p_max - p_min), 0, 1) if p_max > p_min else 0.5
    return np.clip(low + share * (high - low), problem.controls.lower[t], problem.controls.upper[t])


def _at(step: Step, position: Floats) -> Step:
    network = at_positions(step.problem.network, step.period, position)
    return replace(step, problem=replace(step.problem, network=network))


def _alternatives(step: Step, near: Floats) -> Iterator[Floats]:
    """Those that the band or the baseline was made with, and then the nearest."""
    taps, control = step.problem.case.regulation
    groups = np.eye(len(control.node))
    size = np.where(
        control.discrete, 1.0, (control.vm_high - control.vm_low) / control.per_step / 2
    )
    ways = np.vstack([np.ones(len(groups)), groups]) * size
    steps = np.vstack(
        [far * sign * ways for far in range(step.tuning.most_tap_steps + 1) for sign in (1, -1)]
    )
    found = [taps.position[step.period], *taps.stepped(np.tile(near, (len(steps), 1)), steps)]
    yield from {each.tobytes(): each for each in found}.values()


def measured_positions(taps: Taps | None, known: Floats, tap_pos: Any) -> Floats:
    """The (g) `known` positions, with those that were measured in their place."""
    if taps is None or taps.control is None:
        raise InputError("tap_pos is for taps under a controller, and this band has none.")
    controlled = list(taps.controlled)
    if is_number(tap_pos) and len(taps.control.node) == 1:
        tap_pos = dict.fromkeys(controlled, tap_pos)
    if not isinstance(tap_pos, Mapping | pd.Series):
        raise InputError('tap_pos must be a dict by trafo index, or by ("trafo3w", index).')
    position = known.copy()
    tables = {table for table, _ in controlled}
    for key, value in tap_pos.items():
        element = key if isinstance(key, tuple) else (min(tables), key)
        if element not in controlled:
            names = ", ".join(map(str, controlled))
            raise InputError(f"tap_pos names {key!r}, but only {names} can be measured.")
        i = controlled.index(element)
        if is_number(value) and np.isnan(value):
            continue
        whole = bool(taps.control.discrete[taps.control.group[i]])
        inside = is_number(value) and taps.lowest[i] <= value <= taps.highest[i]
        if not inside or (whole and value % 1):
            raise InputError(
                f"tap_pos of {controlled[i]} is {value!r}, but must be a {'whole ' * whole}number "
                f"from {taps.lowest[i]:g} to {taps.highest[i]:g}."
            )
        position[i] = value
    return position


def require_in_step(case: Case, position: Floats) -> None:
    """The band counts on parallel transformers keeping their distance."""
    taps, control = case.regulation
    count = len(control.group)
    steps = (position - taps.position[0])[:count] / control.raising
    inside = ((position > taps.lowest) & (position < taps.highest))[:count]
    for group in range(len(control.node)):
        mine = np.flatnonzero((control.group == group) & inside)
        if len(mine) and np.ptp(steps[mine]) > IN_STEP:
            names = " and ".join(f"{taps.elements[i]} at {position[i]:g}" for i in mine)
            raise SetpointError(
                f"The band is not guaranteed with {names}, as they work in parallel and have moved "
                "apart. Call `reaggregate(tap_pos=...)` for a new band from these positions."
            )
