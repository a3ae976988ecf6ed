"""Import, voltages, loadings and the sources' limits, from pandapower's result tables."""

from __future__ import annotations

from itertools import compress

import numpy as np

from ..core.arrays import Floats
from ..core.case import Case, Element
from ..core.tolerances import LOADING_TOLERANCE_PERCENT, VM_TOLERANCE_PU
from ..results.dispatch import Dispatch, dispatch_inputs
from .findings import WHOLE_NET, Findings
from .replay import PowerFlows
from .scope import Scope


def check_convergence(findings: Findings, flows: PowerFlows) -> None:
    for period in np.flatnonzero(~flows.converged).tolist():
        findings.add(period, WHOLE_NET, "converged", 0.0, 1.0)


def import_of(dispatch: Dispatch, flows: PowerFlows, column: str) -> Floats:
    """The summed `p_mw` or `q_mvar` of the band's slacks in each period."""
    inputs = dispatch_inputs(dispatch)
    return flows.results[inputs.connection, column][list(inputs.ext_grids)].to_numpy().sum(axis=1)


def check_import(
    findings: Findings, dispatch: Dispatch, flows: PowerFlows, tolerance_mw: float
) -> dict[str, Floats]:
    """Check convergence and the import, and return their columns of `steps`."""
    check_convergence(findings, flows)
    table = dispatch_inputs(dispatch).connection
    slacks = list(dispatch_inputs(dispatch).ext_grids)
    asked = dispatch.setpoints_mw.to_numpy(dtype=float)
    imported = import_of(dispatch, flows, "p_mw")
    findings.check(
        [Element(table, slacks[0])],
        "import_mw",
        imported[:, None],
        (asked[:, None], asked[:, None]),
        tolerance_mw,
        where=flows.converged[:, None],
    )
    figures = {"setpoint_mw": asked, "import_mw": imported, "mismatch_mw": imported - asked}
    if np.isfinite(asked := dispatch.setpoints_mvar.to_numpy()).any():
        imported = import_of(dispatch, flows, "q_mvar")
        limits = (asked[:, None], asked[:, None])
        judged = (flows.converged & np.isfinite(asked))[:, None]
        findings.check(
            [Element(table, slacks[0])],
            "import_mvar",
            imported[:, None],
            limits,
            tolerance_mw,
            judged,
        )
        figures |= {
            "setpoint_mvar": asked,
            "import_mvar": imported,
            "mismatch_mvar": imported - asked,
        }
    return figures


def check_grid(findings: Findings, scope: Scope, flows: PowerFlows) -> dict[str, Floats]:
    """Check voltages and loadings, and return their columns of `steps`."""
    solved = flows.converged[:, None]
    vm = flows.results["bus", "vm_pu"][scope.buses].to_numpy()
    buses = [Element("bus", bus) for bus in scope.buses]
    limits = scope.min_vm_pu, scope.max_vm_pu
    vm_excess = findings.check(buses, "vm_pu", vm, limits, VM_TOLERANCE_PU, solved)

    highest = np.full(len(vm), np.nan)
    excess = np.zeros(len(vm))
    for table, limit in scope.max_loading_percent.items():
        loading = flows.results[table, "loading_percent"][limit.index].to_numpy()
        branches = [Element(table, row) for row in limit.index]
        # With its voltages known, a branch's loading is NaN only if it has no rating.
        rated = ~np.isnan(loading)
        tolerance = scope.tolerance(LOADING_TOLERANCE_PERCENT, limit)
        beyond = findings.check(
            branches, "loading_percent", loading, (0.0, limit), tolerance, rated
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
                elements, column, found, (planned, planned), 1e-9, flows.converged[:, None]
            )


def check_sources(
    findings: Findings, case: Case, rows: slice, scope: Scope, flows: PowerFlows
) -> None:
    """Check the powers that the flow decides: the slacks', and the gens' reactive power."""
    slacks = case.slacks
    gens = case.regulators
    devices = case.devices

    def check(element: Element, quantity: str, low: Floats, high: Floats) -> None:
        if element not in scope.sources:
            return
        values = flows.results[element.table, quantity][[element.row]].to_numpy()
        limits = low[rows, None], high[rows, None]
        solved = flows.converged[:, None]
        nearer = np.where(values - limits[0] < limits[1] - values, *limits)
        tolerance = scope.tolerance(scope.power_tolerance_mw, nearer)
        findings.check([element], quantity, values, limits, tolerance, solved)

    for place, element in enumerate(slacks.elements):
        check(element, "p_mw", slacks.p_min[:, place], slacks.p_max[:, place])
        check(element, "q_mvar", slacks.q_min[:, place], slacks.q_max[:, place])
    for place, element in enumerate(gens.elements):
        check(element, "q_mvar", gens.q_min[:, place], gens.q_max[:, place])
    # A band from before gens on a slack's node had reactive limits leaves theirs infinite.
    limited = set(compress(gens.elements, np.isfinite(gens.q_max[0])))
    for element, s_max in zip(devices.elements, devices.s_max, strict=True):
        if element in scope.sources and element in limited:
            p, q = (flows.results["gen", name][[element.row]] for name in ("p_mw", "q_mvar"))
            apparent = np.hypot(p.to_numpy(), q.to_numpy())
            tolerance = scope.power_tolerance_mw
            solved = flows.converged[:, None]
            findings.check([element], "s_mva", apparent, (0.0, s_max), tolerance, solved)
