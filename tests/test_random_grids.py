"""A few seeds of `benchmarks.random_grids`, and proof that its judge sees planted faults."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pandapower_flexagg as fa
from benchmarks.random_grids import calls
from benchmarks.random_grids.device_checks import energy_faults
from benchmarks.random_grids.generator import build
from benchmarks.random_grids.judge import Judge
from benchmarks.random_grids.power_flow import PowerFlow
from benchmarks.random_grids.verdicts import Finding, Verdict

SEEDS = (1, 2, 4, 11, 14, 23, 38, 39, 51, 52, 70, 75, 114, 302)
SCHEDULE_SEED = 11  # one period, in which a voltage and the import bind
VEHICLE_SEED = 5
REBOUND_SEED = 1  # requests bring the rebound up to its column
OFFER_SEED = 9  # low voltage, where 2 kW are a miss

outcome_of = cache(calls.run)
case_of = cache(build)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_miss_false_refusal_or_raw_exception(seed):
    outcome = outcome_of(seed)
    assert not outcome.verdict.failed, f"{outcome} See benchmarks.random_grids --show {seed}."


def test_the_seeds_mix_features_and_binding_limits():
    outcomes = [outcome_of(seed) for seed in SEEDS]
    assert set().union(*(each.features for each in outcomes)) >= {
        *("low voltage", "medium voltage", "radial", "meshed", "parallel transformers", "trafo3w"),
        *("tap profile", "discrete tap control", "continuous tap control", "gen"),
        *("battery", "curtailable sgen", "flexible load", "vehicle", "heat pump"),
        *("small error", "large error", "error as frames", "costs", "negative prices"),
        *("schedule", "offer", "aggregate", "pq_area", "baseline from schedule"),
        *("offer(block)", "offer(activation_hours)", "offer(weights)", "aggregate(objective)"),
        *("offer(windows)", "two windows", "windows per direction", "offer(max_rebound_mw)"),
        *("Q(U)", "cos phi(P)", "fixed cos phi", "contingencies"),
    }
    assert set().union(*(each.binding for each in outcomes)) >= {
        *("bus min_vm_pu", "bus max_vm_pu", "line max_loading_percent"),
        *("trafo max_loading_percent", "ext_grid min_q_mvar", "ext_grid max_q_mvar"),
        *("ext_grid min_p_mw", "ext_grid max_p_mw", "offer rebound_up_mw"),
    }


def test_a_seed_gives_the_same_case_again():
    first = case_of(SCHEDULE_SEED)
    again = build(SCHEDULE_SEED)
    assert pp.toolbox.nets_equal(first.net, again.net)
    for key, frame in first.profiles.items():
        pd.testing.assert_frame_equal(frame, again.profiles[key])


@pytest.mark.parametrize("seed", [14, 19], ids=["gen", "trafo3w"])
def test_the_reused_power_flow_equals_a_fresh_one(seed):
    case = case_of(seed)
    power_flow = PowerFlow(case)
    for factor, position in ((1.0, 0.0), (0.5, 2.0), (0.8, 2.0)):
        powers = {key: factor * values[0] for key, values in case.witness.powers.items()}
        net = copy.deepcopy(case.net)
        for (table, column), values in powers.items():
            net[table][column] = values
        net[case.tap_table]["tap_pos"] = position
        pp.runpp(net, numba=False)
        flow = power_flow.solve(0, powers, net[case.tap_table].tap_pos.to_numpy())
        for limit, values in flow.values.items():
            np.testing.assert_allclose(values, net[f"res_{limit.table}"][limit.result], atol=1e-6)


def test_a_schedule_for_looser_limits_is_a_miss():
    case = case_of(SCHEDULE_SEED)
    loose = copy.deepcopy(case.net)
    loose.bus["max_vm_pu"] += 0.0005
    loose.ext_grid["max_p_mw"] += 0.01
    schedule = fa.schedule(loose, case.profiles, **case.options)
    with pytest.raises(Finding, match="against max_"):
        Judge(case).check_schedule(schedule, "schedule")


def test_a_vehicle_that_leaves_without_its_energy_is_a_miss():
    case = case_of(VEHICLE_SEED)
    powers = case.tables_plan().powers
    no_final_charge = np.zeros(len(case.stores))
    assert not list(energy_faults(case, powers, no_final_charge))
    powers["storage", "p_mw"][:, case.net.storage.type == "vehicle"] *= 0.99
    faults = list(energy_faults(case, powers, no_final_charge))
    assert faults
    assert all(fault.startswith("vehicle") for fault in faults)


def test_a_request_that_is_not_met_is_a_miss(monkeypatch):
    step = fa.Dispatcher.step

    def step_short(self, p_mw, **keywords):
        return step(self, p_mw - 0.002, **keywords)

    monkeypatch.setattr(fa.Dispatcher, "step", step_short)
    assert calls.run(OFFER_SEED).verdict is Verdict.MISS


def test_a_rebound_beyond_its_column_is_a_miss(monkeypatch):
    offer = fa.offer

    def understate(*arguments, **keywords):
        flex = offer(*arguments, **keywords)
        flex.band["rebound_up_mw"] *= 0.5
        return flex

    monkeypatch.setattr(fa, "offer", understate)
    outcome = calls.run(REBOUND_SEED)
    assert outcome.verdict is Verdict.MISS
    assert "against rebound_up_mw" in outcome.text


def test_a_rebound_without_a_request_is_a_miss():
    judge = Judge(case_of(REBOUND_SEED))
    band = pd.DataFrame({"rebound_up_mw": [1.0]})
    judge.check_rebound(band, 0, rebound_mw=0.1, where="offer", tap_losses_mw=0.1)
    with pytest.raises(Finding, match="without any request"):
        judge.check_rebound(band, 0, rebound_mw=0.1, where="offer", tap_losses_mw=0.0)


@pytest.mark.parametrize(
    ("error", "verdict"),
    [
        (fa.InfeasibleError("No schedule."), Verdict.FALSE_REFUSAL),
        (fa.SolverError("No answer."), Verdict.RAW_EXCEPTION),
        (ValueError("No shape."), Verdict.RAW_EXCEPTION),
    ],
)
def test_an_error_despite_a_witness_fails_the_seed(monkeypatch, error, verdict):
    def refuse(*_, **__):
        raise error

    monkeypatch.setattr(fa, "schedule", refuse)
    monkeypatch.setattr(calls, "build", case_of)
    assert calls.run(SCHEDULE_SEED).verdict is verdict
