"""The order in which every network model reports the state of the grid."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Floats
from ..core.case import Case


class Quantities:
    """Positions in a vector of voltages, branch currents, supplied powers and the import."""

    def __init__(self, case: Case) -> None:
        slacks = case.slacks
        regulators = case.regulators
        nodes = len(case.grid.buses)
        branches = len(case.grid.branches)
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
        # Each one generates `share * its node's Q + offset`.
        share, offset = _shares(case)
        self.slack_share, self.share = np.split(share, [len(slacks.node)])
        self.slack_share_offset, self.share_offset = np.split(offset, [len(slacks.node)])
        self.counted = np.flatnonzero(slacks.counted)

    def exchange(self, values: Floats) -> Floats:
        """(K, 2) the active and the reactive import."""
        reactive = self.slack_share * values[:, self.slack_q] + self.slack_share_offset
        return np.c_[values[:, self.imported], reactive[:, self.counted].sum(axis=1)]

    def regulators_q(self, values: Floats) -> Floats:
        """The reactive power that each regulator generates."""
        return self.share * values[self.regulator_q] + self.share_offset

    def slacks_power(self, values: Floats) -> Floats:
        """The active and the reactive power that each slack supplies, shaped (2, slacks)."""
        reactive = self.slack_share * values[self.slack_q] + self.slack_share_offset
        return np.stack([values[self.slack_p], reactive])


def _shares(case: Case) -> tuple[Floats, Floats]:
    """Slacks, then regulators: as in runpp, a node's Q is split in proportion to their ranges."""
    slacks = case.slacks
    regulators = case.regulators
    nodes = np.r_[slacks.node, regulators.node]
    _, node, counts = np.unique(nodes, return_inverse=True, return_counts=True)
    least = np.r_[slacks.split_min, regulators.split_min]
    ranges = np.r_[slacks.split_max, regulators.split_max] - least
    total = np.bincount(node, ranges)[node]
    share = np.where(total > 0, ranges / np.where(total > 0, total, 1), 1 / counts[node])
    return share, np.where(total > 0, least - share * np.bincount(node, least)[node], 0.0)
