"""Files of every format, as its release wrote them. They must always open and dispatch."""

import hashlib
import json
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pandapower_flexagg as fa
from pandapower_flexagg.batch.store import saved_band
from pandapower_flexagg.cli import main
from pandapower_flexagg.core.inputs import Inputs
from pandapower_flexagg.files.documents import VERSION
from pandapower_flexagg.results.flexibility import inputs_of, promise_of
from pandapower_flexagg.results.schema import DISPATCH_FILE, DISPATCHER_FILE
from tests.nets import assert_valid, zigzag
from tests.results.samples import assert_same
from tests.samples.write import INDEX, NET, OFFERS, OPTIONS, SAMPLES

# The SHA-256 of each folder's samples.
RELEASED = {
    "format-1": "06f9119bb405ef4f5411a6b743cdc955cc8525bc47eaf0f1350916aa7a12f6b9",
    "format-2": "013bdf1ace5a9fb10c8b338cae55a7028c3efee131fea51326c6339aa09cc05e",
    "format-2-979f4f7": "8edef6d34dfdd977b94096bc086492f9f88d3f65d1c8f369e56c0f7df1d05d61",
}
WITH_OFFERS = [name for name in RELEASED if name != "format-1"]
NEWEST = SAMPLES / list(RELEASED)[-1]


@pytest.fixture(scope="module", params=RELEASED)
def folder(request):
    return SAMPLES / request.param


@pytest.fixture(scope="module")
def values(folder):
    return json.loads((folder / "values.json").read_text())


@pytest.fixture(scope="module")
def net():
    return pp.from_json(str(NET))


def test_every_format_has_released_samples():
    assert {path.name for path in SAMPLES.glob("format-*")} == set(RELEASED)
    assert {int(name.split("-")[1]) for name in RELEASED} == set(range(1, VERSION + 1))


def test_released_samples_are_unchanged(folder):
    paths = sorted(folder.glob("*.json"))
    whole = b"".join(path.read_bytes() for path in paths)
    assert hashlib.sha256(whole).hexdigest() == RELEASED[folder.name]


@pytest.mark.parametrize("method", OPTIONS)
def test_band(method, net, folder, values):
    path = folder / f"band-{method}.json"
    assert json.loads(path.read_text())["version"] == int(folder.name.split("-")[1])
    flex = fa.load(path)
    assert (flex.method, flex.guaranteed) == (method, method != "outer")
    pd.testing.assert_index_equal(flex.band.index, INDEX)
    np.testing.assert_array_equal(flex.band[["p_min_mw", "p_max_mw"]], values[method])
    assert flex.value == pytest.approx(np.diff(values[method]).sum(), abs=1e-5)
    assert flex.soc_range.shape == (3, 4)
    assert set(flex.limits.step) == {0, 1, 2}
    if method != "outer":
        assert_valid(net, fa.disaggregate(net, flex, zigzag(flex, 1)))
    else:
        with pytest.raises(fa.InputError, match="upper bound"):
            fa.Dispatcher(net, flex)


def test_dispatcher(net, folder, values):
    dispatcher = fa.Dispatcher.load(net, folder / "dispatcher.json")
    assert dispatcher.next_step == 2
    assert dispatcher.reaggregate().band.index.equals(INDEX[2:])
    edges = values["rectangular"]
    dispatcher.step(edges[2][0])
    steps = assert_valid(net, dispatcher.dispatch).steps
    np.testing.assert_allclose(steps.import_mw, [edges[0][0], edges[1][1], edges[2][0]], atol=1e-4)


@pytest.mark.parametrize("folder", WITH_OFFERS, indirect=True)
def test_offers(net, folder):
    for name in OFFERS:
        offer = fa.load(folder / f"offer-{name}.json")
        assert_valid(net, offer.baseline)
        assert fa.stress_test(net, offer, sequences=2).ok
    dispatcher = fa.Dispatcher.load(net, folder / "offer-dispatcher.json")
    assert dispatcher.activation_hours_left == pytest.approx({"up": 0.5, "down": 1.5})
    assert dispatcher.reaggregate().band.index.equals(INDEX[1:])


@pytest.mark.parametrize("folder", WITH_OFFERS, indirect=True)
def test_dispatcher_under_forecast_error(net, folder):
    dispatcher = fa.Dispatcher.load(net, folder / "error-dispatcher.json")
    dispatcher.step(-9.0)
    assert dispatcher.dispatch.profiles["load", "p_mw"][0].tolist() == pytest.approx([1.2, 0.4])
    steps = fa.validate(net, dispatcher.dispatch).steps
    np.testing.assert_allclose(dispatcher.dispatch.miss_mw, steps.mismatch_mw.abs(), atol=1e-4)
    assert "load ±10 %, sgen within given ranges" in repr(dispatcher.reaggregate())


