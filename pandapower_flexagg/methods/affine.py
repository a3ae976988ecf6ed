"""Affine policies, the yardstick of Xie and Chen's section 5.2.

Every power is an affine function of where the setpoints so far lay in their bands.
With those positions scaled to [0, 1], a row `a0 + sum(a_s * position_s) <= b` holds for all of
them exactly when `a0 + sum(max(a_s, 0)) <= b`, so the whole method is one program.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.dispatch_step import Decision, Step
from ..algorithms.master import Outcome
from ..core.arrays import Bools, Floats, Ints
from ..core.notes import Kind, Note
from ..errors import InputError, Message, choice
from ..formulation.cuts import LOWER, UPPER, Known, SeparationPoints
from ..formulation.dynamics import add_start
from ..formulation.model import Model, PointSet
from ..formulation.points import row_sizes
from ..formulation.storage import StorageModel
from ..lp.program import ABSENT, Solution, Term
from .base import Method, Plan, stored_as

_MOST_COEFFICIENTS = 60_000  # they grow with the square of the horizon, and all are in one program


@dataclass(frozen=True)
class AffinePlan(Plan):
    """The coefficients of an affine policy.

    Arrays have the axes (period, term, ...). Term 0 is the constant, and 1 + t is position t.
    """

    coefficients: Floats = stored_as("coefficients")  # of the controls
    gains: Floats = stored_as("gains")  # of the storages' energies

    def greedy(self, step: Step) -> Decision:
        """The band's own policy, which looks at past setpoints and not at storages or costs."""
        t = step.period
        terms = np.r_[1.0, step.positions]
        at_lower_edge = terms @ self.coefficients[t, : t + 1]
        at_upper_edge = at_lower_edge + self.coefficients[t, t + 1]
        flow, position = step.between(at_lower_edge, at_upper_edge, adjustable=False)
        gain = np.r_[terms, position] @ self.gains[t, : t + 2]
        return step.decision(flow, step.kept + gain, position)

    def safe_energies(self, storage: StorageModel, positions: list[float]) -> tuple[Floats, Floats]:
        """The policy's own, plus the room that no later setpoint can need."""
        now = len(positions)
        terms = np.r_[1.0, positions]
        planned = storage.start
        for t in range(now):
            gain = terms[: t + 2] @ self.gains[t, : t + 2]
            planned = storage.retention * planned + gain
        # A difference from the planned energy is carried along, and only self-discharge wears it.
        retained = storage.retention ** np.arange(len(self.low) - now)[:, None]
        room_below = ((self.low - storage.least)[now:] / retained).min(axis=0)
        room_above = ((storage.most - self.high)[now:] / retained).min(axis=0)
        return planned - np.maximum(room_below, 0), planned + np.maximum(room_above, 0)


def formulate(model: Model) -> Callable[[Solution], AffinePlan]:
    """The limits of devices, storages and grid must hold at all positions."""
    policy = _Policy(model)
    policy.add_devices()
    energy, gain = policy.add_storages()
    policy.add_grid()

    def read(solution: Solution) -> AffinePlan:
        constant = solution[energy[:, 0]]
        per_position = solution[energy[:, 1:]]
        low = constant + np.minimum(per_position, 0).sum(axis=1)
        high = constant + np.maximum(per_position, 0).sum(axis=1)
        return AffinePlan(
            low=np.vstack([model.storage.start, low]),
            high=np.vstack([model.storage.start, high]),
            coefficients=solution[policy.controls],
            gains=solution[gain],
        )

    return read


def solve(engine: CuttingPlanes) -> Outcome[AffinePlan]:
    """The best affine policy, if its coefficients fit into one program."""
    periods = engine.problem.case.periods
    network = engine.problem.network
    coefficients = periods * (periods + 1) // 2 * max(network.controls.count, 1)
    if coefficients > _MOST_COEFFICIENTS:
        raise InputError(
            Message(
                choice("method", "affine"),
                f" needs {coefficients:,} coefficients here"
                f" and takes at most {_MOST_COEFFICIENTS:,}.",
                ' The methods "rectangular", "guarded" and "envelope" scale to any size.',
            )
        )
    outcome = engine.solve(formulate)
    if periods > network.most_moves + 1:
        return outcome.noting(Note(Kind.SHORT_MEMORY, f"{network.most_moves:g}"))
    return outcome


