"""Offers from pools of storages, against those from the whole program and against `runpp`."""

import logging

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pandapower_flexagg as fa
from benchmarks import scaling
from pandapower_flexagg.algorithms import pools
from tests.methods.checks import tune


@pytest.fixture
def case(monkeypatch):
    """Eight feeders with 48 unlike storages, in hours around noon; voltage limits bind."""
    tune(monkeypatch, large_controls=0, large_states=0, decompose_from=0)
    case = scaling.grid(storages=48, buses=24, periods=96)
    case.profiles = {key: table.iloc[24:72:4] for key, table in case.profiles.items()}
    return case


def pool_counts(caplog):
    return [record.args[0] for record in caplog.records if "pools:" in record.msg]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"activation_hours": 2},
        {"final_soc_percent": 10, "symmetric": True},
        {"windows": [("08:00", "11:00")], "final_soc_percent": "initial"},
        {"forecast_error": {"load": 0.05, "sgen": 0.1}},
        {"network": "lindistflow"},
    ],
    ids=["plain", "budget", "symmetric", "window", "error", "lindistflow"],
)
def test_a_pooled_offer_keeps_its_value_and_is_delivered(monkeypatch, caplog, case, options):
    options = options | {"block": "4h", "weights": np.ones(12)}
    monkeypatch.setattr(pools, "MOST_POOLS", 0.0)
    whole = fa.offer(case.net, case.profiles, **options)
    monkeypatch.setattr(pools, "MOST_POOLS", 1.0)
    with caplog.at_level(logging.DEBUG, pools.__name__):
        pooled = fa.offer(case.net, case.profiles, **options)
    assert 0 < pool_counts(caplog)[0] < 40
    assert pooled.value >= 0.99 * whole.value > 0
    if "network" not in options:
        report = fa.stress_test(case.net, pooled, sequences=2)
        assert report.ok, report.violations


def test_a_storage_that_holds_its_pool_back_is_split_off(caplog, case):
    """Two blocks of two hours; only the first pays. Slow storages would stop the fast ones."""
    net = case.net
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.5, 1.5
    net.sgen["controllable"] = False
    net.storage = net.storage.iloc[:0]
    power = np.tile([0.01, 0.1], 12)
    pp.create_storages(
        net, [0] * 24, 0.0, 0.2, soc_percent=50, controllable=True, min_p_mw=-power, max_p_mw=power
    )
    net.line["max_i_ka"] = 9.0
    with caplog.at_level(logging.DEBUG, pools.__name__):
        flex = fa.offer(net, case.profiles, block=2, weights=np.arange(12) < 2)
    assert pool_counts(caplog) == [1, 2]
    # For two hours, the slow ones give their power and the fast ones half of their 0.1 MWh.
    assert flex.band.down_mw.iloc[0] == pytest.approx(12 * 0.01 + 12 * 0.05, rel=0.01)


def test_a_large_schedule_moves_only_what_bears_on_the_broken_limit(case):
    net = case.net
    crowded = net.sgen.bus % 8 == 1
    case.profiles["sgen", "p_mw"] *= np.where(crowded, 4.0, 0.5)
    schedule = fa.schedule(net, case.profiles)
    assert fa.validate(net, schedule).ok
    curtailed = case.profiles["sgen", "p_mw"] - schedule.profiles["sgen", "p_mw"]
    assert curtailed.loc[:, crowded].sum().sum() > 1
    assert (curtailed.loc[:, ~crowded] == 0).all().all()
    assert (schedule.profiles["storage", "p_mw"].loc[:, net.storage.bus % 8 != 1] == 0).all().all()


@pytest.mark.parametrize("most_pools", [0.0, 1.0])
def test_reserve_that_pays_in_one_block_alone_is_not_lost_in_a_coarse_solve(
    monkeypatch, most_pools
):
    case = scaling.grid(storages=24, buses=24, periods=24)
    index = case.profiles["load", "p_mw"].index
    weights = pd.DataFrame({"up": 0.0, "down": (np.arange(24) >= 20) * 1.0}, index)
    fine = fa.offer(case.net, case.profiles, block="1h", weights=weights)
    tune(monkeypatch, large_controls=0, large_states=0, decompose_from=0)
    monkeypatch.setattr(pools, "MOST_POOLS", most_pools)
    coarse = fa.offer(case.net, case.profiles, block="1h", weights=weights)
    assert coarse.value >= 0.99 * fine.value > 0
