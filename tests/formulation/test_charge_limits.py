"""Final charges, and storages that start below their reserve."""

import pandapower as pp
import pandas as pd
import pytest

import pandapower_flexagg as fa
from tests import nets

THREE_HOURS = {("load", "p_mw"): nets.frame({0: [1.0] * 3})}


def loaded_line(mva=50.0):
    net = nets.busbar()
    pp.create_load(net, nets.branch_off(net, 0, mva=mva), 1.0)
    return net


def test_a_final_charge_above_100_by_float_noise_means_full():
    net = loaded_line()
    nets.storage(net, 1, mwh=1.65)
    flex = fa.aggregate(net, network="dc", final_soc_percent=100 * (1.1 * 1.5 / 1.65))
    assert flex.band.iloc[0].tolist() == pytest.approx([1.825, 1.825], abs=1e-5)
    with pytest.raises(fa.InputError, match="final_soc_percent"):
        fa.aggregate(net, final_soc_percent=100.01)


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_a_final_charge_for_one_storage_leaves_the_other_free(kind):
    net = loaded_line()
    nets.storage(net, 1), nets.storage(net, 1)
    flex = fa.aggregate(net, THREE_HOURS, network="dc", final_soc_percent=kind({1: 80.0}))
    emptied = fa.disaggregate(net, flex, flex.band.p_min_mw).profiles["storage", "soc_percent"]
    assert emptied.iloc[-1].tolist() == pytest.approx([0.0, 80.0], abs=1e-3)
    with pytest.raises(fa.InputError, match="names storage 7"):
        fa.aggregate(net, final_soc_percent=kind({7: 80.0}))


def test_a_measured_charge_below_the_reserve_is_brought_back_by_a_new_band():
    net = loaded_line()
    nets.storage(net, 1, mw=0.5, mwh=1.0, min_e_mwh=0.1)
    dispatcher = fa.Dispatcher(net, flex := fa.aggregate(net, THREE_HOURS))
    dispatcher.step(flex.band.p_min_mw.iloc[0])
    with pytest.raises(fa.SetpointError, match="reaggregate"):
        dispatcher.step(flex.band.p_max_mw.iloc[1], soc_percent={0: 9.5})
    rest = dispatcher.reaggregate(soc_percent={0: 9.5})
    assert "starts below min_e_mwh" in rest.notes[-1]
    dispatch = fa.disaggregate(net, rest, rest.band.p_min_mw)
    assert (dispatch.profiles["storage", "soc_percent"][0] >= 10 - 1e-3).all()
    nets.assert_valid(net, dispatch)


@pytest.mark.parametrize(("mva", "after_one_hour"), [(50.0, 25.0), (1.35, 0.0)])
def test_a_storage_far_below_its_reserve_takes_the_time_that_the_grid_needs(mva, after_one_hour):
    net = loaded_line(mva)
    nets.storage(net, 1, mw=0.5, soc=0.0, min_e_mwh=0.9)
    flex = fa.aggregate(net, THREE_HOURS)
    dispatch = fa.disaggregate(net, flex, flex.band.p_min_mw)
    first, _, last = dispatch.profiles["storage", "soc_percent"][0]
    assert first >= after_one_hour - 1e-3 and last >= 45 - 1e-3
    nets.assert_valid(net, dispatch)
