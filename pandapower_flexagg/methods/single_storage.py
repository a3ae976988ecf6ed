"""The Single-ESS model (25): Xie and Chen, section 4.2.2.

It is the Rectangular model with both ends of the range listed, and is the multistage optimum.
"""

from __future__ import annotations

from functools import partial

from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.master import Outcome
from ..errors import InputError, Message, choice, shortlist
from ..formulation.boxes import EITHER, Corners
from .base import Method
from .rectangular import BoxPlan, formulate, sufficient_corners


def solve(engine: CuttingPlanes) -> Outcome[BoxPlan]:
    """(25): each edge is served from the empty storage and from the full one."""
    problem = engine.problem
    if problem.storage.count > 1:
        storages = shortlist(problem.case.storage_elements)
        raise InputError(
            Message(
                choice("method", "single_storage"),
                f" takes one controllable storage, but the net has {storages}. Use ",
                choice("method", "rectangular"),
                ".",
            )
        )
    all_corners = Corners.everywhere(problem, EITHER, EITHER).listed()
    return engine.solve(partial(formulate, all_corners))


METHOD = Method(solve, BoxPlan, corners=sufficient_corners)
