"""The inverters that follow a DERController, and what that takes from their devices."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.case import Case, Element
from ...core.inputs import InverterTables
from ...core.inverters import Curves, Inverters
from .devices import SIGNS
from .topology import Topology

_VOLTAGES = np.linspace(0.8, 1.2, 401)  # at which a storage must stay clear of saturation


def read_inverters(tables: InverterTables | None, topology: Topology) -> Inverters | None:
    """Those that are in service in the chosen islands, if there are any."""
    if tables is None:
        return None
    node_of = {
        (name, row): node
        for name in set(tables.settings["table"])
        for row, node in zip(topology.tables[name].index, topology.node(name), strict=True)
    }
    elements = zip(tables.settings["table"], tables.settings["element"], strict=True)
    node = np.array([node_of.get(element, -1) for element in elements], int)
    if (node < 0).all():
        return None
    return inverters_of(tables.settings[node >= 0], tables.points, node[node >= 0])


def inverters_of(settings: pd.DataFrame, points: pd.DataFrame, node: Ints) -> Inverters:
    """From some rows of `InverterTables.settings`."""
    controller = settings["controller"].to_numpy()
    return Inverters(
        elements=tuple(map(Element, settings["table"], settings["element"].tolist())),
        controller=controller,
        node=node,
        sign=settings["table"].map(SIGNS).to_numpy(float),
        sn_mva=settings["sn_mva"].to_numpy(),
        saturation_mva=settings["saturate_sn_mva"].fillna(np.inf).to_numpy(),
        q_first=settings["q_prio"].to_numpy(bool),
        damping=settings["damping_coef"].to_numpy(),
        keeps_q=settings["q_pu"].isna().to_numpy(),
        q_pu=settings["q_pu"].fillna(0.0).to_numpy(),
        q_per_p=settings["q_per_p"].to_numpy(),
        curves=_shared_curves(points, controller),
    )


def _shared_curves(points: pd.DataFrame, controller: Ints) -> tuple[tuple[Ints, Curves], ...]:
    """Controllers with equal curves are evaluated together."""
    listed: dict[int, list[tuple[str, float, float]]] = {}
    for row, name, x, y in points[["controller", "curve", "x", "y"]].itertuples(index=False):
        listed.setdefault(row, []).append((name, x, y))
    rows_with: dict[tuple[tuple[str, float, float], ...], list[int]] = {}
    for row, own in listed.items():
        rows_with.setdefault(tuple(own), []).append(row)
    shared = []
    for own_points, rows in rows_with.items():
        curves = {
            name: np.array([point[1:] for point in own_points if point[0] == name]).T
            for name in dict.fromkeys(point[0] for point in own_points)
        }
        shared.append((np.flatnonzero(np.isin(controller, rows)), curves))
    return tuple(shared)


def with_inverters(case: Case, inverters: Inverters | None) -> Case:
    """Their reactive power is then neither a control nor a part of the fixed demand."""
    if inverters is None:
        return case
    devices = case.devices
    place = inverters.places_of(devices.elements)
    follows = place >= 0
    is_fixed = ~np.isin(np.arange(len(inverters.node)), place)
    demand = case.fixed_demand.copy()
    scheduled_q = inverters.sign * inverters.scheduled(case.schedule, "q_mvar")
    np.subtract.at(demand.T, inverters.node[is_fixed], 1j * scheduled_q.T[is_fixed])

    p_max = devices.p_max.copy()
    storages = np.flatnonzero(follows[: len(case.storage_elements)])
    p_max[:, storages] = _unsaturated(inverters, place[storages], p_max[:, storages])
    devices = replace(
        devices,
        p_max=p_max,
        q_min=np.where(follows, 0.0, devices.q_min),
        q_max=np.where(follows, 0.0, devices.q_max),
        q_baseline=np.where(follows, 0.0, devices.q_baseline),
        s_max=np.where(follows, np.inf, devices.s_max),
    )
    return replace(case, devices=devices, fixed_demand=demand, inverters=inverters)


def _unsaturated(inverters: Inverters, places: Ints, p_max: Floats) -> Floats:
    """A storage's energy counts on its power, so saturation must not cut it at any voltage."""
    asked = np.zeros(len(inverters.node), complex)
    asked[places] = p_max.max(axis=0)
    reached = inverters.along_voltages(asked, _VOLTAGES).real.min(axis=0)
    return np.minimum(p_max, reached[places])
