"""How much the value of an offer or a band rises if one limit is lifted a little.

The dual values of its last program estimate that for all limits at once. They hold only until
another limit takes over. So each estimate ends where a limit in series is reached, and the best few
are checked by solving the program with the limit lifted. Free reactive power moves along curved
limits, beyond where their cuts are right. Then the whole result is computed anew instead.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..algorithms.master import Master
from ..algorithms.readings import Readings
from ..core.arrays import Bools, Floats, Ints
from ..errors import SolverError
from ..formulation.band_values import BandValue
from ..formulation.cuts import Cuts, SeparationPoints
from ..formulation.model import Approximation, Formulation, Model, Variables
from ..formulation.problem import Problem, Terms
from ..formulation.reserve import Reserve
from ..lp.program import Matrices, Solution
from ..lp.solver import CALLED_INFEASIBLE
from ..network.limits import FIRST_GRID_LIMIT
from . import lifts
from .lifts import Limit

_MOST_CHECKED = 12  # limits that get a solve of their own; mostly one or two need it
_MOST_ANEW = 2  # limits for which the whole result is computed
_UNDERSTATED = 1.5  # the factor by which cuts may understate a gain along curved limits
_MOST_NEAR_CUTS = 8  # per period, on average
_IN_SERIES = 0.95  # the cosine of two cuts that the same devices load
_BLOCKING = 0.25  # of a limit's gain: a limit in series that takes this much is named with it
_NOISE = 1e-3  # of the best gain, or of one limit's gain in a period
_LEAST_GAIN = 1e-6  # of the value
_MOST_GAP = 1e-6  # of the value, of which a gain is only a thousandth
_AT_RATING = 0.999  # of `sn_mva`


@dataclass(frozen=True, kw_only=True)
class Gain:
    """Of one limit."""

    limit: Limit
    periods: int  # in which it holds the value back
    alone: float
    partners: tuple[Limit, ...] = ()  # limits that are reached right after it
    together: float = np.nan  # if those are lifted too


class Gains:
    """Of the `engine`'s last formulation, whose solution had these `points`."""

    def __init__(
        self,
        engine: Master,
        formulate: Formulation[Any],
        points: SeparationPoints,
        *,
        value: BandValue,
        terms: Terms,
    ) -> None:
        self._engine = engine
        self._formulate = formulate
        self._value = value
        cuts = engine.separator.cuts + _near_cuts(engine, points)
        approximation = engine.approximation(engine.decomposition.sparse(cuts, points))
        self._model = self._build(engine.problem, approximation)
        self._program = replace(self._model.matrices(), most_gap=_MOST_GAP)
        self._pools = engine.decomposition.pools_for(self._model)
        self._optimum = self._solve(self._program)
        of_grid = lifts.of_grid(self._model, self._program)
        self._grid_limits = len(of_grid.limits)  # they come first
        self._lifts = (
            of_grid
            + lifts.of_connection(self._model, self._program)
            + lifts.of_storages(
                self._model, self._program, self._optimum.values, terms, self._build
            )
        )

    def ranked(self, anew: Callable[[Limit], float] | None) -> list[Gain]:
        """The limits that have a gain, alone or with their partners; the best first.

        `anew` gives the gain of a voltage or a loading limit from a whole new result.
        """
        prices = self._prices()
        parts = sp.csr_array(self._lifts.loosened * prices)
        unblocked = parts.sum(axis=1)
        blocked, group = self._in_series(prices)
        together = np.bincount(group, unblocked)[group]
        is_rated = self._is_at_rating()
        alone = self._checked(np.where(is_rated, 0.0, unblocked - blocked), anew)
        has_partners = (np.bincount(group)[group] > 1) | is_rated
        together = np.where(has_partners, together, np.nan)
        best = np.nan_to_num(together * ~is_rated).argmax()
        if together[best] > alone.max() and not is_rated[best]:
            together[group == group[best]] = self._solved_gain(np.flatnonzero(group == group[best]))

        most = np.fmax(alone, together)
        least = max(_NOISE * most.max(), _LEAST_GAIN * abs(self._value_of(self._optimum)))
        alone[alone < least] = 0.0
        listed = np.flatnonzero((most > least) & (unblocked > _NOISE * most))
        period_of = lifts.periods_of(self._model, self._program)
        gains = [
            Gain(
                limit=self._lifts.limits[number],
                periods=_count_periods(parts[[number]], period_of),
                alone=alone[number],
                partners=self._partners(number, group, is_rated=is_rated[number]),
                together=together[number],
            )
            for number in listed.tolist()
        ]
        return sorted(gains, key=lambda gain: (-gain.alone, -np.nan_to_num(gain.together)))

    def _build(self, problem: Problem, approximation: Approximation) -> Model:
        model = Model(problem, approximation)
        self._formulate(model)
        self._engine.objective.add(model, 1.0)
        return model

    def _solve(self, program: Matrices) -> Solution:
        solver = self._engine.solver
        solution = None
        if self._pools is not None:
            solution = self._pools.solve(solver, program, self._model, most_loss=np.inf)
        solution = solution or solver.solve(program)
        if solution is None:
            raise SolverError(CALLED_INFEASIBLE)
        return solution

    def _value_of(self, solution: Solution) -> float:
        band = self._model.band
        return self._value.value(solution[band.p_min], solution[band.p_max])

    def _prices(self) -> Floats:
        """(rows + 2 * variables) the value that loosening each row and bound gains, per MW.

        Fair shares do not maximise the value. How it changes with a limit is then how that limit's
        dual value changes, if the objective is tilted toward the value.
        """
        duals = self._duals(self._program, self._optimum)
        value = self._value
        if not isinstance(value, Reserve) or value.product.prices is not None:
            return duals * value.value_per_cost
        reserves = self._model.named[Variables.RESERVES]
        tilt, costs = value.slight_tilt(self._optimum[reserves])
        cost = self._program.cost.copy()
        cost[reserves] += costs
        tilted = replace(self._program, cost=cost)
        return (self._duals(tilted, self._solve(tilted)) - duals) / tilt

    def _duals(self, program: Matrices, solution: Solution) -> Floats:
        reduced_costs = program.gradient(solution.values) + program.rows.T @ solution.duals
        lower = np.maximum(reduced_costs, 0)
        upper = np.maximum(-reduced_costs, 0)
        if self._pools is not None:
            # A member has its pool's prices, also on a power that it is far from using up.
            power = lifts.edge_points_of(self._model).power
            x = solution[power]
            reach = lifts.SHARE * (program.upper - program.lower)[power]
            lower[power] *= x - program.lower[power] <= reach
            upper[power] *= program.upper[power] - x <= reach
        return np.r_[solution.duals, lower, upper]

    def _in_series(self, prices: Floats) -> tuple[Floats, Ints]:
        """What limits in series take from each limit's gain, and a number that partners share."""
        count = len(self._lifts.limits)
        points = lifts.edge_points_of(self._model)
        places, _, lift = lifts.cut_rows(self._model)
        rows = points.rows[places]
        owner = self._lifts.loosened[:, rows].argmax(axis=0) if len(rows) else rows
        room = (self._program.bound - self._program.rows @ self._optimum.values)[rows]
        normals = self._model.approximation.cuts.sensitivity[points.row_cut[places]]
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        blocked = np.zeros(count)
        grid = self._grid_limits
        taken_by = np.zeros((grid, grid))
        for point in np.unique(points.row_point[places]):
            own = np.flatnonzero(points.row_point[places] == point)
            is_other = owner[own, None] != owner[own]
            in_series = is_other & (normals[own] @ normals[own].T > _IN_SERIES)
            # (rows, rows) the part of each row's lift that lies beyond where the other is reached
            beyond = (lift[own, None] - (room[own] - room[own, None]).clip(min=0)).clip(min=0)
            beyond *= in_series
            np.add.at(blocked, owner[own], prices[rows[own]] * beyond.max(axis=1))
            for other in np.unique(owner[own]):
                by_other = beyond[:, owner[own] == other].max(axis=1)
                np.add.at(taken_by[:, other], owner[own], prices[rows[own]] * by_other)
        whole = np.bincount(owner, prices[rows] * lift, grid)
        is_partner = taken_by > _BLOCKING * whole[:, None]
        is_partner &= (whole > _NOISE * whole.max(initial=0.0))[:, None]
        group = np.arange(count)
        group[:grid] = connected_components(sp.csr_array(is_partner), directed=False)[1]
        return blocked, group

    def _is_at_rating(self) -> Bools:
        """Which limits are the powers of storages that their `sn_mva` holds back as well."""
        controls = self._model.problem.controls
        storages = np.s_[: controls.storages]
        rating = _AT_RATING * self._model.case.devices.s_max[storages]
        has_fixed_q = ~np.isin(np.arange(controls.storages), controls.reactive)
        discharging = (-controls.lower[:, storages].min(axis=0) >= rating) & has_fixed_q
        charging = (controls.upper[:, storages].max(axis=0) >= rating) & has_fixed_q
        others = np.zeros(len(self._lifts.limits) - 2 * controls.storages, bool)
        return np.r_[others, discharging, charging]

    def _checked(self, estimates: Floats, anew: Callable[[Limit], float] | None) -> Floats:
        """With the best ones solved for, until one of those stays the best."""
        limits = self._lifts.limits
        gains = estimates.copy()
        is_checked = np.zeros(len(gains), bool)
        if self._pools is not None:  # fixed shares cannot use one member's lift
            is_checked[[limit.element.table == "storage" for limit in limits]] = True
        if anew is not None and len(self._model.problem.controls.reactive):
            is_curved = np.array([limit.quantity in lifts.OF_THE_GRID for limit in limits])
            for _ in range(_MOST_ANEW):
                best = (gains * np.where(is_curved & ~is_checked, _UNDERSTATED, 1.0)).argmax()
                if is_checked[best] or not is_curved[best] or gains[best] <= 0:
                    break
                gains[best] = anew(limits[best])
                is_checked[best] = True
        for _ in range(_MOST_CHECKED):
            best = gains.argmax()
            if is_checked[best] or gains[best] <= 0:
                break
            gains[best] = self._solved_gain(np.array([best]))
            is_checked[best] = True
        # Where the program has no interior, dual values can be of any size.
        return np.where(is_checked, gains, gains.clip(max=gains[is_checked].max(initial=0.0)))

    def _solved_gain(self, limits: Ints) -> float:
        lifted = self._solve(self._lifts.applied(self._program, limits))
        return self._value_of(lifted) - self._value_of(self._optimum)

    def _partners(self, number: int, group: Ints, *, is_rated: bool) -> tuple[Limit, ...]:
        limits = self._lifts.limits
        if is_rated:
            return (Limit(limits[number].element, "sn_mva"),)
        others = np.flatnonzero(group == group[number])
        return tuple(sorted(limits[other] for other in others if other != number))


