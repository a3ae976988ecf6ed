"""Cost curves, and the element that carries them upstream."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import pandapower_flexagg as fa
from tests.methods.checks import tune
from tests.nets import branch_off, busbar, feeder, frame, sgen, storage
from tests.offers.nets import battery

SLICES = ["from_mw", "to_mw", "eur_per_mwh"]


def merit_order():
    """Up: curtail 1 MW at 20, then 1 MW at 80. Down: an idle engine of 1 MW at 150."""
    net = busbar()
    pp.create_load(net, 0, 3.0)
    for power, price in ((1.0, -80.0), (1.0, -20.0), (0.0, 150.0)):
        pp.create_poly_cost(net, sgen(net, 0, p_mw=power), "sgen", price)
    return net


def priced_feeder():
    net, profiles = feeder()
    pp.create_poly_cost(net, 0, "sgen", -80.0)
    pp.create_poly_cost(net, 1, "load", -60.0, cp2_eur_per_mw2=40.0)
    for row, wear in enumerate((10.0, 30.0)):
        pp.create_pwl_cost(net, row, "storage", [[-2, 0, -wear], [0, 2, wear]])
    return net, profiles


@pytest.mark.parametrize("call", [fa.offer, fa.aggregate])
def test_merit_order_by_hand(call):
    net = merit_order()
    pp.create_poly_cost(net, 0, "ext_grid", 999.0)
    curves = fa.cost_curves(net, call(net, step_hours=0.25), steps=2)
    assert list(curves) == ["step", "time", "direction", *SLICES]
    assert curves.direction.tolist() == ["down", "down", "up", "up"]
    assert_allclose(
        curves[SLICES], [[0, 0.5, 150], [0.5, 1, 150], [0, 1, 20], [1, 2, 80]], 1e-4, 1e-4
    )
    assert_allclose(
        pp.from_json_string(pp.to_json(net)).res_flex_cost_curves[SLICES], curves[SLICES]
    )


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize("options", [{}, {"activation_hours": 1.5}, {"baseline": "schedule"}])
def test_the_curves_cover_the_real_cost_at_each_breakpoint(options, together, monkeypatch):
    tune(monkeypatch, most_priced_alone=0 if together else 99)
    net, profiles = priced_feeder()
    flex = (fa.aggregate if "baseline" in options else fa.offer)(net, profiles, **options)
    curves = fa.cost_curves(net, flex, 3)
    base = flex.band.p_base_mw
    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(base.iloc[0])

    def cost(request):
        other = fa.Dispatcher(net, flex)
        other.step(base.iloc[0])
        return other.step(base.iloc[1] + request).cost

    usual = cost(0.0)
    for direction, rows in curves[curves.step == 1].groupby("direction"):
        assert rows.eur_per_mwh.is_monotonic_increasing
        assert rows.to_mw.iloc[-1] == pytest.approx(flex.band[f"{direction}_mw"].iloc[1])
        quoted = (rows.eur_per_mwh * (rows.to_mw - rows.from_mw)).cumsum().to_numpy()
        real = np.array([cost(mw if direction == "up" else -mw) for mw in rows.to_mw]) - usual
        assert (quoted >= real - 1e-6).all()
        assert_allclose(quoted, real, rtol=0.01, atol=0.02)
    if not together:
        assert_allclose(dispatcher.cost_curve(3)[SLICES], curves[curves.step == 1][SLICES])


def test_losses_are_in_the_price_and_falling_prices_are_joined():
    net = busbar()
    pp.create_poly_cost(net, sgen(net, branch_off(net, 0, r=10.0), 2.0), "sgen", -80.0)
    (slice_,) = fa.cost_curves(net, fa.offer(net, step_hours=1)).itertuples()
    assert slice_.to_mw < 1.92
    assert 80 < slice_.eur_per_mwh < 80 * 2 / slice_.to_mw


def test_the_next_curve_ends_with_the_budget():
    net, profiles = battery()
    pp.create_pwl_cost(net, 0, "storage", [[-1, 0, -10], [0, 1, 10]])
    flex = fa.offer(net, profiles, activation_hours=1.25, block=4)
    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(flex.band.p_max_mw.iloc[0])
    assert_allclose(dispatcher.cost_curve(1)[SLICES], [[0, 0.8, 10], [0, 0.2, 10]], atol=1e-3)


def test_a_net_without_costs_gets_a_message():
    net, profiles = battery()
    flex = fa.offer(net, profiles)
    with pytest.raises(fa.InputError, match="No controllable device has a cost"):
        fa.cost_curves(net, flex)
    with pytest.raises(fa.InputError, match="steps=0"):
        fa.cost_curves(net, flex, 0)


def test_the_plot_has_a_slice_for_each_row():
    net, profiles = priced_feeder()
    flex = fa.aggregate(net, profiles)
    curves = fa.cost_curves(net, flex, 2)
    (slices,) = flex.plot_costs(curves).collections
    assert_allclose(slices.get_array(), curves.eur_per_mwh)
    heights = np.array([path.vertices[:, 1] for path in slices.get_paths()])
    assert heights.min() == pytest.approx(flex.band.p_min_mw.min(), abs=1e-3)


def upstream(price, quadratic=0.0):
    net = busbar()
    pp.create_load(net, branch_off(net, 0, r=0.0, x=0.1), 5.0)
    net.bus["min_vm_pu"] = 0.9
    net.bus["max_vm_pu"] = 1.1
    pp.create_poly_cost(net, 0, "ext_grid", price, cp2_eur_per_mw2=quadratic)
    return net


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("opf", [pp.rundcopp, lambda net: pp.runopp(net, numba=False)])
@pytest.mark.parametrize("call", [fa.offer, fa.aggregate])
def test_the_opf_follows_the_merit_order(call, opf):
    net = merit_order()
    flex = call(net, step_hours=1)
    curves = fa.cost_curves(net, flex, 2)
    for price, setpoint in ((200, 0.0), (60, 1.0), (-50, 2.0), (-100, 3.0)):
        grid = upstream(price)
        table, row = fa.add_equivalent(grid, 1, flex, 0, curves)
        opf(grid)
        assert -grid[f"res_{table}"].p_mw[row] == pytest.approx(setpoint, abs=2e-3)


def test_beside_quadratic_costs_a_parabola_is_fitted():
    net = merit_order()
    grid = upstream(300.0, 0.1)
    flex = fa.offer(net, step_hours=1)
    with pytest.warns(UserWarning, match="parabola"):
        fa.add_equivalent(grid, 1, flex, 0, fa.cost_curves(net, flex))
    pp.rundcopp(grid)
    assert grid.res_sgen.p_mw[0] == pytest.approx(0, abs=2e-3)


def test_without_curves_the_element_is_free_within_the_band_and_faults_change_nothing():
    net = merit_order()
    grid = upstream(10.0)
    storage(net, 0)
    flex = fa.offer(net, {("load", "p_mw"): frame({0: [3.0, 4.0]})})
    curves = fa.cost_curves(net, flex)
    before = deepcopy(grid)
    wide = curves.assign(to_mw=2 * curves.to_mw)
    for bus, step, given in (
        (9, 0, None),
        (1, 2, None),
        (1, 0, wide),
        (1, 0, curves.query("step == 1")),
    ):
        with pytest.raises(fa.InputError):
            fa.add_equivalent(grid, bus, flex, step, given)
    assert pp.to_json(grid) == pp.to_json(before)
    fa.add_equivalent(grid, 1, flex, 1)
    assert_allclose(
        -grid.sgen.loc[0, ["max_p_mw", "min_p_mw"]].astype(float), flex.band.iloc[1, :2]
    )
    assert grid.pwl_cost.empty
