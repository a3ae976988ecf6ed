"""A new band for the periods that remain."""

from __future__ import annotations

from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..adapter.reader import remaining_inputs, restore_case
from ..adapter.result_tables import write_band
from ..core.case import Profiles
from ..errors import InputError
from ..options import Options
from ..results.flexibility import Flexibility, inputs_of, promise_of
from ..solving import solve_band


def aggregate_rest(
    net: pandapowerNet,
    flex: Flexibility,
    first_step: int,
    soc_percent: pd.Series,
    profiles: Profiles | None,
    changes: dict[str, Any],
) -> Flexibility:
    if flex.objective == "custom" and "objective" not in changes:
        raise InputError("A band does not keep a callable objective. Pass `objective` again.")
    inputs = remaining_inputs(inputs_of(flex), first_step, soc_percent, profiles)
    case = restore_case(net, inputs)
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
