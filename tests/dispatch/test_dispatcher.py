"""Policies, refusals and measured states of charge."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pandapower_flexagg as fa
from benchmarks.cases import example1
from tests.adapter.nets import assert_unchanged, snapshot
from tests.nets import (
    HOURS,
    assert_same_dispatch,
    assert_valid,
    busbar,
    feeder,
    frame,
    storage,
    width,
    zigzag,
)


@pytest.fixture(scope="module")
def made():
    net, profiles = feeder()
    return net, fa.aggregate(net, profiles)


def battery(**options):
    """An ideal 2 MWh storage at 50 % beside a 1 MW load, for three hours."""
    net = busbar()
    storage(net, 0, 1.0, 2.0, index=4)
    profiles = {("load", "p_mw"): frame({pp.create_load(net, 0, 1.0): [1, 1, 1]})}
    return net, fa.aggregate(net, profiles, **options)


@pytest.mark.parametrize(
    ("method", "policy", "network"),
    [
        ("envelope", "interpolate", "ac"),
        ("affine", "greedy", "socp"),
        ("enumeration", "greedy", "ac"),
    ],
)
def test_other_policies_hold_in_the_power_flow(method, policy, network):
    net, profiles = feeder()
    flex = fa.aggregate(net, profiles, method=method, network=network, storage_model="convex")
    setpoints = flex.band.p_min_mw + width(flex) * [0.3, 0.0, 1.0]
    assert_valid(net, fa.disaggregate(net, flex, setpoints, policy=policy))


@pytest.mark.parametrize(("method", "policy"), [("envelope", "interpolate"), ("affine", "greedy")])
def test_linear_policies_serve_the_mean_setpoints_with_the_mean_powers(method, policy):
    net, profiles = feeder()
    pp.create_poly_costs(net, [0, 1], "storage", [10.0, -10.0])
    flex = fa.aggregate(net, profiles, method=method, network="dc", storage_model="convex")
    one = zigzag(flex, 0)
    other = zigzag(flex, 1)
    first, second, mean = (
        fa.disaggregate(net, flex, each, policy=policy).profiles["storage", "p_mw"]
        for each in (one, other, (one + other) / 2)
    )
    np.testing.assert_allclose(mean, (first + second) / 2, atol=1e-6)


def test_a_full_convex_storage_imports_by_cycling():
    case = example1()
    flex = fa.aggregate(case.net, case.profiles, storage_model="convex")
    dispatch = fa.disaggregate(case.net, flex, flex.band.p_max_mw)
    charge, discharge = (
        dispatch.profiles["storage", name].iloc[0, 0] for name in ("p_charge_mw", "p_discharge_mw")
    )
    assert (charge, discharge) == pytest.approx((100 / 181, 81 / 181), abs=1e-5)
    assert_valid(case.net, dispatch)
    gentle = fa.disaggregate(case.net, flex, [-0.45]).profiles
    assert gentle["storage", "p_charge_mw"].iloc[0, 0] == pytest.approx(0, abs=1e-6)
    assert gentle["storage", "soc_percent"].iloc[0, 0] == pytest.approx(50, abs=1e-3)


def test_refused_steps_leave_the_state_as_it_was(made):
    net, flex = made
    setpoints = zigzag(flex)
    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(setpoints[0])
    low, high = flex.band.iloc[1]
    for wrong in low - 1e-3, high + 1e-3, np.nan, np.inf, None, "much":
        with pytest.raises(fa.SetpointError, match=str(HOURS[1])):
            dispatcher.step(wrong)
    with pytest.raises(fa.InputError, match="storage 9"):
        dispatcher.step(high, {9: 50.0})
    with pytest.raises(fa.InputError, match="impossible"):
        dispatcher.step(high, [50.0, 140.0])
    assert dispatcher.next_step == 1
    for setpoint in setpoints[1:]:
        dispatcher.step(setpoint)
    assert_same_dispatch(dispatcher.dispatch, fa.disaggregate(net, flex, setpoints))
    with pytest.raises(fa.SetpointError, match="All 3 periods"):
        dispatcher.step(low)


def test_a_refused_sequence_leaves_the_net_as_it_was(made):
    net, flex = made
    fa.disaggregate(net, flex, flex.band.p_min_mw)
    before = snapshot(net)
    with pytest.raises(fa.SetpointError, match=r"step 2\) is 0.01 MW above"):
        fa.disaggregate(net, flex, flex.band.p_max_mw + np.array([0, 0, 0.01]))
    assert_unchanged(net, before)


def test_setpoints_rounded_outwards_to_a_watt_are_accepted(made):
    net, flex = made
    assert_valid(net, fa.disaggregate(net, flex, np.ceil(flex.band.p_max_mw * 1e6) / 1e6))


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"method": "outer"}, "upper bound"),
        ({"method": "two_stage"}, "upper bound"),
        ({"storage_model": "relaxed"}, "at once"),
    ],
)
def test_bands_without_a_guarantee_are_refused(options, reason):
    net, flex = battery(network="dc", **options)
    assert not flex.guaranteed
    with pytest.raises(fa.InputError, match=reason):
        fa.disaggregate(net, flex, flex.band.p_min_mw)
    with pytest.raises(fa.InputError, match=reason):
        fa.stress_test(net, flex)


def test_interpolation_needs_an_envelope(made):
    with pytest.raises(fa.InputError, match="envelope"):
        fa.Dispatcher(*made, policy="interpolate")


@pytest.mark.parametrize("measured", [{4: 30.0}, pd.Series({4: 30.0}), [30.0]])
def test_a_measurement_replaces_the_computed_charge(measured):
    net, flex = battery(weights=[2, 1, 1])
    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(1.0)
    step = dispatcher.step(1.0, measured)
    assert step.profiles["storage", "soc_percent"].loc[HOURS[1], 4] == pytest.approx(30, abs=1e-3)
    assert_valid(net, dispatcher.dispatch)


def test_a_measurement_out_of_range_is_named_and_reaggregated():
    net, flex = battery(weights=[1, 2, 1])
    np.testing.assert_allclose(flex.band, [[1, 1], [0, 2], [1, 1]], atol=1e-6)
    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(1.0)
    with pytest.raises(fa.SetpointError, match=r"storage 4 .* 10 points \(0.2 MWh\) below"):
        dispatcher.step(0.0, {4: 40.0})
    rest = dispatcher.reaggregate(soc_percent={4: 40.0})
    assert rest.band.index.equals(HOURS[1:])
    np.testing.assert_allclose(rest.band.iloc[0], [0.2, 2.0], atol=1e-5)
    dispatch = fa.disaggregate(net, rest, rest.band.p_min_mw)
    assert dispatch.profiles["storage", "soc_percent"].iloc[0, 0] == pytest.approx(0, abs=1e-3)
    assert_valid(net, dispatch)
    assert dispatcher.next_step == 1


@pytest.mark.parametrize("first", [0, 2], ids=["whole_horizon", "remainder"])
def test_a_new_forecast_keeps_the_first_final_charge(first):
    net, flex = battery(weights=[3, 1, 1], baseline="schedule", final_soc_percent="initial")
    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(1.5)
    dispatcher.step(1.0)
    rest = dispatcher.reaggregate({("load", "p_mw"): frame({0: [1, 1, 5]}).iloc[first:]})
    np.testing.assert_allclose(rest.band.iloc[0, :3], [4.5, 5.5, 5.0], atol=1e-5)


def test_every_corner_of_the_guaranteed_range_serves_both_edges(made):
    net, flex = made
    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(flex.band.p_min_mw.iloc[0])
    low, high = (flex.soc_range[f"{side}_soc_percent"] for side in ("min", "max"))
    dispatcher.step(flex.band.p_max_mw.iloc[1], {0: low.iloc[0, 0], 1: high.iloc[0, 1]})
    dispatcher.step(flex.band.p_min_mw.iloc[2], {0: high.iloc[1, 0], 1: low.iloc[1, 1]})
    assert_valid(net, dispatcher.dispatch)


def test_schedule_and_final_charge_hold_under_stress():
    net, profiles = feeder()
    options = {"baseline": "schedule", "final_soc_percent": "initial"}
    flex = fa.aggregate(net, profiles, **options)
    assert (flex.band[["up_mw", "down_mw"]].sum() > 0.1).all()
    report = fa.stress_test(net, flex, sequences=3)
    assert report.ok, report.violations.to_string()
    for setpoints in flex.band.p_min_mw, zigzag(flex):
        final = fa.disaggregate(net, flex, setpoints).profiles["storage", "soc_percent"].iloc[-1]
        assert (final >= net.storage.soc_percent - 1e-4).all()
    on_schedule = fa.disaggregate(net, flex, flex.band.p_base_mw)
    np.testing.assert_allclose(on_schedule.profiles["storage", "p_mw"], 0, atol=1e-4)
    on_schedule.apply(net, 0)
    pp.runpp(net, numba=False)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(flex.band.p_base_mw.iloc[0], abs=1e-5)
