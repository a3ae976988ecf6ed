"""`aggregate` under forecast error: the devices absorb it."""

from itertools import product

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import pandapower_flexagg as fa
from benchmarks import grids
from benchmarks.cases import build
from tests.forecasts.nets import ERROR, LOAD, SGEN, imports, off_by
from tests.methods.checks import assert_ascending
from tests.nets import (
    NETWORKS,
    assert_valid,
    branch_off,
    busbar,
    feeder,
    frame,
    line,
    sgen,
    storage,
    zigzag,
)
from tests.offers.nets import battery, powers
from tests.results.samples import assert_same

BOXES = ("rectangular", "guarded", "envelope", "single_storage")


@pytest.mark.parametrize("method", BOXES)
def test_a_battery_by_hand(method):
    flex = fa.aggregate(*battery(), forecast_error={"load": 0.1}, method=method)
    # Each edge gives 0.1 MW of its 1 MWh to the error, in each of four hours.
    assert flex.value == pytest.approx(2 - 0.8, abs=1e-5)


def test_devices_by_hand():
    net = busbar()
    pp.create_load(net, 0, 2.0, controllable=True, min_p_mw=1.0, max_p_mw=3.0)
    sgen(net, 0, 1.0)
    band = fa.aggregate(net, step_hours=1, forecast_error=ERROR).band
    assert_allclose(band.iloc[0], [1.2 - 0.8, 2.8], atol=1e-6)


def test_ranges_as_frames_may_be_lopsided_and_leave_elements_out():
    net, profiles = battery(2)
    pp.create_load(net, 0, 5.0)
    ends = frame({0: [0.9, 1.0]}), frame({0: [1.3, 1.0]})
    band = fa.aggregate(net, profiles, forecast_error={"load": ends}, weights=[1, 0.5]).band
    assert_allclose(band.iloc[0], [5.3, 6.9], atol=1e-5)


def test_a_profile_of_available_power_alone_is_the_forecast():
    net = busbar()
    sgen(net, 0, 0.0)
    flex = fa.aggregate(net, {("sgen", "max_p_mw"): frame({0: [1.0, 2.0]})}, forecast_error=ERROR)
    assert_allclose(flex.band.p_min_mw, [-0.8, -1.6], atol=1e-6)


def test_more_sun_than_forecast_stops_at_the_nameplate():
    net = busbar()
    sgen(net, 0, 1.0)
    profiles = {SGEN: frame({0: [0.95, 0.5]})}
    flex = fa.aggregate(net, profiles, forecast_error=ERROR)
    dispatch = fa.disaggregate(net, flex, [-5, -5], actual=off_by(profiles, sgen=0.2), strict=False)
    assert_allclose(powers(dispatch, "sgen"), [1.0, 0.6], atol=1e-6)


def test_errors_on_another_island_do_not_count():
    net, profiles = battery()
    pp.create_ext_grid(net, other := pp.create_bus(net, 20.0))
    pp.create_load(net, other, 9.0)
    flex = fa.aggregate(net, profiles, forecast_error={"load": 0.1}, ext_grid=0)
    assert flex.value == pytest.approx(1.2, abs=1e-5)
    assert fa.stress_test(net, flex, sequences=3).ok


def test_no_error_gives_the_same_band_as_none():
    net, profiles = feeder()
    flex = fa.aggregate(net, profiles)
    assert_same(fa.aggregate(net, profiles, forecast_error={"load": 0, "sgen": 0.0}), flex)
    exact = {"load": (profiles[LOAD], profiles[LOAD])}
    assert_same(fa.aggregate(net, profiles, forecast_error=exact).band, flex.band)


@pytest.mark.parametrize(
    ("name", "network"),
    [("mesh5-4-2-1", "dc"), ("feeder33-4-3-2-voltage", "lindistflow"), ("feeder33-4-3-3", "dc")],
)
def test_a_larger_error_never_gives_a_wider_band(name, network):
    case = build(name)
    options = {"network": network, "storage_model": "convex"}
    errors = ({"load": share, "sgen": 2 * share} for share in (0.13, 0.1, 0.05, 0.01, 0))
    assert_ascending(
        *(fa.aggregate(case.net, case.profiles, forecast_error=e, **options).value for e in errors)
    )


def _ring():
    """Two loads and two storages on either side of a weak tie."""
    net = busbar()
    ends = [branch_off(net, 0, mva=2.6), branch_off(net, 0, mva=2.6)]
    line(net, *ends, mva=0.2)
    for bus in ends:
        pp.create_load(net, bus, 1.0, 0.2)
        storage(net, bus, 1.5, 3.0, efficiency=95.0)
    return net, {LOAD: frame({0: [1.0, 1.2], 1: [1.1, 0.9]})}


@pytest.mark.parametrize("network", ["ac", "dc"])
def test_every_combination_of_edges_and_extreme_errors_is_followed(network):
    net, profiles = _ring()
    flex = fa.aggregate(net, profiles, forecast_error={"load": 0.2}, network=network)
    assert flex.value > 1
    for sides in product((0, 1), repeat=2) if network == "dc" else [(0, 1)]:
        setpoints = flex.band.to_numpy()[[0, 1], sides]
        for signs in product((-0.2, 0.2), repeat=2):
            actual = off_by(profiles, np.resize(signs, (2, 2)))
            dispatch = fa.disaggregate(net, flex, setpoints, actual=actual)
            p = powers(dispatch, "storage") + actual[LOAD].to_numpy()
            if network == "dc":
                assert_allclose(p.sum(axis=1), setpoints, atol=1e-5)
                assert np.abs(np.diff(p) / 3).max() <= 0.2 + 1e-6
            else:
                assert_valid(net, dispatch)
            assert (np.abs(powers(dispatch, "storage", "soc_percent") - 50) <= 50 + 1e-5).all()


