"""Rolling offers on true values."""

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import pandapower_flexagg as fa
from tests.forecasts.nets import LOAD, SGEN, off_by
from tests.nets import branch_off, busbar, frame, sgen
from tests.offers.nets import battery


def test_each_offer_starts_from_the_charges_reached():
    net, profiles = battery(6)
    before = pp.to_json(net)
    report = fa.backtest(
        net, profiles, off_by(profiles, 0.3), every="2h", horizon="4h", requests=[-1] * 6, block=4
    )
    assert_allclose(report.table.down_mw, [0.25] * 2 + [0.125] * 4, atol=1e-4)
    assert_allclose(report.table.delivered_mw, -report.table.down_mw, atol=1e-5)
    assert_allclose(report.table.soc_percent, [37.5, 25, 18.75, 12.5, 6.25, 0], atol=1e-2)
    assert report.totals.requested_mwh == pytest.approx(1, abs=1e-3)
    assert report.totals[["delivered_percent", "in_range_percent"]].tolist() == [100, 0]
    assert pp.to_json(net) == before


def test_an_error_that_is_not_covered_costs_delivery():
    net = busbar()
    sgen(net, 0, 2.0)
    profiles = {SGEN: frame({0: np.ones(4)})}
    actual = {SGEN: frame({0: [1.0, 0.7, 1.2, 0.9]})}
    options = {"every": 2, "requests": [1] * 4}
    blind = fa.backtest(net, profiles, actual, **options)
    assert blind.table.delivered.tolist() == [True, False, True, False]
    assert blind.totals.missed_mwh == pytest.approx(0.4, abs=1e-4)
    assert "50 % of the periods" in repr(blind)
    assert "Delivered instead" in blind.plot().get_legend_handles_labels()[1]
    ranges = {"sgen": (0.7 * profiles[SGEN], 1.3 * profiles[SGEN])}
    covered = fa.backtest(net, profiles, actual, forecast_error=ranges, **options).totals
    assert covered[["mean_up_mw", "delivered_percent"]].tolist() == pytest.approx([0.7, 100], 1e-4)


def test_requests_stop_at_the_budget():
    net, profiles = battery()
    table = fa.backtest(net, profiles, {}, requests=[1] * 4, activation_hours=1.5, block=4).table
    assert_allclose(table.requested_mw / table.up_mw, [1, 0.5, 0, 0], atol=1e-6)


def test_the_run_goes_on_where_no_schedule_is_safe():
    net = busbar()
    pp.create_load(net, branch_off(net, 0, mva=1.0), 0.5)
    sgen(net, 0)
    profiles = {LOAD: frame({0: [0.5, 0.5, 1.5, 0.5, 0.5, 0.5]})}
    report = fa.backtest(net, profiles, profiles, every=2, horizon=4, weights=np.arange(1, 7))
    assert_allclose(report.table.up_mw, [1, 1, 0, 0, 1, 1], atol=1e-4)
    assert report.violations[["step", "table"]].to_numpy().tolist() == [[2, "line"]]
    assert "beyond the next interval" in report.notes[0] and "no reserve" in report.notes[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"every": "90min"}, "every='90min' is no whole number"),
        ({"every": None}, "every=None"),
        ({"every": 3, "horizon": 2}, "as long as"),
        ({"requests": [0, 2, 0, 0]}, "shares from -1 to 1"),
        ({"method": "guarded"}, "method cannot be set"),
    ],
)
def test_bad_keywords(options, message):
    with pytest.raises(fa.InputError, match=message):
        fa.backtest(*battery(), {}, **options)
