"""Meeting one setpoint within the grid's limits, by sequential linear programming."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Ints
from ..formulation.costs import Costs
from ..formulation.cuts import Cuts
from ..formulation.model import Approximation, Model
from ..formulation.moves import price_moves
from ..formulation.points import add_ratings, row_sizes
from ..formulation.problem import Problem
from ..lp.program import Solution
from ..lp.solver import Solver
from ..network.base import Flow
from ..network.limits import FIRST_GRID_LIMIT, IMPORT_AT_MOST
from .tuning import Tuning


@dataclass(frozen=True)
class Target:
    period: int
    setpoint: float
    lower: Floats  # (m) the controls' bounds
    upper: Floats
    # For an offer, the sign of the request. Every other move from the plan is then a last resort.
    direction: float | None = None
    q_mvar: float | None = None  # a reactive setpoint
    leeway: float = 0.0  # MW either side of the setpoint that are as good

    @classmethod
    def of(
        cls, problem: Problem, period: int, setpoint: float, floor: Floats, ceiling: Floats
    ) -> Target:
        """With the storages' powers between `floor` and `ceiling`."""
        controls = problem.controls
        count = problem.storage.count
        lower = controls.lower[period].copy()
        upper = controls.upper[period].copy()
        floor = np.clip(floor, lower[:count], upper[:count])
        lower[:count] = floor
        upper[:count] = np.clip(ceiling, floor, upper[:count])
        return cls(period, setpoint, lower, upper)


@dataclass(frozen=True)
class Future:
    """More constraints on a period's controls, and what stands in for the grid in them."""

    add: Callable[[Model, Ints], None]
    approximation: Approximation


