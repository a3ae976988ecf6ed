"""The program that a method writes its constraints into, and an objective its terms."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Bools, Floats, Ints
from ..core.stacked import Stacked
from ..lp.program import Program, Solution
from .cuts import Cuts, Known, SeparationPoints
from .problem import Problem


class Band(NamedTuple):
    """The (T) variables of the two edges."""

    p_min: Ints
    p_max: Ints

    def at(self, period: Ints, side: Ints) -> Ints:
        return np.stack(self)[side, period]


@dataclass(frozen=True, kw_only=True)
class Approximation:
    """What stands in for the parts of the problem that are not linear."""

    cuts: Cuts
    lower: Floats  # (T, 2, m) bounds of the controls, per period and side
    upper: Floats
    slack_price: float  # per MW by which a cut is broken
    # (T, s) which line of a lossy storage's gain to use; without, the convex hull. See `dynamics`.
    discharging: Bools | None = None
    binaries: bool = False  # whether the program chooses those lines itself
    pinned: Bools | None = None  # (T, 2) points that are fixed where the grid has accepted them


class Points(Protocol):
    """What the cutting-plane method needs of a set of operating points."""

    controls: Ints  # (..., m)
    decisions: Ints  # all variables that the power flow depends on
    sizes: Floats  # the typical size of each
    rows: Ints  # of the cuts
    slack: Ints  # by which each of those is broken
    adjustable: bool  # whether dispatch may leave the line between the two edges' points

    def separation_points(self, solution: Solution, known: Known | None = None) -> SeparationPoints:
        """Where the network model must accept this solution. It may reuse `known` flows."""


class PointSet(Enum):
    """The names of a program's sets of operating points."""

    EDGES = auto()  # those that serve the two edges of a band or an offer
    BASELINE = auto()  # one per period: what the devices do while nothing is requested


class Variables(Enum):
    """The names of variables that the algorithms look up."""

    SIGNED_POWER = auto()  # (T, s) the powers whose signs choose the lines of the storages' gain
    ENERGIES = auto()  # (T, any) once they are fixed, the periods are independent
    RESERVES = auto()  # an offer's, by the numbers in `Product.owner`


@dataclass(frozen=True)
class StorageVariables(Stacked):
    """K rows of variables that every storage has one of, for the algorithms to pool."""

    variables: Ints  # (K, s)
    side: Ints  # the edge that each row serves
    origin: Floats  # (K, s) their values on the baseline
    is_energy: Bools  # else a power


class Model(Program):
    """A program with a problem's data at hand. The `add_...` functions fill in the rest."""

    def __init__(self, problem: Problem, approximation: Approximation) -> None:
        super().__init__(problem.controls.scale)
        self.problem = problem
        self.approximation = approximation
        self.case = problem.case
        self.network = problem.network
        self.storage = problem.storage
        self.points: dict[PointSet, Points] = {}  # the first set gives the result's edges
        self.named: dict[Variables, Ints] = {}
        self._of_storages: list[StorageVariables] = []

    def mark_storage_variables(
        self, variables: Ints, side: ArrayLike, origin: ArrayLike = 0.0, *, is_energy: bool = False
    ) -> None:
        """The storages are the last axis of the `variables`, which `side` lacks."""
        *leading, storages = variables.shape
        shape = (math.prod(leading), storages)
        marked = StorageVariables(
            variables=variables.reshape(shape),
            side=np.broadcast_to(side, leading).ravel(),
            origin=np.broadcast_to(origin, variables.shape).reshape(shape),
            is_energy=np.full(shape[0], is_energy),
        )
        self._of_storages.append(marked)

    def storage_variables(self) -> StorageVariables:
        """All that were marked."""
        return StorageVariables.joined(self._of_storages)

    @property
    def main_points(self) -> Points:
        return next(iter(self.points.values()))

    @cached_property
    def band(self) -> Band:
        """Ordered edges, Xie and Chen's (17b), within the import's limits and around a baseline."""
        least, most = self.problem.import_limits
        baseline = self.problem.baseline_import
        if baseline is None:
            band = Band(self.variables(least, np.inf), self.variables(-np.inf, most))
            self.add_le([(1.0, band.p_min), (-1.0, band.p_max)], where=~self.problem.in_rebound)
            return band
        # A baseline on the very edge of what is possible must not fail by rounding.
        room = self.problem.controls.tolerance / 4
        lowest_p_max, highest_p_min = self.problem.import_range
        return Band(
            p_min=self.variables(np.minimum(least, baseline), highest_p_min + room),
            p_max=self.variables(lowest_p_max - room, np.maximum(most, baseline)),
        )

    def fix_band(self, edges: Floats) -> None:
        """Take (2, T) edges as given. They were a solver's answer, so they get a little room."""
        room = self.problem.controls.tolerance / 8
        p_min = edges[0] + room
        p_max = edges[1] - room
        self.band = Band(self.variables(p_min, p_min), self.variables(p_max, p_max))


Result = TypeVar("Result")
# Adds a method's constraints, and returns how to read its result from a solution.
Formulation: TypeAlias = Callable[[Model], Callable[[Solution], Result]]
