"""Least-cost dispatch, against optima worked out by hand or by search in runpp."""

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import minimize_scalar

import pandapower_flexagg as fa
from tests.nets import assert_valid, branch_off, busbar, sgen, storage


def follow(net, setpoint, **options):
    return fa.disaggregate(net, fa.aggregate(net, **options), [setpoint])


def powers(dispatch, table, column="p_mw"):
    return dispatch.profiles[table, column].iloc[0].to_numpy()


def plants(*schedule):
    net = busbar()
    for p_mw in schedule:
        sgen(net, 0, 2.0, p_mw=p_mw)
    return net


@pytest.mark.parametrize("network", ["ac", "dc"])
def test_merit_order_and_the_cost_of_a_quarter_hour(network):
    net = plants(1.0, 1.0, 1.0)
    pp.create_poly_costs(net, [0, 1, 2], "sgen", [30.0, 10.0, 20.0], cp0_eur=[4.0, 0.0, 0.0])
    pp.create_poly_cost(net, 0, "ext_grid", 7.0)
    pp.create_poly_cost(net, pp.create_load(net, 0, 2.0, scaling=0.5), "load", -3.0)
    dispatch = follow(net, -2.0, network=network, step_hours=0.25)
    np.testing.assert_allclose(powers(dispatch, "sgen"), [0, 2, 1], atol=1e-5)
    assert dispatch.cost == pytest.approx((4 + 20 + 20 - 14 - 3) / 4, abs=1e-4)


@pytest.mark.parametrize("network", ["ac", "dc"])
def test_quadratic_costs_meet_at_one_marginal_price(network):
    net = plants(2.0, 0.0)
    pp.create_poly_costs(net, [0, 1], "sgen", [10.0, 12.0], cp2_eur_per_mw2=[3.0, 1.0])
    dispatch = follow(net, -2.0, network=network)
    np.testing.assert_allclose(powers(dispatch, "sgen"), [0.75, 1.25], atol=1e-4)
    assert dispatch.cost == pytest.approx(7.5 + 3 * 0.75**2 + 15 + 1.25**2, abs=1e-4)


def test_costs_of_loads_and_storages_are_on_their_own_sign():
    net = busbar()
    pp.create_load(net, 0, 1.0, controllable=True, min_p_mw=0.0, max_p_mw=3.0)
    storage(net, 0, 2.0, 10.0)
    pp.create_poly_cost(net, 0, "load", -8.0, cp2_eur_per_mw2=1.0, cp0_eur=5.0)
    pp.create_poly_cost(net, 0, "storage", 0.0, cp2_eur_per_mw2=3.0)
    dispatch = follow(net, 1.0)
    np.testing.assert_allclose(powers(dispatch, "load"), 1.75, atol=1e-4)
    np.testing.assert_allclose(powers(dispatch, "storage"), -0.75, atol=1e-4)
    assert dispatch.cost == pytest.approx(5 - 14 + 1.75**2 + 3 * 0.75**2, abs=1e-4)


def test_piecewise_costs_stop_at_the_kink():
    net = plants(0.0, 0.0)
    storage(net, 0, 1.0, 10.0)
    pp.create_pwl_cost(net, 0, "sgen", [[0, 0.5, 10], [0.5, 2, 40]])
    pp.create_poly_cost(net, 1, "sgen", 20.0)
    pp.create_pwl_cost(net, 0, "storage", [[-1, -0.25, -30], [-0.25, 0, -5], [0, 1, 5]])
    dispatch = follow(net, -2.0)
    np.testing.assert_allclose(powers(dispatch, "sgen"), [0.5, 1.25], atol=1e-5)
    np.testing.assert_allclose(powers(dispatch, "storage"), -0.25, atol=1e-5)
    assert dispatch.cost == pytest.approx(5 + 25 + 7.5, abs=1e-3)


