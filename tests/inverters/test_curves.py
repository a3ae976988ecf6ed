"""Each of pandapower's Q models and areas, against its own control loop."""

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose
from pandapower.control.controller import DERController as der
from scipy.optimize import brentq

import pandapower_flexagg as fa
from pandapower_flexagg.adapter.reader import read_case
from pandapower_flexagg.formulation.problem import Problem, Terms
from tests.inverters.nets import SETTINGS, controlled, plant, q_of_u, two_feeders
from tests.nets import assert_valid, storage

# At the corner of cos φ(U), the reactive power rises infinitely steeply.
pytestmark = pytest.mark.filterwarnings("ignore:controller.*does not come to rest")


@pytest.mark.parametrize("settings", SETTINGS)
def test_the_power_flow_agrees_with_run_control(settings):
    net = plant(settings, controllable=False)
    storage(net, 0)
    net.bus["max_vm_pu"] = 1.2
    for mw in (0.4, 2.5, 5.9):
        net.sgen["p_mw"] = mw
        planned = fa.schedule(net)
        result = controlled(net)
        assert planned.profiles["sgen", "q_mvar"].iloc[0, 0] == pytest.approx(
            result.sgen.q_mvar[0], abs=2e-4
        )
        assert planned.setpoints_mw.iloc[0] == pytest.approx(result.res_ext_grid.p_mw[0], abs=2e-4)


@pytest.mark.parametrize("settings", ["Q(U)", "cos phi(P)", "cos phi(U)", "Q(U) first", "4110"])
def test_the_slopes_are_those_of_the_power_flow(settings):
    model = Problem.of(read_case(*two_feeders(settings)), "ac", Terms("general")).network
    x = np.array([[0.3, -0.2, 4.6]])
    period = np.array([1])
    quantities = np.arange(model.layout.count)
    slopes = model.quantity_sensitivities(model.flow(period, x), 0 * quantities, quantities)
    for control, step in enumerate(1e-3 * np.eye(3)):
        difference = model.flow(period, x + step).values - model.flow(period, x - step).values
        assert_allclose(slopes[:, control], difference[0] / 2e-3, atol=1e-4)


@pytest.mark.parametrize("settings", ["Q(U)", "cos phi(P)", "cos phi(U)", "cos phi PQ", "Q first"])
def test_a_schedule_exports_what_a_bisection_finds(settings):
    net = plant(settings)

    def over_limit(mw):
        net.sgen["p_mw"] = mw
        return controlled(net).res_bus.vm_pu[1] - 1.05

    most = 6.0 if over_limit(6.0) < 0 else brentq(over_limit, 3.0, 6.0, xtol=1e-3)
    net.sgen["p_mw"] = most
    exported = -controlled(net).res_ext_grid.p_mw[0]
    net.sgen["p_mw"] = 6.0
    planned = fa.schedule(net)
    assert -planned.setpoints_mw.iloc[0] == pytest.approx(exported, rel=2e-3)
    applied = controlled(net, planned)
    assert applied.res_ext_grid.p_mw[0] == pytest.approx(planned.setpoints_mw.iloc[0], abs=1e-5)
    assert applied.res_bus.vm_pu[1] < 1.05 + 1e-5


def test_a_storage_on_a_curve_charges_within_its_saturation_and_discharges():
    net = plant(mw=0.0, controllable=False)
    net.controller = net.controller.iloc[:0]
    storage(net, 1, 2.0, 20.0, sn_mva=2.0)
    der.DERController(net, 0, "storage", q_model=der.QModelConstQ(-0.6), saturate_sn_mva=2.0)
    with pytest.warns(UserWarning, match="sets a discharging storage's p_mw to 0"):
        flex = fa.offer(net)
    for edge, mw in (("p_max_mw", 1.6), ("p_min_mw", -2.0)):
        dispatch = fa.disaggregate(net, flex, flex.band[edge])
        result = controlled(net, dispatch)
        assert result.storage.p_mw[0] == pytest.approx(mw, abs=0.07)
        assert result.storage.q_mvar[0] == pytest.approx(-1.2)
        assert result.res_ext_grid.p_mw[0] == pytest.approx(flex.band[edge].iloc[0], abs=1e-4)
        assert_valid(net, dispatch)


class Own(der.QModelQVCurve):
    def step(self, vm_pu, p_pu=None):
        return 0 * vm_pu


def _own_model(net):
    net.controller.object[0].q_model = Own({"vm_points_pu": [1], "q_points_pu": [0]})


def _unrated(net):
    net.controller.object[0].sn_mva *= np.nan


def _from_json(net):
    net["controller"] = pp.from_json_string(pp.to_json(net)).controller


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (_own_model, "q_model of its own, a Own"),
        (_unrated, "sgen 0 had no sn_mva"),
        (_from_json, "has lost its q_model.*QModelQVCurve"),
    ],
)
def test_a_controller_that_is_not_run_is_named_with_its_cause(change, cause):
    net = plant(mw=2.0)
    net.sgen[["min_q_mvar", "max_q_mvar"]] = 0.0
    change(net)
    with pytest.warns(UserWarning, match=f"controller, index 0: .*{cause}.* is not run"):
        planned = fa.schedule(net)
    assert planned.profiles["sgen", "q_mvar"].iloc[0, 0] == 0


def test_a_controller_that_hunts_in_pandapower_gets_a_warning():
    net = plant(mw=3.0)
    net.controller.object[0].q_model = q_of_u()
    net.controller.object[0].q_model.qv_curve.vm_points_pu = [0.9, 0.95, 1.03, 1.032]
    with pytest.raises(pp.ControllerNotConverged):
        controlled(net)
    with pytest.warns(UserWarning, match="does not come to rest"):
        planned = fa.schedule(net)
    assert 1.03 < controlled(net, planned).res_bus.vm_pu[1] < 1.032
