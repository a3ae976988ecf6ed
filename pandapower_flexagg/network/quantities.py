"""The order in which every network model reports the state of the grid."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.case import Case


class Quantities:
    """Positions in a vector of voltages, branch currents, supplied powers and the import."""

    def __init__(self, case: Case) -> None:
        slacks = case.slacks
        regulators = case.regulators
        nodes = len(case.grid.buses)
        branches = len(case.grid.branches)
        # The nodes whose voltage a slack or a regulator holds.
        self.held_nodes = np.union1d(slacks.node, regulators.node).astype(np.int64)
        held_by_slack = np.searchsorted(self.held_nodes, slacks.node)
        held_by_regulator = np.searchsorted(self.held_nodes, regulators.node)

        self.count = 0
        self.voltage = self._append(nodes)
        self.current_from = self._append(branches)
        self.current_to = self._append(branches)
        self.slack_p = self._append(len(slacks.node))
        self.held_q = self._append(len(self.held_nodes))
        self.imported = int(self._append(1)[0])
        self.slack_q = self.held_q[held_by_slack]
        self.regulator_q = self.held_q[held_by_regulator]

        # (T, held nodes); where a gen shares the slack's node, the slack sets the voltage.
        self.held_vm = np.ones((case.periods, len(self.held_nodes)))
        self.held_vm[:, held_by_regulator] = regulators.vm
        self.held_vm[:, held_by_slack] = slacks.vm
        # Each slack and each regulator generates `share * its node's Q + offset`.
        share, offset = _shares(case)
        self.slack_share, self.share = np.split(share, [len(slacks.node)])
        self.slack_share_offset, self.share_offset = np.split(offset, [len(slacks.node)])
        self.counted = np.flatnonzero(slacks.counted)  # the slacks that make up the import

    def _append(self, size: int) -> Ints:
        """The positions of this many more quantities."""
        positions = np.arange(self.count, self.count + size)
        self.count += size
        return positions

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
    node_range = np.bincount(node, ranges)[node]
    node_least = np.bincount(node, least)[node]
    has_range = node_range > 0
    equal_share = 1 / counts[node]
    share = np.divide(ranges, node_range, out=equal_share, where=has_range)
    offset = np.where(has_range, least - share * node_least, 0.0)
    return share, offset
