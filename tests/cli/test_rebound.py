"""Windows and their rebound on the command line."""

from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

from tests.batch.samples import site

pytestmark = pytest.mark.usefixtures("quick_files")
OFFER = "offer net.json --profiles sun.csv --network dc --final-soc-percent initial"


@pytest.fixture(autouse=True)
def _battery(flexagg):
    net = site()
    limits = {"min_p_mw": -1.0, "max_p_mw": 1.0, "controllable": True}
    pp.create_storage(net, 0, 0.0, max_e_mwh=2.0, soc_percent=50.0, **limits)
    Path("net.json").write_text(pp.to_json(net))


def test_from_a_window_to_a_proven_rebound(flexagg):
    pd.read_csv("sun.csv")[["time"]].assign(most=[0, 0.1, 0.2]).to_csv("most.csv", index=False)
    flags = "--windows down=2026-06-01T22:00/2026-06-01T23:00 --max-rebound-mw most.csv"
    assert flexagg(f"{OFFER} {flags} --out offer")[::2] == (0, "")
    band = pd.read_csv("offer/band.csv")
    assert band.down_mw.tolist() == pytest.approx([0.3, 0, 0], abs=1e-3)
    assert band.rebound_up_mw.tolist() == pytest.approx([0, 0.1, 0.2], abs=1e-3)

    band.assign(p_mw=band.p_min_mw).to_csv("request.csv", index=False)
    assert flexagg("dispatch offer --setpoints request.csv --out day")[::2] == (0, "")
    from_baseline = pd.read_csv("day/dispatch.csv").setpoint_mw - band.p_base_mw
    assert from_baseline.tolist() == pytest.approx([-0.3, 0.1, 0.2], abs=1e-3)
    assert "Validation: ok" in flexagg("validate day")[1]


@pytest.mark.usefixtures("threads")
@pytest.mark.parametrize("most_mw", ["0.1", "0,0.1,0.2"])
def test_each_day_has_its_own_rebound_and_is_done_once(flexagg, most_mw):
    command = f"{OFFER} --windows 22:00-23:00 --max-rebound-mw {most_mw} --split-days --out days"
    assert "2 done, 0 done before" in flexagg(command)[1]
    band = pd.read_csv("days/2026-06-01/band.csv")
    assert band.down_mw.tolist() == pytest.approx([0.1, 0], abs=1e-3)
    assert "0 done, 2 done before" in flexagg(command)[1]
