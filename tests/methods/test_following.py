"""A guaranteed band is followed, whatever is asked and without knowing what comes next."""

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_array_equal

from benchmarks.cases import build
from benchmarks.grids import random_grid
from pandapower_flexagg.results.flexibility import promise_of
from tests.methods.checks import (
    GUARANTEED,
    NOISE,
    aggregate,
    every_sequence,
    follow,
    hard_sequences,
    widths,
)


@pytest.mark.parametrize(
    ("method", "seed", "network"),
    [
        *((method, 1, "dc") for method in GUARANTEED),
        ("affine", 4, "socp"),
    ],
)
def test_every_edge_sequence_is_followed_and_beginnings_agree(method, seed, network):
    storages = 1 if method == "single_storage" else 2
    case = random_grid(seed, storages=storages, periods=3, meshed=network == "dc")
    flex = aggregate(case, method, network)
    first_seen = {}
    assert widths(flex).min() > 100 * NOISE  # or else all sequences would be the same
    for sides in every_sequence(3):
        profiles = follow(case, flex, sides).profiles
        for period, row in enumerate(np.hstack(list(profiles.values()))):
            assert_array_equal(row, first_seen.setdefault(sides[: period + 1], row))


@pytest.mark.parametrize(
    ("method", "seed", "network"),
    [("guarded", 5, "dc"), ("envelope", 6, "lindistflow"), ("rectangular", 7, "socp")],
)
def test_general_storages_stay_in_their_range(method, seed, network):
    case = random_grid(seed, storages=3, periods=5, meshed=network == "dc")
    flex = aggregate(case, method, network, "general")
    for positions in [*hard_sequences(5)[1:4], np.random.default_rng(seed).uniform(size=5)]:
        soc = follow(case, flex, positions).profiles["storage", "soc_percent"]
        assert (soc >= flex.soc_range["min_soc_percent"] - 100 * NOISE).all(axis=None)
        assert (soc <= flex.soc_range["max_soc_percent"] + 100 * NOISE).all(axis=None)


@pytest.mark.parametrize(
    ("name", "network"), [("feeder33-6-4-5-voltage", "lindistflow"), ("mesh5-6-4-0", "dc")]
)
def test_costs_that_drive_storages_into_mixed_corners(name, network):
    case = build(name)
    rng = np.random.default_rng(0)
    flex = aggregate(case, network=network)
    pp.create_poly_costs(case.net, case.net.storage.index, "storage", cp1_eur_per_mw=0.0)
    for _ in range(4):
        case.net.poly_cost["cp1_eur_per_mw"] = rng.uniform(-50, 50, len(case.net.storage))
        follow(case, flex, np.r_[rng.uniform(0.3, 0.7, 2), rng.integers(2, size=4)])


def test_interpolating_dispatch_follows_an_envelope_band():
    case = random_grid(2, storages=2, periods=4, meshed=True)
    flex = aggregate(case, "envelope")
    for positions in [*hard_sequences(4)[:2], [0.3, 1, 0.6, 0]]:
        follow(case, flex, positions, policy="interpolate")


def test_widened_envelopes_still_hold_the_confirmed_points():
    """Behind a full line, even a few hundredths of a watt per storage add up to a refused step."""
    case = build("feeder33-24-33-1")
    promise = promise_of(aggregate(case, "envelope"))
    plan = promise.plan
    powers = promise.points[:, :, : len(case.net.storage)]
    assert np.maximum(plan.floor - powers, powers - plan.ceiling).max() < 1e-8
