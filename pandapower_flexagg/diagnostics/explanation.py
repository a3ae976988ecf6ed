"""Why there is no band: the cause first, then the limits that are missed, then a cure."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..algorithms.least_violation import NoTrajectoryError
from ..core.arrays import Ints
from ..core.notes import Subject
from ..errors import Advice, Command, Cure, InfeasibleError, Keyword, Message, shortlist
from ..formulation.problem import Problem
from ..network.base import Flow
from .causes import obstacles, voltage_cause
from .misses import energy_misses, grid_misses, import_misses, least_misses, miss_table

_MOST_LINES = 8  # of misses in a message; `violations` has them all
# By the kind of miss: a keyword that cannot be honoured, or else what is at its limit.
_CURES = {
    "baseline": "Choose a baseline that the devices can reach.",
    "forecast_error": Message(
        "Lower ", Keyword("forecast_error"), ", or add devices that can absorb it in these periods."
    ),
    "final_soc_percent": Message(
        "Lower ", Keyword("final_soc_percent"), ", or let the storages charge more."
    ),
    "storage": "Give these storages more room or another soc_percent to start from.",
    "demand": "Lower the need, allow more time or power for it, or relax what is in the way.",
    "grid": "Relax or reinforce these limits, or make more devices near them controllable.",
}
_WITHOUT_BASELINE = Message(
    "Without ", Keyword("baseline", "`{}`"), " there is a band, as the devices may then leave it."
)
_SAFE_BASELINE = Message(
    "Or take a safe one from ", Command("schedule"), ", as ", Command("offer"), " does."
)
_NO_DEMAND = -1  # in the place of a storage's position


class BaselineOutOfReachError(InfeasibleError):
    """There is a band, but none that contains the baseline."""


class _UnmetDemand(NamedTuple):
    """What a message says of a storage that lacks energy which it needs."""

    name: str
    obstacles: str


def explain(failure: NoTrajectoryError, schedule: Flow | None, subject: Subject) -> InfeasibleError:
    """The error for a failed search.

    `schedule` is the flow of the baseline, if that is the schedule's import.
    """
    problem = failure.problem
    error = _unsafe_schedule(problem, schedule) or _nearest_trajectory(failure, subject)
    if problem.baseline_import is None:
        return error
    return BaselineOutOfReachError(error.args[0], error.violations)


def unsafe_baseline(problem: Problem, flow: Flow, cure: str) -> InfeasibleError:
    """The error for an offer whose baseline, with this flow, breaks a limit."""
    imported = flow.values[:, problem.network.layout.imported]
    energies = problem.storage.energies(problem.baseline_power)[1:]
    misses = [
        *grid_misses(problem.network, flow),
        *import_misses(problem, imported, imported),
        *energy_misses(problem, energies, energies),
    ]
    heading = "No offer exists around this baseline, as it is not safe itself:"
    return _error(heading, miss_table(problem, misses), [cure])


def require_baseline_within_limits(problem: Problem) -> None:
    """Raise if the import that a band must contain breaks the connection point's limits."""
    baseline = problem.baseline_import
    if baseline is None:
        return
    if misses := import_misses(problem, baseline, baseline):
        heading = "No band contains the baseline, which lies outside the connection point's limits:"
        cure = Message("Widen those, or leave out ", Keyword("baseline", "`{}`"), ".")
        raise _error(heading, miss_table(problem, misses), [cure])


def _unsafe_schedule(problem: Problem, schedule: Flow | None) -> InfeasibleError | None:
    """The error that blames the tables' schedule, if that breaks a limit of the grid."""
    if schedule is None or problem.case.forecasts.uncertain:
        return None
    misses = grid_misses(problem.network, schedule)
    if not misses:
        return None
    heading = (
        "No band contains the baseline: the schedule itself breaks the grid's limits, "
        "and no other dispatch of the same import was found that keeps them all."
    )
    return _error(heading, miss_table(problem, misses), [_WITHOUT_BASELINE, _SAFE_BASELINE])


