"""A horizon that ends before a departure or a cold spell, and runs with very many stays."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pandapower_flexagg as fa
from pandapower_flexagg import backtesting
from pandapower_flexagg.devices import vehicles
from tests.devices.test_vehicles import DAY, stays, street
from tests.nets import frame, storage
from tests.offers.nets import powers

LOAD = ("load", "p_mw")


def least_import(net, profiles, actual=None, **options):
    """A backtest that always asks for all reserve down."""
    requests = [-1] * len(profiles[LOAD])
    options = {"every": 2, "horizon": 2, "requests": requests} | options
    return fa.backtest(net, profiles, actual or {}, **options)


def drawn(report):
    """MW beyond the street's load."""
    return (report.table.p_base_mw + report.table.delivered_mw - 0.1).to_numpy()


def assert_sound(report):
    assert report.violations.empty and not report.notes
    assert report.totals.delivered_percent == 100


@pytest.mark.parametrize("only_at_departure", [False, True])
def test_a_rolling_offer_sells_only_the_charging_that_can_wait(only_at_departure):
    net, profiles = street(6)
    fa.add_vehicles(net, profiles, stays((DAY, DAY + "05:00", 3.5)))
    if only_at_departure:
        profiles["storage", "min_e_mwh"] = frame({0: [0, 0, 0, 0, 3.5, 3.5]})
    report = least_import(net, profiles)
    assert_sound(report)
    assert_allclose(np.cumsum(drawn(report))[[1, 3, 5]], [0.5, 2.5, 3.5], atol=5e-3)


def test_vehicles_that_share_a_line_do_not_all_wait():
    net, profiles = street(6, mva=1.1)
    fa.add_vehicles(net, profiles, stays(*[(DAY, DAY + "06:00", 2.0)] * 2))
    report = least_import(net, profiles)
    assert_sound(report)
    assert drawn(report).sum() == pytest.approx(4, abs=5e-3)
    assert report.totals.mean_down_mw > 0.05


def test_a_heat_store_is_kept_for_a_cold_spell_after_the_horizon():
    net, profiles = street(4)
    fa.add_heat_pump(net, profiles, 1, max_p_mw=1, heat_mw=[1, 1, 2.8, 2.8], cop=2, store_mwh=2)
    report = least_import(net, profiles)
    assert_sound(report)
    assert_allclose(report.table.soc_percent[1:], [80, 40, 0], atol=0.1)


def test_room_is_kept_for_an_inflow_after_the_horizon():
    net, profiles = street(4)
    storage(net, 1, mw=0.5)
    profiles["storage", "drain_mw"] = frame({0: [0, 0, -1, -1]})
    report = least_import(net, profiles, requests=[1] * 4)
    assert_sound(report)
    assert_allclose(report.table.soc_percent[1:], [50, 75, 100], atol=0.1)


def test_a_broken_need_is_not_delivered_and_stops_no_later_offer():
    net, profiles = street(4, mva=1.2)
    table = stays((DAY, DAY + "01:00", 1.0), (DAY + "02:00", DAY + "04:00", 0.0))
    fa.add_vehicles(net, profiles, table.assign(max_energy_mwh=1.0))
    report = least_import(net, profiles, {LOAD: frame({0: [0.7, 0.1, 0.1, 0.1]})})
    assert report.violations[["step", "element", "quantity"]].to_numpy().tolist() == [
        [0, 0, "e_mwh"]
    ]
    assert report.totals.delivered_percent == 75
    assert report.table.up_mw[2:].sum() == pytest.approx(1, abs=5e-3)


def test_profiles_that_are_cut_during_a_stay_keep_its_need_in_reach():
    net, profiles = street(4)
    fa.add_vehicles(net, profiles, stays((DAY, DAY + "04:00", 3.5)))
    first_half = {key: each.iloc[:2] for key, each in profiles.items()}
    flex = fa.offer(net, first_half, network="dc")
    assert flex.band.down_mw.sum() == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize("call", [fa.offer, fa.aggregate])
def test_a_vehicle_that_left_short_does_not_refuse_the_rest(call):
    net, profiles = street(3)
    storage(net, 1)
    (car,) = fa.add_vehicles(net, profiles, stays((DAY, DAY + "01:00", 1.0)))
    dispatcher = fa.Dispatcher(net, call(net, profiles, network="dc"), strict=False)
    dispatcher.step(1.1)
    rest = dispatcher.reaggregate(soc_percent={0: 50, car: 60}, final_soc_percent=50)
    assert rest.band.p_max_mw.sum() == pytest.approx(1.2, abs=1e-4)
    assert rest.band.p_min_mw.sum() == pytest.approx(0.2, abs=1e-4)


