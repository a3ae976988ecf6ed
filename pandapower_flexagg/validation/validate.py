"""The check of a dispatch against pandapower's AC power flow."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..adapter.cautions import warn_caller
from ..adapter.reader import restore_case
from ..adapter.result_tables import write_validation
from ..adapter.tables.control_roles import modelled_rows
from ..adapter.true_values import read_errors
from ..core.arrays import Floats
from ..core.case import Case, Profiles
from ..core.forecasts import realised, within_horizon
from ..core.progress import progress_bar
from ..errors import Fault, InputError, Keyword, Message
from ..results.applying import check_elements
from ..results.dispatch import (
    Dispatch,
    dispatch_inputs,
    errors_of,
    first_step_of,
    is_schedule,
    periods_of,
)
from ..results.reports import Validation
from .controllers import Controllers, changed_verdict, uncovered_controllers
from .device_checks import check_devices, check_energy
from .findings import Findings
from .free_taps import effect_of_free_taps
from .grid_checks import check_grid, check_import, check_sources, check_taps
from .replay import Replay
from .scope import Scope, read_scope
from .true_values import under_error


def validate(
    net: pandapowerNet,
    dispatch: Dispatch,
    *,
    actual: Profiles | None = None,
    tolerance_mw: float | None = None,
    progress: bool | None = None,
) -> Validation:
    """Replay a dispatch with pandapower's `runpp`, and fill `net.res_flex_validation`.

    Each period is checked for its import, voltages, loadings, device limits and stored energy.
    The limits are those that the net has now. A period that does not converge is a finding.
    The net's `user_pf_options` apply. The tap controllers that the band counts on are run, and
    must leave the dispatch's positions as they are. A UserWarning says if they would break a limit
    when those positions are not sent, and each period starts where the last one left the taps.
    Other controllers are not run for the report, but a UserWarning says if they would change a
    period's verdict.

    Parameters
    ----------
    net : pandapowerNet
        The net that the dispatch was made for. The power flows run on a copy.
    dispatch : Dispatch
        From `schedule`, `disaggregate` or a `Dispatcher`. It is judged against the true values that
        it was made for.
    actual : dict, optional
        Other true values, as for `disaggregate`. The devices keep their powers as far as they can.
        Those of a schedule follow the true values, and its import is not judged.
    tolerance_mw : float, optional
        How far the import may miss the setpoint: by default 1 kW, and 0.1 kW on a low-voltage
        grid. It loosens no other check.
    progress : bool, optional
        Whether to show a progress bar; by default only on terminals and in notebooks.

    Returns
    -------
    Validation

    Raises
    ------
    InputError
        If the dispatch does not fit the net.
    """
    _check_arguments(dispatch, tolerance_mw)
    check_elements(net, periods_of(dispatch))
    inputs = dispatch_inputs(dispatch)
    case = restore_case(net, inputs, strict=False)
    scope = read_scope(net, inputs)
    periods = len(dispatch.setpoints_mw)
    if actual is not None:
        error = read_errors(case, inputs, actual, first_step_of(dispatch), periods)
        dispatch = under_error(case, dispatch, error)

    tap_controllers = modelled_rows(case.taps)
    uncovered = uncovered_controllers(net, dispatch)
    other_controllers = tuple(row for row in uncovered if row not in tap_controllers)
    has_taps = len(uncovered) > len(other_controllers)
    replay = tap_replay(net, case, scope)
    runs = 1 + int(has_taps) + int(bool(other_controllers))
    cautions = []
    with progress_bar("Validating", runs * periods, enabled=progress) as bar:
        check = partial(
            check_dispatch, net, case, scope, dispatch, bar.update, tolerance_mw=tolerance_mw
        )
        report = check(replay=replay)
        if has_taps:
            effect = effect_of_free_taps(replay, case, scope, dispatch, bar.update)
            if effect:
                cautions.append(Fault(effect, "controller", tap_controllers))
        if other_controllers:
            controllers = Controllers(net, uncovered, dispatch)
            effect = _effect_of_controllers(
                report, lambda: check(replay=Replay(net, scope, controllers))
            )
            if effect:
                cautions.append(Fault(effect, "controller", other_controllers))
    write_validation(net, report)
    for caution in cautions:
        warn_caller(caution)
    return report


def _check_arguments(dispatch: object, tolerance_mw: object) -> None:
    if not isinstance(dispatch, Dispatch):
        raise InputError(
            f"dispatch must be a Dispatch, not a {type(dispatch).__name__}. Pass the result of "
            "`disaggregate`, or check a whole band with `stress_test`."
        )
    if dispatch.setpoints_mw.empty:
        raise InputError("The dispatch has no period yet. Dispatch a setpoint first.")
    is_positive = isinstance(tolerance_mw, Real) and 0 < float(tolerance_mw) < math.inf
    if tolerance_mw is not None and not is_positive:
        raise InputError(
            Message(Keyword("tolerance_mw"), f" must be a positive number, not {tolerance_mw!r}.")
        )


def tap_replay(net: pandapowerNet, case: Case, scope: Scope) -> Replay:
    """A replay under the tap controllers that the band counts on."""
    return Replay(net, scope, Controllers(net, modelled_rows(case.taps)))


def _effect_of_controllers(report: Validation, check_controlled: Callable[[], Validation]) -> str:
    """Say how the verdict changes when all controllers run. Empty if it stays."""
    try:
        change = changed_verdict(report, check_controlled())
    except Exception as error:  # they are the user's code, and may raise anything
        return (
            f"could not be run ({type(error).__name__}: {error}), so it may change the verdict, "
            "which is that of runpp without controllers"
        )
    if not change:
        return ""
    return (
        f"changes the verdict, which is that of runpp without controllers: if it runs, {change}; "
        "write the state that it reaches into the tables, and aggregate again"
    )


def check_dispatch(
    net: pandapowerNet,
    case: Case,
    scope: Scope,
    dispatch: Dispatch,
    advance: Callable[[], object],
    *,
    tolerance_mw: float | None = None,
    final_energy: Floats | None = None,
    replay: Replay | None = None,
) -> Validation:
    """Run every check without touching the net, and call `advance` after each power flow."""
    index = dispatch.setpoints_mw.index
    first = first_step_of(dispatch)
    rows = slice(first, first + len(index))
    error = errors_of(dispatch)
    if error is not None:
        case = realised(case, within_horizon(case, first, error))
    usual_mw = scope.power_tolerance_mw
    allowed_mw = usual_mw if tolerance_mw is None else float(tolerance_mw)
    if replay is None:
        replay = tap_replay(net, case, scope)
    flows = replay.run(dispatch, advance)

    findings = Findings(index, first)
    # A schedule follows the true values, so neither its import nor its taps are promised.
    drifts = error is not None and is_schedule(dispatch)
    figures = check_import(findings, dispatch, flows, np.inf if drifts else allowed_mw)
    figures |= check_grid(findings, scope, flows)
    if not drifts:
        check_taps(findings, dispatch, flows)
    check_sources(findings, case, rows, scope, flows)
    check_devices(findings, case, rows, scope, dispatch)
    figures["energy_excess_mwh"] = check_energy(
        findings, case, rows, dispatch, tolerance_mw=usual_mw, final_energy=final_energy
    )
    steps = pd.DataFrame(figures, index).assign(converged=flows.converged, ok=~findings.failed)
    return Validation(
        steps=steps,
        violations=findings.table(),
        tolerance_mw=allowed_mw,
        _first_step=first,
        _step_hours=case.hours,
    )
