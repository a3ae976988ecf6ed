import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pandapower_flexagg import InputError
from tests.results.samples import AUTUMN, make_dispatch, make_net


@pytest.mark.parametrize("step", [2, np.int64(2), AUTUMN[2], "2016-10-30T02:00+01:00"])
def test_runpp_reproduces_the_applied_period(step):
    net = make_net()
    dispatch = make_dispatch(first_step=1)
    dispatch.apply(net, step)
    pp.runpp(net, numba=False)
    lossless = net.res_ext_grid.p_mw[0] - net.res_line.pl_mw[0]
    assert lossless == pytest.approx(dispatch.setpoints_mw.iloc[1], abs=1e-7)
    assert net.res_bus.vm_pu[0] == pytest.approx(1.02)
    assert net.res_load.q_mvar[3] == dispatch.profiles["load", "q_mvar"][3].iloc[1]
    assert (net.storage.soc_percent == dispatch.profiles["storage", "soc_percent"].iloc[1]).all()


def test_limits_and_dead_elements_keep_their_values():
    net = make_net()
    make_dispatch().apply(net, "2016-10-30 03:00")
    assert net.ext_grid.vm_pu[0] == 1.03
    pd.testing.assert_frame_equal(net.load.loc[[5, 8]], make_net().load.loc[[5, 8]])
    assert "max_p_mw" not in net.sgen


def test_an_integer_is_a_position_even_with_an_integer_index():
    net = make_net()
    make_dispatch(pd.RangeIndex(1, 5)).apply(net, 1)
    assert net.ext_grid.vm_pu[0] == 1.01


@pytest.mark.parametrize("step", [0, 4, -1, True, 1.5, None, "noon", "2016-10-30 02:30"])
def test_an_unknown_period_is_refused(step):
    with pytest.raises(InputError, match="holds steps 1 to 3"):
        make_dispatch(first_step=1).apply(make_net(), step)


def test_the_repeated_hour_needs_its_offset():
    with pytest.raises(InputError, match=r"occurs twice.*1 or 2"):
        make_dispatch().apply(make_net(), "2016-10-30 02:00")


@pytest.mark.parametrize("fault", ["missing", "added", "nan"])
def test_a_failed_apply_changes_nothing(fault):
    net = make_net({"missing": 1, "added": 3, "nan": 2}[fault])
    dispatch = make_dispatch()
    if fault == "nan":
        dispatch.profiles["storage", "p_mw"][12] = np.nan
    before = copy.deepcopy(net)
    with pytest.raises(InputError, match=f"storage, index {14 if fault == 'added' else 12}"):
        dispatch.apply(net, 1)
    assert pp.toolbox.nets_equal(net, before)
