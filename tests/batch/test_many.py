import copy
import datetime as dt
import threading
from concurrent.futures import ThreadPoolExecutor

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData
from pandapower.toolbox import nets_equal

import pandapower_flexagg as fa
from pandapower_flexagg.batch.jobs import Job
from tests.batch.samples import DC, assert_bands, job, site, sun


class Recording(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(1)
        self.sizes = []
        self.futures = []

    def submit(self, fn, packed):
        self.sizes.append(len(packed))
        self.futures.append(super().submit(fn, packed))
        return self.futures[-1]


@pytest.fixture
def pool():
    with Recording() as executor:
        yield executor


def test_every_form_of_job_in_order(pool):
    jobs = [job(1), (site(), sun(2)), {"net": site(), "profiles": sun(3), **DC}, {"net": site()}]
    results = fa.aggregate_many(jobs, pool)
    assert_bands(results, [1, 2, 3, 0])
    assert [flex.network for flex in results] == ["dc", "ac", "dc", "ac"]
    assert fa.aggregate_many([], pool) == []


def test_failures_keep_their_place_and_are_logged_in_a_line(pool, caplog):
    tight = site()
    tight.ext_grid["max_p_mw"] = -5.0
    jobs = {
        "form": 7,
        "good": job(1),
        "keyword": (site(), sun(1), {"netwrk": "dc"}),
        "faults": (site(), sun(1), {"network": "x", "method": "y"}),
        "unsendable": (site(), sun(1), {"solver": threading.Lock()}),
        "no band": (tight, sun(1), DC),
    }
    results = fa.aggregate_many(jobs, pool)
    assert list(results) == list(jobs)
    assert_bands([results.pop("good")], [1])
    assert [type(error) for error in results.values()] == [fa.InputError] * 4 + [fa.InfeasibleError]
    assert len(results["faults"].faults) == 2
    assert len(results["no band"].violations)
    assert sorted(line.split(" failed")[0] for line in caplog.messages) == sorted(
        f"Job {name}" for name in results
    )
    assert not any("\n" in line for line in caplog.messages)


def test_the_callers_net_is_unchanged_and_may_change_between_jobs(pool):
    net = site()
    before = copy.deepcopy(net)

    def jobs():
        for p_mw in (1.0, 2.0, 3.0, 0.0):
            net.sgen["p_mw"] = p_mw
            yield net, None, DC

    assert_bands(fa.aggregate_many(jobs(), pool), [1, 2, 3, 0])
    assert net.keys() == before.keys()
    assert nets_equal(net, before)


def test_a_generator_is_read_only_a_little_ahead(pool):
    waiting = []

    def jobs():
        for _ in range(8):
            waiting.append(sum(not future.done() for future in pool.futures))
            yield one

    one = job(1)
    assert_bands(fa.aggregate_many(jobs(), pool), [1] * 8)
    assert max(waiting) <= 1


def test_year_tables_stay_at_home(pool):
    heavy = site()
    year = pd.DataFrame({"a": range(35136)}, dtype=float)
    heavy["profiles"] = {"load": year}
    ConstControl(heavy, "load", "p_mw", 0, "a", DFData(year))
    with pytest.warns(UserWarning, match="no profile holds its values"):
        assert_bands(fa.aggregate_many([job(1), (heavy, sun(1), DC)], pool), [1, 1])
    assert pool.sizes[1] < pool.sizes[0] + 5000
    assert "profiles" in heavy and len(heavy.controller) == 1
    assert len(heavy.controller.object[0].data_source.df) == len(year)


def test_a_restart_skips_what_is_done(pool, tmp_path):
    def cut_off():
        yield from (job(1), job(2))
        raise OSError("the forecast server is gone")

    with pytest.raises(OSError, match="forecast"):
        fa.aggregate_many(cut_off(), pool, out=tmp_path / "new")
    assert_bands([fa.load(tmp_path / "new" / "1.flex.json")], [2])
    results = fa.aggregate_many(map(job, (1, 2, 3)), pool, out=tmp_path / "new")
    assert_bands(results, [1, 2, 3])
    assert len(pool.futures) == 3


CHANGES = {
    "profile": lambda net, profiles, options, file: profiles.update(sun(1 + 1e-12)),
    "times": lambda net, profiles, options, file: profiles.update(
        {key: frame.shift(freq="1D") for key, frame in profiles.items()}
    ),
    "table": lambda net, profiles, options, file: net.load.update({"p_mw": [1 + 1e-12]}),
    "element": lambda net, profiles, options, file: pp.create_load(net, 0, 0.0),
    "setting": lambda net, profiles, options, file: pp.set_user_pf_options(net, trafo_model="pi"),
    "option": lambda net, profiles, options, file: options.update(weights=[1, 2]),
    "cut off": lambda net, profiles, options, file: file.write_bytes(file.read_bytes()[:-40]),
    "other band": lambda net, profiles, options, file: fa.aggregate(site(), **DC).save(file),
}


@pytest.mark.parametrize("change", CHANGES)
def test_stale_and_damaged_files_are_not_reused(pool, tmp_path, change):
    net = site()
    profiles = sun(1)
    options = dict(DC)
    fa.aggregate_many([(net, profiles, options)], pool, out=tmp_path)
    CHANGES[change](net, profiles, options, tmp_path / "0.flex.json")
    for _ in range(2):
        assert_bands(fa.aggregate_many([(net, profiles, options)], pool, out=tmp_path), [1])
        assert len(pool.futures) == 2


def test_results_and_the_order_of_columns_do_not_make_a_file_stale(pool, tmp_path):
    net, profiles, _ = one = job(1)
    fa.aggregate_many([one], pool, out=tmp_path)
    fa.aggregate(net, profiles, **DC)
    net["load"] = net.load.iloc[:, ::-1]
    fa.aggregate_many([(net, profiles, DC | {"method": "rectangular"})], pool, out=tmp_path)
    assert len(pool.futures) == 1


def test_fingerprints_are_those_of_the_first_release(monkeypatch):
    """Otherwise every stored band is computed again, as it should be only for a new version."""
    monkeypatch.setattr("pandapower_flexagg.batch.fingerprints.__version__", "0.1.0")
    net = pp.pandapowerNet({"bus": pd.DataFrame({"vn_kv": [20.0]}), "f_hz": 50.0})
    index = pd.date_range("2026-06-01", periods=2, freq="h", unit="ns")
    profiles = {("load", "p_mw"): pd.DataFrame({0: [1.0, 0.4]}, index)}
    assert Job.of((net, profiles, {"network": "dc"})).fingerprint().startswith("1af713c9da60c098")


def test_a_callable_objective_is_never_reused(pool, tmp_path):
    options = DC | {"objective": lambda low, high: (high - low).sum()}
    for _ in range(2):
        assert_bands(fa.aggregate_many([(site(), sun(1), options)], pool, out=tmp_path), [1])
    assert len(pool.futures) == 2


def test_any_names_get_their_own_files_inside_the_folder(pool, tmp_path):
    names = ["../up", str(tmp_path / "x"), "a/b", "a_b", "A_B", "", "..", "ü" * 300, 1, "1"]
    names += ["nul", dt.date(2026, 6, 1), ("grid", 3)]
    jobs = {name: job(p_mw) for p_mw, name in enumerate(names)}
    for _ in range(2):
        results = fa.aggregate_many(jobs, pool, out=tmp_path / "out")
        assert_bands(results.values(), range(len(names)))
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {path.parent for path in files} == {tmp_path / "out"}
    assert len({path.name.casefold() for path in files}) == len(pool.futures) == len(names)
    assert (tmp_path / "out" / "2026-06-01.flex.json").exists()


def test_a_band_that_cannot_be_saved_is_still_returned(pool, tmp_path, caplog):
    (tmp_path / "0.flex.json").mkdir()
    assert_bands(fa.aggregate_many([job(1)], pool, out=tmp_path), [1])
    assert "not saved" in caplog.text


def test_progress(pool, capsys):
    fa.aggregate_many([job(1)], pool, progress=True)
    assert "Jobs" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"jobs": 3}, "iterable"),
        ({"jobs": job(1)}, "in place of a job"),
        ({"jobs": {"net": site()}}, "in place of a job"),
        ({"jobs": [], "workers": 0}, "workers=0"),
        ({"jobs": [], "executor": 4}, "as workers"),
        ({"jobs": [], "out": __file__}, "output folder"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(fa.InputError, match=words):
        fa.aggregate_many(**arguments)
