"""Separation: asking the network model which limits a solution breaks, and making cuts of them.

Cuts of convex limits stay valid, so they pile up. The other limits (the upper edge, high voltages)
have one *tangent*, which errs on the safe side and follows the solution. It must hold at both
edges, or the points between them could break the limit. Only in a narrow window does each edge get
its own; `holes` then checks the points between.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..formulation.cuts import LOWER, Cuts, SeparationPoints
from ..network.base import Flow, Network
from ..network.limits import FIRST_GRID_LIMIT, IMPORT_AT_LEAST, IMPORT_AT_MOST
from .tuning import Tuning

_FAR_MW = 1e15


@dataclass(frozen=True)
class Finding:
    broken: Bools  # (T, 2) where a grid limit may not hold
    changed: bool  # a cut that matters was added or moved
    loose: bool  # a cut that matters was well off the true value


class _Readings:
    """The true excess of all limits, and that of the cuts, at a solution's separation points."""

    def __init__(self, network: Network, cuts: Cuts, points: SeparationPoints) -> None:
        flow = points.flow
        lower = points.side == LOWER
        self.excess = excess = flow.excess.copy()  # imports count from the edge they must reach
        excess[:, IMPORT_AT_MOST] -= np.where(lower, points.edge, np.inf)
        excess[:, IMPORT_AT_LEAST] += np.where(lower, -np.inf, points.edge)
        # (T, 2, limits) the worst excess on each side, and at which point
        self.worst = np.full((network.case.periods, 2, excess.shape[1]), -np.inf)
        self.worst_at = np.zeros(self.worst.shape, np.int64)
        # (R, 2) each cut's highest value on each side, and where; (R) its value at `worst_at`
        self.peak = np.full((len(cuts), 2), -np.inf)
        self.peak_at = np.zeros((len(cuts), 2), int)
        self.at_worst = np.full(len(cuts), -np.inf)
        offset = cuts.offset
        edge_factor = cuts.edge_factor
        for slot in np.unique(2 * flow.periods + points.side):
            period, side = divmod(slot, 2)
            here = np.flatnonzero((flow.periods == period) & (points.side == side))
            rows = np.flatnonzero(cuts.period == period)
            worst = excess[here].argmax(axis=0)
            self.worst[period, side] = excess[here].max(axis=0)
            self.worst_at[period, side] = here[worst]
            values = flow.x[here] @ cuts.sensitivity[rows].T + offset[rows]
            values += points.edge[here, None] * edge_factor[rows]
            self.peak[rows, side] = values.max(axis=0)
            self.peak_at[rows, side] = here[values.argmax(axis=0)]
            own = np.flatnonzero(cuts.side[rows] == side)
            self.at_worst[rows[own]] = values[worst[cuts.limit[rows[own]]], own]


