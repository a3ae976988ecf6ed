from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

from benchmarks.cases import fresh
from pandapower_flexagg import InputError
from pandapower_flexagg.adapter.controllers import profiles_from_controllers

DATA = pd.DataFrame(np.random.default_rng(0).uniform(0.1, 1, (5, 3)), columns=["a", "b", "c"])


@pytest.fixture
def net():
    net = fresh(pp.create_empty_network)
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 1.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_loads(net, [1, 1, 1], p_mw=0.1, index=[2, 5, 9], scaling=0.5)
    pp.create_sgen(net, 1, p_mw=0.0, index=4)
    return net


@pytest.mark.parametrize("time_steps", [None, (1, 3), [0, 2, 4]])
def test_profiles_are_what_run_timeseries_writes(net, time_steps):
    source = DFData(DATA)
    ConstControl(net, "load", "p_mw", 9, "b", source, order=3)  # overrules the next one
    ConstControl(net, "load", "p_mw", [9, 2, 5], ["a", "c", "a"], source, np.array([2, 3, 4]))
    ConstControl(net, "load", "q_mvar", net.load.index[:2], "b", source, scale_factor=0.3)
    ConstControl(net, "sgen", "p_mw", 4, "c", source, scale_factor=1.5)
    ConstControl(net, "ext_grid", "vm_pu", [0], ["a"], DFData(1 + DATA / 50))
    ConstControl(net, "sgen", "q_mvar", 4, "a", source, in_service=False)
    ConstControl(net, "load", "q_mvar", 9)
    before = deepcopy(net)

    profiles = profiles_from_controllers(net, time_steps)

    pd.testing.assert_frame_equal(net.load, before.load)
    assert {key: list(frame.columns) for key, frame in profiles.items()} == {
        ("load", "p_mw"): [2, 5, 9],
        ("load", "q_mvar"): [2, 5],
        ("sgen", "p_mw"): [4],
        ("ext_grid", "vm_pu"): [0],
    }
    writer = OutputWriter(net, log_variables=list(profiles))
    run_timeseries(net, time_steps, verbose=False, numba=False)
    for (table, column), frame in profiles.items():
        written = writer.output[f"{table}.{column}"][frame.columns]
        assert list(frame.index) == list(written.index)
        np.testing.assert_array_equal(frame, written)


def test_a_time_index_is_kept(net):
    times = pd.date_range("2026-06-01", periods=5, freq="15min", tz="Europe/Berlin")
    ConstControl(net, "sgen", "p_mw", 4, "a", DFData(DATA.set_axis(times)))
    pd.testing.assert_index_equal(profiles_from_controllers(net)["sgen", "p_mw"].index, times)


def test_controllers_from_json_are_read(net):
    ConstControl(net, "load", "p_mw", [5, 2], ["a", "b"], DFData(DATA), scale_factor=2.0)
    profiles = profiles_from_controllers(pp.from_json_string(pp.to_json(net)))
    np.testing.assert_allclose(profiles["load", "p_mw"], 2 * DATA[["b", "a"]])


class Doubled(DFData):
    def get_time_step_value(self, time_step, profile_name, scale_factor=1.0):
        return 2 * super().get_time_step_value(time_step, profile_name, scale_factor)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("load", "sn_mva", 2, "a", DFData(DATA)), "load.sn_mva cannot"),
        (("line", "length_km", 0, "a", DFData(DATA)), "line.length_km cannot"),
        (("load", "p_mw", 2, "a", Doubled(DATA)), "a Doubled"),
        (("load", "p_mw", 2, "a", DATA), "a DataFrame, cannot"),
        (("load", "p_mw", 3, "a", DFData(DATA)), "no index 3"),
        (("load", "p_mw", 2, "z", DFData(DATA)), "no column 'z'"),
        (("load", "p_mw", 2, "a", DFData(DATA.astype(str))), "'a' .* not numeric"),
        (("load", "p_mw", 2, "a", DFData(DATA[:4])), "no time step 4"),
        (("load", "p_mw", 2, "a", DFData(pd.concat([DATA, DATA]))), "repeats"),
        (("load", "p_mw", [2, 5, 9], ["a", "b"], DFData(DATA)), "2 profiles .* 3 elements"),
    ],
)
def test_what_cannot_be_taken_is_refused_by_name(net, arguments, message):
    ConstControl(net, "sgen", "p_mw", 4, "a", DFData(DATA))
    ConstControl(net, *arguments)
    with pytest.raises(InputError, match=f"controller, index 1: .*{message}"):
        profiles_from_controllers(net)


def test_other_controllers_are_named_and_give_no_profile(net, caplog):
    Controller(net)
    with pytest.raises(InputError, match="no ConstControl"):
        profiles_from_controllers(net)
    assert "controller 0 (Controller)" in caplog.text


@pytest.mark.parametrize("time_steps", [5, [], (0, 1, 2)])
def test_bad_time_steps(net, time_steps):
    ConstControl(net, "sgen", "p_mw", 4, "a", DFData(DATA))
    with pytest.raises(InputError, match="time_steps"):
        profiles_from_controllers(net, time_steps)
