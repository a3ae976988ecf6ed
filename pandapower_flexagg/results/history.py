"""What has been dispatched so far, and its form as a `Dispatch`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..algorithms.dispatch_step import Decision
from ..core.arrays import Floats, Ints
from ..core.case import DEVICE_TABLES, Case
from ..core.forecasts import schedule_changes
from ..core.inputs import Inputs
from ..formulation.costs import Costs
from ..formulation.problem import Problem
from .dispatch import Dispatch

_Arrays: TypeAlias = dict[tuple[str, str], Floats]  # by table and column, with a row per period


@dataclass(frozen=True)
class Record:
    """One dispatched period, for the controllable devices."""

    setpoint_mw: float
    position: float  # of the setpoint within the band, as its plan counts it
    cost: float
    p_mw: Floats  # (d)
    q_mvar: Floats
    regulator_q_mvar: Floats  # empty without voltages
    charge_mw: Floats  # (s)
    start_mwh: Floats
    end_mwh: Floats
    # (2, slacks) MW and Mvar; the second row is missing without voltages
    slack_power: Floats | None = None
    error_mw: Floats | None = None  # (u) of the forecasts, if true values were given
    miss_mw: float | None = None
    tap_pos: Floats | None = None  # (g)
    setpoint_mvar: float | None = None
    inverter_power: Floats | None = None  # (2, i) MW and Mvar that their curves gave

    @classmethod
    def of(
        cls, problem: Problem, costs: Costs, setpoint: float, energy: Floats, decision: Decision
    ) -> Record:
        """The record of a decision that was made from the storages' `energy`."""
        network = problem.network
        storage = problem.storage
        flow = decision.flow
        t = flow.periods[0]
        p, q = network.controls.powers(t, flow.x[0])
        regulators_q = network.layout.regulators_q(flow.values[0])
        slacks_power = network.layout.slacks_power(flow.values[0])
        output = network.inverter_output(flow)
        return cls(
            setpoint_mw=setpoint,
            position=decision.position,
            cost=costs.of(flow),
            p_mw=p,
            q_mvar=q,
            regulator_q_mvar=regulators_q if network.has_voltages else regulators_q[:0],
            charge_mw=storage.at(t).charging_part(p[: storage.count], decision.gain),
            start_mwh=energy - storage.drained[t],
            end_mwh=storage.retention * energy + decision.gain - storage.drained[t + 1],
            slack_power=slacks_power if network.has_voltages else slacks_power[:1],
            miss_mw=decision.miss or None,
            tap_pos=None if problem.case.taps is None else problem.case.taps.position[t],
            inverter_power=None if output is None else np.vstack([output.real, output.imag]),
        )


def records_fit(records: Sequence[Record], case: Case) -> bool:
    """Whether loaded records can be those of this case."""
    return len(records) <= case.periods and all(_fits(record, case) for record in records)


def _fits(record: Record, case: Case) -> bool:
    devices = len(case.devices.elements)
    storages = len(case.storage_elements)
    regulators = len(case.regulators.elements)
    slacks = len(case.slacks.elements)
    forecasts = len(case.forecasts.elements)
    taps_of_case = () if case.taps is None else case.taps.position.shape[1:]
    taps_of_record = () if record.tap_pos is None else record.tap_pos.shape
    inverters_of_record = () if record.inverter_power is None else record.inverter_power.shape
    inverters_of_case = () if case.inverters is None else (2, len(case.inverters.node))
    return (
        inverters_of_record == inverters_of_case
        and record.p_mw.shape == record.q_mvar.shape == (devices,)
        and record.charge_mw.shape == record.start_mwh.shape == record.end_mwh.shape == (storages,)
        and record.regulator_q_mvar.shape in ((0,), (regulators,))
        and (record.slack_power is None or record.slack_power.shape in ((1, slacks), (2, slacks)))
        and (record.error_mw is None or record.error_mw.shape == (forecasts,))
        and taps_of_record == taps_of_case
        and bool(np.isfinite(record.end_mwh).all())
    )


class _Places(NamedTuple):
    """Where some elements of one table stand."""

    in_record: list[int]
    in_table: Ints


