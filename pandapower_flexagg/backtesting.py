"""Offers renewed at intervals, and followed on the true values."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from .adapter.reader import count_periods, read_case, record_inputs, remaining_inputs, restore_case
from .adapter.true_values import read_errors, true_profiles
from .core.arrays import Floats
from .core.case import Case, Profiles
from .core.inputs import Inputs
from .core.progress import progress_bar
from .dispatch.dispatcher import Dispatcher
from .errors import InfeasibleError, SolverError
from .options.backtest import BacktestOptions
from .options.offer import Block, OfferOptions
from .results.backtest import Backtest
from .results.dispatch import Dispatch
from .results.flexibility import Flexibility, inputs_of
from .solving.offer import NO_RESERVE, empty_offer, solve_offer
from .validation.scope import read_scope
from .validation.validate import check_dispatch

_READING = ("forecast_error", "step_hours", "ext_grid")
_FIGURES = ("min_vm_pu", "max_vm_pu", "max_loading_percent")


def backtest(
    net: pandapowerNet,
    profiles: Profiles,
    actual: Profiles,
    *,
    every: Block = "4h",
    horizon: Block = "24h",
    requests: ArrayLike | None = None,
    **offer_options: Any,
) -> Backtest:
    """Offer anew at each interval, follow requests on the true values, and check with `runpp`.

    Each offer starts from the charges reached, and has a full activation budget. The run never
    stops: it dispatches with `strict=False`. Where no offer exists for the horizon, one is made for
    the interval alone, or else no reserve is offered. The net is not changed.

    Parameters
    ----------
    net
        As for `offer`.
    profiles
        The forecasts of all periods.
    actual
        The true `p_mw` of loads and sgens, as profiles. NaN follows the forecast.
    every, horizon
        How often an offer is made and how far it reaches: lengths, or numbers of periods.
    requests
        Per period, the share of the reserve that is asked for: from -1 (all of `down_mw`) to 1
        (all of `up_mw`). They stop where the activation budget is spent. By default they are
        random but seeded, and each lasts an hour.
    **offer_options
        Any keywords of `offer` but `baseline`. Series among them cover all periods.

    Returns
    -------
    Backtest

    Raises
    ------
    InputError
        With every fault in the net, the profiles and the keywords.
    """
    reading = {name: offer_options.pop(name, None) for name in _READING}
    options = BacktestOptions(every, horizon, requests, OfferOptions.of(offer_options))
    case = read_case(net, profiles, faults=options.faults(count_periods(profiles)), **reading)
    inputs = record_inputs(net, profiles, case, reading["forecast_error"])
    errors = read_errors(case, inputs, actual, 0, case.periods)
    (interval, reach), shares = options.lengths(case), options.shares(case)
    true, charge = true_profiles(case, errors), pd.Series(dtype=float)
    tables, violations, notes = [], [], list[str]()
    taps: dict[tuple[str, int], float] = {}
    with progress_bar("Backtest", case.periods, options.offer.progress) as bar:
        for first in range(0, case.periods, interval):
            rows = slice(first, min(first + interval, case.periods))
            ends = dict.fromkeys([min(first + reach, case.periods), rows.stop])
            windows = [
                remaining_inputs(inputs, first, charge, end=end, tap_pos=taps) for end in ends
            ]
            part, flex = _offer(net, windows, options, first, notes)
            known = {key: frame.iloc[first : first + part.periods] for key, frame in true.items()}
            dispatch, asked = _follow(net, flex, shares[rows], known, bar.update)
            table, found = _judge(net, part, flex, dispatch, asked)
            tables.append(table)
            violations.append(found.assign(step=found["step"] + first))
            charge = dispatch.profiles["storage", "soc_percent"].iloc[-1].clip(0, 100)
            for table_name, row in case.taps.controlled if case.taps else ():
                taps[table_name, row] = dispatch.profiles[table_name, "tap_pos"][row].iloc[-1]
    in_range = (errors >= case.forecasts.low) & (errors <= case.forecasts.high)
    table = pd.concat(tables).set_axis(case.index).assign(in_range=in_range.all(axis=1))
    found = pd.concat([each for each in violations if len(each)] or violations, ignore_index=True)
    return Backtest(table, found, tuple(notes), case.hours)


def _offer(
    net: pandapowerNet,
    windows: list[Inputs],
    options: BacktestOptions,
    first: int,
    notes: list[str],
) -> tuple[Case, Flexibility]:
    """For the first of the windows that has an offer."""
    for number, inputs in enumerate(windows):
        case = restore_case(net, inputs)
        wanted = options.offer_for(first, case.periods)
        with suppress(InfeasibleError, SolverError):
            product, final = wanted.product(case), wanted.final_energy(case)
            flex = solve_offer(case, inputs, wanted, product, final, with_share=False)
            if number:
                notes.append(f"{case.index[0]}: no offer was found beyond the next interval.")
            notes += [f"{case.index[0]}: {note}" for note in flex.notes if NO_RESERVE in note]
            return case, flex
    notes.append(f"{case.index[0]}: no safe schedule was found, so no reserve was offered.")
    inputs = replace(inputs, errors=None)
    return case, empty_offer(restore_case(net, inputs), inputs, wanted.network, notes[-1])


def _follow(
    net: pandapowerNet,
    flex: Flexibility,
    shares: Floats,
    true: Profiles,
    advance: Callable[[], object],
) -> tuple[Dispatch, Floats]:
    """The dispatch, and the MW that were requested."""
    dispatcher, hours, asked = Dispatcher(net, flex, strict=False), inputs_of(flex).step_hours, []
    for share, (_, offered) in zip(shares, flex.band.iterrows(), strict=False):
        name = "up" if share > 0 else "down"
        allowed = min(abs(share), dispatcher.activation_hours_left[name] / hours)
        asked.append(np.copysign(allowed, share) * offered[f"{name}_mw"] + 0.0)
        dispatcher.step(offered["p_base_mw"] + asked[-1], actual=true)
        advance()
    return dispatcher.dispatch, np.array(asked)


def _judge(
    net: pandapowerNet, case: Case, flex: Flexibility, dispatch: Dispatch, asked: Floats
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table's rows, and the limits that were broken."""
    report = check_dispatch(net, case, read_scope(net, inputs_of(flex)), dispatch, lambda: None)
    steps, capacity = report.steps, case.storages.capacity
    broken = report.violations[report.violations["quantity"] != "import_mw"]
    charges = dispatch.profiles["storage", "soc_percent"]
    stored = charges[[element.row for element in case.storage_elements]].to_numpy() @ capacity
    table = flex.band[["p_base_mw", "up_mw", "down_mw"]].iloc[: len(asked)]
    return table.assign(
        requested_mw=asked,
        delivered_mw=asked + steps["mismatch_mw"].to_numpy(),
        delivered=steps["mismatch_mw"].abs().to_numpy() <= report.tolerance_mw,
        limits_kept=~np.isin(np.arange(len(asked)), broken["step"]),
        **{name: steps[name].to_numpy() for name in _FIGURES},
        soc_percent=stored / capacity.sum() if len(capacity) else np.nan,
    ), broken
