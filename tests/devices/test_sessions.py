"""Charging sessions as they are exported."""

import pandas as pd
import pytest

import pandapower_flexagg as fa
from tests.devices.test_vehicles import DAY, stays, street

SOUND = DAY + "01:00", DAY + "03:00", 1.0


def test_faults_outside_the_periods_do_not_count():
    net, profiles = street()
    table = stays(
        SOUND,
        ("2025-01-01 00:00", "2025-01-01 01:00", 7.0),
        ("2025-01-01 02:00", "2025-01-01 01:00", "n/a"),
        (DAY + "04:00", None, 1.0),
        (None, "2026-05-31 23:00", 1.0),
        bus=[1, 1, 9, 1, 1],
    )
    assert len(fa.add_vehicles(net, profiles, table)) == 1


@pytest.mark.parametrize("departure", [None, "9999-12-31 23:59"])
def test_a_stay_without_an_end_counts_for_a_week(departure):
    with pytest.raises(fa.InputError, match="row 1, column departure"):
        fa.add_vehicles(*street(), stays(SOUND, ("2026-05-30 18:00", departure, 1.0)))
    with pytest.warns(UserWarning, match="row 1, column departure: is not known"):
        rows = fa.add_vehicles(*street(), stays(SOUND, ("2026-05-01 18:00", departure, 1.0)))
    assert len(rows) == 1


def test_rounding_above_the_chargers_power_lowers_the_need():
    net, profiles = street()
    with pytest.warns(UserWarning, match=r"row 0, column energy_mwh: .* at most 0\.02 MWh"):
        fa.add_vehicles(net, profiles, stays((DAY + "01:00", DAY + "03:00", 2.02)))
    assert profiles["storage", "p_mw"][0].tolist() == [0, 1, 1, 0]
    assert profiles["storage", "min_e_mwh"][0].iloc[-1] == 2
    with pytest.raises(fa.InputError, match="more than the charger can give"):
        fa.add_vehicles(net, profiles, stays((DAY + "01:00", DAY + "03:00", 2.1)))


@pytest.mark.parametrize("arrival", [DAY + "01:00+02:00", pd.Timestamp(DAY + "01:00", tz="UTC")])
def test_offsets_on_profiles_without_a_zone_are_not_dropped_silently(arrival):
    net, profiles = street()
    with pytest.warns(UserWarning, match="column arrival: has a UTC offset, which is ignored"):
        fa.add_vehicles(net, profiles, stays((arrival, DAY + "03:00", 1.0)))
    assert profiles["storage", "max_p_mw"][0].tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Berlin"])
@pytest.mark.parametrize(
    "clock",
    ["00:00-01:00", "00:00 -01:00", "00:00 - 01:00", "00-01", "00:00:00-01:00:00", "00:00-18:00"],
)
def test_the_end_of_a_range_is_never_silently_an_offset(zone, clock):
    with pytest.raises((fa.InputError, UserWarning), match="row 0, column arrival"):
        fa.add_vehicles(*street(zone=zone), stays((DAY + clock, DAY + "04:00", 0.5)))


@pytest.mark.parametrize(
    ("zone", "arrival"),
    [("America/New_York", DAY + "01:00-04:00"), ("UTC", "2026-05-31 21:00:00-04:00")],
)
def test_offsets_in_the_west_are_read(zone, arrival):
    net, profiles = street(zone=zone)
    fa.add_vehicles(net, profiles, stays((arrival, DAY + "03:00", 1.0)))
    assert profiles["storage", "max_p_mw"][0].tolist() == [0, 1, 1, 0]
