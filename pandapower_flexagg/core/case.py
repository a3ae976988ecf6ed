"""What the rest of the package knows of a net: plain arrays.

Per-unit values are on a base of 1 MVA, so powers are in MW and Mvar. In the shapes, T counts
periods, n nodes, b branches, d devices and s storages. An absent limit is infinite, never NaN.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse as sp

from .arrays import Bools, Complexes, Floats, Ints
from .inverters import Inverters
from .taps import TapControl, Taps

Profiles: TypeAlias = Mapping[tuple[str, str], pd.DataFrame]

DEVICE_TABLES = ("storage", "load", "sgen", "gen")
FORECAST_TABLES = ("load", "sgen")


class Element(NamedTuple):
    """A row of one of the net's tables."""

    table: str
    row: int

    def __str__(self) -> str:
        return f"{self.table} {self.row}"


@dataclass(frozen=True)
class Grid:
    """The supplied nodes and branches, after pandapower has fused buses and opened switches."""

    buses: tuple[Element, ...]  # (n) a bus of each node; for an auxiliary node, its owner
    vm_min: Floats  # (n) the strictest of the fused buses; -inf on auxiliary nodes
    vm_max: Floats
    no_load_angle: Floats  # (n) radians: the slack's angle and the phase shifts on the way
    shunt: Complexes  # (n) admittance to earth of shunts and wards, without the branches' own
    y_bus: sp.csr_array  # (n, n) voltages -> currents injected
    y_from: sp.csr_array  # (b, n) voltages -> currents into the branches at their from end
    y_to: sp.csr_array

    branches: tuple[Element, ...]  # (b)
    from_node: Ints
    to_node: Ints
    impedance: Complexes  # (b) in series, as seen from the from end
    ratio: Complexes  # (b) tap * exp(j shift), at the from end
    shunt_from: Complexes  # (b) admittance to earth at the from end, behind the tap
    shunt_to: Complexes
    rating_from: Floats  # (b) the current at which the element reaches its loading limit
    rating_to: Floats
    max_loading_percent: Floats  # (b) that limit


@dataclass(frozen=True)
class Outage:
    """A branch that may fail, and the supplied grid that is left, with its N-1 limits."""

    element: Element
    grid: Grid
    node: Ints  # (n) the number there of each node of the intact grid; -1 if it is lost
    branch: Ints  # (b) the same for the branches
    spare_node: int  # a slack's, which stands in for the lost ones

    def supplies(self, nodes: Ints) -> Bools:
        return self.node[nodes] >= 0

    def renumbered(self, nodes: Ints) -> Ints:
        return np.where(self.supplies(nodes), self.node[nodes], self.spare_node)


@dataclass(frozen=True)
class Slacks:
    """The ext_grids in service, and gens marked as slack. No two share a node."""

    elements: tuple[Element, ...]
    node: Ints
    counted: Bools  # whether its import is part of the band
    vm: Floats  # (T, slacks)
    angle: Floats  # (slacks) radians
    p_min: Floats  # (T, slacks) import
    p_max: Floats
    q_min: Floats
    q_max: Floats
    split_min: Floats  # (slacks) as for Regulators; runpp gives an ext_grid the range 0 to 0
    split_max: Floats


@dataclass(frozen=True)
class Regulators:
    """What holds a voltage with its reactive power: gens other than slacks, and xwards.

    Several may share a node, also with a slack. Each one's limits apply to its own share.
    """

    elements: tuple[Element, ...]
    node: Ints
    vm: Floats  # (T, regulators)
    q_min: Floats  # (T, regulators) generated; infinite for xwards
    q_max: Floats
    # (regulators) the table's own limits, by which pandapower splits a node's reactive power
    split_min: Floats
    split_max: Floats


@dataclass(frozen=True)
class Devices:
    """The controllable elements that are in service and connected, in DEVICE_TABLES order.

    Powers are in each table's own sign. The reactive power is `q_per_p * p + q`, with `q` between
    `q_min` and `q_max`: only loads use the factor, and gens have zeros (Regulators). Where `q` is
    fixed, the power limits already lie inside the `s_max` circle. `p` and `q` limits are finite.
    """

    elements: tuple[Element, ...]
    node: Ints
    sign: Floats  # (d) +1 where positive power is consumed, -1 where it is generated
    p_min: Floats  # (T, d)
    p_max: Floats
    p_baseline: Floats  # (T, d) the schedule, p_mw * scaling; may lie outside the limits
    q_min: Floats
    q_max: Floats
    q_baseline: Floats
    q_per_p: Floats
    s_max: Floats  # (d) sn_mva; infinite for loads


