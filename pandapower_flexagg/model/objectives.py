"""What makes one band better than another."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..errors import InfeasibleError, InputError, shortlist
from ..reading.case import Case, Floats, Ints
from .program import Program, Term


class Edges(NamedTuple):
    """The variables of the band."""

    p_min: Ints
    p_max: Ints


class Objective(ABC):
    """Programs minimise, so each objective adds its negative, scaled to about 1 per MW."""

    name: str
    wider_is_better = True

    def __init__(self, weights: Floats, span: float) -> None:
        self.weights, self._span = weights, max(span, 1e-6)

    @abstractmethod
    def add(self, program: Program, edges: Edges) -> None: ...

    @abstractmethod
    def value(self, p_min: Floats, p_max: Floats) -> float: ...

    def refine(self, p_min: Floats, p_max: Floats) -> bool:
        """Improve an approximation near this band. Returns whether that was needed."""
        return False

    def check(self, case: Case, p_min: Floats, p_max: Floats) -> None:
        """Raise if the objective has no value at this band."""
        return

    def _reward_widths(self, program: Program, edges: Edges, factors: Floats | float) -> None:
        program.minimise(factors, edges.p_min)
        program.minimise(-factors, edges.p_max)


class Width(Objective):
    name = "width"

    def add(self, program: Program, edges: Edges) -> None:
        self._reward_widths(program, edges, self.weights / self.weights.max())

    def value(self, p_min: Floats, p_max: Floats) -> float:
        return float(self.weights @ (p_max - p_min))


class Minimum(Objective):
    """The narrowest of the periods that have a weight."""

    name = "minimum"
    # Too small to trade against the narrowest period, but the others are not left to chance.
    _TIE_BREAK = 1e-5

    def add(self, program: Program, edges: Edges) -> None:
        narrowest = program.variables(0.0, np.inf)
        terms = [(1.0, narrowest), (1.0, edges.p_min), (-1.0, edges.p_max)]
        program.at_most(terms, where=self.weights > 0)
        program.minimise(-1.0, narrowest)
        self._reward_widths(program, edges, self._TIE_BREAK * self.weights / self.weights.sum())

    def value(self, p_min: Floats, p_max: Floats) -> float:
        return float((p_max - p_min)[self.weights > 0].min())


class Volume(Objective):
    """The logarithm is held by its tangents, so that any linear solver can take it."""

    name = "volume"
    _NARROWEST = 1e-6  # of the span: a period below it counts as closed

    def __init__(self, weights: Floats, span: float) -> None:
        super().__init__(weights, span)
        self._counted = np.flatnonzero(weights > 0)
        # (tangents, periods) touching points as shares of the span
        grid = np.r_[np.geomspace(self._NARROWEST, 0.01, 14), np.geomspace(0.013, 1.2, 24)]
        self._touching = np.tile(grid[:, None], (1, len(self._counted)))

    def add(self, program: Program, edges: Edges) -> None:
        p_min, p_max = edges.p_min[self._counted], edges.p_max[self._counted]
        span, at = self._span, self._touching
        logarithm = program.variables(-np.inf, np.inf, p_min.shape)  # times the span
        terms: list[Term] = [(at, logarithm), (1.0, p_min), (-1.0, p_max)]
        program.at_most(terms, span * at * (np.log(at) - 1))
        program.minimise(-self.weights[self._counted] / self.weights.max(), logarithm)

    def refine(self, p_min: Floats, p_max: Floats) -> bool:
        width = np.maximum((p_max - p_min)[self._counted] / self._span, self._NARROWEST)
        distance = np.abs(np.log(self._touching / width)).min(axis=0)
        if distance.max() < 3e-4:  # the logarithm is then right to 5e-8
            return False
        around = np.array([-1.5, -0.7, -0.3, -0.1, 0.0, 0.1, 0.3, 0.7, 1.5])[:, None]
        self._touching = np.vstack([self._touching, width * np.exp(around * (distance + 3e-4))])
        return True

    def value(self, p_min: Floats, p_max: Floats) -> float:
        width = np.maximum((p_max - p_min)[self._counted], 1e-300)
        return float(self.weights[self._counted] @ np.log(width))

    def check(self, case: Case, p_min: Floats, p_max: Floats) -> None:
        closed = (self.weights > 0) & (p_max - p_min < self._NARROWEST * self._span)
        if closed.any():
            raise InfeasibleError(
                f'objective="volume" needs some width in every period, but period '
                f"{shortlist(case.index[closed])} can have none. Give those periods the weight 0, "
                'or use objective="width".'
            )


class Custom(Objective):
    """The user's concave cvxpy expression of the two edges."""

    name = "custom"
    wider_is_better = False

    def __init__(self, weights: Floats, span: float, function: Callable[[Any, Any], Any]) -> None:
        import cvxpy as cp

        super().__init__(weights, span)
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

    def add(self, program: Program, edges: Edges) -> None:
        factor = 1 / self._steepness()
        program.reward = lambda x: factor * self._function(x[edges.p_min], x[edges.p_max])

    def _steepness(self) -> float:
        """About how much the expression changes per MW of one period's width."""
        half = np.full(len(self.weights), self._span / 2)
        rise = abs(self.value(-half, half) - self.value(-half / 2, half / 2)) / half.sum()
        return rise if 0 < rise < np.inf else 1.0

    def value(self, p_min: Floats, p_max: Floats) -> float:
        self._edges[0].value, self._edges[1].value = p_min, p_max
        with np.errstate(all="ignore"):
            return float(np.asarray(self._expression.value).item())


OBJECTIVES: dict[str, Callable[[Floats, float], Objective]] = {
    "width": Width,
    "volume": Volume,
    "minimum": Minimum,
}
