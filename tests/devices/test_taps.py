"""Tap profiles and tap controllers, against pandapower's own."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose
from pandapower.control import ContinuousTapControl, DiscreteTapControl

import pandapower_flexagg as fa
from benchmarks.cases import fresh
from tests.nets import NETWORKS, assert_valid, branch_off, frame, sgen, storage, zigzag
from tests.offers.nets import requested


def _substation():
    net = fresh(pp.create_empty_network)
    hv = pp.create_bus(net, 110.0)
    mv = pp.create_bus(net, 20.0)
    pp.create_ext_grid(net, hv)
    pp.create_transformer(net, hv, mv, "25 MVA 110/20 kV")
    end = branch_off(net, mv, r=1.5, x=1.5, mva=20.0)
    net.bus["min_vm_pu"] = [0.8, 0.96, 0.96]
    net.bus["max_vm_pu"] = [1.2, 1.04, 1.04]
    pp.create_load(net, mv, 10.0, 4.0)
    sgen(net, end, 12.0)
    storage(net, end, 8.0, 24.0, efficiency=95.0)
    return net


def substation(kind="discrete"):
    """The upstream voltage and the load swing so far that no one position serves all hours."""
    net = fresh(_substation)
    if kind == "parallel":
        pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
        DiscreteTapControl(net, 1, 0.99, 1.01)
    if kind == "three windings":
        net.trafo["in_service"] = False
        tertiary = pp.create_bus(net, 10.0, min_vm_pu=0.9, max_vm_pu=1.1)
        pp.create_transformer3w(net, 0, 1, tertiary, "63/25/38 MVA 110/20/10 kV")
        DiscreteTapControl(net, 0, 0.99, 1.01, side="mv", element="trafo3w")
    elif kind == "continuous":
        ContinuousTapControl(net, 0, 1.0)
    elif kind != "none":
        DiscreteTapControl(net, 0, 0.99, 1.01)
    if kind == "short range":
        net.trafo[["tap_min", "tap_max"]] = -3, 2
    if kind == "low side":
        net.trafo["tap_side"] = "lv"
    return net, {
        ("ext_grid", "vm_pu"): frame({0: [1.06, 1.0, 0.96, 0.97]}),
        ("load", "p_mw"): frame({0: [4.0, 10.0, 14.0, 12.0]}),
        ("sgen", "p_mw"): frame({0: [12.0, 6.0, 0.0, 2.0]}),
    }


def taps(dispatch):
    return next(each for key, each in dispatch.profiles.items() if key[1] == "tap_pos")


def assert_controllers_agree(net, dispatch):
    """pandapower's controllers, starting where the last period left them, end at the positions."""
    net = deepcopy(net)
    (table,) = (key[0] for key in dispatch.profiles if key[1] == "tap_pos")
    for step, setpoint in enumerate(dispatch.setpoints_mw):
        last = net[table].tap_pos.copy()
        dispatch.apply(net, step)
        net[table]["tap_pos"] = last
        pp.runpp(net, run_control=True, numba=False)
        assert_allclose(net[table].tap_pos, taps(dispatch).iloc[step], atol=0.1)
        assert net.res_ext_grid.p_mw.sum() == pytest.approx(setpoint, abs=1e-3)


KINDS = ["discrete", "continuous", "parallel", "three windings", "short range", "low side"]


@pytest.mark.parametrize("kind", KINDS)
def test_bands_hold_under_the_controllers(kind):
    net, profiles = substation(kind)
    flex = fa.aggregate(net, profiles)
    report = fa.stress_test(net, flex, sequences=2)
    assert report.ok and flex.value > 25, report.violations
    dispatch = fa.disaggregate(net, flex, flex.band.mean(axis=1))
    assert np.ptp(taps(dispatch).to_numpy()) >= 5
    assert_controllers_agree(net, dispatch)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("continuous", {}),
        ("parallel", {"activation_hours": 2, "symmetric": True}),
        ("short range", {"forecast_error": {"load": 0.05, "sgen": 0.1}}),
    ],
)
def test_offers_hold_under_the_controllers(kind, options):
    net, profiles = substation(kind)
    flex = fa.offer(net, profiles, **options)
    assert_controllers_agree(net, flex.baseline)
    idle = fa.disaggregate(net, flex, flex.band.p_base_mw)
    assert (idle.profiles["storage", "p_mw"] == flex.baseline.profiles["storage", "p_mw"]).all(
        axis=None
    )
    report = fa.stress_test(net, flex, sequences=3)
    assert report.ok and flex.value > 10, report.violations
    small = fa.disaggregate(net, flex, requested(flex, [0.02, -0.1, 0, 0.3]))
    assert_valid(net, small)


