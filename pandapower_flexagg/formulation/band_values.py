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

_LEAST_SPAN_MW = 1e-6  # stands in where the devices have no range at all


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
        """The value of these edges, in the user's unit."""

    @property
    def value_per_cost(self) -> float:
        """The value that is gained where the program's objective falls by 1, at a weight of 1."""
        return 1.0

    def ranks_signs(self, problem: Problem) -> bool:
        return self.wider_is_better and problem.network.convex

    def merit(self, edges: Floats) -> float | None:
        return None if self.wider_is_better else self.value(*edges)

    def closed(self, p_min: Floats, p_max: Floats) -> Bools:
        """The periods that this objective should have kept open."""
        return np.zeros(len(p_min), bool)


def _reward_widths(model: Model, factors: Floats) -> None:
    """Maximise the sum of the periods' widths, each times its factor."""
    model.minimise(factors, model.band.p_min)
    model.minimise(-factors, model.band.p_max)


class Width(BandValue):
    """The weighted sum of the widths."""

    name = "width"

    def add(self, model: Model, weight: float) -> None:
        _reward_widths(model, weight * self.weights / self.value_per_cost)

    @property
    def value_per_cost(self) -> float:
        return float(self.weights.max())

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
    """The weighted sum of the widths' logarithms.

    The logarithm is held by its tangents, so that any linear solver can take it.
    """

    name = "volume"
    _CLOSED_MW = 1e-6  # a narrower period counts as this wide, so that the value stays finite
    # Of a period's span. Below it the logarithm goes on straight, or a period that cannot be
    # opened would be worth more than any grid limit.
    _NARROWEST = 1e-4
    _CLOSED_SHARE = 1e-6  # of the span: the solver's noise, on top of `_CLOSED_MW`
    _LEAST_SPAN = 1e-2  # of the largest, so that no period's tangents are far steeper than the rest
    # The first touching points, as shares of the span. They are denser where widths tend to lie.
    _FIRST_TANGENTS = np.r_[np.geomspace(_NARROWEST, 0.01, 7), np.geomspace(0.013, 1.2, 24)]
    _TYPICAL_WIDTH = 0.1  # of the span; there a MW is worth up to `weight`
    _CLOSE_ENOUGH = 3e-4  # log distance to a touching point; the logarithm is then right to 5e-8
    # New touching points around a width, in units of its log distance to the nearest old one.
    _NEW_TANGENTS = np.array([-1.5, -0.7, -0.3, -0.1, 0.0, 0.1, 0.3, 0.7, 1.5])

    def __init__(self, weights: Floats, spans: Floats) -> None:
        least_span = self._LEAST_SPAN * spans.max() + self._CLOSED_MW
        super().__init__(weights, np.maximum(spans, least_span))
        self._counted = np.flatnonzero(weights > 0)
        # (tangents, periods) touching points as shares of the spans
        self._touching = np.tile(self._FIRST_TANGENTS[:, None], (1, len(self._counted)))

    def add(self, model: Model, weight: float) -> None:
        p_min = model.band.p_min[self._counted]
        p_max = model.band.p_max[self._counted]
        span = self._spans[self._counted]
        weights = self.weights[self._counted]
        logarithm = model.variables(-np.inf, np.inf, p_min.shape)  # times the span
        # log(w) <= log(a) + w / a - 1 for each touching point a, multiplied by a and the span.
        touching = self._touching
        terms: list[Term] = [(touching, logarithm), (1.0, p_min), (-1.0, p_max)]
        model.add_le(terms, span * touching * (np.log(touching) - 1))
        model.minimise(-weight * weights / span / self.value_per_cost, logarithm)

    @property
    def value_per_cost(self) -> float:
        steepest = (self.weights / self._spans)[self._counted].max()
        return float(steepest / self._TYPICAL_WIDTH)

    def refine(self, edges: Floats) -> bool:
        p_min, p_max = edges
        share_of_span = (p_max - p_min) / self._spans
        width = np.maximum(share_of_span[self._counted], self._NARROWEST)
        distance = np.abs(np.log(self._touching / width)).min(axis=0)
        if distance.max() < self._CLOSE_ENOUGH:
            return False
        log_offsets = self._NEW_TANGENTS[:, None] * (distance + self._CLOSE_ENOUGH)
        self._touching = np.vstack([self._touching, width * np.exp(log_offsets)])
        return True

    def value(self, p_min: Floats, p_max: Floats) -> float:
        return float(self.weights @ np.log(np.maximum(p_max - p_min, self._CLOSED_MW)))

    def closed(self, p_min: Floats, p_max: Floats) -> Bools:
        noise = self._CLOSED_MW + self._CLOSED_SHARE * self._spans
        return (self.weights > 0) & (p_max - p_min <= noise)


class Custom(BandValue):
    """The user's concave cvxpy expression of the two edges."""

    name = "custom"
    wider_is_better = False

    def __init__(self, weights: Floats, spans: Floats, function: Callable[[Any, Any], Any]) -> None:
        import cvxpy as cp

        super().__init__(weights, spans)
        self._function = function
        self._p_min = cp.Variable(len(weights))
        self._p_max = cp.Variable(len(weights))
        cure = "It must map p_min and p_max to one concave cvxpy expression of them."
        try:
            self._expression = function(self._p_min, self._p_max)
        except Exception as error:
            raise InputError(f"objective: the callable failed with {error!r}. {cure}") from error
        expression = self._expression
        if not (isinstance(expression, cp.Expression) and expression.is_scalar()):
            raise InputError(f"objective: the callable returned no scalar expression. {cure}")
        if any(parameter.value is None for parameter in expression.parameters()):
            raise InputError("objective: the callable uses a parameter that has no value. Set it.")
        if not expression.is_concave():
            raise InputError(f"objective: the callable's expression is not concave. {cure}")
        if {v.id for v in expression.variables()} - {self._p_min.id, self._p_max.id}:
            raise InputError(f"objective: the callable brings variables of its own. {cure}")

    def add(self, model: Model, weight: float) -> None:
        factor = weight / self._steepness()
        band = model.band
        model.reward = lambda x: factor * self._function(x[band.p_min], x[band.p_max])

    def _steepness(self) -> float:
        """About how much the expression changes per MW of one period's width."""
        half = np.full(len(self.weights), max(self._spans.max(), _LEAST_SPAN_MW) / 2)
        at_full_width = self.value(-half, half)
        at_half_width = self.value(-half / 2, half / 2)
        rise = abs(at_full_width - at_half_width) / half.sum()
        return rise if 0 < rise < np.inf else 1.0

    def value(self, p_min: Floats, p_max: Floats) -> float:
        self._p_min.value = p_min
        self._p_max.value = p_max
        with np.errstate(all="ignore"):
            return float(np.asarray(self._expression.value).item())


OBJECTIVES: dict[str, Callable[[Floats, Floats], BandValue]] = {
    "width": Width,
    "volume": Volume,
    "minimum": Minimum,
}
