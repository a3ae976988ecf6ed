"""Following a band in real time, one setpoint after another."""

from __future__ import annotations

import os
import threading
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from ..adapter.reader import remaining_inputs
from ..adapter.result_tables import write_dispatch
from ..core.case import Profiles
from ..core.progress import progress_bar
from ..errors import InputError
from ..files.documents import damaged
from ..options.checks import on_own_times, series_faults
from ..results.dispatch import Dispatch
from ..results.flexibility import Flexibility, inputs_of
from ..results.history import Presenter, Record, records_fit
from ..results.schema import DISPATCHER_FILE
from ..results.summary import Summarised
from .curves import next_curve
from .measurements import read_soc
from .operation import Operation
from .reactive import reactive_setpoints
from .reaggregation import aggregate_rest, offer_rest


class Dispatcher(Summarised):
    """Splits each setpoint among the devices, without knowing the next one.

    Parameters
    ----------
    net
        The net that the band was made for. Its costs are read now; it is never changed.
    flex
        An offer, or a guaranteed band.
    policy
        ``"greedy"`` takes the cheapest powers that keep the rest of the band deliverable (an
        affine band follows its own policy). ``"interpolate"``, for envelope bands, ignores costs
        and mixes the operating points of the two edges. An offer stays on its baseline, and meets
        a request by the cheapest moves in its direction.
    strict
        With False, no period is refused for a request, a true value or a measured charge outside
        its range. The dispatch then keeps the devices' and the grid's limits where it can, comes
        as near to the setpoint as it can, and steers the storages back. See `Dispatch.miss_mw`.
    """

    def __init__(
        self, net: pandapowerNet, flex: Flexibility, *, policy: str = "greedy", strict: bool = True
    ) -> None:
        self._net = net
        self._operation = Operation(net, flex, policy=policy, strict=strict)
        self._presenter = _presenter_for(self._operation)
        self._lock = threading.RLock()  # steps from several threads take turns

    @property
    def next_step(self) -> int:
        """The position in the band of the period that `step` serves next."""
        return self._operation.next_step

    @property
    def dispatch(self) -> Dispatch:
        """All periods so far."""
        return self._presenter.dispatch(self._operation.records[:], 0)

    @property
    def activation_hours_left(self) -> dict[str, float]:
        """Hours of full activation that remain, for `"up"` and `"down"`; without a budget, inf.

        With windows, they are for the one that the next period lies in.
        """
        return self._operation.activation_hours_left

    def step(
        self,
        p_mw: float,
        soc_percent: Any = None,
        *,
        q_mvar: float | None = None,
        actual: Any = None,
        tap_pos: Any = None,
    ) -> Dispatch:
        """Meet the next period's setpoint. A failed call leaves the state as it was.

        Parameters
        ----------
        p_mw
            The import that is asked for. Outside an offer's windows, ask for `p_base_mw`: the
            result's `setpoints_mw` is then the import that the rebound reaches.
        soc_percent
            Measured states of charge at the period's start: a dict or Series by storage index,
            or one number per storage. Storages without a measurement keep their computed one.
        q_mvar
            The reactive import that is asked for with it, within `pq_area`.
        actual
            The true `p_mw` of loads and sgens, as profiles of this period or of all; for this
            period, a row or a dict will do. What is left out or NaN follows its forecast. For a
            curtailable sgen it is the power available.
        tap_pos
            Measured positions of controlled taps at the period's start: a dict or Series by trafo
            index, or by `("trafo3w", index)`. Without one, a tap is where the last period left it.

        Returns
        -------
        Dispatch
            Of this period alone.

        Raises
        ------
        SetpointError
            If the setpoint is outside the band or beyond an offer's activation budget, or a charge
            or a true value is outside its guaranteed range.
        InputError
            If `soc_percent` or `actual` cannot be read.
        SolverError
            If the power flow confirms no dispatch.
        """
        with self._lock:
            operation = self._operation
            period = operation.next_step
            operation.require_next(p_mw)
            if q_mvar is not None:
                time = operation.case.index[[period]]
                q_mvar = reactive_setpoints(operation.flex, q_mvar, time)[0]
            error = operation.errors(actual, first=period, count=1)[0]
            record, _ = operation.decide(
                p_mw, q_mvar=q_mvar, error=error, soc_percent=soc_percent, tap_pos=tap_pos
            )
            operation.records.append(record)
            return self._presenter.dispatch([record], period)

    def outlook(self) -> Dispatch:
        """The remaining periods if nothing more is requested. This dispatcher is unchanged.

        After an offer's window, its `setpoints_mw` less `p_base_mw` is the rebound to come.

        Raises
        ------
        InputError
            If the band has no baseline.
        """
        with self._lock:
            return self._presenter.dispatch(self._operation.without_requests(), self.next_step)

    def cost_curve(self, steps: int = 5) -> pd.DataFrame:
        """The next period's rows of `cost_curves`, from the present charges, in `steps` slices.

        It ends where an offer's activation budget does.
        """
        with self._lock:
            return next_curve(self._operation, steps)

    def reaggregate(
        self,
        profiles: Profiles | None = None,
        *,
        soc_percent: Any = None,
        tap_pos: Any = None,
        **options: Any,
    ) -> Flexibility:
        """Make a new band for the remaining periods, and fill `net.res_flex_band` with it.

        This dispatcher is unchanged; follow the new band with a new one.

        Parameters
        ----------
        profiles
            A new forecast for the remaining periods or the whole horizon. It replaces the columns
            that it names.
        soc_percent, tap_pos
            Measured states of charge and tap positions, as for `step`.
        **options
            Keywords of `aggregate`, or for an offer of `offer`, to change. The others are kept.
            An offer keeps its windows and blocks, and gets the activation hours that are left. New
            `windows` need `block` again. Its baseline becomes the nearest that is safe from the
            present charges, so it takes over any rebound that is still to come. It keeps its
            `committed_mw`, and moves the baseline to hold them; with prices, in the cheapest way.
        """
        operation = self._operation
        flex = operation.flex
        case = operation.case
        controlled = case.taps.controlled if case.taps else ()
        with self._lock:
            first = operation.next_step
            hours_left = operation.activation_hours_left
            charge = self._presenter.charge(first, operation.energy(None))
            # The controlled taps come first among the positions.
            taps = dict(zip(controlled, operation.taps(tap_pos).tolist(), strict=False))
        if soc_percent is not None:
            charge.update(read_soc(case, soc_percent, strict=operation.strict))
        inputs = remaining_inputs(
            inputs_of(flex), first, charge, profiles, tap_pos=taps, changes=options
        )
        if operation.promise.offer is None:
            return aggregate_rest(self._net, flex, inputs, first_step=first, changes=options)
        return offer_rest(
            self._net,
            flex,
            inputs,
            first_step=first,
            changes=options,
            has_new_forecast=bool(profiles),
            hours_left=hours_left,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the band and all steps so far to the JSON file `path`, atomically."""
        with self._lock:
            DISPATCHER_FILE.write(
                path,
                flex=self._operation.flex,
                policy=self._operation.policy,
                strict=self._operation.strict,
                records=self._operation.records,
            )

    @classmethod
    def load(cls, net: pandapowerNet, path: str | os.PathLike[str]) -> Dispatcher:
        """Resume the dispatcher in the file `path` at its `next_step`, on its own `net`."""
        saved = DISPATCHER_FILE.read(path)
        flex = Flexibility(**saved["flex"])
        dispatcher = cls(net, flex, policy=saved["policy"], strict=saved["strict"])
        dispatcher._operation.records = [Record(**fields) for fields in saved["records"]]
        if not records_fit(dispatcher._operation.records, dispatcher._operation.case):
            raise damaged(path, "its steps do not fit its band")
        return dispatcher

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        flex = self._operation.flex
        case = self._operation.case
        period = self.next_step
        rows = [
            ("band", f"{flex.method}, {flex.network}"),
            ("dispatched", f"{period} of {case.periods} periods"),
        ]
        if period < case.periods:
            p_min, p_max = self._operation.band[:, period]
            rows.append(("next", f"{case.index[period]}, {p_min:.4g} to {p_max:.4g} MW"))
        left = self.activation_hours_left
        if np.isfinite([left["up"], left["down"]]).any():
            rows.append(("activation left", f"{left['up']:.4g} h up, {left['down']:.4g} h down"))
        return "Dispatcher", rows


def disaggregate(
    net: pandapowerNet,
    flex: Flexibility,
    setpoints_mw: ArrayLike,
    *,
    q_mvar: ArrayLike | None = None,
    policy: str = "greedy",
    actual: Profiles | None = None,
    strict: bool = True,
    progress: bool | None = None,
) -> Dispatch:
    """Follow a sequence of setpoints, each without looking ahead, and fill `net.res_flex_*`.

    Parameters
    ----------
    net
        The net that the band was made for.
    flex
        An offer, or a guaranteed band.
    setpoints_mw
        The import for each period of the band.
    q_mvar
        The reactive import for each period, within `pq_area`. NaN leaves it free.
    policy, strict
        See `Dispatcher`.
    actual
        The true `p_mw` of loads and sgens, as profiles. Each period sees only its own.
    progress
        Show a progress bar. By default only on terminals and in notebooks.

    Raises
    ------
    SetpointError
        If a setpoint is outside the band, or beyond an offer's activation budget, or a true value
        is outside the range of `forecast_error`.
    InputError
        If the band is not guaranteed, or was made for another net.
    """
    operation = Operation(net, flex, policy=policy, strict=strict)
    periods = len(flex.band)
    if faults := list(series_faults("setpoints_mw", setpoints_mw, periods)):
        raise InputError(faults)
    setpoints = on_own_times("setpoints_mw", setpoints_mw, flex.band.index).tolist()
    if strict:  # refuse before any work is done
        for period, setpoint in enumerate(setpoints):
            operation.admit(period, setpoint)
    reactive: list[float | None] = [None] * periods
    if q_mvar is not None:
        reactive = reactive_setpoints(flex, q_mvar, flex.band.index)
    errors = operation.errors(actual, first=0, count=periods)

    with progress_bar("Dispatching", periods, enabled=progress) as bar:
        for setpoint, setpoint_mvar, error in zip(setpoints, reactive, errors, strict=True):
            record, _ = operation.decide(setpoint, q_mvar=setpoint_mvar, error=error)
            operation.records.append(record)
            bar.update()
    dispatch = _presenter_for(operation).dispatch(operation.records, 0)
    write_dispatch(net, dispatch)
    return dispatch


def _presenter_for(operation: Operation) -> Presenter:
    flex = operation.flex
    return Presenter(operation.case, inputs_of(flex), convex_storage=flex.storage_model == "convex")
