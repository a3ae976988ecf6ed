"""What the tap controllers do to a dispatch if nobody sends them its positions."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..core.case import Case
from ..errors import shortlist
from ..results.dispatch import Dispatch, first_step_of
from .findings import Findings
from .grid_checks import check_convergence, check_grid, check_sources
from .replay import Replay
from .scope import Scope
from .solutions import Columns, PowerFlows

_LIMIT = ["step", "table", "element", "quantity"]


def effect_of_free_taps(
    replay: Replay, case: Case, scope: Scope, dispatch: Dispatch, advance: Callable[[], object]
) -> str:
    """Describe the limits that hold only at the dispatch's positions. Empty if there are none."""
    sent = replay.run(dispatch)
    free = _run_free(replay, case, dispatch, advance)
    broken_anyway = _broken_limits(case, scope, dispatch, sent).set_index(_LIMIT).index
    broken = _broken_limits(case, scope, dispatch, free)
    broken = broken[~broken.set_index(_LIMIT).index.isin(broken_anyway)]
    if broken.empty:
        return ""
    first = broken.iloc[0]
    period = first["step"] - first_step_of(dispatch)
    if free.converged[period]:
        outcome = (
            f"they rest with {_other_positions(case, dispatch, free, period)}, and "
            f"{first['table']} {first['element']} has {first['quantity']} {first['value']:.6g} "
            f"against {first['limit']:.6g}"
        )
    else:
        outcome = "they do not come to rest at a solution of the power flow"
    return (
        "left to themselves from the net's tap_pos on, the tap controllers would break a limit in "
        f"step {shortlist(broken['step'].unique())}. In step {first['step']} {outcome}. The report "
        "holds for the dispatch's positions: send those to the transformers, or if the taps stand "
        "elsewhere than the net says, correct its tap_pos"
    )


def _run_free(
    replay: Replay, case: Case, dispatch: Dispatch, advance: Callable[[], object]
) -> PowerFlows:
    """Start each period where the controllers ended the last, and the first from the net."""
    taps, _ = case.regulation
    places = [(table, replay.net[table].index.get_loc(row)) for table, row in taps.controlled]
    periods = replay.inputs(dispatch)
    before: Columns = {(table, "tap_pos"): replay.original(table, "tap_pos") for table, _ in places}
    solutions = []
    for inputs in periods:
        for table, place in places:
            position = before[table, "tap_pos"][place]
            if np.isfinite(position):
                inputs[table, "tap_pos"][place] = position
        solution = replay.solve(inputs)
        solutions.append(solution)
        if solution is not None:
            before = solution
        advance()
    return replay.collect(solutions, periods[0])


def _broken_limits(case: Case, scope: Scope, dispatch: Dispatch, flows: PowerFlows) -> pd.DataFrame:
    first = first_step_of(dispatch)
    findings = Findings(dispatch.setpoints_mw.index, first)
    check_convergence(findings, flows)
    check_grid(findings, scope, flows)
    rows = slice(first, first + len(flows.converged))
    check_sources(findings, case, rows, scope, flows)
    return findings.table()


def _other_positions(case: Case, dispatch: Dispatch, free: PowerFlows, period: int) -> str:
    """Name the taps that rest elsewhere than the dispatch says."""
    taps, _ = case.regulation
    differences = []
    for table, row in taps.controlled:
        rests = free.results[table, "tap_pos"][row].iloc[period]
        planned = dispatch.profiles[table, "tap_pos"][row].iloc[period]
        if rests != planned:
            differences.append(f"{table} {row} at {rests:.4g} instead of {planned:.4g}")
    return " and ".join(differences) or "the dispatch's positions"
