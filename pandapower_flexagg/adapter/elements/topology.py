"""Which slacks count, and which part of the net they supply."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Bools, Ints
from ...errors import Message, Setting, shortlist
from ..tables.cleaning import Tables
from ..tables.findings import Findings
from ..tables.pandapower_internals import Circuit

SLACK_TABLES = ("ext_grid", "gen")


class Connection(NamedTuple):
    """The slacks whose imports are summed: rows of `ext_grid`, or of `gen`."""

    table: str
    rows: tuple[int, ...]


@dataclass(frozen=True)
class Topology:
    """Where the elements are. Nodes are numbered within the chosen islands; others are -1."""

    tables: Tables
    bus_node: Ints  # per row of net.bus
    bus_supplied: Bools  # by any slack, chosen or not
    renumbered: Ints  # per node of the circuit

    def node(self, table: str) -> Ints:
        """Return each row's node, or -1 if it is out of service or outside the chosen islands."""
        node = _at_bus(self.tables, table, self.bus_node, unknown=-1)
        return np.where(self.supplied(table), node, -1)

    def supplied(self, table: str) -> Bools:
        """Tell which rows are in service and connected to any slack."""
        return _working(self.tables, table, self.bus_supplied)


def working_slacks(tables: Tables, table: str) -> pd.Index:
    """Return the ext_grids, or the slack gens, that are in service on a bus in service."""
    working = _working(tables, table, tables["bus"]["in_service"].to_numpy())
    return tables[table].index[working & _is_slack(tables, table)]


def choose_connection(tables: Tables, ext_grid: object, findings: Findings) -> Connection:
    """Find the slacks whose imports are summed. Without rows after a fault.

    Slack gens stand in where no ext_grid is in service. A `Connection` was chosen earlier.
    """
    if isinstance(ext_grid, Connection):
        table, ext_grid = ext_grid
    else:
        table = "ext_grid" if len(working_slacks(tables, "ext_grid")) else "gen"
    working = working_slacks(tables, table)
    if len(working):
        return Connection(table, _choose_rows(table, working, ext_grid, findings))
    if any(len(working_slacks(tables, name)) for name in SLACK_TABLES):
        findings.add("the band's connection is no slack in service any more; restore it", table)
    elif any(_is_slack(tables, name).any() for name in SLACK_TABLES):
        text = "no ext_grid or slack gen works; set in_service to True for one, and for its bus"
        findings.add(text, "ext_grid")
    else:
        text = (
            "there is none; add one with pp.create_ext_grid where the band is wanted, "
            "or set slack to True for a gen there"
        )
        findings.add(text, "ext_grid")
    return Connection(table, ())


def _choose_rows(
    table: str, working: pd.Index, ext_grid: object, findings: Findings
) -> tuple[int, ...]:
    """The rows that the keyword `ext_grid` names among the `working` slacks."""
    if ext_grid is None:
        if len(working) == 1:
            return (int(working[0]),)
        several = "several slack gens" if table == "gen" else "several"
        text: str = Message(
            f"{several} are in service; choose one with ",
            Setting("ext_grid", int(working[0])),
            ", or sum their imports with ",
            Setting("ext_grid", working.tolist()),
        )
        findings.flag(table, working, None, np.ones(len(working), bool), text)
        return ()
    wanted = [ext_grid]
    if isinstance(ext_grid, Iterable) and getattr(ext_grid, "ndim", 1) > 0:
        wanted = list(ext_grid)
    numbers = [int(one) for one in wanted if isinstance(one, Integral) and type(one) is not bool]
    if not numbers or len(numbers) < len(wanted) or max(map(abs, numbers)) >= 2**63:
        findings.add(f"ext_grid must be an index of net.{table} or a list, not {ext_grid!r}")
        return ()
    chosen = pd.Index(numbers)
    unusable = ~chosen.isin(working)
    repeated = chosen.duplicated()
    text = f"is chosen but is no slack in service; choose from {shortlist(working)}"
    findings.flag(table, chosen, None, unusable, text)
    findings.flag(table, chosen, None, repeated, "is chosen twice; name it once")
    return () if (unusable | repeated).any() else tuple(numbers)


def find_topology(tables: Tables, circuit: Circuit, connection: Connection) -> Topology:
    """Keep the islands of the chosen slacks, or all supplied ones if none is chosen."""
    size = len(circuit.base_kv)
    links = (np.ones(len(circuit.from_node)), (circuit.from_node, circuit.to_node))
    _, island = connected_components(sp.csr_array(links, shape=(size, size)), directed=False)
    # The extra entry serves the buses at node -1.
    bus_island = np.append(island, -1)[circuit.bus_node]
    bus_island[~tables["bus"]["in_service"].to_numpy()] = -1

    def islands_of(table: str, rows: Bools) -> Ints:
        working = _working(tables, table, bus_island >= 0)
        return _at_bus(tables, table, bus_island, unknown=-1)[rows & working]

    fed = np.concatenate([islands_of(name, _is_slack(tables, name)) for name in SLACK_TABLES])
    table, rows = connection
    chosen = islands_of(table, tables[table].index.isin(rows)) if rows else fed
    kept = np.isin(island, chosen)
    renumbered = np.where(kept, np.cumsum(kept) - 1, -1)
    bus_node = np.where(bus_island >= 0, np.append(renumbered, -1)[circuit.bus_node], -1)
    supplied = np.isin(bus_island, fed)
    return Topology(tables, bus_node=bus_node, bus_supplied=supplied, renumbered=renumbered)


def assume_topology(tables: Tables) -> Topology:
    """Treat every bus in service as supplied, to check the devices of a grid that has faults."""
    in_service = tables["bus"]["in_service"].to_numpy()
    nodes = np.where(in_service, np.arange(len(in_service)), -1)
    return Topology(tables, bus_node=nodes, bus_supplied=in_service, renumbered=nodes)


def _is_slack(tables: Tables, table: str) -> Bools:
    rows = tables[table]
    return rows["slack"].to_numpy() if table == "gen" else np.ones(len(rows), bool)


def _at_bus(tables: Tables, table: str, per_bus: np.ndarray, *, unknown: int) -> np.ndarray:
    """For each row of the table, the value at its bus, or `unknown` if there is no such bus."""
    position = tables["bus"].index.get_indexer(tables[table]["bus"].to_numpy())
    return np.append(per_bus, np.array(unknown, per_bus.dtype))[position]


def _working(tables: Tables, table: str, good_bus: Bools) -> Bools:
    return tables[table]["in_service"].to_numpy() & _at_bus(tables, table, good_bus, unknown=False)
