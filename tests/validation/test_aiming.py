"""The stress test finds the one period, error, charge or tap at which a limit is passed."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pandapower_flexagg as fa
from benchmarks.loose_limits import binds, draw_case
from benchmarks.stress_power import catching_sequence
from tests.nets import branch_off, busbar, frame, storage

LOAD = ("load", "p_mw")


def _congested_once():
    """The line leaves the storage 1 MW of its 3 MW in the third period, and all in the others."""
    net = busbar()
    bus = branch_off(net, 0, r=0.01, x=0.01, mva=5.0)
    pp.create_load(net, bus, 1.0)
    storage(net, bus, mw=3.0, mwh=100.0)
    return net, fa.offer(net, {LOAD: frame({0: [1, 1, 4, 1, 1]})}, activation_hours=1)


def test_the_budget_is_spent_where_the_line_is_full():
    net, flex = _congested_once()
    report = fa.stress_test(net, flex, sequences=7)
    aimed = report.sequences.loc["aimed 1"]
    assert report.ok
    assert aimed["aim"] == "highest loading_percent of line 0 in step 2"
    assert aimed["max_loading_percent"] == pytest.approx(100, abs=0.05)
    assert report.setpoints_mw["aimed 1"].iloc[2] == pytest.approx(5.0, abs=3e-3)

    longer = fa.stress_test(net, flex, sequences=8)
    pd.testing.assert_frame_equal(longer.sequences.iloc[:7], report.sequences, check_exact=True)


def test_a_band_that_was_widened_by_hand_is_refused():
    net, flex = _congested_once()
    band = flex.band.copy()
    band.loc[band.index[2], "p_max_mw"] += 0.05
    found = fa.stress_test(net, replace(flex, band=band), sequences=7).violations
    assert found.query("sequence == 'aimed 1'")[["step", "quantity"]].to_numpy().tolist() == [
        [2, "refused_setpoint_mw"]
    ]


def test_only_the_limits_of_the_net_may_have_changed():
    net, flex = _congested_once()
    net.line["max_i_ka"] *= 0.99
    before = deepcopy(net)
    found = fa.stress_test(net, flex, sequences=7).violations
    assert set(found.step) == {2}
    assert found.value.to_numpy() == pytest.approx(100 / 0.99, abs=0.05)
    assert pp.toolbox.nets_equal(net, before)
    net.line["length_km"] *= 2
    with pytest.raises(fa.InputError, match="length_km"):
        fa.stress_test(net, flex)


@pytest.mark.parametrize(
    ("table", "column", "limit"),
    [("line", "max_loading_percent", 5.0), ("ext_grid", "max_p_mw", 0.05)],
)
def test_a_small_limit_does_not_vanish_in_the_tolerance(table, column, limit):
    net = busbar()
    storage(net, branch_off(net, 0, mva=10.0))
    net[table][column] = 1.01 * limit
    flex = fa.offer(net)
    assert fa.stress_test(net, flex, sequences=2).ok
    net[table][column] = limit
    assert set(fa.stress_test(net, flex, sequences=2).violations.table) == {table}


def test_the_least_reactive_import_is_found_inside_the_range_of_an_error():
    """The line draws no reactive power where the sgen just covers the load, and else some."""
    net = busbar()
    bus = branch_off(net, 0, r=0.1, x=8.0)
    pp.create_load(net, bus, 5.6)
    pp.create_sgen(net, bus, 5.0)
    storage(net, 0)
    flex = fa.offer(net, forecast_error={"sgen": 0.4})
    net.ext_grid["min_q_mvar"] = 0.0015
    found = fa.stress_test(net, flex, sequences=7).violations.query("sequence == 'aimed 1'")
    assert found.quantity.tolist() == ["q_mvar"]
    assert found.value.iloc[0] == pytest.approx(0.0, abs=1e-4)


def test_the_highest_voltage_is_found_in_a_mixed_corner():
    """The park's reactive losses lower the voltage that the roof raises."""
    net = busbar()
    station = branch_off(net, 0, r=0.05, x=2.0, mva=80.0)
    pp.create_sgen(net, branch_off(net, station, r=4.0, x=0.5), 2.5)
    pp.create_sgen(net, branch_off(net, station, r=0.01, x=0.01, mva=80.0), 20.0)
    storage(net, 0)
    flex = fa.offer(net, forecast_error={"sgen": 0.2})
    corner = deepcopy(net)
    corner.sgen["p_mw"] *= [1.2, 0.8]
    pp.runpp(corner, numba=False)
    net.bus["max_vm_pu"] = corner.res_bus.vm_pu[2] - 5e-4
    found = fa.stress_test(net, flex, sequences=7).violations.query("sequence == 'aimed 1'")
    assert found.value.to_numpy() == pytest.approx(np.array([corner.res_bus.vm_pu[2]]), abs=1e-6)


@pytest.mark.parametrize("seed", [5, 18, 22])
def test_a_limit_that_is_slightly_too_loose_is_caught(seed):
    case = draw_case(seed)
    loose = case.make(case.loose_net)
    assert binds(case.make(case.net), loose)
    assert catching_sequence(case, loose) is not None
