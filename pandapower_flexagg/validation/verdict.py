"""All checks of one dispatch, in the intact grid, after each outage and on each phase."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.case import Case
from ..core.forecasts import realised, within_horizon
from ..results.dispatch import Dispatch, errors_of, first_step_of, is_schedule
from ..results.reports import Validation
from .device_checks import check_devices, check_energy
from .findings import Findings
from .grid_checks import (
    check_convergence,
    check_grid,
    check_import,
    check_inverters,
    check_sources,
    check_taps,
    import_of,
)
from .grids import ReplayedGrid
from .solutions import PowerFlows
from .three_phase import PHASES

Figures = dict[str, Floats]  # columns of `Validation.steps`


def labels_of(grids: Sequence[ReplayedGrid]) -> list[str]:
    """The further columns of their violations."""
    return ["outage"] * (len(grids) > 1) + ["phase"] * (grids[0].phases is not None)


def check_dispatch(
    case: Case,
    dispatch: Dispatch,
    grids: Sequence[ReplayedGrid],
    *,
    advance: Callable[[], object] = lambda: None,
    tolerance_mw: float | None = None,
    final_energy: Floats | None = None,
) -> Validation:
    """Run every check without touching the net, and call `advance` once for each period."""
    index = dispatch.setpoints_mw.index
    first = first_step_of(dispatch)
    rows = slice(first, first + len(index))
    error = errors_of(dispatch)
    if error is not None:
        case = realised(case, within_horizon(case, first, error))
    intact, *after_outages = grids
    scope = intact.scope
    usual_mw = scope.power_tolerance_mw
    allowed_mw = usual_mw if tolerance_mw is None else float(tolerance_mw)
    flows = intact.replay.run(dispatch, advance)
    converged = flows.converged

    findings = Findings(index, first, labels_of(grids))
    # A schedule follows the true values, so neither its import nor its controllers are promised.
    drifts = error is not None and is_schedule(dispatch)
    figures = check_import(findings, dispatch, flows, np.inf if drifts else allowed_mw)
    figures |= _check_limits(findings, dispatch, intact, flows)
    if not drifts:
        check_taps(findings, dispatch, flows)
        check_inverters(findings, case, scope, dispatch, flows)
    check_sources(findings, case, rows, scope, flows)
    for grid in after_outages:
        own = findings.within(outage=grid.outage)
        flows = grid.replay.run(dispatch)
        converged = converged & flows.converged
        check_convergence(own, flows)
        figures |= _worst(figures, _check_limits(own, dispatch, grid, flows))
        check_sources(own, case, rows, grid.scope, flows)
    check_devices(findings, case, rows, scope, dispatch)
    figures["energy_excess_mwh"] = check_energy(
        findings, case, rows, dispatch, tolerance_mw=usual_mw, final_energy=final_energy
    )
    steps = pd.DataFrame(figures, index).assign(converged=converged, ok=~findings.failed)
    return Validation(
        steps=steps,
        violations=findings.table(),
        tolerance_mw=allowed_mw,
        _first_step=first,
        _step_hours=case.hours,
    )


def _check_limits(
    findings: Findings, dispatch: Dispatch, grid: ReplayedGrid, balanced: PowerFlows
) -> Figures:
    """The voltages and loadings of the balanced flows, or else of each phase."""
    if grid.phases is None:
        return check_grid(findings, grid.scope, balanced)
    solutions = [grid.phases.solve(state) for state in grid.replay.settled(dispatch, balanced)]
    figures: Figures = {}
    imported = np.zeros(len(solutions))
    for phase in PHASES:
        own = [None if solution is None else solution[phase] for solution in solutions]
        flows = PowerFlows.of(grid.replay.net, own, grid.phases.keys)
        of_phase = check_grid(findings.within(phase=phase), grid.scope, flows)
        figures = _worst(figures or of_phase, of_phase)
        imported += import_of(dispatch, flows, "p_mw")
    check_convergence(findings.within(phase=PHASES), flows)
    return figures if grid.outage else figures | {"import_3ph_mw": imported}


def _worst(figures: Figures, others: Figures) -> Figures:
    """Of each of the `others`."""
    return {
        name: (np.fmin if name == "min_vm_pu" else np.fmax)(figures[name], values)
        for name, values in others.items()
    }
