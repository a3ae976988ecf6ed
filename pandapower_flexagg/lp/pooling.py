"""A smaller program, in which like variables move together by fixed shares.

Rows that then differ only in their numbers are merged into the strictest of them. So each solution
of the pooled program is one of the whole, and its dual values tell what the fixed shares cost.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Bools, Floats, Ints
from .program import ABSENT, Matrices, Solution

_HASH_BASE = 1_000_003
_SAME = 1e-12  # factors that differ by no more than this share are rounding


class Shares(NamedTuple):
    """Each of these variables is `origin + share * y`, with one y for all of the same number."""

    variables: Ints
    number: Ints
    share: Floats  # positive, and adding up to 1 for each number
    origin: Floats


class Pooled:
    """The `program` in the pools' variables, and the way back to the whole one."""

    def __init__(self, whole: Matrices, shares: Shares) -> None:
        self._whole = whole
        self._substitute(shares)
        rows = sp.csr_array(whole.rows @ self._expand)
        rows.sort_indices()
        bound = whole.bound - whole.rows @ self._origin
        lower, upper = self._bounds()
        self._is_merged = self._has_only_pooled_variables(rows) & ~whole.equal
        kept = ~self._is_merged
        self._alike = _AlikeRows(rows[self._is_merged], whole.family[self._is_merged])
        merged, merged_bound = self._alike.strictest(bound[self._is_merged], lower, upper)
        self.program = replace(
            whole,
            cost=self._expand.T @ whole.gradient(self._origin),
            quadratic=self._expand.power(2).T @ whole.quadratic,
            centre=np.zeros(len(lower)),
            constant=float(whole.cost @ self._origin) + whole.constant,
            rows=sp.csr_array(sp.vstack([merged, rows[kept]], format="csr")),
            bound=np.r_[merged_bound, bound[kept]],
            equal=np.r_[np.zeros(len(merged_bound), bool), whole.equal[kept]],
            family=np.r_[np.full(len(merged_bound), ABSENT), whole.family[kept]],
            lower=lower,
            upper=upper,
            integer=np.zeros(len(lower), bool),
            stage=np.full(len(lower), ABSENT),  # so few states need no steering
        )

    def _substitute(self, shares: Shares) -> None:
        """The pools' variables come first, and then the other free ones."""
        whole = self._whole
        numbers, pooled_column = np.unique(shares.number, return_inverse=True)
        self._pooled_columns = len(numbers)
        is_single = whole.upper > whole.lower
        is_single[shares.variables] = False
        self._column = np.where(is_single, len(numbers) + np.cumsum(is_single) - 1, ABSENT)
        self._column[shares.variables] = pooled_column
        self._share = np.ones(len(is_single))
        self._share[shares.variables] = shares.share
        self._origin = np.where(is_single, whole.centre, whole.lower)
        self._origin[shares.variables] = shares.origin
        self._moving = np.flatnonzero(self._column != ABSENT)
        self._expand = sp.csr_array(
            (self._share[self._moving], (self._moving, self._column[self._moving])),
            shape=(len(is_single), len(numbers) + is_single.sum()),
        )

    def _bounds(self) -> tuple[Floats, Floats]:
        """Each pool stops where its first member does."""
        whole = self._whole
        moving = self._moving
        lower = np.full(self._expand.shape[1], -np.inf)
        upper = np.full(self._expand.shape[1], np.inf)
        least = (whole.lower - self._origin) / self._share
        most = (whole.upper - self._origin) / self._share
        np.maximum.at(lower, self._column[moving], least[moving])
        np.minimum.at(upper, self._column[moving], most[moving])
        return lower, upper

    def _has_only_pooled_variables(self, rows: sp.csr_array) -> Bools:
        has_entries = np.diff(rows.indptr) > 0
        last_column = rows.indices[rows.indptr[1:] - 1]
        return has_entries & (last_column < self._pooled_columns)

    def restore(self, solution: Solution) -> Solution:
        """The whole program's solution. Merged rows have the dual values of their pool."""
        whole = self._whole
        values = self._origin + self._expand @ solution.values
        duals = np.zeros(len(whole.bound))
        duals[~self._is_merged] = solution.duals[self._alike.count :]
        merged = np.flatnonzero(self._is_merged)
        per_row = self._alike.prices(solution.duals[: self._alike.count])
        duals[merged] = per_row * self._share[self._last_variables(merged)]
        return whole.solution(np.clip(values, whole.lower, whole.upper), duals)

    def _last_variables(self, rows: Ints) -> Ints:
        return self._whole.rows.indices[self._whole.rows.indptr[rows + 1] - 1]

    def gains(self, solution: Solution) -> Floats:
        """For each variable of the whole program: the worth of the room that it cannot use.

        That is its room to its own bounds and rows where another member stops the pool, at the
        pool's dual values.
        """
        whole = self._whole
        program = self.program
        values = self._origin + self._expand @ solution.values
        reduced_cost = program.gradient(solution.values) + program.rows.T @ solution.duals
        price = reduced_cost[self._column]
        pool_room = np.where(
            reduced_cost > 0, solution.values - program.lower, program.upper - solution.values
        )
        own_room = np.where(price > 0, values - whole.lower, whole.upper - values)
        is_bounded = np.isfinite(own_room) & (self._column != ABSENT)
        with np.errstate(invalid="ignore"):
            unused = own_room - self._share * pool_room[self._column]
            gains = np.where(is_bounded, np.abs(price) * unused, 0.0)

        merged = np.flatnonzero(self._is_merged)
        count = self._alike.count
        own_slack = (whole.bound - whole.rows @ values)[merged]
        pool_slack = (program.bound - program.rows @ solution.values)[:count]
        worth = self._alike.worth(own_slack, pool_slack, solution.duals[:count])
        last_variable = self._last_variables(merged)
        gains += np.bincount(last_variable, worth * self._share[last_variable], len(gains))
        return np.maximum(gains, 0.0)


