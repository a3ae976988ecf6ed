"""The power flow takes other local controllers than taps."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose
from pandapower.control import ContinuousTapControl

from pandapower_flexagg import network
from pandapower_flexagg.adapter.reader import read_case
from pandapower_flexagg.formulation.error_rules import Absorbed
from pandapower_flexagg.formulation.problem import Terms
from pandapower_flexagg.formulation.uncertainty import robust_problem
from pandapower_flexagg.network.ac import AC
from pandapower_flexagg.network.local_control import Effect, LocalController, MismatchSlopes
from tests.nets import branch_off, busbar, sgen


class Droop(LocalController):
    """Consumes 40 Mvar per pu above 1 at the last node, up to 0.5 Mvar either way."""

    def __init__(self, case):
        self.node = np.array([len(case.grid.buses) - 1])
        self.gain = np.ones(1)

    def reach(self, periods):
        return np.full((len(periods), 1), -0.5), np.full((len(periods), 1), 0.5)

    def act(self, setting, action):
        demand = setting.demand.copy()
        demand[:, self.node] += 1j * action
        return replace(setting, demand=demand)

    def mismatch(self, periods, x, vm, action):
        return action - 40 * (vm - 1)

    def slopes(self, periods, x, vm, action):
        no_control = np.zeros((*vm.shape, x.shape[1]))
        return MismatchSlopes(np.full(vm.shape, -40.0), np.ones(vm.shape), no_control)

    def effects(self, power_flow, state):
        count = len(state)
        return [Effect(self.node, np.full((count, 1), 1j), np.zeros(0, int), np.zeros((count, 0)))]

    def replay(self, vm_at, start):
        raise NotImplementedError


class WithDroop(AC):
    def controllers(self):
        return [*super().controllers(), Droop(self.case)]


@pytest.mark.parametrize("sgen_mw", [1.0, 6.0], ids=["on its curve", "saturated"])
def test_a_droop_beside_a_tap_controller_agrees_with_runpp(monkeypatch, sgen_mw):
    monkeypatch.setitem(network.NETWORKS, "droop", WithDroop)
    net = busbar()
    net.bus["vn_kv"] = 110.0
    pp.create_transformer(net, 0, pp.create_bus(net, 20.0), "25 MVA 110/20 kV")
    end = branch_off(net, 1, r=3.0, x=2.0)
    sgen(net, end, 6.0)
    ContinuousTapControl(net, 0, 1.005, tol=1e-7)
    model = robust_problem(read_case(net), "droop", Terms("general"), Absorbed()).network.inner

    def flow(mw):
        return model.flow(np.array([0]), np.array([[mw, 0.0]]))

    net.sgen["p_mw"] = sgen_mw
    for _ in range(12):
        pp.runpp(net, run_control=True, numba=False)
        net.sgen["q_mvar"] = -np.clip(40 * (net.res_bus.vm_pu[end] - 1), -0.5, 0.5)
    assert (net.sgen.q_mvar[0] == -0.5) == (sgen_mw == 6.0)
    assert_allclose(flow(sgen_mw).values[0, model.layout.voltage], net.res_bus.vm_pu, atol=1e-6)

    quantities = np.arange(model.layout.count)
    slopes = model.quantity_sensitivities(flow(sgen_mw), 0 * quantities, quantities)
    difference = flow(sgen_mw + 0.01).values - flow(sgen_mw - 0.01).values
    assert_allclose(slopes[:, 0], difference[0] / 0.02, atol=1e-4)
