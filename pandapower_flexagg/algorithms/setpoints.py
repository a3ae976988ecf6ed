"""Meeting setpoints within the grid's limits: the goals of a dispatch.

Their programs are always feasible. A miss is paid for, so that a solver's rounding ends up in the
setpoint and never in the storages' ranges.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..formulation.costs import Costs
from ..formulation.model import Approximation, Model
from ..formulation.moves import price_moves
from ..formulation.problem import Problem
from ..lp.program import Solution
from ..lp.solver import Solver
from ..network.base import Flow
from ..network.limits import FIRST_GRID_LIMIT, IMPORT_AT_MOST
from .single_points import Goal, PointProgram, SinglePoints
from .tolerances import ALLOWANCE, MOST_MISS
from .tuning import Tuning

# What comes first, as prices per MW. The dearest device costs 1.
MISS_PRICE = 1e4  # of the setpoint; twice that for a grid limit
_COUNTER_PRICE = 10.0  # of a move against an offer's request: more than any cost can save
_REBOUND_PRICE = 15.0  # above that, so that a storage with room makes up for another
_LOAD_IN_REBOUND_PRICE = 15.0  # on top of a counter move, for all devices but storages
# Outside the guarantee the grid comes first, then these three.
_DEMAND_PRICE = 1e3  # of the energy that storages must have now or later
_UNPROMISED_MISS_PRICE = 30.0
_BOX_PRICE = 3.0
# Proximal weights, per MW at a distance of the whole span.
_BASELINE_WEIGHT = 30.0  # far below a miss, yet within the solver's sight
_CORRECTING_WEIGHT = 3e3


@dataclass(frozen=True, kw_only=True)
class Target:
    """One period's setpoint, and the room that the controls have to meet it."""

    period: int
    setpoint: float
    lower: Floats  # (m)
    upper: Floats
    # For an offer, the sign of the request. Every other move from the baseline is a last resort.
    direction: float | None = None
    q_mvar: float | None = None  # a reactive setpoint
    leeway: tuple[float, float] = (0.0, 0.0)  # MW below and above the setpoint that meet it too
    is_rebound: bool = False  # then the nearest import is the best, and storages move first

    @classmethod
    def of(
        cls, problem: Problem, period: int, setpoint: float, floor: Floats, ceiling: Floats
    ) -> Target:
        """With the storages' powers between `floor` and `ceiling`."""
        storages = np.s_[: problem.storage.count]
        lower = problem.controls.lower[period].copy()
        upper = problem.controls.upper[period].copy()
        lower[storages] = np.clip(floor, lower[storages], upper[storages])
        upper[storages] = np.clip(ceiling, lower[storages], upper[storages])
        return cls(period=period, setpoint=setpoint, lower=lower, upper=upper)

    def nearest(self, imported: float) -> float:
        """The import that meets this target, and is nearest to that one."""
        below, above = self.leeway
        return float(np.clip(imported, self.setpoint - below, self.setpoint + above))


class Future(Protocol):
    """Constraints by which later periods bear on this one's controls."""

    def approximation(self) -> Approximation:
        """What stands in for the grid in them."""

    def add(self, model: Model, x: Ints) -> None:
        """For the (m) controls."""

    def refine(self, solution: Solution) -> bool:
        """Returns whether cuts were missing."""


def add_setpoints(program: PointProgram, setpoints: Floats, price: float) -> Ints:
    """Rows that hold the imports' tangents at the (k) setpoints, or pay `price` per MW."""
    tangents = program.cuts.cuts[program.cuts.is_new & ~program.cuts.cuts.of_grid]
    sums = [(tangents.sensitivity, program.x)]
    rows = program.model.add_eq([], setpoints - tangents.offset, sums=sums)
    program.model.add_slack_both_ways(rows, price)
    return rows


def price_counter_moves(program: PointProgram, directions: Floats) -> None:
    """Charge every move from an offer's baseline that is not toward the (k) requests."""
    controls = program.model.problem.controls
    periods = program.flow.periods
    toward_request = directions[:, None] * controls.unit[periods].real
    price_moves(
        program.model,
        program.x,
        controls.baseline[periods],
        tuple(program.bounds),
        rise=_COUNTER_PRICE * (toward_request <= 0),
        fall=_COUNTER_PRICE * (toward_request >= 0),
    )


