"""What a message tells the user to do works as it is printed."""

import re
import shlex
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pandapower_flexagg as fa
from tests.batch.samples import DC, site

pytestmark = pytest.mark.usefixtures("quick_files")
OFFER = "offer net.json --network dc --out o"


def printed(pattern, message):
    """The last flag of this form, as a shell would pass it on."""
    return " ".join(shlex.split(re.findall(pattern, message)[-1]))


def reserve(folder="o"):
    return pd.read_csv(f"{folder}/band.csv")[["up_mw", "down_mw"]].round(6).to_numpy().tolist()


def unmarked():
    net = site()
    net.sgen["controllable"] = False
    return net


def test_summing_ext_grids(flexagg):
    net = site()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    net.sgen = net.sgen.assign(bus=1, p_mw=2.0)
    pp.to_json(net, "net.json")
    flag = printed(r"--ext-grid [\[\]\d, ]+", flexagg(OFFER)[2])
    assert flexagg(f"{OFFER} {flag}")[::2] == (0, "")
    assert reserve() == [[2, 0]]


@pytest.mark.parametrize("first_try", ["", "--controllable load"])
def test_marking_loads(flexagg, first_try):
    pp.to_json(unmarked(), "net.json")
    flag = printed(r"--controllable [a-z ]*load=[\d.]*\d", flexagg(f"{OFFER} {first_try}")[2])
    assert flexagg(f"{OFFER} {flag}")[0] == 0
    assert reserve() == [[0.2, 0.2]]


def test_loads_move_by_a_share_of_their_profile(flexagg):
    net = unmarked()
    net.load["scaling"] = 0.5
    pp.create_load(net, 0, 1.0, min_p_mw=0.99)
    pp.to_json(net, "net.json")
    Path("load.csv").write_text("time,load.0.p_mw\n2026-06-01 00:00,4\n2026-06-01 01:00,8\n")
    day = "--profiles load.csv --network dc"
    assert flexagg(f"offer net.json {day} --controllable load=10% --out o")[::2] == (0, "")
    assert reserve() == [[0.3, 0.21], [0.5, 0.41]]
    assert flexagg(f"offer o {day} --out again")[::2] == (0, "")
    assert reserve("again") == reserve()
    assert flexagg(f"offer o {day} --controllable load=0.2 --out wider")[::2] == (0, "")
    assert reserve("wider") == [[0.6, 0.41], [1.0, 0.81]]

    band = pd.read_csv("o/band.csv")
    band.assign(p_mw=band.p_max_mw).to_csv("request.csv", index=False)
    dispatch = "dispatch net.json o --setpoints request.csv --out day"
    flag = printed(r"repeat (--controllable \S+)", flexagg(dispatch)[2])
    assert flexagg(f"{dispatch} {flag}")[::2] == (0, "")
    assert pd.read_csv("day/dispatch.csv")["load.0.p_mw"].tolist() == pytest.approx([2.2, 4.4])


@pytest.mark.parametrize(
    ("content", "pattern", "value"),
    [
        ("time,w\n2026-06-01 20:00Z,3", r"--timezone '\S+'", 7.5),
        ("time,w\n01/06/2026 00:00,3", r"--dayfirst", 7.5),
        ("time;w\n2026-06-01 00:00;3,000", r"--decimal ','", 7.5),
        ("time,DE,FR\n2026-06-01 00:00,1,2", r"--column", 5),
    ],
)
def test_flags_for_the_form_of_a_file(flexagg, content, pattern, value):
    Path("w.csv").write_text(f"{content}\n")
    command = f"{OFFER} --profiles sun.csv --weights w.csv"
    flag = printed(pattern, flexagg(command)[2]).replace("--column", "--column FR")
    assert flexagg(f"{command} {flag}")[::2] == (0, "")
    assert fa.load("o/flex.json").value == pytest.approx(value)


def test_choosing_a_sheet_of_one_of_two_workbooks(flexagg):
    sun = pd.read_csv("sun.csv")
    sun.to_excel("sun.xlsx", index=False)
    with pd.ExcelWriter("w.xlsx") as book:
        for name, weight in (("old", 1), ("new", 2)):
            sun[["time"]].assign(weight=weight).to_excel(book, sheet_name=name, index=False)
    command = f"{OFFER} --profiles sun.xlsx --weights w.xlsx"
    assert "Choose one with --sheet" in flexagg(command)[2]
    assert flexagg(f"{command} --sheet new")[0] == 0
    assert fa.load("o/flex.json").value == pytest.approx(5)


def test_the_length_of_a_single_period(flexagg):
    Path("sun.csv").write_text("time,sgen.0.p_mw\n2026-06-01 12:00,2\n")
    command = f"{OFFER} --profiles sun.csv"
    assert "write it as a range, or pass --step-hours" in flexagg(command)[2]
    assert flexagg(f"{command} --step-hours 0.25")[::2] == (0, "")
    Path("sun.csv").write_text("time,sgen.0.p_mw\n2026-06-01 12:00 - 12:15,2\n")
    assert flexagg(command)[::2] == (0, "")
    assert reserve() == [[2, 0]]


def test_messages_name_no_python_keywords(flexagg):
    errors = flexagg("aggregate net.json --profiles sun.csv --baseline 9 9 9 --out o")[2]
    assert "--baseline" in errors and "`" not in errors


@pytest.mark.parametrize("table", ["sgen", "storage", "load", "gen"])
def test_adding_costs(table):
    net = unmarked()
    limits = {"min_p_mw": 0, "max_p_mw": 1, "controllable": True}
    more = {"max_e_mwh": 2, "soc_percent": 50} if table == "storage" else {}
    getattr(pp, f"create_{table}")(net, 0, p_mw=0.5, **limits, **more)
    with pytest.raises(fa.InputError) as refusal:
        fa.cost_curves(net, fa.offer(net, **DC))
    eval(re.search(r"pp\.create_poly_costs\(.*\)", str(refusal.value))[0], {"pp": pp, "net": net})
    assert fa.cost_curves(net, fa.offer(net, **DC))["eur_per_mwh"].abs().min() == pytest.approx(80)


def test_the_area_of_a_net_with_two_ext_grids():
    net = site()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    net.sgen = net.sgen.assign(p_mw=2.0, min_q_mvar=-1.0, max_q_mvar=1.0)
    with pytest.raises(fa.InputError) as refusal:
        fa.pq_area(net)
    call = re.search(r"fa\.pq_area\(.*\)", str(refusal.value))[0]
    assert isinstance(eval(call, {"fa": fa, "net": net}), fa.PQArea)
