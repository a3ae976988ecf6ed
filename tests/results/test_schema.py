"""Content that has a right checksum and is wrong all the same, and a schema that can grow."""

import hashlib
import json
from dataclasses import dataclass, fields, replace

import numpy as np
import pandapower as pp
import pytest

import pandapower_flexagg as fa
from pandapower_flexagg.files.codec import encode
from pandapower_flexagg.files.documents import VERSION
from pandapower_flexagg.methods import METHODS
from pandapower_flexagg.methods.base import Plan, stored_as
from pandapower_flexagg.results.flexibility import promise_of
from pandapower_flexagg.results.history import Record
from pandapower_flexagg.results.schema import DISPATCH_FILE, DISPATCHER_FILE
from tests.results.samples import assert_same, make_dispatch, make_flex, make_net
from tests.samples.write import NET, SAMPLES

GONE = object()
SEVEN = encode(np.zeros(7))


@pytest.fixture(scope="module")
def net():
    return pp.from_json(str(NET))


@pytest.fixture
def altered(tmp_path):
    """A sample with another value at a dotted place, and the checksum to match."""

    def write(name, place, value, version=VERSION):
        document = json.loads((SAMPLES / f"format-{version}" / f"{name}.json").read_text())
        *parents, last = (int(key) if key.isdecimal() else key for key in place.split("."))
        holder = content = document["content"]
        for key in parents:
            holder = holder[key]
        if value is GONE:
            del holder[last]
        else:
            holder[last] = value
        text = json.dumps(content, sort_keys=True, separators=(",", ":"))
        document["sha256"] = hashlib.sha256(text.encode()).hexdigest()
        (tmp_path / "altered.json").write_text(json.dumps(document))
        return tmp_path / "altered.json"

    return write


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("band", [], r"damaged \(content.band is not an object"),
        ("band.method", GONE, "content.band.method is missing"),
        ("band.value", "much", "content.band.value is not a number"),
        ("band.guaranteed", "no", "guaranteed is not true or false"),
        ("band.table", SEVEN, "table is not a table"),
        ("band.table.columns.values.values.0", "low", "lacks an edge"),
        ("band.table.$type", "Flexibility", "damaged"),
        ("band.notes", [1], r"notes\[0\] is not text"),
        ("band.inputs.profiles.0", [1], "not a list of pairs"),
        ("band.inputs.profiles.0.0", ["load"], "names no table and column"),
        ("band.inputs.step_hours", 0, "length of a period"),
        ("band.promise.plan.floor", GONE, "plan.floor is missing"),
        ("band.promise.plan.low", SEVEN, r"low does not have the shape \(4, 2\)"),
        ("band.promise.points", SEVEN, "points does not have the shape"),
        ("band.promise.terms.final_energy", SEVEN, "final_energy does not have the shape"),
        ("band.promise.edges.values.0", "nan", "an edge is no finite number"),
        ("band.method", "newer", "'newer' as content.band.method.*Upgrade"),
        ("band.network", "newer", "'newer' as content.band.network.*Upgrade"),
        ("band.inputs.edition", 99, "99 as content.band.inputs.edition.*Upgrade"),
        ("band.promise.terms.newer", 1, "key 'newer' in content.band.promise.terms.*Upgrade"),
    ],
)
def test_a_wrong_band_is_refused(altered, place, value, message):
    with pytest.raises(fa.InputError, match=f"altered.json .*{message}"):
        fa.load(altered("band-rectangular", place, value))


