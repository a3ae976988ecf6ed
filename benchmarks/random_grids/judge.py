"""Holds results against what the manual promises, by pandapower's power flow alone."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandapower as pp
import pandas as pd

import pandapower_flexagg as fa

from .case import CLOSED, DIRECTIONS, POWER_COLUMNS, Case, Floats, Plan, Powers, TrueValues, stream
from .device_checks import energy_faults, final_energies, power_faults
from .forecasts import true_values, whole_range
from .power_flow import LIMITS, Flow, Limit, PowerFlow
from .verdicts import Finding, Verdict

_NEAR = 3.0  # a limit binds within this many tolerances, and a witness must stay further away
_ROUNDING = 1e-9
_ROUND_TRIP = 1.6  # more than any drawn battery takes back per MWh that it gave
_CONVEX_COLUMNS = (("storage", "p_charge_mw"), ("storage", "p_discharge_mw"))
_SCHEDULE_ERRORS = ("most consumption", "least consumption", "flows cancel", "mixed corner")


def plan_of(case: Case, dispatch: fa.Dispatch) -> Plan:
    def values(key: tuple[str, str]) -> Floats:
        return dispatch.profiles[key][case.net[key[0]].index].to_numpy(float)

    convex = [key for key in _CONVEX_COLUMNS if key in dispatch.profiles]
    powers = {key: values(key) for key in (*POWER_COLUMNS, *convex)}
    capped = ("sgen", "max_p_mw") in dispatch.profiles
    return Plan(powers, caps_mw=values(("sgen", "max_p_mw" if capped else "p_mw")))


class Judge:
    """Its checks raise a `Finding` at the first miss."""

    def __init__(self, case: Case) -> None:
        self.binding: set[str] = set()
        self.judged_flows = 0
        self._case = case
        self._power_flow = PowerFlow(case)
        self._rng = stream(case.seed, "judge")
        most_mw = case.options.get("max_rebound_mw", np.inf)
        self._max_rebound = np.broadcast_to(most_mw, case.periods)
        self._bounds = {
            each: case.values(each.table, each.column, each.default)[0] for each in LIMITS
        }

    def check_schedule(self, schedule: fa.Dispatch, name: str) -> Floats:
        """Returns each period's least slack to a limit, in tolerances."""
        case = self._case
        plan = plan_of(case, schedule)
        self.check_energies(schedule, name)
        slack = np.zeros(case.periods)
        for period in range(case.periods):
            where = f"{name}, period {period}"
            import_mw = schedule.setpoints_mw.iloc[period]
            flows = [
                self.check_period(schedule, period, period, case.forecast(period), import_mw, where)
            ]
            kinds = _SCHEDULE_ERRORS if case.forecast_error else ("forecast",) * 2 * case.controlled
            first_side = self._rng.choice([-1, 1])
            for number, kind in enumerate(kinds):
                true = true_values(case, period, kind, plan, self._rng)
                powers = case.under(plan, period, true)
                start = self.shifted_taps(flows[0].taps, steps=2 * first_side * (-1) ** number)
                trial = f"{where}, {kind}" + f", taps from {start}" * case.controlled
                _require_none(power_faults(case, period, powers, true), trial)
                flows.append(self._solve(period, powers, start, trial))
                self._check_limits(flows[-1], trial)
            slack[period] = min(self._least_slack(flow) for flow in flows)
        return slack

    def check_period(
        self,
        dispatch: fa.Dispatch,
        row: int,
        period: int,
        true: TrueValues,
        import_mw: float,
        where: str,
        import_mvar: float | None = None,
    ) -> Flow:
        """That `row` of the dispatch keeps all limits at the promised import, with resting taps."""
        case = self._case
        plan = plan_of(case, dispatch)
        powers = {key: plan.powers[key][row] for key in POWER_COLUMNS}
        _require_none(power_faults(case, period, powers, true), where)
        taps = self._taps_of(dispatch, row)
        flow = self._solve(period, powers, taps, where)
        if taps is not None and np.abs(flow.taps - taps).max() > _ROUNDING:
            raise _miss(where, f"the controllers move the taps from {taps} to {flow.taps}")
        self._check_limits(flow, where)
        if not abs(flow.import_mw - import_mw) <= case.power_tolerance_mw:
            raise _miss(where, f"the import is {flow.import_mw:.6f} MW, not {import_mw:.6f}")
        if (
            import_mvar is not None
            and abs(flow.import_mvar - import_mvar) > case.power_tolerance_mw
        ):
            raise _miss(where, f"the import is {flow.import_mvar:.6f} Mvar, not {import_mvar:.6f}")
        return flow

    def check_energies(self, dispatch: fa.Dispatch, where: str) -> None:
        powers = plan_of(self._case, dispatch).powers
        _require_none(energy_faults(self._case, powers, final_energies(self._case)), where)

    def check_reserves(self, band: pd.DataFrame) -> None:
        """An offer's reserves have the shape that was asked for."""
        options = self._case.options
        reserves = band[["up_mw", "down_mw"]]
        if not (reserves >= 0).all(axis=None):
            raise _miss("offer", "a reserve is negative")
        if options.get("symmetric") and (band.up_mw - band.down_mw).abs().max() > _ROUNDING:
            raise _miss("offer", "the reserves are not symmetric")
        if self._case.windows is not None:
            self._check_rebound_columns(band)
        block = options.get("block", 1 if self._case.windows is None else len(band))
        blocks = (
            band.index.floor(block) if isinstance(block, str) else np.arange(len(band)) // block
        )
        for direction in DIRECTIONS:
            reserve = reserves[f"{direction}_mw"]
            windows = self._case.window_numbers(direction)
            if reserve[windows == CLOSED].any():
                raise _miss("offer", f"there is reserve {direction} outside its windows")
            if (reserve.groupby([windows, blocks]).agg(np.ptp) > _ROUNDING).any():
                raise _miss("offer", "a reserve changes within its block")

    def check_rebound(
        self,
        band: pd.DataFrame,
        period: int,
        rebound_mw: float,
        where: str,
        tap_losses_mw: float | None,
    ) -> None:
        """`rebound_mw` is the true import less that of the baseline under the same true values.

        Until the first request, only the sum of the `tap_losses_mw` so far can explain a rebound:
        they are passed on, or storages have covered them and now recover. After it, that is None.
        """
        tolerance = self._case.power_tolerance_mw
        if abs(rebound_mw) <= tolerance:
            return
        if tap_losses_mw is not None and abs(rebound_mw) > _ROUND_TRIP * tap_losses_mw + tolerance:
            raise _miss(where, f"the rebound is {rebound_mw:.6f} MW without any request")
        column = "rebound_up_mw" if rebound_mw > 0 else "rebound_down_mw"
        announced_mw = band[column].iloc[period]
        if not abs(rebound_mw) <= announced_mw + tolerance:
            raise _miss(
                where, f"the rebound is {rebound_mw:.6f} MW against {column} {announced_mw:.6f}"
            )
        for name, most_mw in (
            (column, announced_mw),
            ("max_rebound_mw", self._max_rebound[period]),
        ):
            if abs(rebound_mw) > most_mw - _NEAR * tolerance:
                self.binding.add(f"offer {name}")

    def drift_mw(self, baseline: fa.Dispatch, period: int, true: TrueValues, where: str) -> float:
        """What the true values add to the import of an offer's baseline."""
        case = self._case
        forecast = case.forecast(period)
        if all(np.array_equal(true[table], forecast[table]) for table in true):
            return 0.0
        where = f"{where}, baseline alone"
        powers = case.under(plan_of(case, baseline), period, true)
        flow = self._solve(period, powers, self._taps_of(baseline, period), where)
        self._check_limits(flow, where)
        return flow.import_mw - baseline.setpoints_mw.iloc[period]

    def tap_losses_mw(
        self, baseline: fa.Dispatch, period: int, true: TrueValues, taps: Floats, import_mw: float
    ) -> float:
        """How far the baseline's powers miss their `import_mw` at these positions of the taps."""
        case = self._case
        if not case.controlled:
            return 0.0
        powers = case.under(plan_of(case, baseline), period, true)
        return abs(self._power_flow.solve(period, powers, taps).import_mw - import_mw)

    def shifted_taps(self, taps: Floats, steps: float) -> Floats | None:
        """Another position for the controllers to start from, if there are any."""
        if not self._case.controlled:
            return None
        table = self._case.net[self._case.tap_table]
        return np.clip(taps + steps, table.tap_min.to_numpy(), table.tap_max.to_numpy())

    def witness_holds(self) -> bool:
        """Whether it keeps all limits with a margin, over the whole error and deadband."""
        case = self._case
        plan = case.witness
        final_mwh = final_energies(case, with_vehicles=True)
        if plan is None or any(energy_faults(case, plan.powers, final_mwh, _ROUNDING)):
            return False
        for period in range(case.periods):
            for true in whole_range(case, period, plan, self._rng):
                powers = case.under(plan, period, true)
                flows = self._power_flow.across_deadband(period, powers, points=5)
                too_near = min(self._least_slack(flow) for flow in flows) < _NEAR
                if too_near or any(power_faults(case, period, powers, true)):
                    return False
        return True

    def _check_rebound_columns(self, band: pd.DataFrame) -> None:
        for column in ("rebound_up_mw", "rebound_down_mw"):
            rebound_mw = band[column].to_numpy()
            if rebound_mw[self._case.in_window].any():
                raise _miss("offer", f"{column} is not 0 within a window")
            if not ((rebound_mw >= 0) & (rebound_mw <= self._max_rebound + _ROUNDING)).all():
                raise _miss("offer", f"{column} is not between 0 and max_rebound_mw")

    def _taps_of(self, dispatch: fa.Dispatch, row: int) -> Floats | None:
        if not self._case.controlled:
            return None
        return dispatch.profiles[self._case.tap_table, "tap_pos"].iloc[row].to_numpy(float)

    def _solve(self, period: int, powers: Powers, taps: Floats | None, where: str) -> Flow:
        self.judged_flows += 1
        try:
            return self._power_flow.solve(period, powers, taps, control=True)
        except (pp.LoadflowNotConverged, pp.ControllerNotConverged) as error:
            raise _miss(where, f"pandapower finds no solution: {error}") from error

    def _slack(self, flow: Flow, limit: Limit) -> Floats:
        """In tolerances, and negative beyond the limit."""
        return limit.sign * (self._bounds[limit] - flow.values[limit]) / limit.tolerance(self._case)

    def _least_slack(self, flow: Flow) -> float:
        return min(self._slack(flow, limit).min() for limit in flow.values)

    def _check_limits(self, flow: Flow, where: str) -> None:
        for limit, values in flow.values.items():
            slack = self._slack(flow, limit)
            row = slack.argmin()
            if slack[row] < _NEAR:
                self.binding.add(str(limit))
            if not slack[row] >= -1:
                bound = f"{limit.column} {self._bounds[limit][row]:.6g}"
                raise _miss(where, f"{limit.table} {row} has {values[row]:.6g} against {bound}")


def _miss(where: str, fault: str) -> Finding:
    return Finding(Verdict.MISS, f"{where}: {fault}")


def _require_none(faults: Iterable[str], where: str) -> None:
    if fault := next(iter(faults), None):
        raise _miss(where, fault)
