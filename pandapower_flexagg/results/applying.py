"""Writing one period of a dispatch into a net."""

from __future__ import annotations

import datetime as dt
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control.controller.DERController import DERController
from pandapower.topology import unsupplied_buses

from ..core.case import DEVICE_TABLES
from ..core.inputs import Inputs
from ..errors import Fault, InputError


@dataclass(frozen=True)
class Periods:
    """What applying needs of a dispatch."""

    profiles: dict[tuple[str, str], pd.DataFrame]
    index: pd.Index
    first_step: int
    inputs: Inputs


def apply_period(net: pandapowerNet, dispatch: Periods, step: Hashable) -> None:
    """Write the period's state. All columns are built before the first is assigned."""
    check_elements(net, dispatch)
    row = find_row(dispatch.index, dispatch.first_step, step)
    dead_buses = [*unsupplied_buses(net), *net.bus.index[~net.bus["in_service"].astype(bool)]]
    columns = {}
    faults = []
    for (table, column), frame in power_flow_state(dispatch).items():
        values = frame.iloc[row].astype(float)
        elements = net[table].loc[values.index]
        live = _is_live(elements, dead_buses)
        # A NaN would spread through runpp's sums even from a dead element.
        is_empty = elements.reindex(columns=[column])[column].isna()
        values = values[live | (is_empty & values.notna())]
        unknown = values.index[~np.isfinite(values)]
        if len(unknown):
            text = f"the dispatch has no number in period {step}. Dispatch it again."
            faults.append(Fault(text, table, tuple(unknown), column))
        columns[table, column] = _updated(net[table], column, values)
    if faults:
        raise InputError(faults)
    charge = dispatch.profiles["storage", "soc_percent"].iloc[row].dropna()
    charge = charge[_is_live(net.storage.loc[charge.index], dead_buses)]
    if len(charge):
        columns["storage", "soc_percent"] = _updated(net.storage, "soc_percent", charge)
    for (table, column), values in columns.items():
        net[table][column] = values
    if dispatch.inputs.inverters is not None:
        forget_last_powers(net)


def forget_last_powers(net: pandapowerNet) -> None:
    """After a time step, a DERController would go back to the powers of the step before."""
    for controller in net.controller["object"]:
        if isinstance(controller, DERController):
            vars(controller).pop("p_series_mw", None)


def power_flow_state(dispatch: Periods) -> dict[tuple[str, str], pd.DataFrame]:
    """Return every input of the power flow that the dispatch sets, with a row per period."""
    first = dispatch.first_step
    periods = len(dispatch.index)
    state = {
        (table, column): frame.iloc[first : first + periods]
        for (table, column), frame in dispatch.inputs.profiles.items()
        if not column.startswith(("min_", "max_", "drain_", "cop"))
    }
    for table in DEVICE_TABLES:
        power = dispatch.profiles[table, "p_mw"]
        state[table, "p_mw"] = power
        state[table, "q_mvar"] = dispatch.profiles[table, "q_mvar"]
        state[table, "scaling"] = pd.DataFrame(1.0, power.index, power.columns)
    state |= {key: frame for key, frame in dispatch.profiles.items() if key[1] == "tap_pos"}
    del state["gen", "q_mvar"]  # a result: gens hold their voltage
    return {key: frame for key, frame in state.items() if len(frame.columns)}


def check_elements(net: pandapowerNet, dispatch: Periods) -> None:
    """Raise InputError unless the net has just the elements that the dispatch was made for."""
    if not isinstance(net, pandapowerNet):
        raise InputError(f"net must be a pandapower net, not a {type(net).__name__}.")
    cure = "Use the net that the band was made for, or make a new band."
    named = {dispatch.inputs.connection: set(dispatch.inputs.ext_grids)}
    for (table, _), frame in [*dispatch.inputs.profiles.items(), *dispatch.profiles.items()]:
        named.setdefault(table, set()).update(frame.columns)
    faults = []
    for table, elements in named.items():
        present = set(net[table].index)
        missing = sorted(elements - present)
        added = sorted(present - elements)
        if missing:
            text = f"in the dispatch but not in the net. {cure}"
            faults.append(Fault(text, table, tuple(missing)))
        if added and table in DEVICE_TABLES:
            faults.append(Fault(f"in the net but not in the dispatch. {cure}", table, tuple(added)))
    if faults:
        raise InputError(faults)


def _is_live(elements: pd.DataFrame, dead_buses: list[int]) -> pd.Series:
    live = elements["in_service"].astype(bool)
    if "bus" in elements:
        live &= ~elements["bus"].isin(dead_buses)
    return live


def _updated(table: pd.DataFrame, column: str, values: pd.Series) -> pd.Series:
    """A copy of the column, with these values in their rows."""
    old = table[column] if column in table else pd.Series(np.nan, table.index)
    new = pd.to_numeric(old, errors="coerce").astype(float)
    new.loc[values.index] = values
    return new


def find_row(index: pd.Index, first: int, step: Hashable, subject: str = "dispatch") -> int:
    """The row for a position in the band, a time or another label. Row 0 is position `first`."""
    if isinstance(step, int | np.integer) and not isinstance(step, bool):
        rows = [int(step) - first] if first <= step < first + len(index) else []
    elif isinstance(index, pd.DatetimeIndex):
        rows = _rows_at_time(index, step)
    else:
        rows = [row for row, label in enumerate(index) if type(label) is not int and label == step]
    if len(rows) > 1:
        raise InputError(
            f"step {step!r} occurs twice, as the clocks change. Add its UTC offset, or give the "
            f"position: {first + rows[0]} or {first + rows[1]}."
        )
    if not rows:
        held = f"steps {first} to {first + len(index) - 1}" if len(index) else "no period"
        if len(index) and not pd.api.types.is_integer_dtype(index):
            held += f" ({index[0]} to {index[-1]})"
        raise InputError(
            f"step {step!r} is not in this {subject}, which holds {held}. Give a position in the "
            "band, counted from 0, or the time at which a period starts."
        )
    return rows[0]


def _rows_at_time(index: pd.DatetimeIndex, step: Hashable) -> list[int]:
    if not isinstance(step, str | dt.datetime | np.datetime64):
        return []
    try:
        time = pd.Timestamp(step)
    except ValueError:
        return []
    # A time without a zone is read on the index's own clock.
    times = index.tz_localize(None) if time.tzinfo is None else index
    return np.flatnonzero(times == time).tolist()