class SinglePeriod:
    """The programs are always feasible: a miss is paid for, so that a solver's rounding ends up in
    the setpoint and never in the storages' ranges. The caller judges a result's `miss`."""

    def __init__(
        self, problem: Problem, tuning: Tuning, target: Target, future: Future | None = None
    ) -> None:
        self._problem = problem
        self._tuning = tuning
        self._target = target
        self._future = future
        self._network = problem.network
        self._solver = Solver()
        self._cuts = self._binding = Cuts.none(problem.controls.count)
        self._watched = np.zeros(0, np.int64)
        self.solution: Solution | None = None

    def miss(self, flow: Flow) -> float:
        """How far the import is off, in tolerances; infinite if a limit is broken."""
        off, worst = self._errors(flow)
        if worst > (self._tuning.allowance + 1) * self._network.tolerance or not flow.solved[0]:
            return np.inf
        return off / self._problem.controls.tolerance

    def cheapest(self, start: Floats, costs: Costs) -> Flow:
        """The cheapest point, and among equally cheap ones the closest to the schedule."""
        tuning = self._tuning
        controls = self._problem.controls
        flow = self._flow(start)
        effort = 0
        linear = self._network.linear
        for count in range(tuning.most_iterations if linear else tuning.most_cost_iterations):
            model, x = self._model(flow)
            if costs.spread:
                costs.add(model, x[None], flow, costs.dearest)
                model.algorithm = "simplex" if model.size <= tuning.most_for_simplex else "interior"
                # Prices far below the dearest are lost in the solver's tolerance, unless magnified.
                for _ in range(min(int(np.log10(10 * costs.spread) // 4), 2)):
                    model.keep_optimal(self._solver.solve_feasible(model), 1e-4, magnify=1e4)
                model.keep_optimal(self._solver.solve_feasible(model), 1e-6)
            flow = self._nearest(model, x, controls.plan[self._target.period], tuning.schedule_pull)
            off, worst = self._errors(flow)
            miss = self.miss(flow)
            if miss <= 1 or (linear and np.isfinite(miss)):
                return flow
            effort += (
                self._cuts.sensitivity.size + 2 * controls.circles.cuts[self._target.period].sum()
            )
            near = max(off / (controls.span or 1.0), worst) <= tuning.settled_step
            if not linear and count and (near or effort > tuning.cost_effort):
                break
        return self._correct(flow)

    def correct(self, start: Floats) -> Flow:
        """The nearest point that meets the setpoint, whatever it costs."""
        return self._correct(self._flow(start))

    def nearest(self, needed: Floats, wanted: Floats) -> Flow:
        """The (2, s) ranges of power that are `needed` come before the setpoint, `wanted` after."""
        tuning = self._tuning
        controls = self._problem.controls
        tried = []
        flow = self._flow(controls.plan[self._target.period])
        outward = np.array([[-1.0], [1.0]])
        for count in range(tuning.most_cost_iterations + tuning.most_corrections):
            model, x = self._model(flow, tuning.void_miss_price)
            for powers, price in (
                (needed, tuning.void_need_price),
                (wanted, tuning.void_box_price),
            ):
                rows = model.add_le([(outward, x[: powers.shape[1]])], outward * powers)
                model.add_slack(rows, price)
            # The pull grows, so that a point which swings to and fro comes to rest.
            before = flow
            flow = self._nearest(model, x, flow.x[0], min(0.3 * 2.0**count, tuning.correcting_pull))
            tried.append(flow)
            self._watched = self._cuts.limit  # a far setpoint would break them again at once
            settled = (
                np.abs(flow.x - before.x).max(initial=0) <= tuning.settled_step * controls.scale
            )
            miss = self.miss(flow)
            if miss <= 1 or (settled and (np.isfinite(miss) or count > tuning.most_overtime)):
                return flow
        return min(
            tried, key=lambda each: (self.miss(each), not each.solved[0], self._errors(each)[1])
        )

    def _correct(self, flow: Flow) -> Flow:
        tried = []
        for _ in range(self._tuning.most_corrections):
            flow = self._nearest(*self._model(flow), flow.x[0], self._tuning.correcting_pull)
            tried.append((flow, self.solution))
            if self.miss(flow) <= 1:
                break
        flow, self.solution = min(reversed(tried), key=lambda each: self.miss(each[0]))
        return flow

    def _errors(self, flow: Flow) -> tuple[float, float]:
        target = self._target
        off = max(abs(flow.excess[0, IMPORT_AT_MOST] - target.setpoint) - target.leeway, 0.0)
        if target.q_mvar is not None:
            off = max(off, abs(self._network.layout.exchange(flow.values)[0, 1] - target.q_mvar))
        return off, flow.excess[0, FIRST_GRID_LIMIT:].max(initial=0.0)

    def _flow(self, x: Floats) -> Flow:
        x = np.clip(x, self._target.lower, self._target.upper)
        return self._network.flow(np.array([self._target.period]), x[None])

    def _linearise(self, flow: Flow) -> Cuts:
        """The import, the limits that came close, and the convex cuts that held the last point."""
        network = self._network
        excess = flow.excess[0]
        old = self._binding
        near = FIRST_GRID_LIMIT + np.flatnonzero(
            excess[FIRST_GRID_LIMIT:] > -self._tuning.watched_excess
        )
        if len(near) * network.controls.count > self._tuning.thinning_from / 4:
            near = network.limits.peaks(near, excess)
        limit = np.unique(np.r_[IMPORT_AT_MOST, near, old.limit, self._watched])
        first = 0 * limit
        new = Cuts.at(flow, first, first, limit, network.sensitivities(flow, first, limit))
        # They stop the point from swinging to and fro, unless they overstate their limit here.
        valid = (
            old.sensitivity @ flow.x[0] + old.offset < excess[old.limit] - 1e-3 * network.tolerance
        )
        return new + old[valid & (network.limits.convex | network.linear)[old.limit]]

    def _model(self, flow: Flow, miss_price: float | None = None) -> tuple[Model, Ints]:
        target = self._target
        tuning = self._tuning
        price = self._tuning.miss_price
        self._cuts = cuts = self._linearise(flow)
        plain = Approximation(cuts, target.lower, target.upper, price)
        model = Model(self._problem, self._future.approximation if self._future else plain)
        x = model.variables(target.lower, target.upper)
        missed = model.variables(0, np.inf, (2,))
        model.minimise(miss_price or price, missed)
        size = row_sizes(model, cuts)
        sensitivity = cuts.sensitivity / size[:, None]
        bound = -cuts.offset / size - cuts.edge_factor * target.setpoint
        both = np.array([1.0, -1.0])
        row = model.add_eq([], bound[0], sums=[(sensitivity[0], x), (both, missed)])
        if target.leeway:
            model.add_terms(row, 1.0, model.variables(-target.leeway, target.leeway))
            bound = bound - cuts.edge_factor * target.leeway
        if target.q_mvar is not None:
            slopes = self._network.exchange_sensitivities(flow)[0, 1]
            off = model.variables(0, np.inf, (2,))
            level = (
                target.q_mvar
                - self._network.layout.exchange(flow.values)[0, 1]
                + slopes @ flow.x[0]
            )
            model.add_eq([], level, sums=[(slopes, x), (both, off)])
            model.minimise(miss_price / 3 if miss_price else price, off)  # active power comes first
        rows = model.add_le([], bound[1:], sums=[(sensitivity[1:], x)])
        model.add_slack(rows, price / 100, tuning.allowance * self._network.tolerance / size[1:])
        of_import = (cuts.edge_factor[1:] != 0) & (miss_price is not None)
        model.add_slack(rows, np.where(of_import, miss_price or 0.0, 2 * price))
        add_ratings(model, x, target.period)
        if target.direction is not None:
            controls = self._problem.controls
            bounds = (target.lower, target.upper)
            along = target.direction * controls.unit[target.period].real
            rise, fall = (tuning.counter_price * (sign * along <= 0) for sign in (1, -1))
            price_moves(model, x, controls.plan[target.period], bounds, rise, fall)
        if self._future is not None:
            self._future.add(model, x)
        return model, x

    def _nearest(self, model: Model, x: Ints, point: Floats, pull: float) -> Flow:
        model.minimise(0.0, x, pull / (self._problem.controls.span or 1.0), point)
        self.solution = self._solver.solve_feasible(model)
        cuts = self._cuts
        values = self.solution[x]
        level = cuts.sensitivity @ values + cuts.offset + cuts.edge_factor * self._target.setpoint
        self._binding = cuts[
            (level > -1e-4 * model.unit * row_sizes(model, cuts)) | self._network.linear
        ]
        return self._flow(values)
