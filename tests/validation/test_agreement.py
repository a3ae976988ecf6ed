"""The verdict is that of the user's own runpp."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData

from pandapower_flexagg import InputError, validate
from tests.validation.samples import dispatch_of, feeder, found, storage_plan


def own_imports(net, dispatch):
    imports = []
    for step in range(len(dispatch.setpoints_mw)):
        twin = copy.deepcopy(net)
        dispatch.apply(twin, step)
        pp.runpp(twin, numba=False)
        imports.append(twin.res_ext_grid.p_mw[0])
    return imports


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"voltage_depend_loads": False},
        {"enforce_p_lims": True},
        {"enforce_q_lims": True},
        {"trafo_model": "pi", "algorithm": "iwamoto_nr"},
    ],
)
def test_the_import_is_that_of_the_users_options(options):
    net, profiles = feeder()
    pp.create_gen(net, 7, 0.5, vm_pu=1.0, min_p_mw=0.0, max_p_mw=1.0)
    del profiles["ext_grid", "vm_pu"]
    dispatch = dispatch_of(net, profiles)
    net.load["const_z_p_percent"] = 60.0
    net.gen[["min_q_mvar", "max_q_mvar", "max_p_mw"]] = -0.1, 0.1, 0.3
    pp.set_user_pf_options(net, **options)
    imports = validate(net, dispatch).steps.import_mw
    np.testing.assert_allclose(imports, own_imports(net, dispatch), atol=1e-6)


@pytest.mark.parametrize("start", ["flat", "results"])
def test_lines_without_reactance_need_another_start(start):
    net, profiles = feeder()
    if start == "flat":
        net.trafo["shift_degree"] = 0.0
    pp.runpp(net, numba=False)
    net.line["x_ohm_per_km"] = 0.0
    pp.set_user_pf_options(net, init=start)
    assert validate(net, dispatch_of(net, profiles)).ok


def test_a_switch_that_runpp_leaves_open_fails():
    net, profiles = feeder()
    net.load.loc[1, "bus"] = pp.create_bus(net, 20.0)
    pp.create_switch(net, 7, net.load.bus[1], "b")
    dispatch = dispatch_of(net, profiles)
    net.switch["z_ohm"] = np.nan
    pp.set_user_pf_options(net, numba=False)
    report = validate(net, dispatch)
    assert not report.steps.ok.any()
    np.testing.assert_allclose(report.steps.import_mw, own_imports(net, dispatch), atol=1e-6)


def test_what_runpp_refuses_is_an_input_error():
    net, profiles = feeder()
    dispatch = dispatch_of(net, profiles)
    net.load[["const_z_p_percent", "const_i_p_percent"]] = 80.0
    with pytest.raises(InputError, match="const_z_p_percent"):
        validate(net, dispatch)


@pytest.mark.parametrize(
    ("highest", "window", "change"),
    [
        (1.1, (0.9, 1.1), None),
        (1.03, (1.04, 1.06), r"step 0, 1, 2 would fail"),
        (1.01, (0.98, 1.005), "step 2 would pass"),
    ],
)
def test_a_tap_controller_that_changes_the_verdict_is_named(highest, window, change):
    net, profiles = feeder()
    dispatch = dispatch_of(net, profiles)
    net.bus["max_vm_pu"] = [1.1, highest, 1.1]
    plain = validate(net, dispatch, tolerance_mw=0.01)
    controller = DiscreteTapControl(net, 0, *window)
    before = dict(vars(controller))
    filters = list(warnings.filters)
    if change:
        with pytest.warns(UserWarning, match=f"controller, index 0: .*{change}") as caught:
            report = validate(net, dispatch, tolerance_mw=0.01)
        assert caught[0].filename == __file__
    else:
        report = validate(net, dispatch, tolerance_mw=0.01)
    pd.testing.assert_frame_equal(report.steps, plain.steps)
    assert (net.trafo.tap_pos[0], vars(controller), warnings.filters) == (0, before, filters)


def test_a_time_series_of_the_grid_changes_the_verdict():
    net, profiles = feeder()
    dispatch = dispatch_of(net, profiles)
    source = DFData(pd.DataFrame({"ka": [0.3, 0.01, 0.3]}))
    ConstControl(net, "load", "p_mw", 1, "ka", source)  # the dispatch overwrites this one
    ConstControl(net, "line", "max_i_ka", 2, "ka", source)
    with pytest.warns(UserWarning, match=r"index 1: .*step 1 would fail \(line 2"):
        assert validate(net, dispatch).ok


def test_a_controller_that_cannot_run_is_named():
    class Broken(Controller):
        def is_converged(self, net):
            raise KeyError("sensor")

    net, profiles = feeder()
    dispatch = dispatch_of(net, profiles)
    Broken(net)
    with pytest.warns(UserWarning, match="could not be run .*sensor"):
        assert validate(net, dispatch).ok


@pytest.mark.parametrize(
    ("power", "failing"),
    [
        ([0.0, 0.1, 0.3], []),
        ([0.0, -0.016, 0.0], [1]),
        ([0.4, -0.32, 0.0], [1]),
        ([0.4, -0.128, 0.0], []),
    ],
)
def test_below_its_reserve_a_storage_must_not_discharge(power, failing):
    net, profiles = feeder()
    net.storage["soc_percent"] = 5.0  # 0.1 MWh, against a reserve of 0.2
    gained = 0.5 * np.minimum(0.9 * np.array(power), np.array(power) / 0.8)
    dispatch = dispatch_of(net, profiles, storage_plan(power, 5 + 50 * gained.cumsum()))
    assert found(validate(net, dispatch)) == {(step, "storage", 6, "e_mwh") for step in failing}
