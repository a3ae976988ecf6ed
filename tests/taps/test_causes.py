"""Where taps are not modelled as their owner may expect, one message names the one cause."""

import numpy as np
import pandapower as pp
import pytest
from pandapower.auxiliary import ControllerNotConverged
from pandapower.control import run_control

import pandapower_flexagg as fa
from pandapower_flexagg.adapter.reader import read_case
from tests.nets import frame
from tests.taps.nets import (
    HV,
    MV,
    STEPS,
    built,
    cells,
    continuous,
    discrete,
    in_pandapower,
    line_regulator,
    opened,
    second,
    tabulated,
    three_windings,
)

NAN = np.nan


def gen(net):
    pp.create_gen(net, MV, 1.0, vm_pu=1.02, controllable=False)


def the_warning(net, profiles):
    with pytest.warns(UserWarning) as caught:
        case = read_case(net, profiles)
    (warning,) = caught
    return str(warning.message), case


WITHOUT_EFFECT = [
    ("tap_neutral", [cells(tap_neutral=NAN)]),
    ("tap_step_percent", [cells(tap_step_percent=NAN)]),
    ("tap_step_percent", [three_windings, cells(tap_step_percent=0.0)]),
    ("tap_step_degree", [three_windings, cells(tap_at_star_point=True, tap_step_degree=NAN)]),
    ("tap_changer_type", [cells(tap_changer_type=None)]),
    ("tap_dependency_table", [cells(tap_changer_type="Tabular")]),
]


@pytest.mark.filterwarnings("ignore::RuntimeWarning:pandapower")
@pytest.mark.parametrize(("column", "changes"), WITHOUT_EFFECT)
def test_a_tap_that_runpp_ignores(column, changes):
    net, profiles = built(*changes)
    pp.runpp(net, numba=False)
    at_neutral = net.res_bus.vm_pu[MV]
    cells(tap_pos=4)(net)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[MV] == pytest.approx(at_neutral, abs=1e-9)
    assert f"for lack of a {column};" in the_warning(net, profiles)[0]
    discrete()(net)
    text, case = the_warning(net, profiles)
    assert f"index 0, column {column}:" in text
    assert case.taps is None and not case.unmodelled_taps


NOT_RUN = [
    ("trafo, index 0, column tap_min", [cells(tap_min=NAN), discrete()]),
    ("trafo, index 0, column tap_max", [cells(tap_min=0, tap_max=0), discrete()]),
    ("column tap_changer_type", [cells(tap_changer_type="Ideal"), discrete()]),
    ("column tap_step_degree", [cells(tap_step_degree=90.0), discrete()]),
    ("column tap_step_percent: is negative", [cells(tap_step_percent=-1.5), continuous()]),
    ("column tap_step_percent: gives steps of 0.015", [discrete(0, 0.995, 1.005)]),
    ("vm_lower_pu and vm_upper_pu", [discrete(0, 1.01, 0.99)]),
    ("vm_set_pu and tol", [continuous(tol=0.0)]),
    ("column hv_bus: is on the supplying side", [line_regulator, discrete(1, side="hv")]),
    ("column lv_bus: has its voltage held", [gen, discrete()]),
    ("trafo3w, index 0, column tap_side", [three_windings, cells(tap_side="lv"), discrete()]),
    ("switch, index 0, column closed", [second, opened(HV), discrete()]),
    ("trafo, index 0, column in_service", [second, cells(0, in_service=False), discrete()]),
    ("is moved by controller 0, 1", [discrete(), continuous()]),
    ("the deadband differs", [second, discrete(0), discrete(1, 0.98, 1.02)]),
    ("trafo, index 1, column tap_max", [second, cells(1, tap_max=NAN), discrete(0), discrete(1)]),
    ("column tap_dependency_table", [tabulated(), continuous()]),
    ("has no step 10 ", [tabulated(), cells(tap_max=10), discrete()]),
    ("only passes through", [tabulated(1 + 0.015 * (STEPS - STEPS.clip(-1, 1))), discrete()]),
    ("voltage_ratio must rise", [tabulated(1 - 0.015 * STEPS), discrete()]),
]


