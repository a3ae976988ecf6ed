"""Results that hold after an outage, judged by pandapower's `run_contingency`."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.contingency import run_contingency
from pandapower.control import DiscreteTapControl
from pandapower.control.controller.DERController import DERController
from scipy.optimize import brentq

import pandapower_flexagg as fa
from pandapower_flexagg.adapter.reader import read_case
from pandapower_flexagg.formulation.error_rules import Absorbed
from pandapower_flexagg.formulation.problem import Terms
from pandapower_flexagg.formulation.uncertainty import robust_problem
from tests.inverters.nets import q_of_u
from tests.nets import assert_valid, branch_off, busbar, frame, line, sgen, storage, width, zigzag

LINES = {"line": {"index": [0, 1, 2]}}
TRAFOS = {"trafo": {"index": [0, 1]}}


def ring():
    net = busbar()
    branch_off(net, 0, r=2.0, x=2.0, mva=6.0)
    branch_off(net, 1, r=2.0, x=2.0, mva=6.0)
    line(net, 2, 0, r=3.0, x=3.0, mva=6.0)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.05
    net.line["max_loading_percent"] = 100.0
    pp.create_load(net, 1, 1.0, 0.2)
    return net


def substation():
    net = busbar()
    net.bus["vn_kv"] = 110.0
    pp.create_bus(net, 20.0)
    for _ in range(2):
        pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", max_loading_percent=100.0)
    branch_off(net, 1, r=0.2, x=0.2, mva=80.0)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    net.line["max_loading_percent"] = 100.0
    pp.create_load(net, 1, 5.0, 1.0)
    return net


def worst_share(net, cases):
    """Above 1 if a limit is broken in the intact grid or after an outage."""
    result = run_contingency(net, cases, write_to_net=False, raise_errors=True, numba=False)
    bus = result["bus"]
    shares = [bus["max_vm_pu"] / net.bus.max_vm_pu, net.bus.min_vm_pu / bus["min_vm_pu"]]
    shares += [result[name]["max_loading_percent"] / 100 for name in result if name != "bus"]
    return max(np.nanmax(share) for share in shares)


def batteries_on(net):
    for bus in (1, 2):
        storage(net, bus, 4.0, 12.0, efficiency=95.0)
    sgen(net, 2, 3.0, sn_mva=3.0, min_q_mvar=0.0, max_q_mvar=0.0)
    return net, {("sgen", "p_mw"): frame({0: [0.5, 3.0, 1.0]})}


@pytest.mark.parametrize("call", [fa.offer, fa.aggregate])
@pytest.mark.parametrize(("make", "cases"), [(ring, LINES), (substation, TRAFOS)])
def test_the_range_is_that_of_a_search_over_the_outage_cases(make, cases, call):
    net = make()
    most = 8.0 if make is ring else 45.0
    pp.create_load(net, 2, 0.0, controllable=True, min_p_mw=-most, max_p_mw=most)
    trial = copy.deepcopy(net)

    def over_limit(mw):
        trial.load.loc[1, "p_mw"] = mw
        return worst_share(trial, cases) - 1

    imports = []
    for end in (-most, most):
        over_limit(brentq(over_limit, 0.0, end, xtol=1e-3))
        imports.append(trial.res_ext_grid.p_mw[0])
    flex = call(net, contingencies=cases)
    assert 0.98 < width(flex)[0] / np.ptp(imports) < 1.001
    assert width(call(net))[0] > 1.3 * width(flex)[0]
    assert set(flex.limits.outage) <= {f"{name} {row}" for name in cases for row in range(3)}
    for edge in ("p_min_mw", "p_max_mw"):
        fa.disaggregate(net, flex, flex.band[edge]).apply(trial, 0)
        assert worst_share(trial, cases) < 1 + 1e-5


@pytest.mark.parametrize(
    ("call", "options"),
    [
        (fa.offer, {}),
        (fa.offer, {"forecast_error": {"load": 0.3, "sgen": 0.2}, "activation_hours": 1}),
        (fa.offer, {"windows": [("01:00", "02:00")], "final_soc_percent": "initial"}),
        (fa.offer, {"prices": [10, 90, 40], "weights": [30, 30, 30]}),
        (fa.aggregate, {}),
        (fa.aggregate, {"forecast_error": {"load": 0.2}, "method": "guarded"}),
    ],
)
def test_the_stress_test_passes_with_storages(call, options):
    net, profiles = batteries_on(ring())
    flex = call(net, profiles, contingencies=LINES, **options)
    assert flex.limits.outage.ne("").any()
    report = fa.stress_test(net, flex, sequences=5)
    assert report.ok, report.violations.to_string()


def test_taps_and_inverters_settle_anew():
    net, profiles = batteries_on(substation())
    net.trafo["tap_changer_type"] = "Ratio"
    net.trafo["max_loading_percent"] = 40.0
    net.bus.loc[1:, ["min_vm_pu", "max_vm_pu"]] = 1.0, 1.045
    for row in (0, 1):
        DiscreteTapControl(net, row, 1.015, 1.035)
    DERController(net, 0, q_model=q_of_u())
    flex = fa.offer(net, profiles, contingencies=TRAFOS)
    assert "trafo 0" in set(flex.limits.outage)
    report = fa.stress_test(net, flex, sequences=2)
    assert report.ok, report.violations.to_string()


def test_a_pq_area_holds_after_each_outage():
    net, profiles = batteries_on(ring())
    net.storage[["min_q_mvar", "max_q_mvar"]] = -2.0, 2.0
    flex = fa.offer(net, profiles, contingencies=LINES)
    area = fa.pq_area(net, flex, 0)
    assert area.limits.str.contains("after the outage of line").any()
    for p_mw, q_mvar in area.vertices.to_numpy()[::7]:
        assert_valid(net, fa.Dispatcher(net, flex).step(p_mw, q_mvar=q_mvar))


@pytest.mark.parametrize("column", ["max_loading_percent_nminus1", "max_loading_nminus1_percent"])
@pytest.mark.parametrize("network", ["dc", "lindistflow", "socp", "ac"])
def test_the_n_minus_1_columns_count_in_every_model(network, column):
    net = substation()
    net.trafo[column] = 120.0
    pp.create_load(net, 1, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=45.0)
    flex = fa.offer(net, contingencies=TRAFOS, network=network)
    assert flex.band.p_max_mw.iloc[0] == pytest.approx(30.0, rel=0.02)
    assert set(flex.limits.query("outage != ''").limit) == {120.0}


def test_buses_that_are_cut_off_are_lost_and_the_rest_must_hold():
    """The plant behind line 1 relieves line 0, which must do without it."""
    net = busbar()
    branch_off(net, 0, r=0.1, x=0.1, mva=3.0)
    branch_off(net, 1, r=0.1, x=0.1)
    pp.create_load(net, 1, 1.0, controllable=True, min_p_mw=0.0, max_p_mw=9.0)
    pp.create_gen(net, 2, 2.0, controllable=False, vm_pu=1.0)
    flex = fa.offer(net, contingencies={"line": {"index": [0, 1]}})
    dispatch = fa.disaggregate(net, flex, flex.band.p_max_mw)
    assert dispatch.profiles["load", "p_mw"].iloc[0, 0] == pytest.approx(3.0, abs=0.01)
    assert any("outage of line 0, line 1 cuts off buses" in note for note in flex.notes)
    assert_valid(net, dispatch)


def test_outages_that_cannot_bind_are_screened_out():
    net = ring()
    storage(net, 2, 0.5)
    sgen(net, branch_off(net, 0, mva=3.0), 4.0)
    line(net, 0, 3, mva=3.0)
    case = read_case(net, contingencies={"line": {"index": net.line.index}})
    limits = robust_problem(case, "ac", Terms("general"), Absorbed()).network.limits
    assert set(limits.outage[limits.is_current]) == {"", "line 3", "line 4"}


def test_a_refusal_and_a_validation_name_the_outage():
    net = substation()
    net.load["p_mw"] = 30.0
    storage(net, 1)
    with pytest.raises(fa.InfeasibleError, match="after the outage of trafo") as refusal:
        fa.schedule(net, contingencies=TRAFOS)
    assert set(refusal.value.violations.outage) == {"trafo 0", "trafo 1"}
    planned = fa.schedule(net)
    assert "outage" not in assert_valid(net, planned).violations
    report = fa.validate(net, planned, contingencies={"trafo": {"index": [1]}})
    assert report.violations[["element", "outage"]].to_numpy().tolist() == [[0, "trafo 1"]]
    assert "without trafo 1" in str(report)


def test_an_outage_without_a_power_flow_is_named():
    net = ring()
    net.line.loc[2, "x_ohm_per_km"] = 400.0
    storage(net, 1, 0.1)
    with pytest.raises(fa.InfeasibleError, match="outage of line 0"):
        fa.schedule(net, contingencies=LINES)


def test_saved_files_new_offers_and_backtests_keep_the_outages(tmp_path):
    net, profiles = batteries_on(ring())
    fa.offer(net, profiles, contingencies=LINES).save(tmp_path / "flex.json")
    flex = fa.load(tmp_path / "flex.json")
    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(zigzag(flex)[0])
    assert dispatcher.reaggregate().limits.outage.ne("").any()
    lengths = {"every": 1, "horizon": 1, "requests": [1, -1, 1]}
    run = fa.backtest(net, profiles, profiles, contingencies=LINES, **lengths)
    assert run.table.limits_kept.all()
    intact = fa.backtest(net, profiles, profiles, **lengths)
    assert (run.table.up_mw < 0.7 * intact.table.up_mw).iloc[0]


@pytest.mark.parametrize(
    ("cases", "cause"),
    [
        ([1], "must be a dict such as"),
        ({"line": [1]}, "needs a list of indices for line"),
        ({"line": {"index": [0.5]}}, "needs a list of indices for line"),
        ({"bus": {"index": [1]}}, "only these can fail: line, trafo"),
        ({"line": {"index": [7]}}, "line, index 7: is among the contingencies, but not in the net"),
    ],
)
def test_wrong_contingencies_are_refused(cases, cause):
    with pytest.raises(fa.InputError, match=cause):
        fa.offer(ring(), contingencies=cases)
