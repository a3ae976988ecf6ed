"""What holds each edge of a band back."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..algorithms.master import Outcome
from ..core.arrays import Floats
from ..core.case import DEVICE_TABLES
from ..core.forecasts import is_table
from ..formulation.cuts import LOWER, UPPER
from ..formulation.problem import Problem
from ..network.limits import FIRST_GRID_LIMIT
from .misses import connection_point, worst_excess

_REACHED = 3e-4  # of a limit's excess: confirming a band with losses leaves this much room
_REACHED_WITHOUT_LOSSES = 1e-5  # a linear model leaves only the solver's rounding
_AT_BOUND = 1e-4  # of the controls' scale
EDGES = {LOWER: "p_min", UPPER: "p_max"}


class Bottleneck(NamedTuple):
    """A limit that holds one edge back in one period."""

    step: int
    edge: str
    table: str
    element: int | None  # None for all controllable elements of the table together
    quantity: str
    limit: float
    outage: str = ""


def edge_points(problem: Problem, outcome: Outcome[Any]) -> Floats:
    """(2, T, m) each edge's operating point; their mean where it has several."""
    points = outcome.points
    periods = problem.case.periods
    _, first = np.unique(points.origin, return_index=True)  # each operating point itself
    side_and_period = (points.side[first], points.flow.periods[first])
    total = np.zeros((2, periods, problem.controls.count))
    count = np.zeros((2, periods, 1))
    np.add.at(total, side_and_period, points.flow.x[first])
    np.add.at(count, side_and_period, 1)
    return total / count


def bottlenecks(problem: Problem, outcome: Outcome[Any]) -> pd.DataFrame:
    """The grid limits that are reached; where there is none, the devices' own, table by table."""
    rows = list[Bottleneck]()
    points = edge_points(problem, outcome)
    for side in EDGES:
        of_grid = _of_grid(problem, outcome, side) + _of_connection(problem, outcome, side)
        congested = {row.step for row in of_grid}
        rows += of_grid
        for table in DEVICE_TABLES:
            of_devices = _of_devices(problem, table, side, points[side])
            rows += [row for row in of_devices if row.step not in congested]
    return limits_table(problem, rows)


def limits_table(problem: Problem, rows: list[Bottleneck]) -> pd.DataFrame:
    """The rows in the order of time, each once."""
    frame = pd.DataFrame(rows, columns=list(Bottleneck._fields))
    frame = frame.astype({"step": int, "element": "Int64", "limit": float}).drop_duplicates()
    frame = frame.sort_values("step", kind="stable").reset_index(drop=True)
    frame.insert(1, "time", problem.case.index[frame.step])
    return frame if problem.case.outages else frame.drop(columns="outage")


def _of_grid(problem: Problem, outcome: Outcome[Any], side: int) -> list[Bottleneck]:
    """The voltages and loadings that an edge's points reach."""
    network = problem.network
    limits = network.limits
    points = outcome.points
    worst = worst_excess(network, points.flow[points.side == side])
    room = _REACHED_WITHOUT_LOSSES if network.linear else _REACHED
    reached = worst > -room
    reached[:, :FIRST_GRID_LIMIT] = False
    return [
        Bottleneck(
            step=t,
            edge=EDGES[side],
            table=limits.elements[i].table,
            element=limits.elements[i].row,
            quantity=str(limits.name[i]),
            limit=limits.setting[t, i],
            outage=str(limits.outage[i]),
        )
        for t, i in np.argwhere(reached).tolist()
    ]


def _of_connection(problem: Problem, outcome: Outcome[Any], side: int) -> list[Bottleneck]:
    """Where an edge lies at the limit of the only connection point."""
    if problem.case.slacks.counted.sum() != 1:
        return []
    slack = connection_point(problem.case)
    limit = problem.import_limits[side]
    at_limit = np.abs(outcome.edges[side] - limit) <= problem.controls.tolerance
    return [
        Bottleneck(
            step=t,
            edge=EDGES[side],
            table=slack.table,
            element=slack.row,
            quantity="max_p_mw" if side == UPPER else "min_p_mw",
            limit=limit[t],
        )
        for t in np.flatnonzero(at_limit).tolist()
    ]


def _of_devices(problem: Problem, table: str, side: int, x: Floats) -> list[Bottleneck]:
    """The summed limit of a table's devices, in each period in which they can move.

    That is their power's, or their energy's if storages stay short of it at the (T, m) points `x`.
    """
    controls = problem.controls
    case = problem.case
    columns = np.flatnonzero(is_table(case, table))
    if not len(columns):
        return []
    lower = controls.lower[:, columns]
    upper = controls.upper[:, columns]
    consumes = case.devices.sign[columns[0]] > 0
    if consumes == (side == UPPER):
        end = "max"
        power_limit = upper
        energy_limit = case.storages.most
    else:
        end = "min"
        power_limit = lower
        energy_limit = case.storages.least
    held_back = np.abs(x[:, columns] - power_limit).max(axis=1) > _AT_BOUND * controls.scale

    rows = []
    for t in np.flatnonzero((upper > lower).any(axis=1)).tolist():
        by_energy = table == "storage" and held_back[t]
        row = Bottleneck(
            step=t,
            edge=EDGES[side],
            table=table,
            element=None,
            quantity=f"{end}_e_mwh" if by_energy else f"{end}_p_mw",
            limit=(energy_limit if by_energy else power_limit)[t].sum(),
        )
        rows.append(row)
    return rows
