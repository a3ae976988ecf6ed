"""Recording a band's input, and reading the same case from it again."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.arrays import Bools, Floats
from ..core.case import DEVICE_TABLES, FORECAST_TABLES, Case, Element, Profiles
from ..core.columns import GRID_OPTIONS, OUTAGE_COLUMNS, POWER_TABLES, SCHEMA
from ..core.inputs import EDITION, Inputs, InverterTables
from .assembly import assemble, require_net
from .cautions import warn_caller
from .elements.forecasts import clean_forecast_error
from .elements.outages import as_contingencies
from .elements.topology import Connection, Topology
from .tables.cleaning import Tables, clean_tables
from .tables.control_roles import modelled_rows
from .tables.der_control import read_der_control
from .tables.findings import Findings
from .tables.profiles import clean_profiles, select_frames
from .tables.tap_columns import fault_at, is_tabulated, why_without_effect
from .tables.tap_control import TAP_CONTROL, read_tap_control, rows_of
from .tap_cautions import omitted_controllers

_SETTINGS = "settings"
# Dispatch.apply and time-series runs write to these.
_STATE = ("p_mw", "q_mvar", "scaling", "soc_percent")
_OTHER_GRID = "the band was made for another grid: {}; use the original net, or make a new band"


def record_inputs(
    net: pandapowerNet, profiles: Profiles | None, case: Case, forecast_error: object = None
) -> Inputs:
    """Copy what `case` was read from, as plain data."""
    findings = Findings()
    tables = clean_tables(net, findings)
    recorded = {
        name: table[[column for column in table if _informative(name, column, table)]]
        for name, table in tables.items()
        if len(table)
    }
    recorded[_SETTINGS] = pd.DataFrame([_settings(net)])
    if rows := modelled_rows(case.taps):
        control = read_tap_control(net)
        recorded[TAP_CONTROL] = control[control["controller"].isin(rows)].reset_index(drop=True)
    counted = list(compress(case.slacks.elements, case.slacks.counted))
    return Inputs(
        profiles=clean_profiles(select_frames(profiles, findings), tables, findings),
        tables=recorded,
        step_hours=case.hours,
        ext_grids=tuple(element.row for element in counted),
        connection=counted[0].table,
        edition=EDITION,
        errors=clean_forecast_error(forecast_error, tables, case.index, findings),
        outages=_recorded_outages(case),
        inverters=None if case.inverters is None else read_der_control(net).tables,
    )


def _recorded_outages(case: Case) -> dict[str, tuple[int, ...]] | None:
    elements = [outage.element for outage in case.outages]
    tables = dict.fromkeys(element.table for element in elements)
    by_table = {name: tuple(row for table, row in elements if table == name) for name in tables}
    return by_table or None


def restore_case(
    net: pandapowerNet, inputs: Inputs, *, strict: bool = True, true_values: bool = False
) -> Case:
    """Read the case that `inputs` were recorded from, with the costs that the net has now.

    Parameters
    ----------
    net
        The net. Its powers, states of charge and profiled cells may have been overwritten.
    inputs
        What `record_inputs` or `remaining_inputs` returned.
    strict
        Refuse any other change. If False, grid data and limits are the net's present ones, and
        only the rows of `load`, `sgen`, `gen`, `storage` and `ext_grid` must be the same.
    true_values
        Whether loads and sgens may differ from their forecasts, as they may under a forecast error.

    Raises
    ------
    InputError
        If the band was made for another grid.
    """
    findings = Findings()
    require_net(net, findings)
    now = clean_tables(net, findings)
    then = clean_tables(inputs.tables, findings)
    compared_tables = SCHEMA if strict else POWER_TABLES
    for name in compared_tables:
        _compare_rows(name, now[name].index, then[name].index, findings)
    findings.raise_any()
    for name in compared_tables:
        now[name] = now[name].reindex(then[name].index)
    present = read_tap_control(net)
    control = inputs.tables.get(TAP_CONTROL, present.iloc[:0])
    if strict:
        _compare_control(present, control, findings)
        _compare_inverters(net, inputs, findings)
        _compare_grid(net, now, then, inputs, findings)
        _compare_settings(net, inputs, findings)
        findings.raise_any()
    tables = then if strict else _with_recorded_state(now, then, inputs.profiles)
    case, topology, timetable = assemble(
        net,
        tables,
        findings,
        profiles=inputs.profiles,
        step_hours=inputs.step_hours,
        ext_grid=Connection(inputs.connection, inputs.ext_grids),
        forecast_error=inputs.errors,
        contingencies=as_contingencies(inputs.outages),
        inverters=inputs.inverters,
        edition=inputs.edition,
        tap_control=control,
    )
    if strict:
        erring = FORECAST_TABLES if true_values or inputs.errors else ()
        names = [name for name in DEVICE_TABLES if name not in erring]
        now = _as_before_control(now, then, case)
        _compare_powers(names, now, topology, inputs.profiles, findings)
        # New positions or profiles must not silently drop a controller that the band counted on.
        if not set(control["controller"]) <= set(modelled_rows(case.taps)):
            findings.faults += omitted_controllers(net, topology, timetable, case, rows_of(control))
        findings.raise_any()
        if inputs.edition < 4:
            _warn_of_misread_tables(tables, case)
    return case


def _warn_of_misread_tables(tables: Tables, case: Case) -> None:
    text = (
        "is set, but the release that made this result gave every position the same ratio, so it "
        "is not guaranteed; make a new one"
    )
    moving = case.taps.elements if case.taps else ()
    for element in map(Element._make, moving):
        if is_tabulated(tables, element):
            warn_caller(fault_at(element, "tap_dependency_table", text))


def _informative(name: str, column: str, table: pd.DataFrame) -> bool:
    """Tell whether cleaning would bring anything else back if the column were left out."""
    return not np.isnan(SCHEMA[name][column].default) or bool(table[column].notna().any())


def _settings(net: Mapping[str, Any]) -> dict[str, float | str]:
    given = net.get("user_pf_options") or {}
    values = {key: given.get(key, default) for key, default in GRID_OPTIONS.items()}
    values["f_hz"] = net["f_hz"]
    return {key: _plain(value) for key, value in values.items()}


def _plain(value: Any) -> float | str:
    try:
        return float(value)
    except (TypeError, ValueError):
        return str(value)


def _overwritable(name: str, column: str, rows: pd.Index, profiles: Profiles) -> Bools:
    """Which cells may change in the net without making it another grid."""
    if name in DEVICE_TABLES and column in _STATE:
        return np.ones(len(rows), bool)
    if column == "max_e_mwh":  # the table's value counts beside a profile
        return np.zeros(len(rows), bool)
    return _profiled(name, column, rows, profiles)


def _profiled(name: str, column: str, rows: pd.Index, profiles: Profiles) -> Bools:
    frame = profiles.get((name, column))
    return np.zeros(len(rows), bool) if frame is None else rows.isin(frame.columns)


def _differs(now: np.ndarray, then: np.ndarray) -> Bools:
    if then.dtype.kind != "f":
        return (now != then) & ~(pd.isna(now) & pd.isna(then))
    # to_json writes infinity as NaN.
    lost = np.isnan(now) & ~np.isfinite(then)
    return ~np.isclose(now, then, rtol=1e-8, atol=1e-10) & ~lost


def _compare_rows(name: str, now: pd.Index, then: pd.Index, findings: Findings) -> None:
    findings.flag(name, now, None, ~now.isin(then), _OTHER_GRID.format("it had no such row"))
    findings.flag(name, then, None, ~then.isin(now), _OTHER_GRID.format("this row is gone"))


def _compare_grid(
    net: pandapowerNet, now: Tables, then: Tables, inputs: Inputs, findings: Findings
) -> None:
    """Report every cell that has changed in a way that matters."""
    control = inputs.tables.get(TAP_CONTROL)
    text = _OTHER_GRID.format("this value has changed")
    for name, table in then.items():
        if not len(table):
            continue
        for column in table:
            changed = _differs(now[name][column].to_numpy(), table[column].to_numpy())
            changed &= ~_overwritable(name, column, table.index, inputs.profiles)
            if column == "tap_pos" and control is not None:
                changed &= ~table.index.isin(control["element"][control["table"] == name])
            if column in OUTAGE_COLUMNS:
                changed &= inputs.outages is not None
            if column in ("drain_mw", "cop"):
                changed &= inputs.edition > 2
            if column in ("tap_pos", "tap2_pos"):
                tap = column.removesuffix("_pos")
                for place in np.flatnonzero(changed):
                    element = Element(name, table.index[place])
                    changed[place] = _position_matters(net, then, element, tap)
            findings.flag(name, table.index, column, changed, text)


def _position_matters(net: pandapowerNet, tables: Tables, element: Element, tap: str) -> bool:
    """A tap without effect may be set to neutral, as its warning advises."""
    if not why_without_effect(net, tables, element, tap):
        return True
    # A table's impedances apply even where its ratios do not.
    return tap == "tap" and is_tabulated(tables, element)


def _compare_control(now: pd.DataFrame, then: pd.DataFrame, findings: Findings) -> None:
    """A controller that is gone does no harm, as a dispatch has the positions."""
    for _, old in then.iterrows():
        new = now[(now["table"] == old["table"]) & (now["element"] == old["element"])]
        figures = old.index.difference(["controller", "table", "element", "side"])
        if "bounded" not in old and not new["bounded"].all():
            figures = figures.difference(["tap_min", "tap_max"])  # edition 3 made up others
        recorded = old[figures].to_numpy(float)
        same = np.allclose(new[figures].to_numpy(float), recorded, rtol=1e-9, equal_nan=True)
        if (new["side"] != old["side"]).any() or not same:
            text = _OTHER_GRID.format("the settings of its tap controller have changed")
            findings.flag_row(old["table"], old["element"], None, text)


def _compare_inverters(net: pandapowerNet, inputs: Inputs, findings: Findings) -> None:
    """A controller that is gone or has lost its curve does no harm, as the curves are recorded."""
    present = None if inputs.inverters is None else read_der_control(net).tables
    if present is None or inputs.inverters is None:
        return
    recorded = _by_inverter(inputs.inverters)
    text = _OTHER_GRID.format("the settings of its DERController have changed")
    for (table, row), figures in _by_inverter(present).items():
        old = recorded.get((table, row), figures)
        if old.shape != figures.shape or not np.allclose(old, figures, rtol=1e-9, equal_nan=True):
            findings.flag_row(table, row, None, text)


def _by_inverter(tables: InverterTables) -> dict[tuple[str, int], Floats]:
    """All numbers that decide on each one's output."""
    columns = ["sn_mva", "saturate_sn_mva", "q_prio", "q_pu", "q_per_p"]
    points = tables.points[["x", "y"]].to_numpy()
    owner = tables.points["controller"].to_numpy()
    settings = tables.settings
    names = settings[["table", "element", "controller"]].itertuples(index=False)
    numbers = settings[columns].to_numpy()
    return {
        (table, row): np.r_[figures, points[owner == controller].ravel()]
        for (table, row, controller), figures in zip(names, numbers, strict=True)
    }


