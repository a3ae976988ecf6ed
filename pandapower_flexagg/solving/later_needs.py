"""The energy that storages must keep at a horizon's end, so that the grid can meet later needs."""

from __future__ import annotations

import numpy as np
import pandas as pd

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
    rises = np.diff(storages.least[periods - 1 :], axis=0) > 0
    if not (rises.any() or (storages.drain[periods:] > 0).any()):
        return pd.Series(0.0, rows)
    plan = np.array([case.devices.p_baseline, case.devices.q_baseline])
    idle = np.zeros_like(storages.least)
    plan[0, :, : len(rows)] = Problem.of(case, network, Terms("general")).storage.steered(idle)
    terms = Terms("general", baseline=plan)
    schedule, _ = solve_schedule(case, inputs, network, terms, solver=solver, with_share=False)
    power = device_powers(case, schedule)[0, :, : len(rows)]
    least = least_energies(storages, gains(storages, power, case.hours))[periods - 1]
    # The offer keeps each storage's own minimum anyway, and lets one below it recover.
    return pd.Series(np.where(least > storages.least[periods - 1], least, 0.0), rows)
