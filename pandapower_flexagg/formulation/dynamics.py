"""State-of-charge dynamics, Xie and Chen's (3a) and (6a), as two inequalities.

"Gains at least" is not convex in the general storage model. Either line of the gain is a safe
stand-in, binaries that choose between them are exact, and the convex hull is a relaxation.
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import Bools, Ints
from ..lp.program import Term
from .model import Model


def add_start(model: Model) -> Ints:
    """(1, s) variables that hold the initial energies."""
    return model.variables(model.storage.start[None], model.storage.start[None])


def add_dynamics(model: Model, periods: Ints, before: Ints, power: Ints, after: Ints) -> None:
    """Both inequalities, between the energies `before` and `after` these periods."""
    add_gain_at_most(model, periods, before=before, power=power, after=after)
    add_gain_at_least(model, periods, before=before, power=power, after=after)


def add_gain_at_most(
    model: Model,
    periods: Ints,
    before: Ints,
    power: Ints,
    after: Ints,
    *,
    where: Bools | bool = True,
) -> None:
    """`after <= retention * before + gain(power)`."""
    storage = model.storage.at(periods)
    change: list[Term] = [(1.0, after), (-storage.retention, before)]
    model.add_le([*change, (-storage.charging_slope, power)], where=where)
    model.add_le([*change, (-storage.discharging_slope, power)], where=storage.lossy)


def add_gain_at_least(
    model: Model,
    periods: Ints,
    before: Ints,
    power: Ints,
    after: Ints,
    *,
    where: Bools | bool = True,
) -> None:
    """`after >= retention * before + least_gain(power)`."""
    storage = model.storage.at(periods)
    approximation = model.approximation
    change: list[Term] = [(-1.0, after), (storage.retention, before)]
    if approximation.discharging is None:
        for position, (slope, base) in enumerate(storage.waste_lines()):
            # Without losses the lines are all the same, so the first is enough.
            needed = storage.lossy | (where & (position == 0))
            model.add_le([*change, (slope, power)], -base, where=needed)
        return
    has_binary = storage.open_signs & approximation.binaries
    discharging = approximation.discharging[periods] | has_binary
    slope = np.where(discharging, storage.discharging_slope, storage.charging_slope)
    rows = model.add_le([*change, (slope, power)], where=where)
    if has_binary.any():
        # The rows have the discharging line. The part of the power that charges gains less.
        p_min = storage.p_min
        p_max = storage.p_max
        is_charging = model.variables(0, 1, where=has_binary, integer=True)
        charge = model.variables(0, p_max, where=has_binary)
        model.add_terms(rows, storage.charging_slope - storage.discharging_slope, charge)
        # That part is 0 unless the storage is charging, and then at most its power.
        model.add_le([(1.0, charge), (-p_max, is_charging)], where=has_binary)
        up_to_power: list[Term] = [(1.0, charge), (-1.0, power), (-p_min, is_charging)]
        model.add_le(up_to_power, -p_min, where=has_binary)
