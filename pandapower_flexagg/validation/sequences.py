"""Setpoints and costs that make a band hard to follow."""

from __future__ import annotations

import copy
from itertools import chain, cycle, islice

import numpy as np
import pandapower as pp
import pandas as pd

from ..core.arrays import Floats
from ..core.case import Element

_ONCE = ("lower edge", "upper edge")
_REPEATED = ("alternating", "one switch", "random edges", "interior")
_SPENT_ONCE = ("down first", "up first")
_SPENT_REPEATED = ("hardest down", "hardest up", "last", "random")


def draw_setpoints(band: pd.DataFrame, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return `count` sequences as named columns. The first six cover every kind."""
    low = band["p_min_mw"].to_numpy()
    high = band["p_max_mw"].to_numpy()
    columns = {}
    for number, kind in enumerate(islice(chain(_ONCE, cycle(_REPEATED)), count)):
        turn = max(number - len(_ONCE), 0) // len(_REPEATED)
        share = _shares(kind, turn, len(band), rng)
        # This form gives the edges to the last bit.
        setpoints = np.clip((1 - share) * low + share * high, low, high)
        columns[kind if kind in _ONCE else f"{kind} {turn + 1}"] = setpoints
    return pd.DataFrame(columns, band.index).rename_axis(columns="sequence")


def draw_requests(
    band: pd.DataFrame, budget: Floats, strain: Floats, count: int, rng: np.random.Generator
) -> pd.DataFrame:
    """As `draw_setpoints`, within a (2) `budget` of periods, which each sequence spends.

    `strain` is the (2, T, s) MW by which full activation moves each storage.
    """
    edges = band[["p_min_mw", "p_max_mw"]].to_numpy().T
    base = band["p_base_mw"].to_numpy()
    steps = np.arange(len(band))
    columns = {}
    for number, kind in enumerate(islice(chain(_SPENT_ONCE, cycle(_SPENT_REPEATED)), count)):
        turn = max(number - len(_SPENT_ONCE), 0) // len(_SPENT_REPEATED)
        wanted = np.ones((2, len(band))) * (edges != base)
        urgency = np.stack([-steps, -steps]) if "first" in kind else rng.random(wanted.shape)
        if kind in _SPENT_ONCE:
            wanted[1 - _SPENT_ONCE.index(kind)] = 0.0
        elif kind.startswith("hardest"):
            # All storages together, and in later turns a single one.
            one = np.s_[:] if not turn or not strain.size else [rng.integers(strain.shape[2])]
            urgency = strain[..., one].sum(axis=2) * (1 + 1e-6 * steps)
            wanted[int(kind == "hardest down")] = 0.0
        elif kind == "last":
            urgency = np.stack([steps, steps])
        else:
            wanted *= rng.choice([1.0, rng.uniform(0.2, 1.0)], wanted.shape)
        setpoints = base.copy()
        taken = np.zeros(len(band), bool)
        for side in rng.permutation(2):
            share = spend(wanted[side] * ~taken, urgency[side], budget[side])
            setpoints = setpoints + share * (edges[side] - base)
            taken = taken | (share > 0)
        columns[kind if kind in _SPENT_ONCE else f"{kind} {turn + 1}"] = setpoints.clip(*edges)
    return pd.DataFrame(columns, band.index).rename_axis(columns="sequence")


def spend(wanted: Floats, urgency: Floats, budget: float) -> Floats:
    """(T) the `wanted` shares of the reserve, the most urgent first, while the budget lasts."""
    order = np.argsort(-urgency, kind="stable")
    total = np.minimum(np.cumsum(wanted[order]), budget)
    return np.diff(total, prepend=0.0)[np.argsort(order)]


def draw_prices(devices: tuple[Element, ...], rng: np.random.Generator) -> Floats:
    """A random cost per MW for each device.

    Half of the storages are paid to charge and half to discharge, more than any other device
    costs, so that they drift to opposite ends of their ranges.
    """
    prices = rng.uniform(-50.0, 50.0, len(devices))
    storages = np.flatnonzero([device.table == "storage" for device in devices])
    signs = (-1.0) ** (np.arange(len(storages)) + rng.integers(2))
    prices[storages] = rng.permutation(signs) * rng.uniform(60.0, 100.0, len(storages))
    return prices


def with_prices(
    net: pp.pandapowerNet, devices: tuple[Element, ...], prices: Floats
) -> pp.pandapowerNet:
    """A shallow copy of the net that has these costs per MW, and no others."""
    priced = copy.copy(net)
    costs = pd.DataFrame(0.0, pd.RangeIndex(len(devices)), net.poly_cost.columns)
    priced["poly_cost"] = costs.assign(
        element=np.array([device.row for device in devices], dtype=np.int64),
        et=np.array([device.table for device in devices], dtype=object),
        cp1_eur_per_mw=prices,
    )
    priced["pwl_cost"] = net.pwl_cost.iloc[:0]
    return priced


def _shares(kind: str, turn: int, periods: int, rng: np.random.Generator) -> Floats:
    """Where in the band each period lies: 0 on the lower edge, 1 on the upper."""
    steps = np.arange(periods)
    if kind in _ONCE:
        return np.full(periods, float(_ONCE.index(kind)))
    if kind == "alternating":
        # Both phases, then both again with runs twice as long, and so on.
        return ((steps // (1 + turn // 2) + turn) % 2).astype(float)
    if kind == "one switch":
        return (((steps >= rng.integers(1, max(periods, 2))) + turn) % 2).astype(float)
    if kind == "random edges":
        return rng.integers(2, size=periods).astype(float)
    return rng.uniform(size=periods)
