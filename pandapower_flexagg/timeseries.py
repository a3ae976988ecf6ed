"""A pandapower controller that follows a dispatch."""

from __future__ import annotations

import sys
from collections.abc import Hashable
from typing import Any

import pandas as pd
from pandapower import pandapowerNet
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData

from .core.inputs import Inputs
from .errors import InputError
from .results.applying import check_elements
from .results.dispatch import Dispatch, first_step_of, periods_of
from .results.schema import DISPATCH_FILE

_SOURCE = "The dispatch in the net's DispatchControl"

# pandapower's to_pickle names each class's module, and nets from release 0.1.0 name these.
sys.modules[f"{__package__}.output.dispatch"] = sys.modules[Dispatch.__module__]
sys.modules[f"{__package__}.reading.inputs"] = sys.modules[Inputs.__module__]


class DispatchControl(Controller):
    """Write a dispatch into the net in each step of `run_timeseries`, as `Dispatch.apply` does.

    It overrides every ConstControl on the same values, whatever their order and level. After a
    step, ``net.storage.soc_percent`` is the charge at that period's end.

    If the profiles had an integer index, the time steps are its labels. Otherwise they are
    positions in the band, counted from 0.

    Parameters
    ----------
    net : pandapowerNet
        The net that the band was made for. The controller adds itself to ``net.controller``.
    dispatch : Dispatch
        From `disaggregate` or a `Dispatcher`.
    in_service : bool
        Whether it runs.
    order : float
        Its place among the controllers of one level.
    level : float
        Its control level.
    index : int, optional
        Its row in ``net.controller``.

    Raises
    ------
    InputError
        If the dispatch does not fit the net; and during a run, at a time step that it lacks.
    """

    def __init__(
        self,
        net: pandapowerNet,
        dispatch: Dispatch,
        *,
        in_service: bool = True,
        order: float = -1,
        level: float = -1,
        index: int | None = None,
    ) -> None:
        if not isinstance(dispatch, Dispatch):
            raise InputError(
                f"dispatch must be a Dispatch, not a {type(dispatch).__name__}. Pass the result of "
                "`disaggregate`."
            )
        check_elements(net, periods_of(dispatch))
        self.dispatch = dispatch
        self._step: Hashable | None = None
        self._applied = False
        super().__init__(
            net, in_service=in_service, order=order, level=level, index=index, initial_run=False
        )

    @property
    def data_source(self) -> DFData:
        """The setpoints. `run_timeseries` counts their rows if it is given no time steps."""
        return DFData(self.dispatch.setpoints_mw.to_frame())

    def time_step(self, net: pandapowerNet, time: Hashable) -> None:
        """Write the period of this time step."""
        self._step = None
        step = self._period(time)
        self.dispatch.apply(net, step)
        self._step = step

    def initialize_control(self, net: pandapowerNet) -> None:
        """Write the period again, now that every ConstControl has had its turn."""
        self._applied = False
        if self._step is not None:
            self.dispatch.apply(net, self._step)

    def is_converged(self, net: pandapowerNet) -> bool:
        """Ask for one power flow."""
        return self._applied

    def control_step(self, net: pandapowerNet) -> None:
        """Note that the power flow follows."""
        self._applied = True

    def finalize_step(self, net: pandapowerNet, time: Hashable) -> None:
        """Let go of the period, so that a later `run_control` leaves the tables alone."""
        self._step = None

    def to_dict(self) -> dict[str, Any]:
        """The state for `to_json`. The dispatch is text, which pandapower passes on unchanged."""
        text = DISPATCH_FILE.to_text(_SOURCE, dispatch=self.dispatch, band=None)
        return super().to_dict() | {"dispatch": text, "_step": None}

    @classmethod
    def from_dict(cls, state: dict[str, Any]) -> DispatchControl:
        """Invert `to_dict`, for `from_json`."""
        saved = DISPATCH_FILE.from_text(_SOURCE, state.get("dispatch"))
        return super().from_dict(state | {"dispatch": saved["dispatch"]})

    def _period(self, time: Hashable) -> Hashable:
        """What `Dispatch.apply` calls this time step."""
        labels = self.dispatch.setpoints_mw.index
        if not pd.api.types.is_integer_dtype(labels) or labels.empty:
            return time
        # The ConstControls that the profiles came from look their rows up by label too.
        if time not in labels:
            raise InputError(
                f"The time step {time} is not in this dispatch, which holds {labels[0]} to "
                f"{labels[-1]}. Pass time_steps=dispatch.setpoints_mw.index to run_timeseries."
            )
        return first_step_of(self.dispatch) + labels.get_loc(time)
