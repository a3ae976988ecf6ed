"""When a lossy storage charges and when it discharges: which line of its gain to use."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Bools, Floats
from ..formulation.model import Model, Variables
from ..formulation.storage import StorageModel
from ..lp.program import Solution


class Signs:
    """The first solve takes the convex hull, and later ones the line that the last lay on."""

    def __init__(
        self,
        storage: StorageModel,
        *,
        stagger: float = 0.0,
        discharging: Bools | None = None,
        fixed: bool = False,
    ) -> None:
        self._storage = storage
        self.open = bool(storage.open_signs.any()) and not fixed
        self.discharging = discharging
        self.binaries = False
        self._stagger = stagger
        self.wastes = False  # whether the hull let a trajectory lose energy that it cannot lose

    def follow(self, model: Model, solution: Solution) -> bool:
        """Select the lines that a solution's powers lie on. Returns whether any changed."""
        storage = self._storage
        before = self.discharging
        if not self.open or Variables.SIGNED_POWER not in model.named:
            return False
        power = solution[model.named[Variables.SIGNED_POWER]]
        ranges = storage.p_max - storage.p_min
        if before is None:
            # The hull splits each period between charging and discharging. Whole periods follow
            # its running total, so the energies stay close to the hull's.
            share = self._charging_share(power, model, solution)
            phase = (np.arange(storage.count) * 0.618 + 0.5) % 1 - 0.5
            total = np.round(
                np.cumsum(share * storage.open_signs, axis=0) + self._stagger * phase + 1e-6
            )
            rests = np.diff(total, axis=0, prepend=0) == 0
            self.discharging = np.where(storage.open_signs, rests, storage.p_max <= 0)
            return True
        flips = storage.open_signs & (np.abs(power) > 1e-6 * ranges) & (before != (power < 0))
        self.discharging = before ^ flips
        return bool(flips.any())

    def _charging_share(self, power: Floats, model: Model, solution: Solution) -> Floats:
        storage = self._storage
        return (power - storage.p_min) / np.maximum(storage.p_max - storage.p_min, 1e-300)


class TrajectorySigns(Signs):
    """For one trajectory: where the hull needs no waste, its own signs are optimal."""

    def _charging_share(self, power: Floats, model: Model, solution: Solution) -> Floats:
        storage = self._storage
        noise = 1e-5 * (self._storage.p_max - self._storage.p_min)
        energies = np.vstack(
            [storage.start, solution[model.named[Variables.ENERGIES][:, storage.count :]]]
        )
        waste = storage.gain(power) - energies[1:] + storage.retention * energies[:-1]
        wastes = (waste > noise * storage.charging_slope) & ~storage.admits(power, 1e-5).all(axis=0)
        self.wastes = bool(wastes.any())
        return np.where(wastes, super()._charging_share(power, model, solution), power > -noise)