def _near_cuts(engine: Master, points: SeparationPoints) -> Cuts:
    """For the limits without a cut that another limit's lift could bring to bear."""
    network = engine.problem.network
    cuts = engine.separator.cuts
    periods = engine.problem.case.periods
    seen = Readings(periods, cuts, points)
    is_near = seen.worst > -2 * lifts.SHARE
    is_near[..., :FIRST_GRID_LIMIT] = False
    is_near[cuts.period, cuts.side, cuts.limit] = False
    is_near &= cuts.congested(periods)[..., None]
    period, side, limit = np.nonzero(is_near)
    lifts_away = -seen.worst[is_near] / np.maximum(
        lifts.excess_of_lift(network, period, limit), 1e-12
    )
    nearest = np.argsort(lifts_away, kind="stable")[: _MOST_NEAR_CUTS * periods]
    chosen = nearest[lifts_away[nearest] < 1.5]
    at = seen.worst_at[is_near][chosen].astype(int)
    return engine.separator.cuts_at(points.flow, at, side[chosen], limit[chosen])


def _count_periods(parts: sp.csr_array, period_of: Ints) -> int:
    """In which one limit's (1, rows + 2 * variables) parts of its gain are more than noise."""
    size = np.abs(parts.data)
    return len(np.unique(period_of[parts.indices[size > _NOISE * size.max()]]))
