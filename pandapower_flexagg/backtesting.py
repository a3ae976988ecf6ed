"""Offers renewed at intervals, and followed on the true values."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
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
from .formulation.product import Product
from .lp.solver import Solver
from .options.backtest import BacktestOptions, refusals
from .options.common import CaseOptions
from .options.final_charge import without_storages
from .options.lengths import Block
from .options.offer import OfferOptions, require_fitting
from .results.backtest import Backtest
from .results.dispatch import Dispatch
from .results.flexibility import Flexibility, inputs_of, promise_of
from .solving.later_needs import energy_for_later
from .solving.offer import empty_offer, solve_offer
from .validation.grids import replayed_grids
from .validation.scope import read_scope
from .validation.verdict import check_dispatch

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
        Any keywords of `offer` but `baseline`. Series among them cover all periods. With `prices`
        or `peak_price`, the result reports money.

    Returns
    -------
    Backtest

    Raises
    ------
    InputError
        With every fault in the net, the profiles and the keywords.
    """
    options = BacktestOptions.picked_from(locals())
    reading = CaseOptions.picked_from(offer_options)
    offering = OfferOptions.of(CaseOptions.others_in(offer_options))
    require_net(net, Findings())
    visitors = Visitors(net, profiles)
    periods = count_periods(profiles)
    # Only so many vehicles fit into one case. The others are checked part by part.
    sample = visitors.differing_in(actual).append(visitors.stays.index).unique()
    sample = sample[: VEHICLE_PERIODS_AT_ONCE // (periods or 1)]
    net = visitors.net_with(sample)
    profiles = visitors.profiles_with(sample, profiles)
    faults = chain(options.faults(periods), offering.faults(periods), refusals(offering))
    case = read_case(net, profiles, faults=faults, **reading.as_keywords())
    inputs = record_inputs(net, profiles, case, reading.forecast_error)
    errors = read_errors(case, inputs, visitors.profiles_with(sample, actual), 0, case.periods)
    product = offering.product(case)
    require_fitting(product, case.index)  # before any work
    interval, reach = options.lengths(case)
    shares = options.shares(case)
    true = true_profiles(case, errors)
    run = _Run.of(case, inputs, visitors, offering.on_periods(case))
    run.check_vehicles(visitors.stays.index.difference(sample))

    tables = []
    violations = []
    with progress_bar("Backtest", case.periods, enabled=offering.progress) as bar:
        for first in range(0, case.periods, interval):
            rows = slice(first, min(first + interval, case.periods))
            part, flex = run.offer(rows, min(first + reach, case.periods))
            known = {key: frame.iloc[part.periods] for key, frame in true.items()}
            dispatch, asked = _follow(part.net, flex, shares[rows], known, bar.update)
            table, broken = _judge(part, flex, dispatch, asked, visitors.stays["end"])
            soc_percent = run.advance(dispatch)
            tables.append(table.assign(soc_percent=soc_percent))
            violations.append(broken.assign(step=broken["step"] + first))
    in_range = (errors >= case.forecasts.low) & (errors <= case.forecasts.high)
    table = pd.concat(tables).set_axis(case.index).assign(in_range=in_range.all(axis=1))
    imported_mw = table.pop("imported_mw").to_numpy()
    if product.tariff is not None:
        table = _with_money(table, product, imported_mw, case.hours)
    # Empty frames would spoil the types of the columns.
    filled = [each for each in violations if len(each)]
    all_violations = pd.concat(filled or violations, ignore_index=True)
    return Backtest(table, all_violations, tuple(run.notes), case.hours)


def _with_money(
    table: pd.DataFrame, product: Product, imported_mw: Floats, hours: float
) -> pd.DataFrame:
    """What the reserve earned at the capacity prices, and what the true import cost."""
    assert product.tariff is not None
    reserves = table[["down_mw", "up_mw"]].to_numpy().T
    capacity_prices = 0.0 if product.prices is None else product.prices
    return table.assign(
        earnings=hours * (capacity_prices * reserves).sum(axis=0),
        import_cost=product.tariff.bill(imported_mw, hours),
    )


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
    options: OfferOptions  # for all periods
    storages: pd.DataFrame  # the controllable ones' `capacity` and `soc_percent`
    charge: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))  # as reached
    taps: dict[tuple[str, int], float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, case: Case, inputs: Inputs, visitors: Visitors, options: OfferOptions) -> _Run:
        tables = clean_tables(inputs.tables, Findings())
        profiles = with_reachable_limits(tables, inputs.profiles, case.hours)
        return cls(
            case=case,
            inputs=replace(inputs, profiles=profiles),
            visitors=visitors,
            options=options,
            storages=_storages_of(case),
        )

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
        cut_off = unread.difference(self.storages.index)
        if len(cut_off):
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
        sought = "safe schedule" if self.options.committed_mw is None else "offer for committed_mw"
        self.notes.append(f"{time}: no {sought} was found, so no reserve was offered.")
        inputs = replace(part.inputs, errors=None)
        case = restore_case(part.net, inputs)
        return part, empty_offer(case, inputs, self.options.network, self.notes[-1])

    def advance(self, dispatch: Dispatch) -> Floats:
        """Take on the state that it reaches. Returns the charge of all storages together."""
        charges = dispatch.profiles["storage", "soc_percent"]
        capacity = self.storages["capacity"]
        before = self.charge.reindex(capacity.index).fillna(self.storages["soc_percent"])
        everyone = charges.reindex(columns=capacity.index).to_numpy()
        everyone = np.where(np.isnan(everyone), before, everyone)
        reached = charges.iloc[-1].clip(0, 100)
        self.charge = reached.reindex(reached.index.union(self.charge.index)).fillna(self.charge)
        controlled = self.case.taps.controlled if self.case.taps else ()
        for table, row in controlled:
            self.taps[table, row] = dispatch.profiles[table, "tap_pos"][row].iloc[-1]
        if capacity.empty:
            return np.full(len(charges), np.nan)
        return everyone @ capacity.to_numpy() / capacity.sum()

    def _part(self, first: int, end: int) -> _Part:
        periods = slice(first, min(end, self.case.periods))
        net, inputs = self.visitors.part(self.inputs, periods, self.charge, self.taps)
        return _Part(periods, net, inputs, restore_case(net, inputs))

    def _solve(self, part: _Part) -> Flexibility:
        """The part's offer, which leaves the storages what they need after it."""
        case = part.case
        absent = self.visitors.stays.index.difference(self.visitors.during(part.periods))
        options = replace(
            self.options.cut_to(part.periods),
            final_soc_percent=without_storages(self.options.final_soc_percent, absent),
            planned_soc_percent=without_storages(self.options.planned_soc_percent, absent),
            progress=False,
        )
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
        has_needs = self.case.storages.has_demand.any() or len(self.visitors.stays)
        if part.periods.stop == self.case.periods or not (rows and has_needs):
            return np.zeros(len(rows))
        ahead = int(np.ceil(_LOOKAHEAD_HOURS / self.case.hours))
        longer = self._part(part.periods.start, part.periods.stop + ahead)
        solver = Solver(None, self.options.time_limit_s or np.inf)
        try:
            energy = energy_for_later(
                longer.case, longer.inputs, part.case.periods, self.options.network, solver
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
        direction = "up" if share > 0 else "down"
        allowed = min(abs(share), dispatcher.activation_hours_left[direction] / hours)
        request_mw = np.copysign(allowed, share) * offered[f"{direction}_mw"]
        asked.append(request_mw + 0.0)  # drops the sign of zero
        dispatcher.step(offered["p_base_mw"] + request_mw, actual=true)
        advance()
    return dispatcher.dispatch, np.array(asked)


def _judge(
    part: _Part, flex: Flexibility, dispatch: Dispatch, asked: Floats, stay_ends: pd.Series
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table's rows, and the limits that were broken."""
    scope = read_scope(part.net, inputs_of(flex))
    grids = replayed_grids(part.net, part.case, scope, inputs_of(flex))
    report = check_dispatch(part.case, dispatch, grids)
    found = report.violations
    of_energy = (found["table"] == "storage") & (found["quantity"] == "e_mwh")
    # What a vehicle lacks counts until it leaves, and not again in every period after that.
    has_left = found["step"] + part.periods.start >= found["element"].map(stay_ends)
    broken = found[(found["quantity"] != "import_mw") & ~(of_energy & has_left)]
    rows = pd.Index([element.row for element in part.case.storage_elements])
    has_demand = found["element"].isin(rows[part.case.storages.has_demand])
    unmet = found[of_energy & ~has_left & has_demand & (found["value"] < found["limit"])]

    steps = np.arange(len(asked))
    mismatch = report.steps["mismatch_mw"].to_numpy()
    table = flex.band[["p_base_mw", "up_mw", "down_mw"]].iloc[: len(asked)]
    table = table.assign(
        imported_mw=dispatch.setpoints_mw.to_numpy() + mismatch,
        requested_mw=asked,
        delivered_mw=asked + mismatch,
        delivered=(np.abs(mismatch) <= report.tolerance_mw) & ~np.isin(steps, unmet["step"]),
        limits_kept=~np.isin(steps, broken["step"]),
        **{name: report.steps[name].to_numpy() for name in _FIGURES},
    )
    return table, broken
