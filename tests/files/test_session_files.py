import datetime as dt
import re

import numpy as np
import pandas as pd
import pytest

from pandapower_flexagg import InputError
from pandapower_flexagg.devices.stay_times import StayTimes
from pandapower_flexagg.files.session_files import read_sessions
from tests.files.test_profile_files import workbook

BUSES = pd.DataFrame({"name": ["4", "Mühle", "Twin", "Twin"]}, [3, 4, 5, 6])
PLAIN = (
    "bus,arrival,departure,energy_kwh,max_p_kw,min_p_kw\n"
    "4,2026-06-01 18:30,2026-06-13 07:00,7.5,11,\n"
    "3,2026-06-01 08:00,2026-06-01 09:00,2,3.7,-3.7\n"
)
TIMES = [
    [dt.datetime(2026, 6, 1, 18, 30), dt.datetime(2026, 6, 13, 7)],
    [dt.datetime(2026, 6, 1, 8), dt.datetime(2026, 6, 1, 9)],
]
AMERICAN = re.sub(r"2026-06-(\d\d)", r"06/\1/2026", PLAIN)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "ev.csv"
        if isinstance(content, list):
            path = workbook(tmp_path / "ev.xlsx", Stays=content)
        else:
            path.write_bytes(content.encode("cp1252"))
        return read_sessions(path, BUSES, **options).frame

    return read


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        (PLAIN, [2, 3]),
        (AMERICAN, [2, 3]),
        (
            "Wallboxen\n\nTime;Bus;Arrival;Departure;Energy (kWh);max_p_mw;min_p_kw\n;;;;kWh;MW;\n"
            "x;mühle;01.06.2026 18:30;13.06.2026 07:00;7,5;0,011;\n\n"
            "y;3;01.06.2026 08:00;01.06.2026 09:00;2;0,0037;-3,7\n",
            [5, 7],
        ),
        (
            [PLAIN.split()[0].split(","), [4, *TIMES[0], 7.5, 11], [3, *TIMES[1], 2, 3.7, -3.7]],
            [2, 3],
        ),
    ],
    ids=["plain", "American", "German", "workbook"],
)
def test_every_form_gives_the_same_sessions(read, content, lines):
    frame = read(content)
    assert (frame.index.tolist(), frame["bus"].tolist()) == (lines, [4, 3])
    assert frame[["arrival", "departure"]].to_numpy().tolist() == TIMES
    numbers = frame[["energy_mwh", "max_p_mw", "min_p_mw"]]
    np.testing.assert_allclose(numbers, [[0.0075, 0.011, np.nan], [0.002, 0.0037, -0.0037]])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (PLAIN.replace("arrival", "start"), "no header with 'arrival' and 'departure'"),
        (PLAIN.replace("bus", "charger"), "line 1: the header lacks bus"),
        (PLAIN.replace("min_p_kw", "max_p_mw"), "already given by 'max_p_kw'"),
        (PLAIN.replace("\n3,", "\n9,"), "line 3, column 'bus': net.bus has no index or name '9'"),
        (PLAIN.replace("\n3,", "\nTwin,"), "the name of bus 5, 6"),
        (PLAIN.replace("7.5", ""), "line 2, column 'energy_kwh': the cell is empty"),
        (PLAIN.replace("7.5", "7 kWh"), "line 2, column 'energy_kwh': '7 kWh' is not"),
        (PLAIN.replace("2026-06-01 09", "09"), "line 3, column 'departure': '09:00' is not a date"),
        (PLAIN.replace("\n", "\n,,,MWh,,\n", 1), "says 'MWh', but energy_kwh is in kWh"),
        (AMERICAN.replace("/13/", "/02/"), "can mean 06 January 2026 or 01 June 2026"),
        (AMERICAN.replace("06/01/2026 09", "13/06/2026 09"), "line 3, column 'departure'"),
    ],
    ids=lambda value: value[-25:],
)
def test_faults_name_their_place(read, content, words):
    with pytest.raises(InputError, match=re.escape(words)):
        read(content)


def test_dayfirst_settles_the_order(read):
    frame = read(AMERICAN.replace("/13/", "/02/"), dayfirst=False)
    assert frame["arrival"].tolist() == [TIMES[0][0], TIMES[1][0]]


def test_a_misspelt_option_is_named(read, caplog):
    assert "min_p_mw" not in read(PLAIN.replace("min_p_kw", "min_kw"))
    assert "skipped the column 'min_kw'" in caplog.text


@pytest.mark.parametrize(
    ("heading", "times", "departure"),
    [
        ("time", "2026-06-13 17:00 - 2026-06-15 07:00", "2026-06-15 07:00"),
        ("Zeitraum", "13.06.2026 17:00-18:14", "2026-06-13 18:14"),
        ("time", "06/13/2026 5:00 PM to 7:00 AM", "2026-06-14 07:00"),
        ("Start,End", "2026-06-13 17:00:00,2026-06-14 06:59:59", "2026-06-14 06:59:59"),
        ("Date,From,To", "13.06.2026,17:00,07:00", "2026-06-14 07:00"),
    ],
)
def test_a_stay_may_be_a_range(read, heading, times, departure):
    frame = read(f"bus,{heading},energy_kwh,max_p_kw\n4,{times},7.5,11\n")
    stay = frame.loc[2, ["arrival", "departure", "energy_mwh"]].tolist()
    assert stay == [pd.Timestamp("2026-06-13 17:00"), pd.Timestamp(departure), 0.0075]


def test_the_heading_of_ranges_may_name_their_zone(read):
    frame = read("bus,time (CET),energy_kwh,max_p_kw\n,,kWh,kW\n4,2026-10-24 17:00 - 07:00,7,11\n")
    in_utc = pd.to_datetime(["2026-10-24 15:00", "2026-10-25 06:00"], utc=True)
    assert frame.loc[3, ["arrival", "departure"]].tolist() == in_utc.tolist()
    times = StayTimes(frame, pd.Timestamp("2026-10-24", tz="Europe/Berlin"))
    assert [*times.arrival, *times.departure] == [17, 32]  # the night has an extra hour


@pytest.mark.parametrize("time", ["2026-06-13 17:00", "2026-06-13T03:00:00-05:00", ""])
def test_a_single_time_is_no_stay(read, time):
    with pytest.raises(InputError, match=r"line 2, column 'time'.*is no range"):
        read(f"bus,time,energy_kwh,max_p_kw\n4,{time},7.5,11\n")
