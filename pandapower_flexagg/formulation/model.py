"""The program that a method writes its constraints into."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..lp.program import Program, Solution
from .cuts import Cuts, SeparationPoints
from .problem import Problem


class Band(NamedTuple):
    """The (T) variables of the two edges."""

    p_min: Ints
    p_max: Ints

    def at(self, period: Ints, side: Ints) -> Ints:
        return np.stack(self)[side, period]


@dataclass(frozen=True)
class Approximation:
    """What stands in for the parts of the problem that are not linear."""

    cuts: Cuts
    lower: Floats  # (T, 2, m) bounds of the controls, per period and side
    upper: Floats
    slack_price: float  # per MW by which a cut is broken
    # (T, s) which line of a lossy storage's gain to use; without, the convex hull. See `dynamics`.
    discharging: Bools | None = None
    binaries: bool = False
    margin: Floats | None = None  # (limits) room that cuts keep where they can
    margin_price: float = 0.0


class Points(Protocol):
    """What the cutting-plane method needs of a formulation's operating points."""

    controls: Ints  # (..., m)
    decisions: Ints  # all variables that the power flow depends on
    sizes: Floats  # the typical size of each
    rows: Ints  # of the cuts
    slack: Ints
    adjustable: bool  # whether dispatch may leave the line between the two edges' points

    def separation_points(self, solution: Solution) -> SeparationPoints: ...

    def positions(self, solution: Solution) -> Floats:
        """The values of the `decisions`."""


class Model(Program):
    """A program with a problem's data at hand. The `add_...` functions fill in the rest."""

    band: Band
    points: Points
    weight = 1.0  # of the objective, and so of any preference among equal solutions
    signed_power: Ints | None = None  # (T, s) the powers whose signs choose the lines of the gain
    states: Ints | None = None  # (T, n) once they are fixed, the periods are independent

    def __init__(self, problem: Problem, approximation: Approximation) -> None:
        super().__init__(problem.controls.scale)
        self.problem = problem
        self.approximation = approximation
        self.case = problem.case
        self.network = problem.network
        self.storage = problem.storage


Result = TypeVar("Result")
# Adds a method's constraints, and returns how to read its result from a solution.
Formulation: TypeAlias = Callable[[Model], Callable[[Solution], Result]]


def add_band(model: Model) -> Band:
    """Ordered edges, Xie and Chen's (17b), within the ext_grid's limits and around the baseline."""
    least, most = model.problem.import_limits
    baseline = model.problem.baseline
    if baseline is None:
        model.band = Band(model.variables(least, np.inf), model.variables(-np.inf, most))
        model.add_le([(1.0, model.band.p_min), (-1.0, model.band.p_max)])
    else:
        # A baseline on the very edge of what is possible must not fail by rounding.
        room = model.problem.controls.tolerance / 4
        p_min = model.variables(np.minimum(least, baseline), baseline + room)
        model.band = Band(p_min, model.variables(baseline - room, np.maximum(most, baseline)))
    return model.band


def fix_band(model: Model, edges: Floats) -> Band:
    """A (2, T) band that is given. It was a solver's answer, so it gets a little room."""
    p_min, p_max = edges + np.array([[1.0], [-1.0]]) * model.problem.controls.tolerance / 8
    model.band = Band(model.variables(p_min, p_min), model.variables(p_max, p_max))
    return model.band
