"""A band in operation: what has happened, what may be asked next, and how that is met."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pandapower import pandapowerNet

from ..adapter.reader import restore_case
from ..adapter.true_values import read_errors, require_in_range
from ..algorithms.dispatch_step import Decision, Step
from ..core.arrays import Floats
from ..core.case import Cost
from ..errors import (
    Advice,
    Cure,
    InfeasibleError,
    InputError,
    Keyword,
    Message,
    SetpointError,
    Setting,
    SolverError,
    choice,
)
from ..methods import METHODS
from ..methods.base import Plan
from ..network.base import Flow
from ..options.checks import series_faults
from ..results.flexibility import Flexibility, inputs_of, promise_of, require_flexibility
from ..results.history import Record
from .best_effort import best_effort
from .measurements import read_soc, require_within
from .periods import Periods
from .tap_positions import Decide, measured_positions, require_in_step, with_taps

_ROUNDING_MW = 2e-6  # a setpoint that was written with six decimals is still at its edge


class Dispatched(NamedTuple):
    """One period's dispatch, and its power flow."""

    record: Record
    flow: Flow


class Operation:
    """The `records` so far, and the next period's dispatch. `Dispatcher` has the keywords."""

    def __init__(
        self, net: pandapowerNet, flex: Flexibility, *, policy: str = "greedy", strict: bool = True
    ) -> None:
        require_flexibility(flex)
        promise = promise_of(flex)
        inputs = inputs_of(flex)
        _require_policy(flex, promise.plan, policy)
        if not isinstance(strict, bool | np.bool_):
            raise InputError(Message(Setting("strict", strict), " must be True or False."))
        case = restore_case(net, inputs, true_values=not strict)
        self._first_taps = None if case.taps is None else case.taps.position[0]
        self.periods = Periods.of(case, flex.network, promise)
        self.problem = self.periods.problem
        self.policy = policy
        self.strict = bool(strict)
        self.flex = flex
        self.case = self.problem.case
        self.promise = promise
        self.band = promise.edges
        self.records: list[Record] = []
        self._restored = case

    def restarted(self, costs: tuple[Cost, ...]) -> Operation:
        """The same band before its first period, with these costs in place of the net's."""
        other = copy.copy(self)
        case = replace(self._restored, costs=costs)
        other.periods = Periods.of(case, self.flex.network, self.promise)
        other.problem = other.periods.problem
        other.case = other.problem.case
        other.records = []
        return other

    def without_requests(self) -> list[Record]:
        """The records of the remaining periods, if the baseline is asked for in each."""
        band = self.flex.band
        if "p_base_mw" not in band:
            raise InputError(
                "An outlook follows the baseline, and this band has none. Use an offer, or "
                'aggregate with baseline="schedule".'
            )
        ahead = copy.copy(self)
        ahead.records = self.records.copy()
        for setpoint in band["p_base_mw"].iloc[self.next_step :]:
            ahead.records.append(ahead.decide(setpoint).record)
        return ahead.records[self.next_step :]

    @property
    def next_step(self) -> int:
        return len(self.records)

    @property
    def activation_hours_left(self) -> dict[str, float]:
        down, up = self.case.hours * self.promise.plan.activation_left(self.positions)
        return {"up": float(up), "down": float(down)}

    @property
    def positions(self) -> list[float]:
        """What the plan remembers of each setpoint so far."""
        return [record.position for record in self.records]

    def errors(self, actual: Any, first: int, count: int) -> Sequence[Floats | None]:
        """The (u) forecast errors of `count` periods from `first` on, given the true values."""
        if actual is None:
            return [None] * count
        errors = read_errors(self.case, inputs_of(self.flex), actual, first, count)
        if self.strict:
            require_in_range(self.case, first, errors)
        return list(errors)

    def decide(
        self,
        p_mw: float,
        *,
        q_mvar: float | None = None,
        error: Floats | None = None,
        soc_percent: Any = None,
        tap_pos: Any = None,
    ) -> Dispatched:
        """The next period's dispatch, without taking it.

        Within the guarantee, the plan's policy decides. Outside it, or if the policy fails, a
        strict operation raises, and any other makes its best effort.
        """
        energy = self.energy(soc_percent)
        taps = self.taps(tap_pos)
        setpoint = float(p_mw)
        is_guaranteed = False
        with self._excused():
            setpoint = self._within_budget(self.admit(self.next_step, p_mw))
            self._require_guaranteed(
                # A strict operation's own energies and taps are always within the guarantee.
                energy=energy if soc_percent is not None or not self.strict else None,
                error=error,
                taps=taps if tap_pos is not None else None,
            )
            is_guaranteed = True

        step = self._step(setpoint, energy, q_mvar, error)
        step, decision = self._meet(step, taps, is_guaranteed=is_guaranteed)
        # An offer's setpoint moves with the forecast error and the rebound, on record too.
        moved = step.setpoint_at(decision.flow) - setpoint
        record = Record.of(
            step.problem,
            step.costs,
            setpoint=float(p_mw) + moved,
            energy=step.energy,
            decision=decision,
        )
        return Dispatched(replace(record, error_mw=error, setpoint_mvar=q_mvar), decision.flow)

    def _excused(self) -> AbstractContextManager[None]:
        """Unless the operation is strict, a refusal only ends the block."""
        if self.strict:
            return nullcontext()
        return suppress(SetpointError, SolverError, InfeasibleError)

    def _require_guaranteed(
        self, *, energy: Floats | None, error: Floats | None, taps: Floats | None
    ) -> None:
        """Raise if one of those that are given puts the next period outside the guarantee."""
        period = self.next_step
        if energy is not None:
            storage = self.problem.storage
            low, high = self.promise.plan.safe_energies(storage, self.positions)
            drained = storage.drained[period]
            require_within(self.case, period, energy, low=low - drained, high=high - drained)
        if error is not None:
            require_in_range(self.case, period, error[None])
        if taps is not None:
            require_in_step(self.case, taps)

    def _step(
        self, setpoint: float, energy: Floats, q_mvar: float | None, error: Floats | None
    ) -> Step:
        """The next period, under the true values."""
        drained = self.problem.storage.drained[self.next_step]
        step = self.periods.step(setpoint, energy + drained, self.positions)
        step = replace(step, q_mvar=q_mvar)
        if error is not None and error.any():
            return self.periods.under(step, error)
        return step

    def _meet(self, step: Step, taps: Floats, *, is_guaranteed: bool) -> tuple[Step, Decision]:
        """The decision, and the step in whose network model it was found."""
        if is_guaranteed:
            with self._excused():
                return self._with_taps(step, taps, self._by_policy)
        return self._with_taps(step, taps, partial(best_effort, self.promise.plan))

    def _by_policy(self, step: Step) -> tuple[Step, Decision]:
        """Only the greedy policy can meet a reactive setpoint."""
        name = self.policy if step.q_mvar is None else "greedy"
        policy: Callable[[Step], Decision] = getattr(self.promise.plan, name)
        return step, policy(step)

    def _with_taps(self, step: Step, taps: Floats, decide: Decide) -> tuple[Step, Decision]:
        """Decide at the positions to which the tap controllers, if any, move from `taps`."""
        if not self.periods.regulated:
            return decide(step)
        return with_taps(step, decide, start=taps, guess=self.promise.plan.guess(step))

    def taps(self, tap_pos: Any) -> Floats:
        """(g) the positions with which the next period starts: as measured, or else as left."""
        taps = self.case.taps
        position = np.zeros(0)
        if taps is not None:
            period = min(self.next_step, self.case.periods - 1)
            position = taps.position[period].copy()
            last = self.records[-1].tap_pos if self.records else self._first_taps
            assert last is not None
            controlled = len(taps.controlled)
            position[:controlled] = last[:controlled]
        return position if tap_pos is None else measured_positions(taps, position, tap_pos)

    def require_next(self, p_mw: float) -> None:
        """Raise unless a period is left, and the setpoint is a number."""
        if self.next_step >= self.case.periods:
            raise SetpointError(
                f"All {self.case.periods} periods of the band are dispatched. Make a new band."
            )
        if faults := list(series_faults("p_mw", p_mw, 1)):
            raise SetpointError(f"Period {self.case.index[self.next_step]}: {faults[0]}")

    def admit(self, period: int, p_mw: float) -> float:
        """The setpoint, clipped to the band. Raises if that is more than rounding."""
        p_min, p_max = self.band[:, period]
        asked = float(p_mw)
        outside = max(p_min - asked, asked - p_max)
        if outside > _ROUNDING_MW:
            side = "below" if asked < p_min else "above"
            cure = f"Ask for {p_min:.7g} to {p_max:.7g} MW."
            if self.promise.plan.rebound_in(period) is not None:
                cure = f"Outside the windows, ask for p_base_mw, which is {p_min:.7g} MW."
            raise SetpointError(
                f"{self._named(period, asked)} is {outside:.3g} MW {side} the band. {cure}"
            )
        return min(max(asked, p_min), p_max)

    def _within_budget(self, setpoint: float) -> float:
        """The setpoint, clipped to the activation left. Raises if that is more than rounding."""
        baselines = self.promise.plan.baseline_after(self.problem, self.positions)
        if baselines is None:
            return setpoint
        period = self.next_step
        baseline = baselines[period]
        request = setpoint - baseline
        if abs(request) <= _ROUNDING_MW:
            return baseline

        direction = "up" if request > 0 else "down"
        reserve = self.band[int(request > 0), period] - baseline
        hours_left = self.activation_hours_left[direction]
        largest_request = reserve * min(hours_left / self.case.hours, 1.0)
        furthest = baseline + largest_request
        beyond = abs(request) - abs(largest_request)
        if beyond > _ROUNDING_MW * (1 + period):  # earlier roundings add up
            hours_needed = self.case.hours * request / reserve
            bound = "at most" if request > 0 else "at least"
            raise SetpointError(
                Message(
                    f"{self._named(period, setpoint)} is beyond the activation budget: ",
                    f"it needs {hours_needed:.4g} h of full activation {direction}ward, ",
                    f"and {hours_left:.4g} h of ",
                    Keyword("activation_hours"),
                    f" are left. Ask for {bound} {furthest:.7g} MW.",
                )
            )
        return furthest if beyond > 0 else setpoint

    def _named(self, period: int, setpoint: float) -> str:
        """The start of a message about this setpoint."""
        time = self.case.index[period]
        return f"The setpoint {setpoint:.7g} MW for period {time} (step {period})"

    def energy(self, soc_percent: Any) -> Floats:
        """(s) MWh with which the next period starts: as measured, or else as computed."""
        storages = self.case.storages
        energy = self.records[-1].end_mwh if self.records else storages.e_start
        if soc_percent is None:
            return energy
        rows = [element.row for element in self.case.storage_elements]
        measured = read_soc(self.case, soc_percent, strict=self.strict).reindex(rows).to_numpy()
        return np.where(np.isnan(measured), energy, measured * storages.capacity / 100)


def _require_policy(flex: Flexibility, plan: Plan, policy: str) -> None:
    """Raise unless the band can be dispatched, and by this policy."""
    if not flex.guaranteed:
        raise InputError(
            Message(
                f"This band cannot be dispatched. {flex.notes[0]} ",
                Advice(Cure.AGGREGATE_AGAIN, "Aggregate with"),
                " ",
                choice("method", "rectangular"),
                " and the general or convex storage model.",
            )
        )
    if policy in plan.policies:
        return
    methods = [f'"{name}"' for name, method in METHODS.items() if policy in method.plan.policies]
    if methods:
        raise InputError(
            Message(
                choice("policy", policy),
                " is only safe on a band from ",
                Setting("method", " or ".join(methods), "{}"),
                f', not "{flex.method}". Use ',
                choice("policy", "greedy"),
                ".",
            )
        )
    known = dict.fromkeys(f'"{name}"' for each in METHODS.values() for name in each.plan.policies)
    raise InputError(f"policy={policy!r} is not known. Use {' or '.join(known)}.")
