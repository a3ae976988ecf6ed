"""`schedule` against values worked out by hand, brute force and pandapower."""

from itertools import product

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import pandapower_flexagg as fa
from tests.nets import NETWORKS, assert_valid, branch_off, busbar, feeder, frame, sgen
from tests.offers.nets import battery, congested, powers


@pytest.mark.parametrize("network", NETWORKS)
def test_a_safe_plan_is_kept(network):
    net, profiles = feeder()
    day = fa.schedule(net, profiles, network=network)
    assert (powers(day, "storage") == 0).all()
    assert (powers(day, "sgen") == profiles["sgen", "p_mw"][0]).all()
    assert len(net.res_flex_storage) == 6


@pytest.mark.parametrize("network", NETWORKS)
def test_the_least_energy_is_moved_and_ties_are_shared(network):
    net, profiles = congested()
    day = fa.schedule(net, profiles, network=network)
    moved = powers(day, "storage"), profiles["sgen", "p_mw"][0] - powers(day, "sgen")
    assert_allclose(moved, [[0, 0.5, 0.3, 0]] * 2, atol=2e-2)
    assert_allclose(day.setpoints_mw, [-0.5, -1, -1, 0], atol=2e-2)
    if network in ("ac", "socp"):
        assert_valid(net, day)


def test_cheapest_day_by_hand():
    net, profiles = battery(efficiency=90.0)
    day = fa.schedule(net, profiles, prices=[50, 10, 100, 60], network="dc")
    # 1.9 MWh give 1.71 MWh: 1 MW in the dearest hour, and the rest in the next.
    assert_allclose(powers(day, "storage"), [0, 1, -1, -0.71], atol=1e-4)
    assert day.cost == pytest.approx(50 + 20 + 0 + 60 * 0.29, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_negative_prices_waste_nothing_and_match_every_choice_of_signs(seed):
    prices = np.random.default_rng(seed).uniform(-100, 30, 5)
    net, profiles = battery(5, efficiency=80.0)
    day = fa.schedule(net, profiles, prices=prices, network="dc")
    best = np.inf
    for charging in map(np.array, product((True, False), repeat=5)):
        gains = np.tril(np.ones((5, 5))) * np.where(charging, 0.8, 1 / 0.8)
        bounds = [(0, 1) if each else (-1, 0) for each in charging]
        best = min(best, linprog(prices, np.r_[gains, -gains], np.ones(10), bounds=bounds).fun)
    assert day.cost == pytest.approx(prices.sum() + best, rel=1e-4)
    assert_valid(net, day)


@pytest.mark.parametrize("network", ["ac", "socp"])
def test_negative_prices_under_losses(network):
    net, profiles = feeder()
    day = fa.schedule(net, profiles, prices=[-40, 80, -90], network=network)
    assert ("storage", "p_charge_mw") not in day.profiles
    assert day.cost == pytest.approx(day.setpoints_mw @ [-40, 80, -90])
    assert day.cost < fa.schedule(net, profiles).setpoints_mw @ [-40, 80, -90] - 200
    assert_valid(net, day)


@pytest.mark.parametrize("price", [30.0, 62.0])
def test_one_ac_period_costs_what_runopp_finds(price):
    net = pn.case33bw()
    net.poly_cost = net.poly_cost.iloc[:0]
    net.bus["min_vm_pu"] = 0.95
    net.bus["max_vm_pu"] = 1.02
    for bus, cost in ((17, 60.0), (32, 70.0), (24, 55.0)):
        row = sgen(net, bus, 1.5, min_q_mvar=-0.3, max_q_mvar=0.3)
        pp.create_poly_cost(net, row, "sgen", cp1_eur_per_mw=cost, cp2_eur_per_mw2=2.0)
    day = fa.schedule(net, prices=[price], step_hours=1.0)
    assert_valid(net, day)
    pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=price)
    pp.runopp(net, numba=False)
    assert day.cost == pytest.approx(net.res_cost, rel=1e-3)


def test_final_charge():
    net, profiles = battery()
    day = fa.schedule(net, profiles, prices=[1, 2, 3, 4], final_soc_percent=80)
    assert powers(day, "storage", "soc_percent")[-1] == pytest.approx(80, abs=1e-3)


def test_no_safe_day_names_the_limit():
    net = busbar()
    pp.create_load(net, branch_off(net, 0, mva=1.0), 1.0)
    sgen(net, 1, 0.1)
    for call in (fa.schedule, fa.offer):
        with pytest.raises(fa.InfeasibleError, match=r"(?s)safe schedule.*line 0"):
            call(net, {("load", "p_mw"): frame({0: [0.5, 2.0]})})


def test_a_congested_schedule_is_a_baseline_for_aggregate():
    net, profiles = congested(efficiency=95.0)
    day = fa.schedule(net, profiles)
    band = fa.aggregate(net, profiles, baseline=day).band
    assert_allclose(band.p_base_mw, day.setpoints_mw)
    assert (band.up_mw + band.down_mw).sum() > 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prices": [1, 2]}, "prices.*4"),
        ({"prices": [1, 2, np.nan, 4]}, "prices"),
        ({"storage_model": "relaxed"}, "storage_model"),
    ],
)
def test_bad_keywords(options, message):
    with pytest.raises(fa.InputError, match=message):
        fa.schedule(*battery(), **options)
