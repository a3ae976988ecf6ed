"""What a storage's own powers and limits allow it to hold, whatever the grid does."""

from __future__ import annotations

import numpy as np

from .arrays import Floats
from .case import Storages


def gains(storages: Storages, power: Floats, hours: float) -> Floats:
    """(..., T, s) MWh by which these powers and the drain change the stored energy."""
    stored = np.minimum(power * storages.charge_efficiency, power / storages.discharge_efficiency)
    return hours * storages.cop * stored - storages.drain


def least_energies(storages: Storages, gain: Floats) -> Floats:
    """(T, s) the least at each period's end from which these gains keep all later minima."""
    least = storages.least.copy()
    for t in reversed(range(len(least) - 1)):
        needed = (least[t + 1] - gain[t + 1]) / storages.retention
        least[t] = np.clip(needed, least[t], storages.most[t])
    return least


def most_energies(storages: Storages, gain: Floats) -> Floats:
    """(T, s) the same for the maxima."""
    most = storages.most.copy()
    for t in reversed(range(len(most) - 1)):
        allowed = (most[t + 1] - gain[t + 1]) / storages.retention
        most[t] = np.clip(allowed, storages.least[t], most[t])
    return most


def fullest_energies(storages: Storages, gain: Floats) -> Floats:
    """(T, s) what these gains lead to from the start, as far as there is room."""
    fullest = np.empty_like(gain)
    energy = storages.e_start
    for t in range(len(gain)):
        energy = np.clip(storages.retention * energy + gain[t], 0.0, storages.most[t])
        fullest[t] = energy
    return fullest
