"""One period of live operation, as a band's dispatch policy sees it."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from ..core.arrays import Floats
from ..errors import Advice, Cure, Message, SetpointError, SolverError
from ..formulation.costs import Costs
from ..formulation.problem import Problem
from ..formulation.storage import StorageModel
from ..lp.program import Solution
from ..network.base import Flow
from .outline import Tracer, starts_near
from .setpoints import Future, SetpointSearch, Target
from .tuning import Tuning

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Decision:
    """What a policy does in one period."""

    flow: Flow
    gain: Floats  # (s) MWh
    position: float = 0.0  # of the setpoint; see `Plan.position`
    miss: float = 0.0  # MW; only outside the guarantee

    @classmethod
    def of(
        cls, storage: StorageModel, flow: Flow, kept: Floats, most: Floats, position: float = 0.0
    ) -> Decision:
        """Storages that have `kept` this energy waste no more than it takes to end at `most`."""
        power = flow.x[0, : storage.count]
        now = storage.at(flow.periods[0])
        return cls(flow, np.clip(most - kept, now.least_gain(power), now.gain(power)), position)


@dataclass(frozen=True, kw_only=True)
class Step:
    """A setpoint, the state in which it arrives, and the ways to meet it."""

    problem: Problem
    tuning: Tuning
    costs: Costs
    edges: Floats  # (2, T) the band
    edge_points: Floats  # (2, T, m)
    setpoint: float
    energy: Floats  # (s) at the period's start
    positions: list[float]  # of the earlier decisions
    q_mvar: float | None = None
    rebound: tuple[float, float] | None = None  # see `Plan.rebound_in`

    @property
    def period(self) -> int:
        return len(self.positions)

    @property
    def storage(self) -> StorageModel:
        """For this period's powers."""
        return self.problem.storage.at(self.period)

    @property
    def kept(self) -> Floats:
        """What self-discharge leaves of the energies."""
        return self.problem.storage.retention * self.energy

    @property
    def share_of_band(self) -> float:
        """Where the setpoint lies: 0 at the lower edge, and 1 at the upper."""
        p_min, p_max = self.edges[:, self.period]
        if p_max <= p_min:
            return 0.5
        return float(np.clip((self.setpoint - p_min) / (p_max - p_min), 0, 1))

    def decision(self, flow: Flow, most_energy: Floats, position: float = 0.0) -> Decision:
        return Decision.of(self.problem.storage, flow, self.kept, most_energy, position)

    def target(self, floor: Floats, ceiling: Floats) -> Target:
        """With the storages' powers between `floor` and `ceiling`."""
        target = Target.of(self.problem, self.period, self.setpoint, floor, ceiling)
        target = replace(target, q_mvar=self.q_mvar)
        if self.rebound is None:
            return target
        return replace(target, leeway=self.rebound, is_rebound=True)

    def setpoint_at(self, flow: Flow) -> float:
        """The setpoint, moved by the rebound that this flow has."""
        below, above = self.rebound or (0.0, 0.0)
        imported = self.problem.network.imports(flow)[0]
        return float(np.clip(imported, self.setpoint - below, self.setpoint + above))

    def search(self, target: Target, future: Future | None = None) -> SetpointSearch:
        return SetpointSearch(self.problem, self.tuning, target, future)

    def cheapest(
        self, target: Target, future: Future | None = None
    ) -> tuple[Flow, Solution | None]:
        """The cheapest powers that meet the target, and the solution of their program."""
        low, high = np.clip(self.edge_points[:, self.period], target.lower, target.upper)
        share = self.share_of_band
        search = self.search(target, future)
        flow = search.cheapest(low + share * (high - low), self.costs)
        if search.meets(flow):
            return flow, search.solution
        if self.q_mvar is not None:
            return self._from_outline(target, np.array([low, high])), None
        if not self.problem.network.linear:
            # On an edge there is hardly a choice, so that nothing is lost.
            could_be_cheaper = 1e-3 < share < 1 - 1e-3 and self.costs.spread
            logger.log(
                logging.WARNING if could_be_cheaper else logging.INFO,
                "Period %s: the power flow did not confirm the cheapest dispatch; using one near "
                "the band's own operating points.",
                self.problem.case.index[self.period],
            )
            search = self.search(target, future)
            flow, _ = self._on_line(low, high)
            if future is not None or not search.meets(flow):
                flow = search.nearest(flow.x[0])
        return self._confirmed(search, flow), search.solution

    def _from_outline(self, target: Target, starts: Floats) -> Flow:
        """Near a dent of the PQ area, only a start close to the point leads to it."""
        problem = self.problem
        bounds = np.array([target.lower, target.upper])
        outline = Tracer(problem, self.tuning, self.period, bounds).trace(starts)
        asked = np.array([self.setpoint, self.q_mvar])
        for x in starts_near(outline, asked, problem.controls.tolerance):
            search = self.search(target)
            flow = search.nearest(x)
            if search.meets(flow):
                return flow
        raise SetpointError(
            Message(
                f"No dispatch was found for {self.setpoint:.6g} MW with {self.q_mvar:.6g} Mvar "
                f"in period {problem.case.index[self.period]}. ",
                Advice(Cure.LESS_REACTIVE_POWER, "Ask for a point within `pq_area`"),
                ", or leave out q_mvar.",
            )
        )

    def between(self, low: Floats, high: Floats, *, adjustable: bool) -> tuple[Flow, float]:
        """The point on the line from `low` to `high` that meets the setpoint, and its position."""
        flow, position = self._on_line(low, high)
        floor, ceiling = np.sort([low, high], axis=0)[:, : self.problem.storage.count]
        search = self.search(Target.of(self.problem, self.period, self.setpoint, floor, ceiling))
        if np.isinf(search.miss(flow)) and adjustable:  # a narrow window bends the line
            flow = search.nearest(flow.x[0])
        return self._confirmed(search, flow), position

    def _on_line(self, low: Floats, high: Floats) -> tuple[Flow, float]:
        network = self.problem.network
        controls = self.problem.controls
        period = self.period

        def flow_at(position: float) -> Flow:
            x = low + position * (high - low)
            x = x.clip(controls.lower[period], controls.upper[period])
            return network.flow(np.array([period]), x[None])

        def surplus(position: float) -> float:
            return float(network.imports(flow_at(position))[0] - self.setpoint)

        if surplus(0.0) >= 0:
            return flow_at(0.0), 0.0
        position = 1.0 if surplus(1.0) <= 0 else brentq(surplus, 0.0, 1.0, xtol=1e-11)
        return flow_at(position), position

    def _confirmed(self, search: SetpointSearch, flow: Flow) -> Flow:
        if search.meets(flow):
            return flow
        fault = f"misses it by {1e6 * search.miss_mw(flow):.0f} W"
        if np.isinf(search.miss(flow)):
            fault = "breaks a grid limit"
        raise SolverError(
            Message(
                f"No dispatch was found for {self.setpoint:.6g} MW in period "
                f"{self.problem.case.index[self.period]}: the best one {fault}. The state is "
                "unchanged. Ask for a value further inside the band, ",
                Advice(Cure.NEW_BAND_INSTEAD, "or call `reaggregate` for a new band"),
                " from the present state.",
            )
        )
