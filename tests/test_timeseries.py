import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, run_control
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import pandapower_flexagg as fa
from benchmarks.cases import fresh

FORECAST = pd.DataFrame({"load": [0.5, 0.9, 0.7, 0.6], "sun": [0.2, 0.8, 1.0, 0.4]}, range(10, 14))


def feeder():
    net = fresh(pp.create_empty_network)
    head, end = pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, head)
    pp.create_line(net, head, end, 10.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, end, 0.1, 0.05, scaling=0.8, index=4)
    pp.create_sgen(net, end, 0.0, controllable=True)
    pp.create_storage(
        net, end, 0.0, 2.0, soc_percent=50.0, min_p_mw=-0.5, max_p_mw=0.5, controllable=True
    )
    return net


def follow(net, profiles, **options):
    flex = fa.aggregate(net, profiles, **options)
    band = flex.band
    setpoints = band.p_min_mw.where(np.arange(len(band)) % 2 == 0, band.p_max_mw)
    return flex, fa.disaggregate(net, flex, setpoints)


def run(net, time_steps):
    logged = [("res_ext_grid", "p_mw"), ("res_storage", "p_mw"), ("storage", "soc_percent")]
    writer = OutputWriter(net, time_steps, output_path=None, log_variables=logged)
    run_timeseries(net, time_steps, verbose=False, numba=False)
    return [writer.output[".".join(key)][0].to_numpy() for key in logged]


@pytest.fixture(scope="module")
def _day():
    net = feeder()
    times = pd.date_range("2026-06-01", periods=4, freq="h", tz="Europe/Berlin")
    frame = FORECAST.set_axis(times)
    profiles = {
        ("load", "p_mw"): frame.load.to_frame(4),
        ("sgen", "p_mw"): frame.sun.to_frame(0),
        ("ext_grid", "vm_pu"): pd.DataFrame({0: [1.0, 0.95, 1.05, 1.0]}, times),
    }
    return net, *follow(net, profiles)


@pytest.fixture
def day(_day):
    return copy.deepcopy(_day[0]), *_day[1:]


def test_the_import_meets_the_setpoints_and_the_charge_follows(day):
    net, _, dispatch = day
    fa.DispatchControl(net, dispatch)
    imported, stored, soc = run(net, range(4))
    assert imported == pytest.approx(dispatch.setpoints_mw.to_numpy(), abs=1e-4)
    assert np.abs(stored).max() > 0.1
    assert soc == pytest.approx(50 + 100 * stored.cumsum() / 2.0, abs=1e-4)


def test_the_import_follows_a_rebound():
    net = feeder()
    profiles = {("load", "p_mw"): FORECAST.load.to_frame(4)}
    windows = [("10:00", "11:00")]
    flex = fa.offer(net, profiles, step_hours=1, windows=windows, final_soc_percent="initial")
    dispatch = fa.disaggregate(net, flex, flex.band.p_min_mw)
    fa.DispatchControl(net, dispatch)
    imported, stored, _ = run(net, FORECAST.index)
    assert imported == pytest.approx(dispatch.setpoints_mw.to_numpy(), abs=1e-4)
    assert stored == pytest.approx([-0.5, 0.5 / 3, 0.5 / 3, 0.5 / 3], abs=5e-3)


@pytest.mark.parametrize("turn", [{}, {"level": 3, "order": 9}, {"level": -5}])
def test_round_trip_from_const_controls_which_it_overrides(turn):
    net = feeder()
    source = DFData(FORECAST)
    ConstControl(net, "load", "p_mw", [4], ["load"], source, **turn)
    ConstControl(net, "sgen", "p_mw", [0], ["sun"], source, **turn)
    _, dispatch = follow(net, fa.profiles_from_controllers(net, range(11, 14)), step_hours=1)
    fa.DispatchControl(net, dispatch)
    ConstControl(net, "storage", "p_mw", [0], ["sun"], source, **turn)
    assert run(net, range(11, 14))[0] == pytest.approx(dispatch.setpoints_mw.to_numpy(), abs=1e-4)
    with pytest.raises(fa.InputError, match=r"time step 10 .* 11 to 13"):
        run(net, [10])


def test_a_missing_step_is_refused_and_changes_nothing(day):
    net, _, dispatch = day
    fa.DispatchControl(net, dispatch)
    with pytest.raises(fa.InputError, match=r"step 4 .* steps 0 to 3"):
        run(net, [4])
    assert net.storage.soc_percent[0] == 50


def test_all_periods_by_default_and_no_effect_outside_a_time_series(day):
    net, _, dispatch = day
    fa.DispatchControl(net, dispatch)
    OutputWriter(net, output_path=None)
    run_timeseries(net, verbose=False, numba=False)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(dispatch.setpoints_mw.iloc[-1], abs=1e-4)
    net.storage["p_mw"] = 0.123
    run_control(net, numba=False)
    assert net.res_storage.p_mw[0] == 0.123


def test_the_net_survives_json_and_copying(day):
    net, flex, dispatch = day
    fa.DispatchControl(net, dispatch)
    for twin in (pp.from_json_string(pp.to_json(net)), copy.deepcopy(net)):
        kept = twin.controller.object[0].dispatch
        pd.testing.assert_series_equal(kept.setpoints_mw, dispatch.setpoints_mw, check_exact=True)
        assert run(twin, range(4))[0] == pytest.approx(dispatch.setpoints_mw.to_numpy(), abs=1e-4)
        assert fa.validate(twin, fa.disaggregate(twin, flex, flex.band.p_max_mw)).ok


def test_wrong_arguments_add_no_controller(day):
    net, flex, dispatch = day
    with pytest.raises(fa.InputError, match="must be a Dispatch"):
        fa.DispatchControl(net, flex)
    pp.create_load(net, 1, 0.1)
    with pytest.raises(fa.InputError, match="load, index 5"):
        fa.DispatchControl(net, dispatch)
    assert net.controller.empty


def test_scaling_can_have_a_profile_from_the_controller_to_the_time_series(tmp_path):
    net = feeder()
    shape = np.array([0.2, 0.5, 1.5])
    net.storage["controllable"] = False
    net.sgen[["p_mw", "max_p_mw"]] = 0.4, 0.5
    source = DFData(pd.DataFrame({"shape": shape}))
    ConstControl(net, "load", "scaling", 4, "shape", source)
    ConstControl(net, "sgen", "scaling", 0, "shape", source)
    profiles = fa.profiles_from_controllers(net)
    fa.aggregate(net, profiles, step_hours=1).save(tmp_path / "band.json")
    flex = fa.load(tmp_path / "band.json")
    dispatch = fa.disaggregate(net, flex, flex.band.p_min_mw)
    assert dispatch.profiles["load", "q_mvar"][4].tolist() == pytest.approx(0.05 * shape)
    assert dispatch.profiles["sgen", "p_mw"][0].tolist() == pytest.approx(
        [0.08, 0.2, 0.5], abs=1e-4
    )

    fa.DispatchControl(net, dispatch)
    assert run(net, range(3))[0] == pytest.approx(dispatch.setpoints_mw.to_numpy(), abs=1e-4)
    assert fa.validate(net, dispatch).ok
    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(flex.band.p_min_mw[0])
    rest = dispatcher.reaggregate(profiles={("load", "scaling"): pd.DataFrame({4: [0.5, 2.5]})})
    assert (rest.band - flex.band[1:]).p_max_mw.tolist() == pytest.approx([0, 0.1], abs=1e-3)