def _as_before_control(now: Tables, then: Tables, case: Case) -> Tables:
    """The present tables, without what the inverters' controllers write into them."""
    inverters = case.inverters
    if inverters is None:
        return now
    now = dict(now)
    for name, (places, rows) in inverters.by_table().items():
        table = now[name] = now[name].copy()
        old = then[name]
        saturating = pd.Index(rows)[np.isfinite(inverters.saturation_mva[places])]
        for column, written in (("q_mvar", pd.Index(rows)), ("p_mw", saturating)):
            power = (old[column] * old["scaling"] / table["scaling"]).fillna(0.0)
            table.loc[written, column] = power[written]
    return now


def _compare_settings(net: pandapowerNet, inputs: Inputs, findings: Findings) -> None:
    recorded = inputs.tables[_SETTINGS].iloc[0]
    for key, value in _settings(net).items():
        if value != _plain(recorded[key]):
            text = _OTHER_GRID.format(f"this was {recorded[key]}")
            findings.add(text, "net" if key == "f_hz" else "user_pf_options", key)


def _compare_powers(
    names: list[str], now: Tables, topology: Topology, profiles: Profiles, findings: Findings
) -> None:
    """Compare what the band took as given. Outside its islands nothing was."""
    for name in names:
        new = now[name]
        old = topology.tables[name]
        inside = topology.node(name) >= 0
        fixed = inside & ~old["controllable"].to_numpy()
        if name == "gen":
            fixed &= ~old["slack"].to_numpy()
        scaling = new["scaling"].to_numpy()
        # `apply` multiplies a profile of scaling into the powers.
        inside &= ~_profiled(name, "scaling", old.index, profiles)
        fixed &= inside
        rescaled = inside & (scaling != 1) & _differs(scaling, old["scaling"].to_numpy())
        powers = ("p_mw",) if name == "gen" else ("p_mw", "q_mvar")
        for column in powers:
            compared = fixed & ~_profiled(name, column, old.index, profiles)
            new_power = (new[column] * new["scaling"]).to_numpy()
            old_power = (old[column] * old["scaling"]).to_numpy()
            text = _OTHER_GRID.format(f"{column} * scaling has changed")
            findings.flag(name, old.index, column, compared & _differs(new_power, old_power), text)
            if column == "p_mw":
                rescaled &= ~compared
        text = _OTHER_GRID.format("this value has changed")
        findings.flag(name, old.index, "scaling", rescaled, text)


def _with_recorded_state(now: Tables, then: Tables, profiles: Profiles) -> Tables:
    """The present tables, with the recorded values in the cells that may be overwritten."""
    for name in POWER_TABLES:
        for column, recorded in then[name].items():
            overwritable = _overwritable(name, column, recorded.index, profiles)
            if overwritable.any():
                now[name][column] = np.where(overwritable, recorded, now[name][column])
    return now