class Separator:
    """Keeps the cuts of one problem."""

    def __init__(self, network: Network, tuning: Tuning, ends: Floats | None = None) -> None:
        """Devices other than storages stay at the (T, 2, m) `ends` while no limit binds."""
        self._network = network
        self.tuning = tuning
        limits = network.limits
        controls = network.controls
        periods = network.case.periods
        self.cuts = Cuts.none(controls.count)
        self.split = np.zeros((periods, limits.count), bool)  # with a tangent for each edge
        self.never_split = np.zeros(periods, bool)
        self.missed = np.zeros((periods, 2), bool)  # edges that have missed the baseline
        self._convex = limits.convex | network.convex
        self._tolerance = np.full(limits.count, network.tolerance)
        self._tolerance[:FIRST_GRID_LIMIT] = controls.tolerance / 4
        # A cut that is off by less than this is not worth another iteration.
        self._precision = 10 * self._tolerance
        self._precision[:FIRST_GRID_LIMIT] = controls.span * (5e-6 if network.convex else 1e-4)
        self._pivot: Flow | None = None
        self._on_limit = np.zeros((periods, limits.count), bool)
        self._ends = controls.extremes(idle_storage=True) if ends is None else ends

    def pivot_on(self, baseline: Flow) -> None:
        """Where this flow of all periods lies on a convex limit, let the cuts pass through it.

        Moves along the limit break it only by their losses, so plain tangents would merely halve
        them, again and again.
        """
        self._pivot = baseline
        self._on_limit = (baseline.excess > -self.tuning.settled_step) & self._network.limits.convex
        self._on_limit[:, :FIRST_GRID_LIMIT] = False

    def seed(self) -> None:
        """Start with the imports, and with the limits that extreme operation breaks."""
        extremes = self._network.controls.extremes(idle_storage=False)
        self.visit(self._ends, imports=True)
        self.visit(extremes, imports=False)
        if self._network.nested and np.isinf(self.tuning.thinning_from):
            self.visit(extremes[:, ::-1], imports=False)

    def visit(self, x: Floats, *, imports: bool) -> None:
        """Add cuts at (T, 2, m) points. With `imports`, also for those, and tangents move there."""
        period, side = np.divmod(np.arange(2 * len(x)), 2)
        edge = np.where((side == LOWER) == imports, -_FAR_MW, _FAR_MW)
        flow = self._network.flow(period, x[period, side])
        self.refine(SeparationPoints(flow, side, edge, period), follow=imports, may_split=False)

    def bounds(self) -> tuple[Floats, Floats]:
        """(T, 2, m) of the controls. Where no limit binds, only the storages have a choice."""
        network = self._network
        controls = self._network.controls
        free = self.cuts.congested(network.case.periods) | self.missed | self.tuning.weigh_losses
        free = np.repeat(free[..., None], controls.count, axis=2)
        free[..., : controls.storages] = True
        free[..., controls.devices :] &= network.has_voltages
        lower = controls.lower[:, None]
        upper = controls.upper[:, None]
        return np.where(free, lower, self._ends), np.where(free, upper, self._ends)

    def refine(
        self,
        points: SeparationPoints,
        *,
        strict: bool = False,
        follow: bool = True,
        may_split: bool = True,
        pile_imports: bool = True,
    ) -> Finding:
        """Add cuts, and let tangents `follow`. When `strict`, no error of a cut is too small."""
        network = self._network
        cuts = self.cuts
        flow = points.flow
        seen = _Readings(network, cuts, points)
        tolerance = self._tolerance
        precision = (tolerance if strict else self._precision)[cuts.limit]
        place = (cuts.period, cuts.side, cuts.limit)
        every = np.arange(len(cuts))
        peak = seen.peak[every, cuts.side]
        peak_at = seen.peak_at[every, cuts.side]
        in_use = np.isfinite(peak) & (cuts.limit >= 0)
        convex = in_use & self._convex[cuts.limit]
        tangent = in_use & ~self._convex[cuts.limit]
        broken = np.asarray((seen.worst > tolerance)[..., FIRST_GRID_LIMIT:].any(axis=2))
        broken[flow.periods[~flow.solved], points.side[~flow.solved]] = True

        # Convex limits get a cut where they are worse than their cuts say.
        known = np.zeros(seen.worst.shape)
        np.maximum.at(known, tuple(each[convex] for each in place), seen.at_worst[convex])
        error = seen.worst - known
        source = seen.worst_at.copy()
        wanted = self._thinned(seen.worst) & (error > tolerance)
        fresh = wanted.copy()
        fresh[tuple(each[tangent] for each in place)] = False
        changed = fresh.any()
        loose = (fresh & (error > self._precision)).any()
        obsolete = np.zeros(len(cuts), bool)
        if not network.linear:
            # Far from where it was made, even such a cut can overstate its limit.
            true = seen.excess[peak_at, cuts.limit]
            wrong = convex & follow & (peak > np.maximum(true, -2 * precision) + precision)
            wrong &= ~(
                self._on_limit[cuts.period, cuts.limit] & (peak < true + self.tuning.unsettled)
            )
            idle = (peak < -10 * precision) | ((cuts.edge_factor != 0) & (not pile_imports))
            obsolete = wrong | (convex & wanted[place] & idle)
            renewed = wrong & ~wanted[place]
            source[tuple(each[renewed] for each in place)] = peak_at[renewed]
            wanted[tuple(each[renewed] for each in place)] = True
            changed = changed or wrong.any()
            loose = loose or wrong.any()

        # Tangents move to the worst point, and spread to the other edge if they fail there.
        if follow:
            spread = self._spread(seen, tangent & (cuts.edge_factor == 0), precision, may_split)
            broken[cuts.period[spread], 1 - cuts.side[spread]] = True
            wanted[cuts.period[spread], 1 - cuts.side[spread], cuts.limit[spread]] = True
            failing = tangent & (cuts.edge_factor == 0) & (peak > tolerance[cuts.limit])
            broken[cuts.period[failing], cuts.side[failing]] = True
            wanted[tuple(each[tangent] for each in place)] = True
            obsolete = obsolete | tangent
        else:
            wanted[cuts.period[tangent], :, cuts.limit[tangent]] = False
        common = ~(self._convex | self.split)[:, None]
        worse = np.take_along_axis(source, seen.worst.argmax(axis=1)[:, None], axis=1)
        source = np.where(common, worse, source)
        touches = tangent & (source[place] == seen.worst_at[place])
        off = np.abs(seen.at_worst[touches] - seen.worst[place][touches])
        off *= np.maximum(peak, seen.worst[place])[touches] > -precision[touches]
        changed |= (off > tolerance[cuts.limit[touches]]).any() or (follow and spread.any())
        loose |= (off > precision[touches]).any()

        _, side, limit = np.nonzero(wanted)
        new = self.cuts_at(flow, source[wanted], side, limit)
        if not strict and new.sensitivity[fresh[wanted]].size > self.tuning.thinning_from:
            new = new[~new.nearly_implied(fresh[wanted], self.tuning.most_parallel)]
        self.cuts = cuts[~obsolete] + new
        if may_split and not flow.solved.all():
            self.cuts = self.cuts + self._against_collapse(points)
            changed = True
            loose = True
        return Finding(broken, bool(changed), bool(loose))

    def cuts_at(self, flow: Flow, points: Ints, side: Ints, limit: Ints) -> Cuts:
        if not len(points):
            return self.cuts[points]
        slopes = self._network.sensitivities(flow, points, limit)
        cuts = Cuts.at(flow, points, side, limit, slopes, self.tuning.least_sensitivity)
        if self._pivot is None:
            return cuts
        pivot = self._pivot
        at = cuts.period
        through = pivot.excess[at, limit] - (slopes * pivot.x[at]).sum(axis=1)
        # A tangent that passes far from it is of another place, such as the flow's other direction.
        near = self._on_limit[at, limit] & (through - cuts.offset < self.tuning.unsettled)
        return replace(cuts, offset=np.where(near, np.maximum(cuts.offset, through), cuts.offset))

    def _thinned(self, worst: Floats) -> Bools:
        """The broken limits; of very many, those that no neighbour exceeds."""
        broken = worst > self._tolerance
        network = self._network
        if (
            broken[..., FIRST_GRID_LIMIT:].sum() * network.controls.count
            > self.tuning.thinning_from
        ):
            for period, side in np.argwhere(broken.any(axis=2)):
                peaks = network.limits.peaks(
                    np.flatnonzero(broken[period, side]), worst[period, side]
                )
                broken[period, side] = False
                broken[period, side, peaks] = True
        return broken

    def _spread(self, seen: _Readings, tangent: Bools, precision: Floats, may_split: bool) -> Bools:
        """Which tangents fail at the other edge, unless that gets its own."""
        cuts = self.cuts
        every = np.arange(len(self.cuts))
        tolerance = self._network.tolerance
        there = seen.peak[every, 1 - cuts.side]
        at = seen.peak_at[every, 1 - cuts.side]
        binding = np.flatnonzero(tangent & (there > -precision) & ~self.never_split[cuts.period])
        if may_split and len(binding):
            period = cuts.period[binding]
            limit = cuts.limit[binding]
            wasted = there[binding] - seen.excess[at[binding], limit]
            narrow = (
                wasted
                > self.tuning.wasted_window * self._network.windows[period, limit] + tolerance
            )
            self.split[period[narrow], limit[narrow]] = True
        return tangent & (there > tolerance) & ~self.split[cuts.period, cuts.limit]

    def _against_collapse(self, points: SeparationPoints) -> Cuts:
        """Where no limit rules out a point without a power flow, keep the losses from growing.

        The flow is then that of a nearer point. Near collapse, the losses rise straight toward it.
        """
        flow = points.flow
        within = (flow.excess[:, FIRST_GRID_LIMIT:] <= self._network.tolerance).all(axis=1)
        lost = np.flatnonzero(~flow.solved & within)
        cuts = self.cuts_at(flow, lost, points.side[lost], np.full(len(lost), IMPORT_AT_MOST))
        losses = cuts.sensitivity - self._network.controls.unit.real[cuts.period]
        cuts = Cuts.at(flow, lost, cuts.side, cuts.limit, losses, self.tuning.least_sensitivity)
        offset = cuts.offset - cuts.excess
        none = np.zeros(len(lost))
        return replace(cuts, limit=-1 + 0 * lost, offset=offset, excess=none)
