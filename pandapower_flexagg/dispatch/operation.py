"""A band in operation: what has happened, what may be asked next, and how that is met."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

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

_ROUNDING_MW = 2e-6


class Operation:
    """The `records` so far, and the next period's dispatch."""

    def __init__(
        self, net: pandapowerNet, flex: Flexibility, policy: str = "greedy", strict: bool = True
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
        other.periods = Periods.of(
            replace(self._restored, costs=costs), self.flex.network, self.promise
        )
        other.problem = other.periods.problem
        other.case = other.problem.case
        other.records = []
        return other

    @property
    def next_step(self) -> int:
        return len(self.records)

    @property
    def activation_hours_left(self) -> dict[str, float]:
        down, up = self.case.hours * self.promise.plan.activation_left(self.positions)
        return {"up": float(up), "down": float(down)}

    @property
    def positions(self) -> list[float]:
        return [record.position for record in self.records]

    def errors(self, actual: Any, first: int, count: int) -> Sequence[Floats | None]:
        if actual is None:
            return [None] * count
        errors = read_errors(self.case, inputs_of(self.flex), actual, first, count)
        if self.strict:
            require_in_range(self.case, first, errors)
        return list(errors)

    def decide(
        self,
        p_mw: float,
        q_mvar: float | None = None,
        error: Floats | None = None,
        soc_percent: Any = None,
        tap_pos: Any = None,
    ) -> tuple[Record, Flow]:
        """The next period's dispatch, without taking it."""
        period = self.next_step
        plan = self.promise.plan
        positions = self.positions
        setpoint = float(p_mw)
        energy = self.energy(soc_percent)
        promised = False
        taps = self.taps(tap_pos)
        drained = self.problem.storage.drained[period]
        excused = () if self.strict else (SetpointError, SolverError, InfeasibleError)
        with suppress(*excused):
            setpoint = self._within_budget(self.admit(period, p_mw))
            if soc_percent is not None or not self.strict:
                box = plan.safe_energies(self.problem.storage, positions)
                require_within(self.case, period, energy, *(each - drained for each in box))
            if error is not None:
                require_in_range(self.case, period, error[None])
            if tap_pos is not None:
                require_in_step(self.case, taps)
            promised = True
        step = self.periods.step(setpoint, energy + drained, positions)
        decision = None
        step = replace(step, q_mvar=q_mvar)
        if error is not None and error.any():
            step = self.periods.under(step, error)

        policy = getattr(plan, self.policy) if q_mvar is None else plan.greedy

        def run(decide: Decide) -> tuple[Step, Decision]:
            return (
                with_taps(step, decide, taps, plan.guess(step))
                if self.periods.regulated
                else decide(step)
            )

        if promised:
            with suppress(*excused):
                step, decision = run(lambda each: (each, policy(each)))
        if decision is None:
            step, decision = run(partial(best_effort, plan))
        target = float(p_mw) + (step.setpoint - setpoint)
        record = Record.of(step.problem, step.costs, target, step.energy, decision)
        return replace(record, error_mw=error, setpoint_mvar=q_mvar), decision.flow

    def taps(self, tap_pos: Any) -> Floats:
        """(g) the positions with which the next period starts."""
        taps = self.case.taps
        position = np.zeros(0)
        if taps is not None:
            position = taps.position[min(self.next_step, self.case.periods - 1)].copy()
            count = len(taps.controlled)
            last = self.records[-1].tap_pos if self.records else self._first_taps
            assert last is not None
            position[:count] = last[:count]
        return position if tap_pos is None else measured_positions(taps, position, tap_pos)

    def require_next(self, p_mw: float) -> None:
        if (period := self.next_step) >= self.case.periods:
            raise SetpointError(
                f"All {self.case.periods} periods of the band are dispatched. Make a new band."
            )
        if faults := list(series_faults("p_mw", p_mw, 1)):
            raise SetpointError(f"Period {self.case.index[period]}: {faults[0]}")

    def admit(self, period: int, p_mw: float) -> float:
        p_min = self.band[0][period]
        p_max = self.band[1][period]
        asked = float(p_mw)
        if (outside := max(p_min - asked, asked - p_max)) > _ROUNDING_MW:
            raise SetpointError(
                f"The setpoint {asked:.7g} MW for period {self.case.index[period]} "
                f"(step {period}) is {outside:.3g} MW {'below' if asked < p_min else 'above'} the "
                f"band. Ask for {p_min:.7g} to {p_max:.7g} MW."
            )
        return min(max(asked, p_min), p_max)

    def _within_budget(self, setpoint: float) -> float:
        baseline = self.promise.plan.baseline_after(self.problem, self.positions)
        if baseline is None:
            return setpoint
        period = self.next_step
        base = baseline[period]
        if abs(request := setpoint - base) <= _ROUNDING_MW:
            return base
        name = "up" if request > 0 else "down"
        reserve = self.band[int(request > 0), period] - base
        hours = self.activation_hours_left[name]
        most = reserve * min(hours / self.case.hours, 1.0)
        bound = "at most" if request > 0 else "at least"
        if abs(request) - abs(most) > _ROUNDING_MW * (1 + period):  # earlier roundings add up
            raise SetpointError(
                Message(
                    f"The setpoint {setpoint:.7g} MW for period {self.case.index[period]} "
                    f"(step {period}) is beyond the activation budget: it needs "
                    f"{self.case.hours * request / reserve:.4g} h of full activation "
                    f"{name}ward, and {hours:.4g} h of ",
                    Keyword("activation_hours"),
                    f" are left. Ask for {bound} {base + most:.7g} MW.",
                )
            )
        return base + most if abs(request) > abs(most) else setpoint

    def energy(self, soc_percent: Any) -> Floats:
        storages = self.case.storages
        energy = self.records[-1].end_mwh if self.records else storages.e_start
        if soc_percent is None:
            return energy
        rows = [element.row for element in self.case.storage_elements]
        measured = read_soc(self.case, soc_percent, self.strict).reindex(rows).to_numpy()
        return np.where(np.isnan(measured), energy, measured * storages.capacity / 100)


def _require_policy(flex: Flexibility, plan: Plan, policy: str) -> None:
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
    if takers := [f'"{name}"' for name, each in METHODS.items() if policy in each.plan.policies]:
        raise InputError(
            Message(
                choice("policy", policy),
                " is only safe on a band from ",
                Setting("method", " or ".join(takers), "{}"),
                f', not "{flex.method}". Use ',
                choice("policy", "greedy"),
                ".",
            )
        )
    known = dict.fromkeys(f'"{name}"' for each in METHODS.values() for name in each.plan.policies)
    raise InputError(f"policy={policy!r} is not known. Use {' or '.join(known)}.")
