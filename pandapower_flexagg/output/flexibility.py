"""The result of an aggregation."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from ..reading.case import Floats
from ..reading.inputs import Inputs


@dataclass(frozen=True, eq=False, repr=False)
class Flexibility:
    """A band of import per period, and what is needed to follow it.

    Attributes
    ----------
    band : pandas.DataFrame
        `p_min_mw` and `p_max_mw` on the profiles' index; import is positive. With a baseline also
        `p_base_mw`, `up_mw` (room to import more) and `down_mw` (room to import less).
    value : float
        The objective.
    soc_range : pandas.DataFrame
        States of charge at each period's end, with columns `("min_soc_percent", storage)` and
        `("max_soc_percent", storage)` for the controllable storages.
    guaranteed : bool
        Any sequence inside the band can be followed without knowing the future, in the chosen
        network model.
    exact : bool
        The value is proven optimal for the method.
    limits : pandas.DataFrame
        What holds each edge back, with columns `step`, `time`, `edge` (`"p_min"` or `"p_max"`),
        `table`, `element`, `quantity` and `limit`.
    notes : tuple of str
        Why the band is not exact or not guaranteed, or how it was narrowed.
    method, network, storage_model, objective : str
        The choices it was made with; a callable objective is named `"custom"`.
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
    # Named arrays from the options and the method, such as weights and energy boxes.
    _plan: dict[str, Floats] = field(default_factory=dict)
