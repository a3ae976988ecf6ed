"""The toy method and the toy network model of CONTRIBUTING.md, added as it says."""

import types
from copy import deepcopy

import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl

import pandapower_flexagg as fa
from pandapower_flexagg import methods, network
from tests.nets import NETWORKS, assert_valid, branch_off, busbar, frame, sgen, storage
from tests.test_docs import ROOT, python_blocks, read

PAGE = ROOT / "CONTRIBUTING.md"
METHOD, METHOD_ENTRY, METHOD_TRIAL, MODEL, MODEL_ENTRY = python_blocks(read(PAGE), "py")


def register(monkeypatch, package, registry, source, entry):
    """Returns the name under which the module's toy is now known."""
    name = entry.split('"')[1]
    module = types.ModuleType(f"{package.__name__}.{name}")
    module.__package__ = package.__name__
    exec(compile(source, str(PAGE), "exec"), vars(module))
    monkeypatch.setitem(registry, name, eval(f"{{{entry}}}", {name: module})[name])
    return name


@pytest.fixture
def toy_method(monkeypatch):
    return register(monkeypatch, methods, methods.METHODS, METHOD, METHOD_ENTRY)


@pytest.fixture
def halved(monkeypatch):
    return register(monkeypatch, network, network.NETWORKS, MODEL, MODEL_ENTRY)


def test_the_trial_of_the_toy_method_passes(toy_method):
    exec(METHOD_TRIAL, {"fa": fa})


@pytest.mark.parametrize("model", NETWORKS)
def test_the_toy_method_is_saved_and_followed(toy_method, model, tmp_path):
    net, profiles = fa.examples.feeder33()
    profiles = {key: frame.iloc[10:14] for key, frame in profiles.items()}
    fa.aggregate(net, profiles, method=toy_method, network=model).save(tmp_path / "band.json")
    flex = fa.load(tmp_path / "band.json")
    assert 0 < flex.value < fa.aggregate(net, profiles, network=model).value
    low, high = (fa.disaggregate(net, flex, flex.band[edge]) for edge in ("p_min_mw", "p_max_mw"))
    assert abs(low.profiles["storage", "p_mw"] - high.profiles["storage", "p_mw"]).max(None) < 1e-6
    if model in ("ac", "socp"):  # the others lack the losses
        assert_valid(net, high)


def behind_a_line(*, with_taps):
    """A line of 1 MVA. The sgen's 0.8 MW overload only half of it, and are the cheapest source."""
    net = busbar()
    start = 0
    if with_taps:
        net.bus["vn_kv"] = 110.0
        start = pp.create_bus(net, 20.0)
        pp.create_transformer(net, 0, start, "25 MVA 110/20 kV")
        DiscreteTapControl(net, 0, 0.99, 1.01)
    end = branch_off(net, start, mva=1.0)
    sgen(net, end, 0.8, max_p_mw=2.0)
    storage(net, end, 1.0, 8.0, min_q_mvar=-1.0, max_q_mvar=1.0)
    pp.create_load(net, end, 0.1)
    pp.create_poly_cost(net, 0, "sgen", cp1_eur_per_mw=-50.0)
    return net, {("sgen", "p_mw"): frame({0: [0.8, 0.8]})}


def derated(net):
    """What the toy model should amount to."""
    net = deepcopy(net)
    net.line["max_i_ka"] /= 2
    net.trafo["df"] = 0.5
    return net


def highest_loading(net, dispatch, **keywords):
    return fa.validate(net, dispatch, **keywords).steps.max_loading_percent.max()


each_case = pytest.mark.parametrize(
    ("error", "with_taps"),
    [(None, False), ({"load": 0.2}, False), (None, True)],
    ids=["plain", "forecast error", "taps"],
)
LOW_LOAD = {("load", "p_mw"): frame({0: [0.08, 0.08]})}


@each_case
def test_a_schedule_honours_the_toy_model(halved, error, with_taps):
    net, profiles = behind_a_line(with_taps=with_taps)
    schedule = fa.schedule(net, profiles, network=halved, forecast_error=error)
    assert 49 < highest_loading(net, schedule, actual=error and LOW_LOAD) < 50.01


@each_case
@pytest.mark.parametrize("call", [fa.offer, fa.aggregate])
def test_bands_areas_and_dispatch_honour_the_toy_model(halved, call, error, with_taps):
    net, profiles = behind_a_line(with_taps=with_taps)
    flex = call(net, profiles, network=halved, forecast_error=error)
    expected = call(derated(net), profiles, forecast_error=error)
    assert flex.band.to_numpy() == pytest.approx(expected.band.to_numpy(), abs=1e-4)
    assert 0.9 < (flex.band.p_max_mw - flex.band.p_min_mw).min() < 1.02

    actual = error and LOW_LOAD
    for edge in ("p_min_mw", "p_max_mw"):
        dispatch = fa.disaggregate(net, flex, flex.band[edge], actual=actual)
        assert 44 < highest_loading(net, dispatch) < 50.01

    vertices = fa.pq_area(net, flex).vertices
    for corner in (vertices.q_mvar.idxmin(), vertices.q_mvar.idxmax()):
        p_mw, q_mvar = vertices.loc[corner]
        dispatch = fa.Dispatcher(net, flex).step(p_mw, q_mvar=q_mvar, actual=actual)
        assert 44 < highest_loading(net, dispatch) < 50.01


def test_the_dispatch_itself_keeps_the_toy_models_limit(halved):
    """Even a setpoint that the full rating would carry."""
    net, profiles = behind_a_line(with_taps=False)
    flex = fa.offer(net, profiles, network=halved)
    dispatch = fa.disaggregate(net, flex, [0.9, -0.9], strict=False)
    assert dispatch.miss_mw.abs().to_numpy() == pytest.approx([0.4, 0.4], abs=0.01)
