"""The intact grid and the grids after outages, as one model whose points must suit them all.

Their limits stand side by side in one table. A model is solved only in the periods in which one of
its limits can be reached, and only those limits are listed: see `WorstOf.screened`.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.case import Case, Outage
from ..core.stacked import Stacked
from ..errors import InfeasibleError
from .base import Flow, Network, SlopesIn
from .controls import Controls
from .disturbances import reachable_limits
from .limits import FIRST_GRID_LIMIT, Limits
from .outages import case_after, controls_after
from .wrappers import Wrapper

Result = TypeVar("Result")

_NOT_SOLVED = -1  # in the place of a row


@dataclass(frozen=True)
class Part:
    """One of the models."""

    model: Network
    outage: Outage | None
    limits: Ints  # those of its rows that count
    periods: Bools  # (T) in which they do

    @classmethod
    def of(cls, model: Network, outage: Outage | None) -> Part:
        """The import counts only in the intact grid."""
        first = 0 if outage is None else FIRST_GRID_LIMIT
        periods = np.ones(model.case.periods, bool)
        return cls(model, outage, np.arange(first, model.limits.count), periods)


@dataclass(frozen=True, eq=False)
class Piece:
    """One part's share of a flow."""

    part: int
    flow: Flow
    rows: Ints  # where its points stand among all


@dataclass(frozen=True)
class _State(Stacked):
    """(K, parts) the `Piece` that has each point, and its row there."""

    piece: np.ndarray
    row: Ints


class _Column(NamedTuple):
    """(limits) the part that each belongs to, and its row in that part's own table."""

    part: Ints
    limit: Ints


