"""When a lossy storage charges and when it discharges: which line of its gain to use."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Bools
from ..formulation.model import Model
from ..formulation.storage import StorageModel
from ..lp.program import Solution


class Signs:
    """The first solve takes the convex hull, and later ones the line that the last lay on."""

    def __init__(self, storage: StorageModel, stagger: float) -> None:
        self._storage, self.open = storage, bool(storage.open_signs.any())
        self.discharging: Bools | None = None
        self.binaries, self._stagger = False, stagger

    def follow(self, model: Model, solution: Solution) -> bool:
        """Select the lines that a solution's powers lie on. Returns whether any changed."""
        storage, before = self._storage, self.discharging
        if not self.open or model.signed_power is None:
            return False
        power, ranges = solution[model.signed_power], storage.p_max - storage.p_min
        if before is None:
            # The hull splits each period between charging and discharging. Whole periods follow
            # its running total, so the energies stay close to the hull's.
            share = (power - storage.p_min) / np.maximum(ranges, 1e-300)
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
