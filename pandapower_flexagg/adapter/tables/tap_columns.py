"""Why a tap's position has no effect in pandapower, or not the one that its owner expects."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats
from ...core.case import Element
from ...errors import Fault, shortlist
from .cleaning import Tables

TAP_CHANGERS = (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap"))
CHARACTERISTICS = "trafo_characteristic_table"
_TYPES = ("Ratio", "Symmetrical", "Ideal")
_SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}


class Lack(NamedTuple):
    """The cell for lack of which runpp gives a tap the same ratio at every position."""

    element: Element
    column: str
    state: str
    cure: str

    @property
    def fault(self) -> Fault:
        text = f"{self.state}, so runpp ignores the tap; {self.cure}"
        return fault_at(self.element, self.column, text)


def fault_at(element: Element, column: str | None, text: str) -> Fault:
    return Fault(text, element.table, (element.row,), column)


def ignored_taps(net: Mapping[str, Any], name: str, table: pd.DataFrame, tap: str) -> Bools:
    """Tell which rows of a cleaned table lack the changer type that makes `tap` act."""
    # Nets from before pandapower 3 have the other column, and still work.
    if f"{tap}_changer_type" not in net[name] and f"{tap}_phase_shifter" in net[name]:
        return np.zeros(len(table), bool)
    by_table = table["tap_dependency_table"] & (tap == "tap")
    return (~table[f"{tap}_changer_type"].isin(_TYPES) & ~by_table).to_numpy()


def why_without_effect(
    net: Mapping[str, Any], tables: Tables, element: Element, tap: str = "tap"
) -> Lack | None:
    """None if runpp reads the position of this tap."""
    row = tables[element.table].loc[[element.row]]
    trafo = row.iloc[0]
    because = partial(Lack, element)
    if ignored_taps(net, element.table, row, tap)[0]:
        kind = trafo[f"{tap}_changer_type"]
        if kind == "Tabular" and tap == "tap":
            cure = 'set it to True, as the tap_changer_type is "Tabular"'
            return because("tap_dependency_table", "is not set", cure)
        state = "is empty" if pd.isna(kind) else f'is "{kind}"'
        return because(f"{tap}_changer_type", state, 'set it, usually to "Ratio"')
    if trafo[f"{tap}_side"] not in _SIDES[element.table]:
        return because(f"{tap}_side", "names no winding", 'set it, such as to "hv"')
    if tap == "tap" and trafo["tap_dependency_table"]:
        return None
    if np.isnan(trafo[f"{tap}_neutral"]):
        return because(f"{tap}_neutral", "is empty", "set it to the position of the rated ratio")
    step = "degree" if shifts_only(trafo, tap) and trafo[f"{tap}_step_degree"] != 0 else "percent"
    has_step = abs(trafo[f"{tap}_step_{step}"]) > 0 or abs(trafo[f"{tap}_step_percent"]) > 0
    if not has_step:
        return because(f"{tap}_step_{step}", "is empty or 0", "give the size of a step")
    if trafo.get("tap_at_star_point") and np.isnan(trafo["tap_step_degree"]):
        return because("tap_step_degree", "is empty for a tap at the star point", "set it to 0")
    return None


def shifts_only(trafo: pd.Series, tap: str = "tap") -> bool:
    """Tell whether a row of a cleaned table is an ideal phase shifter."""
    kind = trafo[f"{tap}_changer_type"]
    return bool(trafo.get(f"{tap}_phase_shifter") if pd.isna(kind) else kind == "Ideal")


def is_tabulated(tables: Tables, element: Element) -> bool:
    """Tell whether the transformer takes its ratio and impedance from a characteristic table."""
    return bool(tables[element.table].at[element.row, "tap_dependency_table"])


def why_not_listed(tables: Tables, element: Element, positions: Floats) -> Fault | None:
    """runpp does not interpolate in a characteristic table, and takes 1 for all that it misses."""
    if not is_tabulated(tables, element):
        return None
    listing = tables[CHARACTERISTICS]
    key = tables[element.table].at[element.row, "id_characteristic_table"]
    missing = np.setdiff1d(positions, listing["step"][listing["id_characteristic"] == key])
    if not len(missing):
        return None
    steps = shortlist(f"{step:g}" for step in missing)
    text = (
        f"net.{CHARACTERISTICS} has no step {steps} for this id, so runpp makes up a ratio and an "
        "impedance; add the rows"
    )
    return fault_at(element, "id_characteristic_table", text)


def sharing_characteristic(tables: Tables, element: Element) -> list[Element]:
    """The other transformers with this one's id. Those out of service count too, as in runpp."""
    if not is_tabulated(tables, element):
        return []
    table = tables[element.table]
    keys = table["id_characteristic_table"]
    same = table["tap_dependency_table"] & (keys == keys[element.row])
    return [Element(element.table, row) for row in table.index[same].tolist() if row != element.row]


def shared_characteristic_fault(tables: Tables, element: Element) -> Fault:
    rows = sorted(each.row for each in (element, *sharing_characteristic(tables, element)))
    text = (
        "is shared by taps whose positions can differ, but runpp gives them all the same step; "
        f"give each its own id and rows in net.{CHARACTERISTICS}"
    )
    return Fault(text, element.table, tuple(rows), "id_characteristic_table")
