"""The result of `pq_area`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import shortlist
from .summary import Summarised, span

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class PQArea(Summarised):
    """The active and reactive import that can be delivered together in one period.

    Attributes
    ----------
    vertices : pandas.DataFrame
        `p_mw` and `q_mvar` of a polygon, counterclockwise. It need not be convex. Where reactive
        power has no room, they are points along a curve, or there are none.
    limits : pandas.Series
        What makes the side from each vertex to the next: a limit of the grid, `"devices"`, or the
        `"band"`.
    """

    vertices: pd.DataFrame
    limits: pd.Series
    _period: str

    @property
    def area(self) -> float:
        """In MW times Mvar."""
        p, q = (self.vertices - self.vertices.mean()).to_numpy().T
        shoelace = float(p @ np.roll(q, -1) - q @ np.roll(p, -1)) / 2
        return round(shoelace, 14) + 0.0  # no negative zero

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the area, with each side in the colour of its limit, on `ax` or a new figure."""
        from .exchange_plots import plot_area

        return plot_area(self.vertices, self.limits, self._period, ax)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [
            ("active", span(self.vertices["p_mw"], "MW")),
            ("reactive", span(self.vertices["q_mvar"], "Mvar")),
            ("area", f"{self.area:.4g} MW Mvar, with {len(self.vertices)} vertices"),
            ("limited by", shortlist(self.limits.value_counts().index, 4) or "none"),
        ]
        if not self.area:
            cure = "Give devices min_q_mvar and max_q_mvar."
            rows.append(("note", f"No reactive power can be chosen whatever happens. {cure}"))
        title = f"PQ area: {self._period}" if self._period else "PQ area"
        return title, rows