class _Policy:
    """The policy's coefficients as variables, and the robust counterparts of all constraints."""

    adjustable = False

    def __init__(self, model: Model) -> None:
        periods = model.case.periods
        self._model = model
        self._band = model.band
        # (period, term) masks. A term's age is how many periods ago its position was seen.
        age = np.arange(periods)[:, None] - np.arange(-1, periods)
        self._known = age >= 0
        self._current = age == 0
        self._used = self._known & (age <= model.network.most_moves)
        self._used[:, 0] = True

        self._lower = model.approximation.lower.min(axis=1)
        self._upper = model.approximation.upper.max(axis=1)
        lower = self._lower[:, None]
        upper = self._upper[:, None]
        is_constant = (np.arange(periods + 1) == 0)[:, None]
        self.controls = model.variables(
            np.where(is_constant, lower, lower - upper),
            np.where(is_constant, upper, upper - lower),
            where=self._used[..., None],
        )
        self.decisions = self.controls
        self.sizes = model.problem.controls.sizes
        model.points[PointSet.EDGES] = self
        model.algorithm = "supernodal"

    def _add_robust_le(
        self, terms: Sequence[Term], bound: ArrayLike, *, where: Bools, sums: Sequence[Term] = ()
    ) -> tuple[Ints, Ints]:
        """Rows `a0 + sum(max(a_s, 0)) <= bound`, with the `a` as (row, term, column) expressions.

        Returns the rows, and the variables for each term's worst case: a0 and max(a_s, 0).
        """
        model = self._model
        is_constant = np.arange(where.shape[1]) == 0
        least = np.where(is_constant, -np.inf, 0.0)[:, None]
        worst = model.variables(least, np.inf, where=where)
        model.add_le([*terms, (-1.0, worst)], sums=sums, where=where)
        rows = model.add_le([], bound, sums=[(1.0, worst.swapaxes(1, 2))], where=where[:, 0])
        return rows, worst

    def _add_robust_bounds(self, values: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        """Keep affine functions with these coefficients within bounds, at all positions."""
        _, worst = self._add_robust_le([(1.0, values)], upper, where=values != ABSENT)
        # As min(a, 0) = a - max(a, 0), the lower bound needs no variables of its own.
        positive_parts = worst[:, 1:].swapaxes(1, 2)
        minus_least: list[Term] = [(1.0, positive_parts), (-1.0, values.swapaxes(1, 2))]
        self._model.add_le([], -np.asarray(lower), sums=minus_least)

    def add_devices(self) -> None:
        """The limits of P and Q, and of the apparent power."""
        x = self.controls
        circles = self._model.problem.controls.circles
        self._add_robust_bounds(x, self._lower, self._upper)
        apparent_power = [
            (circles.p_factor[:, None], x[..., circles.p]),
            (circles.q_factor[:, None], x[..., circles.q]),
        ]
        may_bind = self._used[..., None] & circles.may_bind[:, None]
        self._add_robust_le(apparent_power, circles.rating, where=may_bind)

    def add_storages(self) -> tuple[Ints, Ints]:
        """The convex model (6). Returns the coefficients of the energies and of their gains."""
        model = self._model
        storage = model.storage
        known = self._known[..., None]
        used = self._used[..., None]
        power = self.controls[..., : storage.count]
        gain = model.variables(-np.inf, np.inf, power.shape, where=used)
        energy = model.variables(-np.inf, np.inf, power.shape, where=known)

        start = np.full(power.shape[1:], ABSENT)
        start[0] = add_start(model)[0]  # it has only the constant term
        before = np.concatenate([start[None], energy[:-1]])
        model.add_eq([(1.0, energy), (-storage.retention, before), (-1.0, gain)], where=known)
        self._add_robust_bounds(energy, storage.least[1:], storage.most[1:])

        lossless = used & ~storage.lossy
        model.add_eq([(1.0, gain), (-storage.charging_slope[:, None], power)], where=lossless)
        lossy = used & storage.lossy
        for slope in (storage.charging_slope, storage.discharging_slope):
            self._add_robust_le([(1.0, gain), (-slope[:, None], power)], 0.0, where=lossy)
        for slope, base in storage.waste_lines():
            self._add_robust_le([(-1.0, gain), (slope[:, None], power)], -base, where=lossy)
        return energy, gain

    def add_grid(self) -> None:
        """The cuts. Arrays here have the axes (cut, term, ...)."""
        model = self._model
        cuts = model.approximation.cuts
        size = row_sizes(model, cuts)
        sensitivity = (cuts.sensitivity / size[:, None])[:, None]
        bound = -cuts.offset / size
        x = self.controls[cuts.period]
        current = self._current[cuts.period]
        of_edge = cuts.edge_factor != 0
        of_upper_edge = cuts.edge_factor > 0
        is_exact = of_edge & model.network.linear

        # The lower edge is position 0 and the upper one position 1, whatever came before.
        fixed_by_edge = current & of_edge[:, None]
        varying = self._used[cuts.period] & ~fixed_by_edge & ~is_exact[:, None]
        excess = [(sensitivity[:, None], x[:, :, None])]
        rows, _ = self._add_robust_le([], bound[:, None], where=varying[..., None], sums=excess)
        self.rows = rows[:, 0]
        model.add_terms(self.rows, cuts.edge_factor, self._band.at(cuts.period, cuts.side))
        model.add_terms(
            self.rows[of_upper_edge, None], sensitivity[of_upper_edge, 0], x[current][of_upper_edge]
        )
        self.slack = model.add_slack(self.rows, model.approximation.slack_price)

        of_import = is_exact & ~of_upper_edge
        self._add_exact_import(cuts.period[of_import], sensitivity[of_import], bound[of_import])

    def _add_exact_import(self, period: Ints, sensitivity: Floats, bound: Floats) -> None:
        """Without losses the import itself is affine: `p_min + position * (p_max - p_min)`."""
        model = self._model
        current = self._current[period]
        constant = np.zeros(current.shape)
        constant[:, 0] = bound
        imported = [(sensitivity, self.controls[period])]
        rows = model.add_eq([], constant, sums=imported, where=self._used[period])
        p_min = self._band.p_min[period]
        p_max = self._band.p_max[period]
        model.add_terms(rows[:, 0], -1.0, p_min)
        model.add_terms(rows[current], 1.0, p_min)
        model.add_terms(rows[current], -1.0, p_max)

    def separation_points(self, solution: Solution, known: Known | None = None) -> SeparationPoints:
        """For each period and edge, the worst points to which earlier positions can lead."""
        network = self._model.network
        is_earlier = (self._used & ~self._current)[:, 1:]
        periods = []
        sides = []
        points = []
        for t, coefficients in enumerate(solution[self.controls]):
            earlier_moves = coefficients[1:][is_earlier[t]]
            for side in (LOWER, UPPER):
                at_edge = coefficients[0] + side * coefficients[t + 1]
                vertices = network.worst_vertices(t, at_edge, earlier_moves)
                periods.append(np.full(len(vertices), t))
                sides.append(np.full(len(vertices), side))
                points.append(vertices)
        period = np.concatenate(periods)
        side_of_point = np.concatenate(sides)
        return SeparationPoints(
            flow=network.flow(period, np.concatenate(points)),
            side=side_of_point,
            edge=solution[self._band.at(period, side_of_point)],
            origin=np.arange(len(period)),
        )


METHOD = Method(solve, AffinePlan, needs_convex_storage=True)
