import datetime as dt
import re

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
import xlsxwriter

from benchmarks.cases import fresh
from pandapower_flexagg import InputError
from pandapower_flexagg.core.columns import VARYING
from pandapower_flexagg.files.profile_files import read_profiles, read_setpoints

TIMES = pd.DatetimeIndex(["2026-02-01 23:00", "2026-02-02 00:00", "2026-02-02 01:00"], name="time")
HEADER = ["time", "load.3.p_mw", "load.Mühle No. 2.p_mw", "sgen.PV.max_p_mw"]
VALUES = [[0.5, 1.234, 0.0], [-0.25, 2.0, 1e-05], [12.0, 1234.5, 0.75]]
EXPECTED = {
    ("load", "p_mw"): pd.DataFrame(np.array(VALUES)[:, :2], TIMES, [3, 7]),
    ("sgen", "max_p_mw"): pd.DataFrame(np.array(VALUES)[:, 2:], TIMES, [0]),
}


@pytest.fixture(scope="module")
def net():
    net = fresh(pp.create_empty_network)
    pp.create_bus(net, 20.0)
    pp.create_loads(net, [0, 0], p_mw=0.0, index=[3, 7], name=[None, "Mühle No. 2"])
    names = ["PV", "Twin", "Twin", "4", "Sør", "Sřr", "Школа", "7"]
    pp.create_sgens(net, [0] * len(names), p_mw=0.0, name=names)
    return net


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "day.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def text(separator=",", decimal=".", time="%Y-%m-%d %H:%M", cell="{}"):
    rows = [
        [f"{stamp:{time}}", *(str(value).replace(".", decimal) for value in values)]
        for stamp, values in zip(TIMES, VALUES, strict=True)
    ]
    return "".join(separator.join(map(cell.format, row)) + "\n" for row in [HEADER, *rows])


def setpoints(times, values=None, separator=","):
    rows = [("time", "p_mw"), *zip(times, values or range(len(times)), strict=True)]
    return "".join(f"{time}{separator}{value}\n" for time, value in rows)


def assert_expected(profiles):
    assert profiles.keys() == EXPECTED.keys()
    for key, frame in EXPECTED.items():
        pd.testing.assert_frame_equal(profiles[key], frame, check_exact=True)


