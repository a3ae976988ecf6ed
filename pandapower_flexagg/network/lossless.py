"""The grid without losses: a state that is linear in the demand."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..core.arrays import Complexes, Floats, Ints
from ..core.case import Case, Grid
from .quantities import Quantities

_SIDES_AT_ONCE = 32  # of one solve; so few stay in the processor's cache


class _Powers(NamedTuple):
    """Complex powers `per_state @ state + offset`."""

    per_state: sp.csr_array
    offset: Complexes


def _branch_and_node_powers(grid: Grid, *, voltages: bool) -> tuple[_Powers, _Powers]:
    """The flow through each branch, and what each node gives to its branches and shunts."""
    nodes = len(grid.buses)
    tap = np.abs(grid.ratio)
    eye = sp.eye_array(nodes, format="csr")
    at_from = eye[grid.from_node]
    at_to = eye[grid.to_node]
    incidence = at_from - at_to
    if voltages:
        per_w: np.ndarray = np.conj(1 / grid.impedance)
        per_angle: np.ndarray = -1j * per_w
        shunt = grid.shunt + at_from.T @ (grid.shunt_from / tap**2) + at_to.T @ grid.shunt_to
        into_shunts = sp.hstack([sp.csr_array((nodes, nodes)), sp.diags_array(np.conj(shunt))])
        constant_demand = np.zeros(nodes)
    else:
        per_w = np.zeros(len(tap))
        per_angle = (1 / (grid.impedance.imag * tap)).astype(complex)
        into_shunts = sp.csr_array((nodes, 2 * nodes))
        constant_demand = grid.shunt.real

    # Half the drop of the squared voltage w is about the drop of the voltage.
    w_drop = (sp.diags_array(tap**-2.0) @ at_from - at_to) / 2
    flows = sp.hstack([sp.diags_array(per_angle) @ incidence, sp.diags_array(per_w) @ w_drop])
    # Angles are counted from their no-load values, so only shifts around a loop drive flows.
    loop_shift = np.angle(np.exp(1j * (incidence @ grid.no_load_angle)) / grid.ratio)
    flow_offset = per_angle * loop_shift
    of_nodes = _Powers(
        per_state=sp.csr_array(incidence.T @ flows + into_shunts),
        offset=incidence.T @ flow_offset + constant_demand,
    )
    return _Powers(flows, flow_offset), of_nodes


def _as_balances(demand: Complexes) -> Floats:
    """(2n, K) all nodes' P and then their Q, from a (K, n) demand."""
    return np.hstack([demand.real, demand.imag]).T


