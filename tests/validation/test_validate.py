import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

from benchmarks.cases import fresh
from pandapower_flexagg import InputError
from pandapower_flexagg.adapter.reader import restore_case
from pandapower_flexagg.results.dispatch import dispatch_inputs, start_soc_of
from pandapower_flexagg.results.schema import DISPATCH_FILE
from pandapower_flexagg.validation.validate import validate
from tests.validation.samples import (
    CABLE,
    INDEX,
    dispatch_of,
    feeder,
    found,
    plain_flows,
    storage_plan,
)

# Half an hour at 1 MW stores 0.45 MWh, and half an hour at -0.8 MW takes 0.5 MWh, of 2 MWh.
CYCLE = storage_plan([1.0, -0.8, 0.0], [72.5, 47.5, 47.5])


@pytest.fixture(scope="module")
def sound():
    net, profiles = feeder()
    return net, profiles, dispatch_of(net, profiles, CYCLE)


def test_a_sound_dispatch_passes_and_only_the_result_table_is_written(sound):
    net = copy.deepcopy(sound[0])
    dispatch = sound[2]
    report = validate(net, dispatch)
    assert report.ok and report.steps.ok.all()
    assert " ".join(report.violations) == "step time table element quantity value limit"
    assert report.tolerance_mw == 1e-3
    assert report.steps.index.equals(INDEX)
    assert list(net.pop("res_flex_validation").import_mw) == list(report.steps.import_mw)
    assert pp.toolbox.nets_equal(net, sound[0])


def test_the_state_that_apply_leaves_does_not_matter(sound):
    net = copy.deepcopy(sound[0])
    sound[2].apply(net, 2)
    pp.set_user_pf_options(net, enforce_p_lims=True, max_iteration=1, algorithm="gs")
    assert validate(net, sound[2]).ok


def test_a_missed_setpoint_is_found_beyond_the_tolerance(sound):
    net = copy.deepcopy(sound[0])
    missed = replace(
        sound[2], setpoints_mw=sound[2].setpoints_mw + np.array([9e-4, -1.1e-3, np.nan])
    )
    report = validate(net, missed)
    assert found(report) == {(1, "ext_grid", 0, "import_mw"), (2, "ext_grid", 0, "import_mw")}
    assert report.steps.mismatch_mw.iloc[1] == pytest.approx(1.1e-3, abs=1e-7)
    assert list(validate(net, missed, tolerance_mw=0.01).steps.ok) == [True, True, False]


@pytest.mark.parametrize(
    ("table", "row", "limit", "quantity", "tolerance"),
    [
        ("bus", 7, "min_vm_pu", "vm_pu", -1e-4),
        ("bus", 4, "max_vm_pu", "vm_pu", 1e-4),
        ("line", 2, "max_loading_percent", "loading_percent", 0.1),
        ("trafo", 0, "max_loading_percent", "loading_percent", 0.1),
        ("ext_grid", 0, "max_p_mw", "p_mw", 1e-3),
        ("ext_grid", 0, "min_q_mvar", "q_mvar", -1e-3),
    ],
)
def test_grid_limits_are_the_nets_present_ones(sound, table, row, limit, quantity, tolerance):
    net, profiles, dispatch = sound
    flows = plain_flows(net, profiles, dispatch.profiles)
    values = np.array([flow[f"res_{table}"].at[row, quantity] for flow in flows])
    worst = int(np.argmax(values * tolerance))
    net = copy.deepcopy(net)
    net[table].loc[row, limit] = values[worst] - 0.9 * tolerance
    assert validate(net, dispatch).ok
    net[table].loc[row, limit] = values[worst] - 1.1 * tolerance
    report = validate(net, dispatch)
    assert found(report) == {(worst, table, row, quantity)}
    assert report.violations.value[0] == pytest.approx(values[worst], abs=1e-6)
    assert report.violations.limit[0] == net[table].at[row, limit]


