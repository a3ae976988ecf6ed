"""A baseline chosen together with its reserve: prices, commitments and whole bids."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

import pandapower_flexagg as fa
from benchmarks.cases import build
from tests.methods.checks import tune
from tests.nets import assert_valid, branch_off, busbar, frame, storage
from tests.offers.nets import battery, congested, powers, requested
from tests.offers.test_large_cases import DECOMPOSED, LEAST_SHARE


def profit(flex):
    """For periods of an hour."""
    return flex.value - flex.baseline.cost


def exact_profit(prices, weights, efficiency, step):
    """Of a battery of 4 MW and 10 MWh beside a load of 1 MW, in blocks of four hours.

    Its variables are the charging and discharging of three trajectories: the baseline, and those at
    both edges. Binaries keep each from doing both at once. The day starts half full, and so does
    the baseline end. This knows no boxes: within its limits, the battery is just followed.
    """
    periods = len(prices)
    blocks = periods // 4
    sizes = [periods] * 9 + [blocks] * 2
    parts = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    charge, discharge, charges = np.array(parts[:9]).reshape(3, 3, periods, -1)
    down, up = (np.repeat(each, 4, axis=0) * (step or 1) for each in parts[9:])
    power = charge - discharge
    energy = np.cumsum(efficiency * charge - discharge / efficiency, axis=1)
    rows = [
        LinearConstraint(np.vstack(energy), -5, 5),
        LinearConstraint(energy[0, -1], 0),
        LinearConstraint(np.vstack(charge - 4 * charges), ub=0),
        LinearConstraint(np.vstack(discharge + 4 * charges), ub=4),
        LinearConstraint(power[1] - power[0] + down, ub=0),
        LinearConstraint(power[2] - power[0] - up, lb=0),
    ]
    integer = np.repeat([0, 0, 1, bool(step)], [3 * periods] * 3 + [2 * blocks])
    upper = np.repeat([4, 4, 1, 8], [3 * periods] * 3 + [2 * blocks])
    cost = prices @ power[0] - weights @ (down + up)
    return -milp(cost, constraints=rows, integrality=integer, bounds=Bounds(0, upper)).fun - sum(
        prices
    )


def trading_day(seed, efficiency=1.0, periods=12):
    rng = np.random.default_rng(seed)
    net, profiles = battery(periods, mw=4.0, mwh=10.0, efficiency=100 * efficiency)
    prices = rng.uniform(40, 120, periods)
    weights = np.repeat(rng.uniform(20, 90, periods // 4), 4)
    return net, profiles, {"prices": prices, "weights": weights, "block": "4h"}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("efficiency", "step"), [(1.0, None), (0.95, None), (0.95, 1.0)])
def test_one_battery_earns_what_an_exact_program_finds(seed, efficiency, step):
    net, profiles, options = trading_day(seed, efficiency)
    options |= {"bid_step_mw": step}
    flex = fa.offer(net, profiles, planned_soc_percent="initial", **options)
    prices = options.pop("prices")
    best = exact_profit(prices, options["weights"], efficiency, step)
    load_cost = prices.sum()
    assert profit(flex) + load_cost == pytest.approx(best + load_cost, rel=0.03 if step else 0.01)
    assert flex.baseline.profiles["storage", "soc_percent"].iloc[-1, 0] >= 50 - 1e-4

    cheapest = fa.schedule(net, profiles, prices=prices, final_soc_percent="initial")
    assert profit(flex) >= profit(fa.offer(net, profiles, baseline=cheapest, **options)) - 1e-6
    for shares in (-np.ones(12), np.ones(12)):
        assert_valid(net, fa.disaggregate(net, flex, requested(flex, shares)))


def test_without_weights_the_baseline_is_the_cheapest():
    net, profiles, options = trading_day(0)
    flex = fa.offer(net, profiles, prices=options["prices"])
    cheapest = fa.schedule(net, profiles, prices=options["prices"])
    assert flex.baseline.cost == pytest.approx(cheapest.cost)


@pytest.mark.parametrize(
    "options",
    [
        {"activation_hours": 1},
        {"windows": [("01:00", "02:00"), ("03:00", "04:00")], "final_soc_percent": 40},
        {"windows": [("01:00", "03:00")], "activation_hours": 1, "max_rebound_mw": 0.2},
        {"forecast_error": {"sgen": 0.1}, "peak_price": 20.0, "min_bid_mw": 0.2},
    ],
    ids=lambda options: " ".join(options),
)
def test_a_joint_offer_gains_and_is_safe_with_other_keywords(options):
    net, profiles = congested(sun=(0.5, 2.0, 1.6, 0.0, 0.0, 0.3), efficiency=90.0)
    prices = np.array([50.0, 20, 30, 90, 70, 40])
    weights = pd.DataFrame({"down": np.full(6, 150.0), "up": 10.0})
    flex = fa.offer(net, profiles, prices=prices, weights=weights, **options)
    first = fa.offer(net, profiles, prices=prices, **options).baseline
    plain = {name: value for name, value in options.items() if name != "peak_price"}
    after = fa.offer(net, profiles, baseline=first, weights=weights, **plain)
    assert profit(flex) > profit(after) + 1
    assert fa.stress_test(net, flex, sequences=3).ok


def test_a_large_joint_offer_gains_too(monkeypatch):
    net, profiles = congested(sun=(0.5, 2.0, 1.6, 0.0, 0.0, 0.3), efficiency=90.0)
    weights = pd.DataFrame({"down": np.full(6, 150.0), "up": 10.0})
    prices = [50.0, 20, 30, 90, 70, 40]
    small = fa.offer(net, profiles, prices=prices, weights=weights)
    tune(monkeypatch, **DECOMPOSED)
    large = fa.offer(net, profiles, prices=prices, weights=weights)
    assert profit(large) >= LEAST_SHARE * profit(small) > 0


def test_the_summary_shows_the_money_and_the_curtailment():
    net, profiles = congested(mwh=1e-3)
    flex = fa.offer(net, profiles, prices=[10] * 4, weights=[2] * 4, network="dc")
    assert "1.599 MWh curtailed" in repr(flex)
    assert f"reserve earns {flex.value:.6g}, the baseline costs -25" in repr(flex)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"final_soc_percent": "initial"}, "With windows they can make up"),
        ({"final_soc_percent": "initial", "windows": [("03:00", "04:00")]}, "Leave more time"),
        ({"min_bid_mw": 2}, "no block reaches 2 MW. Try a lower min_bid_mw"),
        ({"activation_hours": {"up": 1, "down": 0}}, "its activation_hours are zero"),
    ],
)
def test_a_direction_without_reserve_has_its_reason(options, advice):
    flex = fa.offer(*battery(), **options)
    assert not flex.band.down_mw.any()
    assert flex.notes[0].startswith("There is no downward reserve")
    assert advice in flex.notes[0]


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("options", [{"bid_step_mw": 1.0}, {"min_bid_mw": 1.0}])
def test_what_rounding_frees_goes_to_other_blocks(options, large, monkeypatch):
    net, profiles = battery(6, mw=1.5, mwh=2 * 6 * 0.96, efficiency=100.0)
    assert fa.offer(net, profiles).band.down_mw.to_numpy() == pytest.approx(0.96, abs=0.02)
    if large:
        tune(monkeypatch, **DECOMPOSED)
    flex = fa.offer(net, profiles, **options)
    for reserve in (flex.band.down_mw, flex.band.up_mw):
        assert (reserve >= 1).sum() == 5
        assert (reserve == 0).sum() == 1
    if "bid_step_mw" in options:
        assert flex.value == pytest.approx(10)
    assert_valid(net, fa.disaggregate(net, flex, flex.band.p_min_mw))


def test_whole_bids_survive_the_grids_losses():
    net, profiles = congested(sun=np.zeros(4), mwh=4.4)
    flex = fa.offer(net, profiles, bid_step_mw=0.5)
    assert flex.band.down_mw.tolist() == [0.5] * 4
    assert_valid(net, fa.disaggregate(net, flex, flex.band.p_min_mw))


def battery_behind_a_cable():
    net = busbar()
    storage(net, branch_off(net, 0, r=0.3, x=0.2), mw=4.0, mwh=12.0, efficiency=95.0)
    pp.create_load(net, 0, 1.0)
    prices = [80, 70, 68, 72, 105, 120, 110, 60, 32, 35, 140, 165]
    options = {"prices": prices, "block": 4, "activation_hours": 2, "planned_soc_percent": 50}
    return net, {("load", "p_mw"): frame({0: np.ones(12)})}, options


def test_losses_cost_a_joint_offer_no_whole_bid():
    net, profiles, options = battery_behind_a_cable()
    options |= {"weights": np.repeat([25, 15, 30], 4), "bid_step_mw": 1}
    with_losses = fa.offer(net, profiles, **options)
    lossless = fa.offer(net, profiles, network="dc", **options)
    assert lossless.value > 0
    assert profit(with_losses) >= profit(lossless) - 0.05 * lossless.value


def test_a_commitment_costs_no_more_in_whole_bids():
    net, profiles, options = battery_behind_a_cable()
    options |= {"committed_mw": down(*np.repeat([0, 0, 3.0], 4))}
    whole = fa.offer(net, profiles, bid_step_mw=1, **options)
    assert whole.baseline.cost == pytest.approx(fa.offer(net, profiles, **options).baseline.cost)


def down(*mw):
    return pd.DataFrame({"down": mw, "up": 0.0})


@pytest.mark.parametrize("network", ["ac", "dc"])
def test_the_baseline_moves_least_to_hold_a_commitment(network):
    """The battery holds 1 MWh, and 1.6 MWh are sold."""
    net, profiles = battery()
    flex = fa.offer(net, profiles, committed_mw=down(0, 0, 0.8, 0.8), network=network)
    assert (flex.band.down_mw.iloc[2:] >= 0.8).all()
    assert np.abs(powers(flex.baseline, "storage")).sum() == pytest.approx(0.6, abs=0.02)
    assert_valid(net, fa.disaggregate(net, flex, flex.band.p_min_mw))


def test_a_commitment_that_the_tables_can_hold_moves_nothing():
    net, profiles = battery()
    flex = fa.offer(net, profiles, committed_mw=down(0, 0, 0.9, 0), weights=[1, 0, 0, 0])
    assert flex.band.down_mw.to_numpy() == pytest.approx([0.1, 0, 0.9, 0], abs=0.011)
    assert not powers(flex.baseline, "storage").any()


def test_the_cheapest_baseline_holds_a_commitment():
    net, profiles = battery()
    options = {"committed_mw": down(0, 0, 0, 1.0), "prices": [90, 10, 50, 80], "network": "dc"}
    flex = fa.offer(net, profiles, **options)
    # It sells 1 MWh, buys it back cheaply, and keeps that for the request.
    assert powers(flex.baseline, "storage") == pytest.approx([-1, 1, 0, 0], abs=1e-3)


def test_an_offer_can_be_committed_in_full():
    case = build("feeder33-6-4-5-voltage")
    first = fa.offer(case.net, case.profiles, block=2)
    sold = first.band[["up_mw", "down_mw"]].set_axis(["up", "down"], axis=1)
    again = fa.offer(case.net, case.profiles, block=2, committed_mw=sold, baseline=first.baseline)
    assert (again.band[["up_mw", "down_mw"]].to_numpy() >= sold.to_numpy()).all()


def test_a_commitment_beyond_reach_is_refused_with_what_can_be_held():
    net, profiles = battery()
    with pytest.raises(fa.InfeasibleError, match=r"2 of 3 MW down from 2026-06-01 02:00") as error:
        fa.offer(net, profiles, committed_mw=down(0, 0, 3.0, 0), network="dc", bid_step_mw=1)
    assert error.value.violations["miss"].tolist() == [1.0]
    with pytest.raises(fa.InfeasibleError, match="leave out baseline"):
        fa.offer(net, profiles, committed_mw=down(0, 0, 1, 1), baseline=fa.schedule(net, profiles))


def test_running_out_of_time_does_not_refute_a_commitment():
    net, profiles = battery()
    options = {"baseline": fa.schedule(net, profiles), "time_limit_s": 1e-9}
    with pytest.raises(fa.SolverError, match="was not confirmed"):
        fa.offer(net, profiles, committed_mw=down(0, 0, 0.1, 0), **options)


def test_a_new_offer_keeps_the_commitment_and_restores_the_charge(tmp_path):
    net, profiles = battery(6)
    sold = down(0.9, 0, 0, 0, 0.9, 0.9)
    prices = [50, 60, 20, 30, 70, 70]
    options = {"committed_mw": sold, "prices": prices, "activation_hours": 2, "bid_step_mw": 0.1}
    fa.offer(net, profiles, planned_soc_percent=10, **options).save(tmp_path / "offer.json")
    flex = fa.load(tmp_path / "offer.json")
    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(flex.band.p_base_mw.iloc[0] - 0.9)
    rest = dispatcher.reaggregate(soc_percent=[0.0])
    assert (rest.band.down_mw.to_numpy() >= sold.down.iloc[1:].to_numpy()).all()
    assert powers(rest.baseline, "storage")[1] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("efficiency", [100.0, 90.0])
def test_the_peak_is_shaved_as_far_as_a_linear_program_finds(efficiency):
    load = np.array([1.0, 0.5, 2.5, 3.0, 1.2, 2.8])
    net, profiles = battery(6, efficiency=efficiency)
    storage(net, 0, mw=0.3, mwh=1.0, efficiency=efficiency)
    profiles["load", "p_mw"] = frame({0: load})
    eye = np.eye(6)
    stored = np.hstack([np.tri(6) * efficiency / 100, -np.tri(6) * 100 / efficiency])
    energies = np.c_[np.kron(np.eye(2), stored), np.zeros(12)]
    imports = np.c_[eye, -eye, eye, -eye, -np.ones(6)]
    room = np.repeat([1.0, 0.5], 6)
    least = linprog(
        np.r_[np.zeros(24), 1],
        A_ub=np.r_[imports, energies, -energies],
        b_ub=np.r_[-load, room, room],
        bounds=[(0, 1)] * 12 + [(0, 0.3)] * 12 + [(0, None)],
    ).fun
    planned = fa.schedule(net, profiles, peak_price=1000)
    assert planned.setpoints_mw.max() == pytest.approx(least, rel=1e-4)
    assert planned.cost == pytest.approx(1000 * least, rel=1e-4)
    assert_valid(net, planned)


def test_a_backtest_reports_money():
    net, profiles, options = trading_day(1)
    lengths = {"every": "4h", "horizon": "8h", "requests": np.zeros(12)}
    result = fa.backtest(net, profiles, profiles, **lengths, **options)
    table = result.table
    earnings = options["weights"] @ (table.up_mw + table.down_mw)
    assert result.totals.earnings == pytest.approx(earnings)
    assert result.totals.import_cost == pytest.approx(options["prices"] @ table.p_base_mw, abs=1e-3)
    assert "from reserve" in repr(result)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"peak_price": -1}, "must be a number, 0 or more"),
        ({"bid_step_mw": "1"}, "must be a number, 0 or more"),
        ({"committed_mw": [1, 1]}, "2 values for 4 periods"),
        ({"committed_mw": [0, 0, -1, 0]}, "negative at step 2"),
        ({"committed_mw": [0, 0, 1, 0], "windows": [("00:00", "01:00")]}, "outside the windows"),
        ({"planned_soc_percent": {7: 50}}, "planned_soc_percent names storage 7"),
    ],
)
def test_bad_terms_are_named(options, cause):
    with pytest.raises(fa.InputError, match=cause):
        fa.offer(*battery(), **options)


def test_a_given_baseline_excludes_prices():
    net, profiles = battery()
    with pytest.raises(fa.InputError, match="never moved, so it excludes prices"):
        fa.offer(net, profiles, baseline=fa.schedule(net, profiles), prices=np.ones(4))