class _AlikeRows:
    """Short rows, in sets of one family that have the same variables with the same signs.

    Each row is scaled by its last variable, which is the one that it defines.
    """

    def __init__(self, rows: sp.csr_array, family: Ints) -> None:
        self._width = rows.shape[1]
        lengths = np.diff(rows.indptr)
        back = np.arange(lengths.max(initial=1))
        is_entry = back < lengths[:, None]
        entry = np.where(is_entry, rows.indptr[1:, None] - 1 - back, 0)
        factors = np.where(is_entry, rows.data[entry], 0.0)
        columns = np.where(is_entry, rows.indices[entry], 0)
        self._scale = np.abs(factors[:, 0])
        factors /= self._scale[:, None]

        signed_columns = np.sign(factors).astype(int) * (columns + 1)
        key = np.c_[family, signed_columns]
        # Sorting by a hash is much faster. If two collide, their rows are only merged less.
        self._order = np.argsort(key @ _HASH_BASE ** np.arange(key.shape[1]), kind="stable")
        key = key[self._order]
        is_first = np.ones(len(key), bool)
        is_first[1:] = (key[1:] != key[:-1]).any(axis=1)
        self._starts = np.flatnonzero(is_first)
        self._set_of_row = np.empty(len(key), int)
        self._set_of_row[self._order] = np.cumsum(is_first) - 1
        self._columns = columns[self._order[self._starts]]
        self._least = np.minimum.reduceat(factors[self._order], self._starts)
        self._most = np.maximum.reduceat(factors[self._order], self._starts)
        self._set_of_merged = np.zeros(0, int)

    @property
    def count(self) -> int:
        """Of the merged rows."""
        return len(self._set_of_merged)

    def strictest(self, bound: Floats, lower: Floats, upper: Floats) -> tuple[sp.csr_array, Floats]:
        """Rows and bounds that imply all of each set, for variables within these bounds.

        Where a factor differs and its variable may have either sign, both extremes get a row.
        """
        is_negative = (upper <= 0)[self._columns]
        is_positive = (lower >= 0)[self._columns]
        differs = self._most - self._least > _SAME * np.abs(self._most)
        needs_both = differs & ~is_negative & ~is_positive
        factors = np.where(is_negative, self._least, self._most)
        sets = np.arange(len(factors))
        for position in range(factors.shape[1]):
            doubled = needs_both[sets, position]
            others = factors[doubled]
            others[:, position] = self._least[sets[doubled], position]
            factors = np.vstack([factors, others])
            sets = np.r_[sets, sets[doubled]]
        self._set_of_merged = sets
        row, entry = np.nonzero(factors)
        places = (row, self._columns[sets[row], entry])
        rows = sp.csr_array((factors[row, entry], places), shape=(len(sets), self._width))
        least_bound = np.minimum.reduceat((bound / self._scale)[self._order], self._starts)
        return rows, least_bound[sets]

    def prices(self, duals: Floats) -> Floats:
        """Of each row, from the dual values of the merged ones."""
        of_sets = np.bincount(self._set_of_merged, duals, len(self._starts))
        return of_sets[self._set_of_row] / self._scale

    def worth(self, own_slack: Floats, merged_slack: Floats, duals: Floats) -> Floats:
        """Of each row's slack beyond that of its merged rows, at their dual values."""
        paid = np.bincount(self._set_of_merged, duals * merged_slack, len(self._starts))
        return self.prices(duals) * own_slack - paid[self._set_of_row]