@pytest.mark.parametrize(
    ("final", "energies"),
    [
        (50, [0.5, 0.2, 2.0, 0.5]),
        ("initial", [0.0, 0.2, 0.0, 0.0]),
        ({1: 20}, [0.0, 0.8, 0.0, 0.0]),
    ],
)
def test_one_final_charge_for_all_skips_vehicles_that_have_left(final, energies):
    net, profiles = street()
    storage(net, 1, soc=25)
    left = DAY, DAY + "01:00", 0.2
    still_there = DAY, DAY + "09:00", 0.0
    just_arrived = DAY + "03:30", DAY + "09:00", 0.0
    fa.add_vehicles(net, profiles, stays(left, still_there, just_arrived, max_energy_mwh=4.0))
    net = pp.from_json_string(pp.to_json(net))
    day = fa.schedule(net, profiles, final_soc_percent=final, network="dc")
    assert_allclose(powers(day, "storage").sum(axis=0), energies, atol=1e-4)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_vehicle_is_known_by_its_type_and_may_leave_in_the_last_period(zone):
    net, profiles = street(zone=zone)
    storage(net, 1, soc=25, name="vehicle depot")
    table = stays(*[(DAY, DAY + time, 0.2) for time in ("01:00", "03:30", "04:00")])
    cars = fa.add_vehicles(net, profiles, table.assign(max_energy_mwh=4.0))
    net.storage.loc[cars, "name"] = "Anna's"
    net = pp.from_json_string(pp.to_json(net))
    day = fa.schedule(net, profiles, final_soc_percent=50, network="dc")
    assert_allclose(powers(day, "storage").sum(axis=0), [0.5, 0.2, 0.2, 0.2], atol=1e-4)
    del net.storage["departure"]  # then only the powers tell
    day = fa.schedule(net, profiles, final_soc_percent=50, network="dc")
    assert_allclose(powers(day, "storage").sum(axis=0), [0.5, 0.2, 2, 2], atol=1e-4)


def test_a_battery_that_is_switched_off_at_the_end_keeps_its_final_charge():
    net, profiles = street(2)
    storage(net, 1, soc=25)
    profiles["storage", "max_p_mw"] = frame({0: [1, 0]})
    profiles["storage", "min_p_mw"] = frame({0: [-1, 0]})
    day = fa.schedule(net, profiles, final_soc_percent=50, network="dc")
    assert_allclose(powers(day, "storage"), [0.5, 0], atol=1e-4)


def test_sparse_profiles_give_the_same_backtest(monkeypatch):
    def run():
        net, profiles = street(6)
        storage(net, 1)
        table = stays((DAY + "00:30", DAY + "03:15", 2.0), (DAY + "04:00", DAY + "06:00", 0.5))
        cars = fa.add_vehicles(net, profiles, table.assign(max_energy_mwh=2.0))
        pp.create_poly_cost(net, cars[1], "storage", 1.0)
        options = {"every": 3, "horizon": 3, "final_soc_percent": {0: 50, cars[1]: 50}}
        return profiles, least_import(net, profiles, profiles, **options)

    _, dense = run()
    monkeypatch.setattr(vehicles, "MAX_DEVICE_PERIODS", 0)
    monkeypatch.setattr(backtesting, "VEHICLE_PERIODS_AT_ONCE", 6)
    profiles, sparse = run()
    assert profiles["storage", "min_e_mwh"].sparse.density < 0.5
    assert_sound(sparse)
    pd.testing.assert_frame_equal(sparse.table, dense.table, atol=1e-6)


def test_a_year_of_stays_is_small_and_only_a_backtest_takes_it():
    net, _ = street()
    times = pd.date_range(DAY, periods=8760, freq="h")
    profiles = {LOAD: pd.DataFrame({0: 0.1}, times)}
    arrivals = times[:8400:14]
    table = stays(*zip(arrivals, arrivals + pd.Timedelta("2h"), [1.0] * 600, strict=True))
    fa.add_vehicles(net, profiles, table)
    assert sum(each.memory_usage(index=False).sum() for each in profiles.values()) < 1e6
    with pytest.raises(fa.InputError, match="more than the limit"):
        fa.offer(net, profiles)
    net.storage.loc[99, "soc_percent"] = 120.0
    with pytest.raises(fa.InputError, match="index 99, column soc_percent"):
        fa.backtest(net, profiles, {})