class SetpointSearch:
    """Searches for the controls that meet one target. The caller judges a result by `meets`."""

    def __init__(
        self, problem: Problem, tuning: Tuning, target: Target, future: Future | None = None
    ) -> None:
        self.problem = problem
        self.tuning = tuning
        self.target = target
        self.future = future
        self.solution: Solution | None = None  # of the program that gave the last result
        bounds = np.array([[target.lower], [target.upper]])
        self._points = SinglePoints(problem, tuning, np.array([target.period]), bounds)

    def meets(self, flow: Flow) -> bool:
        return self.miss(flow) <= MOST_MISS

    def miss(self, flow: Flow) -> float:
        """How far the import is off, in tolerances; infinite if a limit is broken."""
        if not self.problem.network.keeps_limits(flow, ALLOWANCE + 1)[0]:
            return np.inf
        return self.miss_mw(flow) / self.problem.controls.tolerance

    def miss_mw(self, flow: Flow) -> float:
        target = self.target
        imported = flow.excess[0, IMPORT_AT_MOST]
        miss = abs(imported - target.nearest(imported))
        if target.q_mvar is None:
            return miss
        _, reactive = self.problem.network.layout.exchange(flow.values)[0]
        return max(miss, abs(reactive - target.q_mvar))

    def cheapest(self, start: Floats, costs: Costs) -> Flow:
        """The cheapest point, and among equally cheap ones the closest to the baseline."""
        goal = _Cheapest(self, costs)
        flow, _ = self._points.run(goal, self._points.flow_at(start[None]))
        return flow if goal.is_exact(flow) else self._best(_Nearest(self), flow)

    def nearest(self, start: Floats) -> Flow:
        """The point nearest to `start` that meets the setpoint, whatever it costs."""
        return self._best(_Nearest(self), self._points.flow_at(start[None]))

    def best_effort(self, needed: Floats, wanted: Floats) -> Flow:
        """The (2, s) ranges of power that are `needed` come before the setpoint, `wanted` after."""
        baseline = self.problem.controls.baseline[[self.target.period]]
        return self._best(_BestEffort(self, needed, wanted), self._points.flow_at(baseline))

    def _best(self, goal: _MeetSetpoint, start: Flow) -> Flow:
        """The finished point, or else the one that came nearest."""
        flow, is_finished = self._points.run(goal, start)
        if is_finished[0] or not goal.tried:
            return flow

        def badness(attempt: tuple[Flow, Solution]) -> tuple[float, bool, float]:
            flow, _ = attempt
            return self.miss(flow), not flow.solved[0], _worst_excess(flow)

        flow, self.solution = min(reversed(goal.tried), key=badness)
        return flow


def _worst_excess(flow: Flow) -> float:
    return flow.excess[0, FIRST_GRID_LIMIT:].max(initial=0.0)


class _MeetSetpoint(Goal):
    """The constraints of one target. Subclasses add what to prefer among its solutions."""

    _miss_price = MISS_PRICE
    _reactive_miss_price = MISS_PRICE
    _import_cut_price = 2 * MISS_PRICE
    _rebound_price = _REBOUND_PRICE

    def __init__(self, search: SetpointSearch) -> None:
        self._search = search
        self._tuning = search.tuning
        self._network = search.problem.network
        self._controls = search.problem.controls
        self.most_iterations = search.tuning.most_point_iterations
        self.setpoints = np.array([search.target.setpoint])
        self.tried: list[tuple[Flow, Solution]] = []

    def approximation(self) -> Approximation | None:
        future = self._search.future
        return future.approximation() if future else None

    def add(self, program: PointProgram) -> None:
        model = program.model
        target = self._search.target
        setpoint = np.array([target.setpoint])
        row = add_setpoints(program, setpoint, self._miss_price)
        self._add_leeway(program, row)
        if target.q_mvar is not None:
            self._add_reactive_setpoint(program, target.q_mvar)

        of_grid = program.cuts.cuts.of_grid
        chosen = of_grid | ~program.cuts.is_new
        if chosen.any():
            rows, size = program.add_cuts(chosen, imports=setpoint + target.leeway[1])
            # The band was confirmed only within the tolerance, so that much comes cheap.
            model.add_slack(rows, MISS_PRICE / 100, ALLOWANCE * self._network.tolerance / size)
            model.add_slack(rows, np.where(of_grid[chosen], 2 * MISS_PRICE, self._import_cut_price))
        if target.direction is not None:
            price_counter_moves(program, np.array([target.direction]))
        if self._search.future is not None:
            self._search.future.add(model, program.x[0])
        centre, weight = self._prefer(program)
        model.minimise(0.0, program.x, quadratic=weight / (self._controls.span or 1), centre=centre)

    def _add_leeway(self, program: PointProgram, row: Ints) -> None:
        model = program.model
        target = self._search.target
        leeway = np.array(target.leeway)
        below, above = departures = model.variables(0.0, leeway, where=leeway > 0)
        model.add_terms(row, 1.0, below)
        model.add_terms(row, -1.0, above)
        if not target.is_rebound:
            return
        model.minimise(self._rebound_price, departures)
        others = np.s_[self._controls.storages : self._controls.devices]
        price_moves(
            model,
            program.x[0, others],
            self._controls.baseline[target.period, others],
            (target.lower[others], target.upper[others]),
            rise=_LOAD_IN_REBOUND_PRICE,
            fall=_LOAD_IN_REBOUND_PRICE,
        )

    def _add_reactive_setpoint(self, program: PointProgram, q_mvar: float) -> None:
        flow = program.flow
        _, slopes = self._network.exchange_sensitivities(flow)[0]
        _, present = self._network.layout.exchange(flow.values)[0]
        level = q_mvar - present + slopes @ flow.x[0]
        row = program.model.add_eq([], level, sums=[(slopes, program.x[0])])
        program.model.add_slack_both_ways(row, self._reactive_miss_price)

    def is_finished(self, program: PointProgram, solution: Solution, flow: Flow) -> Bools:
        self._search.solution = solution
        self.tried.append((flow, solution))
        future = self._search.future
        if future is not None and future.refine(solution):
            return np.array([False])
        return np.array([self._is_good_enough(program, flow)])

    @abstractmethod
    def _prefer(self, program: PointProgram) -> tuple[Floats, float]:
        """Add the objective. Returns the centre and the weight of a proximal term."""

    @abstractmethod
    def _is_good_enough(self, program: PointProgram, flow: Flow) -> bool: ...


