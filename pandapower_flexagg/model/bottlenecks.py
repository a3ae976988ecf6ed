"""What holds each edge of a band back."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..network.limits import FIRST_GRID_LIMIT
from ..reading.case import DEVICE_TABLES, Floats
from .cuts import HIGH, LOW
from .rounds import Outcome
from .setting import Setting

_EDGES = {LOW: "p_min", HIGH: "p_max"}
_Row = tuple[int, str, str, int | None, str, float]  # step, edge, table, element, quantity, limit


def edge_points(setting: Setting, outcome: Outcome) -> Floats:
    """(2, T, m) each edge's operating point; their mean where it has several."""
    probes, periods = outcome.probes, setting.case.periods
    first = np.unique(probes.origin, return_index=True)[1]
    place = probes.side[first], probes.flow.periods[first]
    total, count = np.zeros((2, periods, setting.controls.count)), np.zeros((2, periods, 1))
    np.add.at(total, place, probes.flow.x[first])
    np.add.at(count, place, 1)
    return total / count


def bottlenecks(setting: Setting, outcome: Outcome) -> pd.DataFrame:
    """The grid limits that are reached; where there is none, the devices' own, table by table."""
    rows, points = list[_Row](), edge_points(setting, outcome)
    for side, edge in _EDGES.items():
        of_grid = _grid_rows(setting, outcome, side)
        congested = {row[0] for row in of_grid}
        rows += of_grid
        for table in DEVICE_TABLES:
            of_table = _device_rows(setting, table, side, points[side])
            rows += [
                (t, edge, table, None, name, mw) for t, name, mw in of_table if t not in congested
            ]
    frame = pd.DataFrame(rows, columns=["step", "edge", "table", "element", "quantity", "limit"])
    frame = frame.astype({"step": int, "element": "Int64", "limit": float}).drop_duplicates()
    frame = frame.sort_values("step", kind="stable").reset_index(drop=True)
    frame.insert(1, "time", setting.case.index[frame.step])
    return frame


def _grid_rows(setting: Setting, outcome: Outcome, side: int) -> list[_Row]:
    network, limits, flow = setting.network, setting.network.limits, outcome.probes.flow
    worst, chosen = np.full(setting.cuts.margin.shape, -np.inf), outcome.probes.side == side
    np.maximum.at(worst, flow.periods[chosen], flow.excess[chosen])
    # Tangents leave a little room, and more where few rounds were spent.
    room = 1e-5 if network.linear else 3e-4 if setting.large else 3e-5
    reached = worst > -room - 2 * setting.cuts.margin
    reached[:, :FIRST_GRID_LIMIT] = False
    rows: list[_Row] = [
        (t, _EDGES[side], *limits.elements[i], str(limits.name[i]), limits.setting[t, i])
        for t, i in np.argwhere(reached).tolist()
    ]
    slacks = setting.case.slacks
    if slacks.counted.sum() == 1:
        ext_grid = slacks.elements[int(np.argmax(slacks.counted))]
        name, edge, limit = (
            ("min_p_mw", outcome.p_min, setting.least_import),
            ("max_p_mw", outcome.p_max, setting.most_import),
        )[side]
        at_limit = np.flatnonzero(np.abs(edge - limit) <= setting.controls.tolerance).tolist()
        rows += [(t, _EDGES[side], *ext_grid, name, limit[t]) for t in at_limit]
    return rows


def _device_rows(
    setting: Setting, table: str, side: int, x: Floats
) -> list[tuple[int, str, float]]:
    controls, devices, storage = setting.controls, setting.case.devices, setting.storage
    columns = [i for i, element in enumerate(devices.elements) if element.table == table]
    if not columns:
        return []
    lower, upper = controls.lower[:, columns], controls.upper[:, columns]
    at_most = (devices.sign[columns[0]] > 0) == (side == HIGH)
    name, bound = ("max_p_mw", upper) if at_most else ("min_p_mw", lower)
    held_back = np.abs(x[:, columns] - bound).max(axis=1) > 1e-4 * controls.scale
    energy = (
        ("max_e_mwh", storage.capacity.sum()) if at_most else ("min_e_mwh", storage.e_min.sum())
    )
    return [
        (t, *energy) if table == "storage" and held_back[t] else (t, name, bound[t].sum())
        for t in np.flatnonzero((upper > lower).any(axis=1)).tolist()
    ]
