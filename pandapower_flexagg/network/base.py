"""The interface between network models and methods."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..core.arrays import Bools, Complexes, Floats, Ints
from ..core.case import Case
from ..core.loops import find_loop
from ..core.stacked import Stacked
from .controls import Controls
from .inverter_control import InverterControl
from .limits import FIRST_GRID_LIMIT, Limits
from .lossless import LinearGrid
from .quantities import Quantities


@dataclass(frozen=True)
class Flow(Stacked):
    """The state of the grid at K operating points."""

    periods: Ints
    x: Floats  # (K, m) the controls; where not `solved`, a nearer point that stands in for them
    values: Floats  # (K, quantities)
    excess: Floats  # (K, limits) by how much each limit is broken; negative where it is kept
    solved: Bools
    state: Any  # an array or `Stacked`: whatever the model needs to take gradients there


# The (R, m) gradients of R functions, each at its own point of a flow.
SlopesIn: TypeAlias = Callable[[Flow], Floats]
# The (K, limits) change of the excess, from K periods and (K, m) moves of the controls.
Linearisation: TypeAlias = Callable[[Ints, Floats], Floats]
# Makes another model of one, given some (..., T, m) operating points.
Wrap: TypeAlias = Callable[["Network", Floats], "Network"]


def distinct_points(periods: Ints, x: Floats) -> tuple[Ints, Ints]:
    """The first of each set of equal points, and every point's place among those."""
    seen: dict[tuple[int, bytes], int] = {}
    first = [seen.setdefault((t, x[k].tobytes()), k) for k, t in enumerate(periods.tolist())]
    return np.unique(np.array(first, int), return_inverse=True)