def test_dispatcher_with_a_tap_controller_and_a_vehicle():
    folder = SAMPLES / "format-2-979f4f7"
    net = pp.from_json(str(folder / "net-with-taps.json"))
    dispatcher = fa.Dispatcher.load(net, folder / "taps-dispatcher.json")
    offer = DISPATCHER_FILE.read(folder / "taps-dispatcher.json")["flex"]
    dispatcher.step(offer["band"]["p_min_mw"].iloc[1])
    assert_valid(net, dispatcher.dispatch)
    profiles = dispatcher.dispatch.profiles
    assert profiles["trafo", "tap_pos"][0].nunique() == 2
    assert profiles["storage", "p_mw"][1].sum() >= 0.5 - 1e-5


def test_dispatch_from_the_command_line(folder):
    assert main(["validate", str(folder / "net.json"), str(folder / "dispatch.json")]) == 0
    dispatch = DISPATCH_FILE.read(folder / "dispatch.json")["dispatch"]
    pd.testing.assert_index_equal(dispatch.setpoints_mw.index, INDEX)
    assert dispatch.cost == pytest.approx(10 * dispatch.profiles["storage", "p_mw"][0].sum())


def test_net_with_result_tables(folder, values):
    net = pp.from_json(str(folder / "net-with-results.json"))
    stored = {name: net[name] for name in net if name.startswith("res_flex_")}
    assert len(stored) == 7
    assert net.res_flex_band.time.tolist() == [time.isoformat() for time in INDEX]
    np.testing.assert_allclose(net.res_flex_band[["p_min_mw", "p_max_mw"]], values["rectangular"])
    assert net.res_flex_validation.ok.all()

    flex = fa.load(folder / "band-rectangular.json")
    assert_valid(net, fa.disaggregate(net, flex, zigzag(flex)))
    for name, table in stored.items():
        assert set(table.columns) <= set(net[name].columns)
        assert len(table) == len(net[name])


def test_net_with_a_dispatch_control(folder, values):
    net = pp.from_json(str(folder / "net-with-control.json"))
    control = net.controller.object[0]
    assert_valid(net, control.dispatch)
    control.time_step(net, 1)
    pp.runpp(net, numba=False)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(values["rectangular"][1][0], abs=1e-4)


def test_band_of_a_batch(folder):
    path = folder / "job.flex.json"
    flex = saved_band(path, json.loads(path.read_text())["content"]["job"])
    assert_same(flex, fa.load(path))
    assert saved_band(path, "another job") is None


@pytest.mark.parametrize("method", OPTIONS)
def test_saving_again_loses_nothing(method, folder, tmp_path):
    flex = fa.load(folder / f"band-{method}.json")
    flex.save(tmp_path / "again.json")
    assert_same(fa.load(tmp_path / "again.json"), flex)


@pytest.mark.parametrize("method", OPTIONS)
def test_a_band_is_still_saved_to_the_same_bytes(method, tmp_path):
    path = NEWEST / f"band-{method}.json"
    fa.load(path).save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == path.read_bytes()


@pytest.mark.parametrize("name", ["dispatcher", "offer-dispatcher", "error-dispatcher"])
def test_a_dispatcher_is_still_saved_to_the_same_bytes(name, net, tmp_path):
    path = NEWEST / f"{name}.json"
    fa.Dispatcher.load(net, path).save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == path.read_bytes()


def test_the_arrays_of_format_1_find_their_places():
    path = SAMPLES / "format-1" / "band-rectangular.json"
    arrays = json.loads(path.read_text())["content"]["flexibility"]["_plan"]
    flex = fa.load(path)
    promise = promise_of(flex)
    plan = promise_of(flex).plan
    found = {"edges": promise.edges, "points": promise.points, "weights": promise.weights}
    found |= {"low": plan.low, "high": plan.high, "floor": plan.floor, "ceiling": plan.ceiling}
    found["final_energy"] = promise.terms.final_energy
    assert arrays.keys() - found.keys() == {"follows_schedule"}
    for key, array in found.items():
        assert array.ravel().tolist() == [float(value) for value in arrays[key]["values"]]
    assert promise.follows_schedule and not promise.terms.deferred_recovery
    assert (inputs_of(flex).connection, inputs_of(flex).edition) == ("ext_grid", 1)
    plain = promise_of(fa.load(path.with_name("band-envelope.json")))
    assert not plain.follows_schedule and plain.terms.final_energy is None


def test_the_classes_in_a_pickled_net_of_the_first_release_are_found():
    assert pickle.loads(b"cpandapower_flexagg.output.dispatch\nDispatch\n.") is fa.Dispatch
    assert pickle.loads(b"cpandapower_flexagg.reading.inputs\nInputs\n.") is Inputs
