"""Finding the limits that a trajectory misses, and by how much."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..algorithms.least_violation import NoTrajectoryError
from ..core.arrays import Bools, Floats
from ..core.case import Case, Element
from ..formulation.problem import Problem
from ..network.base import Flow, Network
from ..network.limits import FIRST_GRID_LIMIT

_NOTABLE_LACK = 1e-4  # of the capacity: a demand that lacks less counts as met


class Miss(NamedTuple):
    """One limit of one element that is not kept in one period."""

    step: int
    element: Element
    quantity: str  # the column or the keyword that sets the limit
    value: float
    limit: float
    outage: str = ""


def connection_point(case: Case) -> Element:
    """The first slack whose power counts toward the import."""
    return case.slacks.elements[int(np.argmax(case.slacks.counted))]


def worst_excess(network: Network, flow: Flow) -> Floats:
    """(T, limits) the largest excess among each period's points."""
    worst = np.full(network.limits.bound.shape, -np.inf)
    np.maximum.at(worst, flow.periods, flow.excess)
    return worst


def grid_misses(network: Network, flow: Flow) -> list[Miss]:
    """Of voltages and loadings."""
    limits = network.limits
    worst = worst_excess(network, flow)
    worst[:, :FIRST_GRID_LIMIT] = -np.inf
    step, limit = np.nonzero(worst > network.tolerance)
    values = network.reading(step, limit, worst[step, limit])
    return [
        Miss(
            step=t,
            element=limits.elements[i],
            quantity=limits.name[i],
            value=value,
            limit=limits.setting[t, i],
            outage=str(limits.outage[i]),
        )
        for t, i, value in zip(step.tolist(), limit.tolist(), values, strict=True)
    ]


def import_misses(problem: Problem, least: Floats, most: Floats) -> list[Miss]:
    """Of the connection point's limits, if the import can be anywhere from `least` to `most`."""
    element = connection_point(problem.case)
    min_p_mw, max_p_mw = problem.import_limits
    noise = _noise(problem)
    too_high = _misses(least - max_p_mw > noise, element, "max_p_mw", least, max_p_mw)
    too_low = _misses(min_p_mw - most > noise, element, "min_p_mw", most, min_p_mw)
    return too_high + too_low


def energy_misses(problem: Problem, low: Floats, high: Floats) -> list[Miss]:
    """Of the storages' limits and final charges, by (T, s) energies from `low` to `high`."""
    storage = problem.storage
    noise = _noise(problem)
    # Users see the energy that is in a storage, without what has been drained.
    drained = storage.drained[1:]
    low = low - drained
    high = high - drained
    least = storage.least[1:] - drained
    most = storage.most[1:] - drained
    is_final_charge = storage.least[1:] > storage.required[1:]

    misses = []
    for i, element in enumerate(problem.case.storage_elements):
        overflows = high[:, i] - most[:, i] > noise
        misses += _misses(overflows, element, "max_e_mwh", high[:, i], most[:, i])
        lack = least[:, i] - low[:, i]
        short_periods = np.flatnonzero(lack > noise)
        if problem.case.storages.has_demand[i]:  # what it lacks once, it may lack ever after
            is_notable = lack[short_periods] > _NOTABLE_LACK * storage.capacity[i]
            short_periods = short_periods[is_notable][:1]
        for t in short_periods.tolist():
            quantity = "final_soc_percent" if is_final_charge[t, i] else "min_e_mwh"
            misses.append(Miss(t, element, quantity, value=low[t, i], limit=least[t, i]))
    return misses


def least_misses(failure: NoTrajectoryError) -> list[Miss]:
    """All that is missed by the trajectory that comes nearest to being feasible."""
    problem = failure.problem
    points = failure.nearest.points
    energies = failure.nearest.result
    lower_edge, upper_edge = points.reached_edges(problem.case.periods)
    return [
        *grid_misses(problem.network, points.flow),
        *import_misses(problem, lower_edge, upper_edge),
        *_edge_misses(problem, lower_edge, upper_edge),
        *energy_misses(problem, energies.low, energies.high),
    ]


def _edge_misses(problem: Problem, lower_edge: Floats, upper_edge: Floats) -> list[Miss]:
    """Where the edges leave out the baseline, or cross as a forecast error cannot be absorbed."""
    element = connection_point(problem.case)
    tolerance = problem.controls.tolerance
    baseline = problem.baseline_import
    if baseline is not None:
        above = lower_edge - baseline > tolerance
        below = baseline - upper_edge > tolerance
        return [
            *_misses(above, element, "baseline", lower_edge, baseline),
            *_misses(below, element, "baseline", upper_edge, baseline),
        ]
    if problem.network.firm_import:
        unabsorbed = lower_edge - upper_edge - tolerance
        is_missed = unabsorbed > _noise(problem)
        return _misses(is_missed, element, "forecast_error", unabsorbed, np.zeros_like(unabsorbed))
    return []


def _noise(problem: Problem) -> float:
    """Well below the tolerance, so that whatever made a search fail is listed."""
    return problem.controls.tolerance / 10


def _misses(
    is_missed: Bools, element: Element, quantity: str, value: Floats, limit: Floats
) -> list[Miss]:
    """From (T) arrays."""
    periods = np.flatnonzero(is_missed).tolist()
    return [Miss(t, element, quantity, value=value[t], limit=limit[t]) for t in periods]


def miss_table(problem: Problem, misses: list[Miss]) -> pd.DataFrame:
    """The misses, the gravest first. A final charge comes last: it gives way to everything else."""
    index = problem.case.index
    rows = [
        (miss.step, index[miss.step], *miss.element, miss.quantity, miss.value, miss.limit)
        for miss in misses
    ]
    columns = ["step", "time", "table", "element", "quantity", "value", "limit"]
    table = pd.DataFrame(rows, columns=columns).astype({"quantity": object})
    table["miss"] = (table.value - table.limit).abs()
    if problem.case.outages:
        table["outage"] = [miss.outage for miss in misses]
    relative_miss = table.miss / table.limit.abs().clip(lower=problem.controls.scale)
    order = np.lexsort([-relative_miss, table.quantity == "final_soc_percent"])
    return table.iloc[order].drop_duplicates(["step", "table", "element", "quantity"])
