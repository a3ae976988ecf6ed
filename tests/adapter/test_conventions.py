"""What the tables and profiles mean: limits, schedules, time and costs."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, ContinuousTapControl

from benchmarks import cases
from pandapower_flexagg.adapter.reader import count_periods, read_case, record_inputs, restore_case
from tests.adapter.nets import TIMES, feeder, frame, zoo

STORAGE, LOAD, SGEN = range(3)


def limits(case, device, power="p"):
    low, high = (getattr(case.devices, f"{power}_{edge}")[:, device] for edge in ("min", "max"))
    return np.column_stack([low, high])


def put(net, table, row, **values):
    for column, value in values.items():
        net[table].loc[row, column] = value


def test_without_profiles_there_is_one_hour():
    case = read_case(feeder())
    assert (case.periods, case.hours) == (1, 1.0)
    assert case.devices.elements == (("storage", 11), ("load", 8), ("sgen", 7))
    assert case.devices.sign.tolist() == [1, 1, -1]
    assert case.devices.p_min.tolist() == [[-1, 0.1, 0]]
    assert case.devices.p_max.tolist() == [[1, 0.3, 0.5]]
    assert case.storages.e_start.tolist() == [1.0]


@pytest.mark.parametrize("name", ["example1", "example2", "mesh5-8-2-1", "feeder33-8-7-1-voltage"])
def test_reference_cases_read_without_complaint(name):
    built = cases.build(name)
    case = read_case(built.net, built.profiles)
    assert (case.periods, case.hours) == (len(built.weights), 1.0)
    assert len(case.storage_elements) == len(built.net.storage)


def test_a_missing_controllable_flag_means_no_except_for_gens():
    net = zoo()
    net.sgen["controllable"] = np.nan
    net.gen["controllable"] = [None, False]
    net.load = net.load.drop(columns="controllable")
    net.storage["controllable"] = ["false", "TRUE"]
    assert read_case(net).devices.elements == (("storage", 2), ("gen", 2))


def test_gens_hold_voltages():
    case = read_case(zoo(), {("gen", "max_q_mvar"): frame({6: [1, 2, 3]})})
    assert case.regulators.elements == (("gen", 2), ("gen", 6), ("xward", 3))
    assert case.regulators.vm[0].tolist() == [1.04, 1.05, 1.01]
    assert case.regulators.q_max[2].tolist() == [np.inf, 3, np.inf]
    assert not limits(case, -1, "q").any()


def test_scaling_moves_the_schedule_but_no_limit():
    net = feeder()
    put(net, "load", 8, scaling=3.0)
    put(net, "sgen", 7, scaling=0.5)
    case = read_case(net, {("load", "p_mw"): frame({8: [0.2, 0.4, 0.0]})})
    assert limits(case, LOAD).tolist() == [[0.1, 0.3]] * 3
    assert case.devices.p_baseline[:, LOAD] == pytest.approx([0.6, 1.2, 0])
    assert case.devices.q_per_p[:, LOAD].tolist() == [0.5, 0.25, 0]
    assert limits(case, LOAD, "q")[:, 0] == pytest.approx([0, 0, 0.3])
    assert limits(case, SGEN).tolist() == [[0, 0.25]] * 3
    assert case.schedule["load", "p_mw"][4].tolist() == [0.2] * 3


@pytest.mark.parametrize(
    ("table", "profiles", "expected"),
    [
        ({"max_p_mw": 0.6}, {"p_mw": [0, 0.4, 0.9]}, [[0, 0], [0, 0.4], [0, 0.6]]),
        ({"max_p_mw": 0.0}, {"p_mw": [0, 0, 0], "max_p_mw": [1, 2, 3]}, [[0, 1], [0, 2], [0, 3]]),
        ({"min_p_mw": 0.2}, {"p_mw": [0, 0.1, 0.9]}, [[0, 0], [0.1, 0.1], [0.2, 0.9]]),
        ({"min_p_mw": 0, "max_p_mw": 1}, {"p_mw": [-1e-4, 0, 2]}, [[-1e-4] * 2, [0, 0], [0, 1]]),
        ({"min_p_mw": 0}, {"max_p_mw": [-1e-4, 0, 2]}, [[-1e-4] * 2, [0, 0], [0, 2]]),
    ],
)
def test_an_sgen_never_offers_more_than_its_forecast(table, profiles, expected):
    net = feeder()
    put(net, "sgen", 7, **table)
    case = read_case(net, {("sgen", key): frame({7: row}) for key, row in profiles.items()})
    assert limits(case, SGEN).tolist() == expected


@pytest.mark.parametrize(
    ("table", "p_max", "q"),
    [
        ({"q_mvar": 0.1}, 0.5, [0.1, 0.1]),
        ({"min_q_mvar": -0.2, "max_q_mvar": 0.3}, 0.5, [-0.2, 0.3]),
        ({"sn_mva": 0.4}, 0.4, [-0.4, 0.4]),
        ({"sn_mva": 0.6, "max_q_mvar": 0.1}, 0.5, [-0.6, 0.1]),
        ({"sn_mva": 0.5, "min_q_mvar": 0.3, "max_q_mvar": 0.3}, 0.4, [0.3, 0.3]),
    ],
)
def test_reactive_power(table, p_max, q):
    net = feeder()
    put(net, "sgen", 7, **table)
    case = read_case(net)
    assert limits(case, SGEN)[0] == pytest.approx([0, p_max])
    assert limits(case, SGEN, "q")[0] == pytest.approx(q)


def test_float_noise_is_snapped():
    net = feeder()
    put(net, "load", 8, min_p_mw=1.6500000000000004, max_p_mw=1.65)
    put(net, "storage", 11, soc_percent=100.00000000001, min_p_mw=1e-15, min_e_mwh=-1e-15)
    put(net, "storage", 11, charge_efficiency_percent=100.00000000000001)
    case = read_case(net)
    assert limits(case, LOAD).tolist() == [[1.65, 1.65]]
    assert limits(case, STORAGE).tolist() == [[0, 1]]
    storages = case.storages
    assert (storages.e_min, storages.e_start, storages.charge_efficiency) == (0, 2, 1)


def test_the_schedule_follows_the_state_of_charge():
    net = feeder()
    put(net, "storage", 11, charge_efficiency_percent=90, discharge_efficiency_percent=80)
    put(net, "storage", 11, self_discharge_percent_per_day=75)
    pp.create_storage(net, 5, 0.1, np.nan, index=12)
    powers = frame({11: [0.1, -0.02]}, range(2))
    case = read_case(net, {("storage", "p_mw"): powers}, step_hours=12)
    assert case.storages.retention == pytest.approx([0.5])
    states = case.schedule["storage", "soc_percent"]
    assert states[11].tolist() == pytest.approx([25 + 54, 39.5 - 15])
    assert states[12].isna().all()


def test_simbench_columns():
    net = feeder()
    net.storage["efficiency_percent"] = 0.95
    net.storage["self-discharge_percent_per_day"] = 0.13
    net.storage["discharge_efficiency_percent"] = 90.0
    storages = read_case(net, step_hours=24).storages
    assert (storages.charge_efficiency, storages.discharge_efficiency) == (0.95, 0.9)
    assert storages.retention == pytest.approx([0.9987])


def test_a_profile_covers_only_the_elements_it_names():
    profiles = {
        ("load", "p_mw"): frame({"4": pd.array([2, 4, 6], "Int64")}),
        ("gen", "p_mw"): pd.DataFrame(index=range(99)),
        ("ext_grid", "vm_pu"): frame({1: ["1.0", "1.01", "1.02"]}),
        ("ext_grid", "max_p_mw"): frame({1: [np.inf, 2, 3]}),
    }
    case = read_case(feeder(), profiles)
    assert case.schedule["load", "p_mw"].to_numpy().tolist() == [[1, 0.2], [2, 0.2], [3, 0.2]]
    assert case.slacks.vm.ravel().tolist() == [1.0, 1.01, 1.02]
    assert case.slacks.p_max.ravel().tolist() == [np.inf, 2, 3]
    assert count_periods(profiles) == 3


def berlin(day):
    start = pd.Timestamp(day, tz="Europe/Berlin")
    return pd.date_range(start, start + pd.DateOffset(days=1), freq="15min", inclusive="left")


@pytest.mark.parametrize(
    ("index", "step_hours", "periods", "hours"),
    [
        (berlin("2026-03-29"), None, 92, 0.25),
        (berlin("2026-10-25"), 0.25, 100, 0.25),
        (pd.Index([pd.Timestamp(t.isoformat()) for t in berlin("2026-10-25")]), None, 100, 0.25),
        (TIMES[:1], None, 1, 0.25),
        (pd.DatetimeIndex(["2026-01-01"]), 2, 1, 2.0),
        (TIMES.as_unit("s"), None, 3, 0.25),
        (pd.period_range("2026-01-01", periods=2, freq="h"), None, 2, 1.0),
        (pd.RangeIndex(96, 100), 0.5, 4, 0.5),
    ],
)
def test_time_indices(index, step_hours, periods, hours):
    case = read_case(feeder(), {("load", "p_mw"): frame({4: 1.0}, index)}, step_hours=step_hours)
    assert (case.periods, case.hours) == (periods, hours)


def test_the_same_instants_in_two_zones_are_one_index():
    index = berlin("2026-10-25")
    profiles = {
        ("load", "p_mw"): frame({4: 1.0}, index),
        ("load", "q_mvar"): frame({4: 1.0}, index.tz_convert("UTC")),
    }
    assert str(read_case(feeder(), profiles).index.tz) == "Europe/Berlin"


@pytest.mark.parametrize(
    ("profiles", "count"),
    [
        (None, 1),
        ({}, 1),
        ([], None),
        (frame({4: 1.0}), None),
        ({"a": 3}, None),
        ({"a": frame({4: 1.0}), "b": frame({4: 1.0}, range(2))}, None),
        ({"a": frame({4: []}, [])}, None),
    ],
)
def test_count_periods(profiles, count):
    assert count_periods(profiles) == count


def test_costs_are_in_the_elements_own_sign():
    net = feeder()
    pp.create_poly_cost(net, 8, "load", 2.0, cp0_eur=1.0, cp2_eur_per_mw2=3.0, cq1_eur_per_mvar=4.0)
    pp.create_pwl_cost(net, 11, "storage", [[-1, -0.5, -20], [-0.5, 0.5, 10], [0.5, 1, 30]])
    pp.create_poly_cost(net, pp.create_sgen(net, 5, 1.0, in_service=False), "sgen", 9.0)
    costs = {(cost.element.table, cost.column): cost for cost in read_case(net).costs}

    def value(key, x):
        return costs[key].quadratic * x**2 + max(costs[key].slopes * x + costs[key].intercepts)

    assert len(costs) == 3
    assert (value(("load", "p_mw"), 2), value(("load", "q_mvar"), -1)) == (17, -4)
    assert [value(("storage", "p_mw"), x) for x in (-1, -0.5, 0.5, 1)] == [20, 10, 20, 35]


def tap_control(net):
    ConstControl(net, "load", "p_mw", [0])
    ContinuousTapControl(net, 5, 1.0, side="hv")
    ContinuousTapControl(net, 1, 1.0, in_service=False)


def nothing_controllable(net):
    for table in ("load", "sgen", "gen", "storage"):
        net[table]["controllable"] = False


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: put(net, "load", 1, const_z_p_percent=30), "load, index 1: .*constant power"),
        (lambda net: put(net, "load", 3, controllable=True), "load, index 3: .*not connected"),
        (lambda net: put(net, "storage", 2, max_p_mw=0, soc_percent=0), "index 2, column max_p_mw"),
        (lambda net: pp.set_user_pf_options(net, enforce_q_lims=True), "enforce_q_lims"),
        (tap_control, "controller, index 1: is not run"),
        (nothing_controllable, r'net.sgen\["controllable"\] = True'),
    ],
)
def test_cautions_come_once(change, message):
    net = zoo()
    change(net)
    with pytest.warns(UserWarning, match=message) as caught:
        case = read_case(net)
    assert [warning.filename for warning in caught] == [__file__]
    restore_case(net, record_inputs(net, None, case))
