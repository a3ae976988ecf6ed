"""Reserve within windows, and the rebound after them."""

from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pandapower_flexagg as fa
from benchmarks.cases import build
from tests.nets import assert_same_dispatch, assert_valid, branch_off, busbar, frame, storage
from tests.offers.nets import battery, powers, requested

EVENING = [("17:00", "19:00")]
NIGHT = pd.date_range("2026-01-21 16:00", periods=14, freq="h")
IN_WINDOW = np.isin(NIGHT.hour, [17, 18])
AFTER = np.arange(14) >= 3
BUDGETS = pytest.mark.parametrize("activation_hours", [None, 1.0])


def cars(count=1, cable_kva=None, load_kw=0.0):
    """Each plugs in at 16:00, leaves at 06:00, and needs 33 kWh at 11 kW."""
    net = busbar()
    bus = 0 if cable_kva is None else branch_off(net, 0, mva=cable_kva / 1000)
    pp.create_load(net, bus, 0.0)
    profiles = {("load", "p_mw"): frame({0: np.broadcast_to(load_kw, 14) / 1000}, NIGHT)}
    stay = {"bus": bus, "energy_mwh": 0.033, "max_p_mw": 0.011, "arrival": NIGHT[0]}
    stays = pd.DataFrame([stay | {"departure": "2026-01-22 06:00"}] * count)
    fa.add_vehicles(net, profiles, stays)
    return net, profiles


def kw(values):
    return 1000 * np.asarray(values)


def rebound_kw(flex, dispatch):
    return kw(dispatch.setpoints_mw - flex.band.p_base_mw)[AFTER]


def assert_within_columns(flex, dispatch, asked):
    band = flex.band
    away = dispatch.setpoints_mw - asked
    assert (away <= band.rebound_up_mw + 1e-9).all()
    assert (away >= -band.rebound_down_mw - 1e-9).all()


@pytest.mark.parametrize("network", ["ac", "dc", "lindistflow"])
def test_a_car_sells_its_evening_and_charges_evenly_at_night(network):
    net, profiles = cars()
    flex = fa.offer(net, profiles, windows=EVENING, network=network)
    assert kw(flex.band.down_mw) == pytest.approx(11 * IN_WINDOW, abs=0.01)
    assert kw(flex.band.rebound_up_mw) == pytest.approx(2 * AFTER, abs=0.01)
    assert not flex.band.up_mw.any()
    assert not flex.band.rebound_down_mw.any()
    assert "rebound_up_mw" in net.res_flex_band

    dispatch = fa.disaggregate(net, flex, flex.band.p_min_mw)
    assert_valid(net, dispatch)
    assert rebound_kw(flex, dispatch) == pytest.approx(2, abs=0.01)
    assert kw(powers(dispatch, "storage").sum()) == pytest.approx(33, abs=0.01)


def test_without_windows_there_are_no_rebound_columns():
    flex = fa.offer(*cars())
    assert [*flex.band] == ["p_min_mw", "p_max_mw", "p_base_mw", "up_mw", "down_mw"]


@BUDGETS
def test_without_a_request_there_is_no_rebound(activation_hours):
    net, profiles = cars(3, cable_kva=40)
    flex = fa.offer(net, profiles, windows=EVENING, activation_hours=activation_hours)
    dispatch = fa.disaggregate(net, flex, flex.band.p_base_mw)
    assert powers(dispatch, "storage") == pytest.approx(powers(flex.baseline, "storage"), abs=1e-9)
    assert dispatch.setpoints_mw.to_numpy() == pytest.approx(flex.band.p_base_mw, abs=1e-9)


def test_a_smaller_request_has_a_smaller_rebound():
    net, profiles = cars()
    flex = fa.offer(net, profiles, windows=EVENING)
    dispatch = fa.disaggregate(net, flex, requested(flex, np.full(14, -0.5)))
    assert rebound_kw(flex, dispatch).sum() == pytest.approx(11, abs=0.01)


