"""The result of a disaggregation."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ..core.arrays import Floats
from ..core.inputs import Inputs
from .applying import Periods, apply_period
from .summary import Summarised, counted, horizon, span

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandapower import pandapowerNet


@dataclass(frozen=True, eq=False, repr=False)
class Dispatch(Summarised):
    """Device powers that meet the setpoints of one or more consecutive periods.

    Attributes
    ----------
    profiles : dict
        `(table, "p_mw")` and `(table, "q_mvar")` for every element of `load`, `sgen`, `gen` and
        `storage`, as actual power with `scaling` applied, and `("storage", "soc_percent")` at each
        period's end. Under the convex storage model also `("storage", "p_charge_mw")` and
        `("storage", "p_discharge_mw")`, the period's non-negative averages. A schedule under
        `forecast_error` has `("sgen", "max_p_mw")`: each sgen's cap, or infinity. Taps that move
        are in `("trafo", "tap_pos")` and `("trafo3w", "tap_pos")`.
    setpoints_mw : pandas.Series
        The import that was asked for. With an offer and true values, the request on top of what the
        baseline imports under them.
    cost : float
        Of all periods together.
    """

    profiles: dict[tuple[str, str], pd.DataFrame]
    setpoints_mw: pd.Series
    cost: float
    _inputs: Inputs  # of the whole band
    _first_step: int  # position of the first period in the band
    # Each period's starting charge, like ("storage", "soc_percent"): the last period's end,
    # unless a measurement replaced it.
    _start_soc_percent: pd.DataFrame
    _errors: Floats | None = None  # (periods, u) by which the true values left the forecasts
    _miss_mw: Floats | None = None
    _scheduled: bool = False  # whether its import is a result and not a promise
    _setpoints_mvar: Floats | None = None

    @property
    def setpoints_mvar(self) -> pd.Series:
        """The reactive import that was asked for; NaN where none was."""
        return pd.Series(self._setpoints_mvar, self.setpoints_mw.index, dtype=float, name="q_mvar")

    @property
    def miss_mw(self) -> pd.Series:
        """How far the import is from the setpoint, without a sign. 0 unless `strict=False`."""
        missed = 0.0 if self._miss_mw is None else self._miss_mw
        return pd.Series(missed, self.setpoints_mw.index, dtype=float, name="miss_mw")

    def apply(self, net: pandapowerNet, step: Hashable) -> None:
        """Write one period into the net's tables, so that `runpp` reproduces its setpoint.

        This sets `p_mw`, `q_mvar`, `scaling` (to 1), the storages' `soc_percent` at the period's
        end, the taps' positions, and whatever else the profiles vary, except limits. Elements that
        are out of service or isolated keep their values.

        Parameters
        ----------
        net : pandapowerNet
            The net that the band was made for.
        step : int, str or pandas.Timestamp
            The period's position in the band, counted from 0, or its time. An integer is always
            a position.

        Raises
        ------
        InputError
            If the period or an element is unknown. The net is then unchanged.
        """
        apply_period(net, periods_of(self), step)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the setpoints and each table's net consumption on `ax` or a new figure."""
        from .plots import plot_dispatch

        return plot_dispatch(self.setpoints_mw, self.profiles, self._inputs.step_hours, ax)

    def plot_soc(self, ax: Axes | None = None) -> Axes:
        """Draw the storages' states of charge on `ax` or a new figure."""
        from .soc_plots import plot_soc

        ends = self.profiles["storage", "soc_percent"]
        return plot_soc(self._start_soc_percent, ends, self._inputs.step_hours, ax)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [("setpoints", span(self.setpoints_mw, "MW"))]
        for (table, column), frame in self.profiles.items():
            if column == "p_mw" and frame.size:
                total = span(frame.sum(axis=1), "MW")
                rows.append((table, f"{total} (sum of {frame.shape[1]})"))
        missed = int((self.miss_mw > 0).sum())
        if missed:
            rows.append(
                ("missed", f"{counted(missed, 'period')}, by up to {self.miss_mw.max():.4g} MW")
            )
        rows.append(("cost", f"{self.cost:.6g}"))
        return f"Dispatch: {horizon(self.setpoints_mw.index, self._inputs.step_hours)}", rows


# The package's own way to the fields that users do not see.
def dispatch_inputs(dispatch: Dispatch) -> Inputs:
    return dispatch._inputs  # noqa: SLF001


def first_step_of(dispatch: Dispatch) -> int:
    return dispatch._first_step  # noqa: SLF001


def start_soc_of(dispatch: Dispatch) -> pd.DataFrame:
    return dispatch._start_soc_percent  # noqa: SLF001


def errors_of(dispatch: Dispatch) -> Floats | None:
    return dispatch._errors  # noqa: SLF001


def is_schedule(dispatch: Dispatch) -> bool:
    return dispatch._scheduled  # noqa: SLF001


def periods_of(dispatch: Dispatch) -> Periods:
    return Periods(
        profiles=dispatch.profiles,
        index=dispatch.setpoints_mw.index,
        first_step=first_step_of(dispatch),
        inputs=dispatch_inputs(dispatch),
    )
