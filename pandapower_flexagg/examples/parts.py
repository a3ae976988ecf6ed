"""Building blocks that the examples share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import pandapower as pp
import pandas as pd
from numpy.typing import ArrayLike

Example: TypeAlias = tuple[pp.pandapowerNet, dict[tuple[str, str], pd.DataFrame]]


def hourly(columns: Mapping[int, ArrayLike]) -> pd.DataFrame:
    """A profile with one column per element, from midnight of a summer weekday."""
    frame = pd.DataFrame(dict(columns), dtype=float)
    return frame.set_axis(pd.date_range("2026-06-01", periods=len(frame), freq="h", name="time"))


def add_storage(
    net: pp.pandapowerNet,
    bus: int,
    name: str,
    *,
    p_mw: float,
    e_mwh: float,
    soc_percent: float,
    efficiency_percent: float = 100.0,
    self_discharge_percent_per_day: float = 0.0,
) -> int:
    """Add a controllable storage that is idle on schedule and has no reactive power."""
    return pp.create_storage(
        net,
        bus,
        name=name,
        controllable=True,
        p_mw=0.0,
        min_p_mw=-p_mw,
        max_p_mw=p_mw,
        min_q_mvar=0.0,
        max_q_mvar=0.0,
        max_e_mwh=e_mwh,
        soc_percent=soc_percent,
        charge_efficiency_percent=efficiency_percent,
        discharge_efficiency_percent=efficiency_percent,
        self_discharge_percent_per_day=self_discharge_percent_per_day,
    )


def add_generator(net: pp.pandapowerNet, bus: int, name: str, p_mw: float = 0.0) -> int:
    """Add an sgen that can be curtailed to zero and has no reactive power."""
    return pp.create_sgen(
        net,
        bus,
        name=name,
        controllable=True,
        p_mw=p_mw,
        min_p_mw=0.0,
        max_p_mw=p_mw,
        min_q_mvar=0.0,
        max_q_mvar=0.0,
    )
