"""Everything that the programs of one aggregation share."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..network.base import Network
from ..reading.case import Floats
from .cuts import Cuts
from .objectives import Edges
from .program import ROUGH_GAPS, Program
from .solver import Solver
from .storage import StorageModel

_LARGE = 3_000  # controls times periods: each solve takes long enough to settle for fewer
_LARGE_WITH_LOSSES = 1_200  # storages times periods: losses need several times the solves
_HEAVY = 1_500_000  # storages times coupling rows squared: see `staging`
_HUGE = 50_000  # controls times periods: rows keep only their main entries
_MOST_FOR_SIMPLEX = 8_000  # variables
_ROWS_FOR_SIMPLEX = 20  # per period


class Setting:
    """The network and storage models, the rows found so far, and the bounds on the band.

    A band that is `inner`, not an upper bound, may give up a little width for speed.
    """

    def __init__(
        self,
        network: Network,
        storage: StorageModel,
        solver: Solver,
        baseline: Floats | None = None,
        on_round: Callable[[], object] = lambda: None,
        *,
        inner: bool = False,
    ) -> None:
        self.network, self.storage, self.solver = network, storage, solver
        self.case, self.controls = network.case, network.controls
        self.baseline, self.on_round = baseline, on_round
        size = self.case.periods * self.controls.count
        states = self.case.periods * storage.count
        self.large = size > _LARGE or (states > _LARGE_WITH_LOSSES and not network.linear)
        self.hasty, self.heavy = self.large and inner, False
        self.one_solve = False
        self.huge = inner and size > _HUGE
        self.exact_rows = network.linear and not self.huge
        self.cuts = Cuts(network, large=self.large, hasty=self.hasty, sparse=self.huge)
        slacks = self.case.slacks
        self.least_import = slacks.p_min[:, slacks.counted].sum(axis=1)
        self.most_import = slacks.p_max[:, slacks.counted].sum(axis=1)

    def seed(self) -> None:
        """Find the first rows, and with them how much work a solve will be."""
        self.cuts.seed()
        work = self.storage.count * len(self.cuts.period) ** 2
        self.heavy = self.hasty and work > _HEAVY

    @property
    def leeway(self) -> float:
        """MW by which a band may miss its baseline. A draft's rounding adds up over storages."""
        return self.controls.tolerance * (4 if self.heavy else 1)

    @property
    def has_reactive_losses(self) -> bool:
        return not self.network.linear and len(self.controls.reactive) > 0

    @property
    def ignores_reactive_losses(self) -> bool:
        return self.has_reactive_losses and not self.cuts.weighs_reactive_losses

    def suits_simplex(self, program: Program) -> bool:
        """Its presolve and few pivots win only on a radial DC grid's two corners, solved once."""
        many_rows = self.cuts.sides.sum() > _ROWS_FOR_SIMPLEX * self.case.periods
        return bool(self.one_solve and many_rows and program.size <= _MOST_FOR_SIMPLEX)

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
        room = self.leeway * (0.05 if program.style in ROUGH_GAPS else 0.75 if self.heavy else 0.25)
        return Edges(
            program.variables(least, self.baseline + room),
            program.variables(self.baseline - room, most),
        )
