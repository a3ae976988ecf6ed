"""Limits of the stored energy that hold wherever a horizon is cut off."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.arrays import Bools, Floats
from ..core.case import Profiles
from ..core.energies import fullest_energies, gains, least_energies, most_energies
from ..core.inputs import EDITION
from .elements.devices import is_device, read_devices
from .elements.storages import read_storages
from .elements.topology import assume_topology
from .tables.cleaning import Tables, clean_tables
from .tables.findings import Findings, exceeds
from .tables.profiles import Timetable, clean_profiles, select_frames
from .tables.rows import Rows


def with_reachable_profiles(net: pandapowerNet, profiles: Profiles, hours: float) -> Profiles:
    """`with_reachable_limits` for unchecked input, whose faults are left to a later call."""
    findings = Findings()
    tables = clean_tables({"bus": net.bus, "storage": net.storage}, findings)
    own = {key: frame for key, frame in profiles.items() if key[0] == "storage"}
    clean = clean_profiles(select_frames(own, findings), tables, findings)
    if findings.faults:
        return profiles
    narrowed = with_reachable_limits(tables, clean, hours)
    changed = {key: frame for key, frame in narrowed.items() if frame is not clean.get(key)}
    return {**profiles, **changed}


def with_reachable_limits(tables: Tables, profiles: Profiles, hours: float) -> Profiles:
    """Narrow `min_e_mwh` and `max_e_mwh` to the energies from which later limits can be kept.

    A part of the periods then knows what a departure or a cold spell after its end asks for.
    Only each storage's own power counts, not the grid. A storage with faults is left as it is.
    """
    if not profiles or tables["storage"].empty:
        return profiles
    index = next(iter(profiles.values())).index
    timetable = Timetable(tables, profiles, index, hours=hours, edition=EDITION)
    topology = assume_topology(tables)
    rows = Rows(timetable, "storage", is_device(topology, "storage"), Findings())
    with np.errstate(all="ignore"):
        storages = read_storages(rows)
        devices = read_devices(timetable, topology, Findings())
        count = len(rows.index)
        most_gain = gains(storages, devices.p_max[:, :count], hours)
        least_gain = gains(storages, devices.p_min[:, :count], hours)
        # Where a later limit is out of reach anyway, the earlier periods do what they can.
        fullest = fullest_energies(storages, most_gain)
        low = np.minimum(least_energies(storages, most_gain), fullest)
        high = most_energies(storages, least_gain)
    raised = np.asarray(exceeds(low, storages.least).any(axis=0))
    lowered = np.asarray(exceeds(storages.most, high).any(axis=0))
    # A profile is a firm limit, while a storage below the minimum in its table may recover.
    low = np.where(rows.profiled("min_e_mwh"), np.maximum(low, storages.least), low)
    high = np.clip(high, np.maximum(low, storages.least), storages.most)

    narrowed = dict(profiles)

    def overwrite(column: str, values: Floats, chosen: Bools) -> None:
        if chosen.any():
            new = pd.DataFrame(values[:, chosen], index, rows.index[chosen])
            old = profiles.get(("storage", column), new).drop(columns=new.columns, errors="ignore")
            narrowed["storage", column] = pd.concat([old, new], axis=1)

    overwrite("min_e_mwh", np.maximum(low, 0.0), raised)
    overwrite("max_e_mwh", high, lowered)
    return narrowed
