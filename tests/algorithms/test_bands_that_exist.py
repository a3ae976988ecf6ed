"""Where a feasible point is known, there is a band, and it is about as wide as the grid allows."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pandapower_flexagg as fa
from benchmarks.cases import fresh
from tests import nets
from tests.methods.checks import tune


def plant_on_a_long_line(x=0.96):
    net = nets.busbar()
    for start in (0, 1):
        nets.branch_off(net, start, r=1.6, x=x, mva=14.0)
    pp.create_load(net, 1, 1.0, 0.2)
    nets.sgen(net, 2, 5.0, min_q_mvar=-4.0, max_q_mvar=4.0)
    return net


def steered_imports(net, correction):
    """The imports at full and no output, with the plant's Q moved until `correction` vanishes."""
    imports = []
    for net.sgen["p_mw"] in (5.0, 0.0):
        for _ in range(6):
            pp.runpp(net, numba=False)
            net.sgen["q_mvar"] += correction(net)
        assert abs(correction(net)) < 1e-3 and abs(net.sgen.q_mvar[0]) < 4
        imports.append(net.res_ext_grid.p_mw[0])
    return imports


@pytest.fixture(scope="module")
def without_reactive_import():
    return steered_imports(plant_on_a_long_line(), lambda net: net.res_ext_grid.q_mvar[0])


@pytest.fixture(scope="module")
def at_constant_voltage():
    net = plant_on_a_long_line(x=2.0)
    return steered_imports(net, lambda net: 100 * (1.01 - net.res_bus.vm_pu[2]))


def assert_covers(net, flex, low, high):
    assert nets.width(flex)[0] >= 0.95 * (high - low)
    for share in (0.0, 0.3, 0.5, 1.0):
        nets.assert_valid(net, fa.disaggregate(net, flex, flex.band.p_min_mw + share * flex.value))


@pytest.mark.parametrize("network", ["ac", "socp"])
@pytest.mark.parametrize("window", [0.0, 0.01, 0.1])
def test_a_narrow_window_of_reactive_power_keeps_the_range(
    network, window, without_reactive_import
):
    net = plant_on_a_long_line()
    low, high = without_reactive_import
    net.ext_grid[["min_q_mvar", "max_q_mvar"]] = -window, window
    assert_covers(net, fa.aggregate(net, network=network), low, high)


@pytest.mark.parametrize("network", ["ac", "socp"])
@pytest.mark.parametrize("window", [1e-4, 2e-3])
def test_a_narrow_window_of_voltage_keeps_the_range(network, window, at_constant_voltage):
    net = plant_on_a_long_line(x=2.0)
    low, high = at_constant_voltage
    net.bus[["min_vm_pu", "max_vm_pu"]] = [[0.9, 1.1], [0.9, 1.1], [1.01 - window, 1.01 + window]]
    assert_covers(net, fa.aggregate(net, network=network), low, high)


def test_looser_voltage_limits_never_give_less_although_the_power_flow_diverges():
    widths = []
    for least in (0.95, 0.9, 0.7):
        net = fresh(pn.create_cigre_network_hv)
        net.bus["min_vm_pu"] = least
        widths.append((flex := fa.aggregate(net)).value)
        nets.assert_valid(net, fa.disaggregate(net, flex, flex.band.p_max_mw))
    assert widths[0] > 490
    assert (np.diff(widths) > -1e-3 * widths[0]).all()


@pytest.mark.parametrize("objective", ["width", "volume", "minimum"])
@pytest.mark.parametrize("network", nets.NETWORKS)
def test_a_safe_schedule_has_a_band_although_some_periods_cannot_open(network, objective):
    net = nets.busbar()
    bus = nets.branch_off(net, 0)
    pp.create_load(net, bus, 1.0)
    nets.sgen(net, bus)
    nets.storage(net, bus, soc=100.0, efficiency=90.0)  # it must end full, so it can offer nothing
    options = {"baseline": "schedule", "final_soc_percent": "initial", "objective": objective}
    profiles = {("sgen", "p_mw"): nets.frame({0: [0.0, 0.8, 0.0]})}
    profiles["sgen", "max_p_mw"] = profiles["sgen", "p_mw"]
    flex = nets.deliver(net, profiles, network=network, **options)
    assert flex.band.p_base_mw.tolist() == pytest.approx([1.0, 0.2, 1.0], abs=5e-3)
    assert nets.width(flex)[[0, 2]] == pytest.approx([0.0, 0.0], abs=1e-5)
    if objective != "minimum":  # which only the closed periods decide
        assert nets.width(flex)[1] == pytest.approx(0.8, abs=5e-3)
    assert any("no width" in note for note in flex.notes) == (objective == "volume")


def test_a_schedule_on_the_rating_circle_is_not_cut_off_by_its_polygon():
    net = nets.busbar()
    angle = np.pi / 32
    p = np.cos(angle)
    q = np.sin(angle)
    nets.sgen(net, nets.branch_off(net, 0), p, q_mvar=q, sn_mva=1.0, min_q_mvar=q, max_q_mvar=1.0)
    flex = nets.deliver(net, baseline="schedule")
    assert flex.band.p_min_mw.iloc[0] == pytest.approx(flex.band.p_base_mw.iloc[0], abs=1e-5)


@pytest.mark.parametrize(
    ("curtailable", "storage_mw", "storage_mwh", "exists"),
    [
        (True, 0.1, 9.0, True),
        (False, 0.8, 9.0, True),
        (False, 0.1, 9.0, False),
        (False, 0.8, 1.0, False),
    ],
    ids=["by curtailing", "by charging", "too weak in each period", "too small over the horizon"],
)
def test_a_decomposed_case_tells_whether_an_overload_can_be_relieved(
    monkeypatch, curtailable, storage_mw, storage_mwh, exists
):
    tune(monkeypatch, large_controls=0, decompose_from=0)
    net = nets.busbar()
    bus = nets.branch_off(net, 0, mva=1.0)
    nets.sgen(net, bus, 1.5, controllable=curtailable)
    nets.storage(net, bus, storage_mw, storage_mwh, soc=0.0, efficiency=95.0)
    profiles = {("sgen", "p_mw"): nets.frame({0: [1.5] * 3})}
    if exists:
        assert nets.deliver(net, profiles).value > 0.1
    else:
        with pytest.raises(fa.InfeasibleError, match="line 0 misses max_loading_percent"):
            fa.aggregate(net, profiles)