@dataclass(frozen=True)
class Storages:
    """The energy side of the first s devices."""

    capacity: Floats  # (s) the table's max_e_mwh: what 100 % means
    e_min: Floats  # (s) MWh at the minimum state of charge
    e_start: Floats  # (s) may lie below e_min, but never by mere float noise
    charge_efficiency: Floats  # (s) fractions
    discharge_efficiency: Floats
    retention: Floats  # (s) the share of the energy that one period keeps
    # (T, s) limits at each period's end. Where `least` has a profile, `e_min` is 0.
    least: Floats
    most: Floats
    drain: Floats  # (T, s) MWh that leave without passing the grid
    cop: Floats  # (T, s) multiplies what charging gains
    names: tuple[str, ...] = ()  # the user's, for messages
    vehicle: Bools = field(default_factory=lambda: np.zeros(0, bool))  # (s)
    away: Bools = field(default_factory=lambda: np.zeros(0, bool))  # (s) vehicles, at the end

    @property
    def has_demand(self) -> Bools:
        """(s) which have an energy demand: they must charge, whatever is requested."""
        return np.asarray(((self.least > self.e_min) | (self.drain > 0)).any(axis=0))

    def without_any(self) -> Storages:
        """The same arrays, for no storage at all."""
        arrays = {name: each[..., :0] for name, each in vars(self).items() if name != "names"}
        return Storages(**arrays)


@dataclass(frozen=True)
class Forecasts:
    """The u rows of FORECAST_TABLES, and how wrong their powers may be. See `core.forecasts`."""

    elements: tuple[Element, ...]
    node: Ints  # (u) negative outside the band's part of the grid
    device: Ints  # (u) its place among the devices, or -1
    value: Floats  # (T, u) the forecast as the user gave it
    scaling: Floats  # (T, u) MW per unit of that value; 0 where it is not supplied
    unit: Complexes  # (T, u) consumed per MW of error
    low: Floats  # (T, u) the range of the error, which contains 0
    high: Floats
    # (T, d) of the sgens: the power available, what they can make of it, and the least they give
    available: Floats
    rated: Floats
    must_run: Floats

    @property
    def erring(self) -> Bools:
        """(u) which have a range, and lie in the band's part of the grid."""
        return (self.high > self.low).any(axis=0) & (self.node >= 0)

    @property
    def uncertain(self) -> bool:
        return bool(self.erring.any())


@dataclass(frozen=True)
class Cost:
    """Cost per hour of one power x: `quadratic * x**2 + max(slopes * x + intercepts)`."""

    element: Element  # a load, sgen, gen, storage or ext_grid in service, controllable or not
    column: str  # "p_mw" or "q_mvar"
    quadratic: float
    slopes: Floats  # at least one
    intercepts: Floats


@dataclass(frozen=True)
class Case:
    """A net and its profiles, checked."""

    index: pd.Index  # (T) of the profiles; RangeIndex(1) without any
    hours: float
    grid: Grid
    slacks: Slacks
    regulators: Regulators
    devices: Devices
    storages: Storages
    fixed_demand: Complexes  # (T, n) net consumption of all that is not a device
    costs: tuple[Cost, ...]
    # (table, "p_mw" | "q_mvar") for every row of DEVICE_TABLES, scaling applied, and zero where
    # out of service or isolated; ("storage", "soc_percent") at each period's end under those
    # powers, NaN without a capacity. Dispatch overwrites the devices' columns.
    schedule: Profiles
    forecasts: Forecasts
    # The trafos and trafo3ws of the grid that have a tap controller in service which is not run.
    unmodelled_taps: tuple[Element, ...] = ()
    taps: Taps | None = None
    notes: tuple[str, ...] = ()  # for the user, if no device has a range of power
    caveats: tuple[str, ...] = ()  # for the user: what no result of this case covers
    inverters: Inverters | None = None
    outages: tuple[Outage, ...] = ()

    @property
    def periods(self) -> int:
        return len(self.index)

    @property
    def has_tap_control(self) -> bool:
        return self.taps is not None and self.taps.control is not None

    @property
    def regulation(self) -> tuple[Taps, TapControl]:
        """The taps and their control, for a case that has tap controllers."""
        assert self.taps is not None and self.taps.control is not None
        return self.taps, self.taps.control

    @property
    def storage_elements(self) -> tuple[Element, ...]:
        return self.devices.elements[: len(self.storages.capacity)]
