"""Losses are least inside the range of an error or a deadband, so limits can be worst there."""

from copy import deepcopy
from functools import partial

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from scipy.interpolate import CubicSpline

import pandapower_flexagg as fa
from pandapower_flexagg.adapter.reader import read_case
from pandapower_flexagg.formulation.problem import Problem, Terms
from pandapower_flexagg.network.forced import forced_flow
from tests.forecasts.nets import SGEN
from tests.nets import assert_valid, branch_off, busbar, frame, sgen, storage

ERROR = {"sgen": 0.6}
TRUE_MW = [2.0, 4.0, 5.4, 5.5, 5.6, 8.0]


def _transformer(**limits):
    net = busbar()
    net.bus["vn_kv"] = 110.0
    pp.create_transformer(net, 0, pp.create_bus(net, 20.0), "25 MVA 110/20 kV")
    net.ext_grid = net.ext_grid.assign(**limits)
    return net


def _no_reactive_export(reactive_mvar=0.3):
    """The transformer takes no reactive power where the sgen, at 5 MW +- 3, just meets the load."""
    net = _transformer(min_q_mvar=0.0)
    pp.create_load(net, 1, 5.5, -0.02)
    pp.create_sgen(net, 1, 5.0)
    storage(net, 1, 1.0, 8.0, min_q_mvar=-reactive_mvar, max_q_mvar=reactive_mvar)
    return net


def _reactive_imports(net, dispatch):
    net = deepcopy(net)
    dispatch.apply(net, 0)
    for true_mw in TRUE_MW:
        net.sgen["p_mw"] = true_mw
        pp.runpp(net, numba=False)
        yield net.res_ext_grid.q_mvar[0]


def test_a_schedule_just_keeps_the_reactive_limit_where_the_flows_cancel():
    net = _no_reactive_export()
    imports = list(_reactive_imports(net, fa.schedule(net, forecast_error=ERROR)))
    assert 0 < np.argmin(imports) < len(imports) - 1
    assert -1e-5 < min(imports) < 5e-3


def test_an_offer_keeps_it_at_both_edges():
    net = _no_reactive_export()
    flex = fa.offer(net, forecast_error=ERROR)
    assert flex.band[["up_mw", "down_mw"]].min().min() > 0.95
    assert min(_reactive_imports(net, flex.baseline)) > -1e-5
    for edge in ("p_min_mw", "p_max_mw"):
        for true_mw in (2.0, 4.5, 6.5):
            actual = {SGEN: {0: true_mw}}
            assert_valid(net, fa.disaggregate(net, flex, flex.band[edge], actual=actual))


def test_without_reactive_power_to_spare_there_is_no_schedule():
    net = _no_reactive_export(reactive_mvar=0.0)
    with pytest.raises(fa.InfeasibleError, match="min_q_mvar"):
        fa.schedule(net, forecast_error=ERROR)


def test_the_top_of_a_pq_area_is_reached_where_the_flows_cancel():
    net = _no_reactive_export()
    flex = fa.offer(net, forecast_error=ERROR)
    vertices = fa.pq_area(net, flex).vertices
    # The storage's 0.3 Mvar, less the load's 0.02 and plus the transformer's magnetising.
    assert vertices.q_mvar.max() == pytest.approx(0.291, abs=0.012)
    for p_mw, q_mvar in vertices[vertices.q_mvar > 0.2].to_numpy()[:2]:
        cancelling = {SGEN: {0: 5.0 + p_mw}}
        assert_valid(net, fa.Dispatcher(net, flex).step(p_mw, q_mvar=q_mvar, actual=cancelling))


def test_a_forced_storage_is_checked_where_the_flows_cancel():
    net = _no_reactive_export(reactive_mvar=0.0)
    problem = Problem.of(read_case(net), "ac", Terms("general"))
    limits = problem.network.limits
    moves = np.array([[-2.0]])
    _, flow = forced_flow(problem.network, np.array([0]), problem.controls.baseline, moves)
    row = np.flatnonzero(limits.name == "min_q_mvar")
    lowest = problem.network.reading(0, row, flow.excess[:, row].max())
    net.storage["p_mw"] = -0.507  # half of the iron losses lie on either side
    pp.runpp(net, numba=False)
    assert lowest == pytest.approx(net.res_ext_grid.q_mvar[0], abs=3e-4)
    assert lowest < net.res_ext_grid.q_mvar[0] + 1e-6


