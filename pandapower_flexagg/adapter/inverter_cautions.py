"""Warnings about DERControllers: those that are not run, and those that misbehave in pandapower."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..core.arrays import Bools
from ..core.case import Case
from ..core.inverters import Inverters
from ..errors import Fault
from ..network.controls import Controls
from ..network.lossless import LinearGrid
from ..network.quantities import Quantities
from .tables.der_control import der_controllers, read_der_control
from .tables.profiles import Timetable

# pandapower's own defaults
_MOST_ITERATIONS = 30
_TOLERANCE_MVAR = 1e-6
_RELATIVE_TOLERANCE = 1e-5


def inverter_cautions(net: Mapping[str, Any], timetable: Timetable, case: Case) -> Iterator[Fault]:
    if not der_controllers(net):
        return
    omitted = read_der_control(net).omitted
    for text in dict.fromkeys(fault.text for fault in omitted.values()):
        rows = tuple(row for row, fault in omitted.items() if fault.text == text)
        yield Fault(text, "controller", rows)
    inverters = case.inverters
    if inverters is None:
        return
    for concerned, text in (
        (
            _restless(case, inverters),
            "does not come to rest within the 30 iterations of pandapower's run_control, as its "
            "curve is too steep for this grid and its damping_coef. The result counts on the point "
            "where curve and grid meet; change damping_coef, raise max_iter or flatten the curve",
        ),
        (
            _may_discharge(case, inverters),
            "sets a discharging storage's p_mw to 0 whenever it takes a step in pandapower. The "
            "result counts on the storage discharging, with its curve read at no power; after "
            "Dispatch.apply the controller is at rest, and takes no step",
        ),
        (
            _lacks_profile(net, timetable, inverters),
            "has a p_profile, which is not read; give the element a profile of p_mw",
        ),
    ):
        if concerned.any():
            yield Fault(text, "controller", tuple(np.unique(inverters.controller[concerned])))


def _restless(case: Case, inverters: Inverters) -> Bools:
    """(i) by pandapower's damped iteration in the lossless grid, along the tables' schedule."""
    controls = Controls(case)
    layout = Quantities(case)
    grid = LinearGrid(case, layout, voltages=True)
    periods = np.arange(case.periods)
    x = controls.nearest_to_baseline
    asked = controls.asked_of_inverters(periods, x)
    squared_vm = grid.readings(periods, controls.demand(periods, x))[:, inverters.node]
    _, per_q = grid.per_node(inverters.node)
    per_q = inverters.sign[:, None] * per_q[:, inverters.node]
    q = inverters.scheduled(case.schedule, "q_mvar")
    for _ in range(_MOST_ITERATIONS + 1):
        vm = np.sqrt(np.maximum(squared_vm + q @ per_q, 0.0))
        step = (inverters.output(asked, vm).imag - q) / inverters.damping
        q = q + step
    moves = np.abs(step) > _TOLERANCE_MVAR + _RELATIVE_TOLERANCE * np.abs(q)
    return np.asarray(moves.any(axis=0))


def _may_discharge(case: Case, inverters: Inverters) -> Bools:
    discharges = inverters.scheduled(case.schedule, "p_mw").min(axis=0) < 0
    place = inverters.places_of(case.devices.elements)
    discharges[place[(place >= 0) & (case.devices.p_min < 0).any(axis=0)]] = True
    return discharges & (inverters.sign > 0)


def _lacks_profile(net: Mapping[str, Any], timetable: Timetable, inverters: Inverters) -> Bools:
    controllers = der_controllers(net)
    has_own = np.array([controllers[row].p_profile is not None for row in inverters.controller])
    profiles = timetable.profiles
    is_given = [row in profiles.get((table, "p_mw"), ()) for table, row in inverters.elements]
    return has_own & ~np.array(is_given)
