"""The rows of an offer's summary that say what is sold, and what the baseline does for it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..core.arrays import Ints
from ..formulation.product import CLOSED, Product
from .promise import Offer
from .summary import span

_MOST_WINDOWS = 3  # that a row spells out


def product_rows(band: pd.DataFrame, product: Product, step_hours: float) -> list[tuple[str, str]]:
    """Label and text. The reserves are those within the windows."""
    down_is_open, up_is_open = product.is_open
    return [
        ("up", _reserve(band["up_mw"][up_is_open], "more import")),
        ("down", _reserve(band["down_mw"][down_is_open], "less import")),
        *_window_rows(band, product, step_hours),
        ("blocks", _blocks(product)),
        ("activation", _activation(product)),
    ]


def moved_rows(offer: Offer) -> list[tuple[str, str]]:
    """How far the baseline leaves the tables' schedule, if it does."""
    if offer.moved_mwh is None:
        return []
    amounts = zip(offer.moved_mwh, ("curtailed", "moved"), strict=True)
    texts = [f"{mwh:.4g} MWh {what}" for mwh, what in amounts if mwh]
    return [("schedule", ", ".join(texts) + " for the baseline")]


def money_rows(offer: Offer, earnings: float) -> list[tuple[str, str]]:
    """Where the import has a price. The `earnings` count only at capacity prices."""
    if offer.product.tariff is None:
        return []
    text = f"the baseline costs {offer.baseline.cost:.6g}"
    if offer.product.prices is not None:
        text = f"reserve earns {earnings:.6g}, {text}"
    return [("money", text)]


def _reserve(reserve_mw: pd.Series, meaning: str) -> str:
    return "none" if reserve_mw.empty else f"{span(reserve_mw, 'MW')} {meaning}"


def _window_rows(band: pd.DataFrame, product: Product, step_hours: float) -> list[tuple[str, str]]:
    if product.windows is None:
        return []
    down, up = product.windows
    rows = [("windows", _windows(up, band.index, step_hours))]
    if not np.array_equal(down, up):
        rows = [
            ("up windows", _windows(up, band.index, step_hours)),
            ("down windows", _windows(down, band.index, step_hours)),
        ]
    return [*rows, ("rebound", _rebound(band))]


def _windows(numbers: Ints, index: pd.Index, step_hours: float) -> str:
    """One direction's windows in the order of time, from each period's window number."""
    in_order = dict.fromkeys(numbers[numbers != CLOSED])
    texts = [
        _window(index, np.flatnonzero(numbers == number), step_hours)
        for number in list(in_order)[:_MOST_WINDOWS]
    ]
    if len(in_order) > _MOST_WINDOWS:
        texts.append(f"and {len(in_order) - _MOST_WINDOWS} more")
    return ", ".join(texts) or "none"


def _window(index: pd.Index, periods: Ints, step_hours: float) -> str:
    """By the clock, with the date if the horizon is longer than a day; or else by its periods."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    first = index[periods[0]]
    last = index[periods[-1]]
    if not isinstance(index, pd.DatetimeIndex):
        return f"period {first}" if first == last else f"periods {first} to {last}"
    end = last + pd.Timedelta(hours=step_hours).round("s")
    if len(index) * step_hours <= 24:
        return f"{first:%H:%M} to {end:%H:%M}"
    if end - first < pd.Timedelta(days=1):
        return f"{first:%Y-%m-%d %H:%M} to {end:%H:%M}"
    return f"{first:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"


def _rebound(band: pd.DataFrame) -> str:
    largest = {
        "more import": band["rebound_up_mw"].max(),
        "less import": band["rebound_down_mw"].max(),
    }
    texts = [f"{mw:.4g} MW {meaning}" for meaning, mw in largest.items() if mw > 0]
    return "at most " + ", ".join(texts) if texts else "none"


def _blocks(product: Product) -> str:
    down_is_open, up_is_open = product.is_open
    down = len(np.unique(product.owner[0, down_is_open]))
    up = len(np.unique(product.owner[1, up_is_open]))
    text = str(up) if up == down else f"{up} up, {down} down"
    parts = [text]
    if product.symmetric:
        parts.append("symmetric")
    if product.bid_step:
        parts.append(f"in steps of {product.bid_step:g} MW")
    if product.min_bid:
        parts.append(f"at least {product.min_bid:g} MW")
    return ", ".join(parts)


def _activation(product: Product) -> str:
    if product.hours is None:
        return "unlimited"
    text = _hours(*product.hours)
    if product.windows is None:
        return text
    text += ", per window"
    if product.first_hours is None:
        return text
    # After `reaggregate`, a window that is open already may have spent some of its budget.
    left = np.where(product.is_open[:, 0], product.first_hours, product.hours)
    if (left < product.hours).any():
        text += f"; at first {_hours(*left)}"
    return text


def _hours(down: float, up: float) -> str:
    return f"{up:.4g} h each way" if up == down else f"{up:.4g} h up, {down:.4g} h down"
