"""Prices and true values as markets and meters give them. Expected values are worked by hand."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pandapower_flexagg import InputError, read_profiles, read_setpoints
from pandapower_flexagg.core.spans import Horizon
from pandapower_flexagg.files.profile_files import read_profiles_for
from pandapower_flexagg.files.series_files import SeriesColumn, read_series_sheet, value_column
from tests.batch.samples import site

BERLIN = "Europe/Berlin"
HOURS = pd.date_range("2024-01-13", periods=4, freq="h")
QUARTERS = pd.date_range("2024-01-13", periods=16, freq="15min")
PRICES = [50.0, -10.0, 90.5, 40.0]


@pytest.fixture
def write(tmp_path):
    def write(*lines):
        path = tmp_path / "file.csv"
        path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
        return path

    return write


def prices(path, periods, column=None):
    table = read_series_sheet(path, ["price"], None, None)
    series = SeriesColumn(table, value_column(table, "price", column), "price")
    return series.means(Horizon(periods))[0].tolist()


def local_day(day, freq="15min"):
    end = pd.Timestamp(day) + pd.Timedelta(days=1)
    return pd.date_range(day, end, freq=freq, tz=BERLIN, inclusive="left")


def hourly(form):
    return [form.format(a=hour, b=hour + 1, v=price) for hour, price in enumerate(PRICES)]


LAYOUTS = {
    "plain": ("time,price", "2024-01-13 0{a}:00,{v}"),
    "pandas": (",0", "2024-01-13 0{a}:00:00,{v}"),
    "ENTSO-E": (
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"',
        '"13.01.2024 0{a}:00 - 13.01.2024 0{b}:00","{v}","EUR"," "',
    ),
    "ENTSO-E, newer": (
        "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)",
        "13/01/2024 0{a}:00:00 - 13/01/2024 0{b}:00:00,BZN|AT,Sequence 1,{v},",
    ),
    "SMARD": ("Datum von;Datum bis;Preis [€/MWh]", "13.01.2024 0{a}:00;13.01.2024 0{b}:00;{v}"),
    "SMARD, older": ("Datum;Anfang;Ende;Preis", "13.01.2024;0{a}:00;0{b}:00;{v}"),
    "SMARD, English": ("Start date;End date;DE", "Jan 13, 2024 {a}:00;Jan 13, 2024 {b}:00 AM;{v}"),
    "Nord Pool": (
        "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)",
        "13.01.2024 0{a}:00:00;13.01.2024 0{b}:00:00;{v}",
    ),
    "month names": ("Date;Start;End;EUR", "13 Jan 2024;0{a}:00;0{b}:00;{v}"),
    "days and hours": ("Date;Hours;SYS", "13-01-2024;0{a} - 0{b};{v}"),
    "title": ("Time, price and so on\nDate,13.01.2024\n\ntime,EUR", "2024-01-13 0{a}:00,{v}"),
    "units": ("Zeitstempel;Wert\n;EUR/MWh", "13.01.2024 0{a}:00;{v}"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_downloads_give_each_hour_its_price(write, layout):
    header, row = LAYOUTS[layout]
    path = write(header, *hourly(row))
    assert prices(path, QUARTERS) == np.repeat(PRICES, 4).tolist()
    assert prices(path, HOURS[1:3].tz_localize(BERLIN)) == PRICES[1:3]


RANGES = {
    "2024-01-13 0{a}:00-0{b}:00": None,
    "2024-01-13T0{a}:00-0{b}:00": None,
    "2024-01-13 0{a}:00 -0{b}:00": None,
    "13.01.2024 0{a}-0{b}": None,
    "13.01.2024 0{a}:00\u20130{b}:00": None,
    "13.01.2024 0{a}:00 \u2014 13.01.2024 0{b}:00": None,
    "2024-01-13 0{a}:00-2024-01-13 0{b}:00": None,
    "2024-01-13 0{a}:00 to 0{a}:59": None,
    "2024-01-13 0{a}:00-0{b}:00+01:00": "+01:00",
    "2024-01-13 0{a}:00 - 0{b}:00 (CET)": "+01:00",
    "2024-01-13 0{a}:00 - 0{b}:00 (CET/CEST)": "+01:00",
    "2024-01-13 0{a}:00-0{b}:00 UTC": "+00:00",
    "2024-01-13T0{a}:00Z/2024-01-13T0{b}:00Z": "+00:00",
    "2024-01-13 0{a}:00-05:00 - 2024-01-13 0{b}:00-05:00": "-05:00",
    "2024-01-13 0{a}:00 - 0{b}:00-05:00": "-05:00",
    "2024-01-13 0{a}:00-05:00": "-05:00",
}


@pytest.mark.parametrize("form", RANGES)
def test_a_range_stands_for_its_start_in_every_reader(write, form):
    expected = [pd.Timestamp(f"{time}{RANGES[form] or ''}") for time in HOURS]
    rows = hourly(form + ",{v}")
    assert list(read_setpoints(write("time,p_mw", *rows)).index) == expected
    path = write("time,load.0.p_mw", *rows)
    assert list(read_profiles(path, site())["load", "p_mw"].index) == expected
    periods = pd.DatetimeIndex(expected[1:3])
    true = read_profiles_for(path, site(), Horizon(periods))
    assert true["load", "p_mw"][0].tolist() == PRICES[1:3]


def test_offsets_that_move_with_summer_time_are_no_ranges(write):
    times = pd.date_range("2024-03-10", periods=3, freq="h", tz="America/New_York")
    rows = [f"{time.isoformat(' ', 'minutes')},1" for time in times]
    assert list(read_setpoints(write("time,p_mw", *rows)).index) == list(times)


def test_a_single_row_that_may_be_a_range_or_an_offset(write):
    with pytest.raises(InputError, match="spaces around the dash"):
        read_setpoints(write("time,p_mw", "2024-01-13 00:00-04:00,1"))
    assert prices(write("time,price", "2024-01-13 00:00-04:00,1"), HOURS) == [1] * 4
    spaced = read_setpoints(write("time,p_mw", "2024-01-13 00:00 - 04:00,1")).index
    assert (spaced[0], spaced.freq) == (HOURS[0], pd.Timedelta(hours=4))
    with_seconds = read_setpoints(write("time,p_mw", "2024-01-13 00:00:00-04:00,1")).index
    assert with_seconds[0] == pd.Timestamp("2024-01-13 04:00Z")


def test_ranges_of_profiles_must_join(write):
    path = write("time,p_mw", "2024-01-13 00:00 - 00:15,1", "2024-01-13 01:00 - 01:15,1")
    with pytest.raises(InputError, match="lasts 15 min, but the step is 60 min"):
        read_setpoints(path)


def test_workbooks_with_cells_of_dates_and_times(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Start", "End", "EUR/MWh"])
    for hour, price in enumerate(PRICES):
        book.active.append([dt.datetime(2024, 1, 13), dt.time(hour), dt.time(hour + 1), price])
    book.save(tmp_path / "prices.xlsx")
    assert prices(tmp_path / "prices.xlsx", QUARTERS) == np.repeat(PRICES, 4).tolist()


def test_what_lies_outside_the_periods_does_not_matter(write):
    before = ["2024-01-02 07:00,n/e", "2024-01-12 22:00,", "2024-01-12 22:00,1,2", "soon,3"]
    after = ["2024-01-13 04:00,-", "2024-01-13 05:00", "2024-02-01 00:00,1", "Total,170.5", "End"]
    rows = [*before, *hourly("2024-01-13 0{a}:00,{v}"), *after]
    assert prices(write("time,price", *rows), HOURS) == PRICES
    assert prices(write("time,price", *rows[::-1]), HOURS) == PRICES
    true = read_profiles_for(write("time,load.0.p_mw", *rows), site(), Horizon(HOURS))
    assert true["load", "p_mw"][0].tolist() == PRICES


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["13 00:00,1", "13 01:00,1", "13 03:00,1"], "no row for 2024-01-13 02:00"),
        (["13 00:00,1", "13 02:00,1", "13 03:00,1"], "no row for 2024-01-13 01:00"),
        (["13 00:00,1", "13 01:00,1", "13 02:00,1"], "no row for 2024-01-13 03:00"),
        (["12 22:00,1", "12 23:00,1", "13 00:00,1", "13 02:00,1"], "no row for 2024-01-13 01:00"),
        (["12 22:00,1", "12 23:00,1", "13 04:00,1"], "no row for 2024-01-13 00:00"),
        (["13 00:00 - 01:00,1", "13 02:00 - 04:00,1"], "no row for 2024-01-13 01:00"),
        (["13 00:00 - 01:00,1"], "no row for 2024-01-13 01:00"),
        (["02 00:00,1"], "no row for 2024-01-13 00:00"),
        (["13 01:00,1"], "no row for 2024-01-13 00:00"),
        (["13 00:00,1", "13 0l:00,1", "13 02:00,1"], "line 3.*not a date"),
        (["13 00:00,1", "13 02:00,"], "line 3.*empty"),
        (["13 00:00,1", "13 02:00,1,5"], "line 3.*no heading"),
        (["13 00:00,1", "13 02:00,1", "13 02:00,2"], "line 4.*overlaps line 3"),
        (["13 00:00Z,1"], "profiles have no zone"),
    ],
)
def test_a_gap_is_not_filled(write, rows, words):
    with pytest.raises(InputError, match=words):
        prices(write("time,price", *(f"2024-01-{row}" for row in rows)), QUARTERS)


def test_a_single_row_holds_throughout_and_finer_rows_are_averaged(write):
    assert prices(write("time,price", "2024-01-13 00:00,7"), QUARTERS[3:]) == [7] * 13
    rows = [f"{time},{number}" for number, time in enumerate(QUARTERS)]
    assert prices(write("time,price", *rows), HOURS) == [1.5, 5.5, 9.5, 13.5]


def test_a_market_that_moves_from_hours_to_quarter_hours(write):
    times = [*local_day("2025-09-30", "h"), *local_day("2025-10-01")]
    path = write("time,price", *(f"{time},{number}" for number, time in enumerate(times)))
    periods = local_day("2025-09-30").append(local_day("2025-10-01"))
    assert prices(path, periods) == [*np.repeat(range(24), 4), *range(24, 120)]


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("form", ["{a:%F %R}", "{a:%F %R%z}", "{a:%F %R} - {b:%R}"])
def test_blocks_follow_the_local_clock(write, day, form):
    edges = pd.date_range(day, periods=7, freq="4h").tz_localize(BERLIN)
    rows = [f"{form.format(a=edges[n], b=edges[n + 1])},{n}" for n in range(6)]
    periods = local_day(day)
    path = write("time,price", *rows)
    assert prices(path, periods) == (periods.hour // 4).tolist()
    if "%z" in form:
        assert prices(path, periods.tz_convert("UTC")) == (periods.hour // 4).tolist()


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("freq", ["h", "15min"])
@pytest.mark.parametrize("style", ["named", "true end", "start plus length"])
def test_ranges_through_a_clock_change(write, day, freq, style):
    periods = local_day(day, freq)
    rows = []
    for number, start in enumerate(periods):
        end = (start.tz_localize(None) if style == "start plus length" else start) + periods.freq
        form = "%d.%m.%Y %H:%M (%Z)" if style == "named" and start.hour < 4 else "%d.%m.%Y %H:%M"
        rows.append(f"{start:{form}} - {end:{form}},{number}")
    path = write("MTU (CET/CEST),Value", *rows)
    assert prices(path, periods.tz_convert("UTC")) == list(range(len(periods)))
    assert list(read_setpoints(path).index) == list(periods)
    assert prices(path, periods[-2:].tz_localize(None)) == [len(periods) - 2, len(periods) - 1]


def test_the_skipped_hour_may_be_listed_without_a_value(write):
    rows = [f"31.03.2024 0{h}:00 - 31.03.2024 0{h + 1}:00,{h if h != 2 else ''}" for h in range(4)]
    assert prices(write("MTU (CET),Price", *rows), local_day("2024-03-31", "h")[:3]) == [0, 1, 3]


def test_a_heading_in_utc_is_not_taken_for_local_time(write):
    path = write("MTU (UTC),Price", *hourly("13.01.2024 0{a}:00,{v}"))
    assert prices(path, HOURS[1:].tz_localize(BERLIN)) == PRICES[:3]
    with pytest.raises(InputError, match="timezone="):
        prices(path, HOURS)


def test_a_column_of_zones(write):
    header = "Datum;von;Zeitzone von;bis;Zeitzone bis;Spotmarktpreis"
    path = write(header, *hourly("13.01.2024;0{a}:00;UTC;0{b}:00;UTC;{v}"))
    assert prices(path, HOURS[1:].tz_localize(BERLIN)) == PRICES[:3]


def test_the_heading_of_a_lone_column_tells_its_unit(write):
    row = "2024-01-13 00:00,2"
    assert prices(write("time,Preis (ct/kWh)", row), HOURS[:2]) == [20, 20]
    assert prices(write("time,EUR/kWh", row), HOURS[:2]) == [2000, 2000]
    assert read_setpoints(write("time,Import [kW]", row)).tolist() == [0.002]
    assert read_setpoints(write("time,Import", row)).tolist() == [2]
    for heading in ("q_mvar", "Energy (kWh)", "price"):
        with pytest.raises(InputError, match="no power in MW or kW"):
            read_setpoints(write(f"time,{heading}", row))


def test_several_columns_need_a_choice(write):
    path = write("time;DE/LU [€];DE/AT/LU [€];FR [€]", "2024-01-13 00:00;1;-;2")
    with pytest.raises(InputError, match=r"'DE/LU \[€\]', 'FR \[€\]' all hold numbers"):
        prices(path, HOURS)
    assert prices(path, HOURS, column="fr") == [2] * 4


def test_true_values_may_lack_cells_but_not_rows(write, caplog):
    rows = [f"{time},{cell}" for time, cell in zip(HOURS, ["1", "", "n/a", "4"], strict=True)]
    path = write("time,load.0.p_kw", *rows)
    true = read_profiles_for(path, site(), Horizon(HOURS), gaps=True)["load", "p_mw"][0]
    assert true.fillna(-1).tolist() == [0.001, -1, -1, 0.004]
    assert "2 of 4 values" in caplog.text
    with pytest.raises(InputError, match="empty"):
        read_profiles_for(path, site(), Horizon(HOURS))
    with pytest.raises(InputError, match="no row for 2024-01-13 00:15"):
        read_profiles_for(path, site(), Horizon(QUARTERS), gaps=True)
    with pytest.raises(InputError, match=r"line 3.*not one of the periods"):
        read_profiles_for(path, site(), Horizon(HOURS[::2]), gaps=True)


def test_a_row_of_units_tells_kilowatts_only_where_the_heading_is_silent(write):
    row = "2024-01-13 00:00,2"
    assert read_setpoints(write("time,Import", ",kW", row)).tolist() == [0.002]
    for heading, unit in (("Import [kW]", "MW"), ("Import [MW]", "kW"), ("p_mw", "kW")):
        with pytest.raises(InputError, match=f"the row of units says '{unit}'"):
            read_setpoints(write(f"time,{heading}", f",{unit}", row))


@pytest.mark.parametrize(
    ("row", "words"),
    [("45304.04167,84.2", "day number"), ("2024-01-13 00:00,84.2 EUR", "without a unit")],
)
def test_a_column_of_any_heading_has_its_faults_named(write, row, words):
    with pytest.raises(InputError, match=f"line 2.*{words}"):
        prices(write("time,Day-ahead", row), HOURS)