class _Nearest(_MeetSetpoint):
    """Newton's method on the setpoint and the broken limits."""

    def _prefer(self, program: PointProgram) -> tuple[Floats, float]:
        return program.flow.x, _CORRECTING_WEIGHT

    def _is_good_enough(self, program: PointProgram, flow: Flow) -> bool:
        return self._search.miss(flow) <= 1


class _Cheapest(_MeetSetpoint):
    """It stops once `_Nearest` can do the rest without changing the cost."""

    def __init__(self, search: SetpointSearch, costs: Costs) -> None:
        super().__init__(search)
        self._costs = costs
        self._effort = 0
        if self._network.linear:  # the cuts are finitely many, and give the exact optimum
            self.most_iterations = search.tuning.most_iterations

    def is_exact(self, flow: Flow) -> bool:
        miss = self._search.miss(flow)
        return miss <= 1 or (self._network.linear and bool(np.isfinite(miss)))

    def _prefer(self, program: PointProgram) -> tuple[Floats, float]:
        """Keep only the cheapest points. The proximal term then chooses among those."""
        model = program.model
        costs = self._costs
        if costs.spread:
            costs.add(model, program.x, program.flow, costs.dearest)
            if model.size <= self._tuning.most_for_simplex:
                model.algorithm = "simplex"
            # Prices far below the dearest are lost in the solver's tolerance, unless magnified.
            for _ in range(min(int(np.log10(10 * costs.spread) // 4), 2)):
                model.keep_optimal(Solver().solve_feasible(model), 1e-4, magnify=1e4)
            model.keep_optimal(Solver().solve_feasible(model), 1e-6)
        return self._controls.baseline[program.flow.periods], _BASELINE_WEIGHT

    def _is_good_enough(self, program: PointProgram, flow: Flow) -> bool:
        if self.is_exact(flow):
            return True
        rating_rows = self._controls.circles.may_bind[flow.periods].sum()
        self._effort += program.cuts.cuts.sensitivity.size + 2 * rating_rows
        if self._network.linear or program.count == 0:
            return False
        left = max(self._search.miss_mw(flow) / (self._controls.span or 1.0), _worst_excess(flow))
        return left <= self._tuning.settled_step or self._effort > self._tuning.cost_effort


class _BestEffort(_MeetSetpoint):
    """For a setpoint that may be out of reach. Active power comes before reactive power."""

    _miss_price = _import_cut_price = _UNPROMISED_MISS_PRICE
    _reactive_miss_price = _UNPROMISED_MISS_PRICE / 3
    _rebound_price = _BOX_PRICE / 3  # the rebound is there to steer the storages back

    def __init__(self, search: SetpointSearch, needed: Floats, wanted: Floats) -> None:
        super().__init__(search)
        self._ranges = (needed, _DEMAND_PRICE), (wanted, _BOX_PRICE)
        self.most_iterations *= 2

    def _prefer(self, program: PointProgram) -> tuple[Floats, float]:
        outward = np.array([[-1.0], [1.0]])
        power = program.x[0, : self._controls.storages]
        for powers, price in self._ranges:
            rows = program.model.add_le([(outward, power)], outward * powers)
            program.model.add_slack(rows, price)
        # The weight grows, so that a point which swings to and fro comes to rest.
        return program.flow.x, min(0.3 * 2.0**program.count, _CORRECTING_WEIGHT)

    def _is_good_enough(self, program: PointProgram, flow: Flow) -> bool:
        step = np.abs(flow.x - program.flow.x).max(initial=0)
        is_at_rest = step <= self._tuning.settled_step * self._controls.scale
        is_late = program.count > self._tuning.most_extra_iterations
        miss = self._search.miss(flow)
        return miss <= 1 or bool(is_at_rest and (np.isfinite(miss) or is_late))
