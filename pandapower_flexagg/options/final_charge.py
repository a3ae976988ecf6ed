"""The keywords `final_soc_percent` and `planned_soc_percent`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.case import Case
from ..core.energies import fullest_energies, gains
from ..errors import Fault, InputError, Message, Setting, shortlist
from .checks import choice_faults, is_number

FinalCharge: TypeAlias = str | float | Mapping[int, str | float] | pd.Series | None
_SOC_NOISE_PERCENT = 1e-4  # a computed charge may miss 0 or 100 by this much


def final_faults(name: str, final: FinalCharge, periods: int | None) -> Iterator[Fault]:
    if isinstance(final, Mapping | pd.Series):
        for row, value in _by_storage(final).items():
            yield from _value_faults(f"{name}[{row!r}]", value)
    else:
        yield from _value_faults(name, final)


def final_energy(final: FinalCharge, case: Case, name: str = "final_soc_percent") -> Floats | None:
    """(s) the least energy after the last period."""
    storages = case.storages
    if final is None:
        return None
    rows = [element.row for element in case.storage_elements]
    if not isinstance(final, Mapping | pd.Series):
        return _one_for_all(final, case)
    wanted = _by_storage(final)
    if unknown := [repr(row) for row in wanted if row not in rows]:
        raise InputError(
            f"{name} names storage {shortlist(unknown)}, but only "
            f"{shortlist(rows) or 'none'} is controllable, in service and connected. "
            "Leave the others out."
        )
    energy = np.zeros(len(rows))
    for row, value in wanted.items():
        place = rows.index(row)
        if isinstance(value, str):
            energy[place] = storages.e_start[place]
        else:
            energy[place] = storages.capacity[place] * value / 100
    return np.clip(energy, 0, storages.capacity)


def without_storages(final: FinalCharge, rows: pd.Index) -> FinalCharge:
    """For a case that lacks these rows of `net.storage`."""
    if not isinstance(final, Mapping | pd.Series):
        return final
    return {row: value for row, value in final.items() if row not in rows}


def _one_for_all(final: str | float, case: Case) -> Floats:
    """A vehicle that is not there at the end is free. One that is gets what its charger allows."""
    storages = case.storages
    energy = storages.e_start if isinstance(final, str) else storages.capacity * final / 100
    p_max = case.devices.p_max[:, : len(energy)]
    fullest = fullest_energies(storages, gains(storages, p_max, case.hours))[-1]
    energy = np.where(storages.vehicle, np.minimum(energy, fullest), energy)
    energy = np.where(storages.away, 0.0, energy)
    return np.clip(energy, 0, storages.capacity)


def _value_faults(name: str, final: object) -> Iterator[Fault]:
    if isinstance(final, str):
        yield from choice_faults(name, final, ["initial"], " or a percentage")
    elif not (is_number(final) and abs(final - 50) <= 50 + _SOC_NOISE_PERCENT):
        yield Fault(Message(Setting(name, final), ' must be from 0 to 100, or "initial".'))


def _by_storage(final: Mapping[int, Any] | pd.Series) -> dict[int, Any]:
    """An empty cell leaves its storage free."""
    return {row: value for row, value in final.items() if pd.isna(value) is not True}
