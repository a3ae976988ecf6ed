"""What has been dispatched so far, and its form as a `Dispatch`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..algorithms.dispatch_step import Decision
from ..core.arrays import Floats
from ..core.case import DEVICE_TABLES, Case
from ..core.forecasts import schedule_changes
from ..core.inputs import Inputs
from ..formulation.costs import Costs
from ..formulation.problem import Problem
from .dispatch import Dispatch


@dataclass(frozen=True)
class Record:
    """One period."""

    setpoint_mw: float
    position: float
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

    @classmethod
    def of(
        cls, problem: Problem, costs: Costs, setpoint: float, energy: Floats, decision: Decision
    ) -> Record:
        network = problem.network
        storage = problem.storage
        flow = decision.flow
        t = flow.periods[0]
        p, q = network.controls.powers(t, flow.x[0])
        held = network.layout.regulators_q(flow.values[0])
        supplied = network.layout.slacks_power(flow.values[0])
        return cls(
            setpoint_mw=setpoint,
            position=decision.position,
            cost=costs.of(flow),
            p_mw=p,
            q_mvar=q,
            regulator_q_mvar=held if network.has_voltages else held[:0],
            charge_mw=storage.at(t).charging_part(p[: storage.count], decision.gain),
            start_mwh=energy - storage.drained[t],
            end_mwh=storage.retention * energy + decision.gain - storage.drained[t + 1],
            slack_power=supplied if network.has_voltages else supplied[:1],
            miss_mw=decision.miss or None,
            tap_pos=None if problem.case.taps is None else problem.case.taps.position[t],
        )


def records_fit(records: Sequence[Record], case: Case) -> bool:
    """Whether loaded records can be those of this case."""
    devices = len(case.devices.elements)
    storages = len(case.storage_elements)
    regulators = len(case.regulators.elements)
    slacks = len(case.slacks.elements)
    taps = case.taps.position.shape[1:] if case.taps else ()
    return len(records) <= case.periods and all(
        record.p_mw.shape == record.q_mvar.shape == (devices,)
        and record.charge_mw.shape == record.start_mwh.shape == record.end_mwh.shape == (storages,)
        and record.regulator_q_mvar.shape in ((0,), (regulators,))
        and (record.slack_power is None or record.slack_power.shape in ((1, slacks), (2, slacks)))
        and (record.error_mw is None or record.error_mw.shape == (len(case.forecasts.elements),))
        and (() if record.tap_pos is None else record.tap_pos.shape) == taps
        and np.isfinite(record.end_mwh).all()
        for record in records
    )


class Presenter:
    """Spreads records over all elements of the net; those that do not move keep their schedule."""

    def __init__(self, case: Case, inputs: Inputs, convex_storage: bool) -> None:
        self._case = case
        self._inputs = inputs
        self._convex_storage = convex_storage
        self._schedule = {key: frame.to_numpy() for key, frame in case.schedule.items()}
        self._places = {
            table: self._locate(table, case.devices.elements) for table in DEVICE_TABLES
        }
        self._percent = 100 / np.maximum(case.storages.capacity, 1e-300)
        self._gens = self._locate("gen", case.regulators.elements)
        self._slack_gens = self._locate("gen", case.slacks.elements)
        storages = case.schedule["storage", "soc_percent"]
        initial = inputs.tables.get("storage", pd.DataFrame()).reindex(
            storages.columns, columns=["soc_percent"]
        )
        self._start_soc = np.vstack([initial.to_numpy(float).T, storages.to_numpy()])

    def _locate(
        self, table: str, elements: Sequence[tuple[str, int]]
    ) -> tuple[list[int], np.ndarray]:
        mine = [i for i, (name, _) in enumerate(elements) if name == table]
        columns = self._case.schedule[table, "p_mw"].columns
        return mine, columns.get_indexer([elements[i][1] for i in mine])

    def _slack_power(self, record: Record) -> Floats:
        if record.slack_power is not None:
            return record.slack_power
        # Without the power flow's values, only a single slack's power is known.
        alone = len(self._case.slacks.node) == 1
        return np.array([[record.setpoint_mw]]) if alone else np.zeros((0, 0))

    def charge(self, period: int, energy: Floats) -> pd.Series:
        """Every storage's percentage at the period's start, given the controllable ones' energy."""
        percent = self._start_soc[period].copy()
        percent[self._places["storage"][1]] = self._percent * energy
        return pd.Series(percent.clip(0, 100), self._case.schedule["storage", "p_mw"].columns)

    def _tap_frames(
        self, records: Sequence[Record], index: pd.Index
    ) -> dict[tuple[str, str], pd.DataFrame]:
        if (taps := self._case.taps) is None:
            return {}
        columns = pd.MultiIndex.from_tuples(taps.elements)
        frame = pd.DataFrame([record.tap_pos for record in records], index, columns, float)
        return {(table, "tap_pos"): frame[table] for table in columns.unique(0)}

    def dispatch(self, records: Sequence[Record], first: int) -> Dispatch:
        case = self._case
        rows = slice(first, first + len(records))
        arrays = {key: values[rows].copy() for key, values in self._schedule.items()}
        errors = None
        misses = np.array([record.miss_mw or 0.0 for record in records])
        if any(record.error_mw is not None for record in records):
            none = np.zeros(len(case.forecasts.elements))
            errors = np.array(
                [none if each.error_mw is None else each.error_mw for each in records]
            )
            for key, change in schedule_changes(case, rows, errors).items():
                arrays[key] += change
        start_soc = self._start_soc[rows].copy()
        stored = self._places["storage"][1]
        charge = np.maximum(arrays["storage", "p_mw"], 0)
        percent = self._percent
        for row, record in enumerate(records):
            for table, (mine, columns) in self._places.items():
                arrays[table, "p_mw"][row, columns] = record.p_mw[mine]
                arrays[table, "q_mvar"][row, columns] = record.q_mvar[mine]
            if len(record.regulator_q_mvar):
                arrays["gen", "q_mvar"][row, self._gens[1]] = record.regulator_q_mvar[self._gens[0]]
            mine, columns = self._slack_gens
            for name, powers in zip(("p_mw", "q_mvar"), self._slack_power(record), strict=False):
                arrays["gen", name][row, columns] = powers[mine]
            arrays["storage", "soc_percent"][row, stored] = percent * record.end_mwh
            start_soc[row, stored] = percent * record.start_mwh
            charge[row, stored] = record.charge_mw
        if self._convex_storage:
            arrays["storage", "p_charge_mw"] = charge
            arrays["storage", "p_discharge_mw"] = np.maximum(charge - arrays["storage", "p_mw"], 0)

        def frame(table: str, values: Floats) -> pd.DataFrame:
            return pd.DataFrame(values, index, case.schedule[table, "p_mw"].columns)

        index = case.index[rows]
        reactive = np.array([each.setpoint_mvar for each in records], float)
        return Dispatch(
            {key: frame(key[0], values) for key, values in arrays.items()}
            | self._tap_frames(records, index),
            pd.Series([record.setpoint_mw for record in records], index, float, "p_mw"),
            float(sum(record.cost for record in records)),
            self._inputs,
            first,
            frame("storage", start_soc),
            errors,
            misses if misses.any() else None,
            _setpoints_mvar=None if np.isnan(reactive).all() else reactive,
        )
