"""Gains against values worked out by hand, and against results for nets with the limit lifted."""

import copy

import numpy as np
import pandapower as pp
import pytest

import pandapower_flexagg as fa
from benchmarks import scaling
from benchmarks.bottlenecks import lifted
from tests.methods.checks import tune
from tests.nets import branch_off, busbar, feeder, frame, line, storage

HOURS = 4


def battery_behind(*ratings, mw=3.0, mwh=100.0, **columns):
    """Lines in series with these ratings, and a lossless battery at their end."""
    net = busbar()
    bus = 0
    for mva in ratings:
        bus = branch_off(net, bus, mva=mva)
    net.line["max_loading_percent"] = 100.0
    storage(net, bus, mw, mwh, **columns)
    pp.create_load(net, 0, 0.0)
    return net, {("load", "p_mw"): frame({0: [0.0] * HOURS})}


def ranked(net, profiles, call=fa.offer, **options):
    flex = call(net, profiles, network="dc", **options)
    return flex, fa.bottlenecks(net, flex)


def cell(row):
    return row.table, row.element, row.quantity


@pytest.mark.parametrize("call", [fa.offer, fa.aggregate])
@pytest.mark.parametrize("price", [None, 7.0])
def test_a_line_that_limits_both_directions_gains_a_hundredth_of_the_value(call, price):
    net, profiles = battery_behind(2.0, 1.0)
    net.line["name"] = "Main", "=Spur"
    _, table = ranked(net, profiles, call, weights=price and [price] * HOURS)
    (row,) = table.itertuples()
    assert (*cell(row), row.name, row.outage) == ("line", 1, "max_loading_percent", "=Spur", "")
    assert (row.periods, row.together_with) == (HOURS, "")
    assert row.gain == pytest.approx(0.01 * 2 * HOURS * (price or 1), rel=1e-2)


@pytest.mark.parametrize(("second", "alone"), [(1.0, 0.0), (1.002, 0.002)])
def test_lines_in_series_are_named_together(second, alone):
    _, table = ranked(*battery_behind(1.0, second))
    first = table.set_index("element").loc[0]
    assert first.together_with == "line 1"
    assert first.gain == pytest.approx(alone * 2 * HOURS, abs=1e-4)
    assert first.joint_gain == pytest.approx(0.01 * 2 * HOURS, rel=1e-2)


def test_a_small_battery_gains_by_its_capacity():
    flex, table = ranked(*battery_behind(5.0, mwh=1.0, soc=30.0))
    assert [cell(row) for row in table.itertuples()] == [("storage", 0, "max_e_mwh")]
    assert table.gain[0] == pytest.approx(0.01, rel=1e-2)
    assert "storage 0, its size" in str(flex)


def test_a_slow_battery_gains_by_each_power_unless_its_rating_is_reached_too():
    net, profiles = battery_behind(5.0, mw=1.0, min_p_mw=-0.5, sn_mva=1.0)
    net.storage[["min_q_mvar", "max_q_mvar"]] = 0.0
    table = ranked(net, profiles)[1].set_index("quantity")
    assert table.gain.to_dict() == pytest.approx({"min_p_mw": 0.005 * HOURS, "max_p_mw": 0}, 1e-2)
    assert table.together_with.tolist() == ["", "sn_mva"]
    assert table.joint_gain["max_p_mw"] == pytest.approx(0.01 * HOURS, rel=1e-2)


def test_the_limit_of_the_connection_counts():
    net, profiles = battery_behind(5.0)
    net.ext_grid["max_p_mw"] = 2.0
    _, table = ranked(net, profiles)
    row = table.set_index(["table", "quantity"]).loc["ext_grid", "max_p_mw"]
    assert row.gain == pytest.approx(0.02 * HOURS, rel=1e-2)


def test_a_limit_after_an_outage_names_it():
    net, profiles = battery_behind(1.0)
    line(net, 0, 1, mva=2.0)
    net.line["max_loading_percent"] = 100.0
    flex, table = ranked(net, profiles, contingencies={"line": {"index": [1]}})
    assert (*cell(table.iloc[0]), table.outage[0]) == ("line", 0, "max_loading_percent", "line 1")
    assert table.gain[0] == pytest.approx(0.01 * 2 * HOURS, rel=1e-2)
    assert "line 0, max_loading_percent after the outage of line 1" in str(flex)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"network": "lindistflow"},
        {"activation_hours": 1, "weights": [1.0, 3.0, 2.0]},
        {"forecast_error": {"load": 0.05}},
        {"windows": [("00:00", "02:00")], "final_soc_percent": "initial"},
    ],
    ids=["plain", "lindistflow", "budget", "error", "window"],
)
@pytest.mark.parametrize("free_q", [False, True])
def test_the_first_row_gains_most_when_offered_anew(options, free_q):
    net, profiles = feeder()
    net.line["max_loading_percent"] = 100.0
    if free_q:
        net.sgen[["min_q_mvar", "max_q_mvar"]] = -0.2, 0.2
    flex = fa.offer(net, profiles, **options)
    table = fa.bottlenecks(net, flex).head(3)
    anew = [
        fa.offer(lifted(net, *cell(row)), profiles, baseline=flex.baseline, **options).value
        for row in table.itertuples()
    ]
    gains = np.array(anew) - flex.value
    assert table.gain[0] == pytest.approx(gains[0], rel=0.2)
    assert gains[0] >= 0.95 * gains.max() > 0


def test_pools_rank_as_the_whole_program_does(monkeypatch):
    case = scaling.grid(storages=24, buses=24, periods=4)
    options = {"block": 4, "activation_hours": 8, "network": "dc"}
    case.net.storage["max_e_mwh"] *= 0.1
    whole = fa.bottlenecks(case.net, fa.offer(case.net, case.profiles, **options))
    tune(monkeypatch, large_controls=0, decompose_from=0)
    pooled = fa.bottlenecks(case.net, fa.offer(case.net, case.profiles, **options))
    assert cell(pooled.iloc[0]) == cell(whole.iloc[0])
    assert pooled.gain.sum() == pytest.approx(whole.gain.sum(), rel=0.05)


def test_a_saved_offer_has_the_same_bottlenecks_and_the_net_stays(tmp_path):
    net, profiles = battery_behind(1.0)
    flex, table = ranked(net, profiles)
    flex.save(tmp_path / "flex.json")
    loaded = fa.load(tmp_path / "flex.json")
    before = copy.deepcopy(net)
    assert fa.bottlenecks(net, loaded).equals(table)
    assert "bottleneck  line 0, max_loading_percent" in str(loaded)
    assert pp.toolbox.nets_equal(net, before)


def test_without_any_device_the_table_is_empty():
    net, profiles = battery_behind(1.0, controllable=False)
    pp.create_sgen(net, 1, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=0.0)
    table = fa.bottlenecks(net, fa.offer(net, profiles))
    assert table.empty
    assert list(table)[:7] == ["table", "element", "name", "quantity", "outage", "periods", "gain"]


def test_what_cannot_be_ranked_says_why():
    net, profiles = battery_behind(1.0)
    flex = fa.aggregate(net, profiles, network="dc", method="envelope")
    with pytest.raises(fa.InputError, match='method="envelope" cannot be ranked'):
        fa.bottlenecks(net, flex)
    with pytest.raises(fa.InputError, match="must be a Flexibility"):
        fa.bottlenecks(net, flex.band)
    flex = fa.offer(net, profiles, network="dc")
    net.line["max_i_ka"] *= 2
    with pytest.raises(fa.InputError, match="max_i_ka"):
        fa.bottlenecks(net, flex)
