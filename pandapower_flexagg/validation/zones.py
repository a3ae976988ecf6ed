"""Groups of elements that act alike on a limit, so that a search can move them together."""

from __future__ import annotations

import networkx as nx
import numpy as np

from ..core.arrays import Ints
from ..core.case import Case, Element


def supply_tree(case: Case) -> nx.DiGraph:
    """A spanning tree of the nodes. Its root is one more node, above the slacks."""
    grid = case.grid
    root = len(grid.buses)
    graph = nx.Graph(zip(grid.from_node.tolist(), grid.to_node.tolist(), strict=True))
    graph.add_edges_from((root, node) for node in case.slacks.node.tolist())
    return nx.bfs_tree(graph, root)


class Zones:
    """Orders the nodes by how much of their path to the slack they share with one element."""

    def __init__(self, case: Case, watched: Element) -> None:
        tree = supply_tree(case)
        root = len(case.grid.buses)
        depth = nx.shortest_path_length(tree, root)
        ends = [node for node in _nodes_of(case, watched) if node in depth]
        far_end = max(ends, key=depth.get, default=root)
        path = set(nx.shortest_path(tree, root, far_end))
        self._shared = np.zeros(root + 1, int)  # branches of that path on each node's own
        self._visit = np.zeros(root + 1, int)  # depth first, which keeps a feeder's nodes together
        for number, (parent, child) in enumerate(nx.dfs_edges(tree, root)):
            self._shared[child] = self._shared[parent] + int(child in path)
            self._visit[child] = number

    def split(self, members: Ints, node: Ints, most: int) -> list[Ints]:
        """At most `most` groups of `members` by their `node`, the nearest first."""
        nodes = np.unique(node[members])
        nodes = nodes[np.lexsort((self._visit[nodes], -self._shared[nodes]))]
        if len(nodes) <= most:
            groups = list(nodes[:, None])
        else:
            # A flow depends on what lies behind its branch, so no group may reach across that.
            behind = int((self._shared[nodes] == self._shared[nodes[0]]).sum())
            parts = most if behind == len(nodes) else most // 2
            groups = np.array_split(nodes[:behind], parts)
            if behind < len(nodes):
                groups += np.array_split(nodes[behind:], most - parts)
        return [members[np.isin(node[members], group)] for group in groups if len(group)]


def _nodes_of(case: Case, element: Element) -> list[int]:
    """Empty for a switch, and for a bus that is fused into another."""
    grid = case.grid
    located = [
        *zip(grid.buses, range(len(grid.buses)), strict=True),
        *zip(grid.branches, grid.from_node, strict=True),
        *zip(grid.branches, grid.to_node, strict=True),
        *zip(case.regulators.elements, case.regulators.node, strict=True),
    ]
    return [int(node) for owner, node in located if owner == element]
