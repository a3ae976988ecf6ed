"""True values in live operation, and `strict=False`."""

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import pandapower_flexagg as fa
from tests.forecasts.nets import ERROR, LOAD, SGEN, imports, off_by
from tests.nets import assert_same_dispatch, assert_valid, feeder, frame, zigzag
from tests.offers.nets import battery, congested, powers


@pytest.fixture(scope="module")
def banded():
    net, profiles = feeder()
    return net, profiles, fa.aggregate(net, profiles, forecast_error=ERROR)


@pytest.mark.parametrize(
    "form",
    [
        lambda frame, t: frame,
        lambda frame, t: frame.iloc[[t]],
        lambda frame, t: frame.iloc[t],
        lambda frame, t: frame.iloc[t].to_dict(),
        lambda frame, t: frame.reset_index(drop=True),
    ],
)
def test_steps_take_one_period_or_all(banded, form):
    net, profiles, flex = banded
    actual = off_by(profiles, [[0.1], [-0.1], [0.05]], -0.1)
    dispatcher = fa.Dispatcher(net, flex)
    for t, setpoint in enumerate(zigzag(flex)):
        dispatcher.step(setpoint, actual={key: form(each, t) for key, each in actual.items()})
    assert_same_dispatch(
        dispatcher.dispatch, fa.disaggregate(net, flex, zigzag(flex), actual=actual)
    )


@pytest.mark.parametrize(
    ("actual", "message"),
    [
        ([1.0], "must be a dict"),
        ({"load": {0: 1.0}}, "must be a pair"),
        ({LOAD: {9: 1.0}}, "not in net.load"),
        ({LOAD: {0: "much"}}, "not a number"),
        ({LOAD: frame({0: [1.0, 1.0]}).iloc[[1]]}, "must hold the period 2026-06-01 00:00"),
        ({LOAD: frame({0: [1.0, 1.0]}).iloc[1]}, "must hold the period 2026-06-01 00:00"),
        ({("load", "q_mvar"): {0: 0.9}}, "keeps its power factor"),
    ],
)
def test_bad_true_values(banded, actual, message):
    net, _, flex = banded
    with pytest.raises(fa.InputError, match=message):
        fa.Dispatcher(net, flex, strict=False).step(zigzag(flex)[0], actual=actual)


def test_a_value_out_of_range_is_refused_by_name_and_changes_nothing(banded):
    net, profiles, flex = banded
    dispatcher = fa.Dispatcher(net, flex)
    with pytest.raises(fa.SetpointError, match=r"load 0 has p_mw 1\.2 .*range of 0\.9 to 1\.1"):
        dispatcher.step(zigzag(flex)[0], actual=off_by(profiles, 0.2))
    assert dispatcher.next_step == 0


def test_a_dispatch_for_the_forecast_misses_under_the_true_values(banded):
    net, profiles, flex = banded
    actual = off_by(profiles, 0.1)
    asked = flex.band.mean(axis=1)
    blind = fa.validate(net, fa.disaggregate(net, flex, asked), actual=actual)
    assert_allclose(blind.steps.mismatch_mw, 0.1 * profiles[LOAD][0], atol=5e-3)
    assert fa.validate(net, fa.disaggregate(net, flex, asked, actual=actual), actual=actual).ok


@pytest.mark.parametrize("call", [fa.aggregate, fa.offer])
def test_saving_resuming_and_a_new_band(call, tmp_path):
    net, profiles = feeder()
    error = {"load": 0.1, "sgen": (0.8 * profiles[SGEN], profiles[SGEN] + 0.1)}
    flex = call(net, profiles, forecast_error=error)
    actual = off_by(profiles, 0.1, -0.5)
    actual[LOAD][1] = 0.53
    dispatcher = fa.Dispatcher(net, flex, strict=False)
    dispatcher.step(-9.0, actual=actual).apply(net, 0)
    dispatcher.save(tmp_path / "state.json")
    resumed = fa.Dispatcher.load(net, tmp_path / "state.json")
    for each in (dispatcher, resumed):
        each.step(9.0, actual=actual)
    assert_same_dispatch(resumed.dispatch, dispatcher.dispatch)
    assert resumed.dispatch.miss_mw.min() > 1
    assert set(fa.validate(net, resumed.dispatch).violations.quantity) == {"import_mw"}
    kept = resumed.reaggregate()
    dropped = resumed.reaggregate(forecast_error=None)
    assert "load ±10 %, sgen within given ranges" in repr(kept)
    assert kept.value < dropped.value - 0.05


