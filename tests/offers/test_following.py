"""Offers in operation: dispatch, restarts, new offers, tables and time series."""

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose
from pandapower.timeseries import OutputWriter, run_timeseries

import pandapower_flexagg as fa
from tests.nets import assert_same_dispatch, assert_valid, feeder
from tests.offers.nets import battery, congested, powers, requested
from tests.results.samples import assert_same

BUDGETS = pytest.mark.parametrize("hours", [None, 1.5])


@BUDGETS
@pytest.mark.parametrize("prices", [None, [20, 90, 40]])
def test_nothing_moves_until_something_is_requested(hours, prices):
    net, profiles = feeder()
    day = fa.schedule(net, profiles, prices=prices)
    pp.create_poly_costs(net, [0, 1], "storage", cp1_eur_per_mw=[80.0, -80.0])
    pp.create_poly_cost(net, 0, "sgen", cp1_eur_per_mw=500.0)
    flex = fa.offer(net, profiles, baseline=day, activation_hours=hours)
    assert flex.baseline is day
    followed = fa.disaggregate(net, flex, day.setpoints_mw)
    for table in ("storage", "sgen", "load"):
        assert_allclose(powers(followed, table), powers(day, table), atol=1e-9)


def test_a_request_takes_the_cheapest_device_and_nothing_moves_against_it():
    net, profiles = feeder()
    pp.create_poly_costs(net, [0, 1], "storage", cp1_eur_per_mw=[80.0, -80.0])
    flex = fa.offer(net, profiles)
    step = fa.Dispatcher(net, flex).step(flex.band.p_base_mw.iloc[0] + 0.05)
    assert_allclose(powers(step, "storage"), [0, 0.05], atol=2e-3)


@BUDGETS
def test_saving_and_resuming(hours, tmp_path):
    net, profiles = feeder()
    flex = fa.offer(net, profiles, activation_hours=hours, block=2, weights=[1, 2, 3])
    flex.save(tmp_path / "offer.json")
    loaded = fa.load(tmp_path / "offer.json")
    assert_same(loaded, flex)
    asked = requested(flex, [0.7, -1, 0.8])
    dispatcher = fa.Dispatcher(net, loaded)
    dispatcher.step(asked.iloc[0])
    dispatcher.save(tmp_path / "state.json")
    resumed = fa.Dispatcher.load(net, tmp_path / "state.json")
    assert resumed.activation_hours_left == dispatcher.activation_hours_left
    for setpoint in asked.iloc[1:]:
        resumed.step(setpoint)
    assert_same_dispatch(resumed.dispatch, fa.disaggregate(net, flex, asked))
    assert_valid(net, resumed.dispatch)


def test_a_new_offer_keeps_the_blocks_and_carries_the_budget_over():
    net, profiles = battery(6)
    flex = fa.offer(net, profiles, activation_hours=2, block=3)
    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(flex.band.p_min_mw.iloc[0])
    rest = dispatcher.reaggregate()
    assert fa.Dispatcher(net, rest).activation_hours_left == pytest.approx({"up": 2, "down": 1})
    assert_allclose(rest.band[["down_mw", "up_mw"]], [[0.5, 0.75]] * 5, atol=2e-3)
    assert len(net.res_flex_band) == 5
    assert fa.stress_test(net, rest, sequences=2).ok
    renewed = dispatcher.reaggregate(activation_hours=4, symmetric=True)
    assert (renewed.band.up_mw == renewed.band.down_mw).all()


def test_a_spent_direction_gets_no_reserve():
    net, profiles = battery()
    flex = fa.offer(net, profiles, activation_hours=1)
    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(flex.band.p_max_mw.iloc[0])
    band = dispatcher.reaggregate().band
    assert (band.up_mw == 0).all() and (band.down_mw > 0.9).all()


def test_a_new_offer_keeps_a_given_baseline_as_far_as_the_charge_allows():
    net, profiles = battery()
    day = fa.schedule(net, profiles, prices=[50, 60, 70, 100])
    dispatcher = fa.Dispatcher(net, fa.offer(net, profiles, baseline=day))
    dispatcher.step(day.setpoints_mw.iloc[0])
    assert_allclose(dispatcher.reaggregate().band.p_base_mw, day.setpoints_mw[1:], atol=1e-5)
    rest = dispatcher.reaggregate(soc_percent=[75.0])
    assert (rest.band.p_base_mw - day.setpoints_mw[1:]).sum() == pytest.approx(0.5, abs=1e-3)
    assert "baseline moved" in rest.notes[-1]


def test_a_new_forecast_moves_the_default_baseline():
    net, profiles = congested()
    flex = fa.offer(net, profiles)
    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(flex.band.p_base_mw.iloc[0])
    rest = dispatcher.reaggregate({("sgen", "p_mw"): 0.25 * profiles["sgen", "p_mw"]})
    assert_allclose(rest.band.p_base_mw, [-0.5, -0.4, 0], atol=1e-3)


def test_result_tables_and_time_series():
    net, profiles = feeder()
    flex = fa.offer(net, profiles, block=3)
    stored = pp.from_json_string(pp.to_json(net)).res_flex_band
    assert_allclose(stored[list(flex.band)], flex.band)
    asked = requested(flex, [1, -1, 0])
    fa.DispatchControl(net, fa.disaggregate(net, flex, asked))
    writer = OutputWriter(net, output_path=None, log_variables=[("res_ext_grid", "p_mw")])
    run_timeseries(net, range(3), verbose=False, numba=False)
    assert_allclose(np.ravel(writer.output["res_ext_grid.p_mw"]), asked, atol=1e-4)