FORMS = {
    "clean": text(),
    "semicolons": text(";"),
    "decimal commas": text(";", ","),
    "quoted decimal commas": text(",", ",", cell='"{}"'),
    "thousands": text(";", ",").replace("1234,5", "1.234,5"),
    "spaced thousands": text(";", ",").replace("1234,5", "1\xa0234,5").encode("cp1252"),
    "tabs": text("\t"),
    "separator line": "sep=;\n" + text(";"),
    **{
        encoding: text().encode(encoding)
        for encoding in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850"]
    },
    "decomposed letters": text().replace("ü", "u\u0308"),
    "CRLF": text().replace("\n", "\r\n"),
    "CR": text().replace("\n", "\r"),
    "no final line break": text().rstrip(),
    "upper case": text().upper(),
    "lower case": text().lower(),
    "stray spaces": text(cell=" {}\xa0 ").replace("load.3.", "load . 3 ."),
    "typographic minus": text().replace("-0.25", "\u22120.25"),
    "title": "Time, load and solar\nSaved 01.02.2026; v1.0.2\n\n" + text(";", ","),
    "empty rows": text().replace("\n", "\n\n,,,\n  \n"),
    "empty columns": "".join(f",{line},,\n" for line in text().splitlines()),
    "row numbers": "".join(
        f"{n - 1 if n else ''},{r}\n" for n, r in enumerate(text().splitlines())
    ),
    "remarks": text().replace("\n", ",See p. 2.\n").replace("See p. 2.", "Remarks", 1).rstrip(),
    "by index": text().replace("Mühle No. 2", "7"),
    **{
        time: text(";", time=time)
        for time in [
            "%d.%m.%Y %H:%M",
            "%d.%m.%y, %H:%M:%S",
            "%d/%m/%Y %H:%M",
            "%d-%m-%Y %H:%M",
            "%m/%d/%Y %I:%M %p",
            "%d %b %Y %H:%M",
            "%B %d, %Y %H:%M",
            "%Y/%m/%d %H:%M",
            "%Y-%m-%dT%H:%M:%S.000",
            "%Y%m%dT%H%M",
        ]
    },
    "24:00": text().replace("02-02 00:00", "02-01 24:00"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(net, write, form):
    assert_expected(read_profiles(write(FORMS[form]), net))


FAULTS = {
    "empty file": ("", "is empty"),
    "no time": (text().replace("time", "when"), "no header.*'time'"),
    "header only": (text().splitlines()[0], "no rows"),
    "cut in a row": (text()[:-8], "line 4: 3 of the header's 4 cells"),
    "cut in a quote": (text(cell='"{}"')[:-3], "line 4: .*cut off"),
    "cut after the point": (text()[:-3], "line 4: .*cut off"),
    "cut in a character": (text().encode("utf-16")[:-1], "line 4: .*cut off"),
    "bare decimal commas": (text(",", ","), "line 2: .*no heading.*Decimal commas"),
    "empty cell": (text().replace("2.0,1e", ",1e"), "line 3, column 'load.Mühle.*empty"),
    "empty time": (text().replace("2026-02-02 00:00", ""), "line 3, column 'time'.*empty"),
    "unit": (text().replace("0.5", "0.5 MW"), "line 2, column 'load.3.p_mw': '0.5 MW'"),
    "nan": (text().replace("0.5", "nan"), "'nan' is not a finite"),
    "overflow": (text().replace("0.5", "1e999"), "'1e999' is not a finite"),
    "two marks": (text(";").replace("0.75", "0,75"), "line 4.*'0,75'.*'0.5' in line 2"),
    "footer": (text() + "Total,1,2,3\n", "line 5.*'Total'"),
    "no such day": (text().replace("02-01", "02-30"), "line 2.*'2026-02-30 23:00'"),
    "day number": (text().replace("2026-02-01 23:00", "46054.958"), "line 2.*day number"),
    "no date": (text(time="%H:%M"), "'23:00' is not a date"),
    "gap": (text().replace("01:00", "03:00"), "line 4.*180 min after"),
    "repeat": (text().replace("01:00", "00:00"), "line 4.*not later"),
    "one offset": (text().replace("01:00", "01:00Z"), "line 4.*UTC offset"),
    "two times": (text().replace("load.3.p_mw", "Time"), "'time' appears twice"),
    "same element": (text().replace("load.3", "load.7"), "p_mw of load 7 is already given"),
    "same name": (text().replace("PV", "Twin"), "'Twin' is the name of sgen 1, 2"),
    "name or index": (text().replace("PV", "4"), "index of sgen 4 and also the name of sgen 3"),
    "no element": (text().replace("load.3", "load.4"), "no index or name '4'"),
    "no table": (text().replace("sgen", "pv"), "'pv' cannot have profiles"),
    "watts": (text().replace("3.p_mw", "3.p_w"), "'p_w' of load cannot"),
    "loose heading": (text().replace("load.3.p_mw", "note"), "column 'note'.*remove it"),
    "binary": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
    "xls": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "old xls"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_are_named(net, write, fault):
    content, message = FAULTS[fault]
    with pytest.raises(InputError, match=message):
        read_profiles(write(content), net)


@pytest.mark.parametrize(
    "option", [{"decimal": ";"}, {"dayfirst": "yes"}, {"encoding": "x"}, {"timezone": "Berlin"}]
)
def test_bad_options_are_named(write, option):
    with pytest.raises(InputError, match=f"{next(iter(option))}="):
        read_setpoints(write(setpoints(TIMES)), **option)


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv cannot be read"):
        read_setpoints(tmp_path / "gone.csv")


def test_a_cut_inside_the_last_number(write, caplog):
    content = setpoints(TIMES, ["0.125", "0.250", "0.375"])
    with pytest.raises(InputError, match=r"line 4: the file seems cut off at '0\.37'"):
        read_setpoints(write(content[:-2]))
    assert read_setpoints(write(content[:-1])).iloc[-1] == 0.375
    assert "line break" in caplog.text


def test_code_pages_are_settled_by_the_names_or_asked_for(net, write):
    def rows(name, code_page, **options):
        path = write(f"time,sgen.{name}.p_mw\n2026-06-01,1\n".encode(code_page))
        return list(read_profiles(path, net, **options)["sgen", "p_mw"])

    assert rows("Школа", "cp1251") == [6]
    assert rows("7", "cp1252") == [7]  # its own index
    with pytest.raises(InputError, match=r"'Sør' in cp1252 or 'Sřr' in cp1250.*encoding="):
        rows("Sřr", "cp1250")
    assert rows("Sřr", "cp1250", encoding="cp1250") == [5]


@pytest.mark.parametrize(
    ("values", "separator", "point", "comma"),
    [
        (["1.234", "2", "3"], ";", 1.234, 1234),
        (["1,234", "2", "3"], "\t", 1234, 1.234),
        (['"1,234"', "2", "3"], ",", 1234, 1.234),
    ],
)
def test_a_doubtful_decimal_mark_is_asked_for(write, values, separator, point, comma):
    path = write(setpoints(TIMES, values, separator))
    with pytest.raises(InputError, match=r"line 2, column 'p_mw': '1[.,]234' can mean.*decimal="):
        read_setpoints(path)
    assert read_setpoints(path, decimal=".").iloc[0] == point
    assert read_setpoints(path, decimal=",").iloc[0] == comma


def test_a_slipped_point_is_not_taken_for_thousands(write):
    with pytest.raises(InputError, match=r"line 3.*'1\.234' can mean"):
        read_setpoints(write(setpoints(TIMES, ["0,5", "1.234", "2"], ";")))


def test_a_doubtful_date_is_asked_for(write):
    path = write(setpoints(["01/02/2024 00:00", "01/02/2024 01:00"]))
    with pytest.raises(InputError, match=r"line 2.*01 February 2024 or 02 January.*dayfirst="):
        read_setpoints(path)
    assert read_setpoints(path, dayfirst=True).index[0] == pd.Timestamp("2024-02-01")
    assert read_setpoints(path, dayfirst=False).index[0] == pd.Timestamp("2024-01-02")
    assert read_setpoints(write(setpoints(["13/02/2024"]))).index[0] == pd.Timestamp("2024-02-13")


def berlin_day(day):
    end = pd.Timestamp(day) + pd.Timedelta(days=1)
    return pd.date_range(day, end, freq="15min", tz="Europe/Berlin", inclusive="left", name="time")


@pytest.mark.parametrize(("day", "periods"), [("2026-03-29", 92), ("2026-10-25", 100)])
def test_days_with_a_clock_change(write, day, periods):
    index = berlin_day(day)
    expected = pd.Series(np.arange(periods, dtype=float), index, name="p_mw")
    path = write(setpoints(index))
    assert list(read_setpoints(path).index) == list(index)
    with_offsets = read_setpoints(path, timezone="Europe/Berlin")
    path = write(setpoints(index.strftime("%d.%m.%Y %H:%M")))
    for result in with_offsets, read_setpoints(path, timezone="Europe/Berlin"):
        pd.testing.assert_series_equal(result, expected, check_freq=False)
    with pytest.raises(InputError, match=r"line 1[04].*timezone='Europe/Berlin'"):
        read_setpoints(path)


@pytest.mark.parametrize("part", [slice(0, 10), slice(9, 14), slice(10, 20), slice(13, 20)])
def test_files_that_begin_or_end_in_the_repeated_hour(write, part):
    index = berlin_day("2026-10-25")[part]
    result = read_setpoints(write(setpoints(index.tz_localize(None))), timezone="Europe/Berlin")
    assert list(result.index) == list(index)


@pytest.mark.parametrize(
    ("day", "message"), [("2026-03-29", "does not exist"), ("2026-10-25", "75 min after")]
)
def test_96_local_times_on_such_a_day_are_refused(write, day, message):
    path = write(setpoints(pd.date_range(day, periods=96, freq="15min")))
    with pytest.raises(InputError, match=message):
        read_setpoints(path, timezone="Europe/Berlin")


def test_step_numbers_and_further_setpoint_columns(write):
    result = read_setpoints(write("note,P_MW,time\nlow,-1.5,0\n,2,1\n"))
    assert result.to_dict() == {0: -1.5, 1: 2.0}
    with pytest.raises(InputError, match="appears twice"):
        read_setpoints(write("time,p_mw,p_mw\n0,1,2\n"))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(net, tmp_path):
    rows = [[time, *values] for time, values in zip(TIMES, VALUES, strict=True)]
    rows[1][0] -= dt.timedelta(milliseconds=3)
    rows[2][:2] = "02.02.2026 01:00", " 12,0"
    table = [["Forecast"], [], *([None, *row] for row in [HEADER, *rows])]
    path = tmp_path / "day.xlsx"
    assert_expected(read_profiles(workbook(path, Notes=[["time"]], Day=table), net))

    workbook(path, Old=table[:-1], New=table)
    with pytest.raises(InputError, match=r"'Old', 'New'.*sheet="):
        read_profiles(path, net)
    with pytest.raises(InputError, match="no sheet 'Newer'"):
        read_profiles(path, net, sheet="Newer")
    assert_expected(read_profiles(path, net, sheet="New"))

    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut off"):
        read_profiles(path, net)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("=1+1", "'=1+1' is a formula without"),
        ("#DIV/0!", "'#DIV/0!' is not"),
        (True, "True is not"),
        (None, "the cell is empty"),
        (dt.date(2026, 5, 1), "the cell holds a date"),
    ],
)
def test_bad_workbook_cells(tmp_path, cell, message):
    path = workbook(tmp_path / "day.xlsx", Day=[["time", "p_mw"], [TIMES[0], cell]])
    with pytest.raises(InputError, match=re.escape(f"'Day', line 2, column 'p_mw': {message}")):
        read_setpoints(path)


def test_a_formula_needs_a_real_result(tmp_path):
    def read(*result):
        with xlsxwriter.Workbook(tmp_path / "day.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["time", "p_mw"])
            sheet.write(1, 0, "2026-06-01 00:00")
            sheet.write_formula(1, 1, "=1+1", None, *result)
        return read_setpoints(tmp_path / "day.xlsx").iloc[0]

    assert read(2) == 2
    with pytest.raises(InputError, match="formula without"):
        read()


def with_units(units):
    header, rest = text().split("\n", 1)
    return f"{header}\n{units}\n{rest}"


@pytest.mark.parametrize("units", [",MW,MW,MW", "yyyy-mm-dd hh:mm,[MW],(mw),in MW", "Unit,MW,,MW"])
def test_a_row_of_units_is_skipped(net, write, tmp_path, units):
    assert_expected(read_profiles(write(with_units(units)), net))
    rows = [line.split(",") for line in with_units(units).splitlines()]
    assert_expected(read_profiles(workbook(tmp_path / "day.xlsx", Day=rows), net))


@pytest.mark.parametrize("unit", ["kW", "[W]", "mW", "MWh", "Mvar", "%", "1000"])
def test_another_unit_is_refused_by_name(net, write, unit):
    message = f"line 2, column 'sgen.PV.max_p_mw': the row of units says {unit!r}, but max_p_mw is"
    with pytest.raises(InputError, match=re.escape(message)):
        read_profiles(write(with_units(f",MW,MW,{unit}")), net)


def test_each_quantity_has_its_own_unit(write):
    net = fresh(pp.create_empty_network)
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    pp.create_load(net, 0, 1.0)
    content = ",time,load.0.q_mvar,ext_grid.0.vm_pu,Note\n,,MVAr,p.u.,text\n0,0,0.5,1.02,\n"
    assert read_profiles(write(content), net)["ext_grid", "vm_pu"].to_numpy().tolist() == [[1.02]]
    with pytest.raises(InputError, match="says 'MW', but q_mvar is in Mvar"):
        read_profiles(write(content.replace("MVAr", "MW")), net)


def test_units_in_a_setpoint_file(write, caplog):
    assert read_setpoints(write("time,p_mw,price\nUTC,MW,EUR\n0,2,80\n")).to_dict() == {0: 2.0}
    assert "'UTC' is not read" in caplog.text
    with pytest.raises(InputError, match="no rows follow"):
        read_setpoints(write("time,p_mw\n,MW\n"))
    with pytest.raises(InputError, match="line 2, column 'p_mw': 'MW' is not a finite"):
        read_setpoints(write("time,p_mw\n0,MW\n1,2\n"))


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("time;Farm;pv", "'Farm', 'pv' are not of the expected form.*write 'sgen.pv.p_mw'"),
        ("time;3;7", "'3', '7' are not of the expected form"),
        ("Wann;Last;Wind", "'Last', 'Wind' are not.*'time' is missing"),
        ("time;load.3.p_mw;PV", "column 'PV'.*write 'sgen.PV.p_mw'"),
    ],
)
def test_a_header_in_another_form_is_shown_the_right_one(net, write, tmp_path, header, words):
    content = f"Forecast, draft\n{header}\n2026-06-01 12:00;1;2\n"
    rows = [line.split(";") for line in content.splitlines()]
    for path in write(content), workbook(tmp_path / "day.xlsx", Day=rows):
        with pytest.raises(InputError, match=f"line 2.*{words}") as refusal:
            read_profiles(path, net)
        assert "'load.3.p_mw'" in str(refusal.value) and "no header" not in str(refusal.value)


def test_a_file_of_values_alone_has_no_header(write):
    with pytest.raises(InputError, match=r"has no header.*'p_mw'"):
        read_setpoints(write("2026-06-01 12:00,1\n2026-06-01 13:00,2\n"))


@pytest.mark.parametrize("unit", ["-", "p.u.", "1"])
def test_a_scaling_column(net, write, monkeypatch, unit):
    monkeypatch.setitem(VARYING, "load", ("p_mw", "scaling"))
    content = f"time,load.3.p_mw,load.3.scaling\n,MW,{unit}\n0,2,0.5\n"
    assert read_profiles(write(content), net)["load", "scaling"].to_dict() == {3: {0: 0.5}}
    with pytest.raises(InputError, match="says '%', but scaling is in"):
        read_profiles(write(content.replace(f"MW,{unit}", "MW,%")), net)
