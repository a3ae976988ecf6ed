"""How each kind of band is followed."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ..errors import SolverError
from ..model.storage import StorageModel
from ..network.base import Flow, Network
from ..reading.case import Floats
from .costs import Costs
from .step import Extra, Step, Target, miss

logger = logging.getLogger(__name__)

_MOST_MISS = 10.0  # tolerances: 10 W on small grids, and never more than 100 W


@dataclass(frozen=True)
class Decision:
    flow: Flow
    gain: Floats  # (s) MWh
    position: float = 0.0  # on the policy's line from the lower to the upper edge


class Greedy:
    """The cheapest powers that end inside the next box (the paper's Algorithm 2)."""

    def __init__(
        self,
        network: Network,
        storage: StorageModel,
        costs: Costs,
        plan: dict[str, Floats],
        band: tuple[Floats, Floats],
    ) -> None:
        self.network, self.storage, self.costs = network, storage, costs
        self.plan, self.band = plan, band

    def guaranteed_range(self, period: int, positions: list[float]) -> tuple[Floats, Floats]:
        """The energies at the period's start from which the rest of the band can be followed."""
        return self.plan["low"][period], self.plan["high"][period]

    def decide(
        self, period: int, energy: Floats, setpoint: float, positions: list[float]
    ) -> Decision:
        storage, plan = self.storage, self.plan
        kept = storage.retention * energy
        least, most = plan["low"][period + 1] - kept, plan["high"][period + 1] - kept
        floor, ceiling = storage.least_power(least), storage.most_power(period, most)
        flow, _ = self._cheapest(self._target(period, setpoint, floor, ceiling))
        return Decision(flow, self._gain(period, flow, most))

    def _target(self, period: int, setpoint: float, floor: Floats, ceiling: Floats) -> Target:
        controls, count = self.network.controls, self.storage.count
        lower, upper = controls.lower[period].copy(), controls.upper[period].copy()
        floor = np.clip(floor, lower[:count], upper[:count])
        lower[:count], upper[:count] = floor, np.clip(ceiling, floor, upper[:count])
        return Target(period, setpoint, lower, upper)

    def _gain(self, period: int, flow: Flow, most: Floats) -> Floats:
        """Waste no more energy than it takes to gain at `most` this much."""
        power = flow.x[0, : self.storage.count]
        return np.clip(most, self.storage.least_gain(period, power), self.storage.gain(power))

    def _cheapest(self, target: Target, extra: Extra | None = None) -> tuple[Flow, Step]:
        period, setpoint = target.period, target.setpoint
        p_min, p_max = self.band[0][period], self.band[1][period]
        low, high = np.clip(self.plan["points"][:, period], target.lower, target.upper)
        share = (setpoint - p_min) / (p_max - p_min) if p_max > p_min else 0.5
        step = Step(self.network, self.costs, target, extra)
        flow = step.run(low + share * (high - low))
        off = miss(self.network, flow, setpoint)
        if off > _MOST_MISS and not self.network.linear:
            logger.warning(
                "Period %s: the cheapest dispatch did not settle in the power flow; using one "
                "near the band's own operating points.",
                self.network.case.index[period],
            )
            step = Step(self.network, self.costs, target, extra)
            flow = _between(self.network, period, setpoint, low, high)[0]
            if extra is not None or miss(self.network, flow, setpoint) > _MOST_MISS:
                flow = step.run(flow.x[0], cheapest=False)
        return self._confirmed(flow, setpoint), step

    def _confirmed(self, flow: Flow, setpoint: float) -> Flow:
        off = miss(self.network, flow, setpoint)
        if off <= _MOST_MISS:
            return flow
        watts = off * self.network.controls.tolerance * 1e6
        raise SolverError(
            f"No dispatch was found for {setpoint:.6g} MW in period "
            f"{self.network.case.index[flow.periods[0]]}: the best one "
            + ("breaks a grid limit" if np.isinf(off) else f"misses it by {watts:.0f} W")
            + ". The state is unchanged. Ask for a value further inside the band, or call "
            "`reaggregate` for a new band from the present state."
        )


class Enveloped(Greedy):
    """The cheapest powers inside the storages' envelopes (the paper's Algorithm 3)."""

    def _target(self, period: int, setpoint: float, floor: Floats, ceiling: Floats) -> Target:
        floor = np.maximum(floor, self.plan["floor"][period])
        ceiling = np.minimum(ceiling, self.plan["ceiling"][period])
        return super()._target(period, setpoint, floor, ceiling)


class Interpolating(Greedy):
    """The point between the envelope's two that meets the setpoint, after Chen et al."""

    def decide(
        self, period: int, energy: Floats, setpoint: float, positions: list[float]
    ) -> Decision:
        flow, position = _between(self.network, period, setpoint, *self.plan["points"][:, period])
        most = self.plan["high"][period + 1] - self.storage.retention * energy
        return Decision(self._confirmed(flow, setpoint), self._gain(period, flow, most), position)


class Affine(Greedy):
    """The band's own policy, which looks at past setpoints and not at the storages."""

    def guaranteed_range(self, period: int, positions: list[float]) -> tuple[Floats, Floats]:
        storage, plan = self.storage, self.plan
        # A difference from the planned energy is carried along, and only self-discharge wears it.
        left = storage.retention ** np.arange(len(plan["low"]) - period)[:, None]
        least = np.vstack([storage.e_min, storage.least])[period:]
        below = ((plan["low"][period:] - least) / left).min(axis=0)
        above = ((storage.capacity - plan["high"][period:]) / left).min(axis=0)
        expected = self._planned_energy(positions)
        return expected - np.maximum(below, 0), expected + np.maximum(above, 0)

    def _planned_energy(self, positions: list[float]) -> Floats:
        energy = self.storage.start
        for period in range(len(positions)):
            terms = np.r_[1.0, positions[: period + 1]]
            energy = (
                self.storage.retention * energy + terms @ self.plan["gains"][period, : len(terms)]
            )
        return energy

    def decide(
        self, period: int, energy: Floats, setpoint: float, positions: list[float]
    ) -> Decision:
        terms, coefficients = np.r_[1.0, positions], self.plan["coefficients"][period]
        low = terms @ coefficients[: period + 1]
        flow, position = _between(
            self.network, period, setpoint, low, low + coefficients[period + 1]
        )
        gain = np.r_[terms, position] @ self.plan["gains"][period, : period + 2]
        return Decision(self._confirmed(flow, setpoint), self._gain(period, flow, gain), position)


def _between(
    network: Network, period: int, setpoint: float, low: Floats, high: Floats
) -> tuple[Flow, float]:
    """The point on the line from `low` to `high` whose import is nearest to the setpoint."""
    controls = network.controls

    def flow_at(position: float) -> Flow:
        x = np.clip(low + position * (high - low), controls.lower[period], controls.upper[period])
        return network.flow(np.array([period]), x[None])

    def surplus(position: float) -> float:
        return float(flow_at(position).values[0, network.layout.imported] - setpoint)

    if surplus(0.0) >= 0:
        position = 0.0
    elif surplus(1.0) <= 0:
        position = 1.0
    else:
        position = brentq(surplus, 0.0, 1.0, xtol=1e-11)
    return flow_at(position), position
