"""The short cuts for large schedules and offers, taken on small ones by lowering the thresholds."""

import numpy as np
import pandas as pd
import pytest

import pandapower_flexagg as fa
from benchmarks.cases import build
from tests.methods.checks import follow, hard_sequences, tune
from tests.nets import assert_valid, branch_off, busbar, frame, sgen
from tests.offers.nets import powers, requested

DECOMPOSED = {"large_controls": 0, "large_states": 0, "decompose_from": 0}
IN_GROUPS = DECOMPOSED | {"groups_from": (0, 0), "group_size": 8}
LEAST_SHARE = 0.98  # of the reserve that is found without the short cuts
PRICES = [60.0, 20.0, 90.0, 35.0, 120.0, 70.0]


def small_and_large(monkeypatch, thresholds, call):
    small = call()
    tune(monkeypatch, **thresholds)
    return small, call()


def final_soc(dispatch):
    return dispatch.profiles["storage", "soc_percent"].iloc[-1]


@pytest.mark.parametrize(
    ("name", "thresholds"),
    [("feeder33-6-24-1-thermal", DECOMPOSED), ("feeder33-6-24-1-voltage", IN_GROUPS)],
    ids=["decomposed", "in groups"],
)
def test_a_priced_schedule_is_safe_and_nearly_as_cheap(monkeypatch, name, thresholds):
    case = build(name)
    idle = fa.schedule(case.net, case.profiles, final_soc_percent="initial")
    small, large = small_and_large(
        monkeypatch,
        thresholds,
        lambda: fa.schedule(case.net, case.profiles, prices=PRICES, final_soc_percent="initial"),
    )
    assert not large.setpoints_mw.equals(small.setpoints_mw), "no short cut was taken"
    assert_valid(case.net, large)
    assert (final_soc(large) >= case.net.storage.soc_percent - 1e-3).all()
    most_saving = PRICES @ (idle.setpoints_mw - small.setpoints_mw)
    saving = PRICES @ (idle.setpoints_mw - large.setpoints_mw)
    assert saving >= 0.99 * most_saving > 0


def test_a_schedule_moves_no_more_than_an_overload_needs(monkeypatch):
    net, profiles = street_of_cars()
    small, large = small_and_large(monkeypatch, DECOMPOSED, lambda: fa.schedule(net, profiles))
    assert_valid(net, large)
    planned = profiles["storage", "p_mw"].to_numpy()
    least_moved = np.abs(powers(small, "storage") - planned).sum()
    assert least_moved > 0.1
    assert np.abs(powers(large, "storage") - planned).sum() == pytest.approx(least_moved, rel=0.01)


@pytest.mark.parametrize(
    ("name", "thresholds"),
    [("feeder33-6-4-5-voltage", DECOMPOSED), ("feeder33-6-24-1-thermal", IN_GROUPS)],
    ids=["decomposed", "in groups"],
)
def test_an_offer_is_followed_and_keeps_most_of_its_value(monkeypatch, name, thresholds):
    case = build(name)
    options = {"weights": case.weights, "block": 2}
    small, large = small_and_large(
        monkeypatch, thresholds, lambda: fa.offer(case.net, case.profiles, **options)
    )
    assert not large.band.equals(small.band), "no short cut was taken"
    assert large.value >= 0.93 * small.value > 0
    for sides in hard_sequences(6)[:4]:
        follow(case, large, sides)


@pytest.mark.parametrize(
    "options",
    [{"activation_hours": 2}, {"forecast_error": {"load": 0.02, "sgen": 0.1}}],
    ids=["budget", "forecast error"],
)
def test_a_decomposed_offer_survives_stress(monkeypatch, options):
    case = build("feeder33-4-4-5-voltage")
    small, large = small_and_large(
        monkeypatch, DECOMPOSED, lambda: fa.offer(case.net, case.profiles, **options)
    )
    assert not large.band.equals(small.band), "no short cut was taken"
    assert large.value >= LEAST_SHARE * small.value > 0
    report = fa.stress_test(case.net, large, sequences=3)
    assert report.ok, report.violations


def street_of_cars():
    """Eight cars arrive together behind a cable for five. Half of them have room for more."""
    net = busbar()
    bus = branch_off(net, 0, mva=0.5)
    sgen(net, bus, 0.1)
    profiles = {("sgen", "p_mw"): frame({0: [0.0, 0.05, 0.1, 0.1, 0.05, 0.0]})}
    stays = pd.DataFrame({"energy_mwh": 0.2, "max_energy_mwh": [0.2, 0.3] * 4})
    stays = stays.assign(bus=bus, max_p_mw=0.1, arrival="2026-06-01", departure="2026-06-01 06:00")
    fa.add_vehicles(net, profiles, stays)
    return net, profiles


def test_a_fleet_is_charged_nearly_as_cheaply(monkeypatch):
    net, profiles = street_of_cars()
    small, large = small_and_large(
        monkeypatch, DECOMPOSED, lambda: fa.schedule(net, profiles, prices=PRICES)
    )
    assert_valid(net, large)
    assert (powers(large, "storage").sum(axis=0) >= 0.2 - 1e-5).all()
    assert large.cost == pytest.approx(small.cost, rel=0.01)


def test_a_fleet_keeps_most_of_its_offer_and_leaves_charged(monkeypatch):
    net, profiles = street_of_cars()
    small, large = small_and_large(monkeypatch, DECOMPOSED, lambda: fa.offer(net, profiles))
    assert large.value >= LEAST_SHARE * small.value > 0
    for shares in ([-1] * 6, [1] * 6, [1, -1] * 3):
        dispatch = fa.disaggregate(net, large, requested(large, shares))
        assert_valid(net, dispatch)
        assert (powers(dispatch, "storage").sum(axis=0) >= 0.2 - 1e-5).all()


def test_many_cars_with_a_fixed_demand_stay_on_the_baseline(monkeypatch):
    net, profiles = street_of_cars()
    tune(monkeypatch, large_states=0)
    flex = fa.offer(net, profiles)
    assert "The 4 storages with a fixed need" in flex.notes[0]
    assert not fa.offer(net, profiles, network="dc").exact
    dispatch = fa.disaggregate(net, flex, requested(flex, [1] * 6))
    assert_valid(net, dispatch)
    moved = np.abs(powers(dispatch, "storage") - powers(flex.baseline, "storage")).sum(axis=0)
    assert moved[::2].max() < 1e-5 < 0.1 < moved[1::2].sum()


def test_a_decomposed_offer_is_not_called_exact(monkeypatch):
    case = build("feeder33-6-24-1-thermal")
    small, large = small_and_large(
        monkeypatch, DECOMPOSED, lambda: fa.offer(case.net, case.profiles, network="dc")
    )
    assert small.exact
    assert not large.exact
    assert "cut short" in large.notes[0]
