"""`add_vehicles` and `add_heat_pump`."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pandapower_flexagg as fa
from tests.nets import assert_valid, branch_off, busbar, frame, sgen, storage
from tests.offers.nets import powers

DAY = "2026-06-01 "


def street(periods=4, mva=50.0, start=DAY, zone=None):
    net = busbar()
    pp.create_load(net, branch_off(net, 0, r=0.1, x=0.1, mva=mva), 0.1)
    index = pd.date_range(start, periods=periods, freq="h", tz=zone)
    return net, {("load", "p_mw"): frame({0: np.full(periods, 0.1)}, index)}


def stays(*rows, **columns):
    table = pd.DataFrame(rows, columns=["arrival", "departure", "energy_mwh"])
    return table.assign(**{"bus": 1, "max_p_mw": 1.0} | columns)


@pytest.mark.parametrize(
    ("arrival", "departure", "energy", "most", "planned"),
    [
        (DAY + "01:00", DAY + "04:00", 1.5, [0, 1, 1, 1], [0, 1, 0.5, 0]),
        (DAY + "00:30", DAY + "02:15", 1.6, [0.5, 1, 0.25, 0], [0.5, 1, 0.1, 0]),
        (DAY + "01:10", DAY + "01:40", 0.3, [0, 0.5, 0, 0], [0, 0.3, 0, 0]),
        ("2026-05-31 22:00", DAY + "02:00", 3.0, [1, 1, 0, 0], [1, 0.5, 0, 0]),
        (DAY + "03:00", DAY + "08:00", 2.0, [0, 0, 0, 1], [0, 0, 0, 0.4]),
        (DAY + "00:00", DAY + "01:00", 0.0, [1, 0, 0, 0], [0, 0, 0, 0]),
    ],
)
def test_a_stay_charges_on_arrival(arrival, departure, energy, most, planned):
    net, profiles = street()
    (row,) = fa.add_vehicles(net, profiles, stays((arrival, departure, energy)))
    assert_allclose(profiles["storage", "max_p_mw"][row], most)
    day = fa.schedule(net, profiles)
    assert_allclose(powers(day, "storage"), planned, atol=1e-9)
    assert_valid(net, day)


@pytest.mark.parametrize(
    ("zone", "arrival", "departure"),
    [
        ("Europe/Berlin", DAY + "01:00", DAY + "03:00"),
        ("Europe/Berlin", "2026-05-31T23:00Z", pd.Timestamp(DAY + "01:00", tz="UTC")),
        (None, DAY + "01:00", np.datetime64("2026-06-01T03:00")),
    ],
)
def test_time_zones(zone, arrival, departure):
    net, profiles = street(zone=zone)
    fa.add_vehicles(net, profiles, stays((arrival, departure, 1.0)))
    assert profiles["storage", "max_p_mw"][0].tolist() == [0, 1, 1, 0]


def test_a_stay_over_the_clock_change_has_its_true_length():
    net, profiles = street(6, start="2026-10-25", zone="Europe/Berlin")
    fa.add_vehicles(net, profiles, stays(("2026-10-25 01:00", "2026-10-25 02:30", 2.5)))
    assert profiles["storage", "p_mw"][0].tolist() == [0, 1, 1, 0.5, 0, 0]


def test_other_storages_and_stays_outside_the_horizon():
    net, profiles = street()
    storage(net, 1)
    profiles["storage", "p_mw"] = before = frame({0: [0.1, 0, 0, 0]})
    table = stays((DAY + "05:00", DAY + "06:00", 1), (DAY + "00:00", DAY + "02:00", 1))
    assert fa.add_vehicles(net, profiles, table.set_axis(["a", "b"])).tolist() == [1]
    assert net.storage.name[1] == "vehicle b"
    assert before.shape == (4, 1) and profiles["storage", "p_mw"].iloc[0].tolist() == [0.1, 1]
    assert fa.add_vehicles(net, profiles, table[:1]).empty


def test_every_faulty_row_is_named_and_nothing_is_added():
    net, profiles = street()
    table = stays(
        (DAY + "00:00", None, 1),
        (DAY + "00:00", DAY + "01:00", 1.5),
        (DAY + "02:00", DAY + "01:00", 0),
        ("01.06.2026 00:00", DAY + "01:00", 0),
        (DAY + "00:00", DAY + "01:00", "some"),
        (DAY + "00:00", DAY + "01:00", 1),
        bus=[1, 1, 1, 1, 1, 7],
    )
    with pytest.raises(fa.InputError) as raised:
        fa.add_vehicles(net, profiles, table)
    for text in (
        "row 0, column departure: is missing; give the time",
        "row 1, column energy_mwh: is more than the charger can give",
        "raise max_p_mw to 1.501",
        "row 2, column departure: lies before",
        "row 3, column arrival: is no date",
        "row 4, column energy_mwh: is not a number",
        "row 5, column bus",
    ):
        assert text in str(raised.value)
    assert net.storage.empty and len(profiles) == 1
    with pytest.raises(fa.InputError, match=r"lacks energy_mwh.*Divide kW"):
        fa.add_vehicles(net, profiles, table.rename(columns={"energy_mwh": "energy_kwh"}))


def test_the_cheapest_hours_and_feeding_back_by_hand():
    net, profiles = street()
    fa.add_vehicles(
        net, profiles, stays((DAY, DAY + "04:00", 1.5), min_p_mw=-0.5, max_energy_mwh=2)
    )
    day = fa.schedule(net, profiles, prices=[10, 90, 20, 30], network="dc")
    assert_allclose(powers(day, "storage"), [1, -0.5, 1, 0], atol=1e-4)


def test_a_fixed_need_has_no_reserve_of_its_own():
    net, profiles = street()
    fa.add_vehicles(net, profiles, stays((DAY, DAY + "04:00", 1.5)))
    assert fa.offer(net, profiles).value == 0
    net, profiles = street()
    fa.add_vehicles(net, profiles, stays((DAY, DAY + "04:00", 1.5), max_energy_mwh=2.0))
    assert fa.offer(net, profiles).band.up_mw.sum() == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("call", "options"), [(fa.aggregate, {}), (fa.offer, {}), (fa.offer, {"activation_hours": 1})]
)
def test_needs_are_met_whatever_is_requested(call, options):
    net, profiles = street(6, mva=1.8)
    sgen(net, 1, 0.5)
    table = stays((DAY + "00:30", DAY + "04:10", 2), (DAY + "01:00", DAY + "06:00", 2.5))
    fa.add_vehicles(net, profiles, table.assign(max_energy_mwh=[2.0, 3.5], min_p_mw=[0, -0.5]))
    heat = np.array([1, 1, 2, 2, 1, 1.0])
    cop = np.array([3, 3, 2, 2, 3, 3.0])
    fa.add_heat_pump(net, profiles, 1, max_p_mw=0.8, heat_mw=heat, cop=cop, store_mwh=2.0)
    flex = call(net, profiles, **options)
    report = fa.stress_test(net, flex, sequences=3)
    assert report.ok and flex.value > 2
    for _, asked in list(report.setpoints_mw.items())[:3]:
        first, second, pump = powers(fa.disaggregate(net, flex, asked), "storage").T
        assert first.sum() == pytest.approx(2, abs=1e-5) and second.sum() >= 2.5 - 1e-5
        assert first[5] == second[0] == 0
        assert (1 + np.cumsum(cop * pump - heat)).min() >= -1e-5


def test_a_lenient_dispatcher_puts_the_need_before_the_setpoint():
    net, profiles = street()
    fa.add_vehicles(net, profiles, stays((DAY, DAY + "03:00", 1.5)))
    dispatch = fa.disaggregate(net, fa.offer(net, profiles), [-5] * 4, strict=False)
    assert_allclose(powers(dispatch, "storage"), [0, 0.5, 1, 0], atol=1e-5)


@pytest.mark.parametrize("call", [fa.schedule, fa.aggregate])
def test_a_need_that_the_grid_cannot_carry_is_explained(call):
    net, profiles = street(mva=0.6)
    fa.add_vehicles(net, profiles, stays((DAY + "01:00", DAY + "03:00", 1.5)))
    message = r"storage 0 \(vehicle 0\) misses min_e_mwh by 0\.5.* 02:00:00; in the way: .*line 0"
    with pytest.raises(fa.InfeasibleError, match=message):
        call(net, profiles)


def test_a_heat_pump_follows_the_demand():
    net, profiles = street()
    cop = pd.Series([2, 4, 2, 4.0], profiles["load", "p_mw"].index)
    (row,) = fa.add_heat_pump(net, profiles, 1, max_p_mw=1, heat_mw=1.0, cop=cop, store_mwh=2)
    flex = fa.offer(net, profiles, network="dc", weights=[2, 1, 1, 1])
    assert_allclose(flex.baseline.profiles["storage", "p_mw"][row], 1 / cop)
    assert_allclose(flex.baseline.profiles["storage", "soc_percent"][row], 50)
    assert_allclose(flex.band.iloc[0][["up_mw", "down_mw"]], 0.5, atol=1e-4)


def test_in_a_cold_spell_the_store_helps():
    net, profiles = street(5)
    options = {"max_p_mw": 1, "cop": 2, "store_mwh": 2}
    fa.add_heat_pump(net, profiles, 1, heat_mw=[1, 2.8, 2.8, 1, 1], **options)
    day = fa.schedule(net, profiles)
    assert_allclose(powers(day, "storage"), [0.8, 1, 1, 1, 0.5])
    assert_allclose(powers(day, "storage", "soc_percent"), [80, 40, 0, 50, 50], atol=1e-9)
    fa.add_heat_pump(net, profiles, 1, heat_mw=[1, 3.5, 3.5, 1, 1], **options)
    with pytest.raises(fa.InfeasibleError, match=r"1 \(heat pump\).*02:00:00; .*its own max_p_mw"):
        fa.schedule(net, profiles)


def test_a_bad_heat_pump():
    net, profiles = street()
    with pytest.raises(fa.InputError) as raised:
        fa.add_heat_pump(
            net, profiles, 9, max_p_mw=0, heat_mw=[1, 2], cop=[3, 0, 3, 3], store_mwh=1
        )
    assert len(raised.value.faults) == 4 and net.storage.empty
