"""The way in: a net and its profiles become a checked case, now and again later."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from pandapower import pandapowerNet

from ..core.case import Case, Profiles
from ..errors import Fault
from .assembly import assemble, require_net
from .cautions import warn_about
from .remaining import remaining_inputs
from .restoring import record_inputs, restore_case
from .tables.checks import check_switch_impedances
from .tables.cleaning import clean_tables
from .tables.der_control import read_der_control
from .tables.findings import Findings
from .tables.profiles import count_periods

__all__ = ["count_periods", "read_case", "record_inputs", "remaining_inputs", "restore_case"]


def read_case(
    net: pandapowerNet,
    profiles: Profiles | None = None,
    *,
    step_hours: float | None = None,
    ext_grid: int | Iterable[int] | None = None,
    forecast_error: object = None,
    contingencies: object = None,
    faults: Iterable[Fault] = (),
) -> Case:
    """Check a net and its profiles and turn them into arrays. Neither is changed.

    Parameters
    ----------
    net
        The pandapower net.
    profiles
        ``{(table, column): DataFrame}``, periods down and element indices across. Without
        profiles there is one period, from the tables.
    step_hours
        The length of a period, where the profiles' index does not tell it.
    ext_grid
        The index of the ext_grid, or several whose imports are summed. Where none is in
        service, of slack gens.
    forecast_error, contingencies
        As for `aggregate`.
    faults
        Faults that the caller has found, to be reported together with the rest.

    Raises
    ------
    InputError
        With every fault that was found.
    """
    findings = Findings(faults)
    require_net(net, findings)
    tables = clean_tables(net, findings)
    # Not checked on restoring: stored bands took such switches as closed, and still dispatch.
    check_switch_impedances(net, tables, findings)
    case, topology, timetable = assemble(
        net,
        tables,
        findings,
        profiles=profiles,
        step_hours=step_hours,
        ext_grid=ext_grid,
        forecast_error=forecast_error,
        contingencies=contingencies,
        inverters=read_der_control(net).tables,
    )
    notes = warn_about(net, topology, timetable, case)
    return replace(case, notes=notes)
