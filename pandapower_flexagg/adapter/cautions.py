"""Warnings about nets that can be read, but not quite as their owner may expect."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core.case import DEVICE_TABLES, Case
from ..core.columns import VARYING
from ..errors import Fault
from .elements.devices import capped_by_forecast, is_device, standby_mw
from .elements.topology import Topology
from .ignored import ignored_input
from .tables.control_roles import (
    active_controllers,
    is_covered,
    modelled_rows,
    only_writes_data,
)
from .tables.findings import Findings, where
from .tables.profiles import Timetable
from .tables.rows import Rows
from .tables.tap_control import read_tap_control

_PACKAGE = __name__.partition(".")[0]


def warn_about(
    net: Mapping[str, Any], topology: Topology, timetable: Timetable, case: Case
) -> None:
    """Issue a UserWarning for each caution."""
    for caution in (
        *_idle_devices(topology, case),
        *_drawing_sgens(topology, timetable, case),
        *_idle_controllers(net, timetable, case),
        *ignored_input(net, topology, timetable, case),
    ):
        warn_caller(caution)


def warn_caller(caution: Fault) -> None:
    """Issue a UserWarning at the line that called into this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame, level = frame.f_back, level + 1
    warnings.warn(str(caution), UserWarning, stacklevel=level)


def _idle_devices(topology: Topology, case: Case) -> Iterator[Fault]:
    for name in DEVICE_TABLES:
        table = topology.tables[name]
        cut_off = (table["controllable"] & table["in_service"]).to_numpy() & ~topology.supplied(
            name
        )
        text = "is controllable but not connected to a slack, so it adds no flexibility"
        yield from where(name, table.index, None, cut_off, text)
    if not case.devices.elements:
        yield Fault(
            "Nothing is controllable, so the band has no width. Mark loads, sgens or storages, "
            'for example net.sgen["controllable"] = True, and give them min_p_mw and max_p_mw.'
        )
    storages, count = case.storages, len(case.storage_elements)
    stuck = (storages.e_start <= storages.e_min) & ~case.devices.p_max[:, :count].any(axis=0)
    stuck &= case.devices.p_min[:, :count].any(axis=0)
    rows = pd.Index([element.row for element in case.storage_elements])
    text = "is 0 and the storage is empty, so it adds no flexibility; set it to allow charging"
    yield from where("storage", rows, "max_p_mw", stuck, text)


def _drawing_sgens(topology: Topology, timetable: Timetable, case: Case) -> Iterator[Fault]:
    sgens = Rows(timetable, "sgen", is_device(topology, "sgen"), Findings())
    plan = case.devices.p_plan[:, [element.table == "sgen" for element in case.devices.elements]]
    highest = sgens.limits("p_mw")[1]
    capped = np.isinf(highest) | (capped_by_forecast(sgens) & (highest > plan))
    sizes = np.vstack([plan, np.nan_to_num(highest, posinf=0), sgens.fixed("p_mw")])
    drawing = capped & (plan < -standby_mw(sgens, np.nan_to_num(sizes)))
    text = (
        "is negative and, like a forecast, caps the power, so this sgen cannot draw less; to let "
        "it, set min_p_mw and max_p_mw (as a profile, if p_mw has one), or make it a load"
    )
    yield from where("sgen", sgens.index, "p_mw", np.asarray(drawing.any(axis=0)), text)


def _idle_controllers(net: Mapping[str, Any], timetable: Timetable, case: Case) -> Iterator[Fault]:
    left = {
        row: only_writes_data(controller) and _can_vary(controller)
        for row, controller in active_controllers(net).items()
        if not is_covered(controller, timetable.profiles) and row not in modelled_rows(case.taps)
    }
    rows, feeds = pd.Index(list(left)), np.array(list(left.values()), bool)
    text = "is not run: taps, switches and setpoints stay as the tables and profiles give them"
    of_taps = rows.isin(read_tap_control(net)["controller"])
    yield from where("controller", rows, None, ~feeds & ~of_taps, text)
    text += (
        ". To be run, a tap controller needs a tap_changer_type, tap_min and tap_max, a deadband "
        "of at least one step, a bus on the lower side that nothing else holds, and the same "
        "settings as any in parallel"
    )
    yield from where("controller", rows, None, of_taps, text)
    text = "is not run, and no profile holds its values; add those of profiles_from_controllers"
    yield from where("controller", rows, None, feeds, text)


def _can_vary(controller: Any) -> bool:
    return controller.variable in VARYING.get(controller.element, ())
