"""From a checked case to its offer: a baseline, the reserve around it, and the result."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..algorithms.master import Outcome
from ..algorithms.tuning import default_tuning
from ..core.arrays import Bools, Floats
from ..core.case import Case
from ..core.forecasts import is_table
from ..core.inputs import Inputs
from ..core.notes import Kind, Note, Subject
from ..core.progress import progress_bar
from ..errors import SolverError
from ..formulation.problem import Problem, Terms
from ..formulation.product import Product
from ..formulation.rebound import with_rebound
from ..formulation.reserve import Reserve
from ..lp.solver import OutOfTimeError, Solver
from ..methods import joint, offer
from ..methods.reserve_plan import Offered
from ..network.anchored import with_fixed_tangents
from ..options.offer import OfferOptions, require_fitting
from ..results.dispatch import Dispatch
from ..results.flexibility import Flexibility
from ..results.promise import Offer
from .baseline import baseline_problem, device_powers
from .commitments import require_committed, shortfall
from .held_taps import following_taps
from .offer_draft import Draft
from .schedule import solve_schedule
from .tables import as_dispatch

_MOST_PROPOSALS = 3  # of baselines for a commitment; each makes up for the last one's losses
_MAKING_UP = 1.5  # times what that one lacked
_MOST_HIDDEN_MISS = 0.02  # of a commitment in whole bids
_LEAST_MOVE_MWH = 1e-5  # less is rounding


def solve_offer(
    case: Case,
    inputs: Inputs,
    options: OfferOptions,
    product: Product,
    final: Floats | None,
    *,
    near: Floats | None = None,
    with_share: bool = True,
) -> Flexibility:
    """Without a given baseline, start from the cheapest schedule, or else the nearest safe one.

    That is the nearest to the tables, or to `near`. `final` is the least final energy. For
    `with_share`, see `solve_schedule`.
    """
    require_fitting(product, case.index)
    with progress_bar("Offering, iterations", None, enabled=options.progress) as bar:
        search = _Search(
            case=case,
            inputs=inputs,
            network_name=options.network,
            product=product,
            final=final,
            solver=Solver(time_limit_s=options.time_limit_s or np.inf, on_iteration=bar.update),
            with_share=with_share,
        )
        if options.baseline is not None:
            flex = search.around(options.baseline, [], follows_schedule=False).flex
        else:
            flex = search.improved(search.near(None if product.tariff else near))
    require_committed(flex, product, is_baseline_given=options.baseline is not None)
    return flex


class _Candidate(NamedTuple):
    """An offer, and the problem around its baseline."""

    flex: Flexibility
    problem: Problem


@dataclass(frozen=True, kw_only=True)
class _Search:
    """Offers of one product around different baselines."""

    case: Case
    inputs: Inputs
    network_name: str
    product: Product
    final: Floats | None
    solver: Solver
    with_share: bool

    def near(self, powers: Floats | None) -> _Candidate:
        """Around the safe schedule nearest to these (2, T, d) P and Q; see `solve_schedule`."""
        product = self.product
        finals = [each for each in (self.final, product.planned_energy) if each is not None]
        terms = Terms("general", np.max(finals, axis=0) if finals else None, baseline=powers)
        baseline, notes = solve_schedule(
            self.case,
            self.inputs,
            self.network_name,
            terms,
            solver=self.solver,
            tariff=product.tariff,
            with_share=self.with_share,
        )
        is_own = powers is None and product.tariff is None
        return self.around(baseline, notes, follows_schedule=is_own)

    def around(self, baseline: Dispatch, notes: list[str], *, follows_schedule: bool) -> _Candidate:
        """The most reserve around a safe baseline, which came with these notes."""
        product = self.product
        problem, terms = problem_around(self.case, self.network_name, self.final, baseline, product)
        outcome = _most_reserve(searched_problem(problem), Reserve(product, problem), self.solver)
        held = _many_fixed_demands(problem)
        if held.any() and product.hours is None:  # with a budget they could not move anyway
            outcome = outcome.noting(Note(Kind.HELD_DEMANDS, str(held.sum())))
        if product.trades:
            outcome = outcome.noting(Note(Kind.LOCAL, "baseline"))
        draft = Draft(
            problem=problem,
            terms=terms,
            network_name=self.network_name,
            inputs=self.inputs,
            details=Offer(baseline, product, _moved_energy(self.case, problem.controls.baseline)),
            follows_schedule=follows_schedule,
        )
        return _Candidate(draft.finished(outcome, notes), problem)

    def improved(self, first: _Candidate) -> Flexibility:
        """Move the baseline, if that earns more than `first` or a commitment needs it."""
        best = first.flex
        aim = self.product
        if not (aim.trades or shortfall(best, aim).any()):
            return best
        if aim.committed is not None and not aim.trades:  # its other bids do not move the baseline
            committed = aim.rounded_up(aim.committed)
            aim = replace(aim, committed=committed, bid_step=None, min_bid=None)
        for _ in range(_MOST_PROPOSALS):
            try:
                proposed = self.near(self._proposal(first.problem, aim)).flex
            except SolverError as error:
                if shortfall(best, self.product).any():
                    raise
                kind = Kind.OUT_OF_TIME if isinstance(error, OutOfTimeError) else Kind.SOLVER_FAILED
                return replace(best, notes=(*best.notes, Note(kind).text(Subject.OFFER)))
            best = max(best, proposed, key=self._rank)
            missing = shortfall(proposed, self.product)
            if aim.committed is None or not missing.any():
                break
            if self.product.least_bid:  # what was missed by a hair has been rounded down
                missing = np.minimum(missing, _MOST_HIDDEN_MISS * aim.committed)
            aim = replace(aim, committed=aim.committed + _MAKING_UP * missing)
        return best

    def _proposal(self, around: Problem, aim: Product) -> Floats:
        """(2, T, d) P and Q of the devices."""
        x = around.storage.within_limits(joint.best_baseline(around, aim, self.solver))
        return np.array([around.controls.powers(t, row) for t, row in enumerate(x)]).swapaxes(0, 1)

    def _rank(self, flex: Flexibility) -> tuple[float, float]:
        """First by the commitments that it holds, and then by what it earns."""
        assert flex.baseline is not None
        earnings = self.case.hours * flex.value if self.product.trades else 0.0
        return -shortfall(flex, self.product).sum(), earnings - flex.baseline.cost


def problem_around(
    case: Case, network_name: str, final: Floats | None, baseline: Dispatch, product: Product
) -> tuple[Problem, Terms]:
    """That of an offer around a safe baseline, and its terms."""
    problem, terms = baseline_problem(case, network_name, Terms("general", final), baseline)
    x = problem.controls.baseline
    problem = replace(problem, network=with_fixed_tangents(problem.network, x, x))
    return with_rebound(problem.around_baseline(), product), terms


def searched_problem(problem: Problem) -> Problem:
    """Without the choices that are not worth their time."""
    held = _many_fixed_demands(problem)
    return problem.holding(held) if held.any() else problem


def empty_offer(case: Case, inputs: Inputs, network_name: str, note: str) -> Flexibility:
    """No reserve around the tables' schedule, safe or not: something for a dispatcher to aim at."""
    tables = Problem.physical(case, network_name, Terms("general"))
    x = tables.storage.within_limits(tables.controls.nearest_to_baseline)
    baseline = as_dispatch(tables, network_name, inputs, x)
    terms = following_taps(
        case, network_name, Terms("general", baseline=device_powers(case, baseline))
    )
    problem = Problem.physical(case, network_name, terms).around_baseline()
    product = Product(blocks=np.zeros(case.periods, int))
    draft = Draft(
        problem=problem,
        terms=terms,
        network_name=network_name,
        inputs=inputs,
        details=Offer(baseline, product),
        follows_schedule=True,
        was_searched=False,
    )
    return draft.finished(offer.without_reserve(problem, product), [note])