@pytest.mark.parametrize(
    ("network", "method"), [*zip(NETWORKS, ["rectangular", "envelope"] * 2, strict=True)]
)
def test_the_import_meets_the_setpoint_under_true_values(network, method):
    net, profiles = feeder()
    flex = fa.aggregate(net, profiles, forecast_error=ERROR, network=network, method=method)
    actual = off_by(profiles, 0.1, -0.2)
    asked = zigzag(flex)
    policy = "interpolate" if method == "envelope" else "greedy"
    dispatch = fa.disaggregate(net, flex, asked, actual=actual, policy=policy)
    assert_allclose(powers(dispatch, "load")[:, 0], actual[LOAD][0])
    assert_allclose(powers(dispatch, "load", "q_mvar")[:, 0], 0.3 * 1.1)
    assert (powers(dispatch, "sgen") <= actual[SGEN][0] + 1e-9).all()
    assert_allclose(imports(net, dispatch), asked, atol=1e-4 if network in ("ac", "socp") else 0.2)


def test_the_stress_test_draws_every_kind_of_error_on_a_meshed_grid():
    case = grids.cigre_mv(meshed=True)
    profiles = {key: each.iloc[11:14] for key, each in case.profiles.items()}
    flex = fa.aggregate(case.net, profiles, forecast_error={"load": 0.02, "sgen": 0.2})
    report = fa.stress_test(case.net, flex, sequences=5)
    assert report.ok, report.violations
    assert report.sequences.errors.nunique() == 5


def test_the_baseline_can_be_held_under_any_error():
    net, profiles = battery()
    flex = fa.aggregate(net, profiles, forecast_error={"load": 0.1}, baseline="schedule")
    dispatch = fa.disaggregate(net, flex, [1.0] * 4, actual=off_by(profiles, 0.1))
    assert_allclose(powers(dispatch, "storage"), -0.1, atol=1e-6)


def test_a_storage_may_be_refilled_between_errors():
    """No envelope exists here: the night's errors alone fill and empty the storage."""
    net, _ = battery(3)
    sgen(net, 0, 4.0)
    profiles = {LOAD: frame({0: [2.0, 0.0, 2.0]}), SGEN: frame({0: [0.0, 4.0, 0.0]})}
    flex = fa.aggregate(net, profiles, forecast_error={"load": 0.45})
    assert fa.stress_test(net, flex, sequences=6).ok
    with pytest.raises(fa.InfeasibleError, match="55 %"):
        fa.aggregate(net, profiles, forecast_error={"load": 0.45}, method="envelope")


def test_a_refusal_names_the_periods_and_the_share():
    net, _ = battery(mw=0.1, mwh=9.0)
    profiles = {LOAD: frame({0: [0.5, 2.5, 0.5, 2.0]})}
    with pytest.raises(fa.InfeasibleError, match="40 % of this forecast_error") as raised:
        fa.aggregate(net, profiles, forecast_error={"load": 0.1})
    assert "in period 2026-06-01 01:00:00, 2026-06-01 03:00:00." in str(raised.value)
    assert raised.value.violations.step.tolist() == [1, 3]


def test_a_fault_that_is_there_without_the_error_is_reported_as_such():
    net = busbar()
    pp.create_load(net, branch_off(net, 0, mva=1.0), 2.0)
    sgen(net, 0)
    with pytest.raises(fa.InfeasibleError, match="line 0") as raised:
        fa.aggregate(net, step_hours=1, forecast_error=ERROR)
    assert "forecast_error" not in str(raised.value)


@pytest.mark.parametrize("method", ["enumeration", "affine", "two_stage", "outer"])
def test_other_methods_refuse_it_by_name(method):
    with pytest.raises(fa.InputError, match=f'method="{method}" does not take forecast_error'):
        fa.aggregate(*battery(), forecast_error=ERROR, method=method)


ONES = frame({0: np.ones(4)})


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (0.05, "must be a dict"),
        ({"load": 5}, "share from 0 to 1"),
        ({"load": np.nan}, "share from 0 to 1"),
        ({"storage": 0.1}, 'Only "load" and "sgen"'),
        ({"load": (0.1, 0.2)}, "pair .* of frames"),
        ({"load": (2 * ONES, ONES)}, "lies above the high one"),
        ({"load": (ONES[:2], ONES)}, "must have the 4 periods"),
        ({"load": (ONES * np.nan, ONES)}, "gap"),
        ({"load": (ONES.set_axis([7], axis=1),) * 2}, "not in net.load"),
    ],
)
def test_bad_errors(error, message):
    with pytest.raises(fa.InputError, match=message):
        fa.aggregate(*battery(), forecast_error=error)


def test_the_plot_shows_the_band_for_a_perfect_forecast_behind():
    perfect, flex = (fa.aggregate(*battery(), forecast_error=each) for each in (None, ERROR))
    assert "Perfect forecast" in flex.plot(behind=perfect).get_legend_handles_labels()[1]
    with pytest.raises(fa.InputError, match="same periods"):
        flex.plot(behind=fa.aggregate(*battery(3)))
