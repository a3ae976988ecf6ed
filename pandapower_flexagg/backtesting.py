"""Offers renewed at intervals, and followed on the true values."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from .adapter.assembly import require_net
from .adapter.cautions import warn_caller
from .adapter.reachable import with_reachable_limits
from .adapter.reader import count_periods, read_case, record_inputs, restore_case
from .adapter.tables.cleaning import clean_tables
from .adapter.tables.findings import Findings
from .adapter.true_values import read_errors, true_profiles
from .adapter.vehicles import Visitors
from .core.arrays import Floats
from .core.case import Case, Profiles
from .core.inputs import Inputs
from .core.notes import Kind, Subject
from .core.progress import progress_bar
from .dispatch.dispatcher import Dispatcher
from .errors import Fault, InfeasibleError, InputError, SolverError
from .lp.solver import Solver
from .options.backtest import BacktestOptions
from .options.offer import Block, OfferOptions
from .results.backtest import Backtest
from .results.dispatch import Dispatch
from .results.flexibility import Flexibility, inputs_of, promise_of
from .solving.later_needs import energy_for_later
from .solving.offer import empty_offer, solve_offer
from .validation.scope import read_scope
from .validation.validate import check_dispatch

_READING = ("forecast_error", "step_hours", "ext_grid")
_FIGURES = ("min_vm_pu", "max_vm_pu", "max_loading_percent")
_LOOKAHEAD_HOURS = 24  # after an offer's horizon, in which the grid must carry the storages' needs
VEHICLE_PERIODS_AT_ONCE = 500_000  # that are read only to be checked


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

    An offer holds only the vehicles that are there during its horizon, so a run can have thousands.
    It leaves vehicles and heat stores enough energy to meet their needs after that horizon.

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
    require_net(net, Findings())
    visitors = Visitors(net, profiles)
    periods = count_periods(profiles)
    # Only so many vehicles fit into one case. The others are checked part by part.
    sample = visitors.differing_in(actual).append(visitors.stays.index).unique()
    sample = sample[: VEHICLE_PERIODS_AT_ONCE // (periods or 1)]
    net = visitors.net_with(sample)
    profiles = visitors.profiles_with(sample, profiles)
    case = read_case(net, profiles, faults=options.faults(periods), **reading)
    inputs = record_inputs(net, profiles, case, reading["forecast_error"])
    errors = read_errors(case, inputs, visitors.profiles_with(sample, actual), 0, case.periods)
    interval, reach = options.lengths(case)
    options = options.on_periods(case)
    shares = options.shares(case)
    true = true_profiles(case, errors)
    run = _Run.of(case, inputs, visitors, options)
    run.check_vehicles(visitors.stays.index.difference(sample))

    tables = []
    violations = []
    with progress_bar("Backtest", case.periods, options.offer.progress) as bar:
        for first in range(0, case.periods, interval):
            rows = slice(first, min(first + interval, case.periods))
            part, flex = run.offer(rows, min(first + reach, case.periods))
            known = {key: frame.iloc[part.periods] for key, frame in true.items()}
            dispatch, asked = _follow(part.net, flex, shares[rows], known, bar.update)
            table, found = _judge(part, flex, dispatch, asked, visitors.stays["end"])
            tables.append(table.assign(soc_percent=run.advance(dispatch)))
            violations.append(found.assign(step=found["step"] + first))
    in_range = (errors >= case.forecasts.low) & (errors <= case.forecasts.high)
    table = pd.concat(tables).set_axis(case.index).assign(in_range=in_range.all(axis=1))
    found = pd.concat([each for each in violations if len(each)] or violations, ignore_index=True)
    return Backtest(table, found, tuple(run.notes), case.hours)


class _Part(NamedTuple):
    """Some periods of the run, with the vehicles that are there."""

    periods: slice
    net: pandapowerNet
    inputs: Inputs
    case: Case


@dataclass
class _Run:
    """The state between two offers."""

    case: Case
    inputs: Inputs
    visitors: Visitors
    options: BacktestOptions
    storages: pd.DataFrame  # the controllable ones' `capacity` and `soc_percent`
    charge: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))  # as reached
    taps: dict[tuple[str, int], float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, case: Case, inputs: Inputs, visitors: Visitors, options: BacktestOptions) -> _Run:
        tables = clean_tables(inputs.tables, Findings())
        profiles = with_reachable_limits(tables, inputs.profiles, case.hours)
        return cls(case, replace(inputs, profiles=profiles), visitors, options, _storages_of(case))

    def check_vehicles(self, unread: pd.Index) -> None:
        """Read those that the run's case lacks, so that their faults come before any work."""
        if unread.empty:
            return
        found = [self.storages]
        for part in self.visitors.in_parts(slice(0, self.case.periods), VEHICLE_PERIODS_AT_ONCE):
            try:
                found.append(_storages_of(self._part(part.start, part.stop).case))
            except InputError as error:
                where = Fault(f"Steps are counted from period {self.case.index[part.start]}.")
                raise InputError([*error.faults, where]) from None
        self.storages = pd.concat(found).groupby(level=0).first()
        if len(cut_off := unread.difference(self.storages.index)):
            text = "is a vehicle that is not connected to a slack, so it is not charged"
            warn_caller(Fault(text, "storage", tuple(cut_off)))

    def offer(self, interval: slice, end: int) -> tuple[_Part, Flexibility]:
        """Up to the period `end`, or else for the interval alone, or else without reserve."""
        time = self.case.index[interval.start]
        for stop in dict.fromkeys([end, interval.stop]):
            part = self._part(interval.start, stop)
            with suppress(InfeasibleError, SolverError):
                flex = self._solve(part)
                if stop < end:
                    self.notes.append(f"{time}: no offer was found beyond the next interval.")
                for note in promise_of(flex).notes:
                    if note.kind is Kind.NO_RESERVE:
                        self.notes.append(f"{time}: {note.text(Subject.OFFER)}")
                return part, flex
        self.notes.append(f"{time}: no safe schedule was found, so no reserve was offered.")
        inputs = replace(part.inputs, errors=None)
        case = restore_case(part.net, inputs)
        return part, empty_offer(case, inputs, self.options.offer.network, self.notes[-1])

    def advance(self, dispatch: Dispatch) -> Floats:
        """Take on the state that it reaches. Returns the charge of all storages together."""
        charges = dispatch.profiles["storage", "soc_percent"]
        capacity = self.storages["capacity"]
        before = self.charge.reindex(capacity.index).fillna(self.storages["soc_percent"])
        everyone = charges.reindex(columns=capacity.index).to_numpy()
        everyone = np.where(np.isnan(everyone), before, everyone)
        reached = charges.iloc[-1].clip(0, 100)
        self.charge = reached.reindex(reached.index.union(self.charge.index)).fillna(self.charge)
        for table, row in self.case.taps.controlled if self.case.taps else ():
            self.taps[table, row] = dispatch.profiles[table, "tap_pos"][row].iloc[-1]
        if capacity.empty:
            return np.full(len(charges), np.nan)
        return everyone @ capacity.to_numpy() / capacity.sum()

    def _part(self, first: int, end: int) -> _Part:
        periods = slice(first, min(end, self.case.periods))
        net, inputs = self.visitors.part(self.inputs, periods, self.charge, self.taps)
        return _Part(periods, net, inputs, restore_case(net, inputs))

    def _solve(self, part: _Part) -> Flexibility:
        case = part.case
        absent = self.visitors.stays.index.difference(self.visitors.during(part.periods))
        options = self.options.offer_for(part.periods.start, case.periods, absent)
        final = options.final_energy(case)
        later = self._energy_for_later(part)
        if later is not None and later.any():
            final = later if final is None else np.maximum(final, later)
        flex = solve_offer(
            case, part.inputs, options, options.product(case), final, with_share=False
        )
        if later is None:
            self.notes.append(
                f"{case.index[0]}: no safe schedule was found for the day after this offer, so "
                "the grid may not carry what storages need then."
            )
        return flex

    def _energy_for_later(self, part: _Part) -> Floats | None:
        """(s) the least after the part's last period. None if the grid fails later anyway."""
        rows = [element.row for element in part.case.storage_elements]
        has_needs = self.case.storages.needy.any() or len(self.visitors.stays)
        if part.periods.stop == self.case.periods or not (rows and has_needs):
            return np.zeros(len(rows))
        ahead = int(np.ceil(_LOOKAHEAD_HOURS / self.case.hours))
        longer = self._part(part.periods.start, part.periods.stop + ahead)
        options = self.options.offer
        solver = Solver(None, options.time_limit_s or np.inf)
        try:
            energy = energy_for_later(
                longer.case, longer.inputs, part.case.periods, options.network, solver
            )
        except (InfeasibleError, SolverError):
            return None
        return energy[rows].to_numpy()


