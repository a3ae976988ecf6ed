"""How far a band is from the best possible one, and methods side by side."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from .adapter.reader import record_inputs, restore_case
from .aggregation import read_request
from .algorithms import first_cuts
from .algorithms.cutting_planes import CuttingPlanes
from .algorithms.least_violation import NoTrajectoryError
from .algorithms.start import find_start
from .algorithms.tuning import tuning_for_band
from .core.arrays import Floats
from .core.case import Case, Profiles
from .core.forecasts import with_share_of_error
from .core.progress import progress_bar
from .diagnostics.regions import state_regions
from .diagnostics.upper_bound import bound_value
from .errors import InputError, Keyword, Message
from .formulation.error_rules import Absorbed
from .formulation.objective import Objective
from .formulation.problem import Problem
from .formulation.uncertainty import robust_problem
from .lp.solver import Solver
from .methods import METHODS
from .network.anchored import with_fixed_tangents
from .options.band import Options
from .results.comparison import Comparison
from .results.flexibility import Flexibility, inputs_of, promise_of, require_flexibility
from .solving.band import solve_band

_LINEARISED = (
    "the AC model with its upper edge and high voltages linearised at this band. It is an "
    "estimate: the AC power flow is not convex, so a band can exceed it"
)


class _ConvexProblem(NamedTuple):
    problem: Problem
    model: str  # in words
    is_proven: bool  # whether its bound holds for the band's own model


def upper_bound(net: pandapowerNet, flex: Flexibility) -> float:
    """A value that no band can exceed if it must be followed without knowing the future.

    It is for the band's own objective, weights, storage model, baseline and final charge, and is
    never above the value of ``method="outer"``. Under ``"dc"``, ``"lindistflow"`` and ``"socp"`` it
    bounds that model. The AC power flow is not convex, so under ``"ac"`` it is only an estimate,
    and a warning says so: it bounds the convex model that keeps the true lower edge, currents and
    low voltages, and linearises the upper edge and high voltages at this band's points.

    Parameters
    ----------
    net
        The net that the band was made for. It is not changed.
    flex
        A band with one of the named objectives.

    Returns
    -------
    float
        In the unit of `flex.value`.
    """
    require_flexibility(flex)
    if flex.baseline is not None:
        raise InputError("upper_bound is for the bands of `aggregate`, and this is an offer.")
    if flex.objective == "custom":
        raise InputError(
            "A band does not keep a callable objective, so its value cannot be bounded. "
            'Aggregate with method="outer" and the same objective for a bound.'
        )
    bound, convex = _bound(restore_case(net, inputs_of(flex)), flex, flex.objective)
    if not convex.is_proven:
        warnings.warn(f"This upper bound is not proven. It is for {convex.model}.", stacklevel=2)
    return bound


def _bound(case: Case, flex: Flexibility, objective: Any) -> tuple[float, _ConvexProblem]:
    """The bound, and the problem that it is for."""
    convex = _convex_problem(case, flex)
    options = Options(objective=objective, weights=promise_of(flex).weights)
    value = options.objective_for(case, convex.problem.controls.spans)
    return bound_value(_engine(convex.problem, value)), convex


def _engine(problem: Problem, objective: Objective) -> CuttingPlanes:
    separator = first_cuts.at_extremes(problem, tuning_for_band(problem, guaranteed=False))
    return CuttingPlanes(problem, objective, Solver(), separator)


def _convex_problem(case: Case, flex: Flexibility) -> _ConvexProblem:
    """The band's own problem, or in the AC power flow a convex one around the band."""
    promise = promise_of(flex)
    problem = robust_problem(
        with_share_of_error(case, 0.0), flex.network, promise.terms, Absorbed()
    )
    if "p_base_mw" in flex.band:
        problem = replace(problem, baseline_import=flex.band["p_base_mw"].to_numpy())
    network = problem.network
    if network.physical is not network and not _has_band(problem):
        network = network.physical  # as `aggregate` has done
    if not network.convex:
        network = with_fixed_tangents(network, *promise.points)
        return _ConvexProblem(replace(problem, network=network), _LINEARISED, is_proven=False)
    losses = "" if network.linear else " with its linear under-estimate of losses"
    return _ConvexProblem(problem, f"the {flex.network} model{losses}", is_proven=True)


def _has_band(problem: Problem) -> bool:
    try:
        find_start(problem, Solver())
    except NoTrajectoryError:
        return False
    return True


def compare(
    net: pandapowerNet,
    profiles: Profiles | None = None,
    *,
    methods: Iterable[str] = ("envelope", "guarded", "rectangular", "outer"),
    **options: Any,
) -> Comparison:
    """Aggregate with several methods, and set each against an upper bound. The net is not changed.

    Parameters
    ----------
    net, profiles
        As for `aggregate`.
    methods
        The names of the methods.
    **options
        Any other keywords of `aggregate`; they apply to every method.
    """
    names = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    if not names or "method" in options:
        raise InputError(
            Message(
                "Name the methods to compare in ",
                Keyword("methods", "`{}`"),
                f", from {', '.join(METHODS)}.",
            )
        )
    case, requests = read_request(net, profiles, [options | {"method": name} for name in names])
    inputs = record_inputs(net, profiles, case, options.get("forecast_error"))
    bands = dict[str, Flexibility]()
    seconds = []
    with progress_bar("Comparing", len(names) + 1, enabled=requests[0].progress) as bar:
        for request in requests:
            began = time.perf_counter()
            bands[request.method] = solve_band(case, inputs, request, request.final_energy(case))
            seconds.append(time.perf_counter() - began)
            bar.update()
        best = max(bands.values(), key=lambda flex: (flex.guaranteed, flex.value))
        bound, convex = _bound(case, best, requests[0].objective)
    table = pd.DataFrame(
        [(flex.value, flex.guaranteed, flex.exact) for flex in bands.values()],
        pd.Index(names, name="method"),
        ["value", "guaranteed", "exact"],
    ).assign(time_s=seconds)
    gap = (bound - table["value"]) / max(abs(bound), 1e-12)
    if best.objective == "volume":  # of the geometric mean width, which has no unit
        gap = 1 - np.exp((table["value"] - bound) / promise_of(best).weights.sum())
    table.insert(1, "gap_percent", 100 * gap)
    return Comparison(table, bands, bound, convex.model, partial(_regions, case))


def _regions(case: Case, flex: Flexibility, pair: tuple[int, int]) -> list[Floats]:
    engine = _engine(_convex_problem(case, flex).problem, Objective())
    promise = promise_of(flex)
    return state_regions(engine, promise.plan, promise.edges, list(pair))
