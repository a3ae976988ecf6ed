from pathlib import Path

import pandas as pd
import pytest

import pandapower_flexagg as fa
from pandapower_flexagg.cli.arguments import build_parser
from pandapower_flexagg.cli.keywords import model_options
from pandapower_flexagg.cli.series import with_files_read
from tests.batch.samples import site, sun
from tests.cli.conftest import snapshot

pytestmark = pytest.mark.usefixtures("quick_nets")
DAY = "net.json --profiles sun.csv"


def options(command):
    keywords, _ = model_options(build_parser().parse_args([*command.split(), "--out", "o"]))
    return with_files_read(keywords, pd.RangeIndex(1))


def test_from_prices_to_a_proven_request(flexagg):
    """Paid to import in the last hour, the schedule curtails the roof. That is reserve down."""
    pd.read_csv("sun.csv")[["time"]].assign(price=[9, 9, -9]).to_csv("prices.csv", index=False)
    assert flexagg(f"schedule {DAY} --prices prices.csv --out plan")[::2] == (0, "")
    roof = pd.read_csv("plan/schedule.csv")["sgen.0.p_mw"].tolist()
    assert roof == pytest.approx([0.5, 0, 0], abs=1e-3)
    assert "Validation: ok" in flexagg("validate plan")[1]
    assert options("aggregate net.json --baseline plan")["baseline"].tolist() == pytest.approx(
        [0.5, 1, 1], abs=0.02
    )

    offer = f"offer {DAY} --baseline plan --activation-hours up=1,down=1"
    assert flexagg(f"{offer} --out offer")[::2] == (0, "")
    band = pd.read_csv("offer/band.csv")
    assert [*band.up_mw, *band.down_mw] == pytest.approx([0.5, 0, 0, 0, 0, 2], abs=0.02)
    band.assign(p_mw=band.p_base_mw - band.down_mw).to_csv("request.csv", index=False)
    assert flexagg("dispatch offer --setpoints request.csv --out day")[::2] == (0, "")
    assert pd.read_csv("day/dispatch.csv")["sgen.0.p_mw"][2] == pytest.approx(2, abs=0.02)
    assert "Validation: ok" in flexagg("validate day")[1]

    assert "cannot split" in flexagg(f"{offer} --split-days --out days")[2]
    assert "is an input" in flexagg("offer plan --out plan")[2]


def test_flags_become_keywords():
    assert options("offer n --block 4h --symmetric --activation-hours 1.5 --weights 1,2") == {
        "block": "4h",
        "symmetric": True,
        "activation_hours": 1.5,
        "weights": [1, 2],
    }
    given = options("offer n --block 4 --activation-hours down=1,up=2")
    assert (given["block"], given["activation_hours"]) == (4, {"up": 2, "down": 1})
    assert options("schedule n --prices -5 20")["prices"] == [-5, 20]


def test_capacity_prices_in_either_form(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("w.csv").write_text("Time;Down;Up\n0;1,5;2,5\n")
    assert options("offer n --weights w.csv")["weights"].loc[0].to_dict() == {
        "up": 2.5,
        "down": 1.5,
    }
    Path("w.csv").write_text("time,weight\n0,3\n")
    assert options("offer n --weights w.csv")["weights"].tolist() == [3]


def test_a_band_is_no_baseline(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fa.aggregate(site(), sun(1), network="dc").save("flex.json")
    with pytest.raises(fa.InputError, match="holds a band"):
        options("offer n --baseline flex.json")


@pytest.mark.parametrize(
    ("flags", "content", "words"),
    [
        ("offer --baseline x", "time,p_mw\n0,1\n", "not a saved schedule"),
        ("offer --baseline schedule", "", "leave the flag out"),
        ("offer --baseline .", "", "holds no schedule.json"),
        ("offer --weights x", "time,up\n0,1\n", "both 'up' and 'down'"),
        ("offer --weights x", "time,up,down,weight\n0,1,1,1\n", "either 'weight'"),
        ("offer --weights x", "time,DE,AT\n0,1,2\n", "--column"),
        ("offer --weights x", "time,up,down\n0,1,much\n", "line 2"),
        ("offer --activation-hours up=1", "", "up=2,down=1"),
        ("offer --block soon --activation-hours 0", "", "--block 'soon'"),
        ("schedule --prices x", "time,area\n0,DE\n", "'price'"),
        ("schedule --capacity-hours 2", "", "needs --controllable storage"),
        ("schedule --controllable load", "", "load=0.2"),
        ("schedule --controllable line", "", "sgen"),
    ],
)
def test_errors_take_one_line_and_change_nothing(flexagg, flags, content, words):
    Path("x").write_text(content)
    before = snapshot()
    status, text, errors = flexagg(f"{flags} --out o net.json")
    assert (status, text, errors.count("\n")) == (2, "", 1)
    assert words in errors and "unexpected" not in errors
    assert snapshot() == before
