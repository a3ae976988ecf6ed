"""Files of format 1, as the first release wrote them. They must always open: never renew them."""

import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pandapower_flexagg as fa
from pandapower_flexagg.cli import main
from pandapower_flexagg.files.documents import read_document
from tests.nets import assert_valid, zigzag

SAMPLES = Path(__file__).parents[1] / "samples" / "format-1"
INDEX = pd.date_range("2026-10-25 01:00", periods=3, freq="h", tz="Europe/Berlin")
VALUES = json.loads((SAMPLES / "values.json").read_text())


@pytest.fixture(scope="module")
def net():
    return pp.from_json(str(SAMPLES / "net.json"))


@pytest.mark.parametrize("method", VALUES)
def test_band(method, net):
    path = SAMPLES / f"band-{method}.json"
    assert json.loads(path.read_text())["version"] == 1
    flex = fa.load(path)
    assert (flex.method, flex.guaranteed) == (method, method != "outer")
    pd.testing.assert_index_equal(flex.band.index, INDEX)
    np.testing.assert_array_equal(flex.band[["p_min_mw", "p_max_mw"]], VALUES[method])
    assert flex.value == pytest.approx(np.diff(VALUES[method]).sum(), abs=1e-5)
    assert flex.soc_range.shape == (3, 4)
    assert set(flex.limits.step) == {0, 1, 2}
    if flex.guaranteed:
        assert_valid(net, fa.disaggregate(net, flex, zigzag(flex, 1)))
    else:
        with pytest.raises(fa.InputError, match="upper bound"):
            fa.Dispatcher(net, flex)


def test_dispatcher(net):
    dispatcher = fa.Dispatcher.load(net, SAMPLES / "dispatcher.json")
    assert dispatcher.next_step == 2
    assert dispatcher.reaggregate().band.index.equals(INDEX[2:])
    edges = VALUES["rectangular"]
    dispatcher.step(edges[2][0])
    steps = assert_valid(net, dispatcher.dispatch).steps
    np.testing.assert_allclose(steps.import_mw, [edges[0][0], edges[1][1], edges[2][0]], atol=1e-4)


def test_dispatch_from_the_command_line(net):
    assert main(["validate", str(SAMPLES / "net.json"), str(SAMPLES / "dispatch.json")]) == 0
    dispatch = read_document(SAMPLES / "dispatch.json", "dispatch")["dispatch"]
    pd.testing.assert_index_equal(dispatch.setpoints_mw.index, INDEX)
    assert dispatch.cost == pytest.approx(10 * dispatch.profiles["storage", "p_mw"][0].sum())


def test_net_with_result_tables():
    net = pp.from_json(str(SAMPLES / "net-with-results.json"))
    stored = {name: net[name] for name in net if name.startswith("res_flex_")}
    assert len(stored) == 7
    assert net.res_flex_band.time.tolist() == [time.isoformat() for time in INDEX]
    np.testing.assert_allclose(net.res_flex_band[["p_min_mw", "p_max_mw"]], VALUES["rectangular"])
    assert net.res_flex_validation.ok.all()

    flex = fa.load(SAMPLES / "band-rectangular.json")
    assert_valid(net, fa.disaggregate(net, flex, zigzag(flex)))
    for name, table in stored.items():
        assert set(table.columns) <= set(net[name].columns)
        assert len(table) == len(net[name])
