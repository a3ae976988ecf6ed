"""`validate` warns if a limit holds only at the tap positions that the dispatch has."""

from copy import deepcopy

import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl

import pandapower_flexagg as fa
from benchmarks.cases import fresh
from tests.nets import frame, storage


@pytest.fixture(scope="module")
def raised():
    """The controller accepts the positions -1 to 1. The dispatch starts from a measured -1."""
    net = fresh(pp.create_empty_network)
    pp.create_ext_grid(net, pp.create_bus(net, 110.0))
    pp.create_transformer(net, 0, pp.create_bus(net, 20.0), "25 MVA 110/20 kV")
    DiscreteTapControl(net, 0, 0.975, 1.02)
    pp.create_load(net, 1, 1.0)
    storage(net, 1)
    flex = fa.offer(net, {("load", "p_mw"): frame({0: [1.0, 2.0]})})
    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(flex.band.p_base_mw.iloc[0], tap_pos=-1)
    dispatcher.step(flex.band.p_base_mw.iloc[1])
    assert dispatcher.dispatch.profiles["trafo", "tap_pos"][0].tolist() == [-1, -1]
    return net, dispatcher.dispatch


def test_other_positions_within_the_limits_get_no_warning(raised):
    net, dispatch = raised
    assert fa.validate(deepcopy(net), dispatch).ok


def test_a_limit_that_needs_the_positions_is_named(raised):
    net, dispatch = deepcopy(raised)
    net.bus.loc[1, "min_vm_pu"] = 1.005
    own = deepcopy(net)
    pp.runpp(own, run_control=True, numba=False)
    expected = (
        r"step 0, 1\. In step 0 they rest with trafo 0 at 0 instead of -1, and bus 1 has vm_pu "
        f"{own.res_bus.vm_pu[1]:.6g} against 1.005"
    )
    with pytest.warns(UserWarning, match=expected):
        assert fa.validate(net, dispatch).ok

    net.trafo["tap_pos"] = -1
    assert fa.validate(net, dispatch).ok


def test_a_limit_that_fails_at_any_position_is_only_a_violation(raised):
    net, dispatch = deepcopy(raised)
    net.bus.loc[1, "min_vm_pu"] = 1.05
    assert fa.validate(net, dispatch).violations.quantity.tolist() == ["vm_pu"] * 2
