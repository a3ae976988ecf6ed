"""Which ext_grids count, and which part of the net they supply."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..errors import shortlist
from .case import Bools, Ints
from .findings import Findings
from .pandapower_internals import Circuit
from .tables import Tables


@dataclass(frozen=True)
class Topology:
    """Where the elements are. Nodes are numbered within the chosen islands; others are -1."""

    tables: Tables
    bus_node: Ints  # per row of net.bus
    bus_supplied: Bools  # by any slack, chosen or not
    renumbered: Ints  # per node of the circuit

    def node(self, table: str) -> Ints:
        """Return each row's node, or -1 if it is out of service or outside the chosen islands."""
        return np.where(self.supplied(table), _at_bus(self.tables, table, self.bus_node, -1), -1)

    def supplied(self, table: str) -> Bools:
        """Tell which rows are in service and connected to any slack."""
        return _working(self.tables, table, self.bus_supplied)


def choose_ext_grids(tables: Tables, ext_grid: object, findings: Findings) -> tuple[int, ...]:
    """Find the ext_grids whose imports are summed. Empty after a fault."""
    rows = tables["ext_grid"].index
    working = rows[_working(tables, "ext_grid", tables["bus"]["in_service"].to_numpy())]
    if not len(working):
        text = "none is in service; add one with pp.create_ext_grid where the band is wanted"
        findings.add(text, "ext_grid")
        return ()
    if ext_grid is None:
        if len(working) == 1:
            return (int(working[0]),)
        text = (
            f"several are in service; choose one with ext_grid={working[0]}, "
            f"or sum their imports with ext_grid=[{shortlist(working)}]"
        )
        findings.flag("ext_grid", working, None, np.ones(len(working), bool), text)
        return ()
    several = isinstance(ext_grid, Iterable) and getattr(ext_grid, "ndim", 1) > 0
    wanted = list(ext_grid) if several and isinstance(ext_grid, Iterable) else [ext_grid]
    numbers = [int(one) for one in wanted if isinstance(one, Integral) and type(one) is not bool]
    if not numbers or len(numbers) < len(wanted) or max(map(abs, numbers)) >= 2**63:
        findings.add(f"ext_grid must be an index of net.ext_grid or a list, not {ext_grid!r}")
        return ()
    chosen = pd.Index(numbers)
    unusable, repeated = ~chosen.isin(working), chosen.duplicated()
    text = f"is chosen but is unknown or out of service; choose from {shortlist(working)}"
    findings.flag("ext_grid", chosen, None, unusable, text)
    findings.flag("ext_grid", chosen, None, repeated, "is chosen twice; name it once")
    return () if (unusable | repeated).any() else tuple(numbers)


def find_topology(tables: Tables, circuit: Circuit, ext_grids: tuple[int, ...]) -> Topology:
    """Keep the islands of the chosen ext_grids, or all supplied ones if none is chosen."""
    size = len(circuit.base_kv)
    links = (np.ones(len(circuit.from_node)), (circuit.from_node, circuit.to_node))
    _, island = connected_components(sp.csr_array(links, shape=(size, size)), directed=False)
    # The extra entry serves the buses at node -1.
    bus_island = np.append(island, -1)[circuit.bus_node]
    bus_island[~tables["bus"]["in_service"].to_numpy()] = -1

    def islands_of(table: str, rows: Bools) -> Ints:
        working = _working(tables, table, bus_island >= 0)
        return _at_bus(tables, table, bus_island, -1)[rows & working]

    rows = tables["ext_grid"].index
    fed = np.append(
        islands_of("ext_grid", np.ones(len(rows), bool)),
        islands_of("gen", tables["gen"]["slack"].to_numpy()),
    )
    chosen = islands_of("ext_grid", rows.isin(ext_grids)) if ext_grids else fed
    kept = np.isin(island, chosen)
    renumbered = np.where(kept, np.cumsum(kept) - 1, -1)
    bus_node = np.where(bus_island >= 0, np.append(renumbered, -1)[circuit.bus_node], -1)
    return Topology(tables, bus_node, np.isin(bus_island, fed), renumbered)


def assume_topology(tables: Tables) -> Topology:
    """Treat every bus in service as supplied, to check the devices of a grid that has faults."""
    in_service = tables["bus"]["in_service"].to_numpy()
    nodes = np.where(in_service, np.arange(len(in_service)), -1)
    return Topology(tables, nodes, in_service, nodes)


def _at_bus(tables: Tables, table: str, per_bus: np.ndarray, unknown: int) -> np.ndarray:
    position = tables["bus"].index.get_indexer(tables[table]["bus"].to_numpy())
    return np.append(per_bus, np.array(unknown, per_bus.dtype))[position]


def _working(tables: Tables, table: str, good_bus: Bools) -> Bools:
    return tables[table]["in_service"].to_numpy() & _at_bus(tables, table, good_bus, False)
