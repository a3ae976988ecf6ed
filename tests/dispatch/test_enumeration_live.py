import numpy as np
import pytest

import pandapower_flexagg as fa
from benchmarks.grids import random_grid


@pytest.mark.parametrize("network", ["dc", "ac"])
def test_the_dispatched_charge_is_in_range_and_accepted_as_a_measurement(network):
    case = random_grid(3, storages=2, periods=4)
    options = {"method": "enumeration", "network": network, "storage_model": "convex"}
    flex = fa.aggregate(case.net, case.profiles, **options)
    dispatcher = fa.Dispatcher(case.net, flex)
    charge = case.net.storage.soc_percent
    for step, setpoint in enumerate(flex.band.mean(axis=1)):
        charge = dispatcher.step(setpoint, charge).profiles["storage", "soc_percent"].iloc[0]
        assert np.all(charge >= flex.soc_range["min_soc_percent"].iloc[step] - 1e-6)
        assert np.all(charge <= flex.soc_range["max_soc_percent"].iloc[step] + 1e-6)
    # That range is only the storages' own limits; the powers must also lead to those charges.
    assert "storage" not in set(fa.validate(case.net, dispatcher.dispatch).violations.table)


@pytest.mark.parametrize("network", ["dc", "ac"])
def test_an_unsafe_charge_is_refused(network):
    net, profiles = fa.examples.example3()
    flex = fa.aggregate(net, profiles, method="enumeration", network=network, weights=[0, 0, 1])
    # Emptying or filling the storage beforehand decides which way the last period's range lies.
    dispatcher = fa.Dispatcher(net, flex)
    for step in range(2):
        dispatcher.step(flex.band.p_min_mw.iloc[step])
    low, high = flex.band.iloc[2]
    assert high - low == pytest.approx(1.0, abs=1e-5)
    setpoint, charge = (high, 100.0) if high > -low else (low, 0.0)
    with pytest.raises(fa.SetpointError, match="storage 0"):
        dispatcher.step(setpoint, [charge])
    assert dispatcher.next_step == 2