class Presenter:
    """Spreads records over all elements of the net; those that do not move keep their schedule."""

    def __init__(self, case: Case, inputs: Inputs, *, convex_storage: bool) -> None:
        self._case = case
        self._inputs = inputs
        self._convex_storage = convex_storage
        self._schedule = {key: frame.to_numpy() for key, frame in case.schedule.items()}
        self._devices = {
            table: self._locate(table, case.devices.elements) for table in DEVICE_TABLES
        }
        inverters = () if case.inverters is None else case.inverters.elements
        self._inverters = {table: self._locate(table, inverters) for table in ("sgen", "storage")}
        self._regulating_gens = self._locate("gen", case.regulators.elements)
        self._slack_gens = self._locate("gen", case.slacks.elements)
        self._percent_per_mwh = 100 / np.maximum(case.storages.capacity, 1e-300)

        end_soc = case.schedule["storage", "soc_percent"]
        storages = inputs.tables.get("storage", pd.DataFrame())
        initial_soc = storages.reindex(end_soc.columns, columns=["soc_percent"])
        self._start_soc = np.vstack([initial_soc.to_numpy(float).T, end_soc.to_numpy()])

    def charge(self, period: int, energy: Floats) -> pd.Series:
        """Every storage's percentage at the period's start, given the controllable ones' energy."""
        percent = self._start_soc[period].copy()
        percent[self._devices["storage"].in_table] = self._percent_per_mwh * energy
        return pd.Series(percent.clip(0, 100), self._elements_of("storage"))

    def dispatch(self, records: Sequence[Record], first: int) -> Dispatch:
        """The dispatch of consecutive records, from the period `first` on."""
        rows = slice(first, first + len(records))
        arrays = {key: values[rows].copy() for key, values in self._schedule.items()}
        errors = self._errors(records)
        if errors is not None:
            for key, change in schedule_changes(self._case, rows, errors).items():
                arrays[key] += change

        start_soc = self._start_soc[rows].copy()
        charge = np.maximum(arrays["storage", "p_mw"], 0)
        controllable = self._devices["storage"].in_table
        end_soc = arrays["storage", "soc_percent"]
        for row, record in enumerate(records):
            self._write_powers(arrays, row, record)
            start_soc[row, controllable] = self._percent_per_mwh * record.start_mwh
            end_soc[row, controllable] = self._percent_per_mwh * record.end_mwh
            charge[row, controllable] = record.charge_mw
        if self._convex_storage:
            arrays["storage", "p_charge_mw"] = charge
            arrays["storage", "p_discharge_mw"] = np.maximum(charge - arrays["storage", "p_mw"], 0)

        index = self._case.index[rows]
        profiles = {
            (table, column): pd.DataFrame(values, index, self._elements_of(table))
            for (table, column), values in arrays.items()
        }
        setpoints_mw = [record.setpoint_mw for record in records]
        setpoints_mvar = np.array([record.setpoint_mvar for record in records], float)
        misses = np.array([record.miss_mw or 0.0 for record in records])
        return Dispatch(
            profiles=profiles | self._tap_frames(records, index),
            setpoints_mw=pd.Series(setpoints_mw, index, dtype=float, name="p_mw"),
            cost=float(sum(record.cost for record in records)),
            _inputs=self._inputs,
            _first_step=first,
            _start_soc_percent=pd.DataFrame(start_soc, index, self._elements_of("storage")),
            _errors=errors,
            _miss_mw=misses if misses.any() else None,
            _setpoints_mvar=None if np.isnan(setpoints_mvar).all() else setpoints_mvar,
        )

    def _elements_of(self, table: str) -> pd.Index:
        return self._case.schedule[table, "p_mw"].columns

    def _locate(self, table: str, elements: Sequence[tuple[str, int]]) -> _Places:
        in_record = [place for place, (name, _) in enumerate(elements) if name == table]
        rows = [elements[place][1] for place in in_record]
        return _Places(in_record, self._elements_of(table).get_indexer(rows))

    def _errors(self, records: Sequence[Record]) -> Floats | None:
        """(periods, u) or None, if no period was given true values."""
        if all(record.error_mw is None for record in records):
            return None
        no_error = np.zeros(len(self._case.forecasts.elements))
        return np.array([no_error if each.error_mw is None else each.error_mw for each in records])

    def _write_powers(self, arrays: _Arrays, row: int, record: Record) -> None:
        def write(table: str, column: str, places: _Places, powers: Floats) -> None:
            arrays[table, column][row, places.in_table] = powers[places.in_record]

        for table, places in self._devices.items():
            write(table, "p_mw", places, record.p_mw)
            write(table, "q_mvar", places, record.q_mvar)
        if record.inverter_power is not None:
            for table, places in self._inverters.items():
                write(table, "p_mw", places, record.inverter_power[0])
                write(table, "q_mvar", places, record.inverter_power[1])
        if len(record.regulator_q_mvar):
            write("gen", "q_mvar", self._regulating_gens, record.regulator_q_mvar)
        for column, powers in zip(("p_mw", "q_mvar"), self._slack_power(record), strict=False):
            write("gen", column, self._slack_gens, powers)

    def _slack_power(self, record: Record) -> Floats:
        if record.slack_power is not None:
            return record.slack_power
        # Without the power flow's values, only a single slack's power is known.
        alone = len(self._case.slacks.node) == 1
        return np.array([[record.setpoint_mw]]) if alone else np.zeros((0, 0))

    def _tap_frames(
        self, records: Sequence[Record], index: pd.Index
    ) -> dict[tuple[str, str], pd.DataFrame]:
        taps = self._case.taps
        if taps is None:
            return {}
        columns = pd.MultiIndex.from_tuples(taps.elements)
        frame = pd.DataFrame([record.tap_pos for record in records], index, columns, dtype=float)
        return {(table, "tap_pos"): frame[table] for table in columns.unique(0)}
