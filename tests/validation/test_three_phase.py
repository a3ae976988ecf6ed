"""Unbalanced nets: the note, and the check of each phase by `runpp_3ph`."""

import copy

import pandapower as pp
import pandapower.networks as pn
import pytest

import pandapower_flexagg as fa
from benchmarks.cases import fresh
from tests.nets import assert_valid, busbar, sgen, storage


def street(phase_mw=(0.01, 0.01, 0.01)):
    net = busbar()
    net.bus["vn_kv"] = 0.4
    net.ext_grid = net.ext_grid.assign(s_sc_max_mva=1e3, rx_max=0.1, x0x_max=1.0, r0x0_max=0.1)
    end = pp.create_bus(net, 0.4, min_vm_pu=0.95, max_vm_pu=1.05)
    net.bus.loc[0, ["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    pp.create_line(net, 0, end, 0.3, "NAYY 4x150 SE")
    net.line = net.line.assign(r0_ohm_per_km=0.8, x0_ohm_per_km=0.3, c0_nf_per_km=0.0)
    pp.create_asymmetric_load(net, end, *phase_mw)
    storage(net, end, 0.06, 0.5)
    sgen(net, end, 0.02, type="PV")
    return net


def test_a_balanced_net_gives_the_balanced_figures_with_its_storages_and_pv():
    net = street()
    flex = fa.offer(net)
    assert not any("balanced" in note for note in flex.notes)
    dispatch = fa.disaggregate(net, flex, flex.band.p_min_mw)
    balanced = assert_valid(net, dispatch).steps
    phases = fa.validate(net, dispatch, three_phase=True).steps
    for column in ("max_vm_pu", "max_loading_percent"):
        assert phases[column].iloc[0] == pytest.approx(balanced[column].iloc[0], rel=1e-4)
    assert phases.import_3ph_mw.iloc[0] == pytest.approx(flex.band.p_min_mw.iloc[0], abs=1e-5)


def test_an_unbalanced_net_gets_a_note_and_the_stress_test_names_the_phase():
    net = street((0.0, 0.03, 0.0))
    flex = fa.offer(net)
    assert any("balanced" in note and "three_phase=True" in note for note in flex.notes)
    with pytest.warns(UserWarning, match="balanced grid"):
        fa.schedule(net)
    assert fa.stress_test(net, flex, sequences=2).ok
    report = fa.stress_test(net, flex, sequences=2, three_phase=True)
    assert set(report.violations.query("value < 0.95").phase) == {"b"}


def test_the_european_feeder_fails_on_the_phase_that_runpp_3ph_finds():
    net = fresh(pn.ieee_european_lv_asymmetric)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.96, 1.1
    storage(net, net.asymmetric_load.bus.iloc[-1], 0.2, 1.0)
    flex = fa.offer(net)
    dispatch = fa.disaggregate(net, flex, flex.band.p_max_mw)
    assert_valid(net, dispatch)
    report = fa.validate(net, dispatch, three_phase=True)

    judge = copy.deepcopy(net)
    pp.create_load(judge, net.storage.bus[0], dispatch.profiles["storage", "p_mw"].iloc[0, 0])
    pp.runpp_3ph(judge, numba=False)
    lowest = judge.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].min()
    worst = report.violations.query("quantity == 'vm_pu'").nsmallest(1, "value").iloc[0]
    assert worst.value == pytest.approx(lowest.min(), abs=1e-6)
    assert f"vm_{worst.phase}_pu" == lowest.idxmin()
    assert f"on phase {worst.phase}" in str(report)


def test_what_runpp_3ph_lacks_is_named():
    net = street()
    net.line = net.line.drop(columns="x0_ohm_per_km")
    net.ext_grid["rx_max"] = float("nan")
    pp.create_motor(net, 1, 0.001, 0.9)
    with pytest.raises(fa.InputError) as error:
        fa.validate(net, fa.schedule(net), three_phase=True)
    places = {(fault.table, fault.column) for fault in error.value.faults}
    assert places == {("line", "x0_ohm_per_km"), ("ext_grid", "rx_max"), ("motor", None)}
