"""The guarded method. It is ours, not the paper's: an inner approximation of the Rectangular model.

It has one operating point per period and edge. Guard constraints (see `formulation.points`) make
the grid's limits hold wherever a storage's own state may force it, so no corner is searched for.
"""

from __future__ import annotations

from functools import partial

from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.master import Outcome
from ..formulation.boxes import EITHER, Corners
from ..formulation.problem import Problem
from .base import Method
from .rectangular import BoxPlan, formulate


def _guarded(problem: Problem) -> Corners:
    """One point per period and edge, at which each storage may be empty or full."""
    return Corners.everywhere(problem, EITHER, EITHER)


def solve(engine: CuttingPlanes) -> Outcome[BoxPlan]:
    """The Rectangular model's (24), with guarded points in the place of its corners."""
    return engine.solve(partial(formulate, _guarded(engine.problem)))


METHOD = Method(solve, BoxPlan, corners=_guarded)