def test_absent_limits_fall_back_and_switches_count():
    net, profiles = feeder()
    net.line[["length_km", "max_i_ka", "max_loading_percent"]] = 70.0, 0.06, 0.0
    pp.create_switch(net, 4, 2, "l", in_ka=0.06)
    pp.create_switch(net, 7, 2, "l")
    report = validate(net, dispatch_of(net, profiles))
    limits = report.violations[["step", "table", "element", "limit"]].to_numpy().tolist()
    assert limits == [[2, "bus", 7, 0.9], [2, "line", 2, 100.0], [2, "switch", 0, 100.0]]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({("sgen", "p_mw", 0): [0.8, 0.81, 0.8]}, ("sgen", 0, "p_mw")),
        ({("sgen", "q_mvar", 0): [0.0, 0.65, 0.6]}, ("sgen", 0, "s_mva")),
        ({("sgen", "p_mw", 0): 0.1, ("sgen", "q_mvar", 0): [0, -0.8, 0]}, ("sgen", 0, "q_mvar")),
        ({("load", "p_mw", 3): [1.0, 1.5, 1.0]}, ("load", 3, "q_mvar")),
        ({("load", "p_mw", 1): [1.0, 1.9, 3.0]}, ("load", 1, "p_mw")),
        ({("load", "q_mvar", 1): [0.3, 0.6, 0.3]}, ("load", 1, "q_mvar")),
        (storage_plan([0.0, 1.2, 0.0], [50, 77, 77]), ("storage", 6, "p_mw")),
        (storage_plan([-1.0, -0.4, 1.0], [18.75, 6.25, 28.75]), ("storage", 6, "e_mwh")),
        (storage_plan([0.0, 0.0, 0.0], [50, 51, 51]), ("storage", 6, "reported_e_mwh")),
    ],
)
def test_each_device_fault_is_named(changes, expected):
    net, profiles = feeder()
    faults = found(validate(net, dispatch_of(net, profiles, changes)))
    # A wrongly reported charge stays wrong.
    steps = (1, 2) if expected[2] == "reported_e_mwh" else (1,)
    assert faults == {(step, *expected) for step in steps}


def test_energy_errors_add_up_unless_a_measurement_resets_them():
    net, profiles = feeder()
    drift = 50 + 50 * 6e-6 * np.arange(1, 4)  # 6e-6 MWh per period
    dispatch = dispatch_of(net, profiles, storage_plan(0.0, drift))
    assert list(validate(net, dispatch).steps.ok) == [True, False, False]
    measured = dispatch_of(net, profiles, storage_plan([0, 1.0, 0], [50, 52.5, 52.5]))
    start_soc_of(measured).iloc[1] = 30.0
    assert validate(net, measured).ok


def test_self_discharge_counts():
    net, profiles = feeder()
    net.storage["self_discharge_percent_per_day"] = 20.0
    kept = 50 * 0.8 ** (np.arange(1, 4) / 48)
    assert validate(net, dispatch_of(net, profiles, storage_plan(0.0, kept))).ok
    assert not validate(net, dispatch_of(net, profiles, storage_plan(0.0, 50.0))).steps.ok.any()


def test_charging_and_discharging_must_share_the_period():
    net, profiles = feeder()
    both = np.array([0.5, 0.6, 0.0])
    changes = storage_plan(0.0, 50 + 25 * np.cumsum(both * (0.9 - 1 / 0.8)))
    changes |= {("storage", name, 6): both for name in ("p_charge_mw", "p_discharge_mw")}
    report = validate(net, dispatch_of(net, profiles, changes))
    assert found(report) == {(1, "storage", 6, "p_discharge_mw")}


def test_a_gens_reactive_power_comes_from_the_power_flow():
    net, profiles = feeder()
    pp.create_gen(net, 7, 0.5, vm_pu=1.0, min_p_mw=0.0, max_p_mw=1.0)
    dispatch = dispatch_of(net, profiles)
    q = [flow.res_gen.q_mvar[0] for flow in plain_flows(net, profiles, dispatch.profiles)]
    net.gen[["max_q_mvar", "sn_mva"]] = max(q) - 0.01, np.hypot(0.5, min(q)) - 0.01
    assert found(validate(net, dispatch)) == {(1, "gen", 0, "q_mvar"), (2, "gen", 0, "s_mva")}


@pytest.mark.parametrize("power", [5000.0, np.nan, np.inf])
def test_a_period_without_a_solution_is_a_finding(sound, power):
    net = copy.deepcopy(sound[0])
    dispatch = copy.deepcopy(sound[2])
    dispatch.profiles["load", "p_mw"].iloc[1, 0] = power
    report = validate(net, dispatch)
    assert found(report) == {(1, "net", -1, "converged"), (1, "load", 1, "p_mw")}
    assert list(report.steps.converged) == list(report.steps.ok) == [True, False, True]
    assert "FAILED in 1 period" in repr(report)


def test_later_periods_keep_their_place_in_the_band(sound):
    net = copy.deepcopy(sound[0])
    whole = sound[2]
    rest = replace(
        whole,
        profiles={key: frame.iloc[1:] for key, frame in whole.profiles.items()},
        setpoints_mw=whole.setpoints_mw.iloc[1:] + np.array([0.0, 0.1]),
        _first_step=1,
        _start_soc_percent=start_soc_of(whole).iloc[1:],
    )
    assert found(validate(net, rest)) == {(2, "ext_grid", 0, "import_mw")}
    assert list(net.res_flex_validation.step) == [1, 2]


