"""Saved bands and dispatchers, killed processes, and result tables in JSON."""

import subprocess
import sys

import pandapower as pp
import pandas as pd
import pytest

import pandapower_flexagg as fa
from pandapower_flexagg.methods import METHODS
from tests.adapter.nets import assert_unchanged, snapshot
from tests.nets import assert_same_dispatch, feeder, zigzag

# It saves after one step. Half way through saving the next, it reports and waits to be killed.
OPERATOR = """
import pathlib, sys
import pandapower as pp
import pandapower_flexagg as fa

def write_half(path, content):
    with open(path, "wb") as file:
        file.write(content[: len(content) // 2])
    print("ready", flush=True)
    sys.stdin.read()

net, flex = pp.from_json("net.json"), fa.load("flex.json")
dispatcher = fa.Dispatcher(net, flex)
dispatcher.step(flex.band.p_min_mw.iloc[0])
dispatcher.save("state.json")
dispatcher.step(flex.band.p_max_mw.iloc[1])
pathlib.Path.write_bytes = write_half
dispatcher.save("state.json")
"""


@pytest.fixture(scope="module")
def made():
    net, profiles = feeder()
    pp.create_poly_costs(net, [0, 1], "storage", [10.0, -10.0])
    return net, fa.aggregate(net, profiles)


def test_a_run_that_is_killed_during_a_save_resumes_to_the_same_dispatch(made, tmp_path):
    net, flex = made
    pp.to_json(net, str(tmp_path / "net.json"))
    flex.save(tmp_path / "flex.json")
    command = [sys.executable, "-c", OPERATOR]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, cwd=tmp_path, stdin=pipe, stdout=pipe, text=True) as process:
        reached = process.stdout.readline()
        process.kill()
    assert reached == "ready\n"
    assert process.returncode != 0

    resumed = fa.Dispatcher.load(net, tmp_path / "state.json")
    assert resumed.next_step == 1
    for setpoint in zigzag(flex)[1:]:
        resumed.step(setpoint)
    assert_same_dispatch(resumed.dispatch, fa.disaggregate(net, flex, zigzag(flex)), atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_saved_with_its_time_zone(method, tmp_path):
    net, profiles = feeder()
    if method == "single_storage":
        net.storage = net.storage.iloc[:1]
    index = pd.date_range("2026-10-25 01:00", periods=3, freq="h", tz="Europe/Berlin")
    profiles = {key: table.set_axis(index) for key, table in profiles.items()}
    flex = fa.aggregate(net, profiles, method=method, network="dc", storage_model="convex")
    flex.save(tmp_path / "flex.json")
    loaded = fa.load(tmp_path / "flex.json")
    assert str(loaded.band.index.tz) == "Europe/Berlin"
    for name in "band", "soc_range", "limits":
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(flex, name), check_exact=True)
    for name in "value", "guaranteed", "exact", "notes", "method":
        assert getattr(loaded, name) == getattr(flex, name)
    if method not in ("outer", "two_stage"):
        setpoints = zigzag(flex, 1)
        first = fa.Dispatcher(net, loaded)
        first.step(setpoints[0])
        first.save(tmp_path / "state.json")
        second = fa.Dispatcher.load(net, tmp_path / "state.json")
        for setpoint in setpoints[1:]:
            second.step(setpoint)
        assert_same_dispatch(second.dispatch, fa.disaggregate(net, flex, setpoints))


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("line", "length_km", 2.0),
        ("line", "max_i_ka", 0.01),
        ("bus", "min_vm_pu", 0.99),
        ("storage", "max_e_mwh", 1.0),
        ("storage", "bus", 1),
        ("sgen", "in_service", False),
    ],
)
def test_another_grid_is_refused(table, column, value, made, tmp_path):
    net, flex = made
    fa.Dispatcher(net, flex).save(tmp_path / "state.json")
    other = snapshot(net)
    other[table].loc[0, column] = value
    with pytest.raises(fa.InputError, match=table):
        fa.Dispatcher.load(other, tmp_path / "state.json")


def test_result_tables_survive_json_and_the_users_own_are_unchanged():
    net, profiles = feeder()
    before = snapshot(net)
    profiles_before = snapshot(profiles)
    flex = fa.aggregate(net, profiles, baseline="schedule")
    fa.validate(net, fa.disaggregate(net, flex, zigzag(flex)))
    assert_unchanged(profiles, profiles_before)
    assert_unchanged({key: net[key] for key in before}, before)
    names = ["band", "soc", "load", "sgen", "gen", "storage", "validation"]
    assert set(net) - set(before) == {f"res_flex_{name}" for name in names}
    loaded = pp.from_json_string(pp.to_json(net))
    for name in set(net) - set(before):
        pd.testing.assert_frame_equal(loaded[name], net[name], atol=1e-12, check_index_type=False)
