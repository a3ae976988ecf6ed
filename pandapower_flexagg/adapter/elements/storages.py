"""The energy side of the storages."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Floats
from ...core.case import Storages
from ..tables.findings import NO_LIMIT, exceeds, otherwise
from ..tables.rows import Rows

# A state of charge that was computed or measured may miss its limit by this much.
_SOC_NOISE_PERCENT = 1e-4


def read_storages(rows: Rows) -> Storages:
    """Read capacities, states and losses. What has a fault is NaN in the result."""
    capacity = rows.fixed("max_e_mwh")
    rows.flag("max_e_mwh", np.isnan(capacity), _to_add("capacity in MWh", "max_e_mwh", "2.0"))
    capacity = _valid(rows, "max_e_mwh", capacity, (capacity > 0) & (capacity < np.inf), "above 0")

    unused = (rows.fixed("min_e_mwh") <= -NO_LIMIT) | rows.profiled("min_e_mwh")
    e_min = np.where(unused, 0.0, rows.fixed("min_e_mwh"))
    inside = ~exceeds(0.0, e_min) & ~exceeds(e_min, capacity)
    e_min = np.clip(_valid(rows, "min_e_mwh", e_min, inside, "from 0 to max_e_mwh"), 0, capacity)

    soc = rows.fixed("soc_percent")
    rows.flag("soc_percent", np.isnan(soc), _to_add("charge at the start", "soc_percent", "50.0"))
    inside = (soc >= -_SOC_NOISE_PERCENT) & (soc <= 100 + _SOC_NOISE_PERCENT)
    soc = _valid(rows, "soc_percent", soc, inside, "from 0 to 100")
    below_minimum = soc < 100 * e_min / capacity - _SOC_NOISE_PERCENT
    lowest_start = np.where(below_minimum, 0.0, e_min)
    e_start = np.clip(soc / 100 * capacity, lowest_start, capacity)

    charge_efficiency = _efficiency(rows, "charge_efficiency_percent")
    discharge_efficiency = _efficiency(rows, "discharge_efficiency_percent")
    retention = (1 - _daily_loss(rows)) ** (rows.timetable.hours / 24)
    least, most = _energy_limits(rows, e_min, capacity)
    drain, cop = _drain_and_cop(rows)
    return Storages(
        capacity=capacity,
        e_min=e_min,
        e_start=e_start,
        charge_efficiency=charge_efficiency,
        discharge_efficiency=discharge_efficiency,
        retention=retention,
        least=least,
        most=most,
        drain=drain,
        cop=cop,
    )


def _energy_limits(rows: Rows, e_min: Floats, capacity: Floats) -> tuple[Floats, Floats]:
    """The least and the most energy at each period's end."""
    least = np.where(rows.profiled("min_e_mwh"), rows.varying("min_e_mwh"), e_min)
    most = rows.varying("max_e_mwh")
    text = "the profile must lie from 0 to the table's max_e_mwh, which is what 100 % means"
    for column, values in (("min_e_mwh", least), ("max_e_mwh", most)):
        rows.flag(column, exceeds(0.0, values) | exceeds(values, capacity), text)
    rows.flag("min_e_mwh", exceeds(least, most), "lies above max_e_mwh; correct one of them")
    most = np.clip(most, 0, capacity)
    return np.clip(least, 0, most), most


def _drain_and_cop(rows: Rows) -> tuple[Floats, Floats]:
    """The MWh that leave in each period without passing the grid, and the factor on charging."""
    drain = otherwise(rows.varying("drain_mw"), 0.0)
    cop = otherwise(rows.varying("cop"), 1.0)
    if rows.timetable.edition < 3:
        drain = np.zeros_like(drain)
        cop = np.ones_like(cop)
    rows.flag("drain_mw", np.isinf(drain), "must be a finite number")
    rows.flag("cop", (cop <= 0) | np.isinf(cop), "must be a number above 0")
    discharges = ~(rows.varying("min_p_mw") >= -1e-9).all(axis=0)
    text = "is only for a storage that cannot discharge; set its min_p_mw to 0"
    rows.flag("cop", (cop != 1).any(axis=0) & discharges, text)
    return rows.timetable.hours * drain, cop


def _to_add(meaning: str, column: str, example: str) -> str:
    return (
        f"a controllable storage needs its {meaning}; "
        f'add it, for example net.storage["{column}"] = {example}'
    )


def _valid(rows: Rows, column: str, values: Floats, good: np.ndarray, allowed: str) -> Floats:
    """Report the values that are given but not `good`, and make them NaN."""
    rows.flag(column, ~good & ~np.isnan(values), f"must be a number {allowed}")
    return np.where(good, values, np.nan)


def _efficiency(rows: Rows, column: str) -> Floats:
    """As a fraction: from this column, else from `efficiency_percent`, else 1."""
    percent = rows.fixed(column)
    fraction = (percent > 0) & (percent <= 1)
    rows.flag(column, fraction, "looks like a fraction but is in percent; write 95, not 0.95")
    # SimBench stores a fraction under this name, while other nets mean what it says.
    shared = np.where(np.isnan(percent), rows.fixed("efficiency_percent"), np.nan)
    shared = np.where(exceeds(shared, 1.0), shared, 100 * shared)
    for name, values in ((column, percent), ("efficiency_percent", shared)):
        _valid(rows, name, values, (values > 0) & ~exceeds(values, 100.0), "above 0, up to 100")
    percent = otherwise(percent, otherwise(shared, 100.0))
    possible = (percent > 0) & ~exceeds(percent, 100.0) & ~fraction
    return np.where(possible, np.minimum(percent / 100, 1.0), np.nan)


def _daily_loss(rows: Rows) -> Floats:
    """The share of the energy that a day takes, from the first spelling that is given."""
    loss = np.zeros(len(rows.index))
    open_rows = np.ones(len(loss), bool)
    for column in ("self_discharge_percent_per_day", "self-discharge_percent_per_day"):
        percent = np.where(open_rows, rows.fixed(column), np.nan)
        given = ~np.isnan(percent)
        good = ~exceeds(0.0, percent) & (percent < 100)
        loss[given] = _valid(rows, column, percent, good, "from 0 to below 100")[given] / 100
        open_rows &= ~given
    return np.maximum(loss, 0.0)
