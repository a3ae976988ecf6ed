"""Setpoints and costs that make a band hard to follow."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np
import pandapower as pp
import pandas as pd

from ..core.arrays import Bools, Floats
from ..core.case import Element
from ..formulation.product import Budget

_DOWN = 0
_UP = 1
_ONCE = ("lower edge", "upper edge")
_REPEATED = ("alternating", "one switch", "random edges", "interior")
_SPENT_ONCE = ("down first", "up first")
_SPENT_REPEATED = ("hardest down", "hardest up", "last", "random")


def draw_setpoints(band: pd.DataFrame, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return `count` sequences as named columns. The first six cover every kind."""
    low = band["p_min_mw"].to_numpy()
    high = band["p_max_mw"].to_numpy()
    columns = {}
    for name, kind, turn in _take_turns(_ONCE, _REPEATED, count):
        share = _shares(kind, turn, len(band), rng)
        # This form gives the edges to the last bit.
        columns[name] = np.clip((1 - share) * low + share * high, low, high)
    return pd.DataFrame(columns, band.index).rename_axis(columns="sequence")


def draw_requests(
    band: pd.DataFrame, budget: Budget, strain: Floats, count: int, rng: np.random.Generator
) -> pd.DataFrame:
    """As `draw_setpoints`, within a `budget`, which each sequence spends in every window.

    `strain` is the (2, T, s) MW by which full activation moves each storage.
    """
    edges = band[["p_min_mw", "p_max_mw"]].to_numpy().T
    base = band["p_base_mw"].to_numpy()
    columns = {}
    for name, kind, turn in _take_turns(_SPENT_ONCE, _SPENT_REPEATED, count):
        wanted, urgency = _wishes(kind, turn, edges != base, strain, rng)
        setpoints = base.copy()
        taken = np.zeros(len(band), bool)
        for side in rng.permutation(2):
            still_wanted = np.where(taken, 0.0, wanted[side])
            share = spend(still_wanted, urgency[side], budget, side)
            setpoints = setpoints + share * (edges[side] - base)
            taken = taken | (share > 0)
        columns[name] = setpoints.clip(edges[_DOWN], edges[_UP])
    return pd.DataFrame(columns, band.index).rename_axis(columns="sequence")


def _take_turns(
    once: tuple[str, ...], repeated: tuple[str, ...], count: int
) -> Iterator[tuple[str, str, int]]:
    """Each sequence's name, its kind, and how often that kind has come before."""
    for kind in once[:count]:
        yield kind, kind, 0
    for number in range(count - len(once)):
        turn, place = divmod(number, len(repeated))
        yield f"{repeated[place]} {turn + 1}", repeated[place], turn


def _wishes(
    kind: str, turn: int, has_reserve: Bools, strain: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """(2, T) the shares of the reserve that a sequence would ask for, and how urgently."""
    wanted = has_reserve.astype(float)
    steps = np.arange(wanted.shape[1])
    if kind in _SPENT_ONCE:
        wanted[_UP if kind == "down first" else _DOWN] = 0.0
        return wanted, np.stack([-steps, -steps])
    # Drawn for every kind below, since a seed's later sequences depend on the draws before them.
    random_urgency = rng.random(wanted.shape)
    if kind == "last":
        return wanted, np.stack([steps, steps])
    if kind == "random":
        partial_share = rng.uniform(0.2, 1.0)
        return wanted * rng.choice([1.0, partial_share], wanted.shape), random_urgency
    # The hardest periods for all storages together, and in later turns for a single one.
    if turn > 0 and strain.size:
        strain = strain[..., [rng.integers(strain.shape[2])]]
    wanted[_UP if kind == "hardest down" else _DOWN] = 0.0
    later_first = 1 + 1e-6 * steps
    return wanted, strain.sum(axis=2) * later_first


def spend(wanted: Floats, urgency: Floats, budget: Budget, side: int) -> Floats:
    """(T) the `wanted` shares of one reserve, the most urgent first, while each window's lasts."""
    shares = np.zeros(len(wanted))
    most_urgent_first = np.argsort(-urgency, kind="stable")
    windows = budget.windows[side]
    for window in np.unique(windows):
        periods = most_urgent_first[windows[most_urgent_first] == window]
        total = np.minimum(np.cumsum(wanted[periods]), budget.periods[side, periods])
        shares[periods] = np.diff(total, prepend=0.0)
    return shares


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
        run_length = 1 + turn // 2
        return ((steps // run_length + turn) % 2).astype(float)
    if kind == "one switch":
        switch = rng.integers(1, max(periods, 2))
        on_upper_edge = steps >= switch if turn % 2 == 0 else steps < switch
        return on_upper_edge.astype(float)
    if kind == "random edges":
        return rng.integers(2, size=periods).astype(float)
    return rng.uniform(size=periods)
