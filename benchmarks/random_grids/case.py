"""A drawn case, with the judge's own record of its devices."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from numpy.typing import NDArray
from pandapower.control.controller.DERController import DERController
from pandapower.control.controller.trafo_control import TrafoController

Floats = NDArray[np.float64]
Powers = dict[tuple[str, str], Floats]  # by table and column, with the elements on the last axis
TrueValues = dict[str, Floats]  # one period's `p_mw` of "load" and "sgen", before curtailing

DIRECTIONS = ("down", "up")
CLOSED = -1  # in place of a window's number
UNCERTAIN_TABLES = ("load", "sgen")
POWER_COLUMNS = (
    ("load", "p_mw"),
    ("load", "q_mvar"),
    ("sgen", "p_mw"),
    ("sgen", "q_mvar"),
    ("storage", "p_mw"),
    ("storage", "q_mvar"),
    ("gen", "p_mw"),
)


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Each purpose has its own numbers, so that a new draw leaves a seed's others as they are."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


@dataclass(frozen=True)
class Store:
    """A row of `net.storage`, as it was asked for. Arrays have one value per period."""

    kind: str  # "battery", "vehicle" or "heat pump"
    min_p_mw: Floats
    max_p_mw: Floats
    min_e_mwh: Floats
    capacity_mwh: float
    start_mwh: float
    gain: Floats  # stored energy per energy drawn
    drain_mw: Floats
    discharge_efficiency: float = 1.0
    kept_per_period: float = 1.0


@dataclass(frozen=True)
class Plan:
    """Powers for all periods, which follow a forecast error as a schedule does."""

    powers: Powers
    caps_mw: Floats  # (periods, sgens)


@dataclass
class Case:
    """The indices of all tables count from 0, so they are also positions."""

    seed: int
    call: str  # "schedule", "offer" or "aggregate"
    net: pp.pandapowerNet
    index: pd.DatetimeIndex
    hours: float  # of a period
    unit_mw: float = 1.0  # the size of a typical device
    profiles: dict[tuple[str, str], pd.DataFrame] = field(default_factory=dict)
    stores: list[Store] = field(default_factory=list)
    lowest: dict[str, Floats] = field(default_factory=dict)  # (periods, elements) of true values
    highest: dict[str, Floats] = field(default_factory=dict)
    forecast_error: dict[str, Any] | None = None
    options: dict[str, Any] = field(default_factory=dict)  # of the call
    schedule_options: dict[str, Any] | None = None  # if the baseline comes from `schedule`
    windows: dict[str, NDArray[np.int_]] | None = None  # by direction, the number in each period
    outages: list[tuple[str, int]] = field(default_factory=list)
    witness: Plan | None = None  # the dispatch around which the limits were set
    features: set[str] = field(default_factory=set)

    @property
    def periods(self) -> int:
        return len(self.index)

    @property
    def tap_table(self) -> str:
        return "trafo3w" if len(self.net.trafo3w) else "trafo"

    @property
    def controlled(self) -> bool:
        """Whether it has tap controllers. They come first."""
        return any(isinstance(each, TrafoController) for each in self.net.controller.object)

    @property
    def has_inverters(self) -> bool:
        return any(isinstance(each, DERController) for each in self.net.controller.object)

    @property
    def contingencies(self) -> dict[str, dict[str, list[int]]] | None:
        tables = {table for table, _ in self.outages}
        rows = {name: [row for table, row in self.outages if table == name] for name in tables}
        return {name: {"index": rows[name]} for name in sorted(tables)} or None

    @property
    def power_tolerance_mw(self) -> float:
        return 1e-4 if (self.net.bus.vn_kv.iloc[1:] < 1).all() else 1e-3

    def window_numbers(self, direction: str) -> NDArray[np.int_]:
        """For each period, the number of the open window, or CLOSED. By default one is all open."""
        return np.zeros(self.periods, int) if self.windows is None else self.windows[direction]

    @property
    def in_window(self) -> NDArray[np.bool_]:
        """For each period, whether reserve is offered in any direction."""
        return np.any([self.window_numbers(way) != CLOSED for way in DIRECTIONS], axis=0)

    def values(self, table: str, column: str, default: float = np.nan) -> Floats:
        """(periods, elements): the profile where there is one, and else the table."""
        row = np.full(len(self.net[table]), default)
        if column in self.net[table]:
            row = self.net[table][column].to_numpy(float)
        values = np.tile(row, (self.periods, 1))
        if (frame := self.profiles.get((table, column))) is not None:
            values[:, frame.columns] = frame.to_numpy()
        return np.where(np.isnan(values), default, values)

    def controllable(self, table: str) -> NDArray[np.bool_]:
        return self.values(table, "controllable", default=0.0)[0] > 0

    def forecast(self, period: int) -> TrueValues:
        return {table: self.values(table, "p_mw")[period] for table in UNCERTAIN_TABLES}

    def available_mw(self, true: TrueValues) -> Floats:
        return np.minimum(true["sgen"], self.values("sgen", "max_p_mw", default=np.inf)[0])

    def load_mvar(self, p_mw: Floats) -> Floats:
        """Each load has the same power factor in all periods."""
        return p_mw * (self.net.load.q_mvar.to_numpy() / self.net.load.p_mw.to_numpy())

    def tables_plan(self) -> Plan:
        powers = {key: self.values(*key) for key in POWER_COLUMNS}
        return Plan(powers, caps_mw=np.full_like(powers["sgen", "p_mw"], np.inf))

    def under(self, plan: Plan, period: int, true: TrueValues) -> Powers:
        """Loads move by their error, and sgens give what they have up to their caps."""
        powers = {key: values[period] for key, values in plan.powers.items()}
        load_error = true["load"] - self.forecast(period)["load"]
        powers["load", "p_mw"] = powers["load", "p_mw"] + load_error
        powers["load", "q_mvar"] = powers["load", "q_mvar"] + self.load_mvar(load_error)
        powers["sgen", "p_mw"] = np.minimum(self.available_mw(true), plan.caps_mw[period])
        return powers
