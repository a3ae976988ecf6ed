"""Warnings about nets that can be read, but not quite as their owner may expect."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import Fault
from .case import DEVICE_TABLES, Bools, Case
from .copying import VOLTAGE_DEPENDENCE
from .schema import VARYING
from .tables import as_indices, as_numbers
from .topology import Topology

_PACKAGE = __name__.partition(".")[0]


def warn_about(net: Mapping[str, Any], topology: Topology, case: Case) -> None:
    """Issue a UserWarning for each caution, at the line that called into this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame, level = frame.f_back, level + 1
    for caution in (
        *_idle_devices(topology, case),
        *_ignored_behaviour(net, topology),
    ):
        warnings.warn(str(caution), UserWarning, stacklevel=level)


def _where(table: str, rows: pd.Index, column: str | None, bad: Bools, text: str) -> list[Fault]:
    return [Fault(text, table, tuple(rows[bad].tolist()), column)] if bad.any() else []


def _idle_devices(topology: Topology, case: Case) -> Iterator[Fault]:
    for name in DEVICE_TABLES:
        table = topology.tables[name]
        cut_off = (table["controllable"] & table["in_service"]).to_numpy() & ~topology.supplied(
            name
        )
        text = "is controllable but not connected to an ext_grid, so it adds no flexibility"
        yield from _where(name, table.index, None, cut_off, text)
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
    yield from _where("storage", rows, "max_p_mw", stuck, text)


def _ignored_behaviour(net: Mapping[str, Any], topology: Topology) -> Iterator[Fault]:
    rows = topology.tables["load"].index
    dependent = np.zeros(len(rows), bool)
    for column in (*VOLTAGE_DEPENDENCE, "const_z_percent", "const_i_percent"):
        if len(rows) and column in net["load"]:
            dependent |= np.nan_to_num(as_numbers(net["load"][column])[0]) != 0
    text = "depends on the voltage (const_z or const_i), but is treated as constant power"
    yield from _where("load", rows, None, dependent & (topology.node("load") >= 0), text)

    controllers = net.get("controller")
    if isinstance(controllers, pd.DataFrame) and len(controllers):
        acting = np.array([not only_feeds_profiles(one) for one in controllers["object"]])
        acting &= as_numbers(controllers["in_service"])[0] != 0
        text = "is not run: taps, switches and setpoints stay as the tables and profiles give them"
        yield from _where(
            "controller", pd.Index(as_indices(controllers.index)[0]), None, acting, text
        )

    for option in ("enforce_p_lims", "enforce_q_lims"):
        if (net.get("user_pf_options") or {}).get(option):
            text = "is ignored: only controllable elements are held within their limits"
            yield Fault(text, "user_pf_options", (), option)


def only_feeds_profiles(controller: object) -> bool:
    lineage = type(controller).__mro__
    if any(kind.__module__.partition(".")[0] == _PACKAGE for kind in lineage):
        return True
    table, column = (str(getattr(controller, name, "")) for name in ("element", "variable"))
    feeds = table in VARYING and column in (*VARYING[table], "scaling")
    return feeds and any(kind.__name__ == "ConstControl" for kind in lineage)
