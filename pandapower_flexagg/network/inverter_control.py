"""Inverter control, as a demand that depends on the voltage.

There can be hundreds of inverters, and each acts where it measures. So they do not get equations of
their own, as a `LocalController` does: their slopes join the diagonal of the power flow's Jacobian.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Complexes, Floats
from ..core.inverters import Inverters

_STEP = 1e-7  # pu of voltage or power, for derivatives
_LEAST_SECANT_PU = 1e-14
_MOST_PER_MW = 10.0  # Mvar; the bounds of an area can jump
_VOLTAGES = np.linspace(0.9, 1.1, 41)  # over which the steepest part of a curve is looked for
_POWERS = np.linspace(0.0, 1.0, 21)


class InverterControl:
    """What the inverters consume beyond the active power that is asked of them.

    A *droop* is that consumption's slope per unit of the logarithm of the voltage.
    """

    def __init__(self, inverters: Inverters, nodes: int) -> None:
        self._inverters = inverters
        self.node = inverters.node
        count = len(self.node)
        places = (self.node, np.arange(count))
        self._to_nodes = sp.csr_array((np.ones(count), places), shape=(nodes, count))
        self.steepest_droop = self._steepest_droop()  # (i)

    def consumed(self, asked: Complexes, vm: Floats) -> Complexes:
        """(K, i) at the inverters' own voltages."""
        return self._inverters.sign * (self._inverters.output(asked, vm) - asked.real)

    def at_nodes(self, values: Complexes) -> Complexes:
        """(K, n) the sums of (K, i) values."""
        return (self._to_nodes @ values.T).T

    def own_vm(self, voltage: Complexes) -> Floats:
        """(K, i) from the (K, n) voltages."""
        return np.abs(voltage[:, self.node])

    def droop(self, asked: Complexes, vm: Floats) -> Complexes:
        """(K, i)."""
        rise = self.consumed(asked, vm + _STEP) - self.consumed(asked, vm - _STEP)
        return vm * rise / (2 * _STEP)

    def per_power(self, asked: Complexes, vm: Floats) -> Complexes:
        """(K, i) per MW that is asked. At a corner, such as saturation, the slope below counts."""
        step = _STEP * self._inverters.sn_mva
        step = np.where(asked.real > step, -step, step)
        slope = (self.consumed(asked + step, vm) - self.consumed(asked, vm)) / step
        return slope.real + 1j * slope.imag.clip(-_MOST_PER_MW, _MOST_PER_MW)

    def most_change(self, vm_change: Floats, power_change: Floats) -> Floats:
        """(K, i) about the most Mvar by which changes of these sizes move each inverter."""
        inverters = self._inverters
        q = np.array([self._along_voltages(p_pu) for p_pu in _POWERS])
        per_mw = np.abs(np.diff(q, axis=0)).max(axis=(0, 1)) / (_POWERS[1] * inverters.sn_mva)
        change = np.abs(self.steepest_droop) * vm_change + per_mw * power_change
        return np.minimum(change, np.ptp(q, axis=(0, 1)))

    def _along_voltages(self, p_pu: float) -> Floats:
        """(voltages, i) Mvar."""
        asked = (p_pu * self._inverters.sn_mva).astype(complex)
        return self._inverters.along_voltages(asked, _VOLTAGES).imag

    def _steepest_droop(self) -> Complexes:
        inverters = self._inverters
        q = inverters.sign * self._along_voltages(1.0)
        slopes = np.diff(q, axis=0) / np.diff(_VOLTAGES)[:, None]
        return 1j * np.take_along_axis(slopes, np.abs(slopes).argmax(axis=0)[None], axis=0)[0]


class Secants:
    """The inverters during one power flow. Tangents would jump to and fro across a corner."""

    def __init__(self, control: InverterControl) -> None:
        self._control = control
        self._droop = control.steepest_droop[None] / 2
        self._samples: list[tuple[Floats, Complexes]] = []  # voltages, and what was consumed

    def demand(self, asked: Complexes, voltage: Complexes) -> Complexes:
        """(K, n) at the next iterate."""
        vm = self._control.own_vm(voltage)
        consumed = self._control.consumed(asked, vm)
        self._samples = [*self._samples[-1:], (vm, consumed)]
        return self._control.at_nodes(consumed)

    def droop(self) -> Complexes:
        """(1, n) between the last two iterates of a single point."""
        old_vm, old = self._samples[0]
        vm, consumed = self._samples[-1]
        step = vm[:1] - old_vm[:1]
        has_moved = np.abs(step) > _LEAST_SECANT_PU
        secant = vm[:1] * (consumed[:1] - old[:1]) / np.where(has_moved, step, 1.0)
        self._droop = np.where(has_moved, secant, self._droop)
        return self._control.at_nodes(self._droop)
