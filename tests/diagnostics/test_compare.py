"""Methods side by side, and the upper bound."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from pandapower.toolbox import nets_equal

import pandapower_flexagg as fa
from benchmarks.cases import build
from benchmarks.grids import random_grid
from tests.methods.checks import aggregate, assert_ascending

REGIONS = ["envelope", "rectangular", "enumeration"]


def compare(case, **options):
    return fa.compare(case.net, case.profiles, weights=case.weights, network="dc", **options)


def axes():
    return Figure().subplots()


def test_table_of_example3():
    case = build("example3")
    before = deepcopy(case.net)
    result = compare(case, methods=["envelope", "enumeration", "two_stage"])
    table = result.table
    assert list(table.columns) == ["value", "gap_percent", "guaranteed", "exact", "time_s"]
    assert list(table.index) == list(result.bands) == ["envelope", "enumeration", "two_stage"]
    assert result.upper_bound == pytest.approx(5)
    assert list(table.value) == pytest.approx([4, 5, 6])
    assert list(table.gap_percent) == pytest.approx([20, 0, -20], abs=1e-4)
    assert list(table.guaranteed) == [True, True, False]
    assert nets_equal(case.net, before) and "res_flex_band" not in case.net
    for text in repr(result), result._repr_html_():
        assert "two_stage" in text and "Upper bound 5, for the dc model" in text
    labels = [text.get_text() for text in result.plot(axes()).get_legend().get_texts()]
    assert labels == list(table.index)
    with pytest.raises(fa.InputError, match="two different controllable storages"):
        result.plot_soc_regions(ax=axes())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"methods": []}, "Name the methods"),
        ({"method": "guarded"}, "Name the methods"),
        ({"methods": ["guarded", "box", "ball"]}, r"(?s)'box'.*'ball'"),
        ({"colour": "red"}, "colour cannot be set"),
    ],
)
def test_bad_requests(options, cause):
    with pytest.raises(fa.InputError, match=cause):
        compare(build("example3"), **options)


def test_the_gap_under_volume_does_not_depend_on_the_unit():
    def gap(factor):
        case = build("example3")
        case.net.storage[["min_p_mw", "max_p_mw", "max_e_mwh"]] *= factor
        case.profiles["sgen", "max_p_mw"] *= factor
        return compare(case, methods=["envelope"], objective="volume").table.gap_percent.iloc[0]

    assert gap(1.0) > 1
    assert gap(0.01) == pytest.approx(gap(1.0), rel=1e-3)


def outside_by(polygon, points):
    """For a convex polygon whose vertices run anticlockwise."""
    along = np.roll(polygon, -1, axis=0) - polygon
    length = np.hypot(*along.T)
    real = length > 1e-3
    outward = along[real, ::-1] * [1, -1] / length[real, None]
    return ((points[:, None] - polygon[real]) * outward).sum(axis=2).max()


def test_enumerations_region_contains_the_box_of_the_same_band():
    case = random_grid(0, storages=2, periods=3, meshed=True)
    result = compare(case, methods=[*REGIONS, "outer"], storage_model="convex", objective="volume")
    box, tree = (result.bands[name].band.to_numpy() for name in REGIONS[1:])
    assert box == pytest.approx(tree, abs=2e-3)
    frame = result.plot_soc_regions(ax=axes())
    assert [text.get_text() for text in frame.get_legend().get_texts()] == REGIONS
    assert len(frame.child_axes) == 3
    for panel, (_, soc) in zip(
        frame.child_axes, result.bands["rectangular"].soc_range.iterrows(), strict=True
    ):
        _, corners, region = (line.get_xydata()[:-1] for line in panel.lines)
        assert corners.min(axis=0) == pytest.approx(soc["min_soc_percent"].to_numpy())
        assert corners.max(axis=0) == pytest.approx(soc["max_soc_percent"].to_numpy())
        assert outside_by(region, corners) < 0.2


@pytest.mark.parametrize("objective", ["width", "volume", "minimum"])
def test_upper_bound_keeps_objective_baseline_and_final_charge(objective):
    case = random_grid(2, storages=2, periods=4, meshed=True)
    options = {"objective": objective, "baseline": "schedule", "final_soc_percent": "initial"}
    best, outer = (aggregate(case, method, **options) for method in ("enumeration", "outer"))
    assert_ascending(best.value, fa.upper_bound(case.net, best), outer.value)


@pytest.mark.parametrize(("network", "words"), [("ac", "an estimate"), ("socp", "under-estimate")])
def test_the_bounded_model_is_named(network, words):
    case = random_grid(1, storages=2, periods=3)
    assert words in repr(fa.compare(case.net, case.profiles, methods=["guarded"], network=network))


def test_the_socp_bound_from_a_narrow_band_holds_for_the_widest():
    case = random_grid(1, storages=2, periods=3)
    narrow, widest = (aggregate(case, method, "socp") for method in ("envelope", "enumeration"))
    assert_ascending(narrow.value, widest.value, fa.upper_bound(case.net, narrow))


def test_the_ac_bound_is_called_an_estimate_and_ignores_the_bands_own_value():
    case = random_grid(0, storages=2, periods=3, meshed=True)
    flex = aggregate(case, "enumeration", "ac")
    with pytest.warns(UserWarning, match="not proven"):
        estimate = fa.upper_bound(case.net, replace(flex, value=2 * flex.value))
    assert estimate == pytest.approx(flex.value, rel=0.02)
