"""Affine: every power is an affine function of where the setpoints so far lay in their bands.

With those positions scaled to [0, 1], a row `a0 + sum(a_s * position_s) <= b` holds for all of
them exactly when `a0 + sum(max(a_s, 0)) <= b`, so the whole method is one program.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..model.cuts import HIGH, LOW, Probes
from ..model.objectives import Edges, Objective
from ..model.points import GridRows
from ..model.program import ABSENT, Program, Solution, Term
from ..model.rounds import Outcome, settle
from ..model.setting import Setting
from ..reading.case import Bools, Floats, Ints

_MOST_COEFFICIENTS = 60_000


def affine(setting: Setting, objective: Objective) -> Outcome:
    periods, controls = setting.case.periods, setting.controls.count
    coefficients = periods * (periods + 1) // 2 * max(controls, 1)
    if coefficients > _MOST_COEFFICIENTS:
        raise InputError(
            f'method="affine" needs {coefficients:,} coefficients here and takes at most '
            f'{_MOST_COEFFICIENTS:,}. The methods "rectangular", "guarded" and "envelope" scale '
            "to any size."
        )
    policy = _Policy(setting)
    outcome = settle(setting, objective, policy)
    outcome.plan = policy.plan(outcome.solution)
    if periods > setting.network.most_moves + 1:
        outcome.doubts.append(
            f"With losses, the policy looks back {setting.network.most_moves:g} periods at most, "
            "so that the power flow can confirm each of its vertices."
        )
    return outcome


class _Policy:
    """Arrays have the axes (period, term, ...). Term 0 is the constant, 1 + s is position s."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        age = np.arange(setting.case.periods)[:, None] - np.arange(-1, setting.case.periods)
        self._past = age >= 0
        self._used = self._past & (age <= setting.network.most_moves)
        self._used[:, 0] = True
        self._own = age == 0

    def build(self, program: Program, edges: Edges) -> None:
        controls, self._edges, self._program = self._setting.controls, edges, program
        lower, upper = controls.lower[:, None], controls.upper[:, None]
        constant = (np.arange(self._used.shape[1]) == 0)[:, None]
        self._x = program.variables(
            np.where(constant, lower, lower - upper),
            np.where(constant, upper, upper - lower),
            where=self._used[..., None],
        )
        program.style = "supernodal"
        self._within(self._x, controls.lower, controls.upper)
        self._add_storages()
        self._add_grid()
        circles, cuts = controls.circles, controls.circles.cuts
        terms = [
            (circles.p_factor, self._x[..., circles.p]),
            (circles.q_factor, self._x[..., circles.q]),
        ]
        self._always(terms, circles.rating, self._used[..., None] & cuts[:, None])

    def _always(
        self, terms: Sequence[Term], bound: ArrayLike, used: Bools, sums: Sequence[Term] = ()
    ) -> tuple[Ints, Ints]:
        """Rows that hold at all positions. Returns them, and the worst case of each term."""
        program = self._program
        least = np.where(np.arange(used.shape[1]) == 0, -np.inf, 0.0)[:, None]
        worst = program.variables(least, np.inf, where=used)
        program.at_most([*terms, (-1.0, worst)], sums=sums, where=used)
        return program.at_most(
            [], bound, sums=[(1.0, worst.swapaxes(1, 2))], where=used[:, 0]
        ), worst

    def _within(self, values: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        _, worst = self._always([(1.0, values)], upper, values != ABSENT)
        rest: list[Term] = [(1.0, worst[:, 1:].swapaxes(1, 2)), (-1.0, values.swapaxes(1, 2))]
        self._program.at_most([], -np.asarray(lower), sums=rest)

    def _add_storages(self) -> None:
        program, storage = self._program, self._setting.storage
        power, used = self._x[..., : storage.count], self._used[..., None]
        self._gain = program.variables(-np.inf, np.inf, power.shape, where=used)
        self._energy = program.variables(-np.inf, np.inf, power.shape, where=self._past[..., None])
        first = np.full(power.shape[1:], ABSENT)
        first[0] = storage.starts(program)[0]
        before = np.concatenate([first[None], self._energy[:-1]])
        terms: list[Term] = [(1.0, self._energy), (-storage.retention, before), (-1.0, self._gain)]
        program.at_most(terms, where=self._past[..., None], equal=True)
        self._within(self._energy, storage.least, storage.capacity)
        lines = storage.gain_lines(np.arange(len(power)))
        ideal: list[Term] = [(1.0, self._gain), (-lines[0][1], power)]
        program.at_most(ideal, where=used & ~storage.lossy, equal=True)
        for sign, slope, base, _ in lines:
            slopes = np.broadcast_to(slope, storage.least.shape)[:, None]
            self._always(
                [(sign, self._gain), (-sign * slopes, power)], sign * base, used & storage.lossy
            )

    def _add_grid(self) -> None:
        setting, program, edges = self._setting, self._program, self._edges
        period = setting.cuts.period
        grid = GridRows.of(setting, np.arange(len(period)))
        x, own, slopes = self._x[period], self._own[period], grid.slopes[:, None]
        upper, lower = grid.edge_factor > 0, grid.edge_factor < 0
        edge = np.where(upper, edges.p_max[period], edges.p_min[period])
        exact = ~grid.of_grid & setting.network.linear
        # The lower edge is position 0 and the upper one position 1, whatever came before.
        varying = self._used[period] & ~(own & ~grid.of_grid[:, None]) & ~exact[:, None]
        rows, _ = self._always(
            [],
            (grid.bound - grid.margin)[:, None],
            varying[..., None],
            [(slopes[:, None], x[:, :, None])],
        )
        rows = rows[:, 0]
        grid.keep_margins(program, rows)
        program.add_to(rows, grid.edge_factor, edge)
        program.add_to(rows[upper, None], grid.slopes[upper], x[own][upper])
        # Without losses the import itself is affine: the position is the setpoint's own.
        chosen = np.flatnonzero(exact & lower)
        bound = np.zeros(own[chosen].shape)
        bound[:, 0] = grid.bound[chosen]
        rows = program.at_most(
            [],
            bound,
            sums=[(slopes[chosen], x[chosen])],
            where=self._used[period[chosen]],
            equal=True,
        )
        p_min, p_max = edges.p_min[period[chosen]], edges.p_max[period[chosen]]
        program.add_to(rows[:, 0], -1.0, p_min)
        program.add_to(rows[own[chosen]], 1.0, p_min)
        program.add_to(rows[own[chosen]], -1.0, p_max)

    def probes(self, solution: Solution) -> Probes:
        network, x, parts = self._setting.network, solution[self._x], []
        for t, terms in enumerate(x):
            earlier = terms[1:][(self._used & ~self._own)[t, 1:]]
            for side in (LOW, HIGH):
                vertices = network.worst_vertices(t, terms[0] + side * terms[t + 1], earlier)
                parts.append((np.full(len(vertices), t), np.full(len(vertices), side), vertices))
        period, sides, points = map(np.concatenate, zip(*parts, strict=True))
        edge = solution[
            np.where(sides == LOW, self._edges.p_min[period], self._edges.p_max[period])
        ]
        return Probes(network.flow(period, points), sides, edge, np.arange(len(period)))

    def plan(self, solution: Solution) -> dict[str, Floats]:
        energy, start = solution[self._energy], self._setting.storage.start
        return {
            "low": np.vstack([start, energy[:, 0] + np.minimum(energy[:, 1:], 0).sum(axis=1)]),
            "high": np.vstack([start, energy[:, 0] + np.maximum(energy[:, 1:], 0).sum(axis=1)]),
            "coefficients": solution[self._x],
            "gains": solution[self._gain],
        }
