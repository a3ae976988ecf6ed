"""Whatever is marked as controllable and can do nothing is named, with its reason."""

import pandapower as pp
import pandas as pd
import pytest

import pandapower_flexagg as fa
from pandapower_flexagg.adapter.reader import read_case
from tests.batch.samples import DC, site

# It follows the reason, where no device is left.
pytestmark = pytest.mark.filterwarnings("ignore:Nothing is controllable")
BATTERY = {"max_e_mwh": 1, "soc_percent": 50, "min_p_mw": -1, "max_p_mw": 1, "controllable": True}


def roof(**columns):
    net = site()
    net.sgen = net.sgen.assign(**{"p_mw": 2.0} | columns)
    return net


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"scaling": 0.0}, "column scaling: is 0"),
        ({"in_service": False}, "out of service"),
    ],
)
def test_a_zero_has_its_reason(columns, words):
    with pytest.warns(UserWarning, match=f"sgen, index 0.*{words}"):
        flex = fa.offer(roof(**columns), **DC)
    assert flex.value == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"min_p_mw": 0, "soc_percent": 100}, "the storage is full"),
        ({"min_e_mwh": 1, "soc_percent": 100}, "equals max_e_mwh"),
    ],
)
def test_storages_that_cannot_move(columns, words):
    net = roof(controllable=False)
    pp.create_storage(net, 0, 0, **BATTERY | columns)
    with pytest.warns(UserWarning, match=f"storage, index 0.*{words}"):
        read_case(net)


@pytest.mark.parametrize("call", [fa.offer, fa.aggregate])
@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"p_mw": 0.0}, "column p_mw: gives no power"),
        ({"min_p_mw": 2.0, "max_p_mw": 2.0}, "equals max_p_mw"),
        ({"max_p_mw": 0.0}, "column max_p_mw: allows no power"),
        ({"min_p_mw": 2.0}, "no room below"),
    ],
)
def test_a_result_without_any_range_of_power_says_why(call, columns, words):
    flex = call(roof(**columns), **DC)
    assert flex.value == pytest.approx(0, abs=1e-5)
    assert words in flex.notes[0]


def test_a_storage_without_a_rating():
    net = roof(controllable=False)
    pp.create_storage(net, 0, 0, 1, soc_percent=50, sn_mva=0, controllable=True)
    assert "storage, index 0, column sn_mva: is 0" in fa.offer(net, **DC).notes[0]


def test_a_device_behind_another_slack():
    net = roof(bus=1)
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    with pytest.warns(UserWarning, match="a slack that was not chosen"):
        read_case(net, ext_grid=0)


def test_beside_a_working_device_only_the_scaling_surprises(caplog):
    net = roof(p_mw=0.0)
    pp.create_storage(net, 0, 0, **BATTERY)
    read_case(net)
    assert "sgen, index 0, column p_mw: gives no power" in caplog.text
    net.sgen = net.sgen.assign(p_mw=2.0, scaling=0.0)
    with pytest.warns(UserWarning, match="scaling: is 0.*set it to 1"):
        read_case(net)
    net.sgen["scaling"] = 1
    assert read_case(net).devices.p_max[0, 1] == 2


@pytest.mark.parametrize("table", ["asymmetric_load", "asymmetric_sgen", "shunt", "ward", "own"])
def test_a_mark_on_another_table_is_named(table):
    net = roof()
    pp.create_asymmetric_load(net, 0)
    pp.create_asymmetric_sgen(net, 0)
    pp.create_shunt(net, 0, 0.1)
    pp.create_ward(net, 0, 0.1, 0, 0, 0)
    net["own"] = pd.DataFrame({"name": ["pump"]})
    net[table]["controllable"] = True
    with pytest.warns(UserWarning, match=f"^{table}, index 0, column controllable: has no effect"):
        read_case(net)
    net[table]["controllable"] = False
    read_case(net)
