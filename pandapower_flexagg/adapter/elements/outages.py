"""The keyword `contingencies`, and the grid that each outage leaves."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import compress
from numbers import Integral

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Bools, Ints
from ...core.case import Case, Element, Grid, Outage, Slacks
from ...core.columns import AFTER_OUTAGE
from ...errors import Keyword, Message, shortlist
from ..tables.cleaning import Tables
from ..tables.findings import Findings, otherwise
from ..tables.pandapower_internals import Circuit
from .grid import read_grid
from .topology import Topology

OUTAGE_TABLES = ("line", "trafo", "trafo3w", "impedance")
_KEYWORD = Keyword("contingencies")
_FORM = '{"line": {"index": [1, 2]}, "trafo": {"index": [0]}}'


def clean_contingencies(given: object, tables: Tables, findings: Findings) -> list[Element]:
    """The branches that may fail, each once, from pandapower's form of `nminus1_cases`."""
    if given is None:
        return []
    if not isinstance(given, Mapping):
        findings.add(Message(_KEYWORD, f" must be a dict such as {_FORM}, not {given!r:.60}"))
        return []
    elements = []
    for table, entry in given.items():
        rows = _listed_rows(entry)
        if table not in OUTAGE_TABLES:
            text = f" names {table!r}, but only these can fail: {', '.join(OUTAGE_TABLES)}"
            findings.add(Message(_KEYWORD, text))
        elif rows is None:
            text = f" needs a list of indices for {table}, as in {_FORM}, not {entry!r:.60}"
            findings.add(Message(_KEYWORD, text))
        else:
            text = Message("is among the ", _KEYWORD, ", but not in the net; leave it out")
            findings.flag(table, rows, None, ~rows.isin(tables[table].index), text)
            elements += [Element(table, row) for row in rows.tolist()]
    return list(dict.fromkeys(elements))


def _listed_rows(entry: object) -> pd.Index | None:
    rows = entry.get("index") if isinstance(entry, Mapping) else None
    if not isinstance(rows, Iterable) or getattr(rows, "ndim", 1) != 1:
        return None
    rows = list(rows)
    is_index = [isinstance(row, Integral) and type(row) is not bool for row in rows]
    if not all(is_index) or any(abs(row) >= 2**63 for row in rows):
        return None
    return pd.Index(rows, dtype=np.int64)


def as_contingencies(outages: Mapping[str, Iterable[int]] | None) -> object:
    """The keyword, from `Inputs.outages`."""
    return outages and {table: {"index": rows} for table, rows in outages.items()}


def read_outages(
    elements: list[Element],
    circuit: Circuit,
    topology: Topology,
    slacks: Slacks,
    findings: Findings,
) -> tuple[Outage, ...]:
    """As in pandapower, a branch that is out of service already is no outage."""
    if not elements:
        return ()
    tables = _with_limits_after_outage(topology.tables, findings)
    grid = read_grid(circuit, replace(topology, tables=tables), slacks, findings)
    return tuple(_outage(grid, slacks, each) for each in elements if each in grid.branches)


def _with_limits_after_outage(tables: Tables, findings: Findings) -> Tables:
    """The N-1 columns in the place of the usual ones. Of two, the stricter counts."""
    changed = dict(tables)
    for (name, usual), columns in AFTER_OUTAGE.items():
        table = changed[name]
        given = table[list(columns)].where(lambda limits: limits > 0).min(axis=1).to_numpy()
        changed[name] = table.assign(**{usual: otherwise(given, table[usual].to_numpy())})
    bus = changed["bus"]
    crossed = (bus["min_vm_pu"] > bus["max_vm_pu"]).to_numpy()
    text = "lies above the highest voltage after an outage; correct one of them"
    findings.flag("bus", bus.index, "min_vm_nminus1_pu", crossed, text)
    return changed


def _outage(grid: Grid, slacks: Slacks, element: Element) -> Outage:
    in_service = np.array([branch != element for branch in grid.branches])
    size = len(grid.buses)
    links = (np.ones(in_service.sum()), (grid.from_node[in_service], grid.to_node[in_service]))
    _, island = connected_components(sp.csr_array(links, shape=(size, size)), directed=False)
    nodes = np.isin(island, island[slacks.node])
    branches = in_service & nodes[grid.from_node]
    node = _renumbering(nodes)
    return Outage(
        element=element,
        grid=_part_of(grid, nodes, branches),
        node=node,
        branch=_renumbering(branches),
        spare_node=int(node[slacks.node[0]]),
    )


def _renumbering(kept: Bools) -> Ints:
    return np.where(kept, np.cumsum(kept) - 1, -1)


def _part_of(grid: Grid, nodes: Bools, branches: Bools) -> Grid:
    from_node = _renumbering(nodes)[grid.from_node[branches]]
    to_node = _renumbering(nodes)[grid.to_node[branches]]
    y_from = grid.y_from[branches][:, nodes]
    y_to = grid.y_to[branches][:, nodes]
    at_node = sp.eye_array(int(nodes.sum()), format="csr")
    y_bus = at_node[from_node].T @ y_from + at_node[to_node].T @ y_to
    return Grid(
        buses=tuple(compress(grid.buses, nodes)),
        vm_min=grid.vm_min[nodes],
        vm_max=grid.vm_max[nodes],
        no_load_angle=grid.no_load_angle[nodes],
        shunt=grid.shunt[nodes],
        y_bus=sp.csr_array(y_bus + sp.diags_array(grid.shunt[nodes])),
        y_from=y_from,
        y_to=y_to,
        branches=tuple(compress(grid.branches, branches)),
        from_node=from_node,
        to_node=to_node,
        impedance=grid.impedance[branches],
        ratio=grid.ratio[branches],
        shunt_from=grid.shunt_from[branches],
        shunt_to=grid.shunt_to[branches],
        rating_from=grid.rating_from[branches],
        rating_to=grid.rating_to[branches],
        max_loading_percent=grid.max_loading_percent[branches],
    )


def lost_buses_note(case: Case) -> list[str]:
    """Names the outages that cut off a bus."""
    is_bus = np.array([node.table == "bus" for node in case.grid.buses])
    cutting = [outage.element for outage in case.outages if (is_bus & (outage.node < 0)).any()]
    if not cutting:
        return []
    return [
        f"The outage of {shortlist(cutting, 12)} cuts off buses. They are lost with their devices, "
        "and the rest of the grid keeps its limits."
    ]