@pytest.mark.parametrize("call", [fa.aggregate, fa.offer])
def test_within_its_ranges_a_lenient_dispatcher_is_the_strict_one(call):
    net, profiles = feeder()
    flex = call(net, profiles)
    strict, lenient = (fa.disaggregate(net, flex, zigzag(flex), strict=s) for s in (True, False))
    assert_same_dispatch(strict, lenient)
    assert (lenient.miss_mw == 0).all()


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "envelope"}, {"method": "affine"}, {"method": "enumeration", "network": "dc"}],
)
def test_a_request_beyond_the_band_is_met_as_far_as_the_devices_go(options):
    net, profiles = battery()
    flex = fa.aggregate(net, profiles, **options)
    dispatch = fa.disaggregate(net, flex, [5.0, 5.0, 0.5, 1.0], strict=False)
    assert_allclose(powers(dispatch, "storage"), [1, 0, -0.5, 0], atol=1e-5)
    assert_allclose(dispatch.miss_mw, [3, 4, 0, 0], atol=1e-5)


def test_the_grid_comes_before_the_setpoint():
    net, profiles = feeder()
    flex = fa.aggregate(net, profiles)
    actual = off_by(profiles, 0.5, 0.9)
    dispatch = fa.disaggregate(net, flex, [9.0, -9.0, 9.0], actual=actual, strict=False)
    report = fa.validate(net, dispatch)
    assert set(report.violations.quantity) == {"import_mw"}
    assert_allclose(dispatch.miss_mw, report.steps.mismatch_mw.abs(), atol=1e-4)
    assert report.steps.min_vm_pu.iloc[0] == pytest.approx(0.965, abs=1e-4)


def test_a_measured_charge_is_steered_back():
    net, profiles = battery(2)
    pp.create_sgen(net, 0, 1.0, controllable=True, min_p_mw=0.0, max_p_mw=1.0)
    flex = fa.offer(net, profiles, block=2)
    with pytest.raises(fa.SetpointError):
        fa.Dispatcher(net, flex).step(0.0, [50.1])
    nearly = fa.Dispatcher(net, flex, strict=False).step(0.0, [50.1])
    assert powers(nearly, "storage") == 0
    full = fa.Dispatcher(net, flex, strict=False).step(0.0, [100.3])
    assert powers(full, "storage", "soc_percent") == pytest.approx(75, abs=0.01)
    assert full.miss_mw.item() == 0
    assert_valid(net, full)


def test_an_offer_without_forecast_error_curtails_only_for_the_grid():
    net, profiles = congested(sun=(0.5, 0.9), mw=0.0)
    flex = fa.offer(net, profiles)
    actual = off_by(profiles, sgen=0.5)
    dispatch = fa.disaggregate(net, flex, flex.band.p_base_mw, actual=actual, strict=False)
    assert_allclose(imports(net, dispatch), [-0.75, -1], atol=1e-2)
    assert_allclose(dispatch.miss_mw, [0, 0.35], atol=1e-2)


@pytest.mark.parametrize("call", [fa.aggregate, fa.offer])
@pytest.mark.parametrize("load", [8.0, 500.0])
def test_a_hopeless_period_gets_an_answer_too(call, load):
    net, profiles = feeder()
    flex = call(net, profiles)
    step = fa.Dispatcher(net, flex, strict=False).step(zigzag(flex)[0], actual={LOAD: {0: load}})
    assert np.isfinite(powers(step, "storage")).all() and (powers(step, "storage") < -0.1).all()
    assert not fa.validate(net, step).ok
