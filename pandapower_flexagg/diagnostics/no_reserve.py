"""Why an offer has no reserve in a direction, and which keyword would help."""

from __future__ import annotations

import pandas as pd

from ..errors import Keyword, Message
from ..formulation.product import Product
from .bottlenecks import EDGES

_MOVE_BASELINE = Message(
    "With ", Keyword("prices"), " and ", Keyword("weights"), ", the baseline may make room."
)


def no_reserve_notes(band: pd.DataFrame, limits: pd.DataFrame, product: Product) -> list[str]:
    """One for each direction that is offered and has nothing, from the offer's two tables."""
    notes: list[str] = []
    for side, direction in enumerate(("down", "up")):
        if product.is_open[side].any() and not band[f"{direction}_mw"].any():
            cause = _cause(limits[limits["edge"] == EDGES[side]], product, side)
            notes.append(Message(f"There is no {direction}ward reserve: ", cause))
    return notes


def _cause(limits: pd.DataFrame, product: Product, side: int) -> str:
    """The rules of the product come before the limits of the devices and of the grid."""
    if rule := _rule(set(limits["quantity"]), product, side):
        return rule
    if limits["quantity"].isin(["min_e_mwh", "max_e_mwh"]).any():
        return _energy_cause(product)
    of_grid = limits[limits["element"].notna()]
    if len(of_grid):
        named = of_grid.reindex(columns=["table", "element", "quantity", "outage"], fill_value="")
        table, element, quantity, outage = named.value_counts().idxmax()
        when = f" after the outage of {outage}" if outage else ""
        return Message(f"{table} {element} is at its {quantity}{when}. ", _MOVE_BASELINE)
    if (limits["quantity"] == "block").any():
        return Message("some periods have none to give. Try a shorter ", Keyword("block"), ".")
    return Message("the baseline has the devices at their limits of power. ", _MOVE_BASELINE)


def _rule(quantities: set[str], product: Product, side: int) -> str:
    if product.prices is not None and not product.prices[side, product.is_open[side]].any():
        return Message("its ", Keyword("weights"), " are zero.")
    if product.hours is not None and not product.hours[side]:
        return Message("its ", Keyword("activation_hours"), " are zero.")
    if product.least_bid:
        keyword = Keyword("min_bid_mw" if product.min_bid else "bid_step_mw")
        return Message(f"no block reaches {product.least_bid:g} MW. Try a lower ", keyword, ".")
    if "symmetric" in quantities:
        return Message("the other direction has none. Leave out ", Keyword("symmetric"), ".")
    if "max_rebound_mw" in quantities:
        return Message("storages cannot make up for it within ", Keyword("max_rebound_mw"), ".")
    return ""


def _energy_cause(product: Product) -> str:
    cause = "the storages' energy is bound by their capacity, their needs or their final charge. "
    if product.windows is None:
        return Message(cause, "With ", Keyword("windows"), " they can make up for a request later.")
    return Message(cause, "Leave more time after the ", Keyword("windows"), ".")
