import pandas as pd
import pytest

from pandapower_flexagg import InputError, read_profiles
from tests.batch.samples import site
from tests.files.test_profile_files import workbook

COLUMNS = {
    "storage.Tank.min_e_kwh": ("kWh", "1,5", ("storage", "min_e_mwh"), 0.0015),
    "storage.Tank.max_e_mwh": ("[MWh]", "2", ("storage", "max_e_mwh"), 2),
    "storage.0.Drain_kW": ("kW", "30", ("storage", "drain_mw"), 0.03),
    "storage.0.cop": ("-", "3,2", ("storage", "cop"), 3.2),
    "load.Mill.q_kvar": ("kvar", "4", ("load", "q_mvar"), 0.004),
    "trafo.0.tap_pos": ("steps", "-2", ("trafo", "tap_pos"), -2),
    "trafo3w.Tank.tap_pos": ("", "1", ("trafo3w", "tap_pos"), 1),
}
UNITS, CELLS, KEYS, VALUES = zip(*COLUMNS.values(), strict=True)
ROWS = [["time", *COLUMNS], ["", *UNITS], ["01.06.2026 12:00", *CELLS]]


@pytest.fixture(scope="module")
def net():
    net = site()
    net["storage"] = net["trafo"] = net["trafo3w"] = pd.DataFrame({"name": ["Tank"]})
    return net


def csv(path, rows):
    path.write_text("".join(";".join(row) + "\n" for row in rows))
    return path


@pytest.mark.parametrize("rows", [ROWS, ROWS[::2]], ids=["units", "no units"])
def test_energies_and_taps_in_either_unit(net, tmp_path, rows):
    for path in csv(tmp_path / "day.csv", rows), workbook(tmp_path / "day.xlsx", Day=rows):
        found = {key: frame[0].item() for key, frame in read_profiles(path, net).items()}
        assert found == pytest.approx(dict(zip(KEYS, VALUES, strict=True)))


@pytest.mark.parametrize(
    ("heading", "unit", "words"),
    [
        ("storage.0.max_e_mwh", "kWh", "write max_e_kwh in the heading"),
        ("storage.0.max_e_mwh", "mWh", "is in MWh"),
        ("storage.0.min_e_kwh", "MWh", "is in kWh"),
        ("storage.0.drain_kw", "MW", "is in kW"),
        ("storage.0.cop", "%", "is in p.u."),
        ("storage.0.Max E (MWh)", "kWh", "write max_e_kwh in the heading"),
        ("trafo.0.tap_pos", "kV", "is in steps"),
    ],
)
def test_a_unit_against_its_heading_is_refused(net, tmp_path, heading, unit, words):
    with pytest.raises(InputError, match=f"line 2.*{words}"):
        read_profiles(csv(tmp_path / "day.csv", [["time", heading], ["", unit], ["0", "1"]]), net)


def test_one_quantity_in_both_units_is_refused(net, tmp_path):
    rows = [["time", "load.0.p_mw", "load.0.p_kw"], ["0", "1", "1000"]]
    with pytest.raises(InputError, match="already given"):
        read_profiles(csv(tmp_path / "day.csv", rows), net)


@pytest.mark.parametrize("quantity", ["p_kw", "P kW", "P (kW)", "p [kW]"])
def test_a_heading_in_words_above_a_dash_for_its_unit(net, tmp_path, quantity):
    path = csv(tmp_path / "day.csv", [["time", f"load.0.{quantity}"], ["-", "-"], ["0", "45"]])
    assert read_profiles(path, net)["load", "p_mw"][0].tolist() == [0.045]


def test_no_part_of_a_heading_is_dropped(net, tmp_path):
    rows = [["time", "load.0.p_mw", "load.0.scaling [%]"], ["0", "1", "80"]]
    with pytest.raises(InputError, match="cannot have a profile"):
        read_profiles(csv(tmp_path / "day.csv", rows), net)
