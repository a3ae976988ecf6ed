"""Each column of a tap and each argument of its controller, against runpp and run_control."""

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose
from pandapower.control import DiscreteTapControl

import pandapower_flexagg as fa
from pandapower_flexagg.adapter.reader import read_case
from pandapower_flexagg.network.controls import Controls
from pandapower_flexagg.network.powerflow import PowerFlow
from pandapower_flexagg.network.quantities import Quantities
from tests.nets import frame
from tests.taps.nets import (
    FAR,
    HV,
    MV,
    STEPS,
    TERTIARY,
    built,
    cells,
    continuous,
    discrete,
    in_pandapower,
    line_regulator,
    opened,
    second,
    step_up,
    table_of,
    tabulated,
    three_windings,
)

STAR = {"tap_at_star_point": True, "tap_step_degree": 0.0}
SECOND_TAP = {"tap2_side": "lv", "tap2_neutral": 0, "tap2_pos": 2, "tap2_step_percent": 1.0}
UNEVEN = 1 + 0.012 * STEPS + 0.006 * (STEPS % 2)


def from_step(net):
    DiscreteTapControl.from_tap_step_percent(net, 0, 1.0, tol=2e-3)


def open_ends_dropped(net):
    pp.set_user_pf_options(net, neglect_open_switch_branches=True)


def dead_tertiary(net):
    net.bus.loc[TERTIARY, "in_service"] = False


CONTROLLED = {
    "low side, falling steps": [cells(tap_side="lv", tap_step_percent=-1.5), discrete()],
    "neutral 10": [cells(tap_neutral=10, tap_min=1, tap_max=19, tap_pos=12), discrete()],
    "both ends reached": [cells(tap_min=0, tap_max=1), discrete(hunting_limit=2, order=3)],
    "steps at 150°": [cells(tap_step_degree=150.0, tap_changer_type="Symmetrical"), discrete()],
    "second tap, parallel": [cells(**SECOND_TAP, tap2_changer_type="Ratio", parallel=2), from_step],
    "table": [tabulated(), cells(tap_changer_type="Tabular", tap_neutral=np.nan), discrete()],
    "table without step": [tabulated(), cells(tap_step_percent=np.nan, tap_side="lv"), discrete()],
    "uneven table": [tabulated(UNEVEN), discrete()],
    "one table for two": [second, tabulated(), discrete([0, 1])],
    "a table for each": [second, tabulated(own_ids=True), cells(1, tap_pos=1), discrete([0, 1])],
    "unequal steps": [second, cells(1, tap_step_percent=-1.0), discrete(0), discrete(1, order=1)],
    "spare": [second, cells(0, in_service=False), discrete([0, 1])],
    "spare behind a switch": [second, opened(MV, 1), discrete([0, 1])],
    "one of two": [second, discrete(0), discrete(1, in_service=False)],
    "high side watched": [step_up, discrete(side="hv")],
    "regulator": [line_regulator, discrete(0, level=[0, 1]), discrete(1, 1.02, 1.03, level=2)],
    "continuous": [cells(tap_pos=0.5, tap_side="lv"), continuous(tol=1e-4)],
    "continuous, both ends": [cells(tap_min=0, tap_max=1), continuous()],
    "continuous, unbounded": [
        cells(tap_min=0, tap_max=1),
        continuous(tol=1e-4, check_tap_bounds=False),
    ],
    "continuous, unequal": [
        second,
        cells(1, tap_step_percent=1.0, tap_step_degree=30.0, vn_lv_kv=20.4),
        continuous([0, 1], tol=1e-4),
    ],
    "3w tertiary watched": [three_windings, cells(tap_side="lv"), discrete(side="lv")],
    "3w star point": [three_windings, cells(**STAR, tap_step_percent=-1.5), discrete()],
    "3w star point, middle": [three_windings, cells(**STAR, tap_side="mv"), continuous(tol=1e-4)],
    "3w table": [three_windings, tabulated(), cells(**STAR), discrete()],
    "3w open tertiary": [three_windings, opened(TERTIARY), open_ends_dropped, discrete()],
    "3w dead tertiary": [three_windings, opened(TERTIARY), dead_tertiary, discrete()],
}


@pytest.mark.parametrize("name", CONTROLLED)
def test_a_schedule_has_the_positions_and_the_import_of_run_control(name):
    net, profiles = built(*CONTROLLED[name])
    day = fa.schedule(net, profiles)
    ours = day.profiles[table_of(net), "tap_pos"]
    assert (ours.iloc[0] != ours.iloc[1]).all()
    for step, solved in enumerate(in_pandapower(net, day)):
        assert_allclose(ours.iloc[step], solved[table_of(net)].tap_pos[ours.columns], atol=0.01)
        imported = solved.res_ext_grid.p_mw.sum()
        assert day.setpoints_mw.iloc[step] == pytest.approx(imported, abs=1e-4)