@pytest.mark.parametrize(
    ("most_mw", "down_kw"), [(0.001, 5.5), (0.0, 0.0), (np.where(NIGHT.hour == 3, 0.008, 0), 4.0)]
)
def test_the_rebound_is_limited(most_mw, down_kw):
    net, profiles = cars()
    flex = fa.offer(net, profiles, windows=EVENING, max_rebound_mw=most_mw)
    assert kw(flex.band.down_mw) == pytest.approx(down_kw * IN_WINDOW, abs=0.02)
    assert (flex.band.rebound_up_mw <= most_mw).all()
    assert "max_rebound_mw" in set(flex.limits.quantity)
    assert_valid(net, fa.disaggregate(net, flex, flex.band.p_min_mw))


@pytest.mark.parametrize("network", ["ac", "dc"])
def test_the_rebound_keeps_the_cable_within_its_rating(network):
    """The night's load leaves 1 kW of the cable."""
    net, profiles = cars(cable_kva=12, load_kw=11.0 * AFTER)
    flex = fa.offer(net, profiles, windows=EVENING, network=network)
    assert kw(flex.band.down_mw) == pytest.approx(5.5 * IN_WINDOW, abs=0.05)
    assert "line" in set(flex.limits.table[flex.limits.step >= 3])
    assert_valid(net, fa.disaggregate(net, flex, flex.band.p_min_mw))


def test_the_rebound_keeps_the_limit_of_the_import():
    net, profiles = cars(load_kw=11.0 * AFTER)
    net.ext_grid["max_p_mw"] = 0.012
    flex = fa.offer(net, profiles, windows=EVENING)
    assert kw(flex.band.down_mw) == pytest.approx(5.5 * IN_WINDOW, abs=0.02)


@pytest.mark.parametrize(("most_mw", "shed_kwh"), [(None, 0.0), (0.0015, 5.5)])
def test_a_load_moves_in_the_rebound_only_for_a_limit(most_mw, shed_kwh):
    net, profiles = cars(load_kw=5.0)
    net.load["controllable"] = True
    profiles["load", "min_p_mw"] = frame({0: 0.005 * ~AFTER}, NIGHT)
    profiles["load", "max_p_mw"] = profiles["load", "p_mw"]
    pp.create_poly_cost(net, 0, "load", cp1_eur_per_mw=50)  # shedding it would even pay
    flex = fa.offer(net, profiles, windows=EVENING, max_rebound_mw=most_mw)
    assert kw(flex.band.down_mw) == pytest.approx(11 * IN_WINDOW, abs=0.02)
    dispatch = fa.disaggregate(net, flex, flex.band.p_min_mw)
    assert (5 - kw(powers(dispatch, "load"))).sum() == pytest.approx(shed_kwh, abs=0.1)


def test_a_battery_restores_its_final_charge():
    net, profiles = battery(periods=6, efficiency=90.0)
    options = {"windows": [("01:00", "02:00")], "final_soc_percent": "initial"}
    band = fa.offer(net, profiles, **options).band
    # It has 1 MWh to give, and takes it back over four hours. Nothing makes it discharge again.
    assert band.down_mw.iloc[1] == pytest.approx(0.9, abs=1e-3)
    assert band.up_mw.iloc[1] == pytest.approx(1.0, abs=1e-3)
    assert band.rebound_up_mw.iloc[2:].to_numpy() == pytest.approx(1 / 0.9 / 4, abs=1e-3)
    assert not band.rebound_down_mw.any()


def test_each_direction_has_its_own_windows_and_blocks():
    net, profiles = battery(periods=8)
    windows = {"down": [("01:00", "03:00")], "up": [("02:00", "06:00")]}
    band = fa.offer(net, profiles, windows=windows).band
    assert band.down_mw.to_numpy() == pytest.approx([0, 0.5, 0.5, 0, 0, 0, 0, 0], abs=1e-3)
    assert band.up_mw.to_numpy() == pytest.approx([0, 0, 0.25, 0.25, 0.25, 0.25, 0, 0], abs=1e-3)
    assert not fa.offer(net, profiles, windows={"down": windows["down"]}).band.up_mw.any()

    weights = [1, 1, 1, 1, 2, 2, 1, 1]
    band = fa.offer(net, profiles, windows=windows, block="4h", weights=weights).band
    assert band.up_mw.to_numpy() == pytest.approx([0, 0, 0, 0, 0.5, 0.5, 0, 0], abs=1e-3)


