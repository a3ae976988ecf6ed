"""Rows that each hold for a span of time, laid over the periods of a horizon."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from .arrays import Floats, Ints

_HOUR_NS = pd.Timedelta(hours=1).value
_DAY_NS = pd.Timedelta(days=1).value
# Markets have moved from hours to quarter hours. A whole day of even steps is no gap.
_STEPS_OF_A_RESOLUTION = 23


@dataclass(frozen=True)
class Horizon:
    """The periods that values are wanted for."""

    index: pd.Index
    hours: float | None = None  # needed only for a single period
    block_starts: pd.Index | None = None

    @property
    def step(self) -> pd.Timedelta | None:
        """The length of a period with times, where anything tells it."""
        if len(self.index) > 1:
            return self.index[1] - self.index[0]
        if self.hours is not None and 0 < self.hours < np.inf:
            return pd.Timedelta(hours=self.hours).round("s")
        if self.index.freq is not None:
            return self.index[0] + self.index.freq - self.index[0]
        return None

    @property
    def edges(self) -> Ints:
        """Every period's start, and the last one's end. A period of unknown length is a moment."""
        starts = _instants(self.index)
        length_ns = self.step.value if self.step else 1
        return np.append(starts, starts[-1] + length_ns)


@dataclass(frozen=True)
class Spans:
    """When rows begin and, if they say so, end. They may come in any order."""

    starts: pd.DatetimeIndex
    ends: pd.DatetimeIndex | None = None
    written: pd.DatetimeIndex | None = None  # the starts on the clock that they were written in


@dataclass(frozen=True)
class Cover:
    """The rows that reach into a horizon, by time."""

    rows: Ints
    starts: Ints
    ends: Ints
    horizon: Horizon

    @property
    def first_gap(self) -> pd.Timestamp | None:
        """The first time that no row holds for."""
        edges = self.horizon.edges
        reached = np.maximum.accumulate(np.append(edges[0], self.ends))
        gaps = reached[reached < np.append(self.starts, edges[-1])]
        if not len(gaps):
            return None
        return self.horizon.index[0] + pd.Timedelta(int(gaps[0] - edges[0]))

    @property
    def first_overlap(self) -> tuple[int, int] | None:
        """The first two rows that hold for the same time."""
        places = np.flatnonzero(self.starts[1:] < self.ends[:-1])
        if not len(places):
            return None
        return int(self.rows[places[0]]), int(self.rows[places[0] + 1])

    @property
    def longest(self) -> pd.Timedelta:
        return pd.Timedelta(int((self.ends - self.starts).max()))

    def means(self, values: Floats) -> Floats:
        """Each period's mean of the `values` of `rows`, which have no gap or overlap."""
        edges = self.horizon.edges
        cuts = np.union1d(edges, self.starts[1:])
        period = np.searchsorted(edges, cuts[:-1], side="right") - 1
        row = np.searchsorted(self.starts, cuts[:-1], side="right") - 1
        share = np.diff(cuts) / np.diff(edges)[period]
        return sp.csr_array((share, (period, row))) @ values


def cover(spans: Spans, horizon: Horizon) -> Cover:
    """Find the rows that matter. The times of both must have a zone, or neither."""
    starts = _instants(spans.starts)
    ends = _implied_ends(spans, horizon) if spans.ends is None else _instants(spans.ends)
    edges = horizon.edges
    rows = np.flatnonzero((starts < edges[-1]) & (ends > edges[0]))
    rows = rows[np.argsort(starts[rows], kind="stable")]
    return Cover(rows=rows, starts=starts[rows], ends=ends[rows], horizon=horizon)


def minutes(length: dt.timedelta) -> str:
    """A length of time, for messages."""
    return f"{length.total_seconds() / 60:g} min"


class _Clock(NamedTuple):
    """What a clock shows at each start, and its zone if that is known."""

    times: Ints
    zone: dt.tzinfo | None = None


def _instants(times: pd.Index) -> Ints:
    """Nanoseconds since 1970."""
    return times.as_unit("ns").asi8


def _implied_ends(spans: Spans, horizon: Horizon) -> Ints:
    """A row lasts for the rows' own step, not until the next one: that would fill gaps."""
    starts, distinct, repeats = np.unique(
        _instants(spans.starts), return_index=True, return_inverse=True
    )
    edges = horizon.edges
    blocks = horizon.block_starts
    if blocks is not None and np.array_equal(starts, _instants(blocks)):
        return np.append(starts[1:], edges[-1])[repeats]
    if len(starts) < 2:
        # A lone row has no step. It holds throughout, unless it is left over from another day.
        return np.where(edges[0] - starts < _DAY_NS, edges[-1], starts)[repeats]

    clock = _steadiest_clock(spans, distinct, horizon)
    steps = np.diff(clock.times)
    first = max(int(np.searchsorted(starts, edges[0], side="right")) - 1, 0)
    nearby = steps[first : np.searchsorted(starts, edges[-1])]
    usual = int(nearby.min(initial=_most_common(steps)))
    lengths = _lengths(steps, usual)
    ends = starts + lengths
    if clock.zone is not None:
        local = pd.DatetimeIndex(clock.times + lengths)
        first_pass = np.ones(len(local), bool)
        ends = _instants(local.tz_localize(clock.zone, first_pass, nonexistent="shift_forward"))
    ends[:-1] = np.where(steps <= lengths[:-1], starts[1:], ends[:-1])
    return ends[repeats]


def _lengths(steps: Ints, usual: int) -> Ints:
    """The usual step for every row, except within long runs of another one."""
    run = np.append(0, np.cumsum(steps[1:] != steps[:-1]))
    in_long_run = np.bincount(run)[run] >= _STEPS_OF_A_RESOLUTION
    lengths = np.full(len(steps) + 1, usual)
    closes_run = in_long_run & (np.append(steps[1:], steps[-1]) >= steps)
    lengths[1:][closes_run] = steps[closes_run]
    lengths[:-1][in_long_run] = steps[in_long_run]
    return lengths


def _steadiest_clock(spans: Spans, rows: Ints, horizon: Horizon) -> _Clock:
    """Hours pass evenly through a clock change, but blocks and days follow the local clock."""
    starts = spans.starts[rows]
    universal = _Clock(_instants(starts))
    if starts.tz is None or _most_common(np.diff(universal.times)) <= _HOUR_NS:
        return universal
    clocks = [
        _Clock(_instants(starts.tz_convert(zone).tz_localize(None)), zone)
        for zone in (horizon.index.tz, starts.tz)
    ]
    if spans.written is not None:
        clocks.append(_Clock(_instants(spans.written[rows])))
    rising = [clock for clock in clocks if (np.diff(clock.times) > 0).all()]
    return min([*rising, universal], key=_odd_steps)


def _odd_steps(clock: _Clock) -> int:
    steps = np.diff(clock.times)
    return int((steps != _most_common(steps)).sum())


def _most_common(steps: Ints) -> int:
    """The shortest, among equally common ones."""
    sizes, counts = np.unique(steps, return_counts=True)
    return int(sizes[counts.argmax()])
