"""The storage models: how much energy a storage gains in one period from its power.

Xie and Chen's general model is their (3), the convex one (6), and the relaxed one drops the last
inequality of (5). Their power is positive when discharging, so their F(p) is `-gain(-p)` here.
"""

from __future__ import annotations

import copy

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.case import Case
from ..network.controls import Controls

STORAGE_MODELS = ("general", "convex", "relaxed")
_TINY = 1e-300  # keeps a storage without any power from dividing by zero


class StorageModel:
    """The storages' limits and dynamics.

    At power `c` a storage gains between `least_gain(c)` and `gain(c)`. They are equal in the
    general model. In the convex model a storage may charge and discharge in turn within a period,
    and in the relaxed model at once, which wastes energy.

    `least` and `most` are the (T + 1, s) limits of the energy, from the start on. Every energy here
    includes what has been `drained` so far. The dynamics then have no drain, and the limits rise.

    Powers and gains have the shape (..., T, s). For other periods, use the model `at` them.
    """

    def __init__(
        self,
        case: Case,
        controls: Controls,
        name: str,
        *,
        final_energy: Floats | None = None,
        deferred_recovery: bool = False,
    ) -> None:
        storages = case.storages
        count = controls.storages
        self.name = name
        self.count = count
        self.retention = storages.retention
        self.start = storages.e_start
        self.capacity = storages.capacity
        self.drained = np.zeros((case.periods + 1, count))
        for t, drain in enumerate(storages.drain):
            self.drained[t + 1] = self.retention * self.drained[t] + drain
        self.most = np.vstack([storages.capacity, storages.most]) + self.drained
        self.p_min = controls.lower[:, :count]
        self.p_max = controls.upper[:, :count]
        # (T, s) MWh in the storage per MW at the grid
        self.charging_slope = case.hours * storages.charge_efficiency * storages.cop
        self.discharging_slope = case.hours / storages.discharge_efficiency * storages.cop
        self.lossy = storages.charge_efficiency * storages.discharge_efficiency < 1
        # Where the general model leaves a choice between the two lines of `gain`.
        self.open_signs = self.lossy & (self.p_min < 0) & (self.p_max > 0) & (name == "general")
        self.required = self._required_energies(case, deferred_recovery=deferred_recovery)
        self.least = self.required.copy()  # also with the final charge, which is only a target
        if final_energy is not None:
            final = np.minimum(final_energy + self.drained[-1], self.most[-1])
            self.least[-1] = np.maximum(self.least[-1], final)

    def _required_energies(self, case: Case, *, deferred_recovery: bool) -> Floats:
        """(T + 1, s) the least energies.

        A storage that starts below its minimum state of charge recovers at full power, or with
        `deferred_recovery` by the end.
        """
        storages = case.storages
        required = np.vstack([storages.e_min, storages.least]) + self.drained
        fastest = self.energies(self.p_max)
        recovery = self.energies(self.p_min) if deferred_recovery else fastest
        reachable = np.minimum(required, np.vstack([recovery[:-1], fastest[-1]]))
        return np.where(storages.e_start < storages.e_min, reachable, required)

    def holding(self, chosen: Bools, power: Floats) -> StorageModel:
        """With these (s) storages kept at their (T, s) powers."""
        energies = self.energies(power)
        held = copy.copy(self)
        held.p_min = np.where(chosen, power, self.p_min)
        held.p_max = np.where(chosen, power, self.p_max)
        held.least = np.where(chosen, energies, self.least)
        held.most = np.where(chosen, energies, self.most)
        return held

    def at(self, periods: Ints | int | slice) -> StorageModel:
        """For the powers and gains of these periods."""
        part = copy.copy(self)
        part.charging_slope = self.charging_slope[periods]
        part.discharging_slope = self.discharging_slope[periods]
        part.p_min = self.p_min[periods]
        part.p_max = self.p_max[periods]
        part.open_signs = self.open_signs[periods]
        return part

    def gain(self, power: Floats) -> Floats:
        """The MWh that a power adds in one period, if nothing is wasted."""
        return np.minimum(self.charging_slope * power, self.discharging_slope * power)

    def slope(self, power: Floats) -> Floats:
        """The slope of `gain` at a power; that of charging, if idle."""
        return np.where(power < 0, self.discharging_slope, self.charging_slope)

    def least_power(self, gain: Floats) -> Floats:
        """The inverse of `gain`."""
        return np.maximum(gain / self.charging_slope, gain / self.discharging_slope)

    def least_gain(self, power: Floats) -> Floats:
        """The MWh that a power adds if the storage wastes all that its model allows."""
        if self.name == "general":
            return self.gain(power)
        return np.max([slope * power + base for slope, base in self.waste_lines()], axis=0)

    def most_power(self, gain: Floats) -> Floats:
        """The inverse of `least_gain`."""
        if self.name == "general":
            return self.least_power(gain)
        return np.min([(gain - base) / slope for slope, base in self.waste_lines()], axis=0)

    def charging_part(self, power: Floats, gain: Floats) -> Floats:
        """The average charging power behind a net power and a gain."""
        spread = np.where(self.lossy, self.discharging_slope - self.charging_slope, np.inf)
        wasted = np.maximum(self.gain(power) - gain, 0)
        return np.maximum(power, 0) + wasted / spread

    def waste_lines(self) -> list[tuple[Floats, Floats]]:
        """Slopes and bases of the lines that bound the gain from below in the convex models."""
        charge = np.maximum(self.p_max, 0)
        discharge = np.minimum(self.p_min, 0)
        spread = self.discharging_slope - self.charging_slope
        if self.name == "relaxed":
            # One line for charging at full power, and one for discharging at full power.
            return [
                (self.discharging_slope, -spread * charge),
                (self.charging_slope, spread * discharge),
            ]
        # The chord of `gain` between the two full powers.
        share = discharge / np.minimum(discharge - charge, -_TINY)
        return [(self.charging_slope + spread * share, -spread * share * charge)]

    def energies(self, powers: Floats) -> Floats:
        """(T + 1, s) the energies under (T, s) powers, with nothing wasted."""
        energy = [self.start]
        for gain in self.gain(powers):
            energy.append(self.retention * energy[-1] + gain)
        return np.array(energy)

    def steered(self, target: Floats) -> Floats:
        """(T, s) powers that leave the `target` only when the energy limits demand it."""
        low, high = self.widest_boxes(self.p_max, self.p_min)
        energy = self.start
        power = target.copy()
        for t in range(len(power)):
            kept = self.retention * energy
            now = self.at(t)
            floor, ceiling = now.least_power(np.array([low[t + 1], high[t + 1]]) - kept)
            within_energy_limits = np.clip(target[t], floor, ceiling)
            power[t] = np.clip(within_energy_limits, self.p_min[t], self.p_max[t])
            energy = kept + now.gain(power[t])
        return power

    def within_limits(self, x: Floats) -> Floats:
        """(T, m) controls with the storages `steered`, unless waste can absorb the difference."""
        if self.name != "general":
            return x
        return np.hstack([self.steered(x[:, : self.count]), x[:, self.count :]])

    def admits(self, power: Floats, noise: float = 1e-9) -> Bools:
        """(T + 1, s) where (T, s) powers keep the energy limits, to this share of the capacity."""
        energies = self.energies(power)
        noise_mwh = noise * self.capacity
        return (energies >= self.least - noise_mwh) & (energies <= self.most + noise_mwh)

    def power_limits(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The loosest floors and ceilings that (T, s) boxes allow.

        Taken from the boxes, a solver's rounding stays in its period instead of adding up.
        """
        high = np.clip(np.vstack([self.start, high]), self.least, self.most)
        low = np.minimum(np.maximum(np.vstack([self.start, low]), self.least), high)
        floor = self.least_power(low[1:] - self.retention * low[:-1])
        ceiling = self.most_power(high[1:] - self.retention * high[:-1])
        return np.clip(floor, self.p_min, self.p_max), np.clip(ceiling, self.p_min, self.p_max)

    def widest_boxes(self, floor: Floats, ceiling: Floats) -> tuple[Floats, Floats]:
        """The (T + 1, s) energies from which these floors and ceilings keep within the limits."""
        low = self.least.copy()
        high = self.most.copy()
        gain = self.gain(floor)
        least_gain = self.least_gain(ceiling)
        for t in reversed(range(len(floor))):
            low[t] = np.maximum(low[t], (low[t + 1] - gain[t]) / self.retention)
            high[t] = np.minimum(high[t], (high[t + 1] - least_gain[t]) / self.retention)
        return np.minimum(low, high), high
