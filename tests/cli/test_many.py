from pathlib import Path

import pandas as pd
import pytest

from tests.batch.samples import cluster

pytestmark = pytest.mark.usefixtures("quick_nets")
DAYS = "aggregate net.json --profiles sun.csv --split-days --network dc --out year"


def summary(column):
    return pd.read_csv("year/summary.csv", index_col="job")[column].to_dict()


def test_days_on_a_local_worker_and_a_restart(flexagg):
    assert flexagg(f"{DAYS} --workers 1")[::2] == (0, "")
    assert summary("value") == pytest.approx({"2026-06-01": 0.5, "2026-06-02": 2})
    assert flexagg(DAYS)[0] == 0
    assert set(summary("status").values()) == {"skipped"}
    Path("request.csv").write_text("time,p_mw\n2026-06-02 00:00,-0.5\n")
    assert flexagg("dispatch year/2026-06-02 --setpoints request.csv --out day")[0] == 0
    assert pd.read_csv("day/dispatch.csv")["sgen.0.p_mw"][0] == pytest.approx(1.5)


def test_only_changed_and_damaged_days_run_again(flexagg, threads):
    flexagg(DAYS)
    Path("sun.csv").write_text(Path("sun.csv").read_text().replace(",2\n", ",3\n"))
    flexagg(DAYS)
    assert list(summary("status").values()) == ["skipped", "done"]
    assert pd.read_csv("year/2026-06-02/band.csv").p_min_mw[0] == pytest.approx(-2)
    Path("year/2026-06-01/band.csv").write_text("time")
    Path("year/2026-06-02/band.png").unlink()
    flexagg(DAYS)
    assert list(summary("status").values()) == ["done", "done"]


def test_a_weights_file_is_split_with_the_days(flexagg, threads):
    pd.read_csv("sun.csv")[["time"]].assign(weight=[4, 1, 10]).to_csv("w.csv", index=False)
    flexagg(f"{DAYS} --weights w.csv")
    assert list(summary("value").values()) == pytest.approx([2, 20])


def test_offers_by_day_with_split_prices_and_a_restart(flexagg, threads):
    prices = pd.read_csv("sun.csv")[["time"]].assign(up=[4, 1, 10], down=99)
    prices.to_csv("w.csv", index=False)
    command = f"{DAYS.replace('aggregate', 'offer')} --weights w.csv"
    for status in ("done", "skipped"):
        assert flexagg(command)[::2] == (0, "")
        assert set(summary("status").values()) == {status}
        assert list(summary("value").values()) == pytest.approx([4 * 0.5, 10 * 2], abs=1e-4)


def test_days_follow_the_local_clock(flexagg, threads):
    times = pd.date_range("2026-10-24 22:00", "2026-10-26 01:00", freq="h", tz="Europe/Berlin")
    pd.DataFrame({"time": times, "sgen.0.p_mw": 1}).to_csv("sun.csv", index=False)
    assert "midnight UTC" in flexagg(DAYS)[2]
    flexagg(f"{DAYS} --timezone Europe/Berlin")
    assert list(summary("value").values()) == pytest.approx([2, 25, 2])


def test_a_bad_file_loses_no_other_job(flexagg, threads):
    Path("=1+1.csv").write_text("nothing\n")
    status, _, errors = flexagg("aggregate net.json --profiles =1+1.csv sun.csv --out year")
    assert (status, errors.count("\n")) == (1, 1)
    assert summary("status") == {"'=1+1": "failed", "sun": "done"}
    assert summary("error")["'=1+1"].startswith("'=1+1.csv has no header")


def test_nets_of_the_same_name_get_their_own_folders(flexagg, threads):
    for folder in ("north", "south"):
        Path(folder).mkdir()
        Path(folder, "net.json").write_text(Path("net.json").read_text())
    nets = "aggregate north/net.json south/net.json --out year"
    assert flexagg(f"{nets} --profiles sun.csv")[0] == 0
    assert list(summary("folder").values()) == ["north_net_json", "south_net_json"]
    assert "do not pair" in flexagg(f"{nets} --profiles a b c")[2]
    assert "twice" in flexagg("aggregate net.json net.json --out year")[2]


def test_a_dask_scheduler(flexagg):
    with cluster(n_workers=1, processes=False) as local:
        assert flexagg(f"{DAYS} --scheduler {local.scheduler_address}")[0] == 0
        assert local.workers[0].state.executed_count == 2
    assert summary("value") == pytest.approx({"2026-06-01": 0.5, "2026-06-02": 2})
