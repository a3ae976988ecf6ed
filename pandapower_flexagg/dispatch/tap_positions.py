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
from ..errors import Advice, Cure, InputError, Message, SetpointError, SolverError
from ..network.base import Network
from ..network.tap_control import at_positions, deadband_limits, settled
from ..network.wrappers import WithLimits
from ..options.checks import is_number

Decide = Callable[[Step], tuple[Step, Decision]]


def with_taps(step: Step, decide: Decide, start: Floats, guess: Floats) -> tuple[Step, Decision]:
    """The taps stay at `start` unless their controllers move them.

    Only where the setpoint cannot be met like that, they are set to other positions that the
    controllers accept. The (m) controls `guess` come near the active setpoint.
    """
    network = step.problem.network
    refusal = SolverError if step.q_mvar is None else SetpointError
    position, _ = settled(network, step.period, _toward_reactive_setpoint(step, guess), start)
    tried: list[Floats] = []
    accepted = None  # the last result at which the controllers rest, if they are put there
    with suppress(SolverError, refusal):
        for _ in range(step.tuning.most_tap_rounds):
            tried.append(position)
            decided, decision = decide(
                _in_model(step, at_positions(network, step.period, position))
            )
            if not decided.problem.network.has_voltages:
                return decided, decision
            x = decision.flow.x[0]
            natural, rests = settled(network, step.period, x, start)
            if rests and (natural == position).all():
                return decided, decision
            if (settled(network, step.period, x, position)[0] == position).all():
                accepted = decided, decision
                if np.abs(natural - position).max() < 0.5:  # continuous, and as good as there
                    break
            position = natural
            if any((position == earlier).all() for earlier in tried):
                break
    if accepted is not None:
        return accepted
    for other in _alternatives(step, position):
        held = at_positions(network, step.period, other)
        limits = deadband_limits(held.intact, np.array([step.period]))
        held = held.with_intact(WithLimits(held.intact, limits))
        with suppress(SolverError, refusal):
            return decide(_in_model(step, held))
    raise refusal(
        f"No dispatch was found for {step.setpoint:.6g} MW in period "
        f"{network.case.index[step.period]} at which the tap controllers come to rest. The state "
        "is unchanged. Ask for a slightly different value, or widen their deadband."
    )


def _toward_reactive_setpoint(step: Step, x: Floats) -> Floats:
    """Reactive power moves the voltage most, and so decides where the taps settle."""
    if step.q_mvar is None:
        return x
    network = step.problem.network
    controls = step.problem.controls
    flow = network.flow(np.array([step.period]), x[None])
    missing = step.q_mvar - network.layout.exchange(flow.values)[0, 1]
    _, slopes = network.exchange_sensitivities(flow)[0]
    furthest = np.where(
        slopes * missing > 0, controls.upper[step.period], controls.lower[step.period]
    )
    move = furthest - x
    move[: controls.devices] = 0.0
    return x + move * min(abs(missing) / max(abs(slopes @ move), controls.tolerance), 1.0)


def _in_model(step: Step, network: Network) -> Step:
    return replace(step, problem=replace(step.problem, network=network))


def _alternatives(step: Step, near: Floats) -> Iterator[Floats]:
    """Those that the band or the baseline was made with, and then the nearest."""
    taps, control = step.problem.case.regulation
    half_of_deadband = (control.vm_high - control.vm_low) / control.per_step / 2
    size = np.where(control.discrete, 1.0, half_of_deadband)
    all_or_each = np.vstack([np.ones(len(size)), np.eye(len(size))]) * size
    distances = range(step.tuning.most_tap_rounds)
    steps = np.vstack([far * sign * all_or_each for far in distances for sign in (1, -1)])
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
                Message(
                    f"The band is not guaranteed with {names}, as they work in parallel and "
                    "have moved apart. ",
                    Advice(Cure.NEW_BAND, "Call `reaggregate(tap_pos=...)` for a new band"),
                    " from these positions.",
                )
            )
