"""The storage models: how much energy a storage gains in one period from its power."""

from __future__ import annotations

from typing import Literal

import numpy as np

from ..network.controls import Controls
from ..reading.case import Case, Floats, Ints
from .program import ABSENT, Program, Solution, Term

STORAGE_MODELS = ("general", "convex", "relaxed")


class StorageModel:
    """At power `c` a storage gains between `least_gain(c)` and `gain(c)`.

    They are equal in the general model. In the convex model a storage may charge and discharge in
    turn within a period, and in the relaxed model at once, which wastes energy.

    "Gains no more than ..." is not convex in the general model. `treatment` says how to write it:
    with the line of `gain` that `discharging` selects, which is safe; with binaries, which is
    exact; or as the convex model, which is a relaxation and also yields a first guess of the lines.
    """

    def __init__(self, case: Case, controls: Controls, name: str, final: Floats | None) -> None:
        storages, count = case.storages, controls.storages
        self.name, self.count, self.retention = name, count, storages.retention
        self.start, self.e_min, self.capacity = storages.e_start, storages.e_min, storages.capacity
        self.least = np.tile(storages.e_min, (case.periods, 1))
        if final is not None:
            self.least[-1] = np.maximum(self.least[-1], final)
        self.p_min, self.p_max = controls.lower[:, :count], controls.upper[:, :count]
        self._charging_slope = case.hours * storages.charge_efficiency
        self._discharging_slope = case.hours / storages.discharge_efficiency
        self.lossy = self._charging_slope < self._discharging_slope
        # Where the general model leaves a choice between the two lines.
        self.open_signs = self.lossy & (self.p_min < 0) & (self.p_max > 0) & (name == "general")
        self.discharging = self.p_max <= 0
        self.treatment: Literal["lines", "binaries", "hull", "guess"] = (
            "guess" if self.open_signs.any() else "lines"
        )
        self._signed_power = np.full(self.p_min.shape, ABSENT)

    def gain(self, power: Floats) -> Floats:
        return np.minimum(self._charging_slope * power, self._discharging_slope * power)

    def least_power(self, gain: Floats) -> Floats:
        """The inverse of `gain`."""
        return np.maximum(gain / self._charging_slope, gain / self._discharging_slope)

    def least_gain(self, periods: Ints | int, power: Floats) -> Floats:
        if self.name == "general":
            return self.gain(power)
        return np.max([slope * power + base for slope, base in self._waste_lines(periods)], axis=0)

    def most_power(self, periods: Ints | int, gain: Floats) -> Floats:
        """The inverse of `least_gain`."""
        if self.name == "general":
            return self.least_power(gain)
        return np.min([(gain - base) / slope for slope, base in self._waste_lines(periods)], axis=0)

    def charging_part(self, power: Floats, gain: Floats) -> Floats:
        """The average charging power behind a net power and a gain."""
        spread = np.where(self.lossy, self._discharging_slope - self._charging_slope, np.inf)
        return np.maximum(power, 0) + np.maximum(self.gain(power) - gain, 0) / spread

    def _waste_lines(self, periods: Ints | int) -> list[tuple[Floats, Floats]]:
        charge, discharge = np.maximum(self.p_max[periods], 0), np.minimum(self.p_min[periods], 0)
        spread = self._discharging_slope - self._charging_slope
        if self.name == "relaxed":
            return [
                (self._discharging_slope + 0 * charge, -spread * charge),
                (self._charging_slope + 0 * charge, spread * discharge),
            ]
        share = discharge / np.minimum(discharge - charge, -1e-300)
        return [(self._charging_slope + spread * share, -spread * share * charge)]

    def gain_lines(self, period: Ints | int) -> list[tuple[float, Floats, Floats, np.ndarray]]:
        """The convex models as rows `sign * (gain - slope * power - base) <= 0`, and for whom."""
        everyone, zero = np.ones(self.count, bool), np.zeros(self.count)
        rows = [(1.0, self._charging_slope, zero, everyone)]
        rows.append((1.0, self._discharging_slope, zero, self.lossy))
        for position, (slope, base) in enumerate(self._waste_lines(period)):
            rows.append((-1.0, slope, base, self.lossy | (position == 0)))
        return rows

    def starts(self, program: Program) -> Ints:
        """(1, s) variables that hold the initial energies."""
        return program.variables(self.start[None], self.start[None])

    def gains_at_most(self, program: Program, after: Ints, before: Ints, power: Ints) -> None:
        """`after <= retention * before + gain(power)`."""
        change: list[Term] = [(1.0, after), (-self.retention, before)]
        program.at_most([*change, (-self._charging_slope, power)])
        program.at_most([*change, (-self._discharging_slope, power)], where=self.lossy)

    def gains_at_least(
        self, program: Program, periods: Ints, after: Ints, before: Ints, power: Ints
    ) -> None:
        """`after >= retention * before + least_gain(power)`."""
        change: list[Term] = [(-1.0, after), (self.retention, before)]
        self._signed_power = power
        if self.name != "general" or self.treatment in ("hull", "guess"):
            for sign, slope, base, needed in self.gain_lines(periods):
                if sign < 0:
                    program.at_most([*change, (slope, power)], -base, where=needed)
            return
        chosen = self.open_signs[periods] & (self.treatment == "binaries")
        discharging = self.discharging[periods] | chosen
        slope = np.where(discharging, self._discharging_slope, self._charging_slope)
        rows = program.at_most([*change, (slope, power)])
        if chosen.any():
            p_min, p_max = self.p_min[periods], self.p_max[periods]
            charges = program.variables(0, 1, where=chosen, integer=True)
            charge = program.variables(0, p_max, where=chosen)
            program.add_to(rows, self._charging_slope - self._discharging_slope, charge)
            program.at_most([(1.0, charge), (-p_max, charges)], where=chosen)
            program.at_most([(1.0, charge), (-1.0, power), (-p_min, charges)], -p_min, where=chosen)

    def follow_signs(self, solution: Solution) -> bool:
        """Select the lines that a solution's (T, s) powers lie on. Returns whether any changed."""
        if self.treatment == "hull" or not self.open_signs.any():
            return False
        power = solution[self._signed_power]
        if self.treatment == "guess":
            # The hull splits each period between charging and discharging. Whole periods follow
            # its running total, so the energies stay close to the hull's.
            share = (power - self.p_min) / np.maximum(self.p_max - self.p_min, 1e-300)
            total = np.round(np.cumsum(share * self.open_signs, axis=0) + 1e-6)
            rests = np.diff(total, axis=0, prepend=0) == 0
            self.discharging = np.where(self.open_signs, rests, self.discharging)
            self.treatment = "lines"
            return True
        clear = self.open_signs & (np.abs(power) > 1e-6 * (self.p_max - self.p_min))
        flips = clear & (self.discharging != (power < 0))
        self.discharging = self.discharging ^ flips
        return bool(flips.any())

    def power_limits(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The loosest floors and ceilings that (T, s) boxes allow.

        Taken from the boxes, a solver's rounding stays in its period instead of adding up.
        """
        high = np.vstack([self.start, np.clip(high, self.least, self.capacity)])
        low = np.minimum(np.vstack([self.start, np.maximum(low, self.least)]), high)
        floor = self.least_power(low[1:] - self.retention * low[:-1])
        ceiling = self.most_power(np.arange(len(floor)), high[1:] - self.retention * high[:-1])
        return np.clip(floor, self.p_min, self.p_max), np.clip(ceiling, self.p_min, self.p_max)

    def plan(self, floor: Floats, ceiling: Floats) -> dict[str, Floats]:
        """Floors and ceilings, with the (T + 1, s) widest boxes that they keep safe."""
        low = np.vstack([self.e_min, self.least])
        high = np.tile(self.capacity, (len(low), 1))
        for t in reversed(range(len(floor))):
            low[t] = np.maximum(low[t], (low[t + 1] - self.gain(floor[t])) / self.retention)
            room = high[t + 1] - self.least_gain(t, ceiling[t])
            high[t] = np.minimum(high[t], room / self.retention)
        return {"low": np.minimum(low, high), "high": high, "floor": floor, "ceiling": ceiling}
