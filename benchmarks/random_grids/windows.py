"""Draws an offer's windows, and the limit of its rebound."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator

from .case import CLOSED, DIRECTIONS, Case, Floats

Span = tuple[int, int]  # a window's first period, and the one after its last

_SHARE_WITH_WINDOWS = 0.67  # of the offers with several periods, and so half of all offers
_FORMS: tuple[Callable[[pd.Timestamp], object], ...] = (
    lambda moment: f"{moment:%H:%M}",
    pd.Timestamp.time,
    pd.Timestamp.isoformat,
    pd.Timestamp,
)


def draw_windows(case: Case, rng: Generator) -> None:
    if case.call != "offer" or case.periods == 1 or rng.random() >= _SHARE_WITH_WINDOWS:
        return
    form = _FORMS[rng.integers(len(_FORMS))]
    if case.options.get("symmetric") or rng.random() < 0.6:
        shared = _spans(case, rng)
        spans = dict.fromkeys(DIRECTIONS, shared)
        case.options["windows"] = _pairs(case, shared, form)
    else:
        directions = DIRECTIONS if rng.random() < 0.6 else [str(rng.choice(DIRECTIONS))]
        spans = {direction: _spans(case, rng) for direction in directions}
        case.options["windows"] = {way: _pairs(case, spans[way], form) for way in spans}
        case.features.add("windows per direction")
    case.features.add("offer(windows)")
    case.windows = {way: _numbers(case, spans.get(way, [])) for way in DIRECTIONS}
    if rng.random() < 0.4:
        case.options["max_rebound_mw"] = _max_rebound_mw(case, rng)
        case.features.add("offer(max_rebound_mw)")


def _spans(case: Case, rng: Generator) -> list[Span]:
    """One or two, which may touch. Most leave the last period to the rebound."""
    latest_end = case.periods - 1 if rng.random() < 0.75 else case.periods
    if latest_end == 1 or rng.random() < 0.5:
        return [_span_between(0, latest_end, rng)]
    case.features.add("two windows")
    border = int(rng.integers(1, latest_end))
    return [_span_between(0, border, rng), _span_between(border, latest_end, rng)]


def _span_between(earliest: int, latest: int, rng: Generator) -> Span:
    start, end = np.sort(rng.choice(np.arange(earliest, latest + 1), size=2, replace=False))
    return int(start), int(end)


def _pairs(
    case: Case, spans: list[Span], form: Callable[[pd.Timestamp], object]
) -> list[tuple[object, object]]:
    borders = pd.date_range(case.index[0], periods=case.periods + 1, freq=case.index.freq)
    return [(form(borders[start]), form(borders[end])) for start, end in spans]


def _numbers(case: Case, spans: list[Span]) -> np.ndarray:
    numbers = np.full(case.periods, CLOSED)
    for number, (start, end) in enumerate(spans):
        numbers[start:end] = number
    return numbers


def _max_rebound_mw(case: Case, rng: Generator) -> float | Floats:
    shares = rng.choice([0.0, 0.02, 0.1, 0.1, 0.3, 1.0], case.periods)
    per_period = case.unit_mw * shares
    return per_period if rng.random() < 0.4 else float(per_period[0])