class WorstOf(Wrapper):
    """The first part is the intact grid. Wrappers go inside this one, by `each`."""

    def __init__(self, parts: Sequence[Part]) -> None:
        super().__init__(parts[0].model)
        self.parts = tuple(parts)
        models = [part.model for part in parts]
        self.linear = all(model.linear for model in models)
        self.convex = all(model.convex for model in models)
        self.most_moves = min(model.most_moves for model in models)
        self.limits = Limits.joined(
            [model.limits for model in models],
            rows=[part.limits for part in parts],
            outages=[str(part.outage.element) if part.outage else "" for part in parts],
        )
        sizes = [len(part.limits) for part in parts]
        self._first = np.r_[0, np.cumsum(sizes)]
        self._column = _Column(
            part=np.repeat(np.arange(len(parts)), sizes),
            limit=np.concatenate([part.limits for part in parts]),
        )

    @property
    def intact(self) -> Network:
        return self.inner

    def with_intact(self, model: Network) -> Network:
        return WorstOf([replace(self.parts[0], model=model), *self.parts[1:]])

    def each(self, change: Callable[[Network], Network]) -> Network:
        parts = [replace(part, model=change(part.model)) for part in self.parts]
        is_same = all(new.model is old.model for new, old in zip(parts, self.parts, strict=True))
        return self if is_same else WorstOf(parts)

    def screened(self) -> Network:
        """Without what no operation of the devices can bring near a limit."""
        parts = [self.parts[0]]
        for part in self.parts[1:]:
            reachable = _named(part, reachable_limits, part.model)[:, part.limits]
            if reachable.any():
                limits = part.limits[reachable.any(axis=0)]
                parts.append(replace(part, limits=limits, periods=reachable.max(axis=1)))
        return WorstOf(parts) if len(parts) > 1 else self.inner

    def flow(self, periods: Ints, x: Floats) -> Flow:
        """Without a power flow in some model, its stand-in is solved in all."""
        solved = np.ones(len(x), bool)
        for _ in self.parts:
            pieces = self._pieces(periods, x)
            stand_ins = x.copy()
            for piece in reversed(pieces):
                failed = ~piece.flow.solved
                stand_ins[piece.rows[failed]] = piece.flow.x[failed]
                solved[piece.rows[failed]] = False
            if np.array_equal(stand_ins, x):
                break
            x = stand_ins
        return replace(self.joined(pieces), solved=solved)

    def _pieces(self, periods: Ints, x: Floats) -> list[Piece]:
        pieces = []
        for number, part in enumerate(self.parts):
            rows = np.flatnonzero(part.periods[periods])
            if len(rows) or not number:
                flow = _named(part, part.model.flow, periods[rows], x[rows])
                pieces.append(Piece(number, flow, rows))
        return pieces

    def joined(self, pieces: Sequence[Piece]) -> Flow:
        """A limit's excess is -inf at the points that its own model has not solved."""
        count = 1 + max(int(piece.rows.max(initial=-1)) for piece in pieces)
        shape = (count, len(self.parts))
        flow = Flow(
            periods=np.zeros(count, int),
            x=np.zeros((count, self.controls.count)),
            values=np.zeros((count, self.layout.count)),
            excess=np.full((count, self.limits.count), -np.inf),
            solved=np.ones(count, bool),
            state=_State(np.empty(shape, object), np.full(shape, _NOT_SOLVED)),
        )
        for piece in reversed(pieces):
            rows = piece.rows
            columns = slice(self._first[piece.part], self._first[piece.part + 1])
            flow.periods[rows] = piece.flow.periods
            flow.x[rows] = piece.flow.x
            flow.excess[rows, columns] = piece.flow.excess[:, self.parts[piece.part].limits]
            flow.solved[rows] &= piece.flow.solved
            flow.state.piece[rows, piece.part] = piece
            flow.state.row[rows, piece.part] = np.arange(len(rows))
        flow.values[pieces[0].rows] = pieces[0].flow.values
        return flow

    def sensitivities(self, flow: Flow, points: Ints, limits: Ints) -> Floats:
        slopes = np.zeros((len(points), self.controls.count))
        for piece, chosen, rows in _by_piece(flow, points, self._column.part[limits]):
            own_limits = self._column.limit[limits[chosen]]
            model = self.parts[piece.part].model
            slopes[chosen] = model.sensitivities(piece.flow, rows, own_limits)
        return slopes

    def quantity_sensitivities(self, flow: Flow, points: Ints, quantities: Ints) -> Floats:
        slopes = np.zeros((len(points), self.controls.count))
        for piece, chosen, rows in _by_piece(flow, points, np.zeros(len(points), int)):
            slopes[chosen] = self.inner.quantity_sensitivities(piece.flow, rows, quantities[chosen])
        return slopes

    def reading(self, period: Ints, limit: Ints, excess: Floats) -> Floats:
        values = np.empty(len(limit))
        for number, part in enumerate(self.parts):
            own = self._column.part[limit] == number
            own_limits = self._column.limit[limit[own]]
            values[own] = part.model.reading(period[own], own_limits, excess[own])
        return values

    def ascent(self, flow: Flow, points: Ints, slopes_in: SlopesIn) -> tuple[Floats, Floats]:
        return Network.ascent(self, flow, points, slopes_in)

    def worst_vertices(self, period: int, origin: Floats, moves: Floats) -> Floats:
        models = [part.model for part in self.parts if part.periods[period]]
        vertices = [model.worst_vertices(period, origin, moves) for model in models]
        return np.unique(np.vstack(vertices), axis=0)

    def under(self, case: Case, controls: Controls) -> Network:
        other = copy.copy(self)
        other.inner = self.inner.under(case, controls)
        other.case = case
        other.controls = controls
        parts = [replace(self.parts[0], model=other.inner)]
        for part in self.parts[1:]:
            assert part.outage is not None and part.periods.all()  # screening needs the powers
            after = case_after(case, part.outage), controls_after(controls, part.outage)
            parts.append(replace(part, model=part.model.under(*after)))
        other.parts = tuple(parts)
        return other

    @property
    def nested(self) -> bool:
        return False

    @property
    def physical(self) -> Network:
        return self.each(lambda model: model.physical)


def _by_piece(flow: Flow, points: Ints, parts: Ints) -> list[tuple[Piece, Ints, Ints]]:
    """Each piece that has some of these points in these parts: which of them, and in what rows."""
    pieces = flow.state.piece[points, parts]
    rows = flow.state.row[points, parts]
    found = []
    for piece in dict.fromkeys(pieces[rows != _NOT_SOLVED]):
        chosen = np.flatnonzero(pieces == piece)
        found.append((piece, chosen, rows[chosen]))
    return found


def _named(part: Part, call: Callable[..., Result], *arguments: object) -> Result:
    """A grid without any power flow is reported with its outage."""
    try:
        return call(*arguments)
    except InfeasibleError as error:
        if part.outage is None:
            raise
        raise InfeasibleError(f"After the outage of {part.outage.element}: {error}") from None
