"""One course through all periods: the nearest to the plan, or the cheapest at given prices.

Both edges of a period share one operating point. The lower edge then bounds its import from above,
by cuts, and the upper edge from below, by a tangent. A price is paid on whichever errs against us.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..algorithms.tuning import Tuning
from ..core.arrays import Floats, Ints
from ..formulation.boxes import BOTH, Corners, add_soc_course
from ..formulation.costs import Costs
from ..formulation.cuts import LOWER
from ..formulation.model import Band, Model
from ..formulation.moves import price_moves
from ..formulation.objectives import Objective
from ..formulation.points import OperatingPoints
from ..formulation.problem import Problem
from ..lp.program import Solution


class Schedule(Objective):
    """The objective and the formulation of a schedule. Its result is the (T, m) controls."""

    name = "schedule"

    def __init__(
        self, problem: Problem, tuning: Tuning, prices: Floats | None, forecast: Floats
    ) -> None:
        """A control above its (T, m) `forecast` is a cap, which matters only on a better day."""
        super().__init__(np.ones(problem.case.periods), problem.controls.spans)
        self._tuning = tuning
        self._prices = prices
        self._forecast = forecast
        self.costs = Costs(problem.network, import_priced=prices is not None)
        controls = problem.controls
        self._last = np.clip(controls.plan, controls.lower, controls.upper)
        self.damped = False
        least, most = problem.import_limits
        signs = np.zeros(len(least)) if prices is None else np.sign(prices)
        # (2, T) where each edge is needed
        self.watched = np.stack([np.isfinite(most) | (signs > 0), np.isfinite(least) | (signs < 0)])

    def add(self, model: Model, weight: float) -> None:
        least, most = model.problem.import_limits
        above, below = self.watched
        model.band = Band(
            model.variables(np.where(above, -np.inf, 1e15), np.where(above, most, 1e15)),
            model.variables(np.where(below, least, -1e15), np.where(below, np.inf, -1e15)),
        )

    def value(self, p_min: Floats, p_max: Floats) -> float:
        raise NotImplementedError("A schedule's value does not follow from its import.")

    def follows_signs(self, problem: Problem) -> bool:
        return problem.network.convex or self._prices is not None

    @property
    def price_unit(self) -> float:
        """The price per MWh that counts as 1 in the program."""
        assert self._prices is not None
        return float(max(np.abs(self._prices).max(), self.costs.dearest) or 1.0)

    def formulate(self, model: Model) -> Callable[[Solution], Floats]:
        storage = model.storage
        cuts = model.approximation.cuts
        needed = np.where(
            cuts.edge_factor == 0, cuts.side == LOWER, self.watched[cuts.side, cuts.period]
        )
        model.approximation = replace(model.approximation, cuts=cuts[needed])
        x = model.variables(
            model.approximation.lower[:, LOWER], model.approximation.upper[:, LOWER]
        )
        both = Corners.everywhere(model.problem, BOTH, BOTH)
        OperatingPoints(
            model, both.period, both.side, controls=x[both.period]
        ).add_grid_constraints()
        low, high = add_soc_course(model, x[:, : storage.count])
        if model.approximation.discharging is None:
            model.add_eq([(1.0, low), (-1.0, high)], where=storage.lossy)
        if self._prices is None:
            self._minimise_moves(model, x)
        else:
            self._minimise_cost(model, x, self._prices)

        def read(solution: Solution) -> Floats:
            self._last = solution[x]
            return self._last

        return read

    def _minimise_moves(self, model: Model, x: Ints) -> None:
        controls = model.problem.controls
        price = model.weight * (np.arange(controls.count) < controls.devices)
        centre = np.minimum(controls.plan, self._forecast)
        rise = np.where(centre < controls.plan, -self._tuning.cap_price * price, price)
        price_moves(model, x, centre, (controls.lower, controls.upper), rise, price)
        pull = self._tuning.tie_pull / controls.sizes.max(initial=1e-9)
        model.minimise(0.0, x, model.weight * pull, controls.plan)

    def _minimise_cost(self, model: Model, x: Ints, prices: Floats) -> None:
        controls = model.problem.controls
        network = model.network
        unit = self.price_unit / model.weight
        model.minimise(np.maximum(prices, 0) / unit, model.band.p_min)
        model.minimise(np.minimum(prices, 0) / unit, model.band.p_max)
        if self.costs.spread:
            self.costs.add(model, x, network.flow(np.arange(len(x)), self._last), unit)
        cuts = model.approximation.cuts
        stored = np.s_[..., : controls.storages]
        self.damped |= bool(
            self._tuning.fleet_pull and (cuts.excess[cuts.edge_factor == 0] > 1).any()
        )
        pull = model.weight * self._tuning.fleet_pull * self.damped
        model.minimise(0.0, x[stored], pull / controls.sizes[stored], self._last[stored])
        tie = model.weight * self._tuning.tie_price
        price_moves(model, x, controls.plan, (controls.lower, controls.upper), tie, tie)
