"""The cheapest trajectory of each storage on its own, by dynamic programming.

Where consuming is paid, a lossy storage earns by losing energy, and the best times to discharge are
a combinatorial choice. At fixed marginal prices the storages are independent, so that it is easy.
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import Floats
from ..formulation.storage import StorageModel

# Only the signs of the result are used, so a coarse grid will do.
_ENERGY_LEVELS = 129
_POWER_SHARES = np.linspace(0, 1, 13)[:, None, None]


def cheapest_powers(storage: StorageModel, prices: Floats, curvature: Floats) -> Floats:
    """(T, s) powers within the storages' limits, at the cost `price * p + curvature * p²/2`."""
    periods = len(prices)
    low, high = storage.widest_boxes(storage.p_max, storage.p_min)
    width = high - low
    levels = np.linspace(0, 1, _ENERGY_LEVELS)[:, None]
    cost_to_go = np.zeros((periods + 1, _ENERGY_LEVELS, storage.count))

    def best_step(period: int, energy: Floats) -> tuple[Floats, Floats]:
        """From (n, s) energies: the best power, and the cost from here to the end."""
        now = storage.at(period)
        end = period + 1
        kept = storage.retention * energy
        least = now.least_power(low[end] - kept).clip(now.p_min, now.p_max)
        most = now.least_power(high[end] - kept).clip(least, now.p_max)
        idle = np.clip(0.0, least, most)
        downward = idle + _POWER_SHARES * (least - idle)
        upward = idle + _POWER_SHARES * (most - idle)
        candidates = np.concatenate([downward, upward])

        energy_after = kept + now.gain(candidates)
        level_after = (energy_after - low[end]) / width[end].clip(min=1e-300)
        costs = (prices[period] + curvature[period] * candidates / 2) * candidates
        costs += _interpolated(cost_to_go[end], level_after)
        best = costs.argmin(axis=0)[None]
        return np.take_along_axis(candidates, best, axis=0)[0], costs.min(axis=0)

    # Backward for the cost of each energy level, then forward from the true start.
    for period in reversed(range(1, periods)):
        _, cost_to_go[period] = best_step(period, low[period] + levels * width[period])
    powers = np.empty(prices.shape)
    energy = storage.start
    for period in range(periods):
        best_power, _ = best_step(period, energy[None])
        powers[period] = best_power[0]
        energy = storage.retention * energy + storage.at(period).gain(powers[period])
    return powers


def _interpolated(table: Floats, place: Floats) -> Floats:
    """From a (levels, s) table, at (..., s) places from 0 to 1."""
    level = place.clip(0, 1) * (len(table) - 1)
    below = np.minimum(level.astype(int), len(table) - 2)
    share = level - below
    storages = np.arange(table.shape[1])
    return (1 - share) * table[below, storages] + share * table[below + 1, storages]
