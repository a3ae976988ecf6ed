"""Bad input is named by table, index and column, and changes nothing."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

from pandapower_flexagg.adapter.reader import read_case
from pandapower_flexagg.adapter.tables import sizes
from pandapower_flexagg.errors import Fault, InputError
from tests.adapter.nets import TIMES, assert_unchanged, feeder, frame, places, snapshot, zoo

NAN = np.nan


def refused(net, profiles=None, **options):
    before = snapshot(net), snapshot(profiles)
    with pytest.raises(InputError) as error:
        read_case(net, profiles, **options)
    assert_unchanged(net, before[0])
    assert_unchanged(profiles, before[1])
    return error


def put(net, table, row, values):
    for column, value in values.items():
        if column in net[table]:
            net[table][column] = net[table][column].astype(object)
        net[table].loc[row, column] = value


# The first column of each change is the one to be named.
CELLS = [
    ("storage", 2, {"max_e_mwh": NAN}, "capacity"),
    ("storage", 2, {"max_e_mwh": 0}, "above 0"),
    ("storage", 2, {"max_e_mwh": np.inf}, "above 0"),
    ("storage", 2, {"max_e_mwh": "big"}, "number"),
    ("storage", 2, {"min_e_mwh": 3}, "max_e_mwh"),
    ("storage", 2, {"min_e_mwh": -1}, "from 0"),
    ("storage", 2, {"soc_percent": NAN}, "charge at the start"),
    ("storage", 2, {"soc_percent": 101}, "0 to 100"),
    ("storage", 2, {"charge_efficiency_percent": 0.95}, "fraction"),
    ("storage", 2, {"charge_efficiency_percent": 0}, "above 0"),
    ("storage", 2, {"discharge_efficiency_percent": 120}, "up to 100"),
    ("storage", 2, {"efficiency_percent": -1}, "above 0"),
    ("storage", 2, {"self_discharge_percent_per_day": 100}, "below 100"),
    ("storage", 2, {"self-discharge_percent_per_day": -1}, "from 0"),
    ("storage", 2, {"min_p_mw": 0.1}, "0 or less"),
    ("storage", 2, {"max_p_mw": -0.1}, "0 or more"),
    ("storage", 2, {"min_p_mw": NAN, "max_p_mw": 1, "sn_mva": NAN}, "or set sn_mva"),
    ("storage", 2, {"sn_mva": -1}, "0 or more"),
    ("storage", 2, {"sn_mva": 1, "min_q_mvar": 2}, "no room"),
    ("load", 6, {"max_p_mw": NAN}, "needs this limit"),
    ("load", 6, {"min_p_mw": -np.inf}, "needs this limit"),
    ("load", 6, {"min_p_mw": 0.7}, "above max_p_mw"),
    ("load", 6, {"max_p_mw": 1e9}, "needs this limit"),
    ("load", 6, {"min_q_mvar": 0.2, "max_q_mvar": 0.1}, "above max_q_mvar"),
    ("switch", 3, {"z_ohm": NAN}, "as open"),
    ("load", 0, {"p_mw": NAN}, "missing"),
    ("load", 0, {"q_mvar": np.inf}, "infinite"),
    ("load", 0, {"scaling": np.inf}, "infinite"),
    ("load", 0, {"bus": 99}, "no bus"),
    ("load", 0, {"bus": None}, "no bus"),
    ("load", 0, {"controllable": "perhaps"}, "True or False"),
    ("load", 0, {"in_service": None}, "True or False"),
    ("sgen", 1, {"min_p_mw": 0.5}, "set max_p_mw"),
    ("sgen", 1, {"min_p_mw": 0, "max_p_mw": -0.3}, "above max_p_mw"),
    ("sgen", 1, {"min_p_mw": np.inf}, "no limit"),
    ("sgen", 1, {"min_q_mvar": 1, "max_q_mvar": 0}, "above max_q_mvar"),
    ("sgen", 1, {"max_q_mvar": NAN, "min_q_mvar": 0}, "one side"),
    ("sgen", 1, {"sn_mva": 0.1, "min_p_mw": 0.2}, "no room"),
    ("gen", 6, {"min_q_mvar": 9}, "above max_q_mvar"),
    ("gen", 6, {"vm_pu": NAN}, "missing"),
    ("gen", 6, {"vm_pu": 1.05, "bus": 40}, "same voltage"),
    ("ext_grid", 2, {"vm_pu": 0}, "above 0"),
    ("ext_grid", 2, {"min_p_mw": 2, "max_p_mw": 1}, "above max_p_mw"),
    ("bus", 11, {"vn_kv": 0}, "above 0"),
    ("bus", 11, {"min_vm_pu": 1.2}, "above max_vm_pu"),
    ("line", 2, {"r_ohm_per_km": NAN}, "missing"),
    ("line", 2, {"x_ohm_per_km": 0, "r_ohm_per_km": 0}, "zero"),
    ("line", 2, {"length_km": 0}, "above 0"),
    ("line", 2, {"max_i_ka": 0}, "above 0"),
    ("line", 2, {"max_loading_percent": -5}, "negative"),
    ("line", 2, {"to_bus": 99}, "no bus"),
    ("trafo", 5, {"vkr_percent": 50}, "above vk_percent"),
    ("trafo", 5, {"df": 0}, "above 0"),
    ("trafo3w", 4, {"sn_mv_mva": NAN}, "missing"),
    ("switch", 9, {"element": 99}, "no row of net.line"),
    ("switch", 9, {"bus": 15}, "no end"),
    ("switch", 9, {"et": "x"}, "one of"),
    ("motor", 0, {"cos_phi": 1.2}, "at most 1"),
    ("shunt", 0, {"q_mvar": NAN}, "missing"),
    ("asymmetric_load", 0, {"p_a_mw": NAN}, "missing"),
]


@pytest.mark.parametrize(("table", "row", "values", "words"), CELLS)
def test_a_bad_cell(table, row, values, words):
    net = zoo()
    put(net, table, row, values)
    error = refused(net)
    assert places(error) == [(table, (row,), next(iter(values)))]
    assert words in str(error.value)


def test_elements_that_do_not_take_part_may_hold_anything():
    net = zoo()
    put(net, "line", 9, {"r_ohm_per_km": NAN, "max_i_ka": 0})
    put(net, "load", 5, {"p_mw": NAN, "controllable": True})
    put(net, "storage", 5, {"max_e_mwh": NAN, "min_p_mw": 3, "max_p_mw": 1})
    case = read_case(net, {("load", "q_mvar"): frame({5: [1, NAN, 1]})})
    np.testing.assert_array_equal(case.fixed_demand[1], read_case(zoo()).fixed_demand[0])


def unknown_table(net):
    net["heat_pump"] = pd.DataFrame({"bus": 5, "in_service": [False, True]}, index=[0, 3])


def repeated_index(net):
    net.load.index = [4, 4]


def crossed_by_a_switch(net):
    pp.create_switch(net, 5, pp.create_bus(net, 20.0, index=6), "b")
    net.bus[["min_vm_pu", "max_vm_pu"]] = [[0.9, 1.1], [0.9, 0.95], [0.9, 1.1], [1.0, 1.1]]


def two_costs(net):
    pp.create_poly_cost(net, 7, "sgen", 1.0)
    pp.create_pwl_cost(net, 7, "sgen", [[0, 1, 2]], check=False)


def pwl(points, **options):
    return lambda net: pp.create_pwl_cost(net, 7, "sgen", points, **options)


def poly(element=7, et="sgen", cp1=1.0, **options):
    return lambda net: pp.create_poly_cost(net, element, et, cp1, **options)


def option(**options):
    return lambda net: pp.set_user_pf_options(net, **options)


@pytest.mark.parametrize(
    ("change", "place"),
    [
        (lambda net: pp.create_dcline(net, 2, 9, 1, 1, 0, 1, 1), ("dcline", (0,), None)),
        (lambda net: pp.create_svc(net, 5, 1, -10, 1, 145), ("svc", (0,), None)),
        (lambda net: pp.create_tcsc(net, 2, 9, 1, -10, 1, 145), ("tcsc", (0,), None)),
        (lambda net: pp.create_ssc(net, 5, 0, 5), ("ssc", (0,), None)),
        (lambda net: pp.create_bus_dc(net, 20.0), ("bus_dc", (0,), None)),
        (unknown_table, ("heat_pump", (3,), None)),
        (repeated_index, ("load", (4,), None)),
        (lambda net: net.load.rename(index=lambda i: f"L{i}", inplace=True), ("load", (), None)),
        (crossed_by_a_switch, ("bus", (6,), "min_vm_pu")),
        (lambda net: net.line.pop("length_km"), ("line", (3, 6), "length_km")),
        (lambda net: net.ext_grid.drop(1, inplace=True), ("ext_grid", (), None)),
        (lambda net: put(net, "bus", 2, {"in_service": False}), ("ext_grid", (), None)),
        (lambda net: pp.create_ext_grid(net, 9), ("ext_grid", (1, 2), None)),
        (lambda net: pp.create_bus(net, 20.0, index=10**12), ("bus", (10**12,), None)),
        (option(distributed_slack=True), ("user_pf_options", (), "distributed_slack")),
        (option(trafo_loading="power"), ("user_pf_options", (), "trafo_loading")),
        (poly(cp2_eur_per_mw2=-1.0), ("poly_cost", (0,), "cp2_eur_per_mw2")),
        (poly(cq2_eur_per_mvar2=-1.0), ("poly_cost", (0,), "cq2_eur_per_mvar2")),
        (poly(cp1=NAN), ("poly_cost", (0,), "cp1_eur_per_mw")),
        (poly(element=3), ("poly_cost", (0,), "element")),
        (poly(et="line"), ("poly_cost", (0,), "et")),
        (pwl([[0, 1, 5], [1, 2, 4]]), ("pwl_cost", (0,), "points")),
        (pwl([[0, 1, 5], [2, 3, 6]]), ("pwl_cost", (0,), "points")),
        (pwl([[0, 1], [2, 3, 6]]), ("pwl_cost", (0,), "points")),
        (pwl([[0, 1, 5]], power_type="s"), ("pwl_cost", (0,), "power_type")),
        (two_costs, ("pwl_cost", (0,), "element")),
    ],
)
def test_a_bad_net(change, place):
    net = feeder()
    change(net)
    assert places(refused(net)) == [place]


def test_a_converter_is_refused_with_its_dc_grid():
    net = feeder()
    pp.create_vsc(net, 5, pp.create_bus_dc(net, 20.0), 0.1, 5.0, 0.1)
    assert set(places(refused(net))) == {("bus_dc", (0,), None), ("vsc", (0,), None)}


def test_two_ext_grids_on_one_node():
    net = feeder()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0, index=0), vm_pu=1.03)
    pp.create_switch(net, 0, 2, "b")
    assert places(refused(net, ext_grid=[1, 2])) == [("ext_grid", (1, 2), "bus")]


def test_what_pandapower_cannot_convert():
    net = zoo()
    net.trafo["tap_dependency_table"] = True
    assert "pandapower cannot convert" in str(refused(net).value)


def on(index):
    return {("load", "p_mw"): frame({4: 1.0}, index)}


TIMELINE = ("profiles", (), None)
AT_LOAD = ("load", (4,), "p_mw")
WHOLE = ("load", (), "p_mw")


@pytest.mark.parametrize(
    ("profiles", "place", "words"),
    [
        ({("load", "p_mw"): frame({4: [1, NAN, 1], 8: 1})}, AT_LOAD, "step 1: the profile has a"),
        ({("load", "p_mw"): frame({4: [1, 1, np.inf]})}, AT_LOAD, "step 2"),
        ({("load", "p_mw"): frame({4: [1, "1,5", 1]})}, AT_LOAD, "not a number"),
        ({("load", "p_mw"): frame({4: 1, "4": 1})}, AT_LOAD, "twice"),
        ({("load", "p_mw"): frame({5: 1})}, ("load", (5,), "p_mw"), "not in net.load"),
        ({("load", "p_mw"): frame({"bakery": 1})}, WHOLE, "'bakery'"),
        ({("load", "p_mw"): pd.Series([1, 2])}, WHOLE, "DataFrame"),
        ({("load", "p_mw"): frame({4: []}, [])}, WHOLE, "no periods"),
        ({("load", "max_p_mw"): frame({8: [1, 0, 1]})}, ("load", (8,), "min_p_mw"), "step 1"),
        ({("load", "p_kw"): frame({4: 1})}, ("load", (), "p_kw"), "p_mw"),
        ({("line", "df"): frame({3: 1})}, ("line", (), "df"), "cannot have a profile"),
        ({"load.p_mw": frame({4: 1})}, TIMELINE, "pair"),
        (frame({4: 1}), (None, (), None), "dict"),
        ({("sgen", "p_mw"): frame({7: 1}), **on(TIMES[:2])}, WHOLE, "same index"),
        ({("sgen", "p_mw"): frame({7: 1}), **on(TIMES.shift(1))}, WHOLE, "same index"),
        ({("sgen", "p_mw"): frame({7: 1}), **on(TIMES.tz_localize("UTC"))}, WHOLE, "same index"),
        (on(TIMES.append(TIMES.shift(4))), TIMELINE, "uneven steps at 2026-06-01 01:00"),
        (on(TIMES[[0, 1, 1, 2]]), TIMELINE, "repeats"),
        (on(TIMES[::-1]), TIMELINE, "backwards"),
        (on(TIMES.insert(1, pd.NaT)), TIMELINE, "step 1 is missing"),
        (on(TIMES.astype(str)), TIMELINE, "to_datetime"),
        (on(pd.MultiIndex.from_arrays([[0, 1], [0, 1]])), TIMELINE, "use times"),
        (on(range(3)), TIMELINE, "step_hours"),
        (on(pd.DatetimeIndex(["2026-01-01"])), TIMELINE, "step_hours"),
    ],
)
def test_a_bad_profile(profiles, place, words):
    error = refused(feeder(), profiles)
    assert places(error) == [place]
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(({"step_hours": hours}, "above 0") for hours in (0, -1, NAN, np.inf, "1h", True)),
        ({"step_hours": 1}, "0.25 h apart"),
        ({"ext_grid": 0}, "ext_grid, index 0: is chosen but"),
        ({"ext_grid": [1, 1]}, "twice"),
        *(({"ext_grid": choice}, "must be an index") for choice in ([], "1", 1.5, True)),
    ],
)
def test_a_bad_argument(options, words):
    error = refused(feeder(), on(TIMES), **options)
    assert len(error.value.faults) == 1 and words in str(error.value)


def test_no_net():
    assert "pandapower net, not str" in str(refused("grid.json").value)


def test_all_faults_come_at_once():
    net = feeder()
    put(net, "line", 3, {"length_km": NAN})
    put(net, "storage", 11, {"soc_percent": 130, "charge_efficiency_percent": 0.9})
    put(net, "load", 8, {"max_p_mw": NAN})
    pp.create_poly_cost(net, 7, "sgen", 1.0, cp2_eur_per_mw2=-1.0)
    profiles = {("sgen", "p_mw"): frame({7: [1, NAN, 1]}, range(3))}
    assert set(places(refused(net, profiles, faults=[Fault("bad", "weights")]))) == {
        ("weights", (), None),
        ("line", (3,), "length_km"),
        ("storage", (11,), "soc_percent"),
        ("storage", (11,), "charge_efficiency_percent"),
        ("load", (8,), "max_p_mw"),
        ("poly_cost", (0,), "cp2_eur_per_mw2"),
        ("sgen", (7,), "p_mw"),
        TIMELINE,
    }


def test_the_callers_faults_alone_are_raised():
    assert places(refused(feeder(), faults=[Fault("bad", "weights")])) == [("weights", (), None)]


def test_cigre_mv_is_told_what_to_add():
    net = pn.create_cigre_network_mv(with_der="all")
    net.storage["controllable"] = True
    error = refused(net)
    assert places(error) == [("storage", (0, 1), "max_e_mwh"), ("storage", (0, 1), "soc_percent")]
    for fault in error.value.faults:
        exec(fault.text.partition("for example ")[2], {"net": net})
    assert read_case(net).storages.e_start.tolist() == [1.0, 1.0]


@pytest.mark.parametrize(
    ("buses", "sgens", "periods", "words"),
    [
        (0, 0, sizes.MAX_PERIODS + 1, "40,001 periods"),
        (sizes.MAX_BUSES, 0, 1, "200,003 buses"),
        (1000, 0, 30_000, "buses times periods"),
        (0, 200, 30_000, "controllable elements times periods"),
    ],
)
def test_size_limits(buses, sgens, periods, words):
    net = feeder()
    net.bus = net.bus.reindex([2, 5, 9, *range(10, 10 + buses)], method="ffill")
    net.sgen = net.sgen.reindex(range(7, 8 + sgens), method="ffill")
    with pytest.raises(InputError, match=words):
        read_case(net, on(range(periods)), step_hours=1)
