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
from ..formulation.cuts import LOWER, UPPER, SeparationPoints
from ..formulation.dynamics import add_start
from ..formulation.model import Model, PointSet
from ..formulation.points import row_sizes
from ..formulation.storage import StorageModel
from ..lp.program import ABSENT, Solution, Term
from .base import Method, Plan, stored_as

_MOST_COEFFICIENTS = 60_000


@dataclass(frozen=True)
class AffinePlan(Plan):
    """Arrays have the axes (period, term, ...). Term 0 is the constant, 1 + t is position t."""

    coefficients: Floats = stored_as("coefficients")  # of the controls
    gains: Floats = stored_as("gains")  # of the storages' energies

    def greedy(self, step: Step) -> Decision:
        """The band's own policy, which looks at past setpoints and not at storages or costs."""
        t = step.period
        terms = np.r_[1.0, step.positions]
        low = terms @ self.coefficients[t, : t + 1]
        flow, position = step.between(low, low + self.coefficients[t, t + 1], adjustable=False)
        gain = np.r_[terms, position] @ self.gains[t, : t + 2]
        return step.decision(flow, step.kept + gain, position)

    def safe_energies(self, storage: StorageModel, positions: list[float]) -> tuple[Floats, Floats]:
        period = len(positions)
        planned = storage.start
        terms = np.r_[1.0, positions]
        for t in range(period):
            planned = storage.retention * planned + terms[: t + 2] @ self.gains[t, : t + 2]
        # A difference from the planned energy is carried along, and only self-discharge wears it.
        left = storage.retention ** np.arange(len(self.low) - period)[:, None]
        below = ((self.low - storage.least)[period:] / left).min(axis=0)
        above = ((storage.most - self.high)[period:] / left).min(axis=0)
        return planned - np.maximum(below, 0), planned + np.maximum(above, 0)


def formulate(model: Model) -> Callable[[Solution], AffinePlan]:
    policy = _Policy(model)
    policy.add_devices()
    energy, gain = policy.add_storages()
    policy.add_grid()

    def plan(solution: Solution) -> AffinePlan:
        constant = solution[energy[:, 0]]
        terms = solution[energy[:, 1:]]
        start = model.storage.start
        low, high = (constant + part(terms, 0).sum(axis=1) for part in (np.minimum, np.maximum))
        boxes = np.vstack([start, low]), np.vstack([start, high])
        return AffinePlan(*boxes, solution[policy.controls], solution[gain])

    return plan


