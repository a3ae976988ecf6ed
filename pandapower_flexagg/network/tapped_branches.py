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
    entries = [(series + shunt_from) / np.abs(ratio) ** 2, -series / np.conj(ratio)]
    entries += [-series / ratio, series + shunt_to]
    return np.stack(entries, axis=-1).reshape(*series.shape, 2, 2)


def _open_circuit_ratio(admittance: Complexes) -> Complexes:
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
        self.ends = np.stack([grid.from_node, grid.to_node], axis=1)[self.branch]
        self._curves = [
            CubicSpline(at, values) if len(at) > 1 else CubicSpline([0, 1], values[[0, 0]])
            for at, values in zip(taps.knots, taps.parameters, strict=True)
        ]
        own = np.stack([grid.impedance, grid.ratio, grid.shunt_from, grid.shunt_to], axis=1)
        self._own = _admittance(own[self.branch])

    def _parameters(self, position: Floats) -> Complexes:
        return np.hstack([curve(at) for curve, at in zip(self._curves, position.T, strict=True)])

    def change(self, position: Floats) -> Complexes:
        """(K, k, 2, 2) what (K, g) positions add to the grid's own admittances."""
        return _admittance(self._parameters(position)) - self._own

    def voltage_shift(self, change: Complexes) -> Complexes:
        """(K, n) about what a change adds to the logarithms of the voltages."""
        turned = np.log(_open_circuit_ratio(self._own + change) / _open_circuit_ratio(self._own))
        of_magnitude, of_angle = self._responses
        return turned.real @ of_magnitude.T + 1j * (turned.imag @ of_angle.T)

    @cached_property
    def _responses(self) -> tuple[Floats, Floats]:
        case = self._case
        held_nodes = np.r_[case.slacks.node, case.regulators.node]
        return (
            ratio_response(case.grid, self.branch, held_nodes),
            ratio_response(case.grid, self.branch, case.slacks.node),
        )

    def currents(self, change: Complexes, voltage: Complexes) -> Complexes:
        """(K, k, 2) that a change adds at the two ends."""
        return (change @ voltage[:, self.ends, None])[..., 0]

    def for_lossless_model(self, position: Floats) -> Case:
        """The case with the branch data of (g) positions, but its old admittance matrices."""
        grid = self._case.grid
        names = ("impedance", "ratio", "shunt_from", "shunt_to")
        columns = {name: getattr(grid, name).copy() for name in names}
        for name, values in zip(names, self._parameters(position[None])[0].T, strict=True):
            columns[name][self.branch] = values
        return replace(self._case, grid=replace(grid, **columns))
