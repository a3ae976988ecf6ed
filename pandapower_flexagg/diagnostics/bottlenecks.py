"""What holds each edge of a band back."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..algorithms.master import Outcome
from ..core.arrays import Floats
from ..core.case import DEVICE_TABLES
from ..formulation.cuts import LOWER, UPPER
from ..formulation.problem import Problem
from ..network.limits import FIRST_GRID_LIMIT

_REACHED = 3e-4  # of a limit's excess: confirming a band with losses leaves this much room
EDGES = {LOWER: "p_min", UPPER: "p_max"}
_Row = tuple[int, str, str, int | None, str, float]  # step, edge, table, element, quantity, limit


def edge_points(problem: Problem, outcome: Outcome[Any]) -> Floats:
    """(2, T, m) each edge's operating point; their mean where it has several."""
    points = outcome.points
    periods = problem.case.periods
    first = np.unique(points.origin, return_index=True)[1]
    place = points.side[first], points.flow.periods[first]
    total = np.zeros((2, periods, problem.controls.count))
    count = np.zeros((2, periods, 1))
    np.add.at(total, place, points.flow.x[first])
    np.add.at(count, place, 1)
    return total / count


def bottlenecks(problem: Problem, outcome: Outcome[Any]) -> pd.DataFrame:
    """The grid limits that are reached; where there is none, the devices' own, table by table."""
    rows = list[_Row]()
    points = edge_points(problem, outcome)
    for side, edge in EDGES.items():
        of_grid = _grid_rows(problem, outcome, side)
        congested = {row[0] for row in of_grid}
        rows += of_grid
        for table in DEVICE_TABLES:
            of_table = _device_rows(problem, table, side, points[side])
            rows += [
                (t, edge, table, None, name, mw) for t, name, mw in of_table if t not in congested
            ]
    return limits_table(problem, rows)


def limits_table(problem: Problem, rows: list[_Row]) -> pd.DataFrame:
    frame = pd.DataFrame(rows, columns=["step", "edge", "table", "element", "quantity", "limit"])
    frame = frame.astype({"step": int, "element": "Int64", "limit": float}).drop_duplicates()
    frame = frame.sort_values("step", kind="stable").reset_index(drop=True)
    frame.insert(1, "time", problem.case.index[frame.step])
    return frame


def _grid_rows(problem: Problem, outcome: Outcome[Any], side: int) -> list[_Row]:
    network = problem.network
    limits = problem.network.limits
    flow = outcome.points.flow
    worst = np.full(limits.bound.shape, -np.inf)
    chosen = outcome.points.side == side
    np.maximum.at(worst, flow.periods[chosen], flow.excess[chosen])
    reached = worst > -(1e-5 if network.linear else _REACHED)
    reached[:, :FIRST_GRID_LIMIT] = False
    rows: list[_Row] = [
        (t, EDGES[side], *limits.elements[i], str(limits.name[i]), limits.setting[t, i])
        for t, i in np.argwhere(reached).tolist()
    ]
    slacks = problem.case.slacks
    if slacks.counted.sum() == 1:
        ext_grid = slacks.elements[int(np.argmax(slacks.counted))]
        name, edge, limit = (
            ("min_p_mw", outcome.edges[0], problem.import_limits[0]),
            ("max_p_mw", outcome.edges[1], problem.import_limits[1]),
        )[side]
        at_limit = np.flatnonzero(np.abs(edge - limit) <= problem.controls.tolerance).tolist()
        rows += [(t, EDGES[side], *ext_grid, name, limit[t]) for t in at_limit]
    return rows


def _device_rows(
    problem: Problem, table: str, side: int, x: Floats
) -> list[tuple[int, str, float]]:
    controls = problem.controls
    devices = problem.case.devices
    storages = problem.case.storages
    columns = [i for i, element in enumerate(devices.elements) if element.table == table]
    if not columns:
        return []
    lower = controls.lower[:, columns]
    upper = controls.upper[:, columns]
    at_most = (devices.sign[columns[0]] > 0) == (side == UPPER)
    name, bound = ("max_p_mw", upper) if at_most else ("min_p_mw", lower)
    held_back = np.abs(x[:, columns] - bound).max(axis=1) > 1e-4 * controls.scale
    energy = ("max_e_mwh", storages.most) if at_most else ("min_e_mwh", storages.least)
    return [
        (t, energy[0], energy[1][t].sum())
        if table == "storage" and held_back[t]
        else (t, name, bound[t].sum())
        for t in np.flatnonzero((upper > lower).any(axis=1)).tolist()
    ]
