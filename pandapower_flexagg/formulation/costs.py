"""What a period's powers cost."""

from __future__ import annotations

from itertools import compress

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.case import Cost, Element
from ..lp.program import ABSENT, Program, Term
from ..network.base import Flow, Network

_NONE = -1  # no control or quantity; as an index, it picks a column that is appended for it


class Costs:
    """The net's cost functions, as values of a flow and as terms of a program.

    Each cost's power is `factor * source + offset`, from a control or a grid quantity.

    If the import is priced elsewhere, the connection point's own cost of active power is left out.
    """

    def __init__(self, network: Network, *, import_priced: bool = False) -> None:
        case = network.case
        self._network = network
        priced = set(compress(case.slacks.elements, case.slacks.counted & import_priced))
        costs = [cost for cost in case.costs if cost.element not in priced or cost.column != "p_mw"]
        count = len(costs)
        self._control = np.full(count, _NONE)
        self._quantity = np.full(count, _NONE)
        self._factor = np.ones((case.periods, count))
        self._offset = np.zeros((case.periods, count))
        self._device = {element: i for i, element in enumerate(case.devices.elements)}
        for position, cost in enumerate(costs):
            self._locate(position, cost)
        self._quadratic = np.array([cost.quadratic for cost in costs], float)
        # The lines of all costs in one list, and the cost that each belongs to.
        self._owner = np.repeat(np.arange(count), [len(cost.slopes) for cost in costs])
        self._slopes = np.concatenate([np.zeros(0), *(cost.slopes for cost in costs)])
        self._intercepts = np.concatenate([np.zeros(0), *(cost.intercepts for cost in costs)])

        # The setpoint fixes the cost of the only ext_grid, so it cannot steer anything.
        settled = (self._quantity == network.layout.slack_p[0]) & (len(case.slacks.node) == 1)
        self._steers = (self._control != _NONE) | ((self._quantity != _NONE) & ~settled)
        marginal = self._marginal_costs()
        self.dearest = float(marginal.max(initial=0.0))
        # The dearest price over the lowest; 0 if no choice of powers is cheaper than another.
        self.spread = self.dearest / float(marginal.min(initial=np.inf))

    def _marginal_costs(self) -> Floats:
        """The steepest slope along each line that can steer the dispatch, if it is not 0."""
        controls = self._network.controls
        largest_control = np.abs(np.r_[controls.lower, controls.upper]).max(axis=0, initial=0)
        largest_power = np.append(largest_control, controls.span)[self._control]
        marginal = np.abs(self._slopes) + 2 * (self._quadratic * largest_power)[self._owner]
        return marginal[self._steers[self._owner] & (marginal > 0)]

    def _locate(self, position: int, cost: Cost) -> None:
        """Record the source, factor and offset of one cost's power."""
        network = self._network
        element = cost.element
        active = cost.column == "p_mw"
        case = network.case
        layout = network.layout
        controls = network.controls
        device = self._device.get(element)
        if element in case.slacks.elements:
            slack = case.slacks.elements.index(element)
            if active:
                self._quantity[position] = layout.slack_p[slack]
            elif network.has_voltages:
                self._quantity[position] = layout.slack_q[slack]
                self._factor[:, position] = layout.slack_share[slack]
                self._offset[:, position] = layout.slack_share_offset[slack]
        elif not active and element.table == "gen" and network.has_voltages:
            regulator = case.regulators.elements.index(element)
            self._quantity[position] = layout.regulator_q[regulator]
            self._factor[:, position] = layout.share[regulator]
            self._offset[:, position] = layout.share_offset[regulator]
        elif device is None:
            self._offset[:, position] = _scheduled(network, element, cost.column)
        elif active:
            self._control[position] = device
        elif device in controls.reactive:
            self._control[position] = controls.devices + np.searchsorted(controls.reactive, device)
        else:
            self._control[position] = device
            self._factor[:, position] = case.devices.q_per_p[:, device]
            self._offset[:, position] = case.devices.q_min[:, device]

    def of(self, flow: Flow) -> float:
        """The cost of one period."""
        return float(self.of_points(flow)[0])

    def of_points(self, flow: Flow) -> Floats:
        """(K) the cost of each point's period."""
        zero = np.zeros(len(flow))
        from_control = np.c_[flow.x, zero][:, self._control]
        from_quantity = np.c_[flow.values, zero][:, self._quantity]
        source = from_control + from_quantity
        power = self._factor[flow.periods] * source + self._offset[flow.periods]
        lines = self._slopes * power[:, self._owner] + self._intercepts
        highest_line = np.full(power.T.shape, -np.inf)
        np.maximum.at(highest_line, self._owner, lines.T)
        per_hour = power**2 @ self._quadratic + highest_line.sum(axis=0)
        return self._network.case.hours * per_hour

    def add(self, program: Program, x: Ints, flow: Flow, unit: float) -> None:
        """Minimise the cost of (K, m) controls near the K points of `flow`, in this `unit`."""
        source = self._add_sources(program, x, flow)
        factor = self._factor[flow.periods]
        offset = self._offset[flow.periods]
        owner = self._owner
        slopes = self._slopes / unit
        intercepts = self._intercepts / unit
        quadratic = self._quadratic / unit

        # A cost of several lines gets a variable that lies above them all.
        piecewise = (np.bincount(owner) > 1) & self._steers
        highest = program.variables(-np.inf, np.inf, source.shape, where=piecewise)
        terms: list[Term] = [
            (slopes * factor[:, owner], source[:, owner]),
            (-1.0, highest[:, owner]),
        ]
        program.add_le(terms, -intercepts - slopes * offset[:, owner], where=piecewise[owner])

        single_slope = np.where(piecewise, 0.0, np.bincount(owner, slopes))
        linear = (single_slope + 2 * quadratic * offset) * factor
        program.minimise(linear, source, quadratic=2 * quadratic * factor**2)
        program.minimise(1.0, highest)

    def _add_sources(self, program: Program, x: Ints, flow: Flow) -> Ints:
        """(K, costs) each source's variable. A grid quantity gets one that follows its tangent."""
        source = np.c_[x, np.full(len(x), ABSENT)][:, self._control]
        of_grid = np.flatnonzero(self._steers & (self._quantity != _NONE))
        if not len(of_grid):
            return source
        point = np.repeat(np.arange(len(x)), len(of_grid))
        cost = np.tile(of_grid, len(x))
        quantity = self._quantity[cost]
        slopes = self._network.quantity_sensitivities(flow, point, quantity)
        constant = flow.values[point, quantity] - (slopes * flow.x[point]).sum(axis=1)
        source[point, cost] = program.variables(-np.inf, np.inf, cost.shape)
        program.add_eq([(1.0, source[point, cost])], constant, sums=[(-slopes, x[point])])
        return source


def _scheduled(network: Network, element: Element, column: str) -> Floats:
    """(T) the power of an element that is no device."""
    return network.case.schedule[element.table, column][element.row].to_numpy()
