"""The AC power flow with moving taps. This is ours.

A controller's voltage can lie anywhere in its deadband. So a band's last G inner controls are
setpoints, counted from the middle of each deadband, and `robust` takes them at their worst. The
taps meet them without steps, as far as they reach; every real position lies between.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..core.arrays import Bools, Complexes, Floats, Ints
from ..core.case import Case
from .controls import Controls
from .powerflow import PowerFlow
from .quantities import Quantities

_MOST_STEPS = 30
_SETTLED_PU = 1e-8
_MISSED_PU = 1e-5
_DIFFERENCE = 1e-4  # of a step, for derivatives


class TappedFlow:
    """A point's state is its n voltages, its g positions, and which of G setpoints it meets."""

    def __init__(self, power_flow: PowerFlow, layout: Quantities) -> None:
        assert power_flow.tapped is not None
        self._flow = power_flow
        self._tapped = power_flow.tapped
        self._layout = layout
        self._nodes = len(layout.voltage)

    def parts(self, case: Case, state: Complexes) -> tuple[Complexes, Floats, Bools]:
        assert case.taps is not None
        voltage, position, met = np.hsplit(
            state, [self._nodes, self._nodes + len(case.taps.elements)]
        )
        return voltage, position.real, met.real > 0

    def solve(
        self, case: Case, controls: Controls, periods: Ints, x: Floats
    ) -> tuple[Complexes, Bools]:
        assert case.taps is not None
        demand = controls.demand(periods, x)
        if controls.setpoints:
            wanted = case.regulation[1].middle + x[:, -controls.setpoints :]
            return self.regulate(case, periods, demand, wanted)
        position = case.taps.position[periods]
        voltage, converged = self._flow.solve(periods, demand, self._tapped.change(position))
        return np.c_[voltage, position], converged

    def regulate(
        self, case: Case, periods: Ints, demand: Complexes, wanted: Floats
    ) -> tuple[Complexes, Bools]:
        """The states in which the taps hold (K, G) voltages, as far as they reach."""
        taps, control = case.regulation
        start = taps.position[periods]
        position = start.copy()
        change = self._tapped.change(position)
        voltage, converged = self._flow.solve(periods, demand, change)
        least, most = taps.reach(start)
        if taps.held is not None:
            least, most = (each * ~taps.held[periods, None] for each in (least, most))
        steps = np.zeros(wanted.shape)
        slopes = np.tile(np.diag(control.per_step), (len(periods), 1, 1))
        # Broyden's method. Without a power flow at first, the taps may still bring one about.
        off = np.where(converged[:, None], np.abs(voltage[:, control.node]) - wanted, -0.05)
        for _ in range(_MOST_STEPS):
            free = ~(((steps <= least) & (off >= 0)) | ((steps >= most) & (off <= 0)))
            left = np.flatnonzero((np.abs(off) * free > _SETTLED_PU).any(axis=1))
            if not len(left):
                break
            move = -_among(free[left], slopes[left], off[left, :, None])[..., 0]
            move = np.clip(steps[left] + move, least[left], most[left]) - steps[left]
            steps[left] += move
            position[left] = taps.stepped(start[left], steps[left])
            before = change[left]
            change[left] = self._tapped.change(position[left])
            near = None
            if converged[left].all():
                shift = self._tapped.voltage_shift
                near = voltage[left] * np.exp(shift(change[left]) - shift(before))
            voltage[left], now = self._flow.solve(periods[left], demand[left], change[left], near)
            after = np.where(
                now[:, None], np.abs(voltage[left][:, control.node]) - wanted[left], 0.0
            )
            surprise = after - off[left] - (slopes[left] @ move[..., None])[..., 0]
            length = np.maximum((move**2).sum(axis=1), 1e-300) / np.maximum(
                now & converged[left], 1e-300
            )
            slopes[left] += surprise[:, :, None] * (move / length[:, None])[:, None]
            off[left] = after
            converged[left] = now
        # A state that misses its setpoint would understate the worst case.
        converged &= (np.abs(off) * free < _MISSED_PU).all(axis=1)
        return np.c_[voltage, position, free], converged

    def ways_off_ends(self, case: Case, periods: Ints, state: Complexes) -> Floats:
        """(K, G) the way, +1 or -1, in which a tap can leave its end within the deadband."""
        taps, control = case.regulation
        voltage, position, met = self.parts(case, state)
        vm = np.abs(voltage[:, control.node])
        at_end = ~met & (vm > control.vm_low) & (vm < control.vm_high)
        if taps.held is not None:
            at_end &= ~taps.held[periods, None]
        down, up = taps.reach(position)
        return at_end * np.sign(down + up)

    def change(self, case: Case, state: Complexes) -> Complexes:
        return self._tapped.change(self.parts(case, state)[1])

    def sensitivities(
        self,
        case: Case,
        controls: Controls,
        periods: Ints,
        state: Complexes,
        points: Ints,
        quantities: Ints,
    ) -> Floats:
        """(R, m) with the taps following, by the implicit function theorem."""
        distinct, owner = np.unique(points, return_inverse=True)
        periods = periods[distinct]
        voltage, position, met = self.parts(case, state[distinct])
        change = self._tapped.change(position)
        count = controls.setpoints
        wanted = len(points)
        if count:
            assert case.taps is not None and case.taps.control is not None
            owner = np.r_[owner, np.repeat(np.arange(len(distinct)), count)]
            quantities = np.r_[quantities, np.tile(case.taps.control.node, len(distinct))]
        slopes = np.empty((len(owner), controls.count))
        per_step = np.zeros((len(owner), count))
        effects = list(self._step_effects(case, voltage, position, change)) if count else []
        ends = self._tapped.ends.ravel()
        for rows, per_p, per_q in self._flow.sensitivities(voltage, owner, quantities, change):
            slopes[rows] = controls.chain(periods[owner[rows]], per_p, per_q)
            for group, (power, _) in enumerate(effects):
                drawn = power[owner[rows]]
                per_step[rows, group] = (
                    per_p[:, ends] * drawn.real + per_q[:, ends] * drawn.imag
                ).sum(1)
        if not count:
            return slopes
        own = np.stack([self._layout.current_from, self._layout.current_to], 1)[self._tapped.branch]
        for group, (_, current) in enumerate(effects):
            per_step[:, group] += (current[owner] * (quantities[:, None] == own.ravel())).sum(
                axis=1
            )
        drift = slopes[wanted:].reshape(len(distinct), count, -1)
        drift[..., -count:] -= np.eye(count)
        follow = _among(met, per_step[wanted:].reshape(-1, count, count), drift)
        for group in range(count):
            slopes[:wanted] -= per_step[:wanted, [group]] * follow[owner[:wanted], group]
        return slopes[:wanted]

    def _step_effects(
        self, case: Case, voltage: Complexes, position: Floats, change: Complexes
    ) -> Iterator[tuple[Complexes, Floats]]:
        """For each group: the (K, 2k) power and current that a step adds, at fixed voltages."""
        assert case.taps is not None and case.taps.control is not None
        tapped = self._tapped
        flat = (len(voltage), -1)
        current = self._flow.end_currents(voltage, change).reshape(len(voltage), 2, -1)
        current = current[:, :, tapped.branch].swapaxes(1, 2)
        for step in _DIFFERENCE * np.eye(len(case.taps.control.node)):
            up, down = (
                tapped.change(case.taps.stepped(position, way * step[None])) for way in (1, -1)
            )
            added = tapped.currents((up - down) / (2 * _DIFFERENCE), voltage)
            size = (np.conj(current) * added).real / np.maximum(np.abs(current), 1e-12)
            yield (voltage[:, tapped.ends] * np.conj(added)).reshape(flat), size.reshape(flat)


def _among(free: Bools, matrices: Floats, sides: Floats) -> Floats:
    """Solve K systems for their `free` unknowns; the others are 0."""
    both = free[:, :, None] & free[:, None]
    matrices = np.where(both, matrices, np.eye(free.shape[1]))
    return np.linalg.pinv(matrices) @ (sides * free[..., None])
