"""Files that are too large or too deep are refused, and empty cells take no memory."""

import hashlib
import json
import tracemalloc
import zipfile
from contextlib import contextmanager

import openpyxl
import pytest

import pandapower_flexagg as fa
from pandapower_flexagg.batch.store import saved_band
from pandapower_flexagg.files import file_limits as limits
from pandapower_flexagg.files.documents import VERSION
from tests.batch.samples import site
from tests.results.samples import make_flex

ROWS = [["time", "p_mw"], *([step, 0.5] for step in range(30))]
SHEET = "xl/worksheets/sheet1.xml"


@contextmanager
def at_most_megabytes(limit):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit * limits.MB
    finally:
        tracemalloc.stop()


def table(path, rows):
    if path.suffix == ".csv":
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    else:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    return path


def document(path, content):
    checksum = hashlib.sha256(content.encode()).hexdigest()
    head = {"format": "pandapower-flexagg", "version": VERSION, "kind": "band", "sha256": checksum}
    path.write_text(f'{json.dumps(head)[:-1]}, "content": {content}}}')
    return path


@pytest.mark.parametrize("read", [fa.read_setpoints, fa.load])
def test_a_huge_file_is_not_read(tmp_path, read):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(limits.MAX_JSON_BYTES + 1)
    with at_most_megabytes(1), pytest.raises(fa.InputError, match=r"limit of [\d,]+ bytes"):
        read(tmp_path / "huge")


def test_too_many_rows_are_counted_and_not_kept(tmp_path):
    (tmp_path / "p.csv").write_text("time,p_mw\n" + "1,0.5\n" * limits.MAX_LINES)
    with at_most_megabytes(30), pytest.raises(fa.InputError, match=r"2,000,000 lines\. Split"):
        fa.read_setpoints(tmp_path / "p.csv")


@pytest.mark.parametrize(
    ("name", "limit", "what"),
    [
        *((name, "MAX_ROWS", "rows") for name in ("p.csv", "p.xlsx")),
        *((name, "MAX_LINES", "lines") for name in ("p.csv", "p.xlsx")),
        *((name, "MAX_CELLS", "filled cells") for name in ("p.csv", "p.xlsx")),
        ("p.csv", "MAX_COLUMNS", "columns"),
        ("p.csv", "MAX_ROW_CHARACTERS", "characters in a row"),
        ("p.xlsx", "MAX_UNPACKED_BYTES", "bytes when unpacked"),
        ("p.xlsx", "MAX_NODES", "texts, styles"),
    ],
)
def test_each_limit_of_a_table(tmp_path, monkeypatch, name, limit, what):
    path = table(tmp_path / name, ROWS)
    assert len(fa.read_setpoints(path)) == 30
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(fa.InputError, match=f"limit of 1 {what}"):
        fa.read_setpoints(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<sheetData>", b"<a>" * 200 + b"</a>" * 200 + b"<sheetData>", "levels of nesting"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "XML entities"),
        (b"</sheetData>", b"<row>", "damaged"),
    ],
    ids=["deep", "entities", "broken"],
)
def test_a_workbook_with_odd_xml(tmp_path, old, new, message):
    with (
        zipfile.ZipFile(table(tmp_path / "plain.xlsx", ROWS)) as plain,
        zipfile.ZipFile(tmp_path / "odd.xlsx", "w") as odd,
    ):
        for name in plain.namelist():
            part = plain.read(name)
            odd.writestr(name, part.replace(old, new) if name == SHEET else part)
    with pytest.raises(fa.InputError, match=message):
        fa.read_setpoints(tmp_path / "odd.xlsx")


def test_far_cells_in_a_workbook_take_no_memory(tmp_path):
    rows = [{1: step, 16_384: 0.5} for step in range(1000)]
    path = table(tmp_path / "p.xlsx", [{1: "time", 16_384: "p_mw"}, *rows])
    with at_most_megabytes(10):
        assert fa.read_setpoints(path).tolist() == [0.5] * 1000


def test_empty_columns_take_no_memory(tmp_path):
    header = ["time", "load.0.p_mw", *(f"note {number}" for number in range(2000))]
    path = table(tmp_path / "p.xlsx", [header, *([n, 1] for n in range(2000))])
    net = site()
    with at_most_megabytes(15):
        assert fa.read_profiles(path, net)["load", "p_mw"].shape == (2000, 1)


def test_a_very_wide_file_with_semicolons(tmp_path):
    notes = ";".join(f"remark number {number}" for number in range(9000))
    (tmp_path / "p.csv").write_text(f"time;p_mw;{notes}\n0;0,5;{notes}\n")
    assert fa.read_setpoints(tmp_path / "p.csv").tolist() == [0.5]


@pytest.mark.parametrize("depth", [101, 600, 100_000])
@pytest.mark.parametrize(("opening", "closing"), [("[", "]"), ('{"\\\\":', "}")])
def test_deep_json_is_refused(tmp_path, depth, opening, closing):
    path = document(tmp_path / "flex.json", opening * depth + "0" + closing * depth)
    with pytest.raises(fa.InputError, match="limit of 100 levels of nesting"):
        fa.load(path)
    assert saved_band(path, "fingerprint") is None


def test_brackets_in_texts_are_no_nesting(tmp_path):
    notes = ("\\", '"' + "[{" * 700_000, "]")
    make_flex(notes=notes).save(tmp_path / "x.json")
    assert fa.load(tmp_path / "x.json").notes == notes


@pytest.mark.parametrize(
    "value",
    [
        {"$type": "array", "dtype": "U99999999", "shape": [1], "values": ["a"]},
        {"$type": "range_index", "name": None, "start": 0, "step": 1, "stop": 10**12},
    ],
)
def test_a_few_bytes_cannot_stand_for_a_vast_value(tmp_path, value):
    path = document(tmp_path / "flex.json", json.dumps({"a": value}, separators=(",", ":")))
    with at_most_megabytes(5), pytest.raises(fa.InputError, match=r"damaged \(ValueError"):
        fa.load(path)


def test_what_could_not_be_read_is_not_saved(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_JSON_VALUES", 10)
    with pytest.raises(fa.InputError, match=r"limit of 10 values\. Split the horizon"):
        make_flex().save(tmp_path / "x.json")
    assert not list(tmp_path.iterdir())
