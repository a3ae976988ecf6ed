"""`--controllable load=0.2`: limits that lie a share of a load's power away from it."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..adapter.tables.cleaning import clean_tables, raw_numbers
from ..adapter.tables.findings import Findings
from ..adapter.tables.profiles import Timetable
from ..core.arrays import Bools, Floats
from ..core.case import Profiles
from ..core.inputs import EDITION

# The written net keeps the share, so that its limits follow other profiles too.
SHARE_COLUMN = "flexible_share"
SIDES = {"min_p_mw": -1.0, "max_p_mw": 1.0}


def limit_at(column: str, power: Floats, share: Floats | float) -> Floats:
    """The `min_p_mw` or `max_p_mw` of loads that may move by this share of their power."""
    return power + SIDES[column] * share * np.abs(power)


def set_by_share(net: pandapowerNet, loads: pd.DataFrame, column: str) -> Bools:
    """Which of the cleaned `loads` still have the limit that their share gave them."""
    share = raw_numbers(net, "load", SHARE_COLUMN, loads.index)
    limit = limit_at(column, (loads["p_mw"] * loads["scaling"]).to_numpy(), share)
    return ~np.isnan(share) & np.isclose(loads[column], limit, equal_nan=True)


def with_load_limits(net: pandapowerNet, profiles: Profiles) -> Profiles:
    """The profiles, with limits for each load that has a share and a varying power."""
    if SHARE_COLUMN not in net.load:
        return profiles
    tables = clean_tables(net, Findings())
    loads = tables["load"]
    index = next(iter(profiles.values())).index
    timetable = Timetable(tables, profiles, index, hours=1.0, edition=EDITION)
    power = timetable.values("load", "p_mw") * timetable.values("load", "scaling")
    varies = timetable.profiled("load", "p_mw") | timetable.profiled("load", "scaling")
    share = raw_numbers(net, "load", SHARE_COLUMN, loads.index)
    extended = dict(profiles)
    for column in SIDES:
        chosen = varies & set_by_share(net, loads, column) & ~timetable.profiled("load", column)
        if chosen.any():
            limits = pd.DataFrame(limit_at(column, power, share), index, loads.index).loc[:, chosen]
            extended["load", column] = pd.concat([profiles.get(("load", column)), limits], axis=1)
    return extended


def share_of(loads: pd.DataFrame) -> float | None:
    """The share that most of these cleaned loads' limits show."""
    power = loads["p_mw"] * loads["scaling"]
    shares = ((loads["max_p_mw"] - power) / power.abs())[loads["controllable"]].round(9)
    shares = shares[shares.between(0, 1)]
    return float(shares.mode().iloc[0]) if len(shares) else None