IDEAL = {"tap_changer_type": "Ideal"}
PROFILED = {
    "fractions": ([cells(tap_side="lv", tap_step_percent=-2.5)], [0.5, -11.25]),
    "angle": ([second, cells(0, tap_step_degree=90.0, tap_changer_type="Symmetrical")], [3, -2]),
    "ideal, by degrees": (
        [second, cells(0, **IDEAL, tap_step_degree=2, tap_step_percent=0)],
        [4, -1],
    ),
    "ideal, by percent": ([second, cells(0, **IDEAL, tap_side="lv")], [2.5, -4]),
    "table": ([tabulated(), cells(tap_side="lv")], [3, -3]),
    "table beside another": ([second, tabulated(own_ids=True), cells(1, tap_pos=2)], [3, -3]),
    "open at the high side": ([second, opened(HV)], [3, -3]),
    "3w table": ([three_windings, tabulated(), cells(tap_side="mv")], [-9, 9]),
    "3w star point": (
        [three_windings, cells(tap_at_star_point=True, tap_step_degree=20)],
        [1.5, -4],
    ),
}


@pytest.mark.parametrize("name", PROFILED)
def test_a_profile_gives_the_voltages_of_runpp(name):
    changes, positions = PROFILED[name]
    net, _ = built(*changes)
    case = read_case(net, {(table_of(net), "tap_pos"): frame({0: positions})})
    flow = PowerFlow(case, Quantities(case))
    controls = Controls(case)
    periods = np.arange(2)
    change = flow.tapped.change(case.taps.position)
    voltages, _ = flow.solve(periods, controls.demand(periods, controls.baseline), change)
    for position, voltage in zip(positions, voltages, strict=True):
        net[table_of(net)].loc[0, "tap_pos"] = position
        pp.runpp(net, numba=False)
        far = net.res_bus.vm_pu[FAR] * np.exp(1j * np.deg2rad(net.res_bus.va_degree[FAR]))
        assert voltage[case.grid.buses.index(("bus", FAR))] == pytest.approx(far, abs=1e-7)


def test_a_tabulated_position_that_breaks_a_limit_gets_no_offer():
    net, _ = built(tabulated())
    net.bus.loc[MV, "max_vm_pu"] = 1.05
    with pytest.raises(fa.InfeasibleError) as caught:
        fa.offer(net, {("trafo", "tap_pos"): frame({0: [3, 0, -8]})})
    assert caught.value.violations["step"].tolist() == [2]


@pytest.mark.parametrize("name", ["uneven table", "spare", "high side watched", "regulator"])
def test_a_saved_offer_is_delivered_under_run_control(name, tmp_path):
    net, profiles = built(*CONTROLLED[name])
    net.storage[["min_p_mw", "max_p_mw"]] = -12.0, 12.0
    net.bus.loc[FAR, ["min_vm_pu", "max_vm_pu"]] = 0.94, 1.07
    fa.offer(net, profiles).save(tmp_path / "offer.json")
    flex = fa.load(tmp_path / "offer.json")
    assert flex.value > 10
    setpoints = [flex.band["p_min_mw"].iloc[0], flex.band["p_max_mw"].iloc[1]]
    dispatch = fa.disaggregate(net, flex, setpoints)
    for setpoint, solved in zip(setpoints, in_pandapower(net, dispatch), strict=True):
        assert solved.res_ext_grid.p_mw.sum() == pytest.approx(setpoint, abs=1e-3)
        assert 0.94 - 1e-5 < solved.res_bus.vm_pu[FAR] < 1.07 + 1e-5
        assert solved.res_trafo.loading_percent.max() < 100.01


def test_the_power_flow_converges_at_every_position_of_a_line_regulator():
    net, _ = built(line_regulator)
    positions = np.arange(-16.0, 17.0)
    case = read_case(net, {("trafo", "tap_pos"): frame({1: positions})})
    flow = PowerFlow(case, Quantities(case))
    change = flow.tapped.change(case.taps.position)
    voltage, converged = flow.solve(np.arange(33), case.fixed_demand, change)
    assert converged.all()
    assert_allclose(np.abs(voltage[:, -1] / voltage[:, FAR]), 1 + 0.00625 * positions, atol=1e-3)
