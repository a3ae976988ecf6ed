"""A refusal leads with its cause, and the cure that it gives works."""

import re

import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.control import DiscreteTapControl

import pandapower_flexagg as fa
from benchmarks.cases import fresh
from tests import nets


def refusal(net, *profiles, **options):
    with pytest.raises(fa.InfeasibleError) as caught:
        fa.aggregate(net, *profiles, **options)
    return str(caught.value).splitlines()


def test_a_schedule_that_breaks_a_limit():
    net, profiles = nets.feeder()
    net.storage[["min_p_mw", "max_p_mw"]] = -0.01, 0.01
    net.sgen["max_p_mw"] = 4.0
    profiles["sgen", "p_mw"][0] = [0.2, 4.0, 0.7]
    heading, first, *_, cure = refusal(
        net, profiles, baseline="schedule", final_soc_percent="initial"
    )
    assert "the schedule itself" in heading and first.startswith("- line 2 misses max_loading")
    assert "Without `baseline`" in cure
    nets.deliver(net, profiles, final_soc_percent="initial")


@pytest.mark.parametrize("name", ["case14", "case30"])
def test_voltage_setpoints_of_gens_that_runopp_would_move(name):
    net = fresh(getattr(pn, name))
    assert "voltage setpoint" in refusal(net)[0]
    pp.runopp(net, numba=False)
    net.gen["vm_pu"] = net.res_bus.vm_pu[net.gen.bus].to_numpy()
    net.ext_grid["vm_pu"] = net.res_bus.vm_pu[net.ext_grid.bus].to_numpy()
    assert nets.deliver(net).value > 1


def test_the_voltage_setpoint_of_the_ext_grid():
    net = nets.busbar()
    nets.sgen(net, nets.branch_off(net, 0), 0.1)
    net.ext_grid["vm_pu"] = 1.06
    net.bus["max_vm_pu"] = [1.1, 1.05]
    net.bus["min_vm_pu"] = 0.9
    heading, *_, cure = refusal(net)
    assert "vm_pu of ext_grid 0" in heading
    net.ext_grid["vm_pu"] -= 1.1 * float(re.match(r"Lower it.* than ([\d.]+) pu", cure)[1])
    assert nets.deliver(net).value == pytest.approx(0.1, abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*controller")
def test_a_tap_controller_that_was_not_run():
    net = fresh(pn.simple_mv_open_ring_net)
    net.ext_grid["vm_pu"] = 1.045
    net.bus["min_vm_pu"] = 0.97
    net.bus["max_vm_pu"] = 1.03
    net.bus.loc[0, "max_vm_pu"] = 1.1
    nets.sgen(net, 3, 2.0)
    DiscreteTapControl(net, 0, 0.993, 1.007)  # narrower than a step
    heading, *_, cure = refusal(net)
    assert "tap_pos of trafo 0" in heading and "run_control=True" in cure
    pp.runpp(net, run_control=True, numba=False)
    assert fa.aggregate(net).value == pytest.approx(2.0, abs=0.02)
