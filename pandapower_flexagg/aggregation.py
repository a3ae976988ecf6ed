"""From a net and its profiles to a band."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from .adapter.reader import count_periods, read_case, record_inputs
from .adapter.result_tables import write_band
from .core.case import Case, Profiles
from .core.inputs import Contingencies, ForecastError
from .options.band import Options
from .options.common import CaseOptions
from .options.final_charge import FinalCharge
from .results.dispatch import Dispatch
from .results.flexibility import Flexibility
from .solving.band import solve_band


def aggregate(
    net: pandapowerNet,
    profiles: Profiles | None = None,
    *,
    method: str = "rectangular",
    network: str = "ac",
    storage_model: str = "general",
    objective: str | Callable[[Any, Any], Any] = "width",
    weights: ArrayLike | None = None,
    step_hours: float | None = None,
    ext_grid: int | Iterable[int] | None = None,
    baseline: str | ArrayLike | Dispatch | None = None,
    forecast_error: ForecastError = None,
    contingencies: Contingencies = None,
    final_soc_percent: FinalCharge = None,
    solver: str | None = None,
    time_limit_s: float | None = None,
    progress: bool | None = None,
) -> Flexibility:
    """Compute the band of import that the net can deliver, and fill `net.res_flex_band`.

    These are the paper's methods, for studies. For reserve that an operator sends, see `offer`.

    Parameters
    ----------
    net
        A pandapower net. Only its `controllable` loads, generators and storages move.
    profiles
        ``{(table, column): DataFrame}``, periods down and element indices across. Without
        profiles there is one period, from the tables.
    method
        ``"rectangular"``, ``"guarded"``, ``"envelope"``, ``"single_storage"``, ``"enumeration"``
        or ``"affine"`` for a guaranteed band; ``"two_stage"`` or ``"outer"`` for an upper bound.
    network
        ``"ac"``, ``"dc"``, ``"lindistflow"`` or ``"socp"``. The last two need a radial grid.
    storage_model
        ``"general"`` (one signed power per period), ``"convex"`` (charging and discharging in
        turn within a period) or ``"relaxed"`` (both at once; for comparison only).
    objective
        ``"width"`` (the weighted sum of the widths), ``"volume"`` (of their logarithms),
        ``"minimum"`` (the narrowest period that has a weight), or a callable from `p_min` and
        `p_max` to a concave cvxpy expression.
    weights
        One number, at least 0, per period. All 1 by default. A Series with times may have another
        step than the profiles, and cover more.
    step_hours
        The length of a period, where the profiles' index does not tell it.
    ext_grid
        The index of the ext_grid, or several whose imports are summed. In a net without an
        ext_grid, of a slack gen.
    baseline
        ``"schedule"`` (the import when every device follows its `p_mw`), MW per period, or a
        `Dispatch` such as the result of `schedule`. The band contains it.
    forecast_error
        How wrong the forecasts of `"load"` and `"sgen"` may be, all at once and in every period:
        per table a share either way, or a pair `(low, high)` of `p_mw` profiles. The devices absorb
        the error, so the import still meets the setpoint. Only the methods with boxes take it.
    contingencies
        Branches that may fail, as pandapower's `nminus1_cases`: ``{"line": {"index": [1, 2]}}``.
        After any one outage, every dispatch keeps the grid's limits with its active powers
        unchanged. Those are pandapower's N-1 columns where present. Buses that are cut off are
        lost, and the setpoint is promised for the intact grid.
    final_soc_percent
        ``"initial"`` or a percentage: the least charge after the last period, whatever is asked.
        A dict or Series gives either by storage index, and leaves the other storages free.
    solver
        The name of an installed cvxpy solver, for the linear programs and a callable objective.
        By default one is chosen per program.
    time_limit_s
        When it runs short, the best confirmed band is returned, with a note. It is checked
        between solves, so a call can overrun by one.
    progress
        Show a progress bar. By default only on terminals and in notebooks.

    Returns
    -------
    Flexibility

    Raises
    ------
    InputError
        With every fault in the net, the profiles and the keywords.
    InfeasibleError
        When no band exists, with the limits that are missed.
    SolverError
        When no answer could be confirmed, or the time ran out before any was.
    """
    arguments = dict(locals())
    options = Options.picked_from(arguments)
    reading = CaseOptions.picked_from(arguments)
    faults = options.faults(count_periods(profiles))
    case = read_case(net, profiles, faults=faults, **reading.as_keywords())
    inputs = record_inputs(net, profiles, case, forecast_error)
    flex = solve_band(case, inputs, options, options.final_energy(case))
    write_band(net, flex)
    return flex


def read_request(
    net: pandapowerNet, profiles: Profiles | None, variants: list[dict[str, Any]]
) -> tuple[Case, list[Options]]:
    """Check the input and several sets of keywords at once. The first set chooses the case."""
    reading = CaseOptions.picked_from(variants[0])
    requests = [Options.of(CaseOptions.others_in(keywords)) for keywords in variants]
    periods = count_periods(profiles)
    faults = dict.fromkeys(fault for request in requests for fault in request.faults(periods))
    return read_case(net, profiles, faults=faults, **reading.as_keywords()), requests
