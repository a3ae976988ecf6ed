"""Operating points: device powers that obey the grid and reach an edge of the band."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..network.limits import FIRST_GRID_LIMIT, IMPORT_AT_LEAST, IMPORT_AT_MOST
from ..reading.case import Bools, Floats, Ints
from .cuts import LOW, Probes
from .forced import forced_flow
from .objectives import Edges
from .program import ABSENT, Program, Solution, Term
from .setting import Setting

_MARGIN_PRICE = 100.0  # margins give way only where the program would otherwise be infeasible
_REACTIVE_PRICE = 0.05  # per Mvar: above its usual worth in losses, below that against a limit
_VOLTAGE_RANGE = 0.02  # pu that weigh as much as a whole rating


@dataclass(frozen=True)
class GridRows:
    """Cuts scaled so that the most effective control counts in MW."""

    slopes: Floats
    bound: Floats
    margin: Floats
    edge_factor: Floats
    of_grid: Bools
    leverage: Floats  # from 0 to 1: how much of a say the devices have in the limit

    @classmethod
    def of(cls, setting: Setting, rows: Ints) -> GridRows:
        cuts, controls = setting.cuts, setting.controls
        period, limit, (slopes, offset) = cuts.period[rows], cuts.limit[rows], cuts.rows(rows)
        of_grid = limit >= FIRST_GRID_LIMIT
        moves = controls.upper[period] > controls.lower[period]
        size = np.abs(slopes * moves).max(axis=1, initial=0.0)
        size = np.where(of_grid, np.maximum(size, 1e-4 / max(controls.span, 1e-3)), 1.0)
        edge_factor = (limit == IMPORT_AT_LEAST) * 1.0 - (limit == IMPORT_AT_MOST)
        bound, margin = -offset / size, cuts.margin[period, limit] / size
        is_voltage = setting.network.limits.is_voltage[limit]
        leverage = np.clip(size * controls.span / np.where(is_voltage, _VOLTAGE_RANGE, 1), 0.01, 1)
        return cls(slopes / size[:, None], bound, margin, edge_factor, of_grid, leverage)

    def keep_margins(self, program: Program, rows: Ints) -> None:
        """For `rows` that were added with the bound less the margin."""
        program.relieve(rows, _MARGIN_PRICE, self.margin)


class Points:
    """K operating points. A LOW one imports at most its edge, a HIGH one at least."""

    def __init__(self, setting: Setting, program: Program, period: Ints, side: Ints) -> None:
        self._setting, self._program = setting, program
        self.period, self.side = period, side
        controls, count = setting.controls, setting.controls.storages
        self.tolerance = controls.tolerance
        self.direction = np.where(side == LOW, -1.0, 1.0)
        # A smooth loss makes reactive power matter everywhere, though very little.
        weigh_losses = not setting.network.linear and setting.cuts.weighs_reactive_losses
        self.free = setting.cuts.congested()[period, side] | weigh_losses
        self._uses_q = self.free & setting.network.has_voltages
        # Without a grid row, the best use of a device other than a storage is plain.
        ends = np.stack([controls.extreme(way, idle_storage=True) for way in (-1.0, 1.0)])
        chosen = np.tile(self.free[:, None], controls.count)
        chosen[:, :count], chosen[:, controls.devices :] = True, self._uses_q[:, None]
        self.x = program.variables(
            np.where(chosen, controls.lower[period], ends[side, period]),
            np.where(chosen, controls.upper[period], ends[side, period]),
        )
        self.power = self.x[:, :count]
        self._forced_to = np.full(self.power.shape, ABSENT)
        self.guard_rows = np.full(self.power.shape, ABSENT)

    @property
    def of_storages(self) -> Ints:
        """(2K, s) the storages' active powers, then their reactive ones."""
        controls, reactive = self._setting.controls, np.full(self.power.shape, ABSENT)
        stored = controls.reactive < controls.storages
        reactive[:, controls.reactive[stored]] = self.x[:, controls.devices :][:, stored]
        return np.vstack([self.power, reactive])

    def band_edges(self, edges: Edges) -> Ints:
        return np.where(self.side == LOW, edges.p_min[self.period], edges.p_max[self.period])

    def obey_grid(self, edge: Ints, forced_to: Ints | None = None) -> Ints:
        """Add the grid's rows, and return those that are limits of the grid.

        A storage's own state may force its power outward, as far as `forced_to`. Each row then
        also covers that range (the *guard*), with every other device staying as it is.
        """
        setting, program, count = self._setting, self._program, self._setting.controls.storages
        self._edge = edge
        self._forced_to = self._forced_to if forced_to is None else forced_to
        guarded = (self._forced_to != ABSENT) & self.free[:, None]
        forced = program.variables(0.0, np.inf, where=guarded)
        outward = self.direction[:, None]
        terms: list[Term] = [(outward, self._forced_to), (-outward, self.power), (-1.0, forced)]
        self.guard_rows = program.at_most(terms, where=guarded)

        point, row = setting.cuts.pairs(self.period, self.side)
        grid = GridRows.of(setting, row)
        guard = np.maximum(outward[point] * grid.slopes[:, :count], 0)
        sums = [(grid.slopes, self.x[point]), (guard, forced[point])]
        rows = program.at_most(
            [(grid.edge_factor, edge[point])], grid.bound - grid.margin, sums=sums
        )
        grid.keep_margins(program, rows)
        self.links = rows
        self.row_point, self.row_leverage = point[grid.of_grid], grid.leverage[grid.of_grid]

        circles = setting.controls.circles
        stored = np.flatnonzero(circles.p < count)
        circle_rows = program.at_most(
            [(circles.p_factor, self.x[:, circles.p]), (circles.q_factor, self.x[:, circles.q])],
            circles.rating,
            where=circles.cuts[self.period] & self._uses_q[:, None],
        )
        guard = np.maximum(outward * circles.p_factor[stored], 0)
        program.add_to(circle_rows[:, stored], guard, forced[:, circles.p[stored]])
        return rows[grid.of_grid]

    def spare_reactive_power(self) -> None:
        """Use it against limits only: chasing its small effect on losses takes many rounds."""
        controls, program = self._setting.controls, self._program
        q, rest = self.x[:, controls.devices :], controls.rest[self.period, controls.devices :]
        used = program.variables(0.0, np.inf, q.shape, where=self._uses_q[:, None])
        for sign in (1.0, -1.0):
            program.at_most([(sign, q), (-1.0, used)], sign * rest, where=used != ABSENT)
        program.minimise(_REACTIVE_PRICE, used)

    def probes(self, solution: Solution) -> Probes:
        outward = self.direction[:, None]
        beyond = np.maximum(outward * (solution[self._forced_to] - solution[self.power]), 0)
        beyond[(self._forced_to == ABSENT) | (beyond < 1e-8 * self._setting.controls.scale)] = 0
        origin, flow = forced_flow(
            self._setting.network,
            self.period,
            solution[self.x],
            outward * beyond,
            thrifty=self._setting.huge,
        )
        return Probes(flow, self.side[origin], solution[self._edge][origin], origin)
