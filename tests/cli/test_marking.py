from argparse import Namespace
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pandapower_flexagg as fa
from pandapower_flexagg.cli import marking
from tests.batch.samples import site

pytestmark = pytest.mark.usefixtures("quick_files")
MARK = "--controllable sgen storage"
NAN = float("nan")


def stock(*storages):
    """Nothing is marked. The roof gives 1 MW, and its inverter could give more."""
    net = site()
    net.sgen = net.sgen.drop(columns="controllable").assign(
        p_mw=2.0, q_mvar=0.2, scaling=0.5, sn_mva=3.0
    )
    for columns in storages:
        pp.create_storage(net, 0, **{"p_mw": -0.3, "max_e_mwh": NAN} | columns)
    return net


@pytest.fixture
def marked(monkeypatch):
    def mark(net, hours=None, soc=None):
        monkeypatch.setattr(marking, "read_net", lambda path: net)
        flags = Namespace(
            controllable=MARK.split()[1:], capacity_hours=hours, initial_soc_percent=soc
        )
        return marking.read_marked_net(Path("net.json"), flags)

    return mark


def test_later_commands_find_the_marks_or_ask_for_them(flexagg):
    simbench = {"sn_mva": 0.4, "max_e_mwh": 0.6, "soc_percent": 0, "min_p_mw": -0.4, "max_p_mw": 0}
    pp.to_json(stock(simbench), "net.json")
    before = Path("net.json").read_bytes()
    status, text, errors = flexagg(f"offer net.json {MARK} --out offer")
    assert (status, errors) == (0, "") and "storage 0: starts half full" in text
    band = pd.read_csv("offer/band.csv")
    assert band.iloc[0, -3:].tolist() == pytest.approx([0, 1 + 0.3, 0.3], abs=1e-4)
    band.assign(p_mw=band.p_max_mw).to_csv("request.csv", index=False)
    assert flexagg("dispatch offer --setpoints request.csv --out day")[::2] == (0, "")
    assert pd.read_csv("day/dispatch.csv")["sgen.0.q_mvar"][0] == pytest.approx(0.1)
    assert flexagg(f"validate net.json day {MARK}")[::2] == (0, "")
    assert f"repeat {MARK}" in flexagg("validate net.json day")[2]
    assert Path("net.json").read_bytes() == before


def test_only_what_is_missing_is_assumed(marked):
    storages = [
        ({"sn_mva": 1}, [0, -1, 1, 2, 50]),
        ({"max_e_mwh": 3, "min_e_mwh": 1.5, "sn_mva": 1e9}, [0, -1.5, 1.5, 3, 75]),
        ({"min_p_mw": -2, "soc_percent": 0}, [0, -2, 2, 4, 0]),
        ({"min_p_mw": -6, "max_p_mw": 0, "sn_mva": 2, "soc_percent": 80}, [0, -6, 0, 4, 80]),
        ({"min_p_mw": -1, "max_p_mw": 1, "controllable": True}, [-0.3, -1, 1, 2, 50]),
    ]
    net = marked(stock(*(given for given, _ in storages), {"in_service": False}), hours=2)
    columns = ["p_mw", "min_p_mw", "max_p_mw", "max_e_mwh", "soc_percent"]
    assert net.storage[columns][:5].to_numpy().tolist() == [row for _, row in storages]
    assert net.storage.controllable.tolist() == [True] * 5 + [False]
    once = net.storage.copy()
    assert marked(net, hours=2).storage.equals(once)
    assert marked(net, soc=90).storage.soc_percent[:5].tolist() == [90] * 5


def test_what_cannot_be_derived_is_named(marked):
    with pytest.raises(fa.InputError, match="--capacity-hours") as raised:
        marked(stock({}, {"sn_mva": 1}, {"max_e_mwh": 1, "min_p_mw": 0}))
    found = [(*fault.indices, fault.column) for fault in raised.value.faults]
    assert found == [(0, "max_e_mwh"), (1, "max_e_mwh"), (2, "sn_mva")]


def test_profiles_that_marking_turns_against_their_owner(marked, caplog):
    net = marked(stock({"sn_mva": 1}, {"sn_mva": 1}), hours=2)
    profiles = {
        ("sgen", "q_mvar"): pd.DataFrame({0: [0.2, 0.4]}),
        ("storage", "q_mvar"): pd.DataFrame({0: [0.0, 0.0]}),
        ("storage", "p_mw"): pd.DataFrame({0: [-1.0, 1.0], 1: [-1.0, 0.0]}),
    }
    marking.warn_about_profiles(net, profiles, ["sgen", "storage"])
    assert [line.split(":")[0] for line in caplog.messages] == ["sgen 0", "storage 1"]
