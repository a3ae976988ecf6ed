"""Elements that hold a voltage, from the band to the power flow."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pandapower_flexagg as fa
from benchmarks.cases import fresh
from tests.nets import deliver, feeder, frame, line, storage, width

FREE = {"controllable": True, "min_p_mw": 0.0, "max_p_mw": 1.5}


def q_range(least, most):
    return {"min_q_mvar": least, "max_q_mvar": most}


GENS = {
    "fixed": [(2, {"controllable": False, "scaling": 0.5})],
    "q_limits": [(2, FREE | q_range(-0.5, 0.8))],
    "sn_mva": [(2, FREE | {"sn_mva": 1.6})],
    "two_on_a_bus": [(2, FREE | q_range(-0.2, 0.6)), (2, FREE | q_range(-0.5, 0.3))],
    "two_rated_on_a_bus": [(2, FREE | {"sn_mva": 1.6}), (2, FREE | {"sn_mva": 0.8})],
    "limited_beside_fixed": [(2, FREE | q_range(-0.2, 0.3)), (2, {"controllable": False})],
    "two_buses": [(1, FREE | q_range(-2.0, 2.0)), (3, FREE | q_range(-1.0, 1.0))],
    "on_the_slack_bus": [(0, FREE)],
    "limited_on_the_slack_bus": [(0, FREE | q_range(-0.1, 0.42) | {"sn_mva": 1.55})],
}


def with_gens(name):
    net, profiles = feeder()
    for bus, columns in GENS[name]:
        pp.create_gen(net, bus, 0.5, 1.0, **columns)
    return net, profiles


@pytest.mark.parametrize("name", GENS)
def test_gens_deliver_both_edges(name):
    net, profiles = with_gens(name)
    flex = deliver(net, profiles)
    assert (width(flex) > 0.5).all()


@pytest.mark.parametrize("name", ["two_on_a_bus", "limited_beside_fixed"])
def test_reported_reactive_power_is_runpps(name):
    net, profiles = with_gens(name)
    flex = fa.aggregate(net, profiles)
    dispatch = fa.disaggregate(net, flex, flex.band.p_min_mw)
    dispatch.apply(net, 1)
    pp.runpp(net, numba=False, enforce_q_lims=False)
    reported = dispatch.profiles["gen", "q_mvar"].iloc[1]
    assert reported.sum() == pytest.approx(net.res_gen.q_mvar.sum(), abs=1e-5)
    if name != "limited_beside_fixed":
        np.testing.assert_allclose(reported, net.res_gen.q_mvar, atol=1e-5)


@pytest.mark.parametrize("network", ["socp", "lindistflow", "dc"])
def test_gens_in_the_other_models(network):
    assert (width(deliver(*with_gens("q_limits"), network=network)) > 0.5).all()


def test_a_gen_with_little_reactive_power_in_a_mesh_survives_stress():
    net, profiles = with_gens("q_limits")
    line(net, 0, 3, r=6.0, x=3.0, mva=1.0)
    report = fa.stress_test(net, fa.aggregate(net, profiles), sequences=3)
    assert report.ok, report.violations.to_string()


def test_gen_on_the_slack_bus_adds_its_whole_range():
    without = fa.aggregate(*feeder())
    flex = fa.aggregate(*with_gens("on_the_slack_bus"))
    assert flex.value == pytest.approx(without.value + 3 * 1.5, rel=1e-3)


@pytest.mark.parametrize("maker", [pn.case5, pn.case9, pn.case30], ids=lambda f: f.__name__)
def test_transmission_cases(maker):
    net = fresh(maker)
    if maker is pn.case5:
        net.ext_grid["max_q_mvar"] = 200.0  # with every gen held at 1 pu it supplies 184 Mvar
    if maker is pn.case30:
        net.line["max_loading_percent"] = 130.0
    assert width(deliver(net))[0] > 20


def test_storages_in_a_transmission_grid_survive_stress():
    net = fresh(pn.case9)
    net.ext_grid[["min_p_mw", "max_p_mw"]] = -500.0, 500.0
    for bus in 4, 6, 8:
        storage(net, bus, 80.0, 150.0, efficiency=92.0)
    profiles = {("load", "p_mw"): frame({0: [90, 60, 120]})}
    report = fa.stress_test(net, fa.aggregate(net, profiles), sequences=3)
    assert report.ok, report.violations.to_string()