def _moved_energy(case: Case, x: Floats) -> Floats | None:
    """See `Offer.moved_mwh`, for the (T, m) controls of a baseline."""
    devices = case.devices
    scheduled = np.clip(devices.p_baseline, devices.p_min, devices.p_max)
    moves = case.hours * (x[:, : scheduled.shape[1]] - scheduled)
    is_curtailed = is_table(case, "sgen") & (moves < 0)
    moved = np.array([-moves[is_curtailed].sum(), np.abs(moves[~is_curtailed]).sum()])
    moved[moved < _LEAST_MOVE_MWH] = 0.0
    return moved if moved.any() else None


def _many_fixed_demands(problem: Problem) -> Bools:
    """(s) storages that can only shift their charging, if they are many.

    With hundreds of cars, leaving them alone made offers three to eight times as fast, and none
    smaller. That is not so once they can make up for a request in a rebound.
    """
    storage = problem.storage
    is_fixed = storage.most[-1] - storage.least[-1] <= 1e-9 * storage.capacity
    is_fixed &= problem.case.storages.has_demand & (problem.rebound is None)
    choices = (storage.p_max > storage.p_min)[:, is_fixed].sum()
    return is_fixed & (choices > default_tuning().large_states)


def _most_reserve(problem: Problem, reserve: Reserve, solver: Solver) -> Outcome[Offered]:
    """An offer exists whenever its baseline does, if need be without reserve."""
    try:
        return offer.solve(problem, reserve, solver)
    except SolverError as error:
        cause = "time_limit_s ran out" if isinstance(error, OutOfTimeError) else "the solver failed"
        return offer.without_reserve(problem, reserve.product).noting(Note(Kind.NO_RESERVE, cause))
