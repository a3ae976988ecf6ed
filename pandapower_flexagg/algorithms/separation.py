"""Separation: asking the network model which limits a solution breaks, and making cuts of them.

A cut is the tangent of one limit's excess at one point. There are two kinds.

- A *convex* limit (a current, a low voltage, the lower edge) lies above its tangents, or very
  nearly. They *pile up*, and close in on the limit from outside.
- A *concave* limit (a high voltage, the upper edge) lies below its tangents. One of them is already
  safe, but too cautious far from where it was made. So it has one *moving tangent*, which follows
  the solution. That must hold at both edges, or the points between them could break the limit. Only
  in a narrow window does each edge get its own; `holes` then checks the points between.

In a network model that calls itself `convex`, every limit is of the first kind, and whatever holds
at both edges holds between them. Offers run on such a model unless they have tap controllers:
`network.anchored` has replaced their concave limits by fixed tangents.

Cuts only steer the search. A result is safe because the network model has accepted its points.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..formulation.cuts import AGAINST_COLLAPSE, LOWER, UPPER, Cuts, SeparationPoints
from ..network.base import Flow, Network
from ..network.limits import FIRST_GRID_LIMIT, IMPORT_AT_LEAST, IMPORT_AT_MOST
from .readings import Readings
from .tuning import Tuning

# Of a limit's excess; see `Separator.pivot_on`.
_ON_THE_LIMIT = 1e-4
_MOST_PIVOT_SHIFT = 0.03
_NOT_BINDING = 10  # times the precision of a separation, by which a cut is slack


@dataclass
class Finding:
    """What one separation has shown."""

    broken: Bools  # (T, 2) where a grid limit may not hold
    changed: bool = False  # a cut that matters was added or moved
    inaccurate: bool = False  # a cut that matters was well off the true value


class _Round:
    """The work sheet of one separation. Arrays of R entries are about the cuts before it."""

    def __init__(self, cuts: Cuts, seen: Readings, is_convex: Bools, broken: Bools) -> None:
        self.cuts = cuts
        self.seen = seen
        self.finding = Finding(broken)
        # Each cut's highest value among the points that it applies to, and which point has it
        own_side = np.arange(len(cuts)), cuts.side
        self.peak = seen.peak[own_side]
        self.peak_at = seen.peak_at[own_side]
        in_use = np.isfinite(self.peak) & (cuts.limit != AGAINST_COLLAPSE)
        self.piled = in_use & is_convex[cuts.limit]
        self.moving = in_use & ~is_convex[cuts.limit]
        self.obsolete = np.zeros(len(cuts), bool)
        # By period, side and limit:
        self.wanted = np.zeros(seen.worst.shape, bool)  # whether it gets a new cut
        self.point = seen.worst_at.copy()  # at which point
        self.added = self.wanted.copy()  # whether that is one more, and not an old one made anew

    def place(self, chosen: Bools | slice = np.s_[:]) -> tuple[Ints, Ints, Ints]:
        """The period, side and limit of these cuts."""
        return self.cuts.period[chosen], self.cuts.side[chosen], self.cuts.limit[chosen]


class Separator:
    """Keeps the cuts of one problem."""

    def __init__(self, network: Network, tuning: Tuning, held_at: Floats | None = None) -> None:
        """For the (T, 2, m) points `held_at`, see `bounds`. By default they are the extremes."""
        self._network = network
        self.tuning = tuning
        limits = network.limits
        controls = network.controls
        periods = network.case.periods
        self.held_at = controls.extremes(idle_storage=True) if held_at is None else held_at
        self.cuts = Cuts.none(controls.count)
        self.split = np.zeros((periods, limits.count), bool)  # with a moving tangent for each edge
        self.never_split = np.zeros(periods, bool)
        # Edges that need all devices, such as those that have crossed or missed the baseline
        self.needs_all = np.zeros((periods, 2), bool)
        self.always_free = np.arange(controls.count) < controls.storages  # (m) see `bounds`
        self._is_convex = limits.convex | network.convex
        self._tolerance = np.full(limits.count, network.tolerance)
        self._tolerance[:FIRST_GRID_LIMIT] = controls.tolerance / 4
        # A cut that is off by less than this is not worth another iteration.
        self._precision = 10 * self._tolerance
        self._precision[:FIRST_GRID_LIMIT] = controls.span * (5e-6 if network.convex else 1e-4)
        self._pivot: Flow | None = None
        self._pivoted = np.zeros((periods, limits.count), bool)

    def bounds(self, cuts: Cuts) -> tuple[Floats, Floats]:
        """(T, 2, m) of the controls, per period and side, in a program with these cuts.

        A control is held until it enters the cut of a grid limit there, or a storage anywhere.
        At an edge it is held flat out, since it has no energy to save. Some are `always_free`,
        and with `weigh_losses` all.
        """
        network = self._network
        controls = network.controls
        free = cuts.involved(network.case.periods)
        free[..., : controls.storages] = free[..., : controls.storages].any(axis=(0, 1))
        # A rating ties a device's P to its Q.
        with_q = np.r_[controls.reactive, controls.devices : controls.count]
        free[..., with_q] |= cuts.congested(network.case.periods)[..., None]
        free |= self.always_free | self.needs_all[..., None] | self.tuning.weigh_losses
        free[..., controls.devices :] &= network.has_voltages
        lower = np.where(free, controls.lower[:, None], self.held_at)
        upper = np.where(free, controls.upper[:, None], self.held_at)
        return lower, upper

    def pivot_on(self, baseline: Flow) -> None:
        """Where this flow of all periods lies on a convex limit, let the cuts pass through it.

        A move along the limit breaks it only by its losses. A plain tangent at its end cuts off
        half of that move, the next one a quarter, and so on without end.
        """
        self._pivot = baseline
        self._pivoted = (baseline.excess > -_ON_THE_LIMIT) & self._network.limits.convex
        self._pivoted[:, :FIRST_GRID_LIMIT] = False

    def linearise_at(self, x: Floats) -> None:
        """Cut the imports and the broken limits at (T, 2, m) points, and move tangents there."""
        flow, side = self._flow_of_slots(x)
        beyond_reach = max(self._network.controls.span, 1.0)
        lowest = flow.excess[:, IMPORT_AT_MOST] - beyond_reach
        highest = -flow.excess[:, IMPORT_AT_LEAST] + beyond_reach
        edge = np.where(side == LOWER, lowest, highest)
        self.separate(SeparationPoints(flow, side, edge, flow.periods), may_split=False)

    def cut_off(self, x: Floats) -> None:
        """Only add cuts for the grid limits that these (T, 2, m) points break."""
        flow, side = self._flow_of_slots(x)
        any_import = np.where(side == LOWER, np.inf, -np.inf)
        points = SeparationPoints(flow, side, any_import, flow.periods)
        self.separate(points, move_tangents=False, may_split=False)

    def _flow_of_slots(self, x: Floats) -> tuple[Flow, Ints]:
        period, side = np.divmod(np.arange(2 * len(x)), 2)
        return self._network.flow(period, x[period, side]), side

    def separate(
        self,
        points: SeparationPoints,
        *,
        strict: bool = False,
        move_tangents: bool = True,
        may_split: bool = True,
        pile_imports: bool = True,
    ) -> Finding:
        """Compare the true limits at these points with the cuts, and renew the cuts.

        Each step below marks on a work sheet which cuts go, and where new ones are wanted. A later
        step may overrule an earlier one, and a moving tangent that fails counts as a broken limit.

        strict
            For confirming: no error of a cut is too small to mend, and nearly parallel cuts are all
            kept. Of very many broken limits, still only each neighbourhood's worst gets a cut.
        move_tangents
            False where the points are only probes, far from any solution.
        may_split
            Whether the points are a solution's, and its dispatch may leave the line between them.
            Only then does a narrow window get two tangents, and a diverged point a cut of its own.
        pile_imports
            If False, the lower edge keeps only its newest cut, which keeps a coarse solve small.
        """
        flow = points.flow
        seen = Readings(self._network.case.periods, self.cuts, points)
        broken = np.asarray((seen.worst > self._tolerance)[..., FIRST_GRID_LIMIT:].any(axis=2))
        broken[flow.periods[~flow.solved], points.side[~flow.solved]] = True
        work = _Round(self.cuts, seen, self._is_convex, broken)
        precision = (self._tolerance if strict else self._precision)[self.cuts.limit]

        self._want_cuts_where_broken(work)
        if not self._network.linear:
            self._drop_superseded_cuts(work, precision, pile_imports=pile_imports)
        if move_tangents and not self._network.linear:
            self._renew_overstating_cuts(work, precision)
        if move_tangents:
            self._move_tangents(work, precision, may_split=may_split)
        else:
            work.wanted[work.cuts.period[work.moving], :, work.cuts.limit[work.moving]] = False
        self._place_tangents(work)
        self._judge_old_tangents(work, precision)

        self.cuts = self.cuts[~work.obsolete] + self._new_cuts(work, flow, strict=strict)
        if may_split and not flow.solved.all():
            self.cuts += self._cuts_against_collapse(points)
            return Finding(broken, changed=True, inaccurate=True)
        return work.finding

    def _want_cuts_where_broken(self, work: _Round) -> None:
        """A limit gets a cut where it is broken, and worse than its piled cuts say."""
        worst = work.seen.worst
        piled = work.place(work.piled)
        error = worst.copy()
        np.minimum.at(error, piled, worst[piled] - work.seen.at_worst[work.piled].clip(min=0))
        work.wanted = self._worst_among_neighbours(worst) & (error > self._tolerance)
        work.added = work.wanted.copy()
        work.added[work.place(work.moving)] = False
        work.finding.changed = bool(work.added.any())
        work.finding.inaccurate = bool((work.added & (error > self._precision)).any())

    def _worst_among_neighbours(self, worst: Floats) -> Bools:
        """The broken limits; of very many, only those that no neighbour exceeds."""
        network = self._network
        broken = worst > self._tolerance
        entries = broken[..., FIRST_GRID_LIMIT:].sum() * network.controls.count
        if entries > self.tuning.thinning_from:
            for period, side in np.argwhere(broken.any(axis=2)):
                limits = np.flatnonzero(broken[period, side])
                broken[period, side] = False
                broken[period, side, network.limits.peaks(limits, worst[period, side])] = True
        return broken

    def _drop_superseded_cuts(self, work: _Round, precision: Floats, *, pile_imports: bool) -> None:
        """A limit that gets a new cut loses those that do not bind, which keeps programs small."""
        dispensable = work.peak < -_NOT_BINDING * precision
        if not pile_imports:
            dispensable |= ~work.cuts.of_grid
        work.obsolete |= work.piled & work.wanted[work.place()] & dispensable

    def _renew_overstating_cuts(self, work: _Round, precision: Floats) -> None:
        """Limits are only nearly convex: far from where it was made, a cut can overstate one."""
        cuts = work.cuts
        true = work.seen.excess(work.peak_at, cuts.limit)
        may_bind = work.peak > -precision
        overstates = work.piled & may_bind & (work.peak > true + precision)
        by_design = self._pivoted[cuts.period, cuts.limit]
        overstates &= ~(by_design & (work.peak < true + _MOST_PIVOT_SHIFT))
        if not overstates.any():
            return
        renewed = overstates & ~work.wanted[work.place()]
        work.obsolete |= overstates
        work.wanted[work.place(renewed)] = True
        work.point[work.place(renewed)] = work.peak_at[renewed]
        work.finding.changed = work.finding.inaccurate = True

    def _move_tangents(self, work: _Round, precision: Floats, *, may_split: bool) -> None:
        """Make every moving tangent anew. One that fails at the other edge is added there too."""
        cuts = work.cuts
        of_grid = work.moving & cuts.of_grid
        other_side = np.arange(len(cuts)), 1 - cuts.side
        at_other_edge = work.seen.peak[other_side]
        if may_split:
            binds_there = of_grid & (at_other_edge > -precision) & ~self.never_split[cuts.period]
            true = work.seen.excess(work.seen.peak_at[other_side], cuts.limit)
            self._split_windows(cuts[binds_there], at_other_edge[binds_there] - true[binds_there])

        fails_there = of_grid & (at_other_edge > self._network.tolerance)
        fails_there &= ~self.split[cuts.period, cuts.limit]
        period, side, limit = work.place(fails_there)
        work.finding.broken[period, 1 - side] = True
        work.wanted[period, 1 - side, limit] = True
        work.finding.changed |= bool(fails_there.any())

        period, side, _ = work.place(of_grid & (work.peak > self._tolerance[cuts.limit]))
        work.finding.broken[period, side] = True
        work.wanted[work.place(work.moving)] = True
        work.obsolete |= work.moving

    def _split_windows(self, tangents: Cuts, wasted: Floats) -> None:
        """Give each edge its own tangent, where a common one wastes much of a narrow window."""
        if not len(tangents):
            return
        window = self._network.limits.windows[tangents.period, tangents.limit]
        narrow = wasted > self.tuning.wasted_window * window + self._network.tolerance
        self.split[tangents.period[narrow], tangents.limit[narrow]] = True

    def _place_tangents(self, work: _Round) -> None:
        """A tangent that both edges have in common is made at the worse of their points."""
        seen = work.seen
        is_common = ~(self._is_convex | self.split)[:, None]
        upper_is_worse = seen.worst[:, UPPER] > seen.worst[:, LOWER]
        at_worse_edge = np.where(upper_is_worse, work.point[:, UPPER], work.point[:, LOWER])
        np.copyto(work.point, at_worse_edge[:, None], where=is_common)

    def _judge_old_tangents(self, work: _Round, precision: Floats) -> None:
        """Another solve is due if a tangent that may bind was off where its successor is made."""
        seen = work.seen
        place = work.place()
        true = seen.worst[place]
        matters = work.moving & (work.point[place] == seen.worst_at[place])
        matters &= np.maximum(work.peak, true) > -precision
        error = np.abs(seen.at_worst[matters] - true[matters])
        work.finding.changed |= bool((error > self._tolerance[work.cuts.limit[matters]]).any())
        work.finding.inaccurate |= bool((error > precision[matters]).any())

    def _new_cuts(self, work: _Round, flow: Flow, *, strict: bool) -> Cuts:
        _, side, limit = np.nonzero(work.wanted)
        new = self.cuts_at(flow, work.point[work.wanted].astype(int), side, limit)
        added = work.added[work.wanted]
        if strict or new.sensitivity[added].size <= self.tuning.thinning_from:
            return new
        return new[~new.nearly_implied(added, self.tuning.most_parallel)]

    def cuts_at(self, flow: Flow, points: Ints, side: Ints, limit: Ints) -> Cuts:
        """The tangents of one limit at one point each, for these sides."""
        if not len(points):
            return self.cuts[points]
        # Both edges often ask for the same tangent.
        _, first, place = np.unique(
            np.ravel_multi_index((points, limit), flow.excess.shape),
            return_index=True,
            return_inverse=True,
        )
        slopes = self._network.sensitivities(flow, points[first], limit[first])[place]
        cuts = Cuts.at(flow, points, side, limit, slopes, small=self.tuning.least_sensitivity)
        if self._pivot is None:
            return cuts
        pivot = self._pivot
        through_pivot = pivot.excess[cuts.period, limit] - (slopes * pivot.x[cuts.period]).sum(1)
        # A tangent that passes far from it is of another place, such as the flow's other direction.
        is_near = through_pivot - cuts.offset < _MOST_PIVOT_SHIFT
        shifted = self._pivoted[cuts.period, limit] & is_near & (through_pivot > cuts.offset)
        return replace(cuts, offset=np.where(shifted, through_pivot, cuts.offset))

    def _cuts_against_collapse(self, points: SeparationPoints) -> Cuts:
        """Where no limit rules out a point without a power flow, keep the losses from growing.

        The flow is then that of a nearer point. Near collapse, the losses rise straight toward it.
        """
        network = self._network
        flow = points.flow
        within = (flow.excess[:, FIRST_GRID_LIMIT:] <= network.tolerance).all(axis=1)
        lost = np.flatnonzero(~flow.solved & within)
        imports = self.cuts_at(flow, lost, points.side[lost], np.full(len(lost), IMPORT_AT_MOST))
        losses = imports.sensitivity - network.controls.unit.real[imports.period]
        small = self.tuning.least_sensitivity
        cuts = Cuts.at(flow, lost, imports.side, imports.limit, losses, small=small)
        return replace(
            cuts,
            limit=np.full(len(lost), AGAINST_COLLAPSE),
            offset=cuts.offset - cuts.excess,
            excess=np.zeros(len(lost)),
        )
