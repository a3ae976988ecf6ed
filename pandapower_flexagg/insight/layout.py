"""Where a net's buses are drawn: at their coordinates, or else as a tree around the slack."""

from __future__ import annotations

import json
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.arrays import Floats

BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}
_LEAST_PLACED = 0.5  # of the buses; with fewer coordinates, none is used
_MOST_DEGREES = 2.0  # a grid that is wider has no longitudes and latitudes
_OPEN_LENGTH = 1e3  # of an open branch, so that the tree follows the feeders as they are run
_FAN = 0.9  # of the full circle, so that the first and the last feeder stay apart
_ROOT = -1  # in the place of a bus: it joins the slacks, and the parts without any


class Layout(NamedTuple):
    """Of all buses."""

    points: pd.DataFrame  # `x` and `y` by bus
    is_given: bool  # whether they are the net's own
    aspect: float = 1.0  # the length of a unit of y against one of x


def layout_of(net: pandapowerNet) -> Layout:
    """A bus without coordinates lies at the nearest one that has them."""
    cells = net.bus.get("geo", pd.Series(None, net.bus.index, object))
    points = pd.DataFrame([_point(cell) for cell in cells], net.bus.index, ["x", "y"])
    placed = points.dropna()
    if len(placed) < _LEAST_PLACED * len(points) or len(placed.drop_duplicates()) < 2:
        return Layout(_as_tree(net), is_given=False)
    if len(placed) < len(points):
        paths = nx.multi_source_dijkstra_path(_graph(net), set(placed.index))
        nearest = [paths.get(bus, [placed.index[0]])[0] for bus in points.index]
        points = placed.loc[nearest].set_axis(points.index)
    extent = placed.max() - placed.min()
    is_geographic = extent.max() < _MOST_DEGREES and placed["y"].abs().max() < 85
    aspect = 1 / np.cos(np.radians(placed["y"].mean())) if is_geographic else 1.0
    return Layout(points, is_given=True, aspect=float(aspect))


def coordinates(cell: object) -> Floats | None:
    """Of a GeoJSON point or line, if the cell holds one."""
    try:
        geometry: Any = json.loads(cell) if isinstance(cell, str) else cell
        values = np.array(geometry["coordinates"], np.float64)[..., :2]
    except (TypeError, ValueError, KeyError, IndexError):
        return None
    return values if values.shape[-1] == 2 and np.isfinite(values).all() else None


def open_lines(net: pandapowerNet) -> pd.Index:
    """Those that are out of service or behind an open switch."""
    switch = net.switch
    opened = switch["element"][(switch["et"] == "l") & ~switch["closed"].astype(bool)]
    return net.line.index[~net.line["in_service"].astype(bool) | net.line.index.isin(opened)]


def bus_switches(net: pandapowerNet) -> pd.DataFrame:
    """`bus` and `element` of the closed switches between two buses."""
    switch = net.switch
    return switch.loc[(switch["et"] == "b") & switch["closed"].astype(bool), ["bus", "element"]]


def _point(cell: object) -> Floats:
    point = coordinates(cell)
    return point if point is not None and point.ndim == 1 else np.full(2, np.nan)


def _graph(net: pandapowerNet) -> nx.Graph[int]:
    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(net.bus.index)
    is_open = net.line.index.isin(open_lines(net))
    ends = net.line[["from_bus", "to_bus"]].to_numpy(int)
    graph.add_edges_from(ends[is_open].tolist(), weight=_OPEN_LENGTH)
    graph.add_edges_from(ends[~is_open].tolist(), weight=1.0)
    for table, (first, *others) in BUS_COLUMNS.items():
        for other in others if table != "line" else ():
            graph.add_edges_from(net[table][[first, other]].to_numpy(int).tolist(), weight=1.0)
    graph.add_edges_from(bus_switches(net).to_numpy(int).tolist(), weight=1.0)
    return graph


def _as_tree(net: pandapowerNet) -> pd.DataFrame:
    """Each bus lies as far out as it is deep in the tree, amid the leaves below it."""
    graph = _graph(net)
    slacks = {*net.ext_grid["bus"], *net.gen["bus"][net.gen["slack"].astype(bool)]}
    for part in list(nx.connected_components(graph)):
        graph.add_edges_from((_ROOT, bus) for bus in sorted(part & slacks) or [min(part)])
    parents, _ = nx.dijkstra_predecessor_and_distance(graph, _ROOT)
    tree = nx.DiGraph([(nearest[0], bus) for bus, nearest in parents.items() if nearest])
    depth = nx.single_source_shortest_path_length(tree, _ROOT)
    place: dict[int, float] = {}
    leaves = 0
    for bus in nx.dfs_postorder_nodes(tree, _ROOT):
        below = [place[child] for child in tree.successors(bus)]
        place[bus] = (min(below) + max(below)) / 2 if below else leaves
        leaves += not below
    angle = 2 * np.pi * _FAN * (np.array([place[bus] for bus in net.bus.index]) + 0.5) / leaves
    radius = np.array([depth[bus] for bus in net.bus.index]) - (tree.out_degree(_ROOT) == 1)
    return pd.DataFrame({"x": radius * np.sin(angle), "y": radius * np.cos(angle)}, net.bus.index)