@pytest.mark.parametrize(("cause", "changes"), NOT_RUN)
def test_a_controller_that_is_not_run(cause, changes):
    text, case = the_warning(*built(*changes))
    assert text.startswith("controller, index 0") and "is not run, because of" in text
    assert cause in text
    assert case.taps is None


def test_a_controller_goes_on_moving_the_taps_that_work():
    net, profiles = built(second, cells(1, tap_neutral=NAN), discrete([0, 1]))
    with pytest.warns(UserWarning, match="trafo, index 1, column tap_neutral"):
        day = fa.schedule(net, profiles)
    theirs = [solved.trafo.tap_pos[0] for solved in in_pandapower(net, day)]
    assert day.profiles["trafo", "tap_pos"][0].tolist() == theirs


def test_of_parallel_controllers_the_first_level_acts_alone():
    net, profiles = built(second, discrete(0, level=1), discrete(1, level=0))
    with pytest.warns(UserWarning, match="index 0: is not run.*index 0, 1, column level"):
        day = fa.schedule(net, profiles)
    theirs = [solved.trafo.tap_pos.tolist() for solved in in_pandapower(net, day)]
    assert theirs == [[0, position] for position in day.profiles["trafo", "tap_pos"][1]]


RUN_WITH_CAUTION = [
    ("column tap_pos: is empty", [cells(tap_pos=NAN), discrete()]),
    ("column tap_pos: lies outside", [cells(tap_pos=12), discrete()]),
    ("column tap_pos: is no whole number", [cells(tap_pos=0.5), discrete()]),
    ("index 1, column level", [line_regulator, discrete(0, level=1), discrete(1)]),
    ("index 1, column tap_max: may be reached", [second, cells(1, tap_max=1), discrete([0, 1])]),
]


@pytest.mark.parametrize(("cause", "changes"), RUN_WITH_CAUTION)
def test_a_controller_that_pandapower_may_run_otherwise(cause, changes):
    text, case = the_warning(*built(*changes))
    assert cause in text
    assert not case.unmodelled_taps


def test_a_deadband_of_one_nominal_step_is_too_narrow_only_where_steps_are_larger():
    net, _ = built(discrete(0, 1.0, 1.0151))
    net.ext_grid["vm_pu"] = 1.1
    read_case(net)
    # Bring the deadband between two positions.
    net.ext_grid["vm_pu"] = 0.95
    cells(tap_pos=-4.5)(net)
    pp.runpp(net, numba=False)
    net.ext_grid["vm_pu"] *= 1.00755 / net.res_bus.vm_pu[MV]
    cells(tap_pos=-4)(net)
    text, _ = the_warning(net, None)
    assert "may never come to rest" in text and "of trafo 0" in text
    with pytest.raises(ControllerNotConverged):
        run_control(net, max_iter=3, numba=False)


def test_positions_that_runpp_misreads_in_a_table():
    net, profiles = built(second, tabulated())
    with pytest.raises(fa.InputError, match="index 0, 1, column id_characteristic_table: is shar"):
        read_case(net, {("trafo", "tap_pos"): frame({0: [0, 1]})})
    with pytest.raises(fa.InputError, match=r"has no step 0\.5 "):
        read_case(net, {("trafo", "tap_pos"): frame({0: [0, 0.5], 1: [0, 0.5]})})
    cells(1, tap_pos=2)(net)
    assert "is shared" in the_warning(net, profiles)[0]
    cells(tap_pos=11)(net)
    assert "has no step 11 " in the_warning(net, profiles)[0]


def test_a_new_offer_does_not_silently_drop_its_controller():
    net, profiles = built(second, tabulated(), discrete([0, 1]))
    flex = fa.offer(net, profiles)
    dispatcher = fa.Dispatcher(net, flex)
    with pytest.raises(fa.InputError, match="id_characteristic_table: is shared"):
        dispatcher.reaggregate(tap_pos={0: 1, 1: 0})
    net.controller["level"] = 1
    with pytest.raises(fa.InputError, match="tap controller have changed"):
        fa.Dispatcher(net, flex)
