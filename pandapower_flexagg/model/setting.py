"""Everything that the programs of one aggregation share."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..network.base import Network
from ..reading.case import Floats
from .cuts import Cuts
from .objectives import Edges
from .program import Program
from .solver import Solver
from .storage import StorageModel

# Past this many controls times periods, each solve takes long enough to settle for fewer.
_LARGE = 5_000


class Setting:
    """The network and storage models, the rows found so far, and the bounds on the band."""

    def __init__(
        self,
        network: Network,
        storage: StorageModel,
        solver: Solver,
        baseline: Floats | None = None,
        on_round: Callable[[], object] = lambda: None,
    ) -> None:
        self.network, self.storage, self.solver = network, storage, solver
        self.case, self.controls = network.case, network.controls
        self.baseline, self.on_round = baseline, on_round
        self.large = self.case.periods * self.controls.count > _LARGE
        self.cuts = Cuts(network, self.large)
        slacks = self.case.slacks
        self.least_import = slacks.p_min[:, slacks.counted].sum(axis=1)
        self.most_import = slacks.p_max[:, slacks.counted].sum(axis=1)

    def program(self) -> Program:
        return Program(self.controls.scale)

    def edges(self, program: Program) -> Edges:
        """An ordered band within the ext_grid's limits, around the baseline."""
        least, most = self.least_import, self.most_import
        if self.baseline is None:
            edges = Edges(program.variables(least, np.inf), program.variables(-np.inf, most))
            program.at_most([(1.0, edges.p_min), (-1.0, edges.p_max)])
            return edges
        # A baseline on the very edge of what is possible must not fail by rounding.
        room = self.controls.tolerance / 4
        return Edges(
            program.variables(least, self.baseline + room),
            program.variables(self.baseline - room, most),
        )