def two_windows(**options):
    net, profiles = battery(periods=8)
    windows = [("00:00", "02:00"), ("05:00", "07:00")]
    return net, fa.offer(net, profiles, windows=windows, activation_hours=1, **options)


def test_the_budget_counts_for_each_window_anew():
    net, flex = two_windows()
    assert flex.band.down_mw.to_numpy() == pytest.approx([1, 1, 0, 0, 0, 1, 1, 0], abs=1e-3)
    assert flex.band.rebound_up_mw.iloc[2:5].to_numpy() == pytest.approx(1 / 3, abs=1e-3)
    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(flex.band.p_min_mw.iloc[0])
    assert dispatcher.activation_hours_left == pytest.approx({"down": 0, "up": 1})
    with pytest.raises(fa.SetpointError, match="beyond the activation budget"):
        dispatcher.step(flex.band.p_min_mw.iloc[1])
    for setpoint in requested(flex, [0, 0, 0, 0, 0, 0, -1, 0]).iloc[1:]:
        dispatcher.step(setpoint)
    assert_valid(net, dispatcher.dispatch)


def test_a_window_starts_from_what_the_rebound_has_left():
    _, flex = two_windows(max_rebound_mw=0.1)
    assert flex.band.down_mw.iloc[[0, 5]].sum() == pytest.approx(1 + 3 * 0.1, abs=1e-3)


def test_a_new_offer_keeps_the_windows_and_what_is_left_of_the_open_one():
    net, flex = two_windows(max_rebound_mw=0.5)
    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(flex.band.p_min_mw.iloc[0])
    rest = dispatcher.reaggregate()
    assert rest.band.down_mw.iloc[0] == 0
    assert (rest.band.up_mw > 0).tolist() == [True, False, False, False, True, True, False]
    assert rest.band.rebound_down_mw.max() <= 0.5
    follower = fa.Dispatcher(net, rest)
    assert follower.activation_hours_left == pytest.approx({"down": 0, "up": 1})
    follower.step(rest.band.p_base_mw.iloc[0])
    assert follower.activation_hours_left == pytest.approx({"down": 1, "up": 1})

    moved = dispatcher.reaggregate(windows={"up": [("03:00", "05:00")]})
    assert (moved.band.up_mw > 0).tolist() == [False, False, True, True, False, False, False]


@BUDGETS
def test_the_outlook_is_what_follows_without_requests(activation_hours, tmp_path):
    net, profiles = cars(2, cable_kva=30)
    flex = fa.offer(net, profiles, windows=EVENING, activation_hours=activation_hours)
    dispatcher = fa.Dispatcher(net, flex)
    for setpoint in requested(flex, -1.0 * (NIGHT.hour == 17)).iloc[:3]:
        dispatcher.step(setpoint)
    outlook = dispatcher.outlook()
    assert dispatcher.next_step == 3
    assert kw(powers(outlook, "storage").sum()) == pytest.approx(22, abs=0.05)

    dispatcher.save(tmp_path / "state.json")
    resumed = fa.Dispatcher.load(net, tmp_path / "state.json")
    assert_same_dispatch(resumed.outlook(), outlook)
    reached = [resumed.step(p).setpoints_mw.iloc[0] for p in flex.band.p_base_mw.iloc[3:]]
    assert reached == pytest.approx(outlook.setpoints_mw.tolist(), abs=1e-9)
    assert resumed.outlook().setpoints_mw.empty


def test_a_band_without_a_baseline_has_no_outlook():
    net, profiles = battery()
    with pytest.raises(fa.InputError, match="this band has none"):
        fa.Dispatcher(net, fa.aggregate(net, profiles)).outlook()


