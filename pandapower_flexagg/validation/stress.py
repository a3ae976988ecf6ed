"""The test of a whole band: hard sequences, dispatched and replayed in the AC power flow."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..adapter.reader import restore_case
from ..adapter.tables.cleaning import raw_numbers
from ..adapter.true_values import true_profiles
from ..core.arrays import Floats
from ..core.case import Case
from ..core.columns import AFTER_OUTAGE, POWER_LIMITS, POWER_TABLES
from ..core.inputs import Inputs
from ..core.progress import progress_bar
from ..core.tolerances import TOLERANCES
from ..dispatch.dispatcher import Dispatcher
from ..errors import InputError
from ..results.flexibility import Flexibility, inputs_of, promise_of, require_flexibility
from ..results.reports import StressReport
from .aiming import Aiming
from .findings import WHOLE_NET, Findings
from .forecast_errors import draw_errors
from .grid_checks import import_of
from .grids import replayed_grids
from .margins import Margins
from .probes import REFUSALS, Bench, Trial, describe_refusal
from .scope import read_scope
from .sequences import draw_prices, draw_requests, draw_setpoints, with_prices
from .true_values import under_error
from .validate import require_flag
from .verdict import check_dispatch, labels_of

# After the first two sequences, this many drawn and this many aimed ones take turns.
_ROUND = 4
_FIGURES = ["mismatch_mw", "min_vm_pu", "max_vm_pu", "max_loading_percent", *TOLERANCES]
_LOADINGS = ("max_loading_percent", *AFTER_OUTAGE["line", "max_loading_percent"])
# These change what is allowed, and never the power flow.
_LIMIT_COLUMNS = {
    "bus": ("min_vm_pu", "max_vm_pu", "min_vm_nminus1_pu", "max_vm_nminus1_pu"),
    "line": (*_LOADINGS, "max_i_ka", "df"),
    "trafo": (*_LOADINGS, "df"),
    "trafo3w": _LOADINGS,
    "switch": ("in_ka",),
    **dict.fromkeys(POWER_TABLES, POWER_LIMITS),
    **dict.fromkeys(("sgen", "gen", "storage"), (*POWER_LIMITS, "sn_mva")),
}


def stress_test(
    net: pandapowerNet,
    flex: Flexibility,
    *,
    sequences: int = 10,
    seed: int = 0,
    three_phase: bool = False,
    progress: bool | None = None,
) -> StressReport:
    """Follow hard sequences of setpoints in the band, and check each as `validate` does.

    The sequences are the lower and the upper edge, then in turn: alternating edges, one switch
    between the edges, random edges, and random interior points. Each has its own random costs,
    which drive some storages full and others empty. The net is not changed.

    An offer's activation budget is spent in full: on the first periods in each direction, then in
    turn where the storages work hardest downward and upward, on the last periods, and at random.
    With windows that is done in each, and the rebound after them must keep within its columns.

    With `contingencies`, every period is also checked after each outage.

    With `forecast_error`, the sequences take these errors in turn: all at one end of their ranges,
    all at the other, opposite ends on different feeders, random ends, and random values.

    The seventh to the tenth sequence are aimed, and so is every other four after them. Each takes
    a limit that the band comes near, and asks for the reserve where it is nearest. It has the
    costs, forecast errors, measured charges and starting taps that a search with `runpp` found
    worst for that limit, at the ends of their guaranteed ranges or inside.

    Parameters
    ----------
    net : pandapowerNet
        The net that the band was made for. Its limits may have changed: the band is followed as
        it was promised, and judged by the limits that the net has now.
    flex : Flexibility
        An offer or a guaranteed band. If it was made with `final_soc_percent`, that is checked too.
    sequences : int
        How many to run. Ten cover every kind, and with six or fewer none is aimed.
    seed : int
        The same seed gives the same setpoints and costs.
    three_phase : bool
        As for `validate`. The sequences are still aimed by the balanced flow.
    progress : bool, optional
        Whether to show a progress bar; by default only on terminals and in notebooks.

    Returns
    -------
    StressReport
        A setpoint that cannot be dispatched is a finding, and ends its sequence.

    Raises
    ------
    InputError
        If the band is not guaranteed, or was made for another net.
    """
    _check_arguments(net, flex, sequences, seed)
    require_flag(three_phase)
    inputs = inputs_of(flex)
    case = restore_case(net, inputs, strict=False)
    scope = replace(read_scope(net, inputs), sharp=True)
    grids = replayed_grids(net, case, scope, inputs, three_phase=three_phase)
    promised = _with_recorded_limits(net, inputs)
    bench = Bench(
        net=promised,
        flex=flex,
        case=case if promised is net else restore_case(promised, inputs, strict=False),
        grids=grids,
        margins=Margins(grids, case),
    )

    rows = []
    violations = []
    asked = {}
    with progress_bar("Stress test", sequences * case.periods, enabled=progress) as bar:
        for name, trial in _trials(bench, sequences, seed):
            row, found = _judge(bench, case, trial, bar.update)
            found.insert(0, "sequence", name)
            rows.append(row)
            violations.append(found)
            asked[name] = trial.asked_mw.to_numpy()
    setpoints = pd.DataFrame(asked, flex.band.index).rename_axis(columns="sequence")
    table = pd.DataFrame(rows, setpoints.columns)
    found = pd.concat(violations, ignore_index=True)
    return StressReport(
        sequences=table,
        violations=found,
        setpoints_mw=setpoints,
        tolerance_mw=scope.power_tolerance_mw,
    )


def _with_recorded_limits(net: pandapowerNet, inputs: Inputs) -> pandapowerNet:
    """A net that a dispatcher accepts, unless more than its limits has changed.

    That is a shallow copy, or the net itself if its limits are the recorded ones.
    """
    promised = net
    for table, columns in _LIMIT_COLUMNS.items():
        if table not in inputs.tables:
            continue
        rows = net[table].index
        recorded = inputs.tables[table].reindex(rows.astype(np.int64), columns=columns)
        for column in columns:
            as_recorded = recorded[column].to_numpy(float)
            now = raw_numbers(net, table, column, rows)
            if not np.array_equal(now, as_recorded, equal_nan=True):
                promised = copy.copy(promised)
                promised[table] = promised[table].assign(**{column: as_recorded})
    return promised


def _trials(bench: Bench, sequences: int, seed: int) -> Iterator[tuple[str, Trial]]:
    """The sequences by name, each made when it is its turn."""
    # Separate streams, so that a longer test begins with the shorter one.
    setpoint_rng, cost_rng, error_rng, aim_rng = np.random.default_rng(seed).spawn(4)
    drawn = enumerate(_draw(bench.flex, sequences, setpoint_rng).items())
    aimed = _aimed_trials(bench, aim_rng)
    for place in range(sequences):
        round_number = max(place - 2, 0) // _ROUND
        if round_number % 2 == 1:
            yield next(aimed)
        else:
            number, (name, asked) = next(drawn)
            yield name, _drawn_trial(bench, number, asked, cost_rng, error_rng)


def _draw(flex: Flexibility, sequences: int, rng: np.random.Generator) -> pd.DataFrame:
    plan = promise_of(flex).plan
    moves = plan.proportional_moves()
    if moves is not None:
        budget = plan.activation_budget()
        return draw_requests(flex.band, budget, np.abs(moves.to_edge), sequences, rng)
    return draw_setpoints(flex.band, sequences, rng)


def _aimed_trials(bench: Bench, rng: np.random.Generator) -> Iterator[tuple[str, Trial]]:
    aiming = Aiming(bench, rng)
    for number in count(1):
        yield f"aimed {number}", aiming.next_trial()


def _drawn_trial(
    bench: Bench,
    number: int,
    asked: pd.Series,
    cost_rng: np.random.Generator,
    error_rng: np.random.Generator,
) -> Trial:
    """Dispatch under random costs and the errors whose turn it is, until a setpoint is refused."""
    case = bench.case
    kind = ""
    error = None
    actual = None
    if case.forecasts.uncertain:
        kind, error = draw_errors(case, number, error_rng, absorbed=bench.flex.baseline is None)
        actual = true_profiles(case, error)
    devices = case.devices.elements
    net = with_prices(bench.net, devices, draw_prices(devices, cost_rng))
    dispatcher = Dispatcher(net, bench.flex)
    followed = 0
    refusal = ""
    try:
        for setpoint in asked:
            dispatcher.step(setpoint, actual=actual)
            followed += 1
    except REFUSALS as reason:
        refusal = describe_refusal(reason)
    dispatch = dispatcher.dispatch if followed else None
    return Trial(asked, dispatch, refusal, error=error, error_kind=kind)


def _judge(
    bench: Bench, case: Case, trial: Trial, advance: Callable[..., object]
) -> tuple[dict[str, Any], pd.DataFrame]:
    """The sequence's row of the report and its violations, by the limits of this `case`."""
    asked = trial.asked_mw
    followed = 0 if trial.dispatch is None else len(trial.dispatch.profiles["load", "p_mw"])
    refused = Findings(asked.index, 0, labels_of(bench.grids))
    if followed < len(asked):
        setpoint = asked.iloc[followed]
        refused.add(followed, WHOLE_NET, "refused_setpoint_mw", value=setpoint, limit=np.nan)
        advance(len(asked) - followed)
    worst = pd.Series(np.nan, _FIGURES)
    found = refused.table()
    if trial.dispatch is not None:
        # Judge against what was asked, not against the dispatcher's own record of it.
        target = (asked + _drift(bench, trial.error)).iloc[:followed]
        target = _with_rebound(bench.flex.band, target, trial.dispatch.setpoints_mw)
        dispatch = replace(trial.dispatch, setpoints_mw=target)
        report = check_dispatch(
            case,
            dispatch,
            bench.grids,
            advance=advance,
            final_energy=promise_of(bench.flex).terms.final_energy,
        )
        worst = report.steps[_FIGURES].abs().max()
        worst["min_vm_pu"] = report.steps["min_vm_pu"].min()
        found = pd.concat([report.violations, found], ignore_index=True)
    row = {"periods": followed, "refused_steps": len(asked) - followed, **worst}
    row |= {"violations": len(found), "ok": found.empty, "refusal": trial.refusal}
    if trial.error_kind:
        row["errors"] = trial.error_kind
    return row | {"aim": trial.aim}, found


