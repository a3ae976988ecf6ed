"""Unusual branches, shunts and ext_grids, from the band to the power flow."""

import numpy as np
import pandapower as pp
import pytest

import pandapower_flexagg as fa
from tests.adapter.nets import feeder as feeder_with_gaps
from tests.adapter.nets import zoo
from tests.nets import (
    NETWORKS,
    branch_off,
    busbar,
    deliver,
    feeder,
    frame,
    line,
    sgen,
    storage,
    width,
)


def ward(net):
    pp.create_ward(net, 2, 0.1, 0.05, 0.2, 0.1)


def xward(net):
    pp.create_xward(net, 2, 0.1, 0.05, 0.1, 0.02, 1.0, 8.0, 1.0)


def shunts(net):
    pp.create_shunt(net, 3, -0.2, p_mw=0.02, step=2, max_step=2)
    pp.create_shunt(net, 0, 0.3, p_mw=0.05)


def impedance(net):
    bus = pp.create_bus(net, 20.0)
    pp.create_impedance(net, 1, bus, 0.02, 0.04, 5.0, 0.025, 0.05)
    storage(net, bus, 1.0, 3.0)


def trafo3w(net):
    high = pp.create_bus(net, 110.0)
    low = pp.create_bus(net, 10.0)
    net.ext_grid["bus"] = high
    pp.create_transformer3w(net, high, 0, low, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w[["max_loading_percent", "shift_lv_degree"]] = 20.0, 150.0
    storage(net, low, 15.0, 90.0)


def tapped_trafo(net):
    low = pp.create_bus(net, 0.4)
    pp.create_transformer(net, 1, low, "0.4 MVA 20/0.4 kV", tap_pos=-1)
    storage(net, low, 1.0, 5.0)


def step_up_trafo(net):
    high = pp.create_bus(net, 110.0)
    pp.create_transformer(net, high, 1, "25 MVA 110/20 kV", tap_pos=2)
    sgen(net, high, 8.0)


ADDITIONS = ward, xward, shunts, impedance, trafo3w, tapped_trafo, step_up_trafo


@pytest.mark.parametrize("network", NETWORKS)
def test_all_elements_together(network):
    net, profiles = feeder()
    for add in ADDITIONS:
        add(net)
    assert (width(deliver(net, profiles, network=network)) > 0.5).all()


@pytest.mark.parametrize("network", ["ac", "dc"])
def test_phase_shifter_in_a_mesh(network):
    net, profiles = feeder()
    bus = branch_off(net, 0, mva=2.5)
    pp.create_transformer_from_parameters(
        net, bus, 3, 5.0, 20.0, 20.0, 0.5, 6.0, 2.0, 0.1, shift_degree=0.8
    )
    assert (width(deliver(net, profiles, network=network)) > 0.5).all()


def test_one_of_everything():
    net = zoo()
    net.gen["vm_pu"] = 1.07, 1.06
    net.bus["max_vm_pu"] = 1.15
    net.switch["in_ka"] = np.nan
    net.line["max_i_ka"] *= 10
    net.gen[["min_q_mvar", "max_q_mvar"]] = np.nan
    assert width(deliver(net))[0] > 2


def test_index_gaps():
    flex = deliver(feeder_with_gaps())
    np.testing.assert_allclose(flex.band.iloc[0], [0.3 - 0.5 - 1, 0.5 + 1], atol=0.01)


@pytest.mark.parametrize(("ext_grid", "network"), [([0, 1], "ac"), (0, "dc"), (1, "ac")])
def test_connected_ext_grids(ext_grid, network):
    net, profiles = feeder()
    pp.create_ext_grid(net, branch_off(net, 3, mva=1.5), vm_pu=1.002, max_p_mw=1.2, min_p_mw=-2.0)
    assert (width(deliver(net, profiles, ext_grid=ext_grid, network=network)) > 0.2).all()


def test_islands_add_up():
    net, profiles = feeder()
    root = pp.create_bus(net, 20.0)
    pp.create_ext_grid(net, root, index=5)
    storage(net, branch_off(net, root, mva=0.8), 1.0, 4.0)
    first, second, both = (
        fa.aggregate(net, profiles, ext_grid=choice).value for choice in (0, 5, [0, 5])
    )
    deliver(net, profiles, ext_grid=5)
    assert second == pytest.approx(4.0, rel=1e-2)
    assert both == pytest.approx(first + second, rel=2e-3)


def test_ext_grid_power_limits_are_the_edges():
    net, profiles = feeder()
    net.ext_grid[["min_p_mw", "max_p_mw"]] = 0.6, 1.2
    flex = deliver(net, profiles)
    np.testing.assert_allclose(flex.band, [[0.6, 1.2]] * 3, atol=1e-5)


@pytest.mark.parametrize(("limits", "network"), [((-1.0, 0.43), "socp"), ((0.41, 1.0), "ac")])
def test_ext_grid_reactive_limits_narrow_the_band(limits, network):
    net, profiles = feeder()
    free = fa.aggregate(net, profiles, network=network).value
    net.ext_grid[["min_q_mvar", "max_q_mvar"]] = limits
    assert 0 < deliver(net, profiles, network=network).value < free - 0.1


@pytest.mark.parametrize("network", ["ac", "socp"])
def test_voltage_profile_of_the_ext_grid(network):
    net = busbar()
    sgen(net, branch_off(net, 0, r=8.0, x=1e-3), 20.0)
    net.bus["max_vm_pu"] = 1.05
    vm = np.array([1.0, 1.04, 0.97])
    flex = deliver(net, {("ext_grid", "vm_pu"): frame({0: vm})}, network=network)
    exported = vm * (1.05 - vm) * 20**2 / 8
    assert (-flex.band.p_min_mw <= exported + 1e-3).all()
    np.testing.assert_allclose(-flex.band.p_min_mw, exported, rtol=1e-3 if network == "ac" else 0.1)


def test_parallel_lines_of_unequal_impedance():
    net, profiles = feeder()
    line(net, 3, 2, r=1.0, x=4.0, mva=0.4)
    deliver(net, profiles)


@pytest.mark.parametrize(
    ("limits", "at_least_power", "at_most_power"),
    [
        ((np.nan, 0.8), 0.0, 0.8),
        ((0.0, 0.5), 0.1, 0.5),
        ((0.15, np.nan), 0.15, 0.35),
        ((0.2, 0.2), 0.2, 0.2),
        ((0.0, 0.0), 0.0, 0.0),
    ],
)
def test_a_load_keeps_its_reactive_limits_and_its_whole_range(
    limits, at_least_power, at_most_power
):
    net = busbar()
    pp.create_load(net, branch_off(net, 0), 0.5, 0.2, controllable=True, min_p_mw=0, max_p_mw=2)
    net.load[["min_q_mvar", "max_q_mvar"]] = limits
    flex = fa.aggregate(net)
    for edge, expected in (("p_min_mw", (0, at_least_power)), ("p_max_mw", (2, at_most_power))):
        dispatch = fa.disaggregate(net, flex, flex.band[edge])
        powers = [dispatch.profiles["load", name].iloc[0, 0] for name in ("p_mw", "q_mvar")]
        assert powers == pytest.approx(expected, abs=1e-4)
        assert fa.validate(net, dispatch).ok
    net.load[["min_q_mvar", "max_q_mvar"]] = -1.0, at_most_power - 0.01
    assert fa.validate(net, dispatch).violations.quantity.tolist() == ["q_mvar"]


def test_a_loads_reactive_limit_can_have_a_profile():
    net = busbar()
    pp.create_load(net, branch_off(net, 0), 0.5, 0.2, controllable=True, min_p_mw=0, max_p_mw=2)
    flex = fa.aggregate(net, {("load", "max_q_mvar"): frame({0: [1e9, 0.5, 0.1]})})
    dispatch = fa.disaggregate(net, flex, flex.band.p_max_mw)
    np.testing.assert_allclose(dispatch.profiles["load", "q_mvar"][0], [0.8, 0.5, 0.1], atol=1e-4)
    assert fa.validate(net, dispatch).ok
