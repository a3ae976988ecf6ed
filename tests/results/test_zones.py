"""Times keep their instant and their clock, whichever library made the zone."""

import datetime as dt
import importlib.resources
from zoneinfo import ZoneInfo

import dateutil.tz
import pandas as pd
import pytest

import pandapower_flexagg as fa
from pandapower_flexagg.files.codec import decode, encode
from tests.batch.samples import site
from tests.results.samples import make_flex


def unnamed_berlin():
    with importlib.resources.files("tzdata").joinpath("zoneinfo/Europe/Berlin").open("rb") as file:
        return ZoneInfo.from_file(file)


ZONES = {
    "pandas": "Europe/Berlin",
    "zoneinfo": ZoneInfo("Europe/Berlin"),
    "zoneinfo without a key": unnamed_berlin(),
    "dateutil offset": dateutil.tz.tzoffset("ACST", 34200),
    "dateutil UTC": dateutil.tz.tzutc(),
    "the machine's": dateutil.tz.tzlocal(),
    "the machine's file": dateutil.tz.gettz(),
    "offset": dt.timezone(-dt.timedelta(hours=3, minutes=30)),
    "UTC": dt.UTC,
}


def clock(index):
    return [time.isoformat() for time in index]


@pytest.mark.parametrize("start", ["2026-07-01", "2026-10-24 23:00", "2045-10-28 23:00"])
@pytest.mark.parametrize("zone", ZONES)
def test_a_saved_band_keeps_its_clock(tmp_path, zone, start):
    index = pd.date_range(start, periods=4, freq="h", tz="UTC").tz_convert(ZONES[zone])
    make_flex(index).save(tmp_path / "flex.json")
    assert clock(fa.load(tmp_path / "flex.json").band.index) == clock(index)


@pytest.mark.parametrize(
    "zone", [dateutil.tz.gettz("Europe/Berlin"), dateutil.tz.tzstr("CET-1CEST,M3.5.0,M10.5.0/3")]
)
def test_profiles_in_a_dateutil_zone(tmp_path, zone):
    instants = pd.date_range("2026-10-25 00:00", periods=2, freq="h", tz="UTC")
    profiles = {("sgen", "p_mw"): pd.DataFrame({0: 1.0}, instants.tz_convert(zone))}
    fa.aggregate(site(), profiles, network="dc").save(tmp_path / "flex.json")
    times = clock(fa.load(tmp_path / "flex.json").band.index)
    assert times == ["2026-10-25T02:00:00+02:00", "2026-10-25T02:00:00+01:00"]


@pytest.mark.parametrize(
    ("saved", "first"),
    [
        ("posix/Europe/Berlin", "2026-07-01T02:00:00+02:00"),
        ("C:\\Python\\zoneinfo\\Europe\\Berlin", "2026-07-01T02:00:00+02:00"),
        ("/etc/localtime", "2026-07-01T00:00:00+00:00"),
        ("zoneinfo:Mars/Olympus", "2026-07-01T00:00:00+00:00"),
    ],
)
def test_a_zone_from_another_machine_loads(saved, first, caplog):
    data = encode(pd.DatetimeIndex(["2026-07-01"], tz="UTC")) | {"zone": saved}
    assert clock(decode(data)) == [first]
    assert ("given in UTC" in caplog.text) == first.endswith("+00:00")


@pytest.mark.parametrize("written", ["2045-07-01 0{}:00", "2045-07-01T0{}:00+02:00"])
def test_summer_time_goes_on_after_2037(tmp_path, written):
    rows = "".join(f"{written.format(hour)},{hour + 1}\n" for hour in range(3))
    (tmp_path / "sun.csv").write_text(f"time,sgen.Roof.p_mw\n{rows}")
    net = site()
    profiles = fa.read_profiles(tmp_path / "sun.csv", net, timezone="Europe/Berlin")
    fa.aggregate(net, profiles, network="dc").save(tmp_path / "flex.json")
    flex = fa.load(tmp_path / "flex.json")
    assert clock(flex.band.index) == [f"2045-07-01T0{hour}:00:00+02:00" for hour in range(3)]
    fa.disaggregate(net, flex, flex.band["p_min_mw"]).apply(net, "2045-07-01 01:00")
    assert net.sgen.p_mw[0] == pytest.approx(2, abs=1e-6)
