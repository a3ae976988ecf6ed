"""One period of live operation, as a band's dispatch policy sees it."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from ..core.arrays import Floats
from ..errors import SetpointError, SolverError
from ..formulation.costs import Costs
from ..formulation.problem import Problem
from ..formulation.storage import StorageModel
from ..lp.program import Solution
from ..network.base import Flow
from .outline import Tracer, starts_near
from .single_period import Future, SinglePeriod, Target
from .tuning import Tuning

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Decision:
    flow: Flow
    gain: Floats  # (s) MWh
    # On the policy's line from the lower to the upper edge. In an offer, the step's `activation`.
    position: float = 0.0
    miss: float = 0.0  # MW; only where the promise is void

    @classmethod
    def of(
        cls, storage: StorageModel, flow: Flow, kept: Floats, most: Floats, position: float = 0.0
    ) -> Decision:
        """Storages that have `kept` this energy waste no more than it takes to end at `most`."""
        power = flow.x[0, : storage.count]
        storage = storage.at(flow.periods[0])
        gain = np.clip(most - kept, storage.least_gain(power), storage.gain(power))
        return cls(flow, gain, position)


@dataclass(frozen=True)
class Step:
    problem: Problem
    tuning: Tuning
    costs: Costs
    edges: Floats  # (2, T) the band
    edge_points: Floats  # (2, T, m)
    period: int
    setpoint: float
    energy: Floats  # (s) at the period's start
    positions: list[float]  # of the earlier decisions
    q_mvar: float | None = None

    @property
    def storage(self) -> StorageModel:
        """For this period's powers."""
        return self.problem.storage.at(self.period)

    @property
    def kept(self) -> Floats:
        """What self-discharge leaves of the energies."""
        return self.problem.storage.retention * self.energy

    @property
    def activation(self) -> float:
        """The request as a share of an offer's reserve, from -1 to 1."""
        assert self.problem.baseline is not None
        base = self.problem.baseline[self.period]
        request = self.setpoint - base
        reserve = abs(self.edges[int(request > 0), self.period] - base)
        return float(np.clip(request / reserve, -1, 1)) if reserve else 0.0

    def decision(self, flow: Flow, most_energy: Floats, position: float = 0.0) -> Decision:
        return Decision.of(self.problem.storage, flow, self.kept, most_energy, position)

    def target(self, floor: Floats, ceiling: Floats) -> Target:
        target = Target.of(self.problem, self.period, self.setpoint, floor, ceiling)
        return replace(target, q_mvar=self.q_mvar)

    def cheapest(
        self, floor: Floats, ceiling: Floats, future: Future | None = None
    ) -> tuple[Flow, Solution | None]:
        """The cheapest powers with the storages between `floor` and `ceiling`."""
        return self._meet(self.target(floor, ceiling), future)

    def cheapest_flow(self, floor: Floats, ceiling: Floats) -> Flow:
        return self.cheapest(floor, ceiling)[0]

    def from_baseline(self, floor: Floats, ceiling: Floats) -> Flow:
        """An offer's baseline, and on top of it the cheapest moves toward the request."""
        assert self.problem.baseline is not None
        controls = self.problem.controls
        direction = float(np.sign(self.setpoint - self.problem.baseline[self.period]))
        target = self.target(floor, ceiling)
        plan = controls.plan[self.period]
        forced = np.abs(np.clip(plan, target.lower, target.upper) - plan).max(initial=0)
        if not direction and forced <= 1e-9 * controls.scale:
            flow = self.problem.network.flow(np.array([self.period]), plan[None])
            if SinglePeriod(self.problem, self.tuning, target).miss(flow) <= self.tuning.most_miss:
                return flow
        return self._meet(replace(target, direction=direction), None)[0]

    def _meet(self, target: Target, future: Future | None) -> tuple[Flow, Solution | None]:
        p_min, p_max = self.edges[:, self.period]
        search = SinglePeriod(self.problem, self.tuning, target, future)
        low, high = np.clip(self.edge_points[:, self.period], target.lower, target.upper)
        share = (self.setpoint - p_min) / (p_max - p_min) if p_max > p_min else 0.5
        flow = search.cheapest(low + share * (high - low), self.costs)
        if self.q_mvar is not None and search.miss(flow) > self.tuning.most_miss:
            return self._from_outline(target, np.array([low, high])), None
        if search.miss(flow) > self.tuning.most_miss and not self.problem.network.linear:
            # On an edge there is hardly a choice, so that nothing is lost.
            logger.log(
                logging.WARNING if 1e-3 < share < 1 - 1e-3 and self.costs.spread else logging.INFO,
                "Period %s: the power flow did not confirm the cheapest dispatch; using one near "
                "the band's own operating points.",
                self.problem.case.index[self.period],
            )
            search = SinglePeriod(self.problem, self.tuning, target, future)
            flow = self._on_line(low, high)[0]
            if future is not None or search.miss(flow) > self.tuning.most_miss:
                flow = search.correct(flow.x[0])
        return self._confirmed(search, flow), search.solution

    def _from_outline(self, target: Target, starts: Floats) -> Flow:
        """Near a dent of the PQ area, only a start close to the point leads to it."""
        problem = self.problem
        asked = np.array([self.setpoint, self.q_mvar])
        bounds = np.array([target.lower, target.upper])
        outline = Tracer(problem, self.tuning, self.period, bounds).trace(starts)
        for x in starts_near(outline, asked, problem.controls.tolerance):
            search = SinglePeriod(problem, self.tuning, target)
            if search.miss(flow := search.correct(x)) <= self.tuning.most_miss:
                return flow
        raise SetpointError(
            f"No dispatch was found for {self.setpoint:.6g} MW with {self.q_mvar:.6g} Mvar in "
            f"period {problem.case.index[self.period]}. Ask for a point within `pq_area`, or leave "
            "out q_mvar."
        )

    def between(self, low: Floats, high: Floats, *, adjustable: bool) -> tuple[Flow, float]:
        """The point on the line from `low` to `high` that meets the setpoint, and its position."""
        flow, position = self._on_line(low, high)
        power = np.sort([low, high], axis=0)[:, : self.problem.storage.count]
        target = Target.of(self.problem, self.period, self.setpoint, *power)
        search = SinglePeriod(self.problem, self.tuning, target)
        if np.isinf(search.miss(flow)) and adjustable:  # a narrow window bends the line
            flow = search.correct(flow.x[0])
        return self._confirmed(search, flow), position

    def _on_line(self, low: Floats, high: Floats) -> tuple[Flow, float]:
        network = self.problem.network
        controls = self.problem.controls
        period = self.period

        def flow_at(position: float) -> Flow:
            x = np.clip(
                low + position * (high - low), controls.lower[period], controls.upper[period]
            )
            return network.flow(np.array([period]), x[None])

        def surplus(position: float) -> float:
            return float(flow_at(position).values[0, network.layout.imported] - self.setpoint)

        if surplus(0.0) >= 0:
            return flow_at(0.0), 0.0
        position = 1.0 if surplus(1.0) <= 0 else brentq(surplus, 0.0, 1.0, xtol=1e-11)
        return flow_at(position), position

    def _confirmed(self, search: SinglePeriod, flow: Flow) -> Flow:
        if (miss := search.miss(flow)) <= self.tuning.most_miss:
            return flow
        watts = miss * self.problem.controls.tolerance * 1e6
        raise SolverError(
            f"No dispatch was found for {self.setpoint:.6g} MW in period "
            f"{self.problem.case.index[self.period]}: the best one "
            + ("breaks a grid limit" if np.isinf(miss) else f"misses it by {watts:.0f} W")
            + ". The state is unchanged. Ask for a value further inside the band, or call "
            "`reaggregate` for a new band from the present state."
        )
