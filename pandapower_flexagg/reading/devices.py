"""The power limits of the controllable elements."""

from __future__ import annotations

import numpy as np

from .case import DEVICE_TABLES, Bools, Devices, Floats, Ints
from .findings import Findings, exceeds, otherwise
from .profiles import Timetable
from .rows import Rows
from .sources import apparent_limit, side_by_side, within_circle
from .topology import Topology

SIGNS = {"storage": 1.0, "load": 1.0, "sgen": -1.0, "gen": -1.0}

# Below this, a power is zero and tells no power factor.
_NO_POWER_MW = 1e-9
# The most that an idle generator draws: a share of its size, and at least this many MW.
_STANDBY_SHARE, _STANDBY_MW = 0.02, 1e-3


def is_device(topology: Topology, table: str) -> Bools:
    """Tell which rows the dispatch may move."""
    rows = topology.tables[table]
    free = rows["controllable"].to_numpy() & (topology.node(table) >= 0)
    return free & ~rows["slack"].to_numpy() if table == "gen" else free


def read_devices(timetable: Timetable, topology: Topology, findings: Findings) -> Devices:
    """Read the controllable elements of the chosen islands."""
    parts = []
    for table in DEVICE_TABLES:
        rows = Rows(timetable, table, is_device(topology, table), findings)
        read = _read_loads if table == "load" else _read_rated
        parts.append(read(rows, topology.node(table)[rows.chosen]))
    return side_by_side(parts)


def _read_loads(rows: Rows, node: Ints) -> Devices:
    p_min, p_max = rows.ordered("p_mw", *rows.limits("p_mw"))
    for column, limit in (("min_p_mw", p_min), ("max_p_mw", p_max)):
        text = "a controllable load needs this limit; set it, or give it a profile"
        rows.flag(column, np.isinf(limit), text)
    p, q, scaling = rows.varying("p_mw"), rows.varying("q_mvar"), rows.fixed("scaling")
    has_factor = np.abs(p) > _NO_POWER_MW
    q_fixed = np.where(has_factor, 0.0, q * scaling)
    return Devices(
        elements=rows.elements,
        node=node,
        sign=np.full(len(node), SIGNS["load"]),
        p_min=p_min,
        p_max=p_max,
        p_plan=p * scaling,
        q_min=q_fixed,
        q_max=q_fixed,
        q_plan=q * scaling,
        q_per_p=np.divide(q, p, out=np.zeros_like(p), where=has_factor),
        s_max=np.full(len(node), np.inf),
    )


def _read_rated(rows: Rows, node: Ints) -> Devices:
    """Read storages or generators, which have an `sn_mva` circle."""
    p_plan = rows.varying("p_mw") * rows.fixed("scaling")
    if rows.table == "storage":
        p_min, p_max = _storage_limits(rows)
    else:
        p_min, p_max = _generator_limits(rows, p_plan)
        text = "capability curves cannot be modelled; set it to False and give reactive limits"
        rows.flag("reactive_capability_curve", rows.fixed("reactive_capability_curve"), text)
    if rows.table == "gen":
        q_min = q_max = q_plan = np.zeros_like(p_plan)
    else:
        q_plan = rows.varying("q_mvar") * rows.fixed("scaling")
        q_min, q_max = _reactive_limits(rows, q_plan)
    least_q = np.clip(0.0, q_min, q_max)
    p_min, p_max = within_circle(rows, "p_mw", p_min, p_max, np.nan_to_num(least_q))
    return Devices(
        elements=rows.elements,
        node=node,
        sign=np.full(len(node), SIGNS[rows.table]),
        p_min=p_min,
        p_max=p_max,
        p_plan=p_plan,
        q_min=q_min,
        q_max=q_max,
        q_plan=q_plan,
        q_per_p=np.zeros_like(p_plan),
        s_max=apparent_limit(rows),
    )


def _storage_limits(rows: Rows) -> tuple[Floats, Floats]:
    low, high = rows.limits("p_mw")
    unrated = np.isnan(rows.fixed("sn_mva")) | (rows.fixed("sn_mva") == np.inf)
    text = "a controllable storage needs this limit; set it ({}), or set sn_mva"
    rows.flag("min_p_mw", np.isinf(low) & unrated, text.format("negative, for discharging"))
    rows.flag("max_p_mw", np.isinf(high) & unrated, text.format("positive, for charging"))
    rows.flag("min_p_mw", exceeds(low, 0.0), "must be 0 or less, because discharging is negative")
    rows.flag("max_p_mw", exceeds(0.0, high), "must be 0 or more, because charging is positive")
    return np.minimum(low, 0.0), np.maximum(high, 0.0)


def _generator_limits(rows: Rows, p_plan: Floats) -> tuple[Floats, Floats]:
    given_low, given_high = rows.limits("p_mw")
    has_low, has_high = np.isfinite(given_low), np.isfinite(given_high)
    low, high = np.where(has_low, given_low, 0.0), np.where(has_high, given_high, p_plan)
    # Where the upper limit is the power available, the lower one gives way to it.
    gives_way = ~has_low & ~has_high
    forecast = np.zeros(low.shape, bool)
    if rows.table == "sgen":
        forecast |= rows.profiled("p_mw") & ~rows.profiled("max_p_mw")
        size = np.fmax(np.abs(high).max(axis=0), otherwise(rows.fixed("sn_mva"), 0.0))
        standby = high >= -np.maximum(_STANDBY_SHARE * size, _STANDBY_MW)
        gives_way |= (forecast & ~has_high) | ((low == 0) & standby)
    low = np.where(gives_way, np.minimum(low, high), low)
    text = "lies above p_mw * scaling, which stands in for max_p_mw; set max_p_mw"
    rows.flag("min_p_mw", exceeds(low, high) & ~has_high, text)
    low, high = rows.ordered("p_mw", low, high)
    high = np.where(forecast, np.minimum(high, p_plan), high)
    return np.minimum(low, high), high


def _reactive_limits(rows: Rows, q_plan: Floats) -> tuple[Floats, Floats]:
    low, high = rows.ordered("q_mvar", *rows.limits("q_mvar"))
    unrated = np.isinf(apparent_limit(rows))
    stays = np.isinf(low) & np.isinf(high) & unrated
    for column, limit in (("min_q_mvar", low), ("max_q_mvar", high)):
        text = "is missing, so reactive power is limited on one side only; set it, or set sn_mva"
        rows.flag(column, np.isinf(limit) & unrated & ~stays, text)
    low, high = within_circle(rows, "q_mvar", low, high)
    return np.where(stays, q_plan, low), np.where(stays, q_plan, high)
