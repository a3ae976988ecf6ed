"""Net files that are old, hold other people's classes, or are not what they claim."""

import json
import sys
from pathlib import Path

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData

from pandapower_flexagg import InputError, load
from pandapower_flexagg.cli.nets import read_net

BAND = "--network dc --out band"
OWN_CLASSES = """
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData
class Heater(Controller): pass
class Meter(DFData): pass
"""


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    (tmp_path / "own_classes.py").write_text(OWN_CLASSES)
    monkeypatch.syspath_prepend(tmp_path)
    yield "own_classes"
    sys.modules.pop("own_classes", None)


@pytest.mark.parametrize("name", ["in.json", "in.xlsx"])
def test_own_classes_pass_through_without_being_imported(flexagg, own_module, name):
    net = pp.from_json("net.json")
    type("Heater", (Controller,), {"__module__": own_module})(net).target = (21.5, "°C")
    meter = type("Meter", (DFData,), {"__module__": own_module})(pd.DataFrame({"a": [0.25]}))
    ConstControl(net, "load", "p_mw", 0, "a", meter)
    (pp.to_json if name.endswith("json") else pp.to_excel)(net, name)

    status, _, errors = flexagg(f"aggregate {name} {BAND}")
    assert status == 0 and "controller, index 0" in errors
    assert own_module not in sys.modules

    heater, feeder = pp.from_json("band/net.json").controller["object"]
    assert (type(heater).__name__, heater.target) == ("Heater", (21.5, "°C"))
    assert type(feeder.data_source).__name__ == "Meter"
    assert feeder.data_source.df["a"].tolist() == [0.25]


def test_own_classes_reach_the_folders_of_many_jobs(flexagg):
    net = pp.from_json("net.json")
    type("Heater", (Controller,), {"__module__": "not_installed"})(net)
    pp.to_json(net, "net.json")
    command = f"aggregate net.json --profiles sun.csv --split-days --workers 1 {BAND}"
    assert flexagg(command)[0] == 0
    assert "not_installed" in Path("band/2026-06-01/net.json").read_text()


def edit_json(**members):
    document = json.loads(Path("net.json").read_text())
    document["_object"] |= members
    Path("net.json").write_text(json.dumps(document))


@pytest.mark.parametrize(
    ("module", "name"), [("pathlib", "Path"), ("builtins", "open"), ("numpy", "load")]
)
def test_a_net_cannot_call_a_function(flexagg, module, name):
    edit_json(extra={"_module": module, "_class": name, "_object": "sun.csv"})
    status, _, errors = flexagg(f"aggregate net.json {BAND}")
    assert status == 2 and f"{module}.{name}" in errors


@pytest.mark.parametrize("inside_a_table", [False, True])
def test_a_deeply_nested_net_is_refused(flexagg, inside_a_table):
    deep = "[" * 200 + "]" * 200
    table = {"_module": "pandas", "_class": "DataFrame", "_object": deep}
    edit_json(extra=table if inside_a_table else json.loads(deep))
    with pytest.raises(InputError, match="limit of 100 levels of nesting"):
        read_net(Path("net.json"))


@pytest.fixture
def book(flexagg):
    net = pp.from_json("net.json")
    net.sgen["p_mw"] = 0.5
    Controller(net, in_service=False)
    pp.to_excel(net, "net.xlsx")
    return openpyxl.load_workbook("net.xlsx")


def assert_band(flexagg, book):
    book.save("net.xlsx")
    status, _, errors = flexagg(f"aggregate net.xlsx {BAND}")
    assert status == 0, errors
    assert load("band/flex.json").band.iloc[0].tolist() == pytest.approx([0.5, 1], abs=1e-6)
    return errors


def test_the_geodata_sheets_of_pandapower_2_are_skipped(flexagg, book):
    for name, headings in ("bus_geodata", ["x", "y"]), ("line_geodata", ["x0", "y0"]):
        book.create_sheet(name).append([None, *headings])
        book[name].append([0, 8.4, 49.0])
    assert "skipped the old sheet 'bus_geodata'" in assert_band(flexagg, book)


def test_parameters_that_run_downwards(flexagg, book):
    pairs = list(book["parameters"].iter_cols(min_col=2, values_only=True))
    del book["parameters"]
    sheet = book.create_sheet("parameters")
    for row in [(None, "parameter"), *pairs]:
        sheet.append(row)
    assert_band(flexagg, book)


def test_a_cell_in_the_far_corner_costs_nothing(flexagg, book):
    book.create_sheet("notes")["XFD1048576"] = "end"
    assert_band(flexagg, book)


def test_scattered_cells_are_refused(book):
    sheet = book.create_sheet("notes")
    for place in range(1, 500):
        sheet.cell(place, place, 1)
    book.save("net.xlsx")
    with pytest.raises(InputError, match="'notes' has a few cells scattered"):
        read_net(Path("net.xlsx"))


def test_an_object_too_long_for_excel_is_named(book):
    book["controller"]["B2"] = '{"_object": "' + "0" * 40_000
    book.save("net.xlsx")
    with pytest.raises(InputError, match=r"'controller'.*cut off.*to_json"):
        read_net(Path("net.xlsx"))
