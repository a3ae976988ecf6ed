"""Vehicles and tap controllers, from the files that go in to those that come out."""

from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from pandapower_flexagg.adapter.tables.tap_control import read_tap_control
from pandapower_flexagg.cli.nets import read_net
from tests.batch.samples import regulated_site

DAY = "net.json --profiles sun.csv --vehicles ev.csv"
SESSIONS = """Car park
bus;arrival;departure;energy_kwh;max_p_kw
1;01.06.2026 22:00;02.06.2026 01:00;15;11
1;05.06.2026 22:00;06.06.2026 01:00;15;11
1;02.06.2026 00:00;02.06.2026 00:30;2,5;11
"""

pytestmark = pytest.mark.usefixtures("quick_files")


def test_vehicles_last_from_schedule_to_validation(flexagg):
    Path("ev.csv").write_text(SESSIONS)
    assert "2 of 3 sessions" in flexagg(f"schedule {DAY} --out plan")[1]
    offer = "offer plan --profiles sun.csv --vehicles ev.csv --baseline plan --out o"
    assert flexagg(offer)[::2] == (0, "")
    pd.read_csv("o/band.csv").rename(columns={"p_base_mw": "p_mw"}).to_csv("ask.csv", index=False)
    assert flexagg("dispatch o --setpoints ask.csv --out day")[0] == 0
    assert flexagg("validate day")[0] == 0
    kw = 1000 * pd.read_csv("day/dispatch.csv").filter(regex=r"storage.*\.p_mw").to_numpy()
    assert kw.T.ravel() == pytest.approx([11, 4, 0, 0, 0, 2.5], abs=0.01)
    assert "repeat --vehicles" in flexagg("schedule plan --profiles sun.csv --out x")[2]


def test_each_day_gets_its_share_of_a_stay(flexagg, threads):
    Path("ev.csv").write_text(SESSIONS)
    assert flexagg(f"offer {DAY} --network dc --split-days --out o")[::2] == (0, "")
    first, second = (read_net(Path(f"o/2026-06-0{day}")).storage for day in (1, 2))
    assert (1000 * first.max_e_mwh).tolist() == pytest.approx([10])
    assert (1000 * second.max_e_mwh).tolist() == pytest.approx([5, 2.5])
    assert second.name.tolist() == ["vehicle 3", "vehicle 5"]


def test_a_faulty_session_is_named_by_its_line(flexagg):
    Path("ev.csv").write_text(SESSIONS.replace("2,5", "25"))
    status, _, error = flexagg(f"offer {DAY} --out o")
    assert (status, Path("o").exists()) == (2, False)
    assert "ev.csv, line 5, column 'energy_kwh': is more than the charger can give" in error
    assert "needs --profiles" in flexagg("offer net.json --vehicles ev.csv --out o")[2]


def test_a_session_file_is_judged_by_its_rows_in_the_periods_and_in_its_own_words(flexagg):
    elsewhere = "99;01.06.2025 22:00;01.06.2025 23:00;n/a;\n1;09.06.2026 22:00;open;1;11\n"
    Path("ev.csv").write_text(SESSIONS.replace("2,5", "5,55") + elsewhere)
    status, output, warning = flexagg(f"schedule {DAY} --network dc --out plan")
    assert status == 0 and "2 of 5 sessions" in output
    assert "line 5, column 'energy_kwh'" in warning and "at most 0.05 kWh" in warning
    Path("ev.csv").write_text(SESSIONS.replace("2,5", "25"))
    error = flexagg(f"schedule {DAY} --out other")[2]
    assert "11 kW for 0.5 h give 5.5 kWh, not 25; raise 'max_p_kw' to 50.0" in error
    assert "_mw" not in error


@pytest.mark.parametrize("arrival", ["22:00-23:00", "00:00-01:00", "22:00 - 01.06.2026 23:00"])
def test_a_range_in_a_session_file_is_not_silently_an_offset(flexagg, arrival):
    Path("ev.csv").write_text(SESSIONS.replace("01.06.2026 22:00", f"01.06.2026 {arrival}"))
    error = flexagg(f"schedule {DAY} --network dc --timezone Europe/Oslo --out plan")[2]
    assert "ev.csv, line 3, column 'arrival'" in error


def test_tap_positions_reach_the_dispatch(flexagg, threads):
    net = regulated_site()
    pp.to_json(net, "net.json")
    assert flexagg("offer net.json --profiles sun.csv --split-days --out o")[::2] == (0, "")
    band = pd.read_csv("o/2026-06-01/band.csv")
    band.assign(p_mw=band.p_base_mw).to_csv("ask.csv", index=False)
    assert flexagg("dispatch o/2026-06-01 --setpoints ask.csv --out day")[::2] == (0, "")
    pp.runpp(net, run_control=True, numba=False)
    assert pd.read_csv("day/dispatch.csv")["trafo.0.tap_pos"][1] == net.trafo.tap_pos[0] != 0
    assert isinstance(read_net(Path("day")).controller.object[0], DiscreteTapControl)


def test_tap_controllers_survive_a_workbook(tmp_path):
    net = regulated_site()
    ContinuousTapControl(net, 0, 1.02, tol=0.0)
    pp.to_excel(net, tmp_path / "net.xlsx")
    found = read_tap_control(read_net(tmp_path / "net.xlsx"))
    assert found[["vm_low", "vm_high"]].to_numpy().tolist() == [[0.99, 1.01], [1.02, 1.02]]