def _nearest_trajectory(failure: NoTrajectoryError, subject: Subject) -> InfeasibleError:
    """The error that lists what even the best trajectory misses."""
    problem = failure.problem
    flow = failure.nearest.points.flow
    wanted = "safe schedule" if subject is Subject.SCHEDULE else "band"
    table = miss_table(problem, least_misses(failure))
    storage_in_need = _storages_in_need(problem, table)
    demands = _unmet_demands(problem, table, storage_in_need, flow)
    cures = _cures(table, storage_in_need)

    if problem.case.forecasts.uncertain and not table.empty:
        times = shortlist(problem.case.index[np.unique(table.step)], 6)
        task = "absorb" if problem.network.firm_import else "keep the limits under"
        heading = Message(
            f"No {wanted} exists: the devices cannot {task} ",
            Keyword("forecast_error"),
            f" in period {times}. Even at best:",
        )
        return _error(heading, table, cures, demands)
    if problem.baseline_import is not None:
        cures.append(_WITHOUT_BASELINE)
        return _error("No band contains the baseline. Even at best:", table, cures)
    if demands:
        text = f"No {wanted} exists that gives every storage the energy it needs. Even at best:"
        return _error(text, table, cures, demands)
    if cause := voltage_cause(problem, table, flow):
        cures.insert(0, cause.cure)
        return _error(f"No {wanted} exists{cause.clause}. Even at best:", table, cures)
    return _error(f"No {wanted} exists. Even at best:", table, cures)


def _storages_in_need(problem: Problem, table: pd.DataFrame) -> Ints:
    """For each miss, the position of the storage whose energy demand it leaves unmet, if any."""
    case = problem.case
    with_demand = {
        element.row: position
        for position, element in enumerate(case.storage_elements)
        if case.storages.has_demand[position]
    }
    positions = np.array([with_demand.get(row, _NO_DEMAND) for row in table.element], int)
    return np.where(table.quantity == "min_e_mwh", positions, _NO_DEMAND)


def _unmet_demands(
    problem: Problem, table: pd.DataFrame, storage_in_need: Ints, flow: Flow
) -> dict[int, _UnmetDemand]:
    """By storage index, for as many as a message lists."""
    demands = {}
    for row in np.flatnonzero(storage_in_need != _NO_DEMAND)[:_MOST_LINES]:
        miss = table.iloc[row]
        storage = storage_in_need[row]
        demands[miss.element] = _UnmetDemand(
            name=problem.case.storages.names[storage],
            obstacles=obstacles(problem, flow, storage, until=miss.step),
        )
    return demands


def _cures(table: pd.DataFrame, storage_in_need: Ints) -> list[str]:
    """One for each kind of miss in the table."""
    kinds = set()
    for miss, storage in zip(table.itertuples(), storage_in_need, strict=True):
        if miss.quantity in _CURES:
            kinds.add(miss.quantity)
        elif storage != _NO_DEMAND:
            kinds.add("demand")
        else:
            kinds.add("storage" if miss.table == "storage" else "grid")
    return [cure for kind, cure in _CURES.items() if kind in kinds]


def _error(
    heading: str,
    table: pd.DataFrame,
    cures: list[str],
    demands: Mapping[int, _UnmetDemand] | None = None,
) -> InfeasibleError:
    """The heading, a line for each limit that is missed, and the cures."""
    by_limit = table.groupby(["table", "element", "quantity"], sort=False)
    lines = [_line(misses, demands or {}) for _, misses in list(by_limit)[:_MOST_LINES]]
    unlisted = by_limit.ngroups - _MOST_LINES
    if unlisted > 0:
        see_violations = Advice(Cure.SEE_VIOLATIONS, "; see the error's `violations`")
        lines.append(Message(f"- and {unlisted} more", see_violations, "."))
    text = Message.joined("\n", [heading, *lines, Message.joined(" ", cures)])
    violations = table.sort_values("step", kind="stable").reset_index(drop=True)
    return InfeasibleError(text, violations)


def _line(misses: pd.DataFrame, demands: Mapping[int, _UnmetDemand]) -> str:
    """The misses of one limit: the gravest with its figures, and the periods of the others."""
    gravest = misses.iloc[0]
    demand = demands.get(gravest.element) if gravest.quantity == "min_e_mwh" else None
    line = f"- {gravest.table} {gravest.element}"
    if demand is not None and demand.name:
        line += f" ({demand.name})"
    line += f" {_finding(gravest)} in period {gravest.time}"
    if gravest.get("outage"):
        line += f" after the outage of {gravest.outage}"
    if len(misses) > 1:
        line += f"; also in {shortlist(misses.time.iloc[1:].sort_values(), 3)}"
    if demand is not None:
        line += f"; in the way: {demand.obstacles}"
    return line


def _finding(miss: pd.Series) -> str:
    if miss.quantity == "forecast_error":
        return f"is left with {miss.miss:.4g} MW of the error's range"
    unit = " MWh" if miss.quantity == "final_soc_percent" else ""
    figures = f"{miss.value:.5g} against {miss.limit:.5g}{unit}"
    return f"misses {miss.quantity} by {miss.miss:.4g}{unit} ({figures})"
