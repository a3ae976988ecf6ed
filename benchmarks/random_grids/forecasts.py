"""Draws the range of the forecast error, and true values within it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .case import UNCERTAIN_TABLES, Case, Floats, Plan, TrueValues

ENDS = ("most consumption", "least consumption", "both high", "both low", "mixed corner")
INSIDE = ("flows cancel", "forecast", "diagonal", "random")

_LARGE_SHARE = {"load": 0.4, "sgen": 0.9}
_SMALL_SHARE = {"load": 0.04, "sgen": 0.08}
_SIGN_OF_CONSUMPTION = {"load": 1.0, "storage": 1.0, "sgen": -1.0, "gen": -1.0}


def draw_error(case: Case, rng: np.random.Generator) -> None:
    for table in UNCERTAIN_TABLES:
        case.lowest[table] = case.values(table, "p_mw")
        case.highest[table] = case.values(table, "p_mw")
    if rng.random() < 0.4:
        return
    # The devices of a band must absorb the error, and can seldom do so with a large one.
    large = rng.random() < (0.15 if case.call == "aggregate" else 0.65)
    as_frames = rng.random() < 0.3
    case.features.add("large error" if large else "small error")
    case.features.add("error as frames" if as_frames else "error as shares")
    present = [table for table in UNCERTAIN_TABLES if len(case.net[table])]
    case.forecast_error = {}
    for table in present[-1:] if rng.random() < 0.25 else present:
        forecast = case.values(table, "p_mw")
        share = rng.uniform(0.3, 1.0) * (_LARGE_SHARE if large else _SMALL_SHARE)[table]
        below, above = share * (rng.random((2, *forecast.shape)) if as_frames else np.ones(2))
        case.lowest[table] = forecast * (1 - below)
        case.highest[table] = forecast * (1 + above)
        frames = tuple(pd.DataFrame(end[table], case.index) for end in (case.lowest, case.highest))
        case.forecast_error[table] = frames if as_frames else share


def true_values(
    case: Case,
    period: int,
    kind: str,
    plan: Plan,
    rng: np.random.Generator,
    request_mw: float = 0.0,
) -> TrueValues:
    """One of `ENDS` or `INSIDE`. Flows cancel for the `plan` with the request on top."""
    loads = len(case.net.load)
    sgens = len(case.net.sgen)
    match kind:
        case "forecast":
            return case.forecast(period)
        case "most consumption":
            return _on_diagonal(case, period, 1.0)
        case "least consumption":
            return _on_diagonal(case, period, 0.0)
        case "diagonal":
            return _on_diagonal(case, period, rng.random())
        case "flows cancel":
            return _cancelling(case, period, plan, request_mw)
        case "both high":
            return _at(case, period, load=1.0, sgen=1.0)
        case "both low":
            return _at(case, period, load=0.0, sgen=0.0)
        case "mixed corner":
            return _at(
                case, period, load=rng.integers(2, size=loads), sgen=rng.integers(2, size=sgens)
            )
        case "random":
            return _at(case, period, load=rng.random(loads), sgen=rng.random(sgens))
    raise ValueError(f"{kind!r} is no kind of true values.")


def whole_range(
    case: Case, period: int, plan: Plan, rng: np.random.Generator
) -> Iterator[TrueValues]:
    """Every corner, and many points inside."""
    yield case.forecast(period)
    if case.forecast_error is None:
        return
    loads = len(case.net.load)
    for corner in itertools.product((0.0, 1.0), repeat=loads + len(case.net.sgen)):
        yield _at(case, period, load=np.array(corner[:loads]), sgen=np.array(corner[loads:]))
    for kind in ["flows cancel", *["diagonal"] * 8, *["random"] * 24]:
        yield true_values(case, period, kind, plan, rng)


def _at(case: Case, period: int, **shares: float | Floats) -> TrueValues:
    """A share of 0 is the low end of an element's range, and 1 the high end."""
    return {
        table: (1 - share) * case.lowest[table][period] + share * case.highest[table][period]
        for table, share in shares.items()
    }


def _on_diagonal(case: Case, period: int, consumption_share: float) -> TrueValues:
    return _at(case, period, load=consumption_share, sgen=1 - consumption_share)


def _cancelling(case: Case, period: int, plan: Plan, request_mw: float) -> TrueValues:
    """Where the least power crosses the substation, so that its losses are least."""
    shares = np.linspace(0.0, 1.0, 5)
    imports_mw = []
    for share in shares:
        powers = case.under(plan, period, _on_diagonal(case, period, share))
        parts = [sign * powers[table, "p_mw"].sum() for table, sign in _SIGN_OF_CONSUMPTION.items()]
        imports_mw.append(sum(parts) + request_mw)
    return _on_diagonal(case, period, float(np.interp(0.0, imports_mw, shares)))
