"""From a net and its profiles to a band."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from .errors import Fault, InfeasibleError, InputError, SolverError, shortlist
from .methods import METHODS
from .model.bottlenecks import bottlenecks, edge_points
from .model.explanation import require_a_band
from .model.rounds import NoSolution, Outcome
from .model.setting import Setting
from .model.solver import Solver
from .model.storage import StorageModel
from .network import NETWORKS
from .network.base import Network
from .network.controls import Controls
from .options import Options, per_period
from .output.flexibility import Flexibility
from .output.tables import write_band
from .progress import progress_bar
from .reading.case import Case, Floats, Profiles
from .reading.inputs import Inputs
from .reading.reader import count_periods, read_case, record_inputs

_Result = TypeVar("_Result")
_RELAXED_CAVEAT = 'storage_model="relaxed" lets storages charge and discharge at once'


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
    baseline: str | ArrayLike | None = None,
    final_soc_percent: str | float | None = None,
    solver: str | None = None,
    time_limit_s: float | None = None,
    progress: bool | None = None,
) -> Flexibility:
    """Compute the band of import that the net can deliver, and fill `net.res_flex_band`.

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
        One number, at least 0, per period. All 1 by default.
    step_hours
        The length of a period, where the profiles' index does not tell it.
    ext_grid
        The index of the ext_grid, or several whose imports are summed.
    baseline
        ``"schedule"`` (the import when every device follows its `p_mw`) or MW per period. The
        band contains it.
    final_soc_percent
        ``"initial"`` or a percentage: the least charge after the last period, whatever is asked.
    solver
        The name of an installed cvxpy solver. By default one is chosen per program.
    time_limit_s
        Checked before each solve, and passed on to solvers that have a clock.
    progress
        Show a progress bar. By default only on terminals and in notebooks.

    Raises
    ------
    InputError
        With every fault in the net, the profiles and the keywords.
    InfeasibleError
        When no band exists, with the limits that are missed.
    SolverError
        When no answer could be confirmed, or the time ran out.
    """
    keywords = {
        "method": method,
        "network": network,
        "storage_model": storage_model,
        "objective": objective,
        "weights": weights,
        "step_hours": step_hours,
        "ext_grid": ext_grid,
        "baseline": baseline,
        "final_soc_percent": final_soc_percent,
        "solver": solver,
        "time_limit_s": time_limit_s,
        "progress": progress,
    }
    case, (options,) = read_request(net, profiles, [keywords])
    flex = solve_band(case, record_inputs(net, profiles, case), options, options.final_energy(case))
    write_band(net, flex)
    return flex


def read_request(
    net: pandapowerNet, profiles: Profiles | None, variants: list[dict[str, Any]]
) -> tuple[Case, list[Options]]:
    """Check the input and several sets of keywords at once. The first set chooses the case."""
    of_case = {name: variants[0].get(name) for name in ("step_hours", "ext_grid")}
    requests = [
        Options.of({name: value for name, value in keywords.items() if name not in of_case})
        for keywords in variants
    ]
    periods = count_periods(profiles)
    faults = dict.fromkeys(fault for request in requests for fault in request.faults(periods))
    return read_case(net, profiles, faults=faults, **of_case), requests


def solve_band(case: Case, inputs: Inputs, options: Options, final: Floats | None) -> Flexibility:
    """Aggregate a case whose options have been checked. `final` is the least final energy."""
    solver = Solver(options.solver and options.solver.upper(), options.time_limit_s)
    controls, method = Controls(case), METHODS[options.method]
    storage = StorageModel(case, controls, options.storage_model, final)
    if method.needs_convex_storage:
        _require_convex_storage(case, storage, options.method)
    objective = options.objective_for(case, controls.span)
    network = NETWORKS[options.network](case, controls)
    baseline = _baseline(network, options.baseline)
    with progress_bar("Aggregating, rounds", None, options.progress) as bar:
        setting = Setting(network, storage, solver, baseline, bar.update, inner=not method.caveat)
        outcome = explained(setting, lambda: method.solve(setting, objective))
    objective.check(case, outcome.p_min, outcome.p_max)

    caveats = [_RELAXED_CAVEAT] if storage.name == "relaxed" else []
    if method.caveat:
        caveats.append(f'method="{options.method}" is an upper bound, as {method.caveat}')
    band = _band(case, outcome, baseline)
    plan = outcome.plan | {"weights": objective.weights, "points": edge_points(setting, outcome)}
    # Kept apart from `band`, so that editing that table cannot widen the promise.
    plan["edges"] = band[["p_min_mw", "p_max_mw"]].to_numpy(copy=True).T
    if final is not None:
        plan["final_energy"] = final
    if isinstance(options.baseline, str):
        plan["follows_schedule"] = np.ones(1)
    return Flexibility(
        band=band,
        value=objective.value(outcome.p_min, outcome.p_max),
        soc_range=_soc_range(case, plan),
        guaranteed=not caveats,
        exact=not outcome.doubts,
        limits=bottlenecks(setting, outcome),
        notes=(*(f"Not guaranteed: {caveat}." for caveat in caveats), *outcome.doubts),
        method=options.method,
        network=options.network,
        storage_model=storage.name,
        objective=objective.name,
        _inputs=inputs,
        _plan=plan,
    )


def explained(setting: Setting, solve: Callable[[], _Result]) -> _Result:
    """Run a method, and say why if there is no band."""
    setting.seed()
    try:
        return solve()
    except NoSolution:
        # A poor first guess of tangents or signs can be the only cause, and this mends it.
        require_a_band(setting)
    try:
        return solve()
    except NoSolution:
        raise SolverError(
            "The limits can only just be met, and the solver found no band within them. Relax "
            "the tightest limit a little, or choose another solver."
        ) from None


def _require_convex_storage(case: Case, storage: StorageModel, method: str) -> None:
    if storage.name == "general" and storage.lossy.any():
        text = (
            f'is lossy, and method="{method}" needs a convex storage model. Pass '
            'storage_model="convex": a storage may then charge for one part of a period and '
            "discharge for the rest, and its powers are averages over the period."
        )
        rows = tuple(case.storage_elements[i].row for i in np.flatnonzero(storage.lossy))
        raise InputError([Fault(text, "storage", rows)])


def _baseline(network: Network, baseline: str | ArrayLike | None) -> Floats | None:
    case = network.case
    if baseline is None:
        return None
    if not isinstance(baseline, str):
        return per_period("baseline", baseline, case.index)
    flow = network.physical.flow(np.arange(case.periods), network.controls.plan)
    if not flow.solved.all():
        raise InfeasibleError(
            "No band contains the baseline: the schedule has no power flow in period "
            f"{shortlist(case.index[~flow.solved])}. Lower the devices' p_mw there."
        )
    return flow.values[:, network.layout.imported]


def _band(case: Case, outcome: Outcome, baseline: Floats | None) -> pd.DataFrame:
    p_min, p_max = outcome.p_min, np.maximum(outcome.p_min, outcome.p_max)
    if baseline is None:
        return pd.DataFrame({"p_min_mw": p_min, "p_max_mw": p_max}, case.index)
    p_min, p_max = np.minimum(p_min, baseline), np.maximum(p_max, baseline)
    columns = {"p_min_mw": p_min, "p_max_mw": p_max, "p_base_mw": baseline}
    return pd.DataFrame(
        columns | {"up_mw": p_max - baseline, "down_mw": baseline - p_min}, case.index
    )


def _soc_range(case: Case, plan: dict[str, Floats]) -> pd.DataFrame:
    rows = [element.row for element in case.storage_elements]
    energies = np.stack([plan["low"][1:], plan["high"][1:]], axis=1)
    percent = 100 * energies / np.maximum(case.storages.capacity, 1e-300)
    columns = pd.MultiIndex.from_product([["min_soc_percent", "max_soc_percent"], rows])
    return pd.DataFrame(percent.reshape(case.periods, -1), case.index, columns)
