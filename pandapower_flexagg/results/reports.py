"""The results of a validation and of a stress test."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ..errors import shortlist
from .summary import Summarised, counted, horizon, span

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Summarised):
    """What pandapower's AC power flow makes of a dispatch.

    Attributes
    ----------
    steps : pandas.DataFrame
        Per period: `setpoint_mw`, `import_mw`, `mismatch_mw` (import less setpoint), `min_vm_pu`,
        `max_vm_pu`, `max_loading_percent`, the furthest that a limit is passed (`vm_excess_pu`,
        `loading_excess_percent`, `energy_excess_mwh`; 0 within the limits), `converged` and `ok`.
        With reactive setpoints, also `setpoint_mvar`, `import_mvar` and `mismatch_mvar`.
        Voltages and loadings are the worst of all outages and phases that were checked. With
        `three_phase`, `import_3ph_mw` is the import of all phases together.
    violations : pandas.DataFrame
        Each finding beyond its tolerance: `step`, `time`, `table`, `element`, `quantity`, `value`
        and `limit`. If they were checked, also the `outage` and the `phase`, or empty text.
    tolerance_mw : float
        The mismatch that was allowed.
    """

    steps: pd.DataFrame
    violations: pd.DataFrame
    tolerance_mw: float
    _first_step: int
    _step_hours: float

    @property
    def ok(self) -> bool:
        """Whether every period converged and nothing was violated."""
        return bool(self.violations.empty)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the mismatch and mark the failed periods, on `ax` or a new figure."""
        from .plots import plot_validation

        return plot_validation(self.steps, self.tolerance_mw, self._step_hours, ax)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        failed = counted((~self.steps["ok"]).sum(), "period")
        verdict = "ok" if self.ok else f"FAILED in {failed}"
        return f"Validation: {verdict}", [
            ("replayed", horizon(self.steps.index, self._step_hours)),
            *_worst_figures(self.steps, self.violations, self.tolerance_mw),
        ]


@dataclass(frozen=True, eq=False, repr=False)
class StressReport(Summarised):
    """How a band held up under hard sequences of setpoints.

    Attributes
    ----------
    sequences : pandas.DataFrame
        Per sequence: the `periods` followed, `refused_steps` (those left after a refusal), the
        worst of each figure in `Validation.steps` (`mismatch_mw` without its sign), the number of
        `violations`, `ok`, the dispatcher's `refusal` message, and the `aim` of an aimed sequence:
        a limit, and the step in which the search took it furthest. Under `forecast_error`, also
        the kind of its `errors`.
    violations : pandas.DataFrame
        As in `Validation`, after a `sequence` column.
    setpoints_mw : pandas.DataFrame
        What was asked for: periods down, sequences across.
    tolerance_mw : float
        The mismatch that was allowed.
    """

    sequences: pd.DataFrame
    violations: pd.DataFrame
    setpoints_mw: pd.DataFrame
    tolerance_mw: float

    @property
    def ok(self) -> bool:
        """Whether every sequence was followed to its end and nothing was violated."""
        return bool(self.violations.empty)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each sequence's worst errors against their tolerances, on `ax` or a new figure."""
        from .plots import plot_stress

        return plot_stress(self.sequences, self.tolerance_mw, ax)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        table = self.sequences
        failed = counted((~table["ok"]).sum(), "sequence")
        verdict = "ok" if self.ok else f"FAILED in {failed}"
        periods = counted(table["periods"].sum(), "period")
        return f"Stress test: {verdict}", [
            ("replayed", f"{periods} in {counted(len(table), 'sequence')}"),
            ("refused", counted(table["refused_steps"].sum(), "period")),
            *_worst_figures(table, self.violations, self.tolerance_mw),
        ]


def _worst_figures(
    figures: pd.DataFrame, violations: pd.DataFrame, tolerance_mw: float
) -> list[tuple[str, str]]:
    mismatch = figures["mismatch_mw"].abs().nlargest(1) * 1e3
    voltages = pd.concat([figures["min_vm_pu"], figures["max_vm_pu"]])
    kinds = violations.groupby(["table", "quantity"], sort=False)
    found = ", ".join(f"{' '.join(kind)}{_where(rows)} ({len(rows)})" for kind, rows in kinds)
    return [
        ("worst mismatch", f"{span(mismatch.round(4), 'kW')} (allowed: {tolerance_mw * 1e3:g} kW)"),
        ("voltages", span(voltages, "pu", digits=5)),
        ("highest loading", span(figures["max_loading_percent"].nlargest(1), "%")),
        ("violations", found or "none"),
    ]


def _where(violations: pd.DataFrame) -> str:
    """The phases and the outages that they were found in."""
    text = ""
    for column, words in (("phase", "on phase"), ("outage", "without")):
        if names := sorted(set(violations.get(column, ())) - {""}):
            text += f" {words} {shortlist(names, 3)}"
    return text


def first_validated_step(report: Validation) -> int:
    """The position of the report's first period in its band."""
    return report._first_step  # noqa: SLF001
