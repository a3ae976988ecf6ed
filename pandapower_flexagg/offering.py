"""From a net and its profiles to a safe schedule, and to reserve around it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from .adapter.cautions import warn_caller
from .adapter.reader import count_periods, read_case, record_inputs
from .adapter.result_tables import write_band, write_dispatch
from .core.case import Profiles
from .core.inputs import Contingencies, ForecastError
from .core.progress import progress_bar
from .errors import Fault
from .formulation.problem import Terms
from .formulation.tariff import Tariff
from .lp.solver import Solver
from .options.common import CaseOptions
from .options.final_charge import FinalCharge
from .options.lengths import Block
from .options.offer import OfferOptions
from .options.schedule import ScheduleOptions
from .options.windows import Windows
from .results.dispatch import Dispatch
from .results.flexibility import Flexibility
from .solving.offer import solve_offer
from .solving.schedule import solve_schedule


def schedule(
    net: pandapowerNet,
    profiles: Profiles | None = None,
    *,
    prices: ArrayLike | None = None,
    peak_price: float | None = None,
    forecast_error: ForecastError = None,
    contingencies: Contingencies = None,
    final_soc_percent: FinalCharge = None,
    network: str = "ac",
    storage_model: str = "general",
    step_hours: float | None = None,
    ext_grid: int | Iterable[int] | None = None,
    time_limit_s: float | None = None,
    progress: bool | None = None,
) -> Dispatch:
    """Find powers for all periods that the grid can carry, and fill `net.res_flex_*`.

    Without `prices` this is the tables' own schedule, if that keeps every limit. Otherwise it is
    the one that moves the least energy away from it; ties go by least squares.

    Parameters
    ----------
    net, profiles
        As for `aggregate`.
    prices
        Per MWh of import, one per period; they may be negative. The schedule then has the least
        cost of import and devices. They take the place of the ext_grid's own cost of active power.
        A Series with times may have another step than the profiles, and cover more.
    peak_price
        Per MW of the highest import. On its own it shaves the peak, where the net's costs allow.
    forecast_error
        As for `aggregate`, but the error passes through to the import, and the grid's limits hold.
        A curtailable sgen gives what it has, up to its cap in `("sgen", "max_p_mw")`.
    contingencies
        As for `aggregate`.
    final_soc_percent
        As for `aggregate`. Without it, the cheapest day ends with empty storages.
    network
        ``"ac"``, ``"dc"``, ``"lindistflow"`` or ``"socp"``, which is the same as ``"ac"`` here.
    storage_model
        ``"general"`` (one signed power per period) or ``"convex"``.
    step_hours, ext_grid, progress
        As for `aggregate`.
    time_limit_s
        When it runs short, the best confirmed schedule is returned, with a warning.

    Returns
    -------
    Dispatch
        Its `setpoints_mw` is the import, and its `cost` includes the import at both prices.

    Raises
    ------
    InputError
        With every fault in the net, the profiles and the keywords.
    InfeasibleError
        When no safe schedule exists, with the limits that are missed.
    SolverError
        When no answer could be confirmed, or the time ran out before any was.
    """
    arguments = dict(locals())
    options = ScheduleOptions.picked_from(arguments)
    reading = CaseOptions.picked_from(arguments)
    faults = options.faults(count_periods(profiles))
    case = read_case(net, profiles, faults=faults, **reading.as_keywords())
    tariff = Tariff.of(options.import_prices(case), peak_price)
    terms = Terms(storage_model, options.final_energy(case))
    inputs = record_inputs(net, profiles, case, forecast_error)
    with progress_bar("Scheduling, iterations", None, enabled=progress) as bar:
        solver = Solver(time_limit_s=time_limit_s or np.inf, on_iteration=bar.update)
        dispatch, caveats = solve_schedule(
            case, inputs, network, terms, solver=solver, tariff=tariff
        )
    for caveat in caveats:
        warn_caller(Fault(caveat))
    write_dispatch(net, dispatch)
    return dispatch


def offer(
    net: pandapowerNet,
    profiles: Profiles | None = None,
    *,
    baseline: Dispatch | None = None,
    block: Block = None,
    windows: Windows = None,
    max_rebound_mw: float | ArrayLike | None = None,
    symmetric: bool = False,
    activation_hours: float | Mapping[str, float] | None = None,
    weights: ArrayLike | pd.DataFrame | None = None,
    prices: ArrayLike | None = None,
    peak_price: float | None = None,
    committed_mw: ArrayLike | pd.DataFrame | None = None,
    planned_soc_percent: FinalCharge = None,
    bid_step_mw: float | None = None,
    min_bid_mw: float | None = None,
    forecast_error: ForecastError = None,
    contingencies: Contingencies = None,
    final_soc_percent: FinalCharge = None,
    network: str = "ac",
    step_hours: float | None = None,
    ext_grid: int | Iterable[int] | None = None,
    time_limit_s: float | None = None,
    progress: bool | None = None,
) -> Flexibility:
    """Compute the reserve that the net can deliver around a schedule, and fill `net.res_flex_band`.

    The offer exists whenever its baseline does, if need be with no reserve. Until something is
    requested, every device follows the baseline. Nothing is moved to raise losses.

    `down_mw` is less import, which balancing markets call upward reserve.

    Parameters
    ----------
    net, profiles
        As for `aggregate`.
    baseline
        A safe `Dispatch` of the same periods. It is never moved. By default, that of `schedule`.
    block
        A length such as ``"4h"``, counted on the local clock from midnight, or a number of
        periods. `up_mw` and `down_mw` are constant within each block.
    windows
        Pairs `(start, end)` in which reserve is offered: clock times such as
        ``("17:00", "19:00")``, which repeat daily and may cross midnight, or timestamps. A dict
        gives ``"up"`` and ``"down"`` their own. Each window is one block, unless `block` cuts it.
        Outside them, storages may make up for what requests took or gave: the *rebound*.
    max_rebound_mw
        The most that the import may leave the baseline outside the windows: a number, or one per
        period. By default only the grid limits it.
    symmetric
        Whether `up_mw` equals `down_mw`.
    activation_hours
        In each direction, the requests add up to at most this many hours of full activation. A
        dict gives ``"up"`` and ``"down"`` their own. Without it, a request may last throughout.
        It counts for each window anew.
    weights
        Capacity prices: one per period, or a frame with the columns `up` and `down`. Without
        them, reserve is shared fairly among the blocks and directions. With times, they may have
        another step than the profiles, down to one row per block, and cover more.
    prices, peak_price
        As for `schedule`, and paid for the baseline. With `weights`, per MW and hour, baseline and
        reserve are chosen together for the most earnings less cost. Without, the baseline is the
        cheapest. Some markets forbid a baseline that is raised in order to sell its reduction.
    committed_mw
        Reserve that is already sold, in the forms of `weights`. The offer has at least that, around
        the nearest or the cheapest baseline that can hold it.
    planned_soc_percent
        The least final charge of the baseline alone, in the forms of `final_soc_percent`.
    bid_step_mw, min_bid_mw
        Each reserve is 0, or a multiple of the step and at least the minimum. What rounding frees
        goes to other blocks.
    forecast_error
        As for `aggregate`. The baseline follows the error as a `schedule` does, and a request is
        delivered on top of what it then imports.
    contingencies
        As for `aggregate`.
    final_soc_percent
        As for `aggregate`. It holds whatever is requested, so it takes from `down_mw`.
    network
        ``"ac"``, ``"dc"``, ``"lindistflow"`` or ``"socp"``.
    step_hours, ext_grid, progress
        As for `aggregate`.
    time_limit_s
        When it runs short, the last confirmed offer is returned, with a note.

    Returns
    -------
    Flexibility
        With `p_base_mw`, `up_mw` and `down_mw` in its `band`. Its `value` is the sum of both
        reserves over all periods, times the `weights`. With `windows`, it also has
        `rebound_up_mw` and `rebound_down_mw`: the most that the import can lie above and below
        the baseline outside them.

    Raises
    ------
    InputError
        With every fault in the net, the profiles and the keywords.
    InfeasibleError
        When no safe schedule exists, the given baseline breaks a limit, or `committed_mw` cannot
        be held.
    SolverError
        When no baseline could be confirmed, or the time ran out before any was.
    """
    arguments = dict(locals())
    options = OfferOptions.picked_from(arguments)
    reading = CaseOptions.picked_from(arguments)
    faults = options.faults(count_periods(profiles))
    case = read_case(net, profiles, faults=faults, **reading.as_keywords())
    inputs = record_inputs(net, profiles, case, forecast_error)
    flex = solve_offer(case, inputs, options, options.product(case), options.final_energy(case))
    write_band(net, flex)
    return flex
