"""What the helpers share: the periods of the profiles, and new storages with profiles."""

from __future__ import annotations

from collections.abc import Mapping, MutableMapping, Sequence
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ..adapter.assembly import require_net
from ..adapter.tables.findings import Findings
from ..adapter.tables.profiles import select_frames
from ..adapter.tables.timeline import period_hours, plain_index
from ..core.arrays import Floats
from ..errors import InputError

ProfileDict = MutableMapping[tuple[str, str], pd.DataFrame]


def periods_of(net: object, profiles: object) -> tuple[pd.Index, float | None]:
    """The profiles' index, and the length of a period if that tells it."""
    findings = Findings()
    require_net(net, findings)
    frames = select_frames(profiles, findings)
    findings.raise_any()
    if not frames or not isinstance(profiles, MutableMapping):
        raise InputError(
            "profiles must be a dict with at least one profile, whose index gives the periods. "
            "It is changed in place."
        )
    index = plain_index(next(iter(frames.values())).index)
    if not isinstance(index, pd.DatetimeIndex):
        return index, None
    hours = period_hours(index, None, findings)
    findings.raise_any()
    return index, hours


def add_storages(
    net: pp.pandapowerNet,
    profiles: ProfileDict,
    index: pd.Index,
    columns: Mapping[str, Any],
    series: Mapping[str, Sequence[Floats | pd.arrays.SparseArray]],
) -> pd.Index:
    """New lossless rows without reactive power, and each row's `series` as its profiles."""
    first = 0 if net.storage.empty else int(net.storage.index.max()) + 1
    rows = pd.RangeIndex(first, first + len(columns["bus"]))
    if rows.empty:
        return pd.Index(rows, np.int64)
    frames = {}
    for column, values in series.items():
        new = pd.DataFrame(dict(zip(rows, values, strict=True)), index)
        frames["storage", column] = new
        old = profiles.get(("storage", column))
        if old is not None and len(old.columns):
            if len(old) != len(index):
                raise InputError(f"storage, column {column}: give all profiles the same index.")
            frames["storage", column] = pd.concat([old, new.set_axis(old.index)], axis=1)
    fixed = {"q_mvar": 0.0, "min_q_mvar": 0.0, "max_q_mvar": 0.0, "controllable": True}
    cells = {"p_mw": 0.0, **fixed, **columns}
    buses = cells.pop("bus")
    pp.create_storages(net, buses, index=rows, **cells)
    profiles.update(frames)
    return pd.Index(rows.to_numpy())
