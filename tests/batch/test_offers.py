import datetime as dt
import inspect
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from distributed import Client

import pandapower_flexagg as fa
from pandapower_flexagg.batch.jobs import Job
from tests.batch.samples import DC, cluster, job, site, sun

BARE = pp.pandapowerNet({"bus": pd.DataFrame({"vn_kv": [20.0]}), "f_hz": 50.0})


def fingerprint(using=fa.offer, **options):
    return Job.of((BARE, None, options), using).fingerprint()


def reserves(results):
    """The roof runs at full power, so all of that can be curtailed."""
    return [flex.band.up_mw.iloc[0] for flex in results]


def test_offers_are_stored_and_resumed_apart_from_bands(tmp_path):
    baseline = fa.schedule(site(), sun(2), **DC)
    jobs = [job(1), (site(), sun(2), DC | {"baseline": baseline, "block": dt.timedelta(hours=2)})]
    with ThreadPoolExecutor(1) as pool:
        fa.aggregate_many(jobs[:1], pool, out=tmp_path)
        first = fa.aggregate_many(jobs, pool, using=fa.offer, out=tmp_path)
    again = fa.aggregate_many(jobs, pool, using=fa.offer, out=tmp_path)  # the pool takes no more
    assert reserves(first + again) == pytest.approx([1, 2, 1, 2], abs=1e-5)
    assert again[1].baseline.setpoints_mw.tolist() == pytest.approx([-1, -1])


@pytest.mark.parametrize(
    "moment",
    [
        lambda hour: f"{hour}:00",
        dt.time,
        lambda hour: pd.Timestamp(2026, 6, 1, hour, tz="Europe/Berlin"),
        lambda hour: np.datetime64(f"2026-06-01T0{hour}:00"),
    ],
    ids=["text", "time", "Timestamp", "datetime64"],
)
def test_a_rerun_skips_an_offer_with_the_same_windows(moment, tmp_path):
    window = (moment(0), moment(1))
    jobs = [(site(), sun(2), DC | {"windows": {"up": [window]}, "max_rebound_mw": 0.1})]
    with ThreadPoolExecutor(1) as pool:
        fa.aggregate_many(jobs, pool, using=fa.offer, out=tmp_path)
    (again,) = fa.aggregate_many(jobs, pool, using=fa.offer, out=tmp_path)  # the pool takes no more
    assert again.band.up_mw.tolist() == pytest.approx([2, 0], abs=1e-5)
    others = [window, (moment(0), moment(2)), {"up": [window]}, {"down": [window]}]
    assert len({None, *(fingerprint(windows=each) for each in others)}) == 5


def test_offers_on_dask():
    with cluster(n_workers=1, processes=False) as local, Client(local) as client:
        results = fa.aggregate_many([job(1), job(3)], client, using=fa.offer)
    assert reserves(results) == pytest.approx([1, 3], abs=1e-5)


def test_options_are_those_of_the_chosen_call():
    (error,) = fa.aggregate_many([(site(), None, {"method": "outer"})], using=fa.offer)
    assert "method is no keyword of offer" in str(error)
    (error,) = fa.aggregate_many([(site(), None, {"block": "4h"})])
    assert "using=fa.offer" in str(error)


@pytest.mark.parametrize("using", ["offer", None, fa.schedule, partial(fa.offer, block="4h")])
def test_other_calls_are_refused_before_anything_is_written(using, tmp_path):
    with pytest.raises(fa.InputError, match=r"fa\.aggregate or fa\.offer"):
        fa.aggregate_many([job(1)], using=using, out=tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_every_change_of_an_option_changes_the_fingerprint():
    plan = fa.schedule(site(), sun(2), **DC)
    curtailed = plan.profiles | {("sgen", "p_mw"): plan.profiles["sgen", "p_mw"] - 1e-12}
    prices = pd.DataFrame({"up": [1.0, 2.0], "down": [3.0, 4.0]})
    values = {
        "baseline": [plan, replace(plan, profiles=curtailed)],
        "weights": [prices, prices + 1e-12, prices.set_axis(["down", "up"], axis=1)],
        "activation_hours": [1, {"up": 1, "down": 2}, {"up": 2, "down": 1}],
        "block": [4, "4h", dt.timedelta(hours=2), np.timedelta64(4, "ns"), pd.offsets.Hour(3)],
        "symmetric": [True, 0],
    }
    found = [fingerprint(**{name: value}) for name in values for value in values[name]]
    found += [fingerprint(), fingerprint(fa.aggregate), fingerprint(fa.aggregate, baseline=plan)]
    assert None not in found and len(set(found)) == len(found)
    assert fingerprint(baseline=fa.schedule(site(), sun(2), **DC)) == found[0]
    assert fingerprint(final_soc_percent={0: 1, 1: 2}, symmetric=False) == fingerprint(
        final_soc_percent={1: 2, 0: 1}
    )


@pytest.mark.parametrize("using", [fa.aggregate, fa.offer])
def test_a_new_keyword_counts_only_when_it_is_set(using, monkeypatch):
    before = fingerprint(using)
    signature = inspect.signature(using)
    new = inspect.Parameter("later", inspect.Parameter.KEYWORD_ONLY, default=None)
    grown = signature.replace(parameters=[*signature.parameters.values(), new])
    monkeypatch.setattr(using, "__signature__", grown, raising=False)
    assert fingerprint(using) == fingerprint(using, later=None) == before
    ranges = [{"load": (pd.DataFrame([0.0]), pd.DataFrame([high]))} for high in (1.0, 2.0)]
    assert len({None, before, *(fingerprint(using, later=each) for each in ranges)}) == 4


def test_a_dict_keeps_the_fingerprint_of_the_first_release(monkeypatch):
    monkeypatch.setattr("pandapower_flexagg.batch.fingerprints.__version__", "0.1.0")
    options = {"final_soc_percent": {1: 20.0, 0: "initial"}, "weights": [1, 2]}
    assert fingerprint(fa.aggregate, **options).startswith("4f76300aa175a5c6")
