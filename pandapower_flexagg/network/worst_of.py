"""The worst of several models of one grid, limit by limit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.case import Case
from .base import Flow, Network, SlopesIn, Wrap
from .controls import Controls
from .limits import FIRST_GRID_LIMIT
from .wrappers import Wrapper


class WorstOf(Wrapper):
    """Every model's limits must hold. They have the same rows, and the first gives the import.

    A point's state is its flow in each model, and which model is the worst for each limit.
    """

    def __init__(self, models: Sequence[Network]) -> None:
        super().__init__(models[0])
        self._models = tuple(models)
        self.linear = all(model.linear for model in models)
        self.convex = all(model.convex for model in models)
        self.most_moves = min(model.most_moves for model in models)

    def flow(self, periods: Ints, x: Floats) -> Flow:
        flows = [model.flow(periods, x) for model in self._models]
        solved = np.array([flow.solved for flow in flows])
        excess = np.array([flow.excess for flow in flows])
        worst = excess.argmax(axis=0)
        worst[:, :FIRST_GRID_LIMIT] = 0
        # Without a power flow in some model, its stand-in is the whole answer.
        first_unsolved = solved.argmin(axis=0)
        all_solved = np.asarray(solved.all(axis=0))
        worst[~all_solved] = first_unsolved[~all_solved, None]
        points = np.arange(len(x))
        state = np.empty(len(x), object)
        for point in range(len(x)):
            state[point] = [flow[[point]] for flow in flows], worst[point]
        return replace(
            flows[0],
            x=np.array([flow.x for flow in flows])[first_unsolved, points],
            excess=np.take_along_axis(excess, worst[None], axis=0)[0],
            solved=all_solved,
            state=state,
        )

    def sensitivities(self, flow: Flow, points: Ints, limits: Ints) -> Floats:
        worst = np.array([worst for _, worst in flow.state])[points, limits]
        slopes = np.empty((len(points), self.controls.count))
        for number in np.unique(worst):
            rows = worst == number
            own_flow = self._flow_in(number, flow)
            slopes[rows] = self._models[number].sensitivities(own_flow, points[rows], limits[rows])
        return slopes

    def quantity_sensitivities(self, flow: Flow, points: Ints, quantities: Ints) -> Floats:
        return self.inner.quantity_sensitivities(self._flow_in(0, flow), points, quantities)

    def ascent(self, flow: Flow, points: Ints, slopes_in: SlopesIn) -> tuple[Floats, Floats]:
        return Network.ascent(self, flow, points, slopes_in)

    def worst_vertices(self, period: int, origin: Floats, moves: Floats) -> Floats:
        return np.vstack([model.worst_vertices(period, origin, moves) for model in self._models])

    def under(self, case: Case, controls: Controls) -> Network:
        return WorstOf([model.under(case, controls) for model in self._models])

    def with_innermost(self, wrap: Wrap, points: Floats) -> Network:
        return WorstOf([model.with_innermost(wrap, points) for model in self._models])

    @property
    def nested(self) -> bool:
        return False

    @property
    def physical(self) -> Network:
        models = [model.physical for model in self._models]
        return self if tuple(models) == self._models else WorstOf(models)

    @staticmethod
    def _flow_in(model: int, flow: Flow) -> Flow:
        return Flow.joined([flows[model] for flows, _ in flow.state])
