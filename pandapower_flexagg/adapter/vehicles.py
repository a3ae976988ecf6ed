"""Which storages are vehicles, when they are there, and a net with only those of some periods."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.arrays import Bools
from ..core.case import Profiles, Storages
from ..core.inputs import Inputs
from .reachable import with_reachable_limits
from .remaining import remaining_inputs
from .tables.cleaning import Tables, as_numbers, clean_tables, element_index, has_one_column
from .tables.findings import Findings, exceeds
from .tables.profiles import Timetable, clean_profiles, count_periods, select_frames
from .tables.rows import Rows
from .tables.sizes import fits

VEHICLE_TYPE = "vehicle"  # in the column `type` of net.storage
_POWER_LIMITS = ("min_p_mw", "max_p_mw")
_ENERGY_LIMITS = ("min_e_mwh", "max_e_mwh")


def vehicle_rows(net: Mapping[str, Any]) -> pd.Index:
    """The rows of net.storage that are marked as vehicles."""
    if not has_one_column(net.get("storage"), "type"):
        return pd.Index([], np.int64)
    table = net["storage"]
    is_vehicle = table["type"].astype(str) == VEHICLE_TYPE
    return element_index(table.index)[is_vehicle.to_numpy()]


def with_vehicles_marked(storages: Storages, net: pandapowerNet, rows: Rows) -> Storages:
    """Tell which of the storages of these `rows` are vehicles, and which are away at the end."""
    vehicle = rows.index.isin(vehicle_rows(net))
    away = np.zeros(len(vehicle), bool)
    if vehicle.any():
        unplugged = (rows.varying("min_p_mw")[-1] == 0) & (rows.varying("max_p_mw")[-1] == 0)
        away = vehicle & (unplugged | rows.index.isin(_leaving_last(net, rows.timetable)))
    return replace(storages, vehicle=vehicle, away=away)


def _leaving_last(net: pandapowerNet, timetable: Timetable) -> pd.Index:
    """The rows that leave during the last period or at its end, which their powers do not show."""
    last = timetable.index[-1]
    if not isinstance(last, pd.Timestamp) or not has_one_column(net.storage, "departure"):
        return pd.Index([])
    cells = net.storage["departure"].astype(str)
    departure = pd.to_datetime(cells, errors="coerce", format="ISO8601", utc=True)
    hours = (departure - pd.to_datetime(last, utc=True)) / pd.Timedelta(hours=1)
    leaving = (hours > 0) & ~exceeds(hours.to_numpy(), timetable.hours)
    return element_index(net.storage.index)[leaving.to_numpy()]


def without_past_needs(net: pandapowerNet, inputs: Inputs) -> Inputs:
    """A vehicle that has left, with whatever charge, is no obstacle to the periods that remain."""
    gone = vehicle_rows(net)
    for column in _POWER_LIMITS:
        limits = inputs.profiles.get(("storage", column), pd.DataFrame())
        gone = gone.intersection(limits.columns[(limits == 0).all()])
    needs = inputs.profiles.get(("storage", "min_e_mwh"))
    if needs is None or gone.empty:
        return inputs
    needs = needs.copy()
    needs.loc[:, needs.columns.isin(gone)] = 0.0
    return replace(inputs, profiles={**inputs.profiles, ("storage", "min_e_mwh"): needs})


class Visitors:
    """The controllable vehicles that profiles of both power limits plug in and out.

    Over a long run they are far too many for one case. So the run is read without them, and each
    part of it gets those that are there.
    """

    def __init__(self, net: pandapowerNet, profiles: Profiles) -> None:
        self._net = net
        storage = clean_tables({"storage": net.get("storage")}, Findings())["storage"]
        frames = select_frames(profiles, Findings()) if count_periods(profiles) else {}
        self._frames = {
            column: frame.set_axis(element_index(frame.columns), axis=1)
            for (table, column), frame in frames.items()
            if table == "storage"
        }
        rows = storage.index[storage["controllable"] & storage["in_service"]]
        rows = rows.intersection(vehicle_rows(net))
        for column in _POWER_LIMITS:
            rows = rows.intersection(self._frames.get(column, pd.DataFrame()).columns)
        if any(frame.columns.has_duplicates for frame in self._frames.values()):
            rows = rows[:0]  # reading the run reports it
        # `first` is the first period of each one's stay, and `end` the first after it.
        stays = [self._stay(row) for row in rows]
        self.stays = pd.DataFrame(stays, index=rows, columns=["first", "end"], dtype=np.int64)

    def _stay(self, row: int) -> tuple[int, int]:
        plugged: Bools | bool = False
        for column in _POWER_LIMITS:
            cells = self._frames[column][row]
            limits, _ = as_numbers(pd.Series(cells.to_numpy(), copy=False))
            plugged |= limits != 0
        periods = np.flatnonzero(plugged)
        # One that is never there counts for the first period, so that it is checked all the same.
        return (periods[0], periods[-1] + 1) if len(periods) else (0, 1)

    def during(self, periods: slice) -> pd.Index:
        """Those whose stay reaches into these periods."""
        there = (self.stays["first"] < periods.stop) & (self.stays["end"] > periods.start)
        return self.stays.index[there]

    def in_parts(self, periods: slice, most: int) -> Iterator[slice]:
        """Cut the periods until each part has at most so many vehicles times periods."""
        count = periods.stop - periods.start
        if count == 1 or count * len(self.during(periods)) <= most:
            yield periods
        else:
            middle = periods.start + count // 2
            yield from self.in_parts(slice(periods.start, middle), most)
            yield from self.in_parts(slice(middle, periods.stop), most)

    def differing_in(self, other: object) -> pd.Index:
        """Those for which `other` profiles do not just repeat their own."""
        rows = set[int]()
        for (table, column), frame in select_frames(other, Findings()).items():
            own = self._frames.get(column, pd.DataFrame())
            if table == "storage" and not frame.equals(own):
                rows |= {row for row, cells in frame.items() if not cells.equals(own.get(row))}
        return self.stays.index[self.stays.index.isin(rows)]

    def net_with(self, present: pd.Index) -> pandapowerNet:
        """A net that shares all other tables."""
        absent = self.stays.index.difference(present)
        if absent.empty:
            return self._net
        net = copy.copy(self._net)
        net["storage"] = net.storage[~element_index(net.storage.index).isin(absent)]
        for name in ("poly_cost", "pwl_cost"):
            costs = net.get(name)
            if isinstance(costs, pd.DataFrame):
                owners = costs.reindex(columns=["et", "element"])
                net[name] = costs[~((owners["et"] == "storage") & owners["element"].isin(absent))]
        return net

    def profiles_with(self, present: pd.Index, profiles: Profiles) -> Profiles:
        """Any profiles, without the columns of the other vehicles."""
        absent = self.stays.index.difference(present)
        if absent.empty or not isinstance(profiles, Mapping):
            return profiles
        kept = dict(profiles)
        for key, frame in select_frames(profiles, Findings()).items():
            if key[0] == "storage":
                kept[key] = frame.loc[:, ~element_index(frame.columns).isin(absent)]
        return kept

    def part(
        self,
        inputs: Inputs,
        periods: slice,
        soc_percent: pd.Series,
        tap_pos: Mapping[tuple[str, int], float],
    ) -> tuple[pandapowerNet, Inputs]:
        """The net and the run's `inputs` for these periods, from this state."""
        others = soc_percent.drop(self.stays.index, errors="ignore")
        inputs = remaining_inputs(inputs, periods.start, others, end=periods.stop, tap_pos=tap_pos)
        if self.stays.empty:
            return self._net, inputs
        present = self.during(periods)
        net = self.net_with(present)
        findings = Findings()
        tables = clean_tables(net, findings)
        if not fits(tables, periods.stop - periods.start, findings):
            findings.raise_any()
        index = next(iter(inputs.profiles.values())).index
        profiles = dict(self.profiles_with(present[:0], inputs.profiles))
        storage = tables["storage"]
        storage["soc_percent"] = soc_percent.reindex(storage.index).fillna(storage["soc_percent"])
        stays_on = self.stays.loc[present, "end"] > periods.stop
        leaving = self._own_profiles(present[~stays_on], periods, tables)
        staying = self._until_departure(present[stays_on], periods, tables, inputs.step_hours)
        for key, frame in (*leaving.items(), *staying.items()):
            own = frame.iloc[: len(index)].set_axis(index)
            profiles[key] = pd.concat([profiles[key], own], axis=1) if key in profiles else own
        return net, replace(inputs, profiles=profiles, tables=inputs.tables | {"storage": storage})

    def _until_departure(
        self, rows: pd.Index, periods: slice, tables: Tables, hours: float
    ) -> Profiles:
        """From the first of the periods on, with limits that know of the departures after them."""
        if rows.empty:
            return {}
        longer = slice(periods.start, self.stays.loc[rows, "end"].max())
        alone = clean_tables({"bus": tables["bus"]}, Findings())
        alone["storage"] = tables["storage"].loc[rows]
        return with_reachable_limits(alone, self._own_profiles(rows, longer, tables), hours)

    def _own_profiles(self, rows: pd.Index, periods: slice, tables: Tables) -> Profiles:
        """The cleaned profiles of these vehicles in these periods."""
        if rows.empty:
            return {}
        frames = {
            ("storage", column): frame[rows.intersection(frame.columns)].iloc[periods]
            for column, frame in self._frames.items()
        }
        findings = Findings()
        own = dict(clean_profiles(select_frames(frames, findings), tables, findings))
        findings.raise_any()
        steps = np.arange(periods.start, periods.stop)[:, None]
        for column in _ENERGY_LIMITS:
            # Outside its stay, a vehicle keeps the limits that it arrives and leaves with.
            frame = own.get(("storage", column))
            if frame is not None:
                first, end = self.stays.loc[frame.columns].to_numpy().T
                nearest = np.clip(steps, first - 1, end - 1) - periods.start
                values = np.take_along_axis(frame.to_numpy(), nearest, axis=0)
                own["storage", column] = pd.DataFrame(values, frame.index, frame.columns)
        return own