class Network(ABC):
    """Evaluates the grid's limits and imports at given operating points, and their gradients.

    Methods build their programs from those gradients, so they need not know the model. A new model
    gives the three abstract members, and corrects the claims below where they are not true of it.
    """

    linear = False  # lossless, and bounded by finitely many rows
    convex = True  # no limit is concave, so optima are global
    has_controllers = False  # whether local controllers act in its power flow
    firm_import = False  # whether the import is the worst over disturbances; see `import_rules`
    most_moves: float = 6  # that `worst_vertices` can take
    tolerance = 1e-6  # of a limit's excess
    note = ""  # for the user, where this is not quite the model that was asked for

    def __init__(
        self, case: Case, controls: Controls, voltage_measure: Callable[[Floats], Floats] | None
    ) -> None:
        """`voltage_measure` turns pu into the model's quantity; None if it has no voltages."""
        self.case = case
        self.controls = controls
        self.layout = Quantities(case)
        self.limits = Limits(case, controls, self.layout, voltage_measure)
        self.has_voltages = voltage_measure is not None

    @abstractmethod
    def flow(self, periods: Ints, x: Floats) -> Flow:
        """Solve the model at K operating points, each with its period and its controls."""

    @abstractmethod
    def quantity_sensitivities(self, flow: Flow, points: Ints, quantities: Ints) -> Floats:
        """(R, m) gradients of one quantity at one point each."""

    @property
    @abstractmethod
    def estimate(self) -> LinearGrid:
        """The lossless grid, which decides where a worst case is worth searching for."""

    # --- Values and gradients

    def flow_along(self, x: Floats) -> Flow:
        """The flow at (T, m) controls, one point for each period."""
        return self.flow(np.arange(len(x)), x)

    def imports(self, flow: Flow) -> Floats:
        """(K) MW."""
        return flow.values[:, self.layout.imported]

    def keeps_limits(self, flow: Flow, allowance: float = 1.0) -> Bools:
        """Which points have a power flow, within this many tolerances of the grid's limits."""
        within = flow.excess[:, FIRST_GRID_LIMIT:] <= allowance * self.tolerance
        return flow.solved & within.all(axis=1)

    def reading(self, period: Ints, limit: Ints, excess: Floats) -> Floats:
        """What an excess amounts to in the unit of the limit's column."""
        return self.limits.setting[period, limit] + excess * self.limits.per_excess[limit]

    def sensitivities(self, flow: Flow, points: Ints, limits: Ints) -> Floats:
        """(R, m) gradients of one limit's excess at one point each."""
        slopes = self.quantity_sensitivities(flow, points, self.limits.quantity[limits])
        slopes *= self.limits.factor[limits, None]
        if self.limits.direct.nnz:
            slopes += self.limits.direct[limits].toarray()
        return slopes

    def exchange_sensitivities(self, flow: Flow) -> Floats:
        """(K, 2, m) gradients of the active and the reactive import."""
        layout = self.layout
        quantities = np.r_[layout.imported, layout.slack_q[layout.counted]]
        points = np.repeat(np.arange(len(flow)), len(quantities))
        slopes = self.quantity_sensitivities(flow, points, np.tile(quantities, len(flow)))
        slopes = slopes.reshape(len(flow), len(quantities), -1)
        reactive = layout.slack_share[layout.counted] @ slopes[:, 1:]
        return np.stack([slopes[:, 0], reactive], axis=1)

    def ascent(self, flow: Flow, points: Ints, slopes_in: SlopesIn) -> tuple[Floats, Floats]:
        """(R, m) from where, and along which slopes, to search for higher values than these."""
        return flow.x[points], slopes_in(flow)

    def linearised(self, anchor: Flow, chosen: Bools) -> Linearisation:
        """At least the (T, limits) `chosen` limits, around a flow of all periods."""
        slopes = self.sensitivities(anchor, *np.nonzero(chosen))
        row = np.cumsum(chosen).reshape(chosen.shape) - 1

        def change(periods: Ints, moves: Floats) -> Floats:
            point, limit = np.nonzero(chosen[periods])
            excess = np.zeros((len(periods), self.limits.count))
            excess[point, limit] = (slopes[row[periods[point], limit]] * moves[point]).sum(axis=1)
            return excess

        return change

    def worst_vertices(self, period: int, origin: Floats, moves: Floats) -> Floats:
        """Among `origin` plus any subset of the (J, m) `moves`: those that could break a limit."""
        subsets = np.arange(2 ** len(moves))[:, None] >> np.arange(len(moves)) & 1
        return origin + subsets @ moves

    @property
    def loss_factors(self) -> Floats | None:
        """(T, s) the upper edge's MW per MW of charging, if losses make them fixed and unequal."""
        return None

    def loss_spread(self) -> Floats:
        """(T) how far the baseline's import can differ within the controllers' deadbands."""
        return np.zeros(self.case.periods)

    def inverter_output(self, flow: Flow) -> Complexes | None:
        """(K, i) MW and Mvar of the inverters, if there are any."""
        inverters = self.case.inverters
        if inverters is None:
            return None
        asked = self.controls.asked_of_inverters(flow.periods, flow.x)
        vm = flow.values[:, inverters.node] if self.has_voltages else np.ones(asked.shape)
        return inverters.output(asked, vm)

    # --- Related models

    @property
    def intact(self) -> Network:
        """Without the outages."""
        return self

    def with_intact(self, model: Network) -> Network:
        """With another model of the intact grid."""
        return model

    def each(self, change: Callable[[Network], Network]) -> Network:
        """With the model of the intact grid changed, and that of each outage."""
        return change(self)

    def screened(self) -> Network:
        """Without the outages that cannot bind."""
        return self

    @property
    def physical(self) -> Network:
        """The model in which setpoints are met."""
        return self

    def under(self, case: Case, controls: Controls) -> Network:
        """The same grid and limits with other powers, tap positions and limits of the devices."""
        other = copy.copy(self)
        other.case = case
        other.controls = controls
        return other

    def with_innermost(self, wrap: Wrap, points: Floats) -> Network:
        """With `wrap` around each model that wraps no other. It gets the points in its controls."""
        return wrap(self, points)

    # --- The grid's structure

    @cached_property
    def storage_effect(self) -> Floats:
        """(quantities, s) about how far charging moves each quantity; flows are signed."""
        return self.estimate.storage_effect(self.case, self.layout)

    @cached_property
    def radial(self) -> bool:
        return not find_loop(self.case)

    @cached_property
    def one_way(self) -> bool:
        """Whether the grid is a tree in which charging lowers every voltage."""
        if not self.radial or len(self.case.regulators.node) or self.case.inverters is not None:
            return False
        # The star equivalent of a three-winding transformer can have a negative resistance.
        effect, _ = self._storage_voltage_effects
        return bool(effect.max(initial=0) <= 1e-9 * np.abs(effect).max(initial=0))

    @property
    def nested(self) -> bool:
        """Whether each limit bounds a plain sum of powers, and any two sums nest or are disjoint.

        Then a box of storage states is served as soon as its two extreme corners are.
        """
        return self.linear and not np.isfinite(self.limits.bound[:, FIRST_GRID_LIMIT:]).any()

    def voltage_reversal(self, per_p: Floats, per_q: Floats) -> Floats:
        """(K, n) the most by which a MW more can raise each voltage, from `estimate.per_node`.

        The reactive losses of an export lower voltages. Behind a transformer that outweighs the
        resistance, so less generation on one feeder raises the voltages of the others.
        """
        resistance = np.abs(per_p[:, self.layout.voltage]) / 2
        reactance = np.abs(per_q[:, self.layout.voltage]) / 2
        return np.maximum(self._reactive_loss_factor * reactance - resistance, 0)

    def inverter_swing(self, vm_change: Floats, power_change: Floats) -> Floats:
        """(K, quantities) about how far the inverters' answer can move each, in any direction.

        They answer (K, n) changes of the voltages, and (K, i) changes of their own powers.
        """
        control, effect = self._inverter_effect
        return control.most_change(vm_change[:, control.node], power_change) @ effect

    @cached_property
    def _inverter_effect(self) -> tuple[InverterControl, Floats]:
        """With the (i, quantities) sizes of a Mvar's effect."""
        inverters = self.case.inverters
        assert inverters is not None
        layout = self.layout
        effect = np.abs(self.estimate.per_node(inverters.node)[1])
        effect[:, layout.voltage] /= 2
        effect[:, layout.current_from] += effect[:, layout.current_to]
        effect[:, layout.current_to] = effect[:, layout.current_from]
        return InverterControl(inverters, len(layout.voltage)), effect

    @cached_property
    def storage_reversal(self) -> Floats:
        """(s, n) the same for the storages."""
        return self.voltage_reversal(*self._storage_voltage_effects)

    @property
    def _storage_voltage_effects(self) -> tuple[Floats, Floats]:
        nodes = self.controls.node[: self.controls.storages]
        return self.estimate.per_node(nodes, np.s_[: len(self.layout.voltage)])

    @cached_property
    def _reactive_loss_factor(self) -> float:
        """Twice the widest angle between two nodes, with all devices at either end."""
        if self.linear:
            return 0.0
        x = self.controls.extremes(idle_storage=False)
        periods, side = np.divmod(np.arange(2 * len(x)), 2)
        state = self.estimate.state(periods, self.controls.demand(periods, x[periods, side]))
        angles, _ = np.split(state, 2)
        return 2 * min(float(np.ptp(angles, axis=0).max()), 1.0)
