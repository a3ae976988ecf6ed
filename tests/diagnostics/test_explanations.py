"""Why there is no band, and what limits one, against values worked out by hand."""

import numpy as np
import pandapower as pp
import pytest

import pandapower_flexagg as fa
from tests.adapter.nets import assert_unchanged, snapshot
from tests.nets import HOURS, NETWORKS, branch_off, busbar, frame, sgen, storage


def site(loads, **line):
    """A load at the end of one line, by default almost lossless and rated 2 MVA."""
    net = busbar()
    pp.create_load(net, branch_off(net, 0, **{"r": 1e-3, "x": 1e-3, "mva": 2.0} | line), 0.0)
    return net, {("load", "p_mw"): frame({0: loads})}


def refusal(net, profiles, **options):
    before = snapshot(net)
    with pytest.raises(fa.InfeasibleError) as error:
        fa.aggregate(net, profiles, **options)
    assert_unchanged(net, before)
    return str(error.value), error.value.violations


def places(violations):
    return violations[["step", "table", "element", "quantity"]].to_numpy().tolist()


@pytest.mark.parametrize("network", NETWORKS)
def test_overloaded_line(network):
    net, profiles = site([1.0, 3.0, 1.0])
    sgen(net, 1, 0.5)
    text, found = refusal(net, profiles, network=network)
    assert places(found) == [[1, "line", 0, "max_loading_percent"]]
    np.testing.assert_allclose(found[["value", "limit", "miss"]], [[125, 100, 25]], atol=0.01)
    assert "line 0" in text
    assert str(HOURS[1]) in text


@pytest.mark.parametrize("network", ["ac", "socp", "lindistflow"])
def test_low_voltage(network):
    net, profiles = site([1.0, 1.0, 3.0], r=20.0, mva=50.0)
    sgen(net, 1, 0.5)
    _, found = refusal(net, profiles, network=network)
    assert places(found) == [[2, "bus", 1, "min_vm_pu"]]
    drop = 2.5 * 20 / 20**2
    exact = 0.5 + (0.25 - drop) ** 0.5
    linear = (1 - 2 * drop) ** 0.5
    assert found.value[0] == pytest.approx(linear if network == "lindistflow" else exact, abs=1e-3)


def test_overloaded_transformer():
    net = busbar()
    low = pp.create_bus(net, 0.4)
    pp.create_transformer(net, 0, low, "0.4 MVA 20/0.4 kV", index=7)
    pp.create_load(net, low, 0.5, controllable=True, min_p_mw=0.5, max_p_mw=0.6)
    _, found = refusal(net, None)
    pp.runpp(net, numba=False)
    assert places(found) == [[0, "trafo", 7, "max_loading_percent"]]
    assert found.value[0] == pytest.approx(net.res_trafo.loading_percent[7], abs=0.01)


def test_storage_that_cannot_cover_the_whole_peak():
    net, profiles = site([2.0, 2.6, 2.6])
    storage(net, 1, 1.0, 1.0, 100.0)
    _, found = refusal(net, profiles)
    assert set(found.table) == {"line"}
    assert found.miss.sum() == pytest.approx(100 * 0.2 / 2, abs=0.01)


def test_ext_grid_limit():
    net, profiles = site([1.0, 1.8, 1.0])
    sgen(net, 1, 0.2)
    net.ext_grid["max_p_mw"] = 1.5
    _, found = refusal(net, profiles)
    assert places(found) == [[1, "ext_grid", 0, "max_p_mw"]]
    assert found.miss[0] == pytest.approx(0.1, abs=1e-4)


def test_load_beyond_voltage_collapse():
    net, profiles = site([1.0, 30.0, 1.0], r=20.0)
    sgen(net, 1, 0.5)
    text, _ = refusal(net, profiles)
    assert str(HOURS[1]) in text
    assert str(HOURS[0]) not in text


def test_self_discharge_below_the_least_energy():
    net, profiles = site([1.0, 1.0, 1.0])
    loss = {"self_discharge_percent_per_day": 100 * (1 - 0.9**24)}
    storage(net, 1, 1.0, 2.0, 50.0, min_e_mwh=0.8, max_p_mw=0.0, **loss)
    _, found = refusal(net, profiles)
    assert places(found) == [[2, "storage", 0, "min_e_mwh"]]
    assert found.miss[0] == pytest.approx(0.8 - 0.9**3, abs=1e-5)


@pytest.mark.parametrize("network", ["ac", "dc"])
def test_baseline_out_of_reach(network):
    net, profiles = site([1.0, 1.0, 1.0])
    sgen(net, 1, 0.5)
    text, found = refusal(net, profiles, baseline=[0.8, 0.2, 1.0], network=network)
    assert places(found) == [[1, "ext_grid", 0, "baseline"]]
    assert found.miss[0] == pytest.approx(0.3, abs=1e-4)
    assert "baseline" in text


def test_schedule_that_drains_a_storage():
    net, profiles = site([1.0, 1.0, 1.0])
    storage(net, 1, 1.0, 2.0, 50.0, p_mw=-0.4)
    _, found = refusal(net, profiles, baseline="schedule")
    assert places(found) == [[2, "storage", 0, "min_e_mwh"]]
    assert found.miss[0] == pytest.approx(0.2, abs=1e-4)


def test_final_charge_out_of_reach():
    net, profiles = site([1.0, 1.0, 1.0])
    storage(net, 1, 0.2, 2.0, 50.0, efficiency=90.0, index=4)
    text, found = refusal(net, profiles, final_soc_percent=90)
    assert places(found) == [[2, "storage", 4, "final_soc_percent"]]
    assert found.miss[0] == pytest.approx(1.8 - (1 + 3 * 0.18), abs=1e-4)
    assert "storage 4" in text


@pytest.mark.parametrize("network", ["ac", "dc"])
def test_limits_name_the_line_or_else_the_devices(network):
    net, profiles = site([0.5, 2.5])
    sgen(net, 1, 3.0)
    limits = fa.aggregate(net, profiles, network=network).limits
    assert limits[["step", "edge", "table", "quantity", "limit"]].to_numpy().tolist() == [
        [0, "p_min", "line", "max_loading_percent", 100.0],
        [0, "p_max", "sgen", "min_p_mw", 0.0],
        [1, "p_min", "sgen", "max_p_mw", 3.0],
        [1, "p_max", "line", "max_loading_percent", 100.0],
    ]


def test_limits_name_the_bus_and_the_storage_energy():
    net, _ = site([0.0], r=20.0, mva=50.0)
    storage(net, 1, 5.0, 10.0, 5.0)
    limits = fa.aggregate(net).limits.set_index("edge")
    assert limits.loc["p_min", ["table", "quantity"]].tolist() == ["storage", "min_e_mwh"]
    assert limits.loc["p_max", ["table", "element", "limit"]].tolist() == ["bus", 1, 0.9]
