"""When a lossy storage charges and when it discharges: which line of its gain to use."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Bools, Floats
from ..formulation.model import Model, Variables
from ..formulation.storage import StorageModel
from ..lp.program import Solution

_IDLE = 1e-6  # of a storage's range of power: a smaller power has no sign
_NO_WASTE = 1e-5  # of that range, or of the capacity: less waste is a solver's rounding
_NO_WASTE_IF_LARGE = 5e-3  # of the capacity, by which an interior point overfills a storage
_ROUND_HALF_UP = 1e-6  # so that rounding noise does not decide a share of exactly one half
_GOLDEN_RATIO = 0.618  # its multiples spread evenly over an interval, however many there are


class Signs:
    """Which line of its gain each storage is on, in each period.

    The first solve takes the convex hull, and later ones the line that the last lay on.
    With a `stagger` from 0 to 1, storages that are alike do not all turn in the same period.
    """

    def __init__(
        self,
        storage: StorageModel,
        *,
        stagger: float = 0.0,
        discharging: Bools | None = None,
        fixed: bool = False,
    ) -> None:
        self._storage = storage
        self._stagger = stagger
        self.open = bool(storage.open_signs.any()) and not fixed  # whether any is left to choose
        self.discharging = discharging  # (T, s); None stands for the convex hull
        self.binaries = False  # whether the program itself chooses, by binary variables
        self.wastes = False  # whether the hull let a trajectory lose energy that it cannot lose

    def follow(self, model: Model, solution: Solution) -> bool:
        """Select the lines that a solution's powers lie on. Returns whether any changed."""
        if not self.open or Variables.SIGNED_POWER not in model.named:
            return False
        storage = self._storage
        power = solution[model.named[Variables.SIGNED_POWER]]
        if self.discharging is None:
            self.discharging = self._rounded(self._charging_share(power, model, solution))
            return True
        has_sign = np.abs(power) > _IDLE * (storage.p_max - storage.p_min)
        on_other_line = self.discharging != (power < 0)
        flips = storage.open_signs & has_sign & on_other_line
        self.discharging = self.discharging ^ flips
        return bool(flips.any())

    def _charging_share(self, power: Floats, model: Model, solution: Solution) -> Floats:
        """(T, s) the hull splits each period into charging and discharging at full power."""
        storage = self._storage
        return (power - storage.p_min) / np.maximum(storage.p_max - storage.p_min, 1e-300)

    def _rounded(self, charging_share: Floats) -> Bools:
        """(T, s) where to discharge, by sum-up rounding.

        Whole periods follow the shares' running total, so the energies stay close to the hull's.
        """
        storage = self._storage
        phase = (np.arange(storage.count) * _GOLDEN_RATIO + 0.5) % 1 - 0.5
        running_total = np.cumsum(charging_share * storage.open_signs, axis=0)
        charging_periods = np.round(running_total + self._stagger * phase + _ROUND_HALF_UP)
        does_not_charge = np.diff(charging_periods, axis=0, prepend=0) == 0
        return np.where(storage.open_signs, does_not_charge, storage.p_max <= 0)


class TrajectorySigns(Signs):
    """For one trajectory: where the hull needs no waste, its own signs are optimal."""

    def _charging_share(self, power: Floats, model: Model, solution: Solution) -> Floats:
        storage = self._storage
        noise = _NO_WASTE * (storage.p_max - storage.p_min)
        high = model.named[Variables.ENERGIES][:, storage.count :]
        energies = np.vstack([storage.start, solution[high]])
        waste = storage.gain(power) - energies[1:] + storage.retention * energies[:-1]
        overfilled = _NO_WASTE_IF_LARGE if self._stagger else _NO_WASTE
        needs_waste = ~storage.admits(power, overfilled).all(axis=0)
        wastes = (waste > noise * storage.charging_slope) & needs_waste
        self.wastes = bool(wastes.any())
        share_in_hull = super()._charging_share(power, model, solution)
        return np.where(wastes, share_in_hull, power > -noise)
