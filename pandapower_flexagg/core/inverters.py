"""Inverters that follow the curves of pandapower's DERController. In the shapes, i counts them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from .arrays import Bools, Complexes, Floats, Ints

# By name, the (2, points) arguments and values of piecewise linear curves, per unit of `sn_mva`.
Curves: TypeAlias = dict[str, Floats]

Q_OF_VM = "q(vm)"
# Power factors are continuous through 1: an underexcited one, such as -0.95, counts as 1.05.
COS_PHI_OF_VM = "cos_phi(vm)"
COS_PHI_OF_P = "cos_phi(p)"
# The bounds of a PQV area
MIN_Q_OF_P = "min_q(p)"
MAX_Q_OF_P = "max_q(p)"
MIN_Q_OF_VM = "min_q(vm)"
MAX_Q_OF_VM = "max_q(vm)"
_OF_POWER = (COS_PHI_OF_P, MIN_Q_OF_P, MAX_Q_OF_P)
CURVE_NAMES = (Q_OF_VM, COS_PHI_OF_VM, MIN_Q_OF_VM, MAX_Q_OF_VM, *_OF_POWER)

_MOST_SECANT_STEPS = 20
_SETTLED = 1e-14  # pu; the power flow takes differences of the result


@dataclass(frozen=True)
class Inverters:
    """Sgens and storages whose reactive power follows their voltage or their active power.

    Powers are in each table's own sign. What is *asked* of an inverter is its active power, plus
    the reactive power of its table if it has no Q model.
    """

    elements: tuple[tuple[str, int], ...]
    controller: Ints  # (i) the rows of net.controller
    node: Ints
    sign: Floats  # as in `Devices`
    sn_mva: Floats
    saturation_mva: Floats  # infinite without one
    q_first: Bools  # whether saturation takes from the active power
    damping: Floats  # pandapower moves by this fraction's inverse in each iteration
    keeps_q: Bools  # without a Q model
    q_pu: Floats  # a constant reactive power
    q_per_p: Floats
    curves: tuple[tuple[Ints, Curves], ...]  # which inverters have which

    @property
    def rows(self) -> tuple[int, ...]:
        """Of net.controller, each once."""
        return tuple(np.unique(self.controller).tolist())

    def places_of(self, elements: Sequence[tuple[str, int]]) -> Ints:
        """Each element's place among the inverters, or -1."""
        place = {element: i for i, element in enumerate(self.elements)}
        return np.array([place.get(element, -1) for element in elements], int)

    def by_table(self) -> dict[str, tuple[list[int], list[int]]]:
        """The inverters' places, and their indices in the net."""
        found: dict[str, tuple[list[int], list[int]]] = {}
        for place, (table, row) in enumerate(self.elements):
            places, rows = found.setdefault(table, ([], []))
            places.append(place)
            rows.append(row)
        return found

    def scheduled(self, frames: Mapping[tuple[str, str], pd.DataFrame], column: str) -> Floats:
        """(T, i) one column of a schedule."""
        values = np.empty((len(frames["sgen", column]), len(self.elements)))
        for table, (places, rows) in self.by_table().items():
            values[:, places] = frames[table, column][rows].to_numpy()
        return values

    def output(self, asked: Complexes, vm: Floats) -> Complexes:
        """(K, i) MW and Mvar at these voltages."""
        if np.isinf(self.saturation_mva).all():
            return asked.real + 1j * self._q_mvar(asked, vm)
        p = self._saturated_power(asked, vm)
        q = self._q_mvar(p + 1j * asked.imag, vm)
        taken_by_p = np.where(self.q_first, 0.0, np.maximum(p, 0.0))
        most_q = np.sqrt(self.saturation_mva**2 - taken_by_p**2)
        return p + 1j * np.clip(q, -most_q, most_q)

    def _q_mvar(self, asked: Complexes, vm: Floats) -> Floats:
        """Before saturation. To the curves, drawing power counts as none."""
        p = np.maximum(asked.real, 0.0) / self.sn_mva
        q = asked.imag / self.sn_mva + self.q_pu + self.q_per_p * p
        for members, curves in self.curves:
            q[:, members] = _on_curves(curves, q[:, members], p[:, members], vm[:, members])
        return q * self.sn_mva

    def _saturated_power(self, asked: Complexes, vm: Floats) -> Floats:
        """The most that fits beside its own reactive power, by the secant method."""

        def surplus(p: Floats) -> Floats:
            q = self._q_mvar(p + 1j * asked.imag, vm) * self.q_first
            return p - np.sqrt(np.maximum(self.saturation_mva**2 - q**2, 0.0))

        p = asked.real
        left = np.maximum(surplus(p), 0.0)
        is_cut = left > 0
        slope = np.ones(p.shape)
        for _ in range(_MOST_SECANT_STEPS):
            moves = np.abs(left) > _SETTLED * self.sn_mva
            if not moves.any():
                break
            step = np.where(moves, -left / slope, 0.0)
            p = p + step
            after = np.where(is_cut, surplus(p), 0.0)
            slope = np.maximum((after - left) / np.where(moves, step, 1.0), 1.0)
            left = after
        return np.minimum(p, self.saturation_mva)

    def along_voltages(self, asked: Complexes, vm: Floats) -> Complexes:
        """(voltages, i) the output for one (i) request, at each of these voltages."""
        return self.output(np.tile(asked, (len(vm), 1)), np.tile(vm[:, None], len(asked)))


def _on_curves(curves: Curves, q: Floats, p: Floats, vm: Floats) -> Floats:
    """The Q model's curve is added to `q`, and the sum is brought into the area."""

    def value(name: str, otherwise: float = 0.0) -> Floats | float:
        if name not in curves:
            return otherwise
        arguments, values = curves[name]
        return np.interp(p if name in _OF_POWER else vm, arguments, values)

    q = q + value(Q_OF_VM)
    for name in curves.keys() & {COS_PHI_OF_VM, COS_PHI_OF_P}:
        q = q + p * _tan_phi(value(name))
    if not curves.keys() & {MIN_Q_OF_P, MIN_Q_OF_VM}:
        return q
    least = np.maximum(value(MIN_Q_OF_P, -np.inf), value(MIN_Q_OF_VM, -np.inf))
    most = np.minimum(value(MAX_Q_OF_P, np.inf), value(MAX_Q_OF_VM, np.inf))
    return np.where(least > most, (least + most) / 2, np.clip(q, least, most))


def _tan_phi(cos_phi: Floats | float) -> Floats:
    signed = np.where(np.greater(cos_phi, 1), np.subtract(cos_phi, 2), cos_phi)
    return np.tan(np.arccos(signed))
