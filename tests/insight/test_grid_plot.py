"""Maps: what they say, and that they can be read."""

import copy
import json
from itertools import combinations

import numpy as np
import pandapower as pp
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import pandapower_flexagg as fa
from pandapower_flexagg.insight.badges import draw_badges
from pandapower_flexagg.insight.layout import layout_of
from tests.insight.test_bottlenecks import battery_behind
from tests.nets import branch_off, busbar, frame, sgen


def drawn(net, result, step=None):
    """The title and the legend's entries."""
    ax = fa.plot_grid(net, result, step, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    return ax.get_title("left"), [text.get_text() for text in ax.get_legend().get_texts()]


def curtailed_plant():
    """At noon, 3 MW of sun behind a line for 2."""
    net = busbar()
    sgen(net, branch_off(net, 0, mva=2.0), 3.0)
    net.line["max_loading_percent"] = 100.0
    return net, {("sgen", "p_mw"): frame({0: [1.0, 3.0]})}


def test_an_offer_shows_its_devices_and_its_bottleneck_and_leaves_the_net_alone():
    net, profiles = battery_behind(2.0, 1.0)
    net.line["name"] = "Main", r"$\nonsense{$ spur"
    flex = fa.offer(net, profiles, network="dc")
    before = copy.deepcopy(net)
    _, legend = drawn(net, flex)
    assert "Storages: 2 MW at 1 bus" in legend
    assert "Line at its limit" in legend
    assert legend[-1] == "line 1 (\\$\\nonsense{\\$ spur)\nloading: gains 0.08"
    assert pp.toolbox.nets_equal(net, before)


def test_a_schedule_and_its_offer_show_what_is_curtailed():
    net, profiles = curtailed_plant()
    flex = fa.offer(net, profiles, network="dc")
    assert "Curtailed: 1 MW at 1 bus" in drawn(net, flex.baseline)[1]
    assert "Curtailed by the baseline: 1 MW at 1 bus" in drawn(net, flex, "2026-06-01 01:00")[1]
    title, legend = drawn(net, flex.baseline, 0)
    assert title == "No device leaves the tables' schedule at 2026-06-01 00:00"
    assert legend == ["External grid"]


def test_a_dispatch_of_a_band_that_cannot_be_ranked_and_the_band_itself():
    net, profiles = battery_behind(1.0)
    flex = fa.aggregate(net, profiles, network="dc", method="envelope")
    assert "Line at its limit" in drawn(net, flex)[1]
    dispatch = fa.disaggregate(net, flex, [0.2, -0.7, 0.0, 0.0])
    assert "Storages moved: 0.7 MW at 1 bus" in drawn(net, dispatch)[1]
    assert "Storages moved: 0.2 MW at 1 bus" in drawn(net, dispatch, 0)[1]


def test_a_wrong_step_or_result_is_named():
    net, profiles = battery_behind(1.0)
    flex = fa.offer(net, profiles, network="dc")
    with pytest.raises(fa.InputError, match="step 9 is not in this band"):
        fa.plot_grid(net, flex, 9)
    with pytest.raises(fa.InputError, match="not a DataFrame"):
        fa.plot_grid(net, flex.band)


def test_without_coordinates_no_two_buses_share_a_place():
    net = busbar()
    for parent in np.random.default_rng(0).integers(0, np.arange(1, 40)):
        branch_off(net, parent)
    pp.create_bus(net, 20.0)  # not connected
    layout = layout_of(net)
    assert not layout.is_given
    assert len(layout.points.round(6).drop_duplicates()) == 41


@pytest.mark.parametrize("missing", [None, "null", "{", '{"coordinates": [1]}', np.nan])
def test_a_bus_without_coordinates_lies_at_its_neighbour(missing):
    net, _ = battery_behind(1.0, 1.0)
    points = [json.dumps({"coordinates": [7.0 + x, 60.0], "type": "Point"}) for x in (0, 0.1)]
    net.bus["geo"] = [*points, missing]
    layout = layout_of(net)
    assert layout.points["x"].tolist() == [7.0, 7.1, 7.1]
    assert layout.aspect == pytest.approx(2)


def test_the_numbers_of_five_bottlenecks_in_one_corner_do_not_overlap():
    ax = Figure().subplots()
    draw_badges(ax, np.full((5, 2), 0.02), np.zeros((1, 2)), "red")
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text).padded(3) for text in ax.texts]
    assert len(boxes) == 5
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max) for box in boxes)
