"""The result of a disaggregation."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..reading.inputs import Inputs


@dataclass(frozen=True, eq=False, repr=False)
class Dispatch:
    """Device powers that meet the setpoints of one or more consecutive periods.

    Attributes
    ----------
    profiles : dict
        `(table, "p_mw")` and `(table, "q_mvar")` for every element of `load`, `sgen`, `gen` and
        `storage`, as actual power with `scaling` applied, and `("storage", "soc_percent")` at each
        period's end. Under the convex storage model also `("storage", "p_charge_mw")` and
        `("storage", "p_discharge_mw")`, the period's non-negative averages.
    setpoints_mw : pandas.Series
        The import that was asked for.
    cost : float
        Of all periods together.
    """

    profiles: dict[tuple[str, str], pd.DataFrame]
    setpoints_mw: pd.Series
    cost: float
    _inputs: Inputs  # of the whole band
    _first_step: int  # position of the first period in the band
    # Each period's starting charge, like ("storage", "soc_percent"): the last period's end,
    # unless a measurement replaced it.
    _start_soc_percent: pd.DataFrame
