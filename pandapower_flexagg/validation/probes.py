"""Trying a band: the dispatcher answers a scenario, and `runpp` judges that.

A `Probe` tries one period, and a `Trial` a whole sequence.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.arrays import Floats
from ..core.case import Case, Cost, Element
from ..dispatch.operation import Operation
from ..errors import InfeasibleError, SetpointError, SolverError
from ..methods.enumeration import TreePlan
from ..results.dispatch import Dispatch
from ..results.flexibility import Flexibility, inputs_of
from ..results.history import Presenter, Record
from .forecast_errors import errors_at
from .grids import ReplayedGrid
from .margins import Margins
from .replay import Replay
from .solutions import Columns

REFUSALS = (SetpointError, InfeasibleError, SolverError)


@dataclass(frozen=True, eq=False)
class Scenario:
    """All that the promise leaves open in one period."""

    request: float  # from -1 on the lower edge over 0 on the baseline or the middle to 1
    consumption: Floats  # (u) each error, from 0 for the least consumption to 1 for the most
    charge: Floats | None = None  # (s) from 0 to 1 within the guaranteed range, if measured
    tap_pos: Floats | None = None  # where the controlled taps start, if measured


@dataclass(frozen=True, eq=False)
class Probe:
    """A scenario, and what came of it."""

    period: int
    scenario: Scenario
    prices: Floats  # (d) the devices' costs
    # The rest is None if the dispatcher refused, or the power flow has no solution.
    record: Record | None = None
    inputs: Columns | None = None
    results: Columns | None = None
    excess: Floats | None = None  # (L) see `Margins.excess`


@dataclass(frozen=True, eq=False)
class Trial:
    """One sequence of a stress test, as the dispatcher followed it."""

    asked_mw: pd.Series
    dispatch: Dispatch | None  # of the periods before any refusal
    refusal: str
    error: Floats | None = None  # (T, u) of the forecasts
    error_kind: str = ""
    aim: str = ""


def describe_refusal(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


@dataclass(frozen=True)
class Bench:
    """A band under test."""

    net: pandapowerNet  # with the limits that the band was made for
    flex: Flexibility
    case: Case  # of that net
    grids: list[ReplayedGrid]
    margins: Margins  # by the limits that the user's net has now

    @property
    def replay(self) -> Replay:
        """Of the intact grid."""
        return self.grids[0].replay

    @cached_property
    def operation(self) -> Operation:
        return Operation(self.net, self.flex)

    def setpoint(self, period: int, request: float) -> float:
        """The import for a `Scenario.request`."""
        band = self.flex.band
        low = band["p_min_mw"].iloc[period]
        high = band["p_max_mw"].iloc[period]
        middle = (low + high) / 2 if self.flex.baseline is None else band["p_base_mw"].iloc[period]
        edge = high if request > 0 else low
        # This form gives the edges to the last bit.
        return float((1 - abs(request)) * middle + abs(request) * edge)


class Prober:
    """Dispatches under one set of costs, from any point of a sequence."""

    def __init__(self, bench: Bench, prices: Floats) -> None:
        self.bench = bench
        self.prices = prices
        costs = tuple(
            Cost(device, "p_mw", quadratic=0.0, slopes=np.array([price]), intercepts=np.zeros(1))
            for device, price in zip(bench.case.devices.elements, prices, strict=True)
        )
        self._operation = bench.operation.restarted(costs)
        self._presenter = Presenter(
            self._operation.case,
            inputs_of(bench.flex),
            convex_storage=bench.flex.storage_model == "convex",
        )

    def probe(self, history: list[Record], scenario: Scenario) -> Probe:
        """Try the period that follows `history`."""
        period = len(history)
        try:
            record = self._decide(history, scenario)
        except REFUSALS:
            return Probe(period, scenario, self.prices)
        dispatch = self._presenter.dispatch([record], period)
        inputs = self.bench.replay.inputs(dispatch)[0]
        excess = self.bench.margins.excess(period, inputs)
        if excess is None:
            return Probe(period, scenario, self.prices)
        return Probe(
            period,
            scenario,
            self.prices,
            record=record,
            inputs=inputs,
            results=self.bench.replay.solve(inputs),
            excess=excess,
        )

    def follow(self, scenarios: list[Scenario]) -> Trial:
        """Dispatch a scenario in each period, until one is refused."""
        bench = self.bench
        records: list[Record] = []
        refusal = ""
        try:
            for scenario in scenarios:
                records.append(self._decide(records, scenario))
        except REFUSALS as error:
            refusal = describe_refusal(error)
        asked = [bench.setpoint(period, each.request) for period, each in enumerate(scenarios)]
        trial = Trial(
            asked_mw=pd.Series(asked, bench.flex.band.index),
            dispatch=self._presenter.dispatch(records, 0) if records else None,
            refusal=refusal,
        )
        if not bench.case.forecasts.uncertain:
            return trial
        consumption = np.array([each.consumption for each in scenarios])
        return replace(trial, error=errors_at(bench.case, consumption), error_kind="searched")

    def _decide(self, history: list[Record], scenario: Scenario) -> Record:
        period = len(history)
        self._operation.records = history
        error = None
        if self.bench.case.forecasts.uncertain:
            error = errors_at(self.bench.case, scenario.consumption, period)
        setpoint = self.bench.setpoint(period, scenario.request)
        measured = self._measurements(history, scenario)
        return self._operation.decide(setpoint, error=error, **measured)[0]

    def _measurements(self, history: list[Record], scenario: Scenario) -> dict[str, Any]:
        """The scenario's state, as keywords of `Dispatcher.step`."""
        case = self.bench.case
        measured: dict[str, Any] = {}
        if scenario.tap_pos is not None:
            taps, _ = case.regulation
            measured["tap_pos"] = dict(zip(taps.controlled, scenario.tap_pos.tolist(), strict=True))
        plan = self._operation.promise.plan
        # The safe states of a tree form no box, so its corners are not promised.
        if scenario.charge is not None and scenario.charge.size and not isinstance(plan, TreePlan):
            storage = self._operation.problem.storage
            low, high = plan.safe_energies(storage, [record.position for record in history])
            energy = low + scenario.charge * (high - low) - storage.drained[len(history)]
            percent = 100 * energy / np.maximum(case.storages.capacity, 1e-300)
            measured["soc_percent"] = _by_row(case.storage_elements, percent.clip(0, 100))
        return measured


def _by_row(elements: tuple[Element, ...], values: Floats) -> dict[int, float]:
    return {element.row: float(value) for element, value in zip(elements, values, strict=True)}
