"""Blocks, symmetry, prices and the fair share."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pandapower_flexagg as fa
from benchmarks import cases, grids
from benchmarks.sweep_grids import free_reactive_power
from tests.nets import NETWORKS, assert_valid, branch_off, busbar, feeder, frame, sgen, storage
from tests.offers.nets import battery, congested, powers, requested


@pytest.mark.parametrize("network", NETWORKS)
def test_a_battery_shares_its_energy_evenly(network):
    flex = fa.offer(*battery(efficiency=90.0), network=network)
    assert_allclose(flex.band.p_base_mw, 1)
    assert_allclose(flex.band.down_mw, 0.9 / 4, atol=2e-3)
    assert_allclose(flex.band.up_mw, 1 / 0.9 / 4, atol=2e-3)
    assert flex.objective == "reserve"
    assert flex.value == pytest.approx(0.9 + 1 / 0.9, abs=1e-4)


def test_symmetric():
    band = fa.offer(*battery(soc=30.0), symmetric=True, block=2).band
    assert (band.up_mw == band.down_mw).all()
    assert_allclose(band.up_mw, 0.15, atol=1e-3)


def test_prices_by_direction():
    net, profiles = battery()
    prices = frame({"up": [1, 1, 2, 2], "down": [3, 3, 0, 0]})
    flex = fa.offer(net, profiles, weights=prices, block="2h")
    assert_allclose(
        flex.band[["up_mw", "down_mw"]].T, [[0, 0, 0.5, 0.5], [0.5, 0.5, 0, 0]], 0, 1e-4
    )
    assert flex.value == pytest.approx(5, abs=1e-3)


@pytest.mark.parametrize(
    ("start", "periods", "lengths"),
    [
        ("2026-03-29", 92, [12, 16, 16, 16, 16, 16]),
        ("2026-10-25", 100, [20, 16, 16, 16, 16, 16]),
        ("2026-06-01 22:30", 27, [6, 16, 5]),
    ],
)
def test_blocks_follow_the_local_clock(start, periods, lengths):
    index = pd.date_range(start, periods=periods, freq="15min", tz="Europe/Berlin")
    net = busbar()
    sgen(net, 0, 200.0)
    sun = frame({0: 1.0 + np.arange(periods)}, index)
    up = fa.offer(net, {("sgen", "p_mw"): sun}, block="4h", network="dc").band.up_mw
    assert_allclose(up, np.repeat(1 + np.cumsum([0, *lengths[:-1]]), lengths), atol=1e-3)


def test_fair_sharing_costs_little_without_grid_limits():
    case = cases.build("feeder33-24-7-1-voltage")
    case.net.bus["min_vm_pu"] = 0.5
    case.net.bus["max_vm_pu"] = 1.5
    fair, equal = (
        fa.offer(case.net, case.profiles, block="4h", weights=each) for each in (None, np.ones(24))
    )
    assert 0.97 * equal.value <= fair.value <= 1.001 * equal.value
    assert fair.band.down_mw.min() > 0.5 * fair.band.down_mw.max()


@pytest.mark.parametrize(("network", "hours"), [("ac", None), ("socp", 1.5)])
def test_a_congested_day_has_an_offer(network, hours):
    net, profiles = congested(efficiency=92.0)
    flex = fa.offer(net, profiles, network=network, activation_hours=hours)
    assert (flex.band.down_mw.iloc[1:3] < 1e-4).all()
    assert (flex.band.up_mw.iloc[1:3] > 0.9).all()
    assert "line" in set(flex.limits.table[(flex.limits.step == 1) & (flex.limits.edge == "p_min")])
    assert fa.stress_test(net, flex, sequences=3).ok


def _reactive():
    net, profiles = feeder()
    free_reactive_power(net)
    return net, profiles


def _meshed_with_gen():
    case = grids.cigre_mv(meshed=True)
    pp.create_gen(case.net, 5, 0.3, 1.0, min_p_mw=0.0, max_p_mw=0.6, controllable=True)
    case.net.gen[["min_q_mvar", "max_q_mvar"]] = -8.0, 8.0
    return case.net, {key: each.iloc[10:14] for key, each in case.profiles.items()}


@pytest.mark.parametrize("hours", [None, 1.0])
@pytest.mark.parametrize("make", [feeder, _reactive, _meshed_with_gen])
def test_offers_hold_in_the_power_flow(make, hours):
    net, profiles = make()
    flex = fa.offer(net, profiles, activation_hours=hours)
    assert (flex.band[["up_mw", "down_mw"]] > 0.05).all(axis=None)
    report = fa.stress_test(net, flex, sequences=3)
    assert report.ok, report.violations


def test_reactive_power_does_not_move_for_its_losses():
    net = busbar()
    storage(net, branch_off(net, 0, r=8.0), min_q_mvar=-1.0, max_q_mvar=1.0)
    flex = fa.offer(net, step_hours=1.0)
    for share in (-1, 1):
        dispatch = fa.disaggregate(net, flex, requested(flex, [share]))
        assert powers(dispatch, "storage") == pytest.approx(share, abs=3e-2)  # less the losses
        assert powers(dispatch, "storage", "q_mvar") == pytest.approx(0, abs=1e-3)


def test_without_devices_there_is_no_reserve():
    net = busbar()
    pp.create_load(net, branch_off(net, 0), 1.0)
    with pytest.warns(UserWarning, match="controllable"):
        flex = fa.offer(net, step_hours=1.0, activation_hours=1)
    assert flex.value == 0
    assert_valid(net, fa.disaggregate(net, flex, flex.band.p_base_mw))


def test_the_final_charge_takes_from_downward_reserve():
    band = fa.offer(*battery(), final_soc_percent=40).band
    assert band.down_mw.sum() == pytest.approx(0.2, abs=1e-4)


def test_limits_name_the_block():
    net = busbar()
    sgen(net, 0, 2.0)
    limits = fa.offer(net, {("sgen", "p_mw"): frame({0: [1.0, 2.0]})}, block=2).limits
    upper = limits[limits.edge == "p_max"].set_index("step")
    assert upper.loc[1, ["table", "quantity"]].tolist() == ["offer", "block"]
    assert upper.loc[0, "table"] != "offer"


def test_out_of_time_still_gives_an_offer_and_says_so():
    net, profiles = feeder()
    flex = fa.offer(net, profiles, time_limit_s=1e-9)
    assert flex.value == 0
    assert "time_limit_s" in flex.notes[0]
    assert_valid(net, fa.disaggregate(net, flex, flex.band.p_base_mw))


def test_an_unsafe_baseline_is_refused():
    net, profiles = congested()
    net.line["max_i_ka"] *= 10
    day = fa.schedule(net, profiles)
    net.line["max_i_ka"] /= 10
    with pytest.raises(fa.InfeasibleError, match=r"(?s)baseline.*line 0"):
        fa.offer(net, profiles, baseline=day)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"block": "4"}, "block='4'"),
        ({"block": "90min"}, "no whole number of periods"),
        ({"block": 0}, "block=0"),
        ({"symmetric": "yes"}, "symmetric"),
        ({"activation_hours": -1}, "activation_hours"),
        ({"baseline": [1, 1, 1, 1]}, "must be a Dispatch"),
        ({"weights": frame({"up": [1, 1, 1, 1]})}, '"up" and "down"'),
        ({"weights": [0, 0, 0, 0]}, "zero in every period"),
    ],
)
def test_bad_keywords(options, message):
    with pytest.raises(fa.InputError, match=message):
        fa.offer(*battery(), **options)


def test_an_offer_has_no_upper_bound():
    net, profiles = battery()
    with pytest.raises(fa.InputError, match="this is an offer"):
        fa.upper_bound(net, fa.offer(net, profiles))


def test_the_plot_has_the_reserves_below_the_band():
    flex = fa.offer(*battery(), block=2)
    upper, lower = flex.plot().figure.axes
    assert "Baseline" in upper.get_legend_handles_labels()[1]
    assert lower.get_ylabel() == "Reserve (MW)"
    assert [text.get_text() for text in lower.texts] == ["0.25"] * 4


@pytest.mark.parametrize("call", [fa.schedule, fa.offer])
def test_running_out_of_time_gives_no_advice_for_bands(call):
    net, profiles = feeder()
    with pytest.raises(fa.SolverError, match="time_limit_s") as refusal:
        call(net, profiles, final_soc_percent=90, time_limit_s=1e-9)
    assert "band" not in str(refusal.value) and "method" not in str(refusal.value)


def test_an_offer_on_the_cone_says_that_it_took_the_power_flow():
    net, profiles = feeder()
    cone = fa.offer(net, profiles, network="socp")
    plain = fa.offer(net, profiles)
    assert cone.value == pytest.approx(plain.value)
    assert "the AC power flow itself was used" in cone.notes[0] and not plain.notes
