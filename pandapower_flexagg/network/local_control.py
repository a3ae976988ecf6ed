"""The interface of controllers that act on their own within a period, such as those of taps.

A controller has G unknown *actions*, each within a range. Each has one equation, a *mismatch* that
is zero where the controller rests, and that rises with the action. At the end of its range an
action stays, and its equation is dropped. `controlled_flow` solves these with the power flow.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import Bools, Complexes, Floats, Ints
from ..core.stacked import Stacked
from .powerflow import PowerFlow


@dataclass(frozen=True)
class Setting(Stacked):
    """All that the power flow is given at K points."""

    demand: Complexes  # (K, n)
    position: Floats  # (K, g) of the moving taps
    asked: Complexes  # (K, i) of the inverters


@dataclass(frozen=True)
class GridState(Stacked):
    """The solution of the power flow at K points."""

    voltage: Complexes  # (K, n)
    position: Floats  # (K, g)
    asked: Complexes  # (K, i)
    action: Floats  # (K, G) of all controllers
    free: Bools  # (K, G) whether the action meets its equation, and is not stuck at an end


class MismatchSlopes(NamedTuple):
    """The derivatives of G equations at K points."""

    per_voltage: Floats  # (K, G) by the voltage at the equation's own node
    per_action: Floats  # (K, G) by its own action
    per_control: Floats  # (K, G, m)


class Effect(NamedTuple):
    """What a unit of one action adds at K points, while all voltages stay as they are."""

    nodes: Ints
    power: Complexes  # (K, nodes) consumed
    quantities: Ints  # such as the currents of a tapped branch
    change: Floats  # (K, quantities)


class LocalController(ABC):
    """All controllers of one kind in a grid."""

    node: Ints  # (G) the voltage that each equation depends on
    gain: Floats  # (G) about how far a unit of each action raises its mismatch

    @abstractmethod
    def reach(self, periods: Ints) -> tuple[Floats, Floats]:
        """(K, G) the least and the most of the actions."""

    @abstractmethod
    def act(self, setting: Setting, action: Floats) -> Setting:
        """The setting after (K, G) actions."""

    @abstractmethod
    def mismatch(self, periods: Ints, x: Floats, vm: Floats, action: Floats) -> Floats:
        """(K, G) the equations, at (K, G) voltages."""

    @abstractmethod
    def slopes(self, periods: Ints, x: Floats, vm: Floats, action: Floats) -> MismatchSlopes:
        """Their derivatives."""

    @abstractmethod
    def effects(self, power_flow: PowerFlow, state: GridState) -> list[Effect]:
        """Of each action."""

    @abstractmethod
    def replay(self, vm_at: Callable[[Floats], Floats], start: Floats) -> tuple[Floats, bool]:
        """Where the real controllers go from `start`, step by step, and whether they rest there.

        `vm_at` gives the (G) voltages in any of their states.
        """

    def corners(self, periods: Ints, x: Floats, vm: Floats, action: Floats) -> Corner:
        """For actions at their ends: how other controls would just set them free."""
        return Corner(np.zeros(action.shape), x, np.zeros(action.shape[1], int))


class Corner(NamedTuple):
    """Where a saturated action could leave its end, if one control took another value."""

    way: Floats  # (K, G) the sign of that control's move; 0 where there is none
    x: Floats  # (K, m) the controls at the corner
    control: Ints  # (G)