def _beside_a_gen(control, tap_range=(-9, 9)):
    """Reactive power circulates, unless the tap puts the busbar near the gen's voltage."""
    net = _transformer()
    net.trafo[["tap_min", "tap_max"]] = tap_range
    pp.create_gen(net, branch_off(net, 1, r=1.0, x=0.9), 1.0, vm_pu=1.0, controllable=False)
    pp.create_load(net, 1, 3.0, 0.5)
    storage(net, 1, 1.0, 4.0)
    control(net)
    return net


def _imports_at_rest(net, storage_mw):
    """The least and the most, over the positions at which the voltage is within the deadband."""
    net = deepcopy(net)
    net.storage["p_mw"] = storage_mw

    def at(position):
        net.trafo["tap_pos"] = float(position)
        pp.runpp(net, numba=False)
        return net.res_bus.vm_pu[1], net.res_ext_grid.p_mw[0]

    positions = np.linspace(-3.5, 3.5, 7)
    voltages, imports = map(partial(CubicSpline, positions), np.transpose(list(map(at, positions))))
    fine = np.linspace(max(net.trafo.tap_min[0], -3.5), min(net.trafo.tap_max[0], 3.5), 10_000)
    accepted = imports(fine[abs(voltages(fine) - 1) <= 0.01])
    return accepted.min(), accepted.max()


@pytest.mark.parametrize("tap_range", [(-9, 9), (-9, 0), (-1, 9), (-1, 1)])
def test_a_band_reaches_its_upper_edge_at_the_least_losses_in_the_deadband(tap_range):
    net = _beside_a_gen(lambda net: ContinuousTapControl(net, 0, 1.0, tol=0.01), tap_range)
    reached = min(_imports_at_rest(net, 1.0))
    assert reached - 1e-3 < fa.aggregate(net).band.p_max_mw.iloc[0] < reached + 1e-5


def test_an_offer_keeps_back_the_whole_spread_of_the_losses():
    net = _beside_a_gen(lambda net: DiscreteTapControl(net, 0, 0.99, 1.01))
    worst = min(_imports_at_rest(net, 1.0)) - max(_imports_at_rest(net, 0.0))
    assert worst - 0.005 < fa.offer(net).band.up_mw.iloc[0] < worst + 1e-5


@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_an_offer_takes_the_schedule_that_lies_on_a_limit(share):
    net = _transformer()
    end = branch_off(net, 1, r=0.5, x=0.45, mva=3.0)
    sgen(net, 1, 6.0)
    sgen(net, end, 2.5)
    pp.create_load(net, 1, 3.0, 1.0)
    storage(net, end, 5.0, 30.0)
    error = {"sgen": share}
    cheapest = fa.schedule(net, prices=[60.0], forecast_error=error)
    assert fa.offer(net, baseline=cheapest, forecast_error=error).band.up_mw.iloc[0] > 1
    loadings = [
        fa.validate(net, cheapest, actual={SGEN: {0: 6 * first, 1: 2.5 * second}}).steps
        for first in (1 - share, 1 + share)
        for second in (1 - share, 1 + share)
    ]
    assert 99.99 < max(each.max_loading_percent.max() for each in loadings) < 100.001


def test_a_deadband_below_the_limit_is_refused_with_several_storages():
    net = _transformer()
    net.bus["min_vm_pu"] = [0.9, 0.997]
    pp.create_load(net, 1, 2.0)
    storage(net, 1, 1.0, 3.0)
    storage(net, branch_off(net, 1), 1.0, 1.5)
    DiscreteTapControl(net, 0, 0.99, 1.01)
    with pytest.raises(fa.InfeasibleError, match=r"bus 1 misses min_vm_pu by 0\.007"):
        fa.aggregate(net, {("load", "p_mw"): frame({0: [2.5, 1.0]})})
