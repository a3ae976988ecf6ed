"""Prices and weights on an index of their own."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pandapower_flexagg as fa
from tests.batch.samples import DC, site

QUARTERS = pd.date_range("2026-06-01", periods=8, freq="15min")
HOURS = pd.date_range("2026-05-31 22:00", periods=6, freq="h")
SUN = {("sgen", "p_mw"): pd.DataFrame({0: 2.0}, QUARTERS)}


def battery():
    net = site()
    net.sgen["controllable"] = False
    pp.create_storage(net, 0, 0, 1, soc_percent=50, min_p_mw=-1, max_p_mw=1, controllable=True)
    return net


@pytest.mark.parametrize(
    "index", [HOURS, HOURS.to_period(), pd.IntervalIndex.from_arrays(HOURS, HOURS + HOURS.freq)]
)
def test_hourly_prices_curtail_whole_hours(index):
    prices = pd.Series([np.nan, "n/e", 30, -5, np.inf, 1], index)
    plan = fa.schedule(site(), SUN, prices=prices, **DC)
    assert plan.setpoints_mw.tolist() == pytest.approx([-1] * 4 + [1] * 4, abs=1e-6)


def test_hourly_weights_of_a_band():
    weights = pd.Series([-1, 0, 1, 3, 0, 0], HOURS)
    assert fa.aggregate(site(), SUN, weights=weights, **DC).value == pytest.approx(2 * 4 * (1 + 3))
    with pytest.raises(fa.InputError, match="negative at step 4"):
        fa.aggregate(site(), SUN, weights=2 - weights, **DC)


@pytest.mark.parametrize(
    ("prices", "words"),
    [
        (pd.Series(1.0, HOURS.delete(3)), "no value for 2026-06-01 01:00"),
        (pd.Series(1.0, QUARTERS[:-1]), "no value for 2026-06-01 01:45"),
        (pd.Series([1, 1, 1, np.nan, 1, 1], HOURS), "missing or infinite at 2026-06-01 01:00"),
        (pd.Series(1.0, HOURS.append(HOURS)), "two values"),
        (pd.Series(1.0, HOURS.tz_localize("UTC")), "time zone"),
        ([1, 2], "2 values for 8 periods"),
    ],
)
def test_prices_that_do_not_fit(prices, words):
    with pytest.raises(fa.InputError, match=words):
        fa.schedule(site(), SUN, prices=prices, **DC)


def test_setpoints_still_need_the_periods_own_times():
    net = battery()
    flex = fa.offer(net, SUN, **DC)
    hourly = flex.band["p_base_mw"].set_axis(pd.date_range(QUARTERS[0], periods=8, freq="h"))
    with pytest.raises(fa.InputError, match="where the period is"):
        fa.disaggregate(net, flex, hourly)


@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
def test_one_weight_per_block_through_a_clock_change(day):
    hours = pd.date_range(day, f"{day} 11:00", freq="h", tz="Europe/Berlin")
    blocks = pd.date_range(day, periods=6, freq="4h").tz_localize("Europe/Berlin")
    weights = pd.DataFrame({"up": [1, 10, 100, np.nan, -1, 0], "down": 0}, blocks)
    sun = {("sgen", "p_mw"): pd.DataFrame({0: 1.0}, hours)}
    flex = fa.offer(site(), sun, block="4h", weights=weights, **DC)
    assert flex.value == pytest.approx(len(hours) - 8 + 4 * 10 + 4 * 100)


def test_a_single_weight_and_finer_prices():
    flex = fa.offer(site(), SUN, weights=pd.Series(3.0, QUARTERS[:1]), **DC)
    assert flex.value == pytest.approx(3 * 2 * 8)
    hour = {("sgen", "p_mw"): pd.DataFrame({0: 2.0}, pd.DatetimeIndex(["2026-06-01"]))}
    prices = pd.Series([1.0, -5, -5, -5], QUARTERS[:4])
    plan = fa.schedule(site(), hour, prices=prices, step_hours=1, **DC)
    assert plan.setpoints_mw.tolist() == pytest.approx([1], abs=1e-6)


def test_each_offer_of_a_backtest_gets_its_own_hours_weights():
    """The battery's spare half goes to the hour that pays."""
    weights = pd.Series([9.0, 1, 1, 9, 1, 9], HOURS)
    hours = {("sgen", "p_mw"): pd.DataFrame({0: 0.0}, HOURS[2:4])}
    options = {"every": 2, "horizon": 2, "requests": [0, 0]}
    table = fa.backtest(battery(), hours, {}, weights=weights, **options, **DC).table
    assert table["up_mw"].tolist() == pytest.approx([0, 0.5], abs=1e-3)
