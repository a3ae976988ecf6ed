"""Reading a band's case again: after a dispatch, from a file, or for the remaining periods."""

import json

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

from benchmarks.cases import fresh
from pandapower_flexagg.adapter.reader import (
    read_case,
    record_inputs,
    remaining_inputs,
    restore_case,
)
from pandapower_flexagg.core.case import DEVICE_TABLES
from pandapower_flexagg.errors import InputError
from tests.adapter.nets import CABLE, TIMES, assert_same_case, feeder, frame, places, zoo
from tests.adapter.test_grid import two_islands

NO_CHANGE = pd.Series(dtype=float)


def recorded(net, profiles=None, **options):
    case = read_case(net, profiles, **options)
    return case, record_inputs(net, profiles, case)


def zoo_profiles():
    return {
        ("load", "p_mw"): frame({0: [1.0, 0.5, 0.2]}),
        ("sgen", "max_p_mw"): frame({1: [0.1, 0.2, 0.3]}),
        ("ext_grid", "vm_pu"): frame({2: [1.0, 1.01, 1.03]}),
    }


def test_inputs_are_plain_and_independent():
    net = zoo()
    profiles = zoo_profiles()
    case, inputs = recorded(net, profiles)
    profiles["load", "p_mw"].iloc[:] = 9.0
    net.storage.loc[:, "soc_percent"] = 1.0
    for name, table in inputs.tables.items():
        assert not {"name", "geo"} & set(table.columns)
        inputs.tables[name] = pd.DataFrame(**json.loads(json.dumps(table.to_dict("split"))))
    assert_same_case(restore_case(net, inputs), case)


@pytest.mark.parametrize("strict", [True, False])
def test_applying_a_dispatch_keeps_the_case(strict):
    net = zoo()
    case, inputs = recorded(net, zoo_profiles())
    for table in DEVICE_TABLES:
        net[table]["scaling"] = 1.0
    for (table, column), values in [*inputs.profiles.items(), *case.schedule.items()]:
        net[table].loc[values.columns, column] = values.iloc[-1]
    for table, row in case.devices.elements:
        net[table].loc[row, "p_mw"] = 0.0123
    net.bus["name"] = "renamed"
    net.line = net.line.iloc[::-1] if strict else net.line
    net.load = net.load.iloc[::-1]
    assert_same_case(restore_case(net, inputs, strict=strict), case)


@pytest.mark.parametrize("form", ["json", "excel"])
def test_a_stored_net_is_the_same_grid(form, tmp_path):
    net = zoo()
    net.line["length_km"] *= np.pi / 3
    net.line.loc[2, "max_loading_percent"] = np.inf
    net.shunt["vn_kv"] = np.nan
    pp.set_user_pf_options(net, trafo_model="pi", neglect_open_switch_branches=True)
    pp.create_pwl_cost(net, 1, "sgen", [[0, 1, 2], [1, 2, 3]])
    case, inputs = recorded(net, zoo_profiles())
    pp.runpp(net, numba=False)
    path = str(tmp_path / ("net.json" if form == "json" else "net.xlsx"))
    getattr(pp, f"to_{form}")(net, path)
    assert_same_case(restore_case(getattr(pp, f"from_{form}")(path), inputs), case)


def test_an_opf_leaves_the_same_grid():
    net = fresh(pn.case5)
    net.bus = net.bus.drop(columns=["min_vm_pu", "max_vm_pu"])
    case, inputs = recorded(net)
    pp.runopp(net, init="pf", numba=False)
    assert_same_case(restore_case(net, inputs), case)


def test_costs_are_the_present_ones():
    net = feeder()
    _, inputs = recorded(net)
    pp.create_poly_cost(net, 7, "sgen", 4.0)
    assert restore_case(net, inputs).costs[0].slopes.tolist() == [4.0]


@pytest.mark.parametrize(
    ("table", "row", "column", "value"),
    [
        ("line", 2, "length_km", 1.5001),
        ("line", 2, "max_loading_percent", 50.0),
        ("line", 1, "max_loading_percent", np.nan),
        ("line", 9, "in_service", True),
        ("switch", 9, "closed", True),
        ("trafo", 5, "tap_pos", 0),
        ("trafo", 5, "tap_side", "lv"),
        ("bus", 11, "max_vm_pu", 1.05),
        ("shunt", 0, "q_mvar", 0.0),
        ("motor", 0, "scaling", 1.0),
        ("gen", 2, "vm_pu", 1.0),
        ("gen", 2, "p_mw", 2.0),
        ("storage", 2, "max_e_mwh", 3.0),
        ("storage", 2, "charge_efficiency_percent", 90.0),
        ("sgen", 1, "controllable", False),
        ("sgen", 3, "max_p_mw", 1.0),
        ("load", 1, "p_mw", 2.1),
        ("load", 0, "q_mvar", 0.0),
        ("load", 6, "scaling", 0.5),
        ("load", 6, "bus", 11),
    ],
)
def test_another_grid_is_refused(table, row, column, value):
    net = zoo()
    _, inputs = recorded(net, zoo_profiles())
    net[table].loc[row, column] = value
    with pytest.raises(InputError, match="made for another grid") as error:
        restore_case(net, inputs)
    assert places(error) == [(table, (row,), column)]


