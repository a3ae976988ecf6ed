"""The interface between network models and methods."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.case import Case
from ..core.loops import find_loop
from .controls import Controls
from .limits import FIRST_GRID_LIMIT, Limits
from .lossless import LinearGrid
from .quantities import Quantities


@dataclass(frozen=True)
class Flow:
    """The state of the grid at K operating points."""

    periods: Ints
    x: Floats  # (K, m); where not `solved`, a nearer point that stands in for it
    values: Floats  # (K, quantities)
    excess: Floats  # (K, limits)
    solved: Bools
    state: np.ndarray  # whatever the model needs to take slopes there

    def __getitem__(self, points: list[int] | Ints) -> Flow:
        return Flow(*(getattr(self, field.name)[points] for field in fields(self)))

    def __add__(self, other: Flow) -> Flow:
        parts = ((getattr(self, field.name), getattr(other, field.name)) for field in fields(self))
        return Flow(*map(np.concatenate, parts))


# The (R, m) gradients of R functions, each at its own point of a flow.
SlopesIn: TypeAlias = Callable[[Flow], Floats]


def distinct_points(periods: Ints, x: Floats) -> tuple[Ints, Ints]:
    """The first of each set of equal points, and every point's place among those.

    A schedule's two edges share their points, and an offer starts from such a pair.
    """
    seen: dict[tuple[int, bytes], int] = {}
    first = [seen.setdefault((t, x[k].tobytes()), k) for k, t in enumerate(periods.tolist())]
    return np.unique(np.array(first, int), return_inverse=True)


class Network(ABC):
    """Evaluates the grid's limits and imports at given points, and their slopes there.

    Methods build their programs from those slopes, so they need not know the model.
    """

    linear = False  # lossless, and bounded by finitely many rows
    convex = True  # no row ever has to be taken back, so optima are global
    most_moves: float = 6  # that `worst_vertices` can take
    tolerance = 1e-6  # of a limit's excess
    firm_import = False  # whether the import is the worst over disturbances; see `robust`
    note = ""  # for the user, where this is not quite the model that was asked for

    def __init__(
        self, case: Case, controls: Controls, voltage_measure: Callable[[Floats], Floats] | None
    ) -> None:
        self.case = case
        self.controls = controls
        self.layout = Quantities(case)
        self.limits = Limits(case, controls, self.layout, voltage_measure)
        self.has_voltages = voltage_measure is not None

    @abstractmethod
    def flow(self, periods: Ints, x: Floats) -> Flow:
        """Solve the model at the points `x`."""

    @abstractmethod
    def quantity_sensitivities(self, flow: Flow, points: Ints, quantities: Ints) -> Floats:
        """(R, m) gradients of one quantity at one point each."""

    @property
    @abstractmethod
    def storage_effect(self) -> Floats:
        """(quantities, s) about how far charging moves each quantity; flows are signed."""

    @property
    @abstractmethod
    def estimate(self) -> LinearGrid:
        """The lossless grid."""

    def under(self, case: Case, controls: Controls) -> Self:
        """The same grid with other powers and other limits of the devices."""
        other = copy.copy(self)
        other.case = case
        other.controls = controls
        other.limits = copy.copy(self.limits)
        return other

    def keeps_limits(self, flow: Flow, allowance: float = 1.0) -> Bools:
        """Which points have a power flow, within this many tolerances of the grid's limits."""
        within = flow.excess[:, FIRST_GRID_LIMIT:] <= allowance * self.tolerance
        return flow.solved & within.all(axis=1)

    def sensitivities(self, flow: Flow, points: Ints, limits: Ints) -> Floats:
        """(R, m) gradients of one limit's excess at one point each."""
        table = self.limits
        slopes = self.quantity_sensitivities(flow, points, table.quantity[limits])
        slopes *= table.factor[limits, None]
        return slopes + table.direct[limits].toarray() if table.direct.nnz else slopes

    def ascent(self, flow: Flow, points: Ints, slopes_in: SlopesIn) -> tuple[Floats, Floats]:
        """(R, m) from where, and along which slopes, to search for higher values than these."""
        return flow.x[points], slopes_in(flow)

    def exchange_sensitivities(self, flow: Flow) -> Floats:
        """(K, 2, m) gradients of the active and the reactive import."""
        layout = self.layout
        count = len(flow.x)
        quantities = np.r_[layout.imported, layout.slack_q[layout.counted]]
        points = np.repeat(np.arange(count), len(quantities))
        slopes = self.quantity_sensitivities(flow, points, np.tile(quantities, count))
        slopes = slopes.reshape(count, len(quantities), -1)
        return np.stack([slopes[:, 0], layout.slack_share[layout.counted] @ slopes[:, 1:]], axis=1)

    @cached_property
    def windows(self) -> Floats:
        """(T, limits) the room between each limit and the opposite one of the same quantity."""
        limits = self.limits
        keys = list(zip(limits.elements, limits.quantity, limits.name, strict=True))
        place = {key: i for i, key in enumerate(keys)}
        windows = np.full(limits.bound.shape, np.inf)
        for i, (element, quantity, name) in enumerate(keys):
            if name.startswith("min") and (j := place.get((element, quantity, "max" + name[3:]))):
                windows[:, i] = windows[:, j] = limits.bound[:, i] + limits.bound[:, j]
        return windows

    def voltage_reversal(self, per_p: Floats, per_q: Floats) -> Floats:
        """(K, n) the most by which a MW more can raise each voltage, from `estimate.per_node`.

        The reactive losses of an export lower voltages. Behind a transformer that outweighs the
        resistance, so less generation on one feeder raises the voltages of the others.
        """
        per_p, per_q = (np.abs(each[:, self.layout.voltage]) / 2 for each in (per_p, per_q))
        return np.maximum(self._reactive_loss_factor * per_q - per_p, 0)

    @cached_property
    def storage_reversal(self) -> Floats:
        """(s, n) the same for the storages."""
        nodes = self.controls.node[: self.controls.storages]
        return self.voltage_reversal(*self.estimate.per_node(nodes))

    @cached_property
    def _reactive_loss_factor(self) -> float:
        """Twice the widest angle between two nodes, with all devices at either end."""
        if self.linear:
            return 0.0
        x = self.controls.extremes(idle_storage=False)
        periods, side = np.divmod(np.arange(2 * len(x)), 2)
        state = self.estimate.state(periods, self.controls.demand(periods, x[periods, side]))
        return 2 * min(float(np.ptp(np.split(state, 2)[0], axis=0).max()), 1.0)

    def worst_vertices(self, period: int, origin: Floats, moves: Floats) -> Floats:
        """Among `origin` plus any subset of the (J, m) `moves`: those that could break a limit."""
        subsets = np.arange(2 ** len(moves))[:, None] >> np.arange(len(moves)) & 1
        return origin + subsets @ moves

    def reading(self, period: Ints, limit: Ints, excess: Floats) -> Floats:
        """What an excess amounts to in the unit of the limit's column."""
        return self.limits.setting[period, limit] + excess * self.limits.per_excess[limit]

    @property
    def loss_factors(self) -> Floats | None:
        """(T, s) the upper edge's MW per MW of charging, if losses make them fixed and unequal."""
        return None

    @cached_property
    def radial(self) -> bool:
        return not find_loop(self.case)

    @cached_property
    def one_way(self) -> bool:
        """Whether the grid is a tree in which charging lowers every voltage."""
        if not self.radial or len(self.case.regulators.node):
            return False
        # The star equivalent of a three-winding transformer can have a negative resistance.
        effect = self.storage_effect[self.layout.voltage]
        return bool(effect.max(initial=0) <= 1e-9 * np.abs(effect).max(initial=0))

    @property
    def nested(self) -> bool:
        """Whether each limit bounds a plain sum of powers, and any two sums nest or are disjoint.

        Then a box of storage states is served as soon as its two extreme corners are.
        """
        return self.linear and not np.isfinite(self.limits.bound[:, FIRST_GRID_LIMIT:]).any()

    @property
    def physical(self) -> Network:
        """The model in which setpoints are met."""
        return self