def test_only_the_counted_islands_are_judged():
    net, profiles = feeder()
    top, end = pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, top, vm_pu=1.15)
    pp.create_line(net, top, end, 1.0, CABLE)
    pp.create_switch(net, 7, pp.create_line(net, 7, end, 1.0, CABLE), "l", closed=False)
    pp.create_load(net, end, 20.0)
    dispatch = dispatch_of(net, profiles, ext_grid=0)
    assert validate(net, dispatch).ok
    both = validate(net, dispatch_of(net, profiles, ext_grid=[0, 1]))
    assert {row[1:3] for row in found(both)} == {("bus", top), ("bus", end), ("line", 3)}
    net.line.loc[3, "length_km"] = 1000.0  # the other island has no solution now
    assert validate(net, dispatch).ok


@pytest.mark.parametrize("single_bus", [False, True])
def test_low_voltage_grids_get_the_tighter_tolerance(single_bus):
    net = fresh(pp.create_empty_network)
    bus = pp.create_bus(net, 0.4)
    pp.create_ext_grid(net, bus if single_bus else pp.create_bus(net, 20.0))
    if not single_bus:
        pp.create_transformer(net, 1, bus, "0.4 MVA 20/0.4 kV")
    pp.create_sgen(net, bus, 0.01, controllable=True)
    dispatch = dispatch_of(net, {("sgen", "p_mw"): pd.DataFrame({0: [0.01, 0.02, 0.0]}, INDEX)})
    missed = replace(dispatch, setpoints_mw=dispatch.setpoints_mw + np.array([0, 9e-5, 2e-4]))
    assert list(validate(net, missed).steps.ok) == [True, True, False]


def test_reusing_the_last_period_gives_the_results_of_a_fresh_runpp():
    # This net has every kind of branch, wards, a gen and open switches.
    net = pn.example_multivoltage()
    rng = np.random.default_rng(0)
    net.line.loc[net.line.index[-1], "in_service"] = False
    net.load.loc[1, "in_service"] = False
    net.load["const_z_p_percent"] = 50.0
    net.gen["controllable"] = False
    net.sgen["controllable"] = net.sgen.index == 0
    index = pd.date_range("2016-01-01", periods=5, freq="h")
    factors = rng.uniform(0.3, 1.0, (5, len(net.load)))
    profiles = {
        ("load", "p_mw"): pd.DataFrame(factors, index, net.load.index) * net.load.p_mw,
        ("gen", "p_mw"): pd.DataFrame({0: [100.0, 100.0, 60.0, 60.0, 60.0]}, index),
    }
    with pytest.warns(UserWarning, match="constant power"):
        dispatch = dispatch_of(net, profiles)
    steps = validate(net, dispatch).steps
    for row, flow in zip(
        steps.itertuples(), plain_flows(net, profiles, dispatch.profiles), strict=True
    ):
        loadings = [flow[f"res_{x}"].loading_percent.max() for x in ("line", "trafo", "trafo3w")]
        assert row.mismatch_mw == pytest.approx(0.0, abs=1e-6)
        assert row.min_vm_pu == pytest.approx(flow.res_bus.vm_pu.min(), abs=1e-7)
        assert row.max_loading_percent == pytest.approx(max(loadings), abs=1e-4)


def test_bad_arguments_are_refused_and_write_nothing(sound):
    net = copy.deepcopy(sound[0])
    dispatch = sound[2]
    for tolerance in (-1.0, np.nan, "1"):
        with pytest.raises(InputError, match="tolerance_mw"):
            validate(net, dispatch, tolerance_mw=tolerance)
    with pytest.raises(InputError, match="must be a Dispatch"):
        validate(net, dispatch.profiles)
    net.load = net.load.drop(3)
    with pytest.raises(InputError, match="load, index 3"):
        validate(net, dispatch)
    assert "res_flex_validation" not in net


def test_a_saved_dispatch_still_fits_its_net(sound, tmp_path):
    DISPATCH_FILE.write(tmp_path / "x.json", dispatch=sound[2], band=None)
    dispatch = DISPATCH_FILE.read(tmp_path / "x.json")["dispatch"]
    net = pp.from_json_string(pp.to_json(sound[0]))
    dispatch.apply(net, 1)
    assert restore_case(net, dispatch_inputs(dispatch)).index.equals(INDEX)
    assert validate(net, dispatch).ok