def test_reactive_costs_of_a_device_and_the_ext_grid():
    net = busbar()
    pp.create_load(net, 0, 1.0, 1.0)
    sgen(net, 0, 1.0, min_q_mvar=-2.0, max_q_mvar=2.0)
    pp.create_poly_cost(net, 0, "sgen", 0.0, cq2_eur_per_mvar2=1.0)
    pp.create_poly_cost(net, 0, "ext_grid", 0.0, cq2_eur_per_mvar2=3.0)
    dispatch = follow(net, 0.5)
    np.testing.assert_allclose(powers(dispatch, "sgen", "q_mvar"), 0.75, atol=1e-4)
    assert dispatch.cost == pytest.approx(0.75, abs=1e-4)


@pytest.mark.parametrize("price", [None, 0.0, 25.0])
def test_without_a_cheaper_choice_all_leave_the_schedule_alike(price):
    net = plants(0.2, 1.0, 1.5)
    if price is not None:
        pp.create_poly_costs(net, [0, 1, 2], "sgen", price)
    dispatch = follow(net, -1.7)
    np.testing.assert_allclose(powers(dispatch, "sgen"), [0, 0.6, 1.1], atol=1e-4)
    assert dispatch.cost == pytest.approx(1.7 * (price or 0), abs=1e-4)


def test_a_tie_behind_a_cheaper_plant():
    net = plants(0.0, 1.0, 0.4)
    pp.create_poly_costs(net, [0, 1, 2], "sgen", [5.0, 9.0, 9.0])
    np.testing.assert_allclose(powers(follow(net, -3.0), "sgen"), [2, 0.8, 0.2], atol=1e-4)


def test_one_very_dear_plant_does_not_blur_the_cheap_ones():
    net = plants(1.0, 2.0, 0.0)
    pp.create_poly_costs(net, [0, 1, 2], "sgen", [1e4, 30.1, 30.0])
    np.testing.assert_allclose(powers(follow(net, -2.5), "sgen"), [0, 0.5, 2], atol=1e-4)


@pytest.mark.parametrize("square", [0.0, 0.05])
def test_losses_enter_the_optimum(square):
    """Two equally dear plants at the ends of unequal lines: the optimum is at neither's limit."""
    net = busbar()
    for ohms in 4.0, 12.0:
        sgen(net, branch_off(net, 0, r=ohms), 3.0, p_mw=0.0)
    pp.create_poly_costs(net, [0, 1], "sgen", 50.0, cp2_eur_per_mw2=square)
    dispatch = follow(net, -3.0)
    assert_valid(net, dispatch)

    def cost(first):
        exported = np.array([first, 3.0 - first])
        generated = exported + np.array([4.0, 12.0]) / 20**2 * exported**2
        return (50 * generated + square * generated**2).sum()

    best = minimize_scalar(cost, bounds=(0, 3), method="bounded").fun
    assert dispatch.cost == pytest.approx(best, rel=5e-4)


@pytest.mark.parametrize("network", ["ac", "dc"])
def test_a_congested_line_calls_on_the_dearer_plant(network):
    net = plants(0.0)
    sgen(net, branch_off(net, 0, r=1e-3, x=1e-3, mva=0.7), 2.0)
    pp.create_poly_costs(net, [0, 1], "sgen", [40.0, 10.0])
    dispatch = follow(net, -1.5, network=network)
    np.testing.assert_allclose(powers(dispatch, "sgen"), [0.8, 0.7], atol=1e-4)


@pytest.mark.parametrize("lost_load", [1e3, 1e5, 1e7])
def test_merit_order_of_cents_beside_the_price_of_lost_load(lost_load):
    net = busbar()
    load = pp.create_load(net, 0, 1.5, controllable=True, min_p_mw=1.0, max_p_mw=1.5)
    pp.create_poly_cost(net, load, "load", -lost_load)
    for price in (0.02, 0.01):
        pp.create_poly_cost(net, sgen(net, 0, p_mw=0.5), "sgen", price)
    dispatch = fa.disaggregate(net, fa.aggregate(net, network="dc"), [0.7])
    assert dispatch.profiles["sgen", "p_mw"].iloc[0].tolist() == pytest.approx([0, 0.8], abs=1e-4)