def _with_rebound(band: pd.DataFrame, target: pd.Series, reached: pd.Series) -> pd.Series:
    """The import that the dispatcher `reached` counts, as far as the rebound's columns allow."""
    if "rebound_up_mw" not in band:
        return target
    columns = band[["rebound_down_mw", "rebound_up_mw"]].iloc[: len(target)]
    below, above = columns.to_numpy().T
    return target + np.clip(reached.to_numpy() - target.to_numpy(), -below, above)


def _drift(bench: Bench, error: Floats | None) -> Floats | float:
    """How far the error moves an offer's baseline: by `runpp`, not on the dispatcher's word."""
    baseline = bench.flex.baseline
    if error is None or baseline is None:
        return 0.0
    true_baseline = under_error(bench.case, baseline, error, follows=True)
    imported = import_of(true_baseline, bench.replay.run(true_baseline), "p_mw")
    return imported - bench.flex.band["p_base_mw"].to_numpy()


def _check_arguments(net: object, flex: object, sequences: object, seed: object) -> None:
    if not isinstance(net, pandapowerNet):
        raise InputError(f"net must be a pandapower net, not a {type(net).__name__}.")
    require_flexibility(flex)
    for name, value, least in (("sequences", sequences, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or isinstance(value, bool) or value < least:
            raise InputError(f"{name} must be a whole number from {least} up, not {value!r}.")
