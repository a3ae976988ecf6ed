"""Loops in the grid."""

from __future__ import annotations

import networkx as nx

from ..errors import InputError, Message, choice, shortlist
from .case import Case, Element


def find_loop(case: Case) -> list[Element]:
    """The elements of one loop, or none. Parallel branches count as one; slacks are joined."""
    grid = case.grid
    graph = nx.Graph()
    ends = zip(grid.from_node.tolist(), grid.to_node.tolist(), grid.branches, strict=True)
    for from_node, to_node, branch in ends:
        if from_node != to_node:
            graph.add_edge(from_node, to_node, element=branch)
    for node, slack in zip(case.slacks.node.tolist(), case.slacks.elements, strict=True):
        graph.add_edge(-1, node, element=slack)
    if nx.is_forest(graph):
        return []
    return list(dict.fromkeys(graph.edges[edge]["element"] for edge in nx.find_cycle(graph)))


def require_radial(case: Case, model: str) -> None:
    """Raise InputError for a meshed grid, which this network `model` cannot take."""
    if loop := find_loop(case):
        raise InputError(
            Message(
                choice("network", model),
                f" needs a radial grid, but these form a loop: {shortlist(loop, 30)}. Open it, "
                "or use ",
                choice("network", "ac"),
                " or ",
                choice("network", "dc"),
                ", which take meshes.",
            )
        )
