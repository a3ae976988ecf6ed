"""What makes one band better than another: Xie and Chen's flexibility index."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import Bools, Floats
from ..errors import InputError
from ..lp.program import Term
from .model import Model
from .objective import Objective
from .problem import Problem


class BandValue(Objective):
    """A value of the band's edges. Programs minimise its negative, at about `weight` per MW.

    `spans` is about the most width that each period could have.
    """

    name: str

    def __init__(self, weights: Floats, spans: Floats) -> None:
        self.weights = weights
        self._spans = spans

    @abstractmethod
    def value(self, p_min: Floats, p_max: Floats) -> float:
        """In the user's unit."""

    def ranks_signs(self, problem: Problem) -> bool:
        return self.wider_is_better and problem.network.convex

    def merit(self, edges: Floats) -> float | None:
        return None if self.wider_is_better else self.value(*edges)

    def closed(self, p_min: Floats, p_max: Floats) -> Bools:
        """The periods that this objective should have kept open."""
        return np.zeros(len(p_min), bool)


def _reward_widths(model: Model, factors: Floats) -> None:
    model.minimise(factors, model.band.p_min)
    model.minimise(-factors, model.band.p_max)


class Width(BandValue):
    """The weighted sum of the widths."""

    name = "width"

    def add(self, model: Model, weight: float) -> None:
        _reward_widths(model, weight * self.weights / self.weights.max())

    def value(self, p_min: Floats, p_max: Floats) -> float:
        return float(self.weights @ (p_max - p_min))


class Minimum(BandValue):
    """The narrowest of the periods that have a weight."""

    name = "minimum"
    # Too small to trade against the narrowest period, but the others are not left to chance.
    _TIE_BREAK = 1e-5

    def add(self, model: Model, weight: float) -> None:
        band = model.band
        narrowest = model.variables(-np.inf, np.inf)
        terms = [(1.0, narrowest), (1.0, band.p_min), (-1.0, band.p_max)]
        model.add_le(terms, where=self.weights > 0)
        model.minimise(-weight, narrowest)
        _reward_widths(model, weight * self._TIE_BREAK * self.weights / self.weights.sum())

    def value(self, p_min: Floats, p_max: Floats) -> float:
        return float((p_max - p_min)[self.weights > 0].min())


class Volume(BandValue):
    """The logarithm is held by its tangents, so that any linear solver can take it."""

    name = "volume"
    _CLOSED_MW = 1e-6  # a narrower period counts as this wide, so that the value stays finite
    # Of a period's span. Below it the logarithm goes on straight, or a period that cannot be
    # opened would be worth more than any grid limit.
    _NARROWEST = 1e-4

    def __init__(self, weights: Floats, spans: Floats) -> None:
        super().__init__(weights, np.maximum(spans, 1e-2 * spans.max() + self._CLOSED_MW))
        self._counted = np.flatnonzero(weights > 0)
        # (tangents, periods) touching points as shares of the spans
        grid = np.r_[np.geomspace(self._NARROWEST, 0.01, 7), np.geomspace(0.013, 1.2, 24)]
        self._touching = np.tile(grid[:, None], (1, len(self._counted)))

    def add(self, model: Model, weight: float) -> None:
        p_min, p_max = (edge[self._counted] for edge in model.band)
        span = self._spans[self._counted]
        at = self._touching
        weights = self.weights[self._counted]
        logarithm = model.variables(-np.inf, np.inf, p_min.shape)  # times the span
        terms: list[Term] = [(at, logarithm), (1.0, p_min), (-1.0, p_max)]
        model.add_le(terms, span * at * (np.log(at) - 1))
        model.minimise(-0.1 * weight * weights / span / (weights / span).max(), logarithm)

    def refine(self, edges: Floats) -> bool:
        p_min, p_max = edges
        width = np.maximum(((p_max - p_min) / self._spans)[self._counted], self._NARROWEST)
        distance = np.abs(np.log(self._touching / width)).min(axis=0)
        if distance.max() < 3e-4:  # the logarithm is then right to 5e-8
            return False
        around = np.array([-1.5, -0.7, -0.3, -0.1, 0.0, 0.1, 0.3, 0.7, 1.5])[:, None]
        self._touching = np.vstack([self._touching, width * np.exp(around * (distance + 3e-4))])
        return True

    def value(self, p_min: Floats, p_max: Floats) -> float:
        return float(self.weights @ np.log(np.maximum(p_max - p_min, self._CLOSED_MW)))

    def closed(self, p_min: Floats, p_max: Floats) -> Bools:
        return (self.weights > 0) & (p_max - p_min <= self._CLOSED_MW + 1e-6 * self._spans)


class Custom(BandValue):
    """The user's concave cvxpy expression of the two edges."""

    name = "custom"
    wider_is_better = False

    def __init__(self, weights: Floats, spans: Floats, function: Callable[[Any, Any], Any]) -> None:
        import cvxpy as cp

        super().__init__(weights, spans)
        self._function = function
        self._edges = cp.Variable(len(weights)), cp.Variable(len(weights))
        cure = "It must map p_min and p_max to one concave cvxpy expression of them."
        try:
            self._expression = function(*self._edges)
        except Exception as error:
            raise InputError(f"objective: the callable failed with {error!r}. {cure}") from error
        expression = self._expression
        if not (isinstance(expression, cp.Expression) and expression.is_scalar()):
            raise InputError(f"objective: the callable returned no scalar expression. {cure}")
        if any(parameter.value is None for parameter in expression.parameters()):
            raise InputError("objective: the callable uses a parameter that has no value. Set it.")
        if not expression.is_concave():
            raise InputError(f"objective: the callable's expression is not concave. {cure}")
        if {v.id for v in expression.variables()} - {edge.id for edge in self._edges}:
            raise InputError(f"objective: the callable brings variables of its own. {cure}")

    def add(self, model: Model, weight: float) -> None:
        factor = weight / self._steepness()
        band = model.band
        model.reward = lambda x: factor * self._function(x[band.p_min], x[band.p_max])

    def _steepness(self) -> float:
        """About how much the expression changes per MW of one period's width."""
        half = np.full(len(self.weights), max(self._spans.max(), 1e-6) / 2)
        rise = abs(self.value(-half, half) - self.value(-half / 2, half / 2)) / half.sum()
        return rise if 0 < rise < np.inf else 1.0

    def value(self, p_min: Floats, p_max: Floats) -> float:
        self._edges[0].value = p_min
        self._edges[1].value = p_max
        with np.errstate(all="ignore"):
            return float(np.asarray(self._expression.value).item())


OBJECTIVES: dict[str, Callable[[Floats, Floats], BandValue]] = {
    "width": Width,
    "volume": Volume,
    "minimum": Minimum,
}
