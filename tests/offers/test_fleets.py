"""The cheapest day of many batteries, against plain linear and mixed-integer programs."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import pandapower_flexagg as fa
from tests.nets import branch_off, busbar, frame, sgen, storage


def _fleet(periods, seed, **import_limits):
    """120 home batteries, a third full, beside a load with an evening peak of 0.6 MW."""
    rng = np.random.default_rng(seed)
    net = busbar()
    net.ext_grid = net.ext_grid.assign(**import_limits)
    pp.create_load(net, 0, 0.0)
    power = rng.uniform(0.004, 0.01, 120)
    capacity = rng.uniform(0.01, 0.02, 120)
    limits = {"min_p_mw": -power, "max_p_mw": power, "controllable": True}
    pp.create_storages(net, [0] * 120, 0.0, capacity, soc_percent=35.0, **limits)
    index = pd.date_range("2026-02-01", "2026-02-02", periods + 1)[:-1]
    load = 0.25 + 0.35 * np.exp(-(((index.hour.to_numpy() - 18) / 2) ** 2))
    return net, {("load", "p_mw"): frame({0: load}, index)}


def _flat_import(net, profiles):
    """The batteries can flatten the day, so its least peak is its mean, with what they gain."""
    return profiles["load", "p_mw"][0].mean() + 0.15 * net.storage.max_e_mwh.sum() / 24


def test_a_tight_cap_on_the_import_is_met_and_a_tighter_one_refused():
    net, profiles = _fleet(96, 1)
    least = _flat_import(net, profiles)
    net.ext_grid["max_p_mw"] = 1.005 * least
    day = fa.schedule(net, profiles, final_soc_percent=50)
    assert day.setpoints_mw.max() < 1.005 * least + 1e-5
    assert day.profiles["storage", "soc_percent"].iloc[-1].min() > 49.999
    net.ext_grid["max_p_mw"] = 0.995 * least
    with pytest.raises(fa.InfeasibleError, match="final_soc_percent"):
        fa.schedule(net, profiles, final_soc_percent=50)


@pytest.mark.parametrize("seed", [2, 3])
def test_an_island_runs_its_generator_flat(seed):
    net, profiles = _fleet(24, seed, min_p_mw=0.0, max_p_mw=0.0)
    pp.create_poly_cost(net, sgen(net, 0, 1.2, p_mw=0.0), "sgen", 0.0, cp2_eur_per_mw2=80.0)
    day = fa.schedule(net, profiles, prices=np.zeros(24), final_soc_percent=50)
    power = day.profiles["sgen", "p_mw"][0]
    assert power.to_numpy() == pytest.approx(_flat_import(net, profiles), rel=2e-3)


def _least_bill(prices, capacity):
    """Of a half-full battery of 1 MW that keeps 88 % each way. Variables: in, out, charging."""
    count = len(prices)
    so_far = np.tri(count)
    each = np.eye(count)
    none = np.zeros((count, count))
    constraints = [
        LinearConstraint(np.c_[0.88 * so_far, -so_far / 0.88, none], -capacity / 2, capacity / 2),
        LinearConstraint(np.c_[each, none, -each], ub=0.0),
        LinearConstraint(np.c_[none, each, each], ub=1.0),
    ]
    whole = np.repeat([0, 0, 1], count)
    costs = np.r_[prices, -prices, 0 * prices]
    return milp(costs, constraints=constraints, integrality=whole, bounds=Bounds(0, 1)).fun


@pytest.mark.parametrize("capacities", [[2.0], [1.5, 2.0, 3.1] * 3])
def test_batteries_earn_what_negative_prices_allow(capacities):
    prices = np.r_[70:10:-10, -5.0, -30, -80, -160, -210, -240, -170, -60, -15, 20:110:10]
    net = busbar()
    bus = branch_off(net, 0, r=0.001, x=0.001)
    for capacity in capacities:
        storage(net, bus, 1.0, capacity, efficiency=88.0)
    pp.create_load(net, bus, 0.0)
    day = fa.schedule(net, {("load", "p_mw"): frame({0: np.full(24, 0.3)})}, prices=prices)
    least = {capacity: _least_bill(prices, capacity) for capacity in set(capacities)}
    bills = prices @ day.profiles["storage", "p_mw"].to_numpy()
    assert bills == pytest.approx([least[capacity] for capacity in capacities], rel=1e-3)
