"""The worst case of a network model's limits, while some of its controls lie anywhere in a box."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from .base import Flow, Network, distinct_points
from .limits import FIRST_GRID_LIMIT
from .screening import SEARCH_ACCURACY
from .worst_case import Box, Samples, worst_case


class Scenarios:
    """The power flows that were solved for K points, each with its own box.

    `excess` is a (K, limits) bound on the limits that were searched, and for the others the highest
    value seen. `row` says in which of the `flows` that is, and `owner` whose each flow is.
    """

    def __init__(self, network: Network, flows: Flow, ends: Ints, columns: slice) -> None:
        """The (2, K) rows `ends` of the `flows` are opposite vertices of these `columns` of x."""
        self._network = network
        self.ends = ends
        self.columns = columns
        self._origin = flows.x[ends[0]]
        self.flows = flows
        self.owner = np.full(len(flows.x), -1)
        self.owner[ends] = np.arange(ends.shape[1])
        self.excess = flows.excess[ends].max(axis=0)
        second_is_worse = flows.excess[ends[1]] > flows.excess[ends[0]]
        self.row = np.where(second_is_worse, ends[1, :, None], ends[0, :, None])

    def search(self, box: Box, room: Floats, *, reversible: Bools | bool = False) -> None:
        """Search each limit that this (K, limits) `room` above its ends could break.

        A convex limit can have a worst case of its own near either end. A current that is
        `reversible` within the (K, k) `box` can have another in its other direction.
        """
        network = self._network
        at_ends = self.flows.excess[self.ends]
        near = (room > network.tolerance / 10) & (at_ends + room > -network.tolerance)
        near[..., :FIRST_GRID_LIMIT] = room[:, :FIRST_GRID_LIMIT] > 0
        near &= self.flows.solved[self.ends, None].all(axis=0)
        if network.case.inverters is None:  # whose curves bend every limit both ways
            near &= network.limits.convex | (self.ends[..., None] == self.row)
        end, point, limit = np.nonzero(near)
        if not len(point):
            return
        worst = self._ascend(self.ends[end, point], limit, box[point])

        mirrored = np.flatnonzero(np.broadcast_to(reversible, room.shape)[point, limit])
        if len(mirrored):
            their_box = box[point[mirrored]]
            starts = self._solve(point[mirrored], their_box.opposite(worst[mirrored]))
            self._ascend(starts, limit[mirrored], their_box)

    def with_bounds(self) -> Flow:
        """All flows, with each bound in the place of the excess that it was derived from."""
        excess = self.flows.excess.copy()
        np.put_along_axis(excess, self.row, self.excess, axis=0)
        return replace(self.flows, excess=excess)

    def _ascend(self, starts: Ints, limits: Ints, box: Box) -> Floats:
        """Search one limit from each of these rows. Returns the (R, k) worst scenarios."""
        points = self.owner[starts]
        best_row = starts.copy()

        def measure(searches: Ints, scenario: Floats) -> Samples:
            rows = self._solve(points[searches], scenario)
            samples = self._samples(rows, limits[searches])
            higher = samples.value > self.flows.excess[best_row[searches], limits[searches]]
            best_row[searches[higher]] = rows[higher]
            return samples

        def accuracy(excess: Floats) -> Floats:
            network = self._network
            of_limit = SEARCH_ACCURACY * np.abs(excess) * (not network.linear)
            of_limit = of_limit.clip(min=network.tolerance / 10)
            return np.where(limits < FIRST_GRID_LIMIT, network.controls.tolerance / 10, of_limit)

        best, bound = worst_case(measure, self._samples(starts, limits), box, accuracy)
        order = np.argsort(bound)  # of two searches for one limit, the higher is written last
        order = order[bound[order] > self.excess[points[order], limits[order]]]
        self.excess[points[order], limits[order]] = bound[order]
        self.row[points[order], limits[order]] = best_row[order]
        return best.point

    def _samples(self, rows: Ints, limits: Ints) -> Samples:
        slopes_in = partial(self._network.sensitivities, points=rows, limits=limits)
        x, slopes = self._network.ascent(self.flows, rows, slopes_in)
        # A scenario without a power flow ends its search: nothing is worse.
        slopes = slopes[:, self.columns] * self.flows.solved[rows, None]
        return Samples(x[:, self.columns], self.flows.excess[rows, limits], slopes)

    def _solve(self, points: Ints, scenario: Floats) -> Ints:
        """The rows of new flows, one for each of these points. All limits take note of them."""
        x = self._origin[points]
        x[:, self.columns] = scenario
        periods = self.flows.periods[self.ends[0, points]]
        distinct, place = distinct_points(points, x)
        new = self._network.flow(periods[distinct], x[distinct])
        first_row = len(self.flows.x)
        for row, point in enumerate(points[distinct].tolist()):
            worse = new.excess[row] > self.excess[point]
            self.excess[point, worse] = new.excess[row, worse]
            self.row[point, worse] = first_row + row
        self.flows += new
        self.owner = np.r_[self.owner, points[distinct]]
        return first_row + place