def _storages_of(case: Case) -> pd.DataFrame:
    capacity = case.storages.capacity
    return pd.DataFrame(
        {"capacity": capacity, "soc_percent": 100 * case.storages.e_start / capacity},
        pd.Index([element.row for element in case.storage_elements], np.int64),
    )


def _follow(
    net: pandapowerNet,
    flex: Flexibility,
    shares: Floats,
    true: Profiles,
    advance: Callable[[], object],
) -> tuple[Dispatch, Floats]:
    """The dispatch, and the MW that were requested."""
    dispatcher = Dispatcher(net, flex, strict=False)
    hours = inputs_of(flex).step_hours
    asked = []
    for share, (_, offered) in zip(shares, flex.band.iterrows(), strict=False):
        name = "up" if share > 0 else "down"
        allowed = min(abs(share), dispatcher.activation_hours_left[name] / hours)
        asked.append(np.copysign(allowed, share) * offered[f"{name}_mw"] + 0.0)
        dispatcher.step(offered["p_base_mw"] + asked[-1], actual=true)
        advance()
    return dispatcher.dispatch, np.array(asked)


def _judge(
    part: _Part, flex: Flexibility, dispatch: Dispatch, asked: Floats, stay_ends: pd.Series
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table's rows, and the limits that were broken."""
    scope = read_scope(part.net, inputs_of(flex))
    report = check_dispatch(part.net, part.case, scope, dispatch, lambda: None)
    found = report.violations
    of_energy = (found["table"] == "storage") & (found["quantity"] == "e_mwh")
    # What a vehicle lacks counts until it leaves, and not again in every period after that.
    has_left = found["step"] + part.periods.start >= found["element"].map(stay_ends)
    broken = found[(found["quantity"] != "import_mw") & ~(of_energy & has_left)]
    rows = pd.Index([element.row for element in part.case.storage_elements])
    needy = found["element"].isin(rows[part.case.storages.needy])
    unmet = found[of_energy & ~has_left & needy & (found["value"] < found["limit"])]

    steps = np.arange(len(asked))
    mismatch = report.steps["mismatch_mw"].to_numpy()
    table = flex.band[["p_base_mw", "up_mw", "down_mw"]].iloc[: len(asked)]
    return table.assign(
        requested_mw=asked,
        delivered_mw=asked + mismatch,
        delivered=(np.abs(mismatch) <= report.tolerance_mw) & ~np.isin(steps, unmet["step"]),
        limits_kept=~np.isin(steps, broken["step"]),
        **{name: report.steps[name].to_numpy() for name in _FIGURES},
    ), broken
