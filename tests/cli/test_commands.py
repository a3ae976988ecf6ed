import inspect
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest

import pandapower_flexagg as fa
from pandapower_flexagg.cli import outputs
from tests.cli.conftest import snapshot

pytestmark = pytest.mark.usefixtures("quick_nets")
AGGREGATE = "aggregate net.json --profiles sun.csv --out band"


def request_edge(edge):
    """Setpoints with the very text of band.csv."""
    band = pd.read_csv("band/band.csv", dtype=str)
    band.rename(columns={edge: "p_mw"}).to_csv("request.csv", index=False)


def test_the_demo_as_a_module(tmp_path):
    command = [sys.executable, "-m", "pandapower_flexagg", "demo", "--out", str(tmp_path)]
    run = subprocess.run(command, capture_output=True, text=True, cwd=Path(fa.__path__[0]).parent)
    assert (run.returncode, run.stderr) == (0, "")
    assert "Offer: " in run.stdout and "Validation: ok" in run.stdout
    assert (tmp_path / "flexagg-demo.png").read_bytes().startswith(b"\x89PNG")


def test_aggregate_writes_its_four_files(flexagg):
    status, _, errors = flexagg(f"{AGGREGATE} --network dc --baseline schedule --weights 1,2,3")
    assert (status, errors) == (0, "")
    assert sorted(path.name for path in Path("band").iterdir()) == sorted(outputs.BAND_FILES)
    band = pd.read_csv("band/band.csv", float_precision="round_trip")
    flex = fa.load("band/flex.json")
    assert list(band) == ["time", "p_min_mw", "p_max_mw", "p_base_mw", "up_mw", "down_mw"]
    assert band.time[0] == "2026-06-01T22:00:00"
    assert band.p_min_mw.tolist() == pytest.approx([0.5, 1, -1], abs=1e-6)
    assert np.array_equal(band.iloc[:, 1:], flex.band)
    assert flex.value == pytest.approx(0.5 + 3 * 2)
    table = pp.from_json("band/net.json").res_flex_band
    assert table.p_max_mw.tolist() == pytest.approx([1, 1, 1], abs=1e-6)


@pytest.mark.parametrize(
    ("edge", "zone", "dispatch", "validate"),
    [
        ("p_min_mw", "", "band --out day", "day"),
        ("p_max_mw", "--timezone Asia/Tokyo", "net.json band/flex.json --out day", "net.json day"),
        ("p_min_mw", "", "band/flex.json --out band", "band"),
    ],
)
def test_edges_from_band_csv_are_delivered(flexagg, edge, zone, dispatch, validate):
    flexagg(f"{AGGREGATE} {zone}")
    request_edge(edge)
    before = snapshot()
    assert flexagg(f"dispatch {dispatch} --setpoints request.csv")[::2] == (0, "")
    assert before.items() <= snapshot().items()
    sun = pd.read_csv(f"{dispatch.split()[-1]}/dispatch.csv")["sgen.0.p_mw"].tolist()
    assert sun == pytest.approx([0.5, 0, 2] if edge == "p_min_mw" else [0, 0, 0], abs=1e-3)
    status, text, errors = flexagg(f"validate {validate} --out check")
    assert (status, errors) == (0, "") and "Validation: ok" in text
    imported = pd.read_csv("check/validation.csv").import_mw.to_numpy()
    assert imported == pytest.approx(pd.read_csv("request.csv").p_mw.to_numpy(), abs=1e-4)


def test_a_lossless_band_fails_validation_and_the_stress_test(flexagg):
    flexagg(f"{AGGREGATE} --network dc")
    request_edge("p_max_mw")
    status, text, _ = flexagg("validate band --sequences 2 --out stress")
    assert status == 1 and "Stress test: FAILED" in text
    assert len(pd.read_csv("stress/validation.csv")) == 2
    flexagg("dispatch band --setpoints request.csv --out band")
    assert flexagg("validate band --out check")[0] == 1
    assert len(pd.read_csv("check/violations.csv")) == 3
    assert flexagg("validate band --tolerance-mw 0.05")[0] == 0
    flexagg(AGGREGATE)
    assert "follows another band" in flexagg("validate band")[2]


def test_setpoints_without_offsets_are_on_the_bands_clock(flexagg):
    flexagg(f"{AGGREGATE} --network dc --timezone Europe/Berlin")
    times = pd.read_csv("sun.csv")[["time"]]
    times.assign(p_mw=1).to_csv("request.csv", index=False)
    assert flexagg("dispatch band --setpoints request.csv --out day")[0] == 0
    assert pp.from_json("day/net.json").res_flex_sgen.time[0] == "2026-06-01T22:00:00+02:00"
    times.assign(p_mw=1.1).to_csv("request.csv", index=False)
    status, _, errors = flexagg("dispatch band --setpoints request.csv --out other")
    assert status == 2 and "above the band" in errors and not Path("other").exists()


def test_compare_the_papers_third_example_from_excel(flexagg):
    pp.to_excel(fa.examples.example3()[0], "net.xlsx")
    Path("p.csv").write_text("time;sgen.0.max_p_mw\n0;0\n1;2\n2;0\n")
    Path("w.csv").write_text("time;Weight\n0;2,0\n1;1,0\n2;2,0\n")
    status, _, errors = flexagg(
        "compare net.xlsx --profiles p.csv --step-hours 1 --weights w.csv --network dc "
        "--methods envelope,rectangular outer --out c"
    )
    assert (status, errors) == (0, "")
    values = pd.read_csv("c/comparison.csv", index_col="method").value.to_dict()
    assert values == pytest.approx({"envelope": 4, "rectangular": 5, "outer": 6}, abs=1e-4)