@pytest.mark.parametrize(
    ("place", "value"),
    [
        ("flexibility", None),
        ("flexibility._inputs", GONE),
        ("flexibility._plan.edges", GONE),
        ("flexibility._plan.floor", GONE),
        ("flexibility._plan.weights", SEVEN),
    ],
)
def test_a_wrong_band_of_format_1_is_refused(altered, place, value):
    with pytest.raises(fa.InputError, match="is damaged"):
        fa.load(altered("band-rectangular", place, value, version=1))


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("policy", GONE, "policy is missing"),
        ("steps.1.cost", None, r"steps\[1\].cost is not a number"),
        ("steps.0.p_mw", SEVEN, "steps do not fit"),
        ("steps.1.end_mwh.values.0", "nan", "steps do not fit"),
    ],
)
def test_a_wrong_dispatcher_is_refused(altered, net, place, value, message):
    with pytest.raises(fa.InputError, match=f"damaged.*{message}"):
        fa.Dispatcher.load(net, altered("dispatcher", place, value))


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("dispatch.profiles.0", GONE, "the dispatch lacks"),
        ("dispatch.first_step", 1, "outside its band"),
        ("dispatch.setpoints_mw", [1.0], "is not a series"),
    ],
)
def test_a_wrong_dispatch_is_refused(altered, place, value, message):
    with pytest.raises(fa.InputError, match=f"damaged.*{message}"):
        DISPATCH_FILE.read(altered("dispatch", place, value))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (f'"version": {VERSION}', '"version": 99', "has format version 99"),
        ('"cost":12.5', '"cost":2.5', "is damaged or was edited"),
        ("}}\n", "", "is cut off"),
    ],
)
def test_the_text_in_a_dispatch_control_is_checked_like_a_file(old, new, message):
    state = fa.DispatchControl(make_net(), make_dispatch()).to_dict()
    state["dispatch"] = state["dispatch"].replace(old, new)
    with pytest.raises(fa.InputError, match=f"DispatchControl {message}"):
        fa.DispatchControl.from_dict(state)


def test_every_field_has_a_key(tmp_path):
    """A field with a default that the schema forgot would be dropped in silence."""
    flex = fa.load(SAMPLES / f"format-{VERSION}" / "offer-budgeted.json")
    terms = replace(promise_of(flex).terms, deferred_recovery=True, caps=np.ones((3, 4)))
    terms = replace(terms, taps=np.ones((3, 1)), held_taps=np.ones(3))
    product = replace(
        promise_of(flex).offer.product,
        windows=np.zeros((2, 3), int),
        max_rebound=np.ones(3),
        first_hours=np.ones(2),
        committed=np.ones((2, 3)),
        bid_step=1.0,
        min_bid=1.0,
        import_prices=np.ones(3),
        peak_price=1.0,
        planned_energy=np.ones(2),
    )
    offer = replace(promise_of(flex).offer, product=product, moved_mwh=np.ones(2))
    offer = replace(offer, bottleneck="line 0, max_loading_percent")
    flex = replace(flex, _promise=replace(promise_of(flex), terms=terms, offer=offer))
    flex.save(tmp_path / "flex.json")
    band = json.loads((tmp_path / "flex.json").read_text())["content"]["band"]
    promise = promise_of(flex)
    step = DISPATCHER_FILE.read(SAMPLES / f"format-{VERSION}" / "dispatcher.json")["records"][0]
    assert len(step) == len(fields(Record))
    assert len(band) == len(fields(flex))
    assert len(band["promise"]) == len({each.name for each in fields(promise)} - {"notes"})
    assert len(band["promise"]["terms"]) == len(fields(promise.terms))
    assert len(band["promise"]["offer"]) == len(fields(promise.offer))
    assert len(band["promise"]["offer"]["product"]) == len(fields(promise.offer.product))


def test_a_new_method_is_saved_by_its_own_keys_whatever_its_fields_are_called(
    tmp_path, monkeypatch
):
    @dataclass(frozen=True)
    class Before(Plan):
        first_name: np.ndarray = stored_as("extra")

    @dataclass(frozen=True)
    class After(Plan):
        second_name: np.ndarray = stored_as("extra")

    flex = make_flex()
    extra = np.arange(3.0)
    promise = promise_of(flex)
    box = promise.plan.low, promise.plan.high
    monkeypatch.setitem(METHODS, "toy", replace(METHODS["outer"], plan=Before))
    toy = replace(flex, method="toy", _promise=replace(promise, plan=Before(*box, extra)))
    toy.save(tmp_path / "toy.json")
    monkeypatch.setitem(METHODS, "toy", replace(METHODS["outer"], plan=After))
    assert_same(promise_of(fa.load(tmp_path / "toy.json")).plan, After(*box, extra))
