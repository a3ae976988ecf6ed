"""Makes a case's calls, follows hard requests, and hands each result to the judge."""

from __future__ import annotations

import copy
import logging
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

import pandapower_flexagg as fa

from .case import Case, stream
from .forecasts import true_values
from .generator import build
from .judge import Judge, plan_of
from .requests import Sequence, sequences, through_vertices
from .trading import award, check_bids
from .verdicts import Finding, Outcome, Verdict

logger = logging.getLogger(__name__)


def run(seed: int) -> Outcome:
    began = time.process_time()
    case = build(seed)
    judge = Judge(case)
    verdict = Verdict.OK
    text = ""
    try:
        Trial(case, judge).run()
    except Finding as finding:
        verdict = finding.verdict
        text = str(finding)
        logger.info("The seed ends here.", exc_info=finding.__cause__)
    return Outcome(
        seed,
        verdict,
        text,
        features=frozenset(case.features),
        binding=frozenset(judge.binding),
        judged_flows=judge.judged_flows,
        cpu_seconds=time.process_time() - began,
    )


@contextmanager
def _product(where: str, is_feasible: Callable[[], bool] = lambda: True) -> Iterator[None]:
    """Turns what the package raises into a finding. All drawn input is valid."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    except Exception as error:
        if isinstance(error, fa.InfeasibleError):
            verdict = Verdict.FALSE_REFUSAL if is_feasible() else Verdict.REFUSED
        elif isinstance(error, fa.InputError | fa.SetpointError):
            verdict = Verdict.FALSE_REFUSAL
        else:
            verdict = Verdict.RAW_EXCEPTION
        raise Finding(verdict, f"{where}: {type(error).__name__}: {error}") from error
    for warning in caught:
        logger.info("%s warns: %s", where, warning.message)


class Trial:
    """Its `run` raises a `Finding` unless all is well."""

    def __init__(self, case: Case, judge: Judge) -> None:
        self._case = case
        self._judge = judge
        self._net = copy.deepcopy(case.net)  # the package cannot change what the judge reads
        self._rng = stream(case.seed, "requests")

    def run(self) -> None:
        case = self._case
        if case.call == "schedule":
            self._schedule(case.options)
            return
        options = dict(case.options)
        slack = np.zeros(case.periods)
        if case.schedule_options is not None:
            options["baseline"], slack = self._schedule(case.schedule_options)
        with _product(case.call, self._has_result):
            flex = getattr(fa, case.call)(self._net, case.profiles, **options)
        committed = None
        if "offer(committed_mw)" in case.features:
            committed = award(case, flex.band)
            with _product("offer with a commitment"):
                flex = fa.offer(self._net, case.profiles, committed_mw=committed, **options)
        logger.info("%s\n%s", flex, flex.band.to_string())
        if case.call == "offer":
            check_bids(case, flex.band, committed)
            self._judge.check_reserves(flex.band)
            if case.schedule_options is None:
                slack = self._judge.check_schedule(flex.baseline, "offer's baseline")
        for sequence in sequences(case, flex.band, slack, self._rng):
            self._follow(flex, sequence)
        if "pq_area" in case.features:
            open_periods = np.flatnonzero(case.in_window)
            period = int(open_periods[self._rng.integers(len(open_periods))])
            with _product(f"pq_area of period {period}"):
                area = fa.pq_area(self._net, flex, period)
            logger.info("%s", area)
            for sequence in through_vertices(case, flex.band, period, area.vertices, self._rng):
                self._follow(flex, sequence)

    def _schedule(self, options: dict[str, object]) -> tuple[fa.Dispatch, np.ndarray]:
        with _product("schedule", self._judge.witness_holds):
            schedule = fa.schedule(self._net, self._case.profiles, **options)
        logger.info("%s", schedule)
        return schedule, self._judge.check_schedule(schedule, "schedule")

    def _has_result(self) -> bool:
        """Whether an offer or a band is known to exist, if need be without any width."""
        case = self._case
        if case.call == "aggregate" and case.forecast_error is not None:
            return False  # a schedule passes the error on, but a band must absorb it
        if case.schedule_options is not None:
            return True
        if case.options.get("baseline") == "schedule" and "witness off the plan" in case.features:
            return False
        return self._judge.witness_holds()

    def _follow(self, flex: fa.Flexibility, sequence: Sequence) -> None:
        case = self._case
        is_offer = case.call == "offer"
        plan = plan_of(case, flex.baseline) if is_offer else case.tables_plan()
        with _product("Dispatcher"):
            dispatcher = fa.Dispatcher(self._net, flex)
        taps = case.values(case.tap_table, "tap_pos")[0]
        tap_losses_mw: float | None = None if case.windows is None else 0.0
        for period, p_mw in enumerate(sequence.setpoints_mw):
            where = f"{case.call}, {sequence.name}, period {period}"
            keywords = {}
            true = case.forecast(period)
            if case.forecast_error is not None:
                kind = sequence.errors[period]
                where += f", {kind}"
                request_mw = p_mw - flex.band.p_base_mw.iloc[period] if is_offer else 0.0
                true = true_values(case, period, kind, plan, self._rng, request_mw)
                keywords["actual"] = {
                    (table, "p_mw"): pd.DataFrame([true[table]], case.index[[period]])
                    for table in case.forecast_error
                }
            if case.controlled and self._rng.random() < 0.6:
                start = self._judge.shifted_taps(taps, steps=self._rng.choice([-9, -1, 1, 9]))
                where += f", taps from {start}"
                keywords["tap_pos"] = {(case.tap_table, row): at for row, at in enumerate(start)}
            if period in sequence.setpoints_mvar:
                keywords["q_mvar"] = sequence.setpoints_mvar[period]
            logger.info(
                "%s: step(%r), true %s, q_mvar %s", where, p_mw, true, keywords.get("q_mvar")
            )
            with _product(where):
                dispatch = dispatcher.step(p_mw, **keywords)
            drift_mw = self._judge.drift_mw(flex.baseline, period, true, where) if is_offer else 0.0
            in_window = case.in_window[period]
            flow = self._judge.check_period(
                dispatch,
                row=0,
                period=period,
                true=true,
                import_mw=p_mw + drift_mw if in_window else dispatch.setpoints_mw.iloc[0],
                where=where,
                import_mvar=keywords.get("q_mvar"),
            )
            if tap_losses_mw is None or sequence.has_request(period, flex.band):
                tap_losses_mw = None
            else:
                tap_losses_mw += self._judge.tap_losses_mw(
                    flex.baseline, period, true, taps=flow.taps, import_mw=p_mw + drift_mw
                )
            if not in_window:
                self._judge.check_rebound(
                    flex.band,
                    period,
                    rebound_mw=flow.import_mw - (p_mw + drift_mw),
                    where=where,
                    tap_losses_mw=tap_losses_mw,
                )
            taps = flow.taps
        self._judge.check_energies(dispatcher.dispatch, f"{case.call}, {sequence.name}")
