"""A linear or quadratic program, assembled from whole arrays of variables and constraints."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from ..core.arrays import Bools, Floats, Ints

ABSENT = -1  # in place of a variable or a row: the entry is skipped
_NONE = np.zeros(0, np.int64)
# "supernodal" is an interior-point method for matrices whose factors are dense.
Algorithm: TypeAlias = Literal["interior", "simplex", "supernodal"]
Term: TypeAlias = tuple[ArrayLike, Ints]  # factors, and the variables that they multiply


@dataclass(frozen=True)
class Matrices:
    """Minimise `cost @ x + quadratic @ (x - centre)**2 / 2` with `rows @ x <= bound`."""

    cost: Floats
    quadratic: Floats
    centre: Floats
    rows: sp.csr_array
    bound: Floats
    equal: Bools  # the rows that hold with `==`
    family: Ints  # a number that the rows of one constraint share
    lower: Floats
    upper: Floats
    integer: Bools
    stage: Ints  # for state variables, a number that those of one stage share; else ABSENT
    unit: float  # a typical size of the continuous variables; solvers work in it
    algorithm: Algorithm = "interior"
    gap: float = 0.0  # the share of the optimum by which the solver may stop short
    most_gap: float = 0.0  # if set, a solve that is off by this share of its value is repeated
    constant: float = 0.0
    # A concave cvxpy expression of all variables, which is maximised as well.
    reward: Callable[[Any], Any] | None = None
    # In a large program, costs may be off by this many times as much as rows.
    objective_scaling: float = 100.0
    # By construction, so that a solver's verdict of infeasible is a stall.
    is_feasible: bool = False

    def solution(self, values: Floats, duals: Floats | None = None) -> Solution:
        """These values, with their objective."""
        objective = self.cost @ values + self.quadratic @ (values - self.centre) ** 2 / 2
        duals = np.zeros(len(self.bound)) if duals is None else duals
        return Solution(values, duals, float(objective) + self.constant)

    def gradient(self, values: Floats) -> Floats:
        """The objective's slope in each variable."""
        return self.cost + self.quadratic * (values - self.centre)

    def marginal_costs(self, optimum: Solution, apart_from: Ints) -> Floats:
        """Each variable's price, by the objective and all rows that have none of `apart_from`."""
        left_out = np.abs(self.rows[:, np.unique(apart_from)]).sum(axis=1) > 0
        return self.gradient(optimum.values) + self.rows.T @ (optimum.duals * ~left_out)

    def with_fixed(self, variables: Ints, values: Floats) -> Matrices:
        """The same program with these variables held at these values."""
        lower = self.lower.copy()
        upper = self.upper.copy()
        lower[variables] = upper[variables] = values
        return replace(self, lower=lower, upper=upper)

    def part(self, rows: Bools, columns: Ints, others: Floats) -> Matrices:
        """These rows and columns, with the other variables held at their values in `others`."""
        held = others.copy()
        chosen = self.rows[rows]
        held[columns] = 0.0
        return replace(
            self,
            rows=chosen[:, columns],
            bound=self.bound[rows] - chosen @ held,
            equal=self.equal[rows],
            family=self.family[rows],
            cost=self.cost[columns],
            quadratic=self.quadratic[columns],
            centre=self.centre[columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            integer=self.integer[columns],
            stage=self.stage[columns],
        )

    def components(self, variables: Bools, rows: Bools) -> tuple[Ints, Ints]:
        """A number for each variable and row, the same for all that the chosen ones connect."""
        entries = self.rows.tocoo()
        count = len(variables)
        used = variables[entries.col] & rows[entries.row]
        # The graph's vertices are the variables, followed by the rows.
        vertices = count + len(rows)
        edges = (entries.col[used], count + entries.row[used])
        graph = sp.csr_array((np.ones(used.sum(), bool), edges), shape=(vertices, vertices))
        _, component = connected_components(graph, directed=False)
        return component[:count], component[count:]


@dataclass(frozen=True)
class Solution:
    """A program's optimum. `solution[variables]` gives their values; absent ones count as zero."""

    values: Floats
    duals: Floats  # how much the objective would fall per unit of each row's bound
    objective: float
    gap: float = 0.0  # by which it may miss the optimum, where a search over integers ran out

    def __getitem__(self, variables: Ints) -> Floats:
        return np.where(variables == ABSENT, 0.0, self.values[variables])

    def dual(self, rows: Ints) -> Floats:
        """The dual values of these rows; absent ones count as zero."""
        return np.where(rows == ABSENT, 0.0, self.duals[rows])


class Program:
    """A program under construction.

    Variables and rows are known by their integer positions. All arguments broadcast.
    """

    def __init__(self, unit: float) -> None:
        self.unit = unit
        self.algorithm: Algorithm = "interior"
        self.reward: Callable[[Any], Any] | None = None
        self.constant = 0.0  # of the objective
        self.size = 0  # the number of variables
        self._row_count = 0
        # Each call adds one block of flat arrays, and `matrices` joins them.
        self._variables: list[tuple[Floats, Floats, Bools]] = []  # lower, upper, integer
        self._rows: list[tuple[Floats, Bools]] = [(np.zeros(0), np.zeros(0, bool))]  # bound, equal
        # factor, row, variable
        self._entries: list[tuple[Floats, Ints, Ints]] = [(np.zeros(0), _NONE, _NONE)]
        # variable, factor, quadratic, centre
        self._costs: list[tuple[Ints, Floats, Floats, Floats]] = []
        self._stages: list[Ints] = []

    @property
    def entries(self) -> int:
        """The number of nonzero factors in all rows."""
        return sum(len(factors) for factors, _, _ in self._entries)

    def variables(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        shape: tuple[int, ...] = (),
        *,
        where: ArrayLike = True,
        integer: bool = False,
    ) -> Ints:
        """The indices of new variables, all arguments broadcast; ABSENT except `where`."""
        low, high, wanted, _ = np.broadcast_arrays(lower, upper, where, np.empty(shape))
        positions = _number(wanted, self.size)
        count = int(wanted.sum())
        self.size += count
        low = low[wanted].astype(float, copy=False)
        high = high[wanted].astype(float, copy=False)
        self._variables.append((low, high, np.full(count, integer)))
        return positions

    def add_le(
        self,
        terms: Sequence[Term],
        bound: ArrayLike = 0.0,
        *,
        sums: Sequence[Term] = (),
        where: ArrayLike = True,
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
        bounds = np.broadcast_to(bound, shape)[wanted].astype(float, copy=False)
        self._row_count += len(bounds)
        self._rows.append((bounds, np.zeros(len(bounds), bool)))
        for factors, variables in terms:
            self.add_terms(rows, factors, variables)
        for factors, variables in sums:
            self.add_terms(rows[..., None], factors, variables)
        return rows

    def add_eq(self, terms: Sequence[Term], bound: ArrayLike = 0.0, **keywords: Any) -> Ints:
        """As `add_le`, with `==`."""
        rows = self.add_le(terms, bound, **keywords)
        _, equal = self._rows[-1]
        equal[:] = True
        return rows

    def add_terms(self, rows: Ints, factors: ArrayLike, variables: Ints) -> None:
        """Put more terms on the left side of existing rows."""
        factor, row, variable = np.broadcast_arrays(factors, rows, variables)
        present = (factor != 0) & (row != ABSENT) & (variable != ABSENT)
        self._entries.append((factor[present], row[present], variable[present]))

    def add_slack(self, rows: Ints, price: ArrayLike, most: ArrayLike = np.inf) -> Ints:
        """Slack variables, which let rows be broken at a price per unit."""
        slack = self.variables(0.0, most, where=(rows != ABSENT) & np.isfinite(price))
        self.add_terms(rows, -1.0, slack)
        self.minimise(price, slack)
        return slack

    def add_slack_both_ways(self, rows: Ints, price: float) -> None:
        """Let equations be missed in either direction, at a price per unit."""
        missed = self.variables(0.0, np.inf, (2, *rows.shape))
        self.add_terms(rows, 1.0, missed[0, ...])
        self.add_terms(rows, -1.0, missed[1, ...])
        self.minimise(price, missed)

    def minimise(
        self,
        factors: ArrayLike,
        variables: Ints,
        *,
        quadratic: ArrayLike = 0,
        centre: ArrayLike = 0,
    ) -> None:
        """Add `factor * x + quadratic * (x - centre)**2 / 2` to the objective."""
        variable, factor, square, middle = np.broadcast_arrays(
            variables, factors, quadratic, centre
        )
        present = variable != ABSENT
        self._costs.append((variable[present], factor[present], square[present], middle[present]))

    def mark_stages(self, states: Ints) -> None:
        """Each row holds the variables that one stage hands to the next; see `ordering`."""
        self._stages.append(states)

    def keep_optimal(self, optimum: Solution, least_price: float, magnify: float = 0.0) -> None:
        """Hold each bound and row that has a price, as `optimum` does: that is the optimal face.

        The objective is cleared, but for what lies below `least_price`, times `magnify`.
        """
        problem = self.matrices()
        values = optimum.values
        reduced_costs = problem.gradient(values) + problem.rows.T @ optimum.duals
        held = np.abs(reduced_costs) > least_price
        # A curved cost has only one optimum. A slight curvature is left to the magnified objective.
        least_curvature = least_price if magnify else 0.0
        held |= problem.quadratic * self.unit > least_curvature
        lower = np.where(held, values, problem.lower)
        upper = np.where(held, values, problem.upper)
        self._variables = [(lower, upper, problem.integer)]

        equal = problem.equal | (optimum.duals > least_price)
        reached = problem.rows @ values
        bound = np.where(equal, reached, np.maximum(problem.bound, reached))
        self._rows = [(bound, equal)]

        remaining_cost = problem.cost + problem.rows.T @ (optimum.duals * equal)
        weight = np.where(held, 0.0, magnify)
        self._costs = []
        self.minimise(
            weight * remaining_cost,
            np.arange(self.size),
            quadratic=weight * problem.quadratic,
            centre=problem.centre,
        )

    def matrices(self) -> Matrices:
        """All that has been added, as a solver takes it."""
        lower, upper, integer = _joined(self._variables)
        bound, equal = _joined(self._rows)
        factor, row, variable = _joined(self._entries)
        rows = sp.csr_array((factor, (row, variable)), shape=(self._row_count, self.size))
        cost, quadratic, centre = self._objective()
        stage = np.full(self.size, ABSENT)
        for states in self._stages:
            stage[states] = states[:, :1]  # a stage is known by its first variable
        return Matrices(
            cost=cost,
            quadratic=quadratic,
            centre=centre,
            rows=rows,
            bound=bound,
            equal=equal,
            family=np.repeat(np.arange(len(self._rows)), [len(block) for block, _ in self._rows]),
            lower=lower,
            upper=upper,
            integer=integer,
            stage=stage,
            unit=self.unit,
            algorithm=self.algorithm,
            constant=self.constant,
            reward=self.reward,
        )

    def _objective(self) -> tuple[Floats, Floats, Floats]:
        """Each variable's cost, quadratic factor and centre.

        Several squares of one variable add up to one square around their weighted mean.
        """
        count = self.size
        cost = np.zeros(count)
        quadratic = np.zeros(count)
        weighted_centres = np.zeros(count)
        for variables, factors, squares, centres in self._costs:
            cost += np.bincount(variables, factors, count)
            quadratic += np.bincount(variables, squares, count)
            weighted_centres += np.bincount(variables, squares * centres, count)
        centre = weighted_centres / np.where(quadratic > 0, quadratic, 1)
        return cost, quadratic, centre


def _joined(blocks: Sequence[tuple[np.ndarray, ...]]) -> list[np.ndarray]:
    """The first arrays of all blocks as one, then the second ones, and so on."""
    return [np.concatenate(arrays) for arrays in zip(*blocks, strict=True)]


def _number(wanted: Bools, first: int) -> Ints:
    """Consecutive positions from `first` on where `wanted`, and ABSENT elsewhere."""
    positions = np.full(wanted.shape, ABSENT)
    positions[wanted] = np.arange(first, first + int(wanted.sum()))
    return positions
