"""PQ areas and reactive setpoints."""

import numpy as np
import pandapower as pp
import pytest
import shapely
from numpy.testing import assert_allclose

import pandapower_flexagg as fa
from benchmarks.pq_area import opf_grid, points_in
from benchmarks.sweep_grids import free_reactive_power
from tests.devices.test_taps import substation
from tests.forecasts.nets import ERROR, off_by
from tests.nets import assert_valid, branch_off, busbar, feeder, sgen, zigzag
from tests.offers.nets import battery


def test_a_budget_moves_no_storage_to_cover_the_losses_of_reactive_power():
    """Just below the baseline, the request allows the storage next to nothing."""
    net, profiles = battery(2)
    net.storage["bus"] = branch_off(net, 0, r=2.0)
    net.storage[["min_q_mvar", "max_q_mvar"]] = [-1.0, 1.0]
    flex = fa.offer(net, profiles, activation_hours=1)
    for p_mw, q_mvar in fa.pq_area(net, flex).vertices.to_numpy():
        assert_valid(net, fa.Dispatcher(net, flex).step(p_mw, q_mvar=q_mvar))


def reactive_feeder():
    net, profiles = feeder()
    free_reactive_power(net)
    return net, profiles


def test_a_rectangle_by_hand():
    net = busbar()
    pp.create_load(net, 0, 3.0, 1.0)
    sgen(net, 0, 2.0, min_q_mvar=-0.5, max_q_mvar=1.0)
    area = fa.pq_area(net)
    assert_allclose(area.vertices.agg(["min", "max"]), [[1, 0], [3, 1.5]], atol=2e-3)
    assert area.area == pytest.approx(3, rel=5e-3)
    assert set(area.limits) == {"devices"} and "res_flex_band" not in net


def test_a_line_makes_a_circle_and_is_named():
    net = busbar()
    limits = {"min_p_mw": -5.0, "min_q_mvar": -5.0, "max_q_mvar": 5.0}
    sgen(net, branch_off(net, 0, mva=2.0), 5.0, p_mw=0.0, **limits)
    area = fa.pq_area(net)
    assert area.area == pytest.approx(4 * np.pi, rel=8e-3)
    assert np.hypot(*area.vertices.to_numpy().T).max() <= 2
    assert area.plot().get_legend_handles_labels()[1] == ["line 0 max_loading_percent"]


def test_a_meshed_grid_with_dents():
    net = opf_grid("cigre_meshed")
    area = fa.pq_area(net)
    flex = fa.aggregate(net)
    polygon = shapely.Polygon(area.vertices)
    assert polygon.is_valid and polygon.convex_hull.area > 1.005 * area.area
    points = np.r_[area.vertices[::20], points_in(area, 3, np.random.default_rng(0))]
    for p_mw, q_mvar in points:
        fa.Dispatcher(net, flex).step(p_mw, q_mvar=q_mvar).apply(net, 0)
        pp.runpp(net, numba=False)
        assert_allclose(net.res_ext_grid.iloc[0], [p_mw, q_mvar], atol=2e-4)
        assert net.res_line.loading_percent.max() < 100.01 and net.res_bus.vm_pu.min() > 0.94999


@pytest.mark.parametrize(
    ("call", "options"),
    [
        (fa.aggregate, {}),
        (fa.aggregate, {"method": "envelope", "network": "socp", "forecast_error": ERROR}),
        (fa.offer, {}),
        (fa.offer, {"activation_hours": 1.5, "forecast_error": ERROR}),
    ],
)
def test_the_boundary_holds_from_any_state_and_leaves_the_rest_deliverable(call, options):
    net, profiles = reactive_feeder()
    flex = call(net, profiles, **options)
    area = fa.pq_area(net, flex, 1)
    assert area.area > 0.5
    for number, (p_mw, q_mvar) in enumerate(
        area.vertices.to_numpy()[:: len(area.vertices) // 4 + 1]
    ):
        first = zigzag(flex, number % 2)
        dispatcher = fa.Dispatcher(net, flex)
        way = (-1) ** (number // 2) * ("forecast_error" in options)
        actual = off_by(profiles, 0.1 * way, -0.2 * way)
        if "activation_hours" in options:
            first = (first + 3 * flex.band.p_base_mw.to_numpy()) / 4
        dispatcher.step(first[0], actual=actual)
        dispatcher.step(p_mw, q_mvar=q_mvar, actual=actual)
        dispatcher.step(first[2], actual=actual)
        assert_valid(net, dispatcher.dispatch)


def test_under_a_tap_controller():
    net, profiles = substation()
    free_reactive_power(net)
    flex = fa.offer(net, profiles)
    vertices = fa.pq_area(net, flex).vertices.to_numpy()
    for p_mw, q_mvar in vertices[:: len(vertices) // 2]:
        assert_valid(net, fa.Dispatcher(net, flex).step(p_mw, q_mvar=q_mvar))


def test_without_reactive_room_the_area_is_a_curve():
    net = busbar()
    sgen(net, branch_off(net, 0, x=5.0), 2.0)
    area = fa.pq_area(net)
    flex = fa.aggregate(net)
    assert area.area == 0 and "No reactive power" in repr(area)
    for p_mw, q_mvar in area.vertices.to_numpy()[::8]:
        assert_valid(net, fa.Dispatcher(net, flex).step(p_mw, q_mvar=q_mvar))


def test_reactive_setpoints_are_saved_validated_and_refused(tmp_path):
    net, profiles = reactive_feeder()
    flex = fa.offer(net, profiles)
    base = flex.band.p_base_mw
    dispatcher = fa.Dispatcher(net, flex)
    with pytest.raises(fa.SetpointError, match="within `pq_area`"):
        dispatcher.step(base.iloc[0], q_mvar=9.0)
    dispatcher.step(base.iloc[0], q_mvar=0.1)
    dispatcher.save(tmp_path / "state.json")
    resumed = fa.Dispatcher.load(net, tmp_path / "state.json")
    resumed.step(base.iloc[1])
    assert_allclose(resumed.dispatch.setpoints_mvar, [0.1, np.nan])
    dispatch = fa.disaggregate(net, flex, base, q_mvar=[0.1, np.nan, 0.9])
    assert_allclose(
        assert_valid(net, dispatch).steps.import_mvar.iloc[[0, 2]], [0.1, 0.9], atol=1e-4
    )
    dispatch.profiles["storage", "q_mvar"].iloc[2] *= 0.9
    assert "import_mvar" in set(fa.validate(net, dispatch).violations.quantity)
    lenient = fa.Dispatcher(net, flex, strict=False).step(base.iloc[0], q_mvar=9.0)
    assert fa.validate(net, lenient).violations.quantity.tolist() == ["import_mvar"]


@pytest.mark.parametrize(
    ("options", "step", "message"),
    [
        ({"network": "dc"}, 0, "no reactive power"),
        ({"method": "affine"}, 0, "cannot promise"),
        ({}, 4, "step=4"),
    ],
)
def test_refusals(options, step, message):
    net, profiles = battery()
    with pytest.raises(fa.InputError, match=message):
        fa.pq_area(net, fa.aggregate(net, profiles, **options), step)
