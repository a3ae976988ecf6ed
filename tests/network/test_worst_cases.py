"""A heavy export lowers voltages by its reactive losses, so the worst case is not an extreme."""

from itertools import product

import numpy as np
import pandapower as pp
import pytest

import pandapower_flexagg as fa
from pandapower_flexagg.adapter.reader import read_case
from pandapower_flexagg.formulation.problem import Problem, Terms
from pandapower_flexagg.network.forced import forced_flow
from tests.forecasts.nets import SGEN
from tests.nets import branch_off, busbar, sgen, storage


def _exporting(r, x, park_mw):
    """A weak feeder with a roof, beside a park that is not controllable."""
    net = busbar()
    station = branch_off(net, 0, r=r, x=x, mva=80.0)
    sgen(net, branch_off(net, station, r=4.0, x=0.5), 4.0)
    pp.create_sgen(net, branch_off(net, station, r=0.01, x=0.01, mva=80.0), park_mw)
    net.bus["min_vm_pu"] = 0.9
    net.bus["max_vm_pu"] = 1.1
    return net


def _behind_a_transformer():
    net = _exporting(0.05, 2.0, 20.0)
    net.bus.loc[2, "max_vm_pu"] = 1.025
    return net


def _at_the_peak_of_the_voltage():
    net = _exporting(1.0, 4.0, 21.0)
    net.bus.loc[2, "max_vm_pu"] = 1.055
    return net


def _highest_voltages(net, day):
    roof, park = net.sgen.p_mw
    for own, other in product((0.8, 1.2), np.linspace(0.8, 1.2, 5)):
        report = fa.validate(net, day, actual={SGEN: {0: own * roof, 1: other * park}})
        assert report.ok, report.violations
        yield report.steps.max_vm_pu.max()


@pytest.mark.parametrize("make", [_behind_a_transformer, _at_the_peak_of_the_voltage])
def test_a_schedule_holds_in_mixed_and_inner_scenarios(make):
    net = make()
    day = fa.schedule(net, forecast_error={"sgen": 0.2})
    assert (
        net.bus.max_vm_pu[2] - 6e-3 < max(_highest_voltages(net, day)) < net.bus.max_vm_pu[2] + 1e-5
    )


def test_an_offer_has_reserve_where_less_generation_is_the_worst():
    net = _behind_a_transformer()
    flex = fa.offer(net, forecast_error={"sgen": 0.2})
    cap = flex.baseline.profiles[SGEN][0].iloc[0]
    assert flex.band.up_mw.iloc[0] > 0.9 * min(cap, 3.2)
    assert fa.stress_test(net, flex, sequences=6).ok


def test_forced_storages_are_checked_at_their_worst_corner():
    net = _behind_a_transformer()
    moves = np.array([-0.5, -3.0])
    net.sgen.loc[0, ["p_mw", "max_p_mw"]] = 2.7
    for bus, mw in zip((2, 3), -moves, strict=True):
        storage(net, bus, mw)
    voltages = []
    for corner in product((0, 1), repeat=2):
        net.storage["p_mw"] = moves * corner
        pp.runpp(net, numba=False)
        voltages.append(net.res_bus.vm_pu[2])
    assert np.argmax(voltages) == 2
    net.storage["p_mw"] = 0.0
    net.bus.loc[2, "max_vm_pu"] = max(voltages) - 1e-4
    problem = Problem.of(read_case(net), "ac", Terms("general"))
    _, flow = forced_flow(problem.network, np.array([0]), problem.controls.baseline, moves[None])
    assert flow.excess[:, problem.network.limits.is_voltage].max() == pytest.approx(1e-4, abs=1e-6)