@pytest.mark.parametrize(
    ("change", "place", "also_when_lenient"),
    [
        (lambda net: pp.create_load(net, 5, 0.0), ("load", (9,), None), True),
        (lambda net: net.sgen.drop(7, inplace=True), ("sgen", (7,), None), True),
        (lambda net: pp.create_line(net, 2, 9, 1.0, CABLE), ("line", (7,), None), False),
        (lambda net: pp.create_shunt(net, 5, 0.1), ("shunt", (0,), None), False),
        (lambda net: net.update(f_hz=60.0), ("net", (), "f_hz"), False),
    ],
)
def test_other_rows_are_refused(change, place, also_when_lenient):
    net = feeder()
    _, inputs = recorded(net)
    change(net)
    for strict in (True, False) if also_when_lenient else (True,):
        with pytest.raises(InputError, match="made for another grid") as error:
            restore_case(net, inputs, strict=strict)
        assert places(error) == [place]
    if not also_when_lenient:
        assert_same_case(restore_case(net, inputs, strict=False), read_case(net))


def test_lenient_restoring_takes_the_present_limits_and_the_recorded_state():
    net = feeder()
    _, inputs = recorded(net)
    net.line["max_loading_percent"] = 40.0
    net.storage[["max_e_mwh", "soc_percent"]] = 4.0, 0.0
    case = restore_case(net, inputs, strict=False)
    assert case.grid.max_loading_percent.tolist() == [40, 40]
    assert case.storages.e_start.tolist() == [2.0]


def test_another_islands_dispatch_does_not_matter():
    net = two_islands()
    case, inputs = recorded(net, ext_grid=4)
    net.load["p_mw"] *= 2
    assert_same_case(restore_case(net, inputs), case)


@pytest.mark.parametrize("index", [TIMES, pd.DatetimeIndex(TIMES, freq=None), pd.RangeIndex(3)])
@pytest.mark.parametrize("first", [0, 1, 2])
def test_the_remaining_periods(index, first):
    net = feeder()
    profiles = {("load", "p_mw"): frame({4: [2.0, 4.0, 6.0]}, index)}
    whole, inputs = recorded(net, profiles, step_hours=0.25)
    case = restore_case(net, remaining_inputs(inputs, first, pd.Series({11: 20.0})))
    assert case.index.equals(index[first:]) and case.hours == 0.25
    assert case.schedule["load", "p_mw"][4].tolist() == [1, 2, 3][first:]
    assert case.storages.e_start.tolist() == [0.4]
    assert_same_case(restore_case(net, inputs), whole)


@pytest.mark.parametrize(
    ("index", "new"),
    [
        (TIMES, TIMES),
        (TIMES, TIMES[1:]),
        (TIMES, range(2)),
        (TIMES.tz_localize("Europe/Berlin"), TIMES.tz_localize("Etc/GMT-2").tz_convert("UTC")),
        (range(3), range(3)),
        (range(3), range(2)),
        (range(3), range(1, 3)),
    ],
)
def test_a_new_forecast_replaces_what_it_names(index, new):
    net = feeder()
    _, inputs = recorded(net, {("load", "p_mw"): frame({4: 2.0, 8: 0.2}, index)}, step_hours=0.25)
    values = [0.0, 0.1, 0.3][-len(new) :]
    forecast = {
        ("load", "p_mw"): frame({8: values}, new),
        ("sgen", "p_mw"): frame({7: values}, new),
    }
    case = restore_case(net, remaining_inputs(inputs, 1, NO_CHANGE, forecast))
    assert case.schedule["load", "p_mw"].to_numpy().tolist() == [[1, 0.1], [1, 0.3]]
    assert case.devices.p_max[:, -1].tolist() == [0.1, 0.3]


@pytest.mark.parametrize(
    ("first", "soc", "forecast", "words"),
    [
        (3, NO_CHANGE, None, "no periods remain"),
        (1, pd.Series({3: 50.0}), None, "storage, index 3, column soc_percent"),
        (1, NO_CHANGE, frame({4: 1.0}, TIMES[:2]), "2 remaining periods"),
        (1, NO_CHANGE, frame({4: 1.0}, pd.date_range(TIMES[1], TIMES[2], 4)), "same steps"),
        (1, NO_CHANGE, frame({4: [1, 1, np.nan]}), "load, index 4, column p_mw: .*gap"),
        (1, NO_CHANGE, frame({5: 1.0}), "load, index 5, column p_mw"),
    ],
)
def test_bad_remaining_input(first, soc, forecast, words):
    _, inputs = recorded(feeder(), {("load", "p_mw"): frame({4: 2.0})})
    profiles = None if forecast is None else {("load", "p_mw"): forecast}
    with pytest.raises(InputError, match=words):
        remaining_inputs(inputs, first, soc, profiles)
