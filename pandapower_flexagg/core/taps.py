"""Tap changers that move. In the shapes, g counts them and G the voltages that they control."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Complexes, Floats, Ints

TAP_TABLES = ("trafo", "trafo3w")
IN_STEP = 0.05  # steps by which parallel taps may move apart, and still count as moving together


@dataclass(frozen=True)
class TapControl:
    """The controllers of the first tap changers. Those of one node move together."""

    rows: tuple[int, ...]  # of net.controller
    node: Ints  # (G)
    vm_low: Floats  # (G) they accept any voltage between these
    vm_high: Floats
    discrete: Bools
    per_step: Floats  # (G) about the pu by which a step raises the voltage
    group: Ints  # per tap changer, its voltage
    raising: Floats  # and its change of position in such a step

    @property
    def middle(self) -> Floats:
        return (self.vm_low + self.vm_high) / 2


@dataclass(frozen=True)
class Taps:
    """The tap changers that follow a profile or a controller; the controlled ones come first."""

    elements: tuple[tuple[str, int], ...]
    position: Floats  # (T, g) from the profile; under a controller, where it starts or is held
    lowest: Floats  # (g)
    highest: Floats
    # Per tap changer: its branches, some positions, and at each of those for each branch the
    # impedance, the ratio and the two shunts, as in `Grid`.
    branches: list[Ints]
    knots: list[Floats]
    parameters: list[Complexes]
    control: TapControl | None
    held: Bools | None = None  # (T) where the dispatch sets the positions, within the deadband

    @property
    def controlled(self) -> tuple[tuple[str, int], ...]:
        return self.elements[: len(self.control.group)] if self.control else ()

    def stepped(self, position: Floats, steps: Floats) -> Floats:
        """(K, g) positions after (K, G) steps that raise the voltages, as far as the taps reach."""
        assert self.control is not None
        moved = position.copy()
        moved[:, : len(self.control.group)] += steps[:, self.control.group] * self.control.raising
        return moved.clip(self.lowest, self.highest)

    def reach(self, position: Floats) -> tuple[Floats, Floats]:
        """(K, G) the steps down and up after which all taps of a voltage are at their ends."""
        assert self.control is not None
        group = self.control.group
        raising = self.control.raising
        ends = np.stack([self.lowest - position, self.highest - position])[..., : len(group)]
        down, up = np.sort(ends / raising, axis=0)
        member = (group == np.arange(len(self.control.node))[:, None])[:, None]
        return np.where(member, down, 0).min(axis=2).T, np.where(member, up, 0).max(axis=2).T
