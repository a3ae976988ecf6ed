"""The Two-Stage model (12): Xie and Chen, section 3.2.1. Its value is an upper bound.

Every sequence must be possible when it is known in advance. Column-and-constraint generation starts
from the Outer model's two sequences, and adds those that fail.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..algorithms.cutting_planes import CuttingPlanes
from ..algorithms.master import Outcome
from ..algorithms.sequence_search import OutOfEffortError, SequenceSearch
from ..core.notes import Kind, Note
from ..formulation.trees import both_edges
from ..lp.solver import OutOfTimeError
from .base import Method, Plan
from .outer import formulate


def solve(engine: CuttingPlanes) -> Outcome[Plan]:
    """Add failing sequences until none is left. Stopped early, the band is still a bound."""
    sequences = both_edges(engine.problem.case.periods)
    search = SequenceSearch(engine)
    outcome = engine.relax(partial(formulate, sequences)).outcome
    # With nested limits, a proof of failure splits into one for each of the first two.
    if engine.problem.network.nested or not engine.problem.storage.count:
        return outcome
    try:
        while (failing := search.failing_sequence(outcome.edges, sequences)) is not None:
            sequences = np.vstack([sequences, failing])
            outcome = engine.relax(partial(formulate, sequences)).outcome
    except OutOfTimeError:
        return outcome.noting(Note(Kind.SEQUENCES_LEFT, "time"))
    except OutOfEffortError:
        return outcome.noting(Note(Kind.SEQUENCES_LEFT, "effort"))
    return outcome


METHOD = Method(
    solve,
    Plan,
    needs_convex_storage=True,
    caveat="it assumes that all setpoints are known in advance",
)