class LinearGrid:
    """Lossless flows that are linear in the drops of angle and of squared voltage.

    Its readings are, in order: each node's `v**2`, each branch's P and Q, the slacks' P, the held
    nodes' Q, and the import. Without `voltages` this is the DC power flow.
    """

    def __init__(self, case: Case, layout: Quantities, *, voltages: bool) -> None:
        grid = case.grid
        slacks = case.slacks
        nodes = len(grid.buses)
        flows, injections = _branch_and_node_powers(grid, voltages=voltages)
        balance = sp.vstack([injections.per_state.real, injections.per_state.imag], format="csr")
        self._balance_offset = np.r_[injections.offset.real, injections.offset.imag]

        # The state is given at the slacks and the held voltages. The balances decide the rest.
        held = layout.held_nodes if voltages else np.arange(nodes)
        self._free = np.setdiff1d(np.arange(2 * nodes), np.r_[slacks.node, nodes + held])
        self._given = np.zeros((case.periods, 2 * nodes))
        self._given[:, slacks.node] = slacks.angle - grid.no_load_angle[slacks.node]
        self._given[:, nodes + layout.held_nodes] = layout.held_vm**2
        self._balance = balance[self._free]
        self._lu = (
            splu(self._balance[:, self._free].tocsc(), relax=1, panel_size=1)
            if len(self._free)
            else None
        )

        # The readings are `per_state @ state + per_demand @ demand + offset`.
        pick = sp.eye_array(2 * nodes, format="csr")  # a row picks one state or one balance
        squared_voltages = pick[nodes:]
        slack_p = pick[slacks.node]
        held_q = pick[nodes + layout.held_nodes]
        imported = sp.csr_array(slacks.counted[None].astype(float)) @ slack_p
        supplied = sp.vstack([slack_p, held_q, imported])
        self._per_state = sp.vstack(
            [squared_voltages, flows.per_state.real, flows.per_state.imag, supplied @ balance],
            format="csr",
        )
        voltages_and_flows = nodes + 2 * len(grid.branches)
        self._per_demand = sp.vstack(
            [sp.csr_array((voltages_and_flows, 2 * nodes)), supplied], format="csr"
        )
        self._offset = np.r_[
            np.zeros(nodes), flows.offset.real, flows.offset.imag, supplied @ self._balance_offset
        ]

    def _solve(self, right_side: Floats, trans: str = "N") -> Floats:
        """With the matrix of the free balances and states; for "T", with its transpose."""
        return right_side if self._lu is None else self._lu.solve(right_side, trans)

    def response(self, demand: Complexes) -> Floats:
        """(K, readings) change for a (K, n) change of demand."""
        balances = _as_balances(demand)
        state = -self._solve(balances[self._free])
        return (self._per_state[:, self._free] @ state + self._per_demand @ balances).T

    def per_node(self, nodes: Ints, readings: slice = np.s_[:]) -> tuple[Floats, Floats]:
        """(K, readings) change per MW and per Mvar that is consumed at each of K nodes."""
        node_count = self._given.shape[1] // 2
        return self._per_balance(nodes, readings), self._per_balance(node_count + nodes, readings)

    def _per_balance(self, balances: Ints, readings: slice = np.s_[:]) -> Floats:
        """(K, readings) change per unit of demand in each of K balances."""
        per_state = self._per_state[readings][:, self._free]
        change = np.empty((len(balances), per_state.shape[0]))
        for first in range(0, len(balances), _SIDES_AT_ONCE):
            own = np.s_[first : first + _SIDES_AT_ONCE]
            right_sides = (balances[own, None] == self._free).T.astype(float)
            change[own] = -(per_state @ self._solve(right_sides)).T
        direct = self._per_demand[readings][:, balances].tocoo()
        change[direct.col, direct.row] += direct.data
        return change

    def state(self, periods: Ints, demand: Complexes) -> Floats:
        """(2n, K) angles from their no-load values, then squared voltages."""
        balances = _as_balances(demand) + self._balance_offset[:, None]
        state = self._given[periods].T.copy()
        state[self._free] = -self._solve(self._balance @ state + balances[self._free])
        return state

    def readings(self, periods: Ints, demand: Complexes) -> Floats:
        """(K, readings) under a (K, n) demand."""
        direct = self._per_demand @ _as_balances(demand)
        return (self._per_state @ self.state(periods, demand) + direct).T + self._offset

    def per_demand(self, mixes: sp.csr_array) -> tuple[Floats, Floats]:
        """Slopes of R mixes of readings per unit of each node's P, and of its Q."""
        slopes = (mixes @ self._per_demand).toarray()
        per_state = (mixes @ self._per_state)[:, self._free].toarray()
        slopes[:, self._free] -= self._solve(per_state.T, "T").T
        per_p, per_q = np.hsplit(slopes, 2)
        return per_p, per_q

    def storage_effect(self, case: Case, layout: Quantities) -> Floats:
        """(quantities, s) about how far a MW of charging moves each quantity; flows are signed."""
        storage_nodes = case.devices.node[: len(case.storages.capacity)]
        effect = self._per_balance(storage_nodes).T
        effect[layout.voltage] /= 2  # the reading is the voltage's square
        effect[layout.current_to] = effect[layout.current_from]
        return effect
