"""Inverter curves, outages and phases on the command line."""

from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pandapower_flexagg as fa
from tests.inverters.nets import plant
from tests.outages.test_outages import LINES, ring
from tests.validation.test_three_phase import street

pytestmark = pytest.mark.usefixtures("quick_files")
CURVES = {
    "Q(U)": "--q-of-u 0.93:0.33,0.97:0,1.02:0,1.06:-0.33",
    "cos phi(P)": "--cos-phi-of-p 0.5:1,1:-0.9",
}


@pytest.mark.parametrize(("settings", "has_controller"), [("Q(U)", True), ("cos phi(P)", False)])
def test_a_stated_curve_holds_from_the_offer_to_its_proof(flexagg, settings, has_controller):
    net = plant(settings)
    expected = fa.offer(net).band
    net.controller = net.controller.iloc[: int(has_controller)]
    Path("net.json").write_text(pp.to_json(net))
    if has_controller:
        assert "state it with --q-of-u" in flexagg("offer net.json --out lost")[2]
    assert flexagg(f"offer net.json {CURVES[settings]} --out offer")[::2] == (0, "")
    band = pd.read_csv("offer/band.csv")
    assert band.p_base_mw[0] == pytest.approx(expected.p_base_mw[0], abs=1e-4)
    band.assign(p_mw=band.p_min_mw).to_csv("request.csv", index=False)
    assert flexagg("dispatch offer --setpoints request.csv --out day")[::2] == (0, "")
    assert flexagg("validate day")[::2] == (0, "")


@pytest.mark.parametrize(
    "flags", ["--q-of-u 1.05:0,1:0.3", "--q-of-u 230:0,250:-1", "--contingencies 1,2"]
)
def test_words_that_are_not_understood(flexagg, flags):
    status, _, errors = flexagg(f"offer net.json {flags} --out offer")
    assert status == 2
    assert flags.split()[0] in errors


def test_outages(flexagg):
    net = ring()
    pp.create_load(net, 2, 5.0, controllable=True, min_p_mw=0.0, max_p_mw=8.0)
    Path("net.json").write_text(pp.to_json(net))
    assert flexagg("offer net.json --contingencies line=0-1,2 --out offer")[::2] == (0, "")
    expected = fa.offer(net, contingencies=LINES).band.p_max_mw[0]
    assert pd.read_csv("offer/band.csv").p_max_mw[0] == pytest.approx(expected, abs=1e-4)
    flexagg("schedule net.json --out plan")
    assert flexagg("validate plan")[0] == 0
    status, output, _ = flexagg("validate plan --contingencies line=2")
    assert status == 1
    assert "without line 2" in output


def test_phases(flexagg):
    Path("net.json").write_text(pp.to_json(street((0.0, 0.03, 0.0))))
    assert "flexagg validate with --three-phase" in flexagg("offer net.json --out offer")[1]
    status, output, _ = flexagg("validate offer --sequences 2 --three-phase")
    assert status == 1
    assert "on phase b" in output