@pytest.mark.parametrize("no", [None, "False"])
def test_a_workbook_edited_by_hand(flexagg, no):
    net = pp.from_json("net.json")
    net.sgen["p_mw"] = 1.0
    net.sgen["min_p_mw"] = 0.25
    pp.create_sgen(net, 1, 0.5, controllable=False)
    pp.to_excel(net, "net.xlsx")
    book = openpyxl.load_workbook("net.xlsx")
    columns = {cells[0].value: cells for cells in book["sgen"].columns}
    columns["min_p_mw"][0].value = " Min_P_MW "
    columns["controllable"][2].value = no
    book["sgen"].insert_rows(3)
    book.save("net.xlsx")
    assert flexagg("aggregate net.xlsx --network dc --out band")[::2] == (0, "")
    assert fa.load("band/flex.json").band.iloc[0].tolist() == pytest.approx([-0.5, 0.25], abs=1e-6)


def test_help_names_every_keyword(flexagg):
    text = flexagg("aggregate --help")[1]
    for function in (fa.aggregate, fa.read_profiles):
        for name in list(inspect.signature(function).parameters)[2:]:
            assert f"--{name.replace('_', '-')}" in text
    for command in ("", "demo", "schedule", "offer", "dispatch", "validate", "backtest", "compare"):
        assert flexagg(f"{command} --help")[0] == 0


@pytest.mark.parametrize(
    ("command", "content", "words"),
    [
        ("aggregate gone.json --out o", b"", "Cannot read gone.json"),
        ("aggregate x --out o", b"", "not a pandapower net"),
        ("aggregate x --out o", b'{"a": 1}', "not a pandapower net"),
        ("aggregate x --out o", b"\x80\x04N.", "pickle"),
        ("aggregate x --out o", b"PK\x03\x04cut", "not an Excel workbook"),
        ("aggregate sun.csv --out o", b"", "not a pandapower net"),
        ("aggregate net.json --out .", b"", "net.json is an input"),
        ("aggregate net.json --out x/o", b"", "x is no folder"),
        ("aggregate net.json", b"", "required: --out"),
        ("aggregate net.json --out o --workers 0", b"", "--workers"),
        ("aggregate net.json --out o --baseline plan", b"", "--baseline plan"),
        ("aggregate net.json --out o --time-limit-s -1 --solver x", b"", "--time-limit-s -1"),
        ("aggregate net.json --out o --split-days", b"", "needs --profiles"),
        (f"{AGGREGATE} --timezone Mars", b"", "--timezone 'Mars'"),
        ("compare net.json --profiles x", b"time;load.0.p_mw\n0;1.234\n", "--decimal '.'"),
        ("compare net.json --profiles x", b"time,load.0.p_mw\n01/02/2026,1\n", "--no-dayfirst"),
        ("compare net.json --profiles x", b"time,load.0.p_mw\n0,1\n1,1\n", "--step-hours"),
        ("dispatch net.json --setpoints x --out o", b"", "Give flex.json"),
        ("validate .", b"", "holds no dispatch.json"),
        ("validate net.json x", b"{", "cut off"),
    ],
)
def test_errors_take_one_line_and_change_nothing(flexagg, command, content, words):
    Path("x").write_bytes(content)
    before = snapshot()
    status, text, errors = flexagg(command)
    assert (status, text, errors.count("\n")) == (2, "", 1)
    assert errors.startswith("flexagg: error: ") and words in errors and "unexpected" not in errors
    assert snapshot() == before


@pytest.mark.parametrize("earlier_run", [False, True])
def test_a_failed_write_leaves_no_file_changed(flexagg, monkeypatch, earlier_run):
    def full_disk(net):
        raise OSError(28, "No space left on device")

    if earlier_run:
        flexagg(f"{AGGREGATE} --network dc")
    before = snapshot()
    monkeypatch.setattr(pp, "to_json", full_disk)
    status, _, errors = flexagg(AGGREGATE)
    assert status == 2 and "No space left" in errors
    assert snapshot() == before


def test_warnings_take_one_line(flexagg):
    net = pp.from_json("net.json")
    net.sgen["controllable"] = False
    pp.to_json(net, "net.json")
    status, _, errors = flexagg("aggregate net.json --out band")
    assert (status, errors.count("\n")) == (0, 1)
    assert errors.startswith("flexagg: warning: Nothing is controllable")


def test_the_map_and_the_bottlenecks_come_with_a_flag(flexagg):
    study = "net.json --profiles sun.csv --network dc --map"
    assert flexagg(f"offer {study} --out offer")[0] == 0
    assert flexagg(f"schedule {study} --out day")[0] == 0
    for folder in ("offer", "day"):
        assert Path(folder, "grid.png").read_bytes().startswith(b"\x89PNG")
    expected = fa.bottlenecks(pp.from_json("offer/net.json"), fa.load("offer/flex.json"))
    assert list(pd.read_csv("offer/bottlenecks.csv")) == list(expected)
    status, _, errors = flexagg(f"offer {study} --split-days --out many")
    assert status == 2 and "--map is for one net" in errors
    assert not Path("many").exists()
