"""Energy limits, drain and COP per period."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import pandapower_flexagg as fa
from tests.methods.checks import assert_ascending
from tests.nets import assert_valid, branch_off, busbar, frame, storage, zigzag
from tests.offers.nets import battery, powers

ORDER = ("envelope", "guarded", "rectangular", "enumeration", "two_stage", "outer")


def seeded(seed, periods=3):
    """A lossless battery and a heat store behind one line, and their data as (T, 2) arrays."""
    rng = np.random.default_rng(seed)
    net = busbar()
    bus = branch_off(net, 0, mva=1.5)
    storage(net, bus), storage(net, bus, min_p_mw=0.0)
    data = {
        "min_e_mwh": rng.uniform(0, 0.9, (periods, 2)),
        "max_e_mwh": rng.uniform(1.2, 2, (periods, 2)),
        "drain_mw": rng.uniform(0, [0.2, 1.0], (periods, 2)),
        "cop": rng.uniform(1, [1, 3], (periods, 2)),
    }
    profiles = {("storage", name): frame(dict(enumerate(each.T))) for name, each in data.items()}
    return net, profiles, data, rng.uniform(0.2, 1, periods)


def multistage_optimum(data, weights):
    """One program over the whole tree of edges. Its variables: the edges, then powers by node."""
    periods = len(weights)
    nodes = [path for depth in range(1, periods + 1) for path in product((0, 1), repeat=depth)]
    place = {path: 2 * periods + 2 * i for i, path in enumerate(nodes)}
    rows = []
    bounds = []

    def add(entries, bound):
        rows.append(np.zeros(2 * periods + 2 * len(nodes)))
        rows[-1][list(entries)] = list(entries.values())
        bounds.append(bound)

    for path in nodes:
        t = len(path) - 1
        here = place[path]
        way = 1 - 2 * path[-1]
        add({here: way, here + 1: way, path[-1] * periods + t: -way}, 0)
        add({t: 1, periods + t: -1}, 0)
        for sign, i in product((1, -1), (0, 1)):
            add({here: sign, here + 1: sign}, 1.5)
            gains = {place[path[: k + 1]] + i: sign * data["cop"][k, i] for k in range(t + 1)}
            limit = data["max_e_mwh" if sign > 0 else "min_e_mwh"][t, i]
            add(gains, sign * (limit - 1 + data["drain_mw"][: t + 1, i].sum()))
    cost = np.r_[weights, -weights, np.zeros(2 * len(nodes))]
    ranges = [(None, None)] * 2 * periods + [(-1, 1), (0, 1)] * len(nodes)
    return -linprog(cost, rows, bounds, bounds=ranges).fun


@pytest.mark.parametrize("seed", range(2))
def test_the_methods_keep_their_order_around_the_brute_force_optimum(seed):
    net, profiles, data, weights = seeded(seed)
    bands = {
        name: fa.aggregate(net, profiles, method=name, network="dc", weights=weights)
        for name in (*ORDER, "affine")
    }
    best = multistage_optimum(data, weights)
    assert bands["enumeration"].value == pytest.approx(best, rel=1e-5)
    assert_ascending(*(bands[name].value for name in ORDER))
    assert_ascending(bands["affine"].value, best, fa.upper_bound(net, bands["rectangular"]))
    for name in ("envelope", "rectangular", "enumeration", "affine"):
        dispatch = fa.disaggregate(net, bands[name], zigzag(bands[name], seed % 2))
        energy = 1 + np.cumsum(data["cop"] * powers(dispatch, "storage") - data["drain_mw"], 0)
        assert_allclose(powers(dispatch, "storage", "soc_percent"), 50 * energy, atol=1e-4)
        assert (energy >= data["min_e_mwh"] - 1e-6).all() and (
            energy <= data["max_e_mwh"] + 1e-6
        ).all()


@pytest.mark.parametrize("storage_model", ["general", "convex"])
def test_lossy_storages_hold_in_the_power_flow_and_through_a_restart(storage_model, tmp_path):
    net, profiles, data, _ = seeded(5)
    net.storage[["charge_efficiency_percent", "self_discharge_percent_per_day"]] = 90.0, 30.0
    flex = fa.aggregate(net, profiles, storage_model=storage_model, final_soc_percent=45)
    assert fa.stress_test(net, flex, sequences=2).ok
    assert (flex.soc_range["max_soc_percent"].to_numpy() <= 50 * data["max_e_mwh"] + 1e-6).all()
    dispatcher = fa.Dispatcher(net, flex)
    first = dispatcher.step(zigzag(flex)[0])
    dispatcher.save(tmp_path / "state.json")
    resumed = fa.Dispatcher.load(net, tmp_path / "state.json")
    resumed.step(zigzag(flex)[1], soc_percent=powers(first, "storage", "soc_percent"))
    assert_valid(net, resumed.dispatch)
    assert fa.stress_test(net, resumed.reaggregate(), sequences=2).ok


def test_validation_counts_the_drain_and_the_limits_of_each_period():
    net, profiles = battery(2)
    profiles["storage", "min_e_mwh"] = frame({0: [0.0, 0.7]})
    net.storage["drain_mw"] = 0.25
    day = fa.schedule(net, profiles)
    assert powers(day, "storage").sum() == pytest.approx(0.2, abs=1e-5)
    assert_valid(net, day)
    net.storage["drain_mw"] = 0.3
    found = fa.validate(net, day).violations.query("quantity == 'e_mwh'")
    assert_allclose(found[["step", "value", "limit"]], [[1, 0.6, 0.7]], atol=1e-5)


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        ("max_e_mwh", [2, 3], "step 1: the profile must lie from 0 to the table's max_e_mwh"),
        ("min_e_mwh", [-1, 0], "step 0: the profile must lie"),
        ("cop", [3, 3], "only for a storage that cannot discharge"),
        ("cop", [0, 1], "above 0"),
        ("drain_mw", [np.inf, 0], "finite"),
    ],
)
def test_bad_profiles(column, values, message):
    net, _ = battery()
    with pytest.raises(fa.InputError, match=f"column {column}: .*{message}"):
        fa.aggregate(net, {("storage", column): frame({0: values})})
