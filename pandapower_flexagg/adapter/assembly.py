"""Runs every reader and check over cleaned tables, and puts the case together."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.case import Case, Outage
from ..core.inputs import EDITION, InverterTables
from ..errors import Command, InputError, Message, Setting
from .elements.costs import read_costs
from .elements.devices import check_curves, is_device, read_devices
from .elements.forecasts import clean_forecast_error, read_forecasts
from .elements.grid import read_grid
from .elements.inverters import read_inverters, with_inverters
from .elements.outages import clean_contingencies, lost_buses_note, read_outages
from .elements.scheduled_powers import fixed_demand, read_schedule
from .elements.sources import check_setpoints, read_regulators, read_slacks
from .elements.storages import read_storages
from .elements.tap_changers import read_taps
from .elements.topology import (
    SLACK_TABLES,
    Topology,
    assume_topology,
    choose_connection,
    find_topology,
    working_slacks,
)
from .tables.checks import check_limits, check_modelled, check_tables
from .tables.cleaning import Tables, element_index, has_one_column
from .tables.control_roles import controlled_taps
from .tables.findings import Findings
from .tables.pandapower_internals import Circuit, build_circuit
from .tables.profiles import Timetable, clean_profiles, select_frames
from .tables.rows import Rows
from .tables.sizes import fits
from .tables.tap_control import read_tap_control
from .tables.timeline import period_hours
from .vehicles import with_vehicles_marked

_UNBALANCED = Message(
    "The net has unbalanced loads or sgens, but the result is for a balanced grid, so a single "
    "phase may break a limit. Check it by ",
    Command("validate"),
    " with ",
    Setting("three_phase", True),
    ".",
)


def require_net(net: object, findings: Findings) -> None:
    """Stop at once if there is no net to read."""
    if not isinstance(net, pandapowerNet):
        findings.add(f"net must be a pandapower net, not {type(net).__name__}")
        findings.raise_any()


def assemble(
    net: pandapowerNet,
    tables: Tables,
    findings: Findings,
    *,
    profiles: object,
    step_hours: object,
    ext_grid: object,
    forecast_error: object,
    contingencies: object,
    inverters: InverterTables | None,
    edition: int = EDITION,
    tap_control: pd.DataFrame | None = None,
) -> tuple[Case, Topology, Timetable]:
    """Build the case, or raise one InputError with these and all earlier `findings`.

    A saved result gives the `edition` of the rules and the `tap_control` that it was read with.
    """
    frames = select_frames(profiles, findings)
    periods = max(map(len, frames.values()), default=1)
    if not fits(tables, periods, findings):
        findings.raise_any()
    check_modelled(net, findings)
    check_limits(tables, findings)
    connection = choose_connection(tables, ext_grid, findings)
    failing = clean_contingencies(contingencies, tables, findings)
    circuit = _circuit(net, tables, findings)
    topology = find_topology(tables, circuit, connection) if circuit else assume_topology(tables)

    clean = clean_profiles(frames, tables, findings)
    profile_index = next((frame.index for frame in clean.values()), None)
    hours = period_hours(profile_index, step_hours, findings)
    index = pd.RangeIndex(1) if profile_index is None else profile_index
    timetable = Timetable(tables=tables, profiles=clean, index=index, hours=hours, edition=edition)
    error_ranges = clean_forecast_error(forecast_error, tables, index, findings)

    # Reading goes on through NaN and infinity, which have been reported, to find the other faults.
    with np.errstate(all="ignore"):
        schedule = read_schedule(timetable, topology, findings)
        slacks = read_slacks(timetable, topology, circuit, connection, findings)
        regulators = read_regulators(timetable, topology, circuit, findings)
        check_setpoints(slacks, regulators, findings)
        devices = read_devices(timetable, topology, findings)
        storage_rows = Rows(timetable, "storage", is_device(topology, "storage"), findings)
        storages = read_storages(storage_rows)
        storages = replace(storages, names=_storage_names(net, storage_rows.index))
        check_curves(net, topology, findings)
        costs = read_costs(net, topology, findings)
        grid = read_grid(circuit, topology, slacks, findings) if circuit else None
        if tap_control is None:
            tap_control = read_tap_control(net)
        taps = None
        outages: tuple[Outage, ...] = ()
        if circuit is not None and grid is not None and not findings.faults:
            outages = read_outages(failing, circuit, topology, slacks, findings)
            taps = read_taps(
                net,
                timetable,
                topology,
                findings,
                grid=grid,
                control=tap_control,
                held_nodes=np.r_[slacks.node, regulators.node],
            )
    if findings.faults or grid is None:
        raise InputError(findings.faults)
    with np.errstate(invalid="ignore"):  # elements that are out of service may have NaN
        forecasts = read_forecasts(timetable, topology, devices, error_ranges)
    storages = with_vehicles_marked(storages, net, storage_rows)
    case = Case(
        index=timetable.index,
        hours=hours,
        grid=grid,
        slacks=slacks,
        regulators=regulators,
        devices=devices,
        storages=storages,
        fixed_demand=fixed_demand(schedule, topology),
        costs=costs,
        schedule=schedule,
        forecasts=forecasts,
        unmodelled_taps=controlled_taps(net, tables, grid.branches, taps),
        taps=taps,
        outages=outages,
    )
    case = with_inverters(case, read_inverters(inverters, topology))
    case = replace(case, caveats=(*_unbalanced_note(topology), *lost_buses_note(case)))
    return case, topology, timetable


def _unbalanced_note(topology: Topology) -> list[str]:
    for name in ("asymmetric_load", "asymmetric_sgen"):
        table = topology.tables[name]
        if not len(table):
            continue
        phases = [table[f"p_{phase}_mw"] + 1j * table[f"q_{phase}_mvar"] for phase in "abc"]
        differ = (phases[0] != phases[1]) | (phases[0] != phases[2])
        if (differ & (table["scaling"] != 0) & (topology.node(name) >= 0)).any():
            return [_UNBALANCED]
    return []


def _storage_names(net: pandapowerNet, rows: pd.Index) -> tuple[str, ...]:
    """The user's name for each of these storages, or "" where it is no text."""
    names = {}
    if has_one_column(net.get("storage"), "name"):
        names = dict(zip(element_index(net.storage.index), net.storage["name"], strict=True))
    cells = [names.get(row) for row in rows]
    return tuple(cell if isinstance(cell, str) else "" for cell in cells)


def _circuit(net: pandapowerNet, tables: Tables, findings: Findings) -> Circuit | None:
    """Convert the grid, unless a reported fault is in the way."""
    own = Findings()
    check_tables(tables, own)
    if own.faults:
        # Again, because `findings` leaves out the cells that it has reported already.
        check_tables(tables, findings)
        return None
    if not any(len(working_slacks(tables, name)) for name in SLACK_TABLES):
        return None
    try:
        return build_circuit(net, tables)
    except Exception as error:  # pandapower raises every type, even UserWarning
        if not findings.faults:
            findings.add(
                f"pandapower cannot convert this net ({type(error).__name__}: {error}); "
                "make pp.runpp(net) work first"
            )
        return None
