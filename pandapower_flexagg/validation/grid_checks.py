"""Import, voltages, loadings and the sources' limits, from pandapower's result tables."""

from __future__ import annotations

from itertools import compress, product

import numpy as np

from ..core.arrays import Bools, Floats
from ..core.case import Case, Element
from ..core.tolerances import LOADING_TOLERANCE_PERCENT, VM_TOLERANCE_PU
from ..results.dispatch import Dispatch, dispatch_inputs
from .findings import WHOLE_NET, Findings
from .scope import Scope
from .solutions import PowerFlows

_TAP_TOLERANCE = 1e-9  # of a step


def check_convergence(findings: Findings, flows: PowerFlows) -> None:
    """Note the periods whose power flow has no solution."""
    for period in np.flatnonzero(~flows.converged).tolist():
        findings.add(period, WHOLE_NET, "converged", value=0.0, limit=1.0)


def import_of(dispatch: Dispatch, flows: PowerFlows, column: str) -> Floats:
    """The summed `p_mw` or `q_mvar` of the band's slacks in each period."""
    inputs = dispatch_inputs(dispatch)
    of_slacks = flows.results[inputs.connection, column][list(inputs.ext_grids)]
    return of_slacks.to_numpy().sum(axis=1)


def check_import(
    findings: Findings, dispatch: Dispatch, flows: PowerFlows, tolerance_mw: float
) -> dict[str, Floats]:
    """Check convergence and the import, and return their columns of `steps`."""
    check_convergence(findings, flows)
    inputs = dispatch_inputs(dispatch)
    first_slack = Element(inputs.connection, inputs.ext_grids[0])

    def compare(unit: str, asked: Floats, imported: Floats, judged: Bools) -> dict[str, Floats]:
        findings.check(
            [first_slack],
            f"import_{unit}",
            imported[:, None],
            low=asked[:, None],
            high=asked[:, None],
            tolerance=tolerance_mw,
            where=judged[:, None],
        )
        return {
            f"setpoint_{unit}": asked,
            f"import_{unit}": imported,
            f"mismatch_{unit}": imported - asked,
        }

    asked_mw = dispatch.setpoints_mw.to_numpy(dtype=float)
    figures = compare("mw", asked_mw, import_of(dispatch, flows, "p_mw"), flows.converged)
    asked_mvar = dispatch.setpoints_mvar.to_numpy()
    has_setpoint = np.isfinite(asked_mvar)
    if has_setpoint.any():
        imported_mvar = import_of(dispatch, flows, "q_mvar")
        figures |= compare("mvar", asked_mvar, imported_mvar, flows.converged & has_setpoint)
    return figures


def check_grid(findings: Findings, scope: Scope, flows: PowerFlows) -> dict[str, Floats]:
    """Check voltages and loadings, and return their columns of `steps`."""
    solved = flows.converged[:, None]
    vm = flows.results["bus", "vm_pu"][scope.buses].to_numpy()
    buses = [Element("bus", bus) for bus in scope.buses]
    vm_excess = findings.check(
        buses,
        "vm_pu",
        vm,
        low=scope.min_vm_pu,
        high=scope.max_vm_pu,
        tolerance=VM_TOLERANCE_PU,
        where=solved,
    )

    highest = np.full(len(vm), np.nan)
    excess = np.zeros(len(vm))
    for table, limit in scope.max_loading_percent.items():
        if (table, "loading_percent") not in flows.results:  # runpp_3ph has none of switches
            continue
        loading = flows.results[table, "loading_percent"][limit.index].to_numpy()
        branches = [Element(table, row) for row in limit.index]
        # With its voltages known, a branch's loading is NaN only if it has no rating.
        rated = ~np.isnan(loading)
        tolerance = scope.tolerance(LOADING_TOLERANCE_PERCENT, limit)
        beyond = findings.check(
            branches,
            "loading_percent",
            loading,
            low=0.0,
            high=limit,
            tolerance=tolerance,
            where=rated,
        )
        highest = np.fmax(highest, np.fmax.reduce(loading, axis=1))
        excess = np.maximum(excess, beyond)
    return {
        "min_vm_pu": np.fmin.reduce(vm, axis=1, initial=np.nan),
        "max_vm_pu": np.fmax.reduce(vm, axis=1, initial=np.nan),
        "max_loading_percent": highest,
        "vm_excess_pu": np.where(flows.converged, vm_excess, np.nan),
        "loading_excess_percent": np.where(flows.converged, excess, np.nan),
    }


