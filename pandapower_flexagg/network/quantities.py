"""The order in which every network model reports the state of the grid."""

from __future__ import annotations

import numpy as np

from ..reading.case import Case, Floats


class Quantities:
    """Positions in a vector of voltages, branch currents, supplied powers and the import."""

    def __init__(self, case: Case) -> None:
        slacks, regulators = case.slacks, case.regulators
        nodes, branches = len(case.grid.buses), len(case.grid.branches)
        self.held_nodes = np.union1d(slacks.node, regulators.node).astype(np.int64)
        sizes = [nodes, branches, branches, len(slacks.node), len(self.held_nodes)]
        self.count = sum(sizes) + 1
        self.voltage, self.current_from, self.current_to, self.slack_p, self.held_q, last = (
            np.split(np.arange(self.count), np.cumsum(sizes))
        )
        self.imported = int(last[0])

        self.slack_q = self.held_q[np.searchsorted(self.held_nodes, slacks.node)]
        self.regulator_q = self.held_q[np.searchsorted(self.held_nodes, regulators.node)]
        # (T, held nodes); where a gen shares the slack's node, the slack sets the voltage.
        self.held_vm = np.ones((case.periods, len(self.held_nodes)))
        self.held_vm[:, np.searchsorted(self.held_nodes, regulators.node)] = regulators.vm
        self.held_vm[:, np.searchsorted(self.held_nodes, slacks.node)] = slacks.vm
        self.share, self.share_offset = _shares(case)

    def regulators_q(self, values: Floats) -> Floats:
        """The reactive power that each regulator generates."""
        return self.share * values[self.regulator_q] + self.share_offset


def _shares(case: Case) -> tuple[Floats, Floats]:
    """Gens on one node split its Q in proportion to their ranges, as in pandapower."""
    regulators = case.regulators
    _, node, counts = np.unique(regulators.node, return_inverse=True, return_counts=True)
    least, ranges = regulators.split_min, regulators.split_max - regulators.split_min
    total = np.bincount(node, ranges)[node]
    share = np.where(total > 0, ranges / np.where(total > 0, total, 1), 1 / counts[node])
    return share, np.where(total > 0, least - share * np.bincount(node, least)[node], 0.0)
