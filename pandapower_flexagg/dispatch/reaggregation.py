"""A new band or offer for the periods that remain."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..adapter.reader import restore_case
from ..adapter.result_tables import write_band
from ..adapter.vehicles import without_past_needs
from ..core.case import Case
from ..core.inputs import Inputs
from ..errors import InputError
from ..formulation.product import Product
from ..options.band import Options
from ..options.offer import OfferOptions
from ..options.windows import DIRECTIONS
from ..results.flexibility import Flexibility, promise_of
from ..solving.band import keywords_of, solve_band
from ..solving.offer import solve_offer

_SPENT_HOURS = 1e-5  # a budget with less left is spent, up to rounding
_MOVING_KEYWORDS = {"baseline", "prices", "peak_price", "committed_mw", "planned_soc_percent"}
_SAME_MW = 1e-4  # a baseline that moves less is not worth a note


def aggregate_rest(
    net: pandapowerNet,
    flex: Flexibility,
    inputs: Inputs,
    *,
    first_step: int,
    changes: dict[str, Any],
) -> Flexibility:
    """The band for the remaining `inputs`, with the keywords of `flex` except for the `changes`."""
    if flex.objective == "custom" and "objective" not in changes:
        raise InputError("A band does not keep a callable objective. Pass `objective` again.")
    inputs = without_past_needs(net, inputs)
    case = restore_case(net, inputs, true_values=True)
    promise = promise_of(flex)
    options = Options.of(keywords_of(flex, first_step) | changes)
    if faults := list(options.faults(case.periods)):
        raise InputError(faults)
    # "initial" meant the charge at the start of the whole horizon, not the present one.
    final = promise.terms.final_energy
    if "final_soc_percent" in changes:
        final = options.final_energy(case)
    rest = solve_band(case, inputs, options, final)
    write_band(net, rest)
    return rest


def offer_rest(
    net: pandapowerNet,
    flex: Flexibility,
    inputs: Inputs,
    *,
    first_step: int,
    changes: dict[str, Any],
    has_new_forecast: bool,
    hours_left: dict[str, float],
) -> Flexibility:
    """The same for an offer, which keeps its blocks and gets the activation that is left."""
    inputs = without_past_needs(net, inputs)
    case = restore_case(net, inputs, true_values=True)
    promise = promise_of(flex)
    assert promise.offer is not None and promise.terms.baseline is not None
    old = _with_hours_left(promise.offer.product.rest(first_step), hours_left)
    options = OfferOptions.of({"network": flex.network, "symmetric": old.symmetric} | changes)
    if faults := list(options.faults(case.periods)):
        raise InputError(faults)
    product = _without_spent_commitments(_changed(old, options, case, changes), case.hours)
    final = promise.terms.final_energy
    if "final_soc_percent" in changes:
        final = options.final_energy(case)
    # The tables' schedule follows a new forecast. Any other baseline has been announced, and stays.
    keeps_baseline = "baseline" not in changes and not promise.follows_schedule
    near = promise.terms.baseline[:, first_step:] if keeps_baseline else None
    rest = solve_offer(case, inputs, options, product, final, near=near)

    announced = flex.band["p_base_mw"].to_numpy()[first_step:]
    moved = np.abs(rest.band["p_base_mw"].to_numpy() - announced).max()
    is_move_expected = has_new_forecast or bool(_MOVING_KEYWORDS & set(changes))
    if moved > _SAME_MW and not is_move_expected:
        note = f"The baseline moved by up to {moved:.3g} MW, as the storages or taps differ."
        rest = replace(rest, notes=(*rest.notes, note))
    write_band(net, rest)
    return rest


def _with_hours_left(product: Product, hours_left: dict[str, float]) -> Product:
    """Windows that open later keep their whole budget."""
    if product.hours is None:
        return product
    left = np.array([hours_left[direction] for direction in DIRECTIONS])
    left[left <= _SPENT_HOURS] = 0.0
    if product.windows is None:
        return replace(product, hours=left)
    return replace(product, first_hours=left)


def _without_spent_commitments(product: Product, hours_per_period: float) -> Product:
    """Where the budget is spent, nothing more can be requested."""
    budget = product.budget(hours_per_period)
    if budget is None or product.committed is None:
        return product
    return replace(product, committed=np.where(budget.periods > 0, product.committed, 0.0))


def _changed(old: Product, options: OfferOptions, case: Case, changes: dict[str, Any]) -> Product:
    """The old product, with the fields that the changed keywords stand for."""
    new = options.product(case, windows=None if "windows" in changes else old.windows)
    fields_of = {
        "block": ["blocks"],
        "symmetric": ["symmetric"],
        "weights": ["prices"],
        "activation_hours": ["hours", "first_hours"],
        "windows": ["windows", "blocks"],
        "max_rebound_mw": ["max_rebound"],
        "committed_mw": ["committed"],
        "bid_step_mw": ["bid_step"],
        "min_bid_mw": ["min_bid"],
        "prices": ["import_prices"],
        "peak_price": ["peak_price"],
        "planned_soc_percent": ["planned_energy"],
        "baseline": ["import_prices", "peak_price", "planned_energy"],
    }
    changed = [field for keyword in changes for field in fields_of.get(keyword, [])]
    return replace(old, **{field: getattr(new, field) for field in changed})
