"""The power limits of the controllable elements."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats, Ints
from ...core.case import DEVICE_TABLES, Devices
from ..tables.cleaning import raw_numbers
from ..tables.findings import Findings, exceeds, otherwise
from ..tables.profiles import Timetable
from ..tables.rows import Rows
from .sources import apparent_limit, side_by_side, within_circle
from .topology import Topology

SIGNS = {"storage": 1.0, "load": 1.0, "sgen": -1.0, "gen": -1.0}

# Below this, a power is zero and tells no power factor.
_NO_POWER_MW = 1e-9
# The most that an idle generator draws: a share of its size, and at least this many MW.
_STANDBY_SHARE = 0.02
_STANDBY_MW = 1e-3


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


def check_curves(net: Mapping[str, Any], topology: Topology, findings: Findings) -> None:
    """Refuse capability curves. The flag alone tells nothing: pandapower casts its NaN to True."""
    curves = (net.get(name) for name in ("q_capability_curve_table", "q_capability_characteristic"))
    if not any(isinstance(table, pd.DataFrame) and len(table) for table in curves):
        return
    for name in ("sgen", "gen"):
        table = topology.tables[name]
        flag = "reactive_capability_curve"
        named = ~np.isnan(raw_numbers(net, name, "id_q_capability_characteristic", table.index))
        used = named & table[flag].to_numpy() & is_device(topology, name)
        text = "capability curves cannot be modelled; set it to False and give reactive limits"
        findings.flag(name, table.index, flag, used, text)


def _read_loads(rows: Rows, node: Ints) -> Devices:
    """A load keeps the power factor of its schedule, or its Mvar where that has no MW."""
    p_min, p_max = rows.ordered_limits("p_mw")
    for column, limit in (("min_p_mw", p_min), ("max_p_mw", p_max)):
        text = "a controllable load needs this limit (±1e9 is none); set it, or give it a profile"
        rows.flag(column, np.isinf(limit), text)
    p = rows.varying("p_mw")
    q = rows.varying("q_mvar")
    scaling = rows.varying("scaling")
    q_fixed = np.where(np.abs(p) > _NO_POWER_MW, 0.0, q * scaling)
    q_per_p = power_factors(p, q)
    if rows.timetable.edition > 1:
        q_limits = rows.ordered_limits("q_mvar")
        q_per_p, q_fixed = _flattened(
            q_per_p, q_fixed, p_baseline=p * scaling, p_limits=(p_min, p_max), q_limits=q_limits
        )
    return Devices(
        elements=rows.elements,
        node=node,
        sign=np.full(len(node), SIGNS["load"]),
        p_min=p_min,
        p_max=p_max,
        p_baseline=p * scaling,
        q_min=q_fixed,
        q_max=q_fixed,
        q_baseline=q * scaling,
        q_per_p=q_per_p,
        s_max=np.full(len(node), np.inf),
    )


def power_factors(p: Floats, q: Floats) -> Floats:
    """Mvar per MW; 0 where there is no power to tell."""
    return np.divide(q, p, out=np.zeros_like(p), where=np.abs(p) > _NO_POWER_MW)


def _flattened(
    slope: Floats,
    offset: Floats,
    *,
    p_baseline: Floats,
    p_limits: tuple[Floats, Floats],
    q_limits: tuple[Floats, Floats],
) -> tuple[Floats, Floats]:
    """Turn the line `q = slope * p + offset` about the schedule until it keeps the Q limits.

    Narrowing the active power instead would freeze every load whose two Q limits are equal,
    although pandapower's OPF moves it freely.
    """
    q_min, q_max = q_limits
    p_min, p_max = p_limits
    p_ends = np.stack([p_min, p_max])
    q_ends = slope * p_ends + offset
    breaks = (exceeds(q_ends, q_max) | exceeds(q_min, q_ends)).any(axis=0)

    p_pivot = np.clip(p_baseline, p_min, p_max)
    q_pivot = np.clip(slope * p_pivot + offset, q_min, q_max)
    rise = slope * (p_ends - p_pivot)
    allowed_rise = np.clip(rise, q_min - q_pivot, q_max - q_pivot)
    allowed_share = np.divide(allowed_rise, rise, out=np.ones_like(rise), where=rise != 0)
    new_slope = slope * allowed_share.min(axis=0)
    new_offset = q_pivot - new_slope * p_pivot
    return np.where(breaks, new_slope, slope), np.where(breaks, new_offset, offset)


def _read_rated(rows: Rows, node: Ints) -> Devices:
    """Read storages or generators, which have an `sn_mva` circle."""
    p_baseline = rows.varying("p_mw") * rows.varying("scaling")
    if rows.table == "storage":
        p_min, p_max = _storage_limits(rows)
    else:
        p_min, p_max = _generator_limits(rows, p_baseline)
    if rows.table == "gen":
        # Its reactive power holds the voltage, and is limited among the `Regulators`.
        q_baseline = np.zeros_like(p_baseline)
        q_min = q_baseline
        q_max = q_baseline
    else:
        q_baseline = rows.varying("q_mvar") * rows.varying("scaling")
        q_min, q_max = _reactive_limits(rows, q_baseline)
    least_q = np.clip(0.0, q_min, q_max)
    p_min, p_max = within_circle(rows, "p_mw", p_min, p_max, taken=np.nan_to_num(least_q))
    return Devices(
        elements=rows.elements,
        node=node,
        sign=np.full(len(node), SIGNS[rows.table]),
        p_min=p_min,
        p_max=p_max,
        p_baseline=p_baseline,
        q_min=q_min,
        q_max=q_max,
        q_baseline=q_baseline,
        q_per_p=np.zeros_like(p_baseline),
        s_max=apparent_limit(rows),
    )


def _storage_limits(rows: Rows) -> tuple[Floats, Floats]:
    low, high = rows.limits("p_mw")
    unrated = otherwise(rows.as_limit(rows.fixed("sn_mva")), np.inf) == np.inf
    text = "a controllable storage needs this limit; set it ({}), or set sn_mva"
    rows.flag("min_p_mw", np.isinf(low) & unrated, text.format("negative, for discharging"))
    rows.flag("max_p_mw", np.isinf(high) & unrated, text.format("positive, for charging"))
    rows.flag("min_p_mw", exceeds(low, 0.0), "must be 0 or less, because discharging is negative")
    rows.flag("max_p_mw", exceeds(0.0, high), "must be 0 or more, because charging is positive")
    return np.minimum(low, 0.0), np.maximum(high, 0.0)


def capped_by_forecast(sgens: Rows) -> Bools:
    """Tell which sgens never offer more than their schedule."""
    return (sgens.profiled("p_mw") | sgens.profiled("scaling")) & ~sgens.profiled("max_p_mw")


def standby_mw(sgens: Rows, powers: Floats) -> Floats:
    """Return the most that each sgen may draw while idle, judged by its rating and `powers`."""
    rated = np.nan_to_num(sgens.as_limit(sgens.fixed("sn_mva")), posinf=0.0)
    size = np.fmax(np.abs(powers).max(axis=0), rated)
    return np.maximum(_STANDBY_SHARE * size, _STANDBY_MW)


def _generator_limits(rows: Rows, p_baseline: Floats) -> tuple[Floats, Floats]:
    """Without limits of its own, a generator may be curtailed from its schedule down to 0."""
    given_low, given_high = rows.limits("p_mw")
    has_low = np.isfinite(given_low)
    has_high = np.isfinite(given_high)
    low = np.where(has_low, given_low, 0.0)
    high = np.where(has_high, given_high, p_baseline)
    # Where the upper limit is the power available, the lower one gives way to it.
    gives_way = ~has_low & ~has_high
    forecast = np.zeros(low.shape, bool)
    if rows.table == "sgen":
        forecast |= capped_by_forecast(rows)
        standby = high >= -standby_mw(rows, high)
        gives_way |= (forecast & ~has_high) | ((low == 0) & standby)
    low = np.where(gives_way, np.minimum(low, high), low)
    text = "lies above p_mw * scaling, which stands in for max_p_mw; set max_p_mw"
    rows.flag("min_p_mw", exceeds(low, high) & ~has_high, text)
    low, high = rows.ordered("p_mw", low, high)
    high = np.where(forecast, np.minimum(high, p_baseline), high)
    return np.minimum(low, high), high


def _reactive_limits(rows: Rows, q_baseline: Floats) -> tuple[Floats, Floats]:
    """Without any limit or rating, the reactive power stays at its schedule."""
    low, high = rows.ordered_limits("q_mvar")
    unrated = np.isinf(apparent_limit(rows))
    stays = np.isinf(low) & np.isinf(high) & unrated
    for column, limit in (("min_q_mvar", low), ("max_q_mvar", high)):
        text = "is missing, so reactive power is limited on one side only; set it, or set sn_mva"
        rows.flag(column, np.isinf(limit) & unrated & ~stays, text)
    low, high = within_circle(rows, "q_mvar", low, high)
    return np.where(stays, q_baseline, low), np.where(stays, q_baseline, high)
