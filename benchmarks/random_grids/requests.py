"""Hard sequences of setpoints for an offer or a band, each with its kind of true values."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .case import CLOSED, DIRECTIONS, Case, Floats
from .forecasts import ENDS, INSIDE

_SEQUENCES_BY_PERIODS = {1: 6, 2: 4, 3: 4}  # short horizons are cheap
_LEAST_SEQUENCES = 3
_VERTICES = 3


@dataclass(frozen=True)
class Sequence:
    name: str
    setpoints_mw: Floats
    errors: list[str]  # the kind of true values in each period
    setpoints_mvar: dict[int, float]  # by period

    def has_request(self, period: int, band: pd.DataFrame) -> bool:
        """Whether it asks for anything but an offer's baseline in that period."""
        leaves_baseline = self.setpoints_mw[period] != band.p_base_mw.iloc[period]
        return bool(leaves_baseline) or period in self.setpoints_mvar


def sequences(
    case: Case, band: pd.DataFrame, slack: Floats, rng: np.random.Generator
) -> Iterator[Sequence]:
    """A budget is spent first where the baseline has the least `slack` to a limit."""
    count = _SEQUENCES_BY_PERIODS.get(case.periods, _LEAST_SEQUENCES)
    if case.periods == 1 and case.forecast_error is None and not case.controlled:
        count = _LEAST_SEQUENCES  # more would only repeat the edges
    for number, (name, shares, error) in enumerate(itertools.islice(_patterns(case, rng), count)):
        order = np.argsort(slack) if number < 2 else rng.permutation(case.periods)
        setpoints_mw = _setpoints(band, _within_budget(case, shares, order))
        errors = [error] * case.periods if error else _any_errors(case, rng)
        yield Sequence(name, setpoints_mw, errors, setpoints_mvar={})
    if case.windows is not None:
        yield Sequence("no request", _centre(band), _any_errors(case, rng), setpoints_mvar={})


def through_vertices(
    case: Case, band: pd.DataFrame, period: int, vertices: pd.DataFrame, rng: np.random.Generator
) -> Iterator[Sequence]:
    """Each asks for one vertex of the period's PQ area, and for edges before and after it."""
    if vertices.empty:
        return
    extremes = [vertices.q_mvar.argmin(), vertices.q_mvar.argmax()]
    chosen = dict.fromkeys([*extremes, *rng.permutation(len(vertices))])
    for vertex in itertools.islice(chosen, _VERTICES):
        p_mw, q_mvar = vertices.iloc[vertex][["p_mw", "q_mvar"]]
        shares = rng.choice([-1.0, 1.0], case.periods)
        shares[period] = 1.0 if p_mw > _centre(band)[period] else -1.0
        # The vertex is served first, as if it took the full reserve.
        order = np.roll(np.arange(case.periods), -period)
        allowed = _within_budget(case, shares, order)
        setpoints_mw = _setpoints(band, allowed)
        within_budget = allowed[period] * (setpoints_mw[period] - p_mw) >= 0
        if abs(allowed[period]) == 1 or within_budget:
            setpoints_mw[period] = p_mw
            errors = _any_errors(case, rng)
            yield Sequence(f"vertex {vertex}", setpoints_mw, errors, {period: q_mvar})


def _patterns(case: Case, rng: np.random.Generator) -> Iterator[tuple[str, Floats, str | None]]:
    """Shares run from -1 at the lower edge to 1 at the upper edge."""
    up = np.ones(case.periods)
    alternating = rng.choice([-1.0, 1.0]) * (-1.0) ** np.arange(case.periods)
    # An error adds to an offer's flows. In a band, the devices must work against it.
    with_up, with_down = ENDS[:2] if case.call == "offer" else ENDS[1::-1]
    yield "upper edge", up, with_up
    yield "lower edge", -up, with_down
    mixed = itertools.cycle(rng.permutation(["flows cancel", None]))
    if case.periods > 1:
        yield "alternating", alternating, next(mixed)
    while True:
        shares = rng.choice([-1.0, 1.0], case.periods)
        inside = rng.random(case.periods) < 0.3
        yield "random", np.where(inside, shares * rng.random(case.periods), shares), next(mixed)


def _any_errors(case: Case, rng: np.random.Generator) -> list[str]:
    return rng.choice([*ENDS, *INSIDE], case.periods).tolist()


def _within_budget(case: Case, shares: Floats, order: np.ndarray) -> Floats:
    """The periods take from their window's `activation_hours` in this order, while any last."""
    budget = case.options.get("activation_hours", np.inf)
    hours = budget if isinstance(budget, dict) else dict.fromkeys(DIRECTIONS, budget)
    spent: dict[tuple[str, int], float] = defaultdict(float)
    allowed = np.zeros(case.periods)
    for period in order:
        direction = "up" if shares[period] > 0 else "down"
        window = case.window_numbers(direction)[period]
        if window == CLOSED:
            continue
        left = max(hours[direction] - spent[direction, window], 0.0)
        size = min(abs(shares[period]), left / case.hours)
        spent[direction, window] += size * case.hours
        allowed[period] = np.sign(shares[period]) * size
    return allowed


def _centre(band: pd.DataFrame) -> Floats:
    return band.get("p_base_mw", (band.p_min_mw + band.p_max_mw) / 2).to_numpy()


def _setpoints(band: pd.DataFrame, shares: Floats) -> Floats:
    edge_mw = np.where(shares > 0, band.p_max_mw, band.p_min_mw)
    return _centre(band) + np.abs(shares) * (edge_mw - _centre(band))
