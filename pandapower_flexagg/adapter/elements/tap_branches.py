"""A transformer's branches at each position of its tap, as pandapower converts them."""

from __future__ import annotations

import copy
from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.arrays import Complexes, Floats, Ints
from ...core.case import Element, Grid
from ...core.columns import SWITCHED
from ..tables.cleaning import Tables, element_index
from ..tables.findings import Findings
from ..tables.pandapower_internals import build_circuit
from ..tables.profiles import Timetable
from ..tables.tap_columns import CHARACTERISTICS


def branches_of(grid: Grid, element: Element) -> Ints:
    """An element's places among the grid's branches. A trafo3w has up to three."""
    return np.flatnonzero([branch == element for branch in grid.branches])


def branch_parameters(
    net: pandapowerNet, timetable: Timetable, knots: Mapping[Element, Floats], findings: Findings
) -> dict[Element, Complexes]:
    """`Taps.parameters` at these positions, from one conversion with a twin for each."""
    if not knots:
        return {}
    net = copy.copy(net)
    tables = dict(timetable.tables)
    twins: dict[Element, pd.Index] = {}
    for name in {element.table for element in knots}:
        mine = {element: at for element, at in knots.items() if element.table == name}
        counts = [len(positions) for positions in mine.values()]
        originals = np.repeat([element.row for element in mine], counts)
        added = _append(net, tables, name, originals, tap_pos=np.concatenate(list(mine.values())))
        twins |= {element: added[originals == element.row] for element in mine}
        _copy_switches(net, tables, name, originals, added)
        if timetable.edition > 3:
            _separate_characteristics(net, tables, name, added)
    circuit = build_circuit(net, tables)
    per_branch = [circuit.impedance, circuit.ratio, circuit.shunt_from, circuit.shunt_to]
    values = np.stack(per_branch, axis=1)
    found = {}
    for element, rows in twins.items():
        places = tables[element.table].index.get_indexer(rows)
        own = (circuit.branch_table == element.table) & np.isin(circuit.branch_position, places)
        found[element] = values[own].reshape(-1, len(rows), 4).swapaxes(0, 1)
        if not np.isfinite(found[element]).all():
            text = "some position has no impedance or ratio; check the tap's columns and its table"
            findings.flag_row(element.table, element.row, "tap_pos", text)
    return found


def _append(
    net: pandapowerNet, tables: Tables, name: str, rows: np.ndarray, **columns: np.ndarray
) -> pd.Index:
    """Add copies of `rows` with other `columns` to the net and its tables. Return their index."""
    clean = tables[name]
    index = pd.Index(clean.index.max() + 1 + np.arange(len(rows)))
    tables[name] = pd.concat([clean, clean.loc[rows].set_axis(index).assign(**columns)])
    raw = net[name].set_axis(element_index(net[name].index))
    net[name] = raw.loc[np.r_[clean.index, rows]].set_axis(tables[name].index)
    return index


def _copy_switches(
    net: pandapowerNet, tables: Tables, name: str, originals: Ints, twins: pd.Index
) -> None:
    """An open switch can decide which windings pandapower keeps."""
    switch = tables["switch"]
    opened = switch[~switch["closed"] & (switch["et"].map(SWITCHED) == name)]
    which, twin = np.nonzero(opened["element"].to_numpy()[:, None] == originals)
    if len(which):
        rows = opened.index.to_numpy()[which]
        _append(net, tables, "switch", rows, element=twins.to_numpy(float)[twin])


def _separate_characteristics(
    net: pandapowerNet, tables: Tables, name: str, twins: pd.Index
) -> None:
    """Give each twin an id of its own: pandapower gives all with one id the same step."""
    table = tables[name]
    tabulated = table.loc[twins].query("tap_dependency_table")
    if tabulated.empty:
        return
    listing = tables[CHARACTERISTICS]
    own_ids = listing["id_characteristic"].max() + 1 + np.arange(len(tabulated))
    wanted = pd.DataFrame(
        {"id_characteristic": tabulated["id_characteristic_table"], "step": tabulated["tap_pos"]}
    )
    rows = wanted.assign(own_id=own_ids).merge(listing, on=["id_characteristic", "step"])
    rows["id_characteristic"] = rows.pop("own_id")
    tables[CHARACTERISTICS] = pd.concat([listing, rows], ignore_index=True)
    net[CHARACTERISTICS] = tables[CHARACTERISTICS]
    table.loc[tabulated.index, "id_characteristic_table"] = own_ids
