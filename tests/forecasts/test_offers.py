"""`schedule` and `offer` under forecast error: it passes through, and the grid holds."""

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import pandapower_flexagg as fa
from benchmarks import grids
from benchmarks.sweep_grids import free_reactive_power
from tests.forecasts.nets import ERROR, LOAD, SGEN, imports, off_by
from tests.nets import NETWORKS, branch_off, busbar, feeder, frame, sgen, storage
from tests.offers.nets import battery, congested, powers, requested


@pytest.mark.parametrize("network", NETWORKS)
def test_an_sgen_gets_a_cap_only_where_the_line_needs_one(network):
    net, profiles = congested(sun=(0.5, 0.9, 2.0), mw=0.0)
    day = fa.schedule(net, profiles, forecast_error=ERROR, network=network)
    assert_allclose(powers(day, "sgen"), [0.5, 0.9, 1.0], atol=1e-2)
    assert_allclose(powers(day, "sgen", "max_p_mw"), [np.inf, 1.0, 1.0], atol=1e-2)
    if network == "ac":
        report = fa.validate(net, day, actual=off_by(profiles, sgen=0.2))
        assert report.ok
        assert_allclose(report.steps.import_mw, [-0.6, -1, -1], atol=1e-2)


def test_a_schedule_keeps_a_margin_for_the_load_and_for_missing_sun():
    net = busbar()
    pp.create_load(net, branch_off(net, 0, mva=1.0), 1.5)
    sgen(net, 1, 0.5)
    storage(net, 1)
    day = fa.schedule(net, step_hours=1, forecast_error=ERROR, network="dc")
    assert powers(day, "storage") == pytest.approx(1 - 1.65 + 0.4, abs=1e-5)
    day = fa.schedule(net, step_hours=1, forecast_error=ERROR, network="dc", prices=[-10])
    assert powers(day, "storage") - min(powers(day, "sgen"), 0.4) == pytest.approx(-0.65, abs=1e-5)


def test_a_schedule_for_the_forecast_alone_fails_under_the_true_values():
    net = busbar()
    pp.create_load(net, branch_off(net, 0, mva=1.0), 0.95)
    storage(net, 1)
    actual = {LOAD: {0: 1.04}}
    plain, careful = (fa.schedule(net, step_hours=1, forecast_error=e) for e in (None, ERROR))
    assert fa.validate(net, plain, actual=actual).violations.table.tolist() == ["line"]
    assert fa.validate(net, careful, actual=actual).ok


@pytest.mark.parametrize("call", [fa.schedule, fa.offer])
def test_the_connection_points_limit_holds_under_the_error(call):
    net, profiles = battery(2)
    net.ext_grid["max_p_mw"] = 1.05
    result = call(net, profiles, forecast_error=ERROR)
    most = result.setpoints_mw if call is fa.schedule else result.band.p_max_mw
    assert_allclose(most, 0.95, atol=1e-4)


def test_no_safe_schedule_names_the_periods_and_the_share():
    net = busbar()
    pp.create_load(net, branch_off(net, 0, mva=1.0), 1.0)
    sgen(net, 0)
    profiles = {LOAD: frame({0: [0.5, 0.8]})}
    with pytest.raises(fa.InfeasibleError, match=r"(?s)period 2026-06-01 01:00:00\..*line 0.*62 %"):
        fa.offer(net, profiles, forecast_error={"load": 0.4}, network="dc")


@pytest.mark.parametrize("hours", [None, 1])
def test_errors_narrow_curtailment_and_leave_the_storages_alone(hours):
    net, profiles = battery(2)
    sgen(net, 0, 1.0)
    plain, flex = (
        fa.offer(net, profiles, forecast_error=each, activation_hours=hours, block=2)
        for each in (None, ERROR)
    )
    assert_allclose(flex.band.up_mw, plain.band.up_mw - 0.2, atol=1e-4)
    assert_allclose(flex.band.down_mw, plain.band.down_mw, atol=1e-4)


@pytest.mark.parametrize("hours", [None, 1.5])
def test_a_request_comes_on_top_of_the_true_baseline(hours):
    net, profiles = feeder()
    flex = fa.offer(net, profiles, forecast_error=ERROR, activation_hours=hours)
    actual = off_by(profiles, -0.1, 0.2)
    asked = requested(flex, [1, -1, 0.5])
    idle, busy = (
        fa.disaggregate(net, flex, p, actual=actual) for p in (flex.band.p_base_mw, asked)
    )
    assert (powers(idle, "storage") == 0).all()
    assert_allclose(powers(idle, "sgen"), actual[SGEN][0].clip(upper=1.5))
    assert_allclose(imports(net, busy) - imports(net, idle), asked - flex.band.p_base_mw, atol=1e-4)
    assert_allclose(imports(net, busy), busy.setpoints_mw, atol=1e-4)


def _meshed():
    case = grids.cigre_mv(meshed=True)
    return case.net, {key: each.iloc[11:14] for key, each in case.profiles.items()}


def _rated():
    net, profiles = congested(sun=(0.6, 1.9, 0.9), efficiency=95.0)
    free_reactive_power(net)
    net.sgen["sn_mva"] = 2.0
    return net, profiles


@pytest.mark.parametrize(
    ("make", "hours", "network"),
    [(feeder, None, "socp"), (_rated, None, "ac"), (_rated, 1, "ac"), (_meshed, 1, "ac")],
)
def test_offers_hold_under_every_kind_of_error(make, hours, network):
    net, profiles = make()
    error = {"load": 0.03, "sgen": 0.2}
    flex = fa.offer(net, profiles, forecast_error=error, activation_hours=hours, network=network)
    assert flex.band.up_mw.min() > 0.1
    report = fa.stress_test(net, flex, sequences=3)
    assert report.ok, report.violations


def test_a_baseline_without_margin_is_refused():
    net, profiles = congested(sun=(0.5, 0.9))
    with pytest.raises(fa.InfeasibleError, match="same net, profiles and forecast_error"):
        fa.offer(net, profiles, baseline=fa.schedule(net, profiles), forecast_error=ERROR)
