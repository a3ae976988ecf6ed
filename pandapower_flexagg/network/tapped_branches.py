"""What tap positions do to the grid's branches."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import splu

from ..core.arrays import Complexes, Floats, Ints
from ..core.case import Case, Grid


def _admittance(parameters: Complexes) -> Complexes:
    """(..., 2, 2) from the voltages at a branch's ends to the currents into them."""
    impedance, ratio, shunt_from, shunt_to = np.moveaxis(parameters, -1, 0)
    series = 1 / impedance
    from_from = (series + shunt_from) / np.abs(ratio) ** 2
    from_to = -series / np.conj(ratio)
    to_from = -series / ratio
    to_to = series + shunt_to
    return np.stack([from_from, from_to, to_from, to_to], axis=-1).reshape(*series.shape, 2, 2)


def _spline(knots: Floats, parameters: Complexes) -> CubicSpline:
    """The branch data between the knots; constant if there is only one."""
    if len(knots) > 1:
        return CubicSpline(knots, parameters)
    return CubicSpline([0, 1], parameters[[0, 0]])


def _open_circuit_ratio(admittance: Complexes) -> Complexes:
    """The voltage at the from end over that at the to end, while no current leaves there."""
    return -admittance[..., 1, 1] / admittance[..., 1, 0]


def ratio_response(grid: Grid, branches: Ints, held_nodes: Ints) -> Floats:
    """(n, k) how each node's log voltage follows the log ratio of k branches, without load.

    This is exact in a radial grid. In a mesh, the branches share a change by their admittances.
    """
    nodes = sp.eye_array(len(grid.buses), format="csr")
    incidence = nodes[grid.from_node] - nodes[grid.to_node]
    weighted = sp.csc_array(incidence.T @ sp.diags_array(1 / np.abs(grid.impedance)))
    free = np.setdiff1d(np.arange(len(grid.buses)), held_nodes)
    response = np.zeros((len(grid.buses), len(branches)))
    if len(free):
        laplacian = sp.csc_array((weighted @ incidence)[free][:, free])
        response[free] = splu(laplacian).solve(weighted[:, branches].toarray()[free])
    return response


class TappedBranches:
    """The k branches that have a moving tap. Between the knots, their data is a spline."""

    def __init__(self, case: Case) -> None:
        assert case.taps is not None
        grid = case.grid
        taps = case.taps
        self._case = case
        self.branch = np.concatenate(taps.branches)
        # (k, 2) their from and to nodes
        self.ends = np.stack([grid.from_node, grid.to_node], axis=1)[self.branch]
        self._splines = [
            _spline(knots, parameters)
            for knots, parameters in zip(taps.knots, taps.parameters, strict=True)
        ]
        own = np.stack([grid.impedance, grid.ratio, grid.shunt_from, grid.shunt_to], axis=1)
        self._own = _admittance(own[self.branch])

    def _parameters(self, position: Floats) -> Complexes:
        """(K, k, 4) the impedance, the ratio and the two shunts at (K, g) positions."""
        per_tap = [spline(at) for spline, at in zip(self._splines, position.T, strict=True)]
        return np.hstack(per_tap)

    def change(self, position: Floats) -> Complexes:
        """(K, k, 2, 2) what (K, g) positions add to the grid's own admittances."""
        return _admittance(self._parameters(position)) - self._own

    def voltage_shift(self, change: Complexes) -> Complexes:
        """(K, n) about what a change adds to the logarithms of the voltages."""
        ratio = _open_circuit_ratio(self._own + change)
        log_change = np.log(ratio / _open_circuit_ratio(self._own))
        of_magnitude, of_angle = self._responses
        return log_change.real @ of_magnitude.T + 1j * (log_change.imag @ of_angle.T)

    @cached_property
    def _responses(self) -> tuple[Floats, Floats]:
        """The `ratio_response` of the magnitudes, and of the angles, which only slacks hold."""
        case = self._case
        held_nodes = np.r_[case.slacks.node, case.regulators.node]
        return (
            ratio_response(case.grid, self.branch, held_nodes),
            ratio_response(case.grid, self.branch, case.slacks.node),
        )

    def currents(self, change: Complexes, voltage: Complexes) -> Complexes:
        """(K, k, 2) the currents that a change adds at the two ends."""
        return (change @ voltage[:, self.ends, None])[..., 0]

    def for_lossless_model(self, position: Floats) -> Case:
        """The case with the branch data of (g) positions, but its old admittance matrices."""
        grid = self._case.grid
        names = ("impedance", "ratio", "shunt_from", "shunt_to")
        columns = {name: getattr(grid, name).copy() for name in names}
        (parameters,) = self._parameters(position[None])
        for name, values in zip(names, parameters.T, strict=True):
            columns[name][self.branch] = values
        return replace(self._case, grid=replace(grid, **columns))