def test_outside_the_windows_nothing_can_be_requested():
    net, profiles = cars()
    flex = fa.offer(net, profiles, windows=EVENING)
    with pytest.raises(fa.SetpointError, match="above the band"):
        fa.disaggregate(net, flex, flex.band.p_base_mw + flex.band.rebound_up_mw)
    with pytest.raises(fa.InputError, match="outside the offer's windows"):
        fa.pq_area(net, flex, 5)


@BUDGETS
def test_a_lenient_dispatcher_uses_the_rebound_to_recover(activation_hours):
    """The battery is found emptier than any request could have left it."""
    net, profiles = battery(periods=6, mw=0.5, mwh=2.0)
    options = {"final_soc_percent": "initial", "activation_hours": activation_hours}
    flex = fa.offer(net, profiles, windows=[("00:00", "01:00")], **options)
    dispatcher = fa.Dispatcher(net, flex, strict=False)
    dispatcher.step(0.5)
    first = dispatcher.step(1.0, soc_percent=[20.0])
    assert first.setpoints_mw.iloc[0] == pytest.approx(1.1, abs=1e-3)
    assert not first.miss_mw.any()
    ends = dispatcher.outlook().profiles["storage", "soc_percent"]
    assert ends.iloc[-1, 0] == pytest.approx(50, abs=0.01)


@pytest.mark.parametrize(
    ("name", "network", "activation_hours"),
    [
        ("feeder33-6-4-5-voltage", "ac", None),
        ("feeder33-6-4-5-voltage", "ac", 1.0),
        ("feeder33-6-7-3", "dc", None),
    ],
)
def test_every_vertex_sequence_over_two_windows_is_followed(name, network, activation_hours):
    case = build(name)
    flex = fa.offer(
        case.net,
        case.profiles,
        windows=[("00:00", "02:00"), ("03:00", "04:00")],
        final_soc_percent="initial",
        activation_hours=activation_hours,
        network=network,
    )
    assert flex.band.rebound_up_mw.max() > 0.01
    first = product([-1, 1], repeat=2)
    if activation_hours:
        first = [(-1, 0), (0, -1), (1, 0), (0, 1), (-1, 1), (1, -1)]
    for shares, last in product(first, [-1, 1]):
        asked = requested(flex, [*shares, 0, last, 0, 0])
        dispatch = fa.disaggregate(case.net, flex, asked)
        assert_within_columns(flex, dispatch, asked)
        final = dispatch.profiles["storage", "soc_percent"].iloc[-1]
        assert (final >= case.net.storage.soc_percent - 1e-3).all()
        if network == "ac":
            assert_valid(case.net, dispatch)


@BUDGETS
def test_the_stress_test_passes_under_forecast_errors(activation_hours):
    net, profiles = cars(2, cable_kva=30, load_kw=5.0)
    storage(net, 1, mw=0.01, mwh=0.02, efficiency=90.0)
    options = {"forecast_error": {"load": 0.3}, "activation_hours": activation_hours}
    windows = [*EVENING, ("22:00", "00:00")]
    flex = fa.offer(net, profiles, windows=windows, final_soc_percent="initial", **options)
    assert kw(flex.band.down_mw.iloc[1]) > 22
    assert fa.stress_test(net, flex, sequences=7).ok


def test_the_stress_test_finds_a_rebound_beyond_its_column():
    net, profiles = cars(10)
    flex = fa.offer(net, profiles, windows=EVENING)
    assert fa.stress_test(net, flex, sequences=1).ok
    flex.band["rebound_up_mw"] *= 0.8
    assert set(fa.stress_test(net, flex, sequences=1).violations.quantity) == {"import_mw"}


def test_a_backtest_sells_each_evening():
    net, profiles = cars()
    options = {"every": "7h", "horizon": "14h", "requests": np.full(14, -1.0)}
    result = fa.backtest(net, profiles, profiles, windows=EVENING, max_rebound_mw=1.0, **options)
    assert kw(result.table.delivered_mw) == pytest.approx(-11.0 * IN_WINDOW, abs=0.02)
    assert result.table.delivered.all()
    assert result.table.soc_percent.iloc[-1] == pytest.approx(100, abs=0.1)
