"""The result of `backtest`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ..errors import Advice, Cure, Message
from .summary import Summarised, counted, horizon

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NOTES = 3
_MONEY = ("earnings", "import_cost")


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Summarised):
    """How offers fared on the true values.

    Attributes
    ----------
    table : pandas.DataFrame
        Per period: what was offered (`p_base_mw`, `up_mw`, `down_mw`), `requested_mw` and
        `delivered_mw` on top of what the baseline would have imported, and whether the request was
        `delivered`, which it is not while a vehicle or a heat store lacks energy. From `runpp`:
        `limits_kept`, `min_vm_pu`, `max_vm_pu` and `max_loading_percent`. Then `soc_percent` of the
        controllable storages together, and whether all true values were `in_range` of
        `forecast_error`. With `prices` or `peak_price` also the `earnings` from reserve at the
        `weights`, and the `import_cost` of the true import, with the run's peak in its period.
    violations : pandas.DataFrame
        The limits that were broken, as in `Validation`.
    notes : tuple of str
        The intervals that got a shorter offer or none, or no safe schedule after their offer.
    """

    table: pd.DataFrame
    violations: pd.DataFrame
    notes: tuple[str, ...]
    _step_hours: float

    @property
    def totals(self) -> pd.Series:
        """`mean_up_mw`, `mean_down_mw`, `requested_mwh`, `missed_mwh`, the shares of periods
        `delivered_percent` and `in_range_percent`, and the count of `periods_beyond_limits`.
        With prices, also `earnings` and `import_cost`."""
        table = self.table
        hours = self._step_hours
        missed = (table["delivered_mw"] - table["requested_mw"])[~table["delivered"]]
        totals = {
            "mean_up_mw": table["up_mw"].mean(),
            "mean_down_mw": table["down_mw"].mean(),
            "requested_mwh": hours * table["requested_mw"].abs().sum(),
            "missed_mwh": hours * missed.abs().sum(),
            "delivered_percent": 100 * table["delivered"].mean(),
            "in_range_percent": 100 * table["in_range"].mean(),
            "periods_beyond_limits": (~table["limits_kept"]).sum(),
        }
        totals |= {name: table[name].sum() for name in _MONEY if name in table}
        return pd.Series(totals, dtype=float)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw reserve, requests and misses, and below them the charge, on `ax` or a new figure."""
        from .offer_plot import plot_backtest

        return plot_backtest(self.table, self._step_hours, ax)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        totals = self.totals
        figures = {name: f"{value:.4g}" for name, value in totals.items()}
        beyond = int(totals["periods_beyond_limits"])
        rows = [
            (
                "offered",
                f"{figures['mean_up_mw']} MW up and {figures['mean_down_mw']} MW down on average",
            ),
            ("delivered", f"{figures['delivered_percent']} % of the periods"),
            (
                "missed",
                f"{figures['missed_mwh']} MWh, with {figures['requested_mwh']} MWh requested",
            ),
            ("true values", f"in range in {figures['in_range_percent']} % of the periods"),
            ("limits", f"broken in {counted(beyond, 'period')}" if beyond else "kept"),
        ]
        if "earnings" in totals:
            earned, paid = totals[list(_MONEY)]
            rows.append(("money", f"{earned:.6g} from reserve, {paid:.6g} for the import"))
        rows += [("note", note) for note in self.notes[:_MOST_NOTES]]
        if len(self.notes) > _MOST_NOTES:
            rows.append(
                (
                    "note",
                    Message(
                        f"and {len(self.notes) - _MOST_NOTES} more; ",
                        Advice(Cure.SEE_NOTES, "see `notes`"),
                    ),
                )
            )
        return f"Backtest: {horizon(self.table.index, self._step_hours)}", rows
