"""The grid's rows that a program needs, found where its solutions broke a limit."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from ..network.base import Flow, Network
from ..network.limits import FIRST_GRID_LIMIT, IMPORT_AT_LEAST, IMPORT_AT_MOST
from ..reading.case import Bools, Floats, Ints

LOW, HIGH = 0, 1  # the side of an operating point: which edge of the band it serves
_ROWS_WITHOUT_THINNING = 200
_FAR_MW = 1e15
_LEAST_SLOPE = 0.1  # of a sparse row's steepest
# With many devices, a little room on every row saves whole rounds of solving.
_LARGE_CURRENT_MARGIN, _LARGE_VOLTAGE_MARGIN, _LARGE_IMPORT_MARGIN = 1e-3, 2e-5, 5e-4


@dataclass(frozen=True)
class Probes:
    """Points at which a solution must obey the grid."""

    flow: Flow
    side: Ints
    edge: Floats  # the import that each must reach
    origin: Ints  # the operating point that each belongs to


@dataclass
class Finding:
    """What the network model says about a solution."""

    broken: bool = False  # a grid limit does not hold
    changed: bool = False  # a row that matters was added or moved
    loose: bool = False  # a row that matters was well off the true value
    # Rows to make: probe, limit, sides.
    new: list[tuple[int, int, Bools]] = field(default_factory=list, repr=False)


class Cuts:
    """Rows `slopes @ x + offset <= 0`, each for one limit and period, and one or both sides.

    Rows of convex limits stay valid, so they pile up. The others have one tangent per period,
    which follows the solution. It must hold at both edges, or the points between would be unsafe.
    """

    def __init__(self, network: Network, *, large: bool, hasty: bool, sparse: bool) -> None:
        self._network, self._sparse = network, sparse
        self._thin = large or not network.linear  # with losses, the rounds come anyway
        self._approximate = hasty and (sparse or not network.linear)
        limits, controls = network.limits, network.controls
        self.weighs_reactive_losses = not self._approximate
        self.period, self.limit = np.zeros((2, 0), np.int64)
        self._slopes, self._offsets = np.zeros((0, controls.count)), np.zeros((0, 2))
        self.sides = np.zeros((0, 2), bool)
        self._lasting = limits.convex | network.convex
        self._tolerance = np.full(limits.count, network.tolerance)
        self._tolerance[:FIRST_GRID_LIMIT] = controls.tolerance / 4
        self._precision = 10 * self._tolerance
        self._precision[:FIRST_GRID_LIMIT] = controls.span * (5e-6 if network.convex else 1e-4)
        self._first_margin = np.where(limits.is_voltage, 1e-4, 2e-3)
        self._first_margin[:FIRST_GRID_LIMIT] *= controls.span
        self.clear_margins()

    def clear_margins(self) -> None:
        """`margin` is the room that rows keep, where tangents have proved too hopeful."""
        network = self._network
        self.margin = np.zeros((network.case.periods, network.limits.count))
        if self._approximate:
            self.margin += _LARGE_CURRENT_MARGIN * network.limits.is_current
            self.margin += _LARGE_VOLTAGE_MARGIN * network.limits.is_voltage
            self.margin[:, IMPORT_AT_MOST] = _LARGE_IMPORT_MARGIN * network.controls.span

    def rows(self, chosen: Ints) -> tuple[Floats, Floats]:
        """Slopes and offsets. A sparse row holds its faint entries at where it was made."""
        slopes = self._slopes[chosen]
        if self._sparse:
            slopes = _main_entries(slopes, self.limit[chosen])
        return slopes, self._offsets[chosen, int(self._sparse)]

    @contextmanager
    def sparsely(self, wanted: bool) -> Iterator[bool]:
        """Make rows sparse if that is `wanted` and drops most of their entries; says whether."""
        grid, before = self.limit >= FIRST_GRID_LIMIT, self._sparse
        main = _main_entries(self._slopes[grid], self.limit[grid])
        wanted &= bool(2 * np.count_nonzero(main) < np.count_nonzero(self._slopes[grid]))
        self._sparse = before or wanted
        try:
            yield wanted and not before
        finally:
            self._sparse = before

    def congested(self) -> Bools:
        """(T, 2) which sides have a row for a grid limit."""
        congested = np.zeros((self._network.case.periods, 2), bool)
        grid = self.limit >= FIRST_GRID_LIMIT
        np.logical_or.at(congested, self.period[grid], self.sides[grid])
        return congested

    def pairs(self, period: Ints, side: Ints) -> tuple[Ints, Ints]:
        """Every point with every row that applies to it."""
        row, row_side = np.nonzero(self.sides)
        key = 2 * self.period[row] + row_side
        order = np.argsort(key, kind="stable")
        first = np.searchsorted(key[order], 2 * period + side, "left")
        last = np.searchsorted(key[order], 2 * period + side, "right")
        point = np.repeat(np.arange(len(period)), last - first)
        skipped = np.cumsum(last - first) - last
        return point, row[order][np.arange(len(point)) - skipped[point]]

    def seed(self) -> None:
        """Start with the imports, and with the limits that extreme operation breaks."""
        self._visit_extremes(1.0, idle_storage=True)
        self._visit_extremes(1.0, idle_storage=False)

    def seed_opposites(self) -> None:
        """Give each side the limits of the other's extreme too: more rows, but fewer rounds."""
        self._visit_extremes(-1.0, idle_storage=False)

    def ignore_reactive_losses(self) -> None:
        """Start the imports' rows afresh, with no slope in reactive power.

        Against a baseline, a tangent's tiny gain can drive it from end to end in every round.
        """
        self.weighs_reactive_losses = False
        self._keep(self.limit >= FIRST_GRID_LIMIT)
        self.clear_margins()
        self._visit_extremes(1.0, idle_storage=True)

    def _keep(self, kept: Bools) -> None:
        self.period, self.limit, self.sides = self.period[kept], self.limit[kept], self.sides[kept]
        self._slopes, self._offsets = self._slopes[kept], self._offsets[kept]

    def _visit_extremes(self, way: float, *, idle_storage: bool) -> None:
        network, periods = self._network, self._network.case.periods
        period, side = np.tile(np.arange(periods), 2), np.repeat([LOW, HIGH], periods)
        ends = [network.controls.extreme(each, idle_storage=idle_storage) for each in (-way, way)]
        # An edge beyond reach yields the imports' rows, which are best taken with idle storages.
        edge = np.where((side == LOW) == idle_storage, -_FAR_MW, _FAR_MW)
        self.refine(Probes(network.flow(period, np.vstack(ends)), side, edge, period), follow=False)

    def refine(self, probes: Probes, *, closing: bool = False, follow: bool = True) -> Finding:
        """Add rows, and let tangents `follow`. When `closing`, hopeful rows also gain a margin."""
        flow, finding = probes.flow, Finding()
        obsolete = np.zeros(len(self.period), bool)
        broken = flow.excess > self._tolerance
        broken[:, :FIRST_GRID_LIMIT] = False
        finding.broken = bool(broken.any())
        thin = self._thin and broken.sum() > _ROWS_WITHOUT_THINNING
        for period in np.unique(flow.periods):
            points = np.flatnonzero(flow.periods == period)
            rows = np.flatnonzero(self.period == period)
            low, edge = probes.side[points] == LOW, probes.edge[points]
            shift = np.zeros((len(points), len(self._lasting)))
            shift[:, IMPORT_AT_MOST] = np.where(low, -edge, -np.inf)
            shift[:, IMPORT_AT_LEAST] = np.where(low, -np.inf, edge)
            slopes, offset = self.rows(rows)
            modelled = flow.x[points] @ slopes.T + offset
            view = _View(
                period,
                points,
                low,
                rows,
                flow.excess[points] + shift,
                modelled + shift[:, self.limit[rows]],
            )
            if follow:
                self._move_tangents(view, finding, obsolete, closing)
            if follow and not self._network.linear:
                self._withdraw(view, finding, obsolete)
            self._add_rows(view, finding, obsolete, closing, thin)
        self._store(flow, finding, obsolete)
        return finding

    def _move_tangents(self, view: _View, finding: Finding, obsolete: Bools, closing: bool) -> None:
        for column in np.flatnonzero(~self._lasting[self.limit[view.rows]]):
            row = view.rows[column]
            limit, modelled = self.limit[row], view.modelled[:, column]
            true, tolerance = view.excess[:, limit], self._tolerance[limit]
            worst = int(np.argmax(true))
            if np.isinf(true[worst]):
                continue
            beyond = np.maximum(true, modelled) > tolerance
            sides = self.sides[row] | [beyond[view.low].any(), beyond[~view.low].any()]
            spread = bool((sides != self.sides[row]).any())
            error = abs(modelled[worst] - true[worst])
            if not spread and error <= tolerance:
                continue
            obsolete[row] = True
            finding.new.append((view.points[worst], limit, sides))
            reach = max(modelled.max(), true[worst]) + self.margin[view.period, limit]
            matters = bool(reach > -self._precision[limit])
            finding.broken |= spread
            finding.changed |= spread or matters
            finding.loose |= matters and bool(error > self._precision[limit])
            if closing and true[worst] > tolerance:
                self._widen_margin(view.period, limit, true[worst])

    def _withdraw(self, view: _View, finding: Finding, obsolete: Bools) -> None:
        """Renew binding rows that overstate their limit: far from where it was made, one can."""
        limits, own = self.limit[view.rows], self.sides[view.rows][:, np.where(view.low, LOW, HIGH)]
        modelled = np.where(own.T, view.modelled, -np.inf)
        nearest = modelled.argmax(axis=0)
        value, true = modelled[nearest, np.arange(len(limits))], view.excess[nearest, limits]
        allowed = 10 * self._first_margin[limits] if self._sparse else self._precision[limits]
        binding = value + self.margin[view.period, limits] > -self._precision[limits]
        for column in np.flatnonzero(self._lasting[limits] & binding & (value > true + allowed)):
            row = view.rows[column]
            obsolete[row], view.modelled[:, column] = True, -np.inf
            finding.changed = finding.loose = True
            # For a broken limit, `_add_rows` makes the new one.
            if true[column] <= self._tolerance[limits[column]]:
                finding.new.append((view.points[nearest[column]], limits[column], self.sides[row]))

    def _add_rows(
        self, view: _View, finding: Finding, obsolete: Bools, closing: bool, thin: bool
    ) -> None:
        limit_of_row, tangents = self.limit[view.rows], dict[int, Bools]()
        has_tangent = np.zeros(len(self._lasting), bool)
        has_tangent[limit_of_row] = ~self._lasting[limit_of_row]
        for side, members in ((LOW, np.flatnonzero(view.low)), (HIGH, np.flatnonzero(~view.low))):
            worst = view.excess[members].max(axis=0, initial=-np.inf)
            limits = np.flatnonzero(worst > self._tolerance)
            limits = self._network.limits.peaks(limits, worst) if thin else limits
            for limit in limits[~has_tangent[limits]]:
                member = members[np.argmax(view.excess[members, limit])]
                known = (limit_of_row == limit) & self.sides[view.rows, side]
                error = worst[limit] - view.modelled[member, known].max(initial=0.0)
                if error <= self._tolerance[limit]:
                    continue
                finding.changed = True
                finding.loose |= bool(error > self._precision[limit])
                if limit in tangents:
                    tangents[limit][side] = True
                    continue
                finding.new.append((view.points[member], limit, np.arange(2) == side))
                if not self._lasting[limit]:
                    tangents[limit] = finding.new[-1][2]
                if closing and known.any():
                    self._widen_margin(view.period, limit, error)
                if self._approximate:
                    room = view.modelled[members].max(axis=0) + self.margin[view.period, limit]
                    obsolete[view.rows[known & (room < -self._tolerance[limit])]] = True

    def _widen_margin(self, period: int, limit: int, error: float) -> None:
        """By the error, but in steps: a large one is mostly cured by the new row itself."""
        margin = self.margin[period, limit]
        self.margin[period, limit] = min(margin + error, max(3 * margin, self._first_margin[limit]))

    def _store(self, flow: Flow, finding: Finding, obsolete: Bools) -> None:
        if not finding.new:
            return
        points, limits, sides = map(np.array, zip(*finding.new, strict=True))
        slopes = self._network.slopes(flow, points, limits)
        if not self.weighs_reactive_losses:
            slopes[limits < FIRST_GRID_LIMIT, self._network.controls.devices :] = 0.0
        offset = flow.excess[points, limits] - (slopes * flow.x[points]).sum(axis=1)
        anchored = offset + ((slopes - _main_entries(slopes, limits)) * flow.x[points]).sum(axis=1)
        self._keep(~obsolete)
        self.period = np.r_[self.period, flow.periods[points]]
        self.limit = np.r_[self.limit, limits]
        self._slopes = np.vstack([self._slopes, slopes])
        self._offsets = np.vstack([self._offsets, np.c_[offset, anchored]])
        self.sides = np.vstack([self.sides, sides])


def _main_entries(slopes: Floats, limits: Ints) -> Floats:
    steepest = np.abs(slopes).max(axis=1, keepdims=True, initial=0.0)
    faint = (np.abs(slopes) < _LEAST_SLOPE * steepest) & (limits >= FIRST_GRID_LIMIT)[:, None]
    return np.where(faint, 0.0, slopes)


@dataclass(frozen=True)
class _View:
    """The probes and rows of one period. Imports are counted from the edge they must reach."""

    period: int
    points: Ints
    low: Bools
    rows: Ints
    excess: Floats  # (points, limits) true
    modelled: Floats  # (points, rows)
