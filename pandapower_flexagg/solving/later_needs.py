"""The energy that storages must keep at a horizon's end, so that the grid can meet later needs."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.case import Case
from ..core.energies import gains, least_energies
from ..core.inputs import Inputs
from ..formulation.problem import Problem, Terms
from ..lp.solver import Solver
from .baseline import device_powers
from .schedule import solve_schedule


def energy_for_later(
    case: Case, inputs: Inputs, periods: int, network: str, solver: Solver
) -> pd.Series:
    """MWh by storage index after the first `periods`, from which the rest has a safe schedule.

    Vehicles that share a line cannot all wait until their own last moment. The energies are those
    of the safe schedule that is nearest to doing so. Raises if there is none.
    """
    storages = case.storages
    rows = [element.row for element in case.storage_elements]
    last = periods - 1
    minimum_rises = (np.diff(storages.least[last:], axis=0) > 0).any()
    is_drained = (storages.drain[periods:] > 0).any()
    if not (minimum_rises or is_drained):
        return pd.Series(0.0, rows)

    terms = Terms("general", baseline=_charging_at_last_moment(case, network))
    schedule, _ = solve_schedule(case, inputs, network, terms, solver=solver, with_share=False)
    p, _ = device_powers(case, schedule)
    scheduled_gains = gains(storages, p[:, : len(rows)], case.hours)
    needed = least_energies(storages, scheduled_gains)[last]
    # The offer keeps each storage's own minimum anyway, and lets one below it recover.
    return pd.Series(np.where(needed > storages.least[last], needed, 0.0), rows)


def _charging_at_last_moment(case: Case, network: str) -> Floats:
    """(2, T, d) the tables' P and Q, but each storage is idle for as long as it can be."""
    storage = Problem.of(case, network, Terms("general")).storage
    idle = np.zeros_like(case.storages.least)
    baseline = np.array([case.devices.p_baseline, case.devices.q_baseline])
    baseline[0, :, : storage.count] = storage.steered(idle)
    return baseline
