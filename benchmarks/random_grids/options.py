"""Draws the keywords of the calls. Each has one function, which returns None to leave it out."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from .case import Case, Floats, stream


def prices(case: Case, rng: Generator) -> Floats | None:
    if rng.random() < 0.25:
        return None
    drawn = rng.uniform(rng.choice([-100.0, 10.0]), 150.0, case.periods).round(1)
    if (drawn < 0).any():
        case.features.add("negative prices")
    return drawn


def final_soc_percent(case: Case, rng: Generator) -> object:
    rows = [row for row, store in enumerate(case.stores) if store.kind != "vehicle"]
    if not rows or rng.random() < 0.6:
        return None
    return _one_of(rng, "initial", 15.0, {rows[0]: "initial"}, {rows[-1]: rng.uniform(10, 60)})


def storage_model(case: Case, rng: Generator) -> str | None:
    """An offer takes only the general model, also in its baseline."""
    return "convex" if case.call != "offer" and rng.random() < 0.15 else None


def block(case: Case, rng: Generator) -> object:
    return _one_of(rng, None, None, 2, case.periods, f"{round(120 * case.hours)}min")


def symmetric(case: Case, rng: Generator) -> bool | None:
    return True if rng.random() < 0.25 else None


def activation_hours(case: Case, rng: Generator) -> object:
    up, down = case.hours * rng.choice([0.5, 1.0, 1.0, 1.5, 2.0, 3.0], 2)
    return _one_of(rng, None, None, up, {"up": up, "down": down})


def capacity_prices(case: Case, rng: Generator) -> object:
    frame = pd.DataFrame(rng.uniform(0, 20, (case.periods, 2)), case.index, ["up", "down"])
    return _one_of(rng, None, None, None, frame, frame["up"].to_numpy())


def band_weights(case: Case, rng: Generator) -> Floats | None:
    return rng.uniform(0.1, 3.0, case.periods) if rng.random() < 0.3 else None


def objective(case: Case, rng: Generator) -> object:
    return _one_of(rng, None, None, "volume", "minimum")


def band_baseline(case: Case, rng: Generator) -> str | None:
    return "schedule" if case.schedule_options is None and rng.random() < 0.2 else None


KEYWORDS: dict[str, dict[str, Callable[[Case, Generator], object]]] = {
    "schedule": {
        "prices": prices,
        "final_soc_percent": final_soc_percent,
        "storage_model": storage_model,
    },
    "offer": {
        "block": block,
        "symmetric": symmetric,
        "activation_hours": activation_hours,
        "weights": capacity_prices,
        "final_soc_percent": final_soc_percent,
    },
    "aggregate": {
        "objective": objective,
        "weights": band_weights,
        "baseline": band_baseline,
        "final_soc_percent": final_soc_percent,
        "storage_model": storage_model,
    },
}
_SHARE_AROUND_A_SCHEDULE = {"schedule": 0.0, "offer": 0.5, "aggregate": 0.2}


def draw_options(case: Case, rng: Generator) -> None:
    if rng.random() < _SHARE_AROUND_A_SCHEDULE[case.call]:
        case.features.add("baseline from schedule")
        case.schedule_options = _keywords(case, "schedule")
    case.options = _keywords(case, case.call)
    if case.call != "schedule" and rng.random() < 0.3:
        case.features.add("pq_area")


def _keywords(case: Case, call: str) -> dict[str, Any]:
    """A keyword that two calls share gets the same value in both."""
    drawn = {name: draw(case, stream(case.seed, name)) for name, draw in KEYWORDS[call].items()}
    drawn["forecast_error"] = case.forecast_error
    drawn["contingencies"] = case.contingencies
    given = {name: value for name, value in drawn.items() if value is not None}
    case.features.update(f"{call}({name})" for name in given)
    return given


def _one_of(rng: np.random.Generator, *choices: object) -> object:
    return choices[rng.integers(len(choices))]
