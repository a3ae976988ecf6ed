"""Degenerate, tiny, huge and collapsing grids."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import pandapower_flexagg as fa
from tests.nets import (
    NETWORKS,
    assert_valid,
    branch_off,
    busbar,
    deliver,
    feeder,
    frame,
    sgen,
    storage,
    width,
)


@pytest.mark.parametrize("network", NETWORKS)
def test_single_bus_without_profiles(network):
    net = busbar()
    pp.create_load(net, 0, 0.3)
    storage(net, 0, 1.0, 1.0, 25.0)
    flex = deliver(net, network=network)
    np.testing.assert_allclose(flex.band, [[0.05, 1.05]], atol=1e-6)


@pytest.mark.parametrize("network", ["ac", "dc"])
def test_nothing_controllable(network):
    net, profiles = feeder()
    for table in "load", "sgen", "storage":
        net[table]["controllable"] = False
    with pytest.warns(UserWarning, match="controllable"):
        flex = deliver(net, profiles, network=network)
    np.testing.assert_allclose(width(flex), 0, atol=1e-6)
    np.testing.assert_allclose(flex.band.p_min_mw, [1.3, -0.6, 1.4], atol=0.03)


def test_devices_without_any_range():
    net = busbar()
    sgen(net, branch_off(net, 0), 1.0, min_p_mw=1.0)
    np.testing.assert_allclose(deliver(net).band, [[-1, -1]], atol=0.01)


def test_one_period():
    net, profiles = feeder()
    profiles = {key: table.iloc[:1] for key, table in profiles.items()}
    flex = deliver(net, profiles, step_hours=0.25)
    assert flex.band.index.equals(profiles["load", "p_mw"].index)


def test_a_storage_without_capacity_is_refused():
    net, profiles = feeder()
    storage(net, 1, mwh=0.0)
    with pytest.raises(fa.InputError, match="storage, index 2, column max_e_mwh"):
        fa.aggregate(net, profiles)


@pytest.mark.parametrize("columns", [{"mw": 0.0}, {"min_e_mwh": 2.0, "soc": 100.0}])
def test_a_storage_without_room_adds_nothing(columns):
    net, profiles = feeder()
    without = fa.aggregate(net, profiles).value
    storage(net, 1, efficiency=90.0, **columns)
    assert deliver(net, profiles).value == pytest.approx(without, rel=1e-3)


def test_uncontrollable_storage_follows_its_schedule():
    net, profiles = feeder()
    net.storage.loc[0, ["controllable", "p_mw", "scaling"]] = False, 0.4, 0.5
    deliver(net, profiles)
    result = net.res_flex_storage.query("element == 0")
    np.testing.assert_allclose(result.p_mw, 0.2)
    np.testing.assert_allclose(result.soc_percent, 30 + 100 * 0.19 / 4 * np.arange(1, 4))


@pytest.mark.parametrize("storage_model", ["general", "convex"])
def test_storage_power_limits_that_vary(storage_model):
    net, profiles = feeder()
    profiles["storage", "max_p_mw"] = frame({0: [0.0, 1.0, 0.2], 1: [0.5, 0.0, 0.0]})
    profiles["storage", "min_p_mw"] = frame({0: [-0.3, 0.0, -1.0], 1: [0.0, 0.0, -0.4]})
    flex = deliver(net, profiles, storage_model=storage_model)
    assert width(flex)[1] <= 1.0 + 1.5 + 0.5 + 0.05


@pytest.mark.parametrize("network", ["ac", "socp"])
@pytest.mark.parametrize(("mw", "min_vm_pu"), [(30.0, 0.7), (3000.0, 0.9)])
def test_huge_storage_behind_a_weak_line(mw, min_vm_pu, network):
    net = busbar()
    storage(net, branch_off(net, 0, r=40.0, x=40.0, mva=1e4), mw, 20 * mw)
    net.bus["min_vm_pu"] = min_vm_pu
    flex = deliver(net, network=network)

    def imported(vm):
        """The import at unity power factor and this voltage, with r = x = 0.1 pu."""
        roots = np.roots([0.02, 0.2 * vm**2, vm**4 - vm**2])
        p = roots.max()
        return p + 0.1 * p**2 / vm**2

    low, high = flex.band.iloc[0]
    assert imported(1.1) - 1e-3 <= low < 0 < high <= imported(min_vm_pu) + 1e-3
    if network == "ac":
        np.testing.assert_allclose([low, high], [imported(1.1), imported(min_vm_pu)], rtol=2e-3)


@pytest.mark.parametrize("network", ["ac", "socp"])
def test_a_plant_without_a_real_limit(network):
    net = busbar()
    sgen(net, branch_off(net, 0, r=8.0, x=8.0, mva=1e4), 1e6, p_mw=0.0)
    low, high = deliver(net, network=network).band.iloc[0]
    # About 5 MW lift the voltage by 0.1 pu.
    assert -5.5 < low < -4.5
    assert high == pytest.approx(0, abs=1e-4)


def test_two_huge_storages_behind_weak_lines_survive_stress():
    net = busbar()
    for bus in range(2):
        storage(net, branch_off(net, bus, r=20.0, x=25.0, mva=1e4), 50.0, 3.0, efficiency=90.0)
    profiles = {("load", "p_mw"): frame({pp.create_load(net, 2, 0.1): [0.1, 0.6, 0.3]})}
    flex = fa.aggregate(net, profiles)
    report = fa.stress_test(net, flex, sequences=3)
    assert report.ok, report.violations.to_string()
    assert flex.value > 3


@pytest.mark.parametrize(("size", "vn_kv"), [(1e-3, 0.4), (1e3, 380.0)], ids=["kW", "GW"])
def test_the_band_scales_with_the_grid(size, vn_kv):
    usual = fa.aggregate(*feeder()).value
    flex = deliver(*feeder(size, vn_kv))
    assert flex.value / size == pytest.approx(usual, rel=2e-3)


def test_household_storage_beside_a_power_station():
    net, profiles = feeder()
    sgen(net, 0, 800.0)
    storage(net, 3, 0.003, 0.005, efficiency=90.0)
    report = fa.stress_test(net, fa.aggregate(net, profiles), sequences=3)
    assert report.ok, report.violations.to_string()


def test_european_low_voltage_feeder():
    net = pn.ieee_european_lv_asymmetric()
    for bus in net.asymmetric_load.bus.iloc[::14]:
        storage(net, bus, 0.08, 0.2, efficiency=95.0)
    flex = deliver(net)
    assert 0.1 < width(flex)[0] < 0.64
    assert "max_vm_pu" in set(flex.limits.quantity)


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_days_on_which_the_clock_changes(day, hours):
    index = pd.date_range(day, periods=hours, freq="h", tz="Europe/Berlin")
    assert index[-1].hour == 23
    net = busbar()
    storage(net, 0, 1.0, 100.0)
    profiles = {("load", "p_mw"): frame({pp.create_load(net, 0, 1.0): np.ones(hours)}, index)}
    flex = fa.aggregate(net, profiles)
    dispatch = fa.disaggregate(net, flex, flex.band.p_max_mw)
    assert assert_valid(net, dispatch).steps.index.equals(index)
    assert dispatch.profiles["storage", "soc_percent"].iloc[-1, 0] == pytest.approx(50 + hours)
    assert net.res_flex_band.time.is_unique
