"""What the import costs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Tariff:
    """Prices for the import's energy and for its peak."""

    prices: Floats | None  # (T) per MWh; without, the connection point's own cost counts
    peak_price: float  # per MW of the highest import

    @classmethod
    def of(cls, prices: Floats | None, peak_price: float | None) -> Tariff | None:
        """None if nothing is priced."""
        return None if prices is None and not peak_price else cls(prices, float(peak_price or 0))

    def energy_prices(self, periods: int) -> Floats:
        return np.zeros(periods) if self.prices is None else self.prices

    def bill(self, imports: Floats, hours: float) -> Floats:
        """(T) what these imports cost. The peak is paid in its own period; an export has none."""
        bill = hours * self.energy_prices(len(imports)) * imports
        bill[imports.argmax()] += self.peak_price * max(imports.max(), 0.0)
        return bill
