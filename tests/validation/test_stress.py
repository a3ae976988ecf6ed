"""The stress test's own logic, with a dispatcher whose faults are known."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from benchmarks.cases import fresh
from pandapower_flexagg import InputError, SolverError
from pandapower_flexagg.adapter.reader import restore_case
from pandapower_flexagg.core.case import Element
from pandapower_flexagg.results.dispatch import dispatch_inputs
from pandapower_flexagg.results.flexibility import inputs_of
from pandapower_flexagg.validation import stress
from pandapower_flexagg.validation.sequences import draw_prices, draw_setpoints, with_prices
from tests.results.samples import make_flex
from tests.validation.samples import INDEX, dispatch_of, found


class StorageOnly:
    """Follows setpoints with the one storage, whatever its charge."""

    refuses_at = None

    def __init__(self, net, flex):
        restore_case(net, inputs_of(flex))
        self.whole = dispatch_of(net, inputs_of(flex).profiles, solve=False)
        self.powers = []

    def step(self, p_mw, actual):
        if len(self.powers) == self.refuses_at:
            raise SolverError("stuck")
        self.powers.append(p_mw - 1.0)

    @property
    def dispatch(self):
        rows = slice(len(self.powers))
        profiles = {key: frame.iloc[rows].copy() for key, frame in self.whole.profiles.items()}
        profiles["storage", "p_mw"][0] = self.powers
        soc = profiles["storage", "soc_percent"] = 50 + 50 * profiles["storage", "p_mw"].cumsum()
        return replace(self.whole, profiles=profiles, _start_soc_percent=soc.shift(1).fillna(50.0))


@pytest.fixture(autouse=True)
def known_dispatcher(monkeypatch):
    monkeypatch.setattr(stress, "Dispatcher", StorageOnly)


def single_bus(reach_mw, final_energy=None):
    """A 1 MW load and a half-full 1 MWh storage: three half hours allow 1/3 MW either way."""
    net = fresh(pp.create_empty_network)
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    pp.create_load(net, 0, 1.0)
    pp.create_storage(net, 0, 0, 1.0, soc_percent=50, controllable=True, min_p_mw=-1, max_p_mw=1)
    pp.create_pwl_cost(net, 0, "storage", [[-1, 1, 3]])
    inputs = dispatch_inputs(dispatch_of(net, {("load", "p_mw"): pd.DataFrame({0: 1.0}, INDEX)}))
    band = pd.DataFrame({"p_min_mw": 1 - reach_mw, "p_max_mw": 1 + reach_mw}, INDEX)
    return net, replace(make_flex(INDEX, final_energy=final_energy), band=band, _inputs=inputs)


def test_a_true_band_passes_and_the_net_is_unchanged():
    net, flex = single_bus(1 / 3)
    before = copy.deepcopy(net)
    report = stress.stress_test(net, flex, sequences=6)
    assert report.ok and report.sequences.ok.all()
    assert list(report.sequences.periods) == [3] * 6
    assert set(net) == set(before) and pp.toolbox.nets_equal(net, before)


def test_a_band_that_is_too_wide_fails_on_its_edges():
    report = stress.stress_test(*single_bus(0.4), sequences=3)
    assert list(report.violations.sequence) == ["lower edge", "upper edge"]
    assert found(report) == {(2, "storage", 0, "e_mwh")}
    assert list(report.sequences.energy_excess_mwh) == pytest.approx([0.1, 0.1, 0.0])


def test_the_final_charge_is_checked():
    report = stress.stress_test(*single_bus(0.2, final_energy=np.array([0.5])), sequences=2)
    assert list(report.sequences.ok) == [False, True]
    assert found(report) == {(2, "storage", 0, "final_e_mwh")}
    assert report.violations.value[0] == pytest.approx(0.2)


@pytest.mark.parametrize("step", [0, 2])
def test_a_refusal_is_a_finding(monkeypatch, step):
    monkeypatch.setattr(StorageOnly, "refuses_at", step)
    report = stress.stress_test(*single_bus(0.2, final_energy=np.array([0.5])), sequences=1)
    assert found(report) == {(step, "net", -1, "refused_setpoint_mw")}
    row = report.sequences.iloc[0]
    assert (row.periods, row.refused_steps, row.refusal) == (step, 3 - step, "SolverError: stuck")
    assert "FAILED in 1 sequence" in repr(report)


@pytest.mark.parametrize("arguments", [{"sequences": 0}, {"sequences": 2.5}, {"seed": -1}])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        stress.stress_test(*single_bus(0.2), **arguments)


@pytest.mark.parametrize("periods", [1, 24])
def test_sequences_are_seeded_and_lie_exactly_on_or_inside_the_edges(periods):
    band = make_flex(pd.RangeIndex(periods)).band
    drawn = draw_setpoints(band, 10, np.random.default_rng(1))
    assert drawn.iloc[:, :7].equals(draw_setpoints(band, 7, np.random.default_rng(1)))
    upper = drawn.eq(band.p_max_mw, axis=0)
    lower = drawn.eq(band.p_min_mw, axis=0)
    assert lower["lower edge"].all() and upper["upper edge"].all()
    assert list(upper["alternating 1"]) == list(lower["alternating 2"]) == ([0, 1] * 12)[:periods]
    assert (np.diff(upper["one switch 1"]).sum(), upper["one switch 2"][0]) == (periods > 1, True)
    assert (upper | lower)["random edges 1"].all()
    assert drawn["interior 1"].between(band.p_min_mw, band.p_max_mw, "neither").all()


def test_costs_pull_the_storages_apart():
    net, _ = single_bus(0.2)
    devices = (*(Element("storage", row) for row in range(4)), Element("load", 0))
    net = with_prices(net, devices, draw_prices(devices, np.random.default_rng(0)))
    prices = net.poly_cost.cp1_eur_per_mw
    assert sorted(np.sign(prices[:4])) == [-1, -1, 1, 1]
    assert prices[:4].abs().min() > abs(prices[4])
    assert net.pwl_cost.empty
