"""The net as a band was promised on it, when its limits have changed since."""

from __future__ import annotations

import copy

import numpy as np
from pandapower import pandapowerNet

from ..adapter.tables.cleaning import raw_numbers
from ..core.columns import POWER_LIMITS, POWER_TABLES
from ..core.inputs import Inputs

# These change what is allowed, and never the power flow.
_LIMITS = {
    "bus": ("min_vm_pu", "max_vm_pu"),
    "line": ("max_loading_percent", "max_i_ka", "df"),
    "trafo": ("max_loading_percent", "df"),
    "trafo3w": ("max_loading_percent",),
    "switch": ("in_ka",),
    **dict.fromkeys(POWER_TABLES, POWER_LIMITS),
    **dict.fromkeys(("sgen", "gen", "storage"), (*POWER_LIMITS, "sn_mva")),
}


def with_recorded_limits(net: pandapowerNet, inputs: Inputs) -> pandapowerNet:
    """A net that a dispatcher accepts, unless more than its limits has changed.

    That is a shallow copy, or the net itself if its limits are the recorded ones.
    """
    promised = net
    for table, columns in _LIMITS.items():
        if table not in inputs.tables:
            continue
        rows = net[table].index
        recorded = inputs.tables[table].reindex(rows.astype(np.int64), columns=columns)
        for column in columns:
            then = recorded[column].to_numpy(float)
            if not np.array_equal(raw_numbers(net, table, column, rows), then, equal_nan=True):
                promised = copy.copy(promised)
                promised[table] = promised[table].assign(**{column: then})
    return promised
