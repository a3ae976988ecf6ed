"""Slack gens as the connection point, and gens that share a slack's bus."""

import numpy as np
import pandapower as pp
import pytest

import pandapower_flexagg as fa
from tests.nets import assert_valid, branch_off, busbar, feeder, sgen, zigzag


def fed_by_a_gen(**columns):
    net, profiles = feeder()
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 0, 0.0, slack=True, index=4, **columns)
    return net, profiles


def test_a_slack_gen_serves_as_an_ext_grid_does(tmp_path):
    usual, profiles = feeder()
    usual.ext_grid["max_p_mw"] = 2.0
    net, _ = fed_by_a_gen(max_p_mw=2.0)
    fa.aggregate(net, profiles).save(tmp_path / "band.json")
    flex = fa.load(tmp_path / "band.json")
    np.testing.assert_allclose(flex.band, fa.aggregate(usual, profiles).band, atol=1e-6)
    assert fa.stress_test(net, flex, sequences=1).ok

    dispatch = fa.disaggregate(net, flex, zigzag(flex))
    assert_valid(net, dispatch)
    np.testing.assert_allclose(dispatch.profiles["gen", "p_mw"][4], zigzag(flex), atol=1e-4)
    dispatch.apply(net, 1)
    pp.runpp(net, numba=False)
    assert net.res_gen.p_mw[4] == pytest.approx(zigzag(flex)[1], abs=1e-4)

    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(zigzag(flex)[0])
    dispatcher.save(tmp_path / "dispatcher.json")
    assert len(fa.Dispatcher.load(net, tmp_path / "dispatcher.json").reaggregate().band) == 2
    net.gen["slack"] = False
    net.ext_grid["in_service"] = True
    with pytest.raises(fa.InputError, match="no slack in service any more"):
        fa.validate(net, dispatch)


def test_the_advice_on_several_slack_gens_works():
    net, _ = fed_by_a_gen()
    root = pp.create_bus(net, 20.0)
    pp.create_gen(net, root, 0.0, slack=True, index=9)
    sgen(net, root, 0.7)
    with pytest.raises(fa.InputError, match=r"ext_grid=4, .* ext_grid=\[4, 9\]"):
        fa.aggregate(net)
    np.testing.assert_allclose(fa.aggregate(net, ext_grid=9).band, [[-0.7, 0.0]], atol=1e-6)
    flex = fa.aggregate(net, ext_grid=[4, 9])
    assert_valid(net, fa.disaggregate(net, flex, flex.band.p_min_mw))


def test_the_advice_without_a_slack_works():
    net, _ = fed_by_a_gen()
    net.ext_grid = net.ext_grid.iloc[:0]
    for column, advice in (("in_service", "set in_service to True"), ("slack", "slack to True")):
        net.gen[column] = False
        with pytest.raises(fa.InputError, match=advice):
            fa.aggregate(net, network="dc")
        net.gen[column] = True
    pp.create_ext_grid(net, 0)
    with pytest.raises(fa.InputError, match="slack to False"):
        fa.aggregate(net, network="dc")
    net.gen["slack"] = False
    fa.aggregate(net, network="dc")


def beside_the_slack(slack_gen, ranges):
    """A load of power factor 0.8 behind a line, and gens with these Q ranges at the slack."""
    net = busbar()
    if slack_gen:
        net.ext_grid["in_service"] = False
        pp.create_gen(net, 0, 0.0, slack=True, min_q_mvar=-0.1, max_q_mvar=0.3)
    else:
        net.ext_grid[["min_q_mvar", "max_q_mvar"]] = -0.05, 0.05
    pp.create_load(net, branch_off(net, 0), 0.4, 0.3, controllable=True, min_p_mw=0, max_p_mw=4)
    for number, (least, most) in enumerate(ranges):
        pp.create_gen(net, 0, 0.0, controllable=not number, min_q_mvar=least, max_q_mvar=most)
    return net


@pytest.mark.parametrize(
    ("slack_gen", "ranges", "supplied"),
    [
        (False, [(-1.0, 0.6)], 0.6),
        (False, [(-1.0, 0.6), (0.0, 0.3)], 0.9),
        (True, [(-1.0, 0.6)], 0.9),
    ],
)
def test_each_source_keeps_its_own_share_within_its_limits(slack_gen, ranges, supplied):
    net = beside_the_slack(slack_gen, ranges)
    pp.create_poly_cost(net, 0, "gen" if slack_gen else "ext_grid", 0.0, cq1_eur_per_mvar=10.0)
    flex = fa.aggregate(net)
    dispatch = fa.disaggregate(net, flex, flex.band.p_max_mw)
    assert_valid(net, dispatch)
    dispatch.apply(net, 0)
    pp.runpp(net, numba=False)
    assert net.res_gen.q_mvar.sum() == pytest.approx(supplied, abs=2e-3)
    reported = dispatch.profiles["gen", "q_mvar"].iloc[0]
    np.testing.assert_allclose(reported, net.res_gen.q_mvar, atol=1e-5)
    assert dispatch.cost == pytest.approx(10 * net.res_gen.q_mvar[net.gen.slack].sum(), abs=1e-4)

    net.gen["max_q_mvar"] -= 0.1
    found = fa.validate(net, dispatch).violations
    assert set(zip(found.table, found.quantity, strict=True)) == {("gen", "q_mvar")}


def test_gens_without_a_reactive_range_share_equally_with_the_ext_grid():
    net = beside_the_slack(False, [(0.0, 0.0)])
    net.load["min_p_mw"] = 0.4
    net.ext_grid["max_q_mvar"] = 1.0
    pp.runpp(net, numba=False)
    with pytest.raises(fa.InfeasibleError, match=f"gen 0 .*{net.res_gen.q_mvar[0]:.3f}"):
        fa.aggregate(net)


def test_a_gens_circle_holds_on_the_slack_bus():
    net = beside_the_slack(False, [(np.nan, np.nan)])
    net.gen[["min_p_mw", "max_p_mw", "sn_mva"]] = 0.0, 1.0, 1.0
    net.load[["q_mvar", "controllable"]] = 0.6, False
    flex = fa.aggregate(net)
    assert flex.band.p_min_mw[0] == pytest.approx(0.4 - 0.8, abs=0.01)
    dispatch = fa.disaggregate(net, flex, flex.band.p_min_mw)
    assert_valid(net, dispatch)
    net.gen["sn_mva"] = 0.9
    assert "s_mva" in set(fa.validate(net, dispatch).violations.quantity)
