"""Why what is marked as controllable adds no flexibility."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Bools
from ..core.case import DEVICE_TABLES, Case
from ..core.forecasts import is_table
from ..errors import Advice, Cure, Fault, Message
from .elements.devices import is_device
from .elements.sources import apparent_limit
from .elements.topology import Topology
from .tables.cleaning import element_index
from .tables.findings import Findings, where
from .tables.profiles import Timetable
from .tables.rows import Rows

_NO_RANGE = 1e-12
_IDLE = "so it adds no flexibility"
_UNMARKED = Fault(
    Message(
        "Nothing is controllable, so there is no flexibility. Mark loads, sgens or storages, ",
        Advice(
            Cure.MARK_DEVICES,
            'for example net.sgen["controllable"] = True, and give them min_p_mw and max_p_mw.',
        ),
    )
)


@dataclass(frozen=True)
class IdleDevices:
    """The reasons, by whether they are likely to surprise."""

    surprising: list[Fault]
    ordinary: list[Fault]  # such as solar panels at night, beside a storage that works
    of_zero: list[Fault]  # the same without one: no surprise, but the cause of an empty result


def find_idle_devices(topology: Topology, timetable: Timetable, case: Case) -> IdleDevices:
    """If nothing at all can move, every reason is a surprising one, except the powers' own."""
    devices = case.devices
    is_fixed = np.asarray((devices.p_max - devices.p_min <= _NO_RANGE).all(axis=0))
    is_stuck = _stuck_storages(case)
    stuck = list(_storage_reasons(case))
    # An empty storage that may not charge is how SimBench's come, not what anyone means.
    surprising = [reason for reason in stuck if reason.column == "max_p_mw"]
    ordinary = [reason for reason in stuck if reason not in surprising]
    without_range: list[Fault] = []
    for name in DEVICE_TABLES:
        surprising += _cut_off(topology, name)
        ordinary += _left_out(topology, name)
        rows = Rows(timetable, name, is_device(topology, name), Findings())
        fixed = is_fixed[is_table(case, name)]
        unscaled = fixed & _is_scaled_away(rows)
        text = f"is 0, which leaves the {name} no power, {_IDLE}; set it to 1"
        surprising += where(name, rows.index, "scaling", unscaled, text)
        without_range += _without_range(rows, fixed & ~unscaled)
    if (~is_fixed & ~is_stuck).any():
        return IdleDevices(surprising=surprising, ordinary=ordinary + without_range, of_zero=[])
    advice = [] if devices.elements else [_UNMARKED]
    return IdleDevices(
        surprising=surprising + ordinary + advice, ordinary=[], of_zero=without_range
    )


def marks_without_effect(net: Mapping[str, Any]) -> Iterator[Fault]:
    """The marks on tables that cannot be controlled. An ext_grid's has another meaning."""
    for name, table in net.items():
        if name in (*DEVICE_TABLES, "ext_grid") or str(name).startswith(("_", "res_")):
            continue
        if not isinstance(table, pd.DataFrame) or "controllable" not in table:
            continue
        marked = _says(table, "controllable", ("true", "1", "1.0"))
        marked &= ~_says(table, "in_service", ("false", "0", "0.0"))
        text = (
            "has no effect, as only load, sgen, gen and storage can be controlled; "
            "make it one of those, or set it to False"
        )
        yield from where(name, element_index(table.index), "controllable", marked, text)


def _says(table: pd.DataFrame, column: str, words: tuple[str, ...]) -> Bools:
    """Which cells of an uncleaned column hold one of these words."""
    cells = table.loc[:, table.columns == column].astype(str).to_numpy(str)
    return np.asarray(np.isin(np.char.lower(np.char.strip(cells)), words).any(axis=1))


def _cut_off(topology: Topology, name: str) -> list[Fault]:
    table = topology.tables[name]
    cut_off = (table["controllable"] & table["in_service"]).to_numpy() & ~topology.supplied(name)
    text = f"is controllable but not connected to a slack, {_IDLE}"
    return where(name, table.index, None, cut_off, text)


def _left_out(topology: Topology, name: str) -> Iterator[Fault]:
    table = topology.tables[name]
    marked = table["controllable"].to_numpy()
    off = marked & ~table["in_service"].to_numpy()
    yield from where(name, table.index, "in_service", off, f"is out of service, {_IDLE}")
    elsewhere = marked & topology.supplied(name) & (topology.node(name) < 0)
    text = f"is connected only to a slack that was not chosen, {_IDLE}"
    yield from where(name, table.index, None, elsewhere, text)


def _is_scaled_away(rows: Rows) -> Bools:
    """A storage's limits, and any that the tables give, are not scaled."""
    low, high = rows.limits("p_mw")
    has_equal_limits = ((low == high) & (low != 0)).any(axis=0)
    is_zero = (rows.varying("scaling") == 0).all(axis=0)
    return np.asarray(is_zero & ~has_equal_limits & (rows.table != "storage"))


def _without_range(rows: Rows, fixed: Bools) -> Iterator[Fault]:
    """The first reason that applies to each of the `fixed` rows."""
    low, high = rows.limits("p_mw")
    power = rows.varying("p_mw") * rows.varying("scaling")
    unrated = np.zeros_like(fixed) if rows.table == "load" else apparent_limit(rows) == 0
    equal = (high - low <= _NO_RANGE).all(axis=0)
    for column, applies, reason in (
        ("min_p_mw", equal, "equals max_p_mw"),
        ("sn_mva", unrated, "is 0"),
        ("max_p_mw", (high <= 0).all(axis=0), "allows no power in any period"),
        ("p_mw", (power <= 0).all(axis=0), "gives no power in any period"),
        ("min_p_mw", np.ones_like(fixed), "leaves no room below the power that is available"),
    ):
        yield from where(rows.table, rows.index, column, fixed & applies, f"{reason}, {_IDLE}")
        fixed = fixed & ~applies


def _storage_states(case: Case) -> list[tuple[str, Bools, str]]:
    """Storages that have power, but no energy to move: the column, which ones, and why."""
    storages = case.storages
    count = len(case.storage_elements)
    charges = case.devices.p_max[:, :count].any(axis=0)
    discharges = case.devices.p_min[:, :count].any(axis=0)
    keeps_energy = (storages.retention == 1) & ~np.any(storages.drain, axis=0)
    empty = (storages.e_start <= storages.e_min) & ~charges & discharges
    full = (storages.e_start >= storages.capacity) & charges & ~discharges & keeps_energy
    no_room = (storages.e_min >= storages.capacity) & charges & discharges
    return [
        ("max_p_mw", empty, f"is 0 and the storage is empty, {_IDLE}; set it to allow charging"),
        ("min_p_mw", full, f"is 0 and the storage is full, {_IDLE}; set it to allow discharging"),
        ("min_e_mwh", no_room, f"equals max_e_mwh, {_IDLE}; lower it"),
    ]


def _storage_reasons(case: Case) -> Iterator[Fault]:
    rows = pd.Index([element.row for element in case.storage_elements])
    for column, stuck, text in _storage_states(case):
        yield from where("storage", rows, column, stuck, text)


def _stuck_storages(case: Case) -> Bools:
    """Per device; the storages come first."""
    stuck = np.zeros(len(case.devices.elements), bool)
    for _, chosen, _ in _storage_states(case):
        stuck[: len(chosen)] |= chosen
    return stuck
