"""A new band or offer for the periods that remain."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..adapter.reader import restore_case
from ..adapter.result_tables import write_band
from ..adapter.vehicles import without_past_needs
from ..core.inputs import Inputs
from ..errors import InputError
from ..options.band import Options
from ..options.offer import OfferOptions
from ..results.flexibility import Flexibility, promise_of
from ..solving.band import solve_band
from ..solving.offer import solve_offer

_SPENT_HOURS = 1e-5
_SAME_MW = 1e-4


def aggregate_rest(
    net: pandapowerNet,
    flex: Flexibility,
    first_step: int,
    inputs: Inputs,
    changes: dict[str, Any],
) -> Flexibility:
    if flex.objective == "custom" and "objective" not in changes:
        raise InputError("A band does not keep a callable objective. Pass `objective` again.")
    inputs = without_past_needs(net, inputs)
    case = restore_case(net, inputs, true_values=True)
    kept: dict[str, Any] = {
        name: getattr(flex, name) for name in ("method", "network", "storage_model", "objective")
    }
    promise = promise_of(flex)
    kept["weights"] = promise.weights[first_step:]
    if promise.follows_schedule:
        kept["baseline"] = "schedule"
    elif "p_base_mw" in flex.band:
        kept["baseline"] = flex.band["p_base_mw"].to_numpy()[first_step:]
    options = Options.of(kept | changes)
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
    first_step: int,
    inputs: Inputs,
    new_forecast: bool,
    hours_left: dict[str, float],
    changes: dict[str, Any],
) -> Flexibility:
    inputs = without_past_needs(net, inputs)
    case = restore_case(net, inputs, true_values=True)
    promise = promise_of(flex)
    assert promise.offer is not None and promise.terms.baseline is not None
    old = promise.offer.product.rest(first_step)
    hours = {name: left * (left > _SPENT_HOURS) for name, left in hours_left.items()}
    kept = {"network": flex.network, "symmetric": old.symmetric, "activation_hours": hours}
    options = OfferOptions.of(kept | changes)
    if faults := list(options.faults(case.periods)):
        raise InputError(faults)
    product = options.product(case)
    if "block" not in changes:
        product = replace(product, blocks=old.blocks)
    if "weights" not in changes:
        product = replace(product, prices=old.prices)
    final = promise.terms.final_energy
    if "final_soc_percent" in changes:
        final = options.final_energy(case)
    # The tables' schedule follows a new forecast. Any other baseline has been announced, and stays.
    follows = "baseline" in changes or promise.follows_schedule
    near = None if follows else promise.terms.baseline[:, first_step:]
    rest = solve_offer(case, inputs, options, product, final, near=near)
    moved = np.abs(
        rest.band["p_base_mw"].to_numpy() - flex.band["p_base_mw"].to_numpy()[first_step:]
    )
    if not new_forecast and "baseline" not in changes and moved.max() > _SAME_MW:
        note = f"The baseline moved by up to {moved.max():.3g} MW, as the storages or taps differ."
        rest = replace(rest, notes=(*rest.notes, note))
    write_band(net, rest)
    return rest