def check_taps(findings: Findings, dispatch: Dispatch, flows: PowerFlows) -> None:
    """Check that no controller moved a tap from the dispatch's position."""
    for (table, column), frame in dispatch.profiles.items():
        if column == "tap_pos":
            elements = [Element(table, row) for row in frame]
            planned = frame.to_numpy()
            found = flows.results[table, column][frame.columns].to_numpy()
            findings.check(
                elements,
                column,
                found,
                low=planned,
                high=planned,
                tolerance=_TAP_TOLERANCE,
                where=flows.converged[:, None],
            )


def check_inverters(
    findings: Findings, case: Case, scope: Scope, dispatch: Dispatch, flows: PowerFlows
) -> None:
    """Check that no controller moved an inverter from the dispatch's powers."""
    by_table = {} if case.inverters is None else case.inverters.by_table()
    for (table, (_, rows)), column in product(by_table.items(), ("p_mw", "q_mvar")):
        planned = dispatch.profiles[table, column][rows].to_numpy()
        findings.check(
            [Element(table, row) for row in rows],
            f"controlled_{column}",
            flows.results[table, column][rows].to_numpy(),
            low=planned,
            high=planned,
            tolerance=scope.power_tolerance_mw,
            where=flows.converged[:, None],
        )


def check_sources(
    findings: Findings, case: Case, rows: slice, scope: Scope, flows: PowerFlows
) -> None:
    """Check the powers that the flow decides: the slacks', and the gens' reactive power."""
    slacks = case.slacks
    gens = case.regulators
    solved = flows.converged[:, None]

    def check(element: Element, quantity: str, least: Floats, most: Floats) -> None:
        if element not in scope.sources:
            return
        values = flows.results[element.table, quantity][[element.row]].to_numpy()
        low = least[rows, None]
        high = most[rows, None]
        nearer_limit = np.where(values - low < high - values, low, high)
        tolerance = scope.tolerance(scope.power_tolerance_mw, nearer_limit)
        findings.check(
            [element], quantity, values, low=low, high=high, tolerance=tolerance, where=solved
        )

    for place, element in enumerate(slacks.elements):
        check(element, "p_mw", slacks.p_min[:, place], slacks.p_max[:, place])
        check(element, "q_mvar", slacks.q_min[:, place], slacks.q_max[:, place])
    for place, element in enumerate(gens.elements):
        check(element, "q_mvar", gens.q_min[:, place], gens.q_max[:, place])
    _check_apparent_powers(findings, case, scope, flows)


def _check_apparent_powers(findings: Findings, case: Case, scope: Scope, flows: PowerFlows) -> None:
    """Check the controllable gens against their ratings."""
    gens = case.regulators
    # In a band of an older edition, gens on a slack's node have infinite reactive limits.
    limited = set(compress(gens.elements, np.isfinite(gens.q_max[0])))
    for element, s_max in zip(case.devices.elements, case.devices.s_max, strict=True):
        if element in scope.sources and element in limited:
            p = flows.results["gen", "p_mw"][[element.row]].to_numpy()
            q = flows.results["gen", "q_mvar"][[element.row]].to_numpy()
            findings.check(
                [element],
                "s_mva",
                np.hypot(p, q),
                low=0.0,
                high=s_max,
                tolerance=scope.power_tolerance_mw,
                where=flows.converged[:, None],
            )
