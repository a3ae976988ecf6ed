"""Every column and option that pandapower reads is honoured, or named in a warning."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.control.controller.DERController import DERController
from pandapower.timeseries import DFData

import pandapower_flexagg as fa
from pandapower_flexagg.adapter.reader import (
    read_case,
    record_inputs,
    remaining_inputs,
    restore_case,
)
from tests.adapter.nets import assert_same_case, feeder, frame, places, zoo

NAN = np.nan
SHAPE = DFData(pd.DataFrame({"a": [0.2, 0.5, 1.5]}))


def put(table, row, **values):
    def change(net):
        for column, value in values.items():
            net[table].loc[row, column] = value

    return change


def option(**options):
    return lambda net: pp.set_user_pf_options(net, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (put("trafo", 5, tap_changer_type=None), "trafo, index 5, .*lack of a tap_changer_type"),
        (put("trafo", 5, tap_changer_type="ratio"), "lack of a tap_changer_type"),
        (put("trafo3w", 4, tap_changer_type=None), "trafo3w, index 4, .*tap_changer_type"),
        (put("trafo", 5, tap2_pos=1.0, tap2_neutral=0.0), "tap2_changer_type"),
        (put("trafo", 5, tap_side=None), "lack of a tap_side"),
        (put("line", 2, c_nf_per_km=NAN), "line, index 2, column c_nf_per_km: is empty"),
        (put("load", 0, scaling=NAN), "column scaling: is empty and read as 1"),
        (put("load", 0, const_i_q_percent=10.0), "const_i_q_percent"),
        (put("ext_grid", 2, controllable=True), "ext_grid, index 2, column controllable"),
        (put("gen", 6, max_vm_pu=1.04), "gen, index 6, column max_vm_pu"),
        (put("gen", 2, min_vm_pu=1.05), "gen, index 2, column min_vm_pu"),
        (put("gen", 6, slack=True, sn_mva=5.0), "gen, index 6, column sn_mva"),
        (put("sgen", 3, max_p_mw=0.3), "sgen, index 3, column max_p_mw"),
        (put("sgen", 3, min_q_mvar=0.1), "sgen, index 3, column min_q_mvar"),
        (put("sgen", 1, p_mw=-0.4), "sgen, index 1, column p_mw: is negative"),
        (put("switch", 3, in_ka=0.2), "switch, index 3, column in_ka"),
        (put("impedance", 0, sn_mva=0.5), "impedance, index 0, column sn_mva"),
        (option(ac=False), "user_pf_options, column ac"),
        (option(delta_q=0.1), "delta_q"),
        (lambda net: ConstControl(net, "load", "scaling", 0, "a", SHAPE), "no profile holds"),
        (lambda net: ConstControl(net, "load", "p_mw", [0, 1], "a", SHAPE), "no profile holds"),
        (lambda net: ConstControl(net, "gen", "vm_pu", 2, "a", SHAPE), "is not run: taps"),
        (lambda net: put("sgen", 3, sn_mva=1.0)(net) or DERController(net, [3, 3]), "already"),
    ],
)
def test_what_has_no_effect_is_named(change, message):
    net = zoo()
    change(net)
    with pytest.warns(UserWarning, match=message) as caught:
        read_case(net)
    assert len(caught) == 1


def test_an_ignored_tap_is_runpps_and_either_cure_ends_the_warning():
    net = zoo()
    neutral = zoo()
    net.trafo["tap_changer_type"] = None
    neutral.trafo["tap_pos"] = 0.0
    for one in (net, neutral):
        pp.runpp(one, numba=False)
    pd.testing.assert_frame_equal(net.res_bus, neutral.res_bus)
    with pytest.warns(UserWarning, match="tap_changer_type"):
        inputs = record_inputs(net, None, read_case(net))
    net.trafo["tap_pos"] = net.trafo.tap_neutral
    assert_same_case(restore_case(net, inputs), read_case(net))


def test_a_forecast_that_pins_a_negative_sgen_is_named_but_standby_is_not():
    net = feeder()
    read_case(net, {("sgen", "p_mw"): frame({7: [-0.005, -0.005, -0.005]})})
    put("sgen", 7, p_mw=-0.5, min_p_mw=-0.5, max_p_mw=0.0)(net)
    profiles = {("sgen", "p_mw"): frame({7: [-0.5, -0.5, 0.0]})}
    with pytest.warns(UserWarning, match="sgen, index 7, column p_mw: is negative"):
        read_case(net, profiles)
    devices = read_case(net, profiles | {("sgen", "max_p_mw"): frame({7: 0.0})}).devices
    assert (devices.p_max - devices.p_min)[:, 2].tolist() == [0.5] * 3


@pytest.mark.parametrize("huge", [1e9, 1e12])
@pytest.mark.parametrize(
    ("table", "row", "columns", "none"),
    [
        ("ext_grid", 2, "min_p_mw max_p_mw min_q_mvar max_q_mvar", NAN),
        ("sgen", 1, "min_p_mw max_p_mw min_q_mvar max_q_mvar sn_mva", NAN),
        ("gen", 6, "min_p_mw max_p_mw min_q_mvar max_q_mvar sn_mva", NAN),
        ("storage", 2, "min_p_mw max_p_mw min_q_mvar max_q_mvar min_e_mwh", NAN),
        ("load", 6, "min_q_mvar max_q_mvar", NAN),
        ("line", 2, "max_i_ka", NAN),
        ("switch", 6, "in_ka", NAN),
        ("trafo", 5, "max_loading_percent", np.inf),
        ("bus", 11, "min_vm_pu max_vm_pu", np.inf),
    ],
)
def test_a_billion_means_no_limit(table, row, columns, none, huge):
    def read(size):
        net = zoo()
        put(table, row, **{c: -size if "min" in c else size for c in columns.split()})(net)
        return read_case(net)

    assert_same_case(read(huge), read(none))


def test_the_flag_of_a_capability_curve_counts_only_with_a_curve():
    net = feeder()
    net.sgen["reactive_capability_curve"] = True
    assert_same_case(read_case(net), read_case(feeder()))
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, "p_mw": [0, 1.0]})
    read_case(net)
    net.sgen["id_q_capability_characteristic"] = 0
    with pytest.raises(fa.InputError) as error:
        read_case(net)
    assert places(error) == [("sgen", (7,), "reactive_capability_curve")]


def test_the_cure_for_an_empty_switch_impedance_works():
    net = zoo()
    net.switch.loc[9, "z_ohm"] = NAN  # on a line, where runpp does not read it
    inputs = record_inputs(net, None, read_case(net))
    net.switch.loc[3, "z_ohm"] = NAN
    restore_case(net, inputs)
    with pytest.raises(fa.InputError) as error:
        read_case(net)
    exec(str(error.value).partition("for example ")[2], {"net": net})
    assert_same_case(read_case(net), read_case(zoo()))


@pytest.mark.parametrize(("soc", "start"), [(9.5, 0.19), (0.0, 0.0), (10 - 1e-7, 0.2)])
def test_a_storage_may_start_below_its_reserve(soc, start):
    net = feeder()
    net.storage["min_e_mwh"] = 0.2
    profiles = {("load", "p_mw"): frame({4: 0.4})}
    inputs = record_inputs(net, profiles, read_case(net, profiles))
    measured = restore_case(net, remaining_inputs(inputs, 1, pd.Series({11: soc})))
    net.storage["soc_percent"] = soc
    for case in (measured, read_case(net)):
        assert (case.storages.e_min, case.storages.e_start) == (0.2, start)


def test_a_band_of_the_first_edition_keeps_the_limits_that_it_was_made_with():
    net = feeder()
    inputs = record_inputs(net, None, read_case(net))
    put("load", 8, max_p_mw=1e9, max_q_mvar=0.1)(net)
    put("sgen", 7, min_q_mvar=-1e9, max_q_mvar=1e9)(net)
    devices = restore_case(net, replace(inputs, edition=1), strict=False).devices
    assert (devices.p_max[0, 1], devices.q_per_p[0, 1], devices.q_max[0, 2]) == (1e9, 0.5, 1e9)