def test_the_band_holds_for_the_highest_voltage_that_is_accepted():
    net, _ = substation()
    net.storage["in_service"] = False
    net.sgen[["p_mw", "max_p_mw"]] = 20.0
    flex = fa.aggregate(net, step_hours=1)
    # Without a transformer, from a busbar at the top of the deadband:
    plain = deepcopy(net)
    plain.controller = plain.controller[:0]
    plain.trafo = plain.trafo[:0]
    plain.ext_grid[["bus", "vm_pu"]] = 1, 1.01
    most = fa.aggregate(plain, step_hours=1).band.p_min_mw.item()
    assert 0 < flex.band.p_min_mw.item() - most < 0.05  # the transformer's losses


def test_a_measured_position_carries_over_and_survives_a_restart(tmp_path):
    net, profiles = substation()
    net.controller.object[0].vm_lower_pu = 0.975
    net.controller.object[0].vm_upper_pu = 1.025
    del profiles["ext_grid", "vm_pu"]
    flex = fa.offer(net, profiles)
    base = flex.band.p_base_mw
    dispatcher = fa.Dispatcher(net, flex)
    assert taps(flex.baseline)[0].iloc[0] == 0
    dispatcher.step(base.iloc[0], tap_pos={0: -2}).apply(net, 0)
    assert net.trafo.tap_pos[0] == -2
    dispatcher.save(tmp_path / "state.json")
    resumed = fa.Dispatcher.load(net, tmp_path / "state.json")
    assert taps(resumed.step(base.iloc[1]))[0].item() == -2
    assert taps(resumed.reaggregate().baseline)[0].iloc[0] == -2
    assert_valid(net, resumed.dispatch)
    for wrong in ({0: 0.5}, {0: 99}, {4: 0}, "up"):
        with pytest.raises(fa.InputError, match="tap_pos"):
            resumed.step(base.iloc[2], tap_pos=wrong)
    net.controller.object[0].vm_upper_pu = 1.03
    with pytest.raises(fa.InputError, match="tap controller have changed"):
        fa.Dispatcher(net, flex)


def test_parallel_transformers_that_moved_apart_are_refused():
    net, profiles = substation("parallel")
    flex = fa.aggregate(net, profiles)
    with pytest.raises(fa.SetpointError, match="moved apart"):
        fa.Dispatcher(net, flex).step(zigzag(flex)[0], tap_pos={0: 3, 1: 0})


@pytest.mark.parametrize("baseline", [None, "schedule"])
def test_a_period_without_flexibility_still_has_a_band(baseline):
    net, profiles = substation()
    net.storage["in_service"] = False
    profiles["sgen", "p_mw"].iloc[[0, 3]] = [[5.0], [1e-4]]
    flex = fa.aggregate(net, profiles, baseline=baseline)
    assert "the taps must take the dispatch's positions" in " ".join(flex.notes)
    assert fa.stress_test(net, flex, sequences=2).ok


def test_validate_runs_the_controllers():
    net, profiles = substation()
    day = fa.schedule(net, profiles)
    assert_valid(net, day)
    assert net.res_flex_trafo.tap_pos.tolist() == taps(day)[0].tolist()
    day.profiles["trafo", "tap_pos"].iloc[1] += 3
    found = fa.validate(net, day).violations
    assert found.query("quantity == 'tap_pos'").step.tolist() == [1]


def test_a_controller_that_hunts_keeps_its_warning():
    net, _ = substation("none")
    DiscreteTapControl(net, 0, 0.998, 1.002)
    with pytest.warns(UserWarning, match="is not run.*deadband of at least one step"):
        fa.aggregate(net, step_hours=1)


@pytest.mark.parametrize("network", NETWORKS)
def test_a_profile_of_positions_acts_as_the_tables_positions_do(network):
    net, profiles = substation("none")
    net.storage["in_service"] = False
    positions = [3.0, -1.5, -4.0, -4.0]
    profiles["trafo", "tap_pos"] = frame({0: positions})
    flex = fa.aggregate(net, profiles, network=network)
    dispatch = fa.disaggregate(net, flex, zigzag(flex))
    assert taps(dispatch)[0].tolist() == positions
    if network in ("ac", "socp"):
        assert_valid(net, dispatch)
    del profiles["trafo", "tap_pos"]
    for step in (0, 1):
        net.trafo["tap_pos"] = positions[step]
        hour = {key: each.iloc[[step]] for key, each in profiles.items()}
        alone = fa.aggregate(net, hour, network=network, step_hours=1)
        assert_allclose(flex.band.iloc[step], alone.band.iloc[0], atol=2e-3)


def test_a_profile_beside_a_controller_is_refused():
    net, profiles = substation()
    with pytest.raises(fa.InputError, match="both a profile and a tap controller"):
        fa.aggregate(net, profiles | {("trafo", "tap_pos"): frame({0: np.zeros(4)})})


@pytest.mark.parametrize("network", ["lindistflow", "socp", "dc"])
def test_the_other_network_models_say_what_they_do(network):
    assert "ap controllers" in " ".join(fa.aggregate(*substation(), network=network).notes)
