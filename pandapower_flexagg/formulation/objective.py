"""What a program minimises: terms that add, and what the cutting-plane method asks of them."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Bools, Floats
from ..lp.program import Solution
from .model import Model
from .problem import Problem


class Objective:
    """On its own, it prefers nothing. Edges are (2, T) arrays."""

    wider_is_better = True  # whether an edge counts as far out as its points really reach

    def add(self, model: Model, weight: float) -> None:
        """Add this term, at about `weight` per MW, to a model that has its constraints."""

    def __add__(self, other: Objective) -> Objective:
        return Sum(self, other)

    def follow(self, model: Model, solution: Solution) -> None:
        """Take note of the latest solution, if the term is linearised there."""

    def ranks_signs(self, problem: Problem) -> bool:
        """Whether the program's objective tells which of two choices of signs is better."""
        return True

    def merit(self, edges: Floats) -> float | None:
        """What to measure progress by, where the program's objective does not show it."""
        return None

    def refine(self, edges: Floats) -> bool:
        """Improve an approximation of this term near these edges. Returns whether it had to."""
        return False

    def gap(self, predicted: Floats, reached: Floats) -> float:
        """The share by which edges fall short of the cuts' optimum, where that bounds the value."""
        return np.inf

    def idle(self, edges: Floats) -> Bools:
        """(T, 2) the edges that lose nothing by staying at the start."""
        return np.zeros(edges.T.shape, bool)


class Sum(Objective):
    """Several terms in one program."""

    def __init__(self, *terms: Objective) -> None:
        self._terms = terms
        self.wider_is_better = all(term.wider_is_better for term in terms)

    def add(self, model: Model, weight: float) -> None:
        for term in self._terms:
            term.add(model, weight)

    def follow(self, model: Model, solution: Solution) -> None:
        for term in self._terms:
            term.follow(model, solution)

    def ranks_signs(self, problem: Problem) -> bool:
        return all(term.ranks_signs(problem) for term in self._terms)

    def merit(self, edges: Floats) -> float | None:
        merits = [term.merit(edges) for term in self._terms]
        known = [merit for merit in merits if merit is not None]
        return sum(known) if known else None

    def refine(self, edges: Floats) -> bool:
        refined = [term.refine(edges) for term in self._terms]
        return any(refined)

    def gap(self, predicted: Floats, reached: Floats) -> float:
        return min(term.gap(predicted, reached) for term in self._terms)

    def idle(self, edges: Floats) -> Bools:
        return np.any([term.idle(edges) for term in self._terms], axis=0)
