import copy

import pandapower as pp
import pandas as pd
import pytest

from pandapower_flexagg.adapter.result_tables import write_band, write_dispatch, write_validation
from tests.results.samples import AUTUMN, make_dispatch, make_flex, make_net, make_validation

TABLES = [f"res_flex_{x}" for x in ("band", "soc", "load", "sgen", "gen", "storage", "validation")]


def fill(net, index=AUTUMN, storages=2):
    write_band(net, make_flex(index, storages))
    write_dispatch(net, make_dispatch(index, storages))
    write_validation(net, make_validation(index))


def test_tables_are_long_and_tell_the_repeated_hour_apart():
    net = make_net()
    dispatch = make_dispatch(first_step=1)
    write_band(net, make_flex())
    write_dispatch(net, dispatch)
    assert list(net.res_flex_band) == ["step", "time", "p_min_mw", "p_max_mw"]
    repeated = ["2016-10-30T02:00:00+02:00", "2016-10-30T02:00:00+01:00"]
    assert list(net.res_flex_band.time[1:3]) == repeated
    assert net.res_flex_soc.iloc[3].tolist() == [1, repeated[0], 12, 27.75, 77.25]
    storage = net.res_flex_storage
    assert list(storage) == ["step", "time", "element", "p_mw", "q_mvar", "soc_percent"]
    wide = storage.pivot(index="step", columns="element", values="p_mw")
    assert list(wide.index) == [1, 2, 3]
    assert (wide.to_numpy() == dispatch.profiles["storage", "p_mw"].to_numpy()).all()


@pytest.mark.parametrize("storages", [0, 2])
@pytest.mark.parametrize("index", [AUTUMN, pd.RangeIndex(5, 9)])
def test_tables_survive_json_and_leave_the_rest_alone(index, storages):
    net = make_net(storages)
    before = copy.deepcopy(net)
    fill(net, index, storages)
    again = pp.from_json_string(pp.to_json(net))
    for name in TABLES:
        pd.testing.assert_frame_equal(again[name], net[name], check_index_type=False, atol=1e-13)
    assert set(net) - set(before) == set(TABLES)
    assert pp.toolbox.nets_equal(net, before, name_selection=list(before))


def test_newer_results_empty_the_older_ones():
    net = make_net()
    fill(net)
    write_dispatch(net, make_dispatch())
    assert [name for name in TABLES if net[name].empty] == ["res_flex_gen", "res_flex_validation"]
    write_band(net, make_flex())
    assert [name for name in TABLES if len(net[name])] == ["res_flex_band", "res_flex_soc"]


def test_editing_a_table_leaves_the_result_alone():
    net = make_net()
    flex = make_flex()
    write_band(net, flex)
    net.res_flex_band.loc[0, "p_max_mw"] = 99.0
    net.res_flex_soc.loc[0, "min_soc_percent"] = 99.0
    pd.testing.assert_frame_equal(flex.band, make_flex().band)
    pd.testing.assert_frame_equal(flex.soc_range, make_flex().soc_range)


def test_a_failed_write_changes_nothing():
    net = make_net()
    dispatch = make_dispatch()
    dispatch.profiles["gen", "p_mw"] = pd.DataFrame({0: "text"}, AUTUMN)
    with pytest.raises(ValueError, match="text"):
        write_dispatch(net, dispatch)
    assert not set(TABLES) & set(net)
