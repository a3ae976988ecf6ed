"""The check of a dispatch against pandapower's AC power flow."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np
from pandapower import pandapowerNet

from ..adapter.cautions import warn_caller
from ..adapter.elements.outages import clean_contingencies
from ..adapter.reader import restore_case
from ..adapter.result_tables import write_validation
from ..adapter.tables.cleaning import clean_tables
from ..adapter.tables.control_roles import modelled_rows
from ..adapter.tables.der_control import read_der_control
from ..adapter.tables.findings import Findings
from ..adapter.true_values import read_errors
from ..core.case import Case, Element, Profiles
from ..core.inputs import Contingencies
from ..core.progress import progress_bar
from ..errors import Fault, InputError, Keyword, Message, Setting
from ..results.applying import check_elements
from ..results.dispatch import Dispatch, dispatch_inputs, first_step_of, periods_of
from ..results.reports import Validation
from .controllers import Controllers, changed_verdict, uncovered_controllers
from .free_taps import effect_of_free_taps
from .grids import replayed_grids
from .replay import Replay
from .scope import read_scope
from .true_values import under_error
from .verdict import check_dispatch


def validate(
    net: pandapowerNet,
    dispatch: Dispatch,
    *,
    actual: Profiles | None = None,
    contingencies: Contingencies = None,
    three_phase: bool = False,
    tolerance_mw: float | None = None,
    progress: bool | None = None,
) -> Validation:
    """Replay a dispatch with pandapower's `runpp`, and fill `net.res_flex_validation`.

    Each period is checked for its import, voltages, loadings, device limits and stored energy.
    The limits are those that the net has now. A period that does not converge is a finding.
    The net's `user_pf_options` apply. The tap controllers that the band counts on are run, and
    must leave the dispatch's positions as they are. A UserWarning says if they would break a limit
    when those positions are not sent, and each period starts where the last one left the taps.
    The DERControllers that it counts on are run too, and must leave its powers as they are. After
    each of its outages all these settle anew, and the limits are the N-1 ones.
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
    contingencies : dict, optional
        Outages to check in the place of those that the dispatch was made for, as for `aggregate`.
    three_phase : bool
        Judge the voltages and loadings of each phase by `runpp_3ph`, which needs zero-sequence
        data. The import is still judged in the balanced flow.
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
    require_flag(three_phase)
    check_elements(net, periods_of(dispatch))
    inputs = dispatch_inputs(dispatch)
    case = restore_case(net, inputs, strict=False)
    scope = read_scope(net, inputs)
    periods = len(dispatch.setpoints_mw)
    if actual is not None:
        error = read_errors(case, inputs, actual, first_step_of(dispatch), periods)
        dispatch = under_error(case, dispatch, error)

    outages = _other_outages(net, case, contingencies)
    grids = replayed_grids(net, case, scope, inputs, outages=outages, three_phase=three_phase)
    intact = grids[0]
    tap_controllers = modelled_rows(case.taps)
    uncovered = uncovered_controllers(net, dispatch)
    counted_on = {*Controllers.of_case(net, case).rows, *_without_curves(net, case)}
    other_controllers = tuple(row for row in uncovered if row not in counted_on)
    has_taps = any(row in tap_controllers for row in uncovered)
    runs = 1 + int(has_taps) + int(bool(other_controllers))
    cautions = []
    with progress_bar("Validating", runs * periods, enabled=progress) as bar:
        check = partial(
            check_dispatch, case, dispatch, advance=bar.update, tolerance_mw=tolerance_mw
        )
        report = check(grids)
        if has_taps:
            effect = effect_of_free_taps(intact.replay, case, scope, dispatch, bar.update)
            if effect:
                cautions.append(Fault(effect, "controller", tap_controllers))
        if other_controllers:
            rows = {*other_controllers, *tap_controllers}
            controllers = Controllers(net, rows, case.inverters, dispatch)

            def check_controlled() -> Validation:
                return check([replace(intact, replay=Replay(net, scope, controllers)), *grids[1:]])

            effect = _effect_of_controllers(report, check_controlled)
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


def require_flag(three_phase: object) -> None:
    if not isinstance(three_phase, bool | np.bool_):
        raise InputError(Message(Setting("three_phase", three_phase), " must be True or False."))


def _other_outages(net: pandapowerNet, case: Case, contingencies: object) -> list[Element] | None:
    if contingencies is None:
        return None
    findings = Findings()
    elements = clean_contingencies(contingencies, clean_tables(net, findings), findings)
    findings.raise_any()
    return [element for element in elements if element in case.grid.branches]


def _without_curves(net: pandapowerNet, case: Case) -> set[int]:
    """The controllers that cannot be run, and for which the result's own curves stand in."""
    if case.inverters is None:
        return set()
    return set(case.inverters.rows) & set(read_der_control(net).omitted)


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
