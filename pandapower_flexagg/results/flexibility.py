"""The result of `aggregate` or `offer`."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ..core.inputs import Inputs
from ..errors import InputError
from .dispatch import Dispatch
from .offer_summary import money_rows, moved_rows, product_rows
from .promise import Offer, Promise
from .schema import BAND_FILE
from .summary import Summarised, horizon, span

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Flexibility(Summarised):
    """A band of import per period, and what is needed to follow it.

    Attributes
    ----------
    band : pandas.DataFrame
        `p_min_mw` and `p_max_mw` on the profiles' index; import is positive. With a baseline also
        `p_base_mw`, `up_mw` (room to import more) and `down_mw` (room to import less). An offer
        with `windows` also has `rebound_up_mw` and `rebound_down_mw`: the most that the import can
        lie above and below the baseline outside them, as storages make up for requests.
    value : float
        The objective.
    soc_range : pandas.DataFrame
        States of charge at each period's end, with columns `("min_soc_percent", storage)` and
        `("max_soc_percent", storage)` for the controllable storages. Under `enumeration`, whose
        safe states form no box, these are the storages' own limits.
    guaranteed : bool
        Any sequence inside the band can be followed without knowing the future, in the chosen
        network model.
    exact : bool
        The value is proven optimal for the method. Never under ``"ac"``, whose optimum is local.
    limits : pandas.DataFrame
        What holds each edge back, with columns `step`, `time`, `edge` (`"p_min"` or `"p_max"`),
        `table`, `element`, `quantity` and `limit`. Where a period of an offer could give more on
        its own, the table is `"offer"` and the quantity is the keyword that holds it back.
    notes : tuple of str
        Why the band is not exact or not guaranteed, and whatever else its user should know:
        closed periods, a storage below its minimum state of charge, a change of network model.
    method, network, storage_model, objective : str
        The choices it was made with; a callable objective is named `"custom"`. An offer has
        the objective `"reserve"`, and the method `"offer"` or `"budgeted_offer"`.
    """

    band: pd.DataFrame
    value: float
    soc_range: pd.DataFrame
    guaranteed: bool
    exact: bool
    limits: pd.DataFrame
    notes: tuple[str, ...]
    method: str
    network: str
    storage_model: str
    objective: str
    _inputs: Inputs
    _promise: Promise

    @property
    def baseline(self) -> Dispatch | None:
        """An offer's schedule, which the devices follow until something is requested; else None."""
        return self._promise.offer.baseline if self._promise.offer else None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the band to a JSON file that `load` reads. An older file is replaced atomically.

        Parameters
        ----------
        path : str or path-like
            The file, in a folder that exists.
        """
        BAND_FILE.write(path, flex=self, fingerprint=None)

    def plot(self, ax: Axes | None = None, *, behind: Flexibility | None = None) -> Axes:
        """Draw the band, and the baseline if there is one, on `ax` or a new figure.

        An offer gets its reserves in a second panel below, and its windows and rebound in both. The
        upper one is returned. Another band of the same periods, such as the one for a perfect
        forecast, can be shaded `behind` it.
        """
        from .offer_plot import plot_offer
        from .plots import Behind, plot_band

        shaded = None
        hours = self._inputs.step_hours
        if behind is not None:
            if not isinstance(behind, Flexibility) or not behind.band.index.equals(self.band.index):
                raise InputError("behind must be a band or an offer of the same periods.")
            perfect = self._inputs.errors is not None and inputs_of(behind).errors is None
            shaded = Behind(behind.band, "Perfect forecast" if perfect else "Other band")
        offer = self._promise.offer
        if offer is not None:
            return plot_offer(self.band, offer.product, hours, ax=ax, behind=shaded)
        return plot_band(self.band, hours, ax, shaded)

    def plot_costs(self, curves: pd.DataFrame, ax: Axes | None = None) -> Axes:
        """Draw the band in the colours of the prices in `curves`, on `ax` or a new figure."""
        from .exchange_plots import plot_prices

        needed = {"step", "direction", "from_mw", "to_mw", "eur_per_mwh"}
        fits = isinstance(curves, pd.DataFrame) and needed <= set(curves.columns)
        if not (fits and curves["step"].isin(range(len(self.band))).all()):
            raise InputError("curves must be the table that `cost_curves` made for this band.")
        return plot_prices(self.band, curves, self._inputs.step_hours, ax)

    def plot_soc(self, ax: Axes | None = None) -> Axes:
        """Draw the storages' ranges of charge on `ax` or a new figure."""
        from .soc_plots import plot_soc_range

        return plot_soc_range(self.soc_range, self._inputs.step_hours, ax)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        if self._promise.offer is not None:
            return self._offer_summary(self._promise.offer)
        low = self.band["p_min_mw"]
        high = self.band["p_max_mw"]
        optimal = "proven optimal" if self.exact else "not proven optimal"
        return f"Flexibility: {horizon(self.band.index, self._inputs.step_hours)}", [
            ("lower edge", span(low, "MW")),
            ("upper edge", span(high, "MW")),
            ("width", span(high - low, "MW")),
            ("value", f"{self.value:.6g} ({self.objective}, {optimal})"),
            ("model", f"{self.method}, {self.network} network, {self.storage_model} storage"),
            ("guaranteed", "yes" if self.guaranteed else "no"),
            *self._error_and_note_rows(),
        ]

    def _error_and_note_rows(self) -> list[tuple[str, str]]:
        rows = [("note", note) for note in self.notes]
        errors = self._inputs.errors
        if errors is None:
            return rows
        parts = [f"{table} ±{100 * share:.4g} %" for table, share in errors.shares.items()]
        parts += [f"{table} within given ranges" for table, end in errors.bounds if end == "low"]
        return [("forecast error", ", ".join(parts)), *rows]

    def _offer_summary(self, offer: Offer) -> tuple[str, list[tuple[str, str]]]:
        product = offer.product
        hours = self._inputs.step_hours
        sharing = "shared fairly" if product.prices is None else "at the given prices"
        return f"Offer: {horizon(self.band.index, hours)}", [
            ("baseline", span(self.band["p_base_mw"], "MW")),
            *moved_rows(offer),
            *product_rows(self.band, product, hours),
            ("value", f"{self.value:.6g} (reserve, {sharing})"),
            *money_rows(offer, hours * self.value),
            *([("bottleneck", offer.bottleneck)] if offer.bottleneck else []),
            ("model", f"{self.network} network"),
            *self._error_and_note_rows(),
        ]


def load(path: str | os.PathLike[str]) -> Flexibility:
    """Read a band that `Flexibility.save` has written.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    Flexibility

    Raises
    ------
    InputError
        If the file is missing, cut off, edited, of another kind or from a newer release.
    """
    return Flexibility(**BAND_FILE.read(path)["flex"])


# The package's own way to the fields that users do not see.
def inputs_of(flex: Flexibility) -> Inputs:
    return flex._inputs  # noqa: SLF001


def promise_of(flex: Flexibility) -> Promise:
    return flex._promise  # noqa: SLF001


def require_flexibility(flex: object) -> None:
    """Raise InputError unless the user has passed a band or an offer."""
    if not isinstance(flex, Flexibility):
        raise InputError(
            f"flex must be a Flexibility, not a {type(flex).__name__}. Pass the result of "
            "`offer`, `aggregate` or `load`."
        )
