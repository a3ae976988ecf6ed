"""A case from a seed."""

from __future__ import annotations

import copy
from functools import cache

import pandapower as pp
import pandas as pd

from .case import Case, stream
from .devices import draw_devices
from .forecasts import draw_error
from .grids import draw_grid
from .limits import draw_limits
from .options import draw_options
from .real_grids import draw_inverters, draw_outages
from .trading import draw_trading
from .windows import draw_windows

_MOST_DRAWS = 10

_empty_network = cache(pp.create_empty_network)  # making one takes longer than copying it


def build(seed: int) -> Case:
    """Its call is `getattr(fa, case.call)(case.net, case.profiles, **case.options)`.

    If it has `schedule_options`, the result of `fa.schedule` with them is that call's `baseline`.
    """
    for draw in range(_MOST_DRAWS):
        try:
            return _draw_case(seed, draw)
        except (pp.LoadflowNotConverged, pp.ControllerNotConverged):
            continue  # the devices are too large for the grid
    raise RuntimeError(f"Seed {seed} gave no grid with a power flow in {_MOST_DRAWS} draws.")


def _draw_case(seed: int, draw: int) -> Case:
    rng = stream(seed, "horizon")
    call = str(rng.choice(["schedule", "offer", "aggregate"], p=[0.15, 0.55, 0.3]))
    periods = rng.choice([1, 2, 3, 4, 5, 6], p=[0.25, 0.3, 0.2, 0.13, 0.06, 0.06])
    minutes = int(rng.choice([15, 60, 60]))
    index = pd.date_range("2026-06-01 10:00", periods=periods, freq=f"{minutes}min")
    case = Case(seed, call, copy.deepcopy(_empty_network()), index, hours=minutes / 60)
    case.features.update([call, "one period" if periods == 1 else "several periods"])
    for stage in (
        draw_grid,
        draw_devices,
        draw_error,
        draw_inverters,
        draw_outages,
        draw_limits,
        draw_options,
        draw_windows,
        draw_trading,
    ):
        stage(case, stream(seed, f"{stage.__name__} {draw}"))
    return case
