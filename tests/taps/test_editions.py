"""A result of edition 3 is read by that edition's rules."""

from dataclasses import replace

import numpy as np
import pytest

from pandapower_flexagg.adapter.reader import read_case, record_inputs, restore_case
from pandapower_flexagg.adapter.tables.tap_control import TAP_CONTROL, read_tap_control
from tests.nets import frame
from tests.taps.nets import built, continuous, discrete, second, tabulated


def as_edition_3(inputs, control):
    control = control.drop(columns=["first_level", "last_level", "bounded"])
    return replace(inputs, edition=3, tables=inputs.tables | {TAP_CONTROL: control})


def test_its_controllers_are_run_whatever_their_level():
    net, profiles = built(second, discrete(0), discrete(1))
    inputs = record_inputs(net, profiles, read_case(net, profiles))
    net.controller["level"] = [0, 1]
    case = restore_case(net, as_edition_3(inputs, read_tap_control(net)))
    assert case.taps.controlled == (("trafo", 0), ("trafo", 1))


def test_a_tap_without_bounds_keeps_its_recorded_range():
    net, profiles = built(continuous(check_tap_bounds=False))
    inputs = record_inputs(net, profiles, read_case(net, profiles))
    control = read_tap_control(net).assign(tap_min=-27.0, tap_max=27.0)
    assert restore_case(net, as_edition_3(inputs, control)).taps.highest.tolist() == [27]


def test_a_misread_table_stays_so_and_is_named():
    net, _ = built(tabulated())
    profiles = {("trafo", "tap_pos"): frame({0: [3, -3]})}
    inputs = record_inputs(net, profiles, read_case(net, profiles))
    with pytest.warns(UserWarning, match="tap_dependency_table: .* make a new one"):
        case = restore_case(net, replace(inputs, edition=3))
    assert np.ptp(np.abs(case.taps.parameters[0][..., 1])) == 0
