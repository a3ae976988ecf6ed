"""The result of comparing methods."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from ..core.arrays import Floats
from ..errors import InputError, shortlist
from .flexibility import Flexibility, inputs_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Several methods on one case.

    Attributes
    ----------
    table : pandas.DataFrame
        A row per method: `value`, `gap_percent` (how far it is below the upper bound, so negative
        for a band that promises the impossible; under `"volume"`, in the geometric mean width),
        `guaranteed`, `exact` and `time_s`.
    bands : dict
        Each method's `Flexibility`.
    upper_bound : float
        As from the function of that name.
    """

    table: pd.DataFrame
    bands: dict[str, Flexibility]
    upper_bound: float
    _bounded_model: str  # the models for which the upper bound holds, in words
    # For a band and the positions of two storages, each period's polygon of safe charges.
    _regions: Callable[[Flexibility, tuple[int, int]], list[Floats]]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw all bands together on `ax` or a new figure."""
        from .plots import plot_bands

        hours = inputs_of(next(iter(self.bands.values()))).step_hours
        return plot_bands({name: flex.band for name, flex in self.bands.items()}, hours, ax)

    def plot_soc_regions(
        self, storages: tuple[int, int] | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw, per period, the charges of two storages that each guaranteed band allows.

        Parameters
        ----------
        storages
            Two indices of `net.storage`; by default the first two controllable ones.
        ax
            The axes that frames the panels; by default a new figure.
        """
        from .soc_plots import plot_soc_regions

        first = next(iter(self.bands.values()))
        rows = [row for name, row in first.soc_range.columns if name == "min_soc_percent"]
        pair = tuple(rows[:2] if storages is None else storages)
        if len(pair) != 2 or len(set(pair) & set(rows)) != 2:
            raise InputError(
                "The plot needs two different controllable storages; this case has "
                f"{shortlist(rows) or 'none'}."
            )
        places = (rows.index(pair[0]), rows.index(pair[1]))
        # An affine policy has reachable states, but no region of safe ones.
        regions = {
            name: self._regions(flex, places)
            for name, flex in self.bands.items()
            if flex.guaranteed and name != "affine"
        }
        return plot_soc_regions(regions, first.band.index, (pair[0], pair[1]), ax)

    def _caption(self) -> str:
        return f"Upper bound {self.upper_bound:.6g}, for {self._bounded_model}"

    def _rounded(self) -> pd.DataFrame:
        table = self.table.round({"value": 6, "gap_percent": 2, "time_s": 2})
        return table.assign(gap_percent=table["gap_percent"] + 0.0)  # no negative zero

    def __repr__(self) -> str:
        return f"{self._rounded()}\n{self._caption()}"

    def _repr_html_(self) -> str:
        return f"<div>{self._rounded().to_html()}<p>{escape(self._caption())}</p></div>"
