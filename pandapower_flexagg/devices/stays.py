"""A table of charging sessions, checked and in plain arrays."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from ..adapter.cautions import warn_caller
from ..adapter.tables.cleaning import as_indices, as_numbers
from ..adapter.tables.findings import exceeds, otherwise
from ..core.arrays import Bools, Floats, Ints
from ..errors import Fault, InputError, shortlist
from ..files.session_files import SessionWords
from .stay_times import StayTimes

REQUIRED = ("bus", "arrival", "departure", "energy_mwh", "max_p_mw")
OPTIONAL = ("max_energy_mwh", "min_p_mw")
# Exports round their times to minutes, and a charger gives a little more than its rated power.
_ROUNDING_HOURS = 1 / 60
_ROUNDING_SHARE = 0.02


@dataclass(frozen=True)
class Stays:
    """Each vehicle's time at a charger, in MW and MWh."""

    labels: pd.Index  # of the sessions' rows
    bus: Ints
    arrival: Floats  # hours from the start of the horizon
    departure: Floats
    energy: Floats  # needed by the departure
    max_energy: Floats  # until it is full
    min_p: Floats
    max_p: Floats

    def within(self, start: float, end: float) -> Stays:
        """Those that overlap these hours, with their times counted from `start`."""
        overlaps = np.minimum(self.departure, end) > np.maximum(self.arrival, start)
        kept = Stays(**{each.name: getattr(self, each.name)[overlaps] for each in fields(self)})
        return replace(kept, arrival=kept.arrival - start, departure=kept.departure - start)


class _Faults:
    """Each row that bears on the periods is named once, with its first fault."""

    def __init__(self, labels: pd.Index, relevant: Bools, words: SessionWords) -> None:
        self.found = list[Fault]()
        self.sound = relevant.copy()
        self._labels = labels
        self._words = words

    def flag(self, column: str, bad: Bools, text: str) -> None:
        fresh = bad & self.sound
        if fresh.any():
            self.found.append(Fault(f"{self._words.place(self._labels[fresh], column)}: {text}."))
            self.sound &= ~bad


def read_stays(
    sessions: pd.DataFrame, buses: pd.Index, start: pd.Timestamp, hours: float, words: SessionWords
) -> Stays:
    """The stays within the `hours` from `start`. Raises InputError with every faulty one."""
    sessions = _with_columns(sessions)
    times = StayTimes(sessions, start)
    faults = _Faults(sessions.index, times.may_overlap(hours), words)
    bus, invalid = as_indices(pd.Index(sessions["bus"]))
    faults.flag("bus", invalid | ~np.isin(bus, buses), "is not an index of net.bus; correct it")
    for column, bad, text in times.faults():
        faults.flag(column, bad, text)

    energy = _numbers(sessions, "energy_mwh", faults)
    max_p = _numbers(sessions, "max_p_mw", faults)
    max_energy = _numbers(sessions, "max_energy_mwh", faults)
    min_p = _numbers(sessions, "min_p_mw", faults)
    faults.flag("energy_mwh", energy < 0, "is negative; give the energy to be charged")
    faults.flag("max_p_mw", max_p < 0, "is negative; give the charger's power")
    faults.flag("min_p_mw", min_p > 0, "must be 0, or negative to feed back")
    text = f"is below {words.heading('energy_mwh')}; raise it"
    faults.flag("max_energy_mwh", exceeds(energy, max_energy), text)
    stays = Stays(
        labels=sessions.index,
        bus=bus,
        arrival=times.arrival,
        departure=times.departure,
        energy=energy,
        max_energy=np.fmax(max_energy, energy),
        min_p=otherwise(min_p, 0.0),
        max_p=max_p,
    )
    _check_chargers(stays, faults, words)
    if faults.found:
        raise InputError(faults.found)
    zone_cure = "Use tz_localize on them" if words.file is None else "Pass --timezone"
    for column, doubtful, text in times.cautions(hours, zone_cure):
        if doubtful.any():
            warn_caller(Fault(f"{words.place(sessions.index[doubtful], column)}: {text}."))
    return _without_rounding(stays.within(0.0, hours), words)


def _with_columns(sessions: object) -> pd.DataFrame:
    if not isinstance(sessions, pd.DataFrame):
        raise InputError(f"sessions must be a DataFrame, not a {type(sessions).__name__}.")
    if missing := [name for name in REQUIRED if name not in sessions]:
        in_kilo = any("_kw" in str(name) for name in sessions)
        hint = " Divide kW and kWh by 1000." if in_kilo else ""
        raise InputError(
            f"sessions lacks {shortlist(missing)}. It needs {shortlist(REQUIRED)}.{hint}"
        )
    if repeated := [name for name in REQUIRED + OPTIONAL if list(sessions).count(name) > 1]:
        raise InputError(f"sessions has the column {shortlist(repeated)} twice. Keep one.")
    return sessions


def _numbers(sessions: pd.DataFrame, name: str, faults: _Faults) -> Floats:
    if name not in sessions:
        return np.full(len(sessions), np.nan)
    values, unreadable = as_numbers(sessions[name])
    faults.flag(name, unreadable | np.isinf(values), "is not a number; correct it")
    if name in REQUIRED:
        faults.flag(name, np.isnan(values), "is missing; fill it in, or drop the row")
    return np.where(np.isinf(values), np.nan, values)


def _check_chargers(stays: Stays, faults: _Faults, words: SessionWords) -> None:
    """Report needs that the charger cannot meet, even if the export has rounded."""
    length = stays.departure - stays.arrival
    believable = (1 + _ROUNDING_SHARE) * stays.max_p * (length + _ROUNDING_HOURS)
    too_much = exceeds(stays.energy, believable) & faults.sound
    if not too_much.any():
        return
    first = int(too_much.argmax())
    hours = length[first]
    cure = f"lower {words.heading('energy_mwh')}, or move the departure"
    if hours:
        enough = words.number("max_p_mw", stays.energy[first] / hours * 1.0005)
        cure = f"raise {words.heading('max_p_mw')} to {enough}, {cure}"
    faults.flag(
        "energy_mwh",
        too_much,
        f"is more than the charger can give during the stay. In {words.row} {stays.labels[first]}, "
        f"{words.amount('max_p_mw', stays.max_p[first])} for {hours:.4g} h give "
        f"{words.amount('energy_mwh', stays.max_p[first] * hours)}, not "
        f"{words.number('energy_mwh', stays.energy[first])}; {cure}",
    )


def _without_rounding(stays: Stays, words: SessionWords) -> Stays:
    """With no more energy than each charger can give."""
    possible = stays.max_p * (stays.departure - stays.arrival)
    rounded = exceeds(stays.energy, possible)
    if rounded.any():
        most = words.amount("energy_mwh", (stays.energy - possible).max())
        text = (
            "is slightly more than the charger can give during the stay. That is taken for "
            f"rounding, and the need is lowered, by at most {most}."
        )
        warn_caller(Fault(f"{words.place(stays.labels[rounded], 'energy_mwh')}: {text}"))
    return replace(stays, energy=np.minimum(stays.energy, possible))
