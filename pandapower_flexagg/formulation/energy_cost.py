"""The term of an objective that prices a schedule's import and its devices."""

from __future__ import annotations

import numpy as np

from ..lp.program import Solution
from .costs import Costs
from .model import Model
from .moves import baseline_points, price_moves
from .objective import Objective
from .problem import Problem
from .tariff import Tariff

_TIE_PRICE = 1e-5  # per MW off the tables' schedule, where the dearest price is 1
_PEAK_TIE_PRICE = 1e-3  # the same without energy prices, when most periods are ties


class EnergyCost(Objective):
    """A price is paid on the bound of the import that errs against us."""

    def __init__(self, problem: Problem, tariff: Tariff, damping: float) -> None:
        """`damping` holds storages near the last solution, once a limit was far broken."""
        case = problem.case
        self._prices = tariff.energy_prices(case.periods)
        self._peak_price = tariff.peak_price / case.hours  # as if it were paid for one period
        self.tie_price = _PEAK_TIE_PRICE if tariff.prices is None else _TIE_PRICE
        self._costs = Costs(problem.network, import_priced=tariff.prices is not None)
        self._damping = damping
        self.is_damped = False
        self._last = problem.controls.nearest_to_baseline
        dearest = np.abs(self._prices).max(), self._costs.dearest, self._peak_price / case.periods
        self.unit = float(max(dearest) or 1.0)  # per MWh

    def follow(self, model: Model, solution: Solution) -> None:
        self._last = solution[baseline_points(model).x]

    def add(self, model: Model, weight: float) -> None:
        controls = model.problem.controls
        points = baseline_points(model)
        unit = self.unit / weight
        model.minimise(np.maximum(self._prices, 0) / unit, points.import_at_most)
        model.minimise(np.minimum(self._prices, 0) / unit, points.import_at_least)
        if self._peak_price:
            peak = model.variables(0.0, np.inf)
            model.add_le([(1.0, points.import_at_most), (-1.0, peak)])
            model.minimise(self._peak_price / unit, peak)
        if self._costs.spread:
            self._costs.add(model, points.x, model.network.flow_along(self._last), unit)

        cuts = model.approximation.cuts
        self.is_damped |= bool(self._damping and (cuts.excess[cuts.of_grid] > 1).any())
        if self.is_damped:
            storages = np.s_[..., : controls.storages]
            damping = weight * self._damping / controls.sizes[storages]
            model.minimise(0.0, points.x[storages], quadratic=damping, centre=self._last[storages])

        tie = weight * self.tie_price
        bounds = controls.lower, controls.upper
        price_moves(model, points.x, controls.baseline, bounds, rise=tie, fall=tie)
