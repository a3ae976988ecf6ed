"""Warnings about nets that can be read, but not quite as their owner may expect."""

from __future__ import annotations

import inspect
import logging
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.case import Case
from ..core.columns import VARYING
from ..core.forecasts import is_table
from ..errors import Advice, Cure, Fault, Message
from .elements.devices import capped_by_forecast, is_device, standby_mw
from .elements.topology import Topology
from .idle_devices import find_idle_devices, marks_without_effect
from .ignored import ignored_input
from .inverter_cautions import inverter_cautions
from .tables.control_roles import (
    active_controllers,
    is_covered,
    only_writes_data,
)
from .tables.der_control import der_controllers
from .tables.findings import Findings, where
from .tables.profiles import Timetable
from .tables.rows import Rows
from .tables.tap_control import read_tap_control
from .tap_cautions import tap_cautions

logger = logging.getLogger(__name__)

_PACKAGE = __name__.partition(".")[0]


def warn_about(
    net: pandapowerNet, topology: Topology, timetable: Timetable, case: Case
) -> tuple[str, ...]:
    """Issue a UserWarning for each caution, and log what is ordinary. Returns `Case.notes`."""
    idle = find_idle_devices(topology, timetable, case)
    for reason in idle.ordinary:
        logger.warning("%s", reason)
    for caution in (
        *idle.surprising,
        *marks_without_effect(net),
        *_drawing_sgens(topology, timetable, case),
        *_idle_controllers(net, timetable),
        *tap_cautions(net, topology, timetable, case),
        *inverter_cautions(net, timetable, case),
        *ignored_input(net, topology, timetable, case),
    ):
        warn_caller(caution)
    return tuple(f"{reason}." for reason in idle.of_zero)


def warn_caller(caution: Fault) -> None:
    """Issue a UserWarning at the line that called into this package."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame = frame.f_back
        level += 1
    warnings.warn(str(caution), UserWarning, stacklevel=level)


def _drawing_sgens(topology: Topology, timetable: Timetable, case: Case) -> Iterator[Fault]:
    sgens = Rows(timetable, "sgen", is_device(topology, "sgen"), Findings())
    plan = case.devices.p_baseline[:, is_table(case, "sgen")]
    _, highest = sgens.limits("p_mw")
    capped = np.isinf(highest) | (capped_by_forecast(sgens) & (highest > plan))
    sizes = np.vstack([plan, np.nan_to_num(highest, posinf=0), sgens.fixed("p_mw")])
    drawing = capped & (plan < -standby_mw(sgens, np.nan_to_num(sizes)))
    text = (
        "is negative and, like a forecast, caps the power, so this sgen cannot draw less; to let "
        "it, set min_p_mw and max_p_mw (as a profile, if p_mw has one), or make it a load"
    )
    yield from where("sgen", sgens.index, "p_mw", np.asarray(drawing.any(axis=0)), text)


def _idle_controllers(net: Mapping[str, Any], timetable: Timetable) -> Iterator[Fault]:
    """Controllers that are not run, and that no profile stands in for."""
    # These have cautions of their own.
    known = {*read_tap_control(net)["controller"], *der_controllers(net)}
    left = {
        row: only_writes_data(controller) and _can_vary(controller)
        for row, controller in active_controllers(net).items()
        if not is_covered(controller, timetable.profiles) and row not in known
    }
    rows = pd.Index(list(left))
    feeds = np.array(list(left.values()), bool)
    text = "is not run: taps, switches and setpoints stay as the tables and profiles give them"
    yield from where("controller", rows, None, ~feeds, text)
    text = Message(
        "is not run, and no profile holds its values; ",
        Advice(Cure.ADD_CONTROLLER_PROFILES, "add those of profiles_from_controllers"),
    )
    yield from where("controller", rows, None, feeds, text)


def _can_vary(controller: Any) -> bool:
    return controller.variable in VARYING.get(controller.element, ())
