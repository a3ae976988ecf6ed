"""The values of expected_offers.json and expected_trading.json.

They come from a separate transcription of the programs. `least` can be delivered, and `most` cannot
be beaten.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import pandapower_flexagg as fa
from benchmarks.cases import build

ROWS = json.loads((Path(__file__).parents[1] / "expected_offers.json").read_text())
TRADING = json.loads((Path(__file__).parents[1] / "expected_trading.json").read_text())
case_of = cache(build)


def rows(call):
    chosen = [row for row in ROWS if row["call"] == call]
    return pytest.mark.parametrize("row", chosen, ids=[row["case"] for row in chosen])


@rows("offer")
def test_offer(row):
    case = case_of(row["case"])
    flex = fa.offer(case.net, case.profiles, weights=case.weights, **row["options"])
    assert flex.value >= 0.9995 * row["least"]
    assert flex.value == pytest.approx(case.weights @ (flex.band.up_mw + flex.band.down_mw))


@pytest.mark.parametrize("row", TRADING, ids=[row["case"] for row in TRADING])
def test_offer_lies_between_its_bounds(row):
    case = case_of(row["case"])
    final = {int(storage): soc for storage, soc in row["options"]["final_soc_percent"].items()}
    options = row["options"] | {"final_soc_percent": final}
    weights = 20 * case.weights
    band = fa.offer(case.net, case.profiles, weights=weights, **options).band
    earnings = weights @ (band.up_mw + band.down_mw)
    value = earnings - np.dot(options.get("prices", np.zeros(len(band))), band.p_base_mw)
    # A rebound has a small price, and a baseline is chosen by a local search.
    allowed = 0.02 if {"windows", "prices"} & set(options) else 5e-4
    assert row["least"] - allowed * earnings <= value <= row["most"] + 1e-5 * abs(row["most"])


@rows("aggregate")
def test_band_under_forecast_error(row):
    case = case_of(row["case"])
    value = fa.aggregate(case.net, case.profiles, weights=case.weights, **row["options"]).value
    assert 0.9995 * row["least"] <= value <= (1 + 1e-5) * row["most"]


@rows("schedule")
def test_schedule(row):
    case = case_of(row["case"])
    cost = fa.schedule(case.net, case.profiles, **row["options"]).cost
    assert cost == pytest.approx(row["least"], rel=2e-4)