def solve(engine: CuttingPlanes) -> Outcome[AffinePlan]:
    periods = engine.problem.case.periods
    network = engine.problem.network
    coefficients = periods * (periods + 1) // 2 * max(network.controls.count, 1)
    if coefficients > _MOST_COEFFICIENTS:
        raise InputError(
            Message(
                choice("method", "affine"),
                f" needs {coefficients:,} coefficients here and takes at most "
                f'{_MOST_COEFFICIENTS:,}. The methods "rectangular", "guarded" and "envelope" '
                "scale to any size.",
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
        age = np.arange(periods)[:, None] - np.arange(-1, periods)
        self._past = age >= 0
        self._own = age == 0
        self._used = self._past & (age <= model.network.most_moves)
        self._used[:, 0] = True
        self._lower = model.approximation.lower.min(axis=1)
        self._upper = model.approximation.upper.max(axis=1)
        lower = self._lower[:, None]
        upper = self._upper[:, None]
        constant = (np.arange(periods + 1) == 0)[:, None]
        self.controls = self.decisions = model.variables(
            np.where(constant, lower, lower - upper),
            np.where(constant, upper, upper - lower),
            where=self._used[..., None],
        )
        self.sizes = model.problem.controls.sizes
        model.points[PointSet.EDGES] = self
        model.algorithm = "supernodal"

    def add_devices(self) -> None:
        x = self.controls
        circles = self._model.problem.controls.circles
        self._within(x, self._lower, self._upper)
        terms = [(circles.p_factor[:, None], x[..., circles.p])]
        terms.append((circles.q_factor[:, None], x[..., circles.q]))
        self._always(terms, circles.rating, self._used[..., None] & circles.cuts[:, None])

    def _always(
        self, terms: Sequence[Term], bound: ArrayLike, used: Bools, sums: Sequence[Term] = ()
    ) -> tuple[Ints, Ints]:
        """Rows that hold at all positions. Returns them, and the worst case of each term."""
        model = self._model
        least = np.where(np.arange(used.shape[1]) == 0, -np.inf, 0.0)[:, None]
        worst = model.variables(least, np.inf, where=used)
        model.add_le([*terms, (-1.0, worst)], sums=sums, where=used)
        return model.add_le([], bound, sums=[(1.0, worst.swapaxes(1, 2))], where=used[:, 0]), worst

    def _within(self, values: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        _, worst = self._always([(1.0, values)], upper, values != ABSENT)
        rest: list[Term] = [(1.0, worst[:, 1:].swapaxes(1, 2)), (-1.0, values.swapaxes(1, 2))]
        self._model.add_le([], -np.asarray(lower), sums=rest)

    def add_storages(self) -> tuple[Ints, Ints]:
        """The convex model (6). Returns the coefficients of the energies and of their gains."""
        model = self._model
        storage = self._model.storage
        past = self._past[..., None]
        power = self.controls[..., : storage.count]
        used = self._used[..., None]
        gain = model.variables(-np.inf, np.inf, power.shape, where=used)
        energy = model.variables(-np.inf, np.inf, power.shape, where=past)
        first = np.full(power.shape[1:], ABSENT)
        first[0] = add_start(model)[0]
        before = np.concatenate([first[None], energy[:-1]])
        model.add_eq([(1.0, energy), (-storage.retention, before), (-1.0, gain)], where=past)
        self._within(energy, storage.least[1:], storage.most[1:])
        model.add_eq(
            [(1.0, gain), (-storage.charging_slope[:, None], power)], where=used & ~storage.lossy
        )
        for slope in (storage.charging_slope, storage.discharging_slope):
            self._always([(1.0, gain), (-slope[:, None], power)], 0.0, used & storage.lossy)
        for slope, base in storage.waste_lines():
            self._always([(-1.0, gain), (slope[:, None], power)], -base, used & storage.lossy)
        return energy, gain

    def add_grid(self) -> None:
        model = self._model
        cuts = self._model.approximation.cuts
        band = self._band
        period = cuts.period
        size = row_sizes(model, cuts)
        factor = cuts.edge_factor
        x = self.controls[period]
        own = self._own[period]
        used = self._used[period]
        sensitivity = (cuts.sensitivity / size[:, None])[:, None]
        bound = -cuts.offset / size
        exact = (factor != 0) & model.network.linear
        upper = factor > 0
        # The lower edge is position 0 and the upper one position 1, whatever came before.
        varying = used & ~(own & (factor != 0)[:, None]) & ~exact[:, None]
        sums = [(sensitivity[:, None], x[:, :, None])]
        self.rows = self._always([], bound[:, None], varying[..., None], sums)[0][:, 0]
        model.add_terms(self.rows, factor, band.at(period, cuts.side))
        model.add_terms(self.rows[upper, None], sensitivity[upper, 0], x[own][upper])
        self.slack = model.add_slack(self.rows, model.approximation.slack_price)
        # Without losses the import itself is affine: the position is the setpoint's own.
        chosen = np.flatnonzero(exact & ~upper)
        constant = np.zeros(own[chosen].shape)
        constant[:, 0] = bound[chosen]
        rows = model.add_eq(
            [], constant, sums=[(sensitivity[chosen], x[chosen])], where=used[chosen]
        )
        p_min = band.p_min[period[chosen]]
        p_max = band.p_max[period[chosen]]
        model.add_terms(rows[:, 0], -1.0, p_min)
        model.add_terms(rows[own[chosen]], 1.0, p_min)
        model.add_terms(rows[own[chosen]], -1.0, p_max)

    def separation_points(self, solution: Solution) -> SeparationPoints:
        network = self._model.network
        parts = []
        for t, terms in enumerate(solution[self.controls]):
            earlier = terms[1:][(self._used & ~self._own)[t, 1:]]
            for side in (LOWER, UPPER):
                vertices = network.worst_vertices(t, terms[0] + side * terms[t + 1], earlier)
                parts.append((np.full(len(vertices), t), np.full(len(vertices), side), vertices))
        period, sides, points = map(np.concatenate, zip(*parts, strict=True))
        edge = solution[self._band.at(period, sides)]
        return SeparationPoints(network.flow(period, points), sides, edge, np.arange(len(period)))

    def positions(self, solution: Solution) -> Floats:
        return solution[self.controls]


METHOD = Method(solve, AffinePlan, needs_convex_storage=True)
