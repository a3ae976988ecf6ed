"""A linear or quadratic program, assembled from whole arrays of variables and rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from ..reading.case import Bools, Floats, Ints

ABSENT = -1  # in place of a variable or a row: the entry is skipped
_NONE = np.zeros(0, np.int64)
_PRICED = 1e-6  # a smaller dual value is noise
# What suits a program: an interior-point method, whose solutions lie amid the optimal ones; the
# same, stopped a little or well short of the optimum; simplex; or an interior-point method for
# matrices whose factors are dense.
Style: TypeAlias = Literal["interior", "draft", "sketch", "simplex", "supernodal"]
ROUGH_GAPS = {"draft": 2e-3, "sketch": 3e-2}
Term: TypeAlias = tuple[ArrayLike, Ints]


@dataclass(frozen=True)
class Matrices:
    """Minimise `quadratic @ x**2 / 2 + cost @ x` with `rows @ x <= bound`; `==` where `equal`."""

    cost: Floats
    quadratic: Floats
    rows: sp.csr_array
    bound: Floats
    equal: Bools
    lower: Floats
    upper: Floats
    integer: Bools
    state_of: Ints  # a number for the state that each variable is part of, or ABSENT
    style: Style
    # A concave cvxpy expression of all variables, which is maximised as well.
    reward: Callable[[Any], Any] | None = None

    def parts(self, variables: Bools, rows: Bools) -> tuple[Ints, Ints]:
        """A number for each variable and row, the same for all that the chosen ones connect."""
        ties, count = self.rows.tocoo(), len(variables)
        used = variables[ties.col] & rows[ties.row]
        pairs = ties.col[used], count + ties.row[used]
        graph = sp.csr_array((np.ones(used.sum(), bool), pairs), shape=(count + len(rows),) * 2)
        part = connected_components(graph, directed=False)[1]
        return part[:count], part[count:]

    def cut(self, rows: Bools, columns: Ints) -> Matrices:
        """These rows, with every other variable at zero and no reward."""
        return Matrices(
            self.cost[columns],
            self.quadratic[columns],
            self.rows[rows][:, columns],
            self.bound[rows],
            self.equal[rows],
            self.lower[columns],
            self.upper[columns],
            self.integer[columns],
            self.state_of[columns],
            self.style,
        )


class Program:
    """Variables and rows are known by their integer positions.

    `unit` is a typical size of the continuous variables; the solver works in it.
    """

    def __init__(self, unit: float) -> None:
        self.unit = unit
        self.style: Style = "interior"
        self.reward: Callable[[Any], Any] | None = None
        self.size = self._row_count = 0  # size counts the variables
        self._variables: list[tuple[Floats, Floats, Bools]] = []
        self._rows: list[tuple[Floats, Bools]] = [(np.zeros(0), np.zeros(0, bool))]
        self._entries: list[tuple[Floats, Ints, Ints]] = [(np.zeros(0), _NONE, _NONE)]
        self._costs: list[tuple[Ints, Floats, Floats]] = []
        self._states: list[Ints] = []

    def variables(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        shape: tuple[int, ...] = (),
        *,
        where: ArrayLike = True,
        integer: bool = False,
    ) -> Ints:
        """New variables, in the shape that all arguments broadcast to."""
        low, high, wanted, _ = np.broadcast_arrays(lower, upper, where, np.empty(shape))
        positions = _number(wanted, self.size)
        count = int(wanted.sum())
        self.size += count
        self._variables.append((low[wanted] * 1.0, high[wanted] * 1.0, np.full(count, integer)))
        return positions

    def at_most(
        self,
        terms: Sequence[Term],
        bound: ArrayLike = 0.0,
        *,
        sums: Sequence[Term] = (),
        where: ArrayLike = True,
        equal: bool = False,
    ) -> Ints:
        """Rows `sum(factor * variable) <= bound`. The `sums` have one more axis, to add up."""
        shape = np.broadcast_shapes(
            np.shape(bound),
            np.shape(where),
            *(np.shape(part) for term in terms for part in term),
            *(np.shape(part)[:-1] for term in sums for part in term),
        )
        wanted = np.broadcast_to(where, shape)
        rows = _number(wanted, self._row_count)
        bounds = np.broadcast_to(bound, shape)[wanted] * 1.0
        self._row_count += len(bounds)
        self._rows.append((bounds, np.full(len(bounds), equal)))
        for factors, variables in terms:
            self.add_to(rows, factors, variables)
        for factors, variables in sums:
            self.add_to(rows[..., None], factors, variables)
        return rows

    def add_to(self, rows: Ints, factors: ArrayLike, variables: Ints) -> None:
        """Put more terms on the left side of existing rows."""
        factor, row, variable = np.broadcast_arrays(factors, rows, variables)
        real = (factor != 0) & (row != ABSENT) & (variable != ABSENT)
        self._entries.append((factor[real], row[real], variable[real]))

    def minimise(self, factors: ArrayLike, variables: Ints, quadratic: ArrayLike = 0.0) -> None:
        """Add `factor * x + quadratic * x**2 / 2` to the objective."""
        variable, factor, square = np.broadcast_arrays(variables, factors, quadratic)
        real = variable != ABSENT
        self._costs.append((variable[real], factor[real], square[real]))

    def mark_states(self, variables: Ints) -> None:
        """Each row holds the energies that one period hands to the next; see `ordering`."""
        self._states.append(variables)

    def relieve(self, rows: Ints, price: ArrayLike, most: ArrayLike = np.inf) -> Ints:
        """Let rows be broken, at a price per unit. Returns by how much each is."""
        relief = self.variables(0.0, most, where=(rows != ABSENT) & (np.asarray(most) > 0))
        self.add_to(rows, -1.0, relief)
        self.minimise(price, relief)
        return relief

    def keep_optimal(self, optimum: Solution) -> None:
        """Restrict the program to its optimal solutions, and clear the objective for a second one.

        They are the feasible points that leave every priced bound and row just as `optimum` does.
        """
        problem, values = self.matrices(), optimum.values
        reduced_cost = problem.cost + problem.quadratic * values + problem.rows.T @ optimum.duals
        held = (np.abs(reduced_cost) > _PRICED) | (problem.quadratic > 0)
        lower, upper = (np.where(held, values, side) for side in (problem.lower, problem.upper))
        equal, reached = problem.equal | (optimum.duals > _PRICED), problem.rows @ values
        bound = np.where(equal, reached, np.maximum(problem.bound, reached))
        self._variables, self._rows = [(lower, upper, problem.integer)], [(bound, equal)]
        self._costs = []

    def matrices(self) -> Matrices:
        count = self.size
        lower, upper, integer = map(np.concatenate, zip(*self._variables, strict=True))
        bound, equal = map(np.concatenate, zip(*self._rows, strict=True))
        factor, row, variable = map(np.concatenate, zip(*self._entries, strict=True))
        rows = sp.csr_array((factor * 1.0, (row, variable)), shape=(self._row_count, count))
        cost, quadratic = np.zeros((2, count))
        for variables, factors, squares in self._costs:
            cost += np.bincount(variables, factors, count)
            quadratic += np.bincount(variables, squares, count)
        state_of = np.full(count, ABSENT)
        for states in self._states:
            state_of[states] = states[:, :1]
        return Matrices(
            cost,
            quadratic,
            rows,
            bound,
            equal,
            lower,
            upper,
            integer,
            state_of,
            self.style,
            self.reward,
        )


@dataclass(frozen=True)
class Solution:
    """`solution[variables]` gives their values; absent ones count as zero."""

    values: Floats
    duals: Floats  # how much the objective would fall per unit of each row's bound
    objective: float
    proven: bool = True  # false when a search over integers ran out of effort

    def __getitem__(self, variables: Ints) -> Floats:
        return np.where(variables == ABSENT, 0.0, self.values[variables])

    def dual(self, rows: Ints) -> Floats:
        return np.where(rows == ABSENT, 0.0, self.duals[rows])


def _number(wanted: Bools, first: int) -> Ints:
    positions = np.full(wanted.shape, ABSENT)
    positions[wanted] = np.arange(first, first + int(wanted.sum()))
    return positions
